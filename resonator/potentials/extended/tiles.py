"""Boxes with three samples along each side, and what those say of the function within."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

_SHARES = np.array([0.011, 0.5, 0.989])  # of each side of a box, where its samples lie


@dataclass(frozen=True, eq=False)
class Tiles:
    """The last index of each array counts the boxes."""

    lows: np.ndarray  # [axis, box]
    highs: np.ndarray
    values: np.ndarray  # [3, …, 3, box]
    least: np.ndarray  # a lower bound on V
    hidden: np.ndarray  # a bound on what the samples could miss

    def __len__(self) -> int:
        return len(self.least)

    def __getitem__(self, chosen: np.ndarray) -> "Tiles":
        return Tiles(*(array[..., chosen] for array in vars(self).values()))

    @property
    def sides(self) -> np.ndarray:
        return self.highs - self.lows

    @property
    def points(self) -> np.ndarray:
        """The places of the samples: [axis, 3, …, 3, box]."""
        return sample_points(self.lows, self.highs)

    @property
    def nearest(self) -> np.ndarray:
        """The point of each box that is nearest to 0: [axis, box]."""
        return np.clip(0, self.lows, self.highs)

    def curving(self, ceiling: float = np.inf) -> np.ndarray:
        """The largest second difference along each axis, of the values up to a ceiling: [axis, box]."""
        values = np.minimum(self.values, ceiling)
        return np.array([largest(np.abs(np.diff(values, 2, axis))) for axis in range(len(self.lows))])

    def slope_changes(self) -> np.ndarray:
        """The range of the first differences along each axis. Unlike `curving`, it shows x y: [axis, box]."""
        return np.array([largest(rises) - smallest(rises) for rises in self._rises()])

    def least_slopes(self) -> np.ndarray:
        """The least |∇V| that each box may hold, if V is a quadratic in it."""
        rises = np.array([smallest(np.abs(rises)) for rises in self._rises()])
        return np.linalg.norm(np.maximum(rises - self.slope_changes(), 0) / (self.sides / 2), axis=0)

    def _rises(self) -> list[np.ndarray]:
        return [np.diff(self.values, axis=axis) for axis in range(len(self.lows))]


def sample_points(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """Place the samples of the boxes between some corners."""
    rows = zip(lows, highs, np.ix_(*[_SHARES] * len(lows)), strict=True)
    places = [low + (high - low) * shares[..., None] for low, high, shares in rows]
    return np.array(np.broadcast_arrays(*places))


def largest(values: np.ndarray) -> np.ndarray:
    """The maximum over the samples of each box, and 0 if they have no value."""
    found = np.fmax.reduce(values.reshape(prod(values.shape[:-1]), -1))
    return np.where(np.isnan(found), 0, found)


def smallest(values: np.ndarray) -> np.ndarray:
    """The minimum likewise."""
    return -largest(-values)


def joined(parts: Sequence[Tiles]) -> Tiles:
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return Tiles(*(np.concatenate(arrays, -1) for arrays in fields))
