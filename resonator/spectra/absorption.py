"""From a job to its photoabsorption. All is collective, and in hartree until the result is made."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from resonator.bases.interface import Report, part_of
from resonator.job import Absorption, Job
from resonator.job.stretch import axis_units, stretched
from resonator.messages.errors import InputError
from resonator.results.model import Result
from resonator.scattering.energies import resolving_energies
from resonator.spectra.choice import spaces_for
from resonator.spectra.model import AbsorptionSpectrum, InitialState
from resonator.spectra.searches import Searches, known
from resonator.spectra.space import Known
from resonator.spectra.transitions import Initial, Transitions
from resonator.spectra.warnings import warnings_of


def find_absorption(searches: Searches, poles: bool, report: Report) -> AbsorptionSpectrum:
    """The lines are those of the windows, if `poles` are wanted. The engine is not named yet."""
    job = searches.job
    asked = job.absorption or Absorption()
    hartree = job.units.hartree
    _require_suitable(job, asked)
    count = None if isinstance(asked.initial, str) else asked.initial[-1] + 1
    spectrum, uncounted = searches.lowest(count, part_of(report, 0, 5))
    initial = Initial(spectrum, asked.initial)
    degree = None if job.particle.angular_momentum is None else job.particle.degrees(1)[0]
    degrees = [None] if degree is None else [own for own in (degree - 1, degree + 1) if own >= 0]
    wanted = degrees if job.windows and (poles or not asked.energies) else []
    results, finals = _final_states(searches, wanted, part_of(report, 1, 5))
    energies = np.array(asked.energies) if asked.energies else _resolving(results, initial)
    energies = searches.mpi.broadcast(energies)
    ionising = energies.max(initial=0) * hartree * bool(len(searches.thresholds(spectrum.problem)))
    reached = [initial.energies[0], initial.energies[-1] + ionising]
    reached += [state.energy.real for own in finals.values() for state in own]
    posed = searches.posed(_with_degree(job, degrees[0]), part_of(report, 8, 20), reached)
    spaces = spaces_for(posed)
    problem = spaces.problem
    thresholds = searches.thresholds(problem)
    directions = _directions(job, asked, len(problem.center))
    engine = searches.engine(problem.replicated)
    transitions = Transitions(engine, spaces, thresholds, initial, directions, degree)
    values, errors = transitions.cross_section(energies * hartree, part_of(report, 1, 2))
    lines = [
        replace(line, energy=line.energy / hartree, width=line.width / hartree, error=line.error / hartree)
        for own, states in finals.items()
        for line in transitions.lines(states, own, part_of(report, 19, 20))
    ]
    starts = []
    for number, place in zip(initial.numbers, initial.places, strict=True):
        energy = float(initial.energies[place]) / hartree
        edge = float(thresholds[0]) / hartree - energy if len(thresholds) else None
        error = initial.states[place].error / hartree
        starts.append(InitialState(number, energy, error, edge, transitions.sum_rules[place]))
    warnings = [*warnings_of(posed, problem, "cross section", values, errors, energies), *uncounted]
    return AbsorptionSpectrum(
        job,
        "",
        searches.mpi.size,
        3 if problem.samples.radial else len(problem.center),
        energies,
        {"cross_section": values / job.units.bohr**2},
        {"cross_section": errors / job.units.bohr**2},
        thresholds=tuple((thresholds / hartree).tolist()),
        states=tuple(sorted((state for own in results for state in own.states), key=lambda state: state.re)),
        warnings=(*warnings, *(text for own in results for text in own.warnings)),
        basis=spaces.basis,
        basis_reason=spaces.reason,
        initial=tuple(starts),
        lines=tuple(sorted(lines, key=lambda line: (line.initial, line.energy))),
        mass=problem.mass,
    )


def _require_suitable(job: Job, asked: Absorption) -> None:
    if not asked.energies and not job.windows:
        raise InputError("the job needs absorption.energies, or a [[window]] for them to cover")
    obstacles = {
        "potential.field leaves no state bound": any(job.potential.field),
        "the dipole of a Bloch state in a [lattice] is not defined": job.lattice is not None,
        "potential.matrix does not say what the dipole is between its channels": bool(job.channels),
    }
    for reason in (reason for reason, holds in obstacles.items() if holds):
        raise InputError(f"absorb cannot take this job: {reason}")


def _with_degree(job: Job, degree: int | None) -> Job:
    return replace(job, particle=replace(job.particle, angular_momentum=degree))


def _final_states(
    searches: Searches, degrees: Sequence[int | None], report: Report
) -> tuple[list[Result], dict[int | None, list[Known]]]:
    """Solve the windows for each ℓ. A result has the better width, from the flux."""
    results = []
    finals = {}
    for done, degree in enumerate(degrees):
        job = _with_degree(searches.job, degree)
        result, spectrum = searches.in_windows(job, part_of(report, done, len(degrees)))
        energies = (state.energy * job.units.hartree for state in result.states if state.kind != "virtual")
        pairs = zip(spectrum.states, energies, strict=True)
        finals[degree] = [replace(known(spectrum, state), energy=energy) for state, energy in pairs]
        results.append(result)
    return results, finals


def _directions(job: Job, asked: Absorption, dimension: int) -> np.ndarray:
    """As rows, in the solver's coordinates. A radial job is averaged over m, and so over directions."""
    if job.particle.angular_momentum is not None:
        return np.ones((1, 1))
    rows = np.eye(dimension) / np.sqrt(dimension)
    if vector := asked.polarisation:
        rows = np.array([vector]) / np.abs(vector).max()
        rows = rows[:, :dimension] / np.linalg.norm(rows)
    return rows * job.units.bohr / np.array(axis_units(stretched(job), dimension))


def _resolving(results: Sequence[Result], initial: Initial) -> np.ndarray:
    """The photon energies that lead from each level into the windows, above a threshold."""
    result = replace(results[0], states=tuple(state for own in results for state in own.states))
    try:
        finals = resolving_energies(result)
    except InputError:  # There are only lines.
        return np.zeros(0)
    firsts = np.unique(np.argmax(initial.means, axis=1))
    return np.unique(np.subtract.outer(finals, initial.energies[firsts] / result.job.units.hartree))
