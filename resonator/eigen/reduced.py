"""The resolvent of a large operator on a few vectors, and the count of eigenvalues that follows from it.

A subspace Q grows by rough solves at the energies z where its Galerkin solution x(z) of (H − z) x = b has the
largest residual r(z). It then serves at all of them (a rational Krylov method; Ruhe, 1984).

Let w be the left eigenvector of an eigenvalue λ. Then wᵀ r(z) = wᵀ b − (λ − z) wᵀ x(z), and by Cauchy's
formula on a contour round λ, wᵀ b differs from the share of the Ritz vectors inside by no more than about
the largest |r| on the contour. If b is random and r is small, no eigenvalue can therefore have been missed,
but for further copies of one. So another b is drawn, with a circle round each that was found, until that
finds no more. H need have no symmetry.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Protocol, TypeVar

import numpy as np

from resonator.eigen.engines import Engine, Operator
from resonator.eigen.pairs import Eigenpairs
from resonator.eigen.poles import Poles
from resonator.parallel.communicator import Communicator
from resonator.parallel.memory import room_a_rank
from resonator.regions.sectors import Sector
from resonator.tolerances import CERTAIN, MINOR, ROUNDING, SLIGHT

GAIN = 0.01  # of one rough solve. The next at that energy starts from what is left.
# |r| over the deviation of an entry of b. The chance that a state has less of b is its square.
_HIDDEN = 3e-3
_BEYOND = 0.2  # of what is allowed: as far as a solve goes, so that it serves its neighbours too
_ROUND = 8  # points on a circle
_AT_ONCE = 8  # the subspace over this: how many solves are made between two looks at the residuals
_MOST_VECTORS = 250  # for real energies: the cube of more would cost more than a second subspace

T = TypeVar("T")


class Preconditioned(Protocol):
    """Any square operator. Vectors are this rank's rows of some columns, and methods are collective."""

    mpi: Communicator

    def apply(self, vectors: np.ndarray) -> np.ndarray: ...

    def resolvent(self, energy: complex) -> Operator:
        """Something like (H − energy)⁻¹."""
        ...


class ReducedResolvent:
    """For some `sources`, in a subspace that holds them and has at most `most` vectors. All is collective.

    The subspace and its image under H are kept as coefficients on orthonormal rows, so that the size of a
    residual is known to rounding with no long vector.
    """

    def __init__(self, engine: Engine, h: Preconditioned, sources: np.ndarray, most: int) -> None:
        self._engine = engine
        self._h = h
        self._mpi = h.mpi
        self._most = most
        self._rows = np.empty((2 * most, len(sources)), complex)  # Memory is taken only as they are written.
        self._used = 0
        self._basis = np.zeros((2 * most, most), complex)
        self._images = np.zeros_like(self._basis)
        self.size = 0
        self._sources = self._absorb(sources)
        self._add(self._sources)

    @property
    def full(self) -> bool:
        return self.size == self._most

    def include(self, vectors: np.ndarray) -> None:
        """Add columns to the subspace, as far as it has room."""
        self._add(self._absorb(vectors[:, : self._most - self.size]))

    def misses(self, energies: np.ndarray) -> np.ndarray:
        """|r| [energy, source]."""
        return self._sizes(self._residuals, energies)

    def improve(self, energies: np.ndarray, misses: np.ndarray, others: list[tuple[int, complex]]) -> None:
        """Solve at the highest peaks above 1 of some `misses` [energy, source] along a curve.

        `others` are Ritz pairs that are to be improved too, each with the shift for that.
        """
        peaks = (misses > 1) & (misses >= np.roll(misses, 1, 0)) & (misses >= np.roll(misses, -1, 0))
        places = np.argwhere(peaks)[np.argsort(-misses[peaks], kind="stable")]
        gains = np.maximum(_BEYOND / np.maximum(misses, 1), GAIN if len(energies) > 1 else GAIN**3)
        tasks = []  # of the Ritz vectors' weights as rows, their shift, and the gain
        for i in dict.fromkeys(places[:, 0].tolist()):
            sources = np.flatnonzero(misses[i] > max(1, MINOR * misses[i].max()))
            weights = self.weights[:, sources].T / (self.values - energies[i])
            tasks.append((weights, energies[i], gains[i].min()))
        tasks += [(np.eye(self.size)[[j]], shift, GAIN) for j, shift in others]
        solved: list[np.ndarray] = []
        for weights, shift, gain in tasks:
            if len(solved) < self.size // _AT_ONCE + 2:
                residuals = np.ascontiguousarray(self._combined(weights @ self._residuals.T).T)
                solved.extend(
                    self._engine.solve(shifted(self._h, shift), self._h.resolvent(shift), residuals, gain).T
                )
        self.include(np.array(solved).T)

    def converge(self, energies: np.ndarray, allowed: np.ndarray, report: Callable[[float], None]) -> bool:
        """Grow until |r| is below what is `allowed` [energy, source], and tell whether there was room."""
        first = 0.0
        while (misses := self.misses(energies) / allowed).max() > 1 and not self.full:
            first = first or np.log(misses.max())
            report(max(1 - np.log(misses.max()) / first, 0))
            self.improve(energies, misses, [])
        return bool(misses.max() <= 1)

    def elements(self, detectors: np.ndarray, energies: np.ndarray) -> np.ndarray:
        """dᵀ (H − E)⁻¹ b [energy, detector, source], for some columns d."""
        seen = self._mpi.sum(self._rows[: self._used] @ detectors).T @ self._vectors
        return np.einsum("dj,je,js->eds", seen, 1 / np.subtract.outer(self.values, energies), self.weights)

    def diagonal(self, energies: np.ndarray, dual: "ReducedResolvent") -> np.ndarray:
        """dᵀ (H − E)⁻¹ b [energy, source], where each d is that source of the `dual`, which holds Hᵀ.

        With its solution y, dᵀ x + yᵀ r errs only by the product of both residuals.
        """
        products = self._mpi.sum(dual._rows[: dual._used] @ self._rows[: self._used].T)
        seen = dual._sources[: dual._used].T @ products @ self._vectors
        crossed = dual._vectors.T @ products @ self._residuals
        columns = []
        for source, row in enumerate(seen):
            right, left = (own._parts(energies, source) for own in (self, dual))
            columns.append(row @ right - np.sum(left * (crossed @ right), axis=0))
        return self._mpi.broadcast(np.array(columns).T)

    def solutions(self, energies: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """x as columns, for pairs of an energy and a source."""
        parts = self.weights[:, sources] / np.subtract.outer(self.values, energies)
        return self._combined((self._vectors @ parts).T).T

    def lengths(self, energies: np.ndarray) -> np.ndarray:
        """|x| [energy, source]."""
        return self._sizes(self._vectors, energies)

    def gains(self, energies: np.ndarray) -> np.ndarray:
        """About the most by which the resolvent magnifies a compact residual: [energy, 1].

        That is what it does to the sources, or to a Ritz vector, as far as that is an eigenvector.
        """
        distances = np.abs(np.subtract.outer(energies, self.values)) + np.linalg.norm(self._residuals, axis=0)
        own = self.lengths(energies) / np.linalg.norm(self._sources, axis=0)
        return self._mpi.broadcast(np.hstack([1 / distances, own]).max(axis=1, keepdims=True))

    def _parts(self, energies: np.ndarray, source: int) -> np.ndarray:
        """The coefficients of x on the Ritz vectors: [vector, energy]."""
        return self.weights[:, [source]] / np.subtract.outer(self.values, energies)

    def _sizes(self, vectors: np.ndarray, energies: np.ndarray) -> np.ndarray:
        triangle = np.linalg.qr(vectors, mode="r")
        inverses = 1 / np.subtract.outer(self.values, energies)
        sizes = [np.linalg.norm((triangle * weights) @ inverses, axis=0) for weights in self.weights.T]
        return self._mpi.broadcast(np.array(sizes).T)

    def pairs(self, chosen: np.ndarray) -> Eigenpairs:
        """Some of the Ritz pairs."""
        return Eigenpairs(self.values[chosen], self._combined(self._vectors[:, chosen].T).T)

    def _diagonalise(self) -> None:
        """Find the Ritz `values`, the `weights` of each source on them, and the `errors` of those values."""
        basis, images = (part[: self._used, : self.size] for part in (self._basis, self._images))
        self.values, mix = self._mpi.broadcast(np.linalg.eig(basis.conj().T @ images))
        inverse = np.linalg.inv(mix)
        self._vectors = basis @ mix
        self._residuals = images @ mix - self._vectors * self.values
        self.weights = self._mpi.broadcast(inverse @ (basis.conj().T @ self._sources[: self._used]))
        conditions = np.linalg.norm(inverse, axis=1)
        self.errors = self._mpi.broadcast(np.linalg.norm(self._residuals, axis=0) * conditions)

    def _combined(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients @ self._rows[: coefficients.shape[-1]]

    def _absorb(self, vectors: np.ndarray) -> np.ndarray:
        """The coefficients of some columns on the rows, which gain what is new of them.

        Reading the rows costs more than the arithmetic, so all columns share the passes of Gram-Schmidt.
        """
        known = self._used
        block = np.array(vectors.T, complex, order="C")
        coefficients = np.zeros((len(block), len(self._rows)), complex)
        self._project(block, coefficients, slice(0, known))
        for vector, own in zip(block[:, None], coefficients[:, None], strict=True):
            before = self._length(vector)
            self._project(vector, own, slice(known, self._used))
            length = self._length(vector)
            if length < SLIGHT * before:  # What rounding left is now a larger share.
                self._project(vector, own, slice(0, self._used))
                length = self._length(vector)
            if length > ROUNDING * np.linalg.norm(own):
                self._rows[self._used] = vector / length
                own[0, self._used] = length
                self._used += 1
        return coefficients.T

    def _project(self, block: np.ndarray, coefficients: np.ndarray, chosen: slice) -> None:
        """In place: move what a block has on some rows into its coefficients."""
        rows = self._rows[chosen]
        for _ in range(2 * bool(len(rows))):
            parts = self._mpi.sum(block.conj() @ rows.T).conj()
            block -= parts @ rows
            coefficients[:, chosen] += parts

    def _length(self, vector: np.ndarray) -> float:
        return self._mpi.broadcast(float(np.sqrt(self._mpi.sum(np.vdot(vector, vector).real))))

    def _add(self, coefficients: np.ndarray) -> None:
        """What is new of some columns joins the subspace. One that brings nothing takes a place away."""
        known = self.size
        for column in coefficients.T:
            basis = self._basis[:, : self.size]
            rest = column
            for _ in range(2):
                rest = rest - basis @ (basis.conj().T @ rest)
            if self._mpi.broadcast(np.linalg.norm(rest) > ROUNDING * np.linalg.norm(column)):
                self._basis[:, self.size] = rest / np.linalg.norm(rest)
                self.size += 1
            else:
                self._most -= 1
        if self.size > known:
            new = self._combined(self._basis[: self._used, known : self.size].T)
            self._images[:, known : self.size] = self._absorb(self._h.apply(new.T))
        self._diagonalise()


def room_for(h: Preconditioned, sources: np.ndarray) -> int:
    """Collective. The most vectors of a subspace for some sources. Beyond that, energies are best halved."""
    rows = h.mpi.sum(len(sources))
    room = h.mpi.broadcast(int(room_a_rank(h.mpi) * h.mpi.size / (CERTAIN * 16 * rows)))
    return 2 * sources.shape[1] + min(_MOST_VECTORS, room)


def in_parts(
    solve: Callable[[np.ndarray], T | None], chosen: np.ndarray
) -> Iterator[tuple[np.ndarray, T | None]]:
    """Runs of some indices of energies, each with its answer. One that gets none is halved."""
    found = solve(chosen)
    if found is not None or len(chosen) == 1:
        yield chosen, found
    else:
        for half in np.array_split(chosen, 2):
            yield from in_parts(solve, half)


def shifted(h: Preconditioned, energy: complex) -> Operator:
    """H − energy."""
    return lambda vectors: h.apply(vectors) - energy * vectors


def poles_within(
    engine: Engine,
    h: Preconditioned,
    sector: Sector,
    noise: Callable[[int], np.ndarray],
    most: int,
    report: Callable[[float], None],
) -> Poles:
    """Collective. All eigenvalues within a contour, in a subspace of at most so many vectors.

    `noise` gives for each seed a column of complex deviates, of unit variance on a state's waves.
    """
    start, stop = sector.ends
    t = np.linspace(start, stop)
    perimeter = 2 * (stop - start + sector.roof(t).max() - sector.floor(t).min())
    contour = sector.energy(sector.outline(start, stop, int(perimeter / sector.pad) + 1))
    found = Eigenpairs(np.zeros(0, complex), noise(0)[:, :0])
    radii = np.zeros(0)
    for seed in count():
        space = ReducedResolvent(engine, h, noise(seed), most)
        space.include(found.vectors)
        while True:
            u = sector.variable(space.values)
            inside = sector.holds(u, start, stop)
            if seed:
                inside &= np.any(np.abs(np.subtract.outer(space.values, found.energies)) < radii, axis=1)
            margins = np.zeros(space.size)
            margins[inside] = [sector.pad * sector.unit(t) for t in u.real[inside]]
            located = inside & (space.errors < MINOR * margins)
            vague = np.flatnonzero(inside & ~located & (np.abs(space.weights[:, 0]) > _HIDDEN))
            misses = space.misses(contour) / _HIDDEN
            if (counted := misses.max() <= 1 and not len(vague)) or space.full:
                break
            report(float(np.clip(1 + np.log(misses.max()) / np.log(_HIDDEN * SLIGHT), 0, 1)))
            space.improve(contour, misses, [(j, space.values[j] + 1j * margins[j]) for j in vague])
        if np.count_nonzero(located) <= len(found.energies):
            break
        found = space.pairs(located)
        if not counted:
            break
        del space
        radii = margins[located]
        contour = _round_discs(found.energies, radii)
    return Poles(found.energies, found.vectors, bool(counted))


def _round_discs(centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Points on the outline of some discs."""
    points = (centres[:, None] + np.outer(radii, np.exp(2j * np.pi * np.arange(_ROUND) / _ROUND))).ravel()
    return points[np.all(np.abs(np.subtract.outer(points, centres)) > (1 - MINOR) * radii, axis=1)]
