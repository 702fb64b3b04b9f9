"""Tables that do not have a row a point: transposed, with several points a line, or matrices."""

from collections.abc import Sequence

import numpy as np

from resonator.formats.cells import Cells, split
from resonator.formats.field import Field
from resonator.formats.headings import COORDINATES, column_names, stem
from resonator.formats.units import in_label, in_text
from resonator.messages.errors import InputError
from resonator.parallel.split import SplitArray

_FEW = 8  # points, fewer than any potential has along an axis
_POINT = 4  # numbers to a point at most: three coordinates and a value
_LONGEST_LINE = 15  # values to which programs wrap a list
_RUN = 64  # rows over which changes are averaged
_GROUPS = (2, 3)  # numbers to a point, where a line holds several: r and V, and perhaps one more
_NARROWEST = 6  # columns of a matrix with a number in its corner; fewer are coordinates and values
_EVEN = 1e-3  # relative spread of the steps of an even axis that is printed with few digits
_SEAM = 3  # steps, within which one block of columns starts after the last has ended
_WRAPPED = 0.5  # change along a line, over that between lines, of values that run on; at most 1/3 if smooth


def _is_monotonic(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and ((steps > 0).all() or (steps < 0).all()))


def _is_even(values: np.ndarray) -> bool:
    return _is_monotonic(values) and np.allclose(np.diff(values), values[1] - values[0], rtol=_EVEN, atol=0)


def are_indices(axes: Sequence[np.ndarray]) -> bool:
    """Whether every axis counts its points, from 0 or from 1."""
    return all(x[0] in (0, 1) and (np.diff(x) == 1).all() for x in axes)


def is_transposed(cells: Cells) -> bool:
    """Whether the coordinate runs along the first row, as from `savetxt(name, [x, v])`."""
    if cells.width < _FEW or len(cells.lines) >= cells.width:
        return False
    top = cells.top
    if len(cells.lines) <= _POINT:
        return True
    first, second = top[:2, int(np.isnan(top[:, 0]).all()) :]
    if len(cells.lines) < _FEW:
        return _is_monotonic(first)
    return _is_even(first) and not _is_even(second) and np.ptp(second) > 0 and not _is_even(top[:, 0])


def transposed(cells: Cells) -> Cells:
    """Collective."""
    rows = [split(line, cells.separator) for line in cells.lines.gathered(slice(None))]
    for row, found in enumerate(rows):
        if len(found) != cells.width:
            cells.fail(row, f"this row has {len(found):,} cells, and another has {cells.width:,}")
    return cells.rewritten(list(zip(*rows, strict=True)))


def points_in_a_line(cells: Cells) -> Cells | None:
    """The table with a row a point, if each of its lines holds several points. Collective.

    Their coordinates then ascend or descend along the lines, or else down one block of columns after another.
    """
    names = [stem(name) for name in column_names(cells)]
    if len(cells.lines) < 3 or cells.width < 2 * _GROUPS[0]:
        return None
    top, last = cells.top[: len(cells.lines) - 1], cells.numbers(slice(-2, None))
    for size in _GROUPS:
        repeated = all(name.rstrip("0123456789") == names[0].rstrip("0123456789") for name in names[::size])
        if cells.width % size or cells.width == size or not repeated:
            continue
        seam = (top[0, size] - last[1, 0]) / ((last[1, 0] - last[0, 0]) or np.nan)
        along = _is_monotonic(top[:, ::size].ravel())
        if along or 0 < seam <= _SEAM and _is_monotonic(top[:, ::size].T.ravel()):
            rows = [split(line, cells.separator) for line in cells.lines.gathered(slice(None))]
            places = [(row, start) for row in range(len(rows)) for start in range(0, len(rows[row]), size)]
            places.sort(key=lambda place: place if along else place[::-1])
            points = cells.rewritten([rows[row][start : start + size] for row, start in places])
            if _is_monotonic(points.numbers(slice(None))[:, 0]):
                return points
    return None


def has_axis_on_top(cells: Cells) -> bool:
    """Whether the first row labels the columns with numbers, as gnuplot's and pandas' matrices do."""
    if cells.width < 3 or len(cells.lines) < 4:
        return False
    top = cells.top
    corner, labels, column = top[0, 0], top[0, 1:], top[1:, 0]
    first = _first_row(cells)
    if np.isnan(corner) or len(first) == cells.width - 1:  # a word or nothing in the corner
        labels = _labels(cells)
        if is_pivot(cells) and stem(first[0]) in COORDINATES and np.isnan(labels).any():
            cells.fail(
                0, f"this row is a matrix's axis, but its entry {np.isnan(labels).argmax() + 1} is no number"
            )
        # Above a few columns, this could as well be a damaged row.
        is_plain = (
            is_pivot(cells)
            or stem(first[0]) in COORDINATES
            or _is_even(labels)
            and labels[1] - labels[0] == 1
        )
        return is_plain and _is_monotonic(labels) and _is_monotonic(column[np.isfinite(column)])
    if cells.width < _NARROWEST or not (_is_monotonic(labels) and _is_monotonic(column)):
        return False
    stands_out = _is_even(labels) and not _is_even(top[1, 1:]) and (_is_even(column) or not _is_even(top[0]))
    is_filler = corner in (0, cells.width, cells.width - 1) and not _is_monotonic(top[:, 0])
    return stands_out or is_filler


def _labels(cells: Cells) -> np.ndarray:
    top = cells.top[0]
    return top[1:] if len(_first_row(cells)) == cells.width else top[:-1]


def _first_row(cells: Cells) -> list[str]:
    (line,) = cells.lines.gathered(slice(1))
    return split(line, cells.separator) or [""]


def is_pivot(cells: Cells) -> bool:
    """Whether a table with an axis on top is wide enough to be a 2D potential, and not a few curves."""
    return cells.width > _FEW


def matrix_with_axes(cells: Cells) -> Field:
    """The 2D potential of a table with an axis on top. Collective.

    x runs down the first column, unless the corner says "y" or holds gnuplot's count of the columns.
    """
    labels, body = _labels(cells), cells.under_first_row()
    corner, top = _first_row(cells)[0], cells.top[0]
    is_count = not np.isnan(top).any() and top[0] in (len(labels), cells.width)
    x_on_top = is_count or stem(corner.replace("\\", "/")) == "y"
    column = body.whole(body.finite(0))
    if not _is_monotonic(column):
        body.fail(0, "the first row is the axis of a matrix, but the first column below it is not in order")
    values, axes = matrix(body, list(range(1, cells.width))), [column, labels]
    for axis, x in enumerate(axes):
        values = values.take(np.argsort(x), axis)
    order = [1, 0] if x_on_top else [0, 1]
    warning = (
        f"the table is read as a matrix, with {'xy'[order[1]]} in its first row and {'xy'[order[0]]} in its "
        "first column. If its columns are separate curves, choose one with potential.column"
    )
    units = in_label(corner, "length") if stem(corner) in COORDINATES else ()
    return Field(
        values.transpose(order),
        tuple(np.sort(axes[axis]) for axis in order),
        units=units + in_text("\n".join(cells.heading)),
        warnings=(warning,),
        numbered=are_indices([np.sort(x) for x in axes]),
    )


def matrix(cells: Cells, columns: list[int]) -> SplitArray:
    """These columns as a 2D array. Collective."""
    runs = [(cells.lines.start * len(columns), cells.finite_block(columns).ravel())]
    return SplitArray.from_runs(cells.mpi, (len(cells.lines), len(columns)), runs)


def refuse_wrapped(cells: Cells, columns: list[int]) -> None:
    """Raise if the lines are one list of values that runs on, with no coordinate. Collective."""
    if not 3 <= len(columns) <= _LONGEST_LINE or len(cells.lines) < _FEW:
        return
    rows = cells.numbers(slice(len(cells.lines) // 2, len(cells.lines) // 2 + _RUN))[:, columns]
    along, down = np.abs(np.diff(rows)).mean(axis=0), np.abs(np.diff(rows[:, 0])).mean()
    if along.max() < _WRAPPED * down:
        raise InputError(
            f"the numbers seem to be one list of values, {len(columns)} to a line, with no coordinate. Write "
            "one value a line; or if a column is the coordinate, set potential.coordinates"
        )
