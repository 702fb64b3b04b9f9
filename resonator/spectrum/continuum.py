"""Where the continuum of a finite box lies, and what it looks like.

A wave with E = k²/2m decays like exp(−Im(k X)) on its way to the wall at the complex distance X.
Continuum eigenvalues have k X real, so they lie on the ray arg E = −2 arg X.
"""

from dataclasses import dataclass

import numpy as np

from resonator.regions.windows import Box
from resonator.scaling.scheme import Scaled


@dataclass(frozen=True)
class Continuum:
    mass: float
    thresholds: tuple[float, ...]  # the lowest is 0
    reach: complex  # X, on the shortest axis
    turning: float  # |dX/dθ| / |X|: 1 under uniform scaling
    interior: float  # the length over which waves travel undamped, or the whole length

    @classmethod
    def of(cls, scaled: Scaled, mass: float, thresholds: tuple[float, ...], radial: bool) -> "Continuum":
        path = min(scaled.paths, key=lambda p: abs(p.points[-1] - p.points[0]))
        span = complex(path.points[-1] - path.points[0])
        turning = abs(path.d_points[-1] - path.d_points[0]) / abs(span)
        unturned = float(np.sum(np.abs(path.slope) * (1 - path.turn)) * path.spacing)
        return cls(mass, thresholds, span if radial else span / 2, turning, unturned or abs(span))

    @property
    def angle(self) -> float:
        return float(np.angle(self.reach))

    @property
    def absorbing(self) -> bool:
        """Whether only a margin of the grid is turned."""
        return self.angle > 0 and self.turning < 1 - 1e-9

    def phase(self, energy: np.ndarray | complex) -> np.ndarray:
        """k X, on the branch that decays."""
        return 1j * np.sqrt(-2 * self.mass * np.asarray(energy) * self.reach**2)

    def energy(self, phase: np.ndarray) -> np.ndarray:
        return (phase / self.reach) ** 2 / (2 * self.mass)

    def hides(self, energy: np.ndarray | complex) -> np.ndarray:
        """Whether an energy lies behind the ray, where no resonance can be seen."""
        return (np.imag(energy) < 0) & (np.angle(energy) < -2 * self.angle)

    def distance(self, energy: np.ndarray | complex) -> np.ndarray:
        """To the ray."""
        turned = np.asarray(energy) * np.exp(2j * self.angle)
        return np.where(turned.real > 0, np.abs(turned.imag), np.abs(turned))

    def ratio(self, energy: np.ndarray | complex, cvt: np.ndarray | float) -> np.ndarray:
        """The virial residual over that of the continuum at this energy: about 1 on the ray."""
        above = np.min([np.abs(energy - threshold) for threshold in self.thresholds], axis=0)
        return cvt / np.maximum(above * self.turning, 1e-300)

    def is_bound(self, energy: complex) -> bool:
        """Whether an energy lies by the negative real axis, well away from the ray."""
        return bool(
            energy.real < 0 and abs(energy.imag) < 0.3 * abs(energy) * max(np.sin(2 * self.angle), 0.01)
        )

    def admits(self, energy: complex, cvt: float) -> bool:
        """Whether an eigenvalue differs enough from the continuum to be worth a closer look."""
        return self.is_bound(energy) or bool(self.angle and self.ratio(energy, cvt) < 0.5)

    @property
    def lowest_level(self) -> float:
        """Of a free particle between the walls of one axis."""
        return abs(complex(self.energy(np.array(np.pi / 2))))

    def short_of_ray(self, box: Box) -> Box:
        """At θ = 0 the continuum lies on the real axis; this ends the box before it is reached."""
        return Box(box.low, complex(min(box.high.real, 1.2 * self.lowest_level), box.high.imag))

    def spacing(self, energy: complex) -> float:
        """Between neighbouring standing waves of the interior."""
        return float(np.pi * np.sqrt(2 * abs(energy) / self.mass) / self.interior)

    def count(self, low: float, high: float) -> float:
        """About how many eigenvalues a 1D ray has between two values of |E|."""
        return float(
            2
            * abs(self.reach)
            / np.pi
            * np.sqrt(2 * self.mass)
            * (np.sqrt(max(high, 0)) - np.sqrt(max(low, 0)))
        )
