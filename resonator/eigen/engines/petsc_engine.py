"""The distributed engine: SLEPc's Krylov-Schur with shift-and-invert.

Every PETSc object is destroyed by hand and in one order. Left to the garbage collector, ranks would
destroy them in different orders and deadlock.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from zlib import crc32

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from resonator.eigen.engines.interface import (
    KRYLOV_VECTORS,
    RESTARTS,
    Action,
    Operator,
    ShiftedProblem,
    SingularShift,
    krylov_size,
)
from resonator.eigen.engines.petsc_options import PREFIX, cause_of, inserted
from resonator.matrices.banded import Banded, shifted_inverse
from resonator.messages.errors import EngineError, InputError, SolverError
from resonator.parallel.buffers import concatenate
from resonator.parallel.communicator import Communicator
from resonator.tolerances import MOST_ROUNDS

_WORKSPACE = PREFIX + "st_mat_mumps_icntl_14"  # percent of spare room in MUMPS's work arrays
_WORKSPACE_ERRORS = (-8, -9, -11, -14, -15, -17, -20)
_FEW_CHANNELS = 4  # up to which PETSc's own LU, which has no dense kernels, is the faster
_KEPT_SIZES = 16  # of matrices whose solvers for one eigenpair are kept, for the next points of a sweep
_NOT_CONVERGED = (82, 91)
# Near a singular shift, one pass of Gram-Schmidt is not enough. petsc4py has no call for this.
# PETSc 3.26 renamed the option, and answers the old name with a warning on standard output.
_GRAM_SCHMIDT = "orthogonalization" if PETSc.Sys.getVersion() >= (3, 26) else "gmres"
_REORTHOGONALISE = {f"{PREFIX}st_ksp_{_GRAM_SCHMIDT}_cgs_refinement_type": "refine_ifneeded"}
_ZERO_PIVOT = (71, 81)
_MUMPS_SINGULAR = (-6, -10)


class PetscEngine:
    name = "petsc"

    def __init__(self, mpi: Communicator, options: dict[str, str | None]) -> None:
        self._mpi = mpi
        self._options = dict(options)
        self._comm = PETSc.COMM_SELF if mpi.comm is None else mpi.comm
        self._loaded: Banded | None = None
        self._layout: tuple[int, ...] | None = None
        self._kept = ExitStack()  # matrices and solver, which keep their symbolic factorisation
        self._singles: dict[int, tuple[_Shell, Any, Any]] = {}  # by size: an inverse, its solver, a vector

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
        if count == 1 and metric is not None and self._mpi.size == 1 and not self._options:
            return self._single(shifted_inverse(matrix, metric, shift), shift, tolerance, start)
        for _ in range(MOST_ROUNDS):
            with inserted(self._options):
                self._load(matrix, metric)
                columns = krylov_size(count, len(matrix), spanned)
                self._eps.setDimensions(count, columns, columns)
                self._eps.setTolerances(tolerance, RESTARTS + count - 1)
                self._aim(self._eps, shift)
                self._start.setArray(start[self._mpi.share(len(matrix))])
                self._eps.setInitialSpace(self._start)
                try:
                    _solve(self._eps)
                    return self._eigenpairs(count)
                except PETSc.Error as error:
                    status = self._mumps_status()
                    self.close()
                    if status not in _WORKSPACE_ERRORS:
                        singular = status in _MUMPS_SINGULAR or error.ierr in _ZERO_PIVOT
                        raise SingularShift(cause_of(error)) if singular else self._failure(error) from error
            self._options[_WORKSPACE] = str(max(4 * int(self._options.get(_WORKSPACE) or 20), 100))
        raise SolverError(
            f"MUMPS ran out of workspace (error {status}); raise -st_mat_mumps_icntl_14 or use fewer ranks"
        )

    def _single(
        self, inverse: Operator, shift: complex, tolerance: float, start: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One eigenpair on one rank. To copy and factorise the bands as AIJ would cost more than all else."""
        start = inverse(start)
        if not np.isfinite(start).all():
            raise SingularShift("the shift is an eigenvalue")
        if start.size not in self._singles:
            if len(self._singles) == _KEPT_SIZES:
                self.close()
            shell = _Shell(inverse, start.shape)
            matrix = _own(self._kept, self._shell(shell, start.size))
            eps = _own(self._kept, SLEPc.EPS().create(self._comm))
            eps.setOperators(matrix)
            eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
            eps.setDimensions(1, 2, 2)
            self._singles[start.size] = shell, eps, _own(self._kept, matrix.createVecRight())
        shell, eps, vector = self._singles[start.size]
        shell.function = inverse
        vector.setArray(start)
        eps.setTolerances(tolerance, 2 * RESTARTS)
        eps.setInitialSpace(vector)
        try:
            _solve(eps)
        except BaseException as error:
            self.close()
            raise shell.release() or error from None
        shell.release()
        if not eps.getConverged():
            return np.zeros(0, complex), np.zeros((start.size, 0), complex)
        return np.array([shift + 1 / eps.getEigenpair(0, vector)]), np.array(vector.array_r)[:, None]

    def _entries(self, matrix: Banded) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """This rank's rows in CSR form."""
        starts, columns, values = matrix.compressed(self._mpi.share(len(matrix)))
        return starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values + 0j

    def _assembled(self, entries: tuple[np.ndarray, ...], size: int) -> Any:
        sizes = ((len(entries[0]) - 1, size),) * 2
        return PETSc.Mat().createAIJ(sizes, csr=entries, comm=self._comm)

    def _shell(self, shell: "_Shell", rows: int) -> Any:
        matrix = PETSc.Mat().createPython(((rows, self._mpi.sum(rows)),) * 2, shell, comm=self._comm)
        matrix.setUp()
        return matrix

    def exported(self, matrix: Banded | Action) -> Any:
        if isinstance(matrix, Action):
            return self._shell(_Shell(matrix.apply, (matrix.rows, 1)), matrix.rows)
        return self._assembled(self._entries(matrix), len(matrix))

    def _load(self, matrix: Banded, metric: Banded | None) -> None:
        if matrix is self._loaded:
            return
        parts = [self._entries(part) for part in (matrix, metric) if part is not None]
        patterns = [int(self._mpi.sum(crc32(part[1].data, crc32(part[0].data)))) for part in parts]
        layout = (len(matrix), matrix.components, *patterns)
        if self._layout == layout:
            for own, part in zip(self._operators, parts, strict=True):
                own.setValuesCSR(*part)
                own.assemble()
        else:
            self.close()
            self._operators: list[Any] = [_own(self._kept, self._assembled(p, len(matrix))) for p in parts]
            self._start, self._vector = (
                _own(self._kept, vector) for vector in self._operators[0].createVecs()
            )
            self._eps = self._solver(self._kept)
            if metric is not None:
                self._eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
            with _linear_solver(self._eps) as (transform, preconditioner):
                if len(set(patterns)) == 1:
                    transform.setMatStructure(PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                preconditioner.setType("lu")
                if self._mpi.size > 1:
                    preconditioner.setFactorSolverType(_parallel_factoriser())
                elif matrix.components > _FEW_CHANNELS and PETSc.Sys.hasExternalPackage("mumps"):
                    preconditioner.setFactorSolverType("mumps")
                else:
                    preconditioner.setFactorOrdering("natural")
            self._layout = layout
        self._eps.setOperators(*self._operators)
        self._loaded = matrix

    def _solver(self, stack: ExitStack) -> Any:
        eps = _own(stack, SLEPc.EPS().create(self._comm))
        eps.setOptionsPrefix(PREFIX)
        eps.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        with _linear_solver(eps) as (transform, _):
            transform.setType(SLEPc.ST.Type.SINVERT)
        return eps

    def _aim(self, eps: Any, shift: complex) -> None:
        """Users' options override our settings, but for where to look."""
        eps.setTarget(shift)
        try:
            with _plain_errors():
                eps.setFromOptions()
        except PETSc.Error as error:
            self.close()
            raise InputError(f"PETSc does not accept the options: {cause_of(error)}") from error
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setTarget(shift)
        # A user sets one of the three sizes without knowing ours, so the others give way.
        options = PETSc.Options(PREFIX)
        given = {name for name in ("nev", "ncv", "mpd") if options.hasName(f"eps_{name}")}
        wanted, columns, projected = eps.getDimensions()
        if given and not {"nev", "ncv"} <= given:
            if "ncv" in given:
                wanted = min(wanted, max(2 * columns // 3, 1))
            else:
                columns = wanted + projected if "mpd" in given else 2 * wanted + 12
            eps.setDimensions(wanted, columns, projected if "mpd" in given else columns)

    def _eigenpairs(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        count = min(self._eps.getConverged(), most)
        values = np.empty(count, complex)
        vectors = np.empty((count, self._vector.getLocalSize()), complex)
        for i in range(count):
            values[i] = self._eps.getEigenpair(i, self._vector)
            vectors[i] = self._vector.array_r
        return values, concatenate(self._mpi, vectors, 1).T

    def _mumps_status(self) -> int:
        with _linear_solver(self._eps) as (_, preconditioner), ExitStack() as stack:
            try:
                if preconditioner.getFactorSolverType() == "mumps":
                    return int(_own(stack, preconditioner.getFactorMatrix()).getMumpsInfog(1))
            except PETSc.Error:
                pass  # It failed before there was a factor to ask.
        return 0

    def _failure(self, error: Any) -> Exception:
        if self._options.keys() - {_WORKSPACE}:
            return InputError(f"PETSc cannot run with the given options: {cause_of(error)}")
        return SolverError(f"PETSc failed: {cause_of(error)}")

    def eigenvector(self, problem: ShiftedProblem, start: np.ndarray) -> tuple[np.ndarray, bool]:
        own = {} if problem.faithful else _REORTHOGONALISE  # A few steps lose no orthogonality.
        with inserted(own | self._options), ExitStack() as stack:
            shells = (
                _Shell(problem.operator, start.shape),
                _Shell(problem.preconditioner, start.shape, problem.tune),
            )
            matrix = _own(stack, self._shell(shells[0], start.size))
            vector = _own(stack, matrix.createVecRight())
            vector.setArray(start.ravel())
            eps = self._solver(stack)
            eps.setOperators(matrix)
            # The start is good and the shift is near. A longer basis would spend its solves on other vectors.
            eps.setType(SLEPc.EPS.Type.POWER)
            eps.setDimensions(1)
            eps.setTolerances(problem.tolerance, RESTARTS)
            with _linear_solver(eps) as (transform, preconditioner):
                transform.setMatMode(SLEPc.ST.MatMode.SHELL)
                preconditioner.setType("python")
                preconditioner.setPythonContext(shells[1])
                linear = _own(stack, transform.getKSP())
            linear.setType(PETSc.KSP.Type.GMRES)
            linear.setPCSide(PETSc.PC.Side.LEFT if problem.faithful else PETSc.PC.Side.RIGHT)
            linear.setGMRESRestart(KRYLOV_VECTORS)
            asked = self._real_option("eps_tol", problem.tolerance)
            linear.setTolerances(rtol=problem.linear_tolerance(asked), max_it=MOST_ROUNDS * KRYLOV_VECTORS)
            self._aim(eps, problem.shift)
            eps.setInitialSpace(vector)
            try:
                _solve(eps)
            except BaseException as error:
                for cause in [shell.release() for shell in shells]:
                    if cause is not None:
                        raise cause from None
                if not isinstance(error, PETSc.Error):
                    raise
                if error.ierr in _NOT_CONVERGED and not self._options:
                    return start, False
                raise self._failure(error) from error
            if eps.getConverged():
                eps.getEigenpair(0, vector)
            return np.array(vector.array_r).reshape(start.shape), eps.getConverged() > 0

    def solve(
        self, operator: Operator, preconditioner: Operator, source: np.ndarray, gain: float
    ) -> np.ndarray:
        with ExitStack() as stack:
            shell = _Shell(lambda vector: operator(preconditioner(vector)), source.shape)
            matrix = _own(stack, self._shell(shell, source.size))
            solution, right = (_own(stack, vector) for vector in matrix.createVecs())
            right.setArray(source.ravel())
            linear = _own(stack, PETSc.KSP().create(self._comm))
            linear.setOperators(matrix)
            linear.setType(PETSc.KSP.Type.GMRES)
            _own(stack, linear.getPC()).setType("none")
            linear.setGMRESRestart(KRYLOV_VECTORS)
            linear.setTolerances(rtol=gain, atol=0.0, max_it=KRYLOV_VECTORS)
            try:
                linear.solve(right, solution)
            except BaseException as error:
                raise shell.release() or error from None
            return preconditioner(np.array(solution.array_r).reshape(source.shape))

    def _real_option(self, name: str, default: float) -> float:
        """One that is no number is left for PETSc to refuse."""
        try:
            return float(PETSc.Options(PREFIX).getString(name, "") or default)
        except ValueError:
            return default

    def close(self) -> None:
        self._kept.close()
        self._singles.clear()
        self._loaded = self._layout = None


class _Shell:
    """A function of NumPy arrays as a PETSc matrix or preconditioner."""

    def __init__(
        self, function: Operator, shape: tuple[int, ...], tune: Callable[[np.ndarray], None] | None = None
    ) -> None:
        self.function = function
        self._shape = shape
        self._tune = tune
        self._error: BaseException | None = None  # PETSc would pass on only an error code

    def mult(self, _: Any, source: Any, target: Any) -> None:
        try:
            target.setArray(self.function(source.array_r.reshape(self._shape)).ravel())
        except BaseException as error:
            self._error = error
            raise

    apply = mult

    def preSolve(self, _: Any, __: Any, source: Any, ___: Any) -> None:  # noqa: N802
        if self._tune is not None:
            self._tune(source.array_r.reshape(self._shape))

    def release(self) -> BaseException | None:
        """Let go of the function and its arrays, and give what it raised."""
        error = self._error
        self._error = None
        self.function = np.zeros_like
        self._tune = None
        return error


def _own(stack: ExitStack, thing: Any) -> Any:
    stack.callback(thing.destroy)
    return thing


def _solve(eps: Any) -> None:
    with _plain_errors():
        eps.setUp()
        try:
            eps.solve()
        except BaseException:
            # Cut short, a solver still has work arrays on loan, and destroying it fails. So it is leaked.
            eps.incRef()
            raise


@contextmanager
def _plain_errors() -> Iterator[None]:
    """slepc4py 3.26 wraps the error of a failed call in a SystemError."""
    try:
        yield
    except SystemError as error:
        raise (error.__cause__ or error) from None


@contextmanager
def _linear_solver(eps: Any) -> Iterator[tuple[Any, Any]]:
    """The solver's spectral transform, and the preconditioner that does its linear solves."""
    with ExitStack() as stack:
        transform = _own(stack, eps.getST())
        ksp = _own(stack, transform.getKSP())
        if ksp.getType() is None:
            ksp.setType("preonly")
        yield transform, _own(stack, ksp.getPC())


def _parallel_factoriser() -> str:
    for package in ("mumps", "superlu_dist"):
        if PETSc.Sys.hasExternalPackage(package):
            return package
    raise EngineError(
        "this PETSc has neither MUMPS nor SuperLU_DIST, so it cannot factorise across ranks. Rebuild it with "
        "--download-mumps --download-scalapack, or run 1D jobs on one rank"
    )
