"""A limit for every size in a job. Each is far beyond real use, and stops a slip from running for days.

The size of a grid is limited by memory instead: see `resonator.parallel.memory`.
"""

import sys
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from resonator.job.model import Job, Nearest
from resonator.messages.errors import InputError

MAX_WINDOWS = 1_000  # each is a search of its own
MAX_COUNT = 1_000  # eigenvalues round a target: the cost of the Krylov method grows with their square
MAX_ANGLES = 1_000  # each repeats the whole search
MAX_LAYERS = 10_000  # a superlattice has hundreds, and each needs grid points of its own
MAX_ANGULAR_MOMENTUM = 10_000  # molecules reach some hundreds
MAX_CHANNELS = 1_000  # the work grows with their cube
MAX_ATOMS = 10_000  # each has projectors of its own
MAX_ENERGIES = 1_000_000  # of a scattering curve
MAX_SWEEP_KEYS = 20  # with two values each, these already make the most points
MAX_SWEEP_POINTS = 1_000_000  # each is a folder on disk
MAX_DEPTH = 32  # levels of nesting: far more than a job has, and far below Python's recursion limit
_MAX_BITS = 2048  # of an integer: more than any float has, and fewer than Python refuses to print


def require_at_most(limit: int, size: int, what: str, advice: str = "") -> None:
    """Raise `InputError` if `size` is over the limit. `what` has {} where the size is shown."""
    if size > limit:
        shown = f"{size:,}" if size <= sys.maxsize else f"{Decimal(size):.2e}"
        raise InputError(what.replace("{}", shown) + f"; the limit is {limit:,}{advice}")


def check_bulk(value: Any, key: str = "", depth: int = 0) -> None:
    """Refuse, before anything is read, a value that could not even be listed or shown in a message."""
    if depth > MAX_DEPTH:
        raise InputError(f"{key} is nested more than {MAX_DEPTH} levels deep")
    if isinstance(value, Mapping):
        for name, item in value.items():
            check_bulk(item, f"{key}.{name}".lstrip(".") if depth < 3 else key, depth + 1)
    elif isinstance(value, list | tuple):
        for item in value:
            if not isinstance(item, float):
                check_bulk(item, key, depth + 1)
    elif isinstance(value, range):
        require_at_most(MAX_SWEEP_POINTS, (value.stop - value.start) // value.step, f"{key} has {{}} values")
    elif isinstance(value, int) and value.bit_length() > _MAX_BITS:
        raise InputError(f"{key} is too large")


def check_limits(job: Job) -> None:
    """Raise `InputError` if any size is over its limit. A sweep's points are counted as it is read."""
    require_at_most(MAX_WINDOWS, len(job.windows), "the job has {} windows")
    for number, window in enumerate(job.windows):
        if isinstance(window, Nearest):
            advice = ". For more states, give the window as real and imag"
            require_at_most(MAX_COUNT, window.count, f"window.{number}.count is {{}}", advice)
    require_at_most(MAX_ANGLES, len(job.scaling.thetas), "scaling.thetas has {} angles")
    require_at_most(MAX_LAYERS, len(job.layers), "the job has {} layers")
    require_at_most(MAX_ATOMS, len(job.atoms), "the job has {} atoms")
    require_at_most(MAX_CHANNELS, job.channels or 1, "potential.matrix has {} channels")
    require_at_most(MAX_ANGULAR_MOMENTUM, max(job.particle.degrees(1)), "particle.angular_momentum is {}")
    require_at_most(MAX_SWEEP_KEYS, len(job.sweep), "[sweep] has {} keys")
