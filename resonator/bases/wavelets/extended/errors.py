"""The errors of an extended state, from its right vector u and its left vector v. All is collective."""

from collections.abc import Callable
from typing import cast

import numpy as np

from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.axes.graded import GradedAxis
from resonator.bases.wavelets.errors import GridError, aliasing_error, dispersion_error
from resonator.bases.wavelets.extended.hamiltonian import ExtendedHamiltonian
from resonator.bases.wavelets.symbols import half_step
from resonator.matrices.stencils import STENCIL
from resonator.parallel.slabs import on_axis
from resonator.potentials.extended.table import ExtendedTable
from resonator.scaling.method import NOISE_SIGMAS
from resonator.tolerances import MINOR, SAFETY

Doubt = Callable[[np.ndarray], float]  # the error of a quantity, from its derivative by V at each point


def spacing_errors(
    h: ExtendedHamiltonian, number: int, between: np.ndarray, energy: complex, u: np.ndarray, v: np.ndarray
) -> list[GridError]:
    """Give those of one axis, given V `between` its points. What is integrated is left to `step_error`."""
    product = h.product
    axis = product.axes[number]
    dispersion = dispersion_error(product, u, v, [number])
    if h.mass_term:  # The filter's error is then that of the local mass, so no energy is corrected by it.
        dispersion = GridError(0j, 0.0, dispersion.first)
    if h.potential.integrated:
        return [dispersion]
    if isinstance(axis, GradedAxis):
        aliasing = _graded_error(h, number, between, energy, u, v)
    else:
        aliasing = aliasing_error(product, h.values, {number: between}, u, h.potential.broken, v)
    # In an oblique cell a wave that is missed need not run across the planes.
    aliasing = aliasing._replace(second=aliasing.second * (axis.step / abs(axis.unit)) ** 2)
    return [dispersion, aliasing]


def _graded_error(
    h: ExtendedHamiltonian, number: int, between: np.ndarray, energy: complex, u: np.ndarray, v: np.ndarray
) -> GridError:
    """In t the axis is even, and w = u / f feels f² (V − E) + q / m.

    Its plane steps are smoothed for this estimate, so no energy is corrected by it.
    """
    product = h.product
    axis = cast(GradedAxis, product.axes[number])
    halves = product.halves[number]
    split = number == 0 and h.mpi.size > 1
    arrays = [product.slabs.to_columns(own, len(axis)) if split else own for own in (h.values, between, u, v)]
    here, there, u, v = (np.moveaxis(own, number, -1) for own in arrays)
    values = np.stack([here, there], -1).reshape(*here.shape[:-1], 2 * len(axis))
    for cut in _steps(h, number):
        offsets = np.arange(2 * len(axis)) / 2 - cut + 1 / 2
        rise = (here[..., cut] - here[..., cut - 1])[..., None]
        high = np.where(rise.real > 0, offsets > 0, offsets < 0)
        values -= np.where(rise.real > 0, rise, -rise) * high * np.exp(-((offsets / (STENCIL / 4)) ** 2))
        values[..., 2 * cut - 1] = values[..., 2 * cut]
    felt = halves.f**2 * (values - energy) + halves.q / product.mass
    # In a wall it is V that keeps the missed waves small.
    felt = felt / np.hypot(1, np.abs(felt) * product.mass / np.pi**2)
    shift = axis.matrix(half_step).T
    w, dual = (own / halves.f[::2] for own in (u, v))
    moved = felt[..., 1::2] * (w @ shift)
    missed = (felt[..., ::2] * w) @ shift - moved
    first = np.sum(moved * (dual @ shift) - felt[..., ::2] * w * dual) / 2
    first, second = h.mpi.sum([first, np.vdot(missed, missed) * product.mass / np.pi**2])
    unsigned = h.mpi.sum(np.sum(np.abs(missed * (dual @ shift)))) * h.potential.jagged
    return GridError(0j, 0.0, SAFETY * abs(first) + abs(second), float(unsigned))


def _steps(h: ExtendedHamiltonian, number: int) -> list[int]:
    """The cuts of a graded axis that are steps, and no point charges."""
    axis = cast(GradedAxis, h.product.axes[number])
    return [
        cut for cut, place in zip(axis.cuts, axis.places, strict=True) if place in h.potential.planes[number]
    ]


def step_error(h: ExtendedHamiltonian, number: int, density: np.ndarray) -> float:
    """Give what is missed at steps, given v u. Sampling a plane errs by ΔV h² (ψ²)′ / 24."""
    axis = h.product.axes[number]
    if h.potential.integrated:
        from resonator.bases.wavelets.extended.cells import roughness

        return SAFETY * roughness(h.product, h.values, density, number)
    if not isinstance(axis, GradedAxis):
        return 0.0
    values = h.values
    if number == 0 and h.mpi.size > 1:
        density, values = (h.product.slabs.to_columns(own, len(axis)) for own in (density, values))
    rises, changes = (
        np.abs(np.diff(own, axis=number).take(axis.cuts - 1, number)) for own in (values, density)
    )
    # The wave's own kink adds the second order in ΔV.
    kinks = rises * h.product.mass * on_axis(np.array(axis.spacings) ** 2, number, values.ndim)
    sizes = changes + kinks * np.abs(density.take(axis.cuts, number))
    return SAFETY**2 * float(h.mpi.sum(np.sum(rises * sizes))) / 24


class DataErrors:
    """The errors that no finer step would lower, by perturbation theory.

    They include the cut of an integrated wall, unless the result is `corrected` for it.
    """

    def __init__(self, h: ExtendedHamiltonian, corrected: bool = False) -> None:
        self._h = h
        potential = h.potential
        product = h.product
        lines = h.lines(product.points)
        with h.mpi.agreeing():
            self._doubts = [
                *potential.source.doubts(lines),
                *(h.remainder.doubts(lines) if h.remainder else ()),
            ]
        if potential.integrated and not corrected:
            self._doubts.append(("grid", h.lacking))
        self._variances = None
        if isinstance(potential.source, ExtendedTable):
            self._variances = potential.source.deviations(lines) ** 2
        if h.remainder and h.remainder.table:
            self._variances += np.abs(h.remainder.factor * h.remainder.table.deviations(lines)) ** 2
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
        if h.potential.integrated:
            errors["grid"] = float(h.mpi.sum(np.sum(h.quadrature * np.abs(density))))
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


def doubt_of(h: ExtendedHamiltonian) -> Doubt:
    """The errors of a table, of plane steps, and of other steps, which each point samples by chance."""
    potential = h.potential
    data = DataErrors(h)
    axes = range(len(h.product.axes))
    jumps = np.zeros(h.product.shape)
    for axis in axes if potential.jagged else ():
        points = list(h.product.points)
        points[axis] = h.product.halves[axis][1::2]
        jumps += np.abs(h.potential_at(points) - h.values)

    def doubt(density: np.ndarray) -> float:
        chance = np.sqrt(h.mpi.sum(np.sum(np.abs(jumps * density) ** 2)))
        planes = sum(step_error(h, axis, density) for axis in axes)
        return float(SAFETY * (sum(data(density).values()) + chance) + planes)

    return doubt
