"""The potential of coupled channels: rows of formulas or of columns, an array, or a callable."""

from collections.abc import Callable, Mapping
from typing import Any

from resonator.job.limits import MAX_CHANNELS, require_at_most
from resonator.job.values import integer, number, plain
from resonator.messages.errors import InputError
from resonator.messages.text import shown

_SYMMETRIC = 1e-10  # of the largest entry at a point: a difference that rounding cannot explain
_PROBES = 1e-2, 1e3, 41  # the range and number of the points at which two spellings of a formula are compared


def read_matrix(value: Any, beside_file: bool, radial: bool) -> Any:
    """A tuple of rows, an array [point, N, N], or the callable."""
    if callable(value) or _depth(value) == 3:
        if beside_file:
            raise InputError(
                "beside potential.file, potential.matrix must be rows of column numbers or headings"
            )
        return value if callable(value) else _array(value, radial)
    rows = plain(value)
    if not isinstance(rows, list) or not rows or not all(isinstance(plain(row), list) for row in rows):
        raise InputError(
            'potential.matrix must be a list of rows, as in [["V11", "V12"], ["V12", "V22"]], '
            f"not {shown(value)}"
        )
    require_at_most(MAX_CHANNELS, len(rows), "potential.matrix has {} channels")
    for i, row in enumerate(rows, 1):
        if len(row) != len(rows):
            raise InputError(
                f"potential.matrix is not square: it has {len(rows)} row{'s' * (len(rows) > 1)}, "
                f"but row {i} has {len(row)} entr{'y' if len(row) == 1 else 'ies'}"
            )
    read: Callable[[Any, str], int | str] = _column if beside_file else _formula
    return tuple(
        tuple(read(item, entry_name(i, j)) for j, item in enumerate(row)) for i, row in enumerate(rows)
    )


def entry_name(i: int, j: int) -> str:
    return f"potential.matrix (row {i + 1}, column {j + 1})"


def formulas_of(matrix: Any) -> dict[str, str]:
    """Each different formula of a matrix without a file, with the name of its first place."""
    found: dict[str, str] = {}
    for i, row in enumerate(matrix if isinstance(matrix, tuple) else ()):
        for j, text in enumerate(row):
            if text not in found:
                found[text] = entry_name(i, j)
    return found


def _depth(value: Any) -> int:
    if hasattr(value, "ndim"):
        return int(value.ndim)
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) and value else 0


def _formula(item: Any, key: str) -> str:
    return item if isinstance(item, str) else repr(number(item, key))


def _column(item: Any, key: str) -> int | str:
    if isinstance(item, str):
        return 0 if item.strip() == "0" else item
    return integer(item, key, 0)


def _array(value: Any, radial: bool) -> Any:
    import numpy as np

    try:
        values = np.asarray(value)
    except (ValueError, TypeError):
        values = np.array(None)
    if values.dtype.kind not in "iuf" or values.ndim != 3:
        raise InputError("potential.matrix must be a rectangular array [point, N, N] of real numbers")
    if values.shape[0] == values.shape[1] != values.shape[2]:
        values = np.moveaxis(values, 2, 0)
    if values.shape[1] != values.shape[2] or len(values) < 2 or not values.size:
        raise InputError(
            f"potential.matrix is not square: its shape is {values.shape}, and not [point, N, N]"
        )
    values = np.ascontiguousarray(values, None if values.dtype.kind == "f" else float)
    checked = values[int(radial) :]  # r = 0 may hold a singularity
    if len(bad := np.argwhere(~np.isfinite(checked))):
        raise InputError(f"{entry_name(*bad[0][1:])} is not finite at point {bad[0][0] + radial}")
    slack = max(_SYMMETRIC, 8 * float(np.finfo(values.dtype).eps)) * np.abs(checked).max(axis=(1, 2))
    if len(bad := np.argwhere(np.abs(checked - checked.swapaxes(1, 2)) > slack[:, None, None])):
        point, i, j = bad[0]
        raise _asymmetric(i, j, checked[point, i, j].item(), checked[point, j, i].item())
    return values


def check_symmetry(matrix: Any, beside_file: bool, parameters: Mapping[str, float], radial: bool) -> None:
    """Of rows. Formulas may be spelt differently; the values of a file or a callable are not seen here."""
    for i, row in enumerate(matrix if isinstance(matrix, tuple) and not beside_file else ()):
        for j in range(i + 1, len(row)):
            if row[j] != matrix[j][i] and not _equal(row[j], matrix[j][i], parameters, radial):
                raise _asymmetric(i, j, row[j], matrix[j][i])


def _equal(first: str, second: str, parameters: Mapping[str, float], radial: bool) -> bool:
    import numpy as np

    from resonator.formulas.formula import Formula

    x = np.geomspace(*_PROBES)
    x = x if radial else np.concatenate([-x, x])
    points, formulas = {"x": x, "r": abs(x)}, (Formula(text, parameters) for text in (first, second))
    with np.errstate(all="ignore"):
        one, other = (f(**{name: points[name] for name in f.variables}) + 0 * x for f in formulas)
        floor = _SYMMETRIC * np.median(np.abs(np.nan_to_num(one)))
        return np.allclose(one, other, rtol=_SYMMETRIC, atol=floor, equal_nan=True)


def _asymmetric(i: int, j: int, upper: Any, lower: Any) -> InputError:
    return InputError(
        f"potential.matrix is not symmetric: row {i + 1}, column {j + 1} is {shown(upper)}, "
        f"but row {j + 1}, column {i + 1} is {shown(lower)}"
    )
