"""The states in a job's windows: choosing the method and the angles, and trying others where that helps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from resonator.bases.interface import Basis, Problem, Report
from resonator.eigen.engines import Engine
from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.regions.windows import Box, Target, Window, reach_of
from resonator.scaling.choice import UniformScaling
from resonator.scaling.method import Exterior, Method
from resonator.scaling.parts import uniform_scaling
from resonator.states.search import WIDEST_DISC, Search, energy_scale
from resonator.states.verdicts import Verdict, judge

_LEAST_ANGLE, _MOST_ANGLE, _SPARE_ANGLE = 0.3, 1.2, 0.02  # of the widest, and what it has beyond the windows
_BOUND_ANGLES = {True: (0.1, 0.2), False: (0.3, 0.4)}  # for bound states alone, by whether the grid turns
_FIRST_REACH, _WIDENING = (
    0.1,
    2.5,
)  # of the disc round a target, over its energy; and from one try to the next
_MOST_WIDENINGS = 12
_AS_BEFORE = "it served the start"
_APART = 5.0  # times their errors: how far apart two bases may put one state
_POOR = 1e-3  # an error, relative to the distance from the threshold, that earns a warning
_FINE = 1e-4  # unless it is below this share of the state's kinetic energy


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What one search found. Energies are counted from the origin of the problem's asymptotics."""

    search: Search
    reason: str  # for the choice of method
    windows: Sequence[Window]
    reaches: dict[Target, float]  # the radius that was searched round each target
    verdicts: list[Verdict]  # on all eigenvalues that were converged, by real part
    radius: float  # of the disc round each threshold that is not vouched for
    basis_reason: str = ""

    def _asked(self, verdict: Verdict) -> bool:
        """Whether an eigenvalue lies in a window, where the angle uncovers it."""
        energy = verdict.energy
        inside = any(
            w.distance(energy) == 0 if isinstance(w, Box) else abs(energy - w.point) <= self.reaches[w]
            for w in self.windows
        )
        return inside and bool(verdict.stage.region.distance(np.array(energy)) == 0)

    def covers(self, energy: complex) -> bool:
        """Whether an energy in the windows lies in the part that is vouched for."""
        search = self.search
        inside = any(stage.region.distance(np.array(energy)) == 0 for stage in search.stages)
        return inside and bool(search.problem.asymptotics.distance(energy) > self.radius)

    @cached_property
    def states(self) -> list[Verdict]:
        return [v for v in self.verdicts if v.objection is None and self._asked(v)]

    @cached_property
    def unsettled(self) -> list[Verdict]:
        """Eigenvalues in the part that is vouched for, that are neither states nor plainly none."""
        distance = self.search.problem.asymptotics.distance
        return [
            v for v in self.verdicts if v.objection and self._asked(v) and distance(v.energy) > self.radius
        ]

    @property
    def short(self) -> dict[Target, int]:
        """The targets whose disc met the continuum before it held their count, and what it holds."""
        energies = np.array([verdict.energy for verdict in self.verdicts], complex)
        held = {t: int(np.sum(np.abs(energies - t.point) <= reach)) for t, reach in self.reaches.items()}
        return {target: count for target, count in held.items() if count < target.count}

    @property
    def uncertain(self) -> list[Verdict]:
        """The states whose error is large."""
        distance = self.search.problem.asymptotics.distance
        return [v for v in self.states if v.error > max(_POOR * float(distance(v.energy)), _FINE * v.size)]

    @property
    def poorly_scaled(self) -> bool:
        """Whether resonances were searched for in a potential that was continued badly."""
        search = self.search
        return any(not stage.region.bound for stage in search.stages) and search.at(search.theta).poor

    @property
    def complete(self) -> bool:
        counted = all(stage.counted and stage.fits for stage in self.search.stages)
        return counted and not self.unsettled and not self.poorly_scaled and self.search.masked is None


@dataclass(frozen=True)
class Precedent:
    """What the search of a similar job settled on."""

    basis: str | None
    method: str
    thetas: tuple[float, ...]


def find_spectrum(
    job: Job,
    bases: Sequence[tuple[Basis, str]],
    windows: Sequence[Window],
    engine_for: Callable[[Basis], Engine],
    report: Report,
    precedent: Precedent | None = None,
) -> Spectrum:
    """Collective. The first search that leaves nothing to be bettered, or else the best.

    The bases are tried in turn, and each comes with the reason for it. A `precedent` is tried before all.
    """
    problem = bases[0][0].problem
    boxes = [w if isinstance(w, Box) else Box.around(w.point, _FIRST_REACH * abs(w.point)) for w in windows]
    uniform = uniform_scaling(job, problem.samples, problem.asymptotics, problem.center)
    angles = _needed_angles(job, problem, boxes)
    scale = energy_scale(boxes, problem.depth)

    def searched(basis: Basis, method: Method, thetas: tuple[float, ...], why: str, last: bool) -> Spectrum:
        search = Search(
            engine_for(basis), basis, method, thetas, bool(job.scaling.thetas), precedent is not None
        )
        return _searched(search, why, windows, report, if_whole=not last)

    def best_in(basis: Basis) -> Spectrum:
        for needed in angles:
            found: list[Spectrum] = []
            for method, thetas, reason in _methods(job, problem, uniform, needed, scale):
                if found:
                    reason = f"{found[0].search.method.name} was tried, and {_shortcoming(found[0])}"
                found.append(searched(basis, method, thetas, reason, needed == angles[-1]))
                if _shortcoming(found[-1]) is None:
                    break
            best = min(found, key=_badness)
            if best.complete and not best.uncertain:
                break
        return best

    if precedent is not None:
        choices = (
            (basis, method, thetas, _AS_BEFORE if turn else reason, basis_reason or _AS_BEFORE)
            for basis, basis_reason in bases
            for needed in angles
            for turn, (method, thetas, reason) in enumerate(_methods(job, problem, uniform, needed, scale))
            if Precedent(basis.name, method.name, thetas) == precedent
        )
        for basis, method, thetas, reason, basis_reason in islice(choices, 1):
            again = searched(basis, method, thetas, reason, False)
            if not (again.uncertain or _shortcoming(again) or _basis_shortcoming(again)):
                return replace(again, basis_reason=basis_reason)
    (basis, reason), *others = bases
    first = replace(best_in(basis), basis_reason=reason)
    if not others or (fault := _basis_shortcoming(first)) is None:
        return _unless_too_large(first)
    second = replace(best_in(others[0][0]), basis_reason=f"{basis.name} were tried, and {fault}")
    return _unless_too_large(first if _contradicts(first, second) else min(first, second, key=_badness))


def _unless_too_large(spectrum: Spectrum) -> Spectrum:
    """A job of which no part has room is refused."""
    stages = spectrum.search.stages
    if not any(stage.fits for stage in stages) and (
        needs := max((stage.needs for stage in stages), default=0)
    ):
        raise InputError(
            f"the basis for these windows needs about {needs / 1e9:,.2g} GB, which is more memory than "
            "there is. Use more nodes, or windows that reach less high"
        )
    return spectrum


def _needed_angles(job: Job, problem: Problem, boxes: Sequence[Box]) -> list[float | None]:
    """The angles that uncover the windows, to be tried in turn. None if those hold bound states alone.

    No angle below π/4 uncovers the corner of a window that lies straight below a threshold. For such a
    window the widest angle is taken that the data support.
    """
    asymptotics, fars, nears = problem.asymptotics, list[float](), list[float]()
    for box in boxes:
        for point in asymptotics.branch_points:
            if box.high.real > point + asymptotics.blur and box.low.imag <= 0:
                cornered = box.low.real <= point
                angle = np.arctan2(-box.low.imag, (box.high if cornered else box.low).real - point) / 2
                (fars if cornered else nears).append(angle + _SPARE_ANGLE)
    if job.scaling.thetas or not fars + nears:
        return [None]
    first, *others = problem.effort.corner_angles if fars else (0.0,)
    tries = (max([least, *nears]) for least in (max([first, *fars]), *others))
    return list(dict.fromkeys(float(np.clip(angle, _LEAST_ANGLE, _MOST_ANGLE)) for angle in tries))


def _methods(
    job: Job, problem: Problem, uniform: UniformScaling, widest: float | None, scale: float
) -> Iterator[tuple[Method, tuple[float, ...], str]]:
    """Those worth trying, each with its angles and the reason for it."""

    def angles(turns_grid: bool) -> tuple[float, ...]:
        if job.scaling.thetas or widest is None:
            return job.scaling.thetas or _BOUND_ANGLES[turns_grid]
        return tuple(round(share * widest, 3) for share in problem.effort.angle_shares)

    asked, reason = job.scaling.method, problem.exterior_only
    if reason is not None and asked not in ("auto", "exterior"):
        raise InputError(
            f'scaling.method = "{asked}" turns the whole grid, but {reason}. Leave the method out'
        )
    method, tail, widest_turn = None, problem.tail(scale), angles(True)[-1]
    reason = reason or (problem.irregularity if asked == "auto" else None)
    may_turn = reason is None and asked != "exterior"
    if may_turn:
        method, reason = uniform.choose(widest_turn, scale, tail)
    if method is not None:
        yield method, angles(True), reason or ""
    if asked in ("auto", "exterior"):
        yield Exterior(), angles(False), reason if asked == "auto" and reason else "set in the job"
    # Noise may spoil V_θ, and yet harm a broad resonance less than it does on the real axis.
    if may_turn and method is None and uniform.is_usable(widest_turn, tail):
        yield uniform.wavelets(), angles(True), ""


def _searched(
    search: Search, reason: str, windows: Sequence[Window], report: Report, if_whole: bool
) -> Spectrum:
    """The disc round each target is widened until it holds its count or meets the continuum."""
    targets, problem = [window for window in windows if isinstance(window, Target)], search.problem
    ray = np.exp(2j * search.thetas[-1])

    def room(point: complex) -> float:
        return abs((point * ray).imag) if (point * ray).real > 0 else abs(point)

    limits = {t: min(room(t.point - start) for start in problem.asymptotics.branch_points) for t in targets}
    sizes = {
        t: max(min(abs(t.point), abs(t.point + problem.depth)), _FIRST_REACH**2 * abs(t.point))
        for t in targets
    }
    reaches = {t: min(_FIRST_REACH * sizes[t], limits[t]) for t in targets}
    for _ in range(_MOST_WIDENINGS):
        boxes, done = (
            [w if isinstance(w, Box) else Box.around(w.point, reaches[w]) for w in windows],
            dict(reaches),
        )
        search.run(boxes, report, if_whole)
        verdicts = sorted(
            (v for stage in search.stages for v in judge(problem, stage)), key=lambda v: v.energy.real
        )
        energies = np.array([v.energy for v in verdicts], complex)
        short = [t for t in targets if np.sum(np.abs(energies - t.point) <= reaches[t]) < t.count]
        if not (growing := [t for t in short if reaches[t] < limits[t]]):
            break
        reaches |= {t: min(_WIDENING * reaches[t], limits[t]) for t in growing}
    slack = max((v.error for v in verdicts if v.objection is None), default=0.0)
    done |= {t: min(reach_of(t, energies) + 2 * slack, done[t]) for t in targets if t not in short}
    return Spectrum(search, reason, windows, done, verdicts, _radius(search, boxes))


def _radius(search: Search, boxes: Sequence[Box]) -> float:
    """A state nearer to a threshold than the basis' error could have been taken to lie across it."""
    firsts = [stage.solutions[0] for stage in search.stages if stage.solutions]
    errors = [np.median(first.truncation[first.settled]) for first in firsts if first.settled.any()]
    errors += [stage.blind for stage in search.stages]
    widest = WIDEST_DISC * energy_scale(boxes, search.problem.depth)
    radius = max(search.radius, min(float(max(errors, default=0.0)), widest))
    points = np.array(search.problem.asymptotics.branch_points) + 0j
    return radius * (min(float(box.distance(points).min()) for box in boxes) < radius)


def _shortcoming(spectrum: Spectrum) -> str | None:
    """What another method might do better."""
    if not spectrum.complete:
        return "left states in doubt"
    for state in spectrum.states:
        own = sum(state.budget.get(cause, 0.0) for cause in ("continuation", "noise", "tail"))
        if state.best[0].theta and own > spectrum.search.problem.effort.continued * state.size:
            return f"left an error of {own / state.size:.0e} of a state's kinetic energy"
    return None


def _basis_shortcoming(spectrum: Spectrum) -> str | None:
    """What another basis might do better."""
    if not spectrum.complete:
        return "left states in doubt"
    for state in spectrum.states:
        solution, column = state.best
        own = solution.truncation[column] + sum(state.budget[cause] for cause in ("box", "solver", "angle"))
        # In a volume no basis aims finer for a broad resonance, which has little kinetic energy.
        problem = spectrum.search.problem
        size = state.size if problem.replicated or state.bound else max(state.size, state.stage.scale)
        if own > max(problem.effort.continued * size, _APART * (state.error - own)):
            return f"left an error of {own / state.size:.0e} of a state's kinetic energy"
    return None


def _contradicts(first: Spectrum, second: Spectrum) -> bool:
    """Whether the second search calls itself complete, though it lacks a state that the first is sure of."""
    energies = np.array([verdict.energy for verdict in second.verdicts], complex)
    errors = np.array([verdict.error for verdict in second.verdicts])
    sure = (state for state in first.states if state not in first.uncertain and second.covers(state.energy))
    return second.complete and any(
        np.all(np.abs(energies - state.energy) > _APART * (errors + state.error)) for state in sure
    )


def _badness(spectrum: Spectrum) -> tuple[bool, int, float]:
    """Of two incomplete searches the better has settled more states, whatever their errors."""
    worst = max((state.error / state.size for state in spectrum.states), default=0.0)
    return not spectrum.complete, 0 if spectrum.complete else -len(spectrum.states), worst
