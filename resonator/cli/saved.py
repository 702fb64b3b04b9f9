"""The commands that work on a saved answer: plot and export."""

from argparse import Namespace
from pathlib import Path

from resonator.cli import console
from resonator.cli.console import DONE
from resonator.cli.options import command, option, output
from resonator.messages.errors import InputError

_FORMATS = "may be repeated; default: png and pdf"
_PICTURES = "spectrum, trajectories, stability, wavefunctions or scattering; may be repeated; default: all"
_FILES = (
    "the state's number is added to this name, whose suffix picks the format: .cube, .npy, .npz, "
    ".h5 or .dat; default: DIR/state.cube in 3D, else DIR/state.dat"
)


@command(
    option("directory", metavar="DIR", type=Path, help="what solve, scatter or sweep saved with -o"),
    output("OUT", "the pictures' folder; default: DIR"),
    option("--format", choices=("png", "pdf", "svg"), action="append", help=_FORMATS),
    option("--only", metavar="NAME", action="append", help=_PICTURES),
    option("--along", metavar="KEY", help="a sweep's horizontal axis; default: the key with the most values"),
)
def plot(args: Namespace) -> int:
    """Draw a saved result, sweep or scattering curves.

    examples:
      resonator plot out
      resonator plot out --only spectrum --format pdf -o figures
      resonator plot scan --along particle.mass
    """
    from resonator import Result, load, plot_curves, plots
    from resonator.results.folder import RESULT, SWEEP
    from resonator.scattering.folder import CURVES

    if not console.is_first_rank():
        return DONE
    source = args.directory
    folder = source if source.is_dir() else source.parent
    # Curves may lie alone in a folder, or beside a result.
    has_curves = (source if source.name == CURVES else source / CURVES).is_file()
    figures = plot_curves(source) if has_curves and "scattering" in (args.only or ["scattering"]) else {}
    others = [name for name in args.only or () if name not in figures]
    saved = None
    if (
        others
        or not figures
        or (not args.only and any((source / name).is_file() for name in (RESULT, SWEEP)))
    ):
        saved = load(source)
        figures = plots.plot(saved, only=others, along=args.along) | figures
    for path in plots.save_figures(figures, args.output or folder, args.format or plots.FORMATS):
        console.emit(str(path))
    if isinstance(saved, Result) and saved.job.windows and not saved.axes:
        console.warn(f"{folder} has no arrays for this result, so the wavefunctions are not drawn")
    return DONE


@command(
    option("directory", metavar="DIR", type=Path, help="what solve saved with -o"),
    output("FILE", _FILES),
    option("--state", metavar="N", type=int, action="append", help="a row of the table; may be repeated"),
)
def export(args: Namespace) -> int:
    """Write saved wavefunctions as cube, text or NumPy files.

    examples:
      resonator export out                          every state: cube files in 3D, text otherwise
      resonator export out --state 2 -o wave.npz    writes wave-2.npz
    """
    from resonator import Result, load
    from resonator.results import fingerprint
    from resonator.results.fields import write_wavefunctions
    from resonator.results.folder import RESULT, read_json

    if not console.is_first_rank():
        return DONE
    if not isinstance(result := load(args.directory), Result):
        raise InputError(f"{args.directory} holds a sweep; name the folder of one of its points")
    folder = args.directory if args.directory.is_dir() else args.directory.parent
    target = args.output or folder / ("state.cube" if len(result.axes) == 3 else "state.dat")
    try:
        saved = read_json(folder / RESULT).get("fingerprint")
        unchanged = result.job.potential.file is None or fingerprint(result.job) == saved
    except InputError:  # the potential's file or a pseudopotential is gone
        unchanged = False
    for path in write_wavefunctions(target, result, args.state, with_atoms=unchanged):
        console.emit(str(path))
    if not result.states:
        console.tell("the result has no state, so nothing was written")
    return DONE
