"""From the samples of a 2D or 3D job to its result, in the job's units."""

from collections.abc import Iterator

import numpy as np

from resonator.eigen.engines import Engine
from resonator.job import Job, Rectangle
from resonator.potentials.samples import Samples
from resonator.regions.searched import searched_disc, searched_polygon
from resonator.regions.windows import Box, Target
from resonator.results.model import Eigenvalue, Result, Sighting, State
from resonator.states.warnings import warnings_on
from resonator.potentials.volume.field import Data
from resonator.states.search import Report
from resonator.states.spectrum import Spectrum, find_spectrum
from resonator.states.stage import Solution
from resonator.states.verdicts import Verdict
from resonator.geometry.volume.wavefunctions import on_grid

_WAVE_ACCURACY = 1e-7  # of the coefficients that count in a wavefunction
_BATCH = 1 << 23  # values of wavefunctions that a rank works on at once


def solve_volume(job: Job, samples: Samples, engine: Engine, arrays: bool, report: Report) -> Result:
    """Collective on the ranks that share the grid."""
    assert samples.outline is not None
    data, slabs = Data(samples, *samples.outline, job.particle.mass), samples.slabs
    threshold, hartree, bohr = data.far.level, job.units.hartree, job.units.bohr
    windows = [
        Box(*(complex(re, im) * hartree - threshold for re, im in zip(w.real, w.imag, strict=True)))
        if isinstance(w, Rectangle)
        else Target(w.target * hartree - threshold, w.count)
        for w in job.windows
    ]
    spectrum = find_spectrum(job, data, windows, engine, lambda done, text: report(0.9 * done, text))
    search, states = spectrum.search, spectrum.states
    polygons = [
        searched_polygon(w, search.theta, spectrum.radius)
        if isinstance(w, Box)
        else searched_disc(w.point, spectrum.reaches[w], search.theta, spectrum.radius)
        for w in windows
    ]
    waves, potential, scaled = {}, None, {}
    if arrays:
        report(0.9, "putting the states on the grid")
        waves = dict(_wavefunctions(states, samples, bohr))
        potential = slabs.gather(samples.values / hartree)
        for theta in sorted({*search.thetas, *(state.best[0].theta for state in states)}):
            values = search.at(theta).values
            whole = slabs.gather((samples.values + 0j if values is None else values + threshold) / hartree)
            scaled |= {} if whole is None else {theta: whole}
    return Result(
        job=job,
        engine=engine.name,
        ranks=slabs.team.size,
        method=spectrum.method,
        method_reason=spectrum.reason,
        thetas=search.thetas,
        threshold=threshold / hartree,
        complete=spectrum.complete,
        warnings=(*samples.warnings, *warnings_on(spectrum, job)),
        states=tuple(_state(state, waves, threshold, hartree) for state in states),
        eigenvalues=_eigenvalues(spectrum, threshold, hartree),
        axes=tuple(axis / bohr for axis in samples.axes),
        potential=potential,
        scaled_potentials=scaled,
        searched=tuple(tuple((z + threshold) / hartree for z in polygon) for polygon in polygons),
        threshold_radius=spectrum.radius / hartree,
        center=tuple(float(x) / bohr for x in data.frame.center),
    )


def _shown(state: Verdict) -> list[tuple[Solution, int]]:
    """θ = 0 is none of the job's angles, and shows only if the state is reported there."""
    return [seen for seen in state.seen if seen[0].theta or seen[0] is state.best[0]]


def _wavefunctions(
    states: list[Verdict], samples: Samples, bohr: float
) -> Iterator[tuple[tuple[Solution, int], np.ndarray | None]]:
    """Collective. On rank 0, each with a positive real part at its peak."""
    slabs, sightings = samples.slabs, [seen for state in states for seen in _shown(state)]
    batch = max(_BATCH * slabs.team.size // int(np.prod(slabs.shape)), 1)
    for solution in dict.fromkeys(solution for solution, _ in sightings):
        every = [column for other, column in sightings if other is solution]
        for columns in (every[start : start + batch] for start in range(0, len(every), batch)):
            vectors = solution.pairs.vectors[:, columns] * bohr ** (len(slabs.shape) / 2)
            parts = on_grid(
                solution.hamiltonian,
                vectors,
                slabs,
                samples.axes,
                _WAVE_ACCURACY * np.abs(bohr) ** (len(slabs.shape) / 2),
            )
            for column, part in zip(columns, parts, strict=True):
                if (whole := slabs.gather(part)) is not None:
                    size = np.abs(whole)
                    # The first of the peaks, so that mirror images do not trade places with rounding.
                    whole = whole * (-1 if whole.flat[np.argmax(size > 0.9 * size.max())].real < 0 else 1)
                yield (solution, column), whole


def _state(
    state: Verdict, waves: dict[tuple[Solution, int], np.ndarray | None], threshold: float, hartree: float
) -> State:
    budget = state.budget | {"solver": state.budget["solver"] + 3e-16 * abs(threshold)}
    (best, column), width = state.best, -2 * state.energy.imag
    sightings = [
        Sighting(
            solution.theta,
            complex(solution.pairs.energies[i] + threshold) / hartree,
            float(solution.errors[i]) / hartree,
            float(solution.cvts[i]) / hartree,
            waves.get((solution, i)),
        )
        for solution, i in _shown(state)
    ]
    return State(
        kind="bound" if state.bound else "resonance",
        energy=complex((state.energy.real + threshold) / hartree, state.energy.imag / hartree),
        error=sum(budget.values()) / hartree,
        cvt=float(best.cvts[column]) / hartree,
        theta=best.theta,
        lifetime=1 / width if width > 1e-300 else None,
        budget={cause: size / hartree for cause, size in budget.items()},
        trajectory=tuple(sightings),
    )


def _eigenvalues(spectrum: Spectrum, threshold: float, hartree: float) -> tuple[Eigenvalue, ...]:
    values = [
        Eigenvalue(
            solution.theta,
            complex(solution.pairs.energies[i] + threshold) / hartree,
            float(solution.cvts[i]) / hartree,
            verdict.objection is None,
        )
        for verdict in spectrum.verdicts
        for solution, i in _shown(verdict)
    ]
    return tuple(sorted(values, key=lambda value: (value.theta, value.energy.real)))
