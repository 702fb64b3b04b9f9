"""The engine for one process: ARPACK, with SuperLU for banded matrices."""

from inspect import signature

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs, gmres, splu

from resonator.eigen.engines.interface import (
    KRYLOV_VECTORS,
    LINEAR_STEPS,
    RESTARTS,
    Pencil,
    ShiftedProblem,
    SingularShift,
    start_vector,
)
from resonator.messages.errors import SolverError
from resonator.wavelets.operators import compressed_rows

_RELATIVE = "rtol" if "rtol" in signature(gmres).parameters else "tol"  # renamed in SciPy 1.12


class ScipyEngine:
    name = "scipy"

    def __init__(self) -> None:
        self._pencil: Pencil | None = None

    def nearest(
        self, pencil: Pencil, shift: complex, count: int, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        n, rows = pencil.size, slice(0, pencil.size)
        if pencil is not self._pencil:
            parts = (compressed_rows(band, rows, n) for band in pencil.bands(rows))
            self._a, self._b = (csr_matrix(part[::-1], shape=(n, n)) for part in parts)
            self._pencil = pencil
        try:
            # The matrix is symmetric, so its rows will do for the columns that SuperLU wants.
            factors = splu((self._a - shift * self._b).T, permc_spec="NATURAL")
        except RuntimeError as error:
            raise SingularShift(f"SuperLU: {error}") from error
        inverse = LinearOperator((n, n), lambda vector: factors.solve(self._b @ vector), dtype=complex)
        count = min(count, n - 2)
        try:
            values, vectors = eigs(
                inverse,
                count,
                v0=start_vector(n),
                ncv=min(n, 2 * count + 12),
                tol=tolerance,
                maxiter=RESTARTS,
            )
        except ArpackNoConvergence:
            # ARPACK does not say whether those that converged are the nearest.
            return np.zeros(0, complex), np.zeros((n, 0), complex)
        except ArpackError as error:
            raise SingularShift(str(error)) from error
        return shift + 1 / values, vectors

    def eigenvector(self, problem: ShiftedProblem, start: np.ndarray) -> tuple[np.ndarray, bool]:
        def precondition(vector: np.ndarray) -> np.ndarray:
            return problem.preconditioner(vector.reshape(start.shape))

        def shifted(vector: np.ndarray) -> np.ndarray:
            vector = precondition(vector)
            return (problem.operator(vector) - problem.shift * vector).ravel()

        def solve(vector: np.ndarray) -> np.ndarray:
            solution, failed = gmres(matrix, vector, atol=0.0, **settings)
            if failed:
                raise ArpackNoConvergence("GMRES did not converge", [], [])
            return precondition(solution).ravel()

        settings = {_RELATIVE: problem.linear_tolerance(problem.tolerance), "restart": KRYLOV_VECTORS}
        settings["maxiter"] = LINEAR_STEPS // KRYLOV_VECTORS
        matrix, inverse = (LinearOperator((start.size,) * 2, f, dtype=complex) for f in (shifted, solve))
        try:
            vector = eigs(inverse, 1, v0=start.ravel(), ncv=3, tol=problem.tolerance, maxiter=RESTARTS)[1]
        except ArpackNoConvergence:
            return start, False
        except ArpackError as error:
            raise SolverError(f"ARPACK failed near {problem.shift:.6g}: {error}") from error
        return vector.reshape(start.shape), True

    def close(self) -> None:
        self._pencil = None
