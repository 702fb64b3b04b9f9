"""One region's search again, on the same paths and elements, for a formula that has changed a little.

The poles are converged from where first order puts them. The region is then counted with those divided out
of det(H − E), in a coarse basis that holds any state. Whatever is in doubt gives None, as a state that enters
does, and is left to a full search.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from resonator.bases.elements.geometry import Geometry
from resonator.bases.elements.line import direct
from resonator.bases.elements.line.condensed import Condensed
from resonator.bases.elements.line.kept import KeptAngle, KeptMatrix, Potential
from resonator.bases.interface import Stage, uncovered
from resonator.eigen.engines import Engine, SingularShift
from resonator.eigen.pairs import Eigenpairs
from resonator.matrices.banded import Banded
from resonator.regions.sectors import Sector
from resonator.tolerances import COARSEST_AIM, MINOR, SLIGHT, VOLUME_AIM


class Rerun:
    """Of a `stage`, which is counted in one matrix and solved at some angles. The first of those leads."""

    def __init__(self, stage: Stage, census: KeptMatrix, angles: Sequence[KeptAngle]) -> None:
        self._stage = stage
        sectors = stage.region.sectors
        self._census = census
        self._angles = angles
        self._loops = [census.loops, max(angles, key=lambda angle: angle.theta).loops]
        parts = [own.points for own in self._loops] + [own.points for own in (census, *angles)]
        self._points = np.concatenate(parts)
        self._places = np.cumsum([0, *map(len, parts)]).tolist()
        located, self._counted = direct.locate(census.h, sectors)
        self._poles = Eigenpairs(located.energies, angles[0].h.basis.random(len(located.energies), 0))
        self._diagonal: np.ndarray | None = None  # of the potential that they have last been found for
        self._rings = [] if stage.region.bound else list(map(_ring, sectors))
        condensed = census.h.condensed
        self._phases = self._deflated(condensed, located.energies)
        self._ends = np.sort(np.concatenate([own.energy(np.array(own.ends)).real for own in sectors]))
        self._under = condensed.count(self._ends[:1])[0] if stage.region.bound else 0

    def __call__(self, engine: Engine, geometry: Geometry, potential: Potential) -> Stage | None:
        """Give the stage of another potential."""
        every = potential(self._points)
        values = [every[start:stop] for start, stop in pairwise(self._places)]
        diagonals = [
            own.diagonals(part) for own, part in zip((self._census, *self._angles), values[2:], strict=True)
        ]
        analytic = all(loops.hold(part) for loops, part in zip(self._loops, values, strict=False))
        if not (self._counted and analytic) or None in diagonals:
            return None
        (coarse,), *fine = filter(None, diagonals)
        starts = self._poles
        if self._diagonal is not None:
            moves = (fine[0][0] - self._diagonal) @ (starts.vectors * starts.vectors)
            starts = Eigenpairs(starts.energies + moves, starts.vectors)
        poles = self._converged(engine, self._angles[0].matrix(fine[0][0]), starts)
        if poles is None or not self._are_all(self._census.matrix(coarse), poles.energies):
            return None
        self._poles = poles
        self._diagonal = fine[0][0]
        stage = Stage(self._stage.region, self._stage.scale, self._stage.plan)
        for angle, own in zip(self._angles, fine, strict=True):
            states = np.arange(len(poles.energies))
            pairs: Eigenpairs | None = poles
            if stage.solutions:
                states = states[uncovered(stage.region, angle.theta, poles.energies)]
                pairs = self._converged(engine, angle.matrix(own[0]), poles.subset(states))
            if pairs is None:
                return None
            if len(states):
                stage.solutions.append(angle.solution(geometry, own, pairs.vectors, states))
        return stage

    def _converged(self, engine: Engine, matrix: Banded, starts: Eigenpairs) -> Eigenpairs | None:
        """The c-normalised eigenpairs nearest to some starts, or None unless each finds one of its own."""
        energies = starts.energies + 0j
        vectors = starts.vectors + 0j
        for column, energy in enumerate(starts.energies.tolist()):
            shift = energy + 1j * direct.OFFSET * min(abs(energy), self._stage.scale)
            try:
                values, found = engine.nearest(matrix, shift, 1, MINOR * VOLUME_AIM, vectors[:, column])
            except SingularShift:
                return None
            if not len(values):
                return None
            energies[column] = values[0]
            vectors[:, column] = found[:, 0] / np.sqrt(found[:, 0] @ found[:, 0])
        overlaps = np.abs(vectors.T @ vectors - np.eye(len(energies)))
        return Eigenpairs(energies, vectors) if overlaps.max(initial=0) < COARSEST_AIM else None

    def _are_all(self, matrix: Banded, poles: np.ndarray) -> bool:
        """Whether the region has no other eigenvalue. The first potential's phase serves as the trend."""
        condensed = Condensed(matrix)
        if self._stage.region.bound:
            counts = condensed.count(self._ends)
            others = counts - np.searchsorted(np.sort(poles.real), self._ends)
            # None may have sunk under the region, since the windows can reach lower.
            return counts[0] == self._under and not np.diff(others)[::2].any()
        for own, first in zip(self._deflated(condensed, poles), self._phases, strict=True):
            ratios = own * first.conj()
            steps = np.angle(ratios[1:] * ratios[:-1].conj())
            if not (np.abs(steps).max() < np.pi / 4 and abs(steps.sum()) < np.pi):
                return False
        return True

    def _deflated(self, condensed: Condensed, zeros: np.ndarray) -> list[np.ndarray]:
        """det(H − E) on each ring with some zeros divided out, as numbers of size 1."""
        found = []
        for ring in self._rings:
            factors = np.concatenate(
                [np.subtract.outer(condensed.levels, ring), np.subtract.outer(zeros, ring).conj()]
            )
            found.append(
                np.exp(1j * condensed.logarithms(ring).imag) * (factors / np.abs(factors)).prod(axis=0)
            )
        return found


def _ring(sector: Sector) -> np.ndarray:
    """Energies on its contour, so close that none that passes between two can reach the windows unseen."""
    outline = sector.outline(*sector.ends, round(1 / SLIGHT))
    points = sector.outline(*sector.ends, int(np.abs(np.diff(outline)).sum() / sector.pad * 1.5) + 1)
    return sector.energy(np.append(points, points[0]))
