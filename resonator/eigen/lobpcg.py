"""The eigenpairs of a Hermitian operator below an energy, and the proof that there are no more.

They are found all at once by LOBPCG (Knyazev, 2001). SLEPc has this method too. But PETSc is built for
complex scalars here, which would double the memory and make every product four times the work.

Vectors are this rank's part of the rows of an array, in single or double precision.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from resonator.eigen.pairs import Converged, Eigenpairs, Operators
from resonator.tolerances import BATCH, SIGNIFICANT

SPARE = 2  # vectors beyond the levels that are expected
_MOST_STEPS = 300  # of LOBPCG, or of conjugate gradients
_DEPENDENT = 100  # times the rounding, of the largest eigenvalue of a Gram matrix: what is dropped
_REDUCTION = 1e-6  # of the random b. A level has some 1e-2 of it, so the chance of hiding one is 1e-4


class Symmetric(Operators, Protocol):
    def couple_each(self, vectors: np.ndarray) -> np.ndarray:
        """ΔV times columns."""
        ...

    def preconditioner(self, energy: float) -> Callable[[np.ndarray], np.ndarray]:
        """Positive, and about (H − energy)⁻¹ on what is far from its eigenvectors."""
        ...

    def is_deep(self, energy: float) -> bool:
        """Whether that is not (H₀ − energy)⁻¹."""
        ...

    def noise(self, seed: int) -> np.ndarray:
        """A random column from which a state may be converged."""
        ...

    def probe(self, seed: int) -> np.ndarray:
        """A random column of which every state has a fair share."""
        ...


def lowest_pairs(
    h: Symmetric,
    starts: np.ndarray,
    top: float,
    tolerance: float,
    report: Callable[[float], None] = lambda share: None,
) -> Converged:
    """Collective. As many as there are starts. Those that stay above `top`, which is below 0, are left rough.

    The energies have the precision of the starts.
    """
    total = h.mpi.sum
    count = len(starts)
    # The rows are the locked vectors, the other Ritz vectors, their corrections, and their last steps.
    space = np.empty((3 * count, starts.shape[1]), starts.dtype)
    images = np.empty_like(space)
    space[:count] = starts
    last_steps = 2 * count
    energies, misses, errors = np.zeros((3, count))
    locked = 0
    fresh = range(count)
    used = count
    for _ in range(_MOST_STEPS):
        for row in fresh:
            images[row] = h.apply(space[row, :, None])[:, 0]
        own = space[locked:used]
        values, mix = h.mpi.broadcast(
            _ritz(total(own.conj() @ images[locked:used].T), total(own.conj() @ own.T), count - locked)
        )
        for block in (space, images):
            _advance(block[locked:], mix.astype(space.dtype), count - locked, last_steps)
        stepped = used > count
        count = locked + len(values)
        energies[locked:count] = values
        corrections = space[count : 2 * count - locked]
        products = np.zeros(len(values))
        for i, energy in enumerate(values.tolist()):
            residual = images[locked + i] - energy * space[locked + i]
            residual -= total(space[:locked] @ residual.conj()).conj() @ space[:locked]
            corrections[i] = h.preconditioner(min(energy, top))(residual[:, None])[:, 0]
            products[i] = np.vdot(residual, corrections[i]).real
        corrections -= total(corrections @ space[:count].conj().T) @ space[:count]
        squares = total(np.array([np.vdot(row, row).real for row in corrections], float))
        misses[locked:count], errors[locked:count] = h.mpi.broadcast(
            (np.sqrt(squares), np.abs(total(products)))
        )
        open_ = misses[locked:count] > tolerance
        # A Ritz value above the top may still fall by some times its second order.
        active = np.flatnonzero(open_ & (values - SIGNIFICANT * errors[locked:count] < top))
        if not len(active):
            break
        report(float(np.clip(np.log(misses[locked + active].max()) / np.log(tolerance), 0, 1)))
        fresh = range(count, count + len(active))
        used = fresh.stop + len(active) * stepped
        for place, i in zip(fresh, active, strict=True):
            space[place] = corrections[i]
        for place, i in zip(range(fresh.stop, used), active, strict=False):
            space[place] = space[last_steps + locked + i]
            images[place] = images[last_steps + locked + i]
        # Those below the lowest open one cost nothing from here on.
        newly = slice(locked, locked + int(np.argmax(open_)))
        locked = newly.stop
        overlaps = total(space[fresh.stop : used] @ space[newly].conj().T)
        for block in (space, images) if overlaps.size else ():
            block[fresh.stop : used] -= overlaps @ block[newly]
    order = np.argsort(energies[:count], kind="stable")
    return Converged(energies[order] + 0j, space[order].T, errors[order], misses[order] < np.sqrt(tolerance))


def _advance(block: np.ndarray, mix: np.ndarray, count: int, last_steps: int) -> None:
    """In place: the new Ritz vectors instead of the first `count` rows, and the steps that led to them."""
    width = BATCH // len(block) + 1
    for start in range(0, block.shape[1], width):
        part = block[:, start : start + width]
        steps = mix[:, count:] @ part[count : mix.shape[1]]
        part[: len(mix)] = mix[:, :count] @ part[:count] + steps
        part[last_steps : last_steps + len(mix)] = steps


def _ritz(matrix: np.ndarray, gram: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest Ritz values, and the combinations of the rows that belong to them, as rows."""
    least = _DEPENDENT * np.finfo(gram.dtype).eps
    matrix, gram = (own.astype(np.result_type(own, float)) for own in (matrix, gram))
    squares = np.diag(gram).real
    scales = np.where(squares > 0, 1 / np.sqrt(np.maximum(squares, 1e-300)), 0)
    sizes, directions = np.linalg.eigh(gram * np.outer(scales, scales))
    kept = sizes > max(least, 1e-11) * sizes[-1]
    basis = scales[:, None] * directions[:, kept] / np.sqrt(sizes[kept])
    energies, mix = np.linalg.eigh(basis.conj().T @ ((matrix + matrix.conj().T) / 2) @ basis)
    return energies[:count], (basis @ mix[:, :count]).T


def noise_rows(h: Symmetric, seeds: Sequence[int]) -> np.ndarray:
    """Collective. Random starts."""
    return np.array([h.noise(seed)[:, 0] for seed in seeds])


def all_below(
    h: Symmetric, starts: np.ndarray, top: float, tolerance: float, report: Callable[[float], None]
) -> Converged:
    """Collective. The block grows from some rows while it is full, and then by each overlooked level."""
    before = -1
    while True:
        pairs = lowest_pairs(h, starts, top, tolerance, report)
        pairs = pairs.subset(pairs.energies.real < top)
        count = len(pairs.energies)
        if count <= before and len(starts) == before + 1:  # That one was on the top, within the tolerance.
            return pairs
        if count == len(starts) > before + 1:
            more = noise_rows(h, range(count, count + count // 2 + SPARE))
        elif (another := another_below(h, pairs, top)[0]) is None:
            return pairs
        else:
            more = another[None]
        before = count
        starts = np.concatenate([pairs.vectors.T, more])


def another_below(h: Symmetric, pairs: Eigenpairs, top: float) -> tuple[np.ndarray | None, bool]:
    """Collective. A vector whose energy is below `top` though some known `pairs` are lifted, or else None.

    If A = H − top + Σ lift u u† is positive, H has no more levels below the top than there are u. Conjugate
    gradients solve A x = b. As long as every curvature is positive, they cannot lessen the part of b in an
    eigenvector that is not. So if they reduce a random b far enough, there is none. Also gives whether that
    was decided. If the preconditioner is (H₀ − top)⁻¹, H₀ itself is never applied.
    """
    total = h.mpi.sum
    free = h.preconditioner(top)
    deep = h.is_deep(top)
    known = pairs.vectors.T
    lifts = np.abs(top - pairs.energies.real) + h.scale

    def product(left: np.ndarray, right: np.ndarray) -> float:
        return float(h.mpi.broadcast(total(float(np.vdot(left, right).real))))

    residual = h.probe(len(known))[:, 0]
    direction, source = np.zeros((2, len(residual)), residual.dtype)
    first = before = 0.0
    for _ in range(_MOST_STEPS):
        smoothed = free(residual[:, None])[:, 0]
        size = product(residual, smoothed)
        first = first or size
        if size <= _REDUCTION**2 * first:
            return None, True
        share = size / before if before else 0.0
        direction *= share
        direction += smoothed
        if deep:
            image = h.apply(direction[:, None])[:, 0] - top * direction
        else:
            source *= share  # It is (H₀ − top) times the direction.
            source += residual
            image = h.couple_each(direction[:, None])[:, 0]
            image += source
        image += (lifts * total(known @ direction.conj()).conj()).astype(known.dtype) @ known
        if (curvature := product(direction, image)) <= 0:
            return direction, True
        image *= size / curvature
        residual -= image
        before = size
    return None, False
