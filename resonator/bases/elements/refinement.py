"""The poles of one region, converged in ever finer elements and followed over θ."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from resonator.bases.elements.census import Census, censuses, fits
from resonator.bases.elements.errors import kinetic_energies, rounding_errors, truncation_errors, wall_errors
from resonator.bases.elements.geometry import ElementWaves, Family, Geometry
from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.bases.interface import Goal, Report, Solution, Stage, Sweep, survives_turning, uncovered
from resonator.eigen.engines import Engine
from resonator.eigen.engines.interface import KRYLOV_VECTORS
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import COARSEST_AIM, MINOR, MOST_ROUNDS, SIGNIFICANT, SLIGHT, VOLUME_AIM

_EACH = 8  # vectors that converging holds for each state, besides those of the linear solves
_SLOW_SERIES = 4.0  # times the next refinement: all that are still to come, where they gain slowly
_ROUGH_FORMULA = 30.0  # by which a finer basis may understate the error at a formula's step
_LARGE = 150_000  # functions, from which another refinement takes minutes
_LARGE_AIM = 3e-4  # and the aim that is not worth them


@dataclass(frozen=True, eq=False)
class _Step:
    """Some numbered states that are to be converged in one basis."""

    scaled: ScaledPotential
    states: np.ndarray
    family: Family
    level: int
    h: Hamiltonian
    starts: Eigenpairs
    census: Census | None  # from which they come, at the first angle
    before: "_Budget | None" = None  # in the last basis


@dataclass(frozen=True, eq=False)
class _Budget:
    """The errors of a step's states."""

    sizes: np.ndarray  # their kinetic energies
    data: dict[str, np.ndarray]  # the errors that no basis would lower, by cause
    sampling: np.ndarray
    rounding: np.ndarray
    truncation: np.ndarray
    left_out: np.ndarray  # the part of that from what even the next basis lacks of V
    excess: float  # the largest truncation over what is allowed


class Refinement:
    """`run` is collective, and fills the stage."""

    def __init__(
        self, engine: Engine, geometry: Geometry, stage: Stage, sweep: Sweep, report: Report
    ) -> None:
        self._engine = engine
        self._geometry = geometry
        self._stage = stage
        self._sweep = sweep
        self._report = report
        self._censuses = censuses(geometry, stage, sweep, report)
        self._goal = Goal(geometry, stage, sweep)
        self._slow = False  # whether refining gains little, as at a singularity

    def run(self) -> None:
        """Solve at the first angle, and follow the states to the others."""
        stage = self._stage
        sweep = self._sweep
        self._refine(self._locate())
        if not stage.solutions:
            return
        first = stage.solutions[0]
        follows_all = not stage.region.bound or (sweep.given and self._geometry.replicated)
        for theta in sweep.thetas[: None if follows_all else 1]:
            if theta != first.theta:
                self._report(0.75, f"following {stage.region.kind} to θ = {theta:g}")
                self._follow(sweep.at(theta), first.settled & uncovered(stage.region, theta, first.energies))
        stage.plan = self._last.family

    @property
    def _last(self) -> ElementWaves:
        return cast(ElementWaves, self._stage.solutions[-1].waves)

    def _refine(self, step: _Step | None) -> None:
        """The one loop."""
        while step is not None:
            pairs = self._converge(step.family, step.h, step.starts)
            budget, finer = self._estimate(step, pairs)
            step = self._decide(step, pairs, budget, finer)

    def _locate(self) -> _Step | None:
        """Count the poles in the next basis that is left for that. None if there is none, or no pole."""
        if (census := next(self._censuses, None)) is None:
            return None
        stage = self._stage
        stage.solutions = []
        states = np.arange(len(census.pairs.energies))
        if not len(states):
            return None
        scaled = self._sweep.at(self._sweep.first_angle(stage.region))
        self._report(0.5, f"converging {len(states)} states at θ = {scaled.theta:g}")
        aim = self._goal.aim(self._geometry.effort.finest_aim, census.pairs.energies)
        # What has to be counted again takes no short cut.
        family = cast(Family, stage.plan).fitted_to(
            census.hamiltonian, census.pairs, aim * (not census.level), self._sweep
        )
        level = max(census.level, family.solving_level)
        h = family.hamiltonian(level, scaled)
        vectors = family.starts(h, census.hamiltonian.basis, census.pairs.vectors)
        return _Step(scaled, states, family, level, h, Eigenpairs(census.pairs.energies, vectors), census)

    def _converge(self, family: Family, h: Hamiltonian, starts: Eigenpairs) -> Converged:
        """To well within the aim for the basis, but no further than the data's noise is worth."""
        effort = self._geometry.effort
        noise = MINOR * self._geometry.noise / self._stage.scale
        aim = max(effort.aim(h.basis.total_size) / SIGNIFICANT, effort.finest_aim)
        tolerance = max(self._goal.aim(aim, starts.energies), noise)
        return family.converge(self._engine, h, starts, min(tolerance, COARSEST_AIM))

    def _estimate(self, step: _Step, pairs: Converged) -> tuple[_Budget, _Step]:
        """The errors, and the step in the next basis by which they were measured."""
        h = step.h
        before = step.before
        sizes = before.sizes if before else kinetic_energies(h, pairs)
        sampling = before.sampling if before else step.family.sampling_errors(h, pairs)
        # Those of S_θ need each state on the whole grid, and hardly change with the basis.
        data = (
            before.data if before and step.scaled.errors else step.family.data_errors(h, step.scaled, pairs)
        )
        rounding = rounding_errors(h, pairs, sizes)
        # Other nodes sample the data's errors anew, but for the vacuum's, and differ by a few times them.
        allowed = sum((MINOR if cause == "vacuum" else SIGNIFICANT) * own for cause, own in data.items())
        allowed += SIGNIFICANT * rounding + sampling * (not self._geometry.samples.closed_form)
        size = h.basis.total_size
        aim = _LARGE_AIM if size > _LARGE else self._geometry.effort.aim(size)
        allowed += self._goal.errors(aim * sizes, pairs.energies, sizes)
        affords = partial(self._affords, step)
        family, left_out = step.family.widened(h, pairs, np.where(pairs.settled, allowed, np.inf), affords)
        finer = family.hamiltonian(step.level + 1, step.scaled)
        truncation, vectors = truncation_errors(h, finer, pairs)
        truncation += left_out
        excess = float(np.max(truncation / allowed * pairs.settled))
        budget = h.mpi.broadcast(_Budget(sizes, data, sampling, rounding, truncation, left_out, excess))
        starts = Eigenpairs(pairs.energies, vectors)
        return budget, replace(
            step, family=family, level=step.level + 1, h=finer, starts=starts, before=budget
        )

    def _decide(self, step: _Step, pairs: Converged, budget: _Budget, finer: _Step) -> _Step | None:
        """What to refine: the basis while its error is too large, and the count if the states moved far."""
        stage = self._stage
        effort = self._geometry.effort
        census = step.census
        remaining = budget.excess / step.before.excess if step.before else 0.0
        dear = MINOR * step.h.basis.total_size > effort.cheap
        # A refinement that gains little has met a step, a cusp or rounding.
        stalled = remaining * SIGNIFICANT > 1 and (dear or SLIGHT * budget.excess < 1)
        wanted = budget.excess >= 1 and (census is not None or effort.refines_each_angle) and not stalled
        if wanted and finer.level < MOST_ROUNDS:
            if self._affords(step, finer.family.size(finer.level + 1)):
                return finer
            stage.cramped = True
        if census is not None and self._geometry.samples.closed_form:
            self._slow |= budget.excess > 1 and remaining * SIGNIFICANT**2 > 1
        solution = self._solution(step, pairs, budget, finer)
        stage.solutions.append(solution)
        if census is None:
            return None
        if self._geometry.replicated and not census.level and self._ends_too_soon(solution):
            return self._locate()
        moves = np.abs(solution.energies - census.pairs.energies)
        stage.counted &= bool(np.all(budget.left_out * solution.settled < census.slack))
        if stage.counted and solution.settled.all() and np.all(moves < census.slack):
            return None
        stage.counted &= bool(np.all(moves < census.slack + solution.errors))
        return self._locate()

    def _ends_too_soon(self, solution: Solution) -> bool:
        """Whether a path that was shortened for the job's tolerance misses that."""
        effort = self._geometry.effort
        allowed = self._goal.errors(effort.coarsest_aim * solution.sizes, solution.energies, solution.sizes)
        return bool(effort.tolerance and np.any(solution.budget["box"] * solution.settled > allowed))

    def _affords(self, step: _Step, size: int) -> bool:
        return fits(self._geometry, size, KRYLOV_VECTORS + _EACH * len(step.states))

    def _solution(self, step: _Step, pairs: Converged, budget: _Budget, finer: _Step) -> Solution:
        """With each energy corrected to its Rayleigh quotient in the next basis."""
        h = step.h
        theta = step.scaled.theta
        truncation = budget.truncation * (_SLOW_SERIES if self._slow else 1)
        # A formula is known between the samples, and its roughness counts only if it shows.
        shown = _ROUGH_FORMULA * truncation if self._geometry.samples.closed_form else np.inf
        cvts = h.virial_residuals(pairs.energies, pairs.vectors)
        errors = budget.data | {
            "solver": pairs.errors + budget.rounding + budget.data.get("solver", 0),
            # Whatever the other terms overlook, and depends on θ, has had θ to build up.
            "angle": theta * cvts,
            "box": wall_errors(h, pairs, self._geometry.mass, finer.family.cut_ends),
            "grid": truncation + np.minimum(budget.sampling, shown),
        }
        if self._slow and self._geometry.effort.tolerance and step.scaled.values is not None:
            # The formula is smooth, and it is the interpolation of V_θ that no basis can follow.
            errors["continuation"] = errors.get("continuation", 0) + truncation
            errors["grid"] = errors["grid"] - truncation
        basis = finer.h.basis
        refined = finer.starts.vectors
        shifts = basis.dots(refined, finer.h.apply(refined) - refined * pairs.energies)
        shifts /= basis.dots(refined, refined)
        shifts *= (VOLUME_AIM * budget.sizes < np.abs(shifts)) & (np.abs(shifts) < truncation)
        errors, cvts, shifts = h.mpi.broadcast((errors, cvts, shifts))
        waves = ElementWaves(
            self._geometry, finer.family, step.level, h.basis, pairs.vectors, basis, refined, shifts
        )
        energies = pairs.energies + shifts
        return Solution(
            theta, step.states, energies, pairs.settled, cvts, budget.sizes, errors, truncation, waves
        )

    def _follow(self, scaled: ScaledPotential, chosen: np.ndarray) -> None:
        """Add the chosen states of the first angle as they appear at another."""
        first = self._stage.solutions[0]
        waves = cast(ElementWaves, first.waves)
        bound = self._stage.region.bound
        if bound and scaled.uniform:
            squares = (waves.basis.elements.nodes - waves.basis.axis.path.center) ** 2
            spreads = squares @ waves.basis.profiles(waves.vectors)
            chosen = chosen & survives_turning(scaled.theta, self._geometry.mass * first.sizes, spreads)
        if not chosen.any():
            return
        family = self._last.family
        h = family.hamiltonian(self._last.level, scaled)
        if bound and self._geometry.replicated and chosen.all() and not h.basis.axis.turns.any():
            # The elements end before the path turns, so the matrix is that of θ = 0.
            self._stage.solutions.append(replace(first.subset(chosen, waves), theta=scaled.theta))
            return
        vectors = family.starts(h, waves.basis, waves.vectors[:, chosen])
        starts = Eigenpairs((first.energies - waves.shifts)[chosen], vectors)
        if not bound or scaled.uniform or self._geometry.effort.refines_each_angle:
            self._refine(_Step(scaled, first.states[chosen], family, self._last.level, h, starts, None))
            return
        # The path turns only beyond these bound states, so their errors are those at θ = 0.
        pairs = self._converge(family, h, starts)
        cvts = h.mpi.broadcast(h.virial_residuals(pairs.energies, pairs.vectors))
        shifts = waves.shifts[chosen]
        turned = replace(waves, basis=h.basis, vectors=pairs.vectors, shifts=shifts)
        own = first.subset(chosen, replace(turned, finer_basis=h.basis, refined=pairs.vectors))
        own.budget["angle"] = scaled.theta * cvts + np.abs(pairs.energies - starts.energies)
        own.budget["solver"] += h.mpi.broadcast(pairs.errors)
        self._stage.solutions.append(
            replace(
                own, theta=scaled.theta, energies=pairs.energies + shifts, settled=pairs.settled, cvts=cvts
            )
        )
