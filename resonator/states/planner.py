"""The one place that decides what a search is repeated with, from its verdicts and their error budgets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from resonator.bases.interface import Basis
from resonator.job import Job, Rectangle
from resonator.regions.windows import Box, Target, Window
from resonator.scaling.parts import uniform_scaling
from resonator.states.angles import Choice, methods, widest_angles
from resonator.states.search import Plan, RememberedScaling, energy_scale
from resonator.states.spectrum import Spectrum
from resonator.tolerances import CERTAIN, MOST_ROUNDS

_FIRST_REACH = 0.1  # of the disc round a target, over its energy
_WIDENING = 2.5  # of that disc, from one search to the next
_AS_BEFORE = "it served the start"
_IN_DOUBT = "left states in doubt"

Bases = Sequence[tuple[Basis, str]]  # to be tried in turn, each with the reason for it


@dataclass(frozen=True)
class Precedent:
    """What the search of a similar job settled on."""

    basis: str | None
    method: str
    thetas: tuple[float, ...]


@runtime_checkable
class Resumable(Protocol):
    """A basis that can start from what another has found for a similar job, or for any other."""

    def resume(self, before: Basis) -> None: ...


class Planner:
    """Gives plan after plan for a job, and keeps the best spectrum. Methods are collective.

    `bases_of` samples the potential of a job and gives its bases. A `precedent` is tried before all else.
    """

    def __init__(
        self,
        job: Job,
        bases_of: Callable[[Job], Bases],
        precedent: Precedent | None,
        before: Spectrum | None = None,
    ) -> None:
        self._job = job
        self._before = before
        self._bases_of = bases_of
        self._precedent = precedent
        self._moves = 0  # of the origin

    def first_plan(self, bases: Bases | None = None) -> Plan:
        """That of the precedent, or else the first basis with its best method at the widest angles."""
        self._bases = bases or self._bases_of(self._job)
        self._problem = problem = self._bases[0][0].problem
        for basis, _ in self._bases:
            if self._before and isinstance(basis, Resumable):
                basis.resume(self._before.plan.basis)
        self._windows = _windows(self._job, problem.asymptotics.origin)
        boxes = [
            w if isinstance(w, Box) else Box.around(w.point, _FIRST_REACH * abs(w.point))
            for w in self._windows
        ]
        self._scale = energy_scale(boxes, problem.depth)
        self._widest = widest_angles(self._job, problem, boxes)
        self._uniform = uniform_scaling(self._job, problem.samples, problem.asymptotics, problem.center)
        self._rival: Spectrum | None = None  # the best in the basis before
        self._tried: list[Spectrum] = []  # with each method, in the latest basis and at the latest angles
        self._methods: Iterator[Choice] = iter(())  # those that are left at these angles
        self._angles: list[float | None] = []  # those that are left in this basis
        as_before = self._as_before()
        self._on_trial = as_before is not None
        return as_before or self._in_basis(*self._bases[0])

    def refine(self, spectrum: Spectrum) -> Plan | None:
        """The cheapest change of plan that might do better, or None."""
        if wider := _wider_discs(spectrum):
            return wider
        if self._on_trial and (spectrum.uncertain or _method_fault(spectrum) or _basis_fault(spectrum)):
            self._on_trial = False
            return self._in_basis(*self._bases[0])
        self._tried.append(spectrum)
        return self._other_method() or self._narrower_angles() or self._other_basis() or self._moved_origin()

    @property
    def best(self) -> Spectrum:
        """Of those that `refine` was given."""
        best = min(self._tried, key=_badness)
        if self._rival is None:
            return best
        return self._rival if _contradicts(self._rival, best) else min(self._rival, best, key=_badness)

    def _other_method(self) -> Plan | None:
        first = self._tried[0]
        if _method_fault(self._tried[-1]) is None or (choice := next(self._methods, None)) is None:
            return None
        reason = f"{first.plan.method.name} was tried, and {_method_fault(first)}"
        return self._plan(
            first.plan.basis, first.plan.basis_reason, (*choice[:2], reason), bool(self._angles)
        )

    def _narrower_angles(self) -> Plan | None:
        best = min(self._tried, key=_badness)
        if best.complete and not best.uncertain or not self._angles:
            return None
        return self._at_next_angles(best.plan.basis, best.plan.basis_reason)

    def _other_basis(self) -> Plan | None:
        if self._rival or len(self._bases) == 1 or (fault := _basis_fault(self.best)) is None:
            return None
        self._rival = self.best
        return self._in_basis(self._bases[1][0], f"{self._rival.plan.basis.name} were tried, and {fault}")

    def _moved_origin(self) -> Plan | None:
        """In a trap the origin lies above the windows, and must give way to a target's disc."""
        best = self.best
        if not best.short or self._moves == MOST_ROUNDS or not all(s.fits for s in best.search.stages):
            return None
        self._moves += 1
        origin = self._problem.asymptotics.origin
        reach = max(best.reaches[target] for target in best.short)
        points = [origin + target.point.real for target in best.short]
        ends = np.array([min(points) - _WIDENING * reach, max(points) + _WIDENING * reach])
        room = Rectangle(tuple(ends / self._job.units.hartree), (0.0, 0.0))
        bases = self._bases_of(replace(self._job, windows=(*self._job.windows, room)))
        moved = abs(bases[0][0].problem.asymptotics.origin - origin) > reach / _WIDENING
        return self.first_plan(bases) if moved else None

    def _as_before(self) -> Plan | None:
        for basis, basis_reason in self._bases if self._precedent else ():
            for widest in self._widest:
                for turn, (method, thetas, reason) in enumerate(self._choices(widest)):
                    if Precedent(basis.name, method.name, thetas) == self._precedent:
                        choice = method, thetas, _AS_BEFORE if turn else reason
                        return self._plan(basis, basis_reason or _AS_BEFORE, choice, tentative=True)
        return None

    def _in_basis(self, basis: Basis, reason: str) -> Plan:
        self._angles = list(self._widest)
        return self._at_next_angles(basis, reason)

    def _at_next_angles(self, basis: Basis, reason: str) -> Plan:
        self._tried = []
        self._methods = self._choices(self._angles.pop(0))
        return self._plan(basis, reason, next(self._methods), tentative=bool(self._angles))

    def _choices(self, widest: float | None) -> Iterator[Choice]:
        return methods(self._job, self._problem, self._uniform, widest, self._scale)

    def _plan(self, basis: Basis, basis_reason: str, choice: Choice, tentative: bool) -> Plan:
        method, thetas, method_reason = choice
        problem = basis.problem
        reaches = {}
        for target in (window for window in self._windows if isinstance(window, Target)):
            point = target.point
            size = max(min(abs(point), abs(point + problem.depth)), _FIRST_REACH**2 * abs(point))
            reaches[target] = min(_FIRST_REACH * size, _room(target, basis, thetas))
        return Plan(
            basis,
            basis_reason,
            RememberedScaling(method),
            method_reason,
            thetas,
            self._windows,
            reaches,
            given=bool(self._job.scaling.thetas),
            continued=self._precedent is not None,
            tentative=tentative,
        )


def _windows(job: Job, origin: float) -> list[Window]:
    """In hartree, from an origin."""
    hartree = job.units.hartree
    return [
        Box(*(complex(re, im) * hartree - origin for re, im in zip(w.real, w.imag, strict=True)))
        if isinstance(w, Rectangle)
        else Target(w.target * hartree - origin, w.count)
        for w in job.windows
    ]


def _room(target: Target, basis: Basis, thetas: tuple[float, ...]) -> float:
    """The distance from a target to the nearest ray of continuum."""
    turned = (target.point - np.array(basis.problem.asymptotics.branch_points)) * np.exp(2j * thetas[-1])
    return float(np.where(turned.real > 0, np.abs(turned.imag), np.abs(turned)).min())


def _wider_discs(spectrum: Spectrum) -> Plan | None:
    """The disc round a target grows until it holds its count or meets the continuum."""
    plan = spectrum.plan
    wider = {t: min(_WIDENING * plan.reaches[t], _room(t, plan.basis, plan.thetas)) for t in spectrum.short}
    reaches = plan.reaches | wider
    return None if reaches == plan.reaches else replace(plan, reaches=reaches)


def _method_fault(spectrum: Spectrum) -> str | None:
    """What another method of scaling might do better."""
    if not spectrum.complete:
        return _IN_DOUBT
    for state in spectrum.states:
        own = sum(state.budget.get(cause, 0.0) for cause in ("continuation", "noise", "tail"))
        if state.best[0].theta and own > spectrum.bearable(state, state.size):
            return f"left an error of {own / state.size:.0e} of a state's kinetic energy"
    return None


def _basis_fault(spectrum: Spectrum) -> str | None:
    """What another basis might do better."""
    if not spectrum.complete:
        return _IN_DOUBT
    problem = spectrum.problem
    for state in spectrum.states:
        solution, column = state.best
        own = solution.truncation[column] + sum(state.budget[cause] for cause in ("box", "solver", "angle"))
        # In a volume no basis aims finer for a broad resonance, which has little kinetic energy.
        size = state.size if problem.replicated or state.bound else max(state.size, state.stage.scale)
        if own > max(spectrum.bearable(state, size), CERTAIN * (state.error - own)):
            return f"left an error of {own / state.size:.0e} of a state's kinetic energy"
    return None


def _contradicts(first: Spectrum, second: Spectrum) -> bool:
    """Whether the second search calls itself complete, though it lacks a state that the first is sure of."""
    errors = np.array([verdict.error for verdict in second.verdicts])
    sure = (state for state in first.states if state not in first.uncertain and second.covers(state.energy))
    return second.complete and any(
        np.all(np.abs(second.energies - state.energy) > CERTAIN * (errors + state.error)) for state in sure
    )


def _badness(spectrum: Spectrum) -> tuple[bool, int, float]:
    """Of two incomplete searches the better has settled more states, whatever their errors."""
    worst = max((state.error / state.size for state in spectrum.states), default=0.0)
    return not spectrum.complete, 0 if spectrum.complete else -len(spectrum.states), worst
