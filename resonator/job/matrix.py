"""The potential of coupled channels: rows of formulas or of columns, an array, or a callable."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from resonator.job.limits import MOST_SEARCHES, require_at_most
from resonator.job.values import as_array, integer, number, plain, real_or_complex
from resonator.messages.errors import InputError
from resonator.messages.text import shown

_SYMMETRIC = 1e-10  # of the largest entry at a point: a difference that rounding cannot explain
_PROBED = 1e-2, 1e3  # the distances between which two spellings of a formula are compared


def read_matrix(value: Any, beside_file: bool, radial: bool) -> Any:
    """A tuple of rows, an array [point, N, N], or the callable."""
    if callable(value) or _depth(value) == 3:
        if beside_file:
            raise InputError("beside a file, potential.matrix must be rows of column numbers or headings")
        return value if callable(value) else _array(value, radial)
    rows = plain(value)
    if not isinstance(rows, list) or not rows or not all(isinstance(plain(row), list) for row in rows):
        example = '[["V11", "V12"], ["V12", "V22"]]'
        raise InputError(f"potential.matrix must be a list of rows, as in {example}, not {shown(value)}")
    require_at_most(len(rows), MOST_SEARCHES, "potential.matrix has {} channels")
    for i, row in enumerate(rows, 1):
        if len(row) != len(rows):
            raise InputError(
                f"potential.matrix is not square: it has {len(rows)} row{'s' * (len(rows) > 1)}, "
                f"but row {i} has {len(row)} entr{'y' if len(row) == 1 else 'ies'}"
            )
    return tuple(
        tuple(_entry(item, entry_name(i, j), beside_file) for j, item in enumerate(row))
        for i, row in enumerate(rows)
    )


def entry_name(i: int, j: int) -> str:
    """What messages call an entry, given its row and column from 0."""
    return f"potential.matrix (row {i + 1}, column {j + 1})"


def _depth(value: Any) -> int:
    if hasattr(value, "ndim"):
        return int(value.ndim)
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) and value else 0


def _entry(item: Any, key: str, beside_file: bool) -> int | str:
    """A formula, or beside a file a column."""
    if isinstance(item, str):
        return 0 if beside_file and item.strip() == "0" else item
    if beside_file:
        return integer(item, key, 0)
    return repr(real_or_complex(item, key) if isinstance(item, complex) else number(item, key))


def _array(value: Any, radial: bool) -> Any:
    """A finite and symmetric array [point, N, N], from that or from [N, N, point]."""
    import numpy as np

    try:
        values = as_array(value)
    except (ValueError, TypeError):
        values = np.array(None)
    if values.dtype.kind not in "iufc" or values.ndim != 3:
        raise InputError("potential.matrix must be a rectangular array [point, N, N] of numbers")
    if values.shape[0] == values.shape[1] != values.shape[2]:
        values = np.moveaxis(values, 2, 0)
    if values.shape[1] != values.shape[2] or len(values) < 2 or not values.size:
        raise InputError(f"potential.matrix is not square: its shape is {values.shape}, not [point, N, N]")
    values = np.ascontiguousarray(values, None if values.dtype.kind in "fc" else float)
    checked = values[int(radial) :]  # r = 0 may hold a singularity
    if len(bad := np.argwhere(~np.isfinite(checked))):
        raise InputError(f"{entry_name(*bad[0][1:])} is not finite at point {bad[0][0] + radial}")
    slack = max(_SYMMETRIC, 8 * float(np.finfo(values.dtype).eps)) * np.abs(checked).max(axis=(1, 2))
    if len(bad := np.argwhere(np.abs(checked - checked.swapaxes(1, 2)) > slack[:, None, None])):
        point, i, j = bad[0]
        raise _asymmetric(i, j, checked[point, i, j].item(), checked[point, j, i].item())
    return values


def check_symmetry(rows: tuple[tuple[str, ...], ...], parameters: Mapping[str, float], radial: bool) -> None:
    """Refuse rows of formulas whose mirrored entries differ in more than their spelling."""
    import numpy as np

    from resonator.formulas.formula import Formula

    r = np.geomspace(*_PROBED)
    x = r if radial else np.concatenate([-r, r])
    for i, j in combinations(range(len(rows)), 2):
        if rows[i][j] != rows[j][i]:
            upper, lower = (Formula(text, parameters)(x=x) + 0 * x for text in (rows[i][j], rows[j][i]))
            with np.errstate(all="ignore"):
                floor = _SYMMETRIC * np.median(np.abs(np.nan_to_num(upper)))
                if not np.allclose(upper, lower, rtol=_SYMMETRIC, atol=floor, equal_nan=True):
                    raise _asymmetric(i, j, rows[i][j], rows[j][i])


def _asymmetric(i: int, j: int, upper: Any, lower: Any) -> InputError:
    return InputError(
        f"potential.matrix is not symmetric: row {i + 1}, column {j + 1} is {shown(upper)}, "
        f"but row {j + 1}, column {i + 1} is {shown(lower)}"
    )
