"""The parts of the complex plane that a search covers, in the variable u = log |E| + i arg E.

In u the threshold is infinitely far away and the continuum is a horizontal line, so a contour can
come as near to either as it must. Bound states have the variable u = log(−E).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from resonator.regions.windows import Box

_PAD = 0.06  # in u: how far a contour stays outside a window, unless the window is narrow
_ABOVE = 0.25  # and above the real axis
_CHECKS = np.array([0, 0.5, 1.2, 2.2, 3.7, 6, 9, 13, 18])  # G₀ changes fast only near the top of a range


@dataclass(frozen=True)
class Sector:
    """start ≤ Re u ≤ stop, from the real axis down to a depth in Im E or to the ray at −2 `theta`."""

    start: float
    stop: float
    sign: int  # of the energies on the real axis
    depth: float = 0.0
    theta: float = 0.0
    masked: float = np.inf  # (Im k)²/2m of the fastest growth that the data can carry

    @property
    def pad(self) -> float:
        return float(np.clip(0.1 * (self.stop - self.start), 1e-4, _PAD))

    @property
    def ends(self) -> tuple[float, float]:
        return self.start - self.pad, self.stop + self.pad

    def energy(self, u: np.ndarray) -> np.ndarray:
        return self.sign * np.exp(u)

    def variable(self, energy: np.ndarray) -> np.ndarray:
        return np.log(self.sign * energy + 1e-300)

    @property
    def ceiling(self) -> float:
        return _ABOVE * self.pad / _PAD

    def floor(self, t: np.ndarray) -> np.ndarray:
        """The lowest Im u of the contour at Re u = t."""
        if self.sign < 0:
            return np.full(np.shape(t), -self.ceiling)
        sine = np.minimum(self.depth * np.exp(-t), 1)
        angle = np.where(sine >= np.sin(2 * self.theta), 2 * self.theta, np.arcsin(sine))
        return -self.pad - np.minimum(angle, 2 * np.arcsin(np.sqrt(np.minimum(self.masked * np.exp(-t), 1))))

    def holds(self, u: np.ndarray, start: float, stop: float, margin: float = 0.0) -> np.ndarray:
        """Whether points lie within the contour between two values of Re u."""
        across = (self.floor(np.clip(u.real, start, stop)) - margin < u.imag) & (
            u.imag < self.ceiling + margin
        )
        return across & (start - margin <= u.real) & (u.real < stop + margin)

    def outline(self, start: float, stop: float, points: int) -> np.ndarray:
        """About so many points of the contour between two values of Re u, anticlockwise."""
        t = np.linspace(start, stop, 60)
        corners = np.concatenate([t + 1j * self.floor(t), np.array([stop, start]) + 1j * self.ceiling])
        corners = np.append(corners, corners[0])
        along = np.concatenate([[0], np.cumsum(np.abs(np.diff(corners)))])
        return np.interp(np.linspace(0, along[-1], points, endpoint=False), along, corners)

    @property
    def checkpoints(self) -> np.ndarray:
        """Energies on the contour, close enough together to stand for all of it."""
        start, stop = self.ends
        t = np.append(stop - _CHECKS[stop - start - 0.2 > _CHECKS], start)
        upper = t + 1j * self.ceiling / 2
        return self.energy(upper if self.sign < 0 else np.concatenate([upper[::2], t + 1j * self.floor(t)]))


def bound_sectors(boxes: Sequence[Box], depth: float, radius: float) -> list[Sector]:
    """For the stretches of the real axis in the boxes, between −`depth` and −`radius`."""
    asked = [box for box in boxes if box.low.imag <= 0 <= box.high.imag]
    spans = [(max(-box.high.real, radius), min(-box.low.real, depth), 0.0) for box in asked]
    return [Sector(start, stop, -1) for start, stop, _ in _merged(spans)]


def resonance_sectors(boxes: Sequence[Box], theta: float, radius: float) -> list[Sector]:
    """For what the angle uncovers of the boxes, outside a disc round the threshold."""
    spans = []
    for box in boxes:
        depth = -box.low.imag
        # Past π/4 the continuum swings into Re E < 0, and uncovers a wedge there.
        left = max(box.low.real, min(depth / np.tan(2 * theta), 0.0))
        if depth >= 0 and box.high.real > left:
            part = Box(complex(left, -depth), box.high).below(0)
            farthest = np.abs(part.corners).max()
            if 2 * theta < np.pi / 2:
                farthest = min(farthest, box.high.real / np.cos(2 * theta))
            spans.append((max(float(part.distance(0j)), radius), float(farthest), depth))
    return [Sector(start, stop, 1, depth, theta) for start, stop, depth in _merged(spans)]


def _merged(spans: Sequence[tuple[float, float, float]]) -> list[tuple[float, float, float]]:
    """Ranges of |E| with a depth each, as ranges of log |E| whose contours do not meet."""
    result: list[tuple[float, float, float]] = []
    for low, high, depth in sorted(span for span in spans if 0 < span[0] <= span[1]):
        start, stop = float(np.log(low)), float(np.log(high))
        if result and start < result[-1][1] + 4 * _PAD:
            before = result.pop()
            start, stop, depth = before[0], max(stop, before[1]), max(depth, before[2])
        result.append((start, stop, depth))
    return result
