"""Which eigenvalues are states: each is judged by the virial test at the angle where its error is least."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from resonator.geometry.interface import Embedding
from resonator.matrices.levels import clusters
from resonator.states.stage import Solution, Stage

Objection = Literal["unconverged", "moves", "undetermined"]

_STATIONARY = 0.1  # of the continuum's virial residual, which is |E|
_UNTURNED, _AS_GOOD = 10.0, 1e-11  # θ = 0 is reported if it is this much better, beyond this share of |E|
_SAME_ERRORS, _SAME_SHARE = 5.0, 1e-3  # within which two angles see the same eigenvalue
_VAGUE = 0.3  # of the distance to a threshold: the error at which a resonance is not told from the continuum
_REFLECTION = 0.25  # of v/2R: the error at which a broad pole may be no more than an echo of the data's end


@dataclass(frozen=True, eq=False)
class Verdict:
    stage: Stage
    trajectory: tuple[tuple[Solution, int], ...]  # each solution that has it, by angle, and its column there
    best: tuple[Solution, int]
    budget: dict[str, float]
    objection: Objection | None  # why it is no state
    bound: bool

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
        """A bound state lies on the real axis, and a resonance below it."""
        energy = self.best[0].pairs.energies[self.best[1]]
        return complex(energy.real, 0.0 if self.bound else -abs(energy.imag))


def judge(stage: Stage) -> Iterator[Verdict]:
    """A verdict on each eigenvalue that a stage converged."""
    if not stage.solutions:
        return
    first = stage.solutions[0]
    costs = np.full((len(stage.solutions), len(first.states)), np.inf)
    for row, solution in zip(costs, stage.solutions, strict=True):
        energies, errors = solution.pairs.energies, solution.errors
        # What has moved further than its errors allow has become another eigenvalue.
        drift = np.abs(energies - first.pairs.energies[solution.states])
        same = drift <= _SAME_ERRORS * (errors + first.errors[solution.states]) + _SAME_SHARE * np.abs(
            energies
        )
        cost = errors if solution.theta else _UNTURNED * errors + _AS_GOOD * np.abs(energies)
        row[solution.states] = np.where(solution.pairs.settled & same, cost, np.inf)
    # Copies of a level are c-orthogonal only if they come from one angle.
    for level in clusters(
        first.pairs.energies, np.minimum(first.errors, _SAME_SHARE * np.abs(first.pairs.energies))
    ):
        choice = stage.solutions[int(np.argmin(costs[:, level].max(axis=1)))]
        for state in level:
            rows = zip(stage.solutions, costs[:, state], strict=True)
            having = sorted((s for s, cost in rows if cost < np.inf or s is first), key=lambda s: s.theta)
            yield _verdict(stage, {s: int(np.searchsorted(s.states, state)) for s in having}, choice)


def _verdict(stage: Stage, columns: dict[Solution, int], best: Solution) -> Verdict:
    column, plan, mass = columns[best], stage.plan, stage.geometry.mass
    bound = stage.region.bound or (
        isinstance(plan, Embedding)
        and plan.embedded(best.hamiltonian, best.pairs.vectors[:, column], stage.region.low)
    )
    energy = best.pairs.energies[column]
    budget = {cause: float(sizes[column]) for cause, sizes in best.budget.items()}
    # What the error bars leave unexplained, between the angles or in the sign of the width, is added.
    # At θ = 0 nothing is scaled, so a difference from it is the other angle's fault.
    others = columns.items() if best.theta else [(best, column)]
    drift = max(abs(other.pairs.energies[i] - energy) - 2 * other.errors[i] for other, i in others)
    forbidden = abs(energy.imag) if bound else max(energy.imag, 0)
    budget["angle"] += max(max(drift, forbidden) - float(best.errors[column]), 0)
    error, distance = sum(budget.values()), float(stage.geometry.asymptotics.distance(energy))
    objection: Objection | None = None
    if not best.pairs.settled[column]:
        objection = "unconverged"
    elif best.cvts[column] > _STATIONARY * max(abs(energy), best.sizes[column] * bound):
        objection = "moves"
    elif error > distance * (1 if bound else _VAGUE):
        objection = "undetermined"
    elif not bound:
        wave, reach = np.sqrt(2 * mass * (energy - stage.region.low)), stage.plan.reach
        echo = (
            error - budget["grid"] > _REFLECTION * abs(wave) / (2 * mass * reach) and -wave.imag * reach > 1
        )
        # An error that reaches across the rotated continuum leaves open whether the angle uncovers it.
        widest = max(solution.theta for solution in columns)
        covered = widest > 0 and error > abs(((energy - stage.region.low) * np.exp(2j * widest)).imag)
        objection = "undetermined" if echo or covered else None
    return Verdict(stage, tuple(columns.items()), (best, column), budget, objection, bound)
