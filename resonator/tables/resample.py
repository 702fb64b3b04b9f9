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
from resonator.tables.spacing import SAME_POINT

BYTES_A_POINT = 80  # of a resampled grid at its peak: values, errors and their copies while they move
_BATCH = 1 << 16  # values that are interpolated at once, with some twenty temporaries each
_DEGREES = (3, 5, 7)  # of the splines; higher ones amplify rounding more than they gain
_PROBES = (0.3, 0.6)  # places in an interval where two splines are compared; an odd error vanishes at 0.5
_PREFER_HIGHER = 4  # a higher degree is taken unless its estimated error is this many times larger
_COARSER = 1.01  # ratio of the spacings from which the new grid misses detail of the old
_STEEP = 10  # times the slope two intervals away, which marks a step
_LEAST_STEP = 1e-3  # of the potential's range; a smaller one may be rounding
_EDGE = 3  # intervals over which the slope at an edge is taken, to average its rounding


def along_axis(data: Sampled, axis: int, old: np.ndarray, new: np.ndarray) -> Sampled:
    """From the coordinates `old` to the even ones `new`. Beyond the data, the edge value is held.

    Collective.
    """
    shape = (*data.values.shape[:axis], len(new), *data.values.shape[axis + 1 :])
    require_memory(shape, BYTES_A_POINT, "the resampled grid", data.values.mpi)
    span, source = float(np.ptp(data.values.range)), data.values.with_lines(axis)
    turned = np.moveaxis(source.local, axis, 0)
    lines = turned.reshape(len(old), prod(turned.shape[1:]))
    values, bias = np.empty((len(new), lines.shape[1])), np.empty((len(new), lines.shape[1]))
    batch = max(1, _BATCH // max(len(old), len(new)))
    for start in range(0, lines.shape[1], batch):
        part = np.s_[:, start : start + batch]
        values[part], bias[part] = _interpolate(old, lines[part], new, span)
        bias[part] += _edge_error(old, lines[part], new)
        if new[1] - new[0] > _COARSER * np.diff(old).min():
            bias[part] += _aliased(old, lines[part], new, values[part])
    values, bias = (np.moveaxis(a.reshape(len(new), *turned.shape[1:]), 0, axis) for a in (values, bias))
    del turned, lines

    nearest = np.rint(np.interp(new, old, np.arange(len(old)))).astype(int)
    if data.bias is not None:
        bias += _linear(data.bias.split_along(source.axis).local, axis, old, new)
    rounding = data.rounding
    if isinstance(rounding, SplitArray) or rounding:
        before = rounding.split_along(source.axis).local if isinstance(rounding, SplitArray) else rounding
        # Points that share one old sample share its error, which then does not average out among them.
        sharing = np.sqrt(np.maximum(np.gradient(old)[nearest] / (new[1] - new[0]), 1))
        after = np.broadcast_to(before, source.local.shape).take(nearest, axis)
        rounding = source.with_local(after * _on(sharing, axis, len(shape)), axis)
    return Sampled(source.with_local(values, axis), rounding, source.with_local(bias, axis))


def _on(vector: np.ndarray, axis: int, axes: int) -> np.ndarray:
    return vector.reshape([-1 if a == axis else 1 for a in range(axes)])


def _locate(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval that each new point is in, and how far along it."""
    interval = np.clip(np.searchsorted(old, new, "right") - 1, 0, len(old) - 2)
    return interval, np.clip((new - old[interval]) / np.diff(old)[interval], 0, 1)


def _linear(values: np.ndarray, axis: int, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    interval, part = _locate(old, new)
    part = _on(part, axis, values.ndim)
    below, above = values.take(interval, axis), values.take(interval + 1, axis)
    below *= 1 - part
    above *= part
    return np.add(below, above, out=below)


def _interpolate(
    old: np.ndarray, lines: np.ndarray, new: np.ndarray, span: float
) -> tuple[np.ndarray, np.ndarray]:
    """The values of each column at `new`, and their signed errors. The potential's whole range is `span`."""
    new = np.clip(new, old[0], old[-1])
    interval, part = _locate(old, new)
    if np.minimum(part, 1 - part).max() < SAME_POINT:
        return lines[interval + np.rint(part).astype(int)], np.zeros((len(new), lines.shape[1]))
    widths = np.diff(old)[:, None]
    probes = np.concatenate([old[:-1] + fraction * widths[:, 0] for fraction in _PROBES])
    points = np.concatenate([new, probes])
    with np.errstate(over="ignore"):  # the reciprocal of a slope that is next to zero
        lower = PchipInterpolator(old, lines)(points)
    monotone_error, stepped = _monotone_error(widths, lines, old, span)
    values = lower[: len(new)].copy()
    bias = monotone_error[interval] * (4 * part * (1 - part))[:, None]
    best = np.where(stepped, -1.0, np.abs(monotone_error))
    for degree in _DEGREES:
        if degree >= len(old):
            break
        try:
            higher = make_interp_spline(old, lines, degree, check_finite=False)(points)
        except np.linalg.LinAlgError:  # intervals that differ by many orders of magnitude
            break
        change = higher - lower
        error = np.abs(change[len(new) :]).reshape(2, len(widths), -1).max(axis=0)
        better = error < _PREFER_HIGHER * best
        best = np.where(better, np.minimum(error, best), best)
        np.copyto(values, higher[: len(new)], where=better[interval])
        np.copyto(bias, change[: len(new)], where=better[interval])
        lower = higher
    return values, bias


def _monotone_error(
    widths: np.ndarray, lines: np.ndarray, old: np.ndarray, span: float
) -> tuple[np.ndarray, np.ndarray]:
    """The error of a monotone cubic in the middle of each interval, and whether the interval holds a step."""
    rises = np.diff(lines, axis=0)
    if len(old) < 4:
        return rises / 2, np.zeros(rises.shape, bool)
    slopes = rises / widths
    bends = np.pad(np.diff(slopes, axis=0) / (old[2:] - old[:-2])[:, None], ((2, 2), (0, 0)), mode="reflect")
    pairs = np.where(np.abs(bends[:-1]) > np.abs(bends[1:]), bends[:-1], bends[1:])
    bend = np.where(np.abs(pairs[:-2]) < np.abs(pairs[2:]), pairs[:-2], pairs[2:])  # on the calmer side
    around = np.pad(np.abs(slopes), ((2, 2), (0, 0)), mode="edge")
    stepped = (np.abs(slopes) > _STEEP * np.maximum(around[:-4], around[4:])) & (
        np.abs(rises) > _LEAST_STEP * span
    )
    # A step could be anywhere in its interval: on average over it, this is half the rise.
    return np.where(stepped, 0.75 * rises, bend * widths**2 / 4), stepped


def _edge_error(old: np.ndarray, lines: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The error of holding the edge value, against a 1/x tail that leaves with the edge's slope."""
    bias = np.zeros((len(new), lines.shape[1]))
    reach, back = (old[-1] - old[0]) / 2, min(_EDGE, len(old) - 1)
    for edge, inner, outside in ((0, back, new < old[0]), (-1, -1 - back, new > old[-1])):
        distance = np.abs(new[outside] - old[edge])[:, None]
        slope = (lines[edge] - lines[inner]) / abs(old[edge] - old[inner])
        bias[outside] = -slope * distance / (1 + distance / reach)
    return bias


def _aliased(old: np.ndarray, lines: np.ndarray, new: np.ndarray, values: np.ndarray) -> np.ndarray:
    """What a coarser grid misses between its points, gathered onto them with its integral kept."""
    inside = (old >= new[0]) & (old <= new[-1])
    lost = np.zeros_like(values)
    if inside.any():
        spline = make_interp_spline(new, values, min(_DEGREES[-1], (len(new) - 2) | 1), check_finite=False)
        miss = (spline(old[inside]) - lines[inside]) * (np.gradient(old)[inside] / (new[1] - new[0]))[:, None]
        miss[np.gradient(old)[inside] > new[1] - new[0]] = 0
        interval, part = _locate(new, old[inside])
        np.add.at(lost, interval, miss * (1 - part)[:, None])
        np.add.at(lost, interval + 1, miss * part[:, None])
    return lost
