"""The integrals of the Hellmann-Feynman theorem in elements.

On a line a step at b adds [ψ′²/2m − V ψ²] db/dp, with the jump from left to right, and a mass adds
∫ ψ′² ∂(1/2m)/∂p. For u = rψ in a radial job, ψ′² stands for (u′ − u/r)² ± ℓ(ℓ + 1) u²/r².
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from resonator.bases.elements.functions.waves import PartialWaveBasis, cut_of
from resonator.bases.elements.geometry import ElementWaves
from resonator.bases.gradients.integrals import (
    UNKNOWN,
    Fields,
    Integral,
    Integrals,
    Pairs,
    Place,
    Quadrature,
    Sources,
    add,
    given,
    integrals,
)
from resonator.formulas.parser import may_switch, parse
from resonator.parallel.communicator import Communicator
from resonator.tolerances import HALF_PRECISION


def in_elements(sources: Sources, waves: ElementWaves, pairs: Pairs, extra: Fields) -> list[Integrals]:
    """Collective. In the finer basis, and then in the other."""
    found = []
    for basis, vectors in (waves.finer_basis, waves.refined), (waves.basis, waves.vectors):
        if basis.elements.dimension > 1:
            parts = _spheres(basis, cast(Any, waves.geometry).field.frame, vectors, pairs)
            found.append(integrals(sources, parts, basis.mpi, extra))
        else:
            found.append(LineWave(sources, basis, vectors, pairs).integrals(is_continued(waves.family)))
    return found


def is_continued(plan: Any) -> bool:
    """Whether a `LinePlan` takes the formulas themselves past its bends, and no fit to them."""
    return not any(far and far.alternatives for side in plan.beyond for far in side)


def _layers(basis: PartialWaveBasis) -> np.ndarray:
    """Of each element."""
    path = basis.axis.path
    pieces = path.piece(basis.elements.edges[:-1] + basis.elements.halves[:, 0])
    bent = np.array(path.angles)[pieces] != 0
    return np.cumsum(bent & (pieces == 2)) - np.cumsum((bent & (pieces == 0))[::-1])[::-1]


class LineWave:
    """Vectors on a line. Arrays run over the nodes of each element in turn."""

    def __init__(self, sources: Sources, basis: PartialWaveBasis, vectors: np.ndarray, pairs: Pairs) -> None:
        self._sources = sources
        self._basis = basis
        self._pairs = pairs
        elements = basis.elements
        self._s = elements.inner_points.reshape(1, -1)
        self._z = basis.axis.path(self._s)
        self._dz = basis.axis.measure.reshape(-1, 1)
        self._values = basis.axis.values(
            vectors.reshape(-1, basis.components * vectors.shape[1]), basis.waves[0].nodes
        )
        self._waves = self._values.reshape(len(self._dz), basis.components, -1)

    def integrals(self, continued: bool, layers: np.ndarray | None = None) -> Integrals:
        """With the `layers` of the elements, if they are not those past the bends. ψ is 0 at both ends."""
        sources = self._sources
        elements = self._basis.elements
        layers = np.repeat(_layers(self._basis) if layers is None else layers, elements.order + 1)[1:-1]
        far = np.where(layers[layers != 0] < 0, elements.edges[0], elements.edges[-1])[None]
        z = self._z if continued else np.where(np.pad(layers, 1), self._s, self._z)
        part = Quadrature(z[:, 1:-1], layers, far, lambda places: (self._products(places) * self._dz)[1:-1])
        total = integrals(sources, [part], Communicator(), {}, steps=True, continued=continued)
        for text, places in sources.entries.items():
            self._add_steps(total, text, partial(self._potential_energy, places))
        if sources.mass is not None:
            found = sources.at(sources.mass, self._s)
            for name, slope in found.slopes.items():
                weights = -slope / (2 * sources.job.units.electron_masses * found.value**2) * self._dz[:, 0]
                add(total, name, Integral.of(weights, self._slopes(1)))
            self._add_steps(total, sources.mass, self._kinetic_energy)
        return total

    def _products(self, places: Sequence[Place]) -> np.ndarray:
        if self._sources.job.potential.matrix is None:  # In a field it acts on every partial wave.
            return self._summed(self._waves, self._waves)
        rows, columns = np.transpose(places)
        return self._summed(self._waves[:, rows], self._waves[:, columns])

    def _summed(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.sum(left[..., self._pairs[0]] * right[..., self._pairs[1]], axis=1)

    def _slopes(self, sign: int) -> np.ndarray:
        """ψ′² [point, pair], with a sign for the centrifugal part."""
        job = self._sources.job
        slopes = self._basis.axis.gradients(self._values).reshape(self._waves.shape)
        if job.particle.angular_momentum is None:
            return self._summed(slopes, slopes)
        ratios = self._waves / self._z[0, :, None, None]
        if not self._basis.elements.edges[0]:
            ratios[0] = slopes[0]
        degrees = np.array(job.particle.degrees(job.channels or 1))
        degrees = degrees if job.channels else degrees[0] + np.arange(self._basis.components)
        barriers = (sign * degrees * (degrees + 1))[:, None]
        return self._summed(slopes - ratios, slopes - ratios) + self._summed(barriers * ratios, ratios)

    def _potential_energy(self, places: Sequence[Place], values: np.ndarray) -> np.ndarray:
        return -self._sources.unit * values[:, None] * self._products(places)

    def _kinetic_energy(self, masses: np.ndarray) -> np.ndarray:
        return self._slopes(-1) / (2 * self._sources.job.units.electron_masses * masses[:, None])

    def _add_steps(self, total: Integrals, text: str, energy: Callable[[np.ndarray], np.ndarray]) -> None:
        """Add each step's speed times the jump of an `energy` density, given the formula's values."""
        if not may_switch(parse(text)):
            return
        found = self._sources.at(text, self._s, moving=True)
        crossings = [np.flatnonzero(np.diff(step.value.real > 0)) for step in found.steps]
        if not any(map(len, crossings)):
            return
        points = np.concatenate(crossings)
        places, first, owners = np.unique(points, return_index=True, return_inverse=True)
        densities = energy(found.value + 0 * self._s[0])
        jumps = densities[places + 1] - densities[places]
        real = self._z[0].imag == 0
        on_edge = ((points + 1) % (self._basis.elements.order + 1) == 0) & (real[points] | real[points + 1])
        for name in {name for step in found.steps for name in step.slopes} - {"x"}:
            speeds = np.concatenate(
                [
                    (-step.slopes.get(name, 0.0) / step.slopes["x"] + 0 * self._s[0])[own]
                    for step, own in zip(found.steps, crossings, strict=True)
                    if len(own)
                ]
            )
            # Steps at one place that part as p changes have no derivative.
            together = np.abs(speeds - speeds[first][owners]) <= HALF_PRECISION * np.abs(speeds)
            known = np.all(together & (on_edge | (speeds == 0)))
            add(total, name, Integral.of(speeds[first], jumps) if known else UNKNOWN)


def _spheres(basis: PartialWaveBasis, frame: Any, vectors: np.ndarray, pairs: Pairs) -> Iterator[Quadrature]:
    """Collective. The ranks take the elements in turn."""
    from resonator.bases.elements.terms.spherical import SphereGroup

    elements = basis.elements
    every = np.vstack([basis.gathered(vectors), np.zeros(vectors.shape[1])]) + 0j
    kept = cut_of(basis.spans, basis.order)
    layers = _layers(basis)
    for e in range(basis.mpi.rank, kept.shape[1], basis.mpi.size):
        nodes = elements.indices[e]
        # The waves need not have the symmetry of ∂V/∂p, so its harmonics are bounded by ℓ alone.
        group = SphereGroup(basis, e, nodes, kept[:, e], np.full(2, kept[0, e] // 2 + elements.order // 2))
        directions = group.points.directions
        shares = basis.axis.measure[e] / basis.axis.weights[nodes]
        for j, radius in enumerate(basis.axis.path(elements.inner_points[e])):
            values = group.waves.synthesise(every.take(group.rows[..., j], 0))
            products = values[:, pairs[0]] * values[:, pairs[1]] * (shares[j] * group.points.weights)[:, None]
            if products.any():
                z, far = np.moveaxis(frame.points(np.array([radius, elements.edges[-1]]), directions), 2, 0)
                own = np.full(len(products), layers[e])
                yield Quadrature(z, own, far[:, own != 0], partial(given, products))
