"""A crystal's cell from a table whose axes run along none of its lattice vectors."""

from itertools import product

import numpy as np
from scipy.ndimage import map_coordinates

from resonator.messages.errors import InputError
from resonator.tables.crystal import Crystal
from resonator.tables.digits import SHORT
from resonator.tables.noise import ORDER
from resonator.tables.periods import Block
from resonator.tolerances import CERTAIN

_MARGIN = 2 * ORDER  # points beyond the data, over which a spline forgets its own end


def turn(block: Block, vectors: np.ndarray, axes: list[int]) -> None:
    """Replace some axes: the first by lattice vectors, given in their steps, and the rest by open ones.

    Each new point takes its image that lies deepest in the data, by quintic splines. Cubic ones and the
    next image give its error.
    """
    front = list(range(len(axes)))
    values = np.moveaxis(block.values, axes, front)
    shape = np.array(values.shape[: len(axes)])
    steps = block.steps[axes]
    repeats = np.array([_repeat(vectors, axis, n) for axis, n in enumerate(shape)])
    grid, points = _grid(vectors, steps, shape)
    images, depths = _deepest_images(points, vectors, np.maximum(shape - 1, repeats))
    kept = _covered(depths[0] >= -SHORT, len(vectors))
    images = np.moveaxis(images, -1, 0)[(..., *kept)]
    has_second = depths[1][kept] >= -SHORT
    new = np.empty((3, *has_second.shape, *values.shape[len(axes) :]))
    for rest in np.ndindex(values.shape[len(axes) :]):
        part = np.pad(values[(..., *rest)], _MARGIN, mode="reflect", reflect_type="odd")
        for axis in np.flatnonzero(repeats):
            part = part.take(np.arange(-_MARGIN, shape[axis] + _MARGIN) % repeats[axis] + _MARGIN, axis)
        quintic, cubic = (map_coordinates(part, images + _MARGIN, order=n, mode="mirror") for n in (5, 3))
        misses = (quintic[0] - quintic[1]) * has_second
        excess = np.abs(misses) - CERTAIN * np.abs((quintic - cubic) * has_second).max()
        new[(..., *rest)] = quintic[0], quintic[0] - cubic[0] + misses, excess
    block.require_period(new[2].max(), np.ptp(new[0], axis=tuple(front[: len(vectors)])).max(), "the lattice")
    if block.bias is not None:
        nearest = tuple(np.rint(index[0]).astype(int) % n for index, n in zip(images, shape, strict=True))
        new[1] += np.moveaxis(block.bias, axes, front)[nearest]
    block.values = np.moveaxis(new[0], front, axes)
    block.bias = np.moveaxis(new[1], front, axes)
    block.origin = block.origin + points[kept][(0,) * len(axes)] @ steps
    block.steps[axes] = grid @ steps
    block.is_interpolated = True


def _repeat(vectors: np.ndarray, axis: int, n: int) -> int:
    """The steps of an axis, n or one fewer, that make a vector of the lattice; or 0."""
    for count in (n, n - 1):
        span = count * np.eye(vectors.shape[1])[axis]
        if np.linalg.norm(np.rint(span @ np.linalg.pinv(vectors)) @ vectors - span) < SHORT * count:
            return count
    return 0


def _grid(vectors: np.ndarray, steps: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps and the points of one cell in the middle of the data, in old steps."""
    if (np.abs(vectors) > 2 * shape).any():
        raise InputError("the data do not cover a cell of lattice.vectors")
    frame = np.linalg.cholesky(steps @ steps.T)  # the steps, in Cartesian coordinates of the space they span
    crystal = Crystal.spanned(vectors @ frame, ())
    step = np.linalg.norm(steps, axis=1).min()
    across = step * crystal.directions[np.equal(crystal.periods, 0)]
    counts = np.ceil(np.linalg.norm(vectors, axis=1) * (1 - SHORT))
    grid = np.concatenate([vectors / counts[:, None], across @ np.linalg.inv(frame)])
    widths = np.abs(across @ frame.T) @ shape / step**2
    sizes = np.concatenate([counts, widths]).astype(int)
    return grid, (shape - 1) / 2 + (np.moveaxis(np.indices(sizes), 0, -1) - sizes // 2) @ grid


def _deepest_images(points: np.ndarray, vectors: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, ...]:
    """The two images of each point that are farthest inside the box from 0 to `ends`, and by how much."""
    moves = np.array(list(product(range(-2, 3), repeat=len(vectors)))) @ vectors
    images = np.stack([points + move for move in moves])
    depths = np.minimum(images, ends - images).min(axis=-1)
    best = np.argsort(-depths, axis=0, kind="stable")[:2]
    return np.take_along_axis(images, best[..., None], 0), np.take_along_axis(depths, best, 0)


def _covered(inside: np.ndarray, periodic: int) -> tuple[slice, ...]:
    """Drop the emptiest face of the open axes, which come last, until all points lie in the data."""
    bounds = np.array([(0, n) for n in inside.shape])
    while not (part := inside[tuple(slice(*ends) for ends in bounds)]).all():
        faces = list(product(range(periodic, inside.ndim), (0, -1)))
        if min(part.shape[periodic:], default=0) <= ORDER:
            raise InputError("the data do not cover a cell of lattice.vectors")
        axis, end = min(faces, key=lambda face: part.take(face[1], face[0]).mean())
        bounds[axis, end] += end or 1
    return tuple(slice(*ends) for ends in bounds)
