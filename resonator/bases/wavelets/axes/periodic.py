"""An axis of a crystal, on which the functions wrap round with the phase of a Bloch wave."""

from dataclasses import dataclass

import numpy as np

from resonator.bases.wavelets.axes.even import Axis, Points
from resonator.bases.wavelets.symbols import Symbol
from resonator.matrices.stencils import fourier_interpolation, fourier_phases


@dataclass(frozen=True)
class PeriodicAxis(Axis):
    """Over its `count` points ψ gains the phase 2π `k`.

    In an oblique cell its planes lie nearer than its points, by the factor `sine`. That is its f.
    """

    k: float = 0.0
    sine: float = 1.0

    walls = False
    real = False

    @property
    def unit(self) -> complex:
        return complex(self.step * self.sine)

    @property
    def phases(self) -> np.ndarray:
        """What each of its plane waves gains in a step."""
        return fourier_phases(self.count, self.k)

    @property
    def waves(self) -> np.ndarray:
        """Those waves as unit columns. They are the eigenvectors of every filter."""
        return np.exp(1j * np.outer(np.arange(self.count), self.phases)) / np.sqrt(self.count)

    def matrix(self, symbol: Symbol) -> np.ndarray:
        return (self.waves * symbol(self.phases)) @ self.waves.conj().T

    def interpolation(self, halves: Points, s: np.ndarray) -> np.ndarray:
        return fourier_interpolation(self.count, (s - self.first) / self.step, self.k)
