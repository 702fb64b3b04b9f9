"""Choosing a grid for a formula, a function or layers, where the job gives none.

The grid has to show the potential and its states. The basis is chosen and converged on its own. A formula's
features are known from its survey. A Python function can only be sampled, along rays from the origin.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from resonator.job import Job, Rectangle
from resonator.messages.errors import InputError
from resonator.potentials.features import Features
from resonator.potentials.functions import Function, interfaces, mass_function, window_energies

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
_ACROSS = (
    10,
    4,
)  # steps across the main part, if it were packed into a cube: as many as wanted, and the fewest
_LARGEST, _LONGEST = (
    4e6,
    2000,
)  # points in all and on an axis, for a potential whose features are narrow or far apart
_OBLONG = 2.0  # the ratio of its sides from which on a grid is no cube
_WINDOW_ANGLE = 0.4  # below which an origin of our own choosing sees the windows


@dataclass(frozen=True, eq=False)
class _Outline:
    main: np.ndarray  # points, as columns, that span the main part of the potential
    reach: np.ndarray  # and where it matters at all
    size: float


def chosen_axes(job: Job, function: Function, features: Features | None) -> tuple[np.ndarray, ...]:
    """Evenly spaced, in bohr. A radial job's runs from 0."""
    dimension = job.dimension or 1
    if dimension > 1 and features is not None and not np.isnan(features.level):
        return _volume_axes(job, features)
    low, high, wavenumber = _corners(job, _along_rays(job, function, features))
    if dimension > 1:
        half = max(np.abs(low).max(), np.abs(high).max())
        return _axes(
            np.zeros(dimension), np.full(dimension, half), _usual_step(2 * half, wavenumber, dimension)
        )
    if job.particle.angular_momentum is not None or job.potential.wall is not None:
        low[0] = (
            0.0 if job.particle.angular_momentum is not None else (job.potential.wall or 0) * job.units.bohr
        )
    count = int(np.clip((high - low)[0] * wavenumber / _PHASE, *_POINTS[1]))
    return (np.linspace(low[0], high[0], count | 1),)


def _corners(job: Job, outline: _Outline) -> tuple[np.ndarray, np.ndarray, float]:
    """Of a grid round an outline, and the wavenumber that it should show."""
    main, reach = outline.main, outline.reach
    wall = (job.potential.wall or 0.0) * job.units.bohr
    mass = float(mass_function(job)(np.array([wall]))[0])
    wavenumber = np.sqrt(2 * mass * (outline.size or np.ptp(window_energies(job)) or 1.0))
    low, high = (main.min(axis=1), main.max(axis=1)) if main.size else np.full((2, len(main)), wall)
    radial = job.particle.angular_momentum is not None
    room = (_TAIL - 1) / 2 * (high - low).max() * (1 + radial) + 2 * np.pi * _WAVELENGTHS / wavenumber
    low, high = low - room, high + room
    if reach.size and np.ptp(reach, axis=1).all() and not job.layers:
        spare = _SPARE * np.ptp(reach, axis=1)
        low, high = np.maximum(low, reach.min(axis=1) - spare), np.minimum(high, reach.max(axis=1) + spare)
    return low, high, float(wavenumber)


def _usual_step(length: float, wavenumber: float, dimension: int) -> float:
    count = int(np.clip(length * wavenumber / _PHASE, *_POINTS[dimension]))
    return length / (count + count % 2 - 1)


def _axes(middle: np.ndarray, halves: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """An even number of points leaves out the middle, where a formula may be singular."""
    counts = 2 * np.ceil(halves / step + 0.5 - 1e-9)
    return tuple(x + step * (np.arange(n) - (n - 1) / 2) for x, n in zip(middle, counts, strict=True))


def _volume_axes(job: Job, features: Features) -> tuple[np.ndarray, ...]:
    """Round all features if that is affordable, and else round those nearest to the deepest."""
    boxes = features.boxes
    dimension = len(boxes.corners)
    energies = window_energies(job)
    span = np.ptp(energies) or np.abs(energies).max() or 1.0
    with np.errstate(all="ignore"):
        lowest = np.nanmin(boxes.values, initial=np.inf)
        deepest = boxes.points.reshape(dimension, -1)[:, np.argmin(np.nan_to_num(boxes.values, nan=np.inf))]
        if features.level == np.inf:
            top = max(energies.mean(), lowest) + _HIGH * span
            main = reach = features.extent(-np.inf, top, inside=True)
            outline, shares = _Outline(main, reach, span), np.mean(boxes.values < top, axis=0)
        else:
            excess = np.abs(boxes.values - features.level)
            size = min(np.nanmax(excess), np.abs(energies - features.level).max() or np.inf, 1 / _GONE)
            main, reach = (
                features.extent(features.level - share * size, features.level + share * size, inside=False)
                for share in (_CORE, _GONE)
            )
            outline, shares = _Outline(main, reach, size), np.mean(excess > _CORE * size, axis=0)
    if main.size:
        remote = features.remote(*_corners(job, outline)[:2])
        outline = _Outline(
            np.hstack([main, remote.middles]), np.hstack([reach, remote.middles]), outline.size
        )
    low, high, wavenumber = _corners(job, outline)
    packed = float(shares @ boxes.sides**dimension) ** (1 / dimension) or np.inf
    widest = packed / _ACROSS[1] * _LARGEST ** (1 / dimension)
    if prod(high - low) > widest**dimension or (high - low).max() > packed / _ACROSS[0] * _LONGEST:
        low, high = np.maximum(low, deepest - _TAIL * packed), np.minimum(high, deepest + _TAIL * packed)
    middle = _middle(features, low, high, deepest)
    halves = np.maximum(high - middle, middle - low)
    halves = np.maximum(halves, halves.max() * (halves.max() < _OBLONG * halves.min()))
    length = float(prod(2 * halves)) ** (1 / dimension)
    finest = max(length / _LARGEST ** (1 / dimension), halves.max() / _LONGEST)
    step = min(_usual_step(length, wavenumber, dimension), 2 * halves.min() / _POINTS[3][0] * _OBLONG)
    step = max(min(step, packed / _ACROSS[0]), finest)
    for finer in (step / 2**n for n in range(int(np.log2(step / finest)) + 1)):
        if not len(features.unshown(axes := _axes(middle, halves, finer))):
            return axes
    return _axes(middle, halves, step)


def _middle(features: Features, low: np.ndarray, high: np.ndarray, deepest: np.ndarray) -> np.ndarray:
    """Between two corners, or a point of symmetry near there, so that the grid has that symmetry too."""
    middle = (low + high) / 2
    near = [
        point for point in (0 * middle, deepest) if np.all(np.abs(point - middle) < _SPARE * (high - low))
    ]
    offsets = np.random.default_rng(0).normal(0, _SPARE * (high - low), (_RAYS[2], len(middle)))

    def asymmetry(point: np.ndarray) -> float:
        ahead, behind = (
            features.surveyor.function(list((point + own).T)).real for own in (offsets, -offsets)
        )
        return float(np.nansum(np.abs(ahead - behind)))

    return min(near, key=asymmetry, default=middle)


def origin_below(job: Job, energy: float) -> float:
    """Where there is no threshold: an origin so far below an energy that the windows seem shallow."""
    depths = [-w.imag[0] if isinstance(w, Rectangle) else -2 * w.target.imag for w in job.windows]
    angle = min([_WINDOW_ANGLE, *job.scaling.thetas[-1:]])
    return float(energy - max([0.0, *depths]) * job.units.hartree / np.tan(angle))


def _heart(features: Features) -> float:
    """Where a line's potential curves most at the windows' energies, unless that is about the origin."""
    boxes, surveyor = features.boxes, features.surveyor
    misses = np.nan_to_num(np.abs(boxes.values - surveyor.energies[1]), nan=np.inf)
    box = np.argmax(np.where(misses.min(axis=0) < _HIGH * surveyor.scale, boxes.curving / boxes.sides, -1))
    place = float(boxes.points[0, np.argmin(misses[:, box]), box])
    return place * (misses[:, box].min() < _HIGH * surveyor.scale and abs(place) > _TAIL * boxes.sides[box])


def _along_rays(job: Job, function: Function, features: Features | None) -> _Outline:
    """On a line, a formula's rays pass through all the samples of its survey."""
    dimension = job.dimension or 1
    start = (job.potential.wall or 0.0) * job.units.bohr
    half = job.particle.angular_momentum is not None or job.potential.wall is not None
    if dimension == 1:
        rays = np.array([[1.0] if half else [1.0, -1.0]])
    else:
        rays = np.random.default_rng(0).standard_normal((dimension, _RAYS[dimension]))
        rays = np.hstack([rays / np.linalg.norm(rays, axis=0), np.eye(dimension), -np.eye(dimension)])
    distances = np.geomspace(*_DISTANCES, _STEPS[dimension])
    distances = np.union1d(distances, np.abs(places := interfaces(job))[places != 0] * (1 - 1e-9))
    if dimension == 1 and features is not None:
        start = start if half else _heart(features)
        places = np.abs(features.boxes.points.ravel() - start)
        distances = np.union1d(distances, places[places > _DISTANCES[0]])
    points = rays[..., None] * distances + start
    values = function(list(points)).real
    if not np.isfinite(values).any():
        raise InputError("the potential has no finite value anywhere")
    energies = window_energies(job)
    span = np.ptp(energies) or np.abs(energies).max() or 1.0
    finite = np.isfinite(values) & (np.isfinite(values).sum(axis=1, keepdims=True) > 1)
    # Each ray's last finite value, and that at an eighth of the distance.
    last = len(distances) - 1 - np.argmax(finite[:, ::-1], axis=1)
    levels, before = values[
        np.arange(len(values)), [last, np.searchsorted(distances, distances[last] / 8)], None
    ]
    with np.errstate(invalid="ignore"):
        levelled = finite & (np.abs(levels - before) <= _CORE * span)
        near = finite & ~levelled & (np.abs(values - energies.mean()) < _HIGH * span)
        excess = np.where(levelled, np.abs(values - levels), 0)
        heights = np.nan_to_num(np.abs(energies - levels).max(axis=1))
    size = np.minimum(excess.max(axis=1), np.where(heights > 0, heights, np.inf)).max()
    main, reach = (points[:, near | (excess > share * size)] for share in (_CORE, _GONE))
    return _Outline(main, reach, float(max(size, span * np.any(finite & ~levelled))))
