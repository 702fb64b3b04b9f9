"""Lines and long runs of numbers in a text file, as C and Fortran programs print them."""

import re
from math import isfinite
from typing import NoReturn

import numpy as np

from resonator.formats.access import together
from resonator.formats.aligned import aligned_floats
from resonator.formats.pages import Pages
from resonator.messages.errors import InputError
from resonator.messages.text import shown

_FORTRAN_LETTER = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_MISSING_LETTER = re.compile(r"(\.\d+)([-+]\d{3})(?![\d.])")
_RUN_TOGETHER = re.compile(r"(?<=\d)-(?=\d*\.\d)")
_HEADER_LINE = 2000  # characters: longer than a line of any header, and cheap to parse
_ALIKE = 4  # numbers that are not printed to the same length by chance
_TAIL = 400  # characters at the end of a block, some thirty numbers, that show how they are printed


def standard(text: str) -> str:
    """1.0D-03, 0.33004-101 and 1.5-2.5 (two numbers that fill their fields) as `float` reads them."""
    return _RUN_TOGETHER.sub(" -", _MISSING_LETTER.sub(r"\1e\2", _FORTRAN_LETTER.sub("e", text)))


def numbers_in(line: str) -> list[float]:
    """The finite numbers that a line starts with."""
    found = []
    for word in standard(line[:_HEADER_LINE]).split():
        try:
            value = float(word)
        except ValueError:
            break
        if not isfinite(value):
            break
        found.append(value)
    return found


def is_cut_short(words: list[str]) -> bool:
    """Whether the last number has lost its end, judged by those before it being printed all alike."""
    *others, last = (re.sub(r"\d", "0", word.partition(".")[2]).replace("+", "-") for word in words)
    return (
        len(others) >= _ALIKE
        and len(set(others)) == 1
        and len(last) < len(others[0])
        and others[0].startswith(last)
    )


class Cursor:
    """A place in a text. Errors name the line. Every method is collective."""

    def __init__(self, text: Pages, place: int = 0) -> None:
        self.text = text
        self.place = place
        self.start = place  # of the line that was read last

    def line_number(self, place: int | None = None) -> int:
        return self.text.line_number(self.start if place is None else place)

    def fail(self, problem: str, place: int | None = None) -> NoReturn:
        raise InputError(f"line {self.line_number(place)}: {problem}")

    def line(self, what: str, skip_blank: bool = True) -> str:
        while self.place < len(self.text):
            end = self.text.line_end(self.place)
            self.start, self.place = self.place, end + 1
            line = self.text[self.start : end].strip()
            if line or not skip_blank:
                return line
        self.fail(f"the file ends here, before {what}; it is truncated")

    def row(self, least: int, what: str) -> list[float]:
        line = self.line(what)
        found = numbers_in(line)
        if len(found) < least:
            self.fail(f"expected {what}, found {shown(line)}")
        return found

    def counts(self, values: list[float], what: str, least: int = 1) -> tuple[int, ...]:
        if not all(value.is_integer() and value >= least for value in values):
            found = " ".join(f"{value:g}" for value in values)
            self.fail(f"{what} must be whole and at least {least}, not {found}")
        return tuple(int(value) for value in values)

    def block(
        self, count: int, header: int, end: int | None = None, spare: bool = False
    ) -> list[tuple[int, np.ndarray]]:
        """This rank's runs of the `count` numbers before `end` that `header` promises, with their offsets.

        With `spare`, anything may follow them. The text is released, to make room for the array.
        """
        text, end = self.text, len(self.text) if end is None else end
        possible = 2 * count <= end - self.place + 1
        with together(text.mpi):
            parsed = {at: _parse(part) for at, part in text.mine(self.place, end) if possible}
        mine = [(at, len(values), flaw) for at, (values, flaw) in parsed.items()]
        runs, found = [], 0
        for at, size, flaw in sorted(entry for part in text.mpi.gather_all(mine) for entry in part):
            if at in parsed:
                runs.append((found, parsed[at][0]))
            found += size
            if spare and found >= count:
                found = count
                break
            if flaw is not None:
                place, word = flaw
                hint = "; the program that wrote it ran out of digits" if "**" in word else ""
                self.fail(f"{shown(word)} is not a finite number{hint}", at + place)
        if found != count:
            last = self.line_number(max(end - 1, 0))
            if found > count:
                self.fail(
                    f"the header promises {count:,} values, but {found:,} follow, up to line {last}", header
                )
            after = f" after {found:,}" if possible else ""
            self.fail(
                f"the header promises {count:,} values, but the data end at line {last}{after}; "
                "the file is truncated or its header is wrong",
                header,
            )
        tail = text[max(end - _TAIL, header) : end]
        if end == len(text) and not tail[-1].isspace() and is_cut_short(tail.split()[1:][-count:] or ["0"]):
            self.fail(f"the last number, {shown(tail.split()[-1])}, is cut short; the file is truncated", end)
        text.release()
        return runs


def _parse(text: str) -> tuple[np.ndarray, tuple[int, str] | None]:
    """The numbers up to the first word that is none; and the place of that word's line, and the word."""
    for parser in (aligned_floats, _floats, lambda text: _floats(_repaired(text))):
        if (values := parser(text)) is not None:
            return values, None
    numbers: list[float] = []
    place = 0
    for line in text.split("\n"):
        for word in _repaired(line).split():
            if (number := _floats(word)) is None:
                return np.array(numbers), (place, word)
            numbers.append(number[0])
        place += len(line) + 1
    return np.array(numbers), None


def _repaired(text: str) -> str:
    """`standard`, applied only to the words that need it, which is several times faster."""
    words = re.sub(r"D(?=[-+])", "E", text).split()
    for index, word in enumerate(words):
        try:
            float(word)
        except ValueError:
            words[index] = standard(word)
    return " ".join(words)


def _floats(text: str) -> np.ndarray | None:
    words = text.split()
    try:
        values = np.fromiter(map(float, words), float, len(words))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None
