"""What every kind of axis gives, and the simplest kind: evenly spaced points, with nothing beyond them.

The functions are evenly spaced in t, and the coordinate is z(t). With f = dz/dt, g = log f and ψ = √f w,

    −½ d²ψ/dz² = f^{−3/2} (−½ w″ + q w),    q = g′²/8 − g″/4.

So the kinetic filter serves on any axis. Uniform scaling is g = log h + iθ.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from resonator.bases.wavelets.symbols import Symbol, taps_of
from resonator.matrices.stencils import interpolation_matrix
from resonator.tolerances import EPSILON


@dataclass(frozen=True, eq=False)
class Points:
    """An axis at some values of t."""

    s: np.ndarray  # the distance along the path, which in the even part is the grid's coordinate
    z: np.ndarray
    f: np.ndarray
    q: np.ndarray
    bent: np.ndarray  # the share of the ends' further turn that has been made
    # Derivatives by θ: of z, of log f, and of q.
    motion: np.ndarray
    turn: np.ndarray
    q_turn: np.ndarray

    def __getitem__(self, chosen: slice | np.ndarray) -> "Points":
        return Points(*(values[chosen] for values in vars(self).values()))

    def index(self, s: np.ndarray) -> np.ndarray:
        """Give the fractional number of the point at each distance; well beyond the ends, infinity."""
        below = np.clip(np.searchsorted(self.s, s) - 1, 0, len(self.s) - 2)
        share = (s - self.s[below]) / np.diff(self.s)[below]
        # Between two points the spacing grows as an exponential.
        growth = np.diff(np.log(np.abs(self.f)))[below] + EPSILON**2
        found = below + np.log1p(np.clip(share, 0, 1) * np.expm1(growth)) / growth
        return np.where(np.abs(share - 0.5) < 1, found, np.copysign(np.inf, share))


@dataclass(frozen=True)
class Axis:
    """`count` points from `first` on, turned by `angle` about `center`.

    Another kind overrides its points (`halves`), its operators (`matrix`), or its ends (`margins`, `walls`
    and `turned`). These fields then describe its even part.
    """

    first: float
    step: float
    count: int
    center: float = 0.0
    angle: float = 0.0
    turns: bool = False  # whether that angle rises with θ

    walls = True  # whether cutting a state off at the last points is an error of the basis
    real = True  # whether its operators are, where it does not turn

    def __len__(self) -> int:
        return self.count + sum(self.margins)

    @property
    def margins(self) -> tuple[int, int]:
        """The numbers of points before the even part, and after it."""
        return 0, 0

    @property
    def unit(self) -> complex:
        """The f of the even part."""
        return complex(self.step * np.exp(1j * self.angle))

    @property
    def faces(self) -> np.ndarray:
        """The offsets of the even part's first and last point from the centre."""
        return self.first - self.center + self.step * np.array([0, self.count - 1])

    @property
    def depths(self) -> np.ndarray:
        """For each point, the number of those between it and the nearer end."""
        return np.minimum(np.arange(len(self)), np.arange(len(self))[::-1])

    def turned(self, inner: float, outer: float, uniform: bool) -> Self:
        """Lay the even part at the angle `inner`, and any ends at `outer`. If `uniform`, both follow θ."""
        return replace(self, angle=inner, turns=uniform)

    def halves(self) -> Points:
        """Give each point, and the one half a step after it."""
        s = self.first + self.step * (np.arange(2 * len(self)) / 2 - self.margins[0])
        offset = (s - self.center) * np.exp(1j * self.angle)
        zero = np.zeros(len(s))
        turn = zero + 1j * self.turns
        return Points(s, self.center + offset, zero + self.unit, zero, zero, turn * offset, turn, zero)

    def matrix(self, symbol: Symbol) -> np.ndarray:
        """Give an operator on the samples, such as the kinetic energy. Here they vanish beyond the ends."""
        return taps_of(symbol, len(self))[np.subtract.outer(np.arange(len(self)), np.arange(len(self)))]

    def interpolation(self, halves: Points, s: np.ndarray) -> np.ndarray:
        """Give the matrix that interpolates its samples at some distances, given its `halves`."""
        index = halves.index(s) / 2
        return interpolation_matrix(len(self), index) * np.isfinite(index)[:, None]
