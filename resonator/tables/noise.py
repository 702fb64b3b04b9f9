"""How large the random errors in a table are, from its digits and from its scatter."""

from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_BLOCK = 1 << 15  # values that are worked on at once: they and their temporaries fit in the cache
_ORDER = 8  # of the differences: high enough to remove a curve with ten points to a feature
_QUARTILE = 0.6745  # median absolute value of a standard normal variable
_GAIN = _QUARTILE * comb(2 * _ORDER, _ORDER) ** 0.5  # median |8th difference| of unit white noise
_REACH = 10  # differences to either side in a running median: a step spoils 8, fewer than half of them
_ALTERNATING = 0.6  # share of successive differences with opposite signs that marks noise, which has 0.85
_ABOVE_ROUNDING = 2.0  # a running median of pure rounding errors seldom exceeds their size by this factor
_LONGEST_RUN = 4  # points along an axis whose rounding errors are taken to add up


def scatter(values: np.ndarray) -> float:
    """The standard deviation of white noise on smooth values, by differences along the first axis."""
    if len(values) <= _ORDER + 2:
        return 0.0
    return float(np.median(np.abs(np.diff(values, _ORDER, axis=0))) / _GAIN)


def curve_noise(x: np.ndarray, values: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """The standard deviation of each value of a 1D table: its rounding or its scatter, whichever is larger.

    The points `x` ascend and may be uneven. Divided differences of a smooth curve have the sign of its
    derivative of that order, while those of noise alternate. Where they alternate, their size is the
    scatter. Elsewhere it is only an upper bound, and the scatter is taken from the nearest points that
    show it. Differences are taken in x and in log x, which suits a repulsive wall; the smaller count.
    """
    if len(values) <= _ORDER + 2:
        return rounding
    bound, is_noise = np.full(len(x), np.inf), np.zeros(len(x), bool)
    for variable in (x, np.log(x)) if x[0] > 0 else (x,):
        differences = _divided_differences(variable, values)
        size = np.median(_around(np.abs(differences), len(x)), axis=1) / _QUARTILE
        alternation = _around(np.abs(np.diff(np.sign(differences))) == 2, len(x)).mean(axis=1)
        is_noise = np.where(size < bound, alternation >= _ALTERNATING, is_noise)
        bound = np.fmin(size, bound)
    if not is_noise.any():
        return rounding
    excess = np.where(bound > _ABOVE_ROUNDING * rounding, bound, 0.0)
    nearest = np.interp(np.arange(len(x)), np.flatnonzero(is_noise), excess[is_noise])
    return np.maximum(rounding, np.minimum(nearest, bound))


def _divided_differences(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Σ vᵢ / Πⱼ (xᵢ − xⱼ) over each run of points, scaled so that white noise keeps its variance."""
    runs = sliding_window_view(x, _ORDER + 1)
    runs = (runs - runs[:, :1]) / (runs[:, -1:] - runs[:, :1])
    products = [np.delete(runs[:, [i]] - runs, i, axis=1).prod(axis=1) for i in range(_ORDER + 1)]
    with np.errstate(all="ignore"):  # points that nearly coincide
        weights = 1 / np.stack(products, axis=1)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    rises = sliding_window_view(values, _ORDER + 1) - values[:-_ORDER, None]
    return np.nan_to_num((weights * rises).sum(axis=1))


def _around(differences: np.ndarray, count: int) -> np.ndarray:
    """A row for each of `count` points, of the differences that are centred near it."""
    missing = count - len(differences)
    padded = np.pad(differences, (missing // 2 + _REACH, missing - missing // 2 + _REACH), mode="reflect")
    return sliding_window_view(padded, 2 * _REACH + 1)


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
            np.clip(np.divide(np.sqrt(12) * rounding[here], run, out=run), 1, _LONGEST_RUN, out=run)
        if values.ndim != 2:
            run[...] = np.sqrt(run) if values.ndim == 1 else run * np.sqrt(run)
        run *= rounding[here]
    return noise
