"""Operators on evenly spaced points, as functions of the phase κ that a wave gains in a step."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from resonator.tolerances import SLIGHT
from resonator.wavelets.filters import Filters

Symbol = Callable[[np.ndarray], np.ndarray]


@cache
def kinetic(filters: Filters) -> Symbol:
    """Give the kinetic energy of a wave under Ω⁻ᵀ T Ω⁻¹."""
    lags = np.arange(1, filters.order - 1)

    def symbol(phases: np.ndarray) -> np.ndarray:
        # The taps sum to 0, so this form keeps its digits for a long wave.
        taps = -4 * np.sin(np.outer(phases, lags) / 2) ** 2 @ filters.kinetic[filters.order - 1 :]
        quadrature = np.exp(1j * np.outer(phases, np.arange(filters.order))) @ filters.quadrature
        return taps / np.abs(quadrature) ** 2

    return symbol


@cache
def dispersion(filters: Filters) -> Symbol:
    """Give by how much κ²/2 exceeds that."""
    return lambda phases: phases**2 / 2 - kinetic(filters)(phases)


@cache
def derivative(filters: Filters) -> Symbol:
    """Give the ∂ for which −∂²/2 is the kinetic energy. The wave at the band's edge runs both ways."""

    def symbol(phases: np.ndarray) -> np.ndarray:
        signs = np.where(np.isclose(np.abs(phases), np.pi), 0, np.sign(phases))
        return 1j * signs * np.sqrt(2 * np.abs(kinetic(filters)(phases)))

    return symbol


def half_step(phases: np.ndarray) -> np.ndarray:
    """Take samples half a step further on."""
    return np.exp(0.5j * phases)


def spectrum_of(symbol: Symbol, count: int) -> np.ndarray:
    """Give a symbol at the phases of a Fourier transform that keeps the ends of so many points apart."""
    return _tabulated(symbol, 1 << (count + count // 2).bit_length())


def taps_of(symbol: Symbol, count: int) -> np.ndarray:
    """Give the entries of a real operator on so many points, by their lag, which may be negative."""
    return np.fft.ifft(spectrum_of(symbol, 2 * count)).real


@lru_cache(maxsize=16)
def _tabulated(symbol: Symbol, period: int) -> np.ndarray:
    return symbol(2 * np.pi * np.fft.fftfreq(period, 1.0))


@lru_cache
def resolved_phase(filters: Filters, accuracy: float) -> float:
    """Find the largest κ up to which the kinetic energy has a relative `accuracy`."""
    phases = np.pi * np.exp(np.arange(0, np.log(SLIGHT / (2 * np.pi)), -SLIGHT))
    good = np.abs(dispersion(filters)(phases)) < accuracy * phases**2 / 2
    # The error changes its sign near π, so one good point alone says nothing.
    lasting = good[:-3] & good[1:-2] & good[2:-1] & good[3:]
    return float(phases[np.argmax(lasting)] if lasting.any() else phases[-1])
