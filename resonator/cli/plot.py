"""`resonator plot`: pictures of a saved result, sweep or set of curves."""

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
        help="draw a saved result, sweep or scattering curves",
        description="Draw what `resonator solve`, `scatter` or `sweep` saved with -o DIR.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("directory", metavar="DIR", type=Path, help="a saved result, sweep or set of curves")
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
        help="spectrum, trajectories, stability, wavefunctions or scattering; may be repeated; default: all",
    )
    parser.add_argument(
        "--along", metavar="KEY", help="a sweep's horizontal axis; default: the key with the most values"
    )


def run(args: argparse.Namespace) -> int:
    from resonator.plots import FORMATS, plot, save_figures
    from resonator.plots.curves import plot_curves
    from resonator.results import Result
    from resonator.results.folder import RESULT, SWEEP
    from resonator.scattering.folder import CURVES
    from resonator.sweeps import load

    if not console.is_first_rank():
        return DONE
    source, only, figures, saved = args.directory, args.only, {}, None
    folder = source if source.is_dir() else source.parent
    # Curves may lie alone in a folder, or beside a result.
    has_curves = (source if source.name == CURVES else source / CURVES).is_file()
    if has_curves and (only is None or "scattering" in only):
        figures, only = plot_curves(source), only and [name for name in only if name != "scattering"]
    if only or not figures or (only is None and any((source / name).is_file() for name in (RESULT, SWEEP))):
        saved = load(source)
        figures = plot(saved, only=only, along=args.along) | figures
    for path in save_figures(figures, args.output or folder, args.format or FORMATS):
        console.emit(str(path))
    if isinstance(saved, Result) and not saved.axes:
        console.warn([f"{folder} has no arrays for this result, so the wavefunctions are not drawn"])
    return DONE
