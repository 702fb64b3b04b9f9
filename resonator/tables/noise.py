"""How large the random errors in a table are, from its digits and from its scatter."""

from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_BLOCK = 1 << 15  # values that are worked on at once: they and their temporaries fit in the cache
_ORDER = 8
_GAIN = 0.6745 * comb(2 * _ORDER, _ORDER) ** 0.5  # median |8th difference| of unit white noise


def scatter(values: np.ndarray) -> float:
    """The standard deviation of white noise on smooth values, by differences along the first axis."""
    if len(values) <= _ORDER + 2:
        return 0.0
    return float(np.median(np.abs(np.diff(values, _ORDER, axis=0))) / _GAIN)


def local_scatter(values: np.ndarray) -> np.ndarray:
    """`scatter` around each point of a 1D table."""
    if len(values) <= _ORDER + 2:
        return np.zeros(len(values))
    differences = np.pad(np.abs(np.diff(values, _ORDER)), _ORDER // 2 + 10, mode="reflect")
    return np.median(sliding_window_view(differences, 21), axis=1) / _GAIN


def correlated(rounding: float | np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rounding errors as white noise of the same effect.

    Where the values change by less than their last digit, neighbours are rounded the same way, and
    their errors add up instead of averaging out: in runs of up to 4 points along each axis.
    """
    noise, rounding = np.empty(values.shape), np.broadcast_to(rounding, values.shape)
    planes = max(1, _BLOCK * len(values) // max(values.size, 1))
    for start in range(0, len(values), planes):
        here, ahead = slice(start, start + planes), values[start + 1 : start + planes + 1]
        run = noise[here]
        np.subtract(ahead, values[start : start + len(ahead)], out=run[: len(ahead)])
        run[len(ahead) :] = 0
        np.maximum(np.abs(run, out=run), 1e-300, out=run)
        with np.errstate(over="ignore"):
            np.clip(np.divide(np.sqrt(12) * rounding[here], run, out=run), 1, 4, out=run)
        if values.ndim != 2:
            run[...] = np.sqrt(run) if values.ndim == 1 else run * np.sqrt(run)
        run *= rounding[here]
    return noise
