"""The findings of all angles as one result, in the job's units."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from resonator.problem import Problem
from resonator.results.model import Eigenvalue, Result, Sighting, State
from resonator.search import Searches
from resonator.spectrum.advice import Adviser
from resonator.spectrum.findings import Candidate, Findings
from resonator.spectrum.searched import Polygon, searched_disc, searched_polygon
from resonator.spectrum.selection import Trajectory, select
from resonator.spectrum.windows import Box, Target, Window, reach_of


def assemble(problem: Problem, searches: Searches, engine: str, ranks: int, arrays: bool) -> Result:
    """Collective on the ranks that share the grid."""
    job, scheme, threshold = problem.job, problem.scheme, problem.threshold
    rotated = [_without_bound(problem, found) for found in searches.rotated]
    trajectories = select(searches.bound, scheme.slabs.team) + select(rotated, scheme.slabs.team)
    inside = sorted((t for t in trajectories if _in_windows(problem, t)), key=lambda t: t.energy.real)
    states = [t for t in inside if t.objection is None]
    # θ = 0 is none of the job's angles, and shows only if a state is reported there.
    unturned = int(all(state.best.theta for state in states))
    shown = [*searches.bound[unturned:], *rotated]

    adviser = Adviser(scheme, rotated, problem.windows, job.particle.mass, threshold, job.units)
    gaps = [gap for found in (*searches.bound, *rotated) for gap in found.gaps]
    gaps = [*dict.fromkeys(gaps), *adviser.on_resolution(), *adviser.on_masking()]
    warnings = [
        *problem.warnings,
        *gaps,
        *adviser.on_continuation(),
        *adviser.on_windows(),
        *adviser.on_weak_binding(searches.bound[:1], problem.bound_windows),
        *adviser.on_states(states),
        *adviser.on_doubtful([t for t in inside if t.objection is not None]),
    ]

    hartree, widest = job.units.hartree, rotated[-1]
    radius = _threshold_radius(problem, widest)
    searched = [_searched(problem, window, widest, radius) for window in problem.windows]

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
        complete=not gaps,
        warnings=tuple(warnings),
        states=tuple(_state(problem, trajectory, arrays) for trajectory in states),
        eigenvalues=_eigenvalues(problem, shown, trajectories),
        axes=_axes(problem),
        potential=potential(scheme.unscaled),
        scaled_potentials={theta: values for theta, values in scaled.items() if values is not None},
        searched=tuple(tuple((z + threshold) / hartree for z in polygon) for polygon in searched),
        threshold_radius=radius / hartree,
        center=tuple(axis.anchor / job.units.bohr for axis in scheme.axes),
    )


def _threshold_radius(problem: Problem, widest: Findings) -> float:
    radius = widest.continuum.lowest_level
    boxes = [w if isinstance(w, Box) else Box.around(w.point, _reach(w, widest)) for w in problem.windows]
    return radius * any(box.distance(level) < radius for box in boxes for level in problem.thresholds)


def _reach(target: Target, found: Findings) -> float:
    return reach_of(target, np.array([c.energy for c in found.candidates] + [e for e, _ in found.others]))


def _searched(problem: Problem, window: Window, widest: Findings, radius: float) -> Polygon:
    theta = widest.continuum.angle
    if isinstance(window, Box):
        return searched_polygon(window, theta, radius, problem.thresholds)
    return searched_disc(window.point, _reach(window, widest), theta, radius, problem.thresholds)


def _without_bound(problem: Problem, found: Findings) -> Findings:
    """Leave out what the search for bound states has covered."""

    def covered(energy: complex) -> bool:
        below = (box.low.real <= energy.real <= box.high.real for box in problem.bound_windows)
        return found.continuum.is_bound(energy) and any(below)

    others = [(energy, cvt) for energy, cvt in found.others if not covered(energy)]
    return replace(found, candidates=[c for c in found.candidates if not covered(c.energy)], others=others)


def _in_windows(problem: Problem, trajectory: Trajectory) -> bool:
    boxes = [window for window in problem.windows if isinstance(window, Box)]
    wanted = any(seen.wanted for seen in trajectory.sightings)
    return wanted or any(box.distance(trajectory.energy) == 0 for box in boxes)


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
