"""The zeros of det T(E) in a sector, from guesses at them all, such as those of a similar T."""

from collections.abc import Callable

import numpy as np

from resonator.regions.sectors import Sector
from resonator.tolerances import MOST_ROUNDS, ROUGH, SINGLE_PRECISION

_CUT = 0.3  # of the pad: about as much as a chord may cut off the contour
_MOST_POINTS = 1024  # of a contour: beyond them it costs less to locate the zeros afresh

Logarithm = Callable[[np.ndarray], np.ndarray]


def followed_zeros(logarithms: Logarithm, sector: Sector, guesses: np.ndarray) -> np.ndarray | None:
    """Those within the contour, given log det T. None unless the argument principle confirms them."""
    start, stop = sector.ends
    length = np.abs(np.diff(sector.outline(start, stop, _MOST_POINTS))).sum()
    if length > _MOST_POINTS * sector.ceiling:
        return None
    # The points lie as far apart as the roof is high, and closer where the contour turns, to cut no corner.
    outline = sector.outline(start, stop, int(length / (_CUT * sector.pad)))
    sides = np.roll(outline, -1) - outline
    shares = np.abs(sides) / sector.ceiling + np.abs(np.angle(sides / np.roll(sides, 1))) / _CUT
    ring = outline[np.diff(np.cumsum(shares).astype(int), prepend=-1) > 0]
    u = sector.variable(guesses)
    u = _polished(lambda u: logarithms(sector.energy(u)), u[sector.holds(u, start, stop, sector.pad)])
    zeros = sector.energy(u)

    def rest(points: np.ndarray) -> np.ndarray:
        energies = sector.energy(points)
        return logarithms(energies) - np.log(np.subtract.outer(energies, zeros)).sum(axis=1)

    return zeros[sector.holds(u, start, stop)] if _is_empty(rest, ring, ROUGH * sector.pad) else None


@np.errstate(all="ignore")
def _is_empty(logarithm: Logarithm, ring: np.ndarray, h: float) -> bool:
    """Whether the phase of f comes back to itself round a ring. It is known at the points, with its slope.

    The slopes tell the whole turns of a step. It is halved unless they foretell it and are much the same,
    which they are not if zeros lie beside it, however many.
    """

    def sampled(points: np.ndarray) -> np.ndarray:
        values, beside = logarithm(np.append(points, points + h)).reshape(2, -1)
        return np.array([points, values, np.log(np.exp(beside - values)) / h])

    table = sampled(ring)
    for _ in range(MOST_ROUNDS + 1):
        steps, rises, bends = np.roll(table, -1, axis=1) - table
        foretold = (table[2] + bends / 2) * steps
        misses = np.log(np.exp(rises - foretold))
        poor = ~(np.abs(misses) + np.abs(bends * steps) < np.pi / 2)
        if not poor.any():
            return bool(abs(np.sum(foretold + misses).imag) < np.pi)
        if len(steps) + np.count_nonzero(poor) > _MOST_POINTS:
            break
        table = np.insert(table, np.flatnonzero(poor) + 1, sampled((table[0] + steps / 2)[poor]), axis=1)
    return False


@np.errstate(all="ignore")
def _polished(logarithm: Logarithm, u: np.ndarray) -> np.ndarray:
    """The simple zeros of f to which some points converge, each of them once.

    At a distance d from a zero, f(u + h) f(u − h) / f(u)² = 1 − h²/d², however fast f grows on the whole.
    """
    gaps = np.abs(np.subtract.outer(u, u)) + np.eye(len(u))
    h = ROUGH * np.maximum(gaps.min(axis=1, initial=1), SINGLE_PRECISION)
    u = u + 0j
    found = np.zeros(len(u), bool)
    moving = np.arange(len(u))
    for _ in range(MOST_ROUNDS):
        if not len(moving):
            break
        values = logarithm((u[moving] + np.outer([0, 1, -1], h[moving])).ravel()).reshape(3, -1)
        after, before = np.exp(values[1:] - values[0])
        steps = 1 / np.sqrt(1 - after * before)
        steps *= np.where((steps * (after - before)).real < 0, -1, 1)
        u[moving] -= steps * h[moving]
        found[moving] = np.abs(steps) < 1
        moving = moving[~found[moving] & (np.abs(steps * h[moving]) < 1)]
    u = u[found]
    repeats = np.tril(np.abs(np.subtract.outer(u, u)) < 2 * np.add.outer(h[found], h[found]), -1)
    return u[~repeats.any(axis=1)]
