"""The loop of one group of ranks: claim a point, solve it, and save it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from resonator.job import Job
from resonator.messages.errors import EngineError, InputError, ResonatorError
from resonator.results import Result, provenance
from resonator.sweeps.folder import Folder
from resonator.sweeps.links import Linker
from resonator.sweeps.plan import ParameterGrid, Plan, job_at

if TYPE_CHECKING:
    from resonator.solving.solver import Solver


@dataclass(frozen=True)
class Task:
    """What every rank knows of a run."""

    job: Job
    grid: ParameterGrid
    plan: Plan
    folder: Folder
    run: Path
    linker: Linker  # this rank's own

    def job_of(self, point: int) -> Job:
        return job_at(self.job, self.grid.parameters(point))

    def publish(self, point: int, outcome: Result | str) -> None:
        """Save a point's result, or the reason why it has none."""
        origin = {"parameters": self.grid.parameters(point), "identity": self.plan.identities[point]}
        if isinstance(outcome, str):
            self.folder.publish(point, outcome, origin, self.run)
            return
        inputs, file = provenance(outcome.job), outcome.job.potential.file
        if file is not None and inputs["checksums"] != self.plan.checksums[file]:
            raise InputError(f"{file} has changed since the sweep began")
        self.folder.publish(point, outcome, inputs | origin, self.run)
        self.linker.add(point, outcome)


def solve_points(task: Task, solver: "Solver", points: Iterator[int], progress: Callable[..., None]) -> None:
    """Collective on the solver's ranks. Only the first of them draws from `points` and saves."""
    team = solver.team
    while True:
        with team.agreeing():
            point = next(points, None) if team.rank == 0 else None
        if (point := team.broadcast(point)) is None:
            return
        outcome = _solve(task, solver, point, progress)
        with team.agreeing():
            if team.rank == 0:
                task.publish(point, outcome)
        progress()


def _solve(task: Task, solver: "Solver", point: int, progress: Callable[..., None]) -> Result | str:
    """The point's result, or why there is none."""
    try:
        with solver.team.agreeing():
            job = task.job_of(point)
        return solver.solve(job, arrays=True, continuum=False, progress=progress)
    except EngineError:
        raise
    except ResonatorError as error:
        return str(error)
    except Exception as error:
        if solver.team.size > 1:  # the ranks may be out of step, so they cannot go on
            raise
        return "out of memory" if isinstance(error, MemoryError) else f"internal error: {error!r}"
