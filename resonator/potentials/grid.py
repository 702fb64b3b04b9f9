"""Choosing a grid for a formula or layers, where the job gives none.

The grid only has to show the potential and its states. The basis is chosen and converged on its own.
"""

import numpy as np

from resonator.job import Job, Rectangle
from resonator.messages.errors import InputError
from resonator.potentials.functions import Function, interfaces, mass_function

_DISTANCES = 1e-8, 1e9  # bohr: from well inside a nucleus to centimetres
_STEPS = {1: 2500, 2: 500, 3: 340}  # between them, by dimension
_RAYS = {2: 64, 3: 300}
_GONE, _CORE = 1e-13, 0.3  # of the potential's size: where it has died out, and where its main part ends
_TAIL = 5.0  # times the extent of the main part: as much as is shown of a potential that goes on
_SPARE = 0.1  # of its length: what is shown beyond a potential that ends
_HIGH = 4.0  # times the range of energies: as far as one that never levels off is followed
_WAVELENGTHS = 2.0  # that the grid reaches past the main part at least
_PHASE = 0.25  # radians a step, of the fastest wave
_POINTS = {1: (401, 4001), 2: (160, 320), 3: (64, 96)}  # the fewest and the most on an axis
_WINDOW_ANGLE = 0.4  # below which an origin of our own choosing sees the windows


def chosen_axes(job: Job, function: Function) -> tuple[np.ndarray, ...]:
    """Evenly spaced, in bohr. A radial job's runs from 0."""
    dimension, radial = job.dimension or 1, job.particle.angular_momentum is not None
    wall = None if job.potential.wall is None else job.potential.wall * job.units.bohr
    if dimension == 1:
        rays = np.array([[1.0] if radial or wall is not None else [1.0, -1.0]])
    else:
        rays = np.random.default_rng(0).standard_normal((dimension, _RAYS[dimension]))
        rays = np.hstack([rays / np.linalg.norm(rays, axis=0), np.eye(dimension), -np.eye(dimension)])
    distances = np.geomspace(*_DISTANCES, _STEPS[dimension])
    distances = np.union1d(distances, np.abs(places := interfaces(job))[places != 0] * (1 - 1e-9))
    points = rays[..., None] * distances + (wall or 0.0)
    values = function(list(points)).real
    if not np.isfinite(values).any():
        raise InputError("the potential has no finite value anywhere")
    energies = window_energies(job)
    mass = float(mass_function(job)(np.array([wall or 0.0]))[0])
    mains, reaches, sizes = zip(
        *(_extent(points, row, energies, i) for i, row in enumerate(values)), strict=True
    )
    wavenumber = np.sqrt(2 * mass * (max(sizes) or np.ptp(energies) or 1.0))
    main, reach = np.hstack(mains), np.hstack(reaches)
    low, high = (main.min(axis=1), main.max(axis=1)) if main.size else np.full((2, dimension), wall or 0.0)
    room = (_TAIL - 1) / 2 * (high - low).max() * (1 + radial) + 2 * np.pi * _WAVELENGTHS / wavenumber
    low, high = low - room, high + room
    if reach.size and not job.layers:
        spare = _SPARE * np.ptp(reach, axis=1)
        low, high = np.maximum(low, reach.min(axis=1) - spare), np.minimum(high, reach.max(axis=1) + spare)
    if dimension > 1:
        half = max(np.abs(low).max(), np.abs(high).max())
        low, high = np.full(dimension, -half), np.full(dimension, half)
    if wall is not None or radial:
        low = np.array([wall if wall is not None and not radial else 0.0])
    count = int(np.clip((high - low).max() * wavenumber / _PHASE, *_POINTS[dimension]))
    # An even number of points leaves out the origin of a 2D or 3D grid, where a formula may be singular.
    count = count | 1 if dimension == 1 else count + count % 2
    return tuple(np.linspace(a, b, count) for a, b in zip(low, high, strict=True))


def window_energies(job: Job) -> np.ndarray:
    """The ends of the windows on the real axis, in hartree."""
    ends = [w.real if isinstance(w, Rectangle) else (w.target.real,) * 2 for w in job.windows]
    return np.array(ends or [(0.0, 0.0)]).ravel() * job.units.hartree


def origin_below(job: Job, energy: float) -> float:
    """Where there is no threshold: an origin so far below an energy that the windows seem shallow."""
    depths = [-w.imag[0] if isinstance(w, Rectangle) else -2 * w.target.imag for w in job.windows]
    angle = min([_WINDOW_ANGLE, *job.scaling.thetas[-1:]])
    return float(energy - max([0.0, *depths]) * job.units.hartree / np.tan(angle))


def _extent(
    points: np.ndarray, values: np.ndarray, energies: np.ndarray, ray: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """A ray's points in the main part of the potential, those where it matters at all, and its size."""
    finite = np.isfinite(values)
    if finite.sum() < 2:
        return points[:, ray, :0], points[:, ray, :0], 0.0
    own, values = points[:, ray, finite], values[finite]
    span = np.ptp(energies) or np.abs(energies).max() or 1.0
    if abs(values[-1] - values[len(values) * 19 // 20]) > _CORE * span:  # It never levels off.
        near = np.abs(values - energies.mean()) < _HIGH * span
        return own[:, near], own[:, near], span
    excess = np.abs(values - values[-1])
    size = min(excess.max(), np.abs(energies - values[-1]).max() or np.inf)
    return own[:, excess > _CORE * size], own[:, excess > _GONE * size], size
