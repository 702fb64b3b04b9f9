"""The search of a small 1D or radial job again, for a formula that differs a little. Fits do little else.

The path and the elements of the last full search are kept while the potential stays like that one's. The
windows are counted anew, and the states are judged as ever. Nothing here is collective.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import cast

import numpy as np

from resonator.bases.elements.basis import ElementBasis
from resonator.bases.elements.geometry import ElementWaves
from resonator.bases.elements.line.geometry import LineProblem
from resonator.bases.elements.line.kept import KeptAngle, KeptMatrix, Potential
from resonator.bases.elements.line.plan import LinePlan
from resonator.bases.elements.line.rerun import Rerun
from resonator.bases.interface import Details, Found, Goal, Stage
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Eigenpairs
from resonator.job import Job
from resonator.potentials.functions import Function, potential_function
from resonator.potentials.line.likeness import Likeness
from resonator.potentials.line.profile import Profile
from resonator.regions.region import Region
from resonator.scaling.method import ScaledPotential
from resonator.states.spectrum import Spectrum
from resonator.states.verdicts import judge
from resonator.tolerances import LINE_AIM, MINOR, SLIGHT

_MOST_FUNCTIONS = 500  # up to which dense matrices cost less than a full search
_REASON = "a small job is repeated many times as fast in them"


def is_plain(job: Job, spectrum: Spectrum) -> bool:
    """Whether a search is of a kind that can be repeated."""
    problem = spectrum.problem
    plan = spectrum.plan
    if not (job.numerics.tolerance and job.potential.formula and isinstance(problem, LineProblem)):
        return False
    survey = problem.samples.survey
    return (
        isinstance(job.particle.mass, float)
        and job.numerics.basis != "wavelets"
        and plan.method.name != "similarity"
        and not (job.virtual or any(job.potential.field) or plan.reaches or problem.samples.imaginary)
        and not (survey.doubts or len(survey.narrow) or problem.asymptotics.falls)
        and spectrum.complete
    )


def are_alike(plain: Job, job: Job) -> bool:
    """Whether a job differs from a plain one only in its formula."""
    one = plain.potential
    other = job.potential
    parts = ("particle", "windows", "grid", "scaling", "units", "numerics", "lattice", "atoms")
    return (
        bool(other.formula)
        and isinstance(job.particle.mass, float)
        and all(getattr(plain, name) == getattr(job, name) for name in parts)
        and (one.threshold, one.wall, one.field) == (other.threshold, other.wall, other.field)
    )


class _RepeatedProblem(LineProblem):
    """Another potential with the thresholds and the grid of a first. Its profile is made if it is read."""

    def __init__(self, first: LineProblem, job: Job, function: Function) -> None:
        vars(self).update({name: value for name, value in vars(first).items() if name != "profile"})
        self._job = job
        self.samples = replace(first.samples, values=function(first.samples.axes).real, function=function)

    @cached_property
    def profile(self) -> Profile:  # type: ignore[override]
        return Profile(self._job, self.samples)

    def details(self, region: Region, states: Sequence[Found], scale: float) -> list[Details]:
        """In a trap, the profile counts energies from an origin of its own."""
        shift = self.asymptotics.origin - self.profile.origin
        return super().details(region, [replace(own, energy=own.energy + shift) for own in states], scale)


class _RepeatedSpectrum(Spectrum):
    poorly_scaled = False  # The formula has been found analytic wherever the paths reach.


class Repeat:
    """Of the `spectrum` of a job."""

    def __init__(self, job: Job, spectrum: Spectrum) -> None:
        self._spectrum = spectrum
        self._problem = problem = cast(LineProblem, spectrum.problem)
        self._likeness = Likeness(job, problem.profile)
        # Bound states were not sought if the first potential could hold none in the windows.
        lowest = min(box.low.real for box in spectrum.plan.boxes)
        is_unsought = lowest < -problem.depth and not any(own.region.bound for own in spectrum.search.stages)
        self._floor = -problem.depth - LINE_AIM * problem.profile.size if is_unsought else -np.inf

    @np.errstate(all="ignore")
    def __call__(self, job: Job, engine: Engine) -> Spectrum | None:
        """That of another job, or None if a full search is needed."""
        function = cast(Function, potential_function(job))
        origin = self._problem.asymptotics.origin
        lowest = self._likeness.lowest(job, function)
        if lowest is None or lowest - origin < self._floor:
            return None
        if self._reruns is None:
            return None
        problem = _RepeatedProblem(self._problem, job, function)
        stages = []
        for rerun in self._reruns:
            stage = rerun(engine, problem, _from_origin(function, origin))
            if stage is None or not self._meets_tolerance(stage):
                return None
            stages.append(stage)
        search = self._spectrum.search
        method = copy(search.plan.method)
        method.at = cache(partial(self._scaled, function))
        reason = search.plan.basis_reason if search.plan.basis.name == "elements" else _REASON
        plan = replace(search.plan, basis=ElementBasis(problem), basis_reason=reason, method=method)
        search = replace(search, plan=plan, sweep=replace(search.sweep, at=method.at), stages=stages)
        spectrum = _RepeatedSpectrum(search, judge(problem, stages))
        return spectrum if spectrum.complete and not spectrum.uncertain else None

    def _meets_tolerance(self, stage: Stage) -> bool:
        """At the best angle of each state in the windows."""
        if not stage.solutions:
            return True
        first = stage.solutions[0]
        sweep = self._spectrum.search.sweep
        errors = np.full(len(first.energies), np.inf)
        for solution in stage.solutions:
            errors[solution.states] = np.minimum(errors[solution.states], solution.errors)
        goals = Goal(self._problem, stage, sweep).errors(LINE_AIM * first.sizes, first.energies, first.sizes)
        return bool(np.all(errors <= np.maximum(goals / MINOR, SLIGHT * sweep.distance(first.energies))))

    @cached_property
    def _reruns(self) -> list[Rerun] | None:
        """One for each stage, if all are small. The last is the least likely to be."""
        reruns: list[Rerun] = []
        for stage in reversed(self._spectrum.search.stages):
            if (rerun := self._rerun(stage)) is None:
                return None
            reruns.insert(0, rerun)
        return reruns

    def _rerun(self, stage: Stage) -> Rerun | None:
        problem = self._problem
        sweep = self._spectrum.search.sweep
        region = stage.region
        thetas = sweep.thetas[: 1 if region.bound and not sweep.given else None]
        angles = [sweep.at(theta) for theta in dict.fromkeys([sweep.first_angle(region), *thetas])]
        plan = problem.plan(region, stage.scale, angles[0])
        if plan is None or plan.swollen or MINOR * plan.size(0) > _MOST_FUNCTIONS:
            return None
        h = plan.hamiltonian(0, angles[0])
        anywhere = Eigenpairs(region.samples(1.0), np.zeros((0, 0)))
        coarse = plan.fitted_to(h, anywhere, MINOR * problem.effort.located, sweep)
        fine = plan
        level = plan.solving_level
        if stage.solutions and isinstance(waves := stage.solutions[-1].waves, ElementWaves):
            fine = cast(LinePlan, waves.family)
            level = waves.level
        elif stage.solutions and len(stage.solutions[0].energies):
            found = replace(anywhere, energies=stage.solutions[0].energies)
            fine = plan.fitted_to(h, found, Goal(problem, stage, sweep).aim(LINE_AIM, found.energies), sweep)
        if max(coarse.size(0), fine.size(level)) > _MOST_FUNCTIONS:
            return None
        potential = _from_origin(cast(Function, problem.samples.function), problem.asymptotics.origin)
        census = KeptMatrix(coarse, 0, angles[0], potential)
        return Rerun(stage, census, [KeptAngle(fine, level, scaled, potential) for scaled in angles])

    def _scaled(self, function: Function, theta: float) -> ScaledPotential:
        scaled = self._spectrum.search.sweep.at(theta)
        if scaled.values is None:
            return scaled
        (center,) = self._problem.center
        turned = center + (self._problem.samples.axes[0] - center) * np.exp(1j * theta)
        return replace(scaled, values=function([turned]) - self._problem.asymptotics.origin)


def _from_origin(function: Function, origin: float) -> Potential:
    return lambda z: function([z]) - origin
