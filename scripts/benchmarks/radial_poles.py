"""Poles of a radial potential that is known at complex r, from code that shares nothing with resonator.

Galerkin elements of integrated Legendre polynomials lie along a bent path, and the matrices are
diagonalised whole. A pole is an eigenvalue on which two angles and two degrees agree.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

Curve = Callable[[np.ndarray], np.ndarray]

_TRIALS = ((0.85, 12), (1.0, 15))  # angle and degree
_GROWTH = 1.6  # from one element to the next, beyond the bend
_AGREEMENT = 1e-5  # of the distance from the threshold
_ROUNDING = 1e-12  # of the shift


def poles(
    potential: Curve, mass: float, edges: np.ndarray, reach: float, shift: complex
) -> list[tuple[complex, float]]:
    """Energies and their errors, for ħ = 1 and a threshold of 0. They are most accurate near `shift`.

    The wave vanishes at the first of the real `edges`. The path bends at the last, and goes on for `reach`.
    """
    first = edges[-1] - edges[-2]
    outer = np.cumsum(first * _GROWTH ** np.arange(np.log(reach / first) / np.log(_GROWTH)))
    rough, fine = (
        _eigenvalues(potential, mass, np.append(edges, edges[-1] + outer * np.exp(1j * angle)), degree, shift)
        for angle, degree in _TRIALS
    )
    errors = abs(np.subtract.outer(fine, rough)).min(axis=1) + _ROUNDING * abs(shift)
    kept = errors < _AGREEMENT * abs(fine)
    return list(zip(fine[kept].tolist(), errors[kept].tolist(), strict=True))


def _eigenvalues(potential: Curve, mass: float, edges: np.ndarray, degree: int, shift: complex) -> np.ndarray:
    t, weights = legendre.leggauss(2 * degree)
    series = np.zeros((degree + 1, degree + 1))  # a function a column: a ramp, the bubbles, a ramp
    series[:2, 0], series[:2, -1] = (0.5, -0.5), (0.5, 0.5)
    for n in range(1, degree):
        series[[n - 1, n + 1], n] = np.array([-1, 1]) / np.sqrt(4 * n + 2)
    values, slopes = legendre.legval(t, series), legendre.legval(t, legendre.legder(series))
    size = degree * (len(edges) - 1) + 1
    shifted, overlap = np.zeros((2, size, size), complex)
    for number, (left, right) in enumerate(pairwise(edges)):
        half, own = (right - left) / 2, slice(number * degree, (number + 1) * degree + 1)
        local = half * weights * (potential(left + half * (t + 1)) - shift)
        shifted[own, own] += slopes * weights @ slopes.T / (2 * mass * half) + values * local @ values.T
        overlap[own, own] += half * values * weights @ values.T
    # The inverse keeps a huge potential from swamping the low eigenvalues with its rounding.
    inverse = np.linalg.eigvals(np.linalg.solve(shifted[1:-1, 1:-1], overlap[1:-1, 1:-1]))
    return shift + 1 / inverse[inverse != 0]
