"""A job's potential as real samples on a grid, in hartree and bohr, split over the ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from resonator.formats.field import FileAtom, atoms_of
from resonator.formats.provenance import Reading
from resonator.job import Job
from resonator.job.lattice import check_field
from resonator.job.stretch import StretchedJob, axis_masses, axis_units, stretched
from resonator.messages.errors import ComplexData, InputError
from resonator.parallel.communicator import Communicator
from resonator.parallel.memory import require_room
from resonator.parallel.slabs import Slabs
from resonator.potentials.features import Features, Survey, features_of, mass_features
from resonator.potentials.functions import (
    Function,
    line_limits,
    mass_breaks,
    mass_function,
    mass_table,
    mass_varies,
    potential_function,
    require_mass_axes,
    window_energies,
    within_walls,
)
from resonator.potentials.grid import AXIS_POINTS, PHASE, chosen_axes, widened
from resonator.potentials.imaginary import is_complex, parts_of
from resonator.potentials.line.interpolant import Interpolant, before_walls
from resonator.potentials.line.radial_grid import RadialGrid
from resonator.potentials.line.slope import uniform_slope
from resonator.tables.crystal import Crystal
from resonator.tables.noise import correlated
from resonator.tables.thinning import thinned_rows
from resonator.tolerances import COARSEST_AIM, HALF_PRECISION, MINOR, ROUGH, SLIGHT

if TYPE_CHECKING:
    from resonator.potentials.mass_table import VolumeMass
    from resonator.potentials.volume.cusps import Cusp
    from resonator.tables.tabulated import Curve

_FEWEST_POINTS = 11  # on an axis: what its splines and the estimate of its noise need
_MASS_BEYOND = "the mass still varies beyond the grid, so states may be missing or wrong"
_OUTWARDS = np.geomspace(1, 1e3, 170)[1:] - 1  # of the grid's length: where a line is probed beyond it


Places = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class MatrixEntry:
    """One function in the matrix of coupled channels, or an imaginary part, with a job of its own."""

    job: Job
    samples: "Samples"
    places: Places  # all on the diagonal, or all above it
    weights: tuple[float, ...] = (1.0,)  # of the function in each place: positive, and at most 1


@dataclass(frozen=True, eq=False)
class Samples:
    """A potential on its grid, with what is known of it between the points."""

    axes: tuple[np.ndarray, ...]
    slabs: Slabs
    values: np.ndarray  # this rank's part, as are the next two
    noise: np.ndarray | None = None  # standard deviation of the random error of each value
    bias: np.ndarray | None = None  # estimate of the systematic error of each value
    function: Function | None = None  # the potential between the samples, where it is known
    table: Interpolant | None = None  # a 1D or radial table at its own points
    radial: RadialGrid | None = None
    warnings: tuple[str, ...] = ()
    reading: Reading | None = None  # how the file was read
    atoms: tuple[FileAtom, ...] = ()  # in the frame of `axes`
    cell: np.ndarray | None = None  # a lattice vector a row, if the data are those of a periodic cell
    slope: float = 0.0  # the uniform field in the `values` of a 1D table, which `table` is without
    entries: tuple[MatrixEntry, ...] = ()  # of coupled channels, with `values` [channel, channel, point]
    # From the numbers of some entries, one function for them all, whose values are [entry, point].
    together: Callable[[Sequence[int]], Function] | None = None
    # The imaginary part of a complex potential, or of each entry that has one. All else is the real part.
    imaginary: tuple[MatrixEntry, ...] = ()
    share: float = 0.0  # of that part, which in 2D and 3D and in a crystal is added to the real one
    cusps: tuple["Cusp", ...] = ()  # point charges, for which `values` and `function` hold smooth potentials
    survey: Survey = Survey()
    crystal: Crystal | None = None  # with [lattice]: the directions of `axes`, and their periods

    @property
    def closed_form(self) -> bool:
        """Whether `function` is exact, and may take complex points."""
        if self.entries:
            return self.entries[0].samples.closed_form
        return self.function is not None and self.table is None

    def unstretched(self, job: Job) -> tuple[np.ndarray, np.ndarray]:
        """A job's unit of length along each axis, in bohr of these samples, and the axes' own directions."""
        units = np.array(axis_units(stretched(job), len(self.axes)))
        if self.crystal is None or not axis_masses(job):
            return units, np.eye(len(units)) if self.crystal is None else self.crystal.directions
        directions = self.crystal.directions / units
        lengths = np.linalg.norm(directions, axis=1)
        return 1 / lengths, directions / lengths[:, None]

    @property
    def whole(self) -> np.ndarray:
        """The `values`, with their imaginary part."""
        return self.with_imaginary(self.values, [entry.samples.values for entry in self.imaginary])

    def with_imaginary(self, values: np.ndarray, parts: Sequence[np.ndarray]) -> np.ndarray:
        """Add an array for each `imaginary` entry to one that stands for the `values`."""
        if not self.imaginary:
            return values
        values = values + 0j
        for entry, part in zip(self.imaginary, parts, strict=True):
            for place in {*entry.places, *(place[::-1] for place in entry.places)}:
                values[place if self.entries else ...] += (1j - self.share) * part
        return values

    @property
    def spacings(self) -> tuple[float, ...]:
        """The step of each axis; of a radial one, far out."""
        if self.radial:
            return (self.radial.spacing,)
        return tuple(float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in self.axes)


def sample(job: Job, mpi: Communicator, alone: bool = True) -> Samples:
    """Sample a job's potential. A long table is thinned if it stands `alone`, in no matrix. Collective."""
    with mpi.agreeing():
        mass = mass_table(job)
    samples = _sampled(job, mpi, alone)
    if (
        len(samples.axes) > 1
        and mass_varies(job)
        and (samples.survey.extended or looks_extended(job, samples))
    ):
        kind = "table" if mass else "formula"
        raise InputError(f"a {kind} for particle.mass cannot be combined with a wire, a surface or a saddle")
    if mass is None:
        return samples
    if mass.samples.is_bare and job.potential.file is not None and not samples.radial:
        for x, own in zip(samples.axes, mass.samples.axes, strict=True):
            if np.abs(x[[0, -1]] - own[[0, -1]]).max() > MINOR * (own[1] - own[0]):
                raise InputError(
                    "particle.mass has no coordinates, so it lies on a grid round 0, and the points of "
                    "potential.file lie elsewhere. Give the mass in a file with its coordinates"
                )
    return replace(samples, warnings=tuple(dict.fromkeys((*samples.warnings, *mass.samples.warnings))))


def _sampled(job: Job, mpi: Communicator, alone: bool) -> Samples:
    with mpi.agreeing():
        in_parts = job.potential.matrix is not None or is_complex(job)
    if not in_parts:
        try:
            return _sample_real(job, mpi, alone)
        except ComplexData:
            if job.potential.part is not None or not alone:
                raise
    from resonator.potentials.matrix import sample_in_parts
    from resonator.potentials.mixed import sample_mixed

    if job.potential.matrix is not None:
        return sample_in_parts(job, mpi)
    dimension = job.dimension or len(_sample_real(parts_of(job)[0], mpi, alone).axes)
    return sample_mixed(job, mpi) if dimension > 1 or job.lattice else sample_in_parts(job, mpi)


def _sample_real(job: Job, mpi: Communicator, alone: bool) -> Samples:
    if (function := potential_function(job)) is None:
        radial = job.particle.angular_momentum is not None
        samples = _from_radial_table(job, mpi) if radial else _from_table(job, mpi, alone)
        if samples.table is None and len(samples.axes) == 1 or samples.crystal:
            return samples
        return replace(samples, survey=survey_of(job, samples.axes, []))
    axes = given_axes(job, mpi) if job.lattice is None else ()
    with mpi.agreeing():
        features = features_of(job) if job.lattice is None else None
    if job.lattice is None and (features is None or features.horizon is None):
        with mpi.agreeing():
            chosen = axes or chosen_axes(job, function, features)
        samples = from_function(job, function, chosen, mpi)
        # Only its samples can show that a Python function runs on.
        if axes or features is not None or not looks_extended(job, samples):
            survey = survey_of(job, samples.axes, [features])
            if not axes and survey.mass_beyond is not None:
                samples = from_function(job, function, widened(chosen, survey.mass_beyond), mpi)
                survey = survey_of(job, samples.axes, [features])
            return replace(samples, survey=survey)
    from resonator.potentials.extended.formula import sample_extended

    return sample_extended(job, function, mpi, None if features is None else features.horizon)


def looks_extended(job: Job, samples: Samples) -> bool:
    """Whether the faces of a 2D or 3D grid show a wire, a surface or a saddle. Collective."""
    if len(samples.axes) == 1 or samples.survey.isolated or samples.cell is not None:
        return False
    from resonator.potentials.extended.faces import falling_trend, runs_on
    from resonator.potentials.extended.limits import Setting

    setting = Setting.of(job, None, len(samples.axes))
    return runs_on(setting, samples) or falling_trend(setting, samples) is not None


def fixed_point(samples: Samples, center: Sequence[float] | None, unit: float = 1.0) -> tuple[float, ...]:
    """The centre of the rotation on each axis, from one given in units of `unit` bohr."""
    if samples.radial:
        if center is not None and any(center):
            raise InputError("scaling.center must be 0 in a radial problem")
        return (0.0,)
    if center is None:
        return tuple(float(axis[0] + axis[-1]) / 2 for axis in samples.axes)
    if len(center) not in (1, len(samples.axes)):
        raise InputError(f"scaling.center has {len(center)} numbers, and the grid {len(samples.axes)} axes")
    fixed = tuple(float(x) * unit for x in np.broadcast_to(center, len(samples.axes)))
    for x, axis in zip(fixed, samples.axes, strict=True):
        if not axis[0] < x < axis[-1]:
            ends = f"{axis[0] / unit:g} to {axis[-1] / unit:g}"
            raise InputError(f"scaling.center = {x / unit:g} lies outside the grid, {ends}")
    return fixed


def require_points(shape: Sequence[int], fewest: int, purpose: str) -> None:
    """Refuse a grid with too few points on some axis."""
    if min(shape) < fewest:
        raise InputError(
            f"the grid has {' × '.join(map(str, shape))} points, too few {purpose}: that takes {fewest} an "
            "axis. Set a smaller grid.spacing or a larger grid.length, or give finer data"
        )


def line_probes(job: Job, x: np.ndarray) -> np.ndarray:
    """Some ascending points of a line, with ever sparser ones beyond them, or denser towards two walls."""
    length = x[-1] - x[0]
    probes = np.concatenate([x[0] - length * _OUTWARDS[::-1], x, x[-1] + length * _OUTWARDS])
    start, stop = line_limits(job)
    if stop < np.inf:
        near = np.ptp(x[-2:]) * np.geomspace(HALF_PRECISION, 1, len(_OUTWARDS), endpoint=False)
        probes = np.union1d(probes, [start + near, stop - near])
    return within_walls(job, probes)


def given_axes(job: Job, mpi: Communicator) -> tuple[np.ndarray, ...]:
    """The axes of a job's own grid, centred on 0, if it has one. Collective."""
    if job.grid is None:
        return ()
    _require_grid(job.grid.shape, mpi)
    steps = zip(job.grid.shape, job.grid.spacing, strict=True)
    return tuple((np.arange(n) - (n - 1) / 2) * (step * job.units.bohr) for n, step in steps)


def from_function(job: Job, function: Function, axes: tuple[np.ndarray, ...], mpi: Communicator) -> Samples:
    """Sample a function on even axes, or on the radial grid of their length and spacing. Collective."""
    bohr = job.units.bohr
    radial = None
    if job.particle.angular_momentum is not None:
        length = axes[0][-1] if job.grid is None else job.grid.length[0] * bohr
        spacing = axes[0][1] - axes[0][0] if job.grid is None else job.grid.spacing[0] * bohr
        radial = _radial_grid(job, length, spacing)
        axes = (radial.points,)
    axes = (_walled(job, axes[0]), *axes[1:])
    slabs = Slabs.over(mpi, [len(axis) for axis in axes])
    with mpi.agreeing():
        points = slabs.spread(axes)
        values = function(points)
        if np.imag(values[np.isfinite(values)]).any():
            raise ComplexData("potential.function is complex at some points of the grid, and at no others")
        if (bad := ~np.isfinite(values)).any():
            index = tuple(np.argwhere(bad)[0])
            units = axis_units(job, len(axes))
            place = [np.broadcast_to(p, bad.shape)[index] / u for p, u in zip(points, units, strict=True)]
            key = "potential.formula" if job.potential.formula else "potential.function"
            hint = ". A singularity at the origin needs particle.angular_momentum"
            raise InputError(
                f"{key} gives {values[index]} at ({', '.join(f'{x:g}' for x in place)}); "
                f"it must be finite{'' if radial or any(place) else hint}"
            )
    values = np.ascontiguousarray(values.real)
    return Samples(axes, slabs, values, function=function, radial=radial, atoms=atoms_of(job))


def survey_of(job: Job, axes: tuple[np.ndarray, ...], potentials: Sequence[Features | None]) -> Survey:
    """Hold the features of a job's potentials, and of its mass, against a grid."""
    if (table := mass_table(job)) is not None:
        require_mass_axes(len(table.samples.axes), len(axes))
        if len(axes) > 1:
            return _beside_table(job, axes, next(iter(potentials), None), cast("VolumeMass", table))
    mass = mass_features(job, len(axes))
    surveyed = [own for own in (*potentials, mass) if own is not None]
    rows = mass_breaks(job)
    if not surveyed and not len(rows):
        return Survey()
    if len(axes) > 1:
        return _volume_survey(job, axes, next(iter(potentials), None), mass)
    doubts = tuple(doubt for own in surveyed for doubt in own.doubts(axes, axis_units(job, 1)))
    probes = line_probes(job, axes[0])
    beside = np.add.outer(rows, HALF_PRECISION * np.ptp(axes[0]) * np.array([-1, 1])).ravel()
    narrow = np.concatenate([beside, *(own.narrow(probes) for own in surveyed)])
    return Survey(
        doubts,
        narrow=within_walls(job, np.unique(narrow)),
        brackets=np.concatenate([rows, *(own.brackets() for own in surveyed)]),
    )


def _beside_table(
    job: Job, axes: tuple[np.ndarray, ...], potential: Features | None, mass: "VolumeMass"
) -> Survey:
    """A sampled mass is never taken as central."""
    doubts = list(potential.doubts(axes, axis_units(job, len(axes)))) if potential else []
    extent = mass.extent(ROUGH)
    beyond = any(low < x[0] or high > x[-1] for (low, high), x in zip(extent, axes, strict=False))
    return Survey(
        (*doubts, *[_MASS_BEYOND] * beyond),
        isolated=None if potential is None else not np.isnan(potential.level),
        broken=mass.broken or potential is not None and potential.surveyor.is_broken(potential.boxes),
        mass_beyond=extent if beyond else None,
    )


def _volume_survey(
    job: Job, axes: tuple[np.ndarray, ...], potential: Features | None, mass: Features | None
) -> Survey:
    from resonator.potentials.volume.concentric import concentric

    surveyed = [own for own in (potential, mass) if own is not None]
    points = [own.boxes.points.reshape(len(axes), -1) for own in surveyed]
    units = axis_units(job, len(axes))
    doubts = list(potential.doubts(axes, units)) if potential else []
    if mass is not None:
        values = mass.boxes.values.ravel()
        mass_function(job)(*points[-1][:, values < 0])
        far = mass.surveyor.horizon()[0].values
        far = far[~np.isnan(far)]
        if far.size and not (0 < far.max() <= (1 + COARSEST_AIM) * far.min() < np.inf):
            raise InputError("in 2D and 3D particle.mass must level off far away, to one value all round")
    spheres = concentric(job, points) if all(own.size for own in points) else None
    if spheres is not None and not all(
        x[0] < own < x[-1] for own, x in zip(spheres.center, axes, strict=True)
    ):
        spheres = None
    beyond = None
    if mass is not None and spheres is not None:  # It is followed along a ray, whatever the grid.
        doubts += mass.doubts((), units)
    elif mass is not None:
        doubts += mass.doubts(axes, units)
        outside = np.any([(p < x[0]) | (p > x[-1]) for p, x in zip(points[-1], axes, strict=True)], axis=0)
        if np.nanmax(values[outside]) > (1 + COARSEST_AIM) * np.nanmin(values[outside]):
            doubts.append(_MASS_BEYOND)
            changes = np.abs(values - np.nanmedian(values[outside]))
            main = points[-1][:, changes > MINOR * np.nanmax(changes)]
            if main.size and SLIGHT * np.ptp(main, axis=1).max() < np.ptp(axes[0]):
                beyond = np.array([main.min(axis=1), main.max(axis=1)]).T
    return Survey(
        tuple(doubts),
        isolated=None if potential is None else not np.isnan(potential.level),
        broken=any(own.surveyor.is_broken(own.boxes) for own in surveyed),
        concentric=spheres,
        mass_beyond=beyond,
    )


def on_grid_of(grid: Samples, job: Job, may_slope: bool) -> Samples:
    """Another column of a 1D or radial table, on the grid of the first. Column 0 holds zeros."""
    assert grid.table is not None
    rows = grid.table.x
    if job.potential.column == 0:
        table = Interpolant(rows, 0 * rows, 0 * rows, grid.radial is not None)
    else:
        table = _interpolant(job, Communicator())[0]
    samples = replace(_interpolated(table, grid.axes[0], grid.radial), reading=grid.reading)
    return _without_slope(samples, job) if may_slope else samples


def _require_grid(shape: tuple[int, ...], mpi: Communicator) -> None:
    require_points(shape, _FEWEST_POINTS, "to show a potential")
    require_room(shape, mpi)


def _walled(job: Job, x: np.ndarray) -> np.ndarray:
    if (wall := job.potential.wall) is not None:
        x = within_walls(job, x)
        place = "within" if isinstance(wall, tuple) else "beyond"
        require_points(x.shape, _FEWEST_POINTS, f"{place} potential.wall")
    return x


def _radial_grid(job: Job, length: float, spacing: float) -> RadialGrid:
    start, stop = line_limits(job)
    return RadialGrid.reaching(length, spacing, min(job.particle.degrees(1)), start * (stop < np.inf))


def _interpolant(job: Job, mpi: Communicator, thin: bool = False) -> tuple[Interpolant, "Curve"]:
    from resonator.tables.tabulated import load_curve

    with mpi.agreeing():
        curve = load_curve(job)
        rows = curve.r, curve.values, np.maximum(curve.noise, correlated(curve.rounding, curve.values))
        if line_limits(job)[1] < np.inf:
            kept = before_walls(curve.r, curve.values, within_walls(job, curve.r))
            rows = rows[0][kept], rows[1][kept], rows[2][kept]
        x, values, noise = thinned_rows(*rows) if thin else rows
        return Interpolant(x, values, noise, job.particle.angular_momentum is not None), curve


def _interpolated(table: Interpolant, x: np.ndarray, radial: RadialGrid | None) -> Samples:
    """A table at other points. Its noise becomes white noise of the same effect on those."""
    noise = table.noise(x) * np.sqrt(np.maximum(table.spacing(x) / np.gradient(x), 1))
    function = (lambda points: table(points[0])) if radial else None
    return Samples(
        (x,), Slabs(Communicator(), x.shape), table(x), noise, table.bias(x), function, table, radial
    )


def _from_table(job: Job, mpi: Communicator, alone: bool) -> Samples:
    from resonator.tables.tabulated import load_tabulated

    if isinstance(job, StretchedJob):
        table = load_tabulated(job.original, mpi).stretched(job.factors)
    else:
        table = load_tabulated(job, mpi)
    if (crystal := table.crystal) is None:
        _require_grid(table.shape, mpi)
    else:
        periodic = np.array(crystal.periods) > 0
        check_field(job, crystal.directions[periodic].tolist())
        if not periodic.all():  # Two points may make a period.
            require_points(np.compress(~periodic, table.shape).tolist(), _FEWEST_POINTS, "on an open axis")
        require_room(table.shape, mpi)
    is_rounded = isinstance(table.rounding, np.ndarray) or table.rounding > 0
    samples = Samples(
        table.axes,
        Slabs.over(mpi, table.shape),
        table.values,
        correlated(table.rounding, table.values) if is_rounded else None,
        table.bias,
        table=_interpolant(job, mpi, alone)[0] if len(table.shape) == 1 and crystal is None else None,
        warnings=table.warnings,
        reading=table.reading,
        atoms=table.atoms,
        cell=table.cell,
        crystal=table.crystal,
    )
    return _without_slope(samples, job)


def _without_slope(samples: Samples, job: Job) -> Samples:
    """A uniform field in a 1D table is known exactly, and need not be continued with the rest."""
    if (table := samples.table) is None or samples.radial or line_limits(job)[1] < np.inf:
        return samples
    noise = table.noise(table.x)
    if not (slope := uniform_slope(table.x, table.values, noise, job.potential.wall is not None)):
        return samples
    warning = (
        f"the table tends to a uniform slope of {slope * job.units.bohr / job.units.hartree:.6g}, "
        "which is taken as a static field that goes on for ever"
    )
    table = Interpolant(table.x, table.values - slope * table.x, noise, False)
    return replace(samples, table=table, slope=slope, warnings=(*samples.warnings, warning))


def _from_radial_table(job: Job, mpi: Communicator) -> Samples:
    table, curve = _interpolant(job, mpi)
    r = table.x
    values = table.values
    bohr = job.units.bohr
    start, stop = line_limits(job)
    if job.grid is not None and job.potential.values is None:
        length = job.grid.length[0] * bohr
        spacing = job.grid.spacing[0] * bohr
    else:
        length = stop if stop < np.inf else float(r[-1])
        coarsest, finest = (length - start * (stop < np.inf)) / (np.array(AXIS_POINTS[1]) - 1)
        # Towards the origin the grid is finer than its spacing, so a singularity there does not count.
        kinetic = max(window_energies(job).max() - values[r > min(coarsest, r[-2])].min(), 0)
        wavenumber = np.sqrt(2 * mass_function(job)(r[:1])[0] * kinetic)
        spacing = float(np.clip(1 / max(1 / np.median(np.diff(r)), wavenumber / PHASE), finest, coarsest))
    warnings = curve.warnings
    if not (table.reaches_origin or start or values[0] > max(values[1], values[-1])):
        warnings += (
            f"the table starts at r = {r[0] / bohr:g} with no wall above its last value; "
            "it is continued to the origin along its tangent, and that counts in `error`",
        )
    radial = _radial_grid(job, length, spacing)
    _require_grid((radial.count,), mpi)
    samples = _interpolated(table, _walled(job, radial.points), radial)
    return replace(samples, warnings=warnings, reading=curve.reading)
