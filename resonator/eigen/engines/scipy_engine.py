"""The engine for one process: ARPACK, with LAPACK for banded matrices."""

from inspect import signature
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs, gmres

from resonator.eigen.engines.interface import (
    KRYLOV_VECTORS,
    RESTARTS,
    Action,
    Operator,
    ShiftedProblem,
    SingularShift,
    krylov_size,
)
from resonator.matrices.banded import Banded, shifted_inverse
from resonator.tolerances import MOST_ROUNDS, SLIGHT

_RELATIVE = "rtol" if "rtol" in signature(gmres).parameters else "tol"  # renamed in SciPy 1.12


class ScipyEngine:
    name = "scipy"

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
        n = len(matrix)
        solve = matrix.inverse(shift, 1) if metric is None else shifted_inverse(matrix, metric, shift)
        image = solve(start)
        if not np.isfinite(image).all():
            raise SingularShift("the shift is an eigenvalue")
        if count == 1 and (pair := _dominant(solve, image, tolerance)):
            return np.array([shift + 1 / pair[0]]), pair[1][:, None]
        inverse = LinearOperator((n, n), solve, dtype=complex)
        columns = krylov_size(count, n, spanned)
        try:
            values, vectors = eigs(
                inverse, count, v0=start, ncv=columns, tol=tolerance, maxiter=RESTARTS + count - 1
            )
        except ArpackNoConvergence as error:
            values = error.eigenvalues
            vectors = error.eigenvectors
        except ArpackError as error:
            raise SingularShift(str(error)) from error
        return shift + 1 / values, vectors

    def eigenvector(self, problem: ShiftedProblem, start: np.ndarray) -> tuple[np.ndarray, bool]:
        def precondition(vector: np.ndarray) -> np.ndarray:
            return problem.preconditioner(vector.reshape(start.shape))

        def plain(vector: np.ndarray) -> np.ndarray:
            return vector.reshape(start.shape)

        left, right = (precondition, plain) if problem.faithful else (plain, precondition)

        def shifted(vector: np.ndarray) -> np.ndarray:
            vector = right(vector)
            return left(problem.operator(vector) - problem.shift * vector).ravel()

        settings = {_RELATIVE: problem.linear_tolerance(problem.tolerance), "restart": KRYLOV_VECTORS}
        settings["maxiter"] = MOST_ROUNDS
        matrix = LinearOperator((start.size,) * 2, shifted, dtype=complex)
        vector = start.ravel() / np.linalg.norm(start)
        # Inverse iteration. The start is good and the shift is near, so a longer basis would gain nothing.
        for _ in range(RESTARTS):
            problem.tune(plain(vector))
            solution, failed = gmres(matrix, left(vector).ravel(), atol=0.0, **settings)
            if failed:
                break
            image = right(solution).ravel()
            image = image / np.linalg.norm(image)
            change = np.linalg.norm(image - np.vdot(vector, image) * vector)
            vector = image
            if change < problem.tolerance:
                return vector.reshape(start.shape), True
        return start, False

    def solve(
        self, operator: Operator, preconditioner: Operator, source: np.ndarray, gain: float
    ) -> np.ndarray:
        shape = (source.size,) * 2
        matrix = LinearOperator(
            shape, lambda v: operator(preconditioner(v.reshape(source.shape))).ravel(), dtype=complex
        )
        right = source.ravel() / np.linalg.norm(source)
        solution = gmres(matrix, right, atol=0.0, restart=KRYLOV_VECTORS, maxiter=1, **{_RELATIVE: gain})[0]
        return preconditioner(solution.reshape(source.shape)) * np.linalg.norm(source)

    def exported(self, matrix: Banded | Action) -> Any:
        if isinstance(matrix, Action):
            return LinearOperator(
                (matrix.rows,) * 2, lambda vector: matrix.apply(vector.reshape(-1, 1) + 0j), dtype=complex
            )
        starts, columns, values = matrix.compressed(slice(0, len(matrix)))
        return csr_array((values + 0j, columns, starts), (len(matrix),) * 2)

    def close(self) -> None:
        """Nothing is held."""


def _dominant(solve: Operator, vector: np.ndarray, tolerance: float) -> tuple[complex, np.ndarray] | None:
    """The largest eigenvalue of an inverse and its vector, if each step of the power method gains digits."""
    vector = vector / np.sqrt(np.vdot(vector, vector).real)
    before = 0.0
    while True:
        image = solve(vector)
        value = np.vdot(vector, image)
        size = np.sqrt(np.vdot(image, image).real)
        rest = image - value * vector
        change = np.sqrt(np.vdot(rest, rest).real) / size
        vector = image / size
        # The change is the last vector's error, and this one's is less by the ratio of two changes.
        if change < tolerance or change**2 < tolerance * min(before, SLIGHT):
            return value, vector
        if not change < SLIGHT * (before or 1):
            return None
        before = change
