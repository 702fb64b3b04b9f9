"""A sampled mass between its points, and by how much it may be off there. Beyond them it stays level.

Lengths are in bohr, and masses in the job's unit.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from scipy import ndimage

from resonator.job import Job, MassTable
from resonator.matrices.factors import along
from resonator.messages.errors import InputError
from resonator.parallel.split import SplitArray
from resonator.potentials.line.interpolant import Interpolant
from resonator.tables.digits import rounding_of
from resonator.tables.mass import MassSamples, load_mass
from resonator.tables.noise import curve_noise
from resonator.tables.thinning import thinned_rows
from resonator.tolerances import COARSEST_AIM, ROUGH, ROUNDING

# An eighth of the fourth difference. Over a step it sums to the height, which covers any place between the
# two samples, and where the mass is smooth it exceeds what the interpolation misses.
_DOUBT = np.array([1, -4, 6, -4, 1]) / 8


class LineMass:
    """In a 1D or radial job: splines between the steps."""

    def __init__(self, samples: MassSamples) -> None:
        self.samples = samples
        (x,) = samples.axes
        values = samples.values
        rounding = rounding_of(SplitArray.of(values))(values) * np.ones(len(x))
        x, values, noise = thinned_rows(x, values, curve_noise(x, values, rounding))
        changes = np.abs(np.diff(values)) > ROUNDING * values[1:]
        varies = np.append(changes, False) | np.append(False, changes)
        self._table = table = Interpolant(x, values, noise * varies, False)
        self._after = np.searchsorted(x, table.steps)
        # Where elements end: each then holds one polynomial, and one level of doubt.
        self.breaks = np.union1d(x[varies], table.steps)

    def __call__(self, points: Sequence[np.ndarray]) -> np.ndarray:
        return self._table(np.ravel(points[0])).reshape(np.shape(points[0]))

    def doubt(self, x: np.ndarray) -> np.ndarray:
        """Give the share of itself by which it may be off. A step lies anywhere between its two rows."""
        table = self._table
        after = self._after
        pairs = table.values[[after - 1, after]]
        steps = np.zeros(len(table.x) + 1)
        steps[after] = np.ptp(pairs, axis=0) / pairs.min(axis=0) / 2
        return steps[np.searchsorted(table.x, x)] + (table.noise(x) + table.uncertainty(x)) / table(x)


class VolumeMass:
    """In 2D and 3D: linear, plus a parabola along each axis whose curvature is a median of three.

    The median vanishes beside a step, so nothing rings.
    """

    def __init__(self, samples: MassSamples) -> None:
        self.samples = samples
        values = samples.values
        faces = np.concatenate([values.take([0, -1], axis).ravel() for axis in range(values.ndim)])
        if faces.max() > (1 + ROUGH) * faces.min():
            raise InputError(
                "in 2D and 3D particle.mass must level off to one value all round, but on the faces of its "
                f"table it runs from {faces.min():g} to {faces.max():g}"
            )
        self.far = float(np.median(faces))
        self._bends = []
        self._sharp = np.zeros((values.ndim, *values.shape), bool)  # along each axis
        for axis in range(values.ndim):
            second = ndimage.correlate1d(values, [1, -2, 1], axis, mode="nearest")
            self._bends.append(ndimage.median_filter(second, 1 + 2 * (np.arange(values.ndim) == axis)))
            slopes = ndimage.maximum_filter1d(np.abs(np.gradient(values, axis=axis)), len(_DOUBT), axis)
            least = np.maximum(slopes / len(_DOUBT), COARSEST_AIM * values)
            self._sharp[axis] = _misses(values, axis) > least
        self.broken = bool(self._sharp.any())

    def __call__(self, points: Sequence[np.ndarray]) -> np.ndarray:
        indices = self._indices(points)
        places = np.reshape(np.broadcast_arrays(*indices), (len(indices), -1))
        masses = ndimage.map_coordinates(self.samples.values, places, order=1, mode="nearest")
        for place, bends in zip(places, self._bends, strict=True):
            if bends.any():
                t = place % 1
                masses -= t * (1 - t) / 2 * ndimage.map_coordinates(bends, places, order=1, mode="nearest")
        return np.maximum(masses, self.samples.values.min() / 2).reshape(np.broadcast(*indices).shape)

    def extent(self, share: float) -> np.ndarray:
        """Give two corners, as columns, round where it is a share off the faces, if anywhere."""
        where = np.nonzero(np.abs(self.samples.values / self.far - 1) > share)
        pairs = zip(self.samples.axes, where, strict=True)
        return np.array([x[[own.min(), own.max()]] for x, own in pairs if len(own)])

    def is_cut(self, lows: Sequence[np.ndarray], highs: Sequence[np.ndarray]) -> np.ndarray:
        """Tell which boxes between two corners may hold a step or a kink that is narrower than they are."""
        corners = list(zip(self._indices(lows), self._indices(highs), strict=True))
        ends = [(np.rint(low).astype(int), np.rint(high).astype(int) + 1) for low, high in corners]
        total = 0
        for sides in product((0, 1), repeat=len(ends)):
            corner = tuple(own[side] for own, side in zip(ends, sides, strict=True))
            total = total + (-1) ** sum(sides) * self._counts[:, *corner]
        return np.any(np.not_equal(total, 0) & [high - low > 1 for low, high in corners], axis=0)

    def doubts(self, edges: Sequence[np.ndarray]) -> np.ndarray:
        """Give those of m and of 1/m, as means over the boxes between some edges on each axis."""
        values = self.samples.values
        fields = np.array([sum(_misses(own, a) for a in range(own.ndim)) for own in (values, 1 / values)])
        for axis, (x, own) in enumerate(zip(self.samples.axes, edges, strict=True)):
            step = x[1] - x[0]
            lengths = np.diff(np.clip(np.subtract.outer(own, x), -step / 2, step / 2), axis=0)
            fields = along(lengths / np.maximum(np.diff(own), ROUGH * step)[:, None], fields, axis + 1)
        return fields

    @cached_property
    def _counts(self) -> np.ndarray:
        """Of the sharp samples below each corner."""
        counts = np.pad(self._sharp, [(0, 0)] + [(1, 0)] * len(self._sharp)).astype(np.int32)
        for axis in range(1, counts.ndim):
            np.cumsum(counts, axis, out=counts)
        return counts

    def _indices(self, points: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [np.interp(p, x, np.arange(len(x))) for p, x in zip(points, self.samples.axes, strict=False)]


def _misses(values: np.ndarray, axis: int) -> np.ndarray:
    return np.abs(ndimage.correlate1d(values, _DOUBT, axis, mode="nearest"))


@lru_cache(maxsize=1)
def _kept(table: MassTable, *_: object) -> list[LineMass | VolumeMass]:
    """A place for the last table that was read."""
    return []


def interpolated_mass(job: Job, table: MassTable) -> LineMass | VolumeMass:
    """Read a job's table, unless that has been done and its file has not changed since."""
    stamp = table.file and table.file.exists() and table.file.stat().st_mtime_ns
    if not (kept := _kept(table, stamp)):
        samples = load_mass(job, table)
        kept.append(LineMass(samples) if len(samples.axes) == 1 else VolumeMass(samples))
    return kept[0]
