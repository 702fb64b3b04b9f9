"""The bound states, or the resonances, of some windows: located, converged, and followed over the angles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from resonator.eigen.engines import Engine
from resonator.parallel.memory import has_room
from resonator.volume import budget
from resonator.regions.sectors import Sector
from resonator.eigen.converge import Converged, converge, levels_of
from resonator.potentials.volume.field import Data, Turned
from resonator.basis.elements import RadialPath
from resonator.hamiltonian.spherical import Hamiltonian
from resonator.eigen.locate import Eigenpairs, locate
from resonator.geometry.volume.resolution import Plan

_EXTRA_TURN, _STEEPEST = 0.6, 1.45  # beyond the bend the path turns further, to keep the continuum away
_MOST_LEVELS = 5  # refinements of the basis
_MOST_RELOCATIONS = 2
_OCCUPIED = 1e-5  # of a state's weight, in the largest ℓ that counts as its own
# The aim for the basis' error, over a state's kinetic energy. A small basis is cheap to refine.
_FINEST_AIM, _COARSEST_AIM, _CHEAP = 1e-9, 3e-5, 2000
_LARGE, _LARGE_AIM = 150_000, 3e-4  # from this size on the aim is eased once more
_DATA_FLOOR = 3.0
_SETTLING = 30.0  # times the errors of the data: what a basis that gains slowly may leave
_SLOW_GAIN = 3.0  # a refinement that lowers the error by less has met a step or a cusp


def outer_angle(theta: float) -> float:
    """That of the path beyond the bend, for resonances."""
    return min(theta + _EXTRA_TURN, max(_STEEPEST, theta + 0.15))


@dataclass(frozen=True, eq=False)
class Solution:
    """Eigenpairs at one angle. `states` numbers them, the same at every angle."""

    theta: float
    hamiltonian: Hamiltonian
    states: np.ndarray
    pairs: Converged
    cvts: np.ndarray
    sizes: np.ndarray  # about the kinetic energies
    budget: dict[str, np.ndarray]
    basis_errors: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.sum(list(self.budget.values()), axis=0)


@dataclass
class Stage:
    """One `search`, and then `follow` for each other angle. Both are collective."""

    engine: Engine
    data: Data
    plan: Plan
    sectors: Sequence[Sector]
    scale: float
    wanted: Callable[[np.ndarray], np.ndarray]  # the distance of energies from what is asked for
    solutions: list[Solution] = field(default_factory=list)
    counted: bool = True  # whether the number of eigenvalues in the sectors is confirmed
    fits: bool = True  # whether the first basis fitted in memory
    _level: int = 0
    _extent: float = (
        0.0  # of the bound states: a path that turned within it would only make them ill-conditioned
    )

    def _hamiltonian(self, plan: Plan, level: int, turned: Turned) -> Hamiltonian:
        theta, team = turned.theta, self.data.samples.slabs.team
        outer = outer_angle(theta) if plan.opens else theta
        path = RadialPath(max(plan.bend, self._extent), theta * turned.uniform, outer, plan.bend)
        return Hamiltonian(
            plan.at(level), path, turned.potential, self.data.mass, self.scale, team, turned.uniform
        )

    def _fits(self, plan: Plan, level: int, vectors: int) -> bool:
        team = self.data.samples.slabs.team
        return has_room(16.0 * plan.at(level).size * vectors / team.size, team)

    def search(self, turned: Turned, level: int, report: Callable[[float, str], None]) -> None:
        """Locate in the basis of this level, or in finer ones if that proves too coarse."""
        full = self.plan
        for located in range(level, level + _MOST_RELOCATIONS + 1):
            if not self._fits(full, located, 600):
                self.fits = located > level
                break
            report(0.0, f"counting the {'resonances' if full.opens else 'bound states'}")
            h = self._hamiltonian(full, located, turned)
            pairs, self.counted = locate(h, self.sectors)
            pad = min(sector.pad for sector in self.sectors)
            near = self.wanted(pairs.energies) <= 0.5 * pad * np.abs(pairs.energies)
            for group in levels_of(pairs.energies, self.scale):
                near[group] = near[group].any()
            pairs, self.solutions = Eigenpairs(pairs.energies[near], pairs.vectors[:, near]), []
            if not near.any():
                return
            report(0.4, f"converging {near.sum()} states at θ = {turned.theta:g}")
            self.plan, self._level = full.limited_to(_largest_degree(h, pairs.vectors)), max(located, 1)
            solution = self._solve(turned, np.arange(near.sum()), h, pairs, refine=True)
            self.solutions = [solution]
            # What moves this far in a finer basis could as well have moved in from outside the contour.
            moves = np.abs(solution.pairs.energies - pairs.energies)
            allowed = 0.5 * pad * np.abs(pairs.energies) + 1e-4 * self.scale
            if self.counted and solution.pairs.settled.all() and np.all(moves < allowed):
                return
        self.counted &= bool(self.solutions) and bool(np.all(moves < allowed + self.solutions[0].errors))

    def follow(self, turned: Turned, chosen: np.ndarray) -> None:
        """Add the chosen states of the search as they appear at another angle."""
        if chosen.any():
            first = self.solutions[0]
            starts = Eigenpairs(first.pairs.energies[chosen], first.pairs.vectors[:, chosen])
            if not self.plan.opens:
                self._extent = _extent(first.hamiltonian, starts.vectors)
            self.solutions.append(
                self._solve(turned, first.states[chosen], first.hamiltonian, starts, refine=False)
            )

    def _solve(
        self, turned: Turned, states: np.ndarray, source: Hamiltonian, starts: Eigenpairs, refine: bool
    ) -> Solution:
        data, h = self.data, self._hamiltonian(self.plan, self._level, turned)
        starts, before = Eigenpairs(starts.energies, h.taken_from(source, starts.vectors)), np.inf
        exact = data.samples.closed_form and turned.doubts is None
        blur = 0.1 * float(data.detail.noise.max()) / self.scale
        while True:
            size = h.basis.resolution.size
            aim = float(np.clip(_FINEST_AIM * (size / _CHEAP) ** 4, _FINEST_AIM, _COARSEST_AIM))
            pairs = converge(self.engine, h, starts, float(np.clip(max(aim / 3, blur), 1e-9, 1e-5)))
            finer = self._hamiltonian(self.plan, self._level + 1, turned)
            lacking, vectors = budget.basis_errors(h, finer, pairs)
            if before == np.inf or turned.doubts is None:
                errors = budget.data_errors(h, data, turned, pairs)
            if before == np.inf:
                sampling, sizes = (
                    budget.sampling_errors(h, data, turned, pairs),
                    budget.kinetic_energies(h, pairs),
                )
            # A finer basis samples the data's errors anew, so its verdict is no better than they are.
            floor = _DATA_FLOOR * sum(errors.values()) + sampling * (not data.samples.closed_form)
            aim = _LARGE_AIM if size > _LARGE else aim
            excess = h.team.broadcast(float(np.max(lacking / (floor + aim * sizes) * pairs.settled)))
            stalled = excess * _SLOW_GAIN > before and (
                size > 10 * _CHEAP or not exact and excess < _SETTLING
            )
            if not refine or excess < 1 or stalled or self._level >= _MOST_LEVELS:
                break
            if not self._fits(self.plan, self._level + 2, 200 + 8 * len(states)):
                break
            self._level, before = self._level + 1, excess
            h, starts = finer, Eigenpairs(pairs.energies, vectors)
        cvts = np.abs(h.slopes(pairs.vectors)) / 2
        errors |= {
            "solver": pairs.errors
            + 2e-14 * (sizes + np.abs(pairs.energies)) * h.basis.norms(pairs.vectors) ** 2,
            # Whatever the other terms overlook, and depends on θ, has had θ to build up.
            "angle": turned.theta * cvts,
            "box": 1.5 * budget.end_errors(h, pairs),
            "grid": budget.combined(lacking, sampling, data.samples.closed_form),
        }
        errors, cvts, sizes, lacking = h.team.broadcast((errors, cvts, sizes, lacking))
        return Solution(turned.theta, h, states, pairs, cvts, sizes, errors, lacking)


def _extent(h: Hamiltonian, vectors: np.ndarray) -> float:
    """Collective. The edge of an element, but not the last, beyond which the vectors have next to no weight."""
    elements, vectors = h.elements, np.ascontiguousarray(vectors)
    weights = np.zeros((len(elements.nodes), vectors.shape[1]))
    for wave, block in zip(h.basis.mine, h.basis.blocks(vectors), strict=True):
        weights[wave.nodes] += np.sum(np.abs(block.reshape(len(block), wave.harmonics, -1)) ** 2, axis=1)
    beyond = np.cumsum(h.team.sum(weights)[::-1], axis=0)[::-1].max(axis=1)[:: elements.order]
    return float(elements.edges[min(h.team.broadcast(np.argmax(beyond < _OCCUPIED)), len(elements) - 1)])


def _largest_degree(h: Hamiltonian, vectors: np.ndarray) -> int:
    """Collective. The largest ℓ in which any of the vectors has weight."""
    vectors = np.ascontiguousarray(vectors / h.basis.norms(vectors))
    largest = 0
    for wave, block in zip(h.basis.mine, h.basis.blocks(vectors), strict=True):
        if np.sum(np.abs(block.reshape(-1, vectors.shape[1])) ** 2, axis=0).max() > _OCCUPIED:
            largest = wave.degree
    return int(h.team.max(largest))
