"""The one loop by which wavelets search a region: locate, assemble, converge, estimate, refine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar, cast

import numpy as np

from resonator.bases import interface
from resonator.bases.interface import Goal, Problem, Report, Solution, Stage, Sweep, part_of
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import LINE_AIM, MINOR, SIGNIFICANT, SLIGHT

Layout = TypeVar("Layout")  # what fixes the axes at every angle
Operator = TypeVar("Operator")  # the Hamiltonian on them at one angle


@dataclass(frozen=True, eq=False)
class Eigenfunctions(ABC):
    """The states of a solution. One is kept for each angle, so it holds no matrices."""

    vectors: np.ndarray  # the samples u = √f ψ as columns, with Σ u² = 1
    shifts: np.ndarray  # by which the eigenvalues were corrected for the spacing

    @abstractmethod
    def on_grid(self, columns: Sequence[int]) -> np.ndarray:
        """Collective. Give ψ [column, *shape] on this rank's part of the job's grid."""

    @abstractmethod
    def spreads(self) -> np.ndarray:
        """Collective. Give ⟨r²⟩ of each about the fixed point."""

    def embedded(self, column: int, low: float) -> bool:
        """With one channel, no state is cut off from the continuum."""
        return False

    def subset(self, chosen: np.ndarray) -> Self:
        """Keep the columns of a mask."""
        if chosen.all():
            return self
        return replace(self, vectors=self.vectors[:, chosen], shifts=self.shifts[chosen])


class Discretisation(ABC, Generic[Layout, Operator]):
    """The search of one stage. A line and a volume supply its steps. Methods are collective."""

    refines_ends = False  # whether a finer layout also lowers the error of the ends
    least_gain = (
        SIGNIFICANT  # the factor by which a refinement must lower the error, to be followed by another
    )
    finds_unlocated = False  # whether an angle is worth solving though no state is followed to it

    def __init__(self, engine: Engine, problem: Problem, stage: Stage, sweep: Sweep) -> None:
        self.engine = engine
        self.problem = problem
        self.stage = stage
        self.sweep = sweep
        self.goal = Goal(problem, stage, sweep)
        self.scaled = sweep.at(sweep.first_angle(stage.region))
        self.layout: Layout | None = None  # of the last solution

    @abstractmethod
    def locate(self, report: Report) -> Iterator[Layout | None]:
        """Count the states, and yield a first layout for them, or None if that has no room.

        It is resumed when the stage has their solution, and counts again unless that bears the count out.
        """

    @abstractmethod
    def assemble(self, layout: Layout, scaled: ScaledPotential) -> Operator:
        """Write the Hamiltonian at one angle."""

    @abstractmethod
    def converge(self, h: Operator, source: Solution | None, report: Report) -> Converged:
        """Find the eigenpairs that were located, or those that a `source` has on other axes."""

    @abstractmethod
    def estimate(self, h: Operator, pairs: Converged, source: Solution | None) -> Solution | None:
        """Give the eigenpairs their virial residuals and their budget of errors."""

    @abstractmethod
    def aims(self, solution: Solution) -> np.ndarray:
        """Give the error of the basis that is aimed at for each state, if the data are exact."""

    @abstractmethod
    def finer(self, layout: Layout, solution: Solution, grid: float, box: float) -> Layout | None:
        """Better a layout whose spacing and ends err by so many times what is allowed, if feasible."""

    @abstractmethod
    def angles(self) -> Sequence[float]:
        """Give those to which the states are followed."""

    def search(self, report: Report) -> None:
        """Give the stage its solution at the first angle."""
        for layout in self.locate(part_of(report, 0, 3)):
            solution = None
            excess = np.inf
            while layout is not None:
                solution = self._solve(layout, self.scaled.theta, solution, part_of(report, 1, 3))
                self.layout = layout
                self.stage.solutions = [solution] if solution else []
                if solution is None:
                    break
                layout, excess = self._refinement(layout, solution, excess)

    def follow(self, report: Report) -> Iterator[Solution]:
        """Add a solution at each other angle, starting from the nearest that has one."""
        solutions = self.stage.solutions
        if not solutions or self.layout is None:
            return
        thetas = set(self.angles()) - {solution.theta for solution in solutions}
        for done, theta in enumerate(sorted(thetas, key=lambda theta: abs(theta - self.scaled.theta))):
            source = min(solutions, key=lambda solution: abs(theta - solution.theta))
            waves = cast(Eigenfunctions, source.waves)
            chosen = source.settled & interface.uncovered(self.stage.region, theta, source.energies)
            if self.stage.region.bound and self.sweep.at(theta).uniform:
                chosen &= interface.survives_turning(theta, self.problem.mass * source.sizes, waves.spreads())
            chosen = self.problem.samples.slabs.mpi.broadcast(chosen)
            if chosen.any() or self.finds_unlocated:
                source = source.subset(chosen, waves.subset(chosen))
                own = part_of(part_of(report, 2, 3), done, len(thetas))
                if solution := self._solve(self.layout, theta, source, own):
                    solutions.append(solution)
                    yield solution

    def allowed(self, solution: Solution, aims: np.ndarray) -> np.ndarray:
        """Give the error of the basis that needs no finer one: the aim, plus what no basis would lower."""
        budget = solution.budget
        own = solution.truncation + budget["angle"] + budget["solver"] + self.refines_ends * budget["box"]
        # A state outside the windows need only be told from them.
        outside = MINOR * self.sweep.distance(solution.energies) / SIGNIFICANT
        return np.maximum(np.maximum(solution.errors - own, 0) + aims, outside)

    def asked(self, solution: Solution) -> np.ndarray:
        """Give the `aims` as the job's tolerance changes them. Even a significant excess is to meet that."""
        aims = self.aims(solution)
        if not self.problem.effort.tolerance:
            return aims
        asked = self.goal.errors(SIGNIFICANT * aims, solution.energies, solution.sizes) / SIGNIFICANT
        return np.where(aims < np.inf, asked, np.inf)

    def tolerated(
        self, aim: float, energies: np.ndarray, sizes: np.ndarray, fits: Callable[[float], bool]
    ) -> float:
        """Give the aim that the job's tolerance puts in place of one, as far as noise and memory allow."""
        floor = max(SLIGHT * self.problem.noise / self.stage.scale, LINE_AIM)
        wanted = max(self.goal.aim(aim, energies, sizes), min(floor, aim))
        wanted = self.problem.samples.slabs.mpi.broadcast(wanted)
        while wanted < aim and not fits(wanted):
            wanted = min(wanted / MINOR, aim)
        return wanted

    def _solve(
        self, layout: Layout, theta: float, source: Solution | None, report: Report
    ) -> Solution | None:
        h = self.assemble(layout, self.sweep.at(theta))
        return self.estimate(h, self.converge(h, source, report), source)

    def _refinement(self, layout: Layout, solution: Solution, before: float) -> tuple[Layout | None, float]:
        """Decide from the budget what to refine. Also gives the basis' error over what is allowed."""
        allowed = self.allowed(solution, self.asked(solution))
        grid = solution.truncation / allowed
        box = solution.budget["box"] / allowed * self.refines_ends
        excess = float(np.fmax.reduce(grid + box, initial=0))
        # A refinement that gains little has met a step, a cusp or rounding.
        if excess < SIGNIFICANT or excess * self.least_gain > before:
            return None, excess
        return self.finer(layout, solution, grid.max(), box.max()), excess


def partners(energies: np.ndarray, others: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
    """Give for each energy the index of one of the `others` that is its own, or −1.

    The nearest pairs are made first, and none further apart than is `allowed` [energy, other].
    """
    distances = np.abs(np.subtract.outer(energies, others))
    rows, columns = np.nonzero(distances <= allowed)
    found = np.full(len(energies), -1)
    taken = np.zeros(len(others), bool)
    for pair in np.argsort(distances[rows, columns], kind="stable"):
        if found[rows[pair]] < 0 and not taken[columns[pair]]:
            found[rows[pair]] = columns[pair]
            taken[columns[pair]] = True
    return found
