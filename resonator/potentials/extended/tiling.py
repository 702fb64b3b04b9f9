"""A tiling of all space with boxes whose samples show an extended formula.

A wire or a surface runs on for ever, so no tiling with cubes is finite. A box is therefore cut only across
the axes along which it hides something, or curves. Overflows are expected, so callers silence NumPy.
"""

from functools import cached_property

import numpy as np

from resonator.formulas.enclosures import Enclosure
from resonator.potentials.extended.limits import Setting
from resonator.potentials.extended.tiles import Tiles, joined, sample_points, smallest
from resonator.potentials.functions import Function
from resonator.potentials.survey import FAINT, FOLLOWED, HORIZON, Bounds, horizon_points
from resonator.tolerances import CERTAIN, MINOR, MOST_ITERATIONS, ROUGH, SAFETY, SLIGHT

PARTS = 4  # into which a box is cut
GOLDEN = (np.sqrt(5) - 1) / 2  # a share of a length at which nothing special is likely to lie
_AT_ONCE = 500  # boxes that are cut in a round, for each of the two reasons
_MOST_CUTS = 20_000  # in all, from 0 outwards. They take under a second.
_GENTLE = 0.3  # of the kinetic energy: the Airy energy of a slope on which a wave may linger


def lingering(setting: Setting, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Where a potential that falls for ever can hold a wave: at stationary points and on gentle slopes."""
    low = (values < setting.top + setting.scale) & (values > setting.abyss)
    stationary = low & (slopes == 0)
    if low.any() and not stationary.any():  # The highest place on the gentlest slope stands in.
        gentlest = low & (slopes <= (1 + MINOR) * slopes[low].min())
        stationary = gentlest & (values == values[gentlest].max())
    kinetic = max(setting.scale, setting.top - values[stationary].min(initial=np.inf))
    return stationary | low & (values > setting.top - setting.scale) & _is_gentle(setting, slopes, kinetic)


def _is_gentle(setting: Setting, slopes: np.ndarray, kinetic: float) -> np.ndarray:
    return slopes**2 / (2 * setting.mass) < (_GENTLE * kinetic) ** 3


class Tiling:
    """Of a function of the coordinates along the axes, given its bounds."""

    def __init__(self, setting: Setting, function: Function, bounds: Bounds) -> None:
        self.setting = setting
        self.function = function
        self._bounds = bounds
        self.periods = np.array(setting.crystal.periods)
        self.length = 1 / np.sqrt(2 * setting.mass * max(setting.scale, abs(setting.top)))
        far = horizon_points(len(self.periods)) * (self.periods == 0)[:, None]
        self.falls = bool(np.any(function(list(far)).real < setting.abyss))
        self.tiles = self._tiled()
        is_far = np.abs(self.tiles.points).max(axis=0) > np.sqrt(HORIZON)
        if not self.falls and np.any(is_far & (self.tiles.values < setting.abyss)):  # along a narrow valley
            self.falls = True
            self.tiles = self._tiled()

    @cached_property
    def held(self) -> np.ndarray:
        """Which samples lie where a state may."""
        setting = self.setting
        tiles = self.tiles
        values = np.nan_to_num(tiles.values, nan=np.inf)
        if not self.falls:
            return values <= max(setting.top, values.min() + setting.scale)
        resolved = tiles.slope_changes().max(axis=0) <= setting.scale / CERTAIN
        slopes = np.broadcast_to(tiles.least_slopes(), values.shape)
        return lingering(setting, np.where(resolved, values, np.inf), slopes)

    @cached_property
    def kinetic(self) -> float:
        """The kinetic energy of the fastest wave. A singularity, which only tiny boxes show, is left out."""
        scale = self.setting.scale
        depths = self.setting.top - self.tiles.values
        wide = self.held & (self.falls | (self.tiles.sides.min(axis=0) > MINOR * self.length))
        if wide.any():
            return float(depths[wide].max(initial=scale))
        return float(min(depths[self.held].max(initial=scale), scale / MINOR**2))

    @cached_property
    def hiding(self) -> np.ndarray:
        """Which boxes may still hide something that a state feels."""
        return self._is_hiding(self.tiles)

    def unbounded(self) -> np.ndarray:
        """Which boxes were left before they showed what they hide."""
        return self.hiding & ~self._is_shown(self.tiles) & ~self._is_point(self.tiles)

    def is_broken(self) -> bool:
        """Whether the function has a step or a kink: what the worst boxes hide lasts as they shrink."""
        tiles = self.tiles
        for _ in range(MOST_ITERATIONS):
            tiles = tiles[self._is_hiding(tiles) & np.isfinite(tiles.hidden)]
            tiles = tiles[np.argsort(-tiles.hidden, kind="stable")[:FOLLOWED]]
            if not len(tiles) or self._is_point(tiles).any():
                break
            tiles = self._cut(tiles, self._hiding_axes(tiles))
        return bool(len(tiles))

    def _tiled(self) -> Tiles:
        """Cut the boxes that hide something, and those that curve where a state may lie."""
        setting = self.setting
        ends = np.where(self.periods > 0, self.periods / 2, HORIZON)[:, None]
        tiles = self._sampled(-ends, ends)
        done = []
        bottom = setting.top - setting.scale
        cuts = 0
        while len(tiles) and cuts < _MOST_CUTS:
            hides = self._is_hiding(tiles) & ~self._is_point(tiles)
            if hides.sum() > _AT_ONCE / PARTS:  # A step along a line or a surface is followed until it shows.
                hides[hides] = ~self._is_shown(tiles[hides])
            curving = tiles.slope_changes() if self.falls else tiles.curving()
            curved = (curving > setting.scale / CERTAIN) & (tiles.sides > SLIGHT * self.length)
            dips = curved.any(axis=0) & (tiles.least < setting.top + setting.scale)
            if self.falls:
                slopes = tiles.least_slopes()
                stationary = tiles.values[..., (slopes == 0) & ~curved.any(axis=0)]
                bottom = stationary[stationary > setting.abyss].min(initial=bottom)
                dips &= _is_gentle(setting, slopes, setting.top - bottom)
            else:  # A step curves however small its box.
                dips &= ~self._is_hiding(tiles) | (curving.max(axis=0) > SAFETY * tiles.hidden)
            done.append(tiles[~(hides | dips)])
            distances = np.abs(tiles.nearest).max(axis=0)
            chosen = _nearest(hides, distances) | _nearest(dips, distances)
            across = curved & dips
            across[:, hides & chosen] |= self._hiding_axes(tiles[hides & chosen])
            tiles = joined([self._cut(tiles[chosen], across[:, chosen]), tiles[(hides | dips) & ~chosen]])
            cuts += max(chosen.sum(), FOLLOWED)
        return joined([*done, tiles])

    def _sampled(self, lows: np.ndarray, highs: np.ndarray) -> Tiles:
        points = sample_points(lows, highs)
        bounds = self._enclosure(lows, highs)
        values = np.broadcast_to(self.function(list(points)).real, points.shape[1:])
        return Tiles(lows, highs, values, bounds.low, bounds.hidden)

    def _enclosure(self, lows: np.ndarray, highs: np.ndarray) -> Enclosure:
        parts = self._bounds(list(lows), list(highs))
        return Enclosure._make(part + np.zeros(lows.shape[1]) for part in parts)

    def _cut(self, tiles: Tiles, across: np.ndarray) -> Tiles:
        """Cut each box across the widest of some axes: evenly near 0, and in the logarithm far from it."""
        starts = np.arcsinh(tiles.lows / self.length)
        stops = np.arcsinh(tiles.highs / self.length)
        axes = ((stops - starts) * across).argmax(axis=0)
        boxes = np.arange(len(tiles))
        edges = self.length * np.sinh(np.linspace(starts[axes, boxes], stops[axes, boxes], PARTS + 1))
        lows = np.repeat(tiles.lows[:, None], PARTS, 1)
        highs = np.repeat(tiles.highs[:, None], PARTS, 1)
        lows[axes, 1:, boxes] = highs[axes, :-1, boxes] = edges[1:-1].T
        return self._sampled(lows.reshape(len(lows), -1), highs.reshape(len(lows), -1))

    def _hiding_axes(self, tiles: Tiles) -> np.ndarray:
        """The axes along which a box hides less once it is flattened; or all, if no single one does that."""
        found = []
        for side in np.eye(len(tiles.lows))[..., None] * tiles.sides:
            lows = tiles.lows + GOLDEN * side
            left = self._enclosure(lows, np.where(side, lows, tiles.highs)).hidden
            found.append(left < (1 - MINOR) * tiles.hidden)
        return np.array(found) | ~np.any(found, axis=0)

    def _is_hiding(self, tiles: Tiles) -> np.ndarray:
        setting = self.setting
        size = np.maximum(smallest(np.abs(tiles.values - setting.top)), setting.scale)
        return (tiles.hidden > FAINT * size) & (tiles.least < setting.ceiling)

    def _is_shown(self, tiles: Tiles) -> np.ndarray:
        """Whether a box is small, and its samples or those round it show what it may hide, as at a step."""
        around = self._sampled(tiles.lows - tiles.sides / 2, tiles.highs + tiles.sides / 2)
        shown = np.maximum(tiles.curving(), around.curving()).max(axis=0)
        return (tiles.hidden <= CERTAIN**2 * shown) & (tiles.sides.min(axis=0) < self.length)

    def _is_point(self, tiles: Tiles) -> np.ndarray:
        """Whether a box is too thin to matter, or for its samples to be told apart."""
        rounding = np.spacing(np.abs(tiles.lows)) / SLIGHT
        return np.any(tiles.sides <= np.maximum(MINOR * ROUGH * self.length, rounding), axis=0)


def _nearest(chosen: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Keep no more of some boxes than a round can cut: the nearest."""
    kept = np.zeros(len(chosen), bool)
    kept[np.flatnonzero(chosen)[np.argsort(distances[chosen], kind="stable")[:_AT_ONCE]]] = True
    return kept
