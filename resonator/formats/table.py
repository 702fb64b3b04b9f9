"""Text tables: a row a point, with its one to three coordinates and its value, in any order of rows.

A table that is transposed, or has several points a line, is rewritten so. A matrix is read as it is. All that
takes `Cells` is collective.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from resonator.formats.access import PIECE, OpenFile
from resonator.formats.cells import Cells, read_cells, split
from resonator.formats.columns import (
    choose_columns,
    column_names,
    grid_places,
    heading_units,
    is_even,
    is_real_part,
)
from resonator.formats.field import COORDINATES, FilePotential, Selection, dimensions, stem
from resonator.formats.text import read_text
from resonator.formats.thresholds import FEW, JUMP, SAMPLE, UNLIKE
from resonator.formats.units import in_label, in_text
from resonator.messages.errors import ComplexData, InputError
from resonator.messages.text import shown
from resonator.parallel.split import SplitArray, exchange, flat_shares
from resonator.tolerances import MINOR

_MATRIX_WIDTH = 16  # columns that make a table without an abscissa a 2D array; lists are wrapped to fewer
_POINT = ("x", "y", "z", "V")  # the most that a row a point holds, besides its number
_WRONG_COLUMN = "If a column is not a coordinate, set potential.coordinates"
_INDEX = re.compile(r"[ijk]|[in]_?[123xyzabc]|(index|idx|ind)[123xyz]?|row|col(umn)?")


def read(file: OpenFile, selection: Selection) -> FilePotential:
    """Read a table in whichever layout it has. Collective."""
    cells = read_cells(read_text(file))
    if len(cells) < 2:
        cells.fail(0, "this is the only row of numbers; a table needs two or more")
    if (labels := _axis_on_top(cells)) is not None:
        if cells.width > FEW and not (selection.names_columns or selection.radial):
            return _matrix_with_axes(cells, labels)
        cells = cells.under_first_row()
    elif not selection.names_columns and (points := _points_in_a_line(cells)):
        warning = (
            f"each line is read as {cells.width // points.width} points, since their coordinates follow each "
            "other. If the columns are separate curves and not such pairs, set potential.column"
        )
        return _rearranged(points, selection, "with one point a line", warning)
    elif points := _transposed(cells):
        return _rearranged(points, selection, "with its rows as columns")
    return _row_a_point(cells, selection)


def _rearranged(cells: Cells, selection: Selection, how: str, *warnings: str) -> FilePotential:
    try:
        field = _row_a_point(cells, selection)
    except InputError as error:
        raise type(error)(f"read {how}, {error}") from None
    notes = (f"the table is read {how}", *field.notes)
    return replace(field, notes=notes, warnings=warnings + field.warnings)


def _row_a_point(cells: Cells, selection: Selection) -> FilePotential:
    names = column_names(cells)
    usable = cells.usable
    if not selection.names_columns:
        if len(usable) == 1:
            return _bare_column(cells, selection)
        if len(usable) >= _MATRIX_WIDTH and not _is_monotonic(cells.whole(cells.column(usable[0]))):
            return FilePotential(_matrix(cells, usable), units=in_text("\n".join(cells.heading)))
        if not any(stem(name) in COORDINATES for name in names):
            _refuse_wrapped(cells)

    cells, coordinates, value, guessed = choose_columns(cells, names, selection)
    if selection.column is None and is_real_part(cells, names, value):
        if selection.part is None:
            raise ComplexData(f"the columns {names[value]} and {names[value + 1]} make a complex potential")
        value += selection.part == "imaginary"
        guessed = len(usable) > len(coordinates) + 2
    varying = [i for i in coordinates if np.ptp(cells.extremes(cells.column(i)))] or coordinates[:1]
    if len(varying) == 1:
        field = _line(cells, varying[0], value, selection.singular)
    else:
        field = _grid(cells, varying, value)

    assert field.axes is not None
    if _are_indices(field.axes):
        words = names or " ".join(cells.heading[-1:]).split()
        if all(index < len(words) and _INDEX.fullmatch(stem(words[index])) for index in coordinates):
            field = replace(field, values=field.values.squeeze(), axes=None, numbered=True)
        else:  # A line in steps of one unit is common enough, if its column is called x.
            is_named = bool(names) and stem(names[coordinates[0]]) in COORDINATES
            field = replace(field, numbered=len(varying) > 1 or not is_named)
    label = {index: f"{index + 1} ({name})" for index, name in enumerate(names) if name}
    *axes, potential = (label.get(index, str(index + 1)) for index in (*coordinates, value))
    source = f"{'coordinates' if field.axes else 'indices'} from column{'s' * (len(axes) > 1)}"
    note = f"{source} {', '.join(axes)}; the potential from column {potential}"
    warning = f"the table has {len(usable)} columns: {note}. Set potential.column to choose"
    warnings = field.warnings + (warning,) * guessed
    return replace(field, units=heading_units(cells, coordinates, value), notes=(note,), warnings=warnings)


def _bare_column(cells: Cells, selection: Selection) -> FilePotential:
    """Read values without coordinates."""
    names = split("".join(cells.heading[-1:]), cells.separator or ",")
    if cells.width > 1 or any(stem(name) in COORDINATES for name in names):
        line = shown(cells.line(0).strip())
        cells.fail(0, f"{line} has only one column of numbers; a coordinate and V are needed")
    is_first = np.arange(len(cells.lines)) + cells.start == 0
    values = cells.whole(cells.column(0, is_first & selection.singular))
    return FilePotential(SplitArray.of(values, cells.mpi), units=heading_units(cells, [], 0))


def _line(cells: Cells, coordinate: int, value: int, singular: bool) -> FilePotential:
    """Read a curve. Two successive rows at one place are a step, which their mean keeps there."""
    mine = cells.column(coordinate)
    x = cells.whole(mine)
    order = np.argsort(x, kind="stable")
    x = x[order]
    values = cells.whole(cells.column(value, (mine == 0) & (singular and x[0] == 0)))[order]
    repeats = np.flatnonzero(x[1:] == x[:-1])
    clashes = repeats[values[repeats] != values[repeats + 1]]
    if len(clashes) > MINOR * len(x) or (order[clashes + 1] != order[clashes] + 1).any():
        at = clashes[np.argmax(order[clashes + 1] - order[clashes])]
        earlier = cells.line_number(order[at])
        cells.fail(order[at + 1], f"the coordinate {x[at]:g} is on line {earlier} too, with another value")
    values[clashes] = (values[clashes] + values[clashes + 1]) / 2
    warning = "two rows give values at {:g}; that is read as a step, with their mean there"
    warnings = tuple(map(warning.format, x[clashes[:3]]))
    array = SplitArray.of(np.delete(values, repeats + 1), cells.mpi)
    return FilePotential(array, (np.delete(x, repeats + 1),), warnings=warnings)


def _grid(cells: Cells, coordinates: list[int], value: int) -> FilePotential:
    """Read a rectangular grid, by sending each row to the rank that has its plane."""
    mpi = cells.mpi
    column = cells.column(value)
    axes, place = grid_places(cells, coordinates)
    shape = tuple(map(len, axes))
    if len(cells) < MINOR * prod(shape):
        raise InputError(
            f"the {len(cells):,} rows do not lie on a rectangular grid: their coordinates take "
            f"{dimensions(shape)} values. {_WRONG_COLUMN}"
        )
    bounds = flat_shares(mpi, shape)
    start, stop = bounds[mpi.rank]
    values = np.full(stop - start, np.nan)
    clash = prod(shape)  # the first point that has two values
    batch = PIECE // (place.itemsize + column.itemsize)
    for first in range(0, int(mpi.max(len(place))), batch):
        part = place[first : first + batch]
        chosen = (first + np.flatnonzero((part >= low) & (part < high)) for low, high in bounds)
        for places, given in exchange(mpi, [(place[rows], column[rows]) for rows in chosen]):
            before = values[places - start]
            values[places - start] = given
            differs = (np.abs(before - given) > 0) | (values[places - start] != given)
            clash = places[differs].min(initial=clash)
    if (clash := min(mpi.gather_all(clash))) < prod(shape):
        rows = cells.whole(cells.start + np.flatnonzero(place == clash))
        given = cells.whole(column[place == clash])
        earlier = cells.line_number(rows[0])
        cells.fail(rows[given != given[0]][0], f"this point is on line {earlier} too, with another value")
    _refuse_holes(cells, axes, start + np.flatnonzero(np.isnan(values)))
    return FilePotential(SplitArray(mpi, shape, 0, values.reshape(-1, *shape[1:])), tuple(axes))


def _refuse_holes(cells: Cells, axes: list[np.ndarray], holes: np.ndarray) -> None:
    """Raise if any rank has places in the flattened grid that no row fills."""
    if not (missing := int(cells.mpi.sum(len(holes)))):
        return
    shape = tuple(map(len, axes))
    corners = np.ravel_multi_index(np.ix_(*([0, n - 1] for n in shape)), shape)
    if cells.mpi.sum(np.isin(corners, holes).sum()) == corners.size:
        raise InputError(
            f"the points leave out the corners of their {dimensions(shape)} grid, as those in a sphere, a "
            "cylinder or a disc do. The potential is needed in a whole box; in Octopus, set "
            "BoxShape = parallelepiped"
        )
    index = np.unravel_index(cells.whole(holes[:1])[0], shape)
    point = ", ".join(f"{axis[i]:g}" for axis, i in zip(axes, index, strict=True))
    problem = f"the table ends without {missing:,} of the points of its {dimensions(shape)} grid"
    hint = f" {_WRONG_COLUMN}" if missing > len(cells) else ""
    cells.fail(-1, f"{problem}, the first at ({point}); is it truncated?{hint}")


def _are_indices(axes: Sequence[np.ndarray]) -> bool:
    """Tell whether every axis counts its points, from 0 or from 1."""
    return all(x[0] in (0, 1) and (np.diff(x) == 1).all() for x in axes)


def _is_monotonic(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and ((steps > 0).all() or (steps < 0).all()))


def _transposed(cells: Cells) -> Cells | None:
    """Give the table with a row a point, if the coordinate runs along the first row."""
    if cells.width < FEW or len(cells) >= cells.width:
        return None
    if len(cells) > len(_POINT):
        first, second = cells.top[:2, int(np.isnan(cells.top[:, 0]).all()) :]
        others_even = is_even(second) or is_even(cells.top[:, 0])
        stands_out = is_even(first) and np.ptp(second) > 0 and not others_even
        if not (stands_out or len(cells) < FEW and _is_monotonic(first)):
            return None
    rows = [cells[row] for row in range(len(cells))]
    for row, found in enumerate(rows):
        if len(found) != cells.width:
            cells.fail(row, f"this row has {len(found):,} cells, and another has {cells.width:,}")
    return cells.rewritten(zip(*rows, strict=True))


def _points_in_a_line(cells: Cells) -> Cells | None:
    """Give the table with a row a point, if each of its lines holds several pairs or triples.

    Their coordinates then ascend or descend along the lines, or else down one block of columns after another.
    """
    for size in (2, 3):
        if len(cells) < 3 or cells.width % size or cells.width == size:
            continue
        if len({stem(name).rstrip("0123456789") for name in column_names(cells)[::size]}) > 1:
            continue
        top = cells.top[: len(cells) - 1, ::size]
        before, last = cells.peek(range(len(cells))[-2:])[:, 0]
        seam = (top[0, 1] - last) / ((last - before) or np.nan)  # in steps, from the first block to the next
        along = _is_monotonic(top.ravel())
        if along or 0 < seam <= JUMP and _is_monotonic(top.T.ravel()):
            rows = [cells[row] for row in range(len(cells))]
            places = [(row, start) for row in range(len(rows)) for start in range(0, len(rows[row]), size)]
            places.sort(key=lambda place: place if along else place[::-1])
            points = cells.rewritten(rows[row][start : start + size] for row, start in places)
            if _is_monotonic(points.peek(range(len(points)))[:, 0]):
                return points
    return None


def _axis_on_top(cells: Cells) -> np.ndarray | None:
    """Give the numbers with which the first row labels the columns, as in gnuplot's and pandas' matrices."""
    if cells.width < 3 or len(cells) < 4:
        return None
    top = cells.top
    first = cells[0] or [""]
    labels = top[0, 1:] if len(first) == cells.width else top[0, :-1]
    column = top[1:, 0]
    if np.isnan(top[0, 0]) or len(first) == cells.width - 1:  # a word or nothing in the corner
        is_named = stem(first[0]) in COORDINATES
        if cells.width > FEW and is_named and np.isnan(labels).any():
            entry = np.isnan(labels).argmax() + 1
            cells.fail(0, f"this row is a matrix's axis, but its entry {entry} is no number")
        column = column[np.isfinite(column)]
        # Above a few columns, this could as well be a damaged row.
        is_axis = cells.width > FEW or is_named or is_even(labels) and labels[1] - labels[0] == 1
    else:
        stands_out = is_even(labels) and not is_even(top[1, 1:]) and (is_even(column) or not is_even(top[0]))
        is_filler = top[0, 0] in (0, cells.width, cells.width - 1) and not _is_monotonic(top[:, 0])
        is_axis = len(first) == cells.width > 1 + len(_POINT) and (stands_out or is_filler)
    return labels if is_axis and _is_monotonic(labels) and _is_monotonic(column) else None


def _matrix_with_axes(cells: Cells, labels: np.ndarray) -> FilePotential:
    """Read the 2D potential of a table with an axis on top.

    x runs down the first column, unless the corner says "y" or holds gnuplot's count of the columns.
    """
    corner = "".join(cells[0][:1])
    is_count = not np.isnan(cells.top[0]).any() and cells.top[0, 0] in (len(labels), cells.width)
    order = [1, 0] if is_count or stem(corner.replace("\\", "/")) == "y" else [0, 1]
    body = cells.under_first_row()
    axes = [body.whole(body.column(0)), labels]
    if not _is_monotonic(axes[0]):
        body.fail(0, "the first row is the axis of a matrix, but the first column below it is not in order")
    values = _matrix(body, range(1, cells.width)).take(np.argsort(axes[0]), 0).take(np.argsort(labels), 1)
    ascending = tuple(np.sort(axes[axis]) for axis in order)
    warning = (
        f"the table is read as a matrix, with {'xy'[order[1]]} in its first row and {'xy'[order[0]]} in its "
        "first column. If its columns are separate curves, choose one with potential.column"
    )
    units = in_label(corner, "length") * (stem(corner) in COORDINATES) + in_text("\n".join(cells.heading))
    values = values.transpose(order)
    return FilePotential(
        values, ascending, units=units, warnings=(warning,), numbered=_are_indices(ascending)
    )


def _matrix(cells: Cells, columns: Sequence[int]) -> SplitArray:
    """Read these columns as a 2D array."""
    runs = [(cells.start * len(columns), np.column_stack([cells.column(i) for i in columns]).ravel())]
    return SplitArray.from_runs(cells.mpi, (len(cells), len(columns)), runs)


def _refuse_wrapped(cells: Cells) -> None:
    """Raise if the lines are one list of values, which changes less along a line than from line to line."""
    if not 3 <= len(cells.usable) < _MATRIX_WIDTH or len(cells) < FEW:
        return
    rows = cells.peek(range(len(cells) // 2, len(cells))[:SAMPLE])[:, cells.usable]
    if np.abs(np.diff(rows)).mean(axis=0).max() < (1 - UNLIKE) * np.abs(np.diff(rows[:, 0])).mean():
        raise InputError(
            f"the numbers seem to be one list of values, {len(cells.usable)} to a line, with no coordinate. "
            "Write one value a line; or if a column is the coordinate, set potential.coordinates"
        )
