"""Numbers in fields of one width, as `%13.5E` or Fortran's E format print them, parsed a column at a time.

That is several times faster than `float`, and gives the same bits: a whole number below 2⁵³, times or over
a power of ten up to 10²², is rounded only once. Other numbers are left to `float`.
"""

import re

import numpy as np

_FIELD = re.compile(rb"( *[-+ ]\d|  *-?)\.(\d{1,14})[Ee][-+]\d\d")
_POWERS = np.array([float(10**n) for n in range(23)])
_SPACE, _PLUS, _MINUS, _POINT, _ZERO = b" +-.0"


def aligned_floats(text: str) -> np.ndarray | None:
    """The numbers in a text, or None unless all of it is such fields and line ends."""
    data = text.encode()
    field = _FIELD.match(data.lstrip(b"\n"))
    if field is None or not _rows_hold_whole_fields(data, width := field.end()):
        return None
    rows = np.frombuffer(data.replace(b"\n", b""), np.uint8).reshape(-1, width)
    columns, point = np.ascontiguousarray(rows.T), field.end(1)
    if point < 2:
        return None
    sign, unit, power_sign = columns[point - 2], columns[point - 1], columns[-3]
    bare = unit == _MINUS  # -.5E+01, as Fortran prints it in a narrow field
    digits = columns[[point - 1, *range(point + 1, width - 4), -2, -1]] - _ZERO
    digits[0, bare] = 0
    if not (
        digits.max() <= 9
        and (columns[: point - 2] == _SPACE).all()
        and ((sign == _SPACE) | (sign == _MINUS) & ~bare).all()
        and (columns[point] == _POINT).all()
        and (columns[-4] | 0x20 == ord("e")).all()
        and ((power_sign == _PLUS) | (power_sign == _MINUS)).all()
    ):
        return None
    values = digits[0].astype(float)
    for digit in digits[1:-2]:
        values *= 10
        values += digit
    powers = (digits[-2] * 10 + digits[-1]) * (_PLUS + 1 - power_sign.astype(int)) - len(field[2])
    values /= _POWERS.take(-powers, mode="clip")
    if powers.max() > 0:
        values *= _POWERS.take(powers, mode="clip")
    np.negative(values, out=values, where=bare | (sign == _MINUS))
    far = np.flatnonzero(np.abs(powers) >= len(_POWERS))
    values[far] = list(map(float, rows[far].view(f"S{width}").ravel().tolist()))
    return values


def _rows_hold_whole_fields(data: bytes, width: int) -> bool:
    ends = np.append(np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")), len(data))
    return not ((ends - np.arange(len(ends))) % width).any()
