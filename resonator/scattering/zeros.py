"""All real zeros of an analytic function that is known within a bound.

The function is replaced by Chebyshev series that have converged to that bound. Between two of their extrema
there is one zero or none, so that the signs at the extrema count the zeros, however close they lie.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from resonator.tolerances import CERTAIN, EPSILON, MOST_ITERATIONS, SAFETY, SLIGHT

_POINTS = 24  # of a series
Bounded = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # values, and bounds on their errors


@dataclass(frozen=True)
class Cluster:
    """A stretch on which the function cannot be told from 0, and the zeros that it holds."""

    low: float
    high: float
    zeros: tuple[float, ...]  # none if they cannot be counted. Two may be a complex pair.
    slope: float = 0.0  # at the first


class _Piece:
    def __init__(self, function: Bounded, low: float, high: float) -> None:
        t = chebyshev.chebpts1(_POINTS)
        self.low = low
        self.high = high
        self.points = low + (high - low) * (t + 1) / 2
        values, bounds = function(self.points)
        finite = np.isfinite(values + bounds)
        if not finite.all():
            values = np.zeros(_POINTS)
            bounds = np.ones(_POINTS)
        self.series = Chebyshev(chebyshev.chebfit(t, values, _POINTS - 1), (low, high))
        rest = np.abs(self.series.coef[-3:]).max()
        converged = rest <= bounds.min() or np.all(np.abs(values) < bounds)
        self.settled = converged if finite.all() else not finite.any()
        around = np.pad(bounds, 1, "edge")
        self.bounds = SAFETY * (np.max([around[:-2], bounds, around[2:]], axis=0) + SAFETY * rest)
        slope = self.series.deriv()
        roots = slope.trim(EPSILON * np.abs(slope.coef).max()).roots()
        self.extrema = roots.real[(roots.imag == 0) & (low <= roots.real) & (roots.real < high)]


def real_zeros(function: Bounded, low: float, high: float) -> list[Cluster]:
    """The clusters between two points, ascending. Outside them the function has no zero."""
    pieces = [_Piece(function, low, high)]
    while len(pieces) < MOST_ITERATIONS and (open_ := [own for own in pieces if not own.settled]):
        widest = max(open_, key=lambda own: own.high - own.low)
        middle = (widest.low + widest.high) / 2
        i = pieces.index(widest)
        pieces[i : i + 1] = _Piece(function, widest.low, middle), _Piece(function, middle, widest.high)
    joints = [own.low for own in pieces[1:]]

    def piece(x: float) -> _Piece:
        return pieces[np.searchsorted(joints, x)]

    def sign(x: float, margin: float = 1.0) -> float:
        """0 where it is in doubt."""
        own = piece(x)
        value = own.series(x)
        return float(np.sign(value) * (abs(value) > margin * np.interp(x, own.points, own.bounds)))

    def change(inside: float, outside: float, margin: float = 1.0) -> float:
        """The last point on the way between two that has the sign of the first."""
        first = sign(inside, margin)
        while (middle := (inside + outside) / 2) not in (inside, outside) and abs(inside - outside) > least:
            if sign(middle, margin) == first:
                inside = middle
            else:
                outside = middle
        return inside

    least = EPSILON**2 * high
    extrema = np.sort(np.concatenate([own.extrema for own in pieces]))
    x = np.unique(np.concatenate([[low, high], joints, extrema, *(own.points for own in pieces)])).tolist()
    signs = np.array([sign(point) for point in x])
    sure = np.flatnonzero(signs)
    if not len(sure):
        return [Cluster(low, high, ())]
    clusters = [Cluster(low, change(x[sure[0]], x[sure[0] - 1]), ())] if sure[0] else []
    for i, j in zip(sure[:-1], sure[1:], strict=True):
        if j > i + 1 or signs[i] != signs[j]:
            start = change(x[i], x[i + 1])
            stop = change(x[j], x[j - 1])
            turns = extrema[(start < extrema) & (extrema < stop)].tolist()
            if signs[i] != signs[j]:
                zeros = [change(start, stop, 0.0), *turns[: len(turns) // 2 * 2]]
            elif turns and sign(turns[0], 0.0) != signs[i]:
                zeros = [change(start, turns[0], 0.0), change(stop, turns[0], 0.0)]
            else:
                zeros = 2 * (turns[:1] or [(start + stop) / 2])
            # Where the function merely sinks into its bound, nothing says that several zeros meet.
            beside = np.clip([start - SLIGHT * high, stop + SLIGHT * high], low, high)
            if len(zeros) > 1 and not (turns and all(sign(point, CERTAIN) for point in beside)):
                clusters.append(Cluster(start, stop, ()))
            else:
                clusters.append(Cluster(start, stop, tuple(zeros), piece(zeros[0]).series.deriv()(zeros[0])))
    if sure[-1] < len(x) - 1:
        clusters.append(Cluster(change(x[sure[-1]], x[sure[-1] + 1]), high, ()))
    return clusters
