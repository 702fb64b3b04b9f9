"""The window that stands for a job's energies, since the grid and what counts as small follow the windows."""

from dataclasses import replace

import numpy as np

from resonator.job import Job, Rectangle
from resonator.messages.errors import InputError
from resonator.potentials.functions import Function, mass_function, potential_function

_DISTANCES = np.geomspace(1e-8, 1e9, 340)  # bohr: from well inside a nucleus to centimetres
_RAYS = 100
_NEARER, _GROWING = 1e-5, 1.5  # of the last distance; the factor by which what has no limit grows from there
_SHARE = 0.1  # of the potential where it begins to matter: the least energy that a 2D or 3D grid is made for


def with_window(job: Job, energies: np.ndarray) -> Job:
    """A grid that was made for the slowest waves would be too coarse to show a 2D or 3D potential."""
    low, high = float(energies.min()), float(energies.max())
    if job.grid is None and (job.dimension or 1) > 1:
        high = max(high, _own_energy(job) / job.units.hartree)
    potential = replace(job.potential, field=())
    return replace(job, windows=(Rectangle((low, high), (0.0, 0.0)),), potential=potential)


def require_level(job: Job) -> None:
    """The grid of a 2D or 3D formula would take its corners for the threshold."""
    if (job.dimension or 1) > 1 and (function := potential_function(job)) is not None:
        try:
            near, far = np.abs(_on_rays(function, job, _DISTANCES[-1] * np.array([_NEARER, 1]))).T
        except InputError:  # A function need not be defined so far out.
            return
        if np.any(far / _GROWING > near + 1e-100):
            raise InputError("the potential confines or falls for ever, and so has no threshold; use solve")


def _on_rays(function: Function, job: Job, distances: np.ndarray) -> np.ndarray:
    rays = np.random.default_rng(0).standard_normal((job.dimension or 1, _RAYS, 1))
    return np.nan_to_num(function(list(rays / np.linalg.norm(rays, axis=0) * distances)).real)


def _own_energy(job: Job) -> float:
    """A formula begins to matter where 2m r² |V| first nears 1, or its own largest value."""
    if (function := potential_function(job)) is None:
        return -np.inf
    values = _on_rays(function, job, _DISTANCES)
    level = float(np.median(values[:, -1]))
    sizes = np.minimum(np.abs(values - level).max(axis=0), 1e100)
    strengths = 2 * mass_function(job)(np.zeros(1)) * _DISTANCES**2 * sizes
    return level + _SHARE * float(sizes[np.argmax(strengths >= min(1, strengths.max() / 2))])
