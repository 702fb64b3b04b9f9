"""The path in the complex plane that a coordinate follows."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Path:
    """z(s): three straight pieces, which meet at the two `bends`.

    The middle piece passes through the real point `center`. Its angle is θ under uniform scaling, and 0
    under exterior scaling (Simon, 1979). A radius starts at its left bend, and has no left piece.
    """

    bends: tuple[float, float]  # values of s
    angles: tuple[float, float, float] = (0.0, 0.0, 0.0)  # of the pieces, from left to right
    turns: tuple[bool, bool, bool] = (False, False, False)  # whether each angle rises with θ
    center: float = 0.0

    def __call__(self, s: np.ndarray) -> np.ndarray:
        return self.center + self._along(s, np.exp(1j * np.array(self.angles)))

    def motion(self, s: np.ndarray) -> np.ndarray:
        """dz/dθ."""
        return self._along(s, 1j * np.exp(1j * np.array(self.angles)) * self.turns)

    def slope(self, s: np.ndarray) -> np.ndarray:
        """dz/ds."""
        return np.exp(1j * np.array(self.angles))[self.piece(s)]

    def piece(self, s: np.ndarray) -> np.ndarray:
        """0, 1 or 2. A bend belongs to the middle piece."""
        return 1 + (s > self.bends[1]).astype(int) - (s < self.bends[0])

    def _along(self, s: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        near = np.minimum(np.maximum(s, self.bends[0]), self.bends[1])
        return (near - self.center) * slopes[1] + (s - near) * np.where(s < near, slopes[0], slopes[2])
