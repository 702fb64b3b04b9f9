"""What wavelet axes put into an eigenvalue, measured against the potential itself, with no finer basis.

A state is held by its samples u = √f ψ, with Σ u² = 1. If H is not symmetric, it has a `left` vector v
of the same length, with Σ v u = 1. All functions are collective.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from resonator.bases.wavelets import symbols
from resonator.bases.wavelets.axes.even import Axis, Points
from resonator.matrices.factors import like
from resonator.parallel.columns import dot
from resonator.parallel.communicator import Communicator
from resonator.tolerances import EPSILON, SAFETY
from resonator.wavelets.filters import Filters

_UNTRUSTED = 0.2  # of the sizes in the first order: more than the correction for it leaves
_WALL_POINTS = 3  # the outermost, from which a state's slope at the end of an axis is taken


class SampledAxes(Protocol):
    """One axis or a product of some. Arrays are this rank's part."""

    mpi: Communicator
    mass: float
    filters: Filters
    axes: Sequence[Axis]
    halves: Sequence[Points]  # of each axis: its points, and those half a step after them

    def filtered(self, symbol: symbols.Symbol, array: np.ndarray, axis: int) -> np.ndarray:
        """Apply an operator along an axis."""

    def spread(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """Shape values along an axis to broadcast."""


class GridError(NamedTuple):
    """How far one term would move an energy on ever finer axes."""

    shift: complex  # to first order
    first: float  # the sum of the sizes of its parts
    second: float  # the size of the second order
    unsigned: float = 0.0  # what is missed at steps and kinks, with no credit for signs


def left_over(parts: Sequence[GridError]) -> float:
    """Give the error of an energy that has been corrected by the shifts of some terms."""
    # A step puts less than a quarter of what is missed there into the energy.
    return sum(_UNTRUSTED * p.first + SAFETY * p.second + p.unsigned / 4 for p in parts)


def dispersion_error(
    grid: SampledAxes, u: np.ndarray, left: np.ndarray | None = None, axes: Sequence[int] = ()
) -> GridError:
    """Hold the filter's kinetic energy against the exact one of the band-limited u, on some axes or all."""
    parts = []
    for axis in axes or range(len(grid.axes)):
        weights = _spread_like(grid, u, 1 / grid.halves[axis].f[::2], axis)
        w = u * weights
        dual = w if left is None else left * weights
        parts.append(dot(dual, grid.filtered(symbols.dispersion(grid.filters), w, axis)) / grid.mass)
    shifts = grid.mpi.sum(np.array(parts))
    return GridError(complex(shifts.sum()), float(np.abs(shifts).sum()), 0.0)


def aliasing_error(
    grid: SampledAxes,
    values: np.ndarray,
    between: Mapping[int, np.ndarray],
    u: np.ndarray,
    broken: bool,
    left: np.ndarray | None = None,
) -> GridError:
    """Hold V at the points against V `between` them, half a step further on along some axes.

    A sum over the points errs by the spectrum of V u² at κ = 2π, which changes its sign between them. What
    V u holds beyond κ = π is missed too, and has a kinetic energy of at least π² / 2m f². If V is `broken` by
    a step or a kink, both sums may err alike, so what is missed also counts with no credit for signs.
    """
    parts = np.zeros((3, len(grid.axes)), complex)
    felt = like(u, values) * u
    on_points = dot(felt, u if left is None else left)
    for axis in between:
        f, f_between = (_spread_like(grid, u, grid.halves[axis].f[start::2], axis) for start in (0, 1))
        shifted = grid.filtered(symbols.half_step, u, axis)
        dual = shifted if left is None else grid.filtered(symbols.half_step, left.conj(), axis).conj()
        felt_between = between[axis] * shifted
        missed = grid.filtered(symbols.half_step, felt * f, axis) - felt_between * f_between
        parts[0, axis] = (dot(felt_between, dual) - on_points) / 2
        parts[1, axis] = np.sum(np.abs(missed * shifted / f_between), dtype=float) if broken else 0.0
        parts[2, axis] = np.vdot(missed, missed) * grid.mass / np.pi**2
    parts = grid.mpi.sum(parts)
    first, unsigned, second = np.abs(parts).sum(axis=1).tolist()
    return GridError(complex(parts[0].sum()), first, second, unsigned)


def wall_error(grid: SampledAxes, values: np.ndarray, u: np.ndarray, energy: complex) -> float:
    """Estimate the shift ψ′² / (4 m |k|) that the ends of the axes cause, given V at the points."""
    total = 0.0
    for number, (axis, halves) in enumerate(zip(grid.axes, grid.halves, strict=True)):
        outermost = (axis.depths < _WALL_POINTS) * axis.walls / _WALL_POINTS
        slopes = grid.spread(outermost / ((axis.depths + 1) ** 2 * np.abs(halves.f[::2]) ** 3), number)
        near = np.flatnonzero(slopes)
        waves = np.sqrt(2 * grid.mass * np.abs(energy - values.take(near, number))) + EPSILON / axis.step
        total += np.sum(np.abs(u.take(near, number)) ** 2 / waves * slopes.take(near, number))
    # The functions that are cut off make a wall that is not sharp, so the slope is only an estimate.
    return SAFETY**2 * float(grid.mpi.sum(total)) / (4 * grid.mass)


def _spread_like(grid: SampledAxes, u: np.ndarray, vector: np.ndarray, axis: int) -> np.ndarray:
    """In the precision of u, and real where that loses nothing."""
    return like(u, grid.spread(vector if vector.imag.any() else vector.real, axis))
