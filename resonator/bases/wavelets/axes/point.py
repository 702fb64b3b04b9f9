"""An axis that is one point, with no kinetic energy. At infinity, it leaves the Hamiltonian of a profile."""

from dataclasses import dataclass

import numpy as np

from resonator.bases.wavelets.axes.even import Axis, Points
from resonator.bases.wavelets.symbols import Symbol


@dataclass(frozen=True)
class PointAxis(Axis):
    """The point is `first`."""

    step: float = 1.0
    count: int = 1

    walls = False

    def halves(self) -> Points:
        zero = np.zeros(2)
        return Points(zero + self.first, zero, zero + 1, zero, zero, zero, zero, zero)

    def matrix(self, symbol: Symbol) -> np.ndarray:
        return symbol(np.zeros(1)).real[None]

    def interpolation(self, halves: Points, s: np.ndarray) -> np.ndarray:
        return np.ones((len(s), 1))
