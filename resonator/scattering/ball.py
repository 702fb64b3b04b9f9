"""The sphere in which a 2D or 3D job is solved for scattering, and the partial waves that it holds."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from resonator.bases.elements.functions.elements import Elements
from resonator.bases.elements.volume.geometry import VolumeProblem
from resonator.bases.elements.volume.plan import VolumePlan
from resonator.bases.elements.volume.resolution import (
    ORDER,
    Demands,
    choose_resolutions,
    inner_edges,
)
from resonator.regions.path import Path
from resonator.scaling.method import ScaledPotential
from resonator.scattering.absorption import Absorption
from resonator.scattering.born import Anisotropy
from resonator.scattering.far_fields import believed, readings, without_swings
from resonator.tolerances import COARSEST_AIM, EPSILON, MINOR, MOST_ITERATIONS, SLIGHT

REAL = ScaledPotential("exterior", 0.0)
AIM = 3e-3  # for the basis' error, in radians and as a share of the cross section, unless more is cheap
_MOST_MORE = {2: 12, 3: 3}  # degrees that a tail may add to the coupled ones


class Ball(VolumeProblem):
    """Energies are counted from the threshold. Methods are collective."""

    def prepare(self, top: float) -> None:
        """For slow waves, errors of the potential count against the lowest level of the grid."""
        self.scale = max(top, (np.pi / self.field.frame.nearest_face) ** 2 / (2 * self.mass))
        self.field.far = without_swings(self.field)
        self.examine(self.scale, REAL)
        # With coupled waves the sphere may end where the data are only nearly a tail.
        self.data_reach = self.reach_of_data(Demands(top, self.scale))
        self.absorption = Absorption(self.field, self.spheres) if self.samples.share else None
        self.reach = (
            self.data_reach if self.is_round else self.reach_of_data(Demands(top, self.scale / SLIGHT))
        )
        if self.absorption:
            self.data_reach = max(self.data_reach, self._off_steps(self.absorption.reach))
            self.reach = max(self.reach, self.data_reach)
        self.readings = readings(self.field, self.reach)

    def _off_steps(self, radius: float) -> float:
        """The last element must be no sliver."""
        return max([radius, *(1 + SLIGHT) * self.steps[self.steps < (1 + SLIGHT) * radius]])

    @cached_property
    def anisotropy(self) -> Anisotropy:
        """Projectors count whole, since the mean has no part of them."""
        radii, squares = np.array([(sphere.radius, sphere.remainders[0, 0]) for sphere in self.spheres]).T
        sizes = believed(self.field, radii, np.sqrt(squares))
        if self.absorption:
            sizes = sizes + self.absorption.anisotropy
        for core in self.cores:
            strength = max(abs(projector.strength) for projector in core.projectors)
            sizes += strength * (np.abs(radii - core.distance) < core.radius)
        return Anisotropy(radii, sizes, self.mass, self.dimension)

    @property
    def is_round(self) -> bool:
        """Whether the anisotropy is no more than an error of the data."""
        return not self.terms and self.anisotropy.sizes.max() < COARSEST_AIM * self.scale

    @property
    def is_radial(self) -> bool:
        """Whether it is a formula in r alone, whose steps and kinks the elements can close in on."""
        return self.is_round and self.samples.closed_form

    def graded(self, edges: np.ndarray) -> tuple[np.ndarray, float]:
        """Halve the elements until they follow such a formula, and give a level's shift by the rest."""
        ray = np.eye(self.dimension)[:, -1:]
        # In shorter elements rounding would drown the levels.
        shortest = ORDER**2 * np.sqrt(EPSILON / COARSEST_AIM) * edges[-1]
        while True:
            elements = Elements(self.dimension, edges, ORDER)
            lengths = np.diff(edges)
            between = (elements.points[:, 1:] + elements.points[:, :-1]) / 2
            known, exact = (
                r
                * self.source(REAL).on(Path((0.0, edges[-1])), [(ray, r.ravel())])[0].values.reshape(r.shape)
                for r in (elements.points, between)
            )
            misses = elements.interpolate(known[..., None], between.ravel()).reshape(exact.shape) - exact
            shifts = np.abs(misses).max(axis=1) * lengths / (ORDER * edges[1:] ** 2)
            rough = self.samples.slabs.mpi.broadcast(shifts > COARSEST_AIM * self.scale)
            if not (poor := rough & (lengths > shortest)).any() or len(edges) > MOST_ITERATIONS:
                return edges, float(shifts[rough].sum())
            edges = np.union1d(edges, (edges[:-1] + lengths / 2)[poor])

    def slowness(self, wavenumbers: np.ndarray | float) -> np.ndarray:
        """The size of the phases, which vanish at the threshold, as far as they are below 1."""
        return np.minimum(np.multiply(wavenumbers, self.reach), 1) ** (self.dimension - 2)

    def bands(self, energies: np.ndarray) -> list[np.ndarray]:
        """The places of energies that can share a sphere, since their radii lie within an e-fold.

        Slow waves feel an anisotropic tail further out.
        """
        order = np.argsort(-energies, kind="stable")
        radii = np.array([self._radius(energy, 0) for energy in energies])
        bands = []
        while len(order):
            count = np.count_nonzero(radii[order] <= np.e * radii[order[0]])
            bands.append(order[:count])
            order = order[count:]
        return bands

    def ball_plan(self, top: float, level: int, least: np.ndarray | None = None) -> tuple[VolumePlan, int]:
        """For energies up to `top`, with the largest ℓ that is coupled, or −1. `least` is its family's."""
        radius = self._radius(top, level)
        reach = self.data_reach if self.data_reach < (1 - MINOR) * radius else radius
        demands = Demands(top, self.scale)
        waves = self.wkb.waves(np.array([top + 0j]), radius, np.pi / 2)
        edges = replace(waves, end=radius).continued(inner_edges(self.spheres, demands, self.mass, reach))
        edges = self.graded(edges)[0] if self.is_radial else edges
        family = choose_resolutions(self.spheres, demands, self.mass, self.asymptotics.charge, reach, edges)
        degree = -1 if self.is_round else self._coupled(int(family.own[0].max()), top, level)
        if self.is_round:  # Only the mean potential is wanted.
            family = replace(family, own=0 * family.own, admixed=0 * family.admixed)
        least = np.array(family.least if least is None else least)
        least[0] = np.maximum(least[0], degree)  # The coupled waves fill the sphere.
        plan = VolumePlan(self, replace(family, opens=False, least=least), self.scale, reach, radius)
        return replace(plan, most_order=0, waves=1) if self.is_round else plan, degree

    def _radius(self, energy: float, level: int) -> float:
        """As far as an anisotropic tail is felt, but no more radians than one element holds."""
        k = np.sqrt(2 * self.mass * energy)
        faint = MINOR * AIM / 4**level * self.slowness(k)
        felt = np.interp(-np.log(faint), -np.log(self.anisotropy.beyond(k)), self.anisotropy.radii)
        radius = float(min((ORDER + 2 * level) / k, felt))
        return self.reach if self.is_round or radius < (1 + SLIGHT) * self.reach else radius

    def _coupled(self, own: int, top: float, level: int) -> int:
        """All that can be trapped, which are those up to `own`, and those that the anisotropy turns."""
        k = np.sqrt(2 * self.mass * top)
        least = own + 1 + level
        most = least + _MOST_MORE[self.dimension]
        enough = self.anisotropy.left_out(most, k) < AIM / 2**level * self.slowness(k) ** 2
        return int(np.clip(np.argmax(np.append(enough, True)), least, most))
