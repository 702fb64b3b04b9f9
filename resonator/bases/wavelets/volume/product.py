"""A product of two or three axes, whose samples u = √f ψ are dealt to the ranks in slabs across the first.

A matrix on one axis is then applied by one dense product, and at most two exchanges.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, reduce
from math import prod

import numpy as np
from scipy.linalg import expm

from resonator.bases.wavelets.axes.even import Axis, Points
from resonator.bases.wavelets.axes.open import RESOLVED
from resonator.bases.wavelets.symbols import Symbol
from resonator.matrices.factors import Factor, along, folded
from resonator.matrices.stencils import difference_matrix
from resonator.parallel.communicator import Communicator
from resonator.parallel.slabs import Slabs, on_axis
from resonator.tolerances import MOST_GROWTH
from resonator.wavelets.filters import Filters

Map = Callable[[np.ndarray], np.ndarray]


class Product:
    """Arrays are this rank's slab, and methods that take one are collective.

    If it is `rough`, single precision serves for all but the energies. It is `real` only if the potential
    on it is.
    """

    def __init__(
        self,
        filters: Filters,
        axes: Sequence[Axis],
        mass: float,
        mpi: Communicator,
        rough: bool = False,
        real: bool = True,
    ) -> None:
        self.filters = filters
        self.axes = axes
        self.mass = mass
        self.mpi = mpi
        self.rough = rough
        self.step = axes[0].step
        self.halves: Sequence[Points] = [axis.halves() for axis in axes]
        self.points = [halves[::2] for halves in self.halves]
        self.real = real and all(
            axis.real and not own.f.imag.any() for axis, own in zip(axes, self.points, strict=True)
        )
        self.slabs = Slabs(mpi, tuple(map(len, axes)))
        self.rows = mpi.share(len(axes[0]))
        self.shape = (self.rows.stop - self.rows.start, *self.slabs.shape[1:])

    def working(self, array: np.ndarray) -> np.ndarray:
        """Round to the precision that serves."""
        kind = np.complex64 if np.iscomplexobj(array) else np.float32
        return array.astype(kind, copy=False) if self.rough else array

    def plain(self, array: np.ndarray) -> np.ndarray:
        """Drop the imaginary part, if the axes are real."""
        return np.ascontiguousarray(array.real) if self.real else array

    def without_i(self, derivative: np.ndarray) -> np.ndarray:
        """Divide a derivative by θ by i, if the axes are real, since it is then imaginary."""
        return np.ascontiguousarray(derivative.imag) if self.real else derivative

    def spread(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """Shape values along an axis to broadcast."""
        return on_axis(vector[self.rows] if axis == 0 else vector, axis, len(self.axes))

    def outer(self, operation: np.ufunc, vectors: Sequence[np.ndarray]) -> np.ndarray:
        """Combine one vector an axis into an array."""
        return reduce(operation, self.slabs.spread(vectors, 0))

    def along(self, matrix: Factor, array: np.ndarray, axis: int) -> np.ndarray:
        """Apply a square matrix to one axis."""
        if axis or self.mpi.size == 1:
            return along(matrix, array, axis)
        whole = self.slabs.to_columns(array, len(matrix))
        return self.slabs.to_rows(along(matrix, whole, 0), self.slabs.shape[1])

    def filtered(self, symbol: Symbol, array: np.ndarray, axis: int) -> np.ndarray:
        """Apply an operator to one axis."""
        return self.along(_factor(self.axes[axis], symbol), array, axis)

    def summed(self, factors: Sequence[Factor], array: np.ndarray) -> np.ndarray:
        """Apply a Kronecker sum."""
        total = self.along(factors[0], array, 0)
        for axis in range(1, len(factors)):
            total += self.along(factors[axis], array, axis)
        return total

    def multiplied(self, factors: Sequence[Factor], array: np.ndarray) -> np.ndarray:
        """Apply a Kronecker product. The factors need not be square."""
        array = self.slabs.expand(factors, array)
        return array if self.mpi.size == 1 else self.slabs.to_rows(array, len(factors[1]))

    def each(self, function: Map, vectors: np.ndarray) -> np.ndarray:
        """Apply a function of slabs to columns, each of which is a flattened slab."""
        images = [function(np.ascontiguousarray(vector).reshape(self.shape)).ravel() for vector in vectors.T]
        return images[0][:, None] if len(images) == 1 else np.array(images).T

    @cached_property
    def roots(self) -> list[np.ndarray]:
        """u / ψ along each axis, without the phase that uniform scaling gives the even part."""
        pairs = zip(self.axes, self.points, strict=True)
        return [self.plain(np.sqrt(points.f * axis.step / axis.unit)) for axis, points in pairs]

    def interpolators(self, places: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Give for each axis the matrix that takes u to ψ at some distances along the path."""
        rows = zip(self.axes, self.halves, places, self.roots, strict=True)
        return [axis.interpolation(halves, s) / root for axis, halves, s, root in rows]

    def generators(self) -> list[np.ndarray]:
        """Give for each axis the antisymmetric G with du/dθ = G u, for a state that is analytic."""
        speeds = [points.motion / points.f for points in self.points]
        return [np.add.outer(v, v) / 2 * difference_matrix(len(v) + 2)[1:-1, 1:-1] for v in speeds]

    def turning(self, angle: float) -> Map:
        """Take states to an angle that is larger by so much, or as far as the shortest waves may grow."""
        factors = []
        for points, generator in zip(self.points, self.generators(), strict=True):
            most = MOST_GROWTH / (RESOLVED * np.abs(points.motion / points.f).max() or 1.0)
            factors.append(folded(expm(np.clip(angle, -most, most) * generator)))
        return lambda array: self.multiplied(factors, array + 0j)

    def marginals(self, weights: np.ndarray) -> list[np.ndarray]:
        """Give for each axis the sums over the others."""
        sums = [weights.sum(axis=tuple(np.delete(range(weights.ndim), a))) for a in range(weights.ndim)]
        return [np.concatenate(self.mpi.gather_all(sums[0])), *map(self.mpi.sum, sums[1:])]

    def density_matrix(self, u: np.ndarray, axis: int) -> np.ndarray:
        """Give this rank's part of the R with uᵀ M u = Σ M ∘ R, for any matrix M on one axis."""
        if axis == 0:
            u = self.slabs.to_columns(u, len(self.axes[0]))
        blocks = u.reshape(prod(u.shape[:axis]), u.shape[axis], prod(u.shape[axis + 1 :]))
        if axis == u.ndim - 1:
            blocks = blocks.T
        return np.sum(blocks @ blocks.swapaxes(1, 2), axis=0, dtype=np.result_type(u, float))


@lru_cache(maxsize=8)
def _factor(axis: Axis, symbol: Symbol) -> Factor:
    return folded(axis.matrix(symbol))
