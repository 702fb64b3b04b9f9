"""A local potential V(r) in 2D or 3D, in partial waves.

Its mean over each sphere acts within each wave, Coulomb tail included. The anisotropic rest couples the
waves, and is applied on spheres, by a transform to points and back. The ranks take the spheres in turn.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from resonator.bases.elements.functions.waves import PartialWaveBasis, Wave, cut_of
from resonator.hamiltonian.term import Term
from resonator.matrices.harmonics import sphere, transform
from resonator.potentials.volume.rays import RayPotential, Rays, Shell
from resonator.tolerances import ROUNDING

_WALL = 5.0  # times the range of energies: what lies higher above a sphere's lowest value is not in its mean


class SphereGroup:
    """Some spheres within one element. V is sampled on few points, and acts on as many as its products need.

    `kept` and `sampled` are the largest ℓ and |m| of the waves and of V.
    """

    def __init__(
        self, basis: PartialWaveBasis, element: int, nodes: np.ndarray, kept: np.ndarray, sampled: np.ndarray
    ) -> None:
        self.element = element
        self.nodes = nodes
        self.kept = kept = np.minimum(kept, kept[0])
        self._sampled = sampled = np.minimum(sampled, sampled[0])
        dimension = basis.elements.dimension
        self.points = sphere(dimension, *(np.maximum(2 * kept, sampled) + sampled))
        self.sampling = self.points if sampled[0] >= kept[0] else sphere(dimension, *(2 * sampled + 1))
        self.waves = transform(self.points, *kept)
        # The row of each coefficient [j, ℓ, node] among those of all ranks; −1 if it is absent.
        table = [(w.nodes.start, w.nodes.stop, w.harmonics, w.start) for w in basis.waves[: kept[0] + 1]]
        first, stop, count, start = np.transpose(table)[..., None]
        j = np.arange(self.waves.shape[0])[:, None, None]
        there = (j < count) & (first <= nodes) & (nodes < stop)
        self.rows = np.where(there, start + (nodes - first) * count + j, -1)

    def weighted(self, field: np.ndarray) -> np.ndarray:
        """From a field [point, node] on `sampling` to one on `points`, times their weights."""
        if self.sampling is not self.points:
            coefficients = transform(self.sampling, *self._sampled).analyse(field)
            field = transform(self.points, *self._sampled).synthesise(coefficients)
        return field * self.points.weights[:, None]


class SphericalPotential(Term):
    """Creating it is collective.

    `sampled` has the largest ℓ and |m| of V, [2, element]. An anisotropy below `faint`, by node, is left out.
    `scale` is the range of the energies that are looked for.
    """

    def __init__(
        self,
        basis: PartialWaveBasis,
        source: RayPotential,
        sampled: np.ndarray,
        faint: np.ndarray,
        scale: float,
    ) -> None:
        super().__init__(basis)
        self.source = source
        mpi = basis.mpi
        s = basis.elements.nodes
        kept = cut_of(basis.spans, basis.order)
        mine = np.arange(mpi.rank, len(s) - 1, mpi.size)
        owners = basis.elements.element_of(s[mine])
        self.layers = [
            SphereGroup(basis, e, mine[owners == e], kept[:, e], sampled[:, e]) for e in np.unique(owners)
        ]
        self.shells: list[Shell] = [(layer.sampling.directions, s[layer.nodes]) for layer in self.layers]
        self.rays: list[Rays] = source.on(basis.axis.path, self.shells)
        mean = np.zeros(len(s), complex)
        self._anisotropy: dict[SphereGroup, np.ndarray] = {}
        for layer, rays in zip(self.layers, self.rays, strict=True):
            low = rays.values.real.min(axis=0)
            weights = layer.sampling.weights[:, None] * (rays.values.real <= low + _WALL * (scale + abs(low)))
            mean[layer.nodes] = np.average(rays.values, 0, weights)
            rest = rays.values - mean[layer.nodes]
            if np.any(np.abs(rest) > faint[layer.nodes] + ROUNDING * np.abs(mean[layer.nodes])):
                self._anisotropy[layer] = layer.weighted(rest if rest.imag.any() else rest.real)[..., None]
        self.mean = mpi.sum(mean)
        self.couples = bool(mpi.max(len(self._anisotropy)))

    def diagonal(self, wave: Wave) -> np.ndarray:
        return self.mean

    def couple(self, vectors: np.ndarray) -> np.ndarray:
        result = np.zeros((self.basis.total_size + 1, vectors.shape[1]), vectors.dtype)
        for layer, part in self.on_layers(vectors, list(self._anisotropy)):
            values = layer.waves.synthesise(part)
            values *= self._anisotropy[layer]
            result[layer.rows] = layer.waves.sums(values)
        return self.basis.own(self.basis.mpi.sum(result))

    def on_layers(
        self, vectors: np.ndarray, layers: Sequence[SphereGroup]
    ) -> Iterator[tuple[SphereGroup, np.ndarray]]:
        """Collective. Some of this rank's layers, each with the coefficients [j, ℓ, node, column] on it."""
        every = np.zeros((self.basis.total_size + 1, vectors.shape[1]), vectors.dtype)
        every[:-1] = self.basis.gathered(vectors)
        return ((layer, every.take(layer.rows, 0)) for layer in layers)

    def expectations(self, fields: Sequence[Sequence[np.ndarray]], vectors: np.ndarray) -> np.ndarray:
        """(c| F |c) [field, column], of fields that are sampled like `rays`: [layer][field]."""
        count = int(self.basis.mpi.max(len(fields[0]) if fields else 0))
        total = np.zeros((count, vectors.shape[1]), complex)
        for (layer, part), own in zip(self.on_layers(vectors, self.layers), fields, strict=True):
            if there := [i for i, field in enumerate(own) if field.any()]:
                density = np.square(layer.waves.synthesise(part)).reshape(-1, vectors.shape[1])
                total[there] += np.array([layer.weighted(own[i]).ravel() for i in there]) @ density
        return self.basis.mpi.sum(total)

    def variances(self, sizes: np.ndarray, cell: float, vectors: np.ndarray) -> np.ndarray:
        """Those of (c| δV |c), if δV has these `sizes` by node, and is independent from sample to sample.

        This is ∫ δV² |ψ|⁴ v, with v the volume that a sample stands for, but no less than a `cell`.
        """
        total = np.zeros(vectors.shape[1])
        for layer, part in self.on_layers(vectors, [own for own in self.layers if sizes[own.nodes].any()]):
            volumes = np.maximum(
                layer.sampling.weights.mean(), cell / abs(self.basis.axis.weights[layer.nodes])
            )
            measure = np.outer(layer.points.weights, sizes[layer.nodes] ** 2 * volumes).ravel()
            values = layer.waves.synthesise(part).reshape(len(measure), -1)
            total += measure @ np.square(values.real**2 + values.imag**2)
        return self.basis.mpi.sum(total)
