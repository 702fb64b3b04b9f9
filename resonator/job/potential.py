"""The [potential] table or the [[layer]] tables, and the [grid] that goes with them."""

import sys
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

from resonator.job.atoms import read_pseudopotentials
from resonator.job.keys import SOURCES, section
from resonator.job.matrix import read_matrix
from resonator.job.model import FileUnits, Grid, Layer, Potential
from resonator.job.paths import existing
from resonator.job.units import energy_unit, length_unit
from resonator.job.values import listed, number, per_axis, plain, positive, selector, table
from resonator.messages.errors import InputError
from resonator.messages.text import shown

_FILE_KEYS = ("file_units", "column", "coordinates", "dataset")


def read_potential(value: Any, directory: Path, radial: bool, layered: bool) -> Potential:
    """The [potential] table. Beside layers it has no source."""
    entries = section(value, "potential")
    sources = [name for name in SOURCES if name in entries]
    if sources == ["file", "matrix"]:
        sources.pop()
    if sources and layered:
        raise InputError(f"the job has both [[layer]] and potential.{sources[0]}; keep one")
    if not sources and not layered:
        raise InputError("the job needs a [potential] with a formula or a file, or a stack of [[layer]]")
    if len(sources) > 1:
        raise InputError(f"[potential] has both {sources[0]} and {sources[1]}; keep one")
    parameters = table(entries.get("parameters", {}), "potential.parameters")
    threshold, periodic = entries.get("threshold"), plain(entries.get("periodic"))
    if not isinstance(periodic, bool | None):
        raise InputError(f"potential.periodic must be true or false, not {shown(periodic)}")
    potential = Potential(
        parameters={name: number(item, f"potential.parameters.{name}") for name, item in parameters.items()},
        factor=number(entries.get("factor", 1.0), "potential.factor"),
        threshold=None if threshold is None else number(threshold, "potential.threshold"),
        periodic=periodic,
        wall=number(entries["wall"], "potential.wall") if "wall" in entries else None,
        matrix=read_matrix(entries["matrix"], "file" in entries, radial) if "matrix" in entries else None,
        pseudopotentials=read_pseudopotentials(entries.get("pseudopotentials", {}), directory),
        field=per_axis(entries["field"], "potential.field") if "field" in entries else (),
    )
    if "matrix" in entries and "column" in entries and "file" in entries:
        raise InputError("[potential] has both column and matrix, which names the columns itself; keep one")
    kind, source = (sources[0], entries[sources[0]]) if sources else (None, None)
    if kind == "file":
        return with_file_options(
            replace(potential, file=existing(source, directory, "potential.file")), entries
        )
    for name in _FILE_KEYS:
        if plain(entries.get(name, {})) != {}:
            found = "[[layer]]" if layered else f"potential.{kind}"
            raise InputError(f"potential.{name} applies to a file, and this job has {found}")
    if layered or kind == "matrix":
        return potential
    if kind == "values":
        return replace(potential, values=_array(source, radial))
    if kind == "function":
        if not callable(source):
            raise InputError(f"potential.function must be a Python callable, not {shown(source)}")
        return replace(potential, function=source)
    if not isinstance(source, str):
        raise InputError(f"potential.formula must be text in quotes, not {shown(source)}")
    return replace(potential, formula=source)


def read_layers(value: Any) -> tuple[Layer, ...]:
    """The [[layer]] tables."""
    items = [] if value is None else listed(value)
    if len(items) == 1:
        raise InputError("a stack needs at least two [[layer]]: the first and the last go on for ever")
    return tuple(_layer(item, f"layer.{i}", outer=i in (0, len(items) - 1)) for i, item in enumerate(items))


def _layer(value: Any, label: str, outer: bool) -> Layer:
    entries = section(value, "layer", label)
    if "potential" not in entries:
        raise InputError(f"{label}.potential is missing (layers are counted from 0)")
    if outer and "thickness" in entries:
        raise InputError(
            f"{label} has a thickness, but the first and the last layer go on for ever; "
            "leave it out, or add a layer outside this one"
        )
    if not outer and "thickness" not in entries:
        raise InputError(f"{label}.thickness is missing: only the first and the last layer have none")
    return Layer(
        number(entries["potential"], f"{label}.potential"),
        None if outer else positive(entries["thickness"], f"{label}.thickness"),
        positive(entries["mass"], f"{label}.mass") if "mass" in entries else None,
    )


def with_file_options(potential: Potential, entries: dict[str, Any]) -> Potential:
    """The potential with the keys that say how its file is read."""
    units = section(entries.get("file_units"), "potential.file_units")
    coordinates = listed(entries.get("coordinates", []))
    if len(coordinates) > 3:
        raise InputError(f"potential.coordinates names {len(coordinates)} columns; a grid has three at most")
    return replace(
        potential,
        file_units=FileUnits(
            energy_unit(units["energy"], "potential.file_units.energy") if "energy" in units else None,
            length_unit(units["length"], "potential.file_units.length") if "length" in units else None,
        ),
        column=selector(entries["column"], "potential.column") if "column" in entries else None,
        coordinates=tuple(selector(item, "potential.coordinates") for item in coordinates),
        dataset=selector(entries["dataset"], "potential.dataset") if "dataset" in entries else None,
    )


def _array(value: Any, radial: bool) -> Any:
    import numpy as np

    try:
        values = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError("potential.values must be a rectangular array of real numbers") from None
    if values.dtype.kind not in "iuf" or not 1 <= values.ndim <= 3:
        found = f"a {values.ndim}D array of {values.dtype}" if values.ndim else shown(value)
        raise InputError(f"potential.values must be a 1D, 2D or 3D array of real numbers, not {found}")
    if min(values.shape) < 2:
        raise InputError(f"potential.values has the shape {values.shape}; each axis needs two points or more")
    finite = np.isfinite(values)
    finite[0] |= radial  # r = 0 may hold a singularity
    if not finite.all():
        index = np.unravel_index(finite.argmin(), values.shape)
        found = "NaN" if np.isnan(values[index]) else "infinite"
        raise InputError(f"potential.values{[int(i) for i in index]} is {found}")
    return values if values.dtype.kind == "f" else values.astype(float)


def read_grid(value: Any, potential: Potential, radial: bool) -> Grid | None:
    """The [grid] table; None leaves the grid to the potential's file or to the solver."""
    entries = section(value, "grid")
    is_array = hasattr(potential.matrix, "shape")
    if not entries and potential.values is None and not is_array:
        return None
    sizes = {
        name: tuple(positive(item, f"grid.{name}") for item in per_axis(items, f"grid.{name}"))
        for name, items in entries.items()
    }
    length, spacing = sizes.get("length", ()), sizes.get("spacing", ())
    if potential.values is not None:
        grid = grid_of_array(potential.values.shape, length, spacing, "potential.values")
    elif is_array:
        grid = grid_of_array(potential.matrix.shape[:1], length, spacing, "potential.matrix")
    elif not spacing or not length and (radial or potential.file is None):
        raise InputError(f"grid.{'length' if spacing else 'spacing'} is missing")
    elif not length:
        return Grid((), spacing)
    else:
        grid = Grid(length, spread(spacing, len(length), "grid.spacing", "grid.length"))
    for side, step in zip(grid.length, grid.spacing, strict=True):
        if step > side:
            raise InputError(
                f"grid.spacing, {step:g}, is larger than grid.length, {side:g}: the grid is too small"
            )
        if not isfinite(side / step) or side / step > sys.maxsize:
            raise InputError(
                f"grid.length {side:g} at grid.spacing {step:g} is too many points for any memory"
            )
    if radial and len(grid.length) > 1:
        raise InputError("particle.angular_momentum makes the problem radial, so its grid must be 1D")
    return grid


def grid_of_array(
    shape: tuple[int, ...], length: tuple[float, ...], spacing: tuple[float, ...], what: str
) -> Grid:
    """The grid under a bare array, from its spacing or its length. Given both, they must agree."""
    if not length and not spacing:
        raise InputError(f"{what} has no coordinates, so the job needs a [grid] with its spacing")
    length = length and spread(length, len(shape), "grid.length", what)
    spacing = spacing or tuple(side / max(n - 1, 1) for side, n in zip(length, shape, strict=True))
    spacing = spread(spacing, len(shape), "grid.spacing", what)
    if length and any(
        abs(side / step + 1 - n) > 0.5 for side, step, n in zip(length, spacing, shape, strict=True)
    ):
        points = " × ".join(f"{side / step + 1:.0f}" for side, step in zip(length, spacing, strict=True))
        raise InputError(
            f"[grid] has {points} points, but {what} has {' × '.join(map(str, shape))}; "
            "correct grid.length or leave it out"
        )
    return Grid(tuple((n - 1) * step for n, step in zip(shape, spacing, strict=True)), spacing)


def spread(values: tuple[float, ...], axes: int, key: str, what: str) -> tuple[float, ...]:
    """One number an axis, from that many or from one for all."""
    if len(values) not in (1, axes):
        raise InputError(f"{key} has {len(values)} numbers, but {what} is {axes}D")
    return values * (axes // len(values))
