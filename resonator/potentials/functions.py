"""A job's potential and mass as functions of the coordinates, in atomic units."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from statistics import geometric_mean
from typing import TYPE_CHECKING

import numpy as np

from resonator.formulas.formula import Formula
from resonator.job import Job, MassTable, Rectangle
from resonator.job.stretch import axis_masses, axis_units
from resonator.messages.errors import InputError
from resonator.tolerances import HALF_PRECISION, ROUNDING

if TYPE_CHECKING:
    from resonator.potentials.mass_table import LineMass, VolumeMass

Function = Callable[[Sequence[np.ndarray]], np.ndarray]  # of one broadcastable coordinate an axis


def potential_function(job: Job) -> Function | None:
    """V, which may take complex points too. None for a table."""
    potential = job.potential
    factor = potential.factor * job.units.hartree
    if job.layers:
        return _layered(job, [layer.potential.real * factor for layer in job.layers])
    if potential.formula is None and potential.function is None:
        return None
    formula = None if potential.formula is None else Formula(potential.formula, potential.parameters)
    radial = job.particle.angular_momentum is not None

    def evaluate(points: Sequence[np.ndarray]) -> np.ndarray:
        points = [p / unit for p, unit in zip(points, axis_units(job, len(points)), strict=True)]
        with np.errstate(all="ignore"):
            values = _call(job, points) if formula is None else _evaluate(formula, points, radial)
            return _spread(values, points) * factor

    return evaluate


def along_axes(function: Function, directions: np.ndarray) -> Function:
    """The same as a function of the coordinates along some axes, whose directions are rows."""

    def evaluate(s: Sequence[np.ndarray]) -> np.ndarray:
        parts = ([d * x for d, x in zip(own, s, strict=True) if abs(d) > ROUNDING] for own in directions.T)
        return function([reduce(np.add, own) for own in parts])

    return evaluate


def mass_function(job: Job) -> Callable[..., np.ndarray]:
    """The mass at real points, given one array an axis. It raises where that is not positive.

    Of a mass for each axis it is the geometric mean.
    """
    mass = job.particle.mass
    rows = mass_rows(job)
    table = mass_table(job)
    formula = Formula(mass, job.potential.parameters) if isinstance(mass, str) else None
    bohr = job.units.bohr
    unit = job.units.electron_masses

    def evaluate(*points: np.ndarray) -> np.ndarray:
        masses = np.zeros(np.broadcast(*points).shape)
        if isinstance(mass, float) and 0 < mass < np.inf and not job.layers:
            return masses + mass * unit
        if formula is not None:
            masses += _evaluate(formula, [p / bohr for p in points])
        elif isinstance(mass, tuple):
            masses += np.interp(points[0], *rows) if rows.size else geometric_mean(mass)
        elif isinstance(mass, MassTable):
            assert table is not None
            masses += table(points)
        else:
            masses += float(mass)
        if job.layers:
            own = _layered(job, [layer.mass or np.nan for layer in job.layers])(points)
            masses = np.where(np.isnan(own), masses, own)
        if (bad := ~((masses > 0) & np.isfinite(masses))).any():
            places = np.array([np.broadcast_to(p, bad.shape)[bad] for p in points]) / bohr
            nearest = np.abs(places).sum(axis=0).argmin()
            names = "xyz" if job.particle.angular_momentum is None else "r"
            place = ", ".join(f"{name} = {x:g}" for name, x in zip(names, places[:, nearest], strict=False))
            raise InputError(
                f"particle.mass is {masses[bad][nearest]:g} at {place}; "
                "it must be positive and finite everywhere"
            )
        return masses * unit

    return evaluate


def mass_rows(job: Job) -> np.ndarray:
    """The places, in bohr, and the values of a table of the mass; none if there is no such table."""
    mass = job.particle.mass
    rows = mass if isinstance(mass, tuple) and not axis_masses(job) else ()
    return np.transpose(np.reshape(rows, (-1, 2)) * [job.units.bohr, 1])


def mass_table(job: Job) -> "LineMass | VolumeMass | None":
    """The mass of a job that has it from a file or an array."""
    if not isinstance(job.particle.mass, MassTable):
        return None
    from resonator.potentials.mass_table import interpolated_mass

    table = interpolated_mass(job, job.particle.mass)
    require_mass_axes(len(table.samples.axes), job.dimension)
    return table


def require_mass_axes(own: int, dimension: int | None) -> None:
    """Refuse a table of the mass that has other axes than the potential."""
    if dimension not in (own, None):
        raise InputError(f"the table of particle.mass is {own}D, but the potential is {dimension}D")


def mass_breaks(job: Job) -> np.ndarray:
    """On a line, the places at which rows or samples of the mass go over to another polynomial."""
    return getattr(mass_table(job), "breaks", mass_rows(job)[0])


def mass_varies(job: Job) -> bool:
    """Whether `particle.mass` is sampled, or a formula in some coordinate."""
    mass = job.particle.mass
    if isinstance(mass, MassTable):
        return True
    return isinstance(mass, str) and bool(Formula(mass, job.potential.parameters).variables)


def mass_at(job: Job) -> float:
    """The mass at the job's wall, midway between its two, or else at the origin."""
    place = np.array([np.mean(job.potential.wall or 0.0) * job.units.bohr])
    return float(mass_function(job)(place, *np.zeros(((job.dimension or 3) - 1, 1)))[0])


def line_limits(job: Job) -> tuple[float, float]:
    """Where a line begins and ends: at a wall, at r = 0, or at infinity."""
    wall = job.potential.wall
    if wall is None:
        return -np.inf if job.particle.angular_momentum is None else 0.0, np.inf
    start, stop = wall if isinstance(wall, tuple) else (wall, np.inf)
    return start * job.units.bohr, stop * job.units.bohr


def within_walls(job: Job, x: np.ndarray) -> np.ndarray:
    """The points of a line at which its potential counts. One that rounding put beside a wall is on it."""
    start, stop = line_limits(job)
    margin = HALF_PRECISION * (stop - start) if stop < np.inf else 0.0
    at_origin = job.particle.angular_momentum is not None and not start
    return x[(x > start + margin * (not at_origin)) & (x < stop - margin)]


def window_energies(job: Job) -> np.ndarray:
    """The ends of the windows on the real axis."""
    ends = [w.real if isinstance(w, Rectangle) else (w.target.real,) * 2 for w in job.windows]
    return np.array(ends or [(0.0, 0.0)]).ravel() * job.units.hartree


def interfaces(job: Job) -> np.ndarray:
    """The places between a job's layers. The stack is centred on 0."""
    places = np.cumsum([0.0, *(layer.thickness or 0.0 for layer in job.layers[1:-1])]) * job.units.bohr
    return (places - places[-1] / 2)[: max(len(job.layers) - 1, 0)]


def _layered(job: Job, values: Sequence[float]) -> Function:
    places = interfaces(job)
    table = np.array(values, float)
    return lambda points: table[np.searchsorted(places, points[0].real)]


def _evaluate(formula: Formula, points: Sequence[np.ndarray], radial: bool = False) -> np.ndarray:
    named = dict(zip("xyz", points, strict=False))
    if "r" in formula.variables:
        named["r"] = points[0] if radial else np.sqrt(reduce(np.add, [p * p for p in points]))
    return formula(**{name: named[name] for name in formula.variables})


def _spread(values: np.ndarray, points: Sequence[np.ndarray]) -> np.ndarray:
    """One value for each point."""
    shape = np.broadcast(*points).shape
    return values if values.shape == shape else np.broadcast_to(values, shape)


def _call(job: Job, points: list[np.ndarray]) -> np.ndarray:
    assert job.potential.function is not None
    with guarded(len(points)):
        return _spread(np.asarray(job.potential.function(*points)) * 1.0, points)


@contextmanager
def guarded(dimension: int) -> Iterator[None]:
    """Round a call of the user's function, whose failure is an `InputError`."""
    try:
        with warnings.catch_warnings():
            # One that drops the imaginary part of a point has no value there.
            warnings.filterwarnings("error", "Casting complex values")
            yield
    except Exception as error:  # Whatever the user's code raises, the other ranks must hear of it.
        message = f"potential.function failed on {dimension} coordinate arrays: {error!r}"
        raise InputError(message) from error
