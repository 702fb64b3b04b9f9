"""Which columns of a table are its coordinates, and which is the potential.

The job's keys come first, then the names in the heading. Failing both, the coordinates are the fewest
leading columns that tell the rows apart, and the potential is the next one.
"""

from typing import NamedTuple

import numpy as np

from resonator.formats.cells import Cells
from resonator.formats.field import LARGEST, Selection
from resonator.formats.headings import COORDINATES, COUNTERS, POTENTIALS, stem
from resonator.messages.errors import InputError
from resonator.messages.text import shown, suggestion
from resonator.parallel.split import exchange

_EVEN = 1e-3  # relative spread of the steps of an even column that is printed with few digits
_UNEVEN = 0.5  # relative spread of the steps beyond which a column is not nearly even
_FEWEST = 5  # values that are not evenly spaced by chance
_APART = 0.05  # of the largest gap: coordinates that differ by more are different planes
_JITTER = 0.02  # of the largest gap: the copies of one plane's coordinate differ by less


class Columns(NamedTuple):
    coordinates: list[int]
    value: int
    guessed: bool  # another column could as well be the potential


def choose_columns(cells: Cells, names: list[str], usable: list[int], selection: Selection) -> Columns:
    """Collective."""
    stems = {index: stem(names[index]) for index in usable} if names else {}
    value = None if selection.column is None else _index(selection.column, "column", names, cells.width)
    coordinates = [_index(wanted, "coordinates", names, cells.width) for wanted in selection.coordinates]
    if len({value, *coordinates}) <= len(coordinates):
        raise InputError("potential.column and potential.coordinates name the same column twice")
    free = [index for index in usable if index != value and index not in coordinates]
    if len(usable) > 2 and len(free) > 1 and _counts_rows(cells, free[0]):
        is_counter = stems[free[0]] in COUNTERS if stems else _is_even(cells, free[1], _EVEN)
        free = free[is_counter:]
    if not coordinates:
        named = [index for name in COORDINATES for index in free if stems.get(index) == name]
        coordinates = _spanning(cells, named or (free if value is not None else free[:-1]))
        # A title can pass for a heading, and a table without one can have its columns swapped.
        if len(coordinates) == 1 and value is None and (named or len(free) == 2) and len(free) > 1:
            other = free[0] if named else free[1]
            if other != coordinates[0] and (not named or stems[other] not in COORDINATES):
                _refuse_swapped(cells, coordinates[0], other)
    rest = [index for index in free if index not in coordinates]
    if not coordinates or value is None and not rest:
        raise InputError("the table needs a column for each coordinate, and one more for the potential")
    if value is not None:
        return Columns(coordinates, value, False)
    likely = [index for name in POTENTIALS for index in rest if stems.get(index) == name]
    rest = likely or [index for index in rest if stems.get(index) not in COORDINATES] or rest
    if likely:
        return Columns(coordinates, likely[0], len(likely) > 1)
    rest.sort(key=lambda index: index < coordinates[0])
    return Columns(coordinates, next((i for i in rest if not _is_constant(cells, i)), rest[0]), len(rest) > 1)


def leading_columns(cells: Cells, names: list[str], usable: list[int], selection: Selection) -> list[int]:
    """The first coordinate and the potential, as far as the job's keys and the order of the columns tell."""
    first = [_index(wanted, "coordinates", names, cells.width) for wanted in selection.coordinates] or usable[
        :1
    ]
    if selection.column is not None:
        return [*first, _index(selection.column, "column", names, cells.width)]
    return [*first, *(index for index in usable if index > first[-1])][: len(first) + 1]


def _is_constant(cells: Cells, index: int) -> bool:
    try:
        column = cells.column(index)
    except InputError:  # a column that is shorter than the others, or has a word in it
        return False
    low, high = cells.range(column)
    return low == high or not cells.mpi.max(not np.isnan(column).all())


def _counts_rows(cells: Cells, index: int) -> bool:
    column, rows = cells.column(index), len(cells.lines)
    if cells.range(column) not in ((0, rows - 1), (1, rows)) or cells.mpi.max((column % 1).any()):
        return False
    return _count_distinct(cells, column.astype(np.int64)) == rows


def _count_distinct(cells: Cells, keys: np.ndarray) -> int:
    mpi, keys = cells.mpi, np.unique(keys)
    mine = np.concatenate(exchange(mpi, [keys[keys % mpi.size == rank] for rank in range(mpi.size)]))
    return int(mpi.sum(len(np.unique(mine))))


def _index(wanted: int | str, key: str, names: list[str], width: int) -> int:
    if isinstance(wanted, int):
        if wanted > width:
            raise InputError(
                f"potential.{key} is {wanted}, but the table has {width} columns, counted from 1"
            )
        return wanted - 1
    for same in (str, str.lower, lambda name: name.lower().split("(")[0].split("[")[0].strip()):
        found = [index for index, name in enumerate(names) if same(name) == same(wanted)]
        if len(found) == 1:
            return found[0]
    hint = suggestion(wanted, names) if names else "the table has no heading, so give its number"
    raise InputError(f"potential.{key}: no one column is called {shown(wanted)}; {hint}")


def _spanning(cells: Cells, candidates: list[int]) -> list[int]:
    """The fewest leading candidates that tell most rows apart."""
    place = np.zeros(len(cells.lines.numbers), np.int64)
    for count, index in enumerate(candidates[:3], 1):
        distinct, level = levels(cells, cells.finite(index))
        place *= len(distinct)
        place += level
        if count == 3 or _count_distinct(cells, place) > len(cells.lines) / 2:
            return candidates[:count]
    return candidates[:3]


def _refuse_swapped(cells: Cells, first: int, second: int) -> None:
    if _is_even(cells, second, _EVEN) and not _is_even(cells, first, _UNEVEN):
        raise InputError(
            f"column {second + 1} is evenly spaced and column {first + 1} is not, so it is unclear which is "
            f"the coordinate; set potential.coordinates = {second + 1} or {first + 1}"
        )


def _is_even(cells: Cells, index: int, tolerance: float) -> bool:
    column = cells.column(index)
    if len(cells.lines) < _FEWEST or not (np.abs(cells.range(column)) < LARGEST).all():
        return False
    steps = cells.steps(column)
    first = cells.whole(steps[:1])[0]
    return bool(first and np.allclose(cells.range(steps), first, rtol=tolerance, atol=0))


def levels(cells: Cells, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct coordinates, and each row's among them. Copies that differ by jitter count as one.

    Collective.
    """
    distinct = np.unique(cells.whole(np.unique(column)))
    gaps = np.diff(distinct)
    apart = gaps > _APART * gaps.max(initial=0)
    lowest, highest = distinct[np.append(True, apart)], distinct[np.append(apart, True)]
    if apart.sum() + 1 >= _FEWEST and (highest - lowest).max() < _JITTER * gaps.max():
        return (lowest + highest) / 2, np.searchsorted(highest, column)
    return distinct, np.searchsorted(distinct, column)
