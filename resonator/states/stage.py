"""The eigenvalues of one region: counted and located, converged in ever finer bases, and followed over θ."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs, levels_of
from resonator.geometry.interface import Geometry, Plan
from resonator.hamiltonian.hamiltonian import Hamiltonian
from resonator.parallel.memory import has_room
from resonator.regions.region import Region
from resonator.scaling.method import ScaledPotential
from resonator.states.basis_errors import finer_shifts, kinetic_energies, truncation_errors, wall_errors

Report = Callable[[float, str], None]  # is told the share that is done, and a few words

_MOST_LEVELS = 5  # refinements of the basis
_MOST_RELOCATIONS = 2  # counts in finer bases, where the first proves too coarse
_STRAY = 1e-4  # of the range of energies: a move between two bases that needs no new count
_LOCATING, _CONVERGING, _EACH = 600, 200, 8  # vectors that each step holds, and so many more for each state
_AIM_POWER = 4  # with which the aim is eased as the basis grows, so that effort stays in proportion
_LARGE, _LARGE_AIM = 150_000, 3e-4  # from this size on the aim is eased once more
_ROUGHEST_TOLERANCE = 1e-5  # of an eigenvector
_NOISE_SHARE = 0.1  # of the data's noise: what an eigenvector may be off by
_DATA_FLOOR = 3.0  # a finer basis samples the data's errors anew, and so differs by so many times them
_SMOOTH_FLOOR = {"vacuum": 0.1}  # but these causes are the same in every basis
_SLOW_GAIN = 3.0  # a refinement that lowers the error by less has met a step, a cusp or rounding
_SLOW_SERIES = 4.0  # times the next refinement: all that are still to come, where they gain so slowly
_SETTLING = 30.0  # times the aim: what such a basis may leave, if it is small
_ROUGH_FORMULA = 30.0  # by which a finer basis may understate the error at a formula's step
_MOST_GROWTH = 4.0  # e-folds by which a bound state may grow when it is turned
_WORTH = 1e-9  # of that energy: a smaller correction from the next basis may be its rounding
_ROUNDING = 2e-14  # of a state's kinetic energy


@dataclass(frozen=True, eq=False)
class Solution:
    """Eigenpairs at one angle. `states` numbers them, the same at every angle."""

    theta: float
    hamiltonian: Hamiltonian
    states: np.ndarray
    pairs: Converged  # the energies include the `shifts`
    cvts: np.ndarray
    sizes: np.ndarray  # about the kinetic energies
    budget: dict[str, np.ndarray]
    truncation: np.ndarray  # the part of the budget's `grid` that a finer basis would remove
    finer: Hamiltonian  # in the next basis
    refined: np.ndarray  # the vectors there, which are more accurate between the nodes
    shifts: np.ndarray  # by which they correct the energies

    @property
    def errors(self) -> np.ndarray:
        return np.sum(list(self.budget.values()), axis=0)


@dataclass
class Stage:
    """One `search`, and then `follow` for each other angle. Both are collective."""

    engine: Engine
    geometry: Geometry
    region: Region
    plan: Plan
    scale: float
    unwanted: Callable[[np.ndarray], np.ndarray]  # the distance of energies from the windows
    solutions: list[Solution] = field(default_factory=list)
    counted: bool = True  # whether the number of eigenvalues in the region is confirmed
    fits: bool = True  # whether the first basis fitted in memory
    _level: int = 0
    _slow: bool = False  # whether refining gains little, as at a singularity

    def _fits(self, plan: Plan, level: int, vectors: int) -> bool:
        mpi = self.geometry.samples.slabs.mpi
        return has_room(16.0 * plan.size(level) * vectors / mpi.size, mpi)

    def search(self, scaled: ScaledPotential, report: Report) -> None:
        """Locate the eigenvalues in the plan's first basis, or in finer ones if that proves too coarse."""
        full, sectors = self.plan, self.region.sectors
        margin = min(sector.pad for sector in sectors) / 2
        last = full.first_level + _MOST_RELOCATIONS
        for level in range(full.first_level, last + 1):
            if not self._fits(full, level, _LOCATING):
                self.fits, self.counted = level > full.first_level, False
                return
            report(0.0, f"counting the {self.region.kind}")
            h = full.hamiltonian(level, scaled)
            pairs, self.counted = full.locate(h, sectors)
            finer = level < last and self._fits(full, level + 1, _LOCATING)
            if finer and not self.counted:
                continue
            slack = margin * self.geometry.asymptotics.distance(pairs.energies)
            near = self.unwanted(pairs.energies) + self.region.distance(pairs.energies) <= slack
            for group in levels_of(pairs.energies, self.scale):
                near[group] = near[group].any()
            pairs, slack, self.solutions = pairs.subset(near), slack[near] + _STRAY * self.scale, []
            if not near.any():
                return
            report(0.4, f"converging {near.sum()} states at θ = {scaled.theta:g}")
            self.plan, self._level = full.fitted_to(h, pairs), max(level, 1)
            solution = self._solve(scaled, np.arange(near.sum()), h, pairs, refine=True)
            self.solutions = [solution]
            # What moves this far in a finer basis could as well have moved in from outside the contour.
            moves = np.abs(solution.pairs.energies - pairs.energies)
            if self.counted and solution.pairs.settled.all() and np.all(moves < slack):
                return
        self.counted &= bool(np.all(moves < slack + solution.errors))

    def follow(self, scaled: ScaledPotential, chosen: np.ndarray) -> None:
        """Add the chosen states of the search as they appear at another angle."""
        first, refine = self.solutions[0], self.geometry.effort.refines_each_angle
        if self.region.bound and scaled.uniform:
            # Turning a standing wave makes it grow, until its c-norm is lost to cancellation.
            basis = first.hamiltonian.basis
            spreads = np.sqrt(
                (basis.elements.nodes - basis.axis.path.center) ** 2 @ basis.profiles(first.pairs.vectors)
            )
            waves = np.sqrt(2 * self.geometry.mass * first.sizes)
            chosen = chosen & (np.sin(scaled.theta) * waves * spreads < _MOST_GROWTH)
        if not chosen.any():
            return
        starts = Eigenpairs(first.pairs.energies - first.shifts, first.pairs.vectors).subset(chosen)
        if self.region.bound and not (scaled.uniform or refine):
            self.solutions.append(self._turned_outside(scaled, chosen, starts))
        else:
            self.solutions.append(
                self._solve(scaled, first.states[chosen], first.hamiltonian, starts, refine)
            )

    def _turned_outside(self, scaled: ScaledPotential, chosen: np.ndarray, starts: Eigenpairs) -> Solution:
        """Bound states on a path that turns only beyond them. Their errors are those at θ = 0."""
        first, h = self.solutions[0], self.plan.hamiltonian(self._level, scaled)
        vectors = self.plan.starts(h, first.hamiltonian, starts.vectors)
        pairs = self.plan.converge(
            self.engine, h, Eigenpairs(starts.energies, vectors), self._tolerance(h)[1]
        )
        cvts, moves = (
            h.virial_residuals(pairs.energies, pairs.vectors),
            np.abs(pairs.energies - starts.energies),
        )
        budget = {cause: sizes[chosen] for cause, sizes in first.budget.items()}
        budget |= {"angle": scaled.theta * cvts + moves, "solver": budget["solver"] + pairs.errors}
        (budget, cvts), shifts = h.mpi.broadcast((budget, cvts)), first.shifts[chosen]
        pairs, kept = replace(pairs, energies=pairs.energies + shifts), first.truncation[chosen]
        states, sizes = first.states[chosen], first.sizes[chosen]
        return Solution(scaled.theta, h, states, pairs, cvts, sizes, budget, kept, h, pairs.vectors, shifts)

    def _tolerance(self, h: Hamiltonian) -> tuple[float, float]:
        """The aim for a basis' error, over a state's kinetic energy, and the tolerance of an eigenvector."""
        effort, size = self.geometry.effort, h.basis.total_size
        aim = min(effort.finest_aim * max(size / effort.cheap, 1) ** _AIM_POWER, effort.coarsest_aim)
        tolerance = max(aim / 3, effort.finest_aim, _NOISE_SHARE * self.geometry.noise / self.scale)
        return _LARGE_AIM if size > _LARGE else aim, min(tolerance, _ROUGHEST_TOLERANCE)

    def _solve(
        self,
        scaled: ScaledPotential,
        states: np.ndarray,
        source: Hamiltonian,
        starts: Eigenpairs,
        refine: bool,
    ) -> Solution:
        geometry, effort, plan, level = self.geometry, self.geometry.effort, self.plan, self._level
        h, exact = plan.hamiltonian(level, scaled), geometry.samples.closed_form
        starts, before = Eigenpairs(starts.energies, plan.starts(h, source, starts.vectors)), np.inf
        while True:
            size, (aim, tolerance) = h.basis.total_size, self._tolerance(h)
            pairs = plan.converge(self.engine, h, starts, tolerance)
            finer = plan.hamiltonian(level + 1, scaled)
            truncation, vectors = truncation_errors(h, finer, pairs)
            if before == np.inf or scaled.errors is None:
                errors = plan.data_errors(h, scaled, pairs)
            if before == np.inf:
                sampling, sizes = plan.sampling_errors(h, pairs), kinetic_energies(h, pairs)
            weights = np.abs(pairs.vectors) ** 2
            rounding = h.basis.dots(weights, h.rounding + 0 * weights)
            rounding += _ROUNDING * (sizes + np.abs(pairs.energies)) * h.mpi.sum(weights.sum(axis=0))
            floor = sum(_SMOOTH_FLOOR.get(cause, _DATA_FLOOR) * own for cause, own in errors.items())
            floor += _DATA_FLOOR * rounding + sampling * (not exact)
            allowed = floor + aim * sizes
            excess = h.mpi.broadcast(float(np.max(truncation / allowed * pairs.settled)))
            stalled = excess * _SLOW_GAIN > before and (size > 10 * effort.cheap or excess < _SETTLING)
            if not refine or excess < 1 or stalled or level >= _MOST_LEVELS:
                break
            if not self._fits(plan, level + 2, _CONVERGING + _EACH * len(states)):
                break
            h, starts, level, before = finer, Eigenpairs(pairs.energies, vectors), level + 1, excess
        self._slow |= exact and not self.solutions and excess > 1 and excess * _SLOW_GAIN**2 > before
        truncation = truncation * (_SLOW_SERIES if self._slow else 1)
        cvts = h.virial_residuals(pairs.energies, pairs.vectors)
        errors |= {
            "solver": pairs.errors + rounding,
            # Whatever the other terms overlook, and depends on θ, has had θ to build up.
            "angle": scaled.theta * cvts,
            "box": wall_errors(h, pairs, geometry.mass, plan.cut_ends),
            # A formula is known between the samples, and its roughness counts only if it shows.
            "grid": truncation + (np.minimum(sampling, _ROUGH_FORMULA * truncation) if exact else sampling),
        }
        shifts = finer_shifts(finer, vectors, pairs.energies)
        shifts *= (_WORTH * sizes < np.abs(shifts)) & (np.abs(shifts) < truncation)
        errors, cvts, sizes, truncation, shifts = h.mpi.broadcast((errors, cvts, sizes, truncation, shifts))
        self._level, pairs = level, replace(pairs, energies=pairs.energies + shifts)
        return Solution(
            scaled.theta, h, states, pairs, cvts, sizes, errors, truncation, finer, vectors, shifts
        )
