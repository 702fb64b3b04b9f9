"""Spectra on disk: a document and tables for each, and maps in `arrays.h5` or as files for other programs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from resonator.messages.errors import InputError
from resonator.results.arrays import is_ours
from resonator.results.fields import Writer, check_field_path
from resonator.results.folder import ARRAYS, Layout, begins_with
from resonator.results.tables import Tables
from resonator.scattering.model import with_errors
from resonator.spectra.model import LocalDensity

_CURVE = "absorption.csv"
_LINES = "lines.csv"
_DENSITY = "ldos.csv"
ABSORPTION_FILES = Layout(
    "spectra",
    "absorption.json",
    {_CURVE: begins_with("energy,cross_section,"), _LINES: begins_with("initial,kind,")},
)
DENSITY_FILES = Layout(
    "densities",
    "ldos.json",
    {_DENSITY: begins_with("energy,x,", "energy,r,", "energy,map_maximum,"), ARRAYS: is_ours},
)
_LINE_COLUMNS = (
    *("initial", "kind", "energy", "width", "error", "strength_re", "strength_im", "strength_error"),
    *("angular_momentum", "fano_q"),
)


def absorption_tables(document: Mapping[str, Any]) -> Tables:
    """Give the curve with its background, and the lines."""
    curves = {key: document[key] for key in with_errors(["cross_section", "background"])}
    lines = [
        line | {"strength_re": line["strength"][0], "strength_im": line["strength"][1]}
        for line in document["lines"]
    ]
    return {
        _CURVE: {"energy": document["energies"], **curves},
        _LINES: {name: [line[name] for line in lines] for name in _LINE_COLUMNS},
    }


def density_tables(document: Mapping[str, Any]) -> Tables:
    """Give a row for each energy at each point, or for each map."""
    energies = document["energies"]
    if not (points := document["points"]):
        return {
            _DENSITY: {"energy": energies, **{key: document[key] for key in with_errors(["map_maximum"])}}
        }
    names = "xyz" if len(points[0]) == document["space"] else "r"
    columns = {"energy": energies * len(points)}
    for name, places in zip(names, zip(*points, strict=True), strict=False):
        columns[name] = [x for x in places for _ in energies]
    columns |= {key: [value for own in document[key] for value in own] for key in with_errors(["ldos"])}
    return {_DENSITY: columns}


def export_maps(
    path: Path, density: LocalDensity, numbers: Sequence[int] | None = None, *, with_atoms: bool = False
) -> list[Path]:
    """Write the maps with these numbers (from 1; default: all) as STEM-N.SUFFIX, and return the files."""
    if density.maps is None:
        reason = 'only ldos.points = "grid" gives them' if len(density.points) else f"{ARRAYS} has lost them"
        raise InputError(f"there are no maps: {reason}")
    count = len(density.maps)
    for number in (number for number in numbers or () if not 1 <= number <= count):
        raise InputError(f"there is no map {number}: there are {count}, counted from 1")
    check_field_path(path)
    writer = Writer(path, density.job, density.axes, density.directions, with_atoms)
    unit = f"{writer.units.energy} and {writer.units.length}^{density.dimension}"
    written = []
    for number in numbers or range(1, count + 1):
        title = f"ldos at E = {density.energies[number - 1]:.10g} {density.job.units.energy}, per {unit}"
        values = density.maps[number - 1] / (writer.energy * writer.length**density.dimension)
        written += writer.write(path.with_stem(f"{path.stem}-{number}"), values, title)
    return written
