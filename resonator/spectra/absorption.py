"""From a job to its photoabsorption: the cross section above the edges, and the lines. All is collective."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from resonator.bases.interface import Report, part_of
from resonator.eigen.pairs import levels_of
from resonator.job import Absorption, Job
from resonator.job.stretch import axis_units, stretched
from resonator.matrices.levels import clusters
from resonator.messages.errors import InputError
from resonator.results.model import Result
from resonator.scattering.energies import resolving_energies
from resonator.spectra.choice import Spaces, spaces_for
from resonator.spectra.dipoles import Dipoles, Followed, Start
from resonator.spectra.edges import Opened
from resonator.spectra.model import LIGHT, AbsorptionSpectrum, InitialState, Line
from resonator.spectra.resolvent import SHIFTS, refined
from resonator.spectra.searches import Searches, known
from resonator.spectra.space import Known, Needs
from resonator.spectra.warnings import warnings_of
from resonator.tolerances import SIGNIFICANT


class _Initial:
    """The states that were asked for, with those that lie so near that they must be converged with them.

    A member of a degenerate level stands for the mean over that.
    """

    def __init__(self, searches: Searches, asked: tuple[int, ...] | str, report: Report) -> None:
        spectrum, self.warnings = searches.lowest(None if isinstance(asked, str) else asked[-1] + 1, report)
        self.every = [known(spectrum, state) for state in spectrum.states]
        self.numbers = list(range(len(self.every)) if isinstance(asked, str) else asked)
        energies = np.array([state.energy for state in spectrum.states])
        near = levels_of(energies, spectrum.search.stages[0].scale)
        held = sorted(number for own in near if np.isin(own, self.numbers).any() for number in own)
        self.states = [self.every[number] for number in held]
        self.energies = np.array([state.energy.real for state in self.states])
        self.places = np.searchsorted(held, self.numbers)
        self.means = _means(self.states)[self.places]  # [asked, held]
        self.weights = self.means.sum(axis=0)


def find_absorption(searches: Searches, poles: bool, report: Report) -> AbsorptionSpectrum:
    """The lines are those of the windows, if `poles` are wanted. The engine is not named yet."""
    job = searches.job
    asked = job.absorption or Absorption()
    hartree = job.units.hartree
    _require_suitable(job, asked)
    initial = _Initial(searches, asked.initial, part_of(report, 0, 5))
    degree = None if job.particle.angular_momentum is None else job.particle.degrees(1)[0]
    degrees = [None] if degree is None else [own for own in (degree - 1, degree + 1) if own >= 0]
    results = []
    finals: dict[int | None, list[Known]] = {}
    for turn, own in enumerate(degrees if job.windows and (poles or not asked.energies) else ()):
        part = part_of(part_of(report, 1, 5), turn, len(degrees))
        result, spectrum = searches.in_windows(_with_degree(job, own), part)
        states = (state for state in result.states if state.kind != "virtual")
        pairs = zip(spectrum.states, states, strict=True)
        finals[own] = [replace(known(spectrum, one), energy=state.energy * hartree) for one, state in pairs]
        results.append(result)
    energies = (
        np.array(asked.energies) if asked.energies else searches.mpi.broadcast(_resolving(results, initial))
    )
    photons = energies * hartree
    reached = [initial.energies[0], initial.energies[-1] + photons.max(initial=0)]
    reached += [state.energy.real for own in finals.values() for state in own]
    posed = searches.posed(_with_degree(job, degrees[0]), part_of(report, 8, 20), reached)
    spaces = spaces_for(posed)
    problem = spaces.problem
    thresholds = searches.thresholds(problem)
    directions = _directions(job, asked, len(problem.center))
    dipoles = partial(_dipoles, searches, spaces, initial, directions, degree)
    curve = dipoles()
    values, errors = _cross_section(spaces, curve, initial, thresholds, photons, part_of(report, 1, 2))
    lines = []
    for own, group in _groups(finals, thresholds):
        one = dipoles()
        lines += _lines(spaces, one, initial, thresholds, own, group, finals[own], part_of(report, 19, 20))
        curve.sum_rules = curve.sum_rules or one.sum_rules
    if not curve.sum_rules:
        curve.take_sum_rules(spaces.first(Needs.of(problem, np.zeros(0), initial.energies.tolist())))
    edges = (thresholds[:1] - initial.energies[:, None]) / hartree
    states = (
        InitialState(
            number,
            initial.energies[place] / hartree,
            initial.states[place].error / hartree,
            float(edges[place, 0]) if len(thresholds) else None,
            curve.sum_rules[place],
        )
        for number, place in zip(initial.numbers, initial.places.tolist(), strict=True)
    )
    area = job.units.bohr**2
    own_warnings = warnings_of(posed, problem, "cross section", values, errors, energies)
    return AbsorptionSpectrum(
        job,
        "",
        searches.mpi.size,
        3 if problem.samples.radial else len(problem.center),
        energies,
        {"cross_section": values / area},
        {"cross_section": errors / area},
        thresholds=tuple((thresholds / hartree).tolist()),
        states=tuple(sorted((state for own in results for state in own.states), key=lambda state: state.re)),
        warnings=(*own_warnings, *initial.warnings, *(text for own in results for text in own.warnings)),
        basis=spaces.basis,
        basis_reason=spaces.reason,
        initial=tuple(states),
        lines=tuple(
            replace(
                line, energy=line.energy / hartree, width=line.width / hartree, error=line.error / hartree
            )
            for line in sorted(lines, key=lambda line: (line.initial, line.energy))
        ),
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


def _directions(job: Job, asked: Absorption, dimension: int) -> np.ndarray:
    """As rows, in the solver's coordinates. A radial job is averaged over m, and so over directions."""
    if job.particle.angular_momentum is not None:
        return np.ones((1, 1))
    rows = np.eye(dimension) / np.sqrt(dimension)
    if vector := asked.polarisation:
        if len(vector) < dimension:
            raise InputError(
                f"absorption.polarisation has {len(vector)} numbers, but the job is {dimension}D"
            )
        if not any(vector[:dimension]):
            raise InputError(
                f"absorption.polarisation is at right angles to every axis of this {dimension}D job"
            )
        rows = np.array([vector]) / np.abs(vector).max()
        rows = rows[:, :dimension] / np.linalg.norm(rows)
    return rows * job.units.bohr / np.array(axis_units(stretched(job), dimension))


def _dipoles(
    searches: Searches, spaces: Spaces, initial: _Initial, directions: np.ndarray, degree: int | None
) -> Dipoles:
    return Dipoles(searches.engine(spaces.problem.replicated), Followed(initial.states), directions, degree)


def _means(states: Sequence[Known]) -> np.ndarray:
    """The matrix that averages over each level whose members their errors cannot tell apart."""
    means = np.zeros((len(states),) * 2)
    errors = np.array([state.error for state in states])
    for level in clusters(np.array([state.energy for state in states]), SIGNIFICANT * errors):
        means[np.ix_(level, level)] = 1 / len(level)
    return means


def _gaps(
    states: Sequence[Known], others: Sequence[Known], thresholds: np.ndarray, most: float
) -> np.ndarray:
    """From each state to the nearest other level or threshold."""
    energies = np.array([state.energy for state in states])[:, None]
    errors = np.array([state.error for state in states])[:, None]
    apart = np.abs(energies - np.array([other.energy for other in others]))
    apart = np.where(apart > SIGNIFICANT * errors, apart, np.inf)
    return np.hstack([apart, np.abs(energies - thresholds)]).min(axis=1, initial=most)


def _resolving(results: Sequence[Result], initial: _Initial) -> np.ndarray:
    """The photon energies that lead from each level into the windows, above a threshold."""
    result = replace(results[0], states=tuple(state for own in results for state in own.states))
    try:
        finals = resolving_energies(result)
    except InputError:  # There are only lines.
        return np.zeros(0)
    firsts = np.unique(np.argmax(initial.means, axis=1))
    return np.unique(np.subtract.outer(finals, initial.energies[firsts] / result.job.units.hartree))


def _cross_section(
    spaces: Spaces,
    dipoles: Dipoles,
    initial: _Initial,
    thresholds: np.ndarray,
    photons: np.ndarray,
    report: Report,
) -> tuple[np.ndarray, np.ndarray]:
    """The sum over the initial states, and its error."""
    problem = spaces.problem
    gaps = _gaps(initial.states, initial.every, thresholds, np.inf)
    starts = []
    for state, weight, gap in zip(initial.states, initial.weights, gaps, strict=True):
        levels = thresholds if weight else np.zeros(0)
        starts.append(
            Start(weight, Opened.of(problem, levels, state.energy.real + photons, state.error), gap)
        )
    energies = [start.opened.energies for start in starts]
    if not any(map(len, energies)):
        return np.zeros(len(photons)), np.zeros(len(photons))
    space = spaces.first(Needs.of(problem, np.concatenate(energies), initial.energies.tolist()))
    solves = len(dipoles.directions) * sum(min(len(own), SHIFTS) for own in energies)
    alphas, errors = refined(space, partial(dipoles.polarisabilities, starts), solves, report)
    factors = 4 * np.pi * photons / LIGHT
    return factors * np.maximum(alphas.imag, 0), factors * errors


def _groups(
    finals: dict[int | None, list[Known]], thresholds: np.ndarray
) -> Iterator[tuple[int | None, list[Known]]]:
    """The final states that share a basis: those of one ℓ, between the same thresholds."""
    for degree, states in finals.items():
        for _, group in groupby(states, lambda state: np.count_nonzero(thresholds < state.energy.real)):
            yield degree, list(group)


def _lines(
    spaces: Spaces,
    dipoles: Dipoles,
    initial: _Initial,
    thresholds: np.ndarray,
    degree: int | None,
    finals: list[Known],
    neighbours: list[Known],
    report: Report,
) -> Iterator[Line]:
    """In hartree. A doubt about V mixes each state with its neighbours, by its error over their distance."""
    energies = np.array([state.energy for state in finals])
    leaves = energies.real > thresholds.min(initial=np.inf)
    needs = Needs.of(spaces.problem, energies[leaves], [*initial.energies, *energies.real[~leaves]])
    measure = partial(dipoles.strengths, Followed(finals), degree, (_means(initial.states), _means(finals)))
    strengths, errors = refined(spaces.first(needs), measure, SHIFTS * len(needs.energies), report)
    mixings = [
        [state.error for state in own] / _gaps(own, others, thresholds, needs.scale)
        for own, others in ((initial.states, initial.every), (finals, neighbours))
    ]
    mixing = np.add.outer(*mixings)
    errors = errors + mixing * (2 * np.sqrt(np.abs(strengths)) + mixing)
    for column, final in enumerate(finals):
        doubts = SIGNIFICANT * (final.error + np.array([state.error for state in initial.states]))
        if degree is None and np.any(initial.weights * (np.abs(initial.energies - final.energy) <= doubts)):
            continue
        for number, place in zip(initial.numbers, initial.places, strict=True):
            start = initial.states[place]
            strength = complex(strengths[place, column])
            yield Line(
                number,
                "bound" if final.bound else "resonance",
                float(final.energy.real - start.energy.real),
                float(0.0 - 2 * final.energy.imag),
                float(final.error + start.error),
                complex(strength.real) if final.bound else strength,
                float(errors[place, column]),
                degree,
            )
