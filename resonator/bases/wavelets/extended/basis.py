"""An extended problem in wavelets. The methods are those of `Basis`."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from resonator.bases.interface import Continuum, Details, Found, Pencil, Report, Stage, Sweep, part_of
from resonator.bases.wavelets.extended.layout import best_angle
from resonator.bases.wavelets.extended.problem import ExtendedProblem
from resonator.bases.wavelets.extended.search import BoundSearch, ExtendedPlan, ExtendedSearch, PoleSearch
from resonator.bases.wavelets.volume.checkpoint import Checkpoints
from resonator.eigen.engines import Action, Engine
from resonator.regions.region import Region
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import MINOR, MOST_GROWTH, ROUGH


class WaveletExtended:
    name = "wavelets"

    def __init__(self, problem: ExtendedProblem, checkpoints: Checkpoints | None = None) -> None:
        self.problem = problem
        self._checkpoints = checkpoints
        self.deals_rows = not problem.replicated
        self._searches: dict[Stage, ExtendedSearch] = {}

    def examine(self, scale: float, scaled: ScaledPotential) -> float:
        """The block solver needs no floor, but a contour does."""
        return np.inf if self.problem.asymptotics.is_real else self.problem.depth

    def plan(self, region: Region, scale: float, scaled: ScaledPotential) -> ExtendedPlan:
        problem = self.problem
        potential = problem.potential
        spans = [
            potential.core(a, 1) - potential.core(a, 0) for a, ends in enumerate(potential.limits) if ends
        ]
        reach = max([potential.length, *np.abs(spans) / 2])
        if region.bound:
            return ExtendedPlan(0.0, reach, 0.0, np.inf)
        energies = region.samples(MINOR) + problem.asymptotics.origin
        rays = problem.rays(region.low)
        kinetic = np.subtract.outer(energies, [ray.threshold for ray in rays if ray.open])
        growth = -float(np.sqrt(2 * problem.mass * kinetic).imag.min(initial=0))
        unknown = max(problem.noise / potential.scale, np.exp(-4 * MOST_GROWTH))
        limit = max(-np.log(unknown), 1) / (2 * reach)
        return ExtendedPlan(best_angle(potential, rays, energies), reach, growth, limit)

    def solve(self, engine: Engine, stages: Sequence[Stage], sweep: Sweep, report: Report) -> None:
        for done, stage in enumerate(stages):
            own = part_of(report, done, len(stages))
            kind = BoundSearch if stage.region.bound and self.problem.asymptotics.is_real else PoleSearch
            search = kind(engine, self.problem, stage, sweep)
            search.run(own, self._checkpoints)
            self._searches[stage] = search

    def continuum(self, stages: Sequence[Stage], sweep: Sweep) -> Iterator[Continuum]:
        """It is too dense to be worth computing."""
        return iter(())

    def details(self, stage: Stage, states: Sequence[Found]) -> list[Details]:
        return [Details()] * len(states)

    def pencil(self, stage: Stage, sweep: Sweep, theta: float) -> Pencil:
        search = self._searches[stage]
        layout = search.layout or search.counting_layout(stage.region.samples(1.0), ROUGH)
        h = search.assemble(layout, sweep.at(theta))
        derivative = Action(partial(h.product.each, h.derivative_times), h.values.size)
        return Pencil(
            Action(h.apply, h.values.size), derivative, tuple(points.s for points in h.product.points)
        )
