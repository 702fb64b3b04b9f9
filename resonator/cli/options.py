"""The options that several commands share, and what they open."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from resonator.cli import console
from resonator.parallel.communicator import Communicator, launched_rank, launched_size

if TYPE_CHECKING:
    from resonator.job import Job
    from resonator.solving.solver import Solver


def add_job(parser: argparse.ArgumentParser) -> None:
    """JOB and --set, for `read_job`."""
    parser.add_argument("job", metavar="JOB", type=Path, help="the job file (TOML)")
    parser.add_argument(
        "--set",
        dest="overrides",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change one key of the job; KEY is dotted, VALUE is TOML; may be repeated",
    )


def add_engine(parser: argparse.ArgumentParser) -> None:
    """--engine. A command that has it also takes PETSc options after `--`, as `args.petsc_options`."""
    parser.add_argument(
        "--engine",
        choices=("auto", "petsc", "scipy"),
        default="auto",
        help="default: PETSc if a complex build is there, else SciPy; PETSc's own options go last, after --",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace another job's results in DIR")


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def open_solver(args: argparse.Namespace) -> "Solver":
    """The solver on all ranks. With --json, stdout is reserved for `console.emit` first. Collective."""
    from resonator.solving.solver import Solver

    if getattr(args, "json", False):
        console.reserve_stdout()
    solver = Solver(engine=args.engine, petsc_options=args.petsc_options)
    warn_if_alone(args, solver.mpi)
    return solver


def warn_if_alone(args: argparse.Namespace, mpi: Communicator) -> None:
    """Tasks of srun that were meant to share one job would otherwise each repeat it without a word."""
    if args.engine != "scipy" and mpi.size < launched_size():
        console.warn(
            [
                f"task {launched_rank()} of {launched_size()} works alone, since MPI does not join it to the "
                "others. To share one job among them, use srun --mpi=pmix or mpirun, with complex PETSc"
            ]
        )


def read_job(args: argparse.Namespace, mpi: Communicator, *, need_windows: bool = True) -> "Job":
    """The job with its --set changes. Collective, so that a file missing on one node stops every rank."""
    from resonator.job import as_job, parse_override

    with mpi.agreeing():
        return as_job(args.job, dict(map(parse_override, args.overrides)), need_windows=need_windows)
