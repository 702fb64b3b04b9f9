"""How many points to solve side by side.

Points on a rank each need no communication, so that is the default until a point outgrows a core's share
of memory. From there on, a point gets as many ranks as keep each one's part at that size.
"""

import math

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.parallel.memory import needed

BYTES_A_RANK = 2**29  # a quarter of the 2 GB that a cluster commonly has for each core


def size_key(job: Job) -> tuple[int, ...]:
    """A key that sorts jobs by size without reading a file."""
    points = math.prod(job.grid.shape) if job.grid is not None else 1
    return job.dimension != 1, points, job.potential.file.stat().st_size if job.potential.file else 0


def grid_shape(job: Job, mpi: Communicator) -> tuple[int, ...]:
    """The shape of a 2D or 3D job's grid. Collective, so that no rank holds a whole table.

    It may be empty for a job that needs only one rank: one in 1D, or one for which the solver chooses
    the grid, or one that will fail.
    """
    if job.dimension == 1:
        return ()
    if job.potential.file is None:
        return () if job.grid is None else job.grid.shape
    from resonator.tables.tabulated import load_tabulated

    try:
        return load_tabulated(job, mpi).shape
    except InputError:  # the point will fail with this message when its turn comes
        return ()


def default_groups(shape: tuple[int, ...], points: int, ranks: int, room: float = math.inf) -> int:
    """The number of groups for so many points, the largest of which has a grid of this shape.

    `room` is the memory that each rank can have, in bytes.
    """
    # A 1D problem is small at any length, and more ranks only slow it down.
    ranks_a_point = 1 if len(shape) <= 1 else math.ceil(needed(shape, 1) / BYTES_A_RANK)
    while len(shape) > 1 and ranks_a_point < ranks and needed(shape, ranks_a_point) > room:
        ranks_a_point += 1
    return max(1, min(ranks // ranks_a_point, points))
