"""Opening a potential file: unpacking it, telling its format, and settling its units."""

from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import IO

import numpy as np

from resonator.formats.access import (
    PIECE,
    PIECES_A_CHECK,
    Unreadable,
    head_of,
    marked,
    require_room,
    size_of,
    together,
    unpacked,
)
from resonator.formats.field import Field, Selection
from resonator.formats.foreign import refuse_by_signature, refuse_by_text
from resonator.formats.provenance import Reading
from resonator.formats.units import settle
from resonator.formats.writers import sign_of_a_part
from resonator.job import Potential
from resonator.job.units import Units
from resonator.messages.errors import InputError
from resonator.messages.text import decode
from resonator.parallel.communicator import Communicator

_HDF5 = b"\x89HDF\r\n\x1a\n"
_BINARY = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", _HDF5: "hdf5", b"MATLAB 5.0 MAT": "matlab"}
_USER_BLOCKS = (512, 1024, 2048)  # bytes that may stand before the signature of HDF5; MATLAB has 512
_SUFFIXES = {
    "cube": "cube",
    "cub": "cube",
    "xsf": "xsf",
    "axsf": "xsf",
    "h5": "hdf5",
    "hdf5": "hdf5",
    "mat": "matlab",
}
_DENSITIES = ("CHG", "PARCHG", "AECCAR", "ELFCAR")
_HEAD = 4096  # bytes that hold the signature of any format
_PREAMBLE = 200_000  # characters in which a grid's keywords are sought: they follow up to 3,000 atoms


def read_field(
    potential: Potential, default: Units, mpi: Communicator, radial: bool = False, singular: bool = False
) -> tuple[Field, Reading]:
    """The field in `potential.file`, and how it is read: above all, the units of its numbers. Collective."""
    assert potential.file is not None
    path = potential.file
    selection = Selection(
        potential.column,
        potential.coordinates,
        potential.dataset,
        radial,
        radial or singular,
        potential.periodic,
    )
    try:
        with ExitStack() as files:
            kind, field = _read(files, path, selection, mpi)
    except Unreadable as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except InputError as error:
        raise InputError(f"{path}{', ' if str(error).startswith('line ') else ': '}{error}") from None
    given, writer = potential.file_units, field.writer
    energy, energy_source, warnings = settle("energy", field.units, given.energy, default.energy)
    if field.axes is None and field.steps is None:  # the job's grid gives the points
        length, length_source, more = settle("length", (), None, default.length)
    else:
        length, length_source, more = settle("length", field.units, given.length, default.length)
    if writer and writer.usually and energy_source == "assumed":
        more.append(
            f"{writer.name} does not record the unit of its values, which are usually in {writer.usually}; "
            f"they are read in {energy}. Set potential.file_units"
        )
    if field.numbered and field.axes is not None and length_source == "assumed":
        more.append(
            f"the coordinates count 0, 1, 2 or 1, 2, 3 as indices do, but are read as lengths in {length}. "
            "If they are indices, head their columns i, j, k, or leave them out of a matrix, and give "
            "grid.spacing. If they are lengths, set potential.file_units.length"
        )
    if kind in ("cube", "xsf", "locpot"):
        field = replace(field, part=sign_of_a_part(field.comments, path.name, writer))
    reading = Reading(
        kind,
        field.values.shape,
        _steps(field),
        energy,
        length,
        energy_source,
        length_source,
        writer.name if writer else None,
    )
    return replace(field, warnings=(*field.warnings, *warnings, *more)), reading


def _steps(field: Field) -> tuple[float, ...]:
    """The median step of each axis."""
    if field.steps is not None:
        return tuple(np.linalg.norm(field.steps, axis=1).tolist())
    return tuple(float(np.median(np.diff(x))) if len(x) > 1 else 0.0 for x in field.axes or ())


def _read(files: ExitStack, path: Path, selection: Selection, mpi: Communicator) -> tuple[str, Field]:
    parts = [part for part in path.name.lower().split(".") if part not in ("gz", "bz2", "xz")] or [""]
    by_name = _SUFFIXES.get(
        parts[-1], "locpot" if parts[0].startswith("locpot") and len(parts) == 1 else None
    )
    with together(mpi):
        raw = files.enter_context(path.open("rb"))
        size = size_of(raw)
        stream = files.enter_context(unpacked(raw))
        is_packed, head = stream is not raw, head_of(stream, _HEAD)
        if not head:
            raise InputError("the file is empty")
        kind = _binary_format(head, by_name)
        if kind is not None and is_packed:
            stream = _on_disk(stream, files)
        elif kind is None:
            require_room(size // mpi.size)
    if len(set(mpi.gather_all((size, head)))) > 1:
        raise InputError("the ranks see different files under this name; put it where all nodes share it")
    if kind is None:
        return _read_text(stream, path, by_name, selection, mpi)
    _refuse_unused(kind, selection)
    if kind == "hdf5":
        from resonator.formats import hdf5

        is_matlab = head.startswith(b"MATLAB")
        field = hdf5.read(stream, None if is_packed else path, selection, mpi, is_matlab)
        return "matlab" if is_matlab else kind, field
    if kind == "matlab":
        from resonator.formats import matlab

        return kind, matlab.read(stream, selection, mpi)
    from resonator.formats import npy

    return kind, (npy.read_npy if kind == "npy" else npy.read_npz)(stream, selection, mpi)


def _binary_format(head: bytes, by_name: str | None) -> str | None:
    """The format that the first bytes show, or else the name. None for text."""
    if kind := marked(head, _BINARY):
        return kind
    if any(head.startswith(_HDF5, start) for start in _USER_BLOCKS):
        return "hdf5"
    refuse_by_signature(head)
    return by_name if by_name in ("hdf5", "matlab") and b"\0" in head and "\0" in decode(head) else None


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
    stream: IO[bytes], path: Path, by_name: str | None, selection: Selection, mpi: Communicator
) -> tuple[str, Field]:
    from resonator.formats import cube, dx, locpot, xsf
    from resonator.formats.pages import Pages

    text, grids = Pages(stream, mpi), {"cube": cube, "xsf": xsf, "locpot": locpot, "dx": dx}
    lines = text[:_PREAMBLE].split("\n")
    kind = next((name for name, module in grids.items() if module.recognises(lines)), None)
    if kind is None or kind != "dx" and "\0" in text[:_HEAD]:
        refuse_by_text(text[:_HEAD])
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
