"""`resonator export`: saved wavefunctions as files that a viewer or another code opens."""

import argparse
from pathlib import Path
from typing import Any

from resonator.cli import console
from resonator.cli.status import DONE
from resonator.messages.errors import InputError

_EXAMPLES = """\
examples:
  resonator export out                          every state: cube files in 3D, text otherwise
  resonator export out --state 2 -o wave.npz    writes wave-2.npz"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "export",
        help="write saved wavefunctions as cube, text or NumPy files",
        description="Write the wavefunctions that `resonator solve -o DIR` saved, a file for each.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("directory", metavar="DIR", type=Path, help="a saved result")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        help="the state's number is added to this name, whose suffix picks the format: .cube, .npy, .npz, "
        ".h5 or .dat; default: DIR/state.cube in 3D, else DIR/state.dat",
    )
    parser.add_argument(
        "--state", metavar="N", type=int, action="append", help="only this row of the table; may be repeated"
    )


def run(args: argparse.Namespace) -> int:
    from resonator.results import Result, fingerprint
    from resonator.results.fields import write_wavefunctions
    from resonator.results.folder import saved_fingerprint
    from resonator.sweeps import load

    if not console.is_first_rank():
        return DONE
    result = load(args.directory)
    if not isinstance(result, Result):
        raise InputError(f"{args.directory} holds a sweep; name the folder of one of its points")
    folder = args.directory if args.directory.is_dir() else args.directory.parent
    output = args.output or folder / ("state.cube" if len(result.axes) == 3 else "state.dat")
    source = result.job.potential.file
    try:
        unchanged = source is not None and fingerprint(result.job) == saved_fingerprint(folder)
    except InputError:  # the potential's file or a pseudopotential is gone
        unchanged = False
    for path in write_wavefunctions(output, result, args.state, with_atoms=unchanged):
        console.emit(str(path))
    if not result.states:
        console.tell("the result has no state, so nothing was written")
    return DONE
