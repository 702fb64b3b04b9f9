"""How a potential dies away at an open end, and the solutions there that grow as e^{κr}.

Such a solution feels the tail with the weight e^{2κr}, so it exists only for κ below half the tail's rate of
decay. Beyond that it is continued if the tail is a series in e^{−ar}, and then has poles at κ = na/2.
Distances r run outwards from the centre. A solution is the pair (ψ, w ψ′/2m), with w = r² in a radial job.
"""

from dataclasses import dataclass

import numpy as np

from resonator.messages.errors import InputError
from resonator.potentials.line.component import HIGHEST, SIGNS
from resonator.potentials.line.continuation import ROUNDED
from resonator.potentials.line.ends import FormulaEnd, TableEnd
from resonator.potentials.line.profile import Profile
from resonator.scattering.jost import LADDER
from resonator.tolerances import (
    EPSILON,
    MINOR,
    MOST_GROWTH,
    MOST_ITERATIONS,
    MOST_ROUNDS,
    ROUNDING,
    SAFETY,
    SIGNIFICANT,
    SINGLE_PRECISION,
    UNDERFLOW,
)

_TERMS = 64  # of a series in e^{−ar}, which then serves from an e-fold beyond a singularity of V


class Decay:
    """The departure of V and of the mass from their limits, as far out as it can be told from its noise."""

    def __init__(self, profile: Profile, side: int) -> None:
        (own,) = profile.components
        self.profile = profile
        self.sign = SIGNS[side]
        self.end = end = own.ends[side]
        self.level = end.level - profile.origin
        self.mass = float(profile.curves.masses[-side])
        self.last_break = float((self.sign * (profile.breaks - profile.center)).max(initial=0))
        r = profile.curves.outward(side).x
        r = np.append(r, r[-1] * LADDER[1:])
        x = self.place(r)
        sizes = np.abs(own(x) - self.level)
        # Very far out a formula may overflow, and have no value.
        sizes[np.logical_or.accumulate((sizes >= HIGHEST / 2) & (r > np.ptp(profile.domain.rows)))] = 0
        masses = profile.curves.outward(side).masses
        sizes[: len(masses)] += profile.size * np.abs(masses / self.mass - 1)
        # A tail that is a difference, as 1 − tanh x is, ends in the rounding of its terms.
        last = sizes[(sizes > 0) & (r > self.last_break)][-1:].sum()
        self.noise = end.uncertainty + min(last, SAFETY * EPSILON * (sizes.max() + profile.size))
        self.noise += SAFETY * EPSILON * (abs(end.level) + abs(self.level))
        floor = SIGNIFICANT * (own.doubt(x) + self.noise) + profile.size * np.exp(-UNDERFLOW)
        count = max(np.flatnonzero(sizes > floor).max(initial=0), np.searchsorted(r, self.last_break) - 1) + 1
        self.r = r[:count]
        self.sizes = np.maximum.accumulate(sizes[:count][::-1])[::-1] + np.exp(-2 * UNDERFLOW)
        # It falls as e^{−rate r}, or as r^{−power}, whichever is asked.
        self.rate = self.power = np.inf
        self.is_power = False
        if not (sizes > floor)[r > self.last_break].any():
            self.r = np.append(self.r[:-1], self.last_break or self.r[-1])
            return
        first = np.flatnonzero(self.sizes > np.exp(MOST_GROWTH) * self.sizes[-1]).max(initial=0)
        folds = np.log(self.sizes[first] / self.sizes[-1])
        self.rate = float(folds and folds / (self.r[-1] - r[first]))
        self.power = float(folds and folds / np.log(self.r[-1] / r[first]))
        if end.power and (not isinstance(end, TableEnd) or self.r[-1] >= end.extent):
            self.is_power = True
            self.power = min(self.power, end.power) if isinstance(end, TableEnd) else self.power

    def place(self, r: np.ndarray | float) -> np.ndarray:
        """The coordinate at a distance."""
        return self.profile.center + self.sign * np.asarray(r)

    def cut(self, rate: float, power: float) -> tuple[float, float]:
        """Where it may end for a weight r^power e^{rate r}, and its size there, or 0 if that is no matter."""
        weights = rate * self.r + (power + 1) * np.log(self.r)
        # A hard core does no more than a potential that just turns the wave.
        whole = np.max(np.log(np.minimum(self.sizes, 1 / (2 * self.mass * self.r**2))) + weights)
        felt = np.flatnonzero(np.log(self.sizes) + weights > whole + np.log(MINOR * EPSILON))[-1] + 1
        if felt < len(self.r):
            return float(self.r[felt]), 0.0
        return float(self.r[-1]), float(self.sizes[-1]) * np.isfinite(self.rate)

    def growing(self, x: np.ndarray, kappas: np.ndarray) -> np.ndarray:
        """[2, κ, *point]: the free solution that grows, with a factor that keeps it analytic at κ = 0."""
        r = self.sign * (x - self.profile.center)
        z = np.multiply.outer(kappas, r)
        if not self.profile.domain.radial:
            slopes = np.multiply.outer(kappas, self.sign + 0 * r)
            return np.exp(z) * np.array([1 + 0 * z, slopes / (2 * self.mass)])
        if not (degree := int(self.profile.given.degrees[0])):
            return np.exp(z) * np.array([1 / r + 0 * z, (z - 1) / (2 * self.mass)])
        from scipy.special import gammaln, iv, kv

        order = degree + 0.5
        here, above = (np.pi * iv(order + n, z) + (-1) ** (degree + n) * kv(order + n, z) for n in (0, 1))
        factor = np.exp(degree * np.log(z / r * self.r[len(self.r) // 2]) - gammaln(order)) * np.sqrt(z)
        return factor * np.array([here / r, (degree * here + z * above) / (2 * self.mass)])

    def series(self) -> "Series | None":
        """The tail as a series in e^{−ar}, if it is one. V then has the period 2πi/a."""
        profile = self.profile
        if not isinstance(self.end, FormulaEnd) or profile.given.degrees[0] or not 0 < self.rate < np.inf:
            return None
        least = max(profile.last_change(self.sign > 0), profile.domain.start - profile.center)
        faint = self.r[np.argmax(2 * self.mass * self.sizes < MOST_GROWTH * self.rate**2)]
        starts = max(least, faint) + np.arange(1, 2 * MOST_ROUNDS) / self.rate
        try:
            with np.errstate(all="ignore"):
                tried = (self._series(r, self.rate / n) for n in range(1, MOST_ROUNDS) for r in starts)
                return next(filter(None, tried), None)
        except InputError:  # A function need not take complex points.
            return None

    def _series(self, radius: float, rate: float) -> "Series | None":
        def tail(r: np.ndarray) -> np.ndarray:
            assert isinstance(self.end, FormulaEnd)
            return self.end.function(r) - self.end.level

        step = 1j * SINGLE_PRECISION / rate
        for _ in range(MOST_ROUNDS):  # Newton's method, for the period
            here, beside = tail(radius + 2j * np.pi / rate + np.array([0, step]))
            rate = 2 * np.pi / (2 * np.pi / rate - here.imag / ((beside - here) / step).real)
        if not MINOR * self.rate < rate < SAFETY * self.rate:
            return None
        values = tail(radius - 1j * np.pi / rate * np.arange(2 * _TERMS) / _TERMS)
        weights = np.fft.fft(values) / len(values)
        noise = ROUNDED * np.abs(values).max() + self.noise
        r = self.r[self.r > radius]
        t = np.exp(rate * (radius - r))
        fitted = t * np.polynomial.polynomial.polyval(t, weights[1:_TERMS].real)
        # What the series leaves out must be small against the tail itself, or it could outlast that.
        misfits = np.abs(fitted - tail(r))
        allowed = MOST_ITERATIONS * (ROUNDING * self.sizes[self.r > radius] * (1 + rate * r) + self.noise)
        allowed += noise * t
        left_out = np.append(weights[3 * _TERMS // 4 :], weights[0])
        if not (np.abs(left_out).max() < noise and np.all(misfits < allowed)):
            return None
        return Series(self, radius, rate, 2 * self.mass * weights[:_TERMS].real, 2 * self.mass * noise)


@dataclass(frozen=True, eq=False)
class Series:
    """2m (V − level) = Σ weights[n] tⁿ, with t = exp(−rate (r − radius)). Then ψ = e^{κr} Σ bₙ tⁿ."""

    decay: Decay
    radius: float
    rate: float
    weights: np.ndarray
    noise: float  # of each weight

    @property
    def limit(self) -> float:
        """The greatest κ that its terms serve."""
        return self.rate * _TERMS / 4

    def poles(self, top: float) -> np.ndarray:
        """Those of the solution, up to a little beyond a κ."""
        return self.rate / 2 * np.arange(1, min(2 * top / self.rate + 3, _TERMS))

    def growing(self, r: np.ndarray, kappas: np.ndarray, top: float) -> tuple[np.ndarray, np.ndarray]:
        """[2, κ, point]: the solution times Π (1 − κ/pole), and [κ] the error of its ψ at the radius."""
        rates = self.rate * np.arange(_TERMS)
        divisors = rates * (rates - 2 * kappas[:, None])
        terms = np.zeros(divisors.shape)
        terms[:, 0] = np.prod((2 * self.poles(top) - 2 * kappas[:, None]) / (2 * self.poles(top)), axis=1)
        for n in range(1, _TERMS):
            terms[:, n] = terms[:, :n] @ self.weights[n:0:-1] / divisors[:, n]
        sums = np.cumsum(np.abs(terms), axis=1)
        errors = self.noise * np.sum(sums[:, :-1] / np.abs(divisors[:, 1:]), axis=1)
        errors += ROUNDING * sums[:, -1] + _TERMS * np.abs(terms[:, -MOST_ROUNDS:]).sum(axis=1)
        powers = np.exp(np.outer(rates, self.radius - r))
        growth = np.exp(np.minimum(np.outer(kappas, r), UNDERFLOW))
        u = growth * (terms @ powers)
        slope = growth * ((terms * (kappas[:, None] - rates)) @ powers)
        errors *= np.exp(kappas * self.radius)
        if self.decay.profile.domain.radial:
            return np.array([u / r, (r * slope - u) / (2 * self.decay.mass)]), errors / self.radius
        return np.array([u, self.decay.sign * slope / (2 * self.decay.mass)]), errors
