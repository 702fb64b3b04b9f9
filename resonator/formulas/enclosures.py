"""Interval arithmetic on a formula's steps, for many boxes at once.

Beside the range of each step it bounds what a few samples of the box could miss. Sums and products hide
nothing. A function hides nothing while its argument changes by no more than the function's own scale: by a
few units for exp or sin, and by a small factor for a root or a reciprocal. Otherwise its whole range may be
hidden, and that is carried through the later steps by their slopes. Rounding is not directed.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from resonator.formulas.functions import FUNCTIONS, power

_TAME = 2.1  # the change of an argument, or of its logarithm, that a few samples follow
_GRADED = 3.0  # times an argument's least size: how much more it may change on the flank of an exponential
_POLYNOMIAL = 8  # the highest power that samples follow through a zero
_TINY, _HUGE = 1e-300, 1e300


class Enclosure(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    hidden: np.ndarray  # a bound on the part that samples could miss
    steep: np.ndarray  # the e-folds by which the size changes along the flank of an exponential or a power

    @classmethod
    def between(cls, low: ArrayLike, high: ArrayLike) -> "Enclosure":
        return cls(np.asarray(low), np.asarray(high), np.zeros(()), np.zeros(()))

    @property
    def width(self) -> np.ndarray:
        return np.fmax(self.high - self.low, 0)

    @property
    def largest(self) -> np.ndarray:
        return np.maximum(-self.low, self.high)

    @property
    def least(self) -> np.ndarray:
        """Of the size."""
        return np.maximum(np.maximum(self.low, -self.high), 0)

    @property
    def folds(self) -> np.ndarray:
        """By which the size changes."""
        return np.log(np.clip(self.largest, _TINY, _HUGE)) - np.log(np.clip(self.least, _TINY, _HUGE))


_ONE = Enclosure.between(1.0, 1.0)


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """With 0 × ∞ = 0, since the 0 is exact or has underflowed."""
    product = a * b
    return np.where(product == product, product, 0.0)


def _negative(a: Enclosure) -> Enclosure:
    return Enclosure(-a.high, -a.low, a.hidden, a.steep)


def _add(a: Enclosure, b: Enclosure) -> Enclosure:
    low = np.fmax(a.low + b.low, -np.inf)
    high = np.fmin(a.high + b.high, np.inf)
    hidden = a.hidden + b.hidden
    if not (a.steep.any() or b.steep.any()):
        return Enclosure(low, high, hidden, a.steep)
    first, second = a.least >= b.largest, b.least >= a.largest
    # Where two steep flanks of opposite sign cross, there is a well or a barrier.
    cross = ~(first | second) & (np.maximum(a.steep, b.steep) > _TAME) & (low < 0) & (high > 0)
    hidden = hidden + np.where(cross, np.minimum(a.largest, b.largest), 0)
    return Enclosure(low, high, hidden, np.where(first, a.steep, b.steep * second))


def _multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    ends = [_product(x, y) for x in a[:2] for y in b[:2]]
    hidden = _product(a.hidden, b.largest) + _product(b.hidden, a.largest)
    return Enclosure(reduce(np.minimum, ends), reduce(np.maximum, ends), hidden, a.steep + b.steep)


def _size(a: Enclosure) -> Enclosure:
    """|a|, for an even function."""
    return Enclosure(a.least, a.largest, a.hidden, a.steep)


def _monotonic(
    function: Callable[[np.ndarray], np.ndarray],
    a: Enclosure,
    tame: np.ndarray,
    steep: np.ndarray | float = 0.0,
) -> Enclosure:
    left, right = function(a.low), function(a.high)
    result = Enclosure.between(np.fmin(left, right), np.fmax(left, right))
    hidden: np.ndarray = np.zeros(())
    if a.hidden.any():
        part = np.minimum(a.hidden, a.width)
        slips = np.fmax(np.abs(function(a.low + part) - left), np.abs(function(a.high - part) - right))
        hidden = np.where(part > 0, np.fmin(slips, result.width), 0)
    return result._replace(hidden=np.where(tame, hidden, result.width), steep=np.where(tame, steep, 0.0))


def _additive(name: str, a: Enclosure, grows: bool = True) -> Enclosure:
    """A function whose scale is 1 near 0, and beyond that is a flank. If it `grows`, that is exponential."""
    tame = a.width <= _TAME + _GRADED * a.least
    return _monotonic(FUNCTIONS[name][0], a, tame, np.minimum(a.width, _HUGE) * grows)


def _is_graded(a: Enclosure) -> np.ndarray:
    """Whether a function without a scale is followed."""
    return a.folds <= _TAME + a.steep


def _positive(a: Enclosure) -> Enclosure:
    return a._replace(low=np.maximum(a.low, 0), high=np.maximum(a.high, 0))


def _log(a: Enclosure, base: float = np.e) -> Enclosure:
    a = _positive(a)
    return _monotonic(lambda u: np.log(u) / np.log(base), a, _is_graded(a))


def _power(a: Enclosure, exponent: Enclosure) -> Enclosure:
    if exponent.low.ndim:
        return _additive("exp", _multiply(exponent, _log(a)))
    n = float(exponent.low)
    tame = _is_graded(a) | (n % 1 == 0 and 0 <= n <= _POLYNOMIAL)
    steep = abs(n) * np.minimum(a.folds, _TAME + a.steep) * (abs(n) > 2 or a.steep > 0)
    if n % 2 != 1:
        a = _positive(a) if n % 2 else _size(a)
    elif n < 0:  # Across a pole it takes every value.
        across = (a.low < 0) & (a.high > 0)
        own = _monotonic(
            lambda u: power(u, n), a._replace(high=np.where(a.high == 0, -0.0, a.high)), tame, steep
        )
        infinite = (
            np.where(across, sign * np.inf, part) for sign, part in zip((-1, 1, 1), own, strict=False)
        )
        return Enclosure._make([*infinite, own.steep])
    return _monotonic(lambda u: power(u, n), a, tame, steep)


def _divide(a: Enclosure, b: Enclosure) -> Enclosure:
    return _multiply(a, _power(b, _negative(_ONE)))


def _sine(a: Enclosure, phase: float = 0.0) -> Enclosure:
    low, high = a.low + phase, a.high + phase
    ends = np.sin(low), np.sin(high)
    crest, trough = (
        ~(np.floor((high - at) / (2 * np.pi)) == np.floor((low - at) / (2 * np.pi))) | ~(a.width < np.inf)
        for at in (np.pi / 2, -np.pi / 2)
    )
    result = Enclosure.between(np.where(trough, -1, np.fmin(*ends)), np.where(crest, 1, np.fmax(*ends)))
    return result._replace(
        hidden=np.where(a.width <= _TAME, np.minimum(a.hidden, result.width), result.width)
    )


def _inverse(name: str, a: Enclosure) -> Enclosure:
    """An inverse function whose branch points are ±1."""
    low, high = (1, np.inf) if name == "acosh" else (-1, 1)
    a = a._replace(low=np.clip(a.low, low, high), high=np.clip(a.high, low, high))
    return _monotonic(FUNCTIONS[name][0], a, _is_graded(_add(_size(a), _negative(_ONE))))


def _chosen(sure: np.ndarray, impossible: np.ndarray, a: Enclosure, b: Enclosure) -> Enclosure:
    """The first where a test holds and the second where it does not. Where it may do either, a step."""
    hull = Enclosure.between(np.minimum(a.low, b.low), np.maximum(a.high, b.high))
    parts = zip(a, b, hull._replace(hidden=hull.width), strict=True)
    return Enclosure._make(np.where(sure, x, np.where(impossible, y, either)) for x, y, either in parts)


def _where(condition: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    return _chosen(condition.least > 0, condition.largest == 0, a, b)


def _step(a: Enclosure, below: float = 0.0) -> Enclosure:
    return _chosen(a.low > 0, a.high < 0, _ONE, Enclosure.between(below, below))


def _abs(a: Enclosure) -> Enclosure:
    return _size(a)._replace(hidden=np.where(a.least > 0, a.hidden, a.largest))


def _maximum(a: Enclosure, b: Enclosure) -> Enclosure:
    low, high = np.maximum(a.low, b.low), np.maximum(a.high, b.high)
    chosen = _chosen(a.low > b.high, b.low > a.high, a, b)
    return Enclosure(low, high, np.minimum(chosen.hidden, np.fmax(high - low, 0)), chosen.steep)


def _test(operator: str, a: Enclosure, b: Enclosure) -> Enclosure:
    """Whether a test holds. Two sides that are equal and constant, as tests may be, are decided too."""
    above, below = a.low > b.high, a.high < b.low
    same = (a.low >= b.high) & (a.high <= b.low)
    true, false = (
        reduce(
            np.logical_or, [case for sign, case in zip("><=", (above, below, same), strict=True) if own(sign)]
        )
        for own in (lambda sign: sign in _HOLDS[operator], lambda sign: sign not in _HOLDS[operator])
    )
    return _chosen(true, false, _ONE, _ZERO)


_ZERO = Enclosure.between(0.0, 0.0)
_HOLDS = {"<": "<", "<=": "<=", ">": ">", ">=": ">=", "==": "=", "!=": "<>"}


def enclosed(name: str, operands: list[Enclosure]) -> Enclosure:
    """A function or an operator by its name. That of a chain of comparisons lists them, with spaces."""
    if name in _RULES:
        return _RULES[name](*operands)
    tests = zip(name.split(), pairwise(operands), strict=True)
    return reduce(_multiply, (_test(operator, *pair) for operator, pair in tests))


_RULES: dict[str, Callable[..., Enclosure]] = {
    "negative": _negative,
    "+": _add,
    "-": lambda a, b: _add(a, _negative(b)),
    "*": _multiply,
    "/": _divide,
    "**": _power,
    "pow": _power,
    "sqrt": lambda a: _power(a, Enclosure.between(0.5, 0.5)),
    "and": lambda a, b: _where(a, _where(b, _ONE, _ZERO), _ZERO),
    "or": lambda a, b: _where(a, _ONE, _where(b, _ONE, _ZERO)),
    **{name: partial(_additive, name) for name in ("exp", "expm1", "sinh", "erfc")},
    **{name: partial(_additive, name, grows=False) for name in ("tanh", "erf", "atan", "asinh")},
    **{name: partial(_inverse, name) for name in ("asin", "acos", "acosh", "atanh")},
    "cosh": lambda a: _additive("cosh", _size(a)),
    "sech": lambda a: _additive("sech", _size(a)),
    "coth": lambda a: _divide(_ONE, _additive("tanh", a, grows=False)),
    "log": _log,
    "ln": _log,
    "log2": partial(_log, base=2),
    "log10": partial(_log, base=10),
    "log1p": lambda a: _monotonic(np.log1p, a._replace(low=np.maximum(a.low, -1)), _is_graded(_add(a, _ONE))),
    "sin": _sine,
    "cos": partial(_sine, phase=np.pi / 2),
    "tan": lambda a: _divide(_sine(a), _sine(a, np.pi / 2)),
    "abs": _abs,
    "sign": partial(_step, below=-1.0),
    "step": lambda a, *_: _step(a),
    "heaviside": lambda a, *_: _step(a),
    "max": lambda *operands: reduce(_maximum, operands),
    "min": lambda *operands: _negative(reduce(_maximum, map(_negative, operands))),
    "where": _where,
}
_RULES |= {f"arc{name[1:]}": _RULES[name] for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")}
