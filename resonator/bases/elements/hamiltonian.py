"""The sum of the terms, H = H₀ + ΔV, which is complex symmetric.

H₀ is inverted exactly. It is one banded matrix for each ℓ, and a static field, which joins neighbouring ℓ.
ΔV is whatever else couples the waves. On a line there is one wave, and H₀ is all of H.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce

import numpy as np

from resonator.bases.elements.functions.waves import PartialWaveBasis, Wave
from resonator.bases.elements.line.condensed import Condensed
from resonator.bases.elements.terms.stark import FieldResolvent, StaticField
from resonator.hamiltonian.term import Term
from resonator.matrices.banded import Banded, band_columns
from resonator.matrices.blocked import Blocked
from resonator.tolerances import EPSILON

_BUNCH = 12  # states that share a shift: fewer need more factors, and more a longer Krylov basis
CROWD = 3 * _BUNCH  # states beyond which bunches repay their preparation


class Hamiltonian:
    """Vectors are this rank's rows of columns of coefficients, and methods that take them are collective.

    `potential` is the job's local potential, and `scale` the range of the energies that are looked for.
    """

    faithful = False

    def __init__(
        self, basis: PartialWaveBasis, potential: Term, others: Sequence[Term], scale: float
    ) -> None:
        self.basis = basis
        self.mpi = basis.mpi
        self.potential = potential
        self.scale = scale
        self.terms = [potential, *others]
        self.field = next((term for term in others if isinstance(term, StaticField)), None)
        self._coupling = [term for term in self.terms if term.couples and term is not self.field]
        self.couples = bool(self._coupling)
        self._band = np.zeros((len(basis.axis.z), 2 * basis.elements.order + 1), complex)
        self._band += sum(term.band() for term in self.terms)
        self.matrices = [self.matrix(wave) for wave in basis.mine]

    def matrix(self, wave: Wave) -> Banded:
        """H₀ within one wave."""
        band = self._band[wave.nodes]
        band = band * band_columns(band.shape[1], slice(None), len(band))[1]
        band[:, self.basis.elements.order] += sum(term.diagonal(wave)[wave.nodes] for term in self.terms)
        blocks = [own for term in self.terms if (own := term.blocks()) is not None]
        return Blocked(band, reduce(np.add, blocks)[wave.nodes]) if blocks else Banded(band)

    @cached_property
    def dense(self) -> list[np.ndarray]:
        """The same for the waves of all ranks."""
        return [self.matrix(wave).dense for wave in self.basis.waves]

    @cached_property
    def condensed(self) -> Condensed:
        """That of a line."""
        (matrix,) = self.matrices
        return Condensed(matrix)

    def bunches(self, energies: np.ndarray) -> list[np.ndarray]:
        """The indices of a crowd of one channel's states on a line, a few neighbours at a time; else none."""
        if len(energies) <= CROWD or self.basis.elements.dimension > 1 or self.basis.components > 1:
            return []
        return np.array_split(np.argsort(energies.real), -(-len(energies) // _BUNCH))

    def couple(self, vectors: np.ndarray) -> np.ndarray:
        """ΔV c, if there is a ΔV."""
        return reduce(np.add, (term.couple(vectors) for term in self._coupling))

    def working(self, array: np.ndarray) -> np.ndarray:
        """Elements work in double precision throughout."""
        return array

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """H c."""
        result = self.basis.radially([matrix.__matmul__ for matrix in self.matrices], vectors)
        for term in self.terms:
            if term.couples:
                result += term.couple(vectors)
        return result

    def resolvent(self, energy: complex) -> Callable[[np.ndarray], np.ndarray]:
        """(H₀ − energy)⁻¹. Collective."""
        if self.field is not None:
            return FieldResolvent(self.field, self.dense, energy)
        pairs = zip(self.matrices, self.basis.mine, strict=True)
        return partial(
            self.basis.radially, [matrix.inverse(energy, wave.harmonics) for matrix, wave in pairs]
        )

    def virial_residuals(self, energies: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Measure how far c-normalised eigenpairs are from being stationary in the scaling angle.

        This is |dE/dθ| / 2 = |(ψ| ∂H/∂θ |ψ)| / 2. By the complex virial theorem it vanishes for bound
        states and resonances, and it is about |E| for the rotated continuum (Moiseyev, 2011).
        """
        basis = self.basis
        axis = basis.axis
        if not axis.turns.any():
            return np.zeros(len(energies))
        if bunches := self.bunches(np.arange(len(energies))):  # which fit the cache
            return np.concatenate(
                [self.virial_residuals(energies[own], vectors.take(own, 1)) for own in bunches]
            )
        vectors = np.ascontiguousarray(vectors)
        moved = np.empty(vectors.shape, complex)  # (dz/dθ) dψ/dz
        for wave, block, target in zip(basis.mine, basis.blocks(vectors), basis.blocks(moved), strict=True):
            parts = axis.gradients(axis.values(block, wave.nodes)) * (axis.measure * axis.motions)[..., None]
            target[...] = (basis.elements.assemble(parts) * (1 / axis.roots[:, None]))[wave.nodes]
        dilations = axis.averaged(axis.dilations)
        norms = basis.dots(vectors, basis.spread(lambda _: dilations) * vectors)
        return np.abs(sum(term.slopes(vectors, moved) for term in self.terms) - energies * norms) / 2

    @cached_property
    def rounding(self) -> np.ndarray:
        """The rounding error of each of this rank's diagonal entries, as a column."""
        pairs = zip(self.matrices, self.basis.mine, strict=True)
        parts = [np.repeat(matrix.band[:, matrix.reach], wave.harmonics) for matrix, wave in pairs]
        return EPSILON * np.abs(np.concatenate([np.zeros(0), *parts]))[:, None]
