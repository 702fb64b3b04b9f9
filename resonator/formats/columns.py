"""The names and units of a table's columns, and which of them are the coordinates and the potential.

The job's keys come first, then the names in the heading. Failing both, the coordinates are the fewest
leading columns that tell the rows apart, and the potential is the next one. All that takes `Cells` is
collective.
"""

import re

import numpy as np

from resonator.formats.cells import EMPTY, Cells, split
from resonator.formats.field import COORDINATES, POTENTIALS, Selection, stem
from resonator.formats.thresholds import ALIKE, FEW, PRINTED, SAMPLE, UNLIKE
from resonator.formats.units import KINDS, Clue, Kind, in_label, in_text, named, one_length
from resonator.messages.errors import InputError
from resonator.messages.text import shown, suggestion
from resonator.parallel.split import exchange
from resonator.tolerances import SLIGHT

_APART = 0.05  # of the largest step of an axis: coordinates that differ by more are different planes
_COUNTERS = ("", "i", "n", "index", "id", "row", "no")
_PROSE = {"vs", "vs.", "versus", "against", "of", "in", "the", "for", "along", "at", "from", "and", "="}
_AXIS_LABEL = re.compile(r'([xy])axis\s+label\s+"(.*)"')  # of Grace, in which GROMACS writes
_PARTS = "real|re", "imaginary|imag|im"
_BRACKETS = r"\([^()]*\)|\[[^\[\]]*\]"


def column_names(cells: Cells) -> list[str]:
    """Take the lowest line that has a name for each column, preferring one with a name that is known."""
    rows = [names for line in reversed(cells.heading[-FEW:]) if (names := _names(line, cells))]
    known = (names for names in rows if any(stem(name) in COORDINATES + POTENTIALS for name in names))
    return next(known, rows[0] if rows else [])


def _names(line: str, cells: Cells) -> list[str]:
    """Cut a line into a name for each column, if that can be done."""
    words = re.findall(rf"[^\s(\[]+(?:\s*(?:{_BRACKETS})(?:[/_][^\s(\[]+)?)*", line)
    if not re.sub(_BRACKETS, "", line).strip():  # a row of units
        words = re.findall(_BRACKETS, line)
    elif _PROSE.intersection(word.lower() for word in words):
        words = []  # a title, which may happen to have a word for each column
    ways = [split(line, mark) for mark in (cells.separator, "\t") if mark]
    ways += [re.split(r"\s{2,}", line), words]
    ways += [way[:-1] for way in ways if way[-2:] == ["Re", "Im"]]  # Octopus names Im even if it writes none
    return next(([name.strip('",; ') for name in way] for way in ways if len(way) == cells.width), [])


def heading_units(cells: Cells, coordinates: list[int], value: int) -> tuple[Clue, ...]:
    """Find the units of these columns: in their names or a row of units, and then in the other lines."""
    rows = []
    hints = []
    prose = list(cells.heading[-SAMPLE:-FEW])
    for line in cells.heading[-FEW:]:
        names = _names(line, cells)
        units = _column_units(names) if all(map(_is_label, names)) else []
        if any(clues for column in units for clues in column.values()):
            rows.append(units)
            # A unit of another column is a hint, as where only the last of several curves has one.
            hints += [clue._replace(source="mentioned") for name in names for clue in in_text(name)]
        else:
            prose.append(line)
    energy = [clue for units in rows[::-1] for clue in units[value]["energy"]]
    length = one_length(clue for units in rows for index in coordinates for clue in units[index]["length"])
    for axis, label in _AXIS_LABEL.findall("\n".join(cells.heading[-SAMPLE:])):
        if axis == "y":
            energy += in_label(label, "energy")
        elif coordinates == [0]:
            length += in_label(label, "length")
    return *energy, *length, *in_text("\n".join(prose)), *dict.fromkeys(hints)


def _column_units(names: list[str]) -> list[dict[Kind, tuple[Clue, ...]]]:
    """Find the units in each name. A name may be just a unit, unless it is a word of a title or a symbol."""
    unknown = [name for name in names if stem(name) not in COORDINATES + POTENTIALS]
    are_units = all(any(named(name, kind) for kind in KINDS) for name in unknown)
    bare = {name for name in unknown if are_units and (len(name) > 1 or unknown == names)}
    readers = [named if name in bare or name[:1] in "([" else in_label for name in names]
    return [{kind: read(name, kind) for kind in KINDS} for name, read in zip(names, readers, strict=True)]


def _is_label(name: str) -> bool:
    """Tell whether a cell could be a column's label, unlike those of "depth 4.7 eV" or "units: eV"."""
    is_prose = re.fullmatch(r"[-+]?[\d.]+|.*[:=]|(?i:units?)", name) or re.search(r"=\s*[-+]?\d[^)]*$", name)
    return not is_prose and len({clue.kind for clue in in_text(name, ["energy"])}) < len(KINDS)


def choose_columns(cells: Cells, names: list[str], keys: Selection) -> tuple[Cells, list[int], int, bool]:
    """Give the rows with data, the coordinates, the potential, and whether that is one guess of several."""
    value = None if keys.column is None else _index(keys.column, "column", names, cells.width)
    coordinates = [_index(wanted, "coordinates", names, cells.width) for wanted in keys.coordinates]
    if len({value, *coordinates}) <= len(coordinates):
        raise InputError("potential.column and potential.coordinates name the same column twice")
    usable = cells.usable
    first = coordinates or usable[:1]
    after = [index for index in usable if index > first[-1]][:1] if value is None else [value]
    cells = _without_empty_end(cells, first + after)

    stems = {index: stem(names[index]) for index in usable} if names else {}
    free = [index for index in usable if index != value and index not in coordinates]
    if len(usable) > 2 and len(free) > 1 and _counts_rows(cells, free[0]):
        is_counter = stems[free[0]] in _COUNTERS if stems else _is_even_column(cells, free[1])
        free = free[is_counter:]
    if not coordinates:
        headed = [index for name in COORDINATES for index in free if stems.get(index) == name]
        coordinates = _spanning(cells, headed or (free if value is not None else free[:-1]))
        # A title can pass for a heading, and a table without one can have its columns swapped.
        if len(coordinates) == 1 and value is None and (headed and len(free) > 1 or len(free) == 2):
            other = free[0] if headed else free[1]
            if other not in headed:
                _refuse_swapped(cells, coordinates[0], other)
    rest = [index for index in free if index not in coordinates]
    if not coordinates or value is None and not rest:
        raise InputError("the table needs a column for each coordinate, and one more for the potential")
    likely = [index for name in POTENTIALS for index in rest if stems.get(index) == name]
    if likely := likely if value is None else [value]:
        return cells, coordinates, likely[0], len(likely) > 1
    rest = [index for index in rest if stems.get(index) not in COORDINATES] or rest
    rest.sort(key=lambda index: index < coordinates[0])
    varying = (index for index in rest if np.not_equal(*cells.extremes(cells.numbers[:, index])))
    return cells, coordinates, next(varying, rest[0]), len(rest) > 1


def is_real_part(cells: Cells, names: list[str], index: int) -> bool:
    """Tell whether a column is headed like "Re V", and the next like "Im V" and not all zero."""
    pair = [re.split(r"\s[(\[]", name.lower())[0] for name in names[index : index + 2]]
    if len(pair) < 2 or index + 1 not in cells.usable:
        return False
    real, imaginary = (re.sub(word, "@", name, count=1) for word, name in zip(_PARTS, pair, strict=True))
    return "@" in real and real == imaginary and any(cells.extremes(cells.column(index + 1)))


def _index(wanted: int | str, key: str, names: list[str], width: int) -> int:
    """Find the column that a job's key gives by its number or its name."""
    if isinstance(wanted, int):
        if wanted > width:
            raise InputError(f"potential.{key} is {wanted}, but the table has {width} columns")
        return wanted - 1
    for same in (str, str.lower, lambda name: re.split(r"[(\[]", name.lower())[0].strip()):
        found = [index for index, name in enumerate(names) if same(name) == same(wanted)]
        if len(found) == 1:
            return found[0]
    hint = suggestion(wanted, names) if names else "the table has no heading, so give its number"
    raise InputError(f"potential.{key}: no one column is called {shown(wanted)}; {hint}")


def _without_empty_end(cells: Cells, columns: list[int]) -> Cells:
    """Drop the last rows in which all these columns are empty, as in a sheet with longer ones."""
    for stop in range(len(cells), 1, -1):
        if any(cell not in EMPTY for index, cell in enumerate(cells[stop - 1]) if index in columns):
            return cells if stop == len(cells) else cells.within(0, stop)
    return cells


def _counts_rows(cells: Cells, index: int) -> bool:
    """Tell whether a column numbers the rows from 0 or from 1, in any order."""
    column = cells.numbers[:, index]
    if cells.extremes(column) not in ((0, len(cells) - 1), (1, len(cells))):
        return False
    return not cells.mpi.max((column % 1).any()) and _count_distinct(cells, column.astype(int)) == len(cells)


def _count_distinct(cells: Cells, keys: np.ndarray) -> int:
    mpi = cells.mpi
    keys = np.unique(keys)
    mine = np.concatenate(exchange(mpi, [keys[keys % mpi.size == rank] for rank in range(mpi.size)]))
    return int(mpi.sum(len(np.unique(mine))))


def _spanning(cells: Cells, candidates: list[int]) -> list[int]:
    """Take the fewest leading candidates, up to three, that tell most rows apart."""
    for count in range(1, min(len(candidates), 3)):
        if _count_distinct(cells, grid_places(cells, candidates[:count])[1]) > len(cells) / 2:
            return candidates[:count]
    return candidates[:3]


def is_even(values: np.ndarray, tolerance: float = PRINTED) -> bool:
    """Tell whether numbers go on in equal steps, other than 0."""
    steps = np.diff(values)
    return bool(len(steps) and steps[0] and np.allclose(steps, steps[0], rtol=tolerance, atol=0))


def _is_even_column(cells: Cells, index: int, tolerance: float = PRINTED) -> bool:
    return len(cells) > ALIKE and is_even(cells.peek(cells.spread)[:, index], tolerance)


def _refuse_swapped(cells: Cells, first: int, second: int) -> None:
    cells.column(first)  # a damaged cell is the likelier cause
    if _is_even_column(cells, second) and not _is_even_column(cells, first, UNLIKE):
        raise InputError(
            f"column {second + 1} is evenly spaced and column {first + 1} is not, so it is unclear which is "
            f"the coordinate; set potential.coordinates = {second + 1} or {first + 1}"
        )


def grid_places(cells: Cells, columns: list[int]) -> tuple[list[np.ndarray], np.ndarray]:
    """Give the axes of the grid of these coordinates, and where this rank's rows lie in it when flattened.

    Copies of a coordinate that differ only by jitter count as one.
    """
    axes = []
    place = np.zeros(len(cells.lines), np.int64)
    for column in map(cells.column, columns):
        axis = highest = np.unique(cells.whole(np.unique(column)))
        gaps = np.diff(axis)
        apart = gaps > _APART * gaps.max(initial=0)
        lows = axis[np.append(True, apart)]
        highs = axis[np.append(apart, True)]
        if apart.sum() >= ALIKE and (highs - lows).max() < SLIGHT * gaps.max():
            axis = (lows + highs) / 2
            highest = highs
        axes.append(axis)
        place *= len(axis)
        place += np.searchsorted(highest, column)
    return axes, place
