"""The derivatives of a formula by its parameters, exact to rounding: forward differentiation of its steps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from resonator.formulas.functions import (
    COMPARISONS,
    CONSTANTS,
    FUNCTIONS,
    Operation,
    power,
    with_real_infinities,
)
from resonator.formulas.parser import parse
from resonator.tolerances import HALF_PRECISION


def _picked(value: Any, *operands: Any) -> list[Any]:
    """Of min and max: 1 for the first operand that is the value."""
    first = np.argmax([operand == value for operand in operands], axis=0)
    return [1.0 * (first == number) for number in range(len(operands))]


def _of_power(value: Any, base: Any, exponent: Any) -> list[Any]:
    return [exponent * power(base, exponent - 1), lambda: value * np.log(np.where(value == 0, 1, base))]


# From an operation's value and operands to its partial derivatives. One that is dear may be a function.
_PARTIALS: dict[str, Callable[..., list[Any]]] = {
    "+": lambda f, a, b: [1.0, 1.0],
    "-": lambda f, a, b: [1.0, -1.0],
    "*": lambda f, a, b: [b, a],
    "/": lambda f, a, b: [1 / b, lambda: -f / b],
    "**": _of_power,
    "pow": _of_power,
    "negative": lambda f, a: [-1.0],
    "exp": lambda f, a: [f],
    "expm1": lambda f, a: [np.exp(a)],
    "log": lambda f, a: [1 / a],
    "log10": lambda f, a: [1 / (a * np.log(10))],
    "log2": lambda f, a: [1 / (a * np.log(2))],
    "log1p": lambda f, a: [1 / (1 + a)],
    "sqrt": lambda f, a: [0.5 / f],
    "sin": lambda f, a: [np.cos(a)],
    "cos": lambda f, a: [-np.sin(a)],
    "tan": lambda f, a: [1 + f * f],
    "sinh": lambda f, a: [np.cosh(a)],
    "cosh": lambda f, a: [np.sinh(a)],
    "tanh": lambda f, a: [FUNCTIONS["sech"].evaluate(a) ** 2],
    "sech": lambda f, a: [-f * np.tanh(a)],
    "coth": lambda f, a: [1 - f * f],
    "asin": lambda f, a: [1 / np.cos(f)],
    "acos": lambda f, a: [-1 / np.sin(f)],
    "atan": lambda f, a: [1 / (1 + a * a)],
    "atan2": lambda f, y, x: [x / (x * x + y * y), -y / (x * x + y * y)],
    "asinh": lambda f, a: [1 / np.cosh(f)],
    "acosh": lambda f, a: [1 / np.sinh(f)],
    "atanh": lambda f, a: [1 / (1 - a * a)],
    "erf": lambda f, a: [2 / np.sqrt(np.pi) * np.exp(-a * a)],
    "erfc": lambda f, a: [-2 / np.sqrt(np.pi) * np.exp(-a * a)],
    "abs": lambda f, a: [np.sign(np.real(a))],
    "min": _picked,
    "max": _picked,
}
_ENTIRE = {"+", "-", "*", "negative", "exp", "expm1", "sin", "cos", "sinh", "cosh", "erf", "erfc"}


class Dual(NamedTuple):
    """A value with its derivatives, by name. Those that are absent are 0."""

    value: Any
    slopes: Mapping[str, Any]
    entire: bool = True  # whether it is known to have no pole or branch point in the coordinates


@dataclass
class Derivatives:
    """Of a formula at some points."""

    slopes: dict[str, Any] = field(default_factory=dict)  # between its steps
    value: Any = 0.0
    steps: list[Dual] = field(default_factory=list)  # functions of the place, at whose zeros it may jump
    # Parameters that have switched off a term which is not entire, so that V shows nothing of its poles.
    hidden: set[str] = field(default_factory=set)


def differentiated(
    text: str, parameters: Mapping[str, float], coordinates: Mapping[str, Dual]
) -> Derivatives:
    """The coordinates are arrays of one shape. Where a step overflows, it is repeated with a wider range."""
    with np.errstate(all="ignore"):
        found = _run(text, parameters, coordinates)
        if not all(np.isfinite(np.sum(slope)) for slope in found.slopes.values()):
            wide = {
                name: own._replace(value=own.value.astype(np.result_type(own.value, np.longdouble)))
                for name, own in coordinates.items()
            }
            for name, slope in _run(text, parameters, wide, _saturated).slopes.items():
                found.slopes[name] = np.asarray(slope, complex if np.iscomplexobj(slope) else float)
    return found


def _saturated(own: Dual) -> Dual:
    """With real infinities, and no dependence on an overflow that a later step has undone."""
    value = with_real_infinities(own.value)
    slopes = {n: np.where(np.isnan(slope) & np.isfinite(value), 0, slope) for n, slope in own.slopes.items()}
    return Dual(value, slopes, own.entire)


def _run(
    text: str,
    parameters: Mapping[str, float],
    coordinates: Mapping[str, Dual],
    mend: Callable[[Dual], Dual] = lambda own: own,
) -> Derivatives:
    found = Derivatives()
    stack: list[Dual] = []
    for step in parse(text):
        if isinstance(step, tuple):
            operation, count = step
            if operation.name in ("*", "/"):
                found.hidden.update(_hidden(operation.name, stack[-2], stack[-1], parameters))
            stack[-count:] = [mend(_applied(operation, stack[-count:], found.steps))]
        elif not isinstance(step, str):
            stack.append(Dual(np.array(step)[()], {}))
        elif step in parameters:
            stack.append(Dual(np.float64(parameters[step]), {step: 1.0}))
        else:
            stack.append(coordinates[step] if step in coordinates else Dual(np.float64(CONSTANTS[step]), {}))
    found.value = stack[0].value
    found.slopes = dict(stack[0].slopes)
    return found


def _applied(operation: Operation, operands: list[Dual], steps: list[Dual]) -> Dual:
    """The chain rule."""
    name = operation.name
    values = [operand.value for operand in operands]
    value = operation.evaluate(*values)
    entire = not np.ndim(value) or all(operand.entire for operand in operands) and _is_entire(name, values)
    if name == "where":
        test, a, b = operands
        names = {**a.slopes, **b.slopes}
        chosen = {
            n: operation.evaluate(test.value, a.slopes.get(n, 0.0), b.slopes.get(n, 0.0)) for n in names
        }
        if test.slopes and np.ndim(test.value):  # It jumps where the test begins to vanish, which is unknown.
            chosen |= dict.fromkeys(test.slopes, np.inf)
        return Dual(value, chosen, entire)
    if name in ("sign", "step", "and", "or") or name.split()[0] in COMPARISONS:
        levels = [operands[0], Dual(0.0, {})] if name in ("sign", "step") else operands
        for a, b in () if name in ("and", "or") else pairwise(levels):
            if np.ndim(difference := a.value - b.value):
                steps.append(Dual(difference, _combined([1.0, -1.0], [a, b])))
        return Dual(value, {}, entire)
    if not any(operand.slopes for operand in operands):
        return Dual(value, {}, entire)
    return Dual(value, _combined(_PARTIALS[name](value, *values), operands), entire)


def _combined(partials: list[Any], operands: list[Dual]) -> dict[str, Any]:
    slopes: dict[str, Any] = {}
    for partial, operand in zip(partials, operands, strict=True):
        factor = partial() if callable(partial) and operand.slopes else partial
        for name, slope in operand.slopes.items():
            slopes[name] = slopes[name] + factor * slope if name in slopes else factor * slope
    return slopes


def _is_entire(name: str, values: list[Any]) -> bool:
    """Whether an operation makes an entire function of entire operands."""
    if name in ("**", "pow"):
        base, exponent = values
        return not np.ndim(base) or not np.ndim(exponent) and exponent == round(abs(exponent), 0)
    return name in _ENTIRE or name == "/" and not np.ndim(values[1])


def _hidden(name: str, a: Dual, b: Dual, parameters: Mapping[str, float]) -> list[str]:
    """The parameters at whose values a factor of something that is not entire just vanishes."""
    factors = [a] * (not b.entire or name == "/" and np.ndim(b.value) > 0) + [b] * (
        name == "*" and not a.entire
    )
    return [
        key
        for factor in factors
        for key, slope in factor.slopes.items()
        if key in parameters
        and np.all(np.abs(factor.value) <= HALF_PRECISION * max(abs(parameters[key]), 1) * np.abs(slope))
    ]
