"""The path and the partial waves in which the states of one region of a volume are sought."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from resonator.bases.elements.functions.axis import ElementAxis
from resonator.bases.elements.functions.waves import PartialWaveBasis, cut_of
from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.bases.elements.terms.centrifugal import Centrifugal
from resonator.bases.elements.terms.kinetic import Kinetic
from resonator.bases.elements.terms.projectors import Projectors
from resonator.bases.elements.terms.spherical import SphericalPotential
from resonator.bases.elements.terms.stark import StaticField
from resonator.bases.elements.volume import birman_schwinger, errors
from resonator.bases.elements.volume.resolution import (
    Demands,
    Resolutions,
    choose_resolutions,
    inner_edges,
    level_of,
)
from resonator.bases.elements.volume.steps import masses_on, two_sided
from resonator.bases.elements.volume.wkb import OuterWaves
from resonator.bases.interface import Sweep, outer_angle
from resonator.eigen import iterative
from resonator.eigen.pairs import Eigenpairs
from resonator.regions.path import Path
from resonator.regions.region import Region
from resonator.regions.sectors import Sector
from resonator.regions.wedges import wedges_for
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import COARSEST_AIM, MINOR, MOST_GROWTH, ROUGH, SAFETY, SIGNIFICANT, SLIGHT

if TYPE_CHECKING:
    from resonator.bases.elements.volume.geometry import VolumeProblem


def plan_for(
    volume: "VolumeProblem", region: Region, scale: float, scaled: ScaledPotential
) -> "VolumePlan | None":
    """Collective. None if the potential is nowhere low enough for a state."""
    wkb = volume.wkb
    sectors = region.sectors
    if volume.in_field:
        lowest = volume.offset + wkb.lowest(volume.field.frame.farthest_corner)
        sectors = wedges_for(sectors, lowest, volume.offset, 2 * volume.airy_energy)
    if not sectors:
        return None
    energies = np.concatenate([sector.samples(0.5) for sector in sectors]) - volume.offset
    escapes = not (region.bound or volume.in_field)
    top = float(np.abs(energies).max() if escapes else energies.real.max())
    growths = np.abs(np.sqrt(2 * volume.mass * energies).imag) * (
        escapes | volume.in_field & (energies.real > 0)
    )
    demands = Demands(top, scale, growths.max(), scaled.theta * scaled.uniform)
    reach = volume.reach_of_data(demands)
    if volume.in_field:  # Within the data the field adds to the kinetic energy.
        demands = replace(demands, top=top + volume.strength * reach / 2, growth=0.0)
    if not volume.asymptotics.is_real:  # Off the real axis a bound state oscillates as it decays.
        demands = replace(demands, top=max(top, wkb.lowest(0)) + np.abs(energies.imag).max() * region.bound)
    elif demands.top <= min(wkb.lowest(0), 0):
        return None
    # Where the echo from uphill cannot be held, the path must end before the field is felt.
    uphill = wkb.uphill(top) if volume.in_field else 0.0
    holds = volume.holds_echo(top, uphill)
    angle = 0.0 if region.bound else _outer_angle(volume, scaled.theta, holds)
    rises = np.minimum(growths * reach, MOST_GROWTH) * (escapes and not scaled.uniform)
    aim = volume.effort.tightened(COARSEST_AIM, scale)
    waves = wkb.waves(energies, max(reach, uphill * holds), angle, rises, aim)
    inner = inner_edges(volume.spheres, demands, volume.mass, min(reach, waves.end), volume.steps.tolist())
    edges = volume.following(waves.continued(inner))
    family = choose_resolutions(volume.spheres, demands, volume.mass, volume.field.far.charge, reach, edges)
    plan = VolumePlan(volume, family, scale, reach, waves.bend, sectors, holds, demands.growth)
    if volume.in_field:
        family = driven(family, waves, wkb.echo_degrees(top) * holds)
        barrier = family.barrier - 2 * wkb.mass_at(family.radii) * volume.strength * family.radii
        plan.family = replace(family, barrier=barrier, opens=True)
        plan.first_level = int(holds and wkb.runs_sideways(top))
    else:  # The first basis cannot tell an energy that is within its errors from the threshold.
        plan.first_level = int(np.abs(energies).min() < SIGNIFICANT * ROUGH * scale)
        plan.growth_limit = volume.growth_limit(reach, top) if escapes and not scaled.uniform else np.inf
    plan.family = plan.family.whole_if_cheap(plan.first_level)
    return plan


def driven(family: Resolutions, waves: OuterWaves, echo: float = 0.0) -> Resolutions:
    """With the ℓ that a field gives some waves, two to spare, and as many more as an `echo` needs."""
    degrees = np.interp(family.radii, waves.s, waves.degrees) + np.maximum.accumulate(family.own[0]) + 2
    return replace(
        family, driven=np.ceil(degrees + echo * np.minimum(family.radii / waves.bend, 1)).astype(int)
    )


def _outer_angle(volume: "VolumeProblem", theta: float, holds: bool) -> float:
    return volume.outer_angle(theta) if holds else min(outer_angle(theta), np.pi / 3 - SAFETY * SLIGHT)


@dataclass(eq=False)
class VolumePlan:
    """The `Family` of a volume."""

    volume: "VolumeProblem"
    family: Resolutions
    scale: float
    reach: float  # of the data
    bend: float
    sectors: Sequence[Sector] = ()  # the contours; in a field they are not the region's own
    holds: bool = True  # whether the path is real as far as a wave gets uphill, whose echo makes poles
    growth: float = 0.0
    growth_limit: float = np.inf
    first_level: int = 0
    most_order: float = np.inf  # a limit on |m|
    waves: int | None = None  # and on the number of ℓ
    _located: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the poles of the last count

    converge = staticmethod(iterative.converge)
    solving_level = 1

    @property
    def cut_ends(self) -> list[int]:
        return [-1]

    def size(self, level: int) -> int:
        return self.family.at(level).size

    def hamiltonian(self, level: int, scaled: ScaledPotential) -> Hamiltonian:
        volume = self.volume
        resolution = self.family.at(level)
        inner = scaled.theta * scaled.uniform
        outer = _outer_angle(volume, scaled.theta, self.holds) if self.family.opens else scaled.theta
        axis = ElementAxis(
            resolution.elements, Path((0.0, self.bend), (0.0, inner, outer), (False, inner > 0, outer > 0))
        )
        order = int(min(resolution.order, self.most_order))
        basis = PartialWaveBasis(axis, volume.samples.slabs.mpi, resolution.spans[: self.waves], order)
        # The anisotropy that is left out is far below the scale and the centrifugal energy.
        local = np.minimum(self.scale, 1 / (2 * volume.mass * np.abs(axis.z) ** 2))
        faint = MINOR * COARSEST_AIM * SLIGHT**level * local
        source = replace(volume.source(scaled), reach=self.reach)
        masses: float | np.ndarray = volume.mass
        at_nodes = masses
        if (steps := volume.field.concentric) is not None:
            source = two_sided(source, steps, resolution.elements)
            if steps.mass is not None:
                masses = masses_on(axis, steps, steps.mass)
                at_nodes = 1 / axis.averaged(1 / masses)
        potential = SphericalPotential(basis, source, resolution.sampled, faint, self.scale)
        others = [Kinetic(basis, masses), Centrifugal(basis, at_nodes, volume.dimension)]
        others += [Projectors(basis, volume.cores)] if volume.cores else []
        others += [StaticField(basis, volume.strength, volume.offset)] if volume.in_field else []
        return Hamiltonian(basis, potential, [*others, *(make(basis) for make in volume.terms)], self.scale)

    def locate(self, h: Hamiltonian, sectors: Sequence[Sector]) -> tuple[Eigenpairs, bool]:
        """In a field, too few partial waves make poles. So uncounted ones must have been there before."""
        pairs, counted = birman_schwinger.locate(h, self.sectors, self.holds)
        moves = np.abs(np.subtract.outer(pairs.energies, self._located)).min(axis=1, initial=np.inf)
        self._located = pairs.energies
        steady = SAFETY * moves < SLIGHT * self.volume.asymptotics.distance(pairs.energies)
        return pairs if counted or not self.volume.in_field else pairs.subset(steady), counted

    def fitted_to(
        self, h: Hamiltonian, pairs: Eigenpairs, aim: float = 0.0, sweep: Sweep | None = None
    ) -> "VolumePlan":
        """No larger ℓ than the states have. Turning within a bound state only makes it ill-conditioned."""
        own = np.minimum(self.family.own, h.basis.occupied(pairs.vectors, COARSEST_AIM)[:, None] + 1)
        beyond = self.family.edges[:-1][: h.basis.edge_beyond(pairs.vectors, COARSEST_AIM) + 1][-1]
        bend = self.bend if self.family.opens else max(self.bend, float(beyond))
        return replace(self, family=replace(self.family, own=own), bend=bend)

    def widened(
        self, h: Hamiltonian, pairs: Eigenpairs, allowed: np.ndarray, affords: Callable[[int], bool]
    ) -> tuple["VolumePlan", np.ndarray]:
        level = level_of(h.basis.elements) + 1
        finer = self.family.at(level)
        missed = errors.left_out(_potential(h), finer, self.volume.spheres, pairs, allowed)
        waves = missed.enough(cut_of(h.basis.spans, h.basis.order), finer.kept, allowed)
        if h.mpi.broadcast(bool(waves.any() or np.any(missed.unsampled > allowed))):
            family = self.family.widened(h.mpi.broadcast(waves), missed.harmonics)
            if affords((wider := family.at(level)).size):
                return replace(self, family=family), missed.outside(wider.kept)
        return self, missed.outside(finer.kept) + missed.unsampled

    def starts(self, h: Hamiltonian, source: PartialWaveBasis, vectors: np.ndarray) -> np.ndarray:
        return h.basis.taken_from(source, vectors)

    def data_errors(
        self, h: Hamiltonian, scaled: ScaledPotential, pairs: Eigenpairs
    ) -> dict[str, np.ndarray]:
        found = errors.data_errors(_potential(h), self.volume.field, scaled, pairs.vectors)
        for term in h.terms:
            if isinstance(term, Projectors) and scaled.uniform and scaled.theta:
                found["continuation"] = found.get("continuation", 0) + term.continuation_errors(pairs.vectors)
        return found

    def sampling_errors(self, h: Hamiltonian, pairs: Eigenpairs) -> np.ndarray:
        return errors.sampling_errors(_potential(h), self.volume.field, pairs.vectors)

    def embedded(self, basis: PartialWaveBasis, vector: np.ndarray, low: float) -> bool:
        """A volume has one channel."""
        return False


def _potential(h: Hamiltonian) -> SphericalPotential:
    return cast(SphericalPotential, h.potential)
