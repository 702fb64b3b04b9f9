"""A formula with steps, integrated over the basis.

The value at point i is ∫ V(t) k(t − i) dt, where k interpolates. So Σ V_i ψ_i² is the integral of V times the
interpolated density, wherever a step lies between the points, and an energy errs only with h³. A cell between
neighbouring points has Gauss' nodes. If bounds on the formula allow a step in it, the values at those are
fitted to many points that fill it evenly.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from math import prod

import numpy as np
from scipy.interpolate import CubicSpline

from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.axes.periodic import PeriodicAxis
from resonator.bases.wavelets.volume.product import Product
from resonator.matrices.factors import along
from resonator.matrices.stencils import STENCIL, lagrange_basis
from resonator.parallel.buffers import concatenate
from resonator.potentials.functions import Function
from resonator.tolerances import BATCH

_NODES = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])  # Gauss' rule on a cell
_WEIGHTS = np.array([5, 8, 5]) / 18
# By dimension: the points in a cell with a step, and the generator of the lattice that they form. No two
# share a coordinate, so a plane across an axis is placed to half the cell over their number.
_LATTICES = {1: (10946, (1,)), 2: (10946, (1, 6765)), 3: (2003, (1, 421, 977))}

Cut = Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], np.ndarray]


def integrated(
    product: Product, paths: Sequence[np.ndarray], function: Function, is_cut: Cut
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. Give some fields [field, *slab], and how far the quadrature may have missed each.

    `paths` are the coordinates at the axes' `halves`. The function gives the fields along a first index.
    `is_cut` tells which boxes between two real corners may hold a step.
    """
    mpi = product.mpi
    cells = [_Cells(axis, path) for axis, path in zip(product.axes, paths, strict=True)]
    own = np.arange(cells[0].count)[mpi.share(cells[0].count)]
    size = len(own) * prod(len(_NODES) * other.count for other in cells[1:])
    with mpi.agreeing(), np.errstate(all="ignore"):
        batches = np.array_split(own, np.clip(size // BATCH, 1, max(len(own), 1)))
        parts = [_of_planes(cells, rows, function, is_cut) for rows in batches]
    kernels = cells[0].kernel, cells[0].shares
    values, doubts = (
        along(kernel[product.rows], concatenate(mpi, np.concatenate(planes, axis=1), 1), 1)
        for kernel, planes in zip(kernels, zip(*parts, strict=True), strict=True)
    )
    return values, doubts


def roughness(product: Product, field: np.ndarray, density: np.ndarray, number: int) -> float:
    """Collective. Estimate what the spacing of one axis costs the sum of an integrated field times a density.

    That is what both hold beyond the shortest wave. It is judged by what they hold near it, with no credit
    for signs.
    """
    offsets = np.arange(-STENCIL // 4, STENCIL // 4 + 1)
    taps = reduce(np.convolve, [np.array([-1, 2, -1]) / 4] * (STENCIL // 4))
    matrix = stencil_matrix(product.axes[number], offsets, taps)
    parts = product.along(matrix, field, number) * product.along(matrix, density, number)
    return float(product.mpi.sum(np.sum(np.abs(parts))))


def stencil_matrix(axis: Axis, offsets: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Give that of a filter for fields, which wrap round with no phase, or else stay as they end."""
    count = len(axis)
    columns = np.add.outer(np.arange(count), offsets)
    columns = columns % count if isinstance(axis, PeriodicAxis) else np.clip(columns, 0, count - 1)
    matrix = np.zeros((count, count))
    np.add.at(matrix, (np.arange(count)[:, None], columns), taps)
    return matrix


class _Cells:
    """Those of one axis. `kernel` takes the nodes of all to the points, and `shares` takes whole cells."""

    def __init__(self, axis: Axis, path: np.ndarray) -> None:
        periodic = isinstance(axis, PeriodicAxis)
        self.count = len(axis) if periodic else max(len(axis) - 1, 1)
        self._path = CubicSpline(np.arange(len(path)) / 2, path)
        kernel = np.zeros((len(axis), self.count, len(_NODES)))
        self.shares = np.zeros((len(axis), self.count))
        for point, depth in enumerate(axis.depths):
            half = STENCIL // 2 if periodic else int(np.clip(depth, 1, STENCIL // 2))
            for matrix, pieces in (kernel, _pieces(half)), (self.shares, np.ones(2) / 2):
                near = point + np.arange(len(pieces)) - len(pieces) // 2
                np.add.at(
                    matrix[point], near % self.count if periodic else near.clip(0, self.count - 1), pieces
                )
        self.kernel = kernel.reshape(len(axis), -1)

    def at(self, cells: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Give the coordinates [cell, offset]."""
        distinct, index = np.unique(cells, return_inverse=True)
        return self._path(np.add.outer(distinct, offsets))[index]


@cache
def _pieces(half: int) -> np.ndarray:
    """The kernel that reaches so many cells each way, times Gauss' weights: [cell, node]."""
    return lagrange_basis(np.arange(1.0 - half, half + 1), _NODES).T[::-1] * _WEIGHTS


@cache
def _lattice(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Its points [axis, point], and the matrix that fits the nodes to values at them."""
    count, generator = _LATTICES[dimension]
    points = (np.outer(generator, np.arange(count)) % count + 1 / 2) / count
    bases = [lagrange_basis(_NODES, x) for x in points]
    design = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(count, -1), bases)
    return points, np.linalg.pinv(design).T


def _of_planes(
    cells: Sequence[_Cells], rows: np.ndarray, function: Function, is_cut: Cut
) -> tuple[np.ndarray, np.ndarray]:
    """The fields and their doubts for some cells of the first axis, taken to the points of the others."""
    chosen = [rows, *(np.arange(own.count) for own in cells[1:])]
    pairs = list(zip(cells, chosen, strict=True))
    shape = tuple(map(len, chosen))
    values = np.array(function(np.ix_(*(own.at(index, _NODES).ravel() for own, index in pairs))))
    fields = len(values)
    by_cell = values.reshape(fields, *(n for count in shape for n in (count, len(_NODES))))
    by_cell = np.moveaxis(by_cell, range(1, by_cell.ndim, 2), range(1, len(shape) + 1))
    edges = [own.at(index, np.array([0, 1])).real for own, index in pairs]
    corners = (
        [np.broadcast_to(x, shape).ravel() for x in np.ix_(*(e[:, side] for e in edges))] for side in (0, 1)
    )
    cut = np.flatnonzero(np.broadcast_to(is_cut(*corners), prod(shape)))
    doubts = np.zeros((fields, *shape))
    points, fit = _lattice(len(shape))
    for start in range(0, len(cut), BATCH // len(fit)):
        where = np.unravel_index(cut[start : start + BATCH // len(fit)], shape)
        fine = function(
            [own.at(index[i], x) for (own, index), i, x in zip(pairs, where, points, strict=True)]
        )
        by_cell[:, *where] = (fine @ fit).reshape(fields, -1, *[len(_NODES)] * len(shape))
        doubts[:, *where] = np.abs(fine - fine[..., :1]).max(axis=-1) / len(fit)
    for number, own in enumerate(cells[1:], start=2):
        values = along(own.kernel, values, number)
        doubts = along(own.shares, doubts, number)
    return values, doubts
