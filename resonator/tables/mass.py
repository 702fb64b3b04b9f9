"""A job's table of the mass, from a file or an array, with its points in bohr."""

from dataclasses import dataclass, replace

import numpy as np

from resonator.formats.reading import read_field
from resonator.job import Job, MassTable, Potential
from resonator.job.potential import grid_of_array, require_masses
from resonator.messages.errors import ComplexData, InputError
from resonator.parallel.communicator import Communicator
from resonator.tables.spacing import as_lattice, is_even
from resonator.tables.tabulated import lattice_axes, require_upright

_FEWEST_POINTS = 8  # on an axis: what the interpolation and the estimate of its error need


@dataclass(frozen=True, eq=False)
class MassSamples:
    """In the job's unit of mass. Each rank holds all of them."""

    axes: tuple[np.ndarray, ...]
    values: np.ndarray
    is_bare: bool  # whether only the job's grid has placed them
    warnings: tuple[str, ...] = ()


def load_mass(job: Job, table: MassTable) -> MassSamples:
    """Read and check the table."""
    if table.file is None:
        return _on_grid(job, table.values, "particle.mass")
    try:
        found = _from_file(job, table)
    except ComplexData:
        raise InputError(f"particle.mass must be real, but {table.file} holds complex numbers") from None
    except InputError as error:
        raise InputError(f"particle.mass: {_reworded(str(error))}") from None
    require_masses(found.values, f"particle.mass in {table.file}")
    if min(found.values.shape) < _FEWEST_POINTS:
        raise InputError(f"particle.mass: {table.file} needs {_FEWEST_POINTS} points an axis or more")
    if job.particle.angular_momentum is not None and found.axes[0][0] < 0:
        raise InputError(f"particle.mass: {table.file} starts below r = 0, but a radius cannot be negative")
    return found


def _reworded(text: str) -> str:
    """The readers speak of the keys of a potential."""
    for key in ("column", "coordinates", "dataset", "file_units"):
        text = text.replace(f"potential.{key}", f"particle.mass.{key}")
    return text


def _on_grid(job: Job, values: np.ndarray, name: str) -> MassSamples:
    spacing = grid_of_array(values.shape, job.grid, name).spacing
    radial = job.particle.angular_momentum is not None
    sides = zip(values.shape, spacing, strict=True)
    axes = tuple((np.arange(n) - (0 if radial else (n - 1) / 2)) * step * job.units.bohr for n, step in sides)
    return MassSamples(axes, values, is_bare=True)


def _from_file(job: Job, table: MassTable) -> MassSamples:
    own = job.potential if job.potential.file == table.file else Potential()
    length = table.file_units.length or own.file_units.length
    source = Potential(
        file=table.file,
        column=table.column,
        coordinates=table.coordinates or own.coordinates,
        dataset=table.dataset,
        file_units=replace(table.file_units, energy=job.units.energy, length=length),
    )
    field, reading = read_field(source, job.units, Communicator(), job.particle.angular_momentum is not None)
    warnings = tuple(f"particle.mass: {_reworded(warning)}" for warning in field.warnings)
    if field.axes is None and field.steps is None:
        return replace(_on_grid(job, field.values.whole().astype(float), str(table.file)), warnings=warnings)
    if field.axes is None or field.values.ndim > 1:
        require_upright(field)
        field = as_lattice(field)
    values = field.values.whole().astype(float)
    axes = field.axes if field.steps is None else lattice_axes(field, values.shape)
    bohr = replace(job.units, length=reading.length).bohr
    axes = tuple(x * bohr for x in axes or () if len(x) > 1)
    if len(axes) > 1 and not all(map(is_even, axes)):
        raise InputError(f"in 2D and 3D the points must be evenly spaced, and those of {table.file} are not")
    return MassSamples(axes, np.atleast_1d(values.squeeze()), False, warnings)
