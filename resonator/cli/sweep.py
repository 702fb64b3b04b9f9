"""`resonator sweep`: every point of a job's [sweep]."""

import argparse
from pathlib import Path
from typing import Any

from resonator.cli import console, options
from resonator.cli.status import DONE, IN_PART

_EXAMPLES = """\
examples:
  resonator sweep job.toml -o scan
  mpirun -n 16 resonator sweep job.toml -o scan --groups 4
  resonator sweep job.toml -o scan --set 'sweep.particle.mass={start=1, stop=2, count=11}'

Each point is saved as soon as it is solved. Run the same command again to continue."""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "sweep",
        help="solve every point of a job's [sweep], and follow the states",
        description="Solve every point of a job's [sweep], and follow each state from point to point.",
        epilog=_EXAMPLES,
    )
    options.add_job(parser)
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, required=True, help="the folder that keeps the points"
    )
    options.add_json(parser)
    parser.add_argument(
        "--groups", metavar="G", type=int, help="points solved side by side; default: by their size"
    )
    parser.add_argument("--retry", action="store_true", help="try the points that failed again")
    options.add_force(parser)
    options.add_engine(parser)
    options.add_quiet(parser)


def run(args: argparse.Namespace) -> int:
    from resonator.cli.progress import Progress
    from resonator.eigen.engines import world
    from resonator.sweeps import SweepStopped, sweep
    from resonator.sweeps.report import remarks, report

    if args.json:
        console.reserve_stdout()
    mpi = world(args.engine)
    options.warn_if_alone(args, mpi)
    job = options.read_job(args, mpi, need_windows=False)
    try:
        with Progress(enabled=not args.quiet) as progress:
            result = sweep(
                job,
                args.output,
                groups=args.groups,
                engine=args.engine,
                petsc_options=args.petsc_options,
                overwrite=args.force,
                retry=args.retry,
                progress=progress,
                warn=lambda text: console.warn([text]),
            )
    except SweepStopped as error:
        with mpi.agreeing():  # the launcher ends the job with the first rank that fails
            console.tell(f"error: {error}")
        return IN_PART
    with mpi.agreeing():
        if mpi.rank == 0:
            console.warn(remarks(result))
            if args.json:
                console.emit_json(result.to_dict())
            else:
                console.emit(report(result))
    return DONE if result.complete else IN_PART
