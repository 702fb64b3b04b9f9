"""`solve`, `scatter`, `absorb`, `ldos` and `assemble`: each opens a `Solver` for one call."""

from collections.abc import Sequence
from typing import Any

from resonator.bases.interface import Report
from resonator.hamiltonian.term import TermMaker
from resonator.results import Result
from resonator.scattering.model import Curves
from resonator.solving.matrices import Matrices
from resonator.solving.solver import Solver
from resonator.spectra.model import AbsorptionSpectrum, LocalDensity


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
    poles : bool, optional
        Whether the job's windows are solved too, even if it gives the energies.
    comm, engine, petsc_options, progress, terms
        As for `solve`. The options act on the search for the poles, and the terms must vanish where the
        potential does.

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


def absorb(
    job: Any,
    comm: Any = None,
    *,
    engine: str = "auto",
    petsc_options: str | Sequence[str] = (),
    poles: bool = True,
    progress: Report | None = None,
    terms: Sequence[TermMaker] = (),
) -> AbsorptionSpectrum:
    """Compute the photoabsorption cross section of a job's bound states, and the lines in its windows.

    Every rank of `comm` makes the call, and gets the same spectrum.

    Parameters
    ----------
    job : path, mapping or Job
        It needs ``absorption.energies``, or windows whose lines the energies are to resolve.
    poles : bool, optional
        Whether the job's windows are solved for their lines, even if it gives the energies.
    comm, engine, petsc_options, progress, terms
        As for `scatter`.

    Returns
    -------
    AbsorptionSpectrum

    Raises
    ------
    InputError
        If the job cannot be used, or has no such bound state.

    Examples
    --------
    >>> import resonator
    >>> hydrogen = {"potential": {"formula": "-1 / r"}, "particle": {"angular_momentum": 0}}
    >>> print(resonator.absorb(hydrogen | {"absorption": {"energies": [1.0]}})["cross_section"].round(5))
    [0.03326]
    """
    with Solver(comm, engine=engine, petsc_options=petsc_options) as solver:
        return solver.absorb(job, poles=poles, progress=progress, terms=terms)


def ldos(
    job: Any,
    comm: Any = None,
    *,
    engine: str = "auto",
    petsc_options: str | Sequence[str] = (),
    poles: bool = True,
    progress: Report | None = None,
    terms: Sequence[TermMaker] = (),
) -> LocalDensity:
    """Compute the local density of states of a job, at points or as maps.

    Every rank of `comm` makes the call, and gets the same curves. Only rank 0 gets maps.

    Parameters
    ----------
    job : path, mapping or Job
        It needs ``ldos.points``, and ``ldos.energies`` or windows whose resonances those are to resolve.
    comm, engine, petsc_options, poles, progress, terms
        As for `scatter`.

    Returns
    -------
    LocalDensity

    Raises
    ------
    InputError
        If the job cannot be used.

    Examples
    --------
    >>> import resonator
    >>> job = {"potential": {"formula": "-1 / cosh(x)**2"}, "ldos": {"points": [0], "energies": [0.5]}}
    >>> print(resonator.ldos(job)["ldos"].round(6))
    [[0.159155]]
    """
    with Solver(comm, engine=engine, petsc_options=petsc_options) as solver:
        return solver.ldos(job, poles=poles, progress=progress, terms=terms)


def assemble(
    job: Any, theta: float, comm: Any = None, *, engine: str = "auto", terms: Sequence[TermMaker] = ()
) -> Matrices:
    """Give the matrices whose eigenvalues `solve` finds at an angle, for a solver of one's own.

    Every rank of `comm` makes the call, and gets its rows. The basis is fitted to the states in the job's
    windows, so this solves the job first.

    Parameters
    ----------
    job : path, mapping or Job
    theta : float
        The angle in radians, at least 0 and below π/2. It need not be one of the job's.
    comm, engine, terms
        As for `solve`.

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
