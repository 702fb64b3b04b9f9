"""A sweep from start to end: open its folder, solve what is left in groups of ranks, draw the tracks."""

import os
import shutil
import tempfile
import time
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from resonator.job import Job, as_job, to_mapping
from resonator.job.values import integer
from resonator.messages.errors import EngineError, InputError, ResonatorError
from resonator.parallel import memory, waiting
from resonator.parallel.communicator import Communicator
from resonator.results import Result, provenance, save
from resonator.results.document import FORMAT
from resonator.results.folder import RESULT, read_json
from resonator.results.pieces import Piece, sending
from resonator.solving.combined import curve_fields, curves_of, joined
from resonator.solving.kinds import ABSORB, AnyCurves, kind_of, save_curves
from resonator.sweeps import locks, sharing
from resonator.sweeps.folder import ERROR, Folder, Record, write_json
from resonator.sweeps.model import SweepResult, SweepStopped
from resonator.sweeps.plan import ParameterGrid, SweepPlan, inputs_of, job_at, plan_sweep
from resonator.sweeps.summary import as_points, linker_of, tracked_records, write_summary
from resonator.tolerances import SLIGHT

if TYPE_CHECKING:
    from resonator.solving.solver import Solver

LARGE_SWEEP = 10_000  # points: more take seconds to check, and may be a slip in a count
_EACH_POINT = "Each is checked before any is solved, and is saved in a folder of some tens of kB or more"
_TAKEOVER = "if this run stalls, a second may take over"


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
    progress: Callable[[float, str], None] | None = None,
    warn: Callable[[str], None] | None = None,
) -> SweepResult:
    """Solve every point of a job's ``[sweep]``, and follow each state from point to point. Collective.

    With ``scattering.energies``, each point also gets its `Point.curves`; with the table
    ``[absorption]`` or ``[ldos]``, its `Point.absorption` or `Point.ldos`.
    Each point is saved as soon as it is solved, so after an interruption the same call does only what
    is left. A point that fails is recorded with its reason, and the others go on.

    Parameters
    ----------
    job : str, path, mapping or Job
        A job file, a mapping of the same shape, or a typed job.
    directory : str or path, optional
        The folder for the points, which every rank must see. Without one, no arrays are kept.
    comm : mpi4py.MPI.Comm, optional
        The ranks that share the work. Default: all.
    groups : int, optional
        How many points are solved side by side. The default depends on their size.
    engine : {"auto", "petsc", "scipy"}
        The eigensolver.
    petsc_options : str or sequence of str
        Options for PETSc and SLEPc, as on a command line.
    overwrite : bool
        Whether to replace saved points whose job or input has changed since.
    retry : bool
        Whether to try again the points that failed in an earlier run.
    progress : callable, optional
        Called on rank 0 with the fraction done and a few words.
    warn : callable, optional
        Called on rank 0 with each of `SweepResult.warnings`, before any point is solved.

    Returns
    -------
    SweepResult
        The same on every rank.

    Raises
    ------
    InputError
        If no point is valid, or the folder is in use or holds other results.
    SweepStopped
        If a point cannot be saved, as on a full disk.

    Examples
    --------
    >>> import resonator
    >>> job = {
    ...     "potential": {"formula": "-depth / cosh(x)**2"},
    ...     "grid": {"length": 40, "spacing": 0.1},
    ...     "window": [{"real": [-2.5, -0.1], "imag": [-0.1, 0.1]}],
    ...     "sweep": {"potential.parameters.depth": [1.0, 3.0]},
    ... }
    >>> [f"{state.re:.4f}" for point, state in resonator.sweep(job, engine="scipy").tracks[1]]
    ['-0.5000', '-2.0000']
    """
    from resonator.eigen.engines import communicator_for, open_engine  # reading a sweep needs no engine
    from resonator.solving.solver import Solver

    engine, mpi = communicator_for(engine, comm)
    open_engine(engine, mpi, petsc_options).close()  # starts PETSc on all ranks, not once in each group
    with mpi.agreeing():
        checked = as_job(job, need_windows=False)
        if not checked.sweep:
            raise InputError('the job has no [sweep]; add one, with lines like "particle.mass" = [1.0, 2.0]')
        if groups is not None and integer(groups, "groups", 1) > mpi.size:
            raise InputError(f"{groups} groups need as many ranks, and there are {mpi.size}; use mpirun -n")
    grid = ParameterGrid({key: list(values) for key, values in checked.sweep.items()})

    warnings: list[str] = []

    def add_warning(text: str) -> None:
        warnings.append(text)
        if warn is not None:
            warn(text)

    def begin() -> tuple[SweepPlan, Folder, list[int]]:
        """Check every point, take the folder until `held` closes, and see which points are left."""
        if large := len(grid) > LARGE_SWEEP:
            sizes = f" ({' × '.join(f'{size:,}' for size in grid.shape)})" if len(grid.shape) > 1 else ""
            add_warning(f"this sweep has {len(grid):,} points{sizes}. {_EACH_POINT}")
        plan = plan_sweep(checked, grid, progress if large else None)
        path = directory
        if path is None:
            path = held.enter_context(tempfile.TemporaryDirectory(prefix="resonator-"))
        folder = Folder(Path(path).absolute())
        folder.check(overwrite)
        if not held.enter_context(locks.owning(folder.work)):
            add_warning(f"the file system of {folder.path} has no locks: {_TAKEOVER}")
        held.callback(shutil.rmtree, folder.run, ignore_errors=True)
        manifest = {"format": FORMAT, "job": to_mapping(checked, arrays=False), "sweep": grid.values}
        done = folder.begin(manifest | {"identities": plan.identities}, overwrite, retry)
        return plan, folder, [point for point in grid.route() if point not in done]

    with ExitStack() as held:
        plan, folder, left = mpi.from_first(begin)
        if not all(mpi.gather_all(folder.run.is_dir())):
            raise InputError(f"not every rank can see {folder.path}; a sweep needs a folder that all share")
        run = _Run(checked, grid, plan, folder, progress if mpi.rank == 0 else None)
        groups = run.groups(left, mpi, groups)
        group = mpi.split(groups)
        held.callback(group.free)
        with mpi.agreeing():
            if group.rank == 0:
                held.enter_context(locks.joining(folder.work))
        if groups > 1:
            held.enter_context(memory.equal_shares(mpi))
        with mpi.agreeing():
            if left:
                with Solver(group.comm, engine=engine, petsc_options=petsc_options) as solver, _stopping():
                    run.solve(solver, sharing.claims(folder.run, left, mpi.group_of(groups), groups))
        with _stopping():
            records = run.finish(mpi, group, warnings)
    kept = None if directory is None else folder
    points = as_points(records, lambda record: job_at(checked, record["parameters"]), kept)
    return SweepResult(tuple(grid.values), points, tuple(mpi.broadcast(warnings)))


@contextmanager
def _stopping() -> Iterator[None]:
    """Once a sweep is under way, trouble with its files is no longer bad input."""
    try:
        yield
    except InputError as error:
        raise SweepStopped(f"{error}; the finished points are kept, so run the sweep again") from error


class _PointError(ResonatorError):
    """Why one point has no result. Any other error ends the sweep."""


@contextmanager
def _failing_the_point(mpi: Communicator) -> Iterator[None]:
    """Turn the errors after which the next point can still be solved into a `_PointError`."""
    try:
        yield
    except EngineError:
        raise
    except ResonatorError as error:
        raise _PointError(str(error)) from error
    except Exception as error:
        if mpi.size > 1:  # the ranks may be out of step, so they cannot go on
            raise
        reason = "out of memory" if isinstance(error, MemoryError) else f"internal error: {error!r}"
        raise _PointError(reason) from error


@dataclass
class _Run:
    """One rank's part in a sweep that holds its folder."""

    job: Job
    grid: ParameterGrid
    plan: SweepPlan
    folder: Folder
    progress: Callable[[float, str], None] | None

    def __post_init__(self) -> None:
        self._linker = linker_of(self.folder, self.grid)
        self._due = 0.0  # the time of the next report

    def groups(self, left: list[int], mpi: Communicator, asked: int | None) -> int:
        """Choose the number of groups for the points that are left. Collective."""
        valid = [point for point in left if point not in self.plan.refusals]
        if mpi.size == 1 or not valid:
            return 1
        if asked is not None:
            return min(int(asked), len(valid))
        largest = self._job_at(max(valid, key=self.plan.sizes.__getitem__), mpi)
        room = min(mpi.gather_all(memory.room_a_rank(mpi)))
        return sharing.default_groups(sharing.grid_shape(largest, mpi), len(valid), mpi.size, room)

    def solve(self, solver: "Solver", points: Iterator[int]) -> None:
        """Solve each point from the one before. Collective in a group, whose first rank claims and saves."""
        last = None
        self._report()
        while (point := solver.mpi.from_first(lambda: next(points, None))) is not None:
            try:
                last = self._solve(solver, point, last)
            except _PointError as error:
                solver.mpi.from_first(partial(self._save_error, point, str(error)))
            self._report()

    def finish(self, mpi: Communicator, group: Communicator, warnings: Sequence[str]) -> list[Record]:
        """Draw the tracks, and write the summary unless it is there. Collective."""
        mpi.from_first(self.folder.require_own)
        if records := mpi.from_first(lambda: read_json(self.folder.path / RESULT).get("points")):
            return records
        # The groups' first ranks have room for a result, so they share the comparisons that are left.
        leaders = [rank for rank, within in enumerate(mpi.gather_all(group.rank)) if within == 0]
        linker = self._linker
        for part in mpi.gather_all(linker.near):
            linker.near.update(part)
        with mpi.agreeing():
            pairs = linker.missing() if group.rank == 0 else []
            size = -(-len(pairs) // len(leaders))
            found = linker.compare(pairs[bisect_left(leaders, mpi.rank) * size :][:size])
        for part in mpi.gather(found):
            linker.near.update(part)
        records = mpi.from_first(lambda: tracked_records(self.folder, self.grid, linker))
        mpi.from_first(lambda: write_summary(self.folder, list(self.grid.values), records, warnings))
        return records

    def _job_at(self, point: int, mpi: Communicator) -> Job:
        with mpi.agreeing():
            return job_at(self.job, self.grid.parameters(point))

    def _origin(self, point: int) -> Record:
        return {"parameters": self.grid.parameters(point), "identity": self.plan.identities[point]}

    def _report(self, *_: Any) -> None:
        """Count the points of all groups, so seldom that it takes a slight share of the time."""
        if self.progress is not None and (now := time.monotonic()) >= self._due:
            done = len(self.folder.finished())
            self.progress(done / len(self.grid), f"{done} of {len(self.grid)} points")
            self._due = now + max(waiting.BEAT, (time.monotonic() - now) / SLIGHT)

    def _solve(self, solver: "Solver", point: int, start: Result | None) -> Result:
        """Solve a point and save it, or raise `_PointError`."""
        with _failing_the_point(solver.mpi):
            job = self._job_at(point, solver.mpi)
            how: dict[str, Any] = {"progress": self._report}
            found = curves_of(solver, job, **how)
            solved = None
            unmade: Iterable[Piece] = ()
            if job.windows:
                solved, unmade = solver.solve_in_pieces(job, continuum=False, start=start, **how)
            result = joined(solved, found)

        def made() -> Iterator[Piece]:
            with _failing_the_point(solver.mpi):
                yield from unmade

        with sending(pieces := made(), solver.mpi):
            if solver.mpi.rank == 0:
                self._save(point, result, found, pieces)
        return result

    def _save(self, point: int, result: Result, found: list[AnyCurves], pieces: Iterable[Piece]) -> None:
        origin = provenance(result.job) | self._origin(point)
        planned = self.plan.checksums[inputs_of(result.job)]
        files = {"file": result.job.potential.file, "pseudopotentials": "a pseudopotential file"}
        files["mass"] = "the file of particle.mass"
        for key, what in files.items():
            if origin["checksums"].get(key) != planned.get(key):
                raise InputError(f"{what} has changed since the sweep began")
        with self.folder.publishing(point) as draft:
            for curves in found:
                states = curves.states if kind_of(curves) is ABSORB else result.states
                save_curves(replace(curves, states=states), draft, origin=origin)
            save(result, draft, origin=origin | curve_fields(result, found), pieces=pieces)
        self._linker.add(point, result)

    def _save_error(self, point: int, reason: str) -> None:
        with self.folder.publishing(point) as draft:
            write_json(draft / ERROR, {"format": FORMAT, "error": reason, **self._origin(point)})
