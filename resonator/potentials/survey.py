"""Where a formula's features are: all space is tiled with boxes, each so small that its samples show it.

The first boxes double in size outwards from 0, as far as the horizon, or inwards from two walls. A box is
divided while interval arithmetic says that its samples could miss something, or while they curve so much
that a well could lie between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from resonator.formulas.enclosures import Enclosure
from resonator.potentials.functions import Function
from resonator.tolerances import CERTAIN, MOST_ITERATIONS, ROUNDING, SLIGHT

Bounds = Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], Enclosure]  # between two corners

HORIZON = 2.0**40  # bohr: floats there can still tell one bohr from the next to four digits
FAINT = 1e-6  # of the scale of energy: a feature that is not worth a warning, nor in 2D and 3D a box
FOLLOWED = 64  # boxes that are followed in search of an extreme
_UNREACHED = {1: 1e4, 2: 30.0, 3: 30.0}  # times that scale, above the windows: where no state feels a feature
_FINEST = {1: 1e-9, 2: 1e-5, 3: 1e-5}  # of a wavelength: a box that stands for a point
_MOST_BOXES = 400_000  # in all, which take about a second


@dataclass(frozen=True, eq=False)
class Boxes:
    """Cubes, with samples of a function."""

    corners: np.ndarray  # the lowest: [axis, box]
    sides: np.ndarray
    values: np.ndarray  # [sample, box], and NaN where there is none
    low: np.ndarray  # bounds on the function
    high: np.ndarray
    hidden: np.ndarray  # and on what the samples could miss

    def __getitem__(self, chosen: np.ndarray | slice) -> "Boxes":
        chosen = chosen.nonzero()[0] if isinstance(chosen, np.ndarray) and chosen.dtype == bool else chosen
        return Boxes(*(array[..., chosen] for array in vars(self).values()))

    def __len__(self) -> int:
        return len(self.sides)

    @property
    def middles(self) -> np.ndarray:
        """[axis, box]."""
        return self.corners + self.sides / 2

    @property
    def points(self) -> np.ndarray:
        """Where the samples lie: [axis, sample, box]."""
        return _points(self.corners, self.sides)

    @property
    def least(self) -> np.ndarray:
        """The lowest sample of each box."""
        return np.fmin.reduce(self.values)

    @property
    def curving(self) -> np.ndarray:
        """By how much the samples of each box differ from a linear function."""
        return _curving(self.values, len(self.corners))


def _joined(parts: Sequence[Boxes]) -> Boxes:
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return Boxes(*(np.concatenate(arrays, -1) for arrays in fields))


@cache
def _pattern(dimension: int) -> np.ndarray:
    """[axis, sample] in the unit cube: beside each corner, and two within. None lies on a round number."""
    uneven = np.arange(1, 2 * dimension + 1) * (np.sqrt(5) - 1) / 2 % 1  # multiples of the golden ratio
    corners = product((SLIGHT * uneven[0], 1 - SLIGHT * uneven[1]), repeat=dimension)
    return np.hstack([np.transpose(list(corners)), 0.25 + uneven.reshape(dimension, 2) / 2])


@cache
def _linear_part(dimension: int) -> np.ndarray:
    """The projector from the samples of a box onto linear functions."""
    design = np.insert(_pattern(dimension), 0, 1, axis=0)
    return np.linalg.pinv(design) @ design


@cache
def _lattice(dimension: int, count: int) -> np.ndarray:
    """The whole numbers below a count on each axis: [axis, point]."""
    return np.indices((count,) * dimension).reshape(dimension, -1)


def _points(corners: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return corners[:, None] + _pattern(len(corners))[..., None] * sides


def _curving(values: np.ndarray, dimension: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.fmax(np.abs(values - _linear_part(dimension) @ values).max(axis=0), 0)


def _shells(dimension: int, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners and sides of the cubes of each side, between that distance from 0 and twice it."""
    steps = _lattice(dimension, 4) - 2
    steps = steps[:, np.abs(steps + 0.5).max(axis=0) > 1]
    return (steps[..., None] * sides).reshape(dimension, -1), np.tile(sides, steps.shape[1])


def horizon_points(dimension: int) -> np.ndarray:
    """Points all round the horizon, as columns."""
    return _points(*_shells(dimension, np.array([HORIZON]))).reshape(dimension, -1)


@dataclass(frozen=True, eq=False)
class Surveyor:
    """Divides boxes for a function whose states are sought between two energies. A line has `limits`."""

    function: Function
    bounds: Bounds
    dimension: int
    bottom: float
    top: float
    mass: float
    limits: tuple[float, float] = (-np.inf, np.inf)

    @property
    def start(self) -> float:
        """Where a line begins."""
        return self.limits[0]

    @property
    def scale(self) -> float:
        """The scale of energy."""
        return max(abs(self.bottom), abs(self.top), self.top - self.bottom) or 1.0

    @property
    def span(self) -> float:
        """The range of the energies."""
        return self.top - self.bottom or self.scale

    @property
    def ceiling(self) -> float:
        """The height above which no state feels a feature."""
        return self.top + _UNREACHED[self.dimension] * self.scale

    @property
    def parts(self) -> int:
        """Into how many each side of a box is divided."""
        return 1 << (4 - self.dimension)

    def boxes(self, corners: np.ndarray, sides: np.ndarray) -> Boxes:
        """Sample and bound the function in some cubes."""
        with np.errstate(all="ignore"):
            bounds = self.bounds(list(corners), list(corners + sides))
        low, high, hidden = (
            part if part.shape == sides.shape else np.full(sides.shape, part) for part in bounds[:3]
        )
        return Boxes(corners, sides, self.function(list(_points(corners, sides))).real, low, high, hidden)

    def divided(self, boxes: Boxes) -> Boxes:
        """The parts of some boxes."""
        steps = _lattice(self.dimension, self.parts)[:, None] / self.parts
        corners = boxes.corners[..., None] + steps * boxes.sides[:, None]
        sides = np.repeat(boxes.sides / self.parts, steps.shape[-1])
        return self.boxes(corners.reshape(self.dimension, -1), sides)

    def begun(self) -> tuple["Surveyor", Boxes]:
        """A surveyor whose energies reach no lower than the function does, and the first boxes."""
        first = 2.0 ** np.floor(
            np.log2(max(self._wavelength * np.sqrt(_FINEST[self.dimension]), 1 / HORIZON))
        )
        corners, sides = _shells(self.dimension, first * 2.0 ** np.arange(max(np.log2(HORIZON / first), 1)))
        innermost = first * (_lattice(self.dimension, 2) - 1)
        corners = np.hstack([innermost, corners])
        sides = np.append(np.full(2**self.dimension, first), sides)
        start, stop = self.limits
        if stop < np.inf:  # From each wall to the middle.
            half = (stop - start) / 2
            edges = np.append(0, half * 2.0 ** np.arange(-np.ceil(np.log2(max(half / first, FOLLOWED))), 1))
            edges = np.unique([start + edges, stop - edges])
            corners = edges[None, :-1]
            sides = np.diff(edges)
        elif np.isfinite(start):
            sides = sides[corners[0] >= 0]
            corners = corners[:, corners[0] >= 0] + start
        boxes = self.boxes(corners, sides)
        lowest = float(np.fmin.reduce(boxes.low, initial=self.top))
        return replace(self, bottom=max(lowest, self.bottom)), boxes

    def tiling(self, boxes: Boxes) -> tuple[Boxes, Boxes]:
        """From the first boxes: all within the horizon, and those in which something may still be hidden."""
        done: list[Boxes] = []
        lost = [boxes[:0]]
        lowest = np.inf
        children = self.parts**self.dimension
        while len(boxes):
            lowest = np.fmin.reduce(boxes.least, initial=lowest)
            open_ = self._is_open(boxes, lowest)
            # A feature that takes more than one round's share of the boxes is followed only until it shows.
            if children * np.count_nonzero(open_) > _MOST_BOXES / MOST_ITERATIONS:
                open_[open_] = ~self._is_shown(boxes[open_])
            room = max(_MOST_BOXES - sum(map(len, done)), 0) // (2 * children)
            if np.count_nonzero(open_) > room:
                outwards = np.argsort(np.abs(boxes.middles[:, open_]).max(axis=0))
                beyond = np.flatnonzero(open_)[outwards[room:]]
                open_[beyond] = False
                lost.append(boxes[beyond[boxes.hidden[beyond] > FAINT * self.scale]])
            done.append(boxes[~open_])
            boxes = self.divided(boxes[open_]) if open_.any() else boxes[:0]
        return _joined(done), _joined(lost)

    def horizon(self) -> tuple[Boxes, Boxes]:
        """Boxes round the horizon that close in on what reaches that far; and valleys too narrow for any."""
        found = [self.boxes(*_shells(self.dimension, np.array([HORIZON])))]
        while True:
            boxes = found[-1]
            # A valley is no wall, even if its floor lies above the windows.
            may_dip = (boxes.low < self.ceiling) & (boxes.least > self.ceiling) & ~self._is_point(boxes)
            if not (open_ := self._is_open(boxes, np.inf) | may_dip).any():
                break
            with np.errstate(all="ignore"):
                misses = np.fmin.reduce(np.abs(boxes.values[:, open_] - self.top))
            order = np.lexsort((misses, -np.minimum(boxes.hidden[open_], self.scale)))
            found.append(self.divided(boxes[open_][order[:FOLLOWED]]))
        return _joined(found), boxes[self._is_point(boxes) & (boxes.low < self.top)]

    def is_broken(self, boxes: Boxes) -> bool:
        """Whether the function has a step or a kink along a line or a surface.

        Boxes that hide something multiply there as they are divided, and at a point they do not.
        """
        hiding = np.isfinite(boxes.hidden) & (boxes.hidden > FAINT * self.scale)
        boxes = boxes[hiding & (boxes.low < self.ceiling)]
        seeds = int(np.sqrt(FOLLOWED))
        boxes = boxes[np.argsort(-boxes.hidden)[:seeds]]
        for _ in range(seeds):
            if not len(boxes):
                break
            boxes = self.divided(boxes[: seeds * FOLLOWED])
            boxes = boxes[np.argsort(-boxes.hidden)[: np.count_nonzero(boxes.hidden)]]
        return len(boxes) >= seeds * FOLLOWED

    @property
    def _wavelength(self) -> float:
        return float(2 * np.pi / np.sqrt(2 * self.mass * self.scale))

    def _is_point(self, boxes: Boxes) -> np.ndarray:
        """Which boxes are too small to matter, or for their samples to be told apart."""
        rounding = np.spacing(np.abs(boxes.corners).max(axis=0))
        return np.asarray(
            boxes.sides <= np.maximum(_FINEST[self.dimension] * self._wavelength, rounding / SLIGHT)
        )

    def _is_open(self, boxes: Boxes, lowest: float) -> np.ndarray:
        """Which boxes must be divided, given the lowest sample so far."""
        faint = ROUNDING if self.dimension == 1 else FAINT
        least = boxes.least
        most = np.fmax.reduce(boxes.values)
        curving = boxes.curving
        with np.errstate(all="ignore"):
            hides = boxes.hidden > faint * np.maximum(np.fmin.reduce(np.abs(boxes.values)), self.scale)
            # Between samples that curve, a well may reach into the windows, or a barrier out of the depths.
            spread = most - least + CERTAIN * curving
            dips = np.maximum(least - spread, boxes.low) < self.top + self.span
            dips &= most + spread > self.bottom
        dips &= curving > max(self.span, min(self.top - lowest, self.scale)) / CERTAIN
        felt = (boxes.low < self.ceiling) & ~np.isnan(least)
        return np.asarray((hides | dips) & felt & ~self._is_point(boxes))

    def _is_shown(self, boxes: Boxes) -> np.ndarray:
        """Whether samples round a box show as much as it may hide, as they do at a step."""
        around = self.function(list(_points(boxes.corners - boxes.sides / 2, 2 * boxes.sides))).real
        shown = np.maximum(_curving(around, self.dimension), boxes.curving)
        return np.asarray(boxes.hidden <= CERTAIN**2 * shown)
