"""The window that stands for a job's energies, since the grid and what counts as small follow the windows."""

from dataclasses import replace

import numpy as np

from resonator.job import Job, Rectangle
from resonator.potentials.functions import mass_function, potential_function

_DISTANCES = np.geomspace(1e-8, 1e9, 340)  # bohr: from well inside a nucleus to centimetres
_RAYS = 100
_SHARE = 0.1  # of the potential where it begins to matter: the least energy that a 2D or 3D grid is made for


def with_window(job: Job, energies: np.ndarray) -> Job:
    """A grid that was made for the slowest waves would be too coarse to show a 2D or 3D potential."""
    low, high = float(energies.min()), float(energies.max())
    if job.grid is None and (job.dimension or 1) > 1:
        high = max(high, _own_energy(job) / job.units.hartree)
    potential = replace(job.potential, field=())
    return replace(job, windows=(Rectangle((low, high), (0.0, 0.0)),), potential=potential)


def _own_energy(job: Job) -> float:
    """A formula begins to matter where 2m r² |V| first nears 1, or its own largest value."""
    if (function := potential_function(job)) is None:
        return -np.inf
    rays = np.random.default_rng(0).standard_normal((job.dimension or 1, _RAYS, 1))
    values = np.nan_to_num(function(list(rays / np.linalg.norm(rays, axis=0) * _DISTANCES)).real)
    level = float(np.median(values[:, -1]))
    sizes = np.minimum(np.abs(values - level).max(axis=0), 1e100)
    strengths = 2 * mass_function(job)(np.zeros(1)) * _DISTANCES**2 * sizes
    return level + _SHARE * float(sizes[np.argmax(strengths >= min(1, strengths.max() / 2))])
