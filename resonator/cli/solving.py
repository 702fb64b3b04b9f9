"""The commands that work on a job, on any number of ranks."""

import io
import math
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from resonator.cli import console
from resonator.cli.console import DONE, IN_PART
from resonator.cli.options import ENGINE, FORCE, JOB, JSON, QUIET, SET, command, option, output
from resonator.cli.progress import Progress
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator, launched_rank, launched_size

if TYPE_CHECKING:
    from resonator.job import Job
    from resonator.results.folder import Layout
    from resonator.solving.solver import Solver


def _join(args: Namespace) -> Communicator:
    """Start the ranks. Tasks of srun that should share one job would otherwise each repeat it in silence."""
    from resonator.eigen.engines import world

    if getattr(args, "json", False):
        console.reserve_stdout()
    mpi = world(args.engine)
    if args.engine != "scipy" and mpi.size < launched_size():
        console.warn(
            f"task {launched_rank()} of {launched_size()} works alone, since MPI does not join it to the "
            "others. To share one job among them, use srun --mpi=pmix or mpirun, with complex PETSc"
        )
    return mpi


def _solver(args: Namespace) -> "Solver":
    from resonator.solving.solver import Solver

    _join(args)
    return Solver(engine=args.engine, petsc_options=args.petsc_options)


def _job(args: Namespace, mpi: Communicator, need_windows: bool = False) -> "Job":
    """Read the job with its --set changes. A file that is missing on one node stops every rank."""
    from resonator.job import as_job, parse_override

    with mpi.agreeing():
        return as_job(args.job, dict(map(parse_override, args.overrides)), need_windows=need_windows)


def _origin(args: Namespace, job: "Job", files: "Layout") -> dict[str, Any] | None:
    """With -o, take the job's provenance and check the folder, before any work is done."""
    from resonator.results import provenance

    if args.output is None:
        return None
    origin = provenance(job)
    files.check(args.output, origin["fingerprint"], args.force)
    return origin


def _deliver(
    args: Namespace, warnings: Iterable[str], shown: Callable[[], object], save: Callable[[], None]
) -> None:
    """Print an answer, and with -o save it. Neither is given up because the other failed."""
    try:
        console.warn(*warnings)
        console.emit(shown())
    finally:
        if args.output is not None:
            try:
                save()
            except InputError as error:
                raise InputError(f"the result was printed but not saved: {error}") from error


_SAVE_RESULT = output("DIR", "also save the result with its wavefunctions, and continue a killed solve")


@command(JOB, SET, JSON, _SAVE_RESULT, FORCE, ENGINE, QUIET)
def solve(args: Namespace) -> int:
    """Find the bound states and resonances of a job.

    examples:
      resonator solve job.toml
      resonator solve job.toml --json --set potential.parameters.a=0.9 --set 'scaling.thetas=[0.3, 0.4]'
      mpirun -n 4 resonator solve job.toml -o out -- -eps_monitor -log_view
    """
    from resonator.results import folder, to_dict
    from resonator.results.pieces import Piece, sending
    from resonator.results.report import report

    def save() -> None:
        folder.save(result, args.output, overwrite=args.force, origin=origin, pieces=pieces)
        if len(result.axes) > 1:
            from resonator.bases.wavelets.volume.checkpoint import discard_checkpoints

            discard_checkpoints(args.output)

    with _solver(args) as solver:
        job = _job(args, solver.mpi, need_windows=True)
        origin = solver.mpi.from_first(lambda: _origin(args, job, folder.RESULT_FILES))
        pieces: Iterable[Piece] = ()
        with Progress(enabled=not args.quiet) as progress:
            if args.output is None:
                result = solver.solve(job, arrays=False, continuum=False, progress=progress)
            else:
                result, pieces = solver.solve_in_pieces(job, progress=progress, checkpoints=args.output)
        with sending(pieces, solver.mpi):
            if solver.mpi.rank == 0:
                _deliver(args, result.warnings, partial(to_dict if args.json else report, result), save)
    return DONE if result.complete else IN_PART


def _curves(args: Namespace) -> int:
    """Run the command of any kind of curves."""
    from resonator.solving.kinds import ABSORB, KINDS, LDOS, UNSAVED_MAPS, save_curves

    kind = next(kind for kind in KINDS if kind.command == args.command)
    saves = args.output is not None
    with _solver(args) as solver:
        job = _job(args, solver.mpi)
        origin = solver.mpi.from_first(lambda: _origin(args, job, kind.files))
        if kind is LDOS and not saves and job.ldos and job.ldos.energies and job.ldos.points == "grid":
            console.warn(UNSAVED_MAPS)
        with Progress(enabled=not args.quiet) as progress:
            curves = getattr(solver, kind.command)(job, poles=saves or kind is ABSORB, progress=progress)
        shown = curves.to_dict if args.json else partial(kind.report, curves)
        save = partial(save_curves, curves, args.output, overwrite=args.force, origin=origin)
        solver.mpi.from_first(lambda: _deliver(args, curves.warnings, shown, save))
    return DONE


_SAVE_CURVES = output("DIR", "also save the curves, with the windows' poles")


@command(JOB, SET, JSON, _SAVE_CURVES, FORCE, ENGINE, QUIET)
def scatter(args: Namespace) -> int:
    """Compute transmission, phase shifts and cross sections.

    examples:
      resonator scatter job.toml                    at scattering.energies, or across the windows' resonances
      resonator scatter job.toml --json --set 'scattering.energies={start=0.1, stop=5, count=500}'
      resonator scatter job.toml -o out && resonator plot out
    """
    return _curves(args)


@command(JOB, SET, JSON, _SAVE_CURVES, FORCE, ENGINE, QUIET)
def absorb(args: Namespace) -> int:
    """Compute the photoabsorption of bound states, and its lines.

    examples:
      resonator absorb job.toml                     at absorption.energies, or across the windows' lines
      resonator absorb job.toml --json --set absorption.initial=all --set 'absorption.polarisation=[0, 0, 1]'
      resonator absorb job.toml -o out && resonator plot out
    """
    return _curves(args)


@command(JOB, SET, JSON, output("DIR", "also save the curves or the maps"), FORCE, ENGINE, QUIET)
def ldos(args: Namespace) -> int:
    """Compute the local density of states, at points or as maps.

    examples:
      resonator ldos job.toml                       at ldos.points and ldos.energies
      resonator ldos job.toml --set ldos.points=grid --set 'ldos.energies=[0.1, 0.2]' -o out
      resonator plot out && resonator export out
    """
    return _curves(args)


_SAVE_POINTS = output("DIR", "the folder that keeps the points", required=True)
_GROUPS = option("--groups", metavar="G", type=int, help="points solved side by side; default: by their size")
_RETRY = option("--retry", action="store_true", help="try the points that failed again")


@command(JOB, SET, _SAVE_POINTS, JSON, _GROUPS, _RETRY, FORCE, ENGINE, QUIET)
def sweep(args: Namespace) -> int:
    """Solve every point of a job's [sweep], and follow the states.

    Each point is saved as soon as it is solved. Run the same command again to continue.

    examples:
      resonator sweep job.toml -o scan
      mpirun -n 16 resonator sweep job.toml -o scan --groups 4
      resonator sweep job.toml -o scan --set 'sweep.particle.mass={start=1, stop=2, count=11}'
    """
    from resonator import sweeps
    from resonator.sweeps.report import remarks, report

    mpi = _join(args)
    job = _job(args, mpi)
    how = {name: getattr(args, name) for name in ("groups", "engine", "petsc_options", "retry")}
    how["warn"] = console.warn
    try:
        with Progress(enabled=not args.quiet) as progress:
            result = sweeps.sweep(job, args.output, overwrite=args.force, progress=progress, **how)
    except sweeps.SweepStopped as error:
        with mpi.agreeing():  # the launcher ends the job with the first rank that fails
            console.tell(f"error: {error}")
        return IN_PART
    console.warn(*remarks(result))
    mpi.from_first(lambda: console.emit(result.to_dict() if args.json else report(result)))
    return DONE if result.complete else IN_PART


@command(ENGINE)
def serve(args: Namespace) -> int:
    """Stay up and answer jobs given as JSON lines.

    Each line on stdin gets one on stdout, until the input ends. No port is opened.

      request  {"id": ..., "job": {...}}       the job as in a job file
      answer   {"id": ..., "result": {...}}    as from `resonator solve --json`
           or  {"id": ..., "error": "..."}

    A job with a "scattering", "absorption" or "ldos" table also gets the keys of `resonator scatter`,
    `absorb` or `ldos` in its result. Of several, the later ones are under "spectra".

    examples:
      resonator serve < requests.jsonl > answers.jsonl
      python make_requests.py | mpirun -n 4 resonator serve
    """
    from resonator.solving.serve import serve as answer

    console.reserve_stdout()
    with _solver(args) as solver:
        answer(solver, sys.stdin.buffer if sys.stdin else io.BytesIO(), console.emit)
    return DONE


def _angle(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(theta := float(text)):
            return theta
    raise ArgumentTypeError(f"{text!r} is not an angle in radians")


_THETA = option("--theta", metavar="T", type=_angle, required=True, help="the angle, in radians")
_FORMATS = "its suffix picks the format: .npy, .npz, .h5, .cube (two files), or .dat for text"


@command(JOB, SET, _THETA, output("FILE", _FORMATS, required=True), ENGINE)
def scale(args: Namespace) -> int:
    """Write the complex-scaled potential.

    That is V(r exp(i theta)) on the job's grid. The job needs no window.

    examples:
      resonator scale job.toml --theta 0.3 -o scaled.npz
      mpirun -n 4 resonator scale job.toml --theta 0.3 -o scaled.cube
    """
    from resonator.results.fields import check_field_path, write_scaled_potential

    with _solver(args) as solver:
        job = _job(args, solver.mpi)
        solver.mpi.from_first(lambda: check_field_path(args.output, inputs=(args.job, job.potential.file)))
        field = solver.scale(job, args.theta)
        with solver.mpi.agreeing():
            if solver.mpi.rank == 0 and field.values is not None:
                paths = write_scaled_potential(args.output, field.values, field.axes, job, args.theta)
                console.warn(*field.warnings)
                console.emit(
                    f"wrote {' and '.join(map(str, paths))}: theta = {args.theta:g}, method {field.method}, "
                    f"error about {field.error:.0e} {job.units.energy}"
                )
    return DONE
