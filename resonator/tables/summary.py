"""How a potential file is read, for `resonator inspect`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from resonator.formats.field import FilePotential
from resonator.formats.reading import read_field
from resonator.job import Potential, Units
from resonator.job.elements import symbol_of
from resonator.job.keys import read_table
from resonator.job.parts import as_part
from resonator.job.values import table
from resonator.messages.errors import ComplexData
from resonator.parallel.communicator import Communicator
from resonator.tables.cell import CellAxis
from resonator.tables.noise import ORDER
from resonator.tables.nuclei import missing_parts
from resonator.tables.spacing import is_even, is_skewed, without_jitter

SKEWED = "the cell is skewed, and is resampled before solving"


def describe(
    path: str | PathLike[str],
    *,
    energy: str | None = None,
    length: str | None = None,
    file_units: Mapping[str, str | None] | None = None,
    column: int | str | None = None,
    coordinates: Sequence[int | str] | None = None,
    dataset: int | str | None = None,
) -> dict[str, Any]:
    """A file's grid and range in hartree and bohr, before any centring or resampling. Safe for JSON.

    The options are the job keys of the same names; `energy` and `length` are those of `file_units`.
    `spacing` is the median step of each axis. It and `origin` are None for an array without coordinates.
    """
    units_given = table(file_units or {}, "file_units") | table({"energy": energy, "length": length}, "units")
    options = {"file_units": units_given, "column": column, "coordinates": coordinates, "dataset": dataset}
    potential = read_table([Potential], options | {"file": Path(path)}, "potential")
    try:
        field, reading = read_field(potential, Units(), Communicator(), singular=True)
    except ComplexData:
        field, reading = read_field(
            as_part(potential, imaginary=False), Units(), Communicator(), singular=True
        )
        field = replace(field, notes=(*field.notes, "the values are complex; the range is their real part's"))
    units = Units(reading.energy, reading.length)
    values = field.values.whole()
    finite = values[np.isfinite(values)]
    notes = [*field.notes, *field.warnings, *field.ghosts, *missing_parts(field, units)]
    spacing = origin = steps = None
    if field.steps is not None and field.origin is not None:
        steps = (field.steps * units.bohr).tolist()
        spacing = np.linalg.norm(steps, axis=1).tolist()
        origin = (field.origin * units.bohr).tolist()
        if is_skewed(field.steps):
            notes.append(SKEWED)
    elif field.axes is not None:
        axes = [without_jitter(axis, values) for axis in field.axes]
        spacing = [float(np.median(np.diff(axis))) * units.bohr if len(axis) > 1 else 0.0 for axis in axes]
        origin = [float(axis[0]) * units.bohr for axis in field.axes]
        if not all(is_even(axis) for axis in axes if len(axis) > 2):
            notes.append("the points are unevenly spaced, and are interpolated before solving")
    else:
        notes.append("the file has no coordinates; the job's [grid] must give its spacing")
    if names := _running_axes(field):
        notes.append(f"the potential runs on through the faces along {names}, as a wire or a surface does")
    if finite.size < field.values.size:
        notes.append("the value at 0 is not finite, which only a radial job allows")
    sources = {"energy": reading.energy_source, "length": reading.length_source}
    if unstated := [name for name, source in sources.items() if source == "assumed"]:
        assumed = " and ".join(getattr(units, name) for name in unstated)
        notes.append(f"the file gives no unit of {' or '.join(unstated)}; this assumes {assumed}")
    return {
        "format": reading.format,
        "writer": reading.writer,
        "shape": list(field.values.shape),
        "spacing": spacing,
        "origin": origin,
        "min": float(finite.min()) * units.hartree,
        "max": float(finite.max()) * units.hartree,
        "steps": steps,
        "atoms": len(field.atoms),
        "atom_list": [
            {"element": symbol_of(number), "position": [x * units.bohr for x in position]}
            for number, position in field.atoms
        ],
        "file_units": {"energy": units.energy, "length": units.length},
        "unit_sources": sources,
        "notes": notes,
    }


def _running_axes(field: FilePotential) -> str:
    """Name the axes along which data that are no periodic cell stay the same at the faces, but not level."""
    values = field.values
    is_plain = field.periodic or field.whole_cell or values.ndim < 2 or min(values.shape) < ORDER
    if is_plain or not 0 < np.ptp(values.range) < np.inf:
        return ""
    axes = [CellAxis(field, axis, np.empty(0), 1.0, 0.0) for axis in range(values.ndim)]
    return " and ".join(f"axis {axis.number + 1}" for axis in axes if axis.runs_on)
