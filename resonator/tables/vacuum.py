"""The vacuum between a slab and its image, from the mean of each plane across it.

A polar slab has another vacuum level on each side. A periodic cell must make up the difference: by the jump
of a dipole correction, or else by a uniform field. Lengths are in planes.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from resonator.tables.noise import ORDER
from resonator.tolerances import CERTAIN, MINOR, ROUGH, SAFETY, SIGNIFICANT


class Jump(NamedTuple):
    """The step of a dipole correction."""

    start: int  # the first plane that it spoils
    stop: int  # the first clean one beyond it
    height: float
    field: float  # a slope that the vacuum clearly has on both sides, or 0


class Slope(NamedTuple):
    """The line through the middle of a vacuum."""

    value: float
    error: float
    misfit: float  # the root mean square of what it leaves


def widest_gap(occupied: np.ndarray) -> np.ndarray:
    """The longest run of free planes round a periodic axis. Its indices may go beyond the last."""
    taken = np.flatnonzero(occupied)
    if not len(taken):
        return np.arange(len(occupied))
    widths = np.diff(taken, append=taken[0] + len(occupied))
    last = len(widths) - 1 - widths[::-1].argmax()  # of equal ones, that at the faces
    return taken[last] + np.arange(1, widths[last])


def is_symmetric(means: np.ndarray) -> bool:
    """Whether a periodic profile has a mirror plane, about which its long waves are all cosines."""
    waves = np.fft.rfft(means)[1:ORDER]
    turned = waves * np.exp(-1j * np.angle(waves[0]) * np.arange(1, len(waves) + 1))
    return bool(np.abs(turned.imag).max() <= ROUGH * np.abs(waves).max())


def _lines(means: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    """The level, the slope and the mean square residual of a line through each run of planes."""
    runs = sliding_window_view(means, width)
    x = np.arange(width) - (width - 1) / 2
    levels = runs.mean(axis=1)
    slopes = (runs - levels[:, None]) @ x / (x @ x)
    return levels, slopes, np.var(runs - np.outer(slopes, x), axis=1)


def find_jump(means: np.ndarray, reach: float, noise: float) -> Jump | None:
    """Find a steep step between two runs, of up to `reach` planes, that lie on parallel lines.

    The step that stands out most from their residuals leaves its ramp and its ringing between them.
    """
    width = max(ORDER // 2, round(min(MINOR * len(means), reach)))
    if len(means) < 2 * width:
        return None
    levels, slopes, residuals = _lines(means, width)
    left, right = np.triu_indices(len(levels), width)
    apart = right - left
    slope = (slopes[left] + slopes[right]) / 2
    bend = np.abs(slopes[left] - slopes[right])
    heights = levels[right] - levels[left] - slope * apart
    misfit = np.sqrt((residuals[left] + residuals[right]) / 2 + (bend * width) ** 2 / 48) + noise
    is_steep = np.abs(heights) > SIGNIFICANT * np.abs(slope) * (apart - width + 1)
    scores = is_steep * heights / (misfit * apart * np.sqrt(6 / width**3))  # in standard deviations
    best = np.abs(scores).argmax()
    score = abs(scores[best])
    # A barrier on each side of the slab makes two steps of opposite signs.
    if MINOR * score < 1 or SIGNIFICANT * (-np.sign(scores[best]) * scores).max() > score:
        return None
    # Of those whose runs are about the cleanest, the narrowest leaves the most vacuum.
    clarity = (MINOR * np.sign(scores[best]) * scores >= 1) * np.abs(heights) / misfit
    best = np.lexsort((-clarity, apart, SAFETY * clarity < clarity.max()))[0]
    has_field = abs(slope[best]) > CERTAIN * (bend[best] + misfit[best] / width)
    start = int(left[best]) + width - 1
    stop = int(right[best]) + 1
    return Jump(start, stop, means[stop] - means[start - 1], slope[best] * has_field)


def middle_slope(means: np.ndarray) -> Slope:
    """Fit the middle quarter. The slab's tails cancel there, up to what a move of that window changes."""
    start = 3 * len(means) // 8
    width = len(means) - 2 * start
    _, slopes, residuals = _lines(means, width)
    move = max(width // 4, 1)
    misfit = np.sqrt(residuals[start])
    tails = np.abs(slopes[[start - move, start + move]] - slopes[start]).max()
    # Tails turn the slope opposite ways on the two sides. A ramp that is lost in the noise does not.
    turns = slopes[[max(start - width, 0), min(start + width, len(slopes) - 1)]] - slopes[start]
    tails = max(tails, np.abs(turns).min() * (turns.prod() > 0))
    return Slope(slopes[start], tails + SIGNIFICANT * misfit * np.sqrt(12 / width**3), misfit)
