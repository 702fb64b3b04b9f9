"""`resonator scatter`: the transmission, phase shifts and cross sections of one job."""

import argparse
from pathlib import Path
from typing import Any

from resonator.cli import console, options
from resonator.cli.status import DONE
from resonator.messages.errors import InputError

_EXAMPLES = """\
examples:
  resonator scatter job.toml                    at scattering.energies, or across the windows' resonances
  resonator scatter job.toml --json --set 'scattering.energies={start=0.1, stop=5, count=500}'
  resonator scatter job.toml -o out && resonator plot out"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "scatter",
        help="compute transmission, phase shifts and cross sections",
        description="Compute what a job's potential does to a wave of a real energy.",
        epilog=_EXAMPLES,
    )
    options.add_job(parser)
    options.add_json(parser)
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, help="also save the curves, with the windows' poles"
    )
    options.add_force(parser)
    options.add_engine(parser)
    options.add_quiet(parser)


def run(args: argparse.Namespace) -> int:
    from resonator.cli.progress import Progress
    from resonator.results import provenance
    from resonator.scattering.folder import check_folder, save_curves
    from resonator.scattering.report import report

    with options.open_solver(args) as solver:
        mpi, origin = solver.mpi, None
        job = options.read_job(args, mpi, need_windows=False)
        with mpi.agreeing():
            if args.output is not None and mpi.rank == 0:
                origin = provenance(job)
                check_folder(args.output, origin["fingerprint"], overwrite=args.force)
        with Progress(enabled=not args.quiet) as progress:
            curves = solver.scatter(job, poles=args.output is not None, progress=progress)
        with mpi.agreeing():
            try:
                console.warn(curves.warnings)
                if args.json:
                    console.emit_json(curves.to_dict())
                else:
                    console.emit(report(curves))
            finally:
                if origin is not None:
                    try:
                        save_curves(curves, args.output, overwrite=args.force, origin=origin)
                    except InputError as error:
                        raise InputError(f"the curves were printed but not saved: {error}") from error
    return DONE
