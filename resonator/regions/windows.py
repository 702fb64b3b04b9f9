"""Parts of the complex plane."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Box:
    low: complex  # lower left corner
    high: complex

    @classmethod
    def around(cls, center: complex, half: float) -> "Box":
        return cls(center - half * (1 + 1j), center + half * (1 + 1j))

    @property
    def center(self) -> complex:
        return (self.low + self.high) / 2

    @property
    def width(self) -> float:
        return self.high.real - self.low.real

    @property
    def height(self) -> float:
        return self.high.imag - self.low.imag

    @property
    def corners(self) -> np.ndarray:
        low, high = self.low, self.high
        return np.array([low, complex(high.real, low.imag), high, complex(low.real, high.imag)])

    def grown(self, margin: float) -> "Box":
        return Box(self.low - margin * (1 + 1j), self.high + margin * (1 + 1j))

    def below(self, top: float) -> "Box":
        return Box(self.low, complex(self.high.real, min(self.high.imag, top)))

    def distance(self, z: np.ndarray | complex) -> np.ndarray:
        """0 inside."""
        nearest = np.clip(np.real(z), self.low.real, self.high.real) + 1j * np.clip(
            np.imag(z), self.low.imag, self.high.imag
        )
        return np.abs(z - nearest)

    def outline(self, points: int) -> np.ndarray:
        """About so many points, evenly spaced round the edge."""
        step = 2 * (self.width + self.height) / points
        sides = zip(self.corners, np.roll(self.corners, -1), strict=True)
        return np.concatenate(
            [np.linspace(a, b, max(int(abs(b - a) / step), 4), endpoint=False) for a, b in sides]
        )


@dataclass(frozen=True)
class Target:
    point: complex
    count: int


Window = Box | Target


def reach_of(target: Target, energies: np.ndarray) -> float:
    """The radius that holds the `count` nearest energies, and cuts no degenerate level."""
    distances = np.sort(np.abs(energies - target.point))
    if len(distances) == 0:
        return 0.0
    radius = float(distances[: target.count][-1])
    return radius + 1e-5 * max(radius, abs(target.point))
