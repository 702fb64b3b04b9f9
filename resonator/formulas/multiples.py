"""A formula as a number times a shape, so that those which are multiples of each other can be told."""

from collections.abc import Hashable
from math import inf

from resonator.formulas.parser import parse

Multiple = tuple[float, Hashable]  # the shape of a plain number is ()


def as_multiple(text: str) -> Multiple:
    """The factor holds only numbers that are written out, and no parameter. It is finite, and not 0."""
    stack: list[Multiple] = []
    for step in parse(text):
        if isinstance(step, complex):
            return 1.0, text
        if isinstance(step, tuple):
            stack[-step[1] :] = [_combined(step[0].name, stack[-step[1] :])]
        else:
            stack.append((1.0, step) if isinstance(step, str) else (step, ()))
    return stack[0] if 0 < abs(stack[0][0]) < inf else (1.0, text)


def _combined(name: str, operands: list[Multiple]) -> Multiple:
    a, first = operands[0]
    b, second = operands[-1]
    if name == "negative":
        return -a, first
    if name == "*":
        return a * b, (name, first, second) if first and second else first or second
    if name == "/" and b:
        return a / b, (name, first, second) if second else first
    if name in ("+", "-"):
        b = b if name == "+" else -b
        if not (first or second):
            return a + b, ()
        if (0, ()) in operands:
            return (a, first) if first else (b, second)
        if 0 < abs(a) < inf:
            return a, ("+", first, b / a, second)
    return 1.0, ("call", name, *operands)
