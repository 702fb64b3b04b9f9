"""A skewed lattice on the Cartesian grid that encloses it, by quintic splines against cubic ones."""

from functools import partial

import numpy as np
from scipy.ndimage import map_coordinates, spline_filter1d

from resonator.formats.field import require_memory
from resonator.parallel.split import Sampled, SplitArray
from resonator.tables.resample import BYTES_A_POINT

_MARGIN = 8  # points of odd reflection, which keeps the slope at the faces
_SPLINE_BYTES = 40  # a point, for the coefficients of both splines with their margins
_REACH = 3  # points of a quintic spline's stencil to either side


def unskewed(data: Sampled, origin: np.ndarray, steps: np.ndarray) -> tuple[Sampled, tuple[np.ndarray, ...]]:
    """The data on Cartesian axes, and those axes. Collective.

    Each rank has some planes of the lattice, and evaluates the new points that lie among them.
    """
    old, mpi = data.values, data.values.mpi
    last, inverse = np.array(old.shape) - 1, np.linalg.inv(steps)
    edges = last[:, None] * steps
    low, high = origin + np.minimum(edges, 0).sum(axis=0), origin + np.maximum(edges, 0).sum(axis=0)
    shape = tuple(round(count) + 1 for count in (high - low) * np.linalg.norm(inverse, axis=1))
    require_memory(shape, BYTES_A_POINT + _SPLINE_BYTES, "the skewed cell, resampled,", mpi)
    axes = tuple(np.linspace(low[axis], high[axis], n) for axis, n in enumerate(shape))
    level = np.median(np.concatenate([old.planes([0, -1], axis).ravel() for axis in range(old.ndim)]))

    # The new planes are across x. Each cuts the most of those across this axis, so all ranks have work.
    across = int((np.abs(inverse[0]) / np.linalg.norm(inverse, axis=0)).argmin())
    shares = [mpi.share(old.shape[across], rank) for rank in range(mpi.size)]
    share = shares[mpi.rank]
    stencils = [slice(s.start + _MARGIN - _REACH, s.stop + _MARGIN + _REACH) for s in shares]
    splines = {order: _coefficients(old, order).planes_for(across, stencils) for order in (5, 3)}
    rounding = data.rounding.planes_for(across, shares) if isinstance(data.rounding, SplitArray) else None
    earlier = None if data.bias is None else data.bias.planes_for(across, shares)
    corner = np.where(np.arange(old.ndim) == across, share.start, 0)[:, None]
    border = np.where(np.arange(old.ndim) == across, _REACH, _MARGIN)[:, None]

    columns = mpi.share(shape[1])
    new = np.empty((2 + (rounding is not None), shape[0], columns.stop - columns.start, *shape[2:]))
    offsets = np.meshgrid(*(x - at for x, at in zip(axes[1:], origin[1:], strict=True)), indexing="ij")
    in_plane = sum(row[:, None] * offset.ravel() for row, offset in zip(inverse[1:], offsets, strict=True))
    for number, x in enumerate(axes[0] - origin[0]):
        along = x * inverse[0][:, None] + in_plane
        index = np.clip(along, 0, last[:, None])
        nearest = np.floor(index + 0.5).astype(int)
        mine = (nearest[across] >= share.start) & (nearest[across] < share.stop)
        outside = (np.abs(along - index)[:, mine] > 0.5).any(axis=0)
        # Rounded before the corner is taken off, so that the digits do not depend on the number of ranks.
        points = index[:, mine] + _MARGIN - (corner + _MARGIN - border)
        quintic, cubic = (
            map_coordinates(spline, points, order=order, mode="mirror", prefilter=False)
            for order, spline in splines.items()
        )
        plane = np.zeros((len(new), len(mine)))
        plane[:2, mine] = quintic, quintic - np.where(outside, level, cubic)
        if earlier is not None:
            plane[1, mine] += earlier[tuple(nearest[:, mine] - corner)]
        if rounding is not None:
            plane[2, mine] = rounding[tuple(nearest[:, mine] - corner)]
        new[:, number] = mpi.sum(plane).reshape(len(new), *shape[1:])[:, columns]
    values, bias, *rest = (SplitArray(mpi, shape, 1, part) for part in new)
    return Sampled(values, rest[0] if rest else data.rounding, bias), axes


def _coefficients(values: SplitArray, order: int) -> SplitArray:
    """The B-spline coefficients of the values and their margins. Collective."""

    def filtered(axis: int, lines: np.ndarray) -> np.ndarray:
        widths = [(_MARGIN * (a == axis),) * 2 for a in range(lines.ndim)]
        padded = np.pad(lines, widths, mode="reflect", reflect_type="odd")
        return spline_filter1d(padded, order, axis, padded, "mirror") if padded.size else padded

    for axis in range(values.ndim):
        values = values.along(axis, partial(filtered, axis))
    return values
