"""The window that stands for a job's energies, since the grid and what counts as small follow the windows."""

from dataclasses import replace

import numpy as np

from resonator.job import Job, Rectangle
from resonator.messages.errors import InputError
from resonator.potentials.functions import Function, line_limits, mass_at, potential_function
from resonator.potentials.grid import rays
from resonator.potentials.survey import HORIZON, horizon_points
from resonator.tolerances import MINOR


def with_window(job: Job, energies: np.ndarray) -> Job:
    """The job with a window on its energies, and with no field.

    In 2D and 3D the window reaches up to the potential's own scale, since a grid that was made for the
    slowest waves would be too coarse to show it. It does not climb the walls of a wire.
    """
    high = float(energies.max())
    function = potential_function(job)
    if function and job.grid is None and (job.dimension or 1) > 1 and not grows(job):
        level, size = np.divide(own_scale(job, function), job.units.hartree)
        high = max(high, level + MINOR * size) if level < high else high
    window = Rectangle((float(energies.min()), high), (0.0, 0.0))
    return replace(job, windows=(window,), potential=replace(job.potential, field=()))


def require_level(job: Job) -> None:
    """Refuse a 2D or 3D function that grows for ever. Its grid would take the corners for the threshold."""
    if (job.dimension or 1) > 1 and grows(job):
        raise InputError("the potential confines or falls for ever, and so has no threshold; use solve")


def grows(job: Job) -> bool:
    """Whether |V| doubles on the way from far out to the horizon, as even a logarithm does."""
    function = potential_function(job)
    points = _on_line(job, horizon_points(job.dimension or 1)[..., None] * [HORIZON ** (-2 / 3), 1])
    try:
        near, far = np.abs(np.nan_to_num(function(list(points)))).T if function else (0, 0)
    except InputError:  # A function need not be defined so far out.
        return False
    return bool(np.any(far / 2 > near))


def own_scale(job: Job, function: Function) -> tuple[float, float]:
    """The level of V far away, and its size where it begins to matter: where 2m r² |V| first nears 1."""
    directions, distances = rays(job.dimension or 1)
    values = np.nan_to_num(function(list(_on_line(job, directions[..., None] * distances))).real)
    level = float(np.median(values[:, -1]))
    with np.errstate(over="ignore"):
        sizes = np.abs(values - level).max(axis=0)
        strengths = 2 * mass_at(job) * distances**2 * sizes
    return level, float(sizes[np.argmax(strengths >= min(1, strengths.max() / 2))])


def _on_line(job: Job, points: np.ndarray) -> np.ndarray:
    """Beyond the wall or the origin, if the job has one."""
    start = line_limits(job)[0]
    return start + np.abs(points) if np.isfinite(start) else points
