"""How alike the states of two points are.

With the c-product (a|b) = ∫ a b dr, two states overlap by P = (a|b)² / ((a|a)(b|b)). Degenerate levels
A and B overlap by tr[(A|A)⁻¹ (A|B) (B|B)⁻¹ (B|A)] / min(dim A, dim B), whatever their bases. P is 1 for
the same state and 0 for another of the same Hamiltonian, but it is complex and has no upper bound, so
the score is min(|P|, 1/|P|).

A Bloch function's partner in the c-product is the state at −k, which is not saved. So in a crystal the
periodic parts ψ exp(−ik·r) are compared, with a complex conjugate.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product, repeat
from typing import NamedTuple

import numpy as np

from resonator.parallel.slabs import on_axis
from resonator.results import Result, State, TrajectoryPoint
from resonator.results.deferred import amended
from resonator.results.pieces import thinning
from resonator.tolerances import BATCH, MINOR, ROUGH, SAFETY, SIGNIFICANT, SINGLE_PRECISION, VOLUME_AIM

WEAK = 0.25  # the least score that links two levels: an amplitude of one half


class _Waves(NamedTuple):
    """The wavefunctions that a point has at one angle."""

    values: np.ndarray  # [state, channel, *grid], with one channel unless they are coupled
    members: np.ndarray  # [level, state]: 1 where the state is a copy of the level
    errors: np.ndarray  # of each level; NaN for one that was not found at this angle


class PointLevels:
    """What tracking needs of a result: its degenerate levels, on a grid that is thinned if it is large."""

    def __init__(self, result: Result) -> None:
        threshold = min(result.thresholds, default=0.0)
        step = thinning(result.axes, BATCH)
        thinned = (..., *[slice(None, None, step)] * len(result.axes))
        # Along a lattice vector in fractions of it, so that cells of different sizes can be compared.
        periods = result.periods or repeat(0.0)
        self.axes = tuple(x[::step] / (period or 1) for x, period in zip(result.axes, periods, strict=False))
        self.k = result.k
        self.parameters = result.job.potential.parameters
        # Under exterior scaling, the wavefunctions are those of the real axis at every angle.
        self.rotated = result.method != "exterior"
        seen = [{p.theta: p for p in one.trajectory if p.wavefunction is not None} for one in result.states]
        self.copies = _degenerate(seen, threshold, [state.kind for state in result.states])  # by level
        self.threshold = threshold
        self.firsts = [amended(result.states[copies[0]], trajectory=()) for copies in self.copies]
        self.resolutions = [_resolution(state, threshold) for state in self.firsts]
        self.waves: dict[float, _Waves] = {}
        for theta in sorted(set().union(*seen)):
            found = [
                [seen[n][theta] for n in ns] if all(theta in seen[n] for n in ns) else []
                for ns in self.copies
            ]
            if values := [np.asarray(point.wavefunction)[thinned] for points in found for point in points]:
                self.waves[theta] = _Waves(
                    np.array(values, complex).reshape(len(values), -1, *map(len, self.axes)),
                    np.repeat(np.eye(len(found)), [len(points) for points in found], axis=1),
                    np.array([max((point.error for point in points), default=np.nan) for points in found]),
                )
        # |V − threshold|. A potential that never levels off has no inside to single out.
        self.depth = np.zeros([len(axis) for axis in self.axes])
        if result.potential is not None and result.thresholds:
            v = result.potential[thinned]
            coupled = v.ndim > len(self.axes)  # each entry then counts from its own last value
            far = v.flat[0] if self.k else threshold  # a crystal's thresholds move with k
            depth = abs(v - v[..., -1:]).max(axis=(0, 1)) if coupled else abs(v - far)
            self.depth = np.nan_to_num(depth, posinf=0.0)
        self.nbytes = self.depth.nbytes + sum(waves.values.nbytes for waves in self.waves.values())


def _resolution(point: TrajectoryPoint | State, threshold: float) -> float:
    """Give the distance within which another energy belongs to the same level."""
    scale = max(abs(point.energy - threshold), abs(point.energy))
    return min(max(SAFETY * point.error, VOLUME_AIM * scale), SINGLE_PRECISION * scale)


def _degenerate(
    seen: list[dict[float, TrajectoryPoint]], threshold: float, kinds: Sequence[str]
) -> list[tuple[int, ...]]:
    """Group the states, each given by angle, that coincide at the angle where they are most accurate."""
    levels: list[list[int]] = []
    for place, mine in enumerate(seen):
        for copies in levels:
            pairs = [(mine[t], seen[copies[0]][t]) for t in mine if all(t in seen[copy] for copy in copies)]
            if pairs and "virtual" not in (kinds[place], kinds[copies[0]]):
                a, b = min(pairs, key=lambda pair: pair[0].error + pair[1].error)
                if abs(a.energy - b.energy) <= _resolution(a, threshold):
                    copies.append(place)
                    break
        else:
            levels.append([place])
    return [tuple(copies) for copies in levels]


def scores(a: PointLevels, b: PointLevels, *, neighbours: bool) -> np.ndarray:
    """Score from 0 to 1 each level of `a` (rows) against each of `b`.

    The c-product loses its meaning next to an exceptional point, and at the threshold, where the tails
    outweigh the rest. There, the same shape inside the potential still scores `WEAK` or a little more.
    So does the same energy at neighbouring points, which is all that a sweep of the angle keeps. A level
    that lies where a neighbour's gradient predicts it scores 1 − `WEAK` at least, however its wave has moved.
    """
    score, shape = _overlaps(a, b)
    for i, j in np.argwhere(score < WEAK):
        distance = abs(a.firsts[i].energy - b.firsts[j].energy)
        if shape[i, j] >= 1 - MINOR and (neighbours or a.firsts[i].kind != b.firsts[j].kind):
            score[i, j] = WEAK + shape[i, j] - (1 - MINOR)
        elif neighbours and distance <= a.resolutions[i] + b.resolutions[j]:
            score[i, j] = WEAK
    if any(state.kind == "virtual" for state in (*a.firsts, *b.firsts)):
        _link_virtual(a, b, score, shape)
    return np.maximum(score, (1 - WEAK) * _predicted(a, b)) if neighbours else score


def _predicted(a: PointLevels, b: PointLevels) -> np.ndarray:
    """Tell which levels lie where each other's gradient points, and have no rival for that place."""
    steps = {name: value - a.parameters.get(name, value) for name, value in b.parameters.items()}
    steps = {name: step for name, step in steps.items() if step}
    if not (steps and a.firsts and b.firsts):
        return np.zeros((len(a.firsts), len(b.firsts)), bool)

    def moves(one: PointLevels) -> np.ndarray:
        slopes = np.array([[state.gradient.get(name) for name in steps] for state in one.firsts], complex)
        return slopes @ list(steps.values())  # None has become NaN.

    changes = -np.subtract.outer(*([state.energy for state in one.firsts] for one in (a, b)))
    misses = np.maximum(np.abs(changes - moves(a)[:, None]), np.abs(changes - moves(b)))
    met = misses <= MINOR * np.abs(changes) + np.add.outer(a.resolutions, b.resolutions)
    for i, j in np.argwhere(met):
        rivals = np.append(np.delete(misses[i], j), np.delete(misses[:, j], i))
        met[i, j] = not np.any(rivals <= SIGNIFICANT * misses[i, j] + a.resolutions[i] + b.resolutions[j])
    return met


def _link_virtual(a: PointLevels, b: PointLevels, score: np.ndarray, shape: np.ndarray) -> None:
    """Score anew the virtual states, which all look alike since they grow, and the states without a partner.

    A real pole keeps its nodes, and its order along the imaginary axis of k. Of two that merge into a
    resonance, the upper one, which comes from the bound state, goes on.
    """
    from scipy.optimize import linear_sum_assignment

    virtual = np.logical_or.outer(*([state.kind == "virtual" for state in one.firsts] for one in (a, b)))
    score[virtual] = 0
    taken = score >= 2 * WEAK
    costs = np.full(score.shape, np.inf)
    for i, j in np.argwhere(~np.logical_or.outer(taken.any(axis=1), taken.any(axis=0))):
        pair = a.firsts[i], b.firsts[j]
        nodes = {state.nodes for state in pair}
        kinds = [state.kind for state in pair]
        s, t = (
            abs(state.energy - one.threshold) ** 0.5 * (-1 if state.kind == "bound" else 1)
            for state, one in zip(pair, (a, b), strict=True)
        )
        if set(kinds) == {"virtual"}:  # Nodes leave to infinity where κ passes a pole of the Jost function.
            alike = shape[i, j] > ROUGH and abs(s - t) < WEAK * max(s, t)
        else:
            alike = shape[i, j] >= (2 * WEAK if None in nodes else 1 - MINOR)
        if alike or len(nodes) == 1:
            costs[i, j] = (s + t if kinds.count("resonance") == 1 else s - t) ** 2
    allowed = np.isfinite(costs)
    for i, j in zip(*linear_sum_assignment(np.minimum(costs, 1 + costs[allowed].sum())), strict=True):
        if allowed[i, j]:
            score[i, j] = 2 * WEAK + MINOR


def _overlaps(a: PointLevels, b: PointLevels) -> tuple[np.ndarray, np.ndarray]:
    """Give the score, and the Hermitian overlap weighted by the depth of the potential."""
    score, shape = np.zeros((2, len(a.copies), len(b.copies)))
    axes = [x[(x >= y[0]) & (x <= y[-1])] for x, y in zip(a.axes, b.axes, strict=False)]
    angles = list(product(a.waves, b.waves))
    if not angles or len(a.axes) != len(b.axes) or min(map(len, axes)) < 2:
        return score, shape
    volume = reduce(np.multiply.outer, [np.gradient(axis) for axis in axes])
    depth = _onto(axes, a.axes, a.depth) + _onto(axes, b.axes, b.depth)
    # The shortest step from one Bloch vector to the other: a reciprocal vector changes no state.
    steps = ((p - q - round(p - q)) * axis for p, q, axis in zip(a.k, b.k, axes, strict=False))
    phase = np.exp(2j * np.pi * sum(np.ix_(*steps)))
    # Each pair of levels is compared at the angles that are nearest, and then where its errors are least.
    errors = np.array([np.add.outer(a.waves[s].errors / 2, b.waves[t].errors / 2) for s, t in angles])
    gaps = np.array([abs(s * a.rotated - t * b.rotated) for s, t in angles], np.float32)
    best = np.lexsort((errors, np.where(np.isnan(errors), np.inf, gaps[:, None, None])), axis=0)[0]
    for place in np.unique(best):
        left = a.waves[angles[place][0]]
        right = b.waves[angles[place][1]]
        # In a field, two points may have different numbers of partial waves. The last hold next to nothing.
        count = min(left.values.shape[1], right.values.shape[1])
        left = left._replace(values=_onto(axes, a.axes, left.values[:, :count]))
        right = right._replace(values=_onto(axes, b.axes, right.values[:, :count]) * phase)
        size = _level_overlaps(left, right, volume, np.conj if a.k else np.asarray)
        np.copyto(score, size / np.maximum(size, 1) ** 2, where=best == place)
        np.copyto(shape, _level_overlaps(left, right, volume * depth, np.conj), where=best == place)
    return score, shape


def _onto(axes: Sequence[np.ndarray], source: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Interpolate linearly along the last axes, from the grid `source` onto `axes`."""
    for number, (new, old) in enumerate(zip(axes, source, strict=True), values.ndim - len(axes)):
        if not np.array_equal(new, old):
            place = np.interp(new, old, np.arange(len(old)))
            below = np.minimum(place.astype(int), len(old) - 2)
            part = on_axis(place - below, number, values.ndim)
            values = (1 - part) * values.take(below, number) + part * values.take(below + 1, number)
    return values


def _level_overlaps(a: _Waves, b: _Waves, weight: np.ndarray, bra: Callable[..., np.ndarray]) -> np.ndarray:
    """Give |P| for every pair of levels, in the product ∫ bra(a) b weight."""

    def products(left: _Waves, right: _Waves) -> np.ndarray:
        rows = (bra(left.values) * weight).reshape(len(left.values), -1)
        return rows @ right.values.reshape(len(right.values), -1).T

    across = products(a, b)
    left, right = (np.linalg.pinv(products(one, one) * (one.members.T @ one.members)) for one in (a, b))
    traces = a.members @ ((left @ across) * bra(across @ right)) @ b.members.T
    return abs(traces) / np.maximum(np.minimum.outer(a.members.sum(1), b.members.sum(1)), 1)
