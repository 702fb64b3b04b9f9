"""Which basis a spectrum gets: that of the job's states, unless elements are measurably better."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, NamedTuple

from resonator.bases.choice import Posed, bases_for, is_widespread
from resonator.bases.interface import Problem
from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.analysis import on_axes
from resonator.spectra.space import Needs, Space
from resonator.wavelets.filters import for_dense_factors


class Spaces(NamedTuple):
    """A problem, and how to make its first basis for some needs."""

    problem: Problem
    first: Callable[[Needs], Space]
    basis: str
    reason: str


def spaces_for(posed: Posed) -> Spaces:
    """Collective."""
    job = posed.job
    if posed.samples.imaginary:
        raise InputError("absorb and ldos need a real potential, and this one is complex")
    if isolation := copy(getattr(posed.potential, "isolation", None)):
        isolation.alone = True
        posed = posed._replace(potential=copy(posed.potential))
        posed.potential.isolation = isolation
    basis, reason = bases_for(posed)[0]
    problem: Any = basis.problem
    name = basis.name
    on_line = len(posed.samples.axes) == 1
    if name == "wavelets" and job.numerics.basis == "auto" and (drawback := _drawback(job, problem)):
        name = "elements"
        reason = drawback
    if on_line and name == "elements":
        from resonator.spectra.line import LineSpace

        return Spaces(problem, LineSpace.first, name, reason)
    in_field = getattr(problem, "in_field", False)
    if name == "elements" and not in_field:
        from resonator.spectra.partial_waves import PartialWaveSpace

        return Spaces(problem, PartialWaveSpace.first, name, reason)
    from resonator.bases.wavelets.extended.problem import ExtendedProblem
    from resonator.spectra.products import ExtendedSpace, VolumeSpace

    filters = for_dense_factors(job.numerics.order)
    if not isinstance(problem, ExtendedProblem) and (on_line or in_field):
        if job.numerics.basis == "elements" or posed.terms:
            raise InputError("in a static field in 2D or 3D, ldos cannot work on elements")
        problem = ExtendedProblem(on_axes(job, posed.samples), filters)
        reason = problem.potential.description if in_field else reason
    kind = ExtendedSpace if isinstance(problem, ExtendedProblem) else VolumeSpace
    return Spaces(problem, partial(kind.first, filters=filters), "wavelets", reason)


def _drawback(job: Job, problem: Any) -> str | None:
    """Why elements do better, for a problem whose states are found in wavelets."""
    if hasattr(problem, "profile"):
        return "on a line they give more digits in less time"
    if not hasattr(problem, "field") or problem.in_field or is_widespread(job, problem):
        return None
    few = problem.dimension == 3 or problem.field.is_central
    return "few partial waves hold the waves round one centre, in less time" if few else None
