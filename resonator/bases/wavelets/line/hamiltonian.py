"""The Hamiltonian of a line, on the coefficients c of Daubechies scaling functions:

    (e^{−2iθ} T + Ωᵀ V_θ Ω) c = E ΩᵀΩ c.

T is the kinetic filter and Ω the quadrature filter (Cerioni et al., 2013). Where the axis widens or turns
further, the samples w = Ω c get the weight μ = (f / f₀)², and the kinetic energy gains q / m f².
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from resonator.bases.elements.line.along import PathPotential
from resonator.bases.wavelets.axes.even import Axis, Points
from resonator.bases.wavelets.symbols import Symbol, spectrum_of
from resonator.matrices.banded import Banded, band_columns
from resonator.matrices.stencils import difference_taps
from resonator.parallel.communicator import Communicator
from resonator.scaling.method import KEPT_ANGLES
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
        terms = [self._kinetic(), self._potential()]
        self.total = BandedTerm(*(np.sum(parts, axis=0) for parts in zip(*terms, strict=True)))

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
        return self._banded(*self.total[:2])

    @cached_property
    def metric(self) -> Banded:
        """The right side."""
        return self._banded(*self._weights[:2])

    def derivatives(self) -> tuple[Banded, Banded | None]:
        """Give those of both sides by θ. The metric has one only under exterior scaling."""
        turns = self._weights.diagonal_turn.any()
        return self._banded(*self.total[2:]), self._banded(*self._weights[2:]) if turns else None

    def samples(self, vectors: np.ndarray) -> np.ndarray:
        """Give u = √μ Ω c, for which the metric is 1."""
        w = self._convolved(self.filters.quadrature, self.filters.peak, vectors)
        return w * (self.points.f / self.axis.unit)[:, None]

    def quotients(self, vectors: np.ndarray) -> np.ndarray:
        """Give cᵀ A c / cᵀ M c, with cᵀ T c = −Σ_{k>0} T_k Σ_i (c_i − c_{i+k})², since the taps add up to 0.

        In the matrix, large taps cancel. A broad pole would magnify their rounding.
        """
        taps = self.filters.kinetic[self.filters.order - 1 :]
        padded = np.pad(vectors, ((len(taps), len(taps)), (0, 0)))
        kinetic = sum(-tap * np.sum((padded[k:] - padded[:-k]) ** 2, axis=0) for k, tap in enumerate(taps, 1))
        squares = self._convolved(self.filters.quadrature, self.filters.peak, vectors) ** 2
        total = self.total.hopping * kinetic + self.total.diagonal @ squares
        return total / (self._weights.diagonal @ squares)

    def virial_residuals(self, energies: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Give |dE/dθ| / 2 = |cᵀ (∂A/∂θ − E ∂M/∂θ) c| / 2 |cᵀ M c|."""
        filters = self.filters
        squares = self._convolved(filters.quadrature, filters.peak, vectors) ** 2
        kinetic = np.sum(vectors * self._convolved(filters.kinetic, filters.order - 2, vectors), axis=0)
        slopes = self.total.hopping_turn * kinetic + self.total.diagonal_turn @ squares
        slopes -= energies * (self._weights.diagonal_turn @ squares)
        return np.abs(slopes / (self._weights.diagonal @ squares)) / 2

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

    def _banded(self, hopping: complex, diagonal: np.ndarray) -> Banded:
        """hopping T + Ωᵀ diagonal Ω."""
        taps = self.filters.quadrature
        order = len(taps)
        size = len(diagonal)
        padded = np.zeros(size + order - 1, complex)
        padded[self.filters.peak :][:size] = diagonal
        # Row i meets the samples i + l − peak.
        factors = np.full((size, order + 1), hopping, complex)
        factors[:, :order] = sliding_window_view(padded, order)
        band = factors @ _row_taps(self.filters)
        band[_pattern(size, order)[0]] = 0
        return _FullBand(band)


class _FullBand(Banded):
    """One that has an entry at every place within the matrix, so that its pattern is known."""

    def compressed(self, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        _, starts, columns, places = _pattern(len(self), self.reach + 1)
        own = slice(starts[rows.start], starts[rows.stop])
        return starts[rows.start : rows.stop + 1] - own.start, columns[own], self.band.take(places[own])


@cache
def _row_taps(filters: Filters) -> np.ndarray:
    """The row of a band from each sample that it meets, and last that of T."""
    taps = filters.quadrature
    # The sample l meets the column i + lag through tap l − lag.
    partners = sliding_window_view(np.pad(taps, len(taps) - 1), 2 * len(taps) - 1)[:, ::-1]
    return np.vstack([taps[:, None] * partners, np.pad(filters.kinetic, 1)]) + 0j


@lru_cache(KEPT_ANGLES)
def _pattern(size: int, order: int) -> tuple[Any, ...]:
    """The places of a band outside the matrix; and of the others where each row starts, column and place."""
    columns, inside = band_columns(2 * order - 1, slice(None), size)
    starts = np.append(0, np.cumsum(inside.sum(axis=1)))
    return np.nonzero(~inside), starts, columns[inside].astype(np.int32), np.flatnonzero(inside)
