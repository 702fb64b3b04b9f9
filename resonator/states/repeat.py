"""The search of a small 1D or radial job again, for a formula that differs a little. Fits do little else.

The path and the elements of the last full search are kept while the potential stays like that one's. The
windows are counted anew, and the states are judged as ever. Nothing here is collective.
"""

from copy import copy
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import cast

import numpy as np

from resonator.bases.elements.basis import ElementBasis
from resonator.bases.elements.line.geometry import LineProblem
from resonator.bases.elements.line.rerun import Potential, Rerun
from resonator.bases.interface import Stage
from resonator.eigen.engines import Engine
from resonator.job import Job
from resonator.potentials.functions import Function, potential_function
from resonator.potentials.line.likeness import Likeness
from resonator.potentials.line.profile import Profile
from resonator.scaling.method import ScaledPotential
from resonator.states.spectrum import Spectrum
from resonator.states.verdicts import judge
from resonator.tolerances import SLIGHT

_MOST_FUNCTIONS = 500  # up to which dense matrices cost less than a full search
_REASON = "a small job is repeated many times as fast in them"


def may_repeat(first: Job, spectrum: Spectrum, job: Job) -> bool:
    """Whether a job differs only in its formula from the first, whose search was plain."""
    problem = spectrum.problem
    plan = spectrum.plan
    one, other = first.potential, job.potential
    if not (one.formula and other.formula and isinstance(problem, LineProblem)) or job.virtual:
        return False
    parts = ("windows", "grid", "scaling", "units", "numerics", "lattice")
    return (
        all(getattr(first, name) == getattr(job, name) for name in parts)
        and (one.threshold, one.wall, one.field) == (other.threshold, other.wall, other.field)
        and isinstance(job.particle.mass, float)
        and first.particle == job.particle
        and job.numerics.basis != "wavelets"
        and plan.method.name != "similarity"
        and not (any(one.field) or plan.reaches or problem.samples.imaginary)
        and not (
            problem.samples.survey.doubts or len(problem.samples.survey.narrow) or problem.asymptotics.falls
        )
        and spectrum.complete
    )


class _RepeatedProblem(LineProblem):
    """Another potential with the thresholds and the grid of a first. Its profile is made only if it is read."""

    def __init__(self, first: LineProblem, job: Job, function: Function) -> None:
        vars(self).update({name: value for name, value in vars(first).items() if name != "profile"})
        self._job = job
        self.samples = replace(first.samples, values=function(first.samples.axes).real, function=function)

    @cached_property
    def profile(self) -> Profile:  # type: ignore[override]
        profile = Profile(self._job, self.samples)
        pass
        return profile


class Repeat:
    """Of the `spectrum` of a job."""

    def __init__(self, job: Job, spectrum: Spectrum) -> None:
        self._spectrum = spectrum
        self._problem = problem = cast(LineProblem, spectrum.problem)
        self._likeness = Likeness(job, problem.profile)
        self._tolerance = cast(float, job.numerics.tolerance) * job.units.hartree
        self._reruns: list[Rerun | None] = [None] * len(spectrum.search.stages)
        self._levels = [-1] * len(self._reruns)
        # Bound states were sought no lower than the first potential could hold them.
        lowest = min(box.low.real for box in spectrum.plan.boxes)
        self._floor = -(1 + SLIGHT) * problem.depth if lowest < -problem.depth else -np.inf

    @np.errstate(all="ignore")
    def __call__(self, job: Job, engine: Engine) -> Spectrum | None:
        """That of another job, or None if a full search is needed."""
        function = cast(Function, potential_function(job))
        origin = self._problem.asymptotics.origin
        lowest = self._likeness.lowest(job, function)
        if lowest is None or lowest - origin < self._floor:
            return None
        problem = _RepeatedProblem(self._problem, job, function)
        stages = []
        for number in range(len(self._reruns)):
            if (stage := self._stage(number, engine, problem, _from_origin(function, origin))) is None:
                return None
            stages.append(stage)
        search = self._spectrum.search
        method = copy(search.plan.method)
        method.at = cache(partial(self._scaled, function))
        reason = search.plan.basis_reason if search.plan.basis.name == "elements" else _REASON
        plan = replace(search.plan, basis=ElementBasis(problem), basis_reason=reason, method=method)
        search = replace(search, plan=plan, sweep=replace(search.sweep, at=method.at), stages=stages)
        spectrum = Spectrum(search, judge(problem, stages))
        return spectrum if spectrum.complete and not spectrum.uncertain else None

    def _stage(self, number: int, engine: Engine, problem: LineProblem, potential: Potential) -> Stage | None:
        """In the coarsest basis that meets the tolerance."""
        while True:
            if (rerun := self._reruns[number]) is not None:
                stage = rerun(engine, problem, potential)
                if stage is None or self._meets_tolerance(stage):
                    return stage
            if not self._refine(number):
                return None

    def _meets_tolerance(self, stage: Stage) -> bool:
        """At the best angle of each state in the windows."""
        if not stage.solutions:
            return True
        energies = stage.solutions[0].energies
        errors = np.full(len(energies), np.inf)
        for solution in stage.solutions:
            errors[solution.states] = np.minimum(errors[solution.states], solution.errors)
        allowed = np.minimum(self._tolerance, self._problem.effort.located * np.abs(energies))
        return bool(
            np.all(errors <= np.maximum(allowed, SLIGHT * self._spectrum.search.sweep.distance(energies)))
        )

    def _refine(self, number: int) -> bool:
        """Give a stage its next basis, unless that is no longer small."""
        search = self._spectrum.search
        stage = search.stages[number]
        region = stage.region
        first = search.sweep.first_angle(region)
        plan = self._problem.plan(region, stage.scale, search.sweep.at(first))
        if plan is None:
            return False
        level = self._levels[number] = max(self._levels[number] + 1, plan.first_level)
        if plan.size(level) > _MOST_FUNCTIONS:
            self._reruns[number] = None
            return False
        thetas = search.sweep.thetas[: 1 if region.bound and not search.sweep.given else None]
        angles = [search.sweep.at(theta) for theta in dict.fromkeys([first, *thetas])]
        potential = _from_origin(
            cast(Function, self._problem.samples.function), self._problem.asymptotics.origin
        )
        self._reruns[number] = Rerun(stage, plan, level, angles, potential)
        return True

    def _scaled(self, function: Function, theta: float) -> ScaledPotential:
        """The formula has been found analytic wherever the paths reach."""
        scaled = self._spectrum.search.sweep.at(theta)
        if scaled.values is None:
            return scaled
        (center,) = self._problem.center
        turned = center + (self._problem.samples.axes[0] - center) * np.exp(1j * theta)
        return replace(scaled, values=function([turned]) - self._problem.asymptotics.origin)


def _from_origin(function: Function, origin: float) -> Potential:
    return lambda z: function([z]) - origin
