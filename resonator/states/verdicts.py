"""Which eigenvalues are states: each is judged by the virial test at the angle where its error is least."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from resonator.matrices.levels import clusters
from resonator.states.stage import Solution, Stage

_STATIONARY = 0.1  # of the continuum's virial residual, which is |E|
_UNTURNED = 10.0  # θ = 0 is reported only where it is this much better than the job's own angles
_VAGUE = 0.3  # of |E|: the error at which a resonance is no longer told from the continuum
_REFLECTION = 0.25  # of v/2R: the error at which a broad pole may be no more than an echo of the data's end


@dataclass(frozen=True, eq=False)
class Verdict:
    seen: tuple[tuple[Solution, int], ...]  # each solution that has it, by angle, and its column there
    best: tuple[Solution, int]
    budget: dict[str, float]
    bound: bool
    objection: str | None  # why it is no state: "unconverged", "moves" or "undetermined"

    @property
    def error(self) -> float:
        return sum(self.budget.values())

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
    if not stage.solutions:
        return
    first, count = stage.solutions[0], len(stage.solutions[0].states)
    costs = np.full((len(stage.solutions), count), np.inf)
    for row, solution in zip(costs, stage.solutions, strict=True):
        energies = solution.pairs.energies
        # What has moved further than its errors allow has become another eigenvalue.
        drift = np.abs(energies - first.pairs.energies[solution.states])
        same = drift <= 5 * (solution.errors + first.errors[solution.states]) + 1e-3 * np.abs(energies)
        cost = solution.errors if solution.theta else _UNTURNED * solution.errors + 1e-9 * np.abs(energies)
        row[solution.states] = np.where(solution.pairs.settled & same, cost, np.inf)
    # Copies of a level are c-orthogonal only if they come from one angle.
    for level in clusters(
        first.pairs.energies, np.minimum(first.errors, 1e-3 * np.abs(first.pairs.energies))
    ):
        choice = stage.solutions[int(np.argmin(costs[:, level].max(axis=1)))]
        for state in level:
            having = [
                s
                for s, cost in zip(stage.solutions, costs[:, state], strict=True)
                if cost < np.inf or s is first
            ]
            seen = {s: int(np.searchsorted(s.states, state)) for s in sorted(having, key=lambda s: s.theta)}
            yield _verdict(seen, choice, not stage.plan.opens)


def _verdict(seen: dict[Solution, int], best: Solution, bound: bool) -> Verdict:
    column, h = seen[best], best.hamiltonian
    energy, budget = (
        best.pairs.energies[column],
        {c: float(sizes[column]) for c, sizes in best.budget.items()},
    )
    # What the error bars leave unexplained, between the angles or in the sign of the width, is added.
    drift = max(abs(other.pairs.energies[i] - energy) - 2 * other.errors[i] for other, i in seen.items())
    forbidden = abs(energy.imag) if bound else max(energy.imag, 0)
    budget["angle"] += max(max(drift, forbidden) - float(best.errors[column]), 0)
    error, wave = sum(budget.values()), np.sqrt(2 * h.mass * energy)
    echo = error > _REFLECTION * abs(wave) / (2 * h.mass * h.path.bend) and -wave.imag * h.path.bend > 1
    objection = None
    if not best.pairs.settled[column]:
        objection = "unconverged"
    elif best.cvts[column] > _STATIONARY * max(abs(energy), best.sizes[column] * bound):
        objection = "moves"
    elif error > abs(energy) if bound else error > _VAGUE * abs(energy) or echo:
        objection = "undetermined"
    return Verdict(tuple(seen.items()), (best, column), budget, bound, objection)
