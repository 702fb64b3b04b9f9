"""The commands that say how things are: inspect, of a file, and doctor, of the installation."""

import json
import platform
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from resonator import __version__
from resonator.cli import console
from resonator.cli.console import DONE
from resonator.cli.options import JSON, command, option
from resonator.messages.errors import InputError

_UNITS = {"spacing": "bohr", "origin": "bohr", "min": "hartree", "max": "hartree"}
_CELLS = ("cube", "xsf", "locpot")  # the formats in which DFT codes write a periodic cell
_KINDS = "a table, cube, XSF, LOCPOT, OpenDX, NumPy, MATLAB or HDF5 file; or a pseudopotential"


def _selector(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


@command(
    option("file", metavar="FILE", type=Path, help=_KINDS),
    JSON,
    option("--energy-unit", metavar="UNIT", help="as potential.file_units.energy in a job"),
    option("--length-unit", metavar="UNIT", help="as potential.file_units.length"),
    option("--column", metavar="C", type=_selector, help="as potential.column"),
    option("--coordinates", metavar="C", type=_selector, nargs="+", help="as potential.coordinates"),
    option("--dataset", metavar="D", type=_selector, help="as potential.dataset"),
    option("--element", metavar="X", help="the element to pick from a library of GTH entries"),
    option("--name", help="the entry to pick among those of that element"),
)
def inspect(args: Namespace) -> int:
    """Say how a potential or pseudopotential file is read.

    In hartree and bohr: a potential's grid, range, atoms and vacuum level, or a pseudopotential's projectors.

    examples:
      resonator inspect potential.cube
      resonator inspect curves.dat --column 3 --energy-unit eV --length-unit angstrom --json
      resonator inspect N.upf
      resonator inspect GTH_POTENTIALS --element N --name GTH-PBE-q5
    """
    from resonator.formats.pseudo.summary import is_pseudopotential, summary
    from resonator.results.report import labelled

    pseudo = args.element or args.name or is_pseudopotential(args.file)
    found = summary(args.file, args.element, args.name) if pseudo else _potential(args)
    facts = _pseudopotential_facts(found) if pseudo else _potential_facts(found)
    notes = "".join(f"\nnote: {note}" for note in found.get("notes", ()))
    console.emit(found if args.json else labelled(facts) + notes)
    return DONE


def _potential_facts(found: dict[str, Any]) -> dict[str, str]:
    from resonator.results.report import MOST_POINTS, fitted

    facts = {
        "format": found["format"] + (f" from {found['writer']}" if found["writer"] else ""),
        "shape": " x ".join(map(str, found["shape"])),
        "file units": " and ".join(
            f"{unit} ({found['unit_sources'][kind]})" for kind, unit in found["file_units"].items()
        ),
    }
    for name, unit in _UNITS.items():
        if found[name] is not None:
            numbers = found[name] if isinstance(found[name], list) else [found[name]]
            facts[name] = f"{', '.join(f'{number:.8g}' for number in numbers)} {unit}"
    if (error := found["vacuum_level_error"]) is not None:
        facts["vacuum level"] = f"{fitted(found['vacuum_level'], error)} +- {error:.0e} hartree"
    if axes := found["lattice_axes"]:
        facts["crystal"] = (
            f"a {('wire', 'slab')[len(axes) - 1]}; its job needs [lattice] axes = {json.dumps(axes)}"
        )
    for number, side in enumerate(found["vacuum_levels"] or ()):
        level = f"{fitted(side['level'], side['error'])} +- {side['error']:.0e} hartree"
        facts[f"vacuum {('below', 'above')[number]}"] = level
    if found["atoms"]:
        facts["atoms"] = str(found["atoms"])
    for number, atom in enumerate(found["atom_list"][:MOST_POINTS], 1):
        facts[f"  {number} {atom['element']}"] = " ".join(f"{x:10.5f}" for x in atom["position"]) + " bohr"
    return facts


def _pseudopotential_facts(found: dict[str, Any]) -> dict[str, str]:
    if "entries" in found:
        names: dict[str, list[str]] = {}
        for entry in found["entries"]:
            names.setdefault(entry["element"], []).append(entry["name"])
        facts = {"format": f"a library of {len(found['entries'])} GTH entries; --element and --name pick one"}
        return facts | {element: ", ".join(own) for element, own in names.items()}
    facts = {"format": f"{found['format']}, a norm-conserving pseudopotential"}
    facts |= {key: found[key] for key in ("element", "name", "functional") if found[key]}
    facts["valence"] = f"{found['valence']:g}"
    for channel in found["channels"]:
        count = channel["projectors"]
        rows = (" ".join(f"{d:.6g}" for d in row) for row in channel["coupling"])
        facts[f"{'spdf'[channel['angular_momentum']]} channel"] = (
            f"{count} projector{'s' * (count > 1)} within {channel['radius']:.3g} bohr, "
            f"D = [{'; '.join(rows)}] hartree"
        )
    return facts if found["channels"] else facts | {"projectors": "none: it is local"}


def _potential(args: Namespace) -> dict[str, Any]:
    from resonator.tables.summary import describe

    selectors = {name: getattr(args, name) for name in ("column", "coordinates", "dataset")}
    found = describe(args.file, energy=args.energy_unit, length=args.length_unit, **selectors)
    found |= {"vacuum_level": None, "vacuum_level_error": None, "lattice_axes": None, "vacuum_levels": None}
    if found["format"] in _CELLS and min(found["shape"]) > 1 and len(found["shape"]) == 3:
        try:
            found |= _vacuum(args, found)
        except InputError as error:
            reason = str(error).removeprefix(f"{args.file.absolute()}: ")
            found["notes"].append(f"it cannot be solved as it is: {reason}")
    return found


def _vacuum(args: Namespace, found: dict[str, Any]) -> dict[str, Any]:
    """The level of a periodic cell as a solve would fit it, and what that would warn of."""
    from resonator.job import as_job
    from resonator.parallel.communicator import Communicator
    from resonator.potentials.samples import sample
    from resonator.potentials.volume.field import VolumePotential
    from resonator.tables.cell import CrystalCell

    potential = {"file": args.file, "dataset": args.dataset, "file_units": found["file_units"]}
    job = as_job({"potential": potential}, need_windows=False)
    try:
        samples = sample(job, Communicator())
    except CrystalCell as error:
        if not error.axes:
            raise
        return _crystal(potential, list(error.axes), found["notes"])
    if samples.cell is None:
        return {}
    field = VolumePotential(job, samples, 1.0)
    notes = found["notes"] + [text for text in field.samples.warnings if text not in samples.warnings]
    if not field.asymptotics.vacuum:
        return {"notes": notes}
    level = float(field.asymptotics.origin)
    return {"vacuum_level": level, "vacuum_level_error": float(field.asymptotics.uncertainty), "notes": notes}


def _crystal(potential: dict[str, Any], axes: list[str], notes: list[str]) -> dict[str, Any]:
    """The lattice that the cell of a slab or a wire needs, and a slab's two levels as a solve finds them."""
    from resonator.job import as_job
    from resonator.parallel.communicator import Communicator
    from resonator.potentials.extended.limits import Setting
    from resonator.potentials.extended.table import ExtendedTable
    from resonator.potentials.samples import sample
    from resonator.tables.summary import SKEWED

    job = as_job({"potential": potential, "lattice": {"axes": axes}}, need_windows=False)
    samples = sample(job, Communicator())
    notes = [note for note in dict.fromkeys([*notes, *samples.warnings]) if note != SKEWED]
    found: dict[str, Any] = {"lattice_axes": axes, "notes": notes}
    if len(axes) == 2:
        # A window over all the values makes neither face a wall.
        window = {"real": [samples.values.min(), samples.values.max()], "imag": [-1, 0]}
        setting = Setting.of(as_job(job, {"window": [window]}), samples.crystal, len(samples.axes))
        levels = ExtendedTable(setting, samples).levels
        if len(levels) == 2:
            found["vacuum_levels"] = [{"level": level, "error": error} for level, error in levels.values()]
    return found


@command(JSON)
def doctor(args: Namespace) -> int:
    """Say which engine would run, and how to get one that is missing."""
    import numpy
    import scipy

    from resonator.eigen.engines import diagnose
    from resonator.results.document import FORMAT
    from resonator.results.report import labelled

    console.reserve_stdout()
    found = {"format": FORMAT, **diagnose(), "resonator": __version__, "python": platform.python_version()}
    found |= {"numpy": numpy.__version__, "scipy": scipy.__version__}
    facts = {
        "engine": found["engine"],
        "PETSc": f"not usable: {found['problem']}" if found["problem"] else f"{found['petsc']}, complex",
        "SLEPc": found["slepc"],
        "MUMPS": None if found["problem"] else "yes" if found["mumps"] else "no",
        "MPI": found["mpi"],
        "SciPy": f"{found['scipy']}, with NumPy {found['numpy']}",
        "Python": f"{found['python']}, {sys.executable}",
        "resonator": __version__,
    }
    text = labelled({name: str(fact) for name, fact in facts.items() if fact})
    console.emit(found if args.json else f"{text}\n\n{found['advice'] or ''}".rstrip())
    return DONE
