"""A 2D or 3D problem in wavelets, and which search each region gets. The methods are those of `Basis`."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from resonator.bases.elements.geometry import Family
from resonator.bases.elements.volume.geometry import VolumeProblem
from resonator.bases.interface import Continuum, Details, Found, Pencil, Report, Stage, Sweep, part_of
from resonator.bases.wavelets import MOST_LEVELS
from resonator.bases.wavelets.volume.checkpoint import Checkpoints
from resonator.bases.wavelets.volume.field import plan_in_field
from resonator.bases.wavelets.volume.hamiltonian import ProductHamiltonian
from resonator.bases.wavelets.volume.layout import Designer, VolumeLayout
from resonator.bases.wavelets.volume.levels import LevelSearch, phase_space, weyl_levels
from resonator.bases.wavelets.volume.occupation import Occupation, Planes
from resonator.bases.wavelets.volume.poles import ModelSearch, PartialWaveSearch
from resonator.bases.wavelets.volume.separable import CUT, OwnPlan
from resonator.eigen.engines import Action, Engine
from resonator.regions.region import Region
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import COARSEST_AIM, MINOR, MOST_GROWTH, ROUGH, SLIGHT
from resonator.wavelets.filters import Filters

_FEW_BELOW = 10  # levels under the windows that are worth taking into the block round a single centre
_HIGH_RANK = 550  # of a model that costs more than partial waves


class WaveletVolume:
    """With `checkpoints`, each finished angle is saved, and what was saved is not solved again."""

    name = "wavelets"
    deals_rows = True

    def __init__(self, problem: VolumeProblem, filters: Filters, checkpoints: Checkpoints | None) -> None:
        self.problem = problem
        self._filters = filters
        self._checkpoints = checkpoints
        self._planes = Planes(problem)
        self._layouts: dict[Stage, tuple[Designer, VolumeLayout | None]] = {}
        self._examine: partial[float] | None = None

    def examine(self, scale: float, scaled: ScaledPotential) -> float:
        """The block solver needs no floor, and spheres are probed only if partial waves are to count."""
        self._examine = partial(self.problem.examine, scale, scaled)
        return np.inf

    def plan(self, region: Region, scale: float, scaled: ScaledPotential) -> OwnPlan | Family | None:
        if self.problem.in_field:
            return plan_in_field(self.problem, region, scale)
        if region.bound and not self._is_crowded(region):
            return OwnPlan(region.sectors, self.problem.field.frame.farthest_corner)
        if not (region.bound or self._suits_partial_waves(region, scale, scaled)):
            return self._model_plan(region, scale)
        if self._examine is not None:
            self._examine()
            self._examine = None
        return self.problem.plan(region, scale, scaled)

    def _model_plan(self, region: Region, scale: float) -> OwnPlan:
        """The data reach as far as their mismatch with the far field could shape a state that has grown."""
        volume = self.problem
        energies = region.samples(MINOR)
        growth = -float(np.sqrt(2 * volume.mass * energies).imag.min())
        least = ROUGH * np.exp(-2 * MOST_GROWTH) * scale
        rows = zip(self._planes.mismatches, volume.center, strict=True)
        reaches = [np.abs(x - middle)[sizes > least].max(initial=0) for (x, sizes), middle in rows]
        reach = max(*reaches, *volume.samples.spacings)
        edge = max(sizes[[0, -1]].max() for _, sizes in self._planes.mismatches)
        limit = volume.field.growth_limit(reach, np.abs(energies).max(), [(reach, edge)])
        return OwnPlan(region.sectors, reach, growth, limit)

    def _is_crowded(self, region: Region) -> bool:
        """Whether partial waves spare the block solver many levels below the windows."""
        below = weyl_levels(self.problem, -np.exp(region.sectors[-1].stop))
        few = _FEW_BELOW if self.problem.field.is_central else MOST_LEVELS
        return below > few and below > weyl_levels(self.problem, -np.exp(region.sectors[0].start)) / 2

    def _suits_partial_waves(self, region: Region, scale: float, scaled: ScaledPotential) -> bool:
        """For resonances. The rank of the separable model grows with the phase space that V fills."""
        field = self.problem.field
        if scaled.uniform or field.far.charge or (len(self.problem.center) == 3 and field.is_central):
            return True
        top = np.abs(region.samples(MINOR)).max()
        sizes = np.abs(field.unscaled)
        rank = phase_space(self.problem, sizes[sizes > SLIGHT * top] / CUT + top)
        return rank > _HIGH_RANK and not field.is_widespread(scale)

    def solve(self, engine: Engine, stages: Sequence[Stage], sweep: Sweep, report: Report) -> None:
        for done, stage in enumerate(stages):
            own = part_of(report, done, len(stages))
            kind = LevelSearch if stage.region.bound else ModelSearch
            make = kind if isinstance(stage.plan, OwnPlan) else PartialWaveSearch
            search = make(engine, self._planes, stage, sweep, self._filters)
            search.run(own, self._checkpoints)
            self._layouts[stage] = search.designer, search.layout

    def continuum(self, stages: Sequence[Stage], sweep: Sweep) -> Iterator[Continuum]:
        """In a volume it is too dense to be worth computing."""
        return iter(())

    def details(self, stage: Stage, states: Sequence[Found]) -> list[Details]:
        return [Details()] * len(states)

    def pencil(self, stage: Stage, sweep: Sweep, theta: float) -> Pencil:
        designer, layout = self._layouts[stage]
        if layout is None:  # With no state, the axes are those of one at the windows' top.
            energies = np.array([max(stage.region.samples(1.0), key=lambda energy: energy.real)])
            states = Occupation.anywhere(self._planes, energies, stage.scale)
            step = designer.step(energies, COARSEST_AIM)
            layout = designer.lay(states, states, step, COARSEST_AIM, COARSEST_AIM)
        h = ProductHamiltonian(layout, sweep.at(theta), stage.scale, rough=False)
        rows = h.potential.values.size
        derivative = Action(partial(h.product.each, h.derivative_times), rows)
        return Pencil(Action(h.apply, rows), derivative, tuple(points.s for points in h.product.points))
