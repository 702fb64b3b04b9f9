"""Right and left eigenvectors of an operator that need not be symmetric, by the engine's shift-and-invert.

Each side is converged on its own. The copies of a level are Schur vectors, which are kept apart by ordinary
projections. The two sides then give the energies to second order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from resonator.eigen.engines import Engine
from resonator.eigen.iterative import shifted_problem
from resonator.eigen.pairs import Converged, Eigenpairs, Operators
from resonator.eigen.reduced import GAIN, shifted
from resonator.matrices.levels import clusters, rayleigh_ritz
from resonator.tolerances import MINOR, MOST_ROUNDS, ROUNDING, SLIGHT


class Transposable(Operators, Protocol):
    @property
    def transposed(self) -> Self:
        """Itself, if it is symmetric."""
        ...


@dataclass(frozen=True, eq=False)
class Biorthogonal(Converged):
    """With the `left` vectors v, for which vᵀ u = 1. Both have the same length."""

    left: np.ndarray


def converge(
    engine: Engine,
    h: Transposable,
    starts: Eigenpairs,
    clearances: np.ndarray,
    allowed: float,
    report: Callable[[float], None],
) -> Biorthogonal:
    """Collective. Converge until the energies err by less than is `allowed`. Each pair keeps its place.

    `clearances` are the distances from the eigenvalues that are not among the starts.
    """
    energies = starts.energies + 0j
    right = np.zeros(starts.vectors.T.shape, complex)
    left = np.zeros_like(right)
    errors = np.zeros(len(energies))
    levels = clusters(energies, SLIGHT * np.minimum(clearances, h.scale))
    for done, level in enumerate(levels):
        report(done / len(levels))
        apart = np.abs(np.subtract.outer(np.delete(energies, level), energies[level])).min(initial=h.scale)
        gap = min(apart, clearances[level].min())
        residual = np.sqrt(allowed * gap)
        own = _subspace(engine, h, starts.subset(level), gap, residual)
        dual = own
        if h.transposed is not h:  # The conjugate of an eigenvector is never orthogonal to it.
            dual = _subspace(
                engine, h.transposed, Eigenpairs(own.energies, own.vectors.conj()), gap, residual
            )
        energies[level], u, v, errors[level] = _two_sided(h, own, dual, energies[level], gap)
        right[level] = u.T
        left[level] = v.T
    settled = errors < np.sqrt(allowed * h.scale)
    # Two starts may have ended on one eigenvector, which then belongs to the one that has moved less.
    shared = np.abs(h.basis.overlaps(left.T, right.T)) > 1 / 2
    moves = np.abs(energies - starts.energies)
    settled &= ~np.any(shared & settled & np.greater.outer(moves, moves), axis=1)
    return Biorthogonal(energies, right.T, errors, h.mpi.broadcast(settled), left.T)


def _subspace(engine: Engine, h: Operators, pairs: Eigenpairs, gap: float, residual: float) -> Eigenpairs:
    """The eigenvalues of one level, and orthonormal columns that span it to within a `residual`."""
    middle = complex(pairs.energies.mean())
    aside = middle + 1j * SLIGHT * gap
    free = h.resolvent(aside)
    rows = _orthonormal(h, np.ascontiguousarray(pairs.vectors.T) + 0j)
    energies = pairs.energies
    # The engine's shift is all but singular, which only a good start can bear.
    misses = h.apply(rows.T) - rows.T * middle
    for _ in range(MOST_ROUNDS):
        steps = np.array(
            [engine.solve(shifted(h, aside), free, own[:, None], GAIN)[:, 0] for own in misses.T]
        )
        moved = _orthonormal(h, rows - steps)
        change = h.basis.norms((moved - h.basis.overlaps(moved.T, rows.T.conj()) @ rows).T).max()
        energies, rows, misses = _schur(h, moved)
        if h.mpi.broadcast(change < SLIGHT):
            break
    tolerance = min(MINOR * residual / h.scale, SLIGHT)
    inverses = np.full(len(rows), 1 / gap + 0j)
    for _ in range(MOST_ROUNDS):
        agreed = True
        for own, energy in enumerate(energies):
            problem = shifted_problem(h, rows, inverses, len(rows), own, energy, free, tolerance, np.conj)
            vector, converged = engine.eigenvector(problem, rows[own][:, None].copy())
            rows[own] = vector[:, 0] / h.basis.norms(vector)
            agreed &= converged
        before = h.basis.norms(misses).max()
        energies, rows, misses = _schur(h, _orthonormal(h, rows))
        missed = h.basis.norms(misses).max()
        if h.mpi.broadcast(missed < residual or missed > before / 2 or not agreed):
            break
    return Eigenpairs(energies, rows.T)


def _schur(h: Operators, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For orthonormal rows: the Ritz values, the Schur vectors as rows, and their residuals."""
    images = h.apply(rows.T)
    matrix = h.basis.overlaps(rows.T.conj(), images)
    energies, mix = h.mpi.broadcast(np.linalg.eig(matrix))
    mix = np.linalg.qr(mix)[0]
    return energies, mix.T @ rows, (images - rows.T @ matrix) @ mix


def _orthonormal(h: Operators, rows: np.ndarray) -> np.ndarray:
    """By Gram-Schmidt, twice."""
    for own, row in enumerate(rows):
        for _ in range(2):
            row -= h.mpi.sum(rows[:own].conj() @ row) @ rows[:own]
        row /= h.basis.norms(row[:, None])
    return rows


def _two_sided(
    h: Transposable, right: Eigenpairs, left: Eigenpairs, like: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """From a level's two spans: energies in an order `like` some others, both vectors, and the errors."""
    images = h.apply(right.vectors)
    overlap, matrix = (h.basis.overlaps(left.vectors, own) for own in (right.vectors, images))
    if left is right:
        energies, mix = h.mpi.broadcast(rayleigh_ritz(matrix, overlap, ROUNDING * h.scale))
        dual = mix
    else:
        energies, mix = h.mpi.broadcast(np.linalg.eig(np.linalg.solve(overlap, matrix)))
        dual = np.linalg.inv(overlap @ mix).T
        balance = np.sqrt(np.linalg.norm(dual, axis=0))
        mix = mix * balance
        dual = dual / balance
    order = np.argsort(energies.real)[np.argsort(np.argsort(like.real))]
    u = right.vectors @ mix[:, order]
    v = left.vectors @ dual[:, order]
    energies = energies[order]
    residuals = h.basis.norms(images @ mix[:, order] - u * energies)
    others = residuals if left is right else h.basis.norms(h.transposed.apply(v) - v * energies)
    return energies, u, v, residuals * others / gap
