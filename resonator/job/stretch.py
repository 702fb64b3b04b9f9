"""A mass for each axis, traded for one mass in stretched coordinates.

With x′ = x √(m_x / m), and so on, −Σ ∂²/∂x² / 2m_x is −∇′² / 2m. Here m is the geometric mean, so that
volumes, and with them the norms of wavefunctions, are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from math import sqrt
from statistics import geometric_mean
from typing import Any

from resonator.job.model import Grid, Job
from resonator.job.values import spread


@dataclass(frozen=True, eq=False, kw_only=True)
class StretchedJob(Job):
    """Its vectors and its grid are stretched. Its potential is not: that is done as it is sampled."""

    original: Job
    factors: tuple[float, ...]


def axis_masses(job: Job) -> tuple[float, ...]:
    """The job's mass for each axis, or none if it gives its mass in another way."""
    mass = job.particle.mass
    return mass if isinstance(mass, tuple) and not isinstance(mass[0], tuple) else ()


def stretched(job: Job) -> Job:
    """The job as it is, unless it has a mass for each axis."""
    if not (masses := axis_masses(job)):
        return job
    mass = geometric_mean(masses)
    factors = tuple(sqrt(own / mass) for own in masses)

    def scaled(vector: Sequence[float], key: str, power: int = 1) -> tuple[float, ...]:
        parts = spread(tuple(vector), len(factors), key, "particle.mass") if vector else ()
        return tuple(part * factor**power for part, factor in zip(parts, factors, strict=False))

    grid = job.grid
    center = job.scaling.center
    lattice = job.lattice
    changes: dict[str, Any] = {
        "particle": replace(job.particle, mass=mass),
        "potential": replace(job.potential, field=scaled(job.potential.field, "potential.field", -1)),
        "grid": grid and Grid(scaled(grid.length, "grid.length"), scaled(grid.spacing, "grid.spacing")),
        "scaling": replace(job.scaling, center=center and scaled(center, "scaling.center")),
        "lattice": lattice
        and replace(lattice, vectors=tuple(scaled(own, "lattice.vectors") for own in lattice.vectors)),
    }
    parts = {field.name: getattr(job, field.name) for field in fields(Job)} | changes
    return StretchedJob(**parts, original=job, factors=factors)


def axis_units(job: Job, dimension: int) -> tuple[float, ...]:
    """The job's unit of length along each axis, in the solver's bohr."""
    factors = job.factors if isinstance(job, StretchedJob) else (1.0,) * dimension
    return tuple(factor * job.units.bohr for factor in factors)
