"""Locating every eigenvalue of the partial-wave Hamiltonian in some sectors, with a rough eigenvector."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from resonator.matrices.levels import rayleigh_ritz
from resonator.regions.sectors import Sector
from resonator.hamiltonian.spherical import Hamiltonian
from resonator.eigen.poles import find_poles
from resonator.eigen.separable import SeparableModel

_ROUNDS = 6  # of finding the poles and making the model exact on them
_ACCURACY = 0.2  # of the contour's distance from the window: how far a pole of the model may be off


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    energies: np.ndarray
    vectors: np.ndarray  # c-orthonormal columns


def ritz_pairs(h: Hamiltonian, vectors: np.ndarray, like: np.ndarray | None = None) -> Eigenpairs:
    """Collective. The best eigenpairs within the span of some vectors, by real part or `like` these energies."""
    if not vectors.shape[1]:
        return Eigenpairs(np.zeros(0, complex), vectors)
    vectors = vectors / h.basis.norms(vectors)
    matrix, overlap = h.basis.overlaps(vectors, h.apply(vectors)), h.basis.overlaps(vectors, vectors)
    least = np.abs(np.diag(matrix) / np.where(np.diag(overlap), np.diag(overlap), 1)).min()
    energies, mix = h.team.broadcast(rayleigh_ritz(matrix, overlap, 1e-9 * least + 1e-13 * h.scale))
    order = np.argsort(energies.real)
    if like is not None:
        # Along the line on which they are spread, the two sets have the same order.
        spread = np.exp(-0.5j * np.angle(np.sum((like - like.mean()) ** 2)))
        order = np.argsort((energies * spread).real)[np.argsort(np.argsort((like * spread).real))]
    return Eigenpairs(energies[order], vectors @ mix[:, order])


def locate(h: Hamiltonian, sectors: Sequence[Sector]) -> tuple[Eigenpairs, bool]:
    """Collective. Also says whether their number is confirmed."""
    model, basis = SeparableModel(h), h.basis
    checkpoints = np.concatenate([sector.checkpoints for sector in sectors])
    contracts = model.contract(checkpoints)
    for _ in range(_ROUNDS):
        found = [find_poles(model, sector, h.team) for sector in sectors]
        energies, vectors = np.concatenate([p.energies for p in found]), np.hstack([p.vectors for p in found])
        if not (h.anisotropic and len(energies) and contracts):
            break
        pads = np.concatenate([np.full(len(p.energies), s.pad) for p, s in zip(found, sectors, strict=True)])
        images = model.remainder(vectors)
        # The remainder shifts each pole in first and in second order.
        free = 1 / (np.subtract.outer(model.levels, energies) - 0.5j * np.abs(energies))
        shifts = np.abs(basis.dots(vectors, images)) + basis.dots(np.abs(images) ** 2, np.abs(free))
        shifts /= np.abs(basis.dots(vectors, vectors)) + 0.01 * basis.norms(vectors) ** 2
        poor = h.team.broadcast(shifts > _ACCURACY * pads * np.abs(energies))
        if not poor.any():
            break
        corrections = (free * images)[:, poor]
        both = (
            np.hstack([vectors[:, poor], corrections]),
            np.hstack([images[:, poor], model.remainder(corrections)]),
        )
        model.add(*both, energies)
    return ritz_pairs(h, model.to_nodes(vectors)), contracts and all(p.counted for p in found)
