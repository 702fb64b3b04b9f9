"""From a job to its result: sample, scale, search each angle, select."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from os import environ
from types import TracebackType
from typing import Any, Self

import numpy as np

from resonator.eigen.engines import Engine, open_engine, team_for
from resonator.job import Job, as_job
from resonator.messages.errors import InputError, ResonatorError
from resonator.outcome import Outcome, evaluate
from resonator.potentials.samples import Samples, sample
from resonator.problem import Problem, pose
from resonator.results.assembly import assemble
from resonator.results.model import Result
from resonator.retries import best_outcome
from resonator.scaling.choice import Adjustments, choose_uniform
from resonator.scaling.scheme import poorly_continued
from resonator.search import Progress, search_line
from resonator.solving.assembly import solve_volume

_LONG_LINE = (
    200_000  # points from which on a 1D matrix is worth sharing though ranks could take an angle each
)


@dataclass(frozen=True, eq=False)
class ScaledField:
    """V(r e^{iθ}) in the job's units. In 2D and 3D, `values` is on rank 0 only."""

    values: np.ndarray | None
    axes: tuple[np.ndarray, ...]
    method: str
    error: float  # an estimate of the largest error in `values`
    warnings: tuple[str, ...]


class Solver:
    """Solves job after job on the ranks of `comm`, by default all, reusing what does not change.

    Creating it, each method and closing it are collective. `engine` is "auto", "petsc" or "scipy";
    `petsc_options` are words as on a command line, and hold for this solver alone.
    """

    def __init__(
        self, comm: Any = None, *, engine: str = "auto", petsc_options: str | Sequence[str] = ()
    ) -> None:
        self.engine_name, self.team = team_for(engine, comm)
        self._options = petsc_options
        self._open = ExitStack()
        self._engines: dict[int, Engine] = {}
        self._engine(1)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        # After a failure on one rank alone, the others would never join in the clean-up.
        if error is None or self.team.size == 1 or isinstance(error, ResonatorError):
            self.close()

    def close(self) -> None:
        self._open.close()
        self._engines.clear()

    def _engine(self, groups: int) -> Engine:
        """The engine of this rank's group, when the team is split into so many."""
        if groups not in self._engines:
            team = self.team
            if groups > 1:
                team = team.split(groups)
                self._open.callback(team.free)
            self._engines[groups] = open_engine(self.engine_name, team, self._options)
            self._open.callback(self._engines[groups].close)
        return self._engines[groups]

    def solve(
        self, job: Any, *, arrays: bool = True, start: Result | None = None, progress: Progress | None = None
    ) -> Result:
        """The states of a job: a path, a mapping shaped like the file, or a `Job`.

        Without `arrays` the result holds no wavefunctions and potentials. `start`, the result of a
        similar job, is accepted and not needed. `progress` is called on rank 0 with the
        share that is done and a few words.
        """
        report = progress if progress is not None and self.team.rank == 0 else lambda done, text: None
        with self.team.agreeing():
            job = as_job(job)
        with _one_thread_a_rank():
            report(0.0, "scaling the potential")
            samples = sample(job, self.team)
            if len(samples.axes) == 1:
                outcome = self._solve_line(job, samples, report)
                result = assemble(outcome, self.engine_name, self.team.size, arrays)
            else:
                result = solve_volume(job, samples, self._engine(1), arrays, report)
        if self.engine_name == "scipy" and self._options:
            result = replace(
                result, warnings=(*result.warnings, "the PETSc options have no effect on the scipy engine")
            )
        return result

    def _solve_line(self, job: Job, samples: Samples, report: Progress) -> Outcome:
        """Search a 1D or radial problem, and again with other settings if that falls short."""
        furthest = 0.0

        def onward(done: float, text: str) -> None:
            nonlocal furthest
            furthest = max(furthest, done)
            report(furthest, text)

        def attempt(posed: Problem) -> Outcome:
            groups = self._groups(posed)
            return evaluate(posed, search_line(posed, self._engine(groups), self.team, groups, onward))

        def retry(adjustments: Adjustments) -> Outcome:
            return attempt(pose(job, samples, self.team, adjustments))

        return best_outcome(attempt(pose(job, samples, self.team)), retry, self.team)

    def _groups(self, problem: Problem) -> int:
        """A banded factorisation gains little from more ranks, so they take an angle each if they can."""
        shared = self._options or problem.scheme.axes[0].count > _LONG_LINE
        return min(problem.job.numerics.groups or (1 if shared else self.team.size), self.team.size)

    def scale(self, job: Any, theta: float) -> ScaledField:
        """The job's potential at r e^{iθ}, on its own grid."""
        with self.team.agreeing():
            job = as_job(job, need_windows=False)
        if not 0 <= theta < np.pi / 2:
            raise InputError(f"the angle must be at least 0 and below π/2 radians, not {theta:g}")
        if job.scaling.method == "exterior":
            raise InputError(
                'scaling.method = "exterior" leaves the samples as they are; use "auto" to scale them'
            )
        with _one_thread_a_rank():
            samples = sample(job, self.team)
            size = samples.slabs.largest(samples.values - samples.threshold)
            scheme, _ = choose_uniform(job, samples, theta, size)
            if scheme is None:
                scheme, _ = choose_uniform(
                    replace(job, scaling=replace(job.scaling, method="similarity")), samples, theta, size
                )
            assert scheme is not None
            scaled = scheme.at(theta)
        warnings = samples.warnings
        if poorly_continued(scheme.method, scaled.defect):
            warnings += (
                f"the potential cannot be continued to θ = {theta:g}: expect errors of {scaled.defect:.0%}",
            )
        hartree, bohr = job.units.hartree, job.units.bohr
        return ScaledField(
            samples.slabs.gather((scaled.values + samples.threshold) / hartree),
            tuple(axis / bohr for axis in samples.axes),
            scheme.method,
            scaled.defect * size / hartree,
            warnings,
        )


def solve(
    job: Any,
    comm: Any = None,
    *,
    engine: str = "auto",
    petsc_options: str | Sequence[str] = (),
    arrays: bool = True,
    progress: Progress | None = None,
) -> Result:
    """The bound states and resonances of a job: a path, a mapping shaped like the file, or a `Job`.

    Collective on `comm`, by default all ranks, and the states are the same on each. See `Solver`.
    """
    with Solver(comm, engine=engine, petsc_options=petsc_options) as solver:
        return solver.solve(job, arrays=arrays, progress=progress)


@contextmanager
def _one_thread_a_rank() -> Iterator[None]:
    """BLAS threads fight the ranks, and slow small products down. A user's own setting stands."""
    if "OPENBLAS_NUM_THREADS" in environ or "OMP_NUM_THREADS" in environ:
        yield
    else:
        with _thread_pools().limit(limits=1):
            yield


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
