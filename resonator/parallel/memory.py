"""Refusing a job that cannot fit in memory, before anything large is allocated."""

import socket
from math import prod
from pathlib import Path

import psutil

from resonator.messages.errors import InputError
from resonator.parallel.team import Team

# Bytes a grid point, measured as peak resident size less that of the idle process.
_LINE = 12_000  # bands and their factors, Krylov vectors, modes of W
_VOLUME = 400  # potentials, their transforms and a state's residual
_SURVEY = 3e8  # bytes of Krylov vectors in the contracted basis, on any grid but a small one
_ALWAYS = 2e8  # bytes that are not worth asking for
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> int:
    """Bytes that this node can still give, within a container's limit."""
    limits = [psutil.virtual_memory().available]
    for name in _LIMIT_FILES:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def needed(shape: tuple[int, ...], ranks: int) -> float:
    """An estimate of the bytes that one rank needs to solve on this grid."""
    if len(shape) == 1:
        return float(_LINE) * shape[0]
    slab = float(prod(shape)) / shape[1] * -(-shape[1] // ranks)
    survey = min(_SURVEY, 500.0 * prod(shape)) / ranks
    return _VOLUME * slab + survey + sum(160.0 * n * n for n in shape)


def require_room(shape: tuple[int, ...], team: Team) -> None:
    """Collective. Raise unless every node has room for its ranks."""
    host = socket.gethostname()
    neighbours = team.gather_all(host).count(host)
    with team.agreeing():
        need, have = neighbours * needed(shape, team.size), available()
        if need > have:
            more = ", or more nodes" if len(shape) > 1 else ""
            raise InputError(
                f"a grid of {' × '.join(map(str, shape))} points needs about {need / 1e9:,.1f} GB of memory "
                f"on this node, and {have / 1e9:,.1f} GB is free. Use a larger grid.spacing or a smaller "
                f"grid.length{more}"
            )


def has_room(size: float, team: Team) -> bool:
    """Collective. Whether every node can give each of its ranks so many bytes."""
    if size < _ALWAYS:
        return True
    host = socket.gethostname()
    neighbours = team.gather_all(host).count(host)
    return all(team.gather_all(neighbours * size <= available()))
