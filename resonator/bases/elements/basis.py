"""Finite elements along a path, times partial waves in 2D and 3D, as the search sees them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from resonator.bases.elements.geometry import ElementWaves, Family, Geometry
from resonator.bases.elements.line.geometry import LineProblem
from resonator.bases.elements.line.trail import resume, trail_of
from resonator.bases.elements.refinement import Refinement
from resonator.bases.interface import Basis, Continuum, Details, Found, Pencil, Report, Stage, Sweep, part_of
from resonator.eigen.engines import Action, Engine
from resonator.matrices.banded import Banded
from resonator.matrices.blocked import Blocked
from resonator.regions.region import Region
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import EPSILON


@dataclass(frozen=True, eq=False)
class ElementBasis:
    """The `Basis` of a line or a volume on elements."""

    problem: Geometry

    name = "elements"
    deals_rows = False  # A narrow band gains nothing from more ranks.

    def resume(self, before: Basis) -> None:
        if isinstance(self.problem, LineProblem) and isinstance(before.problem, LineProblem):
            resume(self.problem.profile.domain, before.problem.profile.domain)

    def examine(self, scale: float, scaled: ScaledPotential) -> float:
        return self.problem.examine(scale, scaled)

    def plan(self, region: Region, scale: float, scaled: ScaledPotential) -> Family | None:
        return self.problem.plan(region, scale, scaled)

    def solve(self, engine: Engine, stages: Sequence[Stage], sweep: Sweep, report: Report) -> None:
        for done, stage in enumerate(stages):
            Refinement(engine, self.problem, stage, sweep, part_of(report, done, len(stages))).run()

    def continuum(self, stages: Sequence[Stage], sweep: Sweep) -> Iterator[Continuum]:
        """The search itself meets none."""
        for theta in sweep.thetas:
            yield Continuum(theta, *self.problem.continuum(sweep.at(theta), sweep.boxes))

    def details(self, stage: Stage, states: Sequence[Found]) -> list[Details]:
        if isinstance(self.problem, LineProblem):
            trail_of(self.problem.profile.domain).searched = True
        return self.problem.details(stage.region, states, stage.scale)

    def pencil(self, stage: Stage, sweep: Sweep, theta: float) -> Pencil:
        family = cast(Family, stage.plan)
        level = family.first_level
        if stage.solutions:
            level = cast(ElementWaves, stage.solutions[-1].waves).level
        turn = EPSILON ** (1 / 3)  # the best step for the central difference that gives ∂H/∂θ
        angles = theta, theta + turn, max(theta - turn, 0.0)
        h, above, below = (family.hamiltonian(level, sweep.at(angle)) for angle in angles)
        step = angles[1] - angles[2]
        axes = (h.basis.elements.nodes[h.basis.waves[0].nodes],)
        if self.problem.replicated:
            return Pencil(h.matrices[0], _difference(above.matrices[0], below.matrices[0], step), axes)

        def derivative(vectors: np.ndarray) -> np.ndarray:
            return (above.apply(vectors) - below.apply(vectors)) / step

        return Pencil(Action(h.apply, h.basis.size), Action(derivative, h.basis.size), axes)


def _difference(above: Banded, below: Banded, step: float) -> Banded:
    band = (above.band - below.band) / step + 0j
    if isinstance(above, Blocked) and isinstance(below, Blocked):
        return Blocked(band, (above.blocks - below.blocks) / step + 0j)
    return Banded(band)
