"""Periodic cells that were written with a stride which does not divide their grid.

Every s-th of N points leaves a last step, from the last plane to the image of the first, of r/s of the
others, with r = (N − 1) mod s + 1. No header tells r/s. It is that at which the values are smoothest there.
"""

from fractions import Fraction

import numpy as np

from resonator.parallel.split import SplitArray

_LAST_STEPS = sorted({Fraction(r, s) for s in range(1, 9) for r in range(1, s + 1)})
_PLANES = 5  # on each side of a face
_ORDER = 7  # of the divided differences that measure roughness
_LINES = 40  # across the face, along each of its edges
_CLEAR = 0.7  # fall in the mean log of the roughness; ripples in the vacuum give up to 0.4 by chance
_PRICE = 0.04  # in the same measure, of each unit of the stride: short ones are the usual


def last_step(values: SplitArray, axis: int, floor: float) -> float | None:
    """In units of the others, or None if the values do not tell. Differences under `floor` are rounding.

    Collective.
    """
    planes = values.planes(range(-_PLANES, _PLANES), axis)
    thinned = (slice(None, None, n // _LINES + 1) for n in planes.shape[1:])
    lines = planes[:, *thinned].reshape(len(planes), -1).astype(float)
    roughness = {step: _roughness(lines, float(step), floor) for step in _LAST_STEPS}
    best = min(roughness, key=lambda step: roughness[step] + _PRICE * step.denominator)
    rival = Fraction(1, 2) if best == 1 else Fraction(1)
    return float(best) if roughness[rival] - roughness[best] > _CLEAR else None


def _roughness(lines: np.ndarray, step: float, floor: float) -> float:
    """A mean of logarithms, so that the few lines through a nucleus count no more than others."""
    x = np.append(np.arange(_PLANES) - (_PLANES - 1 + step), np.arange(_PLANES))
    squares = np.full(lines.shape[1], floor**2)
    for start in range(len(x) - _ORDER):
        window = slice(start, start + _ORDER + 1)
        weights = 1 / (x[window, None] - x[window] + np.eye(_ORDER + 1)).prod(axis=1)
        squares += (weights @ lines[window]) ** 2 / (weights @ weights)
    return float(np.log(squares).mean() / 2)


def rolled_places(count: int, shift: int, step: float) -> np.ndarray:
    """Where the planes lie, in steps, once a roll has brought a last step of this length among them."""
    index = np.arange(count)
    return index + (1 - step) * ((index < shift).astype(float) - (index >= count + shift))
