"""Banded operators on n scaling functions of unit spacing, cut off plainly at both ends.

Ω[k, i] = ω_{k−i+p} takes coefficients to samples. Here ω_p is the largest tap, which keeps the
square Ω invertible; p = 0 for order 16. A *band* holds row i of a matrix as the entries
band[i, reach + j − i], where reach = order − 1.
"""

import numpy as np

from resonator.wavelets.filters import Filters


def convolve(taps: np.ndarray, first: int, values: np.ndarray) -> np.ndarray:
    """out[k] = Σ_i taps[k − i − first] values[i] along the first axis, with first ≤ 0."""
    n = len(values)
    if values.ndim == 1:
        return np.convolve(values, taps)[-first : n - first]
    return np.stack([convolve(taps, first, column) for column in values.T], axis=1)


def from_samples(filters: Filters, samples: np.ndarray) -> np.ndarray:
    """Ωᵀ v. Since Ω is not orthogonal, this is not the inverse of Ω."""
    return convolve(filters.quadrature[::-1], filters.peak + 1 - filters.order, samples)


def quadrature_band(filters: Filters, n: int) -> np.ndarray:
    """The band of Ωᵀ."""
    return np.tile(np.pad(filters.quadrature, (filters.order - 1 - filters.peak, filters.peak)), (n, 1))


def generator_band(filters: Filters, n: int, center: float, block: str = "00") -> np.ndarray:
    """The band of a block of W / i = (x − center) ∂/∂x, with `center` counted in grid steps."""
    lag = np.arange(filters.order - 1, -filters.order, -1)
    midpoint = np.arange(n)[:, None] - lag / 2 - center - (filters.peak + 1 - filters.order // 2)
    return np.pad(filters.w[block], 1)[::-1] + midpoint * np.pad(filters.derivative[block], 1)[::-1]
