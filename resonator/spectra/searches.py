"""The potentials and the states that a spectrum needs. Energies are absolute, and all is collective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import prod

import numpy as np

from resonator.bases.choice import Posed, bases_for, pose
from resonator.bases.interface import Problem, Report, part_of
from resonator.eigen.engines import Engine
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job, Rectangle, Scaling
from resonator.job.stretch import stretched
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.asymptotics import weyl_density
from resonator.potentials.functions import potential_function
from resonator.results.assembly import Assembler
from resonator.results.model import Result
from resonator.scattering.scale import grows, own_scale, with_window
from resonator.spectra.space import Known
from resonator.states.spectrum import Spectrum
from resonator.states.verdicts import Verdict
from resonator.tolerances import BATCH, MINOR, MOST_ITERATIONS, MOST_ROUNDS, ROUGH, SAFETY, SLIGHT

_SPARE = 2  # levels by which Weyl's law may be off
_UNCOUNTED = "the bound states could not all be counted, so the initial states may be others than asked"


@dataclass(eq=False)
class Searches:
    """The solver's `engine` works on each rank alone if it is told so. `search` and `solve` are its own."""

    job: Job
    terms: Sequence[TermMaker]
    mpi: Communicator
    engine: Callable[[bool], Engine]
    search: Callable[[Job, Posed, Report], Spectrum]
    solve: Callable[[Job, Posed, Report], tuple[Assembler, Result]]
    _cell: Posed | None = None  # That of a periodic cell round a molecule is the same for any windows.

    def posed(self, job: Job, report: Report, energies: Sequence[float] | np.ndarray = ()) -> Posed:
        """The potential of a job, sampled for its windows or else for some energies."""
        if len(energies):
            with self.mpi.agreeing():
                windows = with_window(job, np.divide(energies, job.units.hartree)).windows
            job = replace(job, windows=windows, scaling=Scaling(center=job.scaling.center))
        job = stretched(job)
        posed = self._cell._replace(job=job) if self._cell else pose(job, self.mpi, self.terms, report)
        self._cell = posed if posed.samples.cell is not None and not posed.extended else None
        return posed

    def thresholds(self, problem: Problem) -> np.ndarray:
        """A 2D or 3D trap has none, though its grid ends at some level."""
        with self.mpi.agreeing():
            trap = hasattr(problem, "field") and grows(self.job)
        return np.add(() if trap else problem.asymptotics.thresholds, problem.asymptotics.origin)

    def in_windows(self, job: Job, report: Report) -> tuple[Result, Spectrum]:
        """Solve a job as `solve` does."""
        assembler, result = self.solve(job, self.posed(job, part_of(report, 0, 10)), report)
        return result, assembler.spectrum

    def lowest(self, count: int | None, report: Report) -> tuple[Spectrum, tuple[str, ...]]:
        """At least so many of the lowest bound states, or all, with any warning.

        Weyl's law says how far up they should lie, and the window rises until it holds them.
        """
        job = self.job
        problem = bases_for(self.posed(job, part_of(report, 0, 10), self._own_energies()))[0][0].problem
        asymptotics = problem.asymptotics
        if asymptotics.falls or problem.samples.imaginary:
            kind = "falls for ever" if asymptotics.falls else "is complex"
            raise InputError(
                f"absorb needs a bound state with no width, and a potential that {kind} has none"
            )
        threshold = self.thresholds(problem).min(initial=np.inf)
        rydberg = problem.mass * min(asymptotics.charge, 0) ** 2 / 2
        if count is None and (rydberg or threshold == np.inf):
            kind = "an attractive Coulomb tail" if rydberg else "a potential that confines"
            raise InputError(f'absorption.initial = "all" has no end, since {kind} binds countless states')
        floor = _weyl_energy(problem, MINOR, threshold)
        binding = threshold - floor if floor < threshold < np.inf else _depth(problem)
        for attempt in range(MOST_ROUNDS):
            top = threshold
            if count is not None:
                levels = (count + _SPARE) * 3**attempt
                dimension = len(problem.center)
                shell = (dimension * levels) ** (1 / dimension) + job.particle.degrees(1)[0]
                top -= rydberg / shell**2 if rydberg else binding * SLIGHT ** (attempt + 1) * (attempt < 2)
                if not job.potential.pseudopotentials:  # The law knows nothing of projectors.
                    top = min(top, _weyl_energy(problem, levels, threshold))
            spectrum = self._below(min(floor, top - SLIGHT * binding), top, report)
            found = len(spectrum.states)
            if top == threshold or count is not None and found >= count:
                break
        if found < (count or 1):
            asked = f"asks for state {count - 1}" if count else 'is "all"'
            held = f"only {found}, counted from 0" if found else "no bound state"
            raise InputError(f"absorption.initial {asked}, but the potential has {held}")
        return spectrum, () if spectrum.complete else (_UNCOUNTED,)

    def _own_energies(self) -> list[float]:
        """Some at which a function shows its wells, or none."""
        job = self.job
        with self.mpi.agreeing():
            function = potential_function(stretched(job))
            if function is None or job.potential.wall is not None or job.lattice or grows(job):
                return []
            level, size = own_scale(job, function)
        return [level - size, level] if level - size < level else []

    def _below(self, floor: float, top: float, report: Report) -> Spectrum:
        """All states below an energy. The potential is sampled for those above a floor."""
        posed = self.posed(self.job, part_of(report, 0, 10), [floor, top])
        problem = bases_for(posed)[0][0].problem
        low = min(problem.asymptotics.origin - SAFETY * _depth(problem), floor)
        hartree = self.job.units.hartree
        height = SLIGHT * (top - floor) / hartree
        window = Rectangle((low / hartree, top / hartree), (-height, height))
        return self.search(replace(self.job, windows=(window,), scaling=posed.job.scaling), posed, report)


def known(spectrum: Spectrum, state: Verdict) -> Known:
    """Its wave is taken on every so many points of the grid, if it is needed."""
    samples = spectrum.problem.samples

    @cache
    def sampled() -> tuple[list[np.ndarray], np.ndarray]:
        stride = int(np.ceil((prod(samples.slabs.shape) / BATCH) ** (1 / len(samples.axes))))
        solution, column = state.best
        indices = [np.arange(0, len(x), stride) for x in samples.axes]
        wave = samples.slabs.take(solution.waves.on_grid([column])[0], indices).astype(np.complex64)
        return [x[::stride] for x in samples.axes], np.asarray(samples.slabs.gather(wave, everywhere=True))

    return Known(state.energy + spectrum.problem.asymptotics.origin, state.error, state.bound, sampled)


def _depth(problem: Problem) -> float:
    """No state lies deeper. At a distance d from a wall or the origin, it has 1 / 8m d² at least (Hardy)."""
    if (profile := getattr(problem, "profile", None)) is None:
        return problem.depth
    curves = profile.curves
    distances = np.abs(np.subtract.outer(curves.x, profile.domain.limits)).min(axis=1)
    lowest = np.min(curves.values[:, 0] + 1 / (8 * curves.masses.max() * distances**2))
    return min(problem.depth, -SAFETY * lowest) if lowest < 0 else ROUGH * problem.depth


def _weyl_energy(problem: Problem, levels: float, threshold: float) -> float:
    """That below which the samples hold so many levels, or the threshold if they hold fewer."""
    samples = problem.samples
    mpi = samples.slabs.mpi
    dimension = len(samples.axes)
    values = samples.values.ravel()
    volumes = np.gradient(samples.axes[0]) if dimension == 1 else prod(samples.spacings)
    volumes = np.broadcast_to(volumes, values.shape)[values < threshold]
    values = values[values < threshold]
    low = -mpi.max(-values.min(initial=threshold))

    def held(energy: float) -> float:
        inside = values < energy
        own = volumes[inside] @ weyl_density(energy - values[inside], problem.mass, dimension)
        return mpi.broadcast(float(mpi.sum(own)))

    high = threshold
    if threshold < np.inf and held(threshold) < levels:
        return threshold
    if threshold == np.inf:
        high = low + 1 / (problem.mass * np.ptp(samples.axes[0]) ** 2)
        while held(high) < levels:
            high += high - low
    for _ in range(MOST_ITERATIONS):
        middle = (low + high) / 2
        if (count := held(middle)) < levels:
            low = middle
        else:
            high = middle
        if abs(count - levels) < MINOR * levels:
            return middle
    return high
