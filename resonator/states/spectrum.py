"""What one search found: its states, what it leaves in doubt, and whether it is complete."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median

import numpy as np

from resonator.bases.interface import Goal, Problem
from resonator.regions.windows import Box, Target
from resonator.states.search import Plan, Search, clearance, energy_scale
from resonator.states.verdicts import Verdict
from resonator.tolerances import COARSEST_AIM, MINOR, ROUGH, SAFETY, SLIGHT


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Energies are counted from the origin of the problem's asymptotics."""

    search: Search
    verdicts: list[Verdict]  # on all eigenvalues that were converged, by real part

    @property
    def plan(self) -> Plan:
        return self.search.plan

    @property
    def problem(self) -> Problem:
        return self.plan.problem

    @cached_property
    def energies(self) -> np.ndarray:
        return np.array([verdict.energy for verdict in self.verdicts], complex)

    @cached_property
    def short(self) -> dict[Target, int]:
        """The targets whose disc does not hold their count, and what it holds."""
        reaches = self.plan.reaches
        held = {t: int(np.sum(np.abs(self.energies - t.point) <= reach)) for t, reach in reaches.items()}
        return {target: count for target, count in held.items() if count < target.count}

    @cached_property
    def reaches(self) -> dict[Target, float]:
        """The radius round each target that holds its count and no more, but cuts no degenerate level."""
        slack = SAFETY * max((v.error for v in self.verdicts if v.objection is None), default=0.0)
        reaches = dict(self.plan.reaches)
        for target in reaches.keys() - self.short.keys():
            last = float(np.sort(np.abs(self.energies - target.point))[target.count - 1])
            reaches[target] = min(last + COARSEST_AIM * max(last, abs(target.point)) + slack, reaches[target])
        return reaches

    @cached_property
    def radius(self) -> float:
        """Of the disc round each threshold that is not vouched for, or 0 if no window meets it.

        A state nearer to a threshold than the basis' error could have been taken to lie across it.
        """
        stages = self.search.stages
        boxes = self.plan.boxes
        firsts = [stage.solutions[0] for stage in stages if stage.solutions]
        errors = [median(first.truncation[first.settled].tolist()) for first in firsts if first.settled.any()]
        error = float(max([0.0, *errors, *(stage.blind for stage in stages)]))
        radius = max(self.search.radius, min(error, SLIGHT * energy_scale(boxes, self.problem.depth)))
        return radius * (clearance(self.problem, boxes) < radius)

    def _asked(self, verdict: Verdict) -> bool:
        """Whether an eigenvalue lies in a window, where the angle uncovers it."""
        energy = verdict.energy
        # The real axis is the edge of many a window, and a complex potential may have real levels.
        places = (
            [energy, energy.real] if not verdict.hermitian and abs(energy.imag) < verdict.error else [energy]
        )
        inside = any(
            w.distance(place) == 0 if isinstance(w, Box) else abs(energy - w.point) <= self.reaches[w]
            for w in self.plan.windows
            for place in places
        )
        return inside and bool(verdict.stage.region.distance(np.array(energy)) == 0)

    def covers(self, energy: complex) -> bool:
        """Whether an energy in the windows lies in the part that is vouched for."""
        inside = any(stage.region.distance(np.array(energy)) == 0 for stage in self.search.stages)
        return inside and bool(self.problem.asymptotics.distance(energy) > self.radius)

    @cached_property
    def states(self) -> list[Verdict]:
        return [v for v in self.verdicts if v.objection is None and self._asked(v)]

    @cached_property
    def unsettled(self) -> list[Verdict]:
        """Eigenvalues in the part that is vouched for, that are neither states nor plainly none."""
        return [v for v in self.verdicts if v.objection and self._asked(v) and self.covers(v.energy)]

    @cached_property
    def uncertain(self) -> list[Verdict]:
        """The states that are only roughly located, by their distance from a threshold and by their size."""
        distance = self.problem.asymptotics.distance
        return [v for v in self.states if v.error > ROUGH * max(float(distance(v.energy)), MINOR * v.size)]

    def bearable(self, state: Verdict, size: float) -> float:
        """The error of a state, with about this kinetic energy, that is worth no other method or basis."""
        effort = self.problem.effort
        if not effort.tolerance:
            return effort.continued * size
        goal = Goal(self.problem, state.stage, self.search.sweep)
        aim = np.array(MINOR * effort.continued * size)
        return float(goal.errors(aim, np.array([state.energy]), size)[0]) / MINOR

    @property
    def poorly_scaled(self) -> bool:
        """Whether resonances were searched for in a potential that was continued badly."""
        search = self.search
        return any(not stage.region.bound for stage in search.stages) and search.sweep.at(search.theta).poor

    @cached_property
    def complete(self) -> bool:
        counted = all(stage.counted and stage.fits for stage in self.search.stages)
        return counted and not self.unsettled and not self.poorly_scaled and self.search.masked is None
