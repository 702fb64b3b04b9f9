"""Counting and locating the resonances of many centres, through a separable model of the real potential.

The poles are the zeros of det(1 + G₀ V), and G₀ V is compact. Its large eigenvectors X, in a real metric
that stands for G₀, give Schwinger's separable potential V X (Xᵀ V X)⁻¹ Xᵀ V = Wᵀ J W, with signs J. Its
poles are the zeros of det T with T = J + W G₀ Wᵀ. The rank follows the volume that V fills, wherever that
lies. If G (V − Wᵀ J W), with G the model's resolvent, is a contraction round the windows, then by Rouché's
theorem H has as many poles inside. G is also the preconditioner with which they are converged.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from resonator.bases.interface import Report
from resonator.bases.wavelets.free_space import FreeKernel, Support, Waves
from resonator.bases.wavelets.product import ProductHamiltonian
from resonator.eigen.pairs import Eigenpairs
from resonator.eigen.poles import Poles, find_poles, singular_points
from resonator.matrices.factors import single, within
from resonator.parallel.communicator import Communicator
from resonator.parallel.slabs import random_rows
from resonator.potentials.asymptotics import weyl_density
from resonator.regions.sectors import Sector

CUT = 0.3  # the |eigenvalue| of G₀ V down to which the model goes
_KEPT = 0.7  # of that: Ritz values that are kept, since they rise towards their eigenvalues
# Steps of the power method at an energy, and the growth in the last that counts as a contraction; 1 would do.
_CONTRACTIONS = (2, 0.6), (5, 0.75)
_FAINT = 1e-3  # of the windows' energy: a potential that the model leaves to the remainder
_SPARE = 24  # random functions beyond Weyl's number, and probes of the contour
_PASSES = 3  # of the subspace iteration on the long waves alone, before one on all
_LONG = 3.0  # times the cut: G₀ V at the shortest of those waves, where V is strongest
_DEPENDENT = 10.0  # times its rounding: the least eigenvalue of a Gram matrix that counts
_NODES = 2  # energies between which the short range of G₀ is interpolated, at first
_SKETCH = 100  # points for each function, from which they are kept apart
_MATRICES = 160  # of single numbers, as large as T, that each rank holds at the most
_DAMPING = 5.0  # over the time in which a wave crosses the support: the width that its level is given


class Model:
    """Of the potential on the real, even `box` of a basis. Creating it and its methods are collective."""

    def __init__(
        self, box: ProductHamiltonian, energies: np.ndarray, level: int, most: float = np.inf
    ) -> None:
        """The `energies` lie closely along the curves on which it serves. Each `level` halves the cut.

        Waves beyond the wavenumber `most` are not followed, and act on the spot.
        """
        self._most = most
        self._cut = CUT / 2**level
        self._nodes = _NODES + min(level, _NODES)
        self.box = box
        self._mpi = box.mpi
        self._energies = energies
        self._top = float(np.abs(self._energies).max())
        self._fastest = self._top  # the largest kinetic energy beside V
        self._shallowest = float(np.abs(self._energies).min())
        felt = np.abs(box.potential) > _FAINT * self._top
        arrays = box.projectors.arrays if box.projectors else lambda shape: ()
        for array in arrays(box.shape):
            felt |= np.abs(array) > _FAINT * box.slabs.largest(array)
        self.support = Support(box, felt)
        self._damping = _DAMPING / (box.mass * self.support.diameter)  # over the wavenumber
        self._local = single(self.support.take(box.potential))
        self._strengths = single(box.projectors.strengths if box.projectors else np.zeros(0))
        rows = [single(self.support.take(array)) for array in arrays(box.shape)]
        self._projectors = np.array(rows, np.float32).reshape(len(rows), len(self._local))

    @property
    def expected_rank(self) -> int:
        """By Weyl's law."""
        dimension, mass = len(self.box.axes), self.box.mass
        allowed = np.abs(self._local) / self._cut
        waves = np.minimum(
            np.sqrt(2 * mass * np.maximum(allowed + self._fastest, 0)), allowed / self._damping
        )
        volume = np.sum(weyl_density(waves**2 / (2 * mass), mass, dimension), dtype=float)
        count = self._mpi.sum(volume) * self.box.axes[0].step ** dimension
        return int(self._mpi.broadcast(count)) + len(self._strengths) + _SPARE

    @property
    def memory(self) -> float:
        """The bytes that all ranks need to build it."""
        rank = self.expected_rank
        return 4.0 * rank * (4 * self._mpi.sum(len(self._local)) + _MATRICES * rank * self._mpi.size)

    def build(self, report: Report) -> None:
        """By subspace iteration (Halko, Martinsson and Tropp, 2011)."""
        box, support = self.box, self.support
        periods = [(len(axis) + 2) * axis.step + 1 / np.sqrt(box.mass * self._top) for axis in box.axes]
        periods = [
            min(period, 2 * len(axis) * axis.step) for period, axis in zip(periods, box.axes, strict=True)
        ]
        strongest = max(
            self._mpi.max(np.abs(self._local).max(initial=0)), *np.abs(self._strengths), self._top
        )
        count = min(self.expected_rank, int(self._mpi.sum(len(self._local))))
        sources = support.random(count)
        sources *= np.sqrt(np.abs(self._local) + np.float32(strongest) * np.abs(self._projectors).sum(axis=0))
        coarse = Waves(support, periods, np.sqrt(2 * box.mass * strongest / (_LONG * self._cut)))
        fine = Waves(support, periods, self._most)

        def smoothed(waves: Waves, rows: np.ndarray) -> np.ndarray:
            return waves.filtered(rows, lambda levels: [self._metric(levels)])[0]

        text = f"modelling the potential with {count} functions"
        for done in range(_PASSES):
            report(done / (_PASSES + 3), text)
            vectors = smoothed(coarse, sources)
            sources = self._couple(single(self._orthonormaliser(self._sketch(vectors)).T) @ vectors)
        vectors = smoothed(fine, sources)
        basis = self._orthonormaliser(sources @ vectors.T)
        sources = self._couple(vectors)
        matrix = self._mpi.sum(vectors @ sources.T)
        sizes, mix = self._mpi.broadcast(np.linalg.eigh(basis.T @ ((matrix + matrix.T) / 2) @ basis))
        kept = np.abs(sizes) > _KEPT * self._cut
        self.signs = np.sign(sizes[kept])
        self.rows = single((basis @ mix[:, kept] / np.sqrt(np.abs(sizes[kept]))).T) @ sources
        del sources, vectors
        report((_PASSES + 1) / (_PASSES + 3), text)
        self._kernel = self._new_kernel()

    def _new_kernel(self) -> Callable[[np.ndarray], Iterator[np.ndarray]]:
        """W G₀ Wᵀ."""
        energies = np.append(self._thinned(), -np.geomspace(self._shallowest, self._top, _SPARE))
        return FreeKernel(self.support, self.rows, energies, self._nodes, self._most)

    def _thinned(self) -> np.ndarray:
        """Energies of the contours between which G₀ changes by about a radian."""
        waves = np.sqrt(2 * self.box.mass * self._energies)
        phases = np.cumsum(np.abs(np.diff(waves * self.support.diameter + np.log(waves), prepend=0)))
        return self._energies[np.unique(phases.astype(int), return_index=True)[1]]

    def _metric(self, levels: np.ndarray) -> np.ndarray:
        """About the largest |G₀| of each wave in the windows. Leaving the support damps a wave."""
        slowest = np.pi / self.support.diameter
        waves = np.hypot(np.sqrt(2 * self.box.mass * np.clip(levels, 0, max(self._fastest, 0))), slowest)
        return 1 / np.hypot(np.maximum(levels - self._fastest, 0), self._damping * waves)

    def _sketch(self, rows: np.ndarray) -> np.ndarray:
        """This rank's part of about X |V| Xᵀ, from some of the points."""
        stride = max(int(self._mpi.sum(rows.shape[1])) // (_SKETCH * len(rows) + 1), 1)
        some = rows[:, ::stride] * np.sqrt(stride * np.abs(self._local[::stride]))
        overlaps = self._mpi.sum(rows @ self._projectors.T) * np.sqrt(
            np.abs(self._strengths) / self._mpi.size
        )
        some = np.hstack([some, overlaps]).astype(float)
        return some @ some.T

    def _orthonormaliser(self, gram: np.ndarray) -> np.ndarray:
        """The columns B with Bᵀ S B = 1, given this rank's part of S. What rounding hides is dropped."""
        least = _DEPENDENT * np.finfo(np.float32).eps ** (1 + (gram.dtype == float))
        gram = self._mpi.sum(gram + gram.T).astype(float) / 2
        scales = 1 / np.sqrt(np.diag(gram) + 1e-300)
        sizes, directions = np.linalg.eigh(gram * np.outer(scales, scales))
        kept = sizes > least * sizes.max(initial=0)
        return self._mpi.broadcast(scales[:, None] * directions[:, kept] / np.sqrt(sizes[kept]))

    def _couple(self, rows: np.ndarray) -> np.ndarray:
        images = rows * self._local
        if len(self._strengths):
            images += (self._mpi.sum(rows @ self._projectors.T) * self._strengths) @ self._projectors
        return images

    def matrices(self, energies: np.ndarray) -> Iterator[np.ndarray]:
        """T at one energy after another. Not collective."""
        for matrix in self._kernel(energies):
            matrix[np.diag_indices_from(matrix)] += self.signs
            yield matrix

    def images(self, poles: Eigenpairs, factor: float) -> np.ndarray:
        """T c [pole, row] at a multiple of each energy. The ranks share them."""
        mine = slice(self._mpi.rank, None, self._mpi.size)
        images = np.zeros(poles.vectors.T.shape, complex)
        for image, matrix, c in zip(
            images[mine], self.matrices(factor * poles.energies[mine]), poles.vectors.T[mine], strict=True
        ):
            image[...] = matrix @ c
        return self._mpi.sum(images)

    def binds_within(self, energy: float) -> bool:
        """Whether it has a bound state this near to the threshold, by Sylvester's law of inertia."""
        ends = (
            np.linalg.eigvalsh(matrix.real) for matrix in self.matrices(-np.array([self._shallowest, energy]))
        )
        return self._mpi.broadcast(len({np.count_nonzero(values > 0) for values in ends}) > 1)

    def kinetic(self, poles: Eigenpairs) -> np.ndarray:
        """About |⟨V⟩| = |cᵀ J c / cᵀ T′ c| of each pole."""
        c = poles.vectors.T
        slopes = np.sum(c * (self.images(poles, 1 + _FAINT) - self.images(poles, 1)), axis=1)
        return np.abs(c**2 @ self.signs * _FAINT * poles.energies / slopes)

    def poles(self, sectors: Sequence[Sector]) -> Poles:
        """Their vectors are the c with T c = 0."""
        if not len(self.rows):
            return Poles(np.zeros(0, complex), np.zeros((0, 0)), True)
        function = _Matrix(self)
        found = [find_poles(partial(singular_points, function, mpi=self._mpi), s) for s in sectors]
        energies = np.concatenate([poles.energies for poles in found])
        return Poles(energies, np.hstack([poles.vectors for poles in found]), all(p.counted for p in found))


class _Matrix:
    """T(E) for the contour. The ranks share the nodes."""

    noise, cheap = 1e-6, False

    def __init__(self, model: Model) -> None:
        self._model = model
        self._mpi = model.support.box.mpi
        self.size = len(model.rows)
        self.probes = _SPARE
        self._known: tuple[np.ndarray, np.ndarray] = np.zeros(0), np.zeros(0)  # energies, and log det T there

    def confirms(self, energies: np.ndarray, vectors: np.ndarray, share: float) -> np.ndarray:
        """T c is to be smaller than the change of T c over that distance."""
        here, beside = (
            self._model.images(Eigenpairs(energies, vectors), factor) for factor in (1, 1 + share)
        )
        return self._mpi.broadcast(np.linalg.norm(here, axis=1) < np.linalg.norm(beside - here, axis=1))

    def logarithms(self, energies: np.ndarray) -> np.ndarray:
        if not np.array_equal(energies, self._known[0]):
            self.integrate(energies, np.zeros((0, len(energies))), np.zeros((self.size, 1)))
        return self._known[1]

    def integrate(self, nodes: np.ndarray, weights: np.ndarray, probe: np.ndarray) -> np.ndarray:
        mpi = self._mpi
        moments = np.zeros((len(weights), *probe.shape), complex)
        logarithms = np.zeros(len(nodes), complex)
        mine = np.arange(mpi.rank, len(nodes), mpi.size)
        for j, matrix in zip(mine, self._model.matrices(nodes[mine]), strict=True):
            factors, pivots = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
            swaps = np.sum(pivots != np.arange(self.size))
            logarithms[j] = np.log(np.diag(factors)).sum() + 1j * np.pi * swaps
            moments += weights[:, j, None, None] * lu_solve((factors, pivots), probe, check_finite=False)
        self._known = nodes, mpi.sum(logarithms)
        return mpi.sum(moments)


class Embedding:
    """A model in a Hamiltonian whose even part is its box. Methods are collective."""

    def __init__(self, model: Model, h: ProductHamiltonian) -> None:
        self.model = model
        self.h = h
        self._slabs = h.slabs
        levels, self._forward, self._backward = h.modes
        self._levels = levels
        margins = [axis.ends[0].points for axis in h.axes]
        self._from_box, self._to_box = (
            list(map(within, m, margins)) for m in (self._forward, self._backward)
        )
        self._margins = margins

    def _overlaps(self, array: np.ndarray) -> np.ndarray:
        """W u, of an array on the box."""
        model = self.model
        parts = single(model.support.take(array)).view(np.float32).reshape(-1, 2)
        return self.h.mpi.sum(model.rows @ parts) @ [1, 1j]

    def _source(self, weights: np.ndarray) -> np.ndarray:
        """Wᵀ c on the box."""
        model = self.model
        parts = model.rows.T @ single(weights + 0j).view(np.float32).reshape(-1, 2)
        return model.support.spread(parts.view(np.complex64)[:, 0])

    def states(self, poles: Eigenpairs) -> Eigenpairs:
        """ψ = G₀ Wᵀ c."""
        vectors = np.empty((len(poles.energies), self.h.potential.size), complex)
        for vector, energy, weights in zip(vectors, poles.energies, poles.vectors.T, strict=True):
            source = self.h.working(self._source(weights / np.abs(weights).max()).astype(complex))
            modes = self._slabs.expand(self._from_box, source)
            modes /= self._levels - energy
            vector[...] = self._slabs.contract(self._backward, modes).ravel()
        return Eigenpairs(poles.energies.copy(), vectors.T)

    def resolvent(self, energy: complex) -> Callable[[np.ndarray], np.ndarray]:
        """G = G₀ − G₀ Wᵀ T⁻¹ W G₀."""
        if not len(self.model.rows):
            return self.h.free(energy)
        factors = lu_factor(next(self.model.matrices(np.array([energy]))), check_finite=False)
        inverse = self.h.working(1 / (self._levels - energy))

        def solve(array: np.ndarray) -> np.ndarray:
            modes = self._slabs.expand(self._forward, array)
            modes *= inverse
            overlaps = self._overlaps(self._slabs.contract(self._to_box, modes))
            source = self._source(lu_solve(factors, overlaps, check_finite=False)).astype(
                modes.dtype, copy=False
            )
            scattered = self._slabs.expand(self._from_box, source)
            scattered *= inverse
            modes -= scattered
            return self._slabs.contract(self._backward, modes)

        return solve

    def growth(self, energies: np.ndarray) -> float:
        """The spectral radius of G (V − Wᵀ J W) at the first energy where it is no contraction, or else 0.

        It is measured by the power method. Each energy goes on from the vector of the one before, with which
        it shares most eigenvectors.
        """
        h = self.h
        source = self._remainder(h.working(random_rows(h.mpi, h.slabs.shape, 0) + 0j))
        for number, energy in enumerate(energies):
            solve = self.resolvent(energy)
            for steps, limit in _CONTRACTIONS:
                for _ in range(steps + (not number)):
                    source /= _norm(source, h.mpi) or 1.0
                    source = self._remainder(solve(source))
                if (size := h.mpi.broadcast(_norm(source, h.mpi))) <= limit:
                    break
            if size > limit:
                return size
        return 0.0

    def scattered(self, energy: float, incident: np.ndarray) -> tuple[np.ndarray, complex, complex]:
        """On the box, the model's ψ for an incident wave.

        With the remainder R, also ψ† R ψ less the same for the incident wave, and ψ† R G R ψ.
        """
        model, h = self.model, self.h
        weights = np.linalg.solve(next(model.matrices(np.array([energy]))), self._overlaps(incident))
        modes = self._slabs.expand(self._from_box, self._source(weights))
        modes /= self._levels - energy
        state = incident - self._slabs.contract(self._to_box, modes)
        source, free = (
            model.box.couple(u) - self._source(model.signs * self._overlaps(u)) for u in (state, incident)
        )
        response = self._cropped(self.resolvent(energy)(self._padded(source)))
        first, second = h.mpi.sum(
            [np.vdot(state, source) - np.vdot(incident, free), np.vdot(source, response)]
        )
        return state, complex(first), complex(second)

    def _remainder(self, u: np.ndarray) -> np.ndarray:
        separable = self._source(self.model.signs * self._overlaps(self._cropped(u)))
        return self.h.couple(u) - self._padded(separable)

    def _cropped(self, u: np.ndarray) -> np.ndarray:
        """To the box."""
        first, *others = (slice(margin, -margin) for margin in self._margins)
        columns = self._slabs.to_columns(u[(slice(None), *others)], len(self.h.axes[0]))
        return self._slabs.to_rows(columns[first], len(self.model.box.axes[1]))

    def _padded(self, array: np.ndarray) -> np.ndarray:
        """From the box."""
        rows, columns = self.model.box.slabs.shape[:2]
        first, *others = ((margin, margin) for margin in self._margins)
        array = np.pad(self._slabs.to_columns(array, rows), [first, *[(0, 0)] * len(others)])
        return np.pad(self._slabs.to_rows(array, columns), [(0, 0), *others])


def _norm(array: np.ndarray, mpi: Communicator) -> float:
    return float(np.sqrt(mpi.sum(np.vdot(array, array).real)))
