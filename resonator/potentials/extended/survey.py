"""A grid for an extended formula, from a tiling of all space with boxes whose samples show it.

A wire or a surface runs on for ever, so no tiling with cubes is finite. A box is therefore cut only across
the axes along which it hides something, or curves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from resonator.formulas.enclosures import Enclosure
from resonator.potentials.extended.limits import SIGNS, Limits, Setting, find_limits
from resonator.potentials.functions import Function
from resonator.potentials.grid import AXIS_POINTS, PHASE
from resonator.potentials.survey import FAINT, FOLLOWED, HORIZON, Bounds, horizon_points
from resonator.tolerances import CERTAIN, COARSEST_AIM, MINOR, MOST_ITERATIONS, ROUGH, SAFETY, SLIGHT

_SHARES = np.array([0.011, 0.5, 0.989])  # of each side of a box, where its samples lie
_PARTS = 4  # into which a box is cut
_AT_ONCE = 500  # boxes that are cut in a round, for each of the two reasons
_MOST_CUTS = 20_000  # in all, from 0 outwards. They take under a second.
_REMOTE = 8.0  # a box that is so many sides from the main part holds a feature of its own, and no tail
_MOST_POINTS = 4e6  # of the grid
_GENTLE = 0.3  # of the kinetic energy: the Airy energy of a slope on which a wave may linger


@dataclass(frozen=True, eq=False)
class Tiles:
    """Boxes with three samples along each side."""

    lows: np.ndarray  # [axis, box]
    highs: np.ndarray
    values: np.ndarray  # [3, …, 3, box]
    least: np.ndarray  # a bound on V
    hidden: np.ndarray  # and on what the samples could miss

    def __getitem__(self, chosen: np.ndarray) -> "Tiles":
        return Tiles(*(array[..., chosen] for array in vars(self).values()))

    @property
    def sides(self) -> np.ndarray:
        return self.highs - self.lows

    @property
    def points(self) -> np.ndarray:
        """[axis, 3, …, 3, box]."""
        return _points(self.lows, self.highs)

    def curving(self, ceiling: float = np.inf) -> np.ndarray:
        """The largest second difference along each axis, of the values up to a ceiling: [axis, box]."""
        values = np.minimum(self.values, ceiling)
        return np.array([_largest(np.abs(np.diff(values, 2, axis))) for axis in range(len(self.lows))])

    @property
    def slopes(self) -> np.ndarray:
        """The least slope that each axis may have within the box, by a parabola: [axis, box]."""
        rises = [-_largest(-np.abs(np.diff(self.values, 1, axis))) for axis in range(len(self.lows))]
        return np.maximum(rises - self.curving(), 0) / (self.sides / 2)


def _points(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    shares = np.ix_(*[_SHARES] * len(lows))
    rows = zip(lows, highs, shares, strict=True)
    return np.array(
        np.broadcast_arrays(*(low + (high - low) * share[..., None] for low, high, share in rows))
    )


def _largest(values: np.ndarray) -> np.ndarray:
    """Over the samples of each box."""
    return np.nan_to_num(
        np.fmax.reduce(values.reshape(prod(values.shape[:-1]), -1)), posinf=np.inf, neginf=-np.inf
    )


def lingering(setting: Setting, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Where a potential that falls for ever can hold a wave: at stationary points and on gentle slopes."""
    low = values < setting.top + setting.span
    stationary = low & (slopes <= slopes[low].min(initial=np.inf))
    kinetic = max(setting.span, setting.top - values[stationary].min(initial=np.inf))
    return stationary | low & (values > setting.top - SAFETY * kinetic) & _is_gentle(setting, slopes, kinetic)


def _is_gentle(setting: Setting, slopes: np.ndarray, kinetic: float) -> np.ndarray:
    return slopes**2 / (2 * setting.mass) < (_GENTLE * kinetic) ** 3


class ExtendedSurvey:
    """Of a function of the coordinates along the axes, with its bounds. It raises if V has no limits.

    `beyond` are points on the horizon at which something may reach that far.
    """

    def __init__(
        self, setting: Setting, function: Function, bounds: Bounds, beyond: np.ndarray | None
    ) -> None:
        self._setting = setting
        self._function = function
        self._bounds = bounds
        self._periods = np.array(setting.crystal.periods)
        self._length = 1 / np.sqrt(2 * setting.mass * max(setting.span, abs(setting.top)))
        self._faint = FAINT * setting.span
        with np.errstate(all="ignore"):
            self._tiles = self._tiling()
        self.limits: Limits = find_limits(setting, function, self._probes(), beyond)
        self._falls = any(limit.kind == "falls" for ends in self.limits for limit in ends)

    @property
    def broken(self) -> bool:
        """Whether the function has a step or a kink: what the worst boxes hide lasts as they shrink."""
        tiles = self._tiles
        with np.errstate(all="ignore"):
            for _ in range(MOST_ITERATIONS):
                tiles = tiles[self._is_hiding(tiles) & np.isfinite(tiles.hidden)]
                tiles = tiles[np.argsort(-tiles.hidden, kind="stable")[:FOLLOWED]]
                if not len(tiles.hidden) or self._is_point(tiles).any():
                    break
                tiles = self._cut(tiles, (self._widths(tiles) * self._hiding_axes(tiles)).argmax(axis=0))
        return bool(len(tiles.hidden))

    def axes(self) -> tuple[np.ndarray, ...]:
        """Round all features, if that is affordable, and so fine that they show."""
        low, high = self._extent
        room = (self._periods == 0) * ((high - low) / 2 + 2 * np.pi / self._wavenumber)
        lengths = high - low + 2 * room
        fewest, usual = AXIS_POINTS[len(lengths)]
        counts = np.clip(lengths * self._wavenumber / PHASE, fewest, usual)
        counts = np.where(self._periods > 0, counts / 2, counts)
        wanted = np.maximum(counts, lengths / self._finest)
        while prod(wanted) > _MOST_POINTS or wanted.max() > AXIS_POINTS[1][1]:
            wanted[wanted.argmax()] *= 1 - MINOR
        axes = []
        for start, length, count in zip(low - room, lengths, wanted, strict=True):
            points = 2 * int(np.ceil(count / 2))
            axes.append(start + length * (np.arange(points) + 1 / 2) / points)
        return tuple(axes)

    def doubts(self, axes: Sequence[np.ndarray]) -> tuple[str, ...]:
        """What a solve on some axes may overlook."""
        tiles = self._tiles
        first, second, last = np.array([x[[0, 1, -1]] for x in axes]).T[..., None]
        outside = ((tiles.highs < first) | (tiles.lows > last)) & (self._periods[:, None] == 0)
        with np.errstate(all="ignore"):
            faults = {
                "could not be bounded": self._is_hiding(tiles)
                & ~self._is_shown(tiles)
                & ~self._is_point(tiles),
                "has a feature beyond the grid,": (outside & self._remote(first, last)).any(axis=0),
                "has a feature between the grid's points,": (self._spacings < (second - first) / 4).any(
                    axis=0
                ),
            }
        if self._falls:  # Out on the slopes nothing holds a wave.
            faults = {fault: found & ~outside.any(axis=0) for fault, found in faults.items()}
        doubts = []
        for fault, found in faults.items():
            if found.any():
                lows, highs = (ends[:, found] for ends in (tiles.lows, tiles.highs))
                points = np.clip(0, lows, highs)
                point = points[:, np.abs(points).sum(axis=0).argmin()] @ self._setting.crystal.directions
                place = ", ".join(f"{x / self._setting.job.units.bohr:.6g}" for x in point)
                doubts.append(f"the formula {fault} near ({place}), so states may be missing or wrong")
        return tuple(doubts)

    def _tiling(self) -> Tiles:
        setting = self._setting
        ends = np.where(self._periods > 0, self._periods / 2, HORIZON)[:, None]
        tiles = self._sampled(-ends, ends)
        points = horizon_points(len(ends)) * (self._periods == 0)[:, None]
        falls = np.any(self._function(list(points)).real < -np.sqrt(HORIZON) * setting.span)
        done = []
        bottom = setting.top - setting.span
        cut = 0
        while len(tiles.least) and cut < _MOST_CUTS:
            hides = self._is_hiding(tiles) & ~self._is_point(tiles)
            if (
                hides.sum() > _AT_ONCE / _PARTS
            ):  # A step along a line or a surface is followed until it shows.
                hides[hides] = ~self._is_shown(tiles[hides])
            curved = (tiles.curving() > setting.span / CERTAIN) & (tiles.sides > self._length * SLIGHT)
            dips = curved.any(axis=0) & (tiles.least < setting.top + setting.span)
            if falls:
                slopes = np.linalg.norm(tiles.slopes, axis=0)
                bottom = tiles.values[..., (slopes == 0) & ~curved.any(axis=0)].min(initial=bottom)
                dips &= _is_gentle(setting, slopes, setting.top - bottom)
            else:  # A step curves however small its box.
                dips &= ~self._is_hiding(tiles) | (tiles.curving().max(axis=0) > SAFETY * tiles.hidden)
            done.append(tiles[~(hides | dips)])
            distances = np.abs(np.clip(0, tiles.lows, tiles.highs)).max(axis=0)
            chosen = _first(hides, distances) | _first(dips, distances)
            curved &= dips
            curved[:, hides & chosen] |= self._hiding_axes(tiles[hides & chosen])
            parts = self._cut(tiles[chosen], (self._widths(tiles) * curved).argmax(axis=0)[chosen])
            tiles = _joined([parts, tiles[(hides | dips) & ~chosen]])
            cut += max(chosen.sum(), FOLLOWED)
        return _joined([*done, tiles])

    def _sampled(self, lows: np.ndarray, highs: np.ndarray) -> Tiles:
        points = _points(lows, highs)
        bounds = self._enclosure(lows, highs)
        values = np.broadcast_to(self._function(list(points)).real, points.shape[1:])
        return Tiles(lows, highs, values, bounds.low, bounds.hidden)

    def _enclosure(self, lows: np.ndarray, highs: np.ndarray) -> Enclosure:
        return Enclosure._make(
            part + np.zeros(lows.shape[1]) for part in self._bounds(list(lows), list(highs))
        )

    def _widths(self, tiles: Tiles) -> np.ndarray:
        """The sides on the scale on which they are cut."""
        return np.arcsinh(tiles.highs / self._length) - np.arcsinh(tiles.lows / self._length)

    def _cut(self, tiles: Tiles, axes: np.ndarray) -> Tiles:
        """Evenly near 0, and in the logarithm far from it."""
        own = axes, np.arange(len(axes))
        low, high = (np.arcsinh(side[own] / self._length) for side in (tiles.lows, tiles.highs))
        edges = self._length * np.sinh(np.linspace(low, high, _PARTS + 1))
        lows, highs = (np.repeat(side[:, None], _PARTS, 1) for side in (tiles.lows, tiles.highs))
        lows[own[0], 1:, own[1]] = highs[own[0], :-1, own[1]] = edges[1:-1].T
        return self._sampled(lows.reshape(len(lows), -1), highs.reshape(len(lows), -1))

    def _hiding_axes(self, tiles: Tiles) -> np.ndarray:
        """Those without whose extent a box hides less; or all, if no single one does that."""
        found = []
        for flat in np.eye(len(tiles.lows))[..., None] * tiles.sides:
            middles = tiles.lows + flat * (np.sqrt(5) - 1) / 2
            left = self._enclosure(middles, np.where(flat, middles, tiles.highs)).hidden
            found.append(left < (1 - MINOR) * tiles.hidden)
        return np.array(found) | ~np.any(found, axis=0)

    def _is_hiding(self, tiles: Tiles) -> np.ndarray:
        size = np.maximum(-_largest(-np.abs(tiles.values - self._setting.top)) * FAINT, self._faint)
        return (tiles.hidden > size) & (tiles.least < self._setting.ceiling)

    def _is_shown(self, tiles: Tiles) -> np.ndarray:
        """Whether a box is small, and its samples or those round it show what it may hide, as at a step."""
        around = self._sampled(tiles.lows - tiles.sides / 2, tiles.highs + tiles.sides / 2)
        shown = np.maximum(tiles.curving(), around.curving()).max(axis=0)
        return (tiles.hidden <= CERTAIN**2 * shown) & (tiles.sides.min(axis=0) < self._length)

    def _is_point(self, tiles: Tiles) -> np.ndarray:
        rounding = np.spacing(np.abs(tiles.lows)) / SLIGHT
        return np.any(tiles.sides <= np.maximum(MINOR * ROUGH * self._length, rounding), axis=0)

    def _probes(self) -> list[np.ndarray]:
        """For each axis, places at which the boxes crowd, and where V is least."""
        tiles = self._tiles
        points = tiles.points.reshape(len(self._periods), -1)
        values = np.where(np.abs(points).max(axis=0) < np.sqrt(HORIZON), tiles.values.ravel(), np.nan)
        probes = []
        for x in points:
            near = np.abs(x) < np.sqrt(HORIZON)
            places = np.unique(np.append(x[near], self._length * (np.sqrt(5) - 1) / 2))
            lowest = (x * near)[
                [np.argmin(np.nan_to_num(v, nan=np.inf)) for v in (values, tiles.values.ravel())]
            ]
            probes.append(np.union1d(places[:: len(places) // FOLLOWED + 1], lowest))
        return probes

    @cached_property
    def _held(self) -> np.ndarray:
        """The samples at which a state may lie."""
        tiles = self._tiles
        values = np.nan_to_num(tiles.values, nan=np.inf)
        if not self._falls:
            return values <= max(self._setting.top, values.min() + self._setting.span)
        with np.errstate(all="ignore"):
            slopes = np.linalg.norm(tiles.slopes, axis=0)
            resolved = tiles.curving().max(axis=0) <= self._setting.span / CERTAIN
        return lingering(self._setting, np.where(resolved, values, np.inf), slopes + np.zeros(values.shape))

    @cached_property
    def _scale(self) -> float:
        """The kinetic energy of the fastest wave, if V is not singular."""
        tiles = self._tiles
        wide = self._held & (tiles.sides.min(axis=0) > MINOR * self._length)
        return max(self._setting.span, self._setting.top - tiles.values[wide].min(initial=np.inf))

    @property
    def _wavenumber(self) -> float:
        return float(np.sqrt(2 * self._setting.mass * self._scale))

    @cached_property
    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        """Two corners round the main part of the potential, and round the features that lie apart from it."""
        tiles = self._tiles
        points = tiles.points
        highest = self._setting.top + self._scale
        values = np.minimum(tiles.values, highest)
        corners = np.outer(SIGNS, self._periods / 2)
        for axis, ends in enumerate(self.limits):
            for side, (sign, limit) in enumerate(zip(SIGNS, ends, strict=False)):
                main = self._held
                if limit.kind == "levels":
                    far = [np.array(limit.place) if a == axis else x for a, x in enumerate(points)]
                    with np.errstate(all="ignore"):
                        excess = np.nan_to_num(np.abs(values - np.minimum(self._function(far).real, highest)))
                    excess *= (np.abs(points[axis]) < HORIZON * SLIGHT) & (
                        values > -np.sqrt(HORIZON) * self._scale
                    )
                    main = excess > max(MINOR * min(excess.max(), self._scale), self._faint)
                corners[side, axis] = sign * np.max(sign * points[axis][main], initial=-HORIZON)
        corners = np.sort(np.where(np.abs(corners) < HORIZON * SLIGHT**2, corners, np.nan), axis=0)
        corners = np.nan_to_num([corners[0], np.fmax(*corners)])
        with np.errstate(all="ignore"):
            remote = self._remote(*corners[..., None]) & (self._periods[:, None] == 0)
        low = np.where(remote, tiles.lows, np.inf).min(axis=1)
        high = np.where(remote, tiles.highs, -np.inf).max(axis=1)
        reach = AXIS_POINTS[1][1] / (2 * _PARTS * self._wavenumber)  # beyond which no grid has room for them
        low = np.where(low > corners[0] - reach, np.minimum(low, corners[0]), corners[0])
        high = np.where(high < corners[1] + reach, np.maximum(high, corners[1]), corners[1])
        return low, high

    def _remote(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Which boxes hold a feature that lies apart from two corners, along each axis."""
        tiles = self._tiles
        setting = self._setting
        if self._falls:
            return np.zeros(tiles.lows.shape, bool)
        apart = np.maximum(low - tiles.highs, tiles.lows - high) > _REMOTE * tiles.sides
        return apart & (tiles.curving(setting.top + self._scale) > COARSEST_AIM * self._scale)

    @cached_property
    def _spacings(self) -> np.ndarray:
        """Those of the samples that show a smooth feature, [axis, box]; elsewhere infinity."""
        tiles = self._tiles
        setting = self._setting
        with np.errstate(all="ignore"):
            strong = tiles.curving(setting.ceiling) > MINOR * self._scale
            strong &= ~self._is_hiding(tiles) & (-_largest(-tiles.values) < setting.top + self._scale)
        # The samples round a singularity show it, however coarse they are.
        for low, high in zip(
            *(own.T[:FOLLOWED] for own in _corners(tiles[np.isinf(tiles.hidden)])), strict=True
        ):
            strong &= np.any(
                (tiles.lows > high[:, None] + self._length) | (tiles.highs < low[:, None] - self._length),
                axis=0,
            )
        if self._falls:
            strong &= _largest(self._held * 1.0) > 0
        return np.where(strong, tiles.sides / 2, np.inf)

    @property
    def _finest(self) -> np.ndarray:
        return self._spacings.min(axis=1) / SAFETY


def _first(chosen: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Keep no more of a choice than a round can cut: those of the lowest rank."""
    kept = np.zeros(len(chosen), bool)
    kept[np.flatnonzero(chosen)[np.argsort(ranks[chosen], kind="stable")[:_AT_ONCE]]] = True
    return kept


def _corners(tiles: Tiles) -> tuple[np.ndarray, np.ndarray]:
    """Of the smallest first."""
    order = np.argsort(tiles.sides.max(axis=0), kind="stable")
    return tiles.lows[:, order], tiles.highs[:, order]


def _joined(parts: Sequence[Tiles]) -> Tiles:
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return Tiles(*(np.concatenate(arrays, -1) for arrays in fields))
