"""Eigenpairs of an extended problem, with their errors and wavefunctions. All is collective.

Every expectation is vᵀ A u, with the left vector v. In a crystal that is the state at −k.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Self

import numpy as np

from resonator.bases.interface import Solution
from resonator.bases.virial import is_stationary
from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.axes.point import PointAxis
from resonator.bases.wavelets.errors import aliasing_error, dispersion_error, left_over, wall_error
from resonator.bases.wavelets.extended.hamiltonian import ExtendedHamiltonian
from resonator.bases.wavelets.volume.layout import step_ratio
from resonator.bases.wavelets.volume.states import ProductWaves
from resonator.eigen.twosided import Biorthogonal
from resonator.parallel.columns import dot
from resonator.potentials.extended.table import ExtendedTable
from resonator.scaling.method import NOISE_SIGMAS
from resonator.tolerances import EPSILON, MINOR, ROUNDING, VOLUME_AIM

_LEAST_RATIO = 0.5  # of one step to the one before, since an error is not extrapolated far


@dataclass(frozen=True, eq=False)
class ExtendedWaves(ProductWaves):
    """For each state, also the error that the spacing of each axis leaves, and whether it is `sealed`."""

    by_axis: np.ndarray  # [state, axis]
    sealed: np.ndarray  # off from every open channel

    @classmethod
    def rough(cls, h: ExtendedHamiltonian, vectors: np.ndarray) -> Self:
        """Of columns whose errors are not known."""
        zeros = np.zeros(vectors.shape[1])
        return cls(vectors, zeros, h.product, h.potential.samples, zeros, zeros > 0)

    def on_grid(self, columns: Sequence[int]) -> np.ndarray:
        crystal = self.samples.crystal
        volume = 1.0 if crystal is None else abs(np.linalg.det(crystal.directions))
        return super().on_grid(columns) / np.sqrt(volume)

    def embedded(self, column: int, low: float) -> bool:
        return bool(self.sealed[column])

    def subset(self, chosen: np.ndarray) -> Self:
        return replace(super().subset(chosen), by_axis=self.by_axis[chosen], sealed=self.sealed[chosen])

    def onto(self, h: ExtendedHamiltonian) -> np.ndarray:
        """Give them on the axes of another Hamiltonian, as columns."""
        matrices = self.product.interpolators([points.s for points in h.product.points])
        matrices = [root[:, None] * matrix for root, matrix in zip(h.product.roots, matrices, strict=True)]
        slabs = (
            self.product.multiplied(matrices, self.slab(column)) for column in range(self.vectors.shape[1])
        )
        return np.array([slab.ravel() for slab in slabs]).reshape(-1, prod(h.product.shape)).T

    def finer_steps(self, sizes: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """Give the steps at which the error of each axis would be its share of what is allowed."""
        aims = np.clip(allowed / sizes / len(self.product.axes), VOLUME_AIM**2, MINOR)
        ratios = [
            step_ratio(np.clip(errors / sizes, VOLUME_AIM**2, MINOR), aims) for errors in self.by_axis.T
        ]
        return np.array([axis.step for axis in self.product.axes]) * np.clip(ratios, _LEAST_RATIO, 1)


def measured(
    h: ExtendedHamiltonian, pairs: Biorthogonal, theta: float, distance: Callable[[np.ndarray], np.ndarray]
) -> Solution:
    """Estimate the errors of eigenpairs, and correct them for the spacing.

    `distance` is that of some energies from the nearest threshold.
    """
    product = h.product
    potential = h.potential
    count = len(pairs.energies)
    spanned = [number for number, axis in enumerate(product.axes) if not isinstance(axis, PointAxis)]
    turned = [number for number, points in enumerate(product.points) if points.f.imag.any()]
    between = {}
    for number in spanned:
        points = [*product.points]
        points[number] = product.halves[number][1::2]
        between[number] = h.potential_at(points)
    data = _DataErrors(h)
    generators = [generator + 0j for generator in product.generators()]
    hopping = 1 / (product.mass * h.shortest**2)
    rows = []
    for column, (energy, clearance) in enumerate(zip(pairs.energies, distance(pairs.energies), strict=True)):
        u, v = (
            np.ascontiguousarray(own[:, column]).reshape(product.shape) for own in (pairs.vectors, pairs.left)
        )
        clearance = min(clearance, h.scale)
        kinetic = h.kinetic.kinetic_energies(u, v)
        size = abs(kinetic.sum()) + clearance
        shift = 0j
        by_axis = np.zeros(len(product.axes))
        for number in spanned:
            aliasing = aliasing_error(product, h.values, {number: between[number]}, u, potential.broken, v)
            stretch = (product.axes[number].step / abs(product.axes[number].unit)) ** 2
            parts = [
                dispersion_error(product, u, v, [number]),
                aliasing._replace(second=stretch * aliasing.second),
            ]
            shift += sum(part.shift for part in parts)
            by_axis[number] = left_over(parts)
        if h.projectors:
            error = h.projectors.grid_error(u, v)
            shift += error.shift
            by_axis += left_over([error]) / len(by_axis)
        # With the residuals' share, dE/dθ is right to second order in the errors of the vectors.
        slope = dot(v, h.derivative_times(u))
        slope += dot(h.transposed.times(v) - energy * v, product.summed(generators, u))
        slope += dot(h.times(u) - energy * u, product.summed(generators, v))
        cvt = abs(h.mpi.sum(slope)) / 2
        weight = h.mpi.sum(np.sum(np.abs(u * v)))
        budget = data(u * v)
        budget |= {
            "grid": by_axis.sum(),
            "solver": pairs.errors[column] + (ROUNDING * size + EPSILON * hopping) * weight,
            "angle": h.angle * cvt,
            "box": wall_error(product, np.zeros(product.shape), np.sqrt(np.abs(u * v)), clearance),
        }
        # A continuum turns with its kinetic energy along the open axis, wherever it begins.
        stationary = not turned or is_stationary(cvt - by_axis.sum(), np.abs(kinetic[turned]).min())
        rows.append((size, cvt, shift, by_axis, stationary, budget))
    *numbers, budgets = zip(*h.mpi.broadcast(rows), strict=True)
    sizes, cvts, shifts, errors, stationary = map(np.array, numbers)
    shifts = shifts if h.angle else shifts.real
    waves = ExtendedWaves(pairs.vectors, shifts, product, potential.samples, errors, np.zeros(count, bool))
    causes = {cause: np.array([budget[cause] for budget in budgets], float) for cause in budgets[0]}
    energies = pairs.energies + shifts
    return Solution(
        theta,
        np.arange(count),
        energies,
        pairs.settled & stationary,
        cvts,
        sizes,
        causes,
        causes["grid"],
        waves,
    )


class _DataErrors:
    """The errors that no finer step would lower, by perturbation theory."""

    def __init__(self, h: ExtendedHamiltonian) -> None:
        self._h = h
        potential = h.potential
        product = h.product
        lines = h.lines(product.points)
        with h.mpi.agreeing():
            self._doubts = list(potential.source.doubts(lines))
        self._variances = None
        if isinstance(potential.source, ExtendedTable):
            self._variances = potential.source.deviations(lines) ** 2
        self._rigid = [self._not_continued(number, axis) for number, axis in enumerate(product.axes)]

    def _not_continued(self, number: int, axis: Axis) -> np.ndarray:
        """For each point of an axis: what V still changes by, where the path has turned and V has not."""
        potential = self._h.potential
        points = self._h.product.points[number]
        sizes = np.zeros(len(axis))
        for side, continued in enumerate(self._h.layout.continued[number]):
            exact = potential.samples.closed_form and (
                continued or potential.limits[number][side].kind != "levels"
            )
            if self._h.angle and not exact:
                x, excess = (own[:: 2 * side - 1] for own in potential.excess(number, side, True))
                sizes += (
                    np.interp(points.s, x, excess) * points.bent * ((points.s > axis.faces.mean()) == side)
                )
        return sizes

    def __call__(self, density: np.ndarray) -> dict[str, float]:
        """Estimate those of a state with this v u, by cause. A minor part is not trusted to cancel."""
        h = self._h
        product = h.product
        marginals = product.marginals(np.abs(density))
        errors = {"tail": float(sum(own @ rigid for own, rigid in zip(marginals, self._rigid, strict=True)))}
        for cause, field in self._doubts:
            shifts = field * density
            signed, unsigned = np.abs(h.mpi.sum([np.sum(shifts), np.sum(np.abs(shifts))]))
            errors[cause] = errors.get(cause, 0.0) + signed + MINOR * unsigned
        if self._variances is not None:
            errors["noise"] = NOISE_SIGMAS * self._noise(np.sqrt(self._variances) * np.abs(density))
        return errors

    def _noise(self, shifts: np.ndarray) -> float:
        """Planes that are alike are rounded alike, so a table's noise averages out along one axis only."""
        product = self._h.product
        rows = zip(product.marginals(shifts), product.axes, self._h.potential.samples.spacings, strict=True)
        sizes = [
            np.sqrt(max(spacing / axis.step, 1) * own @ own) for own, axis, spacing in rows if len(axis) > 1
        ]
        return float(max(sizes, default=self._h.mpi.sum(np.sum(shifts))))
