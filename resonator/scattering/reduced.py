"""The response of a sphere's inside, as a sum over its levels between hard walls.

One ℓ in the mean potential is diagonalised whole. Coupled waves are projected on a reduced basis that serves
a whole range of energies. It starts from the low modes of H₀, and grows by the corrections
(H₀ − E)⁻¹ (H − E) ψ to the scattering states and to the low levels. As in Kohn's variational principle, the
error of the phases is of second order in what is left of (H − E) ψ.

With a complex potential the basis stays real, so that H is complex symmetric in it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import eigh

from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.scattering.jost import Outgoing
from resonator.scattering.matching import Inside, Matching
from resonator.tolerances import BATCH, HALF_PRECISION, MINOR, MOST_ITERATIONS, ROUGH, SLIGHT

SAMPLES = 6  # energies that stand for a range, over which all that is sampled is smooth
_BLOCK = 64  # random sums of the states that are corrected at once


@dataclass(frozen=True, eq=False)
class Levels:
    """T(E) = edge − E weight − Σ γ γᵀ / (level − E), for some partial waves on the surface."""

    levels: np.ndarray
    widths: np.ndarray  # γ [wave, level]
    edge: np.ndarray  # [wave]
    weight: float
    degrees: np.ndarray  # ℓ [wave]
    # With a complex potential the levels are those of Re H. These are the eigenvalues of H, its eigenvectors
    # as columns in terms of the levels, and their inverse applied to γᵀ.
    damped: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def with_imaginary(self, matrix: np.ndarray) -> "Levels":
        """With Im H between the levels."""
        values, vectors = np.linalg.eig(np.diag(self.levels) + 1j * matrix)
        return replace(self, damped=(values, vectors, np.linalg.solve(vectors, self.widths.T)))

    def moved(self, shifts: np.ndarray) -> "Levels":
        """With a shift of each level."""
        if self.damped is None:
            return replace(self, levels=self.levels + shifts)
        values, vectors, duals = self.damped
        return replace(self, damped=(values + shifts @ np.abs(vectors) ** 2, vectors, duals))

    def at(self, energies: np.ndarray) -> Inside:
        """T, dT/dE, and the number of levels below each energy."""
        gaps = self.levels - energies[:, None]
        unit = np.eye(len(self.edge))
        direct = unit * (self.edge - self.weight * energies[:, None, None])
        if self.damped is None:
            parts = self.widths / gaps[:, None]
            response = direct - parts @ self.widths.T
            slopes = -self.weight * unit - parts @ parts.swapaxes(1, 2)
        else:
            values, vectors, duals = self.damped
            inverse = 1 / (values - energies[:, None, None])
            parts = self.widths @ vectors * inverse
            response = direct - parts @ duals
            slopes = -self.weight * unit - parts * inverse @ duals
        return Inside(response, slopes, np.count_nonzero(gaps < 0, axis=1))


@dataclass(frozen=True, eq=False)
class Surface:
    """Where the basis of a Hamiltonian ends, with the mean `potential` there.

    The function of a wave on it is r^((d − 1)/2) ψ, whose equation is that of a line.
    """

    h: Hamiltonian
    mass: float
    potential: float
    imaginary: np.ndarray | None = None  # the mean of Im V at each node, if the potential is complex

    def wave(self, degree: int, nodes: slice = slice(0, -1)) -> tuple[Levels, np.ndarray]:
        """Re H₀ of any one ℓ on some nodes, and its modes. It has widths only if they reach the surface."""
        elements = self.h.basis.elements
        matrix = self.h.matrix(replace(self.h.basis.waves[0], degree=degree, nodes=slice(None))).dense.real
        levels, modes = np.linalg.eigh(matrix[nodes, nodes])
        weight = float(elements.weights[-1, -1])
        curvature = (elements.dimension - 1) / (4 * self.mass * elements.edges[-1])
        edge = weight * (matrix[-1:, -1] + self.potential) + curvature
        return Levels(
            levels, np.sqrt(weight) * matrix[-1:, nodes] @ modes, edge, weight, np.array([degree])
        ), modes

    def alone(self, degree: int) -> tuple[Levels, np.ndarray]:
        """The same for a wave that is not coupled, with the imaginary part."""
        levels, modes = self.wave(degree)
        if self.imaginary is not None:
            levels = levels.with_imaginary(modes.T * self.imaginary[:-1] @ modes)
        return levels, modes


class ReducedBasis:
    """For the waves up to a `degree`, and energies up to `top`. Creating it and its methods are collective.

    It has about `most` functions at most. Higher waves are only mixed in, and end where they would be free.
    Vectors are real rows, in the eigenbasis of H₀.
    """

    def __init__(self, surface: Surface, degree: int, top: float, tolerance: float, most: int) -> None:
        self._h = h = surface.h
        self._imaginary = surface.imaginary
        self._top = top
        self._tolerance = tolerance
        self._most = most
        degrees = np.repeat(np.arange(degree + 1), [wave.harmonics for wave in h.basis.waves[: degree + 1]])
        faint = SLIGHT * tolerance * np.sqrt(2 * top / surface.mass) / len(degrees)
        self._modes = []
        self._free = np.zeros(0)  # the levels of H₀; ∞ for a mode that is left out
        self._sources = np.zeros((len(degrees), h.basis.size))  # what a wave on the surface adds to H c
        edge = np.zeros(len(degrees))
        seeds = [np.zeros((0, h.basis.size))]
        for wave in h.basis.mine:
            effective = np.sum([term.diagonal(wave)[wave.nodes].real for term in h.terms], axis=0)
            kept = int(np.argmax(np.append((effective < top) & (wave.degree > degree), True)))
            radial, modes = surface.wave(wave.degree, slice(wave.nodes.start, wave.nodes.start + kept))
            self._modes.append(np.pad(modes, (0, len(effective) - kept)))
            levels = np.pad(radial.levels, (0, len(effective) - kept), constant_values=np.inf)
            margins = (0, 0), (len(self._free), h.basis.size - len(self._free) - wave.size)
            self._free = np.append(self._free, np.repeat(levels, wave.harmonics))
            if wave.degree <= degree:
                unit = np.eye(wave.harmonics)
                self._sources[degrees == wave.degree] = np.pad(np.kron(radial.widths, unit), margins)
                edge[degrees == wave.degree] = radial.edge
                seeds.append(np.pad(np.kron(_seeds(radial, top, faint), unit), margins))
        counts = h.mpi.gather_all(sum(map(len, seeds)))
        # The functions q, and H q. Rows that are never written take no memory.
        self._functions = np.zeros((max(most, sum(counts)) + _BLOCK, h.basis.size))
        self._images = np.zeros(self._functions.shape, float if self._imaginary is None else complex)
        start = sum(counts[: h.mpi.rank])
        np.concatenate(seeds, out=self._functions[start : start + counts[h.mpi.rank]])
        seeds.clear()
        self._matrix = np.zeros((0, 0), self._images.dtype)
        weight = float(h.basis.elements.weights[-1, -1])
        self.levels = Levels(np.zeros(0), np.zeros(0), h.mpi.sum(edge), weight, degrees)
        self._project(sum(counts))

    def __len__(self) -> int:
        return len(self._matrix)

    def converge(self, energies: np.ndarray, outside: Outgoing, weights: np.ndarray) -> float:
        """Grow, and give the error that is left in the phases, in radians.

        `outside` has a channel for each ℓ at the `energies`, whose errors count with these `weights`.
        """
        total = self._h.mpi.sum
        outside = outside.map(lambda values: values[:, self.levels.degrees])
        rng = np.random.default_rng(0)
        inverse = 1 / np.maximum(self._free - self._top / 2, self._top)
        for left in reversed(range(MOST_ITERATIONS)):
            residuals = self._residuals(energies, outside, weights, rng)
            errors, mixes = self._diagonalised(total((residuals * inverse) @ residuals.T))
            if errors.sum() < self._tolerance or len(self) >= self._most or not left:
                break
            kept = errors > ROUGH * max(errors[-1], self._tolerance)
            new = (mixes[:, kept] / np.sqrt(errors[kept])).T @ residuals * inverse
            known = self._functions[: len(self)]
            for _ in range(2):  # Orthogonalising twice is enough.
                new -= total(new @ known.T) @ known
                sizes, mixes = self._diagonalised(total(new @ new.T))
                kept = sizes > HALF_PRECISION * sizes[-1]
                new = (mixes[:, kept] / np.sqrt(sizes[kept])).T @ new
            self._functions[len(self) : len(self) + len(new)] = new
            self._project(len(self) + len(new))
        return float(errors.sum())

    def states(self, chosen: np.ndarray) -> np.ndarray:
        """The eigenvectors of some levels, as columns of the Hamiltonian's own coefficients."""
        return self._radially(self._functions[: len(self)].T @ self._vectors[:, chosen], back=False)

    def _residuals(
        self, energies: np.ndarray, outside: Outgoing, weights: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(H − E) ψ for random sums of the states, each of which is normed by what it does to the phases."""
        model = self.levels
        green = Matching(model.at(energies), outside).green
        if model.damped is None:
            densities, waves = np.linalg.eigh(green.imag)
            waves *= np.sqrt(np.maximum(densities, 0) * weights[:, None] / len(energies))[:, None]
        else:
            waves = green * (outside.amplitudes * np.sqrt(weights[:, None] / len(energies)))[:, None]
        levels, mixes, duals = model.damped or (model.levels, None, model.widths.T)
        vectors = self._vectors if mixes is None else self._vectors @ mixes
        count = _BLOCK if mixes is None else _BLOCK // 2  # A complex residual gives two real ones.
        surface = waves @ rng.standard_normal((len(energies), len(model.degrees), count))
        inner = -(duals @ surface) / (levels - energies[:, None])[..., None]
        # A narrow resonance may lie between the energies, so the low levels are converged too.
        sought = (levels.real < (1 + MINOR) * self._top) / np.sqrt(self._top - np.minimum(levels.real, 0))
        own = sought[:, None] * rng.standard_normal((len(sought), count))
        sums = vectors @ (inner.sum(axis=0) + own)
        products = vectors @ (np.tensordot(energies, inner, 1) + levels[:, None] * own)
        sums, products, surface = self._h.mpi.broadcast((sums, products, surface.sum(axis=0)))
        residuals = sums.T @ self._images[: len(self)] - products.T @ self._functions[: len(self)]
        residuals = (residuals + surface.T @ self._sources) / np.sqrt(count)
        return residuals if mixes is None else np.vstack([residuals.real, residuals.imag])

    def _project(self, count: int) -> None:
        """Project H on the first so many functions, which are orthonormal, and diagonalise it."""
        h = self._h
        known = len(self)
        functions = self._functions[:count]
        step = 2 * max(BATCH // h.basis.total_size, 1)
        for rows in (slice(start, min(start + step, count)) for start in range(known, count, step)):
            columns = self._radially(functions[rows].T, back=False)
            self._images[rows] = self._radially(self._rest(columns), back=True).T
            self._images[rows] += functions[rows] * np.where(np.isfinite(self._free), self._free, 0)
        self._matrix = np.pad(self._matrix, (0, count - known))
        self._matrix[known:] = h.mpi.sum(self._images[known:count] @ functions.T)  # the lower triangle
        levels, self._vectors = self._diagonalised(self._matrix.real)
        widths = h.mpi.sum(self._sources @ functions.T) @ self._vectors
        self.levels = replace(self.levels, levels=levels, widths=widths)
        if self._imaginary is not None:
            whole = np.tril(self._matrix.imag) + np.tril(self._matrix.imag, -1).T
            own = None if h.mpi.rank else self.levels.with_imaginary(self._vectors.T @ whole @ self._vectors)
            self.levels = h.mpi.broadcast(own or self.levels)

    def _rest(self, columns: np.ndarray) -> np.ndarray:
        """H − Re H₀ on real columns."""
        h = self._h
        if (imaginary := self._imaginary) is not None:
            mean = 1j * h.basis.spread(lambda _: imaginary) * columns
            return mean + h.couple(columns + 0j) if h.couples else mean
        # ΔV is real, so two real columns pass as one complex one.
        pairs = np.pad(columns, ((0, 0), (0, columns.shape[1] % 2))).view(complex)
        coupled = np.ascontiguousarray(h.couple(pairs) if h.couples else 0 * pairs).view(float)
        return coupled[:, : columns.shape[1]]

    def _radially(self, columns: np.ndarray, back: bool) -> np.ndarray:
        """From the eigenbasis to the nodes, or `back`."""
        return self._h.basis.radially([partial(np.matmul, m.T if back else m) for m in self._modes], columns)

    def _diagonalised(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The eigenpairs of a symmetric matrix, alike on every rank."""
        mine = matrix if self._h.mpi.rank == 0 else np.ones((1, 1))
        return self._h.mpi.broadcast(eigh(mine, driver="evd", check_finite=False))


def _seeds(wave: Levels, top: float, faint: float) -> np.ndarray:
    """The low modes of one wave, and what the higher ones add to its solutions, unless that is `faint`."""
    low = wave.levels < 1.5 * top
    gaps = wave.levels[~low] - np.linspace(0, top, SAMPLES)[:, None]
    roots = np.sqrt(gaps[0])
    sizes, directions = np.linalg.svd(wave.widths[:, ~low] / gaps * roots, full_matrices=False)[1:]
    high = np.zeros((np.count_nonzero(sizes**2 > faint), len(low)))
    high[:, ~low] = np.linalg.qr((directions[: len(high)] / roots).T)[0].T
    return np.vstack([np.eye(len(low))[low], high])
