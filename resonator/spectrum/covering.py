"""Covering windows with discs, inside each of which shift-and-invert has found every eigenvalue."""

from dataclasses import dataclass, field

import numpy as np

from resonator.engines import Engine, Pencil, SingularShift
from resonator.messages.errors import SolverError
from resonator.regions.windows import Box, Target, reach_of
from resonator.spectrum.continuum import Continuum

# The first is enough to tell states from continuum, and states are polished afterwards. The others
# are for a shift that sees a dense cluster from afar, and need only learn how far away it is.
TOLERANCES = (1e-5, 1e-2, 0.15)
_MOST_FAILURES = 12
_MOST_PAIRS = 28  # a shift's cost grows with the cube of this


@dataclass
class Covering:
    """Each eigenpair is kept by the first disc that holds it, so none comes twice."""

    engine: Engine
    pencil: Pencil
    continuum: Continuum
    discs: list[tuple[complex, float]] = field(default_factory=list)
    energies: list[complex] = field(default_factory=list)
    vectors: list[np.ndarray] = field(default_factory=list)
    blurs: list[float] = field(default_factory=list)  # the accuracy of each energy

    def cover(self, box: Box, slack: float) -> bool:
        """Whether all of the box was covered, but for what is behind the ray and `slack` off the axis."""
        cells, shifts, failures = [box], 0, 0
        # Far more discs than the spectrum could fill mean that they have stopped making headway.
        while cells and shifts < 40 + self.pencil.size // 4 and failures < _MOST_FAILURES:
            cell = self._trimmed(cells.pop(), slack)
            if cell is not None:
                shifts += 1
                failures += not self._solve(cell.center, self._expected(cell), abs(cell.high - cell.center))
                left = self._trimmed(cell, slack)
                cells += [] if left is None else _halves(left) if left == cell else [left]
        return all(self._trimmed(cell, slack) is None for cell in cells)

    def surround(self, target: Target) -> tuple[float, bool]:
        """The radius that holds the nearest eigenvalues, and whether they all converged."""
        count = min(target.count, self.pencil.size - 2)
        self._solve(target.point, count + 4)
        radius = reach_of(target, np.array(self.energies))
        center, covered = self.discs[-1]
        return radius, len(self.energies) >= count and radius + abs(center - target.point) <= covered * (
            1 + 1e-3
        )

    def _expected(self, cell: Box) -> int:
        middle, radius = cell.center * np.exp(2j * self.continuum.angle), abs(cell.high - cell.center)
        chord = np.sqrt(max(radius**2 - middle.imag**2, 0))
        return int(min(1.1 * self.continuum.count(middle.real - chord, middle.real + chord) + 8, _MOST_PAIRS))

    def _solve(self, shift: complex, count: int, enough: float = np.inf) -> float:
        """Add a disc, of so many eigenvalues or a radius that is `enough`, and give its radius."""
        count = min(count, self.pencil.size - 2)
        tries = []
        for tolerance in TOLERANCES:
            shift, energies, vectors = self._nearest(shift, count, tolerance)
            tries.append((_rim(np.abs(energies - shift), tolerance), shift, energies, vectors))
            if len(energies) >= count or tries[-1][0] >= enough:
                break
        radius, shift, energies, vectors = max(tries, key=lambda found: found[0])
        distances = np.abs(energies - shift)
        for i in np.flatnonzero(distances < radius):
            if all(abs(energies[i] - center) >= other for center, other in self.discs):
                self.energies.append(complex(energies[i]))
                self.vectors.append(vectors[:, i].copy())
                self.blurs.append(TOLERANCES[0] * float(distances[i]))
        self.discs.append((shift, radius))
        return radius

    def _nearest(
        self, shift: complex, count: int, tolerance: float
    ) -> tuple[complex, np.ndarray, np.ndarray]:
        """The engine's eigenpairs, and the shift that it could use."""
        for attempt in range(1, 5):
            try:
                energies, vectors = self.engine.nearest(self.pencil, shift, count, tolerance)
                distances = np.abs(energies - shift)
                size = distances.max(initial=0)
                # A shift on top of one eigenvalue drowns the others in rounding.
                if not np.isfinite(size) or distances.min(initial=np.inf) < 1e-6 * size:
                    raise SingularShift("it lies on an eigenvalue")
                return shift, energies, vectors
            except SingularShift as error:
                trouble = error
                shift += (
                    (abs(shift) + self.continuum.spacing(shift) + 1e-12)
                    * 10.0 ** (attempt - 5)
                    * (0.6 + 0.8j)
                )
        raise SolverError(
            f"no shift near {shift:.6g} hartree above the threshold can be factorised: {trouble}"
        )

    def _trimmed(self, cell: Box, slack: float) -> Box | None:
        """The bounding box of those tiles of the cell that are still to be searched."""
        x, y = np.linspace(cell.low.real, cell.high.real, 33), np.linspace(cell.low.imag, cell.high.imag, 17)
        nodes = x[:, None] + 1j * y
        done = _all_corners(self.continuum.hides(nodes) & (nodes.imag < -slack))
        for center, radius in self.discs:
            done |= _all_corners(np.abs(nodes - center) < radius)
        if done.all():
            return None
        columns, rows = np.flatnonzero(~done.all(axis=1)), np.flatnonzero(~done.all(axis=0))
        return Box(complex(nodes[columns[0], rows[0]]), complex(nodes[columns[-1] + 1, rows[-1] + 1]))


def _rim(distances: np.ndarray, tolerance: float) -> float:
    """A radius that goes through a gap, so that another disc agrees on which side each eigenvalue is."""
    ordered = np.sort(distances)
    gaps = np.flatnonzero(np.diff(ordered) > np.clip(5 * tolerance, 3e-3, 0.4) * ordered[1:])
    if len(gaps):
        return float(ordered[gaps[-1] : gaps[-1] + 2].mean())
    return float(min(0.9, 1 - 2 * tolerance) * ordered[:1].sum())


def _all_corners(inside: np.ndarray) -> np.ndarray:
    return inside[1:, 1:] & inside[1:, :-1] & inside[:-1, 1:] & inside[:-1, :-1]


def _halves(cell: Box) -> list[Box]:
    if cell.width >= cell.height:
        return [
            Box(cell.low, complex(cell.center.real, cell.high.imag)),
            Box(complex(cell.center.real, cell.low.imag), cell.high),
        ]
    return [
        Box(cell.low, complex(cell.high.real, cell.center.imag)),
        Box(complex(cell.low.real, cell.center.imag), cell.high),
    ]
