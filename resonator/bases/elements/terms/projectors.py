"""The separable part of norm-conserving pseudopotentials, Σ λ |p⟩⟨p| (Kleinman and Bylander, 1982).

About the line from the centre to its atom, a projector p = β Y_ℓμ has one azimuthal order μ. So in each
partial wave it is a radial function times a rotated harmonic. Its overlaps with the basis are integrated
exactly, and do not depend on where the atom lies among the grid's points or the nodes.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from resonator.bases.elements.functions.waves import PartialWaveBasis
from resonator.hamiltonian.term import Term
from resonator.matrices.harmonics import associated_legendre, gauss, harmonics_at, sphere, transform
from resonator.potentials.volume.cores import Core

_POINTS = 32  # of the quadrature over an element, and over each half of a projector


class Projectors(Term):
    """Under uniform scaling they are continued to complex r; `rough` takes a shorter series for that."""

    couples = True

    def __init__(self, basis: PartialWaveBasis, cores: Sequence[Core], rough: bool = False) -> None:
        super().__init__(basis)
        self._cores = cores
        radial = []
        angular = []
        strengths = []
        for core in cores:
            rotations = self._rotations(core)
            for projector, functions in zip(core.projectors, self._radial(core, rough), strict=True):
                rows = np.arange(2 * projector.degree + 1)
                radial.append(functions[..., (rows + 1) // 2])
                angular.append(rotations[..., rows])
                strengths += [projector.strength] * len(rows)
        self._strengths = np.array(strengths)[:, None]
        by_node = np.concatenate(radial, axis=2)
        by_row = np.concatenate(angular, axis=2)
        # For each wave: [node, projector], and [projector, harmonic, 1].
        self._factors = [
            (
                by_node[wave.nodes, wave.degree].copy(),
                by_row[: wave.harmonics, wave.degree].T[..., None].copy(),
            )
            for wave in basis.mine
        ]

    def overlaps(self, vectors: np.ndarray) -> np.ndarray:
        """(p|c) [projector, column]."""
        total = np.zeros((len(self._strengths), vectors.shape[1]), complex)
        blocks = self.basis.blocks(np.ascontiguousarray(vectors))
        for (radial, angular), block in zip(self._factors, blocks, strict=True):
            parts = (radial.T @ block.view(radial.dtype)).view(complex)
            total += (angular.swapaxes(1, 2) @ parts.reshape(*angular.shape[:2], -1))[:, 0]
        return self.basis.mpi.sum(total)

    def couple(self, vectors: np.ndarray) -> np.ndarray:
        weights = (self._strengths * self.overlaps(vectors))[:, None]
        result = np.empty(vectors.shape, complex)
        for (radial, angular), block in zip(self._factors, self.basis.blocks(result), strict=True):
            parts = np.ascontiguousarray(angular * weights).reshape(len(weights), -1)
            block[...] = (radial @ parts.view(radial.dtype)).view(complex)
        return result

    def continuation_errors(self, vectors: np.ndarray) -> np.ndarray:
        """By how much each energy would move with the shorter series."""
        rough = Projectors(self.basis, self._cores, rough=True).overlaps(vectors)
        return np.abs(self._strengths * (self.overlaps(vectors) ** 2 - rough**2)).sum(axis=0)

    def _rotations(self, core: Core) -> np.ndarray:
        """The coefficients [j, ℓ, row] of the harmonics that have the atom on their polar axis."""
        degree = len(self.basis.waves) - 1
        points = sphere(3, 2 * degree, degree + min(self.basis.order, degree))
        turned = np.linalg.svd(core.direction[None])[2][::-1]
        turned[2] = core.direction
        # A rotation keeps ℓ, so that one transform serves for all.
        sums = np.zeros((2 * core.degree + 1, len(points.weights)))
        for functions in harmonics_at(turned @ points.directions, degree, core.degree):
            sums[: len(functions)] += functions
        return transform(points, degree, self.basis.order).analyse(sums.T)

    def _radial(self, core: Core, rough: bool) -> Iterator[np.ndarray]:
        """For each projector, its coefficients [node, ℓ, μ] in those harmonics."""
        degree = len(self.basis.waves) - 1
        turned = self.basis.axis.path.angles[1] > 0
        reach = np.inf if turned else core.reach
        z, onto_nodes = self._quadrature(core.distance - reach, core.distance + reach)
        cone = np.arcsin(reach / core.distance) if reach < core.distance else np.pi
        nodes, weights = gauss(2 * _POINTS + int(degree * cone / 2))
        angles = cone * (nodes + 1) / 2
        table = associated_legendre(np.cos(angles), np.sin(angles), degree, core.degree).swapaxes(1, 2)
        table = table * (weights * np.sin(angles) * cone / 2)[:, None]
        across = np.outer(z, np.sin(angles))
        along = np.outer(z, np.cos(angles)) - core.distance
        s = np.sqrt(across**2 + along**2)
        polar = associated_legendre(along / s, across / s, core.degree, core.degree)
        for projector in core.projectors:
            values = projector.continued(s, rough) if turned else projector(s)
            yield np.moveaxis(onto_nodes @ (values * polar[:, projector.degree]) @ table, 0, 2)

    def _quadrature(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """Points z between two distances and before the bend, and the matrix from values to coefficients."""
        axis = self.basis.axis
        elements = axis.elements
        edges = np.clip(elements.edges, max(low, 0), min(high, axis.path.bends[1]))
        there = np.flatnonzero(np.diff(edges))
        nodes, weights = gauss(_POINTS)
        halves = np.diff(edges)[there, None] / 2
        owners = np.repeat(there, len(nodes))
        s = (edges[there, None] + halves * (nodes + 1)).ravel()
        turn = np.exp(1j * axis.path.angles[1]) if axis.path.angles[1] else 1.0
        matrix = np.zeros((len(axis.z), len(s)), complex)
        matrix[elements.indices[owners], np.arange(len(s))[:, None]] = elements.polynomials(s, owners)
        matrix *= (halves * weights).ravel() * s**2 * turn**3 / axis.roots[:, None]
        return s * turn, matrix if matrix.imag.any() else matrix.real
