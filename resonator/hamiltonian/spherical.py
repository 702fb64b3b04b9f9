"""The complex-scaled Hamiltonian in partial waves, H = H₀ + ΔV.

H₀ holds the kinetic energy and the isotropic part of the potential, Coulomb tail included. It is one
small radial matrix for each ℓ, and is inverted or diagonalised exactly. ΔV is the anisotropic rest, and
is applied on spheres. H is complex symmetric.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from resonator.parallel.team import Team
from resonator.basis.waves import Basis, Exchange, Layer, Wave
from resonator.basis.elements import RadialPath
from resonator.basis.harmonics import Sphere, Transform, sphere, transform
from resonator.potentials.volume.rays import RayPotential, Rays, Shell
from resonator.geometry.volume.resolution import Resolution

_WALL = 5.0  # times the range of energies: what lies higher above a sphere's lowest value stays out of H₀
_ANGLE_STEP, _RADIUS_STEP = 1e-5, 3e-8  # of the differences that give d/dθ


@dataclass(frozen=True, eq=False)
class _Spheres:
    """One layer's spheres. A field is sampled on few points, and acts on as many as its products need."""

    layer: Layer
    sampling: Sphere
    waves: Transform
    degree: int  # of the fields
    order: int

    def acting(self, sampled: np.ndarray) -> np.ndarray:
        """A field [point, node] on the points of `waves`, with their weights."""
        points = self.waves.points
        if self.sampling is not points:
            coefficients = transform(self.sampling, self.degree, self.order).analyse(sampled)
            sampled = transform(points, self.degree, self.order).synthesise(coefficients)
        return sampled * points.weights[:, None]


class Hamiltonian:
    """Vectors are this rank's rows of columns of coefficients. Creating it and its methods are collective."""

    def __init__(
        self,
        resolution: Resolution,
        path: RadialPath,
        potential: RayPotential,
        mass: float,
        scale: float,
        team: Team,
        uniform: bool,
    ) -> None:
        """`scale` is the range of the energies, and `uniform` whether the whole path turns with θ."""
        self.basis = basis = Basis(resolution, team)
        self.path, self.potential, self.mass, self.scale, self.uniform = path, potential, mass, scale, uniform
        self.team, self.elements = team, resolution.elements
        self.weights, self._laplacian = self.elements.matrices(path)
        self.roots, self.radii = self.elements.roots(path, self.weights), path(self.elements.nodes)
        self._spheres = [self._spheres_of(layer) for layer in basis.layers if layer.rank == team.rank]
        self.shells: list[Shell] = [
            (s.sampling.directions, self.elements.nodes[s.layer.nodes]) for s in self._spheres
        ]
        self.rays: list[Rays] = potential.on(path, self.shells)

        isotropic, self._coupled = np.zeros(len(self.radii), complex), []
        for spheres, rays in zip(self._spheres, self.rays, strict=True):
            nodes, values = spheres.layer.nodes, rays.values
            low = values.real.min(axis=0)
            share = spheres.sampling.weights[:, None] * (values.real <= low + _WALL * (scale + np.abs(low)))
            isotropic[nodes] = np.sum(values * share, axis=0) / share.sum(axis=0)
            rest = values - isotropic[nodes]
            local = np.minimum(scale, 1 / (2 * mass * np.abs(self.radii[nodes]) ** 2))
            if np.any(np.abs(rest) > resolution.faintest * local):
                self._coupled.append(
                    (spheres, spheres.acting(rest if rest.imag.any() else rest.real)[..., None])
                )
        self.isotropic = team.sum(isotropic)
        coupled = {
            int(node)
            for part in team.gather_all([s.layer.nodes[0] for s, _ in self._coupled])
            for node in part
        }
        self.anisotropic = bool(coupled)
        self._exchange = Exchange(basis, [layer for layer in basis.layers if layer.nodes[0] in coupled])
        self.radial = [
            self._radial(wave, self._laplacian, self.radii**-2, self.isotropic) for wave in basis.mine
        ]

    def _spheres_of(self, layer: Layer) -> _Spheres:
        resolution, dimension = self.basis.resolution, self.basis.dimension
        order = min(resolution.order, layer.degree)
        degree = resolution.potential_degrees[layer.element]
        across = min(resolution.potential_order, degree)
        acting = sphere(
            dimension, max(2 * layer.degree + degree, 2 * degree), max(2 * order + across, 2 * across)
        )
        sampling = acting if degree >= layer.degree else sphere(dimension, 2 * degree + 1, 2 * across + 1)
        return _Spheres(layer, sampling, transform(acting, layer.degree, order), degree, across)

    def _radial(
        self, wave: Wave, laplacian: np.ndarray, inverse_squares: np.ndarray, local: np.ndarray
    ) -> np.ndarray:
        nodes, centrifugal = wave.nodes, wave.degree * (wave.degree + self.basis.dimension - 2)
        matrix = laplacian[nodes, nodes] * (0.5 / self.mass)
        matrix[np.diag_indices_from(matrix)] += (centrifugal * 0.5 / self.mass * inverse_squares + local)[
            nodes
        ]
        return matrix if matrix.imag.any() else np.ascontiguousarray(matrix.real)

    def couple(self, vectors: np.ndarray) -> np.ndarray:
        """ΔV c."""
        buffer, parts = self._exchange.to_layers(vectors)
        for (spheres, potential), part in zip(self._coupled, parts, strict=True):
            values = spheres.waves.synthesise(part)
            values *= potential
            part[...] = spheres.waves.sums(values)
        return self._exchange.from_layers(buffer)

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """H c."""
        result = self.basis.radially(self.radial, vectors)
        if self.anisotropic:
            result += self.couple(vectors)
        return result

    def resolvent(self, energy: complex) -> Callable[[np.ndarray], np.ndarray]:
        """(H₀ − energy)⁻¹."""
        shift = energy if energy.imag else energy.real
        inverses = [np.linalg.inv(matrix - shift * np.eye(len(matrix))) for matrix in self.radial]
        return lambda vectors: self.basis.radially(inverses, vectors)

    def taken_from(self, other: "Hamiltonian", vectors: np.ndarray) -> np.ndarray:
        """Vectors of another basis on the same elements in this one, as the same functions of s."""
        matrix = self.roots[:, None] * other.elements.interpolation(self.elements.nodes) / other.roots
        result, theirs = np.zeros((self.basis.size, vectors.shape[1]), complex), other.basis.whole(vectors)
        for wave, block in zip(self.basis.mine, self.basis.blocks(result), strict=True):
            if wave.degree < len(theirs):
                source = theirs[wave.degree][:, : wave.harmonics]
                source = source.reshape(len(source), -1)
                block[:, : source.shape[1]] = (
                    matrix[wave.nodes, other.basis.waves[wave.degree].nodes] @ source
                )
        return result

    def expectations(self, fields: Sequence[Sequence[np.ndarray]], vectors: np.ndarray) -> np.ndarray:
        """(c| F |c) [field, column], of fields that are sampled like `rays`: [shell][field]."""
        count = max(self.team.gather_all(len(fields[0]) if fields else 0))
        total = np.zeros((count, vectors.shape[1]), complex)
        for spheres, own, part in zip(
            self._spheres, fields, self._everywhere.to_layers(vectors)[1], strict=True
        ):
            if there := [i for i, field in enumerate(own) if field.any()]:
                density = np.square(spheres.waves.synthesise(part)).reshape(-1, vectors.shape[1])
                total[there] += np.array([spheres.acting(own[i]).ravel() for i in there]) @ density
        return self.team.sum(total)

    def concentration(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """∫ weight(r) |ψ|⁴ for each column, with a weight for each node."""
        total, radial = np.zeros(vectors.shape[1]), weights / np.abs(self.weights)
        for spheres, part in zip(self._spheres, self._everywhere.to_layers(vectors)[1], strict=True):
            if (own := radial[spheres.layer.nodes]).any():
                values = spheres.waves.synthesise(part)
                measure = np.outer(spheres.waves.points.weights, own).ravel()
                total += measure @ np.square(values.real**2 + values.imag**2).reshape(len(measure), -1)
        return self.team.sum(total)

    @property
    def sample_volumes(self) -> np.ndarray:
        """At each of this rank's nodes, the volume that one sample of the potential stands for."""
        angles = np.zeros(len(self.weights))
        for spheres in self._spheres:
            angles[spheres.layer.nodes] = spheres.sampling.weights.mean()
        return angles * np.abs(self.weights)

    @cached_property
    def _everywhere(self) -> Exchange:
        return Exchange(self.basis, self.basis.layers)

    def slopes(self, vectors: np.ndarray) -> np.ndarray:
        """dE/dθ = (c| dH/dθ |c) of c-normalised eigenvectors."""
        kinetic, fields = self._derivative
        return (
            self.basis.dots(vectors, self.basis.radially(kinetic, vectors))
            + self.expectations(fields, vectors)[0]
        )

    @cached_property
    def _derivative(self) -> tuple[list[np.ndarray], list[list[np.ndarray]]]:
        path, nodes = self.path, self.elements.nodes
        below, above = (
            replace(path, inner=path.inner + step * self.uniform, outer=path.outer + step)
            for step in (-_ANGLE_STEP, _ANGLE_STEP)
        )
        laplacian = (self.elements.matrices(above)[1] - self.elements.matrices(below)[1]) / (2 * _ANGLE_STEP)
        moves = 1j * (self.radii if self.uniform else self.radii - np.minimum(nodes, path.bend))
        kinetic = [self._radial(w, laplacian, -2 * moves / self.radii**3, 0 * moves) for w in self.basis.mine]
        # dV/dθ = dV/ds (dr/dθ) / (dr/ds)
        rates = moves / (path.slope(nodes) * nodes * _RADIUS_STEP)
        moving = [i for i, spheres in enumerate(self._spheres) if rates[spheres.layer.nodes].any()]
        nearer = self.potential.on(
            path, [(self.shells[i][0], self.shells[i][1] * (1 - _RADIUS_STEP)) for i in moving]
        )
        fields = [[np.zeros(1)] for _ in self._spheres]
        for i, rays in zip(moving, nearer, strict=True):
            fields[i] = [(self.rays[i].values - rays.values) * rates[self._spheres[i].layer.nodes]]
        return kinetic, fields
