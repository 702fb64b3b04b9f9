"""What a 1D or radial table does beyond its end, fitted to its outer part: V → level + Σ c_n tⁿ.

With t = r₀/r that is a Coulomb, multipole or dispersion tail. With t = r^b exp(−a r − g r²) it is the
decay of a Morse, Woods-Saxon, Yukawa or Gaussian potential. Both can be continued to complex r. Of all
such series the one is taken that fits best for its number of terms.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

_STARTS = (0.6, 0.75, 0.87)  # of the last r: where the fit may begin
_FEWEST_ROWS, _MOST_ROWS = 12, 120
_SERIES = (
    [(p, 1) for p in range(1, 9)] + [(p, 2) for p in (1, 2, 3, 4, 6, 8)] + [(6, 6)]
)  # first power, stride
_TERMS, _INNER_TERMS = 6, 14  # the most, for the tail itself and for its continuation further in
_TERM_COST = 2.0  # a term must lower the misfit by this factor
_CHARGE_COST = 2.0  # and a charge, which changes the spectrum at the threshold, by this much more
_DOMINANT, _FAINT_COST = 0.1, 1e3  # the share of the tail below which a charge has this factor instead
_AT_NOISE = 1.5  # a misfit, in standard deviations, that cannot be bettered
_PRECISION = 2e-15  # of the values' size: the least that counts as noise
_EXPLAINED = 0.01  # of the variation of the data: the misfit above which only a level is taken
_SLOWEST = 1.0  # e-folds over the start's distance: a slower decay cannot be told from a power
_NEWTON_STEPS, _NEWTON_GAIN = 12, 0.9  # it goes on while the misfit falls by this factor
_RIVAL = 10.0  # times the best misfit: what another form of series may have, and still be a reading
_FLAT = 4.0  # standard deviations within which data are level


@dataclass(frozen=True, eq=False)
class Tail:
    level: float
    start: float  # r₀, from which on it was fitted
    powers: tuple[int, ...] = ()
    weights: np.ndarray | tuple[float, ...] = ()
    decay: tuple[float, ...] = ()  # a, b and g, in units of r₀; none for powers of 1/r
    misfit: float = 0.0  # in standard deviations
    alternatives: tuple["Tail", ...] = ()  # other readings of the data; they differ by the uncertainty

    def __call__(self, r: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            t = _variable(r / self.start, self.decay)
            return self.level + sum((w * t**p for p, w in zip(self.powers, self.weights, strict=True)), 0 * r)

    @property
    def leading_power(self) -> int | None:
        return self.powers[0] if self.powers and not self.decay else None

    @property
    def form(self) -> tuple[tuple[int, ...], tuple[bool, ...]]:
        """What its series has in common with the same one of more terms."""
        return () if self.decay else self.powers[:2], tuple(map(bool, self.decay))

    @property
    def charge(self) -> float:
        """The c of c/r."""
        return float(self.weights[0]) * self.start if self.leading_power == 1 else 0.0

    @property
    def uncertainty(self) -> float:
        """Of the level."""
        return max((abs(other.level - self.level) for other in self.alternatives), default=0.0)

    @property
    def score(self) -> float:
        cost = _TERM_COST ** (len(self.powers) + np.count_nonzero(self.decay))
        if self.leading_power == 1:
            # A faint charge beside stronger terms more likely stands in for something that they lack.
            cost *= (
                _CHARGE_COST if abs(self.weights[0]) > _DOMINANT * abs(np.sum(self.weights)) else _FAINT_COST
            )
        return max(self.misfit, _AT_NOISE) * cost


def fit_tail(r: np.ndarray, values: np.ndarray, noise: np.ndarray, level: float | None) -> Tail:
    """From a table at rising r. A `level` that is given is taken as exact."""
    if level is None and len(r) >= _FEWEST_ROWS and not np.ptp(values[-_FEWEST_ROWS:]):
        tail = fit_tail(r, values, noise, float(values[-1]))  # The table ends on its level.
        return replace(tail, alternatives=(*tail.alternatives, replace(tail, level=tail.level + noise[-1])))
    best, best_zone = None, None
    for share in _STARTS:
        zone = _Zone.of(r, values, noise, min(share * r[-1], r[-min(len(r), _FEWEST_ROWS)]), level)
        if (
            len(r) < _FEWEST_ROWS
            or zone.r[0] <= 0
            or np.all(np.abs(zone.values - values[-1]) <= _FLAT * zone.noise)
        ):
            break
        tail = min(zone.fits(_TERMS), key=lambda tail: tail.score)
        explained = (
            np.std(tail(zone.r) - zone.values)
            < _EXPLAINED * np.std(zone.values) + _AT_NOISE * zone.noise.mean()
        )
        # A narrower zone is easier to fit, and says less.
        if explained and (best is None or tail.misfit < best.misfit / _TERM_COST**_TERMS):
            best, best_zone = tail, zone
        if best is not None and best.misfit < _FLAT:
            break
    if best is None or best_zone is None:
        return _level(r, values, noise, level)
    others = best_zone.alternatives(best)
    if max(abs(other.level - best.level) for other in others) > np.ptp(best_zone.values):
        return _level(r, values, noise, level)  # The data do not level off, as in a trap.
    return replace(best, alternatives=others)


def fit_further_in(r: np.ndarray, values: np.ndarray, noise: np.ndarray, start: float, level: float) -> Tail:
    """A longer series that holds from `start` on, along which a path may turn within the table.

    Series of different forms can agree on the rows and part off the real axis, which a term more of the
    same form does not show. So the best rival that fits about as well is an alternative too.
    """
    zone = _Zone.of(r, values, noise, start, level)
    tail, *others = sorted(zone.fits(min(_INNER_TERMS, len(zone.r) // 3)), key=lambda tail: tail.score)
    allowed = _RIVAL * max(tail.misfit, _AT_NOISE)
    rivals = [other for other in others if other.form != tail.form and other.misfit < allowed]
    return replace(tail, alternatives=(zone.alternatives(tail)[0], *rivals[:1]))


def _level(r: np.ndarray, values: np.ndarray, noise: np.ndarray, level: float | None) -> Tail:
    """The last value, and as the alternative what a geometric decay has still to go."""
    stride = max(len(values) // 30, 1)
    edge, inner, innermost = (float(part.mean()) for part in np.split(np.resize(values[::-1], 3 * stride), 3))
    last, before = abs(edge - inner), abs(inner - innermost)
    remaining, blur = last, float(noise[-1]) / np.sqrt(stride)
    if last > _FLAT * blur:
        edge, remaining = float(values[-1]), last * last / max(before - last, last / 10)
    if level is not None:
        return Tail(level, r[-1], alternatives=(Tail(edge, r[-1]),))
    return Tail(edge, r[-1], alternatives=(Tail(edge + remaining + blur, r[-1]),))


def _variable(x: np.ndarray, decay: tuple[float, ...]) -> np.ndarray:
    return np.exp(np.tensordot(decay, _exponents(x), 1)) if decay else 1 / x


def _exponents(x: np.ndarray) -> np.ndarray:
    return np.array([1 - x, np.log(x), -((x - 1) ** 2)])


@dataclass(frozen=True, eq=False)
class _Zone:
    """The rows that a fit uses. Each is weighted by its noise."""

    r: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    level: float | None

    @classmethod
    def of(
        cls, r: np.ndarray, values: np.ndarray, noise: np.ndarray, start: float, level: float | None
    ) -> "_Zone":
        first = min(int(np.searchsorted(r, start)), len(r) - 1)
        wanted = np.geomspace(r[first], r[-1], _MOST_ROWS) if r[first] > 0 else r[first:]
        rows = np.unique(np.clip(np.searchsorted(r, wanted), first, len(r) - 1))
        floor = _PRECISION * np.abs(values[rows]).max() + 1e-300
        return cls(r[rows], values[rows], np.maximum(noise[rows], floor), level)

    def fits(self, terms: int) -> Iterator[Tail]:
        terms = max(min(terms, len(self.r) // 3), 1)
        powers = [self._nested(range(first, first + stride * terms, stride), ()) for first, stride in _SERIES]
        bests = [min(series, key=lambda tail: tail.score) for series in powers]
        yield from bests
        if min(tail.score for tail in bests) > _AT_NOISE * _TERM_COST**2:
            for free in ([0], [0, 1], [0, 2], [0, 1, 2]):
                yield from self._decaying(free, terms)

    def alternatives(self, tail: Tail) -> tuple[Tail, ...]:
        """The series with a term more; and without the outermost quarter, to see how it extrapolates."""
        stride = tail.powers[-1] - tail.powers[-2] if len(tail.powers) > 1 else 1
        longer = self._nested((*tail.powers, tail.powers[-1] + stride), tail.decay)[-1]
        part = slice(0, max(3 * len(self.r) // 4, len(tail.powers) + 3))
        inner = replace(self, r=self.r[part], values=self.values[part], noise=self.noise[part])
        return longer, inner._nested(tail.powers, tail.decay)[-1]

    def _nested(
        self, powers: range | tuple[int, ...], decay: tuple[float, ...], *more: np.ndarray
    ) -> list[Tail]:
        """The least-squares fits with the first power, the first two, and so on: one QR gives them all."""
        t, free = _variable(self.r / self.r[0], decay), int(self.level is None)
        base = self.values[-1] if self.level is None else self.level
        columns = (
            np.array([*([t**0] * free), *(t**p for p in powers), *more, self.values - base]) / self.noise
        )
        sizes = np.abs(columns).max(axis=1) + 1e-300
        upper = np.linalg.qr((columns / sizes[:, None]).T, mode="r")
        upper = np.pad(upper, ((0, len(columns) - len(upper)), (0, 0))) + np.eye(len(columns)) * 1e-150
        # The inverse of a leading block of a triangular matrix is that block of its inverse.
        inverse = solve_triangular(upper[:-1, :-1], np.eye(len(columns) - 1), check_finite=False)
        with np.errstate(all="ignore"):
            weights = np.cumsum(inverse * upper[:-1, -1], axis=1) * (sizes[-1] / sizes[:-1, None])
        squares = np.cumsum(upper[::-1, -1] ** 2)[::-1]
        fits = []
        for n in range(free + 1, len(columns)):
            misfit = float(np.sqrt(squares[n] / max(len(t) - n, 1)) * sizes[-1])
            level, own = float(base + free * weights[0, n - 1]), weights[free:n, n - 1]
            fits.append(Tail(level, self.r[0], tuple(powers[: n - free]), own, decay, misfit))
        return fits

    def _decaying(self, free: list[int], terms: int) -> Iterator[Tail]:
        """Series in an exponential, of whose a, b and g the `free` ones are fitted."""
        x = self.r / self.r[0]
        slopes = np.abs(np.diff(self.values)) / np.diff(x)
        clear = slopes * np.diff(x) > 2 * _FLAT * self.noise[1:]
        if clear.sum() < len(free) + 3:
            return
        design = np.vstack([_exponents((x[1:] + x[:-1]) / 2)[free], np.ones(len(slopes))])[:, clear]
        decay = np.zeros(3)
        decay[free] = np.linalg.lstsq(design.T, np.log(slopes[clear]), rcond=None)[0][:-1]
        best = np.inf
        for count in range(1, terms + 1):
            tail = self._tuned(tuple(range(1, count + 1)), decay, free)
            if tail is None or tail.score > best:
                return
            yield tail
            decay, best = np.array(tail.decay), tail.score

    def _tuned(self, powers: tuple[int, ...], decay: np.ndarray, free: list[int]) -> Tail | None:
        """By Gauss and Newton's method. None if it does not decay."""
        x, best = self.r / self.r[0], None
        for _ in range(_NEWTON_STEPS):
            (a, _, g), exponents = decay, decay @ _exponents(x)
            if g < 0 or a + g < _SLOWEST or exponents.max() > _FLAT or not np.isfinite(exponents).all():
                break
            tail = self._nested(powers, tuple(decay))[-1]
            if best is not None and not tail.misfit < _NEWTON_GAIN * best.misfit:
                return min(best, tail, key=lambda tail: tail.misfit)
            best, t = tail, np.exp(exponents)
            slope = sum(p * w * t**p for p, w in zip(powers, tail.weights, strict=True))
            decay = decay.copy()
            decay[free] += self._nested(powers, tuple(decay), *(slope * _exponents(x)[free]))[-1].weights[
                len(powers) :
            ]
        return best
