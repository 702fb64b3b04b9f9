"""Matrices of a line that are kept for other potentials: all that does not depend on V."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import block_diag, csr_matrix, hstack

from resonator.bases.elements.errors import rounding_errors, wall_errors
from resonator.bases.elements.geometry import ElementWaves, Geometry
from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.bases.elements.line.along import PathPotential
from resonator.bases.elements.line.plan import LinePlan
from resonator.bases.interface import Solution
from resonator.eigen.pairs import Eigenpairs
from resonator.matrices.banded import Banded
from resonator.matrices.harmonics import gauss
from resonator.potentials.line.likeness import CHANGE
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import CERTAIN, COARSEST_AIM, EPSILON, HALF_PRECISION, MINOR, SAFETY, VOLUME_AIM

Potential = Callable[[np.ndarray], np.ndarray]  # at complex points, from the origin of the energies

_SLOPE = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}  # the central difference that gives ∂H/∂θ
_TURN = EPSILON ** (1 / 5)  # and its best step
_NODES = 10  # in each panel of a loop
_PANELS = (10, 30, 100, 300)  # on each of its sides: the first of these that integrates V


class KeptMatrix:
    """H in one basis, at one angle. `potential` is the plan's own.

    `others` are lists of Hamiltonians on much the same path, each with a weight, whose sums need V too.
    """

    def __init__(
        self,
        plan: LinePlan,
        level: int,
        scaled: ScaledPotential,
        potential: Potential,
        others: Sequence[Sequence[tuple[float, Hamiltonian]]] = (),
    ) -> None:
        self.h = plan.hamiltonian(level, scaled)
        sums = [[(1.0, self.h)], *others]
        every = [h for own in sums for _, h in own]
        s = np.concatenate([h.basis.elements.inner_points.ravel() for h in every])
        z = np.concatenate([h.basis.axis.path(h.basis.elements.inner_points.ravel()) for h in every])
        along = plan.along(scaled)
        values = along(s)
        kept = (values != 0) | (z.imag == 0)  # A tail that would explode was cut off.
        self.loops = Loops(along, (s[kept].min(), s[kept].max()), potential)
        maps = block_diag([hstack([weight * _averaging(h) for weight, h in own]) for own in sums], "csc")
        kept &= np.diff(maps.indptr) > 0
        self._maps = maps[:, kept].tocsr()
        self._parts = np.cumsum([0, *(own[0][1].basis.size for own in sums)]).tolist()
        self.points = z[kept] if scaled.theta else z[kept].real
        self._values = potential(self.points)
        self._allowed = CHANGE * np.maximum(np.abs(self._values), plan.scale) / (self.points.imag != 0)
        # Any other stand-in for the formula cannot be followed.
        own = np.count_nonzero(kept[: self.h.basis.elements.points.size])
        self._is_formula = np.allclose(
            values[kept][:own], self._values[:own], VOLUME_AIM, VOLUME_AIM * plan.scale
        )
        self._band = self.h.matrices[0].band + 0j
        self._band[:, self.h.basis.elements.order] -= _diagonal_of(self.h)

    def diagonals(self, values: np.ndarray) -> list[np.ndarray] | None:
        """From V at the `points`: its own and those of the others. None if V has changed too much."""
        if not (self._is_formula and (np.abs(values - self._values) <= self._allowed).all()):
            return None
        joined = self._maps @ values
        return [joined[start:stop] for start, stop in zip(self._parts, self._parts[1:], strict=False)]

    def matrix(self, diagonal: np.ndarray) -> Banded:
        """With another potential."""
        band = self._band.copy()
        band[:, self.h.basis.elements.order] += diagonal
        return Banded(band)


class KeptAngle(KeptMatrix):
    """With what the errors of its eigenpairs take: the next basis, and the slope by θ."""

    def __init__(self, plan: LinePlan, level: int, scaled: ScaledPotential, potential: Potential) -> None:
        self.theta = theta = scaled.theta
        self._plan = plan
        self._level = level
        turned = [
            (weight / _TURN, plan.hamiltonian(level, replace(scaled, theta=theta + _TURN * steps)))
            for steps, weight in (_SLOPE.items() if theta else ())
        ]
        self._next = plan.hamiltonian(level + 1, scaled)
        super().__init__(plan, level, scaled, potential, [[(1.0, self._next)], *[turned] * bool(theta)])
        self._free = _without_potential(self.h)
        self._finer = _without_potential(self._next)
        self._slope = sum(weight * _without_potential(h) for weight, h in turned)
        self._raising = self._next.basis.taken_from(self.h.basis, np.eye(len(self._free), dtype=complex))
        self._inverses: dict[int, tuple[complex, Callable[[np.ndarray], np.ndarray]]] = {}  # by state

    def solution(
        self, geometry: Geometry, diagonals: Sequence[np.ndarray], vectors: np.ndarray, states: np.ndarray
    ) -> Solution:
        """From c-normalised eigenvectors, with the errors that `Refinement` would give."""
        own, finer, *slope = diagonals
        squares = vectors * vectors
        images = self._free @ vectors + own[:, None] * vectors
        energies = (vectors * images).sum(axis=0)
        sizes = np.abs(energies - own @ squares) + np.minimum(np.abs(energies), self.h.scale)
        cvts = np.zeros(len(energies))
        if slope:
            cvts = np.abs((vectors * (self._slope @ vectors)).sum(axis=0) + slope[0] @ squares) / 2
        raised = self._raising @ vectors
        raised /= np.sqrt((raised * raised).sum(axis=0))
        residuals = self._finer @ raised + (finer[:, None] - energies) * raised
        first = (raised * residuals).sum(axis=0)
        residuals -= first * raised
        columns = zip(states.tolist(), energies.tolist(), residuals.T, strict=True)
        corrections = np.array([self._inverse(state, energy)(column) for state, energy, column in columns]).T
        second = -(residuals * corrections).sum(axis=0)
        shifts = first + second
        truncation = SAFETY * (np.abs(shifts) + MINOR * (np.abs(first) + np.abs(second)))
        pairs = Eigenpairs(energies, vectors)
        # The residual counts in second order, over a gap that is taken as all but none.
        left = (np.abs(images - energies * vectors) ** 2).sum(axis=0) / (HALF_PRECISION * sizes)
        budget = {
            "solver": rounding_errors(self.h, pairs, sizes) + left,
            "angle": self.theta * cvts,
            "box": wall_errors(self.h, pairs, geometry.mass, self._plan.cut_ends),
            "grid": truncation,
        }
        bases = self.h.basis, vectors, self._next.basis, raised - corrections
        waves = ElementWaves(geometry, self._plan, self._level, *bases, shifts)
        settled = np.ones(len(energies), bool)
        return Solution(
            self.theta, states, energies + shifts, settled, cvts, sizes, budget, truncation, waves
        )

    def _inverse(self, state: int, energy: complex) -> Callable[[np.ndarray], np.ndarray]:
        """In the next basis, well off the energy. It meets only short waves, so a near one serves as well."""
        aside = min(abs(energy), self.h.scale) / 2
        if state not in self._inverses or abs(self._inverses[state][0] - energy) > CHANGE * aside:
            self._inverses[state] = energy, self._next.matrices[0].inverse(energy + 1j * aside, 1)
        return self._inverses[state][1]


class Loops:
    """Cauchy's theorem round the space between a path and the real axis, where V must have no pole."""

    def __init__(self, along: PathPotential, ends: Sequence[float], potential: Potential) -> None:
        path = along.path
        loops = []
        for sign, bend, end in zip((-1, 1), path.bends, ends, strict=True):
            start = path.center if path.angles[1] else bend
            turn = bend if sign * (end - bend) > 0 else (start + end) / 2
            if sign * (end - start) > 0 and along.scaled.theta:
                loops.append([*path(np.array([start, turn, end])), end, start])
        corners = np.array(loops, complex).reshape(-1, 5, 1)
        steps = np.diff(corners, axis=1)
        nodes, weights = gauss(_NODES)
        for panels in _PANELS:
            edges = (1 - np.cos(np.linspace(0, np.pi, panels + 1))) / 2
            t = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
            points = (corners[:, :-1] + steps * t).reshape(len(loops), 4 * len(t))
            lengths = (steps * np.outer(np.diff(edges), weights).ravel()).reshape(points.shape)
            self._weights = lengths * (points - corners[:, 0]) ** 2
            self.points = points.ravel()
            leak = self._leak(potential(self.points))
            if leak < VOLUME_AIM:
                break
        self._allowed = CERTAIN * leak + VOLUME_AIM

    def hold(self, values: np.ndarray) -> bool:
        """Given V at the `points`."""
        return self._leak(values) <= self._allowed < COARSEST_AIM

    def _leak(self, values: np.ndarray) -> float:
        terms = values.reshape(self._weights.shape) * self._weights
        return float((np.abs(terms.sum(axis=1)) / (np.abs(terms).sum(axis=1) + EPSILON**2)).max(initial=0))


def _diagonal_of(h: Hamiltonian) -> np.ndarray:
    return h.potential.diagonal(h.basis.waves[0])[h.basis.waves[0].nodes]


def _without_potential(h: Hamiltonian) -> np.ndarray:
    return h.matrices[0].dense - np.diag(_diagonal_of(h))


def _averaging(h: Hamiltonian) -> csr_matrix:
    """From V at the points of each element to the diagonal, as in `LocalPotential`."""
    axis = h.basis.axis
    rows = axis.elements.indices.ravel()
    matrix = csr_matrix((axis.measure.ravel() / axis.weights[rows], (rows, np.arange(len(rows)))))
    return matrix[h.basis.waves[0].nodes]
