"""A text table cut into a heading and rows of cells, whatever its separators, comments and decimal mark."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from math import prod
from typing import NoReturn

import numpy as np

from resonator.formats.access import together
from resonator.formats.field import LARGEST
from resonator.formats.numbers import is_cut_short, standard
from resonator.formats.pages import Pages
from resonator.formats.rows import Page, Rows
from resonator.messages.errors import InputError
from resonator.messages.text import shown
from resonator.parallel.buffers import concatenate
from resonator.parallel.communicator import Communicator

_COMMENT = ("#", "!", "%", "//", "@", "&", "```")
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?")
_NO_DATA = re.compile(
    rf'\n[ \t\f,;"]*(?=\n|\Z|{"|".join(_COMMENT)})(?!{"|".join(map(re.escape, _SPREADSHEET_ERRORS))})'
)
_SAMPLE = 60  # rows that stand for a table where its separator and the kinds of its columns are wanted
_MISSING = ("na", "nan", "inf", "infinity", "null", "none", "missing")
_SPACED_THOUSANDS = re.compile(r"(?<![\d.,])\d{1,3}(?:[\xa0\u202f]\d{3})+(?=[,.;\s]|$)")
_INLINE_COMMENT = re.compile(r"\s[#!%](?![A-Z/]+[!?0A])|(?<=\d)#|#\s|\s//")
_NUMERIC = re.compile(
    r"[-+]?(?:(?:\d|[.,]\d)[\d.,]*(?<!,)(?:[eEdD][-+]?\d+|[-+]\d{3})?|nan|inf(?:inity)?)", re.IGNORECASE
)
# By decimal mark: a number that has the other mark between its thousands.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_TAIL = 1000  # last lines, from which the layout is judged: more than any footer, and far from the titles
_SHORT = 8  # rows; in a table with no more, a first row may equal the count of the others by chance
_EMPTY = ("", "--")  # Origin writes the second
_LIST = 4  # numbers after a single word that make a line data, and no title
_DATE = re.compile(r"\d+\.\d+\.\d+")
_TOP = 8  # rows that show a layout; so many do not fall into order by chance


def split(line: str, separator: str | None) -> list[str]:
    """The cells of a line, without empty ones at its end. No separator means any white space."""
    if separator is None:
        return standard(line).replace('"', " ").split()
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numeric(cells: list[str]) -> int:
    return sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)


@dataclass(frozen=True, eq=False)
class Cells:
    """Each rank has one stretch of the rows, and of each column. The public methods are collective."""

    heading: list[str]  # the lines above the data, without comment marks
    lines: Rows  # the data
    separator: str | None
    width: int
    _columns: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @property
    def mpi(self) -> Communicator:
        return self.lines.mpi

    def fail(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"line {self.lines.number(row)}: {problem}")

    def _fail_here(self, row: int, problem: str) -> NoReturn:
        """At a row counted from this rank's first, as in the other private methods."""
        raise InputError(f"line {self.lines.numbers[row]}: {problem}")

    def whole(self, column: np.ndarray) -> np.ndarray:
        """All of a column on every rank, for a table that is not a grid of coordinates."""
        return concatenate(self.mpi, column)

    def range(self, column: np.ndarray) -> tuple[float, float]:
        """The least and the greatest number of a column."""
        ends = self.whole(np.array([column.min(), column.max()] if len(column) else []))
        return float(ends.min()), float(ends.max())

    def steps(self, column: np.ndarray) -> np.ndarray:
        """The differences of this rank's part of a column from the rows before."""
        before = [last for last in self.mpi.gather_all(column[-1:])[: self.mpi.rank] if len(last)]
        return np.diff(np.concatenate([*before[-1:], column]))

    def numbers(self, rows: slice) -> np.ndarray:
        """A few rows on every rank, to judge the layout by. Whatever is not a plain number is NaN."""
        lines = self.lines.gathered(rows)
        table = np.full((len(lines), self.width), np.nan)
        for row, line in zip(table, lines, strict=True):
            for index, cell in enumerate(split(line, self.separator)[: self.width]):
                row[index] = _float_or_nan(cell.replace(",", "."))
        return np.where(np.abs(table) < LARGEST, table, np.nan)

    @cached_property
    def top(self) -> np.ndarray:
        """The `numbers` of the first rows."""
        return self.numbers(slice(_TOP))

    def under_first_row(self) -> "Cells":
        """The same table with its first row as the last line of the heading."""
        heading = [*self.heading, *self.lines.gathered(slice(1))]
        return replace(self, heading=heading, lines=self.lines.within(slice(1, None)))

    def without_empty_end(self, columns: list[int]) -> "Cells":
        """Without the last rows in which all these columns are empty, as in a sheet with longer ones."""

        def is_filled(row: int, line: str) -> bool:
            cells = split(line, self.separator)
            return any(index < len(cells) and cells[index] not in _EMPTY for index in columns)

        end = self.lines.last(is_filled, len(self.lines)) + 1
        return replace(self, lines=self.lines.within(slice(end))) if 1 < end < len(self.lines) else self

    def rewritten(self, rows: Sequence[Sequence[str]]) -> "Cells":
        """A table of these cells, which every rank has, under the same heading."""
        text = "\n".join(map("\t".join, rows))
        pages = [Page(text, range(1, len(rows) + 1))] if self.mpi.rank == 0 else []
        table = _cells(self.mpi, pages)
        return replace(table, heading=self.heading + table.heading)

    def is_numeric(self, column: int) -> bool:
        """Whether a column holds numbers, as opposed to labels or nothing."""
        return any(_numeric(cells[column : column + 1]) for cells in self._sample)

    def column(self, index: int) -> np.ndarray:
        if self._plain is not None:
            return self._plain[:, index]
        if index not in self._columns:
            marks, cells = self._marks, _cells_of(self._texts[index])
            with together(self.mpi):
                numbers = (self._number(cell, row, index, marks) for row, cell in enumerate(cells))
                self._columns[index] = np.fromiter(numbers, float, len(self.lines.numbers))
        return self._columns[index]

    def finite(self, index: int, excused: np.ndarray | bool = False) -> np.ndarray:
        """A column that must be finite, except in the `excused` rows."""
        column = self.column(index)
        good = (np.abs(column) < LARGEST) | excused
        with together(self.mpi):
            if not good.all():
                row = int(good.argmin())
                value = column[row]
                problem = "NaN" if np.isnan(value) else "infinite" if np.isinf(value) else "too large"
                self._fail_here(row, f"column {index + 1} is {problem}")
        return column

    def finite_block(self, columns: list[int]) -> np.ndarray:
        """This rank's rows of several columns that must be finite."""
        if self._plain is not None:
            block = self._plain[:, columns]
            if all(self.mpi.gather_all(bool((np.abs(block) < LARGEST).all()))):
                return block
        return np.column_stack([self.finite(index) for index in columns])

    def _number(self, cell: str, row: int, column: int, marks: set[str]) -> float:
        if cell in _EMPTY:
            self._fail_here(row, f"column {column + 1} is empty{self._hint(row)}")
        plain = self._with_point(cell, row, marks)
        for repair in (str, standard):
            try:
                return float(repair(plain))
            except ValueError:
                continue
        self._fail_here(row, f"{shown(cell)} in column {column + 1} is not a number{self._hint(row)}")

    def _hint(self, row: int) -> str:
        row += self.lines.start
        if row == len(self.lines) - 1:
            return "; is the file truncated?"
        (line,) = self.lines.mine(slice(row, row + 1))
        is_text = row == 0 or not _numeric(split(line, self.separator))
        return "; start the line with # if it is not data" if is_text else ""

    @cached_property
    def _sample(self) -> list[list[str]]:
        return [split(line, self.separator) for line in self.lines.gathered(_spread(len(self.lines)))]

    @cached_property
    def _plain(self) -> np.ndarray | None:
        """This rank's rows at once, if the whole table holds nothing but ordinary numbers."""
        count, table = len(self.lines.numbers), np.empty((0, self.width))
        with together(self.mpi), suppress(ValueError):
            if count:
                table = np.loadtxt(self.lines.mine(), delimiter=self.separator, comments=None, ndmin=2)
        return table if all(self.mpi.gather_all(table.shape == (count, self.width))) else None

    @cached_property
    def _texts(self) -> list[list[str]]:
        """For each column, this rank's cells: those of a page in one string, a line each."""
        filled = Counter(map(_numeric, self._sample)).most_common(1)[0][0]  # numbers in a usual row
        texts: list[list[str]] = [[] for _ in range(self.width)]
        start = 0
        with together(self.mpi):
            for lines in self.lines.batches():
                rows = [split(line, self.separator) for line in lines]
                for row, cells in enumerate(rows, start):
                    # A number too many, or too few between blanks, would shift its neighbours by a column.
                    count = _numeric(cells) if len(cells) != self.width else filled
                    if count > self.width or self.separator is None and count != filled:
                        line, hint = shown(lines[row - start].strip()), self._hint(row)
                        self._fail_here(row, f"{line} does not have {filled} numbers like the rest{hint}")
                for index, text in enumerate(texts):
                    text.append("\n".join([cells[index] if index < len(cells) else "" for cells in rows]))
                start += len(rows)
        return texts

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the numbers that can be read in only one way."""
        texts = [text for column in self._texts for text in column]
        marks: set[str] = set()
        if self.mpi.max(any("," in text for text in texts)):
            for mark, other in (".,", ",."):
                found = (cell for cell in _cells_of([t for t in texts if mark in t]) if mark in cell)
                if self.mpi.max(
                    any(_NUMERIC.fullmatch(c) and not _GROUPED[other].fullmatch(c) for c in found)
                ):
                    marks.add(mark)
        return marks

    def _with_point(self, cell: str, row: int, marks: set[str]) -> str:
        if "," not in cell and (marks != {","} or "." not in cell) or not _NUMERIC.fullmatch(cell):
            return cell
        if len(marks) != 1 and _GROUPED["."].fullmatch(cell):
            self._fail_here(
                row, f"the comma in {cell!r} could mark decimals or thousands; write decimal points"
            )
        mark = "." if marks == {"."} else ","
        if _GROUPED[mark].fullmatch(cell):
            cell = cell.replace("," if mark == "." else ".", "")
        return cell.replace(",", ".")


def _float_or_nan(cell: str) -> float:
    for repair in (str, standard):
        try:
            return float(repair(cell))
        except ValueError:
            continue
    return np.nan


def _cells_of(texts: list[str]) -> Iterator[str]:
    return (cell for text in texts for cell in text.split("\n"))


def _spread(count: int) -> slice:
    """A sample of so many rows."""
    return slice(None, None, max(1, count // _SAMPLE))


def _separator(lines: list[str]) -> str | None:
    """The one that leaves the largest share of the cells as numbers, in rows of two or more."""

    def merit(separator: str | None) -> tuple[float, float]:
        rows = [split(line, separator) for line in lines]
        widths = Counter(map(len, rows))
        share = sum(n / sum(map(bool, cells)) for cells in rows if (n := _numeric(cells)) > 1)
        return round(share / len(rows), 1), round(max(widths.values()) / len(rows), 1)

    best = max((";", "\t", ",", None, "|"), key=merit)
    return best if merit(best)[0] else next((mark for mark in ";,\t" if mark in lines[len(lines) // 2]), None)


def read_cells(text: Pages) -> Cells:
    """Collective."""
    ends_open = bool(text[-1:].strip())
    pages, line_count = _numbered(text)
    table = _cells(text.mpi, pages)
    if table.lines.number(-1) == line_count and ends_open:
        ends = [
            "".join(split(line, table.separator)[-1:]) for line in table.lines.gathered(slice(-_SAMPLE, None))
        ]
        if is_cut_short(ends):
            table.fail(-1, f"the last number, {shown(ends[-1])}, is cut short; the file is truncated")
    return table


def _cells(mpi: Communicator, pages: list[Page]) -> Cells:
    """Collective."""
    lines = Rows(mpi, pages, _data_numbers(pages), _without_comments)
    last = [line for line in lines.gathered(slice(-_TAIL, None)) if re.search(r"\d", line)]
    sample = last[_spread(len(last))]
    separator = _separator(sample) if sample else None
    rows = [split(line, separator) for line in sample]
    shapes = Counter((_numeric(cells), len(cells)) for cells in rows if _numeric(cells))
    if not shapes:
        raise InputError("there are no rows of numbers in this file")
    filled, width = max(shapes, key=lambda shape: (shapes[shape], shape))
    data = _data_rows(lines, separator, min(filled, 2), width)
    _refuse_stray_numbers(lines, data, separator, width)
    if separator:  # the last column may be empty in most rows
        width = max(len(cells) for cells in rows if _numeric(cells) >= filled)
    own = range(pages[0].numbers.start, pages[-1].numbers.stop) if pages else range(0)
    above = Rows(mpi, pages, np.arange(own.start, min(own.stop, lines.number(data.start))))
    heading = [line.strip().lstrip("#!%/@&` ") for line in above.gathered(slice(None))]
    return Cells(list(filter(None, heading)), lines.within(data), separator, width)


def _refuse_stray_numbers(lines: Rows, data: slice, separator: str | None, width: int) -> None:
    """Raise if numbers above the table are neither part of it, nor its size, nor in a title. Collective."""

    def is_stray(line: str) -> bool:
        cells = [cell for part in split(line, separator) for cell in part.split()]
        count = _numeric([cell for cell in cells if not _DATE.fullmatch(cell)])
        is_data = count == len(cells) > 0 or count >= max(_LIST, len(cells) - 1)
        return is_data and not _is_size(cells, data.stop - data.start, width)

    above = lines.within(slice(data.start))
    if (row := above.first(is_stray)) < len(above):
        (line,) = above.gathered(slice(row, row + 1))
        raise InputError(
            f"line {above.number(row)}: {shown(line.strip())} is not part of the table of {width} "
            f"column{'s' * (width > 1)} that starts on line {lines.number(data.start)}, so this "
            "may be an unknown format. Start such lines with # if they are not data"
        )


def _numbered(text: Pages) -> tuple[list[Page], int]:
    """This rank's stretch of the text, and the number of lines in all of it. Collective."""
    texts = [_normalised(page).removesuffix("\n") for page in text.consecutive()]
    counts = [page.count("\n") + 1 for page in texts]
    totals = text.mpi.gather_all(sum(counts))
    bounds = pairwise(accumulate(counts, initial=1 + sum(totals[: text.mpi.rank])))
    return [Page(page, range(*ends)) for page, ends in zip(texts, bounds, strict=True)], sum(totals)


def _normalised(text: str) -> str:
    """With plain digits, spaces and minus signs, and no no-break spaces between thousands."""
    if text.isascii():
        return text
    text = _SPACED_THOUSANDS.sub(lambda number: "".join(number[0].split()), text)
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _data_numbers(pages: list[Page]) -> np.ndarray:
    """The numbers of the lines that hold anything but separators and comments."""
    numbers = [np.empty(0, int)]
    for text, held in pages:
        places = [0, *(match.start() for match in _NO_DATA.finditer("\n" + text))]
        skipped = list(accumulate(text.count("\n", *ends) for ends in pairwise(places)))
        numbers.append(np.delete(np.arange(held.start, held.stop), skipped))
    return np.concatenate(numbers)


def _without_comments(text: str) -> list[str]:
    """The lines of a text, without the comments at their ends."""
    lines = text.split("\n")
    if any(mark in text for mark in ("#", "!", "%", "//")):
        return [_INLINE_COMMENT.split(line, maxsplit=1)[0] for line in lines]
    return lines


def _data_rows(lines: Rows, separator: str | None, least: int, width: int) -> slice:
    """What lies between the titles and the footer. A damaged row at either end stays in, to be reported."""

    def is_whole(line: str) -> bool:
        cells = split(line, separator)
        return _numeric(cells) >= least and (len(cells) == width or _numeric(cells[:width]) == width)

    def is_footer(line: str) -> bool:
        cells = split(line, separator)
        if _numeric(cells):
            return len(cells) != width and cells[0][:1].isalpha()
        return not re.match(r"\s*[-+.]{0,2}(\d|$)", line)

    def is_apart(row: int, line: str) -> bool:
        """Whether a line above the first whole one is no damaged row, or a gap lies between them."""
        cells = split(line, separator)
        count = _numeric(cells)
        return (
            lines.numbers[row - lines.start] != first_number - (first - row)
            or not count
            or len(cells) not in (width, count)
            or _is_title(cells)
            or _is_size(cells, end - row - 1, width)
        )

    first = lines.first(is_whole)
    first_number = lines.number(first)
    end = lines.last(lambda row, line: row <= first or not is_footer(line), len(lines)) + 1
    if end - first > _SHORT:
        size, below = (split(line, separator) for line in lines.gathered(slice(first, first + 2)))
        if _is_size(size, end - first - 1, width) and not "".join(below[:1]).lstrip("-").isdecimal():
            return slice(first + 1, end)
    return slice(lines.last(is_apart, first) + 1, end)


def _is_title(cells: list[str]) -> bool:
    """Such as "Run 12" or "mass: 1.5", as opposed to a row whose first number is missing."""
    word = cells[0].lower()
    if word.endswith((":", "=")):
        return True
    return word.isalpha() and word not in _MISSING and all(cell.isalnum() for cell in cells)


def _is_size(cells: list[str], rows: int, width: int) -> bool:
    """Whether a line above the data gives their number of points, or of rows and columns."""
    if not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    sizes = [int(cell) for cell in cells]
    return prod(sizes) == rows or sizes == [rows, width]
