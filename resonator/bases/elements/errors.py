"""The errors that a finite basis puts into each eigenvalue: perturbation theory with the state itself.

All functions that take a Hamiltonian are collective.
"""

from collections.abc import Callable
from itertools import pairwise
from sys import float_info

import numpy as np

from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.eigen.pairs import Eigenpairs, levels_of
from resonator.tolerances import EPSILON, MINOR, ROUGH, SAFETY


def kinetic_energies(h: Hamiltonian, pairs: Eigenpairs) -> np.ndarray:
    """About the larger of |E| and |E − ⟨V⟩|: what each state's errors are measured against."""
    potential = h.basis.dots(pairs.vectors, h.potential.apply(pairs.vectors))
    sizes = np.abs(pairs.energies - potential) + np.minimum(np.abs(pairs.energies), h.scale)
    return np.minimum(sizes, EPSILON * float_info.max)


def coupling_shifts(matrix: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Σ_b |M_ab|² / √(|M_ab|² + |E_a − E_b|²): first order between close states, second between others."""
    apart = np.hypot(np.abs(matrix), np.abs(np.subtract.outer(energies, energies)))
    return np.sum(np.abs(matrix) ** 2 / (apart + float_info.min), axis=1)


def truncation_errors(h: Hamiltonian, finer: Hamiltonian, pairs: Eigenpairs) -> tuple[np.ndarray, np.ndarray]:
    """How far each energy would move in a finer basis, to second order, and the vectors there."""
    basis = finer.basis
    errors = np.zeros(len(pairs.energies))

    def raised(part: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        own = basis.taken_from(h.basis, np.ascontiguousarray(pairs.vectors[:, part]))
        own *= 1 / np.sqrt(basis.dots(own, own))
        return own, finer.apply(own) - own * pairs.energies[part]

    # The vectors of a crowd are raised a few at a time, which fit the cache.
    whole = () if h.bunches(pairs.energies) else raised(slice(None))
    vectors = whole[0] if whole else np.empty((basis.size, len(errors)), complex)

    def corrected(level: np.ndarray, resolvent: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        own, rest = [block.take(level, axis=1) for block in whole] or raised(level)
        first = basis.overlaps(own, rest)
        rest -= own @ first
        corrections = resolvent(rest)
        second = -basis.overlaps(rest, corrections)
        uncancelled = MINOR * (np.abs(np.diag(first)) + np.abs(np.diag(second)))
        errors[level] = SAFETY * (coupling_shifts(first + second, pairs.energies[level]) + uncancelled)
        return own - corrections

    for level in levels_of(pairs.energies, h.scale):
        energies = pairs.energies[level]
        energy = complex(energies.mean())
        shift = energy + 0.5j * min(abs(energy), h.scale)
        bunches = [level[bunch] for bunch in h.bunches(energies)]
        inverses = {size: finer.condensed.inverse(np.full(size, shift)) for size in set(map(len, bunches))}
        for own in bunches:
            vectors[:, own] = corrected(own, inverses[len(own)])
        # Bunches that lie much further apart than their errors shift each other by a slight share of those.
        gaps = (abs(pairs.energies[b[0]].real - pairs.energies[a[-1]].real) for a, b in pairwise(bunches))
        if ROUGH * min(gaps, default=0.0) <= errors[level].max():
            vectors[:, level] = corrected(level, finer.resolvent(shift))
    return errors, vectors


def rounding_errors(h: Hamiltonian, pairs: Eigenpairs, sizes: np.ndarray) -> np.ndarray:
    """Those of the diagonal, and of the sums in an element's block, for states of these kinetic energies."""
    weights = np.abs(pairs.vectors) ** 2
    blocks = EPSILON * h.basis.elements.order**2 * (sizes + np.abs(pairs.energies))
    return h.mpi.sum(np.sum(weights * (h.rounding + blocks), axis=0))


def wall_errors(h: Hamiltonian, pairs: Eigenpairs, mass: float, ends: list[int]) -> np.ndarray:
    """A wall at an end of the path, 0 or −1, shifts the energy by ψ′² / (4 m |k|)."""
    axis = h.basis.axis
    s = axis.elements.nodes
    profiles = h.basis.profiles(pairs.vectors)
    local = h.potential.diagonal(h.basis.waves[0])
    total = np.zeros(len(pairs.energies))
    for end in ends:
        node = 1 if end == 0 else -2
        measure = abs(axis.z[node] ** (axis.elements.dimension - 1) / axis.weights[node])
        wavenumbers = np.sqrt(2 * mass * np.abs(pairs.energies - local[node]) + float_info.min)
        total += SAFETY * profiles[node] * measure / (s[end] - s[node]) ** 2 / (4 * mass * wavenumbers)
    return total
