"""The generator W = i (x − x₀) ∂/∂x on n scaling functions of unit spacing, and its eigenvectors Q.

Truncated to a finite basis, W + i/2 = iA with A real and antisymmetric, so its eigenvalues λ are real and
come in pairs ±λ with conjugate eigenvectors. They depend on the number of points and x₀ alone.
Complex scaling multiplies each mode by a number (Cerioni et al. 2013).

Ω[k, i] = ω_{k−i+p} takes coefficients to samples. Here ω_p is the largest tap, which keeps the square Ω
invertible; p = 0 for order 16.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, isqrt, log, sqrt

import numpy as np
from scipy.linalg import eigh, svd

from resonator.matrices.banded import BandedLU, dense, product
from resonator.tolerances import EPSILON
from resonator.wavelets.filters import Filters

_LANCZOS_STEPS = 1.55  # measured: times λ (1 + log n/λ), as which the number of modes below λ grows


def quadrature_band(filters: Filters, n: int) -> np.ndarray:
    """The band of Ωᵀ."""
    return np.tile(np.pad(filters.quadrature, (filters.order - 1 - filters.peak, filters.peak)), (n, 1))


def generator_band(filters: Filters, n: int, center: float, block: str = "00") -> np.ndarray:
    """The band of a block of W / i = (x − center) ∂/∂x, between the functions φ(x − j) or ψ(x − j)."""
    lag = np.arange(filters.order - 1, -filters.order, -1)
    midpoint = np.arange(n)[:, None] - lag / 2 - center
    return np.pad(filters.w[block], 1)[::-1] + midpoint * np.pad(filters.derivative[block], 1)[::-1]


def _antisymmetric_band(filters: Filters, n: int, center: float) -> np.ndarray:
    """The band of A, with `center` counted in steps from the first sample."""
    band = generator_band(filters, n, center + filters.peak + 1 - filters.order // 2)
    band[:, filters.order - 1] = 0
    return band


@dataclass(frozen=True, eq=False)
class AllModes:
    """samples = synthesis (analysisᵀ samples)."""

    eigenvalues: np.ndarray
    analysis: np.ndarray  # points × modes: Ω Q̄
    synthesis: np.ndarray  # points × modes: Ω⁻ᵀ Q


@lru_cache(maxsize=6)
def all_modes(filters: Filters, n: int, center: float) -> AllModes:
    """Every mode, by dense diagonalisation."""
    eigenvalues, vectors = eigh(1j * dense(_antisymmetric_band(filters, n, center)), check_finite=False)
    forward = dense(quadrature_band(filters, n))
    return AllModes(eigenvalues, forward.T @ vectors.conj(), np.linalg.solve(forward, vectors))


class LowModes:
    """The modes with |λ| ≤ `limit` on a long axis, in time and memory that grow like n log n."""

    def __init__(self, filters: Filters, points: int, center: float, limit: float) -> None:
        n = points + points % 2  # an antisymmetric matrix of odd size is singular
        positive, self._vectors = _skew_lanczos(BandedLU(_antisymmetric_band(filters, n, center)), n, limit)
        self.eigenvalues = np.concatenate([positive, -positive])
        self._filters = filters
        self._points = points
        self._quadrature = BandedLU(quadrature_band(filters, n))

    def analyse(self, samples: np.ndarray) -> np.ndarray:
        """Qᴴ Ωᵀ v."""
        padded = np.pad(samples, (self._filters.peak, self._filters.order))
        coefficients = np.convolve(padded, self._filters.quadrature[::-1], "valid")
        return self._project(coefficients[: self._vectors.shape[1]].conj()).conj()

    def synthesise(self, weights: np.ndarray) -> np.ndarray:
        """Ω⁻ᵀ Q c."""
        plus, minus = weights.reshape(2, -1)
        vector = product(self._vectors.T, np.append(plus + minus, 1j * (plus - minus))[:, None])[:, 0]
        return self._quadrature.solve(vector)[: self._points]

    def overlaps(self, density: np.ndarray) -> np.ndarray:
        """The ρ with ρ · c = density · synthesise(c)."""
        return self._project(
            self._quadrature.solve(np.append(density, [0] * (self._points % 2)), transposed=True)
        )

    def _project(self, vector: np.ndarray) -> np.ndarray:
        """Qᵀ v. Only the modes with λ > 0 are held, since the others are their conjugates."""
        real, imag = product(self._vectors, np.array(vector[:, None], complex)).reshape(2, -1)
        return np.append(real + 1j * imag, real - 1j * imag)


low_modes = lru_cache(maxsize=3)(LowModes)


def _skew_lanczos(factors: BandedLU, n: int, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The λ in (0, limit] and their modes, from A⁻¹ q_j = β_j q_{j+1} − β_{j−1} q_{j−1}.

    The modes are rows: first the real parts of all, and then the imaginary parts.
    Neither ARPACK nor LAPACK has a method for antisymmetric matrices, and they take 3 to 12 times as long.
    """
    steps = _LANCZOS_STEPS * limit * (1 + log(max(n / limit, 1)))
    basis = np.random.default_rng(1).standard_normal((1, n))
    basis /= np.linalg.norm(basis)
    beta: list[float] = []
    while True:
        steps = min(n, 2 * ceil(steps / 2))
        basis = np.concatenate([basis, np.empty((steps + 1 - len(basis), n))])
        for j in range(len(beta), steps):
            vector = factors.solve(basis[j]) + (beta[-1] * basis[j - 1] if j else 0)
            before = np.inf
            while (size := float(np.linalg.norm(vector))) < before / sqrt(2):  # Gram-Schmidt, until it holds
                vector -= (basis[: j + 1] @ vector) @ basis[: j + 1]
                before = size
            beta.append(size)
            basis[j + 1] = vector / (size or 1.0)
        # Even vectors meet only odd ones, so the Ritz pairs are the singular triples of a bidiagonal matrix.
        even, inverse, odd = svd(np.diag(beta[::2]) + np.diag(beta[1:-1:2], -1), check_finite=False)
        wanted = np.flatnonzero(inverse >= 1 / limit)[::-1]
        if steps == n or np.all(beta[-1] * np.abs(odd[wanted, -1]) < EPSILON * inverse[wanted]):
            break
        steps += 2 * isqrt(steps)
    # Q = Σ_j i^j s_j q_j has A⁻¹ Q = −iμ Q, and so iA Q = −Q/μ. Its conjugate belongs to λ = 1/μ.
    signs = np.resize([1, -1], steps // 2) / sqrt(2)
    real = (even.T[wanted] * signs) @ basis[0:steps:2]
    imag = (odd[wanted] * -signs) @ basis[1:steps:2]
    return 1 / inverse[wanted], np.vstack([real, imag])
