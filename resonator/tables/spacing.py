"""Whether coordinates are evenly spaced, and which even axis replaces them if they are not."""

import numpy as np

from resonator.tables.digits import last_place

SAME_POINT = 1e-9  # of a step: coordinates that differ by less differ only by the rounding of the arithmetic
_DOUBLE, _SINGLE = 4e-16, 2.4e-7  # two units in the last place, in double and in single precision
_BETTER = 0.9  # a fitted axis replaces the one through the ends only if it misses clearly less
_PRINTED = 0.75  # of the last digit: half from a coordinate's own rounding, and a quarter from the fit
_JITTER = 0.2  # of a step: a point that is farther off was put there on purpose
_ORDER = 6  # of the differences that measure roughness, in which a smooth curve no longer shows
_FEWEST = 16  # values that give ten such differences
_SMOOTHER = 0.5  # a fall in roughness that is beyond chance
_STRETCH = 8  # intervals over which a spacing is averaged, so that one close pair does not set it
_NEARLY_EVEN = 1.2  # an axis that would grow by less keeps its number of points
_MISSING_ROW = 1.9  # steps in a gap that shows a row to be missing


def is_even(x: np.ndarray) -> bool:
    """Whether the steps are equal but for the rounding of the arithmetic."""
    return bool(np.ptp(np.diff(x)) < SAME_POINT * (x[1] - x[0]) + 2.5 * _DOUBLE * np.abs(x).max())


def even_axis(x: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """The even axis that `x` is, up to the digits it was written with; or None. Only 1D `values` matter."""
    n = len(x)
    if n < 3:
        return x
    even = np.linspace(x[0], x[-1], n)
    step, miss = even[1] - even[0], np.abs(x - even).max()
    if miss <= SAME_POINT * step + _DOUBLE * np.abs(x).max():
        return even
    index = np.arange(n) - (n - 1) / 2
    fitted = x.mean() + index * (index @ (x - x.mean()) / (index @ index))
    if np.abs(x - fitted).max() < _BETTER * miss:
        even = fitted
    single = _SINGLE * np.abs(x).max()
    allowed = np.minimum(np.maximum(_PRINTED * np.max(last_place(x)), single), _JITTER * step)
    if (np.abs(x - even) > allowed).any():
        return None
    return None if values.ndim == 1 and _follows_jitter(x - even, step, values) else even


def _follows_jitter(jitter: np.ndarray, step: float, values: np.ndarray) -> bool:
    """Whether the values belong to the coordinates as printed: moving them back then makes them smoother."""
    if len(values) < _FEWEST or not np.isfinite(values).all():
        return False
    moved = values - jitter * np.gradient(values, step)
    return bool(np.abs(np.diff(moved, _ORDER)).sum() < _SMOOTHER * np.abs(np.diff(values, _ORDER)).sum())


def covering_axis(x: np.ndarray, most: int) -> np.ndarray:
    """An even axis over the range of `x`, as fine as its densest stretch, with at most `most` points."""
    run = min(_STRETCH, len(x) - 1)
    count = round((x[-1] - x[0]) / ((x[run:] - x[:-run]).min() / run)) + 1
    if count < _NEARLY_EVEN * len(x) and np.diff(x).max() < _MISSING_ROW * np.median(np.diff(x)):
        count = len(x)
    return np.linspace(x[0], x[-1], min(count, most))
