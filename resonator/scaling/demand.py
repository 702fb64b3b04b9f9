"""What the windows ask of the scaling: which waves must decay, and how far the continuum must turn.

A resonance at E − threshold = k²/2m is uncovered once θ > −arg k, and then decays like
exp(−|k| sin(θ + arg k) r).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


def uncovering_angle(energy: np.ndarray | complex) -> np.ndarray:
    """The θ at which the continuum has swept past a resonance at this energy above the threshold."""
    return np.arctan2(np.maximum(-np.imag(energy), 0), np.real(energy)) / 2


@dataclass(frozen=True)
class Demand:
    """Windows as (lower left, upper right) corners, measured from the threshold."""

    corners: Sequence[tuple[complex, complex]]
    mass: float
    depth: float  # of the potential's lowest point below the threshold
    slowest: float = 0.07  # of the windows' largest momentum: the slowest wave that a margin is built for

    @property
    def energy(self) -> float:
        """The windows' scale of energy. In a deep trap it counts from the bottom."""
        points = np.array(
            [z for low, high in self.corners for z in (low, high, complex(high.real, low.imag))]
        )
        return float(min(np.abs(points).max(), np.abs(points + self.depth).max()))

    @property
    def weakest_binding(self) -> float | None:
        """The least binding energy that a window asks for, if any reaches below the threshold."""
        return min((max(-high.real, 0.0) for low, high in self.corners if low.real < 0), default=None)

    @property
    def fastest_growth(self) -> float:
        """The largest |Im k| of a resonance in the windows."""
        deepest = [
            complex(max(low.real, -low.imag), min(low.imag, 0)) for low, high in self.corners if high.real > 0
        ]
        return float(np.abs(np.sqrt(2 * self.mass * np.array(deepest, complex)).imag).max(initial=0))

    def margin(self, theta: float, decay: float, half: float, charge: float) -> float:
        """How long a path turned by `theta` must be for the windows' waves to lose `decay` e-folds.

        A resonance has first grown over the distance `half`, and a Coulomb tail holds a bound state
        up as far as its turning point.
        """
        lengths = [0.0]
        for low, high in self.corners:
            slowest = self.slowest * np.sqrt(2 * self.mass * (high.real if high.real > 0 else self.energy))
            if low.real < 0:
                k = max(np.sqrt(2 * self.mass * max(-high.real, 0)), slowest * (high.real >= 0))
                lengths.append(decay / (k * np.cos(theta)) + charge * 2 * self.mass / k**2)
            if high.real > 0:
                points = np.linspace(max(low.real, 0), high.real, 30)[:, None] + 1j * np.linspace(
                    min(low.imag, 0), 0, 10
                )
                k = np.sqrt(2 * self.mass * points)
                rates, floor = (k * np.exp(1j * theta)).imag, slowest * np.sin(theta)
                # Next to the continuum no margin would do.
                losses = decay + np.minimum(-k.imag * half, 15) * (rates > 3 * floor)
                lengths.append((losses / np.maximum(rates, floor)).max())
        return float(max(lengths))

    def angle(self) -> float | None:
        """The angle that uncovers the windows, but for a corner at the threshold. None if all lie below."""
        needs = []
        for low, high in self.corners:
            if high.real > 0:
                left = low.real if low.real > 0 else high.real / 4
                near, far = uncovering_angle(np.array([left, high.real]) + 1j * low.imag)
                needs.append(float(max(min(near, 0.5), far)))
        return max(needs, default=None)
