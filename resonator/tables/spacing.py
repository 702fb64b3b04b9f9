"""Whether coordinates are evenly spaced, and which even axis replaces them if they are not."""

import numpy as np

from resonator.tables.digits import last_place


def even_axis(x: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """The even axis that `x` is, up to the digits it was written with; or None. Only 1D `values` matter."""
    n = len(x)
    if n < 3:
        return x
    even = np.linspace(x[0], x[-1], n)
    step, miss = even[1] - even[0], np.abs(x - even).max()
    if miss <= 1e-9 * step + 4e-16 * np.abs(x).max():
        return even
    index = np.arange(n) - (n - 1) / 2
    fitted = x.mean() + index * (index @ (x - x.mean()) / (index @ index))
    if np.abs(x - fitted).max() < 0.9 * miss:
        even = fitted
    single = 2.4e-7 * np.abs(x).max()
    allowed = np.minimum(np.maximum(0.75 * np.max(last_place(x)), single), 0.2 * step)
    if (np.abs(x - even) > allowed).any():
        return None
    return None if values.ndim == 1 and _follows_jitter(x - even, step, values) else even


def _follows_jitter(jitter: np.ndarray, step: float, values: np.ndarray) -> bool:
    """Whether the values belong to the coordinates as printed: moving them back then makes them smoother."""
    if len(values) < 16 or not np.isfinite(values).all():
        return False
    moved = values - jitter * np.gradient(values, step)
    return bool(np.abs(np.diff(moved, 6)).sum() < 0.5 * np.abs(np.diff(values, 6)).sum())


def covering_axis(x: np.ndarray, most: int) -> np.ndarray:
    """An even axis over the range of `x`, as fine as its densest stretch, with at most `most` points."""
    run = min(8, len(x) - 1)
    count = round((x[-1] - x[0]) / ((x[run:] - x[:-run]).min() / run)) + 1
    if count < 1.2 * len(x) and np.diff(x).max() < 1.9 * np.median(np.diff(x)):
        count = len(x)
    return np.linspace(x[0], x[-1], min(count, most))
