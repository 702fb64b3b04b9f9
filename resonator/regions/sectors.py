"""The contours of a search, in a variable u that puts every threshold infinitely far away.

Above a threshold u = log(E − threshold). The continuum is then a horizontal line, and a contour can come
as near to it, or to the threshold, as it must.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from resonator.tolerances import MINOR

PAD = 0.06  # in u: how far a contour stays outside a window, unless the window is narrow
_LEAST_PAD = 1e-4  # that of a window of no width
_CEILING = 0.25  # in u: how far a contour stays above the real axis
_CHECKS = np.array([0, 0.5, 1.2, 2.2, 3.7, 6, 9, 13, 18])  # G₀ changes fast only near the top of a range
_CORNERS = 60  # of the polygon that stands for a contour's lower edge
_DEEPEST = 2.7  # in Im u between two thresholds, where π is the point at infinity


def _angle_to(height: float, t: np.ndarray) -> np.ndarray:
    """The angle at which a circle of radius e^t reaches a height, or else the right angle."""
    return np.arcsin(np.minimum(height * np.exp(-t), 1))


@dataclass(frozen=True)
class Sector:
    """start ≤ Re u ≤ stop with u = log(E − origin), from a height down to a depth or the ray at −2θ."""

    start: float
    stop: float
    origin: float = 0.0
    depth: float = 0.0  # in Im E
    theta: float = 0.0
    masked: float = np.inf  # (Im k)²/2m of the fastest growth that the data can carry
    least_pad: float = _LEAST_PAD
    height: float = 0.0  # in Im E. Only gain puts a pole above the real axis.

    def energy(self, u: np.ndarray) -> np.ndarray:
        return self.origin + np.exp(u)

    def variable(self, energy: np.ndarray) -> np.ndarray:
        return np.log(energy - self.origin + 1e-300)

    def unit(self, t: float) -> float:
        """|dE/du| at Re u = t."""
        return float(np.exp(t))

    def _reach(self, t: np.ndarray) -> np.ndarray:
        """How far below the real axis the window ends, in Im u."""
        sine = np.minimum(self.depth * np.exp(-t), 1)
        angle = np.where(sine >= np.sin(2 * self.theta), 2 * self.theta, np.arcsin(sine))
        if self.masked == np.inf:
            return np.minimum(angle, np.pi)
        return np.minimum(angle, 2 * np.arcsin(np.sqrt(np.minimum(self.masked * np.exp(-t), 1))))

    def _rise(self, t: np.ndarray) -> np.ndarray:
        """How far above the real axis it ends, in Im u."""
        return _angle_to(self.height, t) if self.height else 0 * t

    @cached_property
    def pad(self) -> float:
        return max(min(MINOR * (self.stop - self.start), PAD), self.least_pad)

    def clear_by(self, distance: float) -> Self:
        """With a contour that keeps a distance in energy from the window, as far as the usual pad allows."""
        pad = min(distance / min(self.unit(self.start), self.unit(self.stop)), PAD)
        return replace(self, least_pad=max(self.least_pad, pad))

    @property
    def ends(self) -> tuple[float, float]:
        return self.start - self.pad, self.stop + self.pad

    @property
    def ceiling(self) -> float:
        return _CEILING * self.pad / PAD

    def floor(self, t: np.ndarray) -> np.ndarray:
        """The lowest Im u of the contour at Re u = t."""
        return -self.pad - self._reach(t)

    def roof(self, t: np.ndarray) -> np.ndarray:
        """And the highest."""
        return self.ceiling + self._rise(t)

    @property
    def _is_flat(self) -> bool:
        """Whether the roof is."""
        return not self.height

    def holds(self, u: np.ndarray, start: float, stop: float, margin: float = 0.0) -> np.ndarray:
        """Whether points lie within the contour between two values of Re u."""
        t = np.minimum(np.maximum(u.real, start), stop)
        across = (self.floor(t) - margin < u.imag) & (u.imag < self.roof(t) + margin)
        return across & (start - margin <= u.real) & (u.real < stop + margin)

    def outline(self, start: float, stop: float, points: int, margin: float = 0.0) -> np.ndarray:
        """So many points of the contour between two values of Re u, or a margin outside it, anticlockwise."""
        t = np.linspace(start, stop, _CORNERS)
        lower = np.linspace(start - margin, stop + margin, _CORNERS) + 1j * (self.floor(t) - margin)
        corners = np.concatenate(
            [lower, (lower.real + 1j * (self.roof(t) + margin * (not self._is_flat)))[::-1]]
        )
        corners = np.append(corners, corners[0])
        along = np.concatenate([[0], np.cumsum(np.abs(np.diff(corners)))])
        return np.interp(np.linspace(0, along[-1], points, endpoint=False), along, corners)

    def samples(self, step: float) -> np.ndarray:
        """Energies on the real axis and on the contour's edges, about `step` apart in u."""
        t = np.linspace(*self.ends, int((self.stop - self.start) / step) + 2)
        edges = [self.floor(t)] if self._is_flat else [self.floor(t), self.roof(t)]
        return self.energy(np.concatenate([t + 0j, *(t + 1j * edge for edge in edges)]))

    @property
    def checkpoints(self) -> np.ndarray:
        """Energies on the contour, close enough together to stand for all of it."""
        t = self._checks
        upper = t[::2] + 1j * (self.roof(t[::2]) - self.ceiling / 2)
        return self.energy(np.concatenate([upper, t + 1j * self.floor(t)]))

    @property
    def _checks(self) -> np.ndarray:
        start, stop = self.ends
        return np.append(stop - _CHECKS[stop - start - _CHECKS[1] / 2 > _CHECKS], start)


class BoundSector(Sector):
    """To the left of the threshold, with u = log(−E). For a real potential, a stretch of the real axis."""

    def energy(self, u: np.ndarray) -> np.ndarray:
        return -np.exp(u)

    def variable(self, energy: np.ndarray) -> np.ndarray:
        return np.log(-energy + 1e-300)

    def floor(self, t: np.ndarray) -> np.ndarray:
        return -self.ceiling - _angle_to(self.height, t)

    def _rise(self, t: np.ndarray) -> np.ndarray:
        return _angle_to(self.depth, t)

    @property
    def _is_flat(self) -> bool:
        return not (self.depth or self.height)

    def samples(self, step: float) -> np.ndarray:
        energies = super().samples(step)
        return energies[: len(energies) // 2] if self._is_flat else energies

    @property
    def checkpoints(self) -> np.ndarray:
        return self.energy(self._checks + 0.5j * self.ceiling) if self._is_flat else super().checkpoints


@dataclass(frozen=True)
class Strip(Sector):
    """Between the thresholds `origin` and `end`, with u = log((E − origin) / (end − E))."""

    end: float = 1.0

    def energy(self, u: np.ndarray) -> np.ndarray:
        return self.origin + (self.end - self.origin) / (1 + np.exp(-u))

    def variable(self, energy: np.ndarray) -> np.ndarray:
        return np.log((energy - self.origin) / (self.end - energy) + 1e-300)

    def unit(self, t: float) -> float:
        return float((self.end - self.origin) / (2 * np.cosh(t / 2)) ** 2)

    def _reach(self, t: np.ndarray) -> np.ndarray:
        return np.interp(t, *self._lower_edge)

    def _rise(self, t: np.ndarray) -> np.ndarray:
        return np.interp(t, *self._upper_edge) if self.height else 0 * t

    @cached_property
    def _lower_edge(self) -> tuple[np.ndarray, np.ndarray]:
        return self._edge(self.depth, 2 * self.theta)

    @cached_property
    def _upper_edge(self) -> tuple[np.ndarray, np.ndarray]:
        return self._edge(self.height, np.pi / 2)

    def _edge(self, depth: float, ray: float) -> tuple[np.ndarray, np.ndarray]:
        """Going down from each Re u, the first Im u that is too deep, behind a ray, or past the end."""
        t = np.linspace(*self.ends, 8 * _CORNERS)
        angles = np.geomspace(_LEAST_PAD, _DEEPEST, 4 * _CORNERS)
        energies = self.energy(t[:, None] - 1j * angles)
        outside = (energies.imag < -depth) | (energies.real > self.end)
        outside |= np.angle(energies - self.origin) < -ray
        outside[:, -1] = True
        return t, angles[outside.argmax(axis=1)]


@dataclass(frozen=True)
class Chimney(Sector):
    """The part of a strip that lies higher than it is `wide`. In a `Strip` it lies too near to infinity."""

    wide: float = 1.0

    def _reach(self, t: np.ndarray) -> np.ndarray:
        return np.minimum(_angle_to(self.wide, t), np.pi / 4) - np.pi / 2

    def samples(self, step: float) -> np.ndarray:
        energies = super().samples(step)
        return energies[energies.imag > 0]


@dataclass(frozen=True)
class Shaft(Sector):
    """The deep part of a strip, with E = `end` − i `length` u. In a `Strip` it lies too near to infinity."""

    end: float = 1.0
    length: float = 1.0

    def energy(self, u: np.ndarray) -> np.ndarray:
        return self.end - 1j * self.length * u

    def variable(self, energy: np.ndarray) -> np.ndarray:
        return 1j * (energy - self.end) / self.length

    def unit(self, t: float) -> float:
        return self.length

    def _reach(self, t: np.ndarray) -> np.ndarray:
        return np.maximum((self.end - self.origin) / self.length - t / np.tan(2 * self.theta), 0)
