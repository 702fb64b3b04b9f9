"""High walls in a table, on a scale on which they can be interpolated."""

from dataclasses import dataclass
from typing import Self

import numpy as np

_WALL = 10.0  # in units of 1/(m h²): above it, a wall is interpolated on a logarithmic scale
_CEILING = 5.0  # times that: no wave gets a step into a tabulated wall this high, so it is cut there


@dataclass(frozen=True)
class Taming:
    """Compresses what lies more than `wall` above a `level`. With no wall, it only takes the level out."""

    level: float
    wall: float

    @classmethod
    def of(cls, highest: float, lowest: float, level: float, hopping: float) -> Self:
        """For samples between two values, on a grid with a `hopping` of 1/(m h²)."""
        height = _WALL * hopping + 3 * max(level - lowest, 0)
        return cls(level, height * (highest - level > height))

    def tamed(self, values: np.ndarray) -> np.ndarray:
        """The samples in the form in which they are interpolated."""
        values = values - self.level if self.level else values
        return self.wall * np.arcsinh(values / self.wall) if self.wall else values

    def untamed(self, values: np.ndarray) -> np.ndarray:
        """V from interpolated values."""
        if self.wall:
            values = self.wall * np.sinh(np.minimum(values / self.wall, np.arcsinh(_CEILING)))
        return values + self.level if self.level else values
