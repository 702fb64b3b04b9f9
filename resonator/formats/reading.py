"""Opening a potential file: unpacking it, telling its format, and settling its units."""

from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import IO

from resonator.formats.access import (
    PIECE,
    PIECES_A_CHECK,
    Unreadable,
    head_of,
    marked,
    require_room,
    together,
    unpacked,
)
from resonator.formats.field import Field, Selection
from resonator.job import FileUnits, Potential
from resonator.job.units import Units
from resonator.messages.errors import InputError
from resonator.parallel.team import Team

_BINARY = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"\x89HDF\r\n\x1a\n": "hdf5"}
_SUFFIXES = {"cube": "cube", "cub": "cube", "xsf": "xsf", "axsf": "xsf", "h5": "hdf5", "hdf5": "hdf5"}
_DENSITIES = ("CHG", "PARCHG", "AECCAR", "ELFCAR")


def read_field(
    potential: Potential, default: Units, team: Team, radial: bool = False, singular: bool = False
) -> tuple[str, Field, Units]:
    """The format of `potential.file`, its field, and the units that its numbers are in. Collective."""
    assert potential.file is not None
    path = potential.file
    selection = Selection(
        potential.column, potential.coordinates, potential.dataset, radial, radial or singular
    )
    try:
        with ExitStack() as files:
            kind, field = _read(files, path, selection, team)
    except Unreadable as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except InputError as error:
        raise InputError(f"{path}{', ' if str(error).startswith('line ') else ': '}{error}") from None
    given, own = potential.file_units, field.units
    units = Units(given.energy or own.energy or default.energy, given.length or own.length or default.length)
    return kind, replace(field, warnings=field.warnings + _unit_warnings(field.labelled, given, units)), units


def _unit_warnings(labelled: FileUnits, given: FileUnits, units: Units) -> tuple[str, ...]:
    return tuple(
        f"the table's heading mentions {label}, but it is read in {getattr(units, kind)}. "
        f'If the heading is right, set potential.file_units.{kind} = "{label}"'
        for kind in ("energy", "length")
        if (label := getattr(labelled, kind)) not in (None, getattr(units, kind)) and not getattr(given, kind)
    )


def _read(files: ExitStack, path: Path, selection: Selection, team: Team) -> tuple[str, Field]:
    parts = [part for part in path.name.lower().split(".") if part not in ("gz", "bz2", "xz")] or [""]
    by_name = _SUFFIXES.get(
        parts[-1], "locpot" if parts[0].startswith("locpot") and len(parts) == 1 else None
    )
    with together(team):
        raw = files.enter_context(path.open("rb"))
        size = raw.seek(0, 2)
        raw.seek(0)
        stream = files.enter_context(unpacked(raw))
        head = head_of(stream, 4096)
        if not head:
            raise InputError("the file is empty")
        # The signature of HDF5 may follow a user block.
        kind = marked(head, _BINARY) or ("hdf5" if by_name == "hdf5" and b"\0" in head else None)
        if kind is not None and stream is not raw:
            stream = _on_disk(stream, files)
        elif kind is None:
            require_room(size // team.size)
    if len(set(team.gather_all((size, head)))) > 1:
        raise InputError("the ranks see different files under this name; put it where all nodes share it")
    if kind is None:
        return _read_text(stream, path, by_name, selection, team)
    _refuse_unused(kind, selection)
    if kind == "hdf5":
        from resonator.formats import hdf5

        return kind, hdf5.read(stream, selection, team)
    from resonator.formats import npy

    return kind, (npy.read_npy if kind == "npy" else npy.read_npz)(stream, selection, team)


def _on_disk(packed: IO[bytes], files: ExitStack) -> IO[bytes]:
    """An unpacked copy in a temporary file, since binary formats are read out of order."""
    from tempfile import TemporaryFile

    copy = files.enter_context(TemporaryFile())  # noqa: SIM115
    while piece := packed.read(PIECE):
        copy.write(piece)
        if copy.tell() % (PIECES_A_CHECK * PIECE) == 0:
            require_room(copy.tell())
    copy.seek(0)
    return copy


def _read_text(
    stream: IO[bytes], path: Path, by_name: str | None, selection: Selection, team: Team
) -> tuple[str, Field]:
    from resonator.formats import cube, locpot, xsf
    from resonator.formats.pages import Pages

    text, grids = Pages(stream, team), {"cube": cube, "xsf": xsf, "locpot": locpot}
    if "\0" in text[:4096]:
        raise InputError("this is a binary file, and not one of HDF5, .npy or .npz")
    lines = text[:200_000].split("\n")
    kind = next((name for name, module in grids.items() if module.recognises(lines)), None)
    kind = kind or (by_name if by_name in grids else "table")
    _refuse_unused(kind, selection)
    if kind == "locpot" and path.name.startswith(_DENSITIES):
        raise InputError("by its name this is a VASP density; the potential is in LOCPOT")
    return kind, import_module(f"{__package__}.{kind}").read(text, selection)


def _refuse_unused(kind: str, selection: Selection) -> None:
    if kind != "table" and (selection.column is not None or selection.coordinates):
        raise InputError(
            f"potential.column and potential.coordinates are for tables, and this is a {kind} file"
        )
    if kind in ("table", "npy") and selection.dataset is not None:
        hint = "; choose with potential.column" if kind == "table" else ""
        raise InputError(f"potential.dataset does not apply to a {kind} file{hint}")
