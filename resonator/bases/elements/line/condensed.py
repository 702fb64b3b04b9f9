"""Static condensation of a Hamiltonian on a line, of one channel or of many.

With the inside of each element diagonalised, what is left of H − E is a block tridiagonal matrix S(E) on the
edges, which costs little at any energy. Cyclic reduction then eliminates every second edge, until only the
two ends are left. Its pivots give det S, and their negative eigenvalues count the levels below a real E
(Wittrick and Williams, 1971). What passes from end to end is a product, and so keeps its digits however
thick a barrier is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, starmap

import numpy as np
from scipy.linalg.lapack import zgttrf, zgttrs

from resonator.matrices.banded import Banded, product
from resonator.matrices.blocked import Blocked
from resonator.potentials.line.channels import FEW_CHANNELS
from resonator.tolerances import BATCH, EPSILON, MINOR

_LEAST_RUN = 8  # real elements of one channel that repay a run of their own
_TERMS = 16  # of a series in a ratio below MINOR, which then is exact to rounding


@dataclass(frozen=True, eq=False)
class _Insides:
    """The levels of a run of elements between hard walls, and the factors of their residues on the edges."""

    levels: np.ndarray  # [element, level]
    left: np.ndarray  # [element, edge × channel, level]
    right: np.ndarray  # [element, level, edge × channel]
    vectors: np.ndarray  # [element, node, level], of a single channel

    @classmethod
    def of(cls, elements: np.ndarray, blocks: np.ndarray, coupled: bool) -> "_Insides":
        """From matrices [element, node, node] that hold in every channel, and the blocks at inner nodes."""
        size, nodes, count = blocks.shape[:3]
        unit = np.eye(count)
        edges = elements[:, None, 1:-1][..., [0, -1], None] * unit[:, None, None]
        if coupled:
            inner = np.einsum("ab,eij->eaibj", unit, elements[:, 1:-1, 1:-1]) + np.einsum(
                "eiab,ij->eaibj", blocks, np.eye(nodes)
            )
            inner = inner.reshape(size, 1, count * nodes, -1)
        else:
            inner = elements[:, None, 1:-1, 1:-1] + np.einsum("eiaa,ij->eaij", blocks, np.eye(nodes))
        edges = edges.reshape(*inner.shape[:3], 2 * count)
        levels, vectors = (np.linalg.eig if np.iscomplexobj(inner) else np.linalg.eigh)(inner)
        left = vectors.swapaxes(2, 3) @ edges
        # Channels that are alike have equal levels, whose complex vectors need not be c-orthogonal.
        right = np.linalg.solve(vectors, edges) if np.iscomplexobj(inner) else left
        left, right = (factor.reshape(size, -1, 2 * count) for factor in (left, right))
        kept = vectors[:, 0] if count == 1 else np.zeros(0)
        return cls(levels.reshape(size, -1), np.ascontiguousarray(left.swapaxes(1, 2)), right, kept)

    @cached_property
    def duals(self) -> np.ndarray:
        """The inverses of the `vectors`."""
        return np.linalg.inv(self.vectors) if np.iscomplexobj(self.vectors) else self.vectors.swapaxes(1, 2)

    def sums(self, energies: np.ndarray) -> np.ndarray:
        """Σ residue / (level − E): [element, energy, edge × channel, edge × channel]."""
        weights = self.levels[..., None] - energies
        return self._weighted(np.reciprocal(weights, out=weights))

    def expanded(self, energies: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """`sums` for any of these many energies. The levels far from them all make a short power series."""
        size, width, count = self.left.shape
        center = energies.mean()
        offsets = self.levels - center
        radius = np.abs(energies - center).max()
        near = np.count_nonzero(MINOR * np.abs(offsets) <= radius, axis=1).max()
        if not radius or near / count + _TERMS / len(energies) > 1 - MINOR:
            return self.sums
        order = np.argsort(np.abs(offsets), axis=1)[:, :near]
        np.put_along_axis(offsets, order, np.inf, 1)
        inverses = 1 / offsets[..., None]
        moments = self._weighted(inverses * (radius * inverses) ** np.arange(_TERMS)).reshape(
            size, _TERMS, -1
        )
        rows = np.arange(size)[:, None], order
        left = np.take_along_axis(self.left, order[:, None], 2)
        own = replace(self, levels=self.levels[rows], left=left, right=self.right[rows])

        def sums(batch: np.ndarray) -> np.ndarray:
            series = np.vander((batch - center) / radius, _TERMS, True) @ moments
            return series.reshape(size, -1, width, width) + (own.sums(batch) if near else 0)

        return sums

    def _weighted(self, weights: np.ndarray) -> np.ndarray:
        """The sums of the residues with weights [element, level, sum]."""
        size, width, count = self.left.shape
        if width == 2:
            return (self._residues @ weights).reshape(size, 2, 2, -1).transpose(0, 3, 1, 2)
        if np.iscomplexobj(weights) and not np.iscomplexobj(self.left):
            return self._weighted(weights.real) + 1j * self._weighted(weights.imag)
        rows = self.left[:, None] * np.ascontiguousarray(weights.swapaxes(1, 2))[:, :, None]
        return (rows.reshape(size, -1, count) @ self.right).reshape(size, -1, width, width)

    @cached_property
    def _residues(self) -> np.ndarray:
        """[element, edge × edge, level]. Those of one channel are small enough to be formed."""
        residues = self.left[:, :, None] * self.right.swapaxes(1, 2)[:, None]
        return residues.reshape(len(residues), 4, -1)


class _Reduction:
    """Of a symmetric block tridiagonal matrix, whose blocks are [edge, energy, channel, channel].

    Each round eliminates the odd inner edges. It keeps P⁻¹ of their pivots P, and P⁻¹ times the blocks that
    join them to the edges before and after. `diagonal` and `across` are what is left on the two ends.
    """

    @np.errstate(divide="ignore", invalid="ignore")
    def __init__(self, diagonal: np.ndarray, beside: np.ndarray) -> None:
        single = diagonal.shape[-1] == 1
        times = np.multiply if single else np.matmul
        self._rounds = []
        pivots = [diagonal[:0]]
        while pairs := len(beside) // 2:
            pivots.append(diagonal[1:-1:2])
            inverse = np.reciprocal(pivots[-1]) if single else np.linalg.inv(pivots[-1])
            before = beside[:-1:2]
            after = beside[1::2]
            back = times(inverse, before.swapaxes(2, 3))
            forth = times(inverse, after)
            diagonal = np.concatenate([diagonal[:-1:2], diagonal[-1:]])
            diagonal[:pairs] -= times(before, back)
            diagonal[1 : pairs + 1] -= times(after.swapaxes(2, 3), forth)
            beside = np.concatenate([-times(before, forth), beside[2 * pairs :]])
            self._rounds.append((inverse, back, forth))
        self._pivots = np.concatenate(pivots)
        self.diagonal = diagonal
        self.across = beside[0]

    @property
    def ends(self) -> np.ndarray:
        """What is left, as one matrix for each energy."""
        return np.block([[self.diagonal[0], self.across], [self.across.swapaxes(1, 2), self.diagonal[1]]])

    def negatives(self) -> np.ndarray:
        """The number of negative eigenvalues of the real part, with the ends held at 0."""
        pivots = self._pivots.real
        values = pivots[..., 0] if pivots.shape[-1] == 1 else np.linalg.eigvalsh(pivots)
        return np.count_nonzero(values < 0, axis=(0, 2))

    def logarithms(self) -> np.ndarray:
        """log det on any branch, with the ends held at 0."""
        if self._pivots.shape[-1] == 1:
            return log_product(self._pivots[..., 0, 0])
        signs, sizes = np.linalg.slogdet(self._pivots)
        return sizes.sum(axis=0) + log_product(signs)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution [edge, energy, channel, column] that vanishes at the ends, from the inner rows."""
        # With rows of zeros up to a power of two, the edges of each round are evenly spaced.
        solved = np.zeros((2 ** len(self._rounds) + 1, len(self.across), *right.shape[1:]), complex)
        solved[1 : len(right) + 1] = right[:, None]
        views = [solved[:: 2**level] for level in range(len(self._rounds))]
        for rows, (inverse, back, forth) in zip(views, self._rounds, strict=True):
            odd = rows[1::2][: len(inverse)]
            rows[:-1:2][: len(odd)] -= back.swapaxes(2, 3) @ odd
            rows[2::2][: len(odd)] -= forth.swapaxes(2, 3) @ odd
            odd[:] = inverse @ odd
        solved[0] = solved[len(right) + 1 :] = 0
        for rows, (_, back, forth) in zip(views[::-1], self._rounds[::-1], strict=True):
            odd = rows[1::2][: len(back)]
            odd -= back @ rows[:-1:2][: len(odd)] + forth @ rows[2::2][: len(odd)]
        return solved[1 : len(right) + 1]


@np.errstate(divide="ignore", invalid="ignore")
def _swept(diagonal: np.ndarray, beside: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`_Reduction.solve` for one channel, edge after edge, in half the time: [edge, energy, column]."""
    pivots = diagonal[1:-1, :, 0]
    ratios = beside[1:-1, :, 0].copy()
    solved = np.repeat(right[:, None] + 0j, diagonal.shape[1], axis=1)
    for i, ratio in enumerate(ratios):
        ratio /= pivots[i]
        pivots[i + 1] -= ratio * beside[i + 1, :, 0]
        solved[i + 1] -= ratio * solved[i]
    solved *= 1 / pivots
    for i in reversed(range(len(ratios))):
        solved[i] -= ratios[i] * solved[i + 1]
    return solved


def log_product(factors: np.ndarray) -> np.ndarray:
    """The logarithm of the product along the first axis, on any branch."""
    return np.log(np.abs(factors)).sum(axis=0) + 1j * np.angle(factors).sum(axis=0)


class Condensed:
    """A matrix of finite elements, whose reach is their order, `with_ends` if the end nodes have rows."""

    def __init__(self, matrix: Banded, with_ends: bool = False) -> None:
        order = matrix.reach
        self.components = count = matrix.components
        unit = np.eye(count)
        band = matrix.band
        blocks = matrix.blocks if isinstance(matrix, Blocked) else np.zeros((len(band), 1, 1))
        if not with_ends:
            band, blocks = (np.concatenate([0 * own[:1], own, 0 * own[:1]]) for own in (band, blocks))
        local = np.arange(order + 1)
        nodes = order * np.arange(len(band) // order)[:, None] + local
        elements = band[nodes[..., None], order + local - local[:, None]]
        self._diagonal = band[::order, order, None, None] * unit + blocks[::order]
        self._across = elements[:, 0, -1, None, None] * unit
        self.size = (len(elements) - 1) * count  # of S between the ends
        # Elements are diagonalised in real arithmetic, and channel by channel, wherever they allow it.
        inner = nodes[:, 1:-1]
        turned = elements.imag.any(axis=(1, 2)) | blocks.imag.any(axis=(1, 2))[inner].any(axis=1)
        couplings = np.abs(blocks * (1 - unit)).max(axis=(1, 2))[inner].max(axis=1)
        coupled = couplings > EPSILON * np.abs(elements[:, 1:-1]).max(axis=(1, 2))
        turned |= count == 1 and turned.any() and np.count_nonzero(~turned) < _LEAST_RUN
        self._insides = []
        for (is_turned, is_coupled), run in groupby(range(len(inner)), lambda e: (turned[e], coupled[e])):
            kind = np.asarray if is_turned else np.real
            for part in _batches(np.array(list(run)), (order * count) ** 2):
                self._insides.append(_Insides.of(kind(elements[part]), kind(blocks[inner[part]]), is_coupled))
        self.levels = np.sort(np.concatenate([own.levels.ravel() for own in self._insides]))

    def count(self, energies: np.ndarray) -> np.ndarray:
        """The number of eigenvalues below each real energy, if the matrix is real."""
        negatives = [reduction.negatives() for reduction in self._reductions(energies)]
        return np.searchsorted(self.levels, energies) + np.concatenate(negatives)

    def logarithms(self, energies: np.ndarray) -> np.ndarray:
        """log det S, on any branch."""
        return np.concatenate([reduction.logarithms() for reduction in self._reductions(energies)])

    def solve(self, energies: np.ndarray, right: np.ndarray) -> np.ndarray:
        """S⁻¹ right: [row, energy, column]."""
        rows = right.reshape(-1, self.components, right.shape[1])
        parts = [
            _swept(*blocks, right) if self.components == 1 else _Reduction(*blocks).solve(rows).swapaxes(1, 2)
            for blocks in self._blocks(energies)
        ]
        solved = np.concatenate(parts, axis=-2) if len(parts) > 1 else parts[0]
        return solved.reshape(self.size, len(energies), -1)

    def inverse(self, energies: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The action of (matrix − energies[j])⁻¹ on column j, for one channel and several elements.

        No energy needs factors of its own but those of S, and the rest is products of matrices.
        """
        diagonal, beside = (
            np.hstack(own)[..., 0, 0] for own in zip(*self._blocks(energies + 0j), strict=True)
        )
        # All the energies make one tridiagonal matrix, in which nothing joins one to the next.
        beside[-1] = 0
        joints = beside[1:].T.ravel()[:-1]
        factors = zgttrf(joints, diagonal[1:-1].T.ravel(), joints)[:-1]
        stops = np.cumsum([len(own.levels) for own in self._insides])
        runs = [
            (own, slice(stop - len(own.levels), stop), np.reciprocal(own.levels[..., None] - energies + 0j))
            for own, stop in zip(self._insides, stops, strict=True)
        ]

        def solve(right: np.ndarray) -> np.ndarray:
            # [element, node, column], where the last node of each is its edge
            rows = np.concatenate([right, 0j * right[:1]]).reshape(len(beside), -1, len(energies))
            rows = np.ascontiguousarray(rows)
            edges = np.concatenate([0 * rows[:1, -1], rows[:, -1]])
            insides = [product(own.duals, rows[run, :-1]) * weights for own, run, weights in runs]
            for (own, run, _), inside in zip(runs, insides, strict=True):
                pushes = product(own.left, inside)
                edges[run] -= pushes[:, 0]
                edges[1:][run] -= pushes[:, 1]
            edges[1:-1] = zgttrs(*factors, edges[1:-1].T.ravel())[0].reshape(len(energies), -1).T
            edges[0] = edges[-1] = 0
            pairs = np.ascontiguousarray(np.stack([edges[:-1], edges[1:]], axis=1))
            for (own, run, weights), inside in zip(runs, insides, strict=True):
                inside -= product(own.right, pairs[run]) * weights
                rows[run, :-1] = product(own.vectors, inside)
            rows[:, -1] = edges[1:]
            return rows.reshape(-1, len(energies))[:-1]

        return solve

    def ends(self, energies: np.ndarray) -> np.ndarray:
        """The Schur complement T(E) on the two ends."""
        return np.concatenate([reduction.ends for reduction in self._reductions(energies)])

    def response(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of a real matrix: T(E), dT/dE, and the `count`.

        The slope is Im T(E + ih) / h, which has no cancellation however small h is.
        """
        step = EPSILON**2 * np.abs(self.levels).min()
        parts = [(own.ends, own.negatives()) for own in self._reductions(energies + 1j * step)]
        ends, negatives = map(np.concatenate, zip(*parts, strict=True))
        return ends.real, ends.imag / step, np.searchsorted(self.levels, energies) + negatives

    def _reductions(self, energies: np.ndarray) -> Iterator[_Reduction]:
        return starmap(_Reduction, self._blocks(energies))

    def _blocks(self, energies: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Those of S on and beside its diagonal, for one batch of the energies after another."""
        n = self.components
        each = max(self._across.size, *(n * own.levels.size for own in self._insides))
        # A slope by a complex step keeps its digits only in the plain sums.
        expands = n > FEW_CHANNELS and np.ptp(energies.imag) > 0
        summers = [own.expanded(energies) if expands else own.sums for own in self._insides]
        for batch in _batches(energies, each):
            diagonal = self._diagonal[:, None] - batch[:, None, None] * np.eye(n)
            beside = np.empty_like(diagonal[1:])
            last = 0
            for summed in summers:
                sums = summed(batch)
                run = slice(last, last := last + len(sums))
                diagonal[run] -= sums[..., :n, :n]
                diagonal[1:][run] -= sums[..., n:, n:]
                np.subtract(self._across[run, None], sums[..., :n, n:], out=beside[run])
            yield diagonal, beside


def _batches(items: np.ndarray, each: int) -> list[np.ndarray]:
    """Some items in parts that fit the cache, if each takes so many numbers."""
    count = min(len(items) * each // BATCH + 1, len(items))
    return np.array_split(items, count) if count > 1 else [items]
