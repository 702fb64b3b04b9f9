"""A job's file or array as samples in hartree and bohr: read, centred, and put on an even grid."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from resonator.formats.field import LARGEST, FileAtom, FilePotential, atoms_of, dimensions, require_memory
from resonator.formats.provenance import Reading
from resonator.job import Grid, Job, MassTable, Units
from resonator.job.consistency import check_dimension
from resonator.job.potential import grid_of_array
from resonator.job.values import spread
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.parallel.split import Sampled, SplitArray
from resonator.tables.cell import centred
from resonator.tables.conversion import LastPlace
from resonator.tables.crystal import Crystal
from resonator.tables.digits import rounding_of
from resonator.tables.noise import curve_noise
from resonator.tables.nuclei import identified, missing_parts, sign_warnings
from resonator.tables.spacing import SAME_POINT, as_lattice, covering_axis, is_even, is_skewed, without_jitter
from resonator.tolerances import SINGLE_PRECISION

Axes = tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A potential on an even Cartesian grid. The arrays hold this rank's `Communicator.share` of axis 1."""

    values: np.ndarray
    axes: Axes  # evenly spaced and ascending, in the file's frame
    rounding: float | np.ndarray  # standard deviation of each value's error from its last digit
    bias: np.ndarray | None = None  # estimate of the signed error that resampling made
    atoms: tuple[FileAtom, ...] = ()
    warnings: tuple[str, ...] = ()
    reading: Reading | None = None  # None for `potential.values`
    cell: np.ndarray | None = None  # a lattice vector a row, if the data are those of a periodic cell
    crystal: Crystal | None = None  # with [lattice]: the directions of `axes`, and their periods

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the whole grid."""
        return tuple(map(len, self.axes))

    def stretched(self, factors: tuple[float, ...]) -> "Tabulated":
        """With each Cartesian axis stretched by its factor."""
        crystal = self.crystal
        if crystal is None and self.cell is not None:
            raise InputError(
                "a mass for each axis cannot be combined with a periodic cell round something isolated. "
                "Set potential.periodic = false if the potential has levelled off at the cell's faces"
            )
        lengths = np.array(factors)
        if crystal is not None:
            directions = crystal.directions * factors
            lengths = np.linalg.norm(directions, axis=1)
            directions /= lengths[:, None]
            products = (directions @ directions.T - np.eye(len(lengths)))[np.array(crystal.periods) == 0]
            if np.any(np.abs(products) > SINGLE_PRECISION):
                raise InputError("with a mass for each axis, a table's open directions must be x, y or z")
            crystal = Crystal(directions, tuple((crystal.periods * lengths).tolist()), crystal.k)
        return replace(
            self,
            axes=tuple(axis * length for axis, length in zip(self.axes, lengths, strict=True)),
            atoms=tuple(FileAtom(number, tuple(np.multiply(place, factors))) for number, place in self.atoms),
            cell=None if self.cell is None else self.cell * factors,
            crystal=crystal,
        )


@dataclass(frozen=True, eq=False)
class Curve:
    """A 1D or radial potential at the table's own points."""

    r: np.ndarray  # ascending; from 0 or above in a radial job
    values: np.ndarray
    rounding: np.ndarray  # standard deviation of each value's error from its last digit
    noise: np.ndarray  # standard deviation of each value: the larger of its rounding and its scatter
    warnings: tuple[str, ...] = ()
    reading: Reading | None = None  # None for `potential.values`


def load_tabulated(job: Job, mpi: Communicator | None = None) -> Tabulated:
    """The potential of a Cartesian job that has a file or an array, with `potential.factor` applied.

    Collective on `mpi`. Without one, this process gets all of it.
    """
    potential = job.potential
    field, units, grid, reading = _read(job, mpi or Communicator())
    dimension = sum(n > 1 for n in field.values.shape) or 1
    check_dimension(job, dimension)
    if job.scaling.center is not None:
        spread(job.scaling.center, dimension, "scaling.center", "the potential")
    if job.atoms:
        field = replace(field, atoms=atoms_of(job, units.bohr))
    try:  # Each step rebinds its input, so that the arrays of the one before are freed.
        steps = field.steps
        field = as_lattice(field)
        if potential.pseudopotentials and not job.atoms:
            field = identified(field, potential, units)
        rounding = rounding_of(field.values)
        if job.lattice is None:
            field, places = centred(field, float(np.median(rounding(field.values.sample))), units.bohr)
        warnings = [*field.warnings, *sign_warnings(field, potential.factor, units.bohr)]
        warnings += missing_parts(field, units, bool(potential.pseudopotentials))
        if job.lattice is not None:
            if grid is not None:
                raise InputError("a crystal is solved on its file's own points, so leave out [grid]")
            table = _of_crystal(job, field, steps, units, rounding)
            return replace(table, warnings=(*warnings, *table.warnings), reading=reading)
        data = _with_rounding(field.values.split_along(1), rounding)
        field = replace(field, values=SplitArray.of(np.empty(0)))  # Only its geometry is needed now.
        data = _resampled(data, places, [np.arange(len(x), dtype=float) for x in places])
        data, axes = _on_axes(data, field, warnings)
        if grid is not None:
            new = _axes_of(grid, axes, job.units.bohr / units.bohr, data.values.mpi)
            cause = "the file is resampled onto the {} points of [grid]"
        else:
            new = tuple(covering_axis(x, len(axes)) for x in axes)
            cause = "the points are unevenly spaced; they are resampled onto {} even ones"
        if any(map(_differ, axes, new)):
            data = _resampled(data, axes, new)
            warnings.append(f"{cause.format(dimensions(data.values.shape))}, and that counts in `error`")
        if any(max(a[0] - b[0], b[-1] - a[-1]) > (b[1] - b[0]) / 2 for a, b in zip(axes, new, strict=True)):
            warnings.append("[grid] reaches beyond the file's data; the value at their edge is held there")
    except InputError as error:
        error.args = (f"{potential.file or 'potential.values'}: {error}",)
        raise
    energy = potential.factor * units.hartree
    return Tabulated(
        _slab(data.values, energy),
        tuple(axis * units.bohr for axis in new),
        _slab(data.rounding, abs(energy)),
        _slab(data.bias, energy),
        tuple(FileAtom(number, tuple(x * units.bohr for x in position)) for number, position in field.atoms),
        tuple(warnings),
        reading,
        None if field.cell is None else field.cell * units.bohr,
    )


def _of_crystal(
    job: Job, field: FilePotential, file_steps: np.ndarray | None, units: Units, rounding: LastPlace
) -> Tabulated:
    """One cell of a job's lattice. Every rank works on all the values, and keeps its part. Collective."""
    from resonator.tables.lattice import UnitCell
    from resonator.tables.resample import BYTES_A_POINT

    mpi = field.values.mpi
    size = field.values.size
    require_memory(field.values.shape, BYTES_A_POINT * mpi.size, "the crystal's table", mpi)
    typical = float(np.median(rounding(field.values.sample)))
    data = Sampled(SplitArray.of(field.values.whole().astype(float)), 0.0)
    warnings = []
    if field.steps is None:
        assert field.axes is not None
        even = [covering_axis(x, len(field.axes)) for x in field.axes]
        data = _resampled(data, field.axes, even)
        field = replace(field, steps=np.diag([x[1] - x[0] for x in even]))
        warnings.append("the points are unevenly spaced; they are resampled, and that counts in `error`")
    cell = UnitCell(job, field, data, file_steps, units, typical)
    energy = job.potential.factor * units.hartree
    # Points that share one old sample share its error, which then does not average out among them.
    errors = rounding(cell.block.values) * np.sqrt(max(data.values.size / size, 1))
    bias = cell.block.bias
    return Tabulated(
        _slab(SplitArray.of(cell.block.values, mpi), energy),
        cell.axes,
        _slab(SplitArray.of(errors, mpi) if np.ndim(errors) else float(errors), abs(energy)),
        None if bias is None else _slab(SplitArray.of(bias, mpi), energy),
        cell.atoms,
        (*warnings, *cell.warnings),
        cell=cell.supercell,
        crystal=cell.crystal,
    )


def _with_rounding(values: SplitArray, rounding: LastPlace) -> Sampled:
    values = values.with_local(np.ascontiguousarray(values.local, float))
    errors = rounding(values.local)
    return Sampled(values, values.with_local(errors) if isinstance(errors, np.ndarray) else errors)


def _slab(array: SplitArray | float | None, factor: float) -> Any:
    """This rank's part times a factor, in the array's own memory if that is laid out right."""
    if not isinstance(array, SplitArray):
        return array and array * factor
    local = np.require(array.split_along(1).local, float, ["C", "W"])
    return local if factor == 1 else np.multiply(local, factor, out=local)


def load_curve(job: Job) -> Curve:
    """The potential of a 1D or radial job that has a file or an array, with `potential.factor` applied.

    It is never resampled: the job's grid serves only to give a bare array its points.
    """
    field, units, _, reading = _read(job, Communicator())
    name = job.potential.file or "potential.values"
    radial = job.particle.angular_momentum is not None
    ndim = sum(n > 1 for n in field.values.shape)
    if ndim > 1 or radial and field.axes is None:
        needs = "particle.angular_momentum needs a table of r" if radial else "a 1D job needs a table of x"
        raise InputError(f"{needs} and V, but {name} is a {field.values.ndim}D grid")
    if not ndim:
        raise InputError(f"{name}: it has a single point")
    if field.axes is None:
        field = as_lattice(field)
    r = max(field.axes or lattice_axes(field, field.values.shape), key=len)
    values = field.values.whole().ravel()
    if radial and r[0] < 0:
        raise InputError(
            f"{name} starts at r = {r[0]:g}, but particle.angular_momentum makes the problem radial, on r ≥ 0"
        )
    check_dimension(job, 1)
    r = r[np.isfinite(values)]  # the readers let only r = 0 through
    values = values[np.isfinite(values)]
    if radial and len(r) <= 3:  # which do not determine a cubic
        raise InputError(f"{name} has {len(r)} points, too few for a radial potential")
    even = without_jitter(r, values)
    if even is not r and r[0] == 0:
        even = np.linspace(0, even[-1], len(r))
    r = r if radial and even[0] < 0 else even
    rounding = rounding_of(SplitArray.of(values))(values) * np.ones(len(r))
    values = values.astype(float)
    noise = curve_noise(r, values, rounding)
    warnings = field.warnings + missing_parts(field, units)
    warnings += sign_warnings(field, job.potential.factor, units.bohr)
    unit = job.potential.factor * units.hartree
    return Curve(r * units.bohr, values * unit, rounding * abs(unit), noise * abs(unit), warnings, reading)


def _read(job: Job, mpi: Communicator) -> tuple[FilePotential, Units, Grid | None, Reading | None]:
    """The field, its units, the grid to resample it onto, and how it was read."""
    potential = job.potential
    radial = job.particle.angular_momentum is not None
    reading = None
    if potential.file is None:
        field = FilePotential(SplitArray.of(potential.values, mpi))
    else:
        from resonator.formats.reading import read_field

        field, reading = read_field(potential, job.units, mpi, radial)
    units = Units(reading.energy, reading.length) if reading else job.units
    sizes = np.abs(field.values.extremes[0])
    if float(sizes.max(where=np.isfinite(sizes), initial=0)) * max(1, abs(potential.factor)) > LARGEST:
        raise InputError(f"the potential exceeds {LARGEST:g}; check its values and potential.factor")
    if has_mass := isinstance(job.particle.mass, MassTable):
        require_upright(field)
    if potential.periodic is not None or potential.part or has_mass:  # Each would be centred on its own.
        field = replace(field, periodic=bool(potential.periodic))
    if field.axes is not None or field.steps is not None:
        return field, units, job.grid, reading
    if job.grid is None and field.numbered:
        raise InputError(
            f"{potential.file} has the indices of its points, and not their coordinates, so the job needs a "
            "[grid] with their spacing. Of a DFT run, give a cube or an XSF file, which has the cell"
        )
    spacing = grid_of_array(field.values.shape, job.grid, str(potential.file or "potential.values")).spacing
    sides = zip(field.values.shape, spacing, strict=True)
    axes = tuple((np.arange(n) - (0 if radial else (n - 1) / 2)) * step for n, step in sides)
    return replace(field, axes=axes), units, None, reading and replace(reading, step=spacing)


def require_upright(field: FilePotential) -> None:
    """Refuse a lattice that would be turned, and so leave the frame that V and the mass share."""
    if (steps := field.steps) is not None:
        upright = np.eye(len(steps), steps.shape[1]) * np.abs(steps)
        if np.abs(steps - upright).max() > SINGLE_PRECISION * upright.max():
            raise InputError("with a table for particle.mass, a file's axes must ascend along x, y and z")


def lattice_axes(field: FilePotential, shape: tuple[int, ...]) -> Axes:
    """The points of a field whose steps lie along the axes."""
    assert field.steps is not None and field.origin is not None
    return tuple(field.origin[a] + field.steps[a, a] * np.arange(n) for a, n in enumerate(shape))


def _on_axes(data: Sampled, field: FilePotential, warnings: list[str]) -> tuple[Sampled, Axes]:
    """The data of a field on Cartesian axes, and those axes."""
    if field.steps is None or field.origin is None:
        return data, field.axes or ()
    if not is_skewed(field.steps):
        return data, lattice_axes(field, data.values.shape)
    from resonator.tables.skewed import unskewed

    data, axes = unskewed(data, field.origin, field.steps)
    warnings.append(
        f"the cell is skewed; it is resampled onto {dimensions(data.values.shape)} Cartesian points, "
        "holding the value at the cell's face outside it, and that counts in `error`"
    )
    return data, axes


def _axes_of(grid: Grid, data: Axes, scale: float, mpi: Communicator) -> Axes:
    """The job's grid over the axes of some data, whose unit of length is 1/`scale` of its own."""
    from resonator.tables.resample import BYTES_A_POINT

    steps = [step * scale for step in spread(grid.spacing, len(data), "grid.spacing", "the file")]
    if grid.length:
        lengths = spread(grid.length, len(data), "grid.length", "the file")
        shape = [round(side * scale / step) + 1 for side, step in zip(lengths, steps, strict=True)]
    else:  # A range that was printed with few digits may fall just short of a whole number of steps.
        counts = (np.ptp(x) / step + SINGLE_PRECISION for x, step in zip(data, steps, strict=True))
        shape = [int(min(count, sys.maxsize)) + 1 for count in counts]
    if min(shape) < 2:
        raise InputError("grid.spacing is larger than the file's whole grid")
    require_memory(shape, BYTES_A_POINT, "[grid]", mpi)
    axes = []
    for old, step, n in zip(data, steps, shape, strict=True):
        # The middle is 0, unless that is near the edge of the data, as in a cell that starts there.
        middle = (old[0] + old[-1]) / 2
        start = (0.0 if grid.length and abs(middle) < np.ptp(old) / 4 else middle) - step * (n - 1) / 2
        own = old[1] - old[0]
        if is_even(old) and abs(step / own - round(step / own)) < SAME_POINT < step / own - 0.5:
            start = old[0] + own * round((start - old[0]) / own)  # on the file's own points
        axes.append(start + step * np.arange(n))
    return tuple(axes)


def _differ(old: np.ndarray, new: np.ndarray) -> bool:
    return len(old) != len(new) or np.abs(old - new).max() > SAME_POINT * (new[1] - new[0])


def _resampled(data: Sampled, old: Sequence[np.ndarray], new: Sequence[np.ndarray]) -> Sampled:
    """Axis by axis, and first along those that shrink the most."""
    for axis in sorted(range(len(old)), key=lambda a: len(new[a]) / len(old[a])):
        if _differ(old[axis], new[axis]):
            from resonator.tables.resample import along_axis

            data = along_axis(data, axis, old[axis], new[axis])
    return data
