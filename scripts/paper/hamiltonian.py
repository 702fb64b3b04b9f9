"""The paper's own Hamiltonian, on the coefficients c of Daubechies scaling functions:

    (e^{−2iθ} T + Ωᵀ V_θ Ω) c = E ΩᵀΩ c.

`resonator.solve` does not use it. It is built here from the public filters and S_θ, for a mass of 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu, spsolve

import resonator
from resonator import wavelets


def quadrature(points: int) -> sparse.csc_array:
    """Ω[k, i] = ω_{k − i}, which takes coefficients to samples."""
    taps = wavelets.filter_bank().quadrature
    return _toeplitz(taps, len(taps) // 2 - 1 - np.arange(len(taps)), points)


def kinetic(points: int, spacing: float) -> sparse.csc_array:
    """T, which is exact in this basis."""
    taps = wavelets.filter_bank().kinetic / spacing**2
    return _toeplitz(taps, np.arange(len(taps)) - len(taps) // 2, points)


def _toeplitz(taps: np.ndarray, offsets: np.ndarray, points: int) -> sparse.csc_array:
    return sparse.csc_array(sparse.diags(list(taps), list(offsets), shape=(points, points)))


@dataclass(frozen=True)
class WaveletHamiltonian:
    matrix: sparse.csc_array
    metric: sparse.csc_array  # ΩᵀΩ
    slope: sparse.csc_array  # the derivative of `matrix` by θ

    @classmethod
    def of(cls, samples: np.ndarray, spacing: float, theta: float) -> "WaveletHamiltonian":
        """From real samples of a potential that vanishes at the ends of the grid."""
        points = len(samples)
        omega, turned = quadrature(points), np.exp(-2j * theta) * kinetic(points, spacing)
        scaled = resonator.complex_scale(samples, spacing, theta)
        # S_θ = exp(θW), so dV_θ/dθ = W V_θ.
        change = spsolve(omega.T.tocsc() + 0j, wavelets.generator_matrix(points) @ (omega.T @ scaled))
        potential, slope = (omega.T @ sparse.diags(values) @ omega for values in (scaled, change))
        return cls(turned + potential, omega.T @ omega, slope - 2j * turned)

    def dense(self) -> np.ndarray:
        """An ordinary matrix with the same eigenvalues."""
        return np.linalg.solve(self.metric.toarray(), self.matrix.toarray())

    def nearest(self, energy: complex, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues nearest to an energy, and their virial residuals |dE/dθ| / 2."""
        factors = splu((self.matrix - energy * self.metric).tocsc())
        inverse = LinearOperator(self.matrix.shape, lambda c: factors.solve(self.metric @ c), dtype=complex)
        _, vectors = eigs(inverse, count, v0=np.random.default_rng(0).standard_normal(inverse.shape[0]))
        energies, norms, slopes = (
            np.sum(vectors * (operator @ vectors), axis=0)
            for operator in (self.matrix, self.metric, self.slope)
        )
        return energies / norms, abs(slopes / norms) / 2
