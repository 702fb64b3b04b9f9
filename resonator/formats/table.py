"""Text tables: a row a point, with its one to three coordinates and its value, in any order of rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from resonator.formats import layouts
from resonator.formats.cells import Cells, read_cells, split
from resonator.formats.columns import choose_columns, leading_columns, levels
from resonator.formats.field import Field, Selection, dimensions
from resonator.formats.headings import COORDINATES, column_names, heading_units, names_indices, stem
from resonator.formats.pages import Pages
from resonator.formats.units import in_text
from resonator.messages.errors import InputError
from resonator.messages.text import shown
from resonator.parallel.split import SplitArray, exchange, flat_shares

_MATRIX_WIDTH = 16  # from this many columns on, a table without an abscissa is a 2D array
_BATCH = 1 << 13  # rows that a rank sends at once: few beside its share, many beside the cost of a call
_STEPS = 0.1  # of the rows: if more repeat a coordinate, they are not steps of one curve
_SPARSEST = 4  # grid points a row, beyond which the rows are scattered; a sphere in its box gives 2


def read(text: Pages, selection: Selection) -> Field:
    """Collective."""
    cells = read_cells(text)
    if len(cells.lines) < 2:
        cells.fail(0, "this is the only row of numbers; a table needs two or more")
    chosen = selection.column is not None or bool(selection.coordinates)
    if layouts.has_axis_on_top(cells):
        if not (chosen or selection.radial) and layouts.is_pivot(cells):
            return layouts.matrix_with_axes(cells)
        cells = cells.under_first_row()
    elif not chosen and (points := layouts.points_in_a_line(cells)) is not None:
        warning = (
            f"each line is read as {cells.width // points.width} points, since their coordinates follow each "
            "other. If the columns are separate curves and not such pairs, set potential.column"
        )
        field = _rearranged(points, selection, "with one point a line")
        return replace(field, warnings=(warning, *field.warnings))
    elif layouts.is_transposed(cells):
        return _rearranged(layouts.transposed(cells), selection, "with its rows as columns")
    return _row_a_point(cells, selection)


def _rearranged(cells: Cells, selection: Selection, how: str) -> Field:
    try:
        field = _row_a_point(cells, selection)
    except InputError as error:
        raise InputError(f"read {how}, {error}") from None
    return replace(field, notes=(f"the table is read {how}", *field.notes))


def _row_a_point(cells: Cells, selection: Selection) -> Field:
    names = column_names(cells)
    usable = [index for index in range(cells.width) if cells.is_numeric(index)]
    if selection.column is None and not selection.coordinates:
        if len(usable) == 1:
            return _bare_column(cells, usable[0], selection)
        if len(usable) >= _MATRIX_WIDTH and not _is_monotonic(cells, usable[0]):
            return Field(layouts.matrix(cells, usable), units=in_text("\n".join(cells.heading)))
        if not any(stem(name) in COORDINATES for name in names):
            layouts.refuse_wrapped(cells, usable)

    cells = cells.without_empty_end(leading_columns(cells, names, usable, selection))
    coordinates, value, guessed = choose_columns(cells, names, usable, selection)
    points = [cells.finite(index) for index in coordinates]
    points = [column for column in points if np.ptp(cells.range(column))] or points[:1]
    if len(points) == 1:
        x = points[0]
        values = cells.finite(value, (x == 0) & (selection.singular and cells.range(x)[0] == 0))
        field = _line(cells, cells.whole(x), cells.whole(values))
    else:
        field = _grid(cells, points, cells.finite(value))

    *axes, potential = (
        f"{i + 1} ({names[i]})" if names and names[i] else f"{i + 1}" for i in (*coordinates, value)
    )
    assert field.axes is not None
    if layouts.are_indices(field.axes):
        if names_indices(cells, coordinates):
            field = replace(field, values=field.values.squeeze(), axes=None, numbered=True)
        else:  # A line in steps of one unit is common enough, if its column is called x.
            is_named = bool(names) and stem(names[coordinates[0]]) in COORDINATES
            field = replace(field, numbered=len(points) > 1 or not is_named)
    source = f"column{'s' * (len(axes) > 1)} {', '.join(axes)}"
    note = (
        f"{'coordinates' if field.axes else 'indices'} from {source}; the potential from column {potential}"
    )
    warning = f"the table has {len(usable)} columns: {note}. Set potential.column to choose"
    warnings = field.warnings + (warning,) * guessed
    return replace(field, units=heading_units(cells, coordinates, value), notes=(note,), warnings=warnings)


def _bare_column(cells: Cells, index: int, selection: Selection) -> Field:
    headings = (split(line, cells.separator or ",") for line in cells.heading[-1:])
    if cells.width > 1 or any(stem(name) in COORDINATES for names in headings for name in names):
        (line,) = cells.lines.gathered(slice(1))
        cells.fail(0, f"{shown(line.strip())} has only one column of numbers; a coordinate and V are needed")
    first = np.arange(len(cells.lines.numbers)) + cells.lines.start == 0
    values = SplitArray.of(cells.whole(cells.finite(index, first & selection.singular)), cells.mpi)
    return Field(values, units=heading_units(cells, [], index))


def _is_monotonic(cells: Cells, index: int) -> bool:
    least, greatest = cells.range(cells.steps(cells.finite(index)))
    return least > 0 or greatest < 0


def _line(cells: Cells, x: np.ndarray, values: np.ndarray) -> Field:
    order = np.argsort(x, kind="stable")
    x, values = x[order], values[order]
    repeats = np.flatnonzero(x[1:] == x[:-1])
    clashes = repeats[values[repeats] != values[repeats + 1]]
    # A step is often written as two successive rows at one place. Its middle value keeps it there.
    if len(clashes) > _STEPS * len(x) or (order[clashes + 1] != order[clashes] + 1).any():
        at = clashes[np.argmax(order[clashes + 1] - order[clashes])]
        earlier = cells.lines.number(order[at])
        cells.fail(order[at + 1], f"the coordinate {x[at]:g} is on line {earlier} too, with another value")
    values[clashes] = (values[clashes] + values[clashes + 1]) / 2
    warnings = tuple(
        f"two rows give values at {x[at]:g}; that is read as a step, with their mean there"
        for at in clashes[:3]
    )
    x, values = np.delete(x, repeats + 1), np.delete(values, repeats + 1)
    return Field(SplitArray.of(values, cells.mpi), (x,), warnings=warnings)


def _places(cells: Cells, points: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The axes of the grid, and the place of each of this rank's rows in the flattened grid."""
    axes, place = [], np.zeros(len(points[0]), np.int64)
    for column in points:
        axis, level = levels(cells, column)
        axes.append(axis)
        place *= len(axis)
        place += level
    shape = [len(axis) for axis in axes]
    if prod(shape) > _SPARSEST * len(cells.lines):
        raise InputError(
            f"the {len(cells.lines):,} rows do not lie on a rectangular grid: their coordinates take "
            f"{dimensions(shape)} values. If a column is not a coordinate, set potential.coordinates"
        )
    return axes, place


def _grid(cells: Cells, points: list[np.ndarray], column: np.ndarray) -> Field:
    """Each row goes to the rank that has its plane."""
    mpi, count = cells.mpi, len(cells.lines)
    axes, place = _places(cells, points)
    shape = tuple(map(len, axes))
    bounds = flat_shares(mpi, shape)
    start, stop = bounds[mpi.rank]

    def arrivals() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Batches of the rows in this rank's planes: their indices, their places there, and their values."""
        for at in range(0, int(mpi.max(len(place))), _BATCH):
            batch = place[at : at + _BATCH]
            chosen = (at + np.flatnonzero((batch >= low) & (batch < high)) for low, high in bounds)
            messages = [(rows + cells.lines.start, place[rows], column[rows]) for rows in chosen]
            for rows, places, given in exchange(mpi, messages):
                yield rows, places - start, given

    first, values = np.full(stop - start, count), np.empty(stop - start)  # a point's first row, and its value
    for rows, places, given in arrivals():
        np.minimum.at(first, places, rows)
        leads = first[places] == rows
        values[places[leads]] = given[leads]
    holes = np.flatnonzero(first == count) + start
    missing = int(mpi.sum(len(holes)))
    if count > prod(shape) - missing:  # some points have several rows
        mine = [
            (rows[at], first[places[at]])
            for rows, places, given in arrivals()
            for at in np.flatnonzero(values[places] != given)[:1]
        ]
        if clashes := [clash for part in mpi.gather_all(mine) for clash in part]:
            row, earlier = min(clashes)
            cells.fail(row, f"this point is on line {cells.lines.number(earlier)} too, with another value")
    corners = np.ravel_multi_index(np.ix_(*([0, n - 1] for n in shape)), shape)
    if missing and mpi.sum(np.isin(corners, holes).sum()) == corners.size:
        raise InputError(
            f"the points leave out the corners of their {dimensions(shape)} grid, as those in a sphere, a "
            "cylinder or a disc do. The potential is needed in a whole box; in Octopus, set "
            "BoxShape = parallelepiped"
        )
    if missing:
        index = np.unravel_index(cells.whole(holes[:1])[0], shape)
        point = ", ".join(f"{axis[i]:g}" for axis, i in zip(axes, index, strict=True))
        cells.fail(
            -1,
            f"the table ends without {missing:,} of the points of its {dimensions(shape)} grid, "
            f"the first at ({point}); is it truncated?",
        )
    return Field(SplitArray(mpi, shape, 0, values.reshape(-1, *shape[1:])), tuple(axes))


def write(path: Path, values: np.ndarray, axes: Sequence[np.ndarray], title: str, separator: str) -> None:
    """Every digit, under a line of column names. Complex values take two columns."""
    parts = {"re": values.real, "im": values.imag} if np.iscomplexobj(values) else {"value": values}
    names = separator.join([*"xyz"[: len(axes)], *parts])
    columns = [*np.meshgrid(*axes, indexing="ij", copy=False), *parts.values()]
    row = separator.join(["%r"] * len(columns)) + "\n"
    planes = [slice(None)] if values.ndim == 1 else [slice(i, i + 1) for i in range(len(values))]
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as out:
        out.write(f"# {title}\n" * bool(title) + (f"# {names}\n" if separator == " " else f"{names}\n"))
        for plane in planes:
            block = np.stack([column[plane].ravel() for column in columns], axis=1)
            out.write(row * len(block) % tuple(block.ravel().tolist()))
