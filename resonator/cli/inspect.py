"""`resonator inspect`: how a potential file is read."""

import argparse
from pathlib import Path
from typing import Any

from resonator.cli import console, options
from resonator.cli.status import DONE

_EXAMPLES = """\
examples:
  resonator inspect potential.cube
  resonator inspect curves.dat --column 3 --energy-unit eV --length-unit angstrom --json"""

_UNITS = {"spacing": "bohr", "origin": "bohr", "min": "hartree", "max": "hartree"}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "inspect",
        help="say how a potential file is read",
        description="Say how a potential file is read: its grid and its range, in hartree and bohr.",
        epilog=_EXAMPLES,
    )
    parser.add_argument(
        "file",
        metavar="FILE",
        type=Path,
        help="a table, cube, XSF, LOCPOT, OpenDX, NumPy, MATLAB or HDF5 file",
    )
    options.add_json(parser)
    parser.add_argument("--energy-unit", metavar="UNIT", help="as potential.file_units.energy in a job")
    parser.add_argument("--length-unit", metavar="UNIT", help="as potential.file_units.length")
    parser.add_argument("--column", metavar="C", type=_selector, help="as potential.column")
    parser.add_argument(
        "--coordinates", metavar="C", type=_selector, nargs="+", help="as potential.coordinates"
    )
    parser.add_argument("--dataset", metavar="D", type=_selector, help="as potential.dataset")


def _selector(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _report(found: dict[str, Any]) -> str:
    from resonator.results.report import labelled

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
    if found["atoms"]:
        facts["atoms"] = str(found["atoms"])
    return "\n".join([labelled(facts), *(f"note: {note}" for note in found["notes"])])


def run(args: argparse.Namespace) -> int:
    from resonator.tables.summary import describe

    found = describe(
        args.file,
        energy=args.energy_unit,
        length=args.length_unit,
        column=args.column,
        coordinates=args.coordinates,
        dataset=args.dataset,
    )
    if args.json:
        console.emit_json(found)
    else:
        console.emit(_report(found))
    return DONE
