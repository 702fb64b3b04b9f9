"""`resonator scale`: the complex-scaled potential, for use in another code."""

import argparse
import math
from pathlib import Path
from typing import Any

from resonator.cli import console, options
from resonator.cli.status import DONE

_EXAMPLES = """\
examples:
  resonator scale job.toml --theta 0.3 -o scaled.npz
  mpirun -n 4 resonator scale job.toml --theta 0.3 -o scaled.cube"""


def _angle(text: str) -> float:
    try:
        if math.isfinite(theta := float(text)):
            return theta
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not an angle in radians")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "scale",
        help="write the complex-scaled potential",
        description="Write V(r exp(i theta)) on the job's grid. The job needs no window.",
        epilog=_EXAMPLES,
    )
    options.add_job(parser)
    parser.add_argument("--theta", metavar="T", type=_angle, required=True, help="the angle, in radians")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        required=True,
        help="its suffix picks the format: .npy, .npz, .h5, .cube (two files), or .dat for text",
    )
    options.add_engine(parser)


def run(args: argparse.Namespace) -> int:
    from resonator.results.fields import check_field_path, write_scaled_potential

    with options.open_solver(args) as solver:
        mpi = solver.mpi
        job = options.read_job(args, mpi, need_windows=False)
        with mpi.agreeing():
            if mpi.rank == 0:
                check_field_path(args.output, inputs=(args.job, job.potential.file))
        field = solver.scale(job, args.theta)
        with mpi.agreeing():
            if mpi.rank == 0 and field.values is not None:
                paths = write_scaled_potential(args.output, field.values, field.axes, job, args.theta)
                console.warn(field.warnings)
                console.emit(
                    f"wrote {' and '.join(map(str, paths))}: theta = {args.theta:g}, method {field.method}, "
                    f"error about {field.error:.0e} {job.units.energy}"
                )
    return DONE
