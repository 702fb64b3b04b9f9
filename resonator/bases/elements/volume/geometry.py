"""A 2D or 3D job as the search sees it.

In a static field there is no threshold, and every state is a resonance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from resonator.bases.elements.functions.elements import Elements
from resonator.bases.elements.functions.waves import PartialWaveBasis
from resonator.bases.elements.volume.flux import flux_width
from resonator.bases.elements.volume.plan import VolumePlan, plan_for
from resonator.bases.elements.volume.probe import ProbedSphere, probe
from resonator.bases.elements.volume.resolution import ORDER, Demands, bend_radius
from resonator.bases.elements.volume.steps import following
from resonator.bases.elements.volume.wavefunctions import on_grid
from resonator.bases.elements.volume.wkb import RadialWKB
from resonator.bases.interface import Details, Effort, Found, outer_angle, tolerance_of
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.asymptotics import Asymptotics
from resonator.potentials.atoms import sites_of
from resonator.potentials.functions import window_energies
from resonator.potentials.grid import origin_below
from resonator.potentials.volume.cores import cores_of
from resonator.potentials.volume.field import VolumePotential
from resonator.potentials.volume.rays import RayPotential
from resonator.regions.region import Region
from resonator.regions.windows import Box
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import CERTAIN, MINOR, ROUGH, ROUNDING, SLIGHT, VOLUME_AIM

_SHELLS = {2: (10.0, 40.0), 3: (6.5, 12.5)}  # shell n has 2n − 1 states in 2D, and n² in 3D
_MISMATCH = 3e-6  # of the scale: how closely the far field must follow a table where it takes over
_COARSEST_AIM = 3e-5  # above that of wavelets, since each refinement doubles a basis of partial waves
_FIELD_ANGLE = 0.7  # the most that a path turns in a field, well below the π/3 where waves stop dying uphill
_ECHO_PHASE = 10.0  # radians of a wave on its way uphill that a basis can afford to hold


@dataclass(frozen=True)
class _Blurred(Asymptotics):
    """Errors are held against the distance from the potential's level, which the field blurs."""

    level: float = 0.0
    airy: float = 0.0

    def distance(self, energies: np.ndarray | complex) -> np.ndarray:
        return np.asarray(np.abs(energies - self.level) + self.airy)


class VolumeProblem:
    """The `Geometry` of a plane or a volume. Methods are collective."""

    replicated = False
    exterior_only: str | None = None

    def __init__(self, job: Job, field: VolumePotential, terms: Sequence[TermMaker]) -> None:
        self.field = field
        self.samples = samples = field.samples
        self.mass = field.mass
        self.terms = terms
        self.dimension = len(samples.axes)
        self.slopes = field.slopes
        self.strength = float(np.linalg.norm(self.slopes))
        self.in_field = self.strength > 0
        self.airy_energy = (self.strength**2 / (2 * self.mass)) ** (1 / 3)
        self.offset = 0.0  # the potential's level at the centre
        self.asymptotics = field.asymptotics
        self.center = tuple(map(float, field.frame.center))
        self.cores = cores_of(sites_of(job, samples), field.frame)
        self.depth = self.well = field.depth + max((core.attraction for core in self.cores), default=0.0)
        self.noise = 0.0 if field.samples.noise is None else samples.slabs.largest(field.samples.noise)
        self.irregularity = "the atoms' projectors are best left on the real axis" if self.cores else None
        if samples.cusps:
            self.irregularity = "the smoothed point charges are best left on the real axis"
        self.steps = np.zeros(0) if field.concentric is None else field.concentric.radii
        if len(self.steps):
            self.irregularity = "the potential has a step or a kink"
        if field.varying_mass:
            self.exterior_only = "the mass varies"
        if samples.imaginary:
            self.exterior_only = "the potential is complex"
        self.effort = Effort(
            bound_disc=1e-6,
            resonance_disc=1e-4,
            shells=_SHELLS[self.dimension],
            corner_angles=(0.4,),
            angle_shares=(0.85, 1.0),
            finest_aim=VOLUME_AIM,
            coarsest_aim=_COARSEST_AIM,
            cheap=8000 if self.in_field else 2000,
            continued=1e-4,
            refines_each_angle=False,
            tolerance=tolerance_of(job),
        )
        self.spheres: list[ProbedSphere] = []
        self._source: tuple[ScaledPotential, RayPotential] | None = None
        if self.in_field:
            self._tilt(job)

    def _tilt(self, job: Job) -> None:
        """Count energies from below the windows, since the potential falls for ever."""
        own = self.asymptotics
        energies = window_energies(job)
        origin = origin_below(
            job, energies.min() - (np.ptp(energies) or abs(energies[0] - own.origin) or 1.0)
        )
        self.offset = float(own.origin + self.slopes @ self.center - origin)
        self.asymptotics = _Blurred(
            origin,
            (),
            falls=True,
            edge=own.edge,
            plateaus=(own.origin,),
            level=self.offset,
            airy=self.airy_energy,
        )
        # The real axis is dear in a field, so the far field takes over as early as it explains the data.
        others = tuple(replace(other, nearest=MINOR) for other in self.field.far.alternatives)
        self.field.far = replace(self.field.far, nearest=MINOR, alternatives=others)
        self.irregularity = "a rate is taken from the flux on the real axis"
        self.depth = 0.0

    @property
    def wkb(self) -> RadialWKB:
        """The waves along rays through the probed spheres."""
        return RadialWKB(self.spheres, self.mass, self.strength)

    def outer_angle(self, theta: float) -> float:
        """That of the path beyond the potential. In a field it goes only half as far past θ."""
        return min((theta + outer_angle(theta)) / 2, _FIELD_ANGLE) if self.in_field else outer_angle(theta)

    def holds_echo(self, energy: float, uphill: float | None = None) -> bool:
        """Whether a basis can follow a wave, so far above the level, on its way uphill and back."""
        energy = max(energy, 0)
        uphill = energy / self.strength if uphill is None else uphill
        return bool(uphill * np.sqrt(2 * self.mass * energy) < _ECHO_PHASE)

    def source(self, scaled: ScaledPotential) -> RayPotential:
        """The potential at one angle, along rays."""
        if scaled.method == "analytic":
            return self.field.analytic(scaled.theta)
        if scaled.values is None:
            return self.field.whole
        if self._source is None or self._source[0] is not scaled:
            values = scaled.parts[0].values if scaled.parts else scaled.values  # in a field, the data alone
            assert values is not None
            self._source = scaled, self.field.interpolated(values)
        return self._source[1]

    def tail(self, scale: float) -> str | None:
        directions = np.hstack([np.eye(self.dimension), -np.eye(self.dimension)])
        left = np.abs(self.field.far(self.field.frame.exits(directions)[:, None], directions)).max()
        tail = self.field.asymptotics.tail if left > _MISMATCH * scale else None
        if tail is None and not self.samples.closed_form and left > ROUGH * scale:
            return "the potential has not levelled off at the edge of the grid"
        return tail

    def examine(self, scale: float, scaled: ScaledPotential) -> float:
        field = self.field
        if field.varying_mass and field.concentric is None:
            raise InputError(
                "partial waves need a mass that levels off, and is central about the centre of every step"
            )
        mpi = self.samples.slabs.mpi
        source = field.real if self.samples.imaginary else self.source(scaled)
        self.spheres = probe(
            mpi, source, field.detail, self.cores, self.mass, ROUGH * scale, field.concentric
        )
        return max(self.depth, *(-sphere.lowest for sphere in self.spheres))

    def plan(self, region: Region, scale: float, scaled: ScaledPotential) -> VolumePlan | None:
        return plan_for(self, region, scale, scaled)

    def reach_of_data(self, demands: Demands) -> float:
        """The radius from which on the far field stands in for the data."""
        far = self.field.far
        radii = np.array([sphere.radius for sphere in self.spheres])
        share = VOLUME_AIM if self.samples.closed_form else _MISMATCH
        mismatch = demands.scale * self.effort.tightened(share, demands.scale)
        noise = CERTAIN * np.interp(radii, self.field.detail.radii, self.field.detail.noise)
        allowed = np.maximum(mismatch / demands.gain(radii), noise)
        least = far.nearest * far.radius if far.terms or far.multipoles else 0.0
        growth = demands.growth * (not demands.turn)
        bend = bend_radius(self.spheres, least, self.field.frame.farthest_corner, allowed, growth)
        reach = max([bend, *(demands.widening * (core.distance + core.reach) for core in self.cores)])
        if (steps := self.field.concentric) and steps.mass:
            reach = max(reach, steps.mass.reach)
        for step in self.steps:  # The last real element must be no sliver.
            if abs(reach - step) < SLIGHT * step:
                reach = (1 + SLIGHT) * step
        return reach

    def following(self, edges: np.ndarray) -> np.ndarray:
        """With more edges where the mass needs them."""
        if (steps := self.field.concentric) is None or steps.mass is None:
            return edges
        return following(steps, steps.mass, Elements(self.dimension, edges, ORDER))

    def growth_limit(self, reach: float, energy: float) -> float:
        """The |Im k| at which the errors of the data, and of the joint with the far field, make poles."""
        joints = [(s.radius, s.joint) for s in self.spheres if s.radius <= reach]
        beyond = max(s.mismatch for s in self.spheres if s.radius >= reach)
        return self.field.growth_limit(reach, energy, [*joints, (reach, beyond)])

    def on_grid(self, basis: PartialWaveBasis, vectors: np.ndarray) -> np.ndarray:
        return on_grid(basis, self.field, vectors, np.sqrt(ROUNDING))

    def details(self, region: Region, states: Sequence[Found], scale: float) -> list[Details]:
        return [Details(width=flux_width(state) if self.in_field else None) for state in states]

    def continuum(self, scaled: ScaledPotential, boxes: Sequence[Box]) -> tuple[np.ndarray, np.ndarray]:
        """None: in a volume it is too dense to be worth computing."""
        return np.zeros(0, complex), np.zeros(0)
