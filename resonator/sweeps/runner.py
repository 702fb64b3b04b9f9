"""A sweep from start to end: open its folder, solve what is left in groups of ranks, draw the tracks."""

import os
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from resonator.job import Job, as_job, to_mapping
from resonator.job.values import integer
from resonator.messages.errors import InputError
from resonator.parallel.team import Team
from resonator.sweeps import locks
from resonator.sweeps.claims import claims
from resonator.sweeps.folder import FORMAT, Folder
from resonator.sweeps.groups import default_groups
from resonator.sweeps.links import Linker
from resonator.sweeps.model import SweepResult, stopping
from resonator.sweeps.plan import Lattice, Survey, job_at, survey
from resonator.sweeps.summary import Record, add_tracks, as_points, read_records, read_summary, write_summary
from resonator.sweeps.worker import Task, work

Report = Callable[[float, str], None]
_PULSE = 0.5  # least seconds between two counts of the finished points


def sweep(
    job: str | os.PathLike[str] | Mapping[str, Any] | Job,
    directory: str | os.PathLike[str] | None = None,
    *,
    comm: Any = None,
    groups: int | None = None,
    engine: str = "auto",
    petsc_options: str | Sequence[str] = (),
    overwrite: bool = False,
    retry: bool = False,
    progress: Report | None = None,
) -> SweepResult:
    """Solve every point of the job's `[sweep]`. Collective on `comm`, by default all ranks.

    Each point is saved in `directory` as soon as it is solved, and the same call does only what is left.
    Saved points of a job or an input that has changed since are an `InputError`, or with `overwrite` are
    replaced. A point that fails is recorded with its reason, and is tried again only with `retry`.
    Without a directory, nothing is kept but what is returned.

    `groups` points are solved side by side; the default depends on their size. `progress` is called on
    rank 0 with the fraction done and a few words.
    """
    from resonator.eigen.engines import open_engine, team_for  # here: reading a saved sweep needs no engine
    from resonator.solving.solver import Solver

    engine, team = team_for(engine, comm)
    open_engine(engine, team, petsc_options).close()  # starts PETSc on all ranks, not once in each group
    with team.agreeing():
        checked = as_job(job)
        if not checked.sweep:
            raise InputError('the job has no [sweep]; add one, with lines like "particle.mass" = [1.0, 2.0]')
        if groups is not None and integer(groups, "groups", 1) > team.size:
            raise InputError(f"{groups} groups need as many ranks, and there are {team.size}; use mpirun -n")
    lattice = Lattice({key: list(values) for key, values in checked.sweep.items()})

    with ExitStack() as held:
        opened = None
        with team.agreeing():
            if team.rank == 0:
                opened = _open(held, checked, lattice, directory, overwrite=overwrite, retry=retry)
        shared = team.broadcast(opened)
        assert shared is not None
        found, folder, run, left, warnings = shared
        task = Task(checked, lattice, found, folder, run, Linker(lattice.shape, folder.arrays))
        if not all(team.gather_all(run.is_dir())):
            raise InputError(
                f"not every rank can see {folder.path}; a sweep needs a directory that all share"
            )

        groups = team.broadcast(_groups(task, left, team, groups))
        group = team.split(groups)
        held.callback(group.free)
        with team.agreeing():
            if group.rank == 0:
                held.enter_context(locks.joining(folder.work))
        with team.agreeing():
            if left:
                mine = claims(run, left, team.group_of(groups), groups)
                with Solver(group.comm, engine=engine, petsc_options=petsc_options) as solver, stopping():
                    work(task, solver, mine, _pulse(task, progress if team.rank == 0 else None))
        with stopping():
            records = _finish(task, team, groups, leads=group.rank == 0)

    kept = None if directory is None else folder
    points = as_points(records, lambda record: job_at(checked, record["parameters"]), kept)
    return SweepResult(tuple(lattice.values), points, warnings)


def _open(
    held: ExitStack,
    job: Job,
    lattice: Lattice,
    directory: str | os.PathLike[str] | None,
    *,
    overwrite: bool,
    retry: bool,
) -> tuple[Survey, Folder, Path, list[int], tuple[str, ...]]:
    """Take the folder for this run, until `held` closes, and see which points are left."""
    found = survey(job, lattice)
    if directory is None:
        directory = held.enter_context(tempfile.TemporaryDirectory(prefix="resonator-"))
    folder = Folder(Path(directory).absolute())
    folder.check(overwrite=overwrite)
    warnings = []
    if not held.enter_context(locks.owning(folder.work)):
        warnings.append(
            f"the file system of {folder.path} has no locks: a second run there would stop this one"
        )
    manifest = {
        "format": FORMAT,
        "job": to_mapping(job, arrays=False),
        "sweep": lattice.values,
        "identities": found.identities,
    }
    done = folder.begin(manifest, overwrite=overwrite, retry=retry)
    left = [point for point in lattice.route() if point not in done]
    return found, folder, held.enter_context(folder.run()), left, tuple(warnings)


def _groups(task: Task, left: list[int], team: Team, asked: int | None) -> int:
    """Right on rank 0 only."""
    valid = [point for point in left if point not in task.survey.refusals]
    if team.rank > 0 or team.size == 1 or not valid:
        return 1
    if asked is not None:
        return min(int(asked), len(valid))
    return default_groups([task.job_of(point) for point in valid], team.size)


def _pulse(task: Task, progress: Report | None) -> Callable[..., None]:
    """What to call now and then, with any arguments, to have the progress of all groups reported."""
    due = 0.0

    def pulse(*_: Any) -> None:
        nonlocal due
        if progress is not None and (now := time.monotonic()) >= due:
            done, total = len(task.folder.finished()), len(task.lattice)
            progress(done / total, f"{done} of {total} points")
            due = now + max(_PULSE, 100 * (time.monotonic() - now))

    pulse()
    return pulse


def _finish(task: Task, team: Team, groups: int, *, leads: bool) -> list[Record]:
    """Every point with its tracks. The groups' first ranks, which have room for a result, share the work."""
    folder, lattice, linker, records = task.folder, task.lattice, task.linker, None
    with team.agreeing():
        if team.rank == 0:
            records = read_summary(folder)
    if (records := team.broadcast(records)) is not None:
        return records

    for part in team.gather_all(linker.near):
        linker.near.update(part)
    pairs, mine = linker.missing(), {}
    with team.agreeing():
        if leads:
            first, end = (len(pairs) * (team.group_of(groups) + side) // groups for side in (0, 1))
            mine = {pair: linker.between(pair, neighbours=True) for pair in pairs[first:end]}
    for part in team.gather_all(mine):
        linker.near.update(part)
    records = []
    with team.agreeing():
        if team.rank == 0:
            records = read_records(folder, lattice)
            add_tracks(records, linker)
            write_summary(folder, lattice, records)
    return team.broadcast(records)
