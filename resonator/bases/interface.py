"""What the search asks of a basis, and what it gets back.

Energies are counted from the origin of the problem's asymptotics.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Protocol

import numpy as np

from resonator.eigen.engines import Action, Engine
from resonator.job import Job
from resonator.matrices.banded import Banded
from resonator.potentials.asymptotics import Asymptotics
from resonator.potentials.samples import Samples
from resonator.regions.region import Region
from resonator.regions.windows import Box
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import MINOR, MOST_GROWTH, ROUGH, ROUNDING, SIGNIFICANT, SLIGHT

Report = Callable[[float, str], None]  # is told the share that is done, and a few words

_AIM_POWER = 4  # with which the aim is eased as the basis grows, so that effort stays in proportion
_EXTRA_TURN = 0.6  # radians by which the path beyond the potential turns further than θ
_STEEPEST = 1.45  # radians: short of π/2, where a closed channel would stop decaying
_LEAST_TURN = 0.15  # radians by which it turns further even so


def part_of(report: Report, done: int, count: int) -> Report:
    """The report of one of `count` steps, of which so many are done."""
    return lambda share, text: report((done + share) / count, text)


def outer_angle(theta: float) -> float:
    """That of the path beyond the potential. It turns further than θ, to keep the continuum away."""
    return min(theta + _EXTRA_TURN, max(_STEEPEST, theta + _LEAST_TURN))


def tolerance_of(job: Job) -> float:
    """In hartree, or 0 if the job sets none."""
    return (job.numerics.tolerance or 0.0) * job.units.hartree


@dataclass(frozen=True)
class Effort:
    """How far the search goes. Accuracy is cheap on a line, and dear in a volume."""

    # Of the windows' scale of energy: the radii round a threshold that are left out, below and above it.
    bound_disc: float
    resonance_disc: float
    # Shells of a Rydberg series that a window follows if it reaches the threshold, and if it ends below.
    shells: tuple[float, float]
    corner_angles: tuple[float, ...]  # tried in turn for a window that has a threshold at its edge
    angle_shares: tuple[float, ...]  # the job's angles, over the widest
    # The aim for the basis' error, over a state's kinetic energy: up to `cheap` functions, and at most.
    finest_aim: float
    coarsest_aim: float
    cheap: int
    continued: float  # of that energy: an error of S_θ above which exterior scaling is tried too
    refines_each_angle: bool  # or only the first, whose basis then serves the others
    located: float = ROUGH  # of a region's scale: the error of the basis in which its poles are counted
    # A region of resonances as pieces, each of which has a plan of its own.
    pieces: Callable[[Region], Sequence[Region]] = lambda region: [region]
    tolerance: float = 0.0  # the error of an energy that the job calls good enough, in hartree; 0 for none

    def aim(self, size: int) -> float:
        """For the error of a basis of so many functions, over a state's kinetic energy."""
        return min(self.finest_aim * max(size / self.cheap, 1) ** _AIM_POWER, self.coarsest_aim)

    def tightened(self, aim: float, scale: float) -> float:
        """An aim for energies of a scale, or the tolerance's if that is finer."""
        return min(aim, max(MINOR * self.tolerance / scale, ROUNDING)) if self.tolerance else aim

    @property
    def angles(self) -> tuple[float, ...]:
        """The shares that are taken. Two make a sweep, and more only offer a smaller error to choose."""
        return self.angle_shares[-2 if self.tolerance else 0 :]


class Problem(Protocol):
    """A job's potential, ready to be searched in either basis. Methods are collective."""

    samples: Samples
    asymptotics: Asymptotics
    effort: Effort
    center: tuple[float, ...]  # the fixed point of uniform scaling
    mass: float  # far away
    depth: float  # of the lowest sample below the origin
    noise: float  # the largest standard deviation of the samples
    replicated: bool  # whether every rank holds the whole grid, and only the engine shares the work
    exterior_only: str | None  # why the whole grid cannot be turned, if it cannot
    irregularity: str | None  # why it is not worth trying to, though the job may ask for it

    def tail(self, scale: float) -> str | None:
        """What the potential does at the edge of the grid, unless it has levelled off."""
        ...


class RegionPlan(Protocol):
    """How a basis means to search one region."""

    growth: float  # the largest |Im k| in the region
    growth_limit: float  # the |Im k| at which the errors of the data reflect enough to make poles

    @property
    def reach(self) -> float:
        """The distance that a wave travels before the path turns."""
        ...


@dataclass(frozen=True, eq=False)
class Sweep:
    """The windows, and the angles at which they are searched."""

    boxes: Sequence[Box]
    thetas: tuple[float, ...]
    widest: float  # the angle at which resonances are counted
    given: bool  # whether the job sets the angles
    at: Callable[[float], ScaledPotential]  # collective
    continued: bool = False  # whether it follows the search of a similar job

    def distance(self, energies: np.ndarray) -> np.ndarray:
        """From the nearest window; 0 inside one."""
        return np.min([box.distance(energies) for box in self.boxes], axis=0)

    def first_angle(self, region: Region) -> float:
        """Rotation makes a bound state ill-conditioned, and the widest angle uncovers most resonances."""
        return 0.0 if region.bound else self.widest


def uncovered(region: Region, theta: float, energies: np.ndarray) -> np.ndarray:
    """Which energies lie in the part of a region that an angle uncovers."""
    return replace(region, theta=theta).distance(energies) == 0


def survives_turning(theta: float, momenta: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Which bound states can be scaled uniformly, given m T and ⟨r²⟩ of each.

    Turning a standing wave makes it grow, until its c-norm is lost to cancellation.
    """
    return np.sin(theta) * np.sqrt(2 * momenta * spreads) < MOST_GROWTH


class Eigenvectors(Protocol):
    """The eigenvectors of a `Solution`, as columns. Methods are collective."""

    def on_grid(self, columns: Sequence[int]) -> np.ndarray:
        """ψ [column, *shape] on this rank's part of the job's grid."""
        ...

    def embedded(self, column: int, low: float) -> bool:
        """Whether one cannot reach the channels that are open, up to the level `low`."""
        ...


@dataclass(frozen=True, eq=False)
class Solution:
    """Eigenpairs at one angle. `states` numbers them, the same at every angle."""

    theta: float
    states: np.ndarray
    energies: np.ndarray
    settled: np.ndarray  # whether each has converged
    cvts: np.ndarray  # the virial residuals, |dE/dθ| / 2
    sizes: np.ndarray  # about the kinetic energies
    budget: dict[str, np.ndarray]  # the errors, by cause
    truncation: np.ndarray  # the part of the budget's `grid` that a finer basis would remove
    waves: Eigenvectors

    @property
    def errors(self) -> np.ndarray:
        return reduce(np.add, self.budget.values(), np.zeros(len(self.energies)))

    def subset(self, chosen: np.ndarray, waves: Eigenvectors) -> "Solution":
        numbers = {name: part[chosen] for name, part in vars(self).items() if isinstance(part, np.ndarray)}
        return replace(
            self, **numbers, budget={cause: part[chosen] for cause, part in self.budget.items()}, waves=waves
        )


@dataclass(eq=False)
class Stage:
    """One region, and what a basis has found in it."""

    region: Region
    scale: float
    plan: RegionPlan
    solutions: list[Solution] = field(default_factory=list)  # the one at the first angle leads
    counted: bool = True  # whether the number of eigenvalues in the region is confirmed
    fits: bool = True  # whether the first basis fitted in memory
    needs: float = 0.0  # if not, the bytes that it takes on all ranks, where that is known
    cramped: bool = False  # whether a finer basis was wanted, and had no room
    blind: float = 0.0  # the distance from a threshold within which the count may have lost a pole

    def tracks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each numbered eigenvalue: the first solution that has it, and its energy and error there."""
        count = max((int(solution.states.max(initial=-1)) + 1 for solution in self.solutions), default=0)
        leaders = np.zeros(count, int)
        energies = np.zeros(count, complex)
        errors = np.zeros(count)
        for row, solution in reversed(list(enumerate(self.solutions))):
            leaders[solution.states] = row
            energies[solution.states] = solution.energies
            errors[solution.states] = solution.errors
        return leaders, energies, errors


@dataclass(frozen=True, eq=False)
class Goal:
    """What the job's tolerance makes of the aims for a stage's states. With none, they stay as they are."""

    problem: Problem
    stage: Stage
    sweep: Sweep

    def errors(self, aims: np.ndarray, energies: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
        """Give the errors to aim at, in place of `aims`, for states with these kinetic energies.

        The basis gets a minor share of the tolerance, since its error shows in the virial residual too.
        """
        if not (tolerance := self.problem.effort.tolerance):
            return aims
        eased = np.maximum(aims, self._leeway(energies, sizes))
        return np.minimum(eased, np.maximum(MINOR * tolerance, ROUNDING * sizes))

    def aim(self, aim: float, energies: np.ndarray, sizes: np.ndarray | None = None) -> float:
        """Give the same as a share, for the most demanding of some poles. `sizes` default to the scale."""
        if not self.problem.effort.tolerance or not len(energies):
            return aim
        sizes = np.full(len(energies), self.stage.scale) if sizes is None else sizes
        return float(np.min(self.errors(aim * sizes, energies, sizes) / sizes))

    def _leeway(self, energies: np.ndarray, sizes: np.ndarray | float) -> np.ndarray:
        """The errors that cost no state its count, its side of a threshold or of an edge, or its width."""
        if getattr(self.stage.plan, "swollen", False):  # Only full accuracy tells its poles from rounding's.
            return np.zeros(len(energies))
        located = self.problem.effort.located
        leeway = MINOR * located * np.minimum(self.problem.asymptotics.distance(energies), sizes)
        corners = np.ravel([(box.low, box.high) for box in self.sweep.boxes])
        gaps = np.abs(np.subtract.outer(energies.real, corners.real)).min(axis=1)
        is_real = self.problem.asymptotics.is_real
        if not (self.stage.region.bound and is_real):
            leeway = np.minimum(leeway, ROUGH * np.abs(energies.imag))
            heights = corners.imag[(corners.imag < 0) | (not is_real)]
            gaps = np.minimum(gaps, np.abs(np.subtract.outer(energies.imag, heights)).min(1, initial=np.inf))
        if self.problem.replicated:  # Nodes and fluxes are those of states that are told apart.
            apart = np.abs(np.subtract.outer(energies, energies))
            np.fill_diagonal(apart, np.inf)
            gaps = np.minimum(gaps, apart.min(axis=1, initial=np.inf))
        return np.minimum(leeway, SLIGHT * (gaps - SIGNIFICANT * located * sizes))


@dataclass(frozen=True, eq=False)
class Found:
    """A state as the search left it."""

    energy: complex
    error: float
    solution: Solution
    column: int


@dataclass(frozen=True)
class Details:
    """What can be said of a state only in some problems."""

    nodes: int | None = None
    width: tuple[float, float] | None = None  # and its error, from the outgoing flux
    shares: dict[str, float] | None = None  # of the width, by the way out
    weights: tuple[float, ...] | None = None  # of the state, by channel


@dataclass(frozen=True, eq=False)
class Continuum:
    """Eigenvalues at one angle that the virial test has rejected."""

    theta: float
    energies: np.ndarray
    cvts: np.ndarray


@dataclass(frozen=True, eq=False)
class Pencil:
    """The problem `matrix` c = E `metric` c at one angle, and the derivatives of both by θ."""

    matrix: Banded | Action
    derivative: Banded | Action
    axes: tuple[np.ndarray, ...]  # where the functions lie, measured along the path
    metric: Banded | None = None
    metric_derivative: Banded | None = None


class Basis(Protocol):
    """A way to write a problem's Hamiltonian as a matrix, and to solve it. Methods are collective."""

    name: str
    deals_rows: bool  # whether the ranks share the matrix of a 1D job, unless the job says otherwise

    @property
    def problem(self) -> Problem: ...

    def examine(self, scale: float, scaled: ScaledPotential) -> float:
        """Look at the real potential finely enough for energies of a scale. No state lies deeper."""
        ...

    def plan(self, region: Region, scale: float, scaled: ScaledPotential) -> RegionPlan | None:
        """None if the potential is nowhere low enough for a state."""
        ...

    def solve(self, engine: Engine, stages: Sequence[Stage], sweep: Sweep, report: Report) -> None:
        """Count the eigenvalues of each stage, and give it their solutions over the sweep."""
        ...

    def continuum(self, stages: Sequence[Stage], sweep: Sweep) -> Iterator[Continuum]:
        """Eigenvalues in the windows that belong to no solution."""
        ...

    def details(self, stage: Stage, states: Sequence[Found]) -> list[Details]:
        """Of the states of a stage, which are in order of energy."""
        ...

    def pencil(self, stage: Stage, sweep: Sweep, theta: float) -> Pencil:
        """The matrices in which a stage was solved, at any angle."""
        ...
