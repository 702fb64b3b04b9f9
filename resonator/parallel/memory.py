"""Refusing a job that cannot fit in memory, before anything large is allocated.

Memory is limited by what the node has free, by every control group that the process is in (a container, a
Slurm job and its step), and by `ulimit`. The ranks of a node share the first two; each has its own `ulimit`.
"""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from math import inf, prod
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator

# Bytes, measured as peak resident size less that of the idle process.
_LINE = 12_000  # a point in 1D: bands and their factors, Krylov vectors, modes of W
_VOLUME = 400  # a point in 2D and 3D: potentials, their transforms and a state's residual
_BASIS = 500  # a point in 2D and 3D: vectors in the contracted basis
_LARGEST_BASIS = 3e8  # in all, since that basis stops growing with the grid
_AXIS_MATRICES = 160  # a pair of points on one axis: ten dense complex matrices
_NEGLIGIBLE = 2e8  # less than this is not worth the communication that asking takes

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


class _CgroupFiles(NamedTuple):
    folder: str
    limit: str
    usage: str
    cache: tuple[str, ...]  # entries of memory.stat that count as used, but are given back on demand


_CGROUP_V1 = _CgroupFiles(
    "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
)
_CGROUP_V2 = _CgroupFiles("", "memory.max", "memory.current", ("active_file", "inactive_file"))

# The resident size up to which this process may grow while other groups of ranks work on its node.
_resident_limit: ContextVar[float] = ContextVar("resident_limit", default=inf)


class _Room(NamedTuple):
    size: float  # bytes
    limit: str  # what sets it, as the end of "... GB is "


def _cgroups() -> Iterator[tuple[Path, _CgroupFiles]]:
    """The folder of this process's control group and of each one above it, in both versions."""
    own = {_CGROUP_V1: "/", _CGROUP_V2: "/"}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own[_CGROUP_V1 if controllers else _CGROUP_V2] = path
    for files, path in own.items():
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):
            yield _CGROUP_ROOT / files.folder / level, files


def _cgroup_room(folder: Path, files: _CgroupFiles, total: int) -> float:
    """What a control group can still take. One that allows all `total` bytes of the node is no limit."""
    try:
        limit = int((folder / files.limit).read_text())
    except (OSError, ValueError):  # no such group, or "max"
        return inf
    if limit >= total:
        return inf
    with suppress(OSError, ValueError):
        entries = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        used = int((folder / files.usage).read_text()) - sum(int(entries.get(n, 0)) for n in files.cache)
        return limit - max(used, 0)
    return limit


def _ulimit_room(process: psutil.Process) -> float:
    """What `ulimit -v` and `ulimit -d` leave to this process."""
    if not hasattr(process, "rlimit"):  # where the system does not enforce them
        return inf
    used = process.memory_info()
    pairs = ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data))
    limits = ((process.rlimit(kind)[0], size) for kind, size in pairs)
    return min((limit - size for limit, size in limits if limit != psutil.RLIM_INFINITY), default=inf)


def _room(ranks: int) -> _Room:
    """What so many processes like this one can still take together on this node."""
    node, process = psutil.virtual_memory(), psutil.Process()
    size, limit = min(
        _Room(node.available, "free"),
        _Room(
            min(_cgroup_room(folder, files, node.total) for folder, files in _cgroups()),
            "left under the limit of the batch job or container",
        ),
        _Room(ranks * _ulimit_room(process), "left under ulimit"),
        _Room(
            ranks * (_resident_limit.get() - process.memory_info().rss),
            "this group's share beside the other groups of the sweep (see --groups)",
        ),
    )
    return _Room(max(size, 0), limit)


def available(ranks: int = 1) -> int:
    """The bytes that so many ranks on this node, by default this one alone, can still take together."""
    return int(_room(ranks).size)


def ranks_on_node(mpi: Communicator) -> int:
    """How many of the ranks are on this one's node. Collective."""
    host = socket.gethostname()
    return mpi.gather_all(host).count(host)


def room_a_rank(mpi: Communicator) -> float:
    """The bytes that this rank can take if those on its node take as many. Collective."""
    ranks = ranks_on_node(mpi)
    return available(ranks) / ranks


@contextmanager
def equal_shares(mpi: Communicator) -> Iterator[None]:
    """In the block, hold each rank to its share of what is free now. Entering is collective.

    This is for groups of ranks that work independently on one node. Each would otherwise count on memory
    that the others are about to take.
    """
    token = _resident_limit.set(psutil.Process().memory_info().rss + room_a_rank(mpi))
    mpi.gather_all(None)  # no rank allocates before all have measured
    try:
        yield
    finally:
        _resident_limit.reset(token)


def needed(shape: tuple[int, ...], ranks: int) -> float:
    """An estimate of the bytes that each of so many ranks needs to solve on this grid."""
    points = prod(map(float, shape))
    if len(shape) == 1:
        return _LINE * points
    slab = points / shape[1] * -(-shape[1] // ranks)
    basis = min(_LARGEST_BASIS, _BASIS * points) / ranks
    return _VOLUME * slab + basis + _AXIS_MATRICES * sum(float(n) ** 2 for n in shape)


def require_room(shape: tuple[int, ...], mpi: Communicator) -> None:
    """Raise `InputError` unless every node has room for its ranks to solve on this grid. Collective."""
    ranks = ranks_on_node(mpi)
    with mpi.agreeing():
        need, room = ranks * needed(shape, mpi.size), _room(ranks)
        if need > room.size:
            more = ", or more nodes" if len(shape) > 1 else ""
            raise InputError(
                f"a grid of {' × '.join(map(str, shape))} points needs about {need / 1e9:,.1f} GB of memory "
                f"on this node, and {room.size / 1e9:,.1f} GB is {room.limit}. Use a larger grid.spacing or "
                f"a smaller grid.length{more}"
            )


def has_room(size: float, mpi: Communicator) -> bool:
    """Whether every node can give each of its ranks so many bytes. Collective."""
    return size < _NEGLIGIBLE or all(mpi.gather_all(size <= room_a_rank(mpi)))
