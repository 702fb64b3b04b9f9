"""The errors that 1D or radial data put into each eigenvalue: perturbation theory with the state itself."""

import numpy as np

from resonator.basis.waves import Basis
from resonator.geometry.line.along import PathPotential
from resonator.potentials.line.profile import Profile
from resonator.scaling.method import NOISE_SIGMAS

_STEP_SAFETY = 1.1  # for the second order in the place of a step


def values_at(basis: Basis, vectors: np.ndarray, s: np.ndarray) -> np.ndarray:
    """ψ [column, point], with ∫ψ² ds = 1 as far as the path is straight."""
    values = basis.elements.interpolate(basis.axis.values(vectors, basis.waves[0].nodes), s)
    return values.T * np.exp(0.5j * basis.axis.path.angles[1])


def data_errors(along: PathPotential, basis: Basis, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """The errors that no basis would lower, by cause."""
    profile, scaled, axis = along.profile, along.scaled, basis.axis
    s, table = basis.elements.inner_points.ravel(), profile.table
    density = axis.values(vectors, basis.waves[0].nodes).reshape(len(s), -1) ** 2 * axis.measure.reshape(
        -1, 1
    )
    errors, inside = dict[str, np.ndarray](), np.ones(len(s), bool)
    for side, continuation in enumerate(along.beyond):
        outside = along.outside(s, side)
        inside &= ~outside
        if continuation is not None and (continuation.alternatives or continuation.mismatch):
            own, there = along.continued(continuation.function, s[outside], side), density[outside]
            others = [
                along.continued(other, s[outside], side, other.level) - own
                for other in continuation.alternatives
            ]
            shifts = np.abs(np.reshape(others, (len(others), len(own))) @ there).max(axis=0, initial=0)
            errors["tail"] = (
                errors.get("tail", 0) + shifts + continuation.mismatch * np.abs(there.sum(axis=0))
            )
    if scaled.errors is not None:
        x = profile.samples.axes[0]
        found = [scaled.errors(one**2 * np.gradient(x)) for one in values_at(basis, vectors, x)]
        errors |= {cause: np.array([one[cause] for one in found]) for cause in found[0]}
        lost = np.abs(profile(x[[0, -1]])[profile.radial :]).max()
        beyond = (s > x[-1]) | ((s < x[0]) & (not profile.radial))
        errors["tail"] = errors.get("tail", lost * np.abs(density[beyond].sum(axis=0)))
    elif table is not None:
        weights = np.abs(density) * inside[:, None]
        variances = table.noise(s) ** 2 * table.spacing(s) / np.abs(axis.measure.ravel())
        errors["noise"] = NOISE_SIGMAS * np.sqrt(variances @ weights**2)
        errors["resampling"] = table.uncertainty(s) @ weights
    return errors


def step_errors(profile: Profile, basis: Basis, vectors: np.ndarray) -> np.ndarray:
    """A step in a table lies anywhere between its two rows."""
    if profile.table is None or not len(profile.table.steps):
        return np.zeros(vectors.shape[1])
    return (
        _STEP_SAFETY * np.abs(values_at(basis, vectors, profile.table.steps)) ** 2 @ profile.table.step_errors
    )
