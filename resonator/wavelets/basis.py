"""The basis as plain arrays, for use outside the solver.

φ(x) = √2 Σ h_j φ(2x − j) and ψ(x) = √2 Σ g_j φ(2x − j), both on [1 − m, m], where order = 2m.
"""

from copy import deepcopy
from numbers import Integral

import numpy as np
from scipy.linalg import convolution_matrix

from resonator.messages.errors import InputError
from resonator.wavelets.filters import Filters, daubechies
from resonator.matrices.banded import dense
from resonator.wavelets.operators import generator_band

_FINEST_LEVEL = 16


def filter_bank(order: int = 16) -> Filters:
    """A copy of the filters of the least asymmetric Daubechies family with `order` taps."""
    return deepcopy(daubechies(order))


def scaling_function(order: int = 16, *, level: int = 7) -> tuple[np.ndarray, np.ndarray]:
    """x and φ(x), exact to rounding, in steps of 2^−level across the support."""
    return _refined(daubechies(order).low, order, level)


def wavelet(order: int = 16, *, level: int = 7) -> tuple[np.ndarray, np.ndarray]:
    """x and ψ(x), exact to rounding, in steps of 2^−level across the support."""
    return _refined(daubechies(order).high, order, level)


def generator_matrix(
    points: int, center: float | None = None, *, order: int = 16, block: str = "00"
) -> np.ndarray:
    """W = i (x − center) ∂/∂x between the functions φ(x − n), n = 0, ..., points − 1, cut off plainly.

    `center` is by default the middle. A 1 in `block` puts ψ in place of φ: "01" is ⟨φ|W|ψ⟩.
    """
    filters = daubechies(order)
    if not isinstance(points, Integral) or points < 1:
        raise InputError(f"points must be a whole number above 0, not {points!r}")
    if block not in filters.w:
        raise InputError(f"block must be one of {', '.join(map(repr, filters.w))}, not {block!r}")
    center = (points - 1) / 2 if center is None else center
    if not np.isfinite(center):
        raise InputError(f"center must be finite, not {center}")
    # The solver counts from the largest tap of the quadrature filter, which need not be the tap at 0.
    return 1j * dense(generator_band(filters, points, center - (filters.peak + 1 - order // 2), block))


def _refined(last: np.ndarray, order: int, level: int) -> tuple[np.ndarray, np.ndarray]:
    """φ at the integers, refined `level` times; the last step takes the filter `last`."""
    if not isinstance(level, Integral) or not 1 <= level <= _FINEST_LEVEL:
        raise InputError(f"level must be a whole number from 1 to {_FINEST_LEVEL}, not {level!r}")
    low = daubechies(order).low
    # At the integers the refinement relation closes on itself, and the values sum to 1.
    closed = np.sqrt(2) * convolution_matrix(low, order)[::2] - np.eye(order)
    values = np.linalg.lstsq(np.vstack([closed, np.ones(order)]), np.eye(order + 1)[-1], rcond=None)[0]
    for done, taps in enumerate([low] * (level - 1) + [last]):
        ends = [(j << done, (order - 1 - j) << done) for j in range(order)]
        values = np.sqrt(2) * np.sum([t * np.pad(values, e) for t, e in zip(taps, ends, strict=True)], axis=0)
    return np.linspace(1 - order // 2, order // 2, len(values)), values
