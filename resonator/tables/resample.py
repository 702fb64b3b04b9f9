"""Moving samples to another grid, with an estimate of the error that this makes.

Along an axis, each interval takes the spline (of degree 7, 5 or 3) that agrees best with the next
lower one, and their difference is the error. Beside steps and in wide gaps, where splines ring, a
monotone cubic takes over.
"""

from math import prod

import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline

from resonator.formats.field import require_memory
from resonator.parallel.split import Sampled, SplitArray
from resonator.tables.noise import ORDER
from resonator.tables.spacing import SAME_POINT
from resonator.tolerances import BATCH, MINOR, ROUGH, SIGNIFICANT

BYTES_A_POINT = 96  # of a resampled grid at its peak: values, errors, splines, and copies while they move
_BATCH = BATCH // 4  # values that are interpolated at once, each at several points and to several degrees


def along_axis(data: Sampled, axis: int, old: np.ndarray, new: np.ndarray) -> Sampled:
    """From the coordinates `old` to the even ones `new`, with the edge value held beyond. Collective."""
    shape = (*data.values.shape[:axis], len(new), *data.values.shape[axis + 1 :])
    require_memory(shape, BYTES_A_POINT, "the resampled grid", data.values.mpi)
    span = float(np.ptp(data.values.range))
    source = data.values.with_lines(axis)
    others = np.delete(source.local.shape, axis)

    def lines_of(array: SplitArray) -> np.ndarray:
        """[point along the axis, line]."""
        return np.moveaxis(array.split_along(source.axis).local, axis, 0).reshape(len(old), prod(others))

    def on_new_grid(lines: np.ndarray) -> SplitArray:
        return source.with_local(np.moveaxis(lines.reshape(len(new), *others), 0, axis), axis)

    lines = lines_of(source)
    earlier = None if data.bias is None else lines_of(data.bias)
    values, bias = (np.empty((len(new), lines.shape[1])) for _ in range(2))
    interval, part = _locate(old, new)
    batch = max(1, _BATCH // max(len(old), len(new)))
    for start in range(0, lines.shape[1], batch):
        some = np.s_[:, start : start + batch]
        values[some], bias[some] = interpolated(old, lines[some], new, span)
        bias[some] += _edge_error(old, lines[some], new) + _aliased(old, lines[some], new, values[some])
        if earlier is not None:
            bias[some] += (1 - part) * earlier[some][interval] + part * earlier[some][interval + 1]
    del lines, earlier
    rounding = data.rounding
    if rounding:
        # Points that share one old sample share its error, which then does not average out among them.
        nearest = interval + (part[:, 0] > 0.5)
        sharing = np.sqrt(np.maximum(np.gradient(old)[nearest] / (new[1] - new[0]), 1))[:, None]
        own = lines_of(rounding)[nearest] if isinstance(rounding, SplitArray) else rounding
        rounding = on_new_grid(np.broadcast_to(own, bias.shape) * sharing)
    return Sampled(on_new_grid(values), rounding, on_new_grid(bias))


def _locate(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval that each new point is in, and as a column how far along it."""
    interval = np.clip(np.searchsorted(old, new, "right") - 1, 0, len(old) - 2)
    return interval, np.clip((new - old[interval]) / np.diff(old)[interval], 0, 1)[:, None]


def interpolated(old: np.ndarray, lines: np.ndarray, new: np.ndarray, span: float) -> tuple[np.ndarray, ...]:
    """The values of each column at `new`, and their signed errors. The potential's whole range is `span`."""
    interval, part = _locate(old, new)
    if np.minimum(part, 1 - part).max() < SAME_POINT:
        return lines[interval + (part[:, 0] > 0.5)], np.zeros((len(new), lines.shape[1]))
    # Splines are compared at the thirds of each interval, since an odd error vanishes in its middle.
    points = np.append(np.clip(new, old[0], old[-1]), old[:-1] + np.outer([1, 2], np.diff(old)) / 3)
    with np.errstate(over="ignore"):  # the reciprocal of a slope that is next to zero
        lower = PchipInterpolator(old, lines)(points)
    monotone_error, stepped = _monotone_error(old, lines, span)
    values = lower[: len(new)].copy()
    bias = monotone_error[interval] * (4 * part * (1 - part))
    best = np.where(stepped, -1.0, np.abs(monotone_error))
    for degree in range(3, min(ORDER, len(old)), 2):  # higher ones amplify rounding more than they gain
        try:
            higher = make_interp_spline(old, lines, degree, check_finite=False)(points)
        except np.linalg.LinAlgError:  # intervals that differ by many orders of magnitude
            break
        change = higher - lower
        error = np.abs(change[len(new) :]).reshape(2, len(old) - 1, -1).max(axis=0)
        better = error < SIGNIFICANT * best
        best = np.where(better, np.minimum(error, best), best)
        np.copyto(values, higher[: len(new)], where=better[interval])
        np.copyto(bias, change[: len(new)], where=better[interval])
        lower = higher
    return values, bias


def _monotone_error(old: np.ndarray, lines: np.ndarray, span: float) -> tuple[np.ndarray, np.ndarray]:
    """The error of a monotone cubic in the middle of each interval, and whether the interval holds a step."""
    rises = np.diff(lines, axis=0)
    if len(old) < 4:
        return rises / 2, np.zeros(rises.shape, bool)
    widths = np.diff(old)[:, None]
    slopes = rises / widths
    bends = np.pad(np.diff(slopes, axis=0) / (widths[1:] + widths[:-1]), ((2, 2), (0, 0)), mode="reflect")
    pairs = np.where(np.abs(bends[:-1]) > np.abs(bends[1:]), bends[:-1], bends[1:])
    bend = np.where(np.abs(pairs[:-2]) < np.abs(pairs[2:]), pairs[:-2], pairs[2:])  # on the calmer side
    around = np.pad(np.abs(slopes), ((2, 2), (0, 0)), mode="edge")
    stepped = (np.maximum(around[:-4], around[4:]) < MINOR * np.abs(slopes)) & (np.abs(rises) > ROUGH * span)
    # A step could be anywhere in its interval. The error's mean there, 2/3 of this, is then half the rise.
    return np.where(stepped, 3 * rises / 4, bend * widths**2 / 4), stepped


def _edge_error(old: np.ndarray, lines: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The error of holding the edge value, against a 1/x tail that leaves with the edge's slope."""
    bias = np.zeros((len(new), lines.shape[1]))
    back = min(ORDER // 2, len(old) - 1)  # intervals, which average the rounding of the slope
    for edge, inner, outside in ((0, back, new < old[0]), (-1, -1 - back, new > old[-1])):
        distance = np.abs(new[outside] - old[edge])[:, None]
        slope = (lines[edge] - lines[inner]) / abs(old[edge] - old[inner])
        bias[outside] = -slope * distance / (1 + 2 * distance / np.ptp(old))
    return bias


def _aliased(old: np.ndarray, lines: np.ndarray, new: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What a coarser grid misses between its points, gathered onto them with its integral kept."""
    shares = np.gradient(old) / (new[1] - new[0])
    finer = (old >= new[0]) & (old <= new[-1]) & (shares <= 1)
    lost = np.zeros_like(values)
    if finer.any() and np.diff(old).min() < (1 - ROUGH) * (new[1] - new[0]):
        spline = make_interp_spline(new, values, min(ORDER - 1, (len(new) - 2) | 1), check_finite=False)
        miss = (spline(old[finer]) - lines[finer]) * shares[finer, None]
        interval, part = _locate(new, old[finer])
        np.add.at(lost, interval, miss * (1 - part))
        np.add.at(lost, interval + 1, miss * part)
    return lost
