"""One region's search again, on the same path and elements, for a formula that has changed a little.

All that does not depend on the potential is kept as dense matrices. The poles are converged from where first
order puts them. The region is then counted with those divided out of det(H − E), and located anew if one has
entered. Whatever is in doubt gives None, and is left to a full search.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from resonator.bases.elements.errors import rounding_errors, wall_errors
from resonator.bases.elements.geometry import ElementWaves, Geometry
from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.bases.elements.line import direct
from resonator.bases.elements.line.along import PathPotential
from resonator.bases.elements.line.condensed import Condensed, log_product
from resonator.bases.elements.line.plan import LinePlan
from resonator.bases.interface import Solution, Stage, uncovered
from resonator.eigen.engines import Engine, SingularShift
from resonator.eigen.pairs import Eigenpairs
from resonator.matrices.banded import Banded
from resonator.matrices.harmonics import gauss
from resonator.potentials.line.likeness import CHANGE
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import CERTAIN, COARSEST_AIM, EPSILON, HALF_PRECISION, MINOR, SAFETY, VOLUME_AIM

Potential = Callable[[np.ndarray], np.ndarray]  # at complex points, from the origin of the energies

_TURN = EPSILON ** (1 / 3)  # the best step for the central difference that gives ∂H/∂θ
_PANELS = 12  # on each side of a loop, and Gauss points in each


class _Angle:
    """The matrices at one angle, less the potential: in the basis, in the next, and their slope by θ."""

    def __init__(self, plan: LinePlan, level: int, scaled: ScaledPotential, potential: Potential) -> None:
        self.theta = theta = scaled.theta
        self._plan = plan
        self._level = level
        turned = [replace(scaled, theta=theta + own) for own in (_TURN, -_TURN)]
        bases = [(level, scaled), (level + 1, scaled), *((level, own) for own in turned if theta)]
        self._all = [plan.hamiltonian(*own) for own in bases]
        self.h, finer, *sides = self._all
        self.along = plan.along(scaled)
        self._points = np.concatenate(
            [h.basis.axis.path(h.basis.elements.inner_points.ravel()) for h in self._all]
        )
        self._points = self._points if theta else self._points.real
        self._places = np.cumsum([0, *(h.basis.elements.points.size for h in self._all)])
        s = np.concatenate([h.basis.elements.inner_points.ravel() for h in self._all])
        own = self.along(s)
        # Where a tail would explode it was cut off. Any other stand-in for the formula cannot be followed.
        self._cut = (own == 0) & (self._points.imag != 0)
        self.uncut = s[~self._cut].min(), s[~self._cut].max()
        self._values = potential(self._points) * ~self._cut
        self._values[self._cut] = 0
        self._allowed = CHANGE * np.maximum(np.abs(self._values), plan.scale) / (self._points.imag != 0)
        self.is_formula = np.allclose(
            own[: self._places[2]], self._values[: self._places[2]], VOLUME_AIM, VOLUME_AIM * plan.scale
        )
        local = [h.potential.diagonal(h.basis.waves[0])[h.basis.waves[0].nodes] for h in self._all]
        free = [h.matrices[0].dense - np.diag(own) for h, own in zip(self._all, local, strict=True)]
        self._band = self.h.matrices[0].band + 0j
        self._band[:, self.h.basis.elements.order] -= local[0]
        self._free, self._finer = free[:2]
        self._slope = (free[2] - free[3]) / (2 * _TURN) if sides else None
        self._raising = finer.basis.taken_from(self.h.basis, np.eye(len(self._free), dtype=complex))

    def diagonals(self, potential: Potential) -> list[np.ndarray] | None:
        """V in each basis, or None if it has changed too much off the real axis."""
        values = np.where(self._cut, 0, potential(self._points))
        if (np.abs(values - self._values) > self._allowed).any():
            return None
        parts = (values[start:stop] for start, stop in pairwise(self._places))
        return [
            h.basis.axis.averaged(part.reshape(len(h.basis.elements), -1))[h.basis.waves[0].nodes]
            for h, part in zip(self._all, parts, strict=True)
        ]

    def hamiltonian(self, diagonal: np.ndarray) -> Hamiltonian:
        """Only its matrix has the new potential."""
        band = self._band.copy()
        band[:, self.h.basis.elements.order] += diagonal
        h = copy(self.h)
        h.matrices = [Banded(band)]
        return h

    def solution(
        self, geometry: Geometry, diagonals: Sequence[np.ndarray], vectors: np.ndarray, states: np.ndarray
    ) -> Solution:
        """From c-normalised eigenvectors, with the errors that `Refinement` would give."""
        own, finer, *sides = diagonals
        squares = vectors * vectors
        images = self._free @ vectors + own[:, None] * vectors
        energies = (vectors * images).sum(axis=0)
        sizes = np.abs(energies - own @ squares) + np.minimum(np.abs(energies), self.h.scale)
        cvts = np.zeros(len(energies))
        if self._slope is not None:
            slopes = (vectors * (self._slope @ vectors)).sum(axis=0) + (sides[0] - sides[1]) @ squares / (
                2 * _TURN
            )
            cvts = np.abs(slopes) / 2
        raised = self._raising @ vectors
        raised /= np.sqrt((raised * raised).sum(axis=0))
        residuals = self._finer @ raised + (finer[:, None] - energies) * raised
        first = (raised * residuals).sum(axis=0)
        residuals -= first * raised
        corrections = np.empty_like(raised)
        for column, energy in enumerate(energies):
            shift = energy + 0.5j * min(abs(energy), self.h.scale)
            corrections[:, column] = self._all[1].matrices[0].inverse(shift, 1)(residuals[:, column])
        second = -(residuals * corrections).sum(axis=0)
        truncation = SAFETY * (np.abs(first + second) + MINOR * (np.abs(first) + np.abs(second)))
        pairs = Eigenpairs(energies, vectors)
        # The residual counts in second order, over a gap that is taken as all but none.
        left = (np.abs(images - energies * vectors) ** 2).sum(axis=0) / (HALF_PRECISION * sizes)
        budget = {
            "solver": rounding_errors(self.h, pairs, sizes) + left,
            "angle": self.theta * cvts,
            "box": wall_errors(self.h, pairs, geometry.mass, self._plan.cut_ends),
            "grid": truncation,
        }
        shifts = first + second
        basis = self._all[1].basis
        waves = ElementWaves(
            geometry, self._plan, self._level, self.h.basis, vectors, basis, raised - corrections, shifts
        )
        settled = np.ones(len(energies), bool)
        return Solution(
            self.theta, states, energies + shifts, settled, cvts, sizes, budget, truncation, waves
        )


class _Loops:
    """Cauchy's theorem round the space between a path and the real axis: V must have no pole there."""

    def __init__(self, along: PathPotential, ends: Sequence[float], potential: Potential) -> None:
        path = along.path
        nodes, weights = gauss(_PANELS)
        edges = (1 - np.cos(np.linspace(0, np.pi, _PANELS + 1))) / 2
        t = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
        dt = np.outer(np.diff(edges), weights).ravel()
        loops = []
        for sign, bend, end in zip((-1, 1), path.bends, ends, strict=True):
            turn = bend if sign * (end - bend) > 0 else (path.center + end) / 2
            start = path.center if path.angles[1] else bend
            if sign * (end - start) > 0:
                loops.append([*path(np.array([start, turn, end])), end, start])
        corners = np.array(loops, complex).reshape(-1, 5, 1)
        steps = np.diff(corners, axis=1)
        self._z = (corners[:, :-1] + steps * t).reshape(len(loops), -1)
        self._weights = (steps * dt).reshape(self._z.shape) * (self._z - corners[:, 0]) ** 2
        self.allowed = CERTAIN * self._leak(potential) + VOLUME_AIM

    def hold(self, potential: Potential) -> bool:
        return self._leak(potential) <= self.allowed < COARSEST_AIM

    def _leak(self, potential: Potential) -> float:
        terms = potential(self._z) * self._weights
        return float((np.abs(terms.sum(axis=1)) / (np.abs(terms).sum(axis=1) + EPSILON**2)).max(initial=0))


class Rerun:
    """Of a `stage`, at some angles, of which the first leads. `potential` is the one that it was solved for."""

    def __init__(
        self,
        stage: Stage,
        plan: LinePlan,
        level: int,
        angles: Sequence[ScaledPotential],
        potential: Potential,
    ) -> None:
        self._stage = stage
        self._angles = [_Angle(plan, level, scaled, potential) for scaled in angles]
        widest = max(self._angles, key=lambda own: own.theta)
        self._loops = _Loops(widest.along, widest.uncut, potential) if widest.theta else None
        self._poles: Eigenpairs | None = None
        self._diagonal = np.zeros(0)  # for which they were found
        self._rings = [
            own.energy(
                own.outline(
                    *own.ends, int(4 * (np.ptp(own.ends) + np.ptp(own.outline(*own.ends, 16).imag)) / own.pad)
                )
            )
            for own in stage.region.sectors
        ]
        self._phases: list[
            np.ndarray
        ] = []  # on those, with the poles divided out, when they were last located

    def __call__(self, engine: Engine, geometry: Geometry, potential: Potential) -> Stage | None:
        """The stage of another potential."""
        if (
            not all(angle.is_formula for angle in self._angles)
            or self._loops
            and not self._loops.hold(potential)
        ):
            return None
        stage = Stage(self._stage.region, self._stage.scale, self._stage.plan)
        for angle in self._angles:
            if (diagonals := angle.diagonals(potential)) is None:
                return None
            h = angle.hamiltonian(diagonals[0])
            if not stage.solutions:
                leading = pairs = self._followed(engine, h, diagonals[0]) or self._located(engine, h)
                self._poles = pairs
                self._diagonal = diagonals[0]
                states = np.arange(0 if pairs is None else len(pairs.energies))
            else:
                assert leading is not None
                states = np.flatnonzero(uncovered(stage.region, angle.theta, leading.energies))
                pairs = _converged(engine, h, leading.subset(states))
            if pairs is None:
                return None
            if len(states):
                stage.solutions.append(angle.solution(geometry, diagonals, pairs.vectors, states))
            elif not stage.solutions:
                break
        return stage

    def _followed(self, engine: Engine, h: Hamiltonian, diagonal: np.ndarray) -> Eigenpairs | None:
        """The last poles again, if they are all there are."""
        if (last := self._poles) is None:
            return None
        predicted = last.energies + (diagonal - self._diagonal) @ (last.vectors * last.vectors)
        if (pairs := _converged(engine, h, Eigenpairs(predicted, last.vectors))) is None:
            return None
        condensed = Condensed(h.matrices[0])
        sectors = self._stage.region.sectors
        if h.matrices[0].is_real:
            ranges = (np.sort(sector.energy(np.array(sector.ends))) for sector in sectors)
            found = np.sort(pairs.energies.real)
            counted = all(np.ptp(condensed.count(own) - np.searchsorted(found, own)) == 0 for own in ranges)
        else:
            changes = (
                own - before
                for own, before in zip(self._deflated(condensed, pairs), self._phases, strict=True)
            )
            counted = all(map(_returns, changes))
        # One that has left the contours is located no more.
        inside = (
            sector.holds(sector.variable(pairs.energies), *sector.ends, sector.pad) for sector in sectors
        )
        return pairs if counted and np.any(list(inside), axis=0).all() else None

    def _located(self, engine: Engine, h: Hamiltonian) -> Eigenpairs | None:
        starts, counted = direct.locate(h, self._stage.region.sectors)
        if not counted or (pairs := _converged(engine, h, starts)) is None:
            return None
        if (np.abs(pairs.energies - starts.energies) > MINOR**2 * np.abs(starts.energies)).any():
            return None
        if not h.matrices[0].is_real:
            self._phases = self._deflated(Condensed(h.matrices[0]), pairs)
        return pairs

    def _deflated(self, condensed: Condensed, pairs: Eigenpairs) -> list[np.ndarray]:
        """The phase of det(H − E) on each ring, with some zeros divided out."""
        return [
            (
                condensed.logarithms(ring)
                + log_product(np.subtract.outer(condensed.levels, ring))
                - log_product(np.subtract.outer(pairs.energies, ring))
            ).imag
            for ring in self._rings
        ]


def _returns(phases: np.ndarray) -> bool:
    """Whether they change gently round a ring, and come back to themselves."""
    steps = (phases - np.roll(phases, 1) + np.pi) % (2 * np.pi) - np.pi
    return bool(np.abs(steps).max() < np.pi / 4 and abs(steps.sum()) < np.pi)


def _converged(engine: Engine, h: Hamiltonian, starts: Eigenpairs) -> Eigenpairs | None:
    """The c-normalised eigenpairs nearest to some starts, or None unless each finds one of its own."""
    energies = starts.energies + 0j
    vectors = starts.vectors + 0j
    for column, energy in enumerate(starts.energies):
        shift = energy + 1j * direct.OFFSET * min(abs(energy), h.scale)
        try:
            values, found = engine.nearest(h.matrices[0], shift, 1, MINOR * VOLUME_AIM, vectors[:, column])
        except SingularShift:
            return None
        if not len(values):
            return None
        energies[column] = values[0]
        vectors[:, column] = found[:, 0] / np.sqrt(found[:, 0] @ found[:, 0])
    overlaps = np.abs(vectors.T @ vectors - np.eye(len(energies)))
    return Eigenpairs(energies, vectors) if overlaps.max(initial=0) < COARSEST_AIM else None
