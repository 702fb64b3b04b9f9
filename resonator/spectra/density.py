"""From a job to its local density of states, Im G(r, r; E) / π with G = (H − E)⁻¹. All is collective.

The real part of G(r, r) grows without end as the basis gets finer. The imaginary part is a sum over the
scattering states, Σ |ψ(r)|², and converges as fast as those do.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from resonator.bases.interface import Problem, Report, part_of
from resonator.eigen.engines import Engine
from resonator.job import Job
from resonator.job.stretch import axis_units, stretched
from resonator.messages.errors import InputError
from resonator.potentials.functions import line_limits, window_energies
from resonator.potentials.volume.frame import grid_points
from resonator.results.model import Result
from resonator.scattering.energies import resolving_energies
from resonator.spectra import sketch
from resonator.spectra.choice import spaces_for
from resonator.spectra.edges import Opened
from resonator.spectra.model import LocalDensity
from resonator.spectra.resolvent import SHIFTS, Measured, diagonal, no_probes, refined
from resonator.spectra.searches import Searches
from resonator.spectra.smoothing import blur
from resonator.spectra.space import Needs, Space
from resonator.spectra.warnings import warnings_of
from resonator.tolerances import MINOR, ROUGH, ROUNDING

_FEW = 3 * sketch.TOGETHER  # sources up to which each is solved for on its own
_CLOSED = "no energy lies above a threshold. Below those, the density vanishes but at the bound states"


def find_density(searches: Searches, poles: bool, report: Report) -> LocalDensity:
    """The windows are solved if `poles` are wanted, or give the energies. The engine is not named yet."""
    job = searches.job
    if (asked := job.ldos) is None:
        raise InputError('the job needs ldos.points: a list of points, or "grid" for maps')
    maps = isinstance(asked.points, str)
    if not asked.energies and (maps or not job.windows):
        raise InputError("the job needs ldos.energies" + ", or a [[window]] for them to cover" * (not maps))
    if any(job.potential.field) and job.particle.angular_momentum is not None:
        raise InputError("ldos of a radial job is that of one partial wave, and potential.field mixes those")
    result = None
    if job.windows and (poles or not asked.energies):
        result = searches.in_windows(job, part_of(report, 0, 2))[0]
        report = part_of(report, 1, 2)
    energies = np.array(asked.energies) if asked.energies else searches.mpi.broadcast(_resolving(result))
    hartree = job.units.hartree
    posed = searches.posed(job, part_of(report, 0, 20), energies * hartree)
    spaces = spaces_for(posed)
    problem = spaces.problem
    samples = problem.samples
    units, directions = samples.unstretched(job)
    given = np.zeros((0, len(samples.axes))) if maps else np.array(asked.points)
    points = grid_points(samples.axes) if maps else _placed(job, problem, given)
    thresholds = searches.thresholds(problem)
    opened = Opened.of(problem, thresholds, energies * hartree)
    found = np.zeros((2, 0, len(points)))
    if len(opened.energies):
        gridded = maps and len(samples.axes) > 1
        held = grid_points([x[[0, -1]] for x in samples.axes]) if gridded else points
        space = spaces.first(Needs.of(problem, opened.energies, (), held))
        own = opened.energies - problem.asymptotics.origin
        measure = partial(_measured, searches.engine(problem.replicated), own, points, gridded)
        solves = min(len(points), _FEW * len(samples.axes)) * (
            SHIFTS * len(own) if gridded else min(len(own), SHIFTS)
        )
        found = np.array(refined(space, measure, solves, report))
        found[1] += blur(problem, points) * found[0]
    dimension = 3 if samples.radial else len(samples.axes)
    values, errors = (
        np.array([opened(found[0]), opened.errors(*found)]) * hartree * job.units.bohr**dimension / np.pi
    )
    warnings = warnings_of(posed, problem, "density", values, errors, energies)
    density = LocalDensity(
        job,
        "",
        searches.mpi.size,
        dimension,
        energies,
        {"ldos": values.T[: len(given)]},
        {"ldos": errors.T[: len(given)]},
        thresholds=tuple((thresholds / hartree).tolist()),
        states=result.states if result else (),
        warnings=(*warnings, *[_CLOSED] * (not len(opened.energies)), *(result.warnings if result else ())),
        basis=spaces.basis,
        basis_reason=spaces.reason,
        points=given,
    )
    if not maps:
        return density
    shape = len(energies), *samples.slabs.shape
    return replace(
        density,
        axes=tuple(axis / unit for axis, unit in zip(samples.axes, units, strict=True)),
        directions=tuple(map(tuple, directions.tolist())) if samples.crystal else (),
        maps=None if searches.mpi.rank else values.reshape(shape),
        map_errors=None if searches.mpi.rank else errors.reshape(shape),
    )


def _resolving(result: Result | None) -> np.ndarray:
    """Where the potential falls for ever, any energy is open."""
    assert result is not None
    lowest = window_energies(result.job).min() / result.job.units.hartree
    return resolving_energies(replace(result, thresholds=result.thresholds or (lowest,)), "ldos.energies")


def _placed(job: Job, problem: Problem, given: np.ndarray) -> np.ndarray:
    """Cartesian points in the job's units, as coordinates along the solver's axes."""
    samples = problem.samples
    points = given * axis_units(stretched(job), len(samples.axes))
    if samples.crystal is not None:
        return points @ np.linalg.inv(samples.crystal.directions)
    return np.clip(points, *line_limits(job))


def _measured(
    engine: Engine,
    energies: np.ndarray,
    points: np.ndarray,
    gridded: bool,
    space: Space,
    aim: float,
    report: Report,
) -> Measured:
    """Im G [energy, point]. Of many points, a few stand for all in what a doubt about V does."""
    many = len(points) * space.channels > _FEW
    chosen = np.arange(len(points))
    if gridded:
        parts = ((energy, part_of(report, done, len(energies))) for done, energy in enumerate(energies))
        values, errors = np.swapaxes(
            [sketch.on_grid(engine, space, own, aim, part) for own, part in parts], 0, 1
        )
    elif many:
        values, errors = sketch.at_points(engine, space, energies, aim, report)
    if many:
        peaks = np.sum(values / (values.max(axis=1, keepdims=True) + np.finfo(float).tiny), axis=0)
        middle = np.linalg.norm(points - space.needs.problem.center, axis=1).argmin()
        chosen = np.unique([peaks.argmax(), middle, len(points) // 3])
    batches = np.array_split(chosen, -(-len(chosen) * space.channels // sketch.TOGETHER))
    found = []
    for done, batch in enumerate(batch for batch in batches if len(batch)):
        sources = space.sources(points[batch]).conj()
        found.append(diagonal(engine, space, sources, energies, aim, part_of(report, done, len(batches))))

    def at_points(arrays: list[np.ndarray]) -> np.ndarray:
        return np.hstack(arrays).reshape(len(energies), len(chosen), -1).sum(axis=2)

    exact = np.maximum(at_points([own.values.imag for own in found]), 0)
    rounding = ROUNDING * at_points([np.abs(own.values) for own in found])
    if not many:
        values = exact
        errors = at_points([own.errors for own in found]) + rounding
    probes = no_probes(space)
    for own in found:
        probes = probes.joined(own.probes)
    largest = values.max(axis=1, keepdims=True)
    sizes = np.sqrt(values * largest) + ROUGH * largest if many else values + ROUGH * largest

    def everywhere(own: np.ndarray) -> np.ndarray:
        """From errors at the chosen points, as errors of the waves' amplitude."""
        return np.max(own / (sizes[:, chosen] + np.finfo(float).tiny), axis=1, keepdims=True) * sizes

    def spread(shifts: np.ndarray) -> np.ndarray:
        parts = np.split(shifts, np.cumsum([len(own.probes.energies) for own in found])[:-1])
        own = at_points([one.spread(part) for one, part in zip(found, parts, strict=True)])
        return everywhere(own) if many else own

    def changes(others: np.ndarray) -> np.ndarray:
        """That at one point may pass through 0."""
        own = np.abs(values - others)
        return own + MINOR * np.max(own / (sizes + np.finfo(float).tiny), initial=0) * sizes

    errors = errors + space.floor * sizes + (everywhere(np.abs(values[:, chosen] - exact)) if many else 0)
    return Measured(values, errors, probes, spread, sizes, changes)
