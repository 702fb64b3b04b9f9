"""Which eigenvalues are states: each is judged by the virial test at the angle where its error is least."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from resonator.bases.interface import Problem, Solution, Stage
from resonator.bases.virial import is_stationary
from resonator.matrices.levels import clusters
from resonator.tolerances import CERTAIN, LINE_AIM, MINOR, ROUGH, SAFETY, SIGNIFICANT

Objection = Literal["unconverged", "moves", "undetermined"]

_BASIS_SLOPE = 7.0  # An error of the basis that goes as h¹⁴ turns with the spacing, and has this residual.
_REFLECTION = 0.25  # of v/2R: the error at which a broad pole may be made by the end of the data


@dataclass(frozen=True, eq=False)
class Verdict:
    """An eigenvalue over the sweep of θ, with its error, and whether it is a state."""

    stage: Stage
    trajectory: tuple[tuple[Solution, int], ...]  # each solution that has it, by angle, and its column there
    best: tuple[Solution, int]
    budget: dict[str, float]
    objection: Objection | None  # why it is no state
    bound: bool
    hermitian: bool  # whether the potential is real

    @property
    def error(self) -> float:
        return sum(self.budget.values())

    @property
    def cause(self) -> str:
        """Of the error. Dependence on θ is a symptom; the cause is the largest of the other terms."""
        return max((cause for cause in self.budget if cause != "angle"), key=lambda cause: self.budget[cause])

    @property
    def size(self) -> float:
        """About its kinetic energy."""
        return float(self.best[0].sizes[self.best[1]])

    @property
    def energy(self) -> complex:
        """In a real potential a bound state lies on the real axis, and a resonance below it."""
        energy = self.best[0].energies[self.best[1]]
        if not self.hermitian:
            return complex(energy)
        return complex(energy.real, 0.0 if self.bound else -abs(energy.imag))


def judge(problem: Problem, stages: Sequence[Stage]) -> list[Verdict]:
    """A verdict on each eigenvalue that the stages converged, by real part."""
    verdicts = [verdict for stage in stages for verdict in _verdicts(problem, stage)]
    return sorted(verdicts, key=lambda verdict: verdict.energy.real)


def _verdicts(problem: Problem, stage: Stage) -> Iterator[Verdict]:
    solutions = stage.solutions
    leaders, energies, errors = stage.tracks()
    costs = np.full((len(solutions), len(leaders)), np.inf)
    for row, solution in enumerate(solutions):
        costs[row, solution.states] = _costs(solution, energies[solution.states], errors[solution.states])
    # Copies of a level are c-orthogonal only if they come from one angle.
    for level in clusters(energies, np.minimum(errors, ROUGH * np.abs(energies))):
        shared = int(np.argmin(costs[:, level].max(axis=1)))
        for state in level:
            rows = {leaders[state], *np.flatnonzero(costs[:, state] < np.inf)}
            having = sorted((solutions[row] for row in rows), key=lambda solution: solution.theta)
            columns = {solution: int(np.argmax(solution.states == state)) for solution in having}
            yield _verdict(problem, stage, columns, solutions[shared if shared in rows else leaders[state]])


def _costs(solution: Solution, energies: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The errors by which an angle is chosen. What has moved beyond them is another eigenvalue."""
    sizes = np.abs(solution.energies)
    allowed = CERTAIN * (solution.errors + errors) + ROUGH * sizes
    same = np.abs(solution.energies - energies) <= allowed
    # θ = 0 is none of the job's angles, so it must be far better.
    costs = solution.errors if solution.theta else (solution.errors + LINE_AIM * sizes) / MINOR
    return np.where(solution.settled & same, costs, np.inf)


def _verdict(problem: Problem, stage: Stage, columns: dict[Solution, int], best: Solution) -> Verdict:
    column = columns[best]
    hermitian = problem.asymptotics.is_real
    energy = best.energies[column]
    # Gain may lift a pole above the real axis, where its outgoing wave decays.
    lifted = problem.asymptotics.gain and energy.imag > best.errors[column]
    bound = bool(stage.region.bound or lifted or best.waves.embedded(column, stage.region.low))
    budget = {cause: float(sizes[column]) for cause, sizes in best.budget.items()}
    # What the error bars leave unexplained, between the angles or in the sign of the width, is added.
    # At θ = 0 nothing is scaled, so a difference from it is the other angle's fault.
    others = columns.items() if best.theta else [(best, column)]
    drift = max(abs(other.energies[i] - energy) - SAFETY * other.errors[i] for other, i in others)
    forbidden = hermitian * (abs(energy.imag) if bound else max(energy.imag, 0))
    budget["angle"] += max(max(drift, forbidden) - float(best.errors[column]), 0)
    verdict = Verdict(stage, tuple(columns.items()), (best, column), budget, None, bound, hermitian)
    return replace(verdict, objection=_objection(problem, verdict))


def _objection(problem: Problem, verdict: Verdict) -> Objection | None:
    best, column = verdict.best
    energy = best.energies[column]
    if not best.settled[column]:
        return "unconverged"
    residual = best.cvts[column] - _BASIS_SLOPE * best.truncation[column]
    if not is_stationary(residual, max(abs(energy), verdict.size * verdict.bound)):
        return "moves"
    distance = float(problem.asymptotics.distance(energy))
    if verdict.bound:
        return "undetermined" if verdict.error > distance else None

    # What the ends of the path do to a resonance is for the virial test to judge.
    budget = verdict.budget
    error = verdict.error - budget["box"] - min(best.theta * best.cvts[column], budget["angle"])
    stage = verdict.stage
    kinetic = energy - stage.region.low
    # What the data's end reflects at a distance R makes broad poles of its own, π v / R apart.
    wave = np.sqrt(2 * problem.mass * kinetic)
    spacing = abs(wave) / (2 * problem.mass * stage.plan.reach)
    reflected = error - budget["grid"] > _REFLECTION * spacing and -wave.imag * stage.plan.reach > 1
    # An error that reaches across the rotated continuum leaves open whether the angle uncovers it.
    widest = max(stage.region.theta, *(solution.theta for solution, _ in verdict.trajectory))
    covered = widest > 0 and error > abs((kinetic * np.exp(2j * widest)).imag)
    return "undetermined" if SIGNIFICANT * error > distance or reflected or covered else None
