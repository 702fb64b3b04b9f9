"""The coupled partial waves inside a sphere, in a reduced basis that serves a whole range of energies.

It starts from the low modes of H₀, and grows by Davidson's corrections (H₀ − E)⁻¹ (H − E) ψ to the scattering
states and to the low levels. H is projected on it and diagonalised once. As in Kohn's variational principle,
the error of the phases is of second order in what is left of (H − E) ψ.
"""

from functools import partial

import numpy as np
from scipy.linalg import eigh

from resonator.scattering.jost import Outgoing
from resonator.scattering.levels import Levels, Surface
from resonator.scattering.matching import Matching

_LOW = 1.5  # times the highest energy: below which every mode of H₀ is taken
_SOUGHT = 1.2  # and below which the levels of H are converged
_SNAPSHOTS = 5  # energies, whose solutions of H₀ stand for the higher modes
_SNAPSHOT_SHARE = 0.03  # of the tolerance: the error that a solution of H₀ may keep
_BLOCK = 64  # random sums of the states that are corrected at once
_WORTHWHILE = 1e-3  # of the largest error, or of the tolerance: the least that earns a new function
_DEPENDENT = 1e-10  # the least squared length that a new function must have outside the others
_MOST_ROUNDS = 40
_BATCH = 1 << 22  # coefficients to which ΔV is applied at once
_ABSENT = 1e30  # the level of a mode that is left out


class ReducedBasis:
    """For the waves up to a `degree`, and energies up to `top`. Creating it and its methods are collective.

    Higher waves are only mixed in, and end where they would be free. Vectors are real rows, in the
    eigenbasis of H₀.
    """

    def __init__(self, surface: Surface, degree: int, top: float, tolerance: float) -> None:
        self._surface, self._top, self._tolerance = surface, top, tolerance
        self._basis, self._mpi = basis, mpi = surface.h.basis, surface.h.mpi
        ports = basis.waves[: degree + 1]
        self._degrees = np.repeat(np.arange(degree + 1), [wave.harmonics for wave in ports])
        self._modes, levels, seeds = [], [np.zeros(0)], []
        self._sources, edge = np.zeros((len(self._degrees), basis.size)), np.zeros(len(self._degrees))
        for wave in basis.mine:
            first, count = wave.nodes.start, wave.nodes.stop - wave.nodes.start
            free = (surface.effective(wave.degree)[wave.nodes] < top) & (wave.degree > degree)
            kept = int(np.argmax(np.append(free, True)))
            radial = surface.wave(wave.degree, slice(first, first + kept))
            self._modes.append(np.pad(radial.modes, (0, count - kept)))
            own = np.pad(radial.levels, (0, count - kept), constant_values=_ABSENT)
            start = sum(map(len, levels))
            levels.append(np.repeat(own, wave.harmonics))
            if wave.degree <= degree:
                rows, unit = slice(start, start + wave.size), np.eye(wave.harmonics)
                self._sources[self._degrees == wave.degree, rows] = np.kron(radial.widths, unit)
                edge[self._degrees == wave.degree] = radial.edge
                seeds.append((rows, np.kron(self._radial_seeds(own, radial.widths), unit)))
        self._free, self._edge = np.concatenate(levels), mpi.sum(edge)
        counts = mpi.gather_all(sum(len(block) for _, block in seeds))
        start, first = sum(counts[: mpi.rank]), np.zeros((sum(counts), basis.size))
        for rows, block in seeds:
            first[start : (start := start + len(block)), rows] = block
        self._functions, self._images = list[np.ndarray](), list[np.ndarray]()  # q and H q, in blocks
        self._matrix, self._widths = np.zeros((0, 0)), np.zeros((len(self._degrees), 0))
        self._add(first)

    def __len__(self) -> int:
        return len(self._matrix)

    def converge(self, energies: np.ndarray, outside: Outgoing, weights: np.ndarray, most: int) -> float:
        """Grow to at `most` so many functions, and give the error that is left in the phases, in radians.

        `outside` has a channel for each ℓ at the `energies`, whose errors count with these `weights`.
        """
        outside, rng = outside.map(lambda values: values[:, self._degrees]), np.random.default_rng(0)
        inverse = 1 / np.maximum(self._free - self._top / 2, self._top)
        for attempt in range(_MOST_ROUNDS + 1):
            residuals = self._residuals(energies, outside, weights, rng)
            errors, mixes = self._agreed(self._mpi.sum((residuals * inverse) @ residuals.T))
            if errors.sum() < self._tolerance or len(self) >= most or attempt == _MOST_ROUNDS:
                break
            kept = errors > _WORTHWHILE * max(errors[-1], self._tolerance)
            new = (mixes[:, kept] / np.sqrt(errors[kept])).T @ residuals * inverse
            for _ in range(2):
                new -= self._combined(self._functions, self._overlaps(new))
                sizes, mixes = self._agreed(self._mpi.sum(new @ new.T))
                kept = sizes > _DEPENDENT * sizes[-1]
                new = (mixes[:, kept] / np.sqrt(sizes[kept])).T @ new
            self._add(new)
        return float(errors.sum())

    def states(self, chosen: np.ndarray) -> np.ndarray:
        """The eigenvectors of some levels, as columns of the Hamiltonian's own coefficients."""
        return self._radially(self._combined(self._functions, self._vectors[:, chosen].T).T, back=False)

    def _radial_seeds(self, levels: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """The low modes of one wave, and what the higher ones add to its solutions."""
        low = levels < _LOW * self._top
        gaps = levels[~low] - np.linspace(0, self._top, _SNAPSHOTS)[:, None]
        roots = np.sqrt(gaps[0])
        sizes, directions = np.linalg.svd(widths[~low] / gaps * roots, full_matrices=False)[1:]
        speed = np.sqrt(2 * self._top / self._surface.mass)
        kept = sizes**2 > _SNAPSHOT_SHARE * self._tolerance * speed / len(self._degrees)
        high = np.zeros((np.count_nonzero(kept), len(levels)))
        high[:, ~low] = np.linalg.qr((directions[kept] / roots).T)[0].T
        return np.vstack([np.eye(len(levels))[low], high])

    def _residuals(
        self, energies: np.ndarray, outside: Outgoing, weights: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(H − E) ψ for random sums of the states, each of which is normed by what it does to the phases."""
        model, count = self.levels, len(self._degrees)
        densities, waves = np.linalg.eigh(Matching(model.at(energies), outside).green.imag)
        waves *= np.sqrt(np.maximum(densities, 0) * weights[:, None] / len(energies))[:, None]
        surface = waves @ rng.standard_normal((len(energies), count, _BLOCK))
        inner = -(model.widths.T @ surface) / (model.levels - energies[:, None])[..., None]
        sought = model.levels < _SOUGHT * self._top
        own = np.where(sought, 1 / np.sqrt(self._top - np.minimum(model.levels, 0)), 0)[:, None]
        own = own * rng.standard_normal((len(own), _BLOCK))
        sums = self._vectors @ (inner.sum(axis=0) + own)
        products = self._vectors @ (np.tensordot(energies, inner, 1) + model.levels[:, None] * own)
        sums, products, surface = self._mpi.broadcast((sums, products, surface.sum(axis=0)))
        residuals = self._combined(self._images, sums.T) - self._combined(self._functions, products.T)
        return (residuals + surface.T @ self._sources) / np.sqrt(_BLOCK)

    def _add(self, functions: np.ndarray) -> None:
        """They are orthonormal, and orthogonal to the others."""
        images, step = functions * np.where(self._free < _ABSENT, self._free, 0), self._batch
        for start in range(0, len(functions), step):
            columns = self._radially(functions[start : start + step].T, back=False)
            # ΔV is real, so two real columns pass as one complex one.
            pairs = np.pad(columns, ((0, 0), (0, columns.shape[1] % 2))).view(complex)
            coupled = np.ascontiguousarray(self._surface.h.couple(pairs)).view(float)
            images[start : start + step] += self._radially(coupled[:, : columns.shape[1]], back=True).T
        self._functions.append(functions)
        self._images.append(images)
        known, rows = len(self), self._overlaps(images)
        self._matrix = np.pad(self._matrix, (0, len(functions)))
        self._matrix[known:] = rows  # the lower triangle
        self._widths = np.hstack([self._widths, self._mpi.sum(self._sources @ functions.T)])
        levels, self._vectors = self._agreed(self._matrix)
        self.levels = Levels(
            levels, self._widths @ self._vectors, self._edge, self._surface.weight, self._degrees
        )

    @property
    def _batch(self) -> int:
        return 2 * max(_BATCH // self._basis.total_size // 2, 1)

    def _radially(self, columns: np.ndarray, back: bool) -> np.ndarray:
        """From the eigenbasis to the nodes, or `back`."""
        return self._basis.radially([partial(np.matmul, m.T if back else m) for m in self._modes], columns)

    def _overlaps(self, vectors: np.ndarray) -> np.ndarray:
        return self._mpi.sum(np.hstack([vectors @ block.T for block in self._functions]))

    @staticmethod
    def _combined(blocks: list[np.ndarray], coefficients: np.ndarray) -> np.ndarray:
        parts = np.split(coefficients, np.cumsum([len(block) for block in blocks[:-1]], dtype=int), axis=1)
        total = parts[0] @ blocks[0]
        for part, block in zip(parts[1:], blocks[1:], strict=True):
            total += part @ block
        return total

    def _agreed(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The eigenpairs of a symmetric matrix, alike on every rank."""
        mine = matrix if self._mpi.rank == 0 else np.ones((1, 1))
        return self._mpi.broadcast(eigh(mine, driver="evd", check_finite=False))
