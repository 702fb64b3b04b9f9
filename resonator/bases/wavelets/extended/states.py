"""Eigenpairs of an extended problem, with their errors and wavefunctions. All is collective.

Every expectation is vᵀ A u, with the left vector v. In a crystal that is the state at −k.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from math import prod
from typing import Self

import numpy as np

from resonator.bases.interface import Solution
from resonator.bases.virial import is_stationary
from resonator.bases.wavelets.axes.point import PointAxis
from resonator.bases.wavelets.errors import left_over, wall_error
from resonator.bases.wavelets.extended.errors import DataErrors, spacing_errors, step_error
from resonator.bases.wavelets.extended.hamiltonian import ExtendedHamiltonian
from resonator.bases.wavelets.volume.layout import step_ratio
from resonator.bases.wavelets.volume.states import ProductWaves
from resonator.eigen.twosided import Biorthogonal
from resonator.parallel.columns import dot
from resonator.tolerances import EPSILON, MINOR, ROUGH, ROUNDING, SIGNIFICANT, VOLUME_AIM

_ORDER = 3  # the highest power of the spacing with which the error at an integrated step falls
_LEAST_RATIO = 0.5  # of one step to the one before, since an error is not extrapolated far


@dataclass(frozen=True, eq=False)
class ExtendedWaves(ProductWaves):
    """For each state, also the error that the spacing of each axis leaves, and whether it is `sealed`."""

    by_axis: np.ndarray  # [state, axis]
    sealed: np.ndarray  # off from every open channel
    algebraic: bool = False  # whether those errors fall as a power of the spacing
    lefts: tuple[np.ndarray, ...] = ()  # the left vectors, unless they follow from the right ones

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
        kept = replace(super().subset(chosen), lefts=tuple(compress(self.lefts, chosen)))
        return replace(kept, by_axis=self.by_axis[chosen], sealed=self.sealed[chosen])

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
        if self.algebraic:
            ratios = np.min(aims * sizes / (self.by_axis.T + VOLUME_AIM**2), axis=1) ** (1 / _ORDER)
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
    data = DataErrors(h, corrected=True)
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
        steps = 0.0
        by_axis = np.zeros(len(product.axes))
        for number in spanned:
            parts = spacing_errors(h, number, between[number], energy, u, v)
            shift += sum(part.shift for part in parts)
            by_axis[number] = left_over(parts)
            # Crowded points have a spacing of their own, which finer steps would not change.
            if potential.integrated:
                by_axis[number] += step_error(h, number, u * v)
            else:
                steps += step_error(h, number, u * v)
        if potential.integrated:
            lacking = h.mpi.sum(np.sum(h.lacking * u * v))
            shift += lacking
            by_axis[spanned] += (
                SIGNIFICANT * abs(lacking) ** 2 / (size - clearance + ROUGH * h.scale) / max(len(spanned), 1)
            )
        sampled = 0.0
        if h.mass_term:
            rough, quadrature, sampled = h.mass_term.errors(u, v)
            by_axis += rough
            steps += quadrature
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
        if potential.varying and potential.varying.table:
            budget["resampling"] = budget.get("resampling", 0.0) + sampled
        budget |= {
            "grid": by_axis.sum() + steps + budget.get("grid", 0.0),
            "solver": pairs.errors[column] + (ROUNDING * size + EPSILON * hopping) * weight,
            "angle": 2 * h.angle * cvt,  # what has built up at that slope
            "box": wall_error(product, np.zeros(product.shape), np.sqrt(np.abs(u * v)), clearance),
        }
        # A continuum turns with its kinetic energy along the open axis, wherever it begins.
        stationary = not turned or is_stationary(cvt - budget["grid"], np.abs(kinetic[turned]).min())
        rows.append((size, cvt, shift, by_axis, stationary, budget))
    *numbers, budgets = zip(*h.mpi.broadcast(rows), strict=True)
    sizes, cvts, shifts, errors, stationary = map(np.array, numbers)
    shifts = shifts if h.angle or h.remainder else shifts.real
    waves = ExtendedWaves(pairs.vectors, shifts, product, potential.samples, errors, np.zeros(count, bool))
    lefts = tuple(pairs.left.T) if h.transposed is not h and (h.angle or h.remainder) else ()
    waves = replace(waves, algebraic=potential.algebraic, lefts=lefts)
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
        errors.sum(axis=1),
        waves,
    )
