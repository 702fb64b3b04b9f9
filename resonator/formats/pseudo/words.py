"""The numbers of a pseudopotential file, as Fortran writes them."""

import re
from collections.abc import Callable

import numpy as np

from resonator.messages.errors import InputError
from resonator.messages.text import shown

_NUMBER = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[EeDdQq]([+-]?[0-9]+)|([+-][0-9]{3}))?")
_JOINED = re.compile(r"(?<=[0-9])(?=-[0-9]*\.)")  # a minus sign that fills its column
_LARGEST = 1e100  # of a number: products of two must not overflow
_TAIL = 400  # characters that hold the last few numbers
_PRINTED = 4  # decimals, from which on numbers are printed by a program and so all alike
CUT_SHORT = "the file is truncated or damaged. Fetch it again"


def _words(text: str) -> list[str]:
    return _JOINED.sub(" ", text.replace(",", " ")).split()


def _number(word: str) -> float | None:
    found = _NUMBER.fullmatch(word)
    value = found and float(f"{found[1]}e{found[2] or found[3] or 0}")
    return value if value is not None and abs(value) < _LARGEST else None


def leading(line: str) -> list[float]:
    """The numbers that a line starts with. A comment may follow them."""
    values = []
    for word in _words(line):
        if (value := _number(word)) is None:
            break
        values.append(value)
    return values


def numbers(text: str, count: int, what: str) -> np.ndarray:
    """The first `count` numbers of a text."""
    values = leading(text)
    if len(values) < count:
        rest = _words(text)[len(values) :]
        found = f"{shown(rest[0])} in place of a number" if rest else f"{len(values)} of its {count} numbers"
        raise InputError(f"{what} has {found}: {CUT_SHORT}")
    return np.array(values[:count])


def last_number_notes(text: str, read: Callable[[str], object]) -> tuple[str, ...]:
    """For a text that `read` accepts, and that may stop within its last number, since no line end follows.

    Raise if that number is shorter than a program has printed those before it.
    """
    *others, last = _words(text[-_TAIL:])[1:] or [""]
    if not re.match("[0-9.]", text[-1:]) or _number(last) is None:
        return ()
    if last.lstrip("+-").isdecimal():
        try:
            read(text + ".5")
        except InputError:  # it is a count
            return ()
    forms = [_form(word) for word in others if "." in word and _number(word) is not None]
    if forms[-1:] == [form := _form(last)]:
        return ()
    printed = [other for other in forms if len(other) >= _PRINTED]
    if printed and 2 * printed.count(usual := printed[-1]) > len(printed) and usual.startswith(form):
        if usual == form:
            return ()
        raise InputError(
            f"it ends within a number, {shown(last)}: {CUT_SHORT}. If it is whole, add a line end"
        )
    return (f"no line end follows its last number, {shown(last)}, so it may be truncated. If not, add one",)


def _form(number: str) -> str:
    """What follows its point, with all digits and signs alike."""
    return re.sub("[0-9]", "0", number.partition(".")[2]).replace("+", "-")


def whole(value: float, what: str, most: int, least: int = 0) -> int:
    if not float(value).is_integer() or not least <= value <= most:
        raise InputError(f"{what} is {value:g}, but must be a whole number from {least} to {most}")
    return int(value)


class Lines:
    """Read one after another. Blank ones are passed over."""

    def __init__(self, lines: list[str]) -> None:
        self._rest = [line for line in reversed(lines) if line.strip()]

    def peek(self) -> str:
        """The next line, or "" at the end."""
        return self._rest[-1] if self._rest else ""

    def line(self, what: str) -> str:
        if not self._rest:
            raise InputError(f"it ends before {what}: {CUT_SHORT}")
        return self._rest.pop()

    def row(self, count: int, what: str) -> list[float]:
        """The numbers that the next line starts with, of which there must be `count` or more."""
        line = self.line(what)
        numbers(line, count, f"the line with {what}")
        return leading(line)
