"""What an engine is asked to do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from resonator.matrices.banded import Banded
from resonator.messages.errors import SolverError

Operator = Callable[[np.ndarray], np.ndarray]

RESTARTS = 8  # and one for each eigenvalue beyond the first: more would mean that something is amiss
KRYLOV_VECTORS = 150  # of GMRES, which stalls if it restarts near a singular shift
_TUNED = 0.03  # of the tolerance: the error of a linear solve, where it is measured faithfully
_SPARE_VECTORS = 10  # of a Krylov basis, beyond the eigenvalues that it is to find
_ROUGHEST_SOLVE = 1e-2  # the relative residual of a linear solve, at the most
_FINEST_SOLVE = 1e-7  # and at the least, since rounding times the gain takes over


class SingularShift(SolverError):
    """The shifted matrix could not be factorised; another shift may do."""


@dataclass(frozen=True)
class ShiftedProblem:
    """An operator known by its action on this rank's part of a vector, and a shift near an eigenvalue."""

    operator: Operator
    preconditioner: Operator  # about (operator − shift)⁻¹
    shift: complex
    gain: float  # the distance from the shift to the next eigenvalue, over that to the nearest
    tolerance: float  # of the eigenvector, unless the user sets another
    # It is told each right-hand side, on which it makes the preconditioner exact.
    tune: Callable[[np.ndarray], None] = lambda source: None
    faithful: bool = False  # whether the preconditioner turns a residual into the error, from the left

    def linear_tolerance(self, tolerance: float) -> float:
        """A solve's error counts only outside the eigenvector, where it is smaller by the gain."""
        if self.faithful:  # What is left after a step is a small share of what it has changed.
            return max(_TUNED * tolerance, _FINEST_SOLVE)
        return min(max(0.3 * tolerance * self.gain, _FINEST_SOLVE), _ROUGHEST_SOLVE)


@dataclass(frozen=True)
class Action:
    """A matrix known by what it does to this rank's rows of some columns."""

    apply: Operator
    rows: int  # on this rank


class Engine(Protocol):
    """Methods are collective on the engine's ranks."""

    name: str

    def nearest(
        self,
        matrix: Banded,
        shift: complex,
        count: int,
        tolerance: float,
        start: np.ndarray,
        metric: Banded | None = None,
        spanned: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues nearest to the shift, and their vectors as columns, whole on every rank.

        They solve `matrix` c = E `metric` c. Fewer than `count` come back if fewer converge. They are
        `spanned` if the start holds little but their vectors.
        """
        ...

    def eigenvector(self, problem: ShiftedProblem, start: np.ndarray) -> tuple[np.ndarray, bool]:
        """The eigenvector nearest to the shift, of the shape of a good `start`, and whether it converged."""
        ...

    def solve(
        self, operator: Operator, preconditioner: Operator, source: np.ndarray, gain: float
    ) -> np.ndarray:
        """Columns whose image is the `source` but for the share `gain`, or the best of one run of GMRES."""
        ...

    def exported(self, matrix: Banded | Action) -> Any:
        """The matrix as an object of the engine's library, which the caller then owns."""
        ...

    def close(self) -> None: ...


def krylov_size(count: int, size: int, spanned: bool) -> int:
    """The basis for so many eigenvalues beside a shift. Its dense problem costs its cube, so it is short."""
    return min(3 * count, count + (2 if spanned else count // 3 + _SPARE_VECTORS), size)
