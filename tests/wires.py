"""The conductance of a 2D wire along x, from a chain of slices. It shares nothing with the package."""

import numpy as np


def sliced_conductance(potential, energy, length=10.0, width=6.0, step=0.04):
    """By recursive Green's functions, with sinc functions across, and extrapolated to thin slices."""
    spacing = 0.3
    y = np.arange(-width, width + spacing / 2, spacing)
    gaps = np.subtract.outer(*[np.arange(len(y))] * 2)
    kinetic = np.where(gaps, (-1.0) ** gaps / np.maximum(gaps**2, 1), np.pi**2 / 6) / spacing**2

    def with_step(step):
        hop = 1 / (2 * step**2)
        xs = np.arange(-length, length + step / 2, step)
        slices = [np.diag(energy - 2 * hop - potential(x, y)) - kinetic for x in xs]

        def self_energy(inverse):
            levels, modes = np.linalg.eigh(inverse)
            cosines = -levels / (2 * hop)
            return -hop * modes * (cosines + 1j * np.sqrt(1 - cosines**2 + 0j)) @ modes.T

        left = self_energy(slices[0])
        right = self_energy(slices[-1])
        last = across = np.linalg.inv(slices[0] - left)
        for inverse in [*slices[1:-1], slices[-1] - right]:
            last = np.linalg.inv(inverse - hop**2 * last)
            across = hop * last @ across
        return 4 * np.trace(right.imag @ across @ left.imag @ across.conj().T).real

    return (4 * with_step(step / 2) - with_step(step)) / 3
