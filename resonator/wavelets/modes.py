"""Eigenvectors of the generator W = i (x − x₀) ∂/∂x.

Truncated to a finite basis, W + i/2 = iA with A real and antisymmetric, so its eigenvalues λ are real and
come in pairs ±λ with conjugate eigenvectors. They depend on the number of points and x₀ alone.
Complex scaling multiplies each mode by a number (Cerioni et al. 2013).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh, eigh_tridiagonal

from resonator.matrices.banded import BandedLU, dense
from resonator.wavelets.filters import Filters
from resonator.wavelets.operators import from_samples, generator_band, quadrature_band

_PADDINGS = (0, 2, 4, 6)  # basis functions that are added in turn, until no mode lies near λ = 0
_NEARLY_SINGULAR = 1e4  # norm of A⁻¹ times a random vector, beyond which the other modes lose digits
_NUDGE = 1e-9  # grid steps by which x₀ is moved if no padding helps
_MODE_DENSITY = 0.8  # measured: modes per unit of λ and per unit of log n
_STEPS_A_MODE = 1.7  # measured: Lanczos steps for each mode that converges
_SPARE_STEPS = 20  # that the first modes need to converge
_GROWTH = 1 / 16  # of the steps, added when some mode has not converged
_PASSES = 3  # of Gram-Schmidt at most; two nearly always suffice
_KEPT = 0.7  # a pass that keeps this share of the norm, about 1/√2, leaves the vector orthogonal
_CONVERGED = 1e-15  # relative residual of a mode: double precision, since scaling amplifies its error


@dataclass(frozen=True, eq=False)
class Modes:
    """samples ≈ synthesis (analysisᵀ samples), exactly so if no mode is left out."""

    eigenvalues: np.ndarray
    analysis: np.ndarray  # points × modes: Ω Q̄
    synthesis: np.ndarray  # points × modes: Ω⁻ᵀ Q


def _antisymmetric_band(filters: Filters, n: int, center: float) -> np.ndarray:
    band = generator_band(filters, n, center)
    band[:, filters.order - 1] = 0
    return band


@lru_cache(maxsize=6)
def all_modes(filters: Filters, n: int, center: float) -> Modes:
    """Every mode, by dense diagonalisation. `center` is counted in grid steps from the first point."""
    eigenvalues, vectors = eigh(1j * dense(_antisymmetric_band(filters, n, center)), check_finite=False)
    forward = dense(quadrature_band(filters, n))
    return Modes(eigenvalues, forward.T @ vectors.conj(), np.linalg.solve(forward, vectors))


@dataclass(frozen=True, eq=False)
class LowModes:
    """The modes with |λ| below a limit, on a long axis. Only the real vectors that span them are held."""

    filters: Filters
    points: int
    eigenvalues: np.ndarray  # the positive ones, then their negatives
    real: np.ndarray  # positive modes × basis functions
    imag: np.ndarray
    quadrature: BandedLU

    def analyse(self, samples: np.ndarray) -> np.ndarray:
        """Qᴴ Ωᵀ v."""
        return self._project(from_samples(self.filters, self._padded(samples)), -1j)

    def synthesise(self, weights: np.ndarray) -> np.ndarray:
        """Ω⁻ᵀ Q c."""
        plus, minus = np.split(weights, 2)
        vector = _times(self.real.T, plus + minus) + 1j * _times(self.imag.T, plus - minus)
        return self.quadrature.solve(vector)[: self.points]

    def overlaps(self, density: np.ndarray) -> np.ndarray:
        """density · synthesise(c) = overlaps · c."""
        return self._project(self.quadrature.solve(self._padded(density), transposed=True), 1j)

    def _padded(self, values: np.ndarray) -> np.ndarray:
        return np.pad(values, (0, self.real.shape[1] - self.points))

    def _project(self, vector: np.ndarray, unit: complex) -> np.ndarray:
        real, imag = _times(self.real, vector), unit * _times(self.imag, vector)
        return np.concatenate([real + imag, real - imag])


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return matrix @ vector.real + 1j * (matrix @ vector.imag)


@lru_cache(maxsize=3)
def low_modes(filters: Filters, points: int, center: float, limit: float) -> LowModes:
    """The modes with |λ| ≤ limit, in time and memory that grow like n log n.

    The basis is padded to an even size, since an antisymmetric matrix of odd size is singular.
    """
    for extra in _PADDINGS:
        n = points + points % 2 + extra
        factors = BandedLU(_antisymmetric_band(filters, n, center))
        probe = factors.solve(np.random.default_rng(0).standard_normal(n))
        if not factors.singular and np.linalg.norm(probe) < _NEARLY_SINGULAR:
            break
    else:
        # A mode sits at λ = 0. This moves it off, and moves no sample by a noticeable amount.
        factors = BandedLU(_antisymmetric_band(filters, n, center + _NUDGE))
    eigenvalues, real, imag = _skew_lanczos(factors, n, limit)
    both = np.concatenate([eigenvalues, -eigenvalues])
    return LowModes(filters, points, both, real, imag, BandedLU(quadrature_band(filters, n)))


def _skew_lanczos(factors: BandedLU, n: int, limit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lanczos on A⁻¹, in real arithmetic: A⁻¹ q_j = β_j q_{j+1} − β_{j−1} q_{j−1}."""
    modes = limit * (_MODE_DENSITY * np.log(max(n / limit, 1.0)) + 1)
    steps = min(n, 2 * int(_STEPS_A_MODE / 2 * modes) + _SPARE_STEPS)
    basis = np.zeros((1, n))
    basis[0] = np.random.default_rng(1).standard_normal(n)
    basis /= np.linalg.norm(basis)
    beta: list[float] = []
    while True:
        basis = np.concatenate([basis, np.empty((steps + 1 - len(basis), n))])
        for j in range(len(beta), steps):
            vector = factors.solve(basis[j])
            if j:
                vector += beta[-1] * basis[j - 1]
            size = np.linalg.norm(vector)
            for _ in range(_PASSES):
                vector -= (basis[: j + 1] @ vector) @ basis[: j + 1]
                size, before = np.linalg.norm(vector), size
                if size > _KEPT * before:
                    break
            beta.append(float(size))
            basis[j + 1] = vector / (size or 1.0)
        inverse, ritz = eigh_tridiagonal(np.zeros(steps), np.array(beta[:-1]))
        wanted = inverse >= 1 / limit
        if steps == n or np.all(beta[-1] * np.abs(ritz[-1, wanted]) < _CONVERGED * inverse[wanted]):
            break
        steps = min(n, steps + 2 * int(_GROWTH * steps / 2) + _SPARE_STEPS // 2)
    # Q = Σ_j i^j s_j q_j has A⁻¹ Q = −iμ Q, and so iA Q = −Q/μ. Its conjugate belongs to λ = 1/μ.
    signed = ritz[:, wanted].T * np.array([1, -1, -1, 1])[np.arange(steps) % 4]
    real = np.ascontiguousarray(signed[:, 0::2]) @ basis[0:steps:2]
    imag = np.ascontiguousarray(signed[:, 1::2]) @ basis[1:steps:2]
    return 1 / inverse[wanted], real, imag
