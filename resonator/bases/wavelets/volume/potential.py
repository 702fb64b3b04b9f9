"""The local potential on a product of axes: the data, scaled or not, and then the far field."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from resonator.bases.wavelets.axes.even import Points
from resonator.bases.wavelets.errors import GridError, aliasing_error
from resonator.bases.wavelets.volume.product import Product
from resonator.matrices.factors import is_single, single
from resonator.matrices.stencils import STENCIL, difference_matrix, interpolation_matrix, uneven_interpolation
from resonator.parallel.columns import dot
from resonator.potentials.volume.far_field import FarField
from resonator.potentials.volume.field import VolumePotential
from resonator.scaling.method import ScaledPotential

_SPARSE = 3  # points an axis that share one value of a field of errors


class ProductPotential:
    """A `ProductTerm`. Creating it is collective.

    S_θ V is known on the grid alone, and is taken for 0 beyond it. Otherwise the far field takes over where
    the grid ends or an axis turns, since only that can be continued. A bound state has died before that.
    """

    def __init__(self, field: VolumePotential, scaled: ScaledPotential, axes: Product, bound: bool) -> None:
        self._field = field
        self._scaled = scaled
        self._product = product = axes
        self._sampled = scaled.method == "similarity" and scaled.values is not None
        self._continued = not (self._sampled or bound)
        self._inside = self._known(product.points)
        self.values = self._data(product.points) * self._inside
        if not self._sampled:
            self.values = self.values.astype(float if product.real else complex)
            self.values[~self._inside] = self._outer_values()

    def apply(self, u: np.ndarray) -> np.ndarray:
        """Give V u, in the precision of u."""
        return (self._single if is_single(u) else self.values) * u

    def add(self, u: np.ndarray, image: np.ndarray) -> None:
        image += self.apply(u)

    def slope(self, u: np.ndarray, moved: np.ndarray) -> complex:
        derivative = self.derivative.imag if self._product.real else self.derivative
        return dot(u, derivative * u) + 2 * dot(self.apply(u), moved)

    def grid_error(self, u: np.ndarray) -> GridError:
        values = self._single if is_single(u) else self.values
        between = dict(enumerate(self._between))
        return aliasing_error(self._product, values, between, u, self._field.samples.survey.broken)

    @cached_property
    def derivative(self) -> np.ndarray:
        """dV_θ/dθ = W V_θ = (dz/dθ) · ∇V, from V at the points and between them."""
        product = self._product
        total = product.working(np.zeros(product.shape, complex))
        for axis, points in enumerate(product.points):
            difference = 2 * difference_matrix(2 * len(points.f))[::2]
            slopes = product.along(difference[:, ::2].copy(), product.working(self.values), axis)
            slopes = slopes + product.along(difference[:, 1::2].copy(), self._between[axis], axis)
            total += slopes * product.spread(points.motion / points.f, axis)
        return total

    def outer_errors(self, density: np.ndarray) -> dict[str, float]:
        """Estimate what is not known of V beyond the data, for a state whose u² is given."""
        product = self._product
        field = self._field
        if self._sampled:
            return {"tail": float(product.mpi.sum(np.sum(self._unturned * np.abs(density))))}
        outside = product.multiplied(self._bins, density * ~self._inside)
        shifts = [np.sum(doubt * outside) for doubt in (field.far.misfit, *self._doubts)]
        misfit, mismatch, *others = np.abs(product.mpi.sum(np.array(shifts)))
        errors = {"tail": float(mismatch + misfit + max(others, default=0.0))}
        if field.isolation is not None:
            shifts = product.mpi.sum(self._cell_doubts @ product.multiplied(self._bins, density).ravel())
            errors["vacuum"] = float(field.isolation.error(np.abs(shifts), field.mass))
        return errors

    def from_grid(self, samples: np.ndarray) -> np.ndarray:
        """Give a field on the job's grid at the points of the basis, and 0 where the data are not used."""
        return self._interpolated(samples, self._product.points) * self._inside

    @cached_property
    def _single(self) -> np.ndarray:
        return single(self.values)

    @cached_property
    def _between(self) -> list[np.ndarray]:
        """V half a step further on along each axis. The far field is smooth, and is interpolated."""
        product = self._product
        arrays = []
        for axis, count in enumerate(product.slabs.shape):
            points = [*product.points]
            points[axis] = product.halves[axis][1::2]
            matrix = interpolation_matrix(count, np.arange(count) + 0.5)
            outside = 0.0 if self._sampled else product.along(matrix, self.values, axis)
            values = np.where(self._known(points), self._data(points), outside)
            arrays.append(single(values) if product.rough else values)
        return arrays

    def _outer_values(self) -> np.ndarray:
        """The far field where the data are not used. One that is smooth is interpolated from fewer points."""
        far = self._field.far
        lines = self._product.points
        if not far.smooth_over:
            return far.at(self._field.frame, self._coordinates(self._path(lines))[:, ~self._inside])
        stretches = [(points.s - points.s[0]) // far.smooth_over for points in lines]
        nodes = [np.union1d(np.unique(own, return_index=True)[1], [len(own) - 1]) for own in stretches]
        values = self._far(far, [points[own] for points, own in zip(lines, nodes, strict=True)])
        matrices = [uneven_interpolation(own, np.arange(own[-1] + 1), STENCIL // 2) for own in nodes]
        return self._product.multiplied(matrices, values)[~self._inside]

    @cached_property
    def _unturned(self) -> np.ndarray:
        """|V_θ| where an axis turns further though V_θ does not, and its last value beyond the grid."""
        bent = self._product.outer(np.maximum, [points.bent for points in self._product.points])
        return np.abs(self._data(self._product.points)) * np.where(self._inside, bent, 1)

    @cached_property
    def _bins(self) -> list[np.ndarray]:
        """For each axis, the matrix that sums over groups of neighbouring points."""
        groups = [np.arange(count) // _SPARSE for count in self._product.slabs.shape]
        return [np.eye(own[-1] + 1)[:, own].copy() for own in groups]

    def _sparse(self, known: bool = False) -> list[Points]:
        """The middles of those groups, or the nearest points to them at which the data are used."""
        lines = []
        for axis, points in enumerate(self._product.points):
            allowed = np.flatnonzero(self._known_on(points, axis) | (not known))
            middles = np.arange(0, len(points.s), _SPARSE) + _SPARSE // 2
            lines.append(points[np.clip(middles, allowed[0], allowed[-1])])
        return lines

    @cached_property
    def _doubts(self) -> list[np.ndarray]:
        """On the groups: the data less the far field where they end, and then other fits less that one."""
        far = self._field.far
        ends = self._sparse(known=True)
        own = self._far(far, self._sparse()) + far.level if far.alternatives else 0.0
        others = [self._far(other, self._sparse()) + other.level - own for other in far.alternatives]
        return [self._data(ends) - self._far(far, ends), *others]

    @cached_property
    def _cell_doubts(self) -> np.ndarray:
        """On the groups: the fields of `Isolation.doubts`."""
        assert self._field.isolation is not None
        real = self._coordinates([points.s for points in self._sparse()]).reshape(3, -1)
        path = self._coordinates(self._path(self._sparse())).reshape(3, -1)
        radii, directions = self._field.frame.polar(path)
        return np.array(self._field.isolation.doubts(directions, radii[:, None], real.T))[..., 0]

    def _path(self, lines: Sequence[Points]) -> list[np.ndarray]:
        """The coordinates at which the far field is taken."""
        real = self._product.real or not (self._continued or self._scaled.uniform)
        return [points.s if real else points.z for points in lines]

    def _known_on(self, points: Points, number: int) -> np.ndarray:
        """Which points of an axis take the data. Its even part, to a quarter step, is on their path."""
        axis = self._product.axes[number]
        grid = self._field.samples.axes[number]
        known = np.abs((points.s - axis.first) / axis.step - (axis.count - 1) / 2) < axis.count / 2 - 0.25
        known |= not self._continued
        if self._field.samples.closed_form and not self._sampled:
            return known
        return known & (grid[0] <= points.s) & (points.s <= grid[-1])

    def _known(self, lines: Sequence[Points]) -> np.ndarray:
        return self._product.outer(np.logical_and, [self._known_on(own, a) for a, own in enumerate(lines)])

    def _coordinates(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        """[axis, *slab]."""
        return np.array(np.broadcast_arrays(*self._product.slabs.spread(lines, 0)))

    def _data(self, lines: Sequence[Points]) -> np.ndarray:
        """V or V_θ at the distances s; beyond the grid, that at its edge."""
        field = self._field
        if self._sampled:
            assert self._scaled.values is not None
            return self._interpolated(self._scaled.values, lines)
        if not field.samples.closed_form:
            return field.untamed(self._interpolated(field.tamed, lines))
        places = self._coordinates([points.s for points in lines])
        source = field.analytic(self._scaled.theta * self._scaled.uniform)
        return source.interior(places.reshape(len(places), -1)).reshape(places.shape[1:])

    def _interpolated(self, values: np.ndarray, lines: Sequence[Points]) -> np.ndarray:
        samples = self._field.samples
        rows = zip(samples.axes, samples.spacings, lines, strict=True)
        matrices = [interpolation_matrix(len(x), (points.s - x[0]) / step).T for x, step, points in rows]
        return samples.slabs.contract(matrices, np.ascontiguousarray(values))

    def _far(self, far: FarField, lines: Sequence[Points]) -> np.ndarray:
        places = self._coordinates(self._path(lines))
        return far.at(self._field.frame, places.reshape(len(places), -1)).reshape(places.shape[1:])
