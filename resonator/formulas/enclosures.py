"""Interval arithmetic on a formula's steps, for many boxes at once.

Beside the range of each step it bounds what a few samples of the box could miss. Sums and products hide
nothing. A function hides nothing while its argument changes by no more than the function's own scale: by a
few units for exp or sin, and by a small factor for a root or a reciprocal. Otherwise its whole range may be
hidden, and that is carried through the later steps by their slopes. Rounding is not directed.
"""

from collections.abc import Callable
from functools import reduce
from sys import float_info
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from resonator.tolerances import HALF_PRECISION

_TAME = 2.1  # the change of an argument, or of its logarithm, that a few samples follow
_GRADED = 3.0  # times an argument's least size: how much more it may change on the flank of an exponential
_POLYNOMIAL = 8  # the highest power that samples follow through a zero

_NOTHING = np.zeros(())

_Map = Callable[[np.ndarray], np.ndarray]


class Enclosure(NamedTuple):
    """Bounds on a function over each box."""

    low: np.ndarray
    high: np.ndarray
    hidden: np.ndarray  # a bound on the part that samples could miss
    steep: np.ndarray  # the e-folds by which the size changes along the flank of an exponential or a power

    @classmethod
    def between(cls, low: ArrayLike, high: ArrayLike) -> "Enclosure":
        """A range that hides nothing."""
        return cls(np.asarray(low), np.asarray(high), _NOTHING, _NOTHING)

    @property
    def width(self) -> np.ndarray:
        """The upper bound less the lower."""
        return np.fmax(self.high - self.low, 0)

    @property
    def largest(self) -> np.ndarray:
        """The upper bound of the absolute value."""
        return np.maximum(-self.low, self.high)

    @property
    def least(self) -> np.ndarray:
        """The lower bound of the absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0)


ZERO = Enclosure.between(0.0, 0.0)
ONE = Enclosure.between(1.0, 1.0)


def negative(a: Enclosure) -> Enclosure:
    """−a."""
    return Enclosure(-a.high, -a.low, a.hidden, a.steep)


def add(a: Enclosure, b: Enclosure) -> Enclosure:
    """a + b. Where two steep flanks of opposite sign cross, they may hide a well or a barrier."""
    low = np.fmax(a.low + b.low, -np.inf)
    high = np.fmin(a.high + b.high, np.inf)
    hidden = a.hidden + b.hidden
    if not (a.steep.any() or b.steep.any()):
        return Enclosure(low, high, hidden, a.steep)
    a_leads = a.least >= b.largest
    b_leads = b.least >= a.largest
    cross = ~(a_leads | b_leads) & (np.maximum(a.steep, b.steep) > _TAME) & (low < 0) & (high > 0)
    hidden = hidden + np.where(cross, np.minimum(a.largest, b.largest), 0)
    return Enclosure(low, high, hidden, np.where(a_leads, a.steep, np.where(b_leads, b.steep, 0.0)))


def subtract(a: Enclosure, b: Enclosure) -> Enclosure:
    """a − b."""
    return add(a, negative(b))


def multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    """a b."""
    for number, other in (a, b), (b, a):
        if _is_number(number):
            low, high = (other.low, other.high) if number.low > 0 else (other.high, other.low)
            return Enclosure(number.low * low, number.low * high, abs(number.low) * other.hidden, other.steep)
    ends = [_product(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
    hidden = _product(a.hidden, b.largest) + _product(b.hidden, a.largest)
    return Enclosure(reduce(np.minimum, ends), reduce(np.maximum, ends), hidden, a.steep + b.steep)


def _is_number(a: Enclosure) -> bool:
    """Whether it is one number, finite and not 0."""
    return a.low.ndim == 0 and a.low == a.high and 0 < abs(float(a.low)) < np.inf and not a.hidden + a.steep


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """With 0 × ∞ = 0, since the 0 is exact or has underflowed."""
    product = a * b
    return np.where(product == product, product, 0.0)


def divide(a: Enclosure, b: Enclosure) -> Enclosure:
    """a / b."""
    return multiply(a, Enclosure.between(1 / b.low, 1 / b.low) if _is_number(b) else power(b, negative(ONE)))


def distance(sides: list[Enclosure]) -> Enclosure:
    """r, from the coordinates. It is the root of a sum of squares, and hides what `power` would say."""
    low = reduce(np.hypot, [side.least for side in sides])
    high = reduce(np.hypot, [side.largest for side in sides])
    return Enclosure(low, high, np.where(high > np.exp(_TAME / 2) * low, high - low, 0.0), _NOTHING)


def magnitude(a: Enclosure) -> Enclosure:
    """|a| as the argument of an even function, which has no kink."""
    return Enclosure(a.least, a.largest, a.hidden, a.steep)


def _clipped(a: Enclosure, low: float, high: float = np.inf) -> Enclosure:
    least, most = (np.minimum(np.maximum(end, low), high) for end in (a.low, a.high))
    return Enclosure(least, most, a.hidden, a.steep)


def _folds(a: Enclosure) -> np.ndarray:
    """The e-folds by which |a| changes."""
    sizes = _clipped(magnitude(a), float_info.min, float_info.max)
    return np.log(sizes.high) - np.log(sizes.low)


def _monotonic(f: _Map, a: Enclosure, tame: np.ndarray, steep: np.ndarray | float = 0.0) -> Enclosure:
    """f(a), which hides its whole range except where it is `tame`."""
    left = f(a.low)
    right = f(a.high)
    result = Enclosure.between(np.fmin(left, right), np.fmax(left, right))
    width = result.width
    hidden = _NOTHING
    if a.hidden.any():
        part = np.minimum(a.hidden, a.width)
        slips = np.fmax(np.abs(f(a.low + part) - left), np.abs(f(a.high - part) - right))
        hidden = np.where(part > 0, np.fmin(slips, width), 0)
    return Enclosure(result.low, result.high, np.where(tame, hidden, width), np.where(tame, steep, 0.0))


def flank(f: _Map, a: Enclosure, grows: bool = True) -> Enclosure:
    """A monotonic f(a) whose scale is 1 near 0. Beyond, it `grows` or falls exponentially, or levels off."""
    return _monotonic(f, a, a.width <= _TAME + _GRADED * a.least, a.width if grows else 0.0)


def branched(f: _Map, a: Enclosure, low: float = 0.0, high: float = np.inf) -> Enclosure:
    """A monotonic f(a) between its branch points, whose scale is the distance from the nearer of them."""
    a = _clipped(a, low, high)
    gap = subtract(a, Enclosure.between(low, low)) if high == np.inf else subtract(magnitude(a), ONE)
    return _monotonic(f, a, _folds(gap) <= _TAME + gap.steep)


def power(a: Enclosure, exponent: Enclosure) -> Enclosure:
    """a ** exponent."""
    if exponent.low.ndim:
        return flank(np.exp, multiply(exponent, branched(np.log, a)))
    n = float(exponent.low)
    if n == 2 and not (a.hidden.any() or a.steep.any()):  # the commonest case
        return Enclosure.between(a.least**2, a.largest**2)
    folds = _folds(a)
    tame = (folds <= _TAME + a.steep) | (n % 1 == 0 and 0 <= n <= _POLYNOMIAL)
    steep = abs(n) * np.minimum(folds, _TAME + a.steep) * (abs(n) > 2 or a.steep > 0)
    if n % 2 != 1:
        a = _clipped(a, 0.0) if n % 2 else magnitude(a)
    elif n < 0:
        a = a._replace(high=np.where(a.high == 0, -0.0, a.high))
    result = _monotonic(lambda u: u**n, a, tame, steep)
    if n < 0 and (across := (a.low < 0) & (a.high > 0)).any():  # a pole, where it takes every value
        pole = Enclosure.between(-np.inf, np.inf)._replace(hidden=np.array(np.inf), steep=result.steep)
        return _chosen(across, ~across, pole, result)
    return result


def sine(a: Enclosure, phase: float = 0.0) -> Enclosure:
    """sin(a + phase)."""
    low = a.low + phase
    high = a.high + phase
    crest, trough = (
        ~(np.floor((high - at) / (2 * np.pi)) == np.floor((low - at) / (2 * np.pi))) | ~(a.width < np.inf)
        for at in (np.pi / 2, -np.pi / 2)
    )
    ends = np.sin(low), np.sin(high)
    result = Enclosure.between(np.where(trough, -1, np.fmin(*ends)), np.where(crest, 1, np.fmax(*ends)))
    return result._replace(hidden=np.minimum(np.where(a.width <= _TAME, a.hidden, np.inf), result.width))


def bearing(y: Enclosure, x: Enclosure, below: bool = False) -> Enclosure:
    """atan2(y, x). Of a box across its cut, the negative x axis, the part above counts, or that `below`."""
    sign = np.where((y.high <= 0) | (y.low < 0) & below, -1.0, 1.0)
    sides = [np.where(x.high < 0, np.copysign(np.maximum(sign * b, 0), sign), b) for b in (y.low, y.high)]
    corners = [np.arctan2(b, a) for b in sides for a in (x.low, x.high)]
    anywhere = (x.least == 0) & (y.least == 0)
    low = np.where(anywhere, -np.pi, reduce(np.minimum, corners))
    result = Enclosure.between(low, np.where(anywhere, np.pi, reduce(np.maximum, corners)))
    slips = (x.hidden + y.hidden) / np.hypot(x.least, y.least)
    return result._replace(hidden=np.fmin(np.where(anywhere, np.inf, slips), result.width))


def either(a: Enclosure, b: Enclosure) -> Enclosure:
    """A function on two parts of each box. If its ranges there do not meet, it has a step between them."""
    hull = Enclosure(np.minimum(a.low, b.low), *map(np.maximum, a[1:], b[1:]))
    apart = np.maximum(a.low, b.low) - np.minimum(a.high, b.high) > HALF_PRECISION * hull.largest
    return hull._replace(hidden=np.where(apart, hull.width, hull.hidden))


def _chosen(sure: np.ndarray, impossible: np.ndarray, a: Enclosure, b: Enclosure) -> Enclosure:
    """The first where a test holds and the second where it does not. Where it may do either, a step."""
    hull = Enclosure.between(np.minimum(a.low, b.low), np.maximum(a.high, b.high))
    parts = zip(a, b, hull._replace(hidden=hull.width), strict=True)
    return Enclosure._make(np.where(sure, x, np.where(impossible, y, either)) for x, y, either in parts)


def where(condition: Enclosure, a: Enclosure = ONE, b: Enclosure = ZERO) -> Enclosure:
    """a where the condition is not 0, and else b."""
    return _chosen(condition.least > 0, condition.largest == 0, a, b)


def step(a: Enclosure, below: Enclosure = ZERO) -> Enclosure:
    """1 where a > 0, and `below` where a < 0."""
    return _chosen(a.low > 0, a.high < 0, ONE, below)


def absolute(a: Enclosure) -> Enclosure:
    """|a|, with its kink."""
    return magnitude(a)._replace(hidden=np.where(a.least > 0, a.hidden, a.largest))


def maximum(a: Enclosure, b: Enclosure) -> Enclosure:
    """max(a, b)."""
    chosen = _chosen(a.low > b.high, b.low > a.high, a, b)
    result = chosen._replace(low=np.maximum(a.low, b.low), high=np.maximum(a.high, b.high))
    return result._replace(hidden=np.minimum(chosen.hidden, result.width))


def comparison(holds: np.ufunc, a: Enclosure, b: Enclosure) -> Enclosure:
    """Whether holds(a, b). Two sides that are equal and constant, as tests may be, are decided too."""
    by_sign = {1: a.low > b.high, -1: a.high < b.low, 0: (a.low >= b.high) & (a.high <= b.low)}
    true, false = (
        reduce(np.logical_or, [case for sign, case in by_sign.items() if holds(sign, 0) == outcome])
        for outcome in (True, False)
    )
    return _chosen(true, false, ONE, ZERO)
