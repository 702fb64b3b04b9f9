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
    def width(self) -> float:
        return self.high.real - self.low.real

    @property
    def height(self) -> float:
        return self.high.imag - self.low.imag

    @property
    def corners(self) -> np.ndarray:
        low = self.low
        high = self.high
        return np.array([low, complex(high.real, low.imag), high, complex(low.real, high.imag)])

    def halves(self) -> tuple["Box", "Box"]:
        """Cut across its longer side."""
        middle = (self.low + self.high) / 2
        if self.width > self.height:
            return (
                Box(self.low, complex(middle.real, self.high.imag)),
                Box(complex(middle.real, self.low.imag), self.high),
            )
        return (
            Box(self.low, complex(self.high.real, middle.imag)),
            Box(complex(self.low.real, middle.imag), self.high),
        )

    def below(self, top: float) -> "Box":
        return Box(self.low, complex(self.high.real, min(self.high.imag, top)))

    def distance(self, z: np.ndarray | complex) -> np.ndarray:
        """0 inside."""
        real = np.minimum(np.maximum(np.real(z), self.low.real), self.high.real)
        imag = np.minimum(np.maximum(np.imag(z), self.low.imag), self.high.imag)
        return np.abs(z - (real + 1j * imag))


@dataclass(frozen=True)
class Target:
    point: complex
    count: int


Window = Box | Target
