"""The operators and functions of a formula, for real and complex arrays.

Those without an analytic continuation are continued piece by piece: the real parts choose the branch.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations, pairwise
from typing import Any

import numpy as np

Function = Callable[..., Any]

CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e}


def power(base: Any, exponent: Any, out: Any = None) -> Any:
    """Small whole powers by multiplication, which is many times faster than `np.power`."""
    if np.ndim(exponent) or np.iscomplexobj(exponent) or not 2 <= abs(exponent) <= 64 or exponent % 1:
        return np.power(base, exponent, out=out)
    if exponent < 0:
        base = np.divide(1, base, out=out)
    bits = bin(abs(int(exponent)))[3:]
    result = base
    for bit in bits:
        if result is not base:
            out = result if np.ndim(result) else None
        elif "1" in bits:
            out = None  # the base is needed again
        result = np.multiply(result, result, out=out)
        if bit == "1":
            result *= base
    return result


def _abs(z: Any) -> Any:
    return np.where(z.real < 0, -z, z) if np.iscomplexobj(z) else np.abs(z)


def _sech(z: Any) -> Any:
    decay = np.exp(-_abs(z))
    return 2 * decay / (1 + decay * decay)


def _step(z: Any, at_zero: Any = 0.5) -> Any:
    return np.heaviside(np.real(z), np.real(at_zero))


def _extreme(better: np.ufunc) -> Function:
    def pick(a: Any, b: Any) -> Any:
        return np.where(better(np.real(a), np.real(b)) | np.isnan(a), a, b)

    return lambda *values: reduce(pick, values)


def _test(holds: np.ufunc) -> Function:
    return lambda a, b: holds(np.real(a), np.real(b)).astype(float)


def _special(name: str) -> Function:
    def function(z: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(np.asarray(z, complex if np.iscomplexobj(z) else float))

    return function


COMPARISONS = {
    "<": _test(np.less),
    "<=": _test(np.less_equal),
    ">": _test(np.greater),
    ">=": _test(np.greater_equal),
    "==": _test(np.equal),
    "!=": _test(np.not_equal),
}
OPERATORS: dict[str, Function] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": power,
    "and": _test(np.logical_and),
    "or": _test(np.logical_or),
    **COMPARISONS,
}

_ELEMENTARY = (
    "exp",
    "expm1",
    "log",
    "log10",
    "log2",
    "log1p",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
)
_INVERTED = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

# By name: the function, and the least and the most arguments that it takes.
FUNCTIONS: dict[str, tuple[Function, int, int]] = {
    **{name: (getattr(np, name), 1, 1) for name in _ELEMENTARY},
    **{prefix + name: (getattr(np, f"arc{name}"), 1, 1) for name in _INVERTED for prefix in ("a", "arc")},
    "ln": (np.log, 1, 1),
    "sech": (_sech, 1, 1),
    "coth": (lambda z: 1 / np.tanh(z), 1, 1),
    "erf": (_special("erf"), 1, 1),
    "erfc": (_special("erfc"), 1, 1),
    "abs": (_abs, 1, 1),
    "sign": (lambda z: np.sign(np.real(z)), 1, 1),
    "step": (_step, 1, 2),
    "heaviside": (_step, 1, 2),
    "pow": (power, 2, 2),
    "min": (_extreme(np.less_equal), 2, 16),
    "max": (_extreme(np.greater_equal), 2, 16),
    "where": (lambda condition, a, b: np.where(np.real(condition) != 0, a, b), 3, 3),
}


class Chain:
    """Comparisons in a row, as in a < x < b."""

    def __init__(self, tests: Sequence[Function]) -> None:
        self._tests = tests

    def __call__(self, *values: Any) -> Any:
        pairs = zip(self._tests, pairwise(values), strict=True)
        return reduce(np.multiply, (test(*pair) for test, pair in pairs))


def branches(function: Function, operands: Sequence[Any]) -> list[Any]:
    """The tests that choose between the pieces of a function, for real operands. None if it has one piece."""
    if isinstance(function, Chain):
        return [a > b for a, b in pairwise(operands)]
    if function in (FUNCTIONS["min"][0], FUNCTIONS["max"][0]):
        return [a > b for a, b in combinations(operands, 2)]
    return [operands[0] > 0] if function in (_abs, _step, FUNCTIONS["sign"][0]) else []
