"""The errors that 1D or radial data put into each eigenvalue: δE = (ψ| δV |ψ), with the state itself."""

from collections.abc import Iterable

import numpy as np

from resonator.bases.elements.functions.waves import PartialWaveBasis
from resonator.bases.elements.line.along import PathPotential
from resonator.potentials.line.interpolant import Interpolant
from resonator.potentials.roughness import HIGH_PASS
from resonator.scaling.method import NOISE_SIGMAS
from resonator.tolerances import MINOR


def values_at(basis: PartialWaveBasis, vectors: np.ndarray, s: np.ndarray) -> np.ndarray:
    """ψ [channel, column, point], with ∫ψ² ds = 1 as far as the path is straight."""
    values = basis.elements.interpolate(_at_nodes(basis, vectors), s)
    return values.T.reshape(basis.components, vectors.shape[1], len(s)) * np.exp(
        0.5j * basis.axis.path.angles[1]
    )


def _at_nodes(basis: PartialWaveBasis, vectors: np.ndarray) -> np.ndarray:
    """ψ [element, node of it, channel × column]."""
    return basis.axis.values(vectors.reshape(-1, basis.components * vectors.shape[1]), basis.waves[0].nodes)


def element_errors(
    along: PathPotential, basis: PartialWaveBasis, vectors: np.ndarray
) -> dict[str, np.ndarray]:
    """`data_errors` of all the functions."""
    if not any(part.is_doubtful for part in along.parts):
        return {}
    channels = along.profile.channels.with_count(basis.components)
    s = basis.elements.inner_points.ravel()
    measure = basis.axis.measure.ravel()
    squares = channels.products(_at_nodes(basis, vectors).reshape(len(s), channels.count, -1).swapaxes(0, 1))
    grid = along.profile.samples.axes[0]
    sampled = channels.products(values_at(basis, vectors, grid if along.scaled.uniform else grid[:0]))
    return together(
        data_errors(along, s, measure, own * measure[:, None], on_grid, entry)
        for entry, (own, on_grid) in enumerate(zip(squares, sampled, strict=True))
    )


def together(budgets: Iterable[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The errors of several functions. Their noise is independent, and their other errors may add up."""
    total: dict[str, np.ndarray] = {}
    for budget in budgets:
        for cause, sizes in budget.items():
            total[cause] = (np.hypot if cause == "noise" else np.add)(total.get(cause, 0), sizes)
    return total


def data_errors(
    along: PathPotential,
    s: np.ndarray,
    measure: np.ndarray,
    density: np.ndarray,
    sampled: np.ndarray,
    entry: int,
) -> dict[str, np.ndarray]:
    """The errors from one function of the potential that no basis would lower, by cause.

    `density` is ψ² dz [point, column] at the distances `s`, where dz is the `measure`. Under uniform scaling
    `sampled` is ψ² [column, grid point].
    """
    part = along.parts[entry]
    component = part.component
    errors: dict[str, np.ndarray] = {}
    for side, far in enumerate(part.beyond):
        if far is not None and (far.alternatives or far.mismatch):
            outside = part.outside(s, side)
            own = part.continued(far.function, s[outside], side) if far.alternatives else 0
            changes = (
                part.continued(other, s[outside], side, other.level) - own for other in far.alternatives
            )
            shifts = np.max([np.abs(change @ density[outside]) for change in changes], axis=0, initial=0)
            errors["tail"] = (
                errors.get("tail", 0) + shifts + far.mismatch * np.abs(density[outside].sum(axis=0))
            )
    if part.scaled.errors is not None:
        x = component.samples.axes[0]
        steps = np.gradient(x)
        found = [part.scaled.errors(one * steps) for one in sampled]
        errors |= {cause: np.array([one[cause] for one in found]) for cause in found[0]}
        if part.scaled.values is not None:
            # The wavelets, and the interpolation between the samples, both err with V_θ's 16th derivative.
            finest = np.pad(np.convolve(part.scaled.values, HIGH_PASS, "valid"), len(HIGH_PASS) // 2)
            errors["resampling"] = errors.get("resampling", 0) + np.abs(sampled @ (finest * steps))
        radial = component.domain.radial
        lost = np.abs(component.data(x[[0, -1]]) + component.origin - component.plateau)[radial:].max()
        beyond = (s > x[-1]) | ((s < x[0]) & (not radial))
        errors.setdefault("tail", lost * np.abs(density[beyond].sum(axis=0)))
    elif (table := component.table) is not None:
        weights = np.abs(density) * ~(part.outside(s, 0) | part.outside(s, 1))[:, None]
        variances = table.noise(s) ** 2 * table.spacing(s) / np.abs(measure)
        errors["noise"] = NOISE_SIGMAS * np.sqrt(variances @ weights**2)
        errors["resampling"] = table.uncertainty(s) @ weights
    return errors


def step_errors(table: Interpolant, densities: np.ndarray) -> np.ndarray:
    """A step in a table lies anywhere between its two rows. `densities` are |ψ|² [column, step]."""
    return (1 + MINOR) * densities @ table.step_errors  # with room for the second order
