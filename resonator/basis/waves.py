"""A basis of partial waves, and how its coefficients are shared by the ranks.

A vector is split by ℓ: a rank holds, for each of its ℓ, a block [node, harmonic]. The kinetic energy and
the isotropic potential act there. The rest of the potential acts on spheres, which are shared out by
radius, and one all-to-all exchange leads there and one back. Several vectors are the columns of an array.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from resonator.parallel.team import Team
from resonator.basis.harmonics import multiplicity
from resonator.geometry.volume.resolution import Resolution


@dataclass(frozen=True)
class Wave:
    """The coefficients of one ℓ."""

    degree: int
    nodes: slice
    harmonics: int
    rank: int
    start: int  # among the coefficients of all ranks, one rank after another

    @property
    def size(self) -> int:
        return (self.nodes.stop - self.nodes.start) * self.harmonics


@dataclass(frozen=True, eq=False)
class Layer:
    """Neighbouring spheres within one element."""

    element: int
    nodes: np.ndarray
    degree: int  # the largest ℓ there
    rank: int


def _dealt(costs: Sequence[float], ranks: int) -> list[int]:
    """A rank for each task: the dearest first, to whoever has least."""
    loads, owners = np.zeros(ranks), [0] * len(costs)
    for task in np.argsort(-np.array(costs), kind="stable"):
        owners[task] = int(loads.argmin())
        loads[owners[task]] += costs[task]
    return owners


class Basis:
    """Methods that take vectors are collective."""

    def __init__(self, resolution: Resolution, team: Team) -> None:
        self.resolution, self.team, self.elements = resolution, team, resolution.elements
        self.dimension = self.elements.dimension
        nodes = [self.elements.inside(*span) for span in resolution.spans]
        counts = [multiplicity(self.dimension, ell, resolution.order) for ell in range(len(nodes))]
        sizes = [(part.stop - part.start) * count for part, count in zip(nodes, counts, strict=True)]
        owners = _dealt(sizes, team.size)
        order = np.argsort(owners, kind="stable")
        starts = dict(zip(order, np.cumsum([0, *(sizes[ell] for ell in order)]), strict=False))
        self.waves = [
            Wave(ell, *row, int(starts[ell]))
            for ell, row in enumerate(zip(nodes, counts, owners, strict=True))
        ]
        self.bounds = np.concatenate([[0], np.cumsum(np.bincount(owners, sizes, team.size))]).astype(int)
        self.mine = [wave for wave in self.waves if wave.rank == team.rank]
        self.size = sum(wave.size for wave in self.mine)
        self.layers = self._layers()

    def _layers(self) -> list[Layer]:
        elements, ranks, parts, costs = self.elements, self.team.size, [], []
        spans = self.resolution.spans
        degrees = [sum(first <= e <= last for first, last in spans) - 1 for e in range(len(elements))]
        work = (np.array(degrees) + 6.0) ** self.dimension
        for e, degree in enumerate(degrees):
            nodes = np.arange(len(elements.nodes) - 1)[elements.closed(e)][e > 0 :]
            pieces = min(int(4 * (ranks - 1) * work[e] / work.sum()) + 1, ranks, len(nodes))
            parts += [(e, piece, degree) for piece in np.array_split(nodes, pieces)]
            costs += [work[e] / pieces] * pieces
        return [Layer(*part, rank) for part, rank in zip(parts, _dealt(costs, ranks), strict=True)]

    def blocks(self, vectors: np.ndarray) -> Iterator[np.ndarray]:
        """Views [node, harmonic × column] of this rank's waves."""
        for wave in self.mine:
            start = wave.start - self.bounds[self.team.rank]
            yield vectors[start : start + wave.size].reshape(wave.nodes.stop - wave.nodes.start, -1)

    def radially(self, matrices: Sequence[np.ndarray], vectors: np.ndarray) -> np.ndarray:
        """One matrix for each of this rank's waves, applied along the radius. Not collective."""
        vectors = np.ascontiguousarray(vectors)
        result = np.empty_like(vectors)
        for matrix, source, target in zip(matrices, self.blocks(vectors), self.blocks(result), strict=True):
            np.matmul(matrix, source.view(matrix.dtype), out=target.view(matrix.dtype))
        return result

    def overlaps(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The c-products of all columns with all."""
        return self.team.sum(left.T @ right)

    def dots(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The c-products of each column with its counterpart."""
        return self.team.sum(np.einsum("ij,ij->j", left, right))

    def norms(self, vectors: np.ndarray) -> np.ndarray:
        return np.sqrt(self.dots(vectors.conj(), vectors).real)

    def whole(self, vectors: np.ndarray) -> list[np.ndarray]:
        """The block [node, harmonic, column] of every ℓ, on every rank."""
        every = np.concatenate(self.team.gather_all(vectors))
        return [
            every[w.start : w.start + w.size].reshape(-1, w.harmonics, vectors.shape[1]) for w in self.waves
        ]

    def random(self, columns: int, seed: int) -> np.ndarray:
        """Complex normal deviates that are the same for any number of ranks."""
        parts = [
            np.random.default_rng((seed, w.degree)).standard_normal((w.size, 2 * columns)) for w in self.mine
        ]
        return np.concatenate([np.zeros((0, 2 * columns)), *parts]).view(complex)

    def indices(self, layer: Layer) -> np.ndarray:
        """Where the coefficients [j, ℓ, node] of a layer lie among those of all ranks; −1 if absent."""
        waves = self.waves[: layer.degree + 1]
        first, stop, count, start = np.array(
            [(w.nodes.start, w.nodes.stop, w.harmonics, w.start) for w in waves]
        ).T[..., None]
        rows = np.arange(2 if self.dimension == 2 else waves[-1].harmonics)[:, None, None]
        there = (rows < count) & (first <= layer.nodes) & (layer.nodes < stop)
        return np.where(there, start + (layer.nodes - first) * count + rows, -1)


class Exchange:
    """Between vectors split by ℓ and their coefficients on some layers. Methods are collective."""

    def __init__(self, basis: Basis, layers: Sequence[Layer]) -> None:
        team, bounds = basis.team, basis.bounds
        self._team, self._size = team, basis.size
        indices = [basis.indices(layer) for layer in layers]
        self._shapes = [i.shape for i, layer in zip(indices, layers, strict=True) if layer.rank == team.rank]
        flat = [
            np.concatenate(
                [[-1], *(i.ravel() for i, layer in zip(indices, layers, strict=True) if layer.rank == rank)]
            )[1:]
            for rank in range(team.size)
        ]
        wanted = [np.sort(part[part >= 0]) for part in flat]
        low, high = bounds[team.rank : team.rank + 2]
        sent = [part[(low <= part) & (part < high)] - low for part in wanted]
        self._sent, self._sent_counts = np.concatenate(sent), np.array([len(part) for part in sent])
        mine, received = flat[team.rank], wanted[team.rank]
        self._received_counts = np.diff(np.searchsorted(received, bounds))
        # On one rank nothing is sent, and the vectors themselves stand for what is received.
        place = mine if team.size == 1 else np.searchsorted(received, mine)
        count = basis.size if team.size == 1 else len(received)
        self._spread = np.where(mine >= 0, place, count)
        self._collect = np.full(count + 1, len(mine))
        self._collect[self._spread] = np.arange(len(mine))

    def to_layers(self, vectors: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """A buffer, and views [j, ℓ, node, column] of it for this rank's layers."""
        columns = vectors.shape[1]
        source = np.empty((len(self._collect), columns), vectors.dtype)
        if self._team.size == 1:
            source[:-1] = vectors
        else:
            self._swap(vectors.take(self._sent, 0), self._sent_counts, source[:-1], self._received_counts)
        source[-1] = 0
        buffer = np.empty((len(self._spread) + 1, columns), vectors.dtype)
        source.take(self._spread, 0, out=buffer[:-1], mode="clip")
        buffer[-1] = 0
        views, start = [], 0
        for rows, degrees, nodes in self._shapes:
            part = buffer[start : (start := start + rows * degrees * nodes)]
            views.append(part.reshape(rows, degrees, nodes, columns))
        return buffer, views

    def from_layers(self, buffer: np.ndarray) -> np.ndarray:
        """The vectors whose coefficients the buffer now holds; 0 on all other layers."""
        packed = buffer.take(self._collect[:-1], 0, mode="clip")
        if self._team.size == 1:
            return packed
        received = np.empty((len(self._sent), buffer.shape[1]), buffer.dtype)
        self._swap(packed, self._received_counts, received, self._sent_counts)
        result = np.zeros((self._size, buffer.shape[1]), buffer.dtype)
        result[self._sent] = received
        return result

    def _swap(self, source: np.ndarray, sent: np.ndarray, target: np.ndarray, received: np.ndarray) -> None:
        columns = source.shape[1]
        self._team.comm.Alltoallv(
            [source, ((sent * columns).tolist(), None)], [target, ((received * columns).tolist(), None)]
        )
