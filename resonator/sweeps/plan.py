"""The points of a sweep: their parameters, their jobs, and an order that keeps neighbours together."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from resonator.job import Job, MassTable, PseudopotentialFile, as_job
from resonator.job.load import asking
from resonator.messages.errors import InputError
from resonator.results.origin import checksums, digest, fingerprint, mass_file

# A change of these makes the solver's caches useless, so they change least often along the route.
_COSTLY = ("grid", "numerics", "scaling.center", "potential.file")

Inputs = tuple[Path | None, tuple[tuple[str, PseudopotentialFile], ...], Path | None]


@dataclass(frozen=True)
class ParameterGrid:
    """The product of the lists. Points are counted from 0, with the last key varying fastest."""

    values: dict[str, list[Any]]

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each list."""
        return tuple(map(len, self.values.values()))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def parameters(self, point: int) -> dict[str, Any]:
        """Give the value of each key at a point."""
        places = np.unravel_index(point, self.shape)
        return {key: values[place] for (key, values), place in zip(self.values.items(), places, strict=True)}

    def route(self) -> list[int]:
        """Every point, back and forth, so that each step changes one key by one place."""
        keys = list(self.values)
        shape = self.shape
        route = [0]
        for axis in sorted(range(len(keys)), key=lambda axis: not keys[axis].startswith(_COSTLY)):
            steps = [place * math.prod(shape[axis + 1 :]) for place in range(shape[axis])]
            route = [start + step for n, start in enumerate(route) for step in steps[:: -1 if n % 2 else 1]]
        return route


def job_at(job: Job, parameters: dict[str, Any]) -> Job:
    """The job of one point: these keys set, and no sweep."""
    narrowed = replace(job, sweep={key: (value,) for key, value in parameters.items()})
    return replace(asking(as_job(narrowed, parameters, need_windows=False)), sweep={})


def inputs_of(job: Job) -> Inputs:
    """The files that a job reads."""
    return job.potential.file, tuple(job.potential.pseudopotentials.items()), mass_file(job)


def size_key(job: Job) -> tuple[int, ...]:
    """A key that sorts jobs by size without reading a file."""
    points = math.prod(job.grid.shape) if job.grid is not None else 1
    return job.dimension != 1, points, job.potential.file.stat().st_size if job.potential.file else 0


@dataclass
class SweepPlan:
    """What each point asks, found out before any is solved."""

    identities: list[str] = field(default_factory=list)  # equal for points with the same answer
    refusals: dict[int, str] = field(default_factory=dict)  # why a point's job is not valid
    checksums: dict[Inputs, dict[str, str]] = field(default_factory=dict)  # by `inputs_of`
    sizes: dict[int, tuple[int, ...]] = field(default_factory=dict)  # `size_key` of each valid point


def plan_sweep(
    job: Job, grid: ParameterGrid, progress: Callable[[float, str], None] | None = None
) -> SweepPlan:
    """Validate every point and take its checksum. Each input is read once, however many points use it.

    Raises `InputError` if no point is valid.
    """
    plan = SweepPlan()
    for point in range(len(grid)):
        if progress is not None:
            progress(0.0, f"checking point {point:,} of {len(grid):,}")
        try:
            mine = job_at(job, grid.parameters(point))
            source = mine.potential
            if (inputs := inputs_of(mine)) not in plan.checksums:
                plan.checksums[inputs] = checksums(mine)
            rows = source.matrix if isinstance(source.matrix, tuple) else None
            bare = replace(source, file=None, values=None, function=None, matrix=rows, pseudopotentials={})
            particle = mine.particle
            if isinstance(particle.mass, MassTable):
                particle = replace(particle, mass=replace(particle.mass, file=None))
            asked = fingerprint(replace(mine, potential=bare, particle=particle))
            plan.identities.append(digest([asked, plan.checksums[inputs]]))
            plan.sizes[point] = size_key(mine)
        except InputError as error:
            plan.refusals[point] = str(error)
            plan.identities.append(digest(str(error)))
    if len(plan.refusals) == len(grid):
        raise InputError(f"no point of the sweep is valid; the first says: {plan.refusals[0]}")
    return plan
