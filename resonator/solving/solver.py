"""From a job to its result: sample the potential, search the windows, and assemble what was found."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from os import PathLike, environ
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from resonator.bases.choice import bases_for
from resonator.bases.interface import Basis, Report
from resonator.eigen.engines import Engine, communicator_for, open_engine
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job, Rectangle, as_job
from resonator.job.magnitudes import extreme_number
from resonator.messages.errors import InputError, ResonatorError
from resonator.parallel.communicator import THREAD_VARIABLES, all_arrive
from resonator.potentials.samples import sample
from resonator.regions.windows import Box, Target, Window
from resonator.results.model import Result
from resonator.results.pieces import Piece, with_arrays
from resonator.scattering.model import Curves
from resonator.solving.assembly import Assembler
from resonator.solving.matrices import Matrices, matrices_of
from resonator.solving.scaled import ScaledField, scaled_field
from resonator.states.spectrum import Precedent, Spectrum, find_spectrum

if TYPE_CHECKING:
    from resonator.bases.wavelets.checkpoint import Checkpoints

_SEARCH_SHARE = 0.9  # of the progress bar
_WIDER, _MOST_ORIGINS = 4.0, 8  # by which the room for a target's disc grows, and how often
_SAMPLING_SHARE = 0.03  # of that, and as much again for the far field
_POLE_SHARE = 0.5  # of that of `scatter`, if it solves first
# What follows from an infinity or a NaN, sooner or later.
_OUT_OF_RANGE = (ArithmeticError, ValueError, IndexError, np.linalg.LinAlgError)


class Solver:
    """Solves job after job, and keeps its engine open between them.

    Creating it, each method and closing it are collective. It closes at the end of a ``with`` block.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm, optional
        The ranks that take part. By default all. Our messages go over a duplicate, and never meet yours.
    engine : {"auto", "petsc", "scipy"}, optional
    petsc_options : str or sequence of str, optional
        Words as on a command line. They hold for this solver alone.
    """

    def __init__(
        self, comm: Any = None, *, engine: str = "auto", petsc_options: str | Sequence[str] = ()
    ) -> None:
        self.engine_name, self.mpi = communicator_for(engine, comm)
        self._options = petsc_options
        self._open = ExitStack()
        self._engines: dict[int, Engine] = {}
        self._engine(1)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        # After a failure on one rank alone, the others would never join in the clean-up.
        if error is None or self.mpi.size == 1 or isinstance(error, ResonatorError):
            self.close()

    def close(self) -> None:
        """Free the engine."""
        self._open.close()
        self._engines.clear()

    def _engine(self, groups: int) -> Engine:
        """The engine of this rank's group, when the ranks are split into so many."""
        if groups not in self._engines:
            mpi = self.mpi
            if groups > 1:
                mpi = mpi.split(groups)
                self._open.callback(mpi.free)
            self._engines[groups] = open_engine(self.engine_name, mpi, self._options)
            self._open.callback(self._engines[groups].close)
        return self._engines[groups]

    def solve(
        self,
        job: Any,
        *,
        arrays: bool = True,
        start: Result | None = None,
        progress: Report | None = None,
        continuum: bool | None = None,
        terms: Sequence[TermMaker] = (),
    ) -> Result:
        """Find the bound states and resonances of a job.

        Parameters
        ----------
        job : path, mapping or Job
            A mapping is shaped like the job file.
        arrays : bool, optional
            Whether the result keeps wavefunctions and potentials.
        start : Result, optional
            That of a similar job, which makes the search cheaper. Its basis, method and angles are tried
            first, and the continuum is sought at the widest angle alone. The windows are counted anew.
        progress : callable, optional
            Called on rank 0 with the fraction that is done and a few words.
        continuum : bool, optional
            Whether a 1D or radial result also gets eigenvalues of the rotated continuum, as by default.
        terms : sequence of callable, optional
            More terms for the Hamiltonian, each made from a basis.

        Returns
        -------
        Result
        """
        drawn = continuum is None or continuum
        return self._solve(job, progress, terms, start, arrays=arrays, continuum=drawn, in_pieces=False)[0]

    def solve_in_pieces(
        self,
        job: Any,
        *,
        progress: Report | None = None,
        continuum: bool = True,
        terms: Sequence[TermMaker] = (),
        start: Result | None = None,
        checkpoints: str | PathLike[str] | None = None,
    ) -> tuple[Result, Iterator[Piece]]:
        """Solve a job whose arrays are to be saved without any rank holding them whole.

        The parameters are those of `solve`. `checkpoints` is a folder in which a long 2D or 3D solve in
        wavelets keeps what it has finished, and from which the same job goes on.

        Returns
        -------
        result : Result
            With its arrays only if the job is 1D or radial.
        pieces : iterator
            The other arrays, made as they are drawn. Every rank must run it to its end while the solver
            is open: rank 0 by passing it to `save`, in a block of `resonator.results.pieces.sending`.
        """
        return self._solve(
            job, progress, terms, start, arrays=True, continuum=continuum, in_pieces=True, folder=checkpoints
        )

    def _solve(
        self,
        job: Any,
        progress: Report | None,
        terms: Sequence[TermMaker],
        start: Result | None,
        *,
        arrays: bool,
        continuum: bool,
        in_pieces: bool,
        folder: str | PathLike[str] | None = None,
    ) -> tuple[Result, Iterator[Piece]]:
        report = _onward(progress if self.mpi.rank == 0 else None)
        with self.mpi.agreeing():
            job = as_job(job)
        with self._working_on(job):
            spectrum = self._search(
                job, terms, start, lambda done, text: report(_SEARCH_SHARE * done, text), folder
            )
            report(_SEARCH_SHARE, "putting the states on the grid")
            assembler = Assembler(job, spectrum)
            result = assembler.result(self.engine_name, self.mpi.size, continuum)
            in_pieces = in_pieces and not spectrum.search.problem.replicated
            if arrays and not in_pieces:
                result = with_arrays(result, assembler.gathered())
        # Groups of unequal size round differently.
        if self.mpi.size % self._groups(job, spectrum.search.basis):
            result = replace(self.mpi.broadcast(replace(result, job=cast(Job, None))), job=job)
        result = replace(result, warnings=(*result.warnings, *self._unused_options))
        return result, _pieces(assembler) if in_pieces else iter(())

    @contextmanager
    def _working_on(self, job: Job) -> Iterator[None]:
        """Where a job with an absurd number fails, as by overflow, the error names that number."""
        extreme = extreme_number(job)
        with _one_thread_a_rank(), np.errstate(all="ignore") if extreme.is_absurd else nullcontext():
            try:
                yield
            except ResonatorError as error:
                if not extreme.is_absurd or extreme.key in str(error):
                    raise
                raise type(error)(f"{error}. {extreme}") from error
            except _OUT_OF_RANGE as error:
                # A `ResonatorError` promises that every rank has raised it.
                if not extreme.may_overflow or self.mpi.size > 1 and not all_arrive(self.mpi.comm):
                    raise
                raise InputError(f"the job is beyond what double precision can do. {extreme}") from error

    def _groups(self, job: Job, basis: Basis) -> int:
        """The number of groups of ranks, each of which solves the whole job."""
        if not basis.problem.replicated:
            return 1
        default = 1 if basis.deals_rows or self._options else self.mpi.size
        return min(job.numerics.groups or default, self.mpi.size)

    def _search(
        self,
        job: Job,
        terms: Sequence[TermMaker],
        start: Result | None,
        report: Report,
        folder: str | PathLike[str] | None = None,
    ) -> Spectrum:
        """Without a threshold the origin follows the windows, and a target's disc may outgrow it."""
        checkpoints = None if folder is None else self._checkpoints(job, Path(folder))
        precedent = None if start is None else Precedent(start.basis, start.method, start.thetas)
        precedent = self.mpi.broadcast(precedent)

        def bases_of(posed: Job) -> list[tuple[Basis, str]]:
            report(0.0, "sampling the potential")
            samples = sample(posed, self.mpi)
            report(_SAMPLING_SHARE, "fitting the potential's far field")
            return bases_for(posed, samples, terms, checkpoints)

        spectrum = self._spectrum(job, bases_of(job), precedent, report)
        for _ in range(_MOST_ORIGINS):
            if not spectrum.short:
                break
            origin = spectrum.search.problem.asymptotics.origin
            reach = max(spectrum.reaches[target] for target in spectrum.short)
            ends = np.array([origin + target.point.real for target in spectrum.short])
            wider = np.array([ends.min() - _WIDER * reach, ends.max() + _WIDER * reach]) / job.units.hartree
            bases = bases_of(replace(job, windows=(*job.windows, Rectangle(tuple(wider), (0.0, 0.0)))))
            if abs(bases[0][0].problem.asymptotics.origin - origin) <= reach / _WIDER:
                break
            spectrum = self._spectrum(job, bases, precedent, report)
        return spectrum

    def _spectrum(
        self, job: Job, bases: Sequence[tuple[Basis, str]], precedent: Precedent | None, report: Report
    ) -> Spectrum:
        windows = _windows(job, bases[0][0].problem.asymptotics.origin)

        def engine_for(basis: Basis) -> Engine:
            return self._engine(self._groups(job, basis))

        apart = any(self._groups(job, basis) > 1 for basis, _ in bases)
        with self.mpi.agreeing() if apart else nullcontext():
            return find_spectrum(
                job,
                bases,
                windows,
                engine_for,
                lambda done, text: report(2 * _SAMPLING_SHARE + (1 - 2 * _SAMPLING_SHARE) * done, text),
                precedent,
            )

    def _checkpoints(self, job: Job, folder: Path) -> "Checkpoints | None":
        """A callable has no checksum, so nothing tells its job from another."""
        from resonator.bases.wavelets.checkpoint import Checkpoints
        from resonator.results import provenance

        if job.potential.function is not None:
            return None
        with self.mpi.agreeing():
            origin = provenance(job) if self.mpi.rank == 0 else {}
        origin = self.mpi.broadcast(origin)
        return Checkpoints(folder, origin["fingerprint"] + origin["versions"]["resonator"])

    def assemble(self, job: Any, theta: float, *, terms: Sequence[TermMaker] = ()) -> Matrices:
        """Give the matrices whose eigenvalues `solve` finds at an angle.

        The basis is fitted to the states in the job's windows, so this solves the job first.

        Parameters
        ----------
        job : path, mapping or Job
        theta : float
            The angle in radians, at least 0 and below π/2. It need not be one of the job's.
        terms : sequence of callable, optional
            More terms for the Hamiltonian, each made from a basis.

        Returns
        -------
        Matrices
        """
        with self.mpi.agreeing():
            job = as_job(job)
        _require_angle(theta)
        with self._working_on(job):
            return matrices_of(self._search(job, terms, None, _onward(None)), self._engine(1), theta)

    @property
    def _unused_options(self) -> tuple[str, ...]:
        unused = self.engine_name == "scipy" and self._options
        return ("the PETSc options have no effect on the scipy engine",) if unused else ()

    def scatter(
        self, job: Any, *, poles: bool = True, progress: Report | None = None, terms: Sequence[TermMaker] = ()
    ) -> Curves:
        """Compute the transmission, phase shifts or cross sections of a job.

        Parameters
        ----------
        job : path, mapping or Job
            It needs ``scattering.energies``, or windows whose resonances the energies are to resolve.
        poles : bool, optional
            Whether the job's windows are solved too, even if it gives the energies.
        progress : callable, optional
            Called on rank 0 with the fraction that is done and a few words.
        terms : sequence of callable, optional
            More terms for the Hamiltonian, each made from a basis. They must vanish where the potential does.

        Returns
        -------
        Curves
        """
        from resonator.scattering.curves import find_curves, require_free_flight
        from resonator.scattering.energies import resolving_energies

        report = _onward(progress if self.mpi.rank == 0 else None)
        with self.mpi.agreeing():
            job = as_job(job, need_windows=False)
        require_free_flight(job)
        energies, result, share = np.array(job.scattering.energies, float), None, 0.0
        if not len(energies) and not job.windows:
            raise InputError("the job needs scattering.energies, or a [[window]] for them to cover")
        if job.windows and (poles or not len(energies)):
            share = _POLE_SHARE
            result = self.solve(
                job,
                arrays=False,
                continuum=False,
                progress=lambda done, text: report(share * done, text),
                terms=terms,
            )
            energies = energies if len(energies) else self.mpi.broadcast(resolving_energies(result))
        with self._working_on(job):
            curves = find_curves(
                job, energies, self.mpi, terms, lambda done, text: report(share + (1 - share) * done, text)
            )
        warnings = (*curves.warnings, *(result.warnings if result else self._unused_options))
        return replace(
            curves,
            engine=self.engine_name,
            states=result.states if result else (),
            warnings=tuple(dict.fromkeys(warnings)),
        )

    def scale(self, job: Any, theta: float) -> ScaledField:
        """Give a job's potential at r e^{iθ}, on its own grid.

        Parameters
        ----------
        job : path, mapping or Job
            It needs no window.
        theta : float
            The angle in radians, at least 0 and below π/2.

        Returns
        -------
        ScaledField
        """
        with self.mpi.agreeing():
            job = as_job(job, need_windows=False)
        _require_angle(theta)
        if job.scaling.method == "exterior":
            raise InputError(
                'scaling.method = "exterior" leaves the samples as they are; use "auto" to scale them'
            )
        with self._working_on(job):
            return scaled_field(job, sample(_unsearched(job), self.mpi), theta)


def solve(
    job: Any,
    comm: Any = None,
    *,
    engine: str = "auto",
    petsc_options: str | Sequence[str] = (),
    arrays: bool = True,
    progress: Report | None = None,
    terms: Sequence[TermMaker] = (),
) -> Result:
    """Find the bound states and resonances of a job.

    Every rank of `comm` makes the call, and gets the same states.

    Parameters
    ----------
    job : path, mapping or Job
        A mapping is shaped like the job file.
    comm : mpi4py.MPI.Comm, optional
        The ranks that take part. By default all.
    engine : {"auto", "petsc", "scipy"}, optional
    petsc_options : str or sequence of str, optional
        Words as on a command line. They hold for this call alone.
    arrays : bool, optional
        Whether the result keeps wavefunctions and potentials.
    progress : callable, optional
        Called on rank 0 with the fraction that is done and a few words.
    terms : sequence of callable, optional
        More terms for the Hamiltonian, each made from a basis.

    Returns
    -------
    Result
        An incomplete search raises nothing, so check its ``complete`` and ``warnings``.

    Raises
    ------
    InputError
        If the job or its file cannot be used.

    Examples
    --------
    >>> import resonator
    >>> job = {"potential": {"formula": "-1 / cosh(x)**2"}, "window": [{"real": [-1, 0], "imag": [-1, 0]}]}
    >>> round(resonator.solve(job).states[0].re, 9)
    -0.5
    """
    with Solver(comm, engine=engine, petsc_options=petsc_options) as solver:
        return solver.solve(job, arrays=arrays, progress=progress, terms=terms)


def scatter(
    job: Any,
    comm: Any = None,
    *,
    engine: str = "auto",
    petsc_options: str | Sequence[str] = (),
    poles: bool = True,
    progress: Report | None = None,
    terms: Sequence[TermMaker] = (),
) -> Curves:
    """Compute the transmission, phase shifts or cross sections of a job.

    Every rank of `comm` makes the call, and gets the same curves.

    Parameters
    ----------
    job : path, mapping or Job
        It needs ``scattering.energies``, or windows whose resonances the energies are to resolve.
    comm : mpi4py.MPI.Comm, optional
        The ranks that take part. By default all.
    engine : {"auto", "petsc", "scipy"}, optional
    petsc_options : str or sequence of str, optional
        Words as on a command line. They act on the search for the poles.
    poles : bool, optional
        Whether the job's windows are solved too, even if it gives the energies.
    progress : callable, optional
        Called on rank 0 with the fraction that is done and a few words.
    terms : sequence of callable, optional
        More terms for the Hamiltonian, each made from a basis. They must vanish where the potential does.

    Returns
    -------
    Curves

    Raises
    ------
    InputError
        If the job cannot be used, has a field or no threshold, or an energy is below every threshold.

    Examples
    --------
    >>> import resonator
    >>> job = {"potential": {"formula": "3 / cosh(x)**2"}, "scattering": {"energies": [3.0]}}
    >>> print(resonator.scatter(job)["transmission"].round(6))
    [0.58031]
    """
    with Solver(comm, engine=engine, petsc_options=petsc_options) as solver:
        return solver.scatter(job, poles=poles, progress=progress, terms=terms)


def assemble(
    job: Any, theta: float, comm: Any = None, *, engine: str = "auto", terms: Sequence[TermMaker] = ()
) -> Matrices:
    """Give the matrices whose eigenvalues `solve` finds at an angle, for a solver of one's own.

    Every rank of `comm` makes the call, and gets its rows. The basis is fitted to the states in the job's
    windows, so this solves the job first.

    Parameters
    ----------
    job : path, mapping or Job
        A mapping is shaped like the job file.
    theta : float
        The angle in radians, at least 0 and below π/2. It need not be one of the job's.
    comm : mpi4py.MPI.Comm, optional
        The ranks that take part. By default all.
    engine : {"auto", "petsc", "scipy"}, optional
    terms : sequence of callable, optional
        More terms for the Hamiltonian, each made from a basis.

    Returns
    -------
    Matrices

    Raises
    ------
    InputError
        If the job or the angle cannot be used, or no state could lie in the windows.

    Examples
    --------
    >>> import resonator
    >>> from scipy.linalg import eigvals, solve
    >>> job = {"potential": {"formula": "-1 / cosh(x)**2"}, "window": [{"real": [-1, -0.1], "imag": [-1, 0]}]}
    >>> built = resonator.assemble(job | {"grid": {"length": 40, "spacing": 0.1}}, 0.2, engine="scipy")
    >>> energies = eigvals(solve(built.metric.toarray(), built.matrix.toarray()))
    >>> print(built.basis, f"{energies.real.min():.6f}")
    wavelets -0.500000
    """
    with Solver(comm, engine=engine) as solver:
        return solver.assemble(job, theta, terms=terms)


def _unsearched(job: Job) -> Job:
    """A formula on a given grid is scaled whatever it does beyond."""
    return replace(job, windows=()) if job.grid is not None and job.potential.formula is not None else job


def _require_angle(theta: float) -> None:
    if not 0 <= theta < np.pi / 2:
        raise InputError(f"the angle must be at least 0 and below π/2 radians, not {theta:g}")


def _windows(job: Job, origin: float) -> list[Window]:
    """In hartree, from an origin."""
    hartree = job.units.hartree
    return [
        Box(*(complex(re, im) * hartree - origin for re, im in zip(w.real, w.imag, strict=True)))
        if isinstance(w, Rectangle)
        else Target(w.target * hartree - origin, w.count)
        for w in job.windows
    ]


def _pieces(assembler: Assembler) -> Iterator[Piece]:
    with _one_thread_a_rank():
        yield from assembler.pieces()


def _onward(progress: Report | None) -> Report:
    """The same, but never going back, as a second search would."""
    furthest = 0.0

    def report(done: float, text: str) -> None:
        nonlocal furthest
        furthest = max(furthest, done)
        if progress is not None:
            progress(furthest, text)

    return report


@contextmanager
def _one_thread_a_rank() -> Iterator[None]:
    """BLAS threads fight the ranks, and slow small products down. A user's own setting stands."""
    if any(environ.get(name) for name in THREAD_VARIABLES):
        yield
    else:
        with _thread_pools().limit(limits=1):
            yield


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
