"""The kinetic energy along the axis, −z^(1−d) d/dz z^(d−1) (1/2m) d/dz.

Where the mass varies, this is the ordering of BenDaniel and Duke (1966): ψ and ψ′/m are continuous.
A radial job solves for u = rψ, which adds (1/2m)′ / r, with a delta function at each step.
"""

import numpy as np

from resonator.bases.elements.functions.waves import PartialWaveBasis, Wave
from resonator.hamiltonian.term import Term


class Kinetic(Term):
    """`mass` is a number, or one for each [element, node of it]. If `radial`, the functions are rψ."""

    def __init__(self, basis: PartialWaveBasis, mass: float | np.ndarray, radial: bool = False) -> None:
        super().__init__(basis)
        self._weights = basis.axis.measure / (2 * mass)
        self._gradient = np.zeros(len(basis.axis.z))
        if radial and np.ptp(mass):
            axis = basis.axis
            halved = 1 / (2 * np.asarray(mass))
            slopes = (axis.elements.derivatives @ (halved - halved[:, :1])[..., None])[..., 0]
            rises = slopes * axis.elements.weights
            rises[1:, 0] += halved[1:, 0] - halved[:-1, -1]
            self._gradient = axis.elements.assemble(rises) / (axis.weights * np.where(axis.z == 0, 1, axis.z))

    def diagonal(self, wave: Wave) -> np.ndarray:
        """(1/2m)′ / r. It vanishes where the path turns, and so has no share in `slopes`."""
        return self._gradient

    def band(self) -> np.ndarray:
        """∫ u′ v′ / 2m for the polynomials u and v of each element."""
        axis = self.basis.axis
        elements = axis.elements
        weighted = elements.derivatives.swapaxes(1, 2) * (self._weights / axis.slopes**2)[:, None]
        blocks = weighted @ elements.derivatives
        roots = axis.roots[elements.indices]
        blocks = (blocks + blocks.swapaxes(1, 2)) / (2 * roots[:, :, None] * roots[:, None])
        local = np.arange(elements.order + 1)
        rows = np.zeros((len(elements), len(local), 2 * elements.order + 1), complex)
        rows[:, local[:, None], elements.order + local - local[:, None]] = blocks
        return elements.assemble(rows)

    def slopes(self, vectors: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """d/dθ of ∫ (dψ/dz)² / 2m, with ψ held fixed as a function of s."""
        axis = self.basis.axis
        weights = (self._weights * (axis.dilations - 2j * axis.turns)).ravel()
        total = np.zeros(vectors.shape[1], complex)
        for wave, block in zip(self.basis.mine, self.basis.blocks(vectors), strict=True):
            squares = axis.gradients(axis.values(block, wave.nodes)).reshape(len(weights), -1) ** 2
            total += (weights @ squares).reshape(wave.harmonics, -1).sum(axis=0)
        return self.basis.mpi.sum(total)
