"""The operators and functions of a formula: each one's values, real or complex, and its interval rule.

Those without an analytic continuation are continued piece by piece: the real parts choose the branch.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from resonator.formulas import enclosures as rules
from resonator.formulas.enclosures import ONE, Enclosure

CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e}


class Operation(NamedTuple):
    """An operator or a function."""

    evaluate: Callable[..., Any]
    enclose: Callable[..., Enclosure]
    least: int = 1  # arguments
    most: int = 1
    switches: Callable[..., list[Any]] | None = None  # the tests that choose its piece, for real operands
    name: str = ""  # as it is written


def with_real_infinities(value: Any) -> Any:
    """Complex overflow leaves inf + NaN i, which spoils all that follows. A real infinity does not."""
    if not np.iscomplexobj(value):
        return value
    return np.where(np.isinf(value), np.where(value.real < 0, -np.inf, np.inf), value)[()]


def power(base: Any, exponent: Any, out: Any = None) -> Any:
    """Small whole powers by multiplication, which is many times faster than `np.power`."""
    exponent = np.asarray(exponent)[()]
    if exponent.ndim or exponent.dtype.kind == "c" or not 2 <= abs(exponent) <= 64 or exponent % 1:
        return np.power(base, exponent, out=out)
    if exponent < 0:
        base = np.divide(1, base, out=out)
    bits = f"{abs(int(exponent)):b}"[1:]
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


def _atan2(y: Any, x: Any) -> Any:
    """The angle of the real parts, and by how much the imaginary parts turn the point from there."""
    angle = np.arctan2(np.real(y) + 0.0, np.real(x) + 0.0)  # −0 is 0
    if not (np.iscomplexobj(x) or np.iscomplexobj(y)):
        return angle
    cosine = np.cos(angle)
    sine = np.sin(angle)
    across = y * cosine - x * sine
    return angle + np.arctan(np.where(across == 0, 0, across / (x * cosine + y * sine)))


def _special(name: str, z: Any) -> Any:
    import scipy.special

    return getattr(scipy.special, name)(np.asarray(z, complex if np.iscomplexobj(z) else float))


def _truth(holds: np.ufunc, a: Any, b: Any) -> Any:
    return holds(np.real(a), np.real(b)).astype(float)


def _is_positive(z: Any, *_: Any) -> list[Any]:
    return [z > 0]


def _monotonic(function: Callable[..., Any], rule: Callable[..., Enclosure], **options: Any) -> Operation:
    return Operation(function, partial(rule, function, **options))


def _extreme(better: np.ufunc, signed: Callable[[Enclosure], Enclosure]) -> Operation:
    """max, or min, which is the max of the `signed` operands."""

    def pick(a: Any, b: Any) -> Any:
        return np.where(better(np.real(a), np.real(b)) | np.isnan(a), a, b)

    return Operation(
        lambda *values: reduce(pick, values),
        lambda *ranges: signed(reduce(rules.maximum, map(signed, ranges))),
        least=2,
        most=16,
        switches=lambda *values: [a > b for a, b in combinations(values, 2)],
    )


def comparisons(operators: Sequence[str]) -> Operation:
    """Comparisons in a row, as in a < x < b."""

    def product(test: Callable[..., Any], times: Callable[..., Any], *operands: Any) -> Any:
        pairs = zip(operators, pairwise(operands), strict=True)
        return reduce(times, (test(COMPARISONS[operator], *pair) for operator, pair in pairs))

    return Operation(
        partial(product, _truth, np.multiply),
        partial(product, rules.comparison, rules.multiply),
        switches=lambda *values: [a > b for a, b in pairwise(values)],
        name=" ".join(operators),
    )


COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
NEGATIVE = Operation(np.negative, rules.negative, name="negative")
OPERATORS = {
    "+": Operation(np.add, rules.add),
    "-": Operation(np.subtract, rules.subtract),
    "*": Operation(np.multiply, rules.multiply),
    "/": Operation(np.divide, rules.divide),
    "**": Operation(power, rules.power),
    "and": Operation(partial(_truth, np.logical_and), lambda a, b: rules.where(a, rules.where(b))),
    "or": Operation(partial(_truth, np.logical_or), lambda a, b: rules.where(a, ONE, rules.where(b))),
}
FUNCTIONS: dict[str, Operation] = {
    "exp": _monotonic(np.exp, rules.flank),
    "expm1": _monotonic(np.expm1, rules.flank),
    "log": _monotonic(np.log, rules.branched),
    "log10": _monotonic(np.log10, rules.branched),
    "log2": _monotonic(np.log2, rules.branched),
    "log1p": _monotonic(np.log1p, rules.branched, low=-1.0),
    "sqrt": Operation(np.sqrt, lambda a: rules.power(a, Enclosure.between(0.5, 0.5))),
    "pow": Operation(power, rules.power, least=2, most=2),
    "sin": Operation(np.sin, rules.sine),
    "cos": Operation(np.cos, partial(rules.sine, phase=np.pi / 2)),
    "tan": Operation(np.tan, lambda a: rules.divide(rules.sine(a), rules.sine(a, np.pi / 2))),
    "sinh": _monotonic(np.sinh, rules.flank),
    "cosh": Operation(np.cosh, lambda a: rules.flank(np.cosh, rules.magnitude(a))),
    "tanh": _monotonic(np.tanh, rules.flank, grows=False),
    "sech": Operation(_sech, lambda a: rules.flank(_sech, rules.magnitude(a))),
    "coth": Operation(lambda z: 1 / np.tanh(z), lambda a: rules.divide(ONE, FUNCTIONS["tanh"].enclose(a))),
    "asin": _monotonic(np.arcsin, rules.branched, low=-1.0, high=1.0),
    "acos": _monotonic(np.arccos, rules.branched, low=-1.0, high=1.0),
    "atan": _monotonic(np.arctan, rules.flank, grows=False),
    "atan2": Operation(_atan2, rules.bearing, least=2, most=2, switches=lambda y, x: [(y >= 0) & (x < 0)]),
    "asinh": _monotonic(np.arcsinh, rules.flank, grows=False),
    "acosh": _monotonic(np.arccosh, rules.branched, low=1.0),
    "atanh": _monotonic(np.arctanh, rules.branched, low=-1.0, high=1.0),
    "erf": _monotonic(partial(_special, "erf"), rules.flank, grows=False),
    "erfc": _monotonic(partial(_special, "erfc"), rules.flank),
    "abs": Operation(_abs, rules.absolute, switches=_is_positive),
    "sign": Operation(
        lambda z: np.sign(np.real(z)), partial(rules.step, below=rules.negative(ONE)), switches=_is_positive
    ),
    "step": Operation(
        lambda z, at_zero=0.5: np.heaviside(np.real(z), np.real(at_zero)),
        lambda a, *_: rules.step(a),
        most=2,
        switches=_is_positive,
    ),
    "min": _extreme(np.less_equal, rules.negative),
    "max": _extreme(np.greater_equal, lambda a: a),
    "where": Operation(lambda test, a, b: np.where(np.real(test) != 0, a, b), rules.where, least=3, most=3),
}
OPERATORS = {name: operation._replace(name=name) for name, operation in OPERATORS.items()}
FUNCTIONS = {name: operation._replace(name=name) for name, operation in FUNCTIONS.items()}
FUNCTIONS |= {"arctan2": FUNCTIONS["atan2"], "ln": FUNCTIONS["log"], "heaviside": FUNCTIONS["step"]}
FUNCTIONS |= {f"arc{name}": FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
