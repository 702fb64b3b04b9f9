"""An axis that waves may leave: it widens and turns beyond its even part, until they have died.

A step in Im g is smooth exterior scaling (Moiseyev, 1998), and a ramp in Re g makes the spacing grow
geometrically. Both set in as error functions, whose spectrum is a Gaussian.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import erfc, erfcinv

from resonator.bases.interface import Problem
from resonator.bases.wavelets.axes.even import Axis, Points
from resonator.matrices.stencils import STENCIL, integral_taps
from resonator.tolerances import ROUGH, ROUNDING, UNDERFLOW

RESOLVED = 1.9  # radians a step: the phase up to which a wave is resolved well enough to die unreflected
SPENT = 0.6  # of its decay, after which an axis may turn without a bound state noticing
_WIDTH = 0.19  # of an error function, in points, for each e-fold by which its reflection is to be small
_GENTLEST = 0.2  # the least sine of the angle at which a wave is taken to decay
_STEEPEST = 0.4  # the most by which the logarithm of the spacing grows in a step


@dataclass(frozen=True)
class AxisEnd:
    """What an axis does beyond its even part. Distances are in points from there."""

    points: int = 0
    width: float = 1.0  # of the error functions
    widening: float = 0.0  # of log |f|, for each point
    widens_at: float = 0.0
    angle: float = 0.0  # by which it turns further than the even part
    turns_at: float = 0.0
    turns: float = 0.0  # the rate at which that angle rises with θ
    quickening: float = 0.0  # what is added to the widening further out
    quickens_at: float = 0.0

    def widened(
        self, sines: np.ndarray | float, folds: np.ndarray | float, least: float = _GENTLEST
    ) -> "AxisEnd":
        """Widen as fast as lets some waves lose their `folds` while they are resolved, and go on far.

        A wave that decays at the angle δ loses κ sin δ in a step, and its κ grows as the steps do.
        """
        widening = float(np.min(bearable_widening(sines, folds, least)))
        return replace(self, points=int(self.widens_at - np.log(ROUNDING) / widening), widening=widening)

    def quickened(self, bearable: np.ndarray, deaths: np.ndarray) -> "AxisEnd":
        """Widen faster beyond the points at which the most delicate waves die, if that saves points."""
        order = np.argsort(deaths, axis=None)
        rates = np.minimum.accumulate(bearable.ravel()[order][::-1])[::-1][1:]
        starts = np.maximum(deaths.ravel()[order][:-1], self.widens_at) + self.width
        lengths = starts + (deaths.max() - starts) * self.widening / rates
        if lengths.min(initial=np.inf) > deaths.max() - self.width:
            return self
        best = lengths.argmin()
        points = int(lengths[best] + self.width - np.log(ROUGH) / rates[best])
        return replace(self, points=points, quickening=rates[best] - self.widening, quickens_at=starts[best])


def bearable_widening(sines: np.ndarray | float, folds: np.ndarray | float, least: float) -> np.ndarray:
    """Give the fastest for each of the waves of `AxisEnd.widened`."""
    return np.minimum(RESOLVED * np.maximum(sines, least) / folds, _STEEPEST)


def quiet_width(accuracy: float) -> float:
    """Give the width of an error function that reflects too little to matter at an accuracy."""
    return -_WIDTH * float(np.log(accuracy))


def lead(share: float) -> float:
    """Give the widths before its middle at which an error function has made only a share of its step."""
    return float(erfcinv(2 * share))


def wkb_losses(rates: np.ndarray) -> np.ndarray:
    """Sum the e-folds that waves lose [point, wave]. No axis damps by more in a step than it resolves."""
    return np.cumsum(np.minimum(rates, RESOLVED), axis=0)


def eased(distance: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give an error function from 0 to 1, and its first two derivatives."""
    x = distance / width
    slope = np.exp(-np.minimum(x * x, UNDERFLOW)) / (width * np.sqrt(np.pi))
    return erfc(-x) / 2, slope, -2 * x / width * slope


@dataclass(frozen=True)
class OpenAxis(Axis):
    """An even part between two ends."""

    ends: tuple[AxisEnd, ...] = (AxisEnd(), AxisEnd())

    @classmethod
    def around(cls, problem: Problem, number: int, even: Axis, end: AxisEnd) -> Self:
        """Serve any direction. With both ends alike, every factor of the axis costs half."""
        return cls(**vars(even), ends=(end, end))

    @property
    def margins(self) -> tuple[int, int]:
        return self.ends[0].points, self.ends[1].points

    def turned(self, inner: float, outer: float, uniform: bool) -> Self:
        ends = tuple(replace(end, angle=outer - inner, turns=float(not uniform)) for end in self.ends)
        return replace(super().turned(inner, outer, uniform), ends=ends)

    def trimmed(self, before: int, after: int) -> Self:
        """Drop so many points at each end of the same path. An end may then have fewer than none."""
        pairs = zip(self.ends, (before, after), strict=True)
        return replace(self, ends=tuple(replace(end, points=end.points - cut) for end, cut in pairs))

    def halves(self) -> Points:
        straight = super().halves()
        spare = STENCIL // 2 - 1  # half steps beyond each end, for the stencil of the integrals
        t = np.arange(-spare, 2 * len(self) + spare) / 2 - self.margins[0]
        own = slice(spare, -spare)
        g, slope, curvature, bent = self._logarithm(t, by_theta=False)
        turn, turn_slope, turn_curvature, _ = self._logarithm(t, by_theta=True)
        middle = np.argmin(np.abs(t[own] - (self.count - 1) / 2))

        def integral(values: np.ndarray) -> np.ndarray:
            """From the middle outwards, since the ends may be longer by many orders of magnitude."""
            parts = np.convolve(values, integral_taps(), "valid") / 2
            return np.concatenate([-np.cumsum(parts[:middle][::-1])[::-1], [0], np.cumsum(parts[middle:])])

        z = straight.z + self.unit * integral(np.expm1(g))
        return Points(
            s=straight.s + self.step * integral(np.expm1(g.real)),
            z=z,
            f=self.unit * np.exp(g[own]),
            q=(slope**2 / 8 - curvature / 4)[own],
            bent=bent[own].real,
            motion=self.unit * integral(np.exp(g) * turn) + straight.turn * (z - self.center),
            turn=straight.turn + turn[own],
            q_turn=(slope * turn_slope - turn_curvature)[own] / 4,
        )

    def _logarithm(self, t: np.ndarray, by_theta: bool) -> np.ndarray:
        """What the ends add to g, g′ and g″, or to their derivatives by θ; and the share of the turn."""
        total = np.zeros((4, len(t)), complex)
        for sign, end, beyond in zip((-1, 1), self.ends, (-t, t - (self.count - 1)), strict=True):
            if angle := end.turns if by_theta else end.angle:
                ease, slope, curvature = eased(beyond - end.turns_at, end.width)
                total += [1j * angle * ease, 1j * angle * sign * slope, 1j * angle * curvature, ease]
            for rate, start in (end.widening, end.widens_at), (end.quickening, end.quickens_at):
                if rate and not by_theta:
                    ease, slope, _ = eased(beyond - start, end.width)
                    ramp = (beyond - start) * ease + end.width**2 / 2 * slope
                    total[:3] += [rate * ramp, rate * sign * ease, rate * slope]
        return total
