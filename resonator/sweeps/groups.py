"""How many points to solve side by side.

Points on a rank each need no communication, so that is the default until a point outgrows a core's share
of memory. From there on, a point gets as many ranks as keep each one's part at that size.
"""

import math
from collections.abc import Sequence

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.parallel.memory import needed

BYTES_A_RANK = 2**29


def _shape(job: Job) -> tuple[int, ...]:
    if job.potential.file is None and job.grid is not None:
        return job.grid.shape
    from resonator.tables.tabulated import load_tabulated

    try:
        return (1,) if job.particle.angular_momentum is not None else load_tabulated(job).values.shape
    except InputError:  # the point will fail with this message when its turn comes
        return (1,)


def _bulk(job: Job) -> tuple[int, int]:
    """Orders jobs by size without reading a file."""
    points = math.prod(job.grid.shape) if job.grid is not None and job.grid.length else 1
    return points, job.potential.file.stat().st_size if job.potential.file else 0


def default_groups(jobs: Sequence[Job], ranks: int) -> int:
    """For the jobs of the points that are left."""
    shape = _shape(max(jobs, key=_bulk))
    # A 1D problem is small at any length, and more ranks only slow it down.
    ranks_a_point = 1 if len(shape) == 1 else math.ceil(needed(shape, 1) / BYTES_A_RANK)
    return max(1, min(ranks // ranks_a_point, len(jobs)))
