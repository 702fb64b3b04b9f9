"""Where a formula's features are: all space is tiled with boxes, each so small that its samples show it.

The first boxes double in size outwards from 0, as far as the horizon, where floats can no longer tell one
bohr from the next to four digits. A box is divided while interval arithmetic says that its samples could miss
something, or while they curve so much that a well could lie between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from resonator.formulas.enclosures import Enclosure
from resonator.potentials.functions import Function

Bounds = Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], Enclosure]  # between two corners

HORIZON = 2.0**40  # bohr
FAINT = 1e-6  # of the scale of energy: a feature that is not worth a word, nor in 2D and 3D a box
_FAINT_ON_LINE = 1e-13
_HIGH = {1: 1e4, 2: 30.0, 3: 30.0}  # times that scale, above the windows: where no state feels a feature
_FINEST = {1: 1e-9, 2: 1e-5, 3: 1e-5}  # of a wavelength: a box that stands for a point
_PARTS = {1: 8, 2: 4, 3: 2}  # into which each side of a box is divided
_MANY = 8000  # new boxes, beyond which a feature is followed only until samples show it
_MOST = 400_000  # boxes in all
_BEAM = 64  # boxes that are followed at the horizon
_SEEDS, _FOLLOWED = 8, 8  # boxes that are followed to tell a step or a kink, and for how many divisions
_SHOWN = 4.0  # times the curving of some samples: as much as they are taken to show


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
        return Boxes(*(array[..., chosen] for array in vars(self).values()))

    def __len__(self) -> int:
        return len(self.sides)

    @classmethod
    def joined(cls, parts: Sequence["Boxes"]) -> "Boxes":
        return cls(
            *(np.concatenate(arrays, -1) for arrays in zip(*(vars(p).values() for p in parts), strict=True))
        )

    @property
    def middles(self) -> np.ndarray:
        return self.corners + self.sides / 2

    @property
    def points(self) -> np.ndarray:
        """Of the samples: [axis, sample, box]."""
        return _points(self.corners, self.sides)

    @property
    def curving(self) -> np.ndarray:
        """By how much the samples differ from a linear function."""
        return _curving(self.values, len(self.corners))


@cache
def _pattern(dimension: int) -> np.ndarray:
    """[axis, sample] in the unit cube: beside the corners, and within. None lies on a round number."""
    corners = np.array(list(product((0.0113, 0.9907), repeat=dimension))).T
    return np.hstack([corners, np.array([[0.3819, 0.6931], [0.5772, 0.3183], [0.4342, 0.6180]])[:dimension]])


def _points(corners: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return corners[:, None] + _pattern(len(corners))[..., None] * sides


def _curving(values: np.ndarray, dimension: int) -> np.ndarray:
    design = np.vstack([_pattern(dimension), np.ones(len(values))]).T
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            np.abs(values - design @ _inverse(dimension) @ values).max(axis=0), posinf=np.inf
        )


@cache
def _inverse(dimension: int) -> np.ndarray:
    pattern = _pattern(dimension)
    return np.linalg.pinv(np.vstack([pattern, np.ones(pattern.shape[1])]).T)


def _parts(corners: np.ndarray, sides: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    dimension = len(corners)
    steps = np.indices((parts,) * dimension).reshape(dimension, 1, -1) / parts
    corners = corners[..., None] + steps * sides[:, None]
    return corners.reshape(dimension, -1), np.repeat(sides / parts, parts**dimension)


def _shells(dimension: int, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cubes of each side between that distance from 0 and twice it."""
    steps = np.indices((4,) * dimension).reshape(dimension, -1) - 2
    steps = steps[:, np.abs(steps + 0.5).max(axis=0) > 1]
    return (steps[..., None] * sides).reshape(dimension, -1), np.tile(sides, steps.shape[1])


@dataclass(frozen=True, eq=False)
class Surveyor:
    """Of a function whose states are sought between two `energies`. A line begins at `start`."""

    function: Function
    bounds: Bounds
    dimension: int
    energies: tuple[float, float]
    mass: float
    start: float = -np.inf

    @property
    def scale(self) -> float:
        return max(*np.abs(self.energies), self.energies[1] - self.energies[0]) or 1.0

    @property
    def span(self) -> float:
        return self.energies[1] - self.energies[0] or self.scale

    @property
    def wavelength(self) -> float:
        return float(2 * np.pi / np.sqrt(2 * self.mass * self.scale))

    @property
    def ceiling(self) -> float:
        return self.energies[1] + _HIGH[self.dimension] * self.scale

    def boxes(self, corners: np.ndarray, sides: np.ndarray) -> Boxes:
        with np.errstate(all="ignore"):
            bounds = self.bounds(list(corners), list(corners + sides))
        low, high, hidden = (np.broadcast_to(part, sides.shape) for part in bounds[:3])
        return Boxes(corners, sides, self.function(list(_points(corners, sides))).real, low, high, hidden)

    def divided(self, boxes: Boxes) -> Boxes:
        return self.boxes(*_parts(boxes.corners, boxes.sides, _PARTS[self.dimension]))

    def begun(self) -> tuple["Surveyor", Boxes]:
        """With energies that reach no lower than the function does, and the first boxes."""
        first = 2.0 ** np.floor(np.log2(max(self.wavelength * _FINEST[self.dimension] ** 0.5, 1 / HORIZON)))
        sides = first * 2.0 ** np.arange(max(np.log2(HORIZON / first), 1))
        inner = _parts(np.full((self.dimension, 1), -first), np.array([2 * first]), 2)
        corners, sides = (
            np.concatenate(pair, -1) for pair in zip(inner, _shells(self.dimension, sides), strict=True)
        )
        if np.isfinite(self.start):
            corners, sides = corners[:, corners[0] >= 0] + self.start, sides[corners[0] >= 0]
        boxes = self.boxes(corners, sides)
        low, top = self.energies
        return replace(
            self, energies=(float(np.clip(np.fmin.reduce(boxes.low, initial=top), low, top)), top)
        ), boxes

    def tiling(self, boxes: Boxes) -> tuple[Boxes, Boxes]:
        """From the first boxes: all within the horizon, and those in which something may still be hidden."""
        done: list[Boxes] = []
        lost = [boxes[:0]]
        lowest = np.inf
        children = _PARTS[self.dimension] ** self.dimension
        while len(boxes):
            lowest = np.fmin.reduce(boxes.values, None, initial=lowest)
            open_ = self._is_open(boxes, lowest)
            if children * np.count_nonzero(open_) > _MANY:
                open_[open_] = ~self._is_shown(boxes[open_])
            room = (_MOST - sum(map(len, done))) // (2 * children)
            # Those nearest to 0 go on.
            beyond = np.flatnonzero(open_)[
                np.argsort(np.abs(boxes.middles[:, open_]).max(axis=0))[max(room, 0) :]
            ]
            open_[beyond] = False
            lost.append(boxes[beyond[boxes.hidden[beyond] > FAINT * self.scale]])
            done.append(boxes[~open_])
            boxes = self.divided(boxes[open_]) if open_.any() else boxes[:0]
        return Boxes.joined(done), Boxes.joined(lost)

    def outermost(self) -> Boxes:
        """The boxes all round the horizon."""
        corners, sides = _shells(self.dimension, np.array([HORIZON]))
        kept = corners[0] >= self.start
        return self.boxes(corners[:, kept], sides[kept])

    def horizon(self) -> tuple[Boxes, Boxes]:
        """Those, and smaller ones that close in on what reaches that far; and valleys too narrow for any."""
        found = [self.outermost()]
        while (open_ := self._is_open(boxes := found[-1], np.inf)).any():
            with np.errstate(all="ignore"):
                misses = np.fmin.reduce(np.abs(boxes.values[:, open_] - self.energies[1]))
            order = np.lexsort((misses, -np.minimum(boxes.hidden[open_], self.scale)))
            found.append(self.divided(boxes[open_][order[:_BEAM]]))
        finest = boxes.sides <= self._finest(boxes)
        return Boxes.joined(found), boxes[finest & (boxes.low < self.energies[1])]

    def is_broken(self, boxes: Boxes) -> bool:
        """Whether boxes go on hiding something along a whole line or surface, as at a step or a kink."""
        boxes = boxes[
            np.isfinite(boxes.hidden) & (boxes.hidden > FAINT * self.scale) & (boxes.low < self.ceiling)
        ]
        boxes = boxes[np.argsort(-boxes.hidden)[:_SEEDS]]
        for _ in range(_FOLLOWED):
            if len(boxes):
                boxes = self.divided(boxes)
                boxes = boxes[
                    np.argsort(-boxes.hidden)[: min(np.count_nonzero(boxes.hidden), _BEAM * _SEEDS)]
                ]
        return len(boxes) == _BEAM * _SEEDS

    def _finest(self, boxes: Boxes) -> np.ndarray:
        rounding = np.spacing(np.abs(boxes.corners).max(axis=0))
        return np.maximum(_FINEST[self.dimension] * self.wavelength, _PARTS[1] ** 2 * rounding)

    def _is_open(self, boxes: Boxes, lowest: float) -> np.ndarray:
        """Which boxes must be divided, given the lowest sample so far."""
        top = self.energies[1]
        faint = (_FAINT_ON_LINE if self.dimension == 1 else FAINT) * self.scale
        least, most = np.fmin.reduce(boxes.values), np.fmax.reduce(boxes.values)
        curving = boxes.curving
        with np.errstate(all="ignore"):
            hides = boxes.hidden > faint * np.maximum(np.fmin.reduce(np.abs(boxes.values)) / self.scale, 1)
            # Between samples that curve, a well may reach into the windows, or a barrier out of the depths.
            spread = most - least + _SHOWN * curving
            dips = (np.maximum(least - spread, boxes.low) < top + self.span) & (
                most + spread > self.energies[0]
            )
        dips &= curving > max(self.span, min(top - lowest, self.scale)) / _SHOWN
        felt = boxes.low < self.ceiling
        return np.asarray((hides | dips) & felt & (boxes.sides > self._finest(boxes)) & ~np.isnan(least))

    def _is_shown(self, boxes: Boxes) -> np.ndarray:
        """Whether samples round a box show as much as it may hide, as they do at a step."""
        around = self.function(list(_points(boxes.corners - boxes.sides / 2, 2 * boxes.sides))).real
        shown = np.maximum(_curving(around, self.dimension), boxes.curving)
        return np.asarray(boxes.hidden <= _SHOWN**2 * shown)
