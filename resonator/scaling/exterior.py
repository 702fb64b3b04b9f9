"""Smooth exterior scaling: the coordinates turn complex only where the data have ended.

The samples are used as they are, so they may have steps, cusps and noise. Outside them the fitted
tail, which is analytic, goes on.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from resonator.parallel.memory import require_room
from resonator.parallel.slabs import Slabs
from resonator.potentials.samples import Samples
from resonator.scaling.absorber import Absorber
from resonator.scaling.demand import Demand
from resonator.scaling.paths import Axis, Profile
from resonator.scaling.scheme import Scaled, sample_doubts, theta_derivative

_NEGLIGIBLE = {1: 1e-13, 2: 1e-6, 3: 1e-6}  # of the windows' energy, by dimension
_SPARE = {1: 16, 2: 8, 3: 4}  # points kept beyond the last that matters, since the turn sets in gradually
_MIRROR = np.array([1, -1, 1])
# Tails are fitted beyond 0.6 of the data's reach. In units of that reach, a fade has this width, and
# one of these middles: the second gives the error of the first.
_BLEND_WIDTH, _BLEND_MIDDLES = 0.06, (0.78, 0.74)


def _data_share(offsets: np.ndarray, middle: float) -> np.ndarray:
    """An error-function step from 1 to 0, on either side of the origin."""
    reach = np.where(offsets < 0, offsets[0], offsets[-1])
    return np.array([math.erfc(t) / 2 for t in (offsets / reach - middle) / _BLEND_WIDTH])


class Exterior:
    method = "exterior"

    def __init__(self, samples: Samples, demand: Demand, theta: float, blended: bool = False) -> None:
        """The margin is made long enough for the windows at the angle `theta`.

        Where data end on a tail that fits them less than perfectly, the joint reflects. If `blended`, 1D
        data fade into the tail over the stretch that it was fitted to.
        """
        self._samples = samples
        dimensions = len(samples.axes)
        kept = self._needed(demand)
        halves = [
            len(k) * h / (1 if samples.radial else 2) for k, h in zip(kept, samples.spacings, strict=True)
        ]
        margins = [
            Absorber.design(
                dimensions, h, half, partial(demand.margin, theta, half=half, charge=samples.charge)
            )
            for h, half in zip(samples.spacings, halves, strict=True)
        ]
        before = [0 if samples.radial else margin.points for margin in margins]
        indices = [
            np.arange(k.start - b, k.stop + m.points) for k, b, m in zip(kept, before, margins, strict=True)
        ]
        self.shown = tuple(slice(b, b + len(k)) for k, b in zip(kept, before, strict=True))
        self.axes = tuple(self._axis(a, kept[a], margins[a]) for a in range(dimensions))
        self.slabs = slabs = Slabs(samples.slabs.team, tuple(map(len, indices)))
        require_room(slabs.shape, slabs.team)

        # Each point outside takes what the tail leaves unexplained at the nearest point of the data.
        nearest = [np.clip(i, k[0], k[-1]) for i, k in zip(indices, kept, strict=True)]
        past = [np.abs(i - n) for i, n in zip(indices, nearest, strict=True)]
        self._outside = reduce(np.logical_or, slabs.spread([p > 0 for p in past]))
        values = samples.slabs.take(samples.values, nearest)
        misfit = values - self._tail(slabs.spread([x[n] for x, n in zip(samples.axes, nearest, strict=True)]))
        self._left_over, weight = self._outside * misfit, ~self._outside
        if blended:
            offsets = samples.axes[0][nearest[0]] - samples.tails[0].origin[0]
            share, other = (_data_share(offsets, middle) * weight for middle in _BLEND_MIDDLES)
            values = values - np.where(share < 1, misfit, 0) * (1 - share)
            self._left_over, weight = np.where(share != other, misfit, 0) * (share - other), share
        fade = reduce(np.multiply, slabs.spread([m.fade(p) for m, p in zip(margins, past, strict=True)]))
        self._fixed = np.where(self._outside, self._left_over * fade, values) - samples.threshold
        self._noise, self._bias = (
            None if field is None else samples.slabs.take(field, nearest) * weight
            for field in (samples.noise, samples.bias)
        )
        self.unscaled = self._fixed + self._tail(
            slabs.spread([a.path(0).points.real for a in self.axes]), self._outside
        )

    def _needed(self, demand: Demand) -> list[range]:
        """The data worth keeping on each axis.

        A resonance grows along the real axis, and the data's errors are weighted by that growth. So
        ends that the tail explains are dropped, but for as much as costs a factor of 10.
        """
        samples = self._samples
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(
                np.abs(samples.values - self._tail(samples.slabs.spread(samples.axes))), nan=np.inf
            )
        least = max(_NEGLIGIBLE[len(samples.axes)] * demand.energy, 4e-16 * abs(samples.threshold))
        kept = []
        for a, (n, h) in enumerate(zip(samples.slabs.shape, samples.spacings, strict=True)):
            profile, x = samples.slabs.profile(excess, a, np.maximum), samples.axes[a]
            # Where a resonance would have grown by e^10, rounding outweighs a very faint potential.
            offset = x - samples.tails[0].origin[a]
            floor = np.where(
                np.abs(offset) * demand.fastest_growth > 10, max(least, 1e-8 * demand.energy), least
            )
            noise = np.where(offset < 0, samples.tails[0].noise, samples.tails[-1].noise)
            matter = np.flatnonzero(profile > np.maximum(floor, 6 * noise))
            first, last = (matter[0], matter[-1]) if len(matter) else (n // 2, n // 2)
            spare = int(min(max(_SPARE[len(samples.axes)], 1.15 / (h * demand.fastest_growth + 1e-300)), n))
            if samples.radial:
                first, last = 0, max(last, samples.radial.lead + 32)
            elif any(tail.terms for tail in samples.tails):
                first, last = min(first, n // 4), max(last, n - n // 4)
            kept.append(range(max(first - spare, 0), min(last + spare + 1, n)))
        return kept

    def _axis(self, a: int, kept: range, margin: Absorber) -> Axis:
        samples, shown = self._samples, self.shown[a]
        count, h, last = shown.stop + margin.points, samples.spacings[a], shown.stop - 1
        if (radial := samples.radial) is not None:
            return Axis(
                count,
                h,
                0.0,
                -np.inf,
                lambda i: radial.stretch(i) + margin.stretch(i - last),
                lambda i: margin.turn(i - last),
            )

        def both_ends(profile: Profile) -> Profile:
            return lambda i: profile(i - last) + (profile(shown.start - i).T * _MIRROR).T

        middle = len(kept) // 2
        anchor = float(samples.axes[a][kept[middle]])
        return Axis(count, h, anchor, shown.start + middle, both_ends(margin.stretch), both_ends(margin.turn))

    def _tail(
        self, points: Sequence[np.ndarray], where: np.ndarray | None = None, rival: bool = False
    ) -> np.ndarray:
        """The fitted tail, or its rival, at real or complex points; 0 except `where`."""
        tails = [(tail.rival or tail) if rival else tail for tail in self._samples.tails]
        offsets = [x - origin for x, origin in zip(points, tails[0].origin, strict=True)]
        with np.errstate(all="ignore"):
            if len(tails) == 2:
                values = np.where(offsets[0].real < 0, tails[0](-offsets[0]), tails[1](offsets[0]))
            elif tails[0].terms:
                values = tails[0](np.sqrt(reduce(np.add, [x * x for x in offsets])))
            else:
                values = np.array(tails[0].level)
        return (
            np.nan_to_num(values, posinf=1e300, neginf=-1e300)
            if where is None
            else np.where(where, values, 0)
        )

    def at(self, theta: float) -> Scaled:
        slabs = self.slabs
        paths = tuple(axis.path(theta) for axis in self.axes)
        points = slabs.spread([path.points for path in paths])
        tail = self._tail(points, self._outside)
        derivative = np.zeros((), complex)
        if any(t.terms for t in self._samples.tails):
            derivative = theta_derivative(lambda moved: self._tail(moved, self._outside), paths, slabs)

        def doubts(density: np.ndarray) -> dict[str, float]:
            unknown = (self._left_over, tail - self._tail(points, self._outside, rival=True))
            found = {"tail": sum(self._by_side(density * field) for field in unknown)}
            return found | sample_doubts(slabs, self._noise, self._bias, density)

        return Scaled(theta, paths, slabs, self._fixed + tail + 0j, derivative, doubts)

    def _by_side(self, shifts: np.ndarray) -> float:
        """|Σ shifts| over each half of the first axis, so that opposite ends cannot cancel."""
        half = len(shifts) // 2
        return float(np.abs(self.slabs.team.sum([shifts[:half].sum(), shifts[half:].sum()])).sum())
