"""The checks of a [lattice]: on its own, beside the job's other keys, and against the potential's axes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import hypot

from resonator.job.model import Job, Lattice
from resonator.job.stretch import axis_masses
from resonator.messages.errors import InputError
from resonator.tolerances import SINGLE_PRECISION


def completed_lattice(job: Job) -> Lattice | None:
    """The job's lattice, with a component of k for each vector."""
    if (lattice := job.lattice) is None:
        return None
    if lattice.vectors and lattice.axes:
        raise InputError("[lattice] has both vectors and axes; keep one")
    if not (count := len(lattice.vectors or lattice.axes)):
        raise InputError('[lattice] needs vectors, as in [[4.0, 0.0]], or axes of a file\'s cell, as in "ab"')
    _refuse_others(job)
    if lattice.axes and job.potential.file is None:
        raise InputError("lattice.axes names vectors of a file's cell, but there is no file; give vectors")
    if not all(map(any, lattice.vectors)):
        raise InputError("lattice.vectors has a vector of length 0")
    if len(lattice.vectors) == 2 and 1 - abs(_cosine(*lattice.vectors)) < SINGLE_PRECISION**2:
        raise InputError("the two lattice.vectors are parallel; a chain has only one")
    if len(lattice.k) != count and any(lattice.k):
        wanted = (
            "one number, for the one lattice vector" if count == 1 else "two numbers, one for each vector"
        )
        raise InputError(f"lattice.k must be {wanted}, but has {len(lattice.k)}")
    return lattice if any(lattice.k) else replace(lattice, k=(0.0,) * count)


def _refuse_others(job: Job) -> None:
    others = {
        "particle.angular_momentum, which makes the problem radial": job.particle.angular_momentum
        is not None,
        "[[layer]], whose outer layers go on for ever": bool(job.layers),
        "potential.matrix": job.potential.matrix is not None,
        "potential.wall": job.potential.wall is not None,
        "a formula for particle.mass": isinstance(job.particle.mass, str),
        "a table for particle.mass": isinstance(job.particle.mass, tuple | dict) and not axis_masses(job),
    }
    if other := next((name for name, given in others.items() if given), None):
        raise InputError(f"[lattice] cannot be combined with {other}")


def check_lattice(job: Job, lattice: Lattice, axes: int) -> None:
    """Check a lattice against the number of the potential's axes."""
    if not lattice.vectors:
        return
    if (size := len(lattice.vectors[0])) != axes:
        raise InputError(f"lattice.vectors are {size}D, but the potential is {axes}D")
    grid = job.grid
    if job.potential.file is None and grid is not None and len(grid.length) != axes:
        raise InputError(
            f"lattice.vectors are {size}D, but the grid is {len(grid.length)}D; "
            "give grid.length a number for each axis"
        )
    check_field(job, lattice.vectors)


def check_field(job: Job, vectors: Iterable[Sequence[float]]) -> None:
    """Refuse a static field that has a component along one of some lattice vectors."""
    field = job.potential.field
    if any(field) and any(abs(_cosine(field, vector)) > SINGLE_PRECISION for vector in vectors):
        raise InputError(
            "potential.field has a component along a lattice vector, so the potential is not periodic; "
            "it must be at right angles to the lattice"
        )


def _cosine(first: Sequence[float], second: Sequence[float]) -> float:
    return sum(a / hypot(*first) * (b / hypot(*second)) for a, b in zip(first, second, strict=True))
