"""The findings of all angles as one result, in the job's units."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from resonator.outcome import Outcome
from resonator.problem import Problem
from resonator.results.model import Eigenvalue, Result, Sighting, State
from resonator.spectrum.advice import Adviser
from resonator.spectrum.findings import Candidate, Findings
from resonator.spectrum.selection import Trajectory


def assemble(outcome: Outcome, engine: str, ranks: int, arrays: bool) -> Result:
    """Collective on the ranks that share the grid."""
    problem, states, claim = outcome.problem, outcome.states, outcome.claim
    job, scheme, threshold, hartree = (
        problem.job,
        problem.scheme,
        problem.threshold,
        problem.job.units.hartree,
    )
    # θ = 0 is none of the job's angles, and shows only if a state is reported there.
    unturned = int(all(state.best.theta for state in states))
    shown = [*outcome.bound[unturned:], *outcome.rotated]

    adviser = Adviser(problem)
    warnings = [
        *problem.warnings,
        *adviser.on_gaps(claim.gaps),
        *adviser.on_continuation(outcome.rotated, claim.gaps),
        *adviser.on_states(states, outcome.uncertain),
    ]

    def potential(values: np.ndarray | None) -> np.ndarray | None:
        return (
            _shown(problem, (values + threshold) / job.units.hartree)
            if arrays and values is not None
            else None
        )

    scaled = {
        theta: potential(values) for theta, values in sorted({f.theta: f.potential for f in shown}.items())
    }
    return Result(
        job=job,
        engine=engine,
        ranks=ranks,
        method=scheme.method,
        method_reason=problem.reason,
        thetas=problem.thetas,
        threshold=threshold / job.units.hartree,
        complete=not claim.gaps,
        warnings=tuple(warnings),
        states=tuple(_state(problem, trajectory, arrays) for trajectory in states),
        eigenvalues=_eigenvalues(problem, shown, outcome.trajectories),
        axes=_axes(problem),
        potential=potential(scheme.unscaled),
        scaled_potentials={theta: values for theta, values in scaled.items() if values is not None},
        searched=tuple(tuple((z + threshold) / hartree for z in polygon) for polygon in claim.searched),
        threshold_radius=claim.radius / hartree,
        center=tuple(axis.anchor / job.units.bohr for axis in scheme.axes),
    )


def _eigenvalues(
    problem: Problem, findings: Sequence[Findings], trajectories: Sequence[Trajectory]
) -> tuple[Eigenvalue, ...]:
    accepted = {id(seen) for t in trajectories if t.objection is None for seen in t.sightings}
    hartree, values = problem.job.units.hartree, []
    for found in findings:
        entries = [(c.energy, c.cvt, id(c) in accepted) for c in found.candidates]
        for energy, cvt, verdict in entries + [(*other, False) for other in found.others]:
            values.append(
                Eigenvalue(found.theta, (energy + problem.threshold) / hartree, cvt / hartree, verdict)
            )
    return tuple(sorted(values, key=lambda value: (value.theta, value.energy.real)))


def _axes(problem: Problem) -> tuple[np.ndarray, ...]:
    axes = []
    for axis, part in zip(problem.scheme.axes, problem.scheme.shown, strict=True):
        if problem.job.particle.angular_momentum is None:
            axes.append(axis.anchor + (np.arange(axis.count)[part] - axis.anchor_index) * axis.spacing)
        else:
            axes.append(axis.path(0).points.real[part])
    return tuple(points / problem.job.units.bohr for points in axes)


def _state(problem: Problem, trajectory: Trajectory, arrays: bool) -> State:
    threshold, hartree, best = problem.threshold, problem.job.units.hartree, trajectory.best
    budget = trajectory.budget | {"solver": trajectory.budget["solver"] + 3e-16 * abs(threshold)}
    width = -2 * trajectory.energy.imag
    sightings = [
        Sighting(
            seen.theta,
            (seen.energy + threshold) / hartree,
            seen.error / hartree,
            seen.cvt / hartree,
            _wavefunction(problem, seen) if arrays else None,
        )
        for seen in trajectory.sightings
        if seen.theta or seen is best
    ]
    return State(
        kind="bound" if trajectory.bound else "resonance",
        energy=complex((trajectory.energy.real + threshold) / hartree, trajectory.energy.imag / hartree),
        error=sum(budget.values()) / hartree,
        cvt=best.cvt / hartree,
        theta=best.theta,
        lifetime=1 / width if width > 1e-300 else None,
        budget={cause: size / hartree for cause, size in budget.items()},
        trajectory=tuple(sightings),
    )


def _wavefunction(problem: Problem, seen: Candidate) -> np.ndarray | None:
    """Normalised so that ∫ψ² = 1 along the whole path, and with a positive real part at its peak."""
    assert seen.values is not None
    scheme = problem.scheme
    steps = [np.abs(axis.path(0).slope) * axis.spacing / problem.job.units.bohr for axis in scheme.axes]
    whole = _shown(problem, seen.values / np.sqrt(reduce(np.multiply, scheme.slabs.spread(steps))))
    if whole is not None:
        size = np.abs(whole)
        # The first of the peaks, so that mirror images do not trade places with rounding.
        whole = whole * (-1 if whole.flat[np.argmax(size > 0.9 * size.max())].real < 0 else 1)
    return whole


def _shown(problem: Problem, values: np.ndarray) -> np.ndarray | None:
    whole = problem.scheme.slabs.gather(values)
    return None if whole is None else np.ascontiguousarray(whole[problem.scheme.shown])
