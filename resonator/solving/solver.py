"""From a job to its result: sample the potential, search the windows, and assemble what was found."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from os import PathLike, environ
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np

from resonator.bases.choice import Posed, bases_for, pose
from resonator.bases.interface import Basis, Report, part_of
from resonator.eigen.engines import Engine, communicator_for, open_engine
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job, as_job
from resonator.job.magnitudes import extreme_number
from resonator.job.stretch import stretched
from resonator.messages.errors import InputError, ResonatorError
from resonator.parallel.communicator import THREAD_VARIABLES, all_arrive
from resonator.potentials.samples import sample
from resonator.results.assembly import Assembler
from resonator.results.deferred import amended
from resonator.results.model import Result
from resonator.results.pieces import Piece, with_arrays
from resonator.scattering.model import Curves
from resonator.solving.matrices import Matrices, matrices_of
from resonator.solving.memory import Memory
from resonator.solving.scaled import ScaledField, scaled_field
from resonator.spectra.model import AbsorptionSpectrum, LocalDensity
from resonator.states.loop import find_spectrum
from resonator.states.planner import Bases, Planner, Precedent
from resonator.states.spectrum import Spectrum

if TYPE_CHECKING:
    from resonator.bases.wavelets.volume.checkpoint import Checkpoints
    from resonator.spectra.searches import Searches

AnySpectrum = TypeVar("AnySpectrum", AbsorptionSpectrum, LocalDensity)

_ASIDE = 0.08  # of the progress bar: for the potential before the search, and for the arrays after it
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
        self._engines: dict[int, Engine] = {}  # by the number of groups
        self._memory = Memory()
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
        self._memory = Memory()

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
        job, arrays, progress, terms
            As for `resonator.solve`.
        start : Result, optional
            That of a similar job, which makes the search cheaper. Its basis, method and angles are tried
            first, and on a line the poles, meshes and axes of this solver's last search. The continuum is
            sought at the widest angle alone. The windows are counted anew.
        continuum : bool, optional
            Whether a 1D or radial result also gets eigenvalues of the rotated continuum, as by default.

        Returns
        -------
        Result
        """
        assembler, result = self._solve(job, progress, terms, start, continuum is None or continuum)
        return self._with_arrays(assembler, result) if arrays else _without_waves(result)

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
        assembler, result = self._solve(job, progress, terms, start, continuum, checkpoints)
        if assembler.spectrum.problem.replicated:
            return self._with_arrays(assembler, result), iter(())
        return result, _pieces(assembler)

    def _solve(
        self,
        job: Any,
        progress: Report | None,
        terms: Sequence[TermMaker],
        start: Result | None,
        continuum: bool,
        folder: str | PathLike[str] | None = None,
        posed: Posed | None = None,
    ) -> tuple[Assembler, Result]:
        """The result without its arrays, and what makes those."""
        report = self._onward(progress)
        job = self._checked(job)
        with self._working_on(job) as ordinary:
            spectrum = self._repeated(job, terms) if posed is None else None
            spectrum = spectrum or self._search(job, terms, start, report, folder, posed)
            report(1 - _ASIDE, "putting the states on the grid")
            waits = ordinary and not terms and _can_wait(job, spectrum)
            assembler = Assembler(job, spectrum, _one_thread_a_rank if waits else None)
            result = assembler.result(self.engine_name, self.mpi.size, continuum)
            if job.virtual:
                from resonator.scattering.virtual import with_virtual_states

                report(1 - _ASIDE, "seeking virtual states")
                with self.mpi.agreeing():
                    result = with_virtual_states(result, cast(Any, spectrum.problem).profile)
        return assembler, self._alike(assembler, amended(result, warnings=(*result.warnings, *self._unused)))

    def _with_arrays(self, assembler: Assembler, result: Result) -> Result:
        # The assembler knows no virtual states, which already have their wavefunctions.
        scaled = amended(result, states=tuple(state for state in result.states if state.kind != "virtual"))
        with nullcontext() if assembler.setting else self._working_on(assembler.job):
            scaled = with_arrays(scaled, assembler.gathered())
            filled = iter(scaled.states)
            states = tuple(state if state.kind == "virtual" else next(filled) for state in result.states)
            return self._alike(assembler, amended(scaled, states=states))

    def _alike(self, assembler: Assembler, result: Result) -> Result:
        """The same on every rank, though groups of unequal size round differently."""
        if self.mpi.size % self._groups(assembler.job, assembler.spectrum.plan.basis) == 0:
            return result
        return replace(self.mpi.broadcast(replace(result, job=cast(Job, None))), job=assembler.job)

    def _checked(self, job: Any, need_windows: bool = True) -> Job:
        with self.mpi.agreeing():
            return as_job(job, need_windows=need_windows)

    def _onward(self, progress: Report | None) -> Report:
        """The same on rank 0 alone, and never going back, as a second search would."""
        furthest = 0.0

        def report(done: float, text: str) -> None:
            nonlocal furthest
            furthest = max(furthest, done)
            if progress is not None and self.mpi.rank == 0:
                progress(furthest, text)

        return report

    @contextmanager
    def _working_on(self, job: Job) -> Iterator[bool]:
        """Where a job with an absurd number fails, as by overflow, the error names that number.

        It gives whether the job has no such number.
        """
        extreme = extreme_number(job)
        with _one_thread_a_rank(), np.errstate(all="ignore") if extreme.is_absurd else nullcontext():
            try:
                yield not extreme.may_overflow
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

    def _repeated(self, job: Job, terms: Sequence[TermMaker]) -> Spectrum | None:
        """Each rank repeats a kept search alone. Since they may round differently, all must succeed."""
        if self._options or not (job.numerics.tolerance and self._memory.last):
            return None
        alone = self._engine(self.mpi.size)
        with self.mpi.agreeing():
            spectrum = self._memory.continued(job, terms, alone)
        return None if self.mpi.max(spectrum is None) else spectrum

    def _search(
        self,
        job: Job,
        terms: Sequence[TermMaker],
        start: Result | None,
        report: Report,
        folder: str | PathLike[str] | None = None,
        posed: Posed | None = None,
    ) -> Spectrum:
        """Sample the potential, unless it is `posed`, choose the bases, and run the loop."""
        checkpoints = None if folder is None or terms else self._checkpoints(job, Path(folder))
        precedent = None if start is None else Precedent(start.basis, start.method, start.thetas)
        apart = ExitStack()  # while groups of ranks work alone; where they meet, they share their errors

        def bases_of(asked: Job) -> Bases:
            apart.close()
            own = posed or pose(asked, self.mpi, terms, lambda done, text: report(_ASIDE * done, text))
            if job.virtual:
                from resonator.scattering.virtual import require_defined

                require_defined(own.potential, bool(own.terms))
            bases = bases_for(own, checkpoints)
            if len(own.samples.axes) == 1 and any(self._groups(job, basis) > 1 for basis, _ in bases):
                apart.enter_context(self.mpi.agreeing())
            return bases

        before = self._memory.last if start else None
        planner = Planner(stretched(job), bases_of, self.mpi.broadcast(precedent), before)
        with apart:
            spectrum = find_spectrum(
                planner,
                lambda basis: self._engine(self._groups(job, basis)),
                lambda done, text: report(_ASIDE + (1 - 2 * _ASIDE) * done, text),
            )
        if posed is None:
            self._memory.keep(job, terms, spectrum)
        return spectrum

    def _checkpoints(self, job: Job, folder: Path) -> "Checkpoints | None":
        """A callable, like a term, has no checksum, so nothing tells its job from another."""
        from resonator.bases.wavelets.volume.checkpoint import Checkpoints
        from resonator.results import provenance

        if job.potential.function is not None:
            return None
        with self.mpi.agreeing():
            origin = provenance(job) if self.mpi.rank == 0 else {}
        origin = self.mpi.broadcast(origin)
        return Checkpoints(folder, origin["fingerprint"] + origin["versions"]["resonator"])

    def assemble(self, job: Any, theta: float, *, terms: Sequence[TermMaker] = ()) -> Matrices:
        """Give the matrices whose eigenvalues `solve` finds at an angle, as `resonator.assemble` does."""
        job = self._checked(job)
        _require_angle(theta)
        with self._working_on(job):
            return matrices_of(
                self._search(job, terms, None, self._onward(None)), self._engine(1), theta, job
            )

    @property
    def _unused(self) -> tuple[str, ...]:
        unused = self.engine_name == "scipy" and self._options
        return ("the PETSc options have no effect on the scipy engine",) if unused else ()

    def scatter(
        self, job: Any, *, poles: bool = True, progress: Report | None = None, terms: Sequence[TermMaker] = ()
    ) -> Curves:
        """Compute the transmission, phase shifts or cross sections of a job, as `resonator.scatter` does."""
        from resonator.scattering.curves import find_curves, require_free_flight
        from resonator.scattering.energies import resolving_energies

        report = self._onward(progress)
        job = self._checked(job, need_windows=False)
        require_free_flight(job)
        energies = np.array(job.scattering.energies, float)
        if not len(energies) and not job.windows:
            raise InputError("the job needs scattering.energies, or a [[window]] for them to cover")
        result = None
        if job.windows and (poles or not len(energies)):
            result = self.solve(
                job, arrays=False, continuum=False, progress=part_of(report, 0, 2), terms=terms
            )
            energies = energies if len(energies) else self.mpi.broadcast(resolving_energies(result))
            report = part_of(report, 1, 2)
        with self._working_on(job):
            curves = find_curves(job, energies, self._engine(1), self.mpi, terms, report)
        warnings = (*curves.warnings, *(result.warnings if result else self._unused))
        return replace(
            curves,
            engine=self.engine_name,
            states=result.states if result else (),
            warnings=tuple(dict.fromkeys(warnings)),
        )

    def absorb(
        self, job: Any, *, poles: bool = True, progress: Report | None = None, terms: Sequence[TermMaker] = ()
    ) -> AbsorptionSpectrum:
        """Compute the photoabsorption of a job's bound states, as `resonator.absorb` does."""
        from resonator.spectra.absorption import find_absorption

        return self._spectrum(find_absorption, job, poles, progress, terms)

    def ldos(
        self, job: Any, *, poles: bool = True, progress: Report | None = None, terms: Sequence[TermMaker] = ()
    ) -> LocalDensity:
        """Compute the local density of states of a job, as `resonator.ldos` does."""
        from resonator.spectra.density import find_density

        return self._spectrum(find_density, job, poles, progress, terms)

    def _spectrum(
        self,
        find: Callable[["Searches", bool, Report], AnySpectrum],
        job: Any,
        poles: bool,
        progress: Report | None,
        terms: Sequence[TermMaker],
    ) -> AnySpectrum:
        from resonator.spectra.searches import Searches

        job = self._checked(job, need_windows=False)
        searches = Searches(
            job,
            terms,
            self.mpi,
            lambda replicated: self._engine(self.mpi.size if replicated else 1),
            lambda asked, posed, report: self._search(asked, terms, None, report, posed=posed),
            lambda asked, posed, report: self._solve(asked, report, terms, None, False, posed=posed),
        )
        with self._working_on(job):
            found: AnySpectrum = find(searches, poles, self._onward(progress))
        warnings = tuple(dict.fromkeys((*found.warnings, *self._unused)))
        return replace(found, engine=self.engine_name, warnings=warnings)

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
        job = self._checked(job, need_windows=False)
        _require_angle(theta)
        if job.scaling.method == "exterior":
            raise InputError(
                'scaling.method = "exterior" leaves the samples as they are; use "auto" to scale them'
            )
        # A formula on a given grid is scaled whatever it does beyond.
        on_grid = job.grid is not None and job.potential.formula is not None
        with self._working_on(job):
            return scaled_field(job, sample(replace(job, windows=()) if on_grid else job, self.mpi), theta)


def _require_angle(theta: float) -> None:
    if not 0 <= theta < np.pi / 2:
        raise InputError(f"the angle must be at least 0 and below π/2 radians, not {theta:g}")


def _can_wait(job: Job, spectrum: Spectrum) -> bool:
    """Whether one rank alone can finish a result later. A user's function may have changed by then."""
    problem = spectrum.problem
    called = job.potential.function is not None or callable(job.potential.matrix)
    return problem.replicated and problem.samples.crystal is None and not called


def _without_waves(result: Result) -> Result:
    return with_arrays(result, {}) if result.job.virtual else result


def _pieces(assembler: Assembler) -> Iterator[Piece]:
    with _one_thread_a_rank():
        yield from assembler.pieces()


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
