"""The commands that work on a saved answer: plot and export."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from resonator.cli import console
from resonator.cli.console import DONE
from resonator.cli.options import command, option, output
from resonator.messages.errors import InputError

if TYPE_CHECKING:
    from resonator.job import Job

_FORMATS = "may be repeated; default: png and pdf"
_PICTURES = (
    "spectrum, trajectories, stability, wavefunctions, scattering, absorption or ldos; may be repeated; "
    "default: all"
)
_FILES = (
    "the number of the state or map is added to this name, whose suffix picks the format: .cube, .npy, "
    ".npz, .h5 or .dat; default: DIR/state.cube and DIR/ldos.cube in 3D, else .dat"
)


@command(
    option("directory", metavar="DIR", type=Path, help="what a command saved with -o"),
    output("OUT", "the pictures' folder; default: DIR"),
    option("--format", choices=("png", "pdf", "svg"), action="append", help=_FORMATS),
    option("--only", metavar="NAME", action="append", help=_PICTURES),
    option("--along", metavar="KEY", help="a sweep's horizontal axis; default: the key with the most values"),
)
def plot(args: Namespace) -> int:
    """Draw a saved result, sweep, curves or maps.

    examples:
      resonator plot out
      resonator plot out --only spectrum --format pdf -o figures
      resonator plot scan --along particle.mass
    """
    from resonator import Result, load, load_curves, plot_curves, plots
    from resonator.results.folder import RESULT, SWEEP
    from resonator.solving.kinds import saved_in

    if not console.is_first_rank():
        return DONE
    source = args.directory
    folder = source if source.is_dir() else source.parent
    # Curves may lie alone in a folder, or beside a result.
    found = {kind.table: path for kind, path in saved_in(source).items()}
    figures: dict[str, Any] = {}
    for name in (name for name in found if name in (args.only or found)):
        curves = load_curves(found[name])
        if not (drawn := plot_curves(curves)):
            console.warn(curves.warnings[-1])  # that its maps are gone
        figures |= drawn
    others = [name for name in args.only or () if name not in found]
    has_result = any((source / name).is_file() for name in (RESULT, SWEEP))
    if found and args.along and not (folder / SWEEP).is_file():
        raise InputError(f"--along is for a sweep, and {folder} holds none")
    if found and others and not has_result:
        raise InputError(f"there is no picture {others[0]!r} here; choose from {', '.join(found)}")
    saved = None
    if others or not found or has_result and not args.only:
        saved = load(source)
        figures = plots.plot(saved, only=others, along=args.along) | figures
    for path in plots.save_figures(figures, args.output or folder, args.format or plots.FORMATS):
        console.emit(str(path))
    if isinstance(saved, Result) and saved.job.windows and not saved.axes:
        console.warn(f"{folder} has no arrays for this result, so the wavefunctions are not drawn")
    return DONE


@command(
    option("directory", metavar="DIR", type=Path, help="what solve or ldos saved with -o"),
    output("FILE", _FILES),
    option("--state", metavar="N", type=int, action="append", help="a row of the table; may be repeated"),
    option("--map", metavar="N", type=int, action="append", help="the map at the N-th energy; likewise"),
)
def export(args: Namespace) -> int:
    """Write saved wavefunctions and maps as cube, text or NumPy files.

    examples:
      resonator export out                          every state and map: cube files in 3D, text otherwise
      resonator export out --state 2 -o wave.npz    writes wave-2.npz
      resonator export out --map 1 -o stm.cube      writes stm-1.cube
    """
    from resonator import LocalDensity, Result, load, load_curves
    from resonator.results.fields import write_wavefunctions
    from resonator.results.folder import RESULT, SWEEP, read_json
    from resonator.solving.kinds import LDOS, saved_in
    from resonator.spectra.folder import export_maps

    if not console.is_first_rank():
        return DONE
    source = args.directory
    folder = source if source.is_dir() else source.parent
    document = saved_in(source).get(LDOS)
    maps = bool(args.map or not args.state and document and not read_json(document).get("points"))
    has_result = any((source / name).is_file() for name in (RESULT, SWEEP))
    paths: list[Path] = []
    if args.state or not maps or has_result and not args.map:
        if document and not has_result and not args.state:
            raise InputError(f'{folder} holds a density at points; only ldos.points = "grid" gives maps')
        if not isinstance(result := load(source), Result):
            raise InputError(f"{source} holds a sweep; name the folder of one of its points")
        target = args.output or _default(folder, "state", len(result.axes))
        paths = write_wavefunctions(
            target, result, args.state, with_atoms=_intact(result.job, folder / RESULT)
        )
    if maps:
        if document is None or not isinstance(density := load_curves(document), LocalDensity):
            raise InputError(f"{folder} holds no maps: there is no {LDOS.files.document}")
        target = args.output or _default(folder, "ldos", len(density.axes))
        if paths and args.output:
            target = target.with_stem(f"{target.stem}-ldos")
        paths += export_maps(target, density, args.map, with_atoms=_intact(density.job, document))
    for path in paths:
        console.emit(str(path))
    if not paths:
        console.tell("the result has no state, so nothing was written")
    return DONE


def _default(folder: Path, stem: str, dimension: int) -> Path:
    return folder / (stem + (".cube" if dimension == 3 else ".dat"))


def _intact(job: "Job", document: Path) -> bool:
    """Whether the potential's file, which lists the atoms, is still that of the saved job."""
    from resonator.results import fingerprint
    from resonator.results.folder import read_json

    try:
        return job.potential.file is None or fingerprint(job) == read_json(document).get("fingerprint")
    except InputError:  # the potential's file or a pseudopotential is gone
        return False
