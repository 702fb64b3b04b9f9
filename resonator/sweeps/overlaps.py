"""How alike the states of two points are.

With the c-product (a|b) = ∫ a b dr, two states overlap by P = (a|b)² / ((a|a)(b|b)). Degenerate levels
A and B overlap by tr[(A|A)⁻¹ (A|B) (B|B)⁻¹ (B|A)] / min(dim A, dim B), whatever their bases. P is 1 for
the same state and 0 for another of the same Hamiltonian, but it is complex and has no upper bound, so
the score is min(|P|, 1/|P|).
"""

import sys
from functools import reduce

import numpy as np

from resonator.sweeps.levels import PointLevels

WEAK = 0.25  # the least score that links two levels: an amplitude of one half
_ANGLE_COST = 1e6  # a radian, against the logarithm of an error: so large that errors only break ties
_LARGEST_ERROR = sys.float_info.max / 2  # stands for an unbounded error, so that the sum of two is finite
_SAME_SHAPE = 0.9  # the Hermitian overlap inside the potential that counts as a weak link


def scores(a: PointLevels, b: PointLevels, *, neighbours: bool) -> np.ndarray:
    """From 0 to 1, for each level of `a` (rows) and of `b`.

    The c-product loses its meaning next to an exceptional point, and at the threshold, where the tails
    outweigh the rest. There, the same shape inside the potential still scores `WEAK` or a little more.
    So does the same energy at neighbouring points, which is all that a sweep of the angle keeps.
    """
    score, shape = _overlaps(a, b)
    for i, mine in enumerate(a.levels):
        for j in np.flatnonzero(score[i] < WEAK):
            other = b.levels[j]
            if shape[i, j] >= _SAME_SHAPE and (neighbours or mine.kind != other.kind):
                score[i, j] = WEAK + shape[i, j] - _SAME_SHAPE
            elif neighbours and abs(mine.energy - other.energy) <= mine.resolution + other.resolution:
                score[i, j] = WEAK
    return score


def _overlaps(a: PointLevels, b: PointLevels) -> tuple[np.ndarray, np.ndarray]:
    """The c-product score, and the Hermitian overlap weighted by the depth of the potential."""
    score, shape = np.zeros((2, len(a.levels), len(b.levels)))
    axes = _common_axes(a, b)
    if not axes:
        return score, shape
    volume = reduce(np.multiply.outer, [np.gradient(axis) for axis in axes]).ravel()
    depth = sum(_onto(axes, one.axes, one.depth[None])[0] for one in (a, b) if one.depth.ndim)
    # In a field, two points may have different numbers of partial waves. The last hold next to nothing.
    count = min(a.channels, b.channels)
    volume, depth = np.tile(volume, count), np.tile(depth + 0 * volume, count)
    for (theta_a, theta_b), chosen in _angles(a, b):
        (left, rows), (right, columns) = _stack(a, theta_a, axes, count), _stack(b, theta_b, axes, count)
        size = _level_overlaps(left, rows, right, columns, volume, hermitian=False)
        score[chosen] = (size / np.maximum(size, 1) ** 2)[chosen]
        shape[chosen] = _level_overlaps(left, rows, right, columns, volume * depth, hermitian=True)[chosen]
    return score, shape


def _angles(a: PointLevels, b: PointLevels) -> list[tuple[tuple[float, float], np.ndarray]]:
    """Pairs of angles, each with the pairs of levels to compare there: nearest in angle, then least error."""

    def errors(one: PointLevels) -> dict[float, np.ndarray]:
        thetas = sorted({theta for level in one.levels for theta in level.errors})
        return {
            t: np.minimum([level.errors.get(t, np.nan) for level in one.levels], _LARGEST_ERROR)
            for t in thetas
        }

    costs = {
        (s, t): _ANGLE_COST * abs(s * a.rotated - t * b.rotated)
        + np.log(np.add.outer(mine, other) + sys.float_info.min)
        for s, mine in errors(a).items()
        for t, other in errors(b).items()
    }
    if not costs:
        return []
    best = np.argmin(np.nan_to_num(list(costs.values()), nan=np.inf), axis=0)
    return [(pair, best == place) for place, pair in enumerate(costs) if (best == place).any()]


def _common_axes(a: PointLevels, b: PointLevels) -> tuple[np.ndarray, ...]:
    """The points of `a` that lie in the box of `b`; none if the boxes do not meet."""
    if len(a.axes) != len(b.axes):
        return ()
    axes = tuple(x[(x >= y[0]) & (x <= y[-1])] for x, y in zip(a.axes, b.axes, strict=True))
    return axes if all(len(axis) > 1 for axis in axes) else ()


def _onto(axes: tuple[np.ndarray, ...], source: tuple[np.ndarray, ...], rows: np.ndarray) -> np.ndarray:
    """Functions on `source`, interpolated linearly onto `axes` and flattened."""
    for number, (new, old) in enumerate(zip(axes, source, strict=True), rows.ndim - len(axes)):
        if not np.array_equal(new, old):
            place = np.interp(new, old, np.arange(len(old)))
            below = np.minimum(place.astype(int), len(old) - 2)
            part = (place - below).reshape(-1, *[1] * (rows.ndim - 1 - number))
            rows = (1 - part) * rows.take(below, number) + part * rows.take(below + 1, number)
    return rows.reshape(len(rows), -1)


def _stack(
    one: PointLevels, theta: float, axes: tuple[np.ndarray, ...], channels: int
) -> tuple[np.ndarray, np.ndarray]:
    """The wavefunctions at an angle as rows, and the matrix that says which level owns which row."""
    present = {place: level.waves[theta] for place, level in enumerate(one.levels) if theta in level.waves}
    owners = np.repeat(list(present), [len(waves) for waves in present.values()])
    rows = _onto(axes, one.axes, np.concatenate([waves[:, :channels] for waves in present.values()]))
    return rows, np.equal.outer(np.arange(len(one.levels)), owners).astype(float)


def _level_overlaps(
    left: np.ndarray,
    rows: np.ndarray,
    right: np.ndarray,
    columns: np.ndarray,
    weight: np.ndarray,
    *,
    hermitian: bool,
) -> np.ndarray:
    """|P| for every pair of levels."""
    bra = np.conj if hermitian else np.asarray
    weighted = bra(left) * weight
    across = weighted @ right.T
    inverse_left = np.linalg.pinv((weighted @ left.T) * (rows.T @ rows))
    inverse_right = np.linalg.pinv(((bra(right) * weight) @ right.T) * (columns.T @ columns))
    traces = rows @ ((inverse_left @ across) * bra(across @ inverse_right)) @ columns.T
    return abs(traces) / np.maximum(np.minimum.outer(rows.sum(1), columns.sum(1)), 1)
