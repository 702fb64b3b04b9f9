"""Eigenvectors that belong together: degenerate levels, and Rayleigh-Ritz in the c-product."""

import numpy as np

from resonator.tolerances import EPSILON


def clusters(energies: np.ndarray, within: float | np.ndarray) -> list[np.ndarray]:
    """Indices of energies, grouped by chains of neighbours nearer than `within` (one, or one each)."""
    reach = np.broadcast_to(within, len(energies))
    near = np.abs(np.subtract.outer(energies, energies)) <= np.maximum.outer(reach, reach)
    labels = np.arange(len(energies))
    if np.count_nonzero(near) == np.count_nonzero(near.diagonal()):
        return list(labels[:, None])
    while len(labels) and not np.array_equal(
        labels, merged := np.where(near, labels, len(labels)).min(axis=1)
    ):
        labels = merged
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def c_orthonormaliser(overlap: np.ndarray) -> np.ndarray:
    """The U with Uᵀ S U = 1 for a complex symmetric S, by Takagi's factorisation.

    Unlike Gram-Schmidt it does not mind a vector whose own c-product is zero.
    """
    n = len(overlap)
    sizes, vectors = np.linalg.eigh(np.block([[overlap.real, overlap.imag], [overlap.imag, -overlap.real]]))
    return (vectors[:n, n:] - 1j * vectors[n:, n:]) / np.sqrt(np.maximum(sizes[n:], EPSILON * sizes[-1]))


def rayleigh_ritz(
    hamiltonian: np.ndarray, overlap: np.ndarray, degenerate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Energies and c-orthonormal combinations; energies nearer than `degenerate` form one level."""
    if len(overlap) == 1:
        return hamiltonian[0] / overlap[0], 1 / np.sqrt(overlap)
    basis = c_orthonormaliser((overlap + overlap.T) / 2)
    matrix = basis.T @ ((hamiltonian + hamiltonian.T) / 2) @ basis
    energies, vectors = np.linalg.eig(matrix)
    for level in clusters(energies, degenerate):
        span = np.linalg.qr(vectors[:, level])[0]
        vectors[:, level] = span @ c_orthonormaliser(span.T @ span)
    return np.sum(vectors * (matrix @ vectors), axis=0), basis @ vectors


def diagonalised(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and c-normalised eigenvectors of real or complex symmetric matrices."""
    if not np.iscomplexobj(matrices):
        return np.linalg.eigh(matrices)
    values, vectors = np.linalg.eig(matrices)
    return values, vectors / np.sqrt(np.sum(vectors**2, axis=-2, keepdims=True))
