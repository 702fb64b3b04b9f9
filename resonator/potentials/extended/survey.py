"""What the tiling of an extended formula shows: its limits, a grid for it, and what a grid misses."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from resonator.potentials.extended.limits import SIGNS, Limits, Setting, find_limits
from resonator.potentials.extended.tiles import largest, smallest
from resonator.potentials.extended.tiling import GOLDEN, PARTS, Tiling
from resonator.potentials.features import Survey
from resonator.potentials.functions import Function
from resonator.potentials.grid import AXIS_POINTS, PHASE
from resonator.potentials.survey import FAINT, FOLLOWED, HORIZON, Bounds
from resonator.tolerances import CERTAIN, COARSEST_AIM, MINOR, MOST_ROUNDS, SAFETY, SLIGHT

_REMOTE = 8.0  # a box that is so many sides from the main part holds a feature of its own, and no tail
_MOST_POINTS = 4e6  # of the grid
_LONGEST = AXIS_POINTS[1][1]  # points of one axis


class ExtendedSurvey:
    """Of a function of the coordinates along the axes, with its bounds. It raises if V has no limits.

    `beyond` are points on the horizon at which something may reach that far. Callers silence NumPy.
    """

    def __init__(
        self, setting: Setting, function: Function, bounds: Bounds, beyond: np.ndarray | None
    ) -> None:
        tiling = Tiling(setting, function, bounds)
        for _ in range(MOST_ROUNDS):  # A narrow window does not tell the scale of energy, but the boxes do.
            if MINOR * tiling.kinetic <= tiling.setting.scale:
                break
            tiling = Tiling(replace(setting, kinetic=tiling.kinetic / SAFETY), function, bounds)
        self._tiling = tiling
        self._tiles = tiling.tiles
        self._setting = tiling.setting
        self._is_open = tiling.periods == 0
        self._wavenumber = float(np.sqrt(2 * setting.mass * tiling.kinetic))
        self._highest = setting.top + tiling.kinetic  # above which V is a wall
        self.limits: Limits = find_limits(self._setting, function, self._probes(), beyond)
        self._corners = self._main_part()
        self._relevant = self._relevant_boxes()
        self._spacings = self._smooth_spacings()

    def axes(self) -> tuple[np.ndarray, ...]:
        """Lay a grid round all features, if that is affordable, and so fine that they show."""
        low, high = self._extent()
        room = self._is_open * ((high - low) / 2 + 2 * np.pi / self._wavenumber)
        lengths = high - low + 2 * room
        counts = np.clip(lengths * self._wavenumber / PHASE, *AXIS_POINTS[len(lengths)])
        counts = np.where(self._is_open, counts, counts / 2)
        counts = np.maximum(counts, SAFETY * lengths / self._spacings.min(axis=1))
        for axis, finer in product(range(len(counts)), PARTS ** np.arange(1, MOST_ROUNDS)):
            steps = SAFETY * lengths / counts
            if self._thin(steps).any():
                steps[axis] /= finer
                counts[axis] *= 1 if self._thin(steps).any() else finer * SAFETY
        counts = np.minimum(counts, _LONGEST)
        while prod(counts) > _MOST_POINTS:
            counts[counts.argmax()] *= 1 - MINOR
        rows = zip(low - room, lengths, 2 * np.ceil(counts / 2).astype(int), strict=True)
        return tuple(start + length * (np.arange(count) + 1 / 2) / count for start, length, count in rows)

    def summary(self, axes: Sequence[np.ndarray], bounded: bool) -> Survey:
        """What a solve on some axes must know. Only a `bounded` function can be vouched for."""
        survey = Survey(isolated=False, extended=True, kinetic=self._setting.kinetic)
        if not bounded:
            return survey
        return replace(survey, doubts=self._doubts(axes), broken=self._tiling.is_broken())

    def _doubts(self, axes: Sequence[np.ndarray]) -> tuple[str, ...]:
        tiles = self._tiles
        first, second, last = np.array([x[[0, 1, -1]] for x in axes]).T[..., None]
        steps = second - first
        outside = ((tiles.highs < first) | (tiles.lows > last)) & self._is_open[:, None]
        narrow = (self._spacings < steps / PARTS).any(axis=0) | self._thin(SAFETY * steps[:, 0])
        faults = {
            "could not be bounded": self._tiling.unbounded(),
            "has a feature beyond the grid,": (outside & self._remote(first, last)).any(axis=0),
            "has a feature between the grid's points,": narrow,
        }
        if self._tiling.falls:  # Out on the slopes nothing holds a wave.
            faults = {fault: found & ~outside.any(axis=0) for fault, found in faults.items()}
            stationary = largest(self._tiling.held) * (tiles.least_slopes() == 0) > 0
            faults["has a feature beyond the grid,"] = stationary & (outside & self._bounded).any(axis=0)
        doubts = []
        for fault, found in faults.items():
            if found.any():
                points = tiles.nearest[:, found]
                point = points[:, np.abs(points).sum(axis=0).argmin()] @ self._setting.crystal.directions
                place = ", ".join(f"{x / self._setting.job.units.bohr:.6g}" for x in point)
                doubts.append(f"the formula {fault} near ({place}), so states may be missing or wrong")
        return tuple(doubts)

    @property
    def _bounded(self) -> np.ndarray:
        """For each axis, as a column: whether V does not level off along it."""
        return np.array([[all(limit.kind != "levels" for limit in ends)] for ends in self.limits])

    def _probes(self) -> list[np.ndarray]:
        """For each axis, places at which the boxes crowd, and where V is least: nearby, and anywhere."""
        points = self._tiles.points.reshape(len(self._is_open), -1)
        values = np.nan_to_num(self._tiles.values.ravel(), nan=np.inf)
        is_near = np.abs(points) < np.sqrt(HORIZON)
        lowest = [np.where(is_near.all(axis=0), values, np.inf).argmin(), values.argmin()]
        probes = []
        for x, near in zip(points, is_near, strict=True):
            places = np.unique(np.append(x[near], GOLDEN * self._tiling.length))
            probes.append(np.union1d(places[:: len(places) // FOLLOWED + 1], (x * near)[lowest]))
        return probes

    def _main_part(self) -> np.ndarray:
        """Two corners, as rows, round where states may lie and where V is far from its profiles."""
        points = self._tiles.points
        corners = np.outer(SIGNS, self._tiling.periods / 2)
        for axis, ends in enumerate(self.limits):
            for side, limit in enumerate(ends):
                main = self._differs(axis, limit.place) if limit.kind == "levels" else self._tiling.held
                corners[side, axis] = SIGNS[side] * np.max(SIGNS[side] * points[axis][main], initial=-HORIZON)
        # An end that nothing marks takes the place of the other end, or else 0.
        corners = np.sort(np.where(np.abs(corners) < HORIZON * SLIGHT**2, corners, np.nan), axis=0)
        return np.nan_to_num([corners[0], np.fmax(*corners)])

    def _differs(self, axis: int, place: float) -> np.ndarray:
        """Which samples differ much from the profile at a far place of an axis."""
        points = self._tiles.points
        values = np.minimum(self._tiles.values, self._highest)
        far = [np.array(place) if a == axis else x for a, x in enumerate(points)]
        excess = np.nan_to_num(np.abs(values - np.minimum(self._tiling.function(far).real, self._highest)))
        excess *= (np.abs(points[axis]) < HORIZON * SLIGHT) & (values > self._setting.abyss)
        return excess > max(MINOR * min(excess.max(), self._tiling.kinetic), FAINT * self._setting.scale)

    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        """Two corners round the main part, and round the features apart from it that a grid has room for."""
        low, high = self._corners
        remote = self._remote(low[:, None], high[:, None]) & self._is_open[:, None]
        first = np.where(remote, self._tiles.lows, np.inf).min(axis=1)
        last = np.where(remote, self._tiles.highs, -np.inf).max(axis=1)
        reach = _LONGEST / (2 * PARTS * self._wavenumber)
        low = np.where(first > low - reach, np.minimum(first, low), low)
        high = np.where(last < high + reach, np.maximum(last, high), high)
        return low, high

    def _remote(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Which boxes hold a feature that lies apart from two corners: [axis, box]."""
        tiles = self._tiles
        apart = np.maximum(low - tiles.highs, tiles.lows - high) > _REMOTE * tiles.sides
        curves = tiles.curving(self._highest) > COARSEST_AIM * self._tiling.kinetic
        return apart & curves & (not self._tiling.falls)

    def _relevant_boxes(self) -> np.ndarray:
        """Those that a grid must resolve: not far down a slope, nor at a singularity, which always shows."""
        tiles = self._tiles
        length = self._tiling.length
        relevant = np.ones(len(tiles), bool)
        if self._tiling.falls:
            low, high = self._corners[..., None]
            relevant = np.all((tiles.highs >= low) & (tiles.lows <= high), axis=0)
        singular = tiles[np.isinf(tiles.hidden)]
        singular = singular[np.argsort(singular.sides.max(axis=0), kind="stable")[:FOLLOWED]]
        for low, high in zip(singular.lows.T[..., None], singular.highs.T[..., None], strict=True):
            relevant &= np.any((tiles.lows > high + length) | (tiles.highs < low - length), axis=0)
        return relevant

    def _smooth_spacings(self) -> np.ndarray:
        """The spacings of the samples that show a smooth feature, and elsewhere infinity: [axis, box]."""
        tiles = self._tiles
        strong = tiles.curving(self._setting.ceiling) > MINOR * self._tiling.kinetic
        strong &= self._relevant & ~self._tiling.hiding & (smallest(tiles.values) < self._highest)
        return np.where(strong, tiles.sides / 2, np.inf)

    def _thin(self, steps: np.ndarray) -> np.ndarray:
        """Which boxes hold a layer or a patch with sharp edges that could lie between points so far apart.

        V is then beyond its range on the corners round it, though it changes little outwards from those.
        """
        chosen = self._relevant & self._tiling.hiding & (self._tiles.sides < steps[:, None]).any(axis=0)
        points = self._tiles[chosen].points
        corners = np.array(list(product(SIGNS, repeat=len(steps)))).T * steps[:, None]
        # The unequal factors keep the corners from all lying on an edge.
        corners = corners * (1 - SLIGHT * GOLDEN * np.arange(len(steps)))[:, None]
        corners = corners.reshape(*corners.shape, *[1] * (points.ndim - 1))
        ceiling = self._setting.ceiling
        values = np.minimum(self._tiles.values[..., chosen], ceiling)
        inner = np.minimum(self._tiling.function(list(points[:, None] + corners)).real, ceiling)
        outer = np.minimum(self._tiling.function(list(points[:, None] + 2 * corners)).real, ceiling)
        excess = np.maximum(values - inner.max(axis=0), inner.min(axis=0) - values)
        excess *= np.minimum(values, inner.max(axis=0)) < self._highest
        thin = np.zeros(len(chosen), bool)
        allowed = MINOR * self._tiling.kinetic + CERTAIN * np.abs(outer - inner).max(axis=0)
        thin[chosen] = largest(excess - allowed) > 0
        return thin
