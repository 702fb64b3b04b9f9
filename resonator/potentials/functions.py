"""A job's potential and mass as functions of the coordinates, in atomic units."""

import warnings
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from resonator.formulas.formula import Formula
from resonator.job import Job, Rectangle
from resonator.messages.errors import InputError

Function = Callable[[Sequence[np.ndarray]], np.ndarray]  # of one broadcastable coordinate an axis


def potential_function(job: Job) -> Function | None:
    """None for a table. The function may take complex points too."""
    potential, units, radial = job.potential, job.units, job.particle.angular_momentum is not None
    if job.layers:
        return _layered(job, [layer.potential * potential.factor * units.hartree for layer in job.layers])
    if potential.formula is None and potential.function is None:
        return None
    formula = None if potential.formula is None else Formula(potential.formula, potential.parameters)
    bohr, factor = units.bohr, potential.factor * units.hartree

    def evaluate(points: Sequence[np.ndarray]) -> np.ndarray:
        points = [p / bohr for p in points]
        with np.errstate(all="ignore"):
            values = (
                _call(potential.function, points) if formula is None else _evaluate(formula, points, radial)
            )
            return np.broadcast_to(values, np.broadcast_shapes(*(p.shape for p in points))) * factor

    return evaluate


def mass_function(job: Job) -> Callable[[np.ndarray], np.ndarray]:
    """Of one real coordinate. It raises where the mass is not positive."""
    mass, unit, bohr = job.particle.mass, job.units.electron_masses, job.units.bohr
    formula = Formula(mass, job.potential.parameters) if isinstance(mass, str) else None

    def evaluate(x: np.ndarray) -> np.ndarray:
        masses = np.zeros(x.shape) + (
            float(mass) if formula is None else _evaluate(formula, [x / bohr], False)
        )
        if job.layers:
            own = _layered(job, [layer.mass or np.nan for layer in job.layers])([x])
            masses = np.where(np.isnan(own), masses, own)
        if (bad := ~((masses > 0) & np.isfinite(masses))).any():
            place = np.flatnonzero(bad)[np.abs(x[bad]).argmin()]
            raise InputError(
                f"particle.mass is {masses.flat[place]:g} at x = {x.flat[place] / bohr:g}; "
                "it must be positive and finite everywhere"
            )
        return masses * unit

    return evaluate


def window_energies(job: Job) -> np.ndarray:
    """The ends of the windows on the real axis, in hartree."""
    ends = [w.real if isinstance(w, Rectangle) else (w.target.real,) * 2 for w in job.windows]
    return np.array(ends or [(0.0, 0.0)]).ravel() * job.units.hartree


def interfaces(job: Job) -> np.ndarray:
    """Between a job's layers. The stack is centred on 0."""
    places = np.cumsum([0.0, *(layer.thickness or 0.0 for layer in job.layers[1:-1])]) * job.units.bohr
    return (places - places[-1] / 2)[: max(len(job.layers) - 1, 0)]


def _layered(job: Job, values: Sequence[float]) -> Function:
    places, table = interfaces(job), np.array(values, float)
    return lambda points: table[np.searchsorted(places, points[0].real)]


def _evaluate(formula: Formula, points: Sequence[np.ndarray], radial: bool) -> np.ndarray:
    named = dict(zip("xyz", points, strict=False))
    if "r" in formula.variables:
        named["r"] = points[0] if radial else np.sqrt(reduce(np.add, [p * p for p in points]))
    return formula(**{name: named[name] for name in formula.variables})


def _call(function: Callable[..., np.ndarray] | None, points: list[np.ndarray]) -> np.ndarray:
    assert function is not None
    try:
        with warnings.catch_warnings():
            # One that drops the imaginary part of a point has no value there.
            warnings.filterwarnings("error", "Casting complex values")
            values = np.asarray(function(*points)) * 1.0
        return np.broadcast_to(values, np.broadcast_shapes(*(p.shape for p in points)))
    except Exception as error:  # Whatever the user's code raises, the other ranks must hear of it.
        raise InputError(
            f"potential.function failed on {len(points)} coordinate arrays: {error!r}"
        ) from error
