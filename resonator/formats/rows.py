"""Chosen lines of a text, of which each rank has one stretch.

The text stays in pages, which are cut into lines one at a time: a string for every row of a 3D table would
take several times the memory of the file.
"""

from collections.abc import Callable, Iterator
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from resonator.parallel.communicator import Communicator


class Page(NamedTuple):
    text: str  # whole lines, without the last line end
    numbers: range  # of those lines in the file, from 1


def _lines(text: str) -> list[str]:
    return text.split("\n")


class Rows:
    """The lines with these `numbers`, as `cut` takes them from the pages.

    Rows are counted from 0, through the ranks in their order. Making a `Rows` is collective.
    """

    def __init__(
        self,
        mpi: Communicator,
        pages: list[Page],
        numbers: np.ndarray,
        cut: Callable[[str], list[str]] = _lines,
    ) -> None:
        self.mpi, self.numbers, self._pages, self._cut = mpi, numbers, pages, cut
        starts = [0, *accumulate(mpi.gather_all(len(numbers)))]
        self.start, self._count = starts[mpi.rank], starts[-1]

    def __len__(self) -> int:
        return self._count

    def batches(self, rows: slice = slice(None), backwards: bool = False) -> Iterator[list[str]]:
        """This rank's lines among these rows, a page at a time. Not collective."""
        numbers = np.ascontiguousarray(self._among(rows))
        for text, held in reversed(self._pages) if backwards else self._pages:
            low, high = np.searchsorted(numbers, (held.start, held.stop))
            if low < high:
                lines = self._cut(text)
                if high - low < len(lines):
                    lines = [lines[index] for index in (numbers[low:high] - held.start).tolist()]
                yield lines[::-1] if backwards else lines

    def mine(self, rows: slice = slice(None), backwards: bool = False) -> Iterator[str]:
        """This rank's lines among these rows. Not collective."""
        return chain.from_iterable(self.batches(rows, backwards))

    def gathered(self, rows: slice) -> list[str]:
        """A few of the lines, on every rank. Collective."""
        return list(chain.from_iterable(self.mpi.gather_all(list(self.mine(rows)))))

    def number(self, row: int) -> int:
        """The number of a row's line in the file. Collective."""
        row = range(len(self))[row]
        return int(self.mpi.sum(self._among(slice(row, row + 1)).sum()))

    def within(self, rows: slice) -> "Rows":
        """Collective."""
        return Rows(self.mpi, self._pages, self._among(rows), self._cut)

    def first(self, test: Callable[[str], bool]) -> int:
        """The first row whose line passes a test, or the number of rows. Collective."""
        passed = (row for row, line in enumerate(self.mine(), self.start) if test(line))
        return min(self.mpi.gather_all(next(passed, len(self))))

    def last(self, test: Callable[[int, str], bool], before: int) -> int:
        """The last row before this one that passes a test of its index and line, or −1. Collective."""
        top = min(before, self.start + len(self.numbers)) - 1
        lines = enumerate(self.mine(slice(before), backwards=True))
        passed = (top - back for back, line in lines if test(top - back, line))
        return max(self.mpi.gather_all(next(passed, -1)))

    def _among(self, rows: slice) -> np.ndarray:
        start, stop, step = rows.indices(len(self))
        first = start - self.start
        return self.numbers[first if first >= 0 else first % step : max(stop - self.start, 0) : step]
