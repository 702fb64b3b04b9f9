"""Reading a potential file: telling its format, calling its reader, and settling its units.

A format is a line of `FORMATS`, and a module with `read(file, selection) -> FilePotential`.
One for text also has `recognises(head: str) -> bool`. A module is imported only when it is needed.
"""

import re
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from resonator.formats.access import OpenFile, opened, together
from resonator.formats.field import FilePotential, Selection
from resonator.formats.foreign import UNKNOWN_BINARY, refuse_foreign
from resonator.formats.provenance import Reading
from resonator.formats.thresholds import SAMPLE
from resonator.formats.units import settle
from resonator.job import Potential
from resonator.job.units import Units
from resonator.messages.errors import InputError
from resonator.messages.text import decode
from resonator.parallel.communicator import Communicator


class FileFormat(NamedTuple):
    """A format of potential files. The patterns are regular expressions."""

    name: str
    module: str  # with a leading dot, in this package
    file_name: str = ""  # the pattern of its files' names, which decides if the content does not
    signature: bytes = b""  # the pattern of the first bytes, if it is binary

    @property
    def reader(self) -> Any:
        """The module."""
        return import_module(self.module, __package__)


FORMATS = [
    FileFormat("npy", ".npy", signature=rb"\x93NUMPY"),
    FileFormat("npz", ".npy", signature=rb"PK\x03\x04"),
    FileFormat("matlab", ".matlab", r".*\.mat", rb"MATLAB 5\.0 MAT"),
    FileFormat("matlab", ".hdf5", signature=rb"MATLAB.{506}\x89HDF"),
    FileFormat("hdf5", ".hdf5", r".*\.(h5|hdf5)", rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n"),
    FileFormat("cube", ".cube", r".*\.cube?"),
    FileFormat("xsf", ".xsf", r".*\.a?xsf"),
    FileFormat("locpot", ".locpot", r"locpot[^.]*"),
    FileFormat("dx", ".dx"),
]
_TABLE = FileFormat("table", ".table")  # any other text


def read_field(
    potential: Potential, default: Units, mpi: Communicator, radial: bool = False, singular: bool = False
) -> tuple[FilePotential, Reading]:
    """Read `potential.file`, and record how: above all, the units of its numbers. Collective."""
    assert potential.file is not None
    column = potential.column
    column = column[potential.part == "imaginary"] if isinstance(column, tuple) else column
    keys = (column, potential.coordinates, potential.dataset, potential.periodic)
    selection = Selection(*keys, radial, radial or singular, potential.part)
    with opened(potential.file, mpi) as file:
        kind = _format_of(file)
        if kind is not _TABLE and selection.names_columns:
            names = "potential.column and potential.coordinates"
            raise InputError(f"{names} are for tables, and this is a {kind.name} file")
        if kind is _TABLE and selection.dataset is not None:
            raise InputError("potential.dataset does not apply to a table file; choose with potential.column")
        if kind.signature and file.is_packed:  # binary formats are read out of order
            with together(mpi):
                file.replace_by(file.pieces())
        field: FilePotential = kind.reader.read(file, selection)

    given = potential.file_units
    writer = field.writer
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
    steps = tuple(float(np.median(np.diff(x))) if len(x) > 1 else 0.0 for x in field.axes or ())
    if field.steps is not None:
        steps = tuple(np.linalg.norm(field.steps, axis=1).tolist())
    units = (energy, length, energy_source, length_source)
    reading = Reading(kind.name, field.values.shape, steps, *units, writer.name if writer else None)
    return replace(field, warnings=(*field.warnings, *warnings, *more)), reading


def _format_of(file: OpenFile) -> FileFormat:
    """Tell the format by the content, or else by the name."""
    if not file.head:
        raise InputError("the file is empty")
    for kind in FORMATS:
        if kind.signature and re.match(kind.signature, file.head, re.DOTALL):
            return kind
    head = decode(file.head)
    start = "\n".join(head.split("\n", SAMPLE)[:SAMPLE])
    is_binary = "\0" in start
    found = next((kind for kind in FORMATS if not kind.signature and kind.reader.recognises(head)), None)
    if is_binary or not found:
        refuse_foreign(file.head.decode("latin-1"), start)
    name = re.sub(r"\.(gz|bz2|xz)(?![^.])", "", file.path.name.lower())
    by_name = (k for k in FORMATS if re.fullmatch(k.file_name, name) and bool(k.signature) == is_binary)
    if not (found := found or next(by_name, None)) and is_binary:
        raise InputError(UNKNOWN_BINARY)
    return found or _TABLE
