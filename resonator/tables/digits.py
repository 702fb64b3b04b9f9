"""The place of the last digit that each value of a table was written with.

It is read off the numbers themselves, so it survives a table's being loaded into an array, saved again
with more digits, or converted to another unit. A table has a fixed number of decimals or of significant
digits. Whichever it is, the other count, taken at its largest over the table, implies a finer place: so
the coarser holds.
"""

from math import prod

import numpy as np

from resonator.parallel.split import SplitArray
from resonator.tables.conversion import converted_places
from resonator.tables.places import Places

_PRINTED = 400  # values whose digits are counted
_LINES = 32  # of a grid, along which the values are tested for being a polynomial
_EXACT = Places.fixed(0.0)


def last_place(values: np.ndarray) -> float | np.ndarray:
    """One unit of each value's last digit, or 0.0 for full double precision. The values are finite."""
    return _shown_places(np.append(SplitArray.of(values).sample, np.abs(values).max()))(values)


def rounding_error(values: np.ndarray) -> float | np.ndarray:
    """The standard deviation of each value's rounding error."""
    return rounding_of(SplitArray.of(values))(values)


def rounding_of(values: SplitArray) -> Places:
    """The standard deviation of the rounding error, as a function of the value. Collective."""
    lines = _lines(values)
    sample = np.concatenate([values.sample, lines.ravel(), np.array(values.range, lines.dtype)])
    places, levels, lines = _shown_places(sample), np.unique(sample).astype(float), lines.astype(float)
    if places.units.any() and _is_exact(places, levels, lines):
        return _EXACT
    earlier = converted_places(levels, places)
    if earlier is not None and not _is_polynomial_on(earlier, lines):
        places = places.coarser(earlier)
    return places.scaled(1 / np.sqrt(12))


def _lines(values: SplitArray) -> np.ndarray:
    """Some lines along the last axis; the first is through the value farthest from that at the corner."""
    if values.ndim == 1:
        return values.local[None]
    corner, across = values.sample[0], values.shape[:-1]
    peak = values.first_at(max(values.range, key=lambda value: abs(value - corner)))
    others = np.unravel_index(np.arange(0, prod(across), prod(across) // _LINES | 1), across)
    starts = [np.append(at, rest)[:, None] for at, rest in zip(peak, others, strict=False)]
    return values.at([*starts, np.arange(values.shape[-1])])


def _shown_places(sample: np.ndarray) -> Places:
    """The places that the numbers show as they are."""
    levels = np.unique(np.abs(sample))
    levels = levels[levels > 0]
    if not len(levels):
        return _EXACT
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, _PRINTED).astype(int))]
    written = [np.format_float_scientific(value, unique=True).partition("e") for value in levels]
    digits = max(len(mantissa) - 1 for mantissa, _, _ in written)
    exponent = min(0, *(int(power) + 2 - len(mantissa) for mantissa, _, power in written))
    fixed = 10.0**exponent if exponent > -290 else 0.0
    # Full doubles have a last decimal too, but it lies at the precision of their smallest.
    places = Places.fixed(fixed if digits < 16 or fixed > 1e-14 * levels[0] else 0.0)
    if digits < 16:
        places = places.coarser(Places.floating(10.0, digits, -300, 130))
    widened = digits > 9 and len(levels) > 8 and levels[-1] < 1e38 and (levels.astype("f4") == levels).all()
    if sample.dtype.itemsize < 8 or widened:
        kind = np.finfo(np.float32 if sample.dtype.itemsize >= 8 else sample.dtype)
        places = places.coarser(Places.floating(2.0, kind.nmant + 1, kind.minexp, kind.maxexp))
    return places


def _is_exact(places: Places, levels: np.ndarray, lines: np.ndarray) -> bool:
    """Whether the numbers are short because they are simple, as a square well's or a parabola's are."""
    unit = float(np.max(places(levels)))
    if len(levels) <= 3 or len(levels) <= 16 and (np.diff(levels) < 1.5 * min(unit, 1.0)).sum() < 3:
        return bool(unit > 1e-5 * np.abs(levels).max())
    if lines.shape[-1] < 12:
        return False
    moving = np.diff(lines)[:, 2:-2] != 0
    tiny = np.minimum(1e-3 * places(lines[:, 2:-3]), 1e-13 * np.abs(levels).max())
    polynomial = np.abs(np.diff(lines, 5)) < tiny
    return any(
        moving[rows].sum() > 8 and polynomial[rows][moving[rows]].mean() > 0.8 for rows in (0, slice(None))
    )


def _is_polynomial_on(places: Places, lines: np.ndarray) -> bool:
    """Whether the values lie on their lattice because they are a polynomial of evenly spaced points.

    Rounding makes a difference of order k about 2ᵏ/8 places large, and seldom zero.
    """
    units = np.broadcast_to(places(lines), lines.shape)
    for order in (3, 5, 9):
        if lines.shape[-1] > order:
            unit = units[:, order // 2 : -order // 2]
            moving = (np.diff(lines)[:, order // 2 : -(order // 2)] != 0) & (unit > 0)
            if moving.any() and (np.abs(np.diff(lines, order)) < 0.1 * unit)[moving].mean() > 0.5:
                return True
    return False
