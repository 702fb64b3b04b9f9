"""Converging rough eigenpairs by the engine's shift-and-invert, with iterative solves.

A Krylov space holds one copy of a degenerate level. So each state is converged with its near neighbours
projected out of H, and Rayleigh-Ritz then sorts the cluster out. The linear solves are preconditioned
with the resolvent of H₀ or of a model of H, and with the state itself where that is nearly singular.
"""

from collections.abc import Callable

import numpy as np

from resonator.eigen.engines import Engine, Operator, ShiftedProblem
from resonator.eigen.pairs import Converged, Eigenpairs, Operators, levels_of, ritz_pairs
from resonator.tolerances import MOST_ROUNDS, SAFETY, SIGNIFICANT

# The shift is nearer to the eigenvalue than the rest of the spectrum is, by a gain. A linear solve gains two
# digits at the least, so a larger one than this over the tolerance would converge further than was asked.
_GAIN = 0.03
_MOST_GAIN = 1e4  # beyond which rounding spoils the solves
_ASIDE = 0.03  # of |E|: how far above the states a model's resolvent is taken, since it has poles beside them
_TRUE = 80.0  # times the tolerance: the last change of a vector, if the preconditioner shows its true error
_ENERGY = 100.0  # times the square of the tolerance: the relative error of an energy that goes with it
_NEIGHBOURS = 12  # other states on which the preconditioner is made exact
_SLACK = 30.0  # by which the true error of a vector may exceed the engine's tolerance


def converge(
    engine: Engine,
    h: Operators,
    starts: Eigenpairs,
    tolerance: float,
    report: Callable[[float], None] = lambda share: None,
) -> Converged:
    """Collective. Each eigenpair keeps its place. The energies must be good; the vectors need not be."""
    count = len(starts.energies)
    vectors = np.array(starts.vectors, complex, order="F")
    vectors /= np.sqrt(h.basis.dots(vectors, vectors))
    result = Converged(starts.energies + 0j, vectors, np.zeros(count), np.zeros(count, bool))
    done = 0
    for level in levels_of(starts.energies, h.scale):
        _converge_level(engine, h, result, level, tolerance, lambda i, done=done: report((done + i) / count))
        done += len(level)
    return result


def _converge_level(
    engine: Engine,
    h: Operators,
    result: Converged,
    level: np.ndarray,
    tolerance: float,
    report: Callable[..., None],
) -> None:
    """In place."""
    energies = result.energies[level]
    middle = complex(energies.mean())
    others = np.delete(np.arange(len(result.energies)), level)
    apart = np.abs(np.subtract.outer(result.energies[others], energies)).min(axis=1)
    gap = min(apart.min(initial=np.inf), 0.5 * np.abs(energies).min(), h.scale)
    neighbours = others[np.argsort(apart)[: _NEIGHBOURS * h.couples]]
    vectors = result.vectors[:, level]
    if h.faithful:
        free = h.resolvent(middle + 1j * _ASIDE * abs(middle))
        neighbours = neighbours[np.abs(result.energies[neighbours] - middle) < 2 * _ASIDE * abs(middle)]
    else:
        free = h.resolvent(middle + gap / _gain(tolerance))
        vectors = _best_start(h, vectors, energies, free)
    inverses = np.append(np.full(len(level), 1 / gap), 1 / (result.energies[neighbours] - middle))
    for _ in range(MOST_ROUNDS):
        kind = h.working(vectors[:0]).dtype if h.faithful else complex
        rows = np.concatenate([vectors.T, result.vectors.T[neighbours]], dtype=kind)
        rows = np.ascontiguousarray(rows)
        agreed = True
        for i, energy in enumerate(energies):
            problem = shifted_problem(h, rows, inverses, len(level), i, energy, free, tolerance)
            vector, converged = engine.eigenvector(problem, rows[i][:, None].astype(complex))
            rows[i] = (vector / np.sqrt(h.basis.dots(vector, vector)))[:, 0]
            agreed &= converged
            report(i + 1)
        pairs, residuals = ritz_pairs(h, rows[: len(level)].astype(complex, copy=False).T, energies)
        moves = np.abs(pairs.energies - energies)
        energies = pairs.energies
        vectors = pairs.vectors
        lengths = h.basis.norms(vectors)
        if h.faithful and agreed:  # The engine has measured the error itself.
            misses = np.full(len(level), problem.linear_tolerance(problem.tolerance))
            # The shift was off by as much as the energy has moved, and so has left the square of that.
            left = SAFETY * moves.max() ** 2 / np.abs(energies).min()
            errors = h.basis.norms(residuals) * misses * lengths + left
            if h.mpi.broadcast(left < _ENERGY * tolerance**2 * h.scale):
                break
            continue
        corrections = free(residuals)
        corrections = corrections - vectors @ h.basis.overlaps(vectors, corrections)
        misses = h.basis.norms(corrections) / lengths
        # A Rayleigh quotient is right to second order.
        errors = h.basis.dots(np.abs(residuals), np.abs(corrections))
        if h.mpi.broadcast(misses.max() < _SLACK * tolerance or (not agreed and misses.max() > 1)):
            break
    result.energies[level] = energies
    result.vectors[:, level] = vectors
    result.errors[level] = errors
    result.settled[level] = h.mpi.broadcast(misses < np.sqrt(tolerance))


def _gain(tolerance: float) -> float:
    return min(_GAIN / tolerance, _MOST_GAIN)


def _best_start(h: Operators, vectors: np.ndarray, energies: np.ndarray, free: Operator) -> np.ndarray:
    """Where the states are all but those of H₀, inverse iteration with H₀ improves them."""
    choices = [ritz_pairs(h, block, energies) for block in (vectors, free(vectors) + 0j)]
    misses = [
        h.basis.norms(residuals + pairs.vectors * (pairs.energies - energies)).max()
        for pairs, residuals in choices
    ]
    return choices[h.mpi.broadcast(int(SIGNIFICANT * misses[1] < misses[0]))][0].vectors


def shifted_problem(
    h: Operators,
    rows: np.ndarray,
    inverses: np.ndarray,
    copies: int,
    own: int,
    energy: complex,
    free: Operator,
    tolerance: float,
    dual: Operator = lambda vectors: vectors,
) -> ShiftedProblem:
    """H for one of the first `copies` of some orthonormal rows, with the other copies moved a gap away.

    `inverses` are what the preconditioner does to each row: 1 / gap to the copies. The scalar product is the
    c-product, unless `dual` conjugates.
    """
    others = np.delete(rows[:copies], own, axis=0)
    gap = 1 / inverses[own]
    shift = energy + gap / _gain(tolerance)
    inverses = np.where(np.arange(len(rows)) == own, -_gain(tolerance) / gap, inverses)[:, None]
    just_tuned = False

    def parts_of(vector: np.ndarray, some: np.ndarray) -> np.ndarray:
        return dual(h.mpi.sum(some @ dual(vector)))

    def combined(some: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.dot(some.T, weights.astype(rows.dtype))

    def operator(vector: np.ndarray) -> np.ndarray:
        vector = vector.astype(rows.dtype, copy=False)
        if not len(others):
            return h.apply(vector)
        parts = parts_of(vector, others)
        image = h.apply(vector - combined(others, parts))
        image += combined(others, (shift + gap) * parts - parts_of(image, others))
        return image

    def preconditioner(vector: np.ndarray) -> np.ndarray:
        nonlocal just_tuned
        if just_tuned:  # It is the row itself.
            just_tuned = False
            return inverses[own] * vector
        vector = vector.astype(rows.dtype, copy=False)
        parts = parts_of(vector, rows)
        image = free(vector - combined(rows, parts))
        return image + combined(rows, inverses * parts - parts_of(image, rows))

    def tune(vector: np.ndarray) -> None:
        nonlocal just_tuned
        rows[own] = (vector / np.sqrt(h.basis.dots(dual(vector), vector)))[:, 0]
        just_tuned = True

    eased = tolerance * (_TRUE if h.faithful else 1)
    return ShiftedProblem(operator, preconditioner, shift, _gain(tolerance), eased, tune, h.faithful)
