"""The searches of one region of an extended problem. All is collective.

Bound states are found from the lowest up, and their number is proved as for a molecule. Resonances are
counted and located by a reduced resolvent of H itself, which needs neither a symmetry nor a known G₀. So
are the bound states of a complex potential.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from resonator.bases.interface import Report, Solution, Stage, Sweep
from resonator.bases.wavelets.extended.hamiltonian import ExtendedHamiltonian
from resonator.bases.wavelets.extended.layout import ExtendedLayout
from resonator.bases.wavelets.extended.problem import ExtendedProblem
from resonator.bases.wavelets.extended.states import ExtendedWaves, measured
from resonator.bases.wavelets.volume.discretisation import MOST_TRIES
from resonator.bases.wavelets.volume.layout import FAINT
from resonator.bases.wavelets.volume.occupation import Occupation
from resonator.bases.wavelets.volume.product import Product
from resonator.bases.wavelets.volume.resumable import Resumable
from resonator.eigen import twosided
from resonator.eigen.engines import Engine
from resonator.eigen.lobpcg import all_below, another_below, lowest_pairs
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.eigen.reduced import poles_within
from resonator.eigen.twosided import Biorthogonal
from resonator.parallel.memory import has_room
from resonator.parallel.slabs import on_axis
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import MINOR, MOST_ROUNDS, ROUGH, SAFETY, SIGNIFICANT, SLIGHT, VOLUME_AIM

# Bytes for each point: of a Hamiltonian with its work arrays, of a state, and of a vector of a count.
_FIXED_BYTES = 1000
_STATE_BYTES = 120
_VECTOR_BYTES = 32
_MOST_POINTS = 500_000  # to which axes are refined for a step, where a digit costs thirty times the work
_SUBSPACES = 400, 200, 100, 50  # the most vectors of a count: the first of these that has room


@dataclass
class ExtendedPlan:
    """The ends of a region turn by `angle`."""

    angle: float
    reach: float
    growth: float
    growth_limit: float


class ExtendedSearch(Resumable[ExtendedLayout, ExtendedHamiltonian]):
    """The steps that both searches share. A subclass gives `locate`."""

    problem: ExtendedProblem
    waves = ExtendedWaves

    def __init__(self, engine: Engine, problem: ExtendedProblem, stage: Stage, sweep: Sweep) -> None:
        super().__init__(engine, problem, stage, sweep)
        self.mpi = problem.samples.slabs.mpi
        self.origin = problem.asymptotics.origin
        self.angle = cast(ExtendedPlan, stage.plan).angle
        self.designer = problem.designer(stage.region.low, self.angle)
        self.aim = problem.effort.coarsest_aim
        if problem.potential.algebraic:
            self.least_gain = np.sqrt(SAFETY)

    def describe(self) -> dict[str, Any]:
        return vars(self.layout)

    def resume(self, notes: dict[str, Any]) -> None:
        self.layout = ExtendedLayout.described(**notes)

    def product_at(self, theta: float) -> Product:
        axes = cast(ExtendedLayout, self.layout).turned(*self._turn(theta))
        return Product(
            self.problem.filters, axes, self.problem.mass, self.mpi, real=self.problem.asymptotics.is_real
        )

    def counting_layout(
        self, energies: np.ndarray, accuracy: float, steps: np.ndarray | None = None
    ) -> ExtendedLayout:
        """Lay axes for any state with some energies. They put the thresholds where those are."""
        absolute = energies + self.origin
        # A compact state may lie beside the threshold of another channel, and must not be put across it.
        nearest = self.problem.asymptotics.distance(energies).min() / self.problem.potential.scale
        guess = self.designer.steps(
            absolute, float(min(max(MINOR * nearest, self.problem.threshold_aim), FAINT))
        )
        steps = np.minimum(guess if steps is None else np.minimum(steps, guess), self.problem.threshold_steps)
        guided = MINOR * self.problem.threshold_aim
        return self.mpi.broadcast(self.designer.lay(steps, absolute, accuracy, guided=guided))

    def begin(self, h: ExtendedHamiltonian, pairs: Eigenpairs) -> ExtendedLayout | None:
        """Begin a refinement from some located states. It aims as finely as is cheap."""
        vectors = pairs.vectors / h.basis.norms(pairs.vectors)
        self._located = pairs.energies
        self._rough = ExtendedWaves.rough(h, vectors)
        self._states = Occupation.of(h.product, pairs.energies + self.origin, pairs.energies, vectors)
        self._accuracies: list[float] = []
        effort = self.problem.effort
        self.aim = effort.coarsest_aim
        floor = max(effort.finest_aim, self.problem.noise / (SIGNIFICANT * h.scale))
        while self.aim > floor * (1 + MINOR):
            aim = max(MINOR * self.aim, floor)
            if effort.aim(self._cost(self._lay(self._first_steps(h, aim), aim).size)) > aim * (1 + MINOR):
                break
            self.aim = aim

        def fits(aim: float) -> bool:
            """At a step or a cusp, only the measured errors say how far to refine."""
            smooth = effort.finest_aim == VOLUME_AIM
            return smooth and self.fits(self._lay(self._first_steps(h, aim), aim), len(pairs.energies))

        self.aim = self.tolerated(self.aim, pairs.energies, np.full(len(pairs.energies), h.scale), fits)
        return self._next_layout(self._first_steps(h, self.aim), self.aim)

    def finer(
        self, layout: ExtendedLayout, solution: Solution, grid: float, box: float
    ) -> ExtendedLayout | None:
        if len(self._accuracies) > MOST_TRIES:
            return None
        allowed = self.allowed(solution, self.aims(solution) / SIGNIFICANT)
        steps = cast(ExtendedWaves, solution.waves).finer_steps(solution.sizes, allowed)
        # What an end reflects of a wave shows in any of these.
        reflected = np.max((solution.budget["box"] + solution.budget["angle"]) / allowed)
        finer = self._next_layout(steps, self._accuracies[-1] / np.clip(max(reflected, grid), 1, 1 / ROUGH))
        return None if finer and self.problem.potential.algebraic and finer.size > _MOST_POINTS else finer

    def fits(self, layout: ExtendedLayout, states: int, more: float = 0.0) -> bool:
        """Tell whether so many states, and `more` bytes a point, have room. The stage notes a lack."""
        needed = layout.size * (_FIXED_BYTES + _STATE_BYTES * states + more)
        room = has_room(needed / self.mpi.size, self.mpi)
        self.stage.cramped |= not room
        if not self.stage.solutions:
            self.stage.fits = room
            self.stage.needs = needed * (not room)
        return room

    def aims(self, solution: Solution) -> np.ndarray:
        """They are eased as the basis grows."""
        size = int(np.prod(cast(ExtendedWaves, solution.waves).product.slabs.shape))
        return max(self.aim, MINOR * self.problem.effort.aim(self._cost(size))) * solution.sizes

    def angles(self) -> Sequence[float]:
        """Bound states go only to the smallest that the job sets, if there is an end to turn."""
        if not self.stage.region.bound:
            return self.sweep.thetas
        return self.sweep.thetas[: int(self.sweep.given and bool(self.problem.channels))]

    def assemble(self, layout: ExtendedLayout, scaled: ScaledPotential) -> ExtendedHamiltonian:
        self._theta = scaled.theta
        problem = self.problem
        turn = self._turn(scaled.theta)
        return ExtendedHamiltonian(problem.potential, problem.filters, layout, self.origin, self.mpi, turn)

    def _turn(self, theta: float) -> tuple[float, float]:
        """The ends' angle and its rate. They are at the plan's when θ is the widest, and never beyond 0."""
        if not self.angle:
            return theta, 1.0
        rate = min(self.angle / self.sweep.widest, 1)
        return self.angle - rate * (self.sweep.widest - theta), rate

    def starts(self, h: ExtendedHamiltonian, source: Solution | None) -> Eigenpairs:
        """Give rough eigenpairs: those that were located, or a source's, carried or turned."""
        if source is None:
            return Eigenpairs(self._located, self._rough.onto(h))
        waves = cast(ExtendedWaves, source.waves)
        if source.theta == self._theta:
            return Eigenpairs(source.energies, waves.onto(h))
        turning = waves.product.turning(self._theta - source.theta)
        return Eigenpairs(source.energies - waves.shifts, waves.product.each(turning, waves.vectors))

    def converge(self, h: ExtendedHamiltonian, source: Solution | None, report: Report) -> Converged:
        starts = self.starts(h, source)
        text = f"converging {len(starts.energies)} {self.stage.region.kind} at θ = {self._theta:g}"
        clearances = self.problem.asymptotics.distance(starts.energies) / 2
        allowed = MINOR**2 * self.aim * h.scale
        return twosided.converge(
            self.engine, h, starts, clearances, allowed, lambda share: report(share, text)
        )

    def estimate(self, h: ExtendedHamiltonian, pairs: Converged, source: Solution | None) -> Solution | None:
        if not len(pairs.energies):
            return None
        pairs = cast(Biorthogonal, pairs)
        solution = measured(h, pairs, self._theta, self.problem.asymptotics.distance)
        if source is not None and source.theta != self._theta:
            solution = replace(solution, states=source.states)
        return solution

    def _cost(self, points: int) -> int:
        """Bound states are converged together, and resonances one by one."""
        return int(points * np.sqrt(1 if self.stage.region.bound else len(self._states.energies) + 1))

    def _first_steps(self, h: ExtendedHamiltonian, aim: float) -> np.ndarray:
        return np.minimum(self.designer.steps(self._states.energies, aim), h.layout.steps)

    def _lay(self, steps: np.ndarray, accuracy: float) -> ExtendedLayout:
        return self.mpi.broadcast(self.designer.lay(steps, self._states.energies, accuracy, self._states))

    def _next_layout(self, steps: np.ndarray, accuracy: float) -> ExtendedLayout | None:
        self._accuracies.append(accuracy)
        layout = self._lay(steps, accuracy)
        return layout if self.fits(layout, len(self._states.energies)) else None


class BoundSearch(ExtendedSearch):
    """For all levels up to the top of a bound region. H is Hermitian."""

    def locate(self, report: Report) -> Iterator[ExtendedLayout | None]:
        stage = self.stage
        sector = stage.region.sectors[0]
        # At the bottom of a very deep well, a share of the distance from the threshold holds many levels.
        pad = min(sector.pad, 2 * MINOR * self.problem.potential.scale / np.exp(sector.start))
        top = -np.exp(sector.start - pad / 2)
        self._kept = -np.exp(sector.start - pad)  # the energy up to which levels are converged
        text = "counting the bound states"
        steps = None
        for _ in range(MOST_ROUNDS):
            layout = self.counting_layout(np.array([self._kept]), ROUGH, steps)
            if not self.fits(layout, 0):
                return
            h = self.assemble(layout, self.scaled)
            known = Eigenpairs(np.zeros(0), h.noise(0)[:, :0])
            for solution in stage.solutions:
                known = self.starts(h, solution)
            another, stage.counted = another_below(h, known, top)
            if another is None:
                return
            starts = np.concatenate([known.vectors.T, another[None]])
            pairs = all_below(h, starts, self._kept, np.sqrt(FAINT), lambda share: report(share, text))
            if not len(pairs.energies):
                break
            yield self.begin(h, pairs)
            if self.layout is None or not stage.fits:
                break
            steps = self.layout.steps
        stage.counted = False

    def converge(self, h: ExtendedHamiltonian, source: Solution | None, report: Report) -> Converged:
        if self._theta:
            return super().converge(h, source, report)
        starts = self.starts(h, source).vectors.T
        text = f"converging {len(starts)} bound states"
        pairs = lowest_pairs(
            h, starts, self._kept, MINOR**2 * np.sqrt(self.aim), lambda share: report(share, text)
        )
        pairs = pairs.subset(pairs.energies.real < self._kept)
        # The preconditioner does not know the small gaps to the neighbours.
        errors = SIGNIFICANT * pairs.errors
        return Biorthogonal(pairs.energies, pairs.vectors, errors, pairs.settled, pairs.vectors.conj())


class PoleSearch(ExtendedSearch):
    """For poles off the real axis. If one moves far on finer axes, they are counted again on those."""

    def locate(self, report: Report) -> Iterator[ExtendedLayout | None]:
        stage = self.stage
        steps = None
        for attempt in range(1, MOST_TRIES):
            known = sum(np.count_nonzero(self._is_sought(own)) for own in stage.solutions)
            stage.solutions = []
            layout = self.counting_layout(stage.region.samples(1.0), SLIGHT**attempt, steps)
            most = next((size for size in _SUBSPACES if self.fits(layout, 0, _VECTOR_BYTES * size)), 0)
            if not most:
                break
            h = self.assemble(layout, self.scaled)
            pairs, slack = self._count(h, most, report)
            stage.counted &= len(pairs.energies) >= known
            if not len(pairs.energies):
                return
            first = self.begin(h, pairs)
            del h
            yield first
            if not stage.solutions or self.layout is None:
                break
            solution = stage.solutions[0]
            moves = np.abs(solution.energies - pairs.energies)
            if not stage.counted or np.all(solution.settled & (moves < slack + solution.errors)):
                return
            steps = self.layout.steps
        stage.counted = False

    def _is_sought(self, solution: Solution) -> np.ndarray:
        """Which of its states have settled in this region's part of the windows."""
        distances = self.sweep.distance(solution.energies) + self.stage.region.distance(solution.energies)
        inside = np.zeros(len(distances), bool)
        for sector in self.stage.region.sectors:
            inside |= sector.holds(sector.variable(solution.energies), sector.start, sector.stop)
        return solution.settled & inside & (distances == 0)

    def _count(self, h: ExtendedHamiltonian, most: int, report: Report) -> tuple[Eigenpairs, np.ndarray]:
        """The poles that may move into the windows, and how far each may move."""
        stage = self.stage
        pairs = Eigenpairs(np.zeros(0, complex), h.noise(0)[:, :0])
        slack = np.zeros(0)
        stage.counted = True
        for sector in stage.region.sectors:
            poles = poles_within(
                self.engine,
                h,
                sector,
                h.noise,
                most,
                lambda share: report(share, f"counting the {stage.region.kind}"),
            )
            stage.counted &= poles.counted
            pairs = pairs.joined(Eigenpairs(poles.energies, poles.vectors))
            slack = np.append(
                slack, [sector.pad * sector.unit(t) for t in sector.variable(poles.energies).real]
            )
        near = self.sweep.distance(pairs.energies) + stage.region.distance(pairs.energies) <= slack
        return pairs.subset(near), slack[near]

    def estimate(self, h: ExtendedHamiltonian, pairs: Converged, source: Solution | None) -> Solution | None:
        """A state with no share in any open channel is bound, by a symmetry. Only Im V gives it a width."""
        solution = super().estimate(h, pairs, source)
        if solution is None:
            return None
        waves = cast(ExtendedWaves, solution.waves)
        for column in range(len(solution.energies)):
            # Only the basis can break a symmetry of the data.
            own = solution.truncation[column] + sum(
                solution.budget[c][column] for c in ("box", "solver", "angle")
            )
            if h.remainder or abs(solution.energies[column].imag) <= SIGNIFICANT * own:
                doubt = own / solution.sizes[column] + self.problem.threshold_aim
                waves.sealed[column] = self.mpi.broadcast(self._leak(h, waves.slab(column)) < doubt)
        return solution

    def _leak(self, h: ExtendedHamiltonian, u: np.ndarray) -> float:
        """The share of a state that lies in open channels, anywhere along them."""
        product = h.product
        if self.problem.potential.falls:
            return 1.0
        whole = product.slabs.to_columns(u, len(product.axes[0]))
        whole = cast(np.ndarray, product.slabs.gather(whole, everywhere=True))
        share = 0.0
        for channel in self.problem.open_channels(self.stage.region.low):
            kept = [axis for axis, sign in enumerate(channel.place) if not sign]
            function = channel.on([points.s for points in product.points]).conj()
            for axis in kept:
                function = function * on_axis(np.abs(product.roots[axis]), axis, u.ndim)
            share += np.sum(np.abs(np.sum(function * whole, axis=tuple(kept))) ** 2)
        return float(share / np.sum(np.abs(whole) ** 2))
