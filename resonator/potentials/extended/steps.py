"""The steps of an extended potential: where its samples jump, and which steps are planes across an axis."""

from collections.abc import Sequence
from sys import float_info

import numpy as np

from resonator.potentials.functions import Function
from resonator.tolerances import CERTAIN, HALF_PRECISION, MINOR, MOST_ITERATIONS


def jumps_in(values: np.ndarray, axis: int, least: np.ndarray | float) -> np.ndarray:
    """The changes from each plane to the next that exceed a `least`, and by far those beside them; else 0."""
    changes = np.moveaxis(np.abs(np.diff(values, axis=axis)), axis, 0)
    padded = np.pad(changes, [(1, 1)] + [(0, 0)] * (values.ndim - 1), "edge")
    jumps = np.moveaxis(changes * (changes > CERTAIN * np.maximum(padded[2:], padded[:-2])), 0, axis)
    return jumps * (jumps > least)


def staircase(values: np.ndarray, leasts: dict[int, np.ndarray]) -> np.ndarray:
    """The part of some samples that is made of steps above a least height along some axes.

    The rest can be interpolated without ringing. The part is 0 where V is least, and everywhere if the rest
    would have steps too.
    """
    rest = values
    for axis, least in leasts.items():
        is_step = jumps_in(rest, axis, least) > 0
        changes = np.diff(rest, axis=axis)
        rows = np.arange(changes.shape[axis])
        beside = sum(changes.take(rows + shift, axis, mode="clip") for shift in (-1, 1)) / 2
        rest = rest - np.insert(np.cumsum((changes - beside) * is_step, axis), 0, 0, axis)
    stairs = values - rest
    stairs -= stairs.flat[values.argmin()]
    left, taken = (max(np.abs(np.diff(own, 2, a)).max() for a in range(own.ndim)) for own in (rest, stairs))
    return stairs * (left < taken / 2)


def find_planes(
    function: Function, axes: Sequence[np.ndarray], jumps: np.ndarray, axis: int, ceiling: float
) -> tuple[dict[float, float], bool]:
    """Follow the `jumps` along an axis of a grid, up to a ceiling on V, by bisection.

    Gives the height of each step that is a plane across the axis, by its place, and whether there are others.
    """
    planes = np.moveaxis(jumps, axis, 0).reshape(jumps.shape[axis], -1)
    rows = np.flatnonzero(planes.any(axis=1))
    if not len(rows):
        return {}, False
    # Of the lines through each, one in the middle is least likely to graze an edge.
    strong = [np.flatnonzero(planes[row] > planes[row].max() / 2) for row in rows]
    lines = [own[len(own) // 3] for own in strong]
    indices = [*np.unravel_index(lines, np.delete(jumps.shape, axis))] if len(axes) > 1 else []
    indices.insert(axis, rows)
    points = np.array([x[own] for x, own in zip(axes, indices, strict=True)])

    def at(x: np.ndarray, aside: float = 0.0, ceiling: float = ceiling) -> np.ndarray:
        places = [x if a == axis else own + aside * (axes[a][1] - axes[a][0]) for a, own in enumerate(points)]
        return np.minimum(function(places).real, ceiling)

    low = axes[axis][rows]
    high = axes[axis][rows + 1]
    for _ in range(MOST_ITERATIONS):
        middle = (low + high) / 2
        below = np.abs(at(middle) - at(low)) > np.abs(at(high) - at(middle))
        low = np.where(below, low, middle)
        high = np.where(below, middle, high)
    margin = HALF_PRECISION * (axes[axis][1] - axes[axis][0] + np.abs(low))
    heights, beside = (np.abs(at(high + margin, aside) - at(low - margin, aside)) for aside in (0.0, MINOR))
    steps = heights > planes[rows, lines] / 2
    flat = steps & (beside > heights / 2)
    heights = np.abs(at(high + margin, 0.0, float_info.max) - at(low - margin, 0.0, float_info.max))
    return dict(zip(low[flat].tolist(), heights[flat].tolist(), strict=True)), bool(np.any(steps & ~flat))
