"""A 1D or radial job as the search sees it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from resonator.bases.elements.functions.waves import PartialWaveBasis
from resonator.bases.elements.geometry import ElementWaves
from resonator.bases.elements.line.bends import LEAST_TURN, clear_of_closed
from resonator.bases.elements.line.cuts import pieces_of
from resonator.bases.elements.line.details import LineDetails
from resonator.bases.elements.line.errors import values_at
from resonator.bases.elements.line.mesh import ORDER, choose_mesh
from resonator.bases.elements.line.plan import LinePlan, closed_plan, open_path
from resonator.bases.interface import Details, Effort, Found, outer_angle, tolerance_of
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job
from resonator.matrices.levels import diagonalised
from resonator.potentials.line.component import NEGLIGIBLE, SIGNS
from resonator.potentials.line.profile import Profile
from resonator.potentials.samples import fixed_point
from resonator.regions.region import Region
from resonator.regions.windows import Box
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import COARSEST_AIM, LINE_AIM, MINOR, VOLUME_AIM

_STEP = 0.9  # in log E, between the energies that stand for a region
_ANGLES = (0.77, 0.6, 0.4, 0.3)  # tried in turn; the first is just below π/4, where a Gaussian stops decaying
_MOST_SWEPT = 8  # channels up to which it costs little to show each state at several angles
_MOST_LAYERS = 100  # and layers
_MOST_DRAWN = 400  # functions for which a dense diagonalisation takes a fraction of a second


class LineProblem:
    """The `Geometry` of a line. Every rank holds all of it."""

    replicated = True

    def __init__(self, job: Job, profile: Profile, terms: Sequence[TermMaker]) -> None:
        self.profile = profile
        samples = profile.samples
        self.terms = terms
        if samples.table is not None and samples.radial is None:
            scatter = samples.table.noise(samples.axes[0])
            samples = replace(
                samples, noise=np.maximum(scatter, 0 if samples.noise is None else samples.noise)
            )
        self.samples = samples
        self.asymptotics = asymptotics = profile.asymptotics
        self.center = fixed_point(samples, job.scaling.center, job.units.bohr)
        self.mass = float(profile.curves.masses[[0, -1]].max())
        self.noise = float(np.median(profile.noise(profile.domain.rows)))
        self.depth = 0.0 if asymptotics.falls else -profile.bottom
        plateaus = [end.plateau for own in profile.components if own.diagonal for end in own.ends]
        reasons = {
            "the potential has a hard wall": profile.domain.walled,
            "the job is a stack of layers": bool(job.layers),
            "the mass varies": profile.varying_mass,
            "the potential falls for ever": -np.inf in plateaus,
        }
        self.exterior_only = next((reason for reason, holds in reasons.items() if holds), None)
        self.irregularity = profile.irregularity
        # A Coulomb tail is turned by only half as much as the kinetic energy, and so bounds the angle.
        # A closed channel holds the path back, and so the angle too.
        simple = len(asymptotics.thresholds) == 1 and not asymptotics.charge
        few = profile.channels is profile.given and profile.given.count <= _MOST_SWEPT
        few = few and len(job.layers) <= _MOST_LAYERS
        self.effort = Effort(
            bound_disc=1e-10,
            resonance_disc=1e-7,
            shells=(30.5, 300.5),
            corner_angles=_ANGLES[:-1] if simple else _ANGLES[-2:] if samples.entries else _ANGLES[-2:-1],
            angle_shares=(0.6, 0.8, 1.0) if few else (1.0,),
            finest_aim=LINE_AIM,
            coarsest_aim=VOLUME_AIM,
            cheap=2000,
            continued=NEGLIGIBLE,
            refines_each_angle=True,
            located=COARSEST_AIM,
            pieces=partial(pieces_of, profile),
            tolerance=tolerance_of(job),
        )

    def tail(self, scale: float) -> str | None:
        """What the potential does at the edge of the grid, unless it has levelled off."""
        return self.asymptotics.tail

    def examine(self, scale: float, scaled: ScaledPotential) -> float:
        """The depth, which the probes have already shown."""
        return self.depth

    def plan(self, region: Region, scale: float, scaled: ScaledPotential) -> LinePlan | None:
        """None if the potential is nowhere low enough."""
        energies = region.samples(_STEP)
        profile = self.profile.holding(energies.real.max())
        if region.bound:
            return (
                closed_plan(profile, self.terms, energies, scale)
                if energies.real.max() > -self.depth
                else None
            )
        path = partial(open_path, profile, self.terms, energies, scale, scaled, region.low)
        share = min(clear_of_closed(profile, energies, region.low) / outer_angle(scaled.theta), 1.0)
        plan = path(outer=lambda theta: share * outer_angle(theta))
        # A potential that misbehaves far off the real axis may do well on a gentler path. A Coulomb tail
        # does not, and among several channels the error would not show that.
        if plan.tail_error >= np.sqrt(LINE_AIM) and not (self.samples.entries and self.asymptotics.charge):
            gentle = path(outer=lambda theta: min(theta + LEAST_TURN, share * outer_angle(theta)))
            plan = min(plan, gentle, key=lambda own: own.tail_error)
        plan = plan.meshed(energies, scaled)
        plan.swollen = bool(self.effort.tolerance) and plan.swells(scaled)
        return plan

    def on_grid(self, basis: PartialWaveBasis, vectors: np.ndarray) -> np.ndarray:
        """ψ [column, point], or of coupled channels [column, channel, point]."""
        values = values_at(basis, vectors, self.samples.axes[0])
        return values.swapaxes(0, 1) if self.profile.coupled else values[0]

    def details(self, region: Region, states: Sequence[Found], scale: float) -> list[Details]:
        """Of the states of a region, which are in order of energy."""
        if self.profile.imaginary:  # Its states have no nodes, and no flux accounts for their widths.
            return [Details(weights=_weights(state) if self.profile.coupled else None) for state in states]
        energies = np.array([state.energy for state in states])
        errors = np.array([state.error for state in states])
        return LineDetails(self.profile, self.terms, region, scale)(energies, errors)

    def continuum(self, scaled: ScaledPotential, boxes: Sequence[Box]) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues in the boxes that move with θ, to be drawn, and their virial residuals.

        Walls stand at the ends of the grid, or under exterior scaling half its length beyond the bends.
        """
        profile = self.profile
        nothing = (np.zeros(0, complex), np.zeros(0))
        top = max(box.high.real for box in boxes)
        below = [level for level in self.asymptotics.thresholds if level < top]
        if not below:
            return nothing
        energies = np.array([top + 0j])
        plan = replace(open_path(profile, self.terms, energies, top, scaled, max(below)), outer=float)
        x = self.samples.axes[0]
        room = 0.0 if scaled.uniform else np.ptp(x) / 2
        closed = [x[0] if 0 in profile.domain.sides else profile.domain.start, x[-1]]
        walls = np.where(plan.opens, plan.bends + room * np.array(SIGNS), closed).tolist()
        fed = np.compress(plan.opens, walls).tolist()
        plan.mesh = choose_mesh(plan.along(scaled), energies, walls, fed, walls, resolves=False)
        if plan.mesh is None or ORDER * len(plan.mesh.edges) * np.sqrt(profile.channels.count) > _MOST_DRAWN:
            return nothing
        h = plan.hamiltonian(0, scaled)
        values, vectors = diagonalised(h.matrices[0].dense + 0j)
        inside = np.any([box.distance(values) == 0 for box in boxes], axis=0)
        if not inside.any():
            return nothing
        residuals = h.virial_residuals(values[inside], vectors[:, inside])
        moving = residuals > MINOR * self.asymptotics.distance(values[inside])
        return values[inside][moving], residuals[moving]


def _weights(state: Found) -> tuple[float, ...]:
    """The real part of each channel's share in the c-norm."""
    waves = cast(ElementWaves, state.solution.waves)
    vector = waves.vectors[:, state.column].reshape(-1, waves.basis.components)
    return tuple(np.sum(vector**2, axis=0).real.tolist())
