"""`resonator plot`: pictures of a saved result or sweep."""

import argparse
from pathlib import Path
from typing import Any

from resonator.cli import console
from resonator.cli.status import DONE

_EXAMPLES = """\
examples:
  resonator plot out
  resonator plot out --only spectrum --format pdf -o figures
  resonator plot scan --along particle.mass"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "plot",
        help="draw a saved result or sweep",
        description="Draw what `resonator solve -o DIR` or `resonator sweep -o DIR` saved.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("directory", metavar="DIR", type=Path, help="a saved result or sweep")
    parser.add_argument("-o", "--output", metavar="OUT", type=Path, help="the pictures' folder; default: DIR")
    parser.add_argument(
        "--format",
        choices=("png", "pdf", "svg"),
        action="append",
        help="may be repeated; default: png and pdf",
    )
    parser.add_argument(
        "--only",
        metavar="NAME",
        action="append",
        help="spectrum, trajectories, stability or wavefunctions; may be repeated; default: all",
    )
    parser.add_argument(
        "--along", metavar="KEY", help="a sweep's horizontal axis; default: the key with the most values"
    )


def run(args: argparse.Namespace) -> int:
    from resonator.plots import FORMATS, plot, save_figures
    from resonator.results import Result
    from resonator.sweeps import load

    if not console.is_first_rank():
        return DONE
    saved = load(args.directory)
    figures = plot(saved, only=args.only, along=args.along)
    folder = args.directory if args.directory.is_dir() else args.directory.parent
    for path in save_figures(figures, args.output or folder, args.format or FORMATS):
        console.emit(str(path))
    if isinstance(saved, Result) and not saved.axes:
        console.warn([f"{folder} has no arrays for this result, so the wavefunctions are not drawn"])
    return DONE
