"""The keys of [potential] and [grid] whose reading takes other keys: the source of V, and its grid."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from resonator.job.keys import SOURCES, read_table
from resonator.job.matrix import read_matrix
from resonator.job.model import FileUnits, Grid, Job, MassTable, Particle, Potential, PseudopotentialFile
from resonator.job.values import as_array, element, existing_file, spread, table
from resonator.messages.errors import InputError
from resonator.messages.text import shown


def completed_potential(job: Job, directory: Path) -> Potential:
    """The job's potential with its one source read, or none beside layers, and its files found."""
    potential = job.potential
    sources = [name for name in SOURCES if getattr(potential, name) is not None]
    if sources == ["file", "matrix"] and potential.column is not None:
        raise InputError("[potential] has both column and matrix, which names the columns itself; keep one")
    if sources and job.layers:
        raise InputError(f"the job has both [[layer]] and potential.{sources[0]}; keep one")
    if not sources and not job.layers:
        raise InputError("the job needs a [potential] with a formula or a file, or a stack of [[layer]]")
    if len(sources) > 1 and sources != ["file", "matrix"]:
        raise InputError(f"[potential] has both {sources[0]} and {sources[1]}; keep one")
    for name in () if "file" in sources else ("file_units", "column", "coordinates", "dataset"):
        if getattr(potential, name) != getattr(Potential, name):
            found = f"potential.{sources[0]}" if sources else "[[layer]]"
            raise InputError(f"potential.{name} applies to a file, and this job has {found}")
    radial = job.particle.angular_momentum is not None
    return replace(
        potential,
        file=existing_file(potential.file, "potential.file", directory) if "file" in sources else None,
        values=_array(potential.values, radial) if "values" in sources else None,
        matrix=read_matrix(potential.matrix, "file" in sources, radial) if "matrix" in sources else None,
        pseudopotentials=_pseudopotentials(potential.pseudopotentials, directory),
    )


def _array(value: Any, radial: bool, key: str = "potential.values") -> Any:
    """Samples in 1D, 2D or 3D."""
    import numpy as np

    try:
        values = as_array(value)
    except (ValueError, TypeError):
        raise InputError(f"{key} must be a rectangular array of numbers") from None
    if values.dtype.kind not in "iufc" or not 1 <= values.ndim <= 3:
        found = f"a {values.ndim}D array of {values.dtype}" if values.ndim else shown(value)
        raise InputError(f"{key} must be a 1D, 2D or 3D array of numbers, not {found}")
    if min(values.shape) < 2:
        raise InputError(f"{key} has the shape {values.shape}; each axis needs two points or more")
    finite = np.isfinite(values)
    finite[0] |= radial  # r = 0 may hold a singularity
    if not finite.all():
        index = np.unravel_index(finite.argmin(), values.shape)
        found = "NaN" if np.isnan(values[index]) else "infinite"
        raise InputError(f"{key}{[int(i) for i in index]} is {found}")
    return values if values.dtype.kind in "fc" else values.astype(float)


def _pseudopotentials(value: Any, directory: Path) -> dict[str, PseudopotentialFile]:
    """By chemical symbol, in its standard spelling."""
    key = "potential.pseudopotentials"
    if not isinstance(value, Mapping):
        raise InputError(f'{key} needs a file for each element, as in {{ N = "N.upf" }}, not {shown(value)}')
    files = {}
    for label, entry in table(value, key).items():
        if (symbol := element(label, key)) in files:
            raise InputError(f"{key} names {symbol} twice; all atoms of an element share one file")
        entry = entry if isinstance(entry, Mapping) else {"file": entry}
        found = read_table([PseudopotentialFile], entry, f"{key}.{label}")
        files[symbol] = replace(found, file=existing_file(found.file, f"{key}.{label}", directory))
    return files


def completed_particle(job: Job, directory: Path) -> Particle:
    """The job's particle, with the file of its mass found, or its array checked against the grid."""
    key = "particle.mass"
    if not isinstance(job.particle.mass, Mapping):
        return job.particle
    mass = read_table([MassTable], job.particle.mass, key)
    potential = job.potential
    if (mass.file is None) == (mass.values is None):
        raise InputError(f'{key} needs either a file, as in {{ file = "dot.dat", column = 3 }}, or values')
    if mass.file_units.energy:
        raise InputError(f"{key}.file_units takes only a length; the masses are in units.mass")
    if potential.periodic:
        raise InputError(f"a table for {key} cannot be combined with potential.periodic = true")
    if mass.file is not None:
        mass = replace(mass, file=existing_file(mass.file, f"{key}.file", directory))
        is_same = (mass.file, mass.dataset) == (potential.file, potential.dataset)
        if is_same and mass.column in (None, potential.column):
            raise InputError(f"{key} is in the potential's file, so it needs a column or dataset of its own")
        return replace(job.particle, mass=mass)
    if mass.column or mass.dataset or mass.coordinates or mass.file_units != FileUnits():
        raise InputError(f"{key} has values, and the keys beside them apply to a file")
    if isinstance(mass.values, str):
        raise InputError(f"{key}.values must be an array. A saved result does not keep it; pass it again")
    values = _array(mass.values, False, key)
    require_masses(values, key)
    if (job.dimension or values.ndim) != values.ndim:
        raise InputError(f"{key} is a {values.ndim}D array, but the potential is {job.dimension}D")
    grid_of_array(values.shape, job.grid, key)
    return replace(job.particle, mass=MassTable(values=values.astype(float)))


def require_masses(values: Any, name: str) -> None:
    """Refuse an array unless it is real, positive and finite."""
    if values.dtype.kind == "c":
        raise InputError(f"{name} must be real")
    if (bad := values[~((values > 0) & (values < float("inf")))]).size:
        raise InputError(f"{name} holds {bad[0]:g}; it must be positive and finite everywhere")


def completed_grid(job: Job) -> Grid | None:
    """The job's grid with both its sizes. None leaves the grid to the potential's file or to the solver."""
    potential = job.potential
    grid = job.grid or Grid((), ())
    radial = job.particle.angular_momentum is not None
    if potential.values is not None:
        grid = grid_of_array(potential.values.shape, grid, "potential.values")
    elif hasattr(potential.matrix, "shape"):
        grid = grid_of_array(potential.matrix.shape[:1], grid, "potential.matrix")
    elif not grid.spacing and not grid.length:
        return None
    elif not grid.spacing or not grid.length and (radial or potential.file is None):
        raise InputError(f"grid.{'length' if grid.spacing else 'spacing'} is missing")
    elif grid.length:
        grid = Grid(grid.length, spread(grid.spacing, len(grid.length), "grid.spacing", "grid.length"))
    for side, step in zip(grid.length, grid.spacing, strict=False):
        if step > side:
            raise InputError(f"the grid is too small: grid.spacing, {step:g}, exceeds grid.length, {side:g}")
        if not side / step <= sys.maxsize:
            raise InputError(f"grid.length {side:g} at grid.spacing {step:g} is too many points for memory")
    if radial and len(grid.length) > 1:
        raise InputError("particle.angular_momentum makes the problem radial, so its grid must be 1D")
    return grid


def grid_of_array(shape: tuple[int, ...], grid: Grid | None, what: str) -> Grid:
    """The grid under a bare array, from its spacing or its length. Given both, they must agree."""
    if grid is None or not grid.length and not grid.spacing:
        raise InputError(f"{what} has no coordinates, so the job needs a [grid] with its spacing")
    length = grid.length and spread(grid.length, len(shape), "grid.length", what)
    spacing = grid.spacing or tuple(side / max(n - 1, 1) for side, n in zip(length, shape, strict=True))
    spacing = spread(spacing, len(shape), "grid.spacing", what)
    counts = [side / step + 1 for side, step in zip(length, spacing, strict=False)]
    if any(abs(count - n) > 0.5 for count, n in zip(counts, shape, strict=False)):
        raise InputError(
            f"[grid] has {' × '.join(f'{count:.0f}' for count in counts)} points, but {what} has "
            f"{' × '.join(map(str, shape))}; correct grid.length or leave it out"
        )
    return Grid(tuple((n - 1) * step for n, step in zip(shape, spacing, strict=True)), spacing)
