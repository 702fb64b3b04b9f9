"""What an engine is asked to do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from resonator.messages.errors import SolverError

Operator = Callable[[np.ndarray], np.ndarray]

RESTARTS = 8  # A shift that needs more is looking into a dense cluster, and is better moved.
KRYLOV_VECTORS, LINEAR_STEPS = 150, 900  # of GMRES, which stalls if it restarts near a singular shift
_ROUGHEST_SOLVE, _FINEST_SOLVE = 1e-2, 1e-7  # below that, rounding times the gain takes over


class SingularShift(SolverError):
    """The shifted matrix could not be factorised; another shift may do."""


class Pencil(Protocol):
    """A c = E B c, with banded A and B."""

    size: int

    def bands(self, rows: slice) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True)
class ShiftedProblem:
    """An operator that is known by its action on this rank's part of a vector, and a shift near an eigenvalue."""

    operator: Operator
    preconditioner: Operator  # about (operator − shift)⁻¹
    shift: complex
    gain: float  # the distance from the shift to the next eigenvalue, over that to the nearest
    tolerance: float  # of the eigenvector, unless the user sets another

    def linear_tolerance(self, tolerance: float) -> float:
        """A solve's error counts only outside the eigenvector, where it is smaller by the gain."""
        return min(max(0.3 * tolerance * self.gain, _FINEST_SOLVE), _ROUGHEST_SOLVE)


class Engine(Protocol):
    """Methods are collective on the engine's team."""

    name: str

    def nearest(
        self, pencil: Pencil, shift: complex, count: int, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues nearest to the shift, and their vectors as columns, whole on every rank.

        Fewer than `count` come back if fewer converge, and more if more do.
        """
        ...

    def eigenvector(self, problem: ShiftedProblem, start: np.ndarray) -> tuple[np.ndarray, bool]:
        """The eigenvector nearest to the shift, of the shape of a good `start`, and whether it converged."""
        ...

    def close(self) -> None: ...


def start_vector(size: int) -> np.ndarray:
    """Random, so that it misses no eigenvector; seeded, so that runs repeat."""
    return np.random.default_rng(0).standard_normal(2 * size).view(complex)
