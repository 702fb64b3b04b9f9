"""Exact matrix elements between the scaling functions φ and wavelets ψ of one Daubechies family.

All follow from the refinement relation φ(x) = √2 Σ h_j φ(2x − j). They are solved in extended
precision and rounded once.
"""

from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import cache
from math import comb, factorial

import numpy as np

from resonator.messages.errors import InputError
from resonator.wavelets.daubechies import DIGITS, low_pass, refine


@dataclass(frozen=True, eq=False)
class Filters:
    """With order = 2m, the first three run over j = 1 − m, ..., m, the others over |j| ≤ 2m − 2.

    The keys of `derivative` and `w` are "00", "01", "10" and "11": 0 stands for φ, 1 for ψ.
    """

    order: int
    low: np.ndarray
    high: np.ndarray
    quadrature: np.ndarray  # Σ_j ω_j j^p = ∫ φ x^p for p < 2m
    kinetic: np.ndarray  # −½ ∫ φ(x − j) φ″(x)
    derivative: dict[str, np.ndarray]  # ∫ φ(x − j) φ′(x)
    w: dict[str, np.ndarray]  # ∫ φ(x − j/2) x φ′(x + j/2)

    @property
    def peak(self) -> int:
        """Where the largest tap stands in `quadrature`."""
        return int(np.argmax(self.quadrature))


@cache
def daubechies(order: int = 16) -> Filters:
    """The filters of the least asymmetric family with `order` taps."""
    if order % 2 or not 6 <= order <= 24:
        raise InputError(f"the wavelet order must be even and from 6 to 24, not {order}")
    with localcontext(prec=DIGITS):
        taps = np.arange(1 - order // 2, order // 2 + 1).astype(object)
        lags = np.arange(2 - order, order - 1).astype(object)
        low = low_pass(order)
        high = np.array([-1 if j % 2 else 1 for j in taps], dtype=object) * low[::-1]
        pairs = {"00": (low, low), "01": (low, high), "10": (high, low), "11": (high, high)}
        coarsen = {key: _two_scale(np.convolve(a, b[::-1])) for key, (a, b) in pairs.items()}
        midpoint = {
            key: _two_scale((np.convolve(a * taps, b[::-1]) + np.convolve(a, (b * taps)[::-1])) / 2)
            for key, (a, b) in pairs.items()
        }
        zero = 0 * lags
        d = _fixed_point(2 * coarsen["00"], zero, lags, Decimal(-1))
        kinetic = _fixed_point(4 * coarsen["00"], zero, lags**2, Decimal(-1))
        # The system for w is singular. Integration by parts gives the missing equation, w_0 = −1/2.
        w = _fixed_point(coarsen["00"], midpoint["00"] @ d, (lags == 0).astype(int), Decimal("-0.5"))
        return Filters(
            order,
            low.astype(float),
            high.astype(float),
            _quadrature(low, taps).astype(float),
            kinetic.astype(float),
            {key: (2 * coarsen[key] @ d).astype(float) for key in pairs},
            {key: (coarsen[key] @ w + midpoint[key] @ d).astype(float) for key in pairs},
        )


def _two_scale(correlation: np.ndarray) -> np.ndarray:
    """M[j, k] = c_{k − 2j}: a filter on the fine level, k, to the same on the coarse level, j."""
    reach = len(correlation) // 2
    lags = range(1 - reach, reach)
    return np.array(
        [
            [correlation[k - 2 * j + reach] if abs(k - 2 * j) <= reach else Decimal(0) for k in lags]
            for j in lags
        ]
    )


def _fixed_point(matrix: np.ndarray, source: np.ndarray, weights: np.ndarray, total: Decimal) -> np.ndarray:
    """The x with x = matrix x + source and weights · x = total."""
    system = np.vstack([np.eye(len(source), dtype=int).astype(object) - matrix, weights.astype(object)])
    right = np.array([*source, total])
    return refine(lambda x: system @ x - right, system, np.zeros(len(source)))


def _quadrature(low: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """ω_j = ∫ φ L_j, with L_j the Lagrange polynomials on the taps."""
    order = len(taps)
    sums = [low @ taps**p / Decimal(2).sqrt() for p in range(order)]
    moments = [Decimal(1)]
    for p in range(1, order):
        moments.append(sum(comb(p, k) * sums[p - k] * moments[k] for k in range(p)) / Decimal(2**p - 1))
    weights = []
    for j in range(order):
        polynomial = np.ones(1, dtype=object)
        for other in np.delete(taps, j):
            polynomial = np.convolve(polynomial, np.array([-other, 1], dtype=object))
        scale = (-1) ** (order - 1 - j) * factorial(j) * factorial(order - 1 - j)
        weights.append(polynomial @ np.array(moments) / scale)
    return np.array(weights)
