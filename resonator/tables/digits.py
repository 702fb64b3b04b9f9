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
_SINGLE_DIGITS, _DOUBLE_DIGITS = 9, 16  # that the shortest exact form of such a number usually has
_LOWEST_POWER, _HIGHEST_POWER = -300, 130  # of ten: from near underflow to past the largest value allowed
_ARITHMETIC = 1e-14  # relative error that a few operations leave
_BEYOND_CHANCE = 8  # values that must agree before a pattern in them is believed
_FEW = 3  # levels, as of a well and a barrier, that are always a model's
_MODEL_LEVELS = 16  # levels that a piecewise constant model may have
_SHORT = 1e-5  # of the largest value: a model's levels are typed with no finer digit
_SHORTEST_LINE = 12  # points that leave enough fifth differences to test for a polynomial
_VANISHING = 1e-3  # of the last digit: a fifth difference that rounding would leave once in thousands
_MOSTLY = 0.8  # of the differences, which leaves room for the joints of a piecewise polynomial
_ORDERS = (3, 5, 9)  # of the differences that vanish for a parabola, a quartic and an octic
_ZERO = 0.1  # of a lattice's step: a difference, which is a whole number of steps, that is none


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
    fixed = 10.0**exponent if exponent > _LOWEST_POWER + 10 else 0.0
    # Full doubles have a last decimal too, but it lies at the precision of their smallest.
    places = Places.fixed(fixed if digits < _DOUBLE_DIGITS or fixed > _ARITHMETIC * levels[0] else 0.0)
    if digits < _DOUBLE_DIGITS:
        places = places.coarser(Places.floating(10.0, digits, _LOWEST_POWER, _HIGHEST_POWER))
    fits_single = levels[-1] < np.finfo("f4").max and (levels.astype("f4") == levels).all()
    widened = fits_single and digits > _SINGLE_DIGITS and len(levels) > _BEYOND_CHANCE
    if sample.dtype.itemsize < 8 or widened:
        kind = np.finfo(np.float32 if sample.dtype.itemsize >= 8 else sample.dtype)
        places = places.coarser(Places.floating(2.0, kind.nmant + 1, kind.minexp, kind.maxexp))
    return places


def _is_exact(places: Places, levels: np.ndarray, lines: np.ndarray) -> bool:
    """Whether the numbers are short because they are simple, as a square well's or a parabola's are."""
    unit = float(np.max(places(levels)))
    neighbours = (np.diff(levels) < 1.5 * min(unit, 1.0)).sum()  # levels that are one last digit apart
    if len(levels) <= _FEW or len(levels) <= _MODEL_LEVELS and neighbours < _FEW:
        return bool(unit > _SHORT * np.abs(levels).max())
    if lines.shape[-1] < _SHORTEST_LINE:
        return False
    moving = np.diff(lines)[:, 2:-2] != 0
    tiny = np.minimum(_VANISHING * places(lines[:, 2:-3]), 10 * _ARITHMETIC * np.abs(levels).max())
    polynomial = np.abs(np.diff(lines, 5)) < tiny
    return any(
        moving[rows].sum() > _BEYOND_CHANCE and polynomial[rows][moving[rows]].mean() > _MOSTLY
        for rows in (0, slice(None))
    )


def _is_polynomial_on(places: Places, lines: np.ndarray) -> bool:
    """Whether the values lie on their lattice because they are a polynomial of evenly spaced points.

    Rounding makes a difference of order k about 2ᵏ/8 places large, and seldom zero.
    """
    units = np.broadcast_to(places(lines), lines.shape)
    for order in _ORDERS:
        if lines.shape[-1] > order:
            unit = units[:, order // 2 : -order // 2]
            moving = (np.diff(lines)[:, order // 2 : -(order // 2)] != 0) & (unit > 0)
            if moving.any() and (np.abs(np.diff(lines, order)) < _ZERO * unit)[moving].mean() > 0.5:
                return True
    return False
