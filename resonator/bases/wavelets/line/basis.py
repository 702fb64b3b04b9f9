"""A line in wavelets, and the steps of its search.

At each angle SLEPc finds every eigenvalue of the windows, and the virial test sorts them. The poles are
counted independently, on elements. That count sizes the axis, and must agree with what is kept.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np

from resonator.bases import interface
from resonator.bases.elements.basis import ElementBasis
from resonator.bases.elements.census import censuses
from resonator.bases.elements.line.geometry import LineProblem
from resonator.bases.elements.line.plan import LinePlan
from resonator.bases.interface import Continuum, Pencil, Report, Solution, Stage, Sweep, part_of
from resonator.bases.virial import is_stationary
from resonator.bases.wavelets.line.hamiltonian import BandedHamiltonian
from resonator.bases.wavelets.line.layout import Frames, LineLayout
from resonator.bases.wavelets.line.states import LineWaves, checked, measured
from resonator.bases.wavelets.refinement import Discretisation, partners
from resonator.bases.wavelets.symbols import resolved_phase
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs, levels_of, middle_of
from resonator.eigen.windows import Slicer
from resonator.regions.region import Region
from resonator.regions.windows import Box
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import CERTAIN, EPSILON, LINE_AIM, MINOR, MOST_GROWTH, ROUGH, SIGNIFICANT
from resonator.wavelets.filters import Filters

_MOST_POINTS = 40_000  # of a basis that is refined
_SWING = 4.0  # times a window's depth: how far the continuum of the steepest end lies to the left


@dataclass(eq=False)
class WaveletLine:
    """A `Basis`. The path, the count, the nodes and the flux are left to the problem's elements."""

    problem: LineProblem
    filters: Filters
    _searches: dict[Stage, "LineSearch"] = field(default_factory=dict)
    earlier: list[Frames] = field(default_factory=list)  # of the search before

    name = "wavelets"
    deals_rows = True

    def resume(self, before: interface.Basis) -> None:
        ElementBasis(self.problem).resume(before)
        if isinstance(before, WaveletLine):
            self.earlier = [own.layout.frames for own in before._searches.values() if own.layout]

    def examine(self, scale: float, scaled: ScaledPotential) -> float:
        return self.problem.examine(scale, scaled)

    def plan(self, region: Region, scale: float, scaled: ScaledPotential) -> LinePlan | None:
        return self.problem.plan(region, scale, scaled)

    def solve(self, engine: Engine, stages: Sequence[Stage], sweep: Sweep, report: Report) -> None:
        bound = np.zeros(0, complex)
        for done, stage in enumerate(stages):
            own = part_of(report, done, len(stages))
            self._searches[stage] = search = LineSearch(engine, self, stage, sweep, bound)
            search.search(own)
            if list(search.follow(own)):  # Another angle may show what the count has missed.
                stage.counted &= search.agrees()
            if stage.region.bound and stage.solutions:
                bound = stage.solutions[0].energies

    def continuum(self, stages: Sequence[Stage], sweep: Sweep) -> Iterator[Continuum]:
        for stage in stages:
            if stage.solutions:
                yield from self._searches[stage].continuum()

    def details(self, stage: Stage, states: Sequence[interface.Found]) -> list[interface.Details]:
        return ElementBasis(self.problem).details(stage, states)

    def pencil(self, stage: Stage, sweep: Sweep, theta: float) -> Pencil:
        layout = self._searches[stage].layout
        assert layout is not None
        h = layout.hamiltonian(sweep.at(theta))
        derivative, metric_derivative = h.derivatives()
        return Pencil(h.matrix, derivative, (h.points.s,), h.metric, metric_derivative)


class LineSearch(Discretisation[LineLayout, BandedHamiltonian]):
    """`bound` are the states that an earlier stage has found."""

    problem: LineProblem

    def __init__(
        self, engine: Engine, line: WaveletLine, stage: Stage, sweep: Sweep, bound: np.ndarray
    ) -> None:
        super().__init__(engine, line.problem, stage, sweep)
        self.finds_unlocated = not (stage.region.bound or sweep.continued)
        self._rejected: dict[float, Continuum] = {}  # by angle
        self._earlier = line.earlier
        self._followed = False  # whether the last count found just the poles of the search before
        self._filters = line.filters
        self._bound = bound
        self._poles = self._slack = np.zeros(0)  # of the last count

    def locate(self, report: Report) -> Iterator[LineLayout]:
        stage = self.stage
        for census in censuses(self.problem, stage, self.sweep, report):
            poles = census.pairs.energies
            again = self.layout is not None and len(poles) == len(self._poles)
            if again and np.all(abs(poles - self._poles) < census.slack):
                stage.counted = False  # The count stands, so it is the wavelets that are in doubt.
                return
            self._poles = poles
            self._slack = census.slack
            self._followed = census.followed
            first = self._first_layout()
            self.layout = first.resumed(self._earlier) if self.layout is None else first
            stage.solutions = []
            if len(poles) or not stage.region.bound:
                yield self.layout
            stage.counted &= self.agrees()
            if stage.counted:
                return

    def continuum(self) -> Iterable[Continuum]:
        """Poles that were followed need no search of the whole windows, so that is made only now.

        By now the engine may be closed, and only one rank may ask.
        """
        if self._followed and self.layout is not None:
            from resonator.eigen.engines.scipy_engine import ScipyEngine

            self.engine = ScipyEngine()
            self._followed = False
            self.converge(self.layout.hamiltonian(self.scaled), None, lambda share, text: None)
        return self._rejected.values()

    def agrees(self) -> bool:
        """Tell whether the count and the virial test name the same poles, as far as the windows reach."""
        _, energies, errors = self.stage.tracks()
        found = partners(self._poles, energies, np.add.outer(self._slack, errors))
        others = np.delete(energies, found[found >= 0])
        outside = self.sweep.distance(others) + self.stage.region.distance(others)
        return bool(np.all(found >= 0) and np.all(outside))

    def _first_layout(self) -> LineLayout:
        """The job's own spacing, halved until it suits the fastest wave, or doubled on a long grid."""
        line = self.problem
        x = line.samples.axes[0]
        step = line.samples.spacings[0]
        poles = self._poles
        energies = self.stage.region.samples(1.0)
        top = np.abs(energies).max()
        if self.stage.region.bound:
            poles = poles if len(poles) else energies[:1]
            top = poles.real.max()
        wavenumber = np.sqrt(2 * line.mass * max(top + line.depth, EPSILON * self.stage.scale))
        # That wave is but a faint part of any state.
        # What the ends reflect of a narrow pole is as small as its width, and the step can still be halved.
        broadened = self._poles - 1j * ROUGH * self.stage.scale * (not self.stage.region.bound)
        aim = max(self.goal.aim(LINE_AIM, broadened), LINE_AIM)
        if line.effort.tolerance and not len(self._poles):  # The wavelets only bear out an empty count.
            aim = max(min(line.effort.tolerance / self.stage.scale, line.effort.located) * MINOR, aim)
        longest = resolved_phase(self._filters, aim / ROUGH) / wavenumber
        # At twice the job's spacing, the estimate of the aliasing still sees every sample.
        longest = min(longest, step * max(2 * len(x) / line.effort.cheap, 1 + (aim > LINE_AIM / MINOR)))
        step *= 2.0 ** np.floor(np.log2(max(longest, np.ptp(x) / _MOST_POINTS) / step))
        plan = cast(LinePlan, self.stage.plan)
        # A level that absorption has lowered would not decay on a path that turns for resonances.
        held = self._bound[self._bound.imag >= 0] if line.asymptotics.loss else self._bound
        poles = np.append(poles, held)
        return LineLayout(self._filters, plan, line.mass, step, poles, Frames(poles, step), aim=aim)

    def angles(self) -> Sequence[float]:
        return self.sweep.thetas[: 1 if self.stage.region.bound and not self.sweep.given else None]

    def aims(self, solution: Solution) -> np.ndarray:
        """Accuracy is cheap, so even a significant excess is to meet the aim. Finer axes round worse."""
        aims = self.problem.effort.aim(len(cast(LineWaves, solution.waves).axis)) * solution.sizes
        return np.where(solution.settled, aims / SIGNIFICANT + solution.budget["solver"], np.inf)

    def finer(self, layout: LineLayout, solution: Solution, grid: float, box: float) -> LineLayout | None:
        return None if 2 * len(cast(LineWaves, solution.waves).axis) > _MOST_POINTS else layout.halved()

    def assemble(self, layout: LineLayout, scaled: ScaledPotential) -> BandedHamiltonian:
        return layout.hamiltonian(scaled)

    def converge(self, h: BandedHamiltonian, source: Solution | None, report: Report) -> Converged:
        """Find the eigenvalues at the poles, and the stationary ones of the windows. Note the others."""
        region = self.stage.region
        asymptotics = self.problem.asymptotics
        theta = h.along.scaled.theta
        report(0.0, f"searching the {region.kind} at θ = {theta:g}")
        poles = self._poles
        slack = self._slack
        whole = not (region.bound or self._followed)
        if source is not None and source.theta != theta:
            poles = source.energies
            slack = CERTAIN * source.errors + ROUGH * np.abs(poles)
            whole = self.finds_unlocated
        elif region.bound:
            # No continuum lies among bound states, so one that is poorly resolved is still known for itself.
            gaps = np.sort(np.abs(np.subtract.outer(poles, np.append(poles, 0))), axis=1)[:, 1]
            slack = np.maximum(slack, gaps / CERTAIN)
        slicer = Slicer(self.engine, h.matrix, h.metric, max(region.low, 0.0), partial(self._weyl_count, h))
        pairs = Eigenpairs(np.zeros(0, complex), np.zeros((len(h.axis), 0), complex))
        if not whole:
            self._rejected.pop(theta, None)
            return checked(
                h, self._with_poles(h, slicer, pairs, poles, slack[:, None]), asymptotics, self.stage.scale
            )
        boxes = self._boxes()
        for number, box in enumerate(boxes):
            found = slicer.within(box)
            new = np.all([earlier.distance(found.energies) > 0 for earlier in boxes[:number]], axis=0)
            pairs = pairs.joined(found.subset(new) if number else found)
        energies = pairs.energies
        cvts = h.quotients(pairs.vectors, h.samples(pairs.vectors))[1]
        # A bound state has a stage of its own, and what the angle leaves covered is not vouched for.
        unknown = partners(energies, self._bound, ROUGH * np.abs(self._bound)) < 0
        sought = (region.distance(energies) == 0) | (partners(energies, poles, slack) >= 0)
        kept = is_stationary(cvts, asymptotics.distance(energies)) & unknown & sought
        states = self._with_poles(h, slicer, pairs.subset(kept), poles, slack[:, None])
        states = checked(h, states, asymptotics, self.stage.scale)
        rejected = unknown & ~kept
        # From a shift that is far away, the vector of an ill-conditioned state is too poor to pass the test.
        own = partners(states.energies, energies, ROUGH * np.abs(energies))
        rejected[own[own >= 0]] = False
        self._rejected[theta] = Continuum(theta, energies[rejected], cvts[rejected])
        return states

    def estimate(self, h: BandedHamiltonian, pairs: Converged, source: Solution | None) -> Solution:
        """Each eigenvalue also takes the number that it has at an earlier angle, or else a new one."""
        solution = measured(h, pairs, self.stage.scale)
        if source is None or source.theta == solution.theta:
            return solution
        _, energies, errors = self.stage.tracks()
        allowed = CERTAIN * np.add.outer(solution.errors, errors) + ROUGH * np.abs(energies)
        states = partners(solution.energies, energies, allowed)
        states[states < 0] = len(energies) + np.arange(np.count_nonzero(states < 0))
        return replace(solution, states=states)

    def _solve(
        self, layout: LineLayout, theta: float, source: Solution | None, report: Report
    ) -> Solution | None:
        """An axis is kept for as long as its ends serve, and one that no longer does is laid anew."""
        h = self.assemble(layout, self.sweep.at(theta))
        solution = self.estimate(h, self.converge(h, source, report), source)
        errors = solution.truncation + solution.budget["angle"] + solution.budget["box"] / MINOR
        allowed = SIGNIFICANT * self.allowed(solution, self.asked(solution))
        kept = layout.frames.axes.pop(theta, None)
        if solution.settled.all() and np.all(errors < allowed):
            layout.keep(h)
        elif kept and kept.axis is h.axis:
            return self._solve(layout, theta, source, report)
        return solution

    def _boxes(self) -> list[Box]:
        """What the windows hold of this region and of its continuum, down to where the region is minor."""
        region = self.stage.region
        lowest = region.low == min(self.problem.asymptotics.branch_points)
        deepest = np.abs(region.samples(1.0)).max() / MINOR
        boxes = []
        for box in self.sweep.boxes:
            right = min(box.high.real, region.high)
            bottom = max(box.low.imag, -deepest)
            swing = min(-_SWING * min(bottom, 0), abs(complex(right - region.low, bottom)))
            left = max(box.low.real, region.low - swing * lowest)
            if left < right and box.high.real > region.low and bottom <= min(box.high.imag, 0):
                # A narrow resonance may come out just above the axis.
                top = min(box.high.imag, 0) + ROUGH * (right - left) * (box.high.imag >= 0)
                boxes.append(Box(complex(left, bottom), complex(right, top)))
        return boxes

    def _weyl_count(self, h: BandedHamiltonian, distance: float) -> float:
        """The number of eigenvalues up to a distance above the threshold."""
        kinetic = np.maximum(max(self.stage.region.low, 0.0) + distance - h.potential.real, 0)
        return float(np.minimum(np.sqrt(2 * h.mass * kinetic) * np.abs(h.points.f) / np.pi, 1).sum())

    def _with_poles(
        self, h: BandedHamiltonian, slicer: Slicer, pairs: Eigenpairs, poles: np.ndarray, slack: np.ndarray
    ) -> Eigenpairs:
        """Give a shift of its own to each pole that needs one.

        It may lie outside what was searched, or be a copy that one Krylov space lacks, or be too
        ill-conditioned for a shift that is far away.
        """
        scale = self.stage.scale
        lacking = np.ones(len(poles), bool)
        if len(pairs.energies):
            squares = h.samples(pairs.vectors) ** 2
            sound = np.abs(squares).sum(axis=0) < np.exp(MOST_GROWTH) * np.abs(squares.sum(axis=0))
            lacking = partners(poles, pairs.energies[sound], slack) < 0
        for level in levels_of(poles, scale, ROUGH):
            if not lacking[level].any():
                continue
            middle = middle_of(poles[level])
            # Slightly off the poles, or the shifted matrix would be singular.
            offset = ROUGH**2 if len(level) > 1 else ROUGH**3
            shift = middle + 1j * (np.ptp(poles[level].real) + offset * min(abs(middle), scale))
            own = pairs.subset(np.zeros(0, int))
            for seed in range(len(level) + 1):
                found = slicer.nearest(shift, len(level) + 2 * seed, seed)
                own = own.joined(found.subset(np.abs(found.energies - middle) < 2 * slack[level].max()))
                own = own.independent(len(level)) if len(own.energies) > 1 else own
                if len(own.energies) == len(level):
                    break
            # They replace as many of the eigenvalues that stood for these poles.
            standing = partners(poles, pairs.energies, slack)[level]
            if len(standing := standing[standing >= 0]):
                copies = standing[partners(pairs.energies[standing], own.energies, np.inf) >= 0]
                pairs = pairs.subset(np.delete(np.arange(len(pairs.energies)), copies))
            pairs = pairs.joined(own)
        # What is still lacking stands for itself with no eigenvector, and so shows as unconverged.
        lost = poles[partners(poles, pairs.energies, slack) < 0]
        if not len(lost):
            return pairs
        noise = np.random.default_rng(0).standard_normal((len(h.axis), len(lost)))
        return pairs.joined(Eigenpairs(lost, noise))
