"""The real and the imaginary part of a complex formula, each as a real formula.

Those can be bounded on intervals, searched for steps and continued to complex points, as any other.
"""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import NamedTuple

from resonator.formulas.functions import COMPARISONS, OPERATORS
from resonator.formulas.parser import MAX_LENGTH, parse
from resonator.messages.errors import InputError

_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a text binds
_MOST_FACTORS = 4  # of a whole power that is multiplied out


class _Text(NamedTuple):
    """A real expression."""

    text: str
    binding: int = _ATOM

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


_ZERO = _Text("0")
_ONE = _Text("1")
_TWO = _Text("2")


def _plus(a: _Text, b: _Text) -> _Text:
    return a if b == _ZERO else b if a == _ZERO else _Text(f"{a.text} + {b.at_least(_PRODUCT)}", _SUM)


def _minus(a: _Text, b: _Text) -> _Text:
    return a if b == _ZERO else _Text(f"{a.text * (a != _ZERO)} - {b.at_least(_PRODUCT)}", _SUM)


def _times(a: _Text, b: _Text) -> _Text:
    if _ZERO in (a, b):
        return _ZERO
    return (
        a
        if b == _ONE
        else b
        if a == _ONE
        else _Text(f"{a.at_least(_PRODUCT)}*{b.at_least(_POWER)}", _PRODUCT)
    )


def _over(a: _Text, b: _Text) -> _Text:
    return a if a == _ZERO or b == _ONE else _Text(f"{a.at_least(_PRODUCT)}/{b.at_least(_POWER)}", _PRODUCT)


def _raised(a: _Text, b: _Text) -> _Text:
    return a if a == _ZERO and b == _TWO else _Text(f"{a.at_least(_ATOM)}**{b.at_least(_ATOM)}", _POWER)


def _call(name: str, *arguments: _Text) -> _Text:
    if arguments == (_ZERO,) and name in ("exp", "cos", "cosh", "sin", "tanh"):
        return _ZERO if name in ("sin", "tanh") else _ONE
    return _Text(f"{name}({', '.join(own.text for own in arguments)})")


class _Number(NamedTuple):
    """size × (re + i im). The positive size holds what may overflow, so that a quotient keeps its value."""

    re: _Text
    im: _Text = _ZERO
    size: _Text = _ONE

    @property
    def parts(self) -> tuple[_Text, _Text]:
        return _times(self.size, self.re), _times(self.size, self.im)

    @property
    def norm(self) -> _Text:
        return _plus(_raised(self.re, _TWO), _raised(self.im, _TWO))


_UNIT = _Number(_ONE)
_I = _Number(_ZERO, _ONE)


def _negative(a: _Number) -> _Number:
    return _Number(_minus(_ZERO, a.re), _minus(_ZERO, a.im), a.size)


def _add(a: _Number, b: _Number) -> _Number:
    if b.size == _ONE != a.size:
        return _add(b, a)
    if a.size != _ONE or b.size == _ONE:
        return _Number(*map(_plus, a.parts, b.parts))
    size = _plus(_ONE, b.size)
    share = _plus(_ONE, _over(_ONE, b.size))
    re, im = (_plus(_over(own, size), _over(other, share)) for own, other in zip(a[:2], b[:2], strict=True))
    return _Number(re, im, size)


def _multiply(a: _Number, b: _Number) -> _Number:
    re = _minus(_times(a.re, b.re), _times(a.im, b.im))
    return _Number(re, _plus(_times(a.re, b.im), _times(a.im, b.re)), _times(a.size, b.size))


def _divide(a: _Number, b: _Number) -> _Number:
    below = b.re if b.im == _ZERO else b.norm
    above = a if b.im == _ZERO else _multiply(a, _Number(b.re, _minus(_ZERO, b.im)))
    return _Number(_over(above.re, below), _over(above.im, below), _over(a.size, b.size))


def _exp(a: _Number) -> _Number:
    re, im = a.parts
    return _Number(_call("cos", im), _call("sin", im), _call("exp", re))


def _cosh(a: _Number) -> _Number:
    re, im = a.parts
    return _Number(_call("cos", im), _times(_call("tanh", re), _call("sin", im)), _call("cosh", re))


def _sinh(a: _Number) -> _Number:
    re, im = a.parts
    return _Number(_times(_call("tanh", re), _call("cos", im)), _call("sin", im), _call("cosh", re))


def _tanh(a: _Number) -> _Number:
    return _divide(_sinh(a)._replace(size=_ONE), _cosh(a)._replace(size=_ONE))


def _log(a: _Number) -> _Number:
    re = _over(_call("log", a.norm), _TWO)
    return _Number(re if a.size == _ONE else _plus(re, _call("log", a.size)), _call("atan2", a.im, a.re))


def _power(a: _Number, b: _Number) -> _Number:
    whole = {f"{sign}{n}.0": n for sign in ("", " - ") for n in range(1, _MOST_FACTORS + 1)}
    if b.im != _ZERO or b.re.text not in whole:
        return _exp(_multiply(b, _log(a) if a.im != _ZERO else _Number(_call("log", a.re))))
    product = reduce(_multiply, [a] * whole[b.re.text])
    return _divide(_UNIT, product) if "-" in b.re.text else product


def _where(test: _Number, a: _Number, b: _Number) -> _Number:
    if test.im != _ZERO:
        raise InputError("potential.formula gives where a complex test")
    return _Number(*(_call("where", test.re, *own) for own in zip(a.parts, b.parts, strict=True)))


_RULES: dict[str, Callable[..., _Number]] = {
    "negative": _negative,
    "+": _add,
    "-": lambda a, b: _add(a, _negative(b)),
    "*": _multiply,
    "/": _divide,
    "**": _power,
    "pow": _power,
    "sqrt": lambda a: _power(a, _Number(_Text("0.5"))),
    "exp": _exp,
    "log": _log,
    "cosh": _cosh,
    "sinh": _sinh,
    "tanh": _tanh,
    "sech": lambda a: _divide(_UNIT, _cosh(a)),
    "coth": lambda a: _divide(_UNIT, _tanh(a)),
    "cos": lambda a: _cosh(_multiply(_I, a)),
    "sin": lambda a: _divide(_sinh(_multiply(_I, a)), _I),
    "tan": lambda a: _divide(_tanh(_multiply(_I, a)), _I),
    "where": _where,
}


def _real(name: str, operands: list[_Text]) -> _Text:
    """An operation on real expressions, as it was written."""
    if name == "negative":
        return _minus(_ZERO, *operands)
    if name in (arithmetic := {"+": _plus, "-": _minus, "*": _times, "/": _over, "**": _raised}):
        return arithmetic[name](*operands)
    if (operators := name.split())[0] not in COMPARISONS.keys() | OPERATORS.keys():
        return _call(name, *operands)
    rest = (f" {operator} {own.text}" for operator, own in zip(operators, operands[1:], strict=True))
    return _Text(f"({operands[0].text}{''.join(rest)})")


@lru_cache(maxsize=32)
def real_and_imaginary(text: str) -> tuple[str, str]:
    """Split a formula, whose coordinates and parameters are real."""
    stack: list[_Number] = []
    for step in parse(text):
        if not isinstance(step, tuple):
            own = _Text(step if isinstance(step, str) else repr(abs(step)).replace("inf", "1e999"))
            stack.append(_Number(_ZERO, own) if isinstance(step, complex) else _Number(own))
            continue
        name = step[0].name
        operands = stack[-step[1] :]
        if all(own.im == _ZERO for own in operands):
            result = _Number(_real(name, [own.parts[0] for own in operands]))
        elif name in _RULES:
            result = _RULES[name](*operands)
        else:
            raise InputError(f"potential.formula gives a complex value to {name!r}, which takes real ones")
        if max(len(own.text) for own in result.parts) > MAX_LENGTH:
            raise InputError("potential.formula nests too many complex operations; write its two parts apart")
        stack[-step[1] :] = [result]
    re, im = stack.pop().parts
    return re.text, im.text
