"""Walls too high for the grid."""

import numpy as np

HIGHEST = 1e4  # in units of 1/(m h²)


def capped(
    values: np.ndarray, derivative: np.ndarray, hopping: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """V_θ and dV_θ/dθ, lowered where no wavefunction enters and larger numbers would only add rounding."""
    excess = np.abs(values) / (HIGHEST * hopping)
    if excess.max(initial=0) <= 1:
        return values, derivative
    return values / np.maximum(excess, 1), derivative / np.maximum(excess, 1)
