"""The Hamiltonian of a line, on the coefficients c of Daubechies scaling functions:

    (e^{−2iθ} T + Ωᵀ V_θ Ω) c = E ΩᵀΩ c.

T is the kinetic filter and Ω the quadrature filter (Cerioni et al., 2013). Where the axis widens or turns
further, the samples w = Ω c get the weight μ = (f / f₀)², and the kinetic energy gains q / m f².
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import zgbmv

from resonator.bases.elements.line.along import PathPotential
from resonator.bases.wavelets.axes.even import Axis, Points
from resonator.bases.wavelets.symbols import Symbol, spectrum_of
from resonator.matrices.banded import Banded, band_columns
from resonator.matrices.stencils import difference_taps
from resonator.parallel.communicator import Communicator
from resonator.scaling.method import KEPT_ANGLES
from resonator.tolerances import BATCH
from resonator.wavelets.filters import Filters


class BandedTerm(NamedTuple):
    """The matrix `hopping` T + Ωᵀ `diagonal` Ω, and the derivatives of both parts by θ."""

    hopping: complex
    diagonal: np.ndarray
    hopping_turn: complex
    diagonal_turn: np.ndarray


@dataclass(eq=False)
class BandedHamiltonian:
    """On one axis, which is the only entry of `axes` and `halves`. Vectors are whole on every rank."""

    filters: Filters
    axes: Sequence[Axis]
    halves: Sequence[Points]
    along: PathPotential
    values: np.ndarray  # of V, at the points and half a step after each
    mass: float

    mpi = Communicator()

    def __post_init__(self) -> None:
        (self.axis,) = self.axes
        self.points = self.halves[0][::2]
        self.potential = self.values[::2]
        weights = (self.points.f / self.axis.unit) ** 2
        self._weights = BandedTerm(0, weights, 0, 2 * (self.points.turn - 1j * self.axis.turns) * weights)
        self.total = BandedTerm(*map(add, self._kinetic(), self._potential()))

    def _kinetic(self) -> BandedTerm:
        """(T + Ωᵀ q Ω) / m f₀²."""
        hopping = 1 / (self.mass * self.axis.unit**2)
        turn = -2j * self.axis.turns * hopping
        q = self.points.q
        return BandedTerm(hopping, hopping * q, turn, turn * q + hopping * self.points.q_turn)

    def _potential(self) -> BandedTerm:
        """Ωᵀ μ V_θ Ω. S_θ = exp(θW) gives dV_θ/dθ = W V_θ = (dz/dθ) dV/dz."""
        taps = difference_taps()
        slopes = 2 * np.convolve(np.pad(self.values, len(taps) // 2, "edge"), taps[::-1], "valid")[::2]
        _, weights, _, weights_turn = self._weights
        turn = weights_turn * self.potential + weights * self.points.motion * slopes / self.points.f
        return BandedTerm(0, weights * self.potential, 0, turn)

    @cached_property
    def matrix(self) -> Banded:
        """The left side."""
        return _banded(self.filters, *self.total[:2])

    @cached_property
    def metric(self) -> Banded:
        """The right side, which is the same on an axis that is kept."""
        make = _metric if len(self.axis) * self.filters.order < BATCH / KEPT_ANGLES else _metric.__wrapped__
        return make(self.filters, np.asarray(self._weights.diagonal, complex).tobytes())

    def derivatives(self) -> tuple[Banded, Banded | None]:
        """Give those of both sides by θ. The metric has one only under exterior scaling."""
        turns = self._weights.diagonal_turn.any()
        metric = _banded(self.filters, *self._weights[2:]) if turns else None
        return _banded(self.filters, *self.total[2:]), metric

    def samples(self, vectors: np.ndarray) -> np.ndarray:
        """Give u = √μ Ω c, for which the metric is 1."""
        w = self._convolved(self.filters.quadrature, self.filters.peak, vectors)
        return w * (self.points.f / self.axis.unit)[:, None]

    def quotients(self, vectors: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give E = cᵀ A c / cᵀ M c, and |dE/dθ| / 2 = |cᵀ (∂A/∂θ − E ∂M/∂θ) c| / 2 |cᵀ M c|.

        In the matrix, large taps of T cancel, and a broad pole would magnify their rounding. They add up to
        0, so cᵀ T c is taken from the differences of c.
        """
        differences = np.diff(vectors, axis=0, prepend=0, append=0)
        taps = _difference_taps(self.filters)
        kinetic = np.einsum("ij,ij->j", differences, self._convolved(taps, len(taps) // 2, differences))
        total = self.total
        weights = self._weights
        rows = np.array([total.diagonal, total.diagonal_turn, weights.diagonal, weights.diagonal_turn])
        potential, turn, norms, norms_turn = (rows / weights.diagonal) @ samples**2
        energies = (total.hopping * kinetic + potential) / norms
        return energies, np.abs((total.hopping_turn * kinetic + turn - energies * norms_turn) / norms) / 2

    def filtered(self, symbol: Symbol, array: np.ndarray, axis: int) -> np.ndarray:
        """Apply an operator to samples, by a Fourier transform."""
        spectrum = spectrum_of(symbol, len(array))
        return np.fft.ifft(spectrum * np.fft.fft(array, len(spectrum)))[: len(array)]

    def spread(self, vector: np.ndarray, axis: int) -> np.ndarray:
        """On a line, values along the axis broadcast as they are."""
        return vector

    def _convolved(self, taps: np.ndarray, middle: int, vectors: np.ndarray) -> np.ndarray:
        """out[k] = Σ_i taps[k − i + middle] vectors[i]."""
        result = np.empty(vectors.T.shape, complex)
        for row, vector in zip(result, vectors.T, strict=True):
            row.real = np.convolve(vector.real, taps)[middle : middle + len(vector)]
            row.imag = np.convolve(vector.imag, taps)[middle : middle + len(vector)]
        return result.T


def _banded(filters: Filters, hopping: complex, diagonal: np.ndarray) -> Banded:
    """hopping T + Ωᵀ diagonal Ω."""
    order = filters.order
    size = len(diagonal)
    padded = np.zeros(size + order - 1, complex)
    padded[filters.peak :][:size] = diagonal
    # Row i meets the samples i + l − peak.
    factors = np.full((size, order + 1), hopping, complex)
    factors[:, :order] = sliding_window_view(padded, order)
    band = factors @ _row_taps(filters)
    for rows in slice(order), slice(-order, None):
        band[rows] *= band_columns(2 * order - 1, rows, size)[1]
    return _NarrowBand(band)


@lru_cache(KEPT_ANGLES)
def _metric(filters: Filters, weights: bytes) -> Banded:
    return _banded(filters, 0, np.frombuffer(weights, complex))


class _NarrowBand(Banded):
    """One that acts on few columns at a time."""

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        if self.is_real:
            return super().__matmul__(columns)
        size = len(self)
        result = np.empty(columns.shape, complex)
        for number, column in enumerate(columns.T):  # Read by columns, the band is BLAS's of the transpose.
            result[:, number] = zgbmv(size, size, self.reach, self.reach, 1, self.band.T, column, trans=1)
        return result


@cache
def _difference_taps(filters: Filters) -> np.ndarray:
    """The G with cᵀ T c = −Σ_{k>0} T_k Σ_i (c_i − c_{i+k})² = dᵀ G d, for d_i = c_{i+1} − c_i."""
    taps = filters.kinetic[filters.order - 1 :]
    lags = np.abs(np.arange(1 - len(taps), len(taps)))
    return np.maximum(np.arange(1, len(taps) + 1) - lags[:, None], 0) @ -taps


@cache
def _row_taps(filters: Filters) -> np.ndarray:
    """The row of a band from each sample that it meets, and last that of T."""
    taps = filters.quadrature
    # The sample l meets the column i + lag through tap l − lag.
    partners = sliding_window_view(np.pad(taps, len(taps) - 1), 2 * len(taps) - 1)[:, ::-1]
    return np.vstack([taps[:, None] * partners, np.pad(filters.kinetic, 1)]) + 0j
