"""Text tables: a row a point, with its one to three coordinates and its value, in any order of rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from resonator.formats.cells import Cells, read_cells, split
from resonator.formats.columns import choose_columns, levels
from resonator.formats.field import Field, Selection, dimensions
from resonator.formats.headings import COORDINATES, column_names, mentioned_units, stem
from resonator.formats.pages import Pages
from resonator.messages.errors import InputError
from resonator.parallel.split import SplitArray, exchange, flat_shares

_MATRIX_WIDTH = 16  # from this many columns on, a table without an abscissa is a 2D array
_BATCH = 1 << 13  # rows that a rank sends at once: few beside its share, many beside the cost of a call


def read(text: Pages, selection: Selection) -> Field:
    cells = read_cells(text)
    if len(cells.lines) < 2:
        cells.fail(0, "this is the only row of numbers; a table needs two or more")
    names = column_names(cells)
    usable = [index for index in range(cells.width) if cells.is_numeric(index)]
    if selection.column is None and not selection.coordinates:
        if len(usable) == 1:
            return _bare_column(cells, usable[0], selection)
        if len(usable) >= _MATRIX_WIDTH and not _is_monotonic(cells, usable[0]):
            matrix = np.column_stack([cells.finite(index) for index in usable])
            runs = [(cells.lines.start * len(usable), matrix.ravel())]
            return Field(SplitArray.from_runs(cells.team, (len(cells.lines), len(usable)), runs))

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
    source = f"column{'s' * (len(axes) > 1)} {', '.join(axes)}"
    note = f"coordinates from {source}; the potential from column {potential}"
    warning = f"the table has {len(usable)} columns: {note}. Set potential.column to choose"
    warnings = field.warnings + (warning,) * guessed
    return replace(field, labelled=mentioned_units(cells), notes=(note,), warnings=warnings)


def _bare_column(cells: Cells, index: int, selection: Selection) -> Field:
    headings = (split(line, cells.separator or ",") for line in cells.heading[-1:])
    if cells.width > 1 or any(stem(name) in COORDINATES for names in headings for name in names):
        cells.fail(0, "the table has only one column of numbers; it needs a coordinate and a potential")
    first = np.arange(len(cells.lines.numbers)) + cells.lines.start == 0
    return Field(SplitArray.of(cells.whole(cells.finite(index, first & selection.singular)), cells.team))


def _is_monotonic(cells: Cells, index: int) -> bool:
    least, greatest = cells.range(cells.steps(cells.finite(index)))
    return least > 0 or greatest < 0


def _line(cells: Cells, x: np.ndarray, values: np.ndarray) -> Field:
    order = np.argsort(x, kind="stable")
    x, values = x[order], values[order]
    repeats = np.flatnonzero(x[1:] == x[:-1])
    clashes = repeats[values[repeats] != values[repeats + 1]]
    # A step is often written as two successive rows at one place. Its middle value keeps it there.
    if len(clashes) > len(x) / 10 or (order[clashes + 1] != order[clashes] + 1).any():
        at = clashes[np.argmax(order[clashes + 1] - order[clashes])]
        earlier = cells.lines.number(order[at])
        cells.fail(order[at + 1], f"the coordinate {x[at]:g} is on line {earlier} too, with another value")
    values[clashes] = (values[clashes] + values[clashes + 1]) / 2
    warnings = tuple(
        f"two rows give values at {x[at]:g}; that is read as a step, with their mean there"
        for at in clashes[:3]
    )
    x, values = np.delete(x, repeats + 1), np.delete(values, repeats + 1)
    return Field(SplitArray.of(values, cells.team), (x,), warnings=warnings)


def _places(cells: Cells, points: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The axes of the grid, and the place of each of this rank's rows in the flattened grid."""
    axes, place = [], np.zeros(len(points[0]), np.int64)
    for column in points:
        axis, level = levels(cells, column)
        axes.append(axis)
        place *= len(axis)
        place += level
    shape = [len(axis) for axis in axes]
    if prod(shape) > 4 * len(cells.lines):
        raise InputError(
            f"the {len(cells.lines):,} rows do not lie on a rectangular grid: their coordinates take "
            f"{dimensions(shape)} values. If a column is not a coordinate, set potential.coordinates"
        )
    return axes, place


def _grid(cells: Cells, points: list[np.ndarray], column: np.ndarray) -> Field:
    """Each row goes to the rank that has its plane."""
    team, count = cells.team, len(cells.lines)
    axes, place = _places(cells, points)
    shape = tuple(map(len, axes))
    bounds = flat_shares(team, shape)
    start, stop = bounds[team.rank]

    def arrivals() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Batches of the rows in this rank's planes: their indices, their places there, and their values."""
        for at in range(0, int(team.max(len(place))), _BATCH):
            batch = place[at : at + _BATCH]
            chosen = (at + np.flatnonzero((batch >= low) & (batch < high)) for low, high in bounds)
            messages = [(rows + cells.lines.start, place[rows], column[rows]) for rows in chosen]
            for rows, places, given in exchange(team, messages):
                yield rows, places - start, given

    first, values = np.full(stop - start, count), np.empty(stop - start)  # a point's first row, and its value
    for rows, places, given in arrivals():
        np.minimum.at(first, places, rows)
        leads = first[places] == rows
        values[places[leads]] = given[leads]
    holes = np.flatnonzero(first == count) + start
    missing = int(team.sum(len(holes)))
    if count > prod(shape) - missing:  # some points have several rows
        mine = [
            (rows[at], first[places[at]])
            for rows, places, given in arrivals()
            for at in np.flatnonzero(values[places] != given)[:1]
        ]
        if clashes := [clash for part in team.gather_all(mine) for clash in part]:
            row, earlier = min(clashes)
            cells.fail(row, f"this point is on line {cells.lines.number(earlier)} too, with another value")
    if missing:
        index = np.unravel_index(cells.whole(holes[:1])[0], shape)
        point = ", ".join(f"{axis[i]:g}" for axis, i in zip(axes, index, strict=True))
        cells.fail(
            -1,
            f"the table ends without {missing:,} of the points of its {dimensions(shape)} grid, "
            f"the first at ({point}); is it truncated?",
        )
    return Field(SplitArray(team, shape, 0, values.reshape(-1, *shape[1:])), tuple(axes))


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
