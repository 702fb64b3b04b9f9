"""A 2D or 3D problem in partial waves, whose path is real across the sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from scipy.ndimage import map_coordinates

from resonator.bases.elements.volume.geometry import VolumeProblem
from resonator.bases.elements.volume.plan import VolumePlan
from resonator.bases.elements.volume.resolution import Demands, choose_resolutions, inner_edges
from resonator.bases.elements.volume.steps import masses_on
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.matrices.harmonics import HarmonicTransform, harmonics_at, sphere, transform
from resonator.parallel.memory import has_room
from resonator.scaling.method import ScaledPotential
from resonator.spectra.elements import ElementSpace
from resonator.spectra.space import Known, Needs, parted
from resonator.tolerances import MINOR, MOST_GROWTH, VOLUME_AIM

_VECTORS = 300  # that a basis must have room for


@dataclass(eq=False)
class PartialWaveSpace(ElementSpace):
    needs: Needs
    plan: VolumePlan
    level: int = 0

    floor = MINOR * VOLUME_AIM  # what the end of the path reflects

    @classmethod
    def first(cls, needs: Needs) -> Self:
        volume = cast(VolumeProblem, needs.problem)
        volume.examine(needs.scale, ScaledPotential("exterior", 0.0))
        mass = volume.mass
        charge = volume.field.far.charge
        highest = needs.bound.max(initial=-np.inf)
        growths = np.abs(np.sqrt(2 * mass * needs.energies).imag) * (needs.energies.real > 0)
        demands = Demands(np.abs(needs.leaving).max() if needs.theta else highest, needs.scale, growths.max())
        reach = volume.reach_of_data(demands)
        radii = np.array([own.radius for own in volume.spheres])
        offsets = (needs.points - volume.center) @ volume.field.frame.rotation
        farthest = np.linalg.norm(offsets, axis=1).max(initial=0)
        allowed = radii[[own.lowest < highest for own in volume.spheres]].max(initial=0)
        spare = max(1 / np.sqrt(2 * mass * needs.scale), MINOR * farthest)
        bend = max(allowed, farthest + spare) if needs.theta else 0.0
        bend = bend if bend > (1 + MINOR) * reach else reach * (1 + MINOR * (bend > reach))
        angle = needs.theta and volume.outer_angle(needs.theta)
        waves = volume.wkb.waves(needs.energies, bend, angle, np.minimum(growths * bend, MOST_GROWTH))
        inner = inner_edges(volume.spheres, demands, mass, min(reach, waves.end), volume.steps.tolist())
        edges = volume.following(waves.continued(inner))
        edges = parted(edges, farthest, bend) if len(offsets) else edges
        family = choose_resolutions(volume.spheres, demands, mass, charge, reach, edges)
        own = family.own
        if len(needs.bound):  # The dipole adds one to their degrees, and V what it mixes in.
            demands = Demands(highest, needs.scale)
            held = choose_resolutions(volume.spheres, demands, mass, charge, reach, edges).own + 1
            reached = (held + 2 * family.mixing).max(axis=1, keepdims=True)
            own = np.maximum(own if needs.leaving.imag.any() else np.minimum(own, reached), held)
        if len(offsets):
            levers = np.array([[farthest], [np.linalg.norm(offsets[:, :2], axis=1).max()]])
            lowest = np.minimum([own.lowest for own in volume.spheres], 0)[radii >= min(farthest, radii[-1])]
            phases = np.sqrt(2 * mass * (demands.top - lowest[0])) * np.minimum(levers, radii)
            own = np.maximum(own, np.ceil(phases + 2 * np.cbrt(phases)).astype(int))
        own = np.maximum.accumulate(own, axis=1) * (radii <= edges[-1]) if needs.theta else own
        family = replace(family, own=own, admixed=np.maximum(family.admixed, family.mixing))
        return cls(needs, VolumePlan(volume, family, needs.scale, reach, waves.bend))

    def doubts(self, probes: Eigenpairs) -> np.ndarray:
        errors = np.sum(list(self.plan.data_errors(self.h, self.needs.scaled, probes).values()), axis=0)
        return errors + (
            0 if self.needs.problem.samples.closed_form else self.plan.sampling_errors(self.h, probes)
        )

    def refined(self, probes: Eigenpairs, allowed: float) -> tuple[Self, np.ndarray]:
        h = self.h
        each = np.full(len(probes.energies), allowed)
        plan, left_out = self.plan.widened(
            h, probes, each, lambda size: has_room(16 * _VECTORS * size / h.mpi.size, h.mpi)
        )
        if not self.level:  # The path becomes twice as long.
            edges = plan.family.edges
            plan = replace(
                plan,
                family=replace(
                    plan.family, edges=np.append(edges, 2 * edges[-1] - min(plan.bend, edges[-2]))
                ),
            )
        return replace(self, plan=plan, level=self.level + 1), left_out

    def starts(self, states: Sequence[Known]) -> np.ndarray:
        basis = self.h.basis
        waves = self._transform
        points = self.plan.volume.field.frame.points(basis.elements.nodes, waves.points.directions)
        columns = []
        for state in states:
            axes, wave = state.sampled()
            indices = [(own - x[0]) / (x[1] - x[0]) for own, x in zip(points, axes, strict=True)]
            values = map_coordinates(wave, indices, order=3) * basis.axis.roots
            columns.append(self._from_table(waves.analyse(values[..., None])))
        return np.hstack(columns)

    def carried(self, coarser: Self, vectors: np.ndarray) -> np.ndarray:
        return self.h.basis.taken_from(coarser.h.basis, vectors)

    def converge(self, engine: Engine, starts: Eigenpairs, tolerance: float) -> Converged:
        return self.plan.converge(engine, self.h, starts, tolerance)

    def dipole(self, direction: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        basis = self.h.basis
        waves = self._transform
        table = np.zeros((*waves.shape, len(basis.axis.z), vectors.shape[1]), complex)
        for wave, block in zip(basis.waves, basis.whole(vectors), strict=True):
            table[: wave.harmonics, wave.degree, wave.nodes] = block.swapaxes(0, 1)
        cosines = direction @ self.plan.volume.field.frame.rotation @ waves.points.directions
        factors = np.outer(cosines, basis.axis.z)[..., None]
        return self._from_table(waves.analyse(waves.synthesise(table) * factors))

    def lightness(self, vectors: np.ndarray) -> np.ndarray:
        basis = self.h.basis
        steps = self.plan.volume.field.concentric
        if steps is None or steps.mass is None:
            return vectors
        ratios = basis.axis.averaged(self.plan.volume.mass / masses_on(basis.axis, steps, steps.mass))
        return basis.spread(lambda _: ratios) * vectors

    def sources(self, points: np.ndarray) -> np.ndarray:
        basis = self.h.basis
        elements = basis.elements
        radii, directions = self.plan.volume.field.frame.polar(points.T)
        owners = elements.element_of(radii)
        radial = np.zeros((len(basis.axis.z), len(radii)))
        radial[elements.indices[owners], np.arange(len(radii))[:, None]] = elements.polynomials(radii, owners)
        radial /= np.abs(basis.axis.roots)[:, None]
        angular = list(harmonics_at(directions, len(basis.waves) - 1, basis.order))
        parts = [(radial[w.nodes, None] * angular[w.degree]).reshape(w.size, -1) for w in basis.mine]
        return np.concatenate([np.zeros((0, len(radii))), *parts])

    def noise(self, count: int, seed: int) -> np.ndarray:
        basis = self.h.basis
        farthest = np.linalg.norm(self.needs.points - self.plan.volume.center, axis=1).max()
        return basis.random(count, seed).real * basis.spread(lambda _: basis.elements.nodes < farthest)

    def on_grid(self, vectors: np.ndarray) -> np.ndarray:
        return self.plan.volume.on_grid(self.h.basis, vectors + 0j)

    @cached_property
    def _transform(self) -> HarmonicTransform:
        """On points that also integrate a wave times a coordinate."""
        basis = self.h.basis
        degree = len(basis.waves) - 1
        points = sphere(basis.elements.dimension, 2 * degree + 1, 2 * basis.order + 1)
        return transform(points, degree, basis.order)

    def _from_table(self, table: np.ndarray) -> np.ndarray:
        """Columns from coefficients [j, ℓ, node, column]."""
        blocks = (table[: w.harmonics, w.degree, w.nodes].swapaxes(0, 1) for w in self.h.basis.mine)
        count = table.shape[3]
        return np.concatenate([np.zeros((0, count), complex), *(own.reshape(-1, count) for own in blocks)])
