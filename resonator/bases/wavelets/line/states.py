"""Eigenpairs of a line in wavelets, with their errors and wavefunctions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from resonator.bases.elements.line.errors import data_errors, step_errors, together
from resonator.bases.interface import Solution
from resonator.bases.wavelets.axes.even import Axis, Points
from resonator.bases.wavelets.errors import aliasing_error, dispersion_error, wall_error
from resonator.bases.wavelets.line.hamiltonian import BandedHamiltonian
from resonator.bases.wavelets.refinement import Eigenfunctions
from resonator.eigen.pairs import Converged, Eigenpairs, levels_of
from resonator.matrices.levels import rayleigh_ritz
from resonator.matrices.stencils import interpolated
from resonator.potentials.asymptotics import Asymptotics
from resonator.scaling.method import KEPT_ANGLES
from resonator.tolerances import EPSILON, HALF_PRECISION, LINE_AIM, ROUGH, SAFETY

_ROUNDING = 2e-14  # of a state's kinetic energy: what its Rayleigh quotient loses


@dataclass(frozen=True, eq=False)
class LineWaves(Eigenfunctions):
    """On an axis, for a job with the points `grid`."""

    axis: Axis
    halves: Points
    grid: np.ndarray

    def on_grid(self, columns: Sequence[int]) -> np.ndarray:
        return _values_at(self.grid, self.axis, self.halves, self.vectors[:, list(columns)])

    def spreads(self) -> np.ndarray:
        return (self.halves.s[::2] - self.axis.center) ** 2 @ np.abs(self.vectors) ** 2


@lru_cache(KEPT_ANGLES)
def _index(halves: Points, s: bytes) -> np.ndarray:
    return halves.index(np.frombuffer(s)) / 2


def _values_at(s: np.ndarray, axis: Axis, halves: Points, samples: np.ndarray) -> np.ndarray:
    """ψ [column, point], with ∫ψ² ds = 1 as far as the path is straight."""
    index = _index(halves, s.tobytes())
    values = samples.T * np.sqrt(axis.unit / (axis.step * halves.f[::2]))
    return interpolated(values, index) * np.isfinite(index)


def checked(h: BandedHamiltonian, pairs: Eigenpairs, asymptotics: Asymptotics, scale: float) -> Converged:
    """Make eigenpairs c-orthonormal, and take their true residuals: a user's options may spoil the solves."""
    pairs = pairs.subset(np.argsort(pairs.energies.real))
    energies = pairs.energies + 0j
    vectors = np.array(pairs.vectors, complex, order="C")
    if not len(energies):
        return Converged(energies, vectors, np.zeros(0), np.zeros(0, bool))
    images = h.matrix @ vectors
    duals = h.metric @ vectors
    for level in levels_of(pairs.energies, scale, ROUGH):  # Rounding may have mixed their vectors.
        own = vectors[:, level]
        same = LINE_AIM * np.abs(energies[level]).min()
        energies[level], mix = rayleigh_ritz(own.T @ images[:, level], own.T @ duals[:, level], same)
        for block in (vectors, images, duals):
            block[:, level] = block[:, level] @ mix
    with np.errstate(over="ignore", invalid="ignore"):  # Far up an exponential wall, a false pair overflows.
        residuals = np.linalg.norm((images - duals * energies) * (h.axis.unit / h.points.f)[:, None], axis=0)
        errors = np.minimum(residuals, residuals**2 / asymptotics.distance(energies))
        u = h.samples(vectors)
        energies = h.quotients(vectors, u)[0]
    # An energy errs by the square of the residual, and is to keep half its digits.
    settled = residuals < np.sqrt(HALF_PRECISION) * scale * np.sum(np.abs(u) ** 2, axis=0)
    return Converged(np.where(settled, energies, pairs.energies), vectors, errors, settled)


def measured(h: BandedHamiltonian, pairs: Converged, scale: float) -> Solution:
    """Estimate the errors of eigenpairs, by perturbation theory with each state itself."""
    energies = pairs.energies
    scaled = h.along.scaled
    profile = h.along.profile
    u = h.samples(pairs.vectors)
    waves = LineWaves(u, np.zeros(len(energies)), h.axis, h.halves[0], profile.samples.axes[0])
    sizes = np.abs(energies - h.potential @ u**2) + np.minimum(np.abs(energies), scale)
    cvts = h.quotients(pairs.vectors, u)[1]
    truncation = np.zeros(len(energies))
    steps = np.zeros(len(energies))  # Finer axes gain too little on these to be worth their cost.
    for column, one in enumerate(u.T):
        aliasing = aliasing_error(h, h.potential, {0: h.values[1::2]}, one, bool(len(profile.breaks)))
        truncation[column] = SAFETY * (dispersion_error(h, one).first + aliasing.first + aliasing.second)
        steps[column] = aliasing.unsigned
    measure = np.abs(h.points.f)
    if (table := profile.table) is not None:
        # A point stands for one row of a table at the most, and so averages over no more noise than that has.
        measure = np.minimum(measure, table.spacing(h.points.s))
    for table in (own.table for own in profile.components if own.table is not None):
        steps += step_errors(table, np.abs(_values_at(table.steps, h.axis, h.halves[0], u)) ** 2)
    sampled = _values_at(waves.grid, h.axis, h.halves[0], u) ** 2 if scaled.errors else np.zeros(0)
    each = range(len(profile.components) if len(energies) else 0)
    budget = together(data_errors(h.along, h.points.s, measure, u**2, sampled, entry) for entry in each)
    rounding = EPSILON * abs(h.total.hopping) * h.filters.kinetic.max() + _ROUNDING * sizes
    budget |= {
        "solver": pairs.errors + rounding * np.sum(np.abs(u) ** 2, axis=0),
        # Whatever the other terms overlook, and depends on θ, has had θ to build up.
        "angle": scaled.theta * cvts,
        "box": np.array([wall_error(h, h.potential, *pair) for pair in zip(u.T, energies, strict=True)]),
        "grid": truncation + steps,
    }
    states = np.arange(len(energies))
    return Solution(scaled.theta, states, energies, pairs.settled, cvts, sizes, budget, truncation, waves)
