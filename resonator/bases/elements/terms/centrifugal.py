"""The centrifugal barrier, ℓ(ℓ + d − 2) / 2m r², in d dimensions."""

import numpy as np

from resonator.bases.elements.functions.waves import PartialWaveBasis, Wave
from resonator.hamiltonian.term import Term


class Centrifugal(Term):
    """`mass` is a number, or one for each node.

    A radial job is one wave of a 3D problem, whose ℓ is `lowest_degree`, with r ψ as its function.
    """

    def __init__(
        self, basis: PartialWaveBasis, mass: float | np.ndarray, dimension: int, lowest_degree: int = 0
    ) -> None:
        super().__init__(basis)
        z = basis.axis.z
        self._barrier = 1 / (2 * mass * np.where(z == 0, 1, z) ** 2)  # No function lives at the origin.
        self._dimension = dimension
        self._lowest_degree = lowest_degree

    def diagonal(self, wave: Wave) -> np.ndarray:
        degree = wave.degree + self._lowest_degree
        return degree * (degree + self._dimension - 2) * self._barrier
