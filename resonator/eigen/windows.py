"""All eigenvalues of a banded pencil in a box, by shift-and-invert on discs that cover it.

The eigenvalues nearest to a shift converge first. So once one of them lies further away than every
corner of a box, all in the box have been found.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from resonator.eigen.engines import Engine, SingularShift
from resonator.eigen.pairs import Eigenpairs
from resonator.matrices.banded import Banded
from resonator.regions.windows import Box
from resonator.tolerances import LINE_AIM, MOST_ROUNDS, SLIGHT

_MOST_AT_ONCE = 320  # eigenvalues of one disc; the cost of each grows with their number
_SPARE = 3  # eigenvalues that are asked for beyond the estimate


@lru_cache(MOST_ROUNDS)
def _noise(seed: int, size: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(size)


@dataclass(frozen=True, eq=False)
class Slicer:
    """`below` estimates the number of eigenvalues up to a distance from the `threshold`, or below it."""

    engine: Engine
    matrix: Banded
    metric: Banded
    threshold: float
    below: Callable[[float], float]

    def nearest(self, shift: complex, count: int, seed: int = 0) -> Eigenpairs:
        """Fewer come back if fewer converge."""
        size = len(self.matrix)
        start = _noise(seed, 1 << size.bit_length())[:size] + 0j
        try:
            found = self.engine.nearest(
                self.matrix, shift, min(count, size - 2), LINE_AIM, start, self.metric
            )
        except SingularShift:
            return Eigenpairs(np.zeros(0, complex), np.zeros((size, 0), complex))
        return Eigenpairs(*found)

    def within(self, box: Box, halvings: int = 2 * MOST_ROUNDS) -> Eigenpairs:
        """Those in a box, whose right and upper edges are open. A crowded box is halved."""
        shift, radius = self._disc(box)
        distance = abs(shift - self.threshold)
        count = int(self.below(distance + radius) - self.below(distance - radius)) + _SPARE
        while count <= _MOST_AT_ONCE or not halvings:
            pairs = self.nearest(shift, count)
            covered = np.abs(pairs.energies - shift).max(initial=0) > radius
            # The next eigenvalue may be one of a crowd far outside, which is slow to converge.
            if covered or len(pairs.energies) < count or not halvings:
                energies = pairs.energies
                inside = (box.distance(energies) == 0) & (energies.real < box.high.real)
                return pairs.subset(inside & (energies.imag < box.high.imag))
            count += count // 2 + _SPARE
        parts = [self.within(half, halvings - 1) for half in box.halves()]
        return Eigenpairs(np.concatenate([p.energies for p in parts]), np.hstack([p.vectors for p in parts]))

    def _disc(self, box: Box) -> tuple[complex, float]:
        """The continuum crowds at the threshold, and a shift beside that spreads it out."""
        middle = (box.low + box.high) / 2
        shift = middle
        if abs(middle - self.threshold) < abs(box.high - middle):
            shift = self.threshold + 1j * SLIGHT * abs(box.high - box.low)
        return shift, float(np.abs(box.corners - shift).max())
