"""Choosing a grid for a formula, a function or layers, where the job gives none.

The grid has to show the potential and its states. The basis is chosen and converged on its own. A formula's
features are known from its survey. A Python function can only be sampled, along rays from the origin.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from resonator.job import Job, Rectangle
from resonator.messages.errors import InputError
from resonator.potentials.features import Features
from resonator.potentials.functions import Function, interfaces, line_limits, mass_at, window_energies
from resonator.potentials.survey import FOLLOWED, HORIZON
from resonator.tolerances import HALF_PRECISION, MINOR, ROUNDING, SLIGHT

MAIN_PART = 0.3  # of the potential's size: where its main part ends
PHASE = 0.25  # radians a step, of the fastest wave
AXIS_POINTS = {1: (401, 4001), 2: (160, 320), 3: (64, 96)}  # by dimension: the fewest and the usual most
_ROOM = 4.0  # times the main part's length, or the windows' range: what is shown of a potential that goes on
_ACROSS = 10, 4  # steps across the main part, were it packed into a cube: as many as wanted, and the fewest
_MOST_POINTS = 4e6  # in all, for a potential whose features are narrow or far apart
_WINDOW_ANGLE = 0.4  # below which an origin of our own choosing sees the windows


class _Outline(NamedTuple):
    main: np.ndarray  # points, as columns, that span the main part of the potential
    reach: np.ndarray  # and where it matters at all
    size: float


def chosen_axes(job: Job, function: Function, features: Features | None) -> tuple[np.ndarray, ...]:
    """Evenly spaced axes, in bohr. A radial job's runs from 0, unless it has two walls."""
    dimension = job.dimension or 1
    if features is not None and not np.isnan(features.level):
        return _volume_axes(job, features)
    start, stop = line_limits(job)
    if stop < np.inf:
        return (_between_walls(job, function, start, stop),)
    low, high, wavenumber = _corners(job, _along_rays(job, function, features))
    if dimension > 1:
        half = np.abs([low, high]).max()
        step = _usual_step(2 * half, wavenumber, dimension)
        return _axes(np.zeros(dimension), np.full(dimension, half), step)
    start = start if job.particle.angular_momentum is None else 0.0
    return (_line_axis(start if np.isfinite(start) else low[0], high[0], wavenumber),)


def widened(axes: tuple[np.ndarray, ...], corners: np.ndarray) -> tuple[np.ndarray, ...]:
    """2D or 3D axes that also hold a box, given as two columns, with as much room again."""
    ends = np.array([x[[0, -1]] for x in axes])
    room = np.ptp(corners, axis=1) / 2
    low = np.minimum(ends[:, 0], corners[:, 0] - room)
    high = np.maximum(ends[:, 1], corners[:, 1] + room)
    finest = max((prod(high - low) / _MOST_POINTS) ** (1 / len(axes)), (high - low).max() / AXIS_POINTS[1][1])
    step = max(axes[0][1] - axes[0][0], finest)
    return _axes((low + high) / 2, (high - low) / 2, step)


def _line_axis(start: float, stop: float, wavenumber: float) -> np.ndarray:
    return np.linspace(start, stop, int(np.clip((stop - start) * wavenumber / PHASE, *AXIS_POINTS[1])) | 1)


def _between_walls(job: Job, function: Function, start: float, stop: float) -> np.ndarray:
    """From wall to wall, for the waves at the windows' top."""
    x = np.linspace(start, stop, AXIS_POINTS[1][1])[1:-1]
    values = np.nan_to_num(function([x]).real, nan=np.inf, posinf=np.inf)
    return _line_axis(start, stop, np.sqrt(2 * mass_at(job) * trap_span(job, values, np.gradient(x))))


def origin_below(job: Job, energy: float) -> float:
    """Where there is no threshold: an origin so far below an energy that the windows seem shallow."""
    depths = [-w.imag[0] if isinstance(w, Rectangle) else -2 * w.target.imag for w in job.windows]
    angle = min([_WINDOW_ANGLE, *job.scaling.thetas[-1:]])
    return float(energy - max([0.0, *depths]) * job.units.hartree / np.tan(angle))


def rays(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions, as columns, and distances from within a nucleus to the horizon: where to sample."""
    directions = np.random.default_rng(0).standard_normal((dimension, (dimension - 1) ** 2 * FOLLOWED))
    axes = np.eye(dimension)
    directions = np.hstack([directions / np.linalg.norm(directions, axis=0), axes, -axes])
    growth = SLIGHT if dimension == 1 else MINOR
    return directions, np.exp(np.arange(np.log(HALF_PRECISION), np.log(HORIZON), growth))


def _span(job: Job) -> float:
    energies = window_energies(job)
    return float(np.ptp(energies) or np.abs(energies).max() or 1.0)


def trap_span(job: Job, values: np.ndarray, volumes: np.ndarray) -> float:
    """The range of energies that the windows' states feel, given V on parts of space with some `volumes`.

    It is twice their classical mean kinetic energy, however narrow the windows or singular the bottom.
    """
    kinetic = window_energies(job).max() - values
    allowed = kinetic > 0
    weights = (allowed * volumes)[allowed]
    return max(_span(job), float(2 * weights @ kinetic[allowed] / (weights.sum() or 1.0)))


def _corners(job: Job, outline: _Outline) -> tuple[np.ndarray, np.ndarray, float]:
    """The corners of a grid round an outline, and the wavenumber that it should show."""
    main, reach, size = outline
    wavenumber = float(np.sqrt(2 * mass_at(job) * (size or np.ptp(window_energies(job)) or 1.0)))
    if not main.size:
        main = np.full((len(main), 1), np.nan_to_num(line_limits(job)[0], neginf=0))
    sides = 2 if job.particle.angular_momentum is None else 1
    room = _ROOM * (np.ptp(main, axis=1).max() / sides + np.pi / wavenumber)
    low = main.min(axis=1) - room
    high = main.max(axis=1) + room
    if reach.size and np.ptp(reach, axis=1).all() and not job.layers:
        spare = MINOR * np.ptp(reach, axis=1)
        low = np.maximum(low, reach.min(axis=1) - spare)
        high = np.minimum(high, reach.max(axis=1) + spare)
    return low, high, wavenumber


def _usual_step(length: float, wavenumber: float, dimension: int) -> float:
    count = int(np.clip(length * wavenumber / PHASE, *AXIS_POINTS[dimension]))
    return length / (count + count % 2 - 1)


def _axes(middle: np.ndarray, halves: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """An even number of points leaves out the middle, where a formula may be singular."""
    counts = 2 * np.ceil(halves / step + 0.5 - HALF_PRECISION)
    return tuple(x + step * (np.arange(n) - (n - 1) / 2) for x, n in zip(middle, counts, strict=True))


def _volume_axes(job: Job, features: Features) -> tuple[np.ndarray, ...]:
    """Round all features if that is affordable, and else round those nearest to the deepest."""
    boxes = features.boxes
    dimension = len(boxes.corners)
    with np.errstate(all="ignore"):
        outline, shares = _surveyed_outline(job, features)
    low, high, wavenumber = _corners(job, outline)
    deepest = boxes.points.reshape(dimension, -1)[:, np.argmin(np.nan_to_num(boxes.values, nan=np.inf))]
    packed = float(shares @ boxes.sides**dimension) ** (1 / dimension) or np.inf
    wanted, coarsest = packed / np.array(_ACROSS)
    longest = AXIS_POINTS[1][1] / 2
    if prod((high - low) / coarsest) > _MOST_POINTS or (high - low).max() / wanted > longest:
        low = np.maximum(low, deepest - (1 + _ROOM) * packed)
        high = np.minimum(high, deepest + (1 + _ROOM) * packed)
    middle = _middle(features, low, high, deepest)
    halves = np.maximum(high - middle, middle - low)
    if halves.max() < 2 * halves.min():
        halves = np.full(dimension, halves.max())
    length = float(prod(2 * halves)) ** (1 / dimension)
    finest = max(length / _MOST_POINTS ** (1 / dimension), halves.max() / longest)
    across = 4 * halves.min() / AXIS_POINTS[3][0]  # An oblong grid has half a cube's points across it.
    step = max(min(_usual_step(length, wavenumber, dimension), across, wanted), finest)
    for halvings in range(int(np.log2(step / finest)) + 1):
        if not len(features.unshown(axes := _axes(middle, halves, step / 2**halvings))):
            return axes
    return _axes(middle, halves, step)


def _surveyed_outline(job: Job, features: Features) -> tuple[_Outline, np.ndarray]:
    """The outline of a 2D or 3D formula, and the share of each of its boxes that lies in the main part."""
    values = features.boxes.values
    level = features.level
    energies = window_energies(job)
    if level == np.inf:
        size = trap_span(job, values, features.boxes.sides ** len(features.boxes.corners))
        top = max(energies.mean(), np.nanmin(values, initial=np.inf)) + _ROOM * size
        main = reach = features.extent(top, np.inf)
        shares = np.mean(values < top, axis=0)
    else:
        excess = np.abs(values - level)
        size = min(np.nanmax(excess), np.abs(energies - level).max() or np.inf, 1 / ROUNDING)
        main = features.extent(level - MAIN_PART * size, level + MAIN_PART * size)
        reach = features.extent(level - ROUNDING * size, level + ROUNDING * size)
        shares = np.mean(excess > MAIN_PART * size, axis=0)
    if main.size:
        remote = features.remote(*_corners(job, _Outline(main, reach, size))[:2]).middles
        main = np.hstack([main, remote])
        reach = np.hstack([reach, remote])
    return _Outline(main, reach, size), shares


def _middle(features: Features, low: np.ndarray, high: np.ndarray, deepest: np.ndarray) -> np.ndarray:
    """Between two corners, or a point of symmetry near there, so that the grid has that symmetry too."""
    middle = (low + high) / 2
    nearby = MINOR * (high - low)
    offsets = np.random.default_rng(0).normal(0, nearby, (FOLLOWED, len(middle)))
    function = features.surveyor.function

    def asymmetry(point: np.ndarray) -> float:
        change = function(list((point + offsets).T)) - function(list((point - offsets).T))
        return float(np.nansum(np.abs(change.real)))

    near = [point for point in (0 * middle, deepest) if np.all(np.abs(point - middle) < nearby)]
    return min(near, key=asymmetry, default=middle)


def _most_curved(features: Features) -> float:
    """Where a line's potential curves most at the windows' energies, or 0 if that is about the origin."""
    boxes = features.boxes
    misses = np.nan_to_num(np.abs(boxes.values - features.surveyor.top), nan=np.inf)
    felt = misses.min(axis=0) < _ROOM * features.surveyor.scale
    box = np.argmax(np.where(felt, boxes.curving / boxes.sides, -1))
    place = float(boxes.points[0, np.argmin(misses[:, box]), box])
    return place if felt[box] and abs(place) > (1 + _ROOM) * boxes.sides[box] else 0.0


def _along_rays(job: Job, function: Function, features: Features | None) -> _Outline:
    """On a line, a formula's rays pass through all the samples of its survey."""
    directions, distances = rays(job.dimension or 1)
    surveyed = features if len(directions) == 1 else None
    if np.isfinite(start := line_limits(job)[0]):
        directions = directions[:, :1]
    else:
        start = _most_curved(surveyed) if surveyed else 0.0
    places = np.abs(interfaces(job)) * (1 - HALF_PRECISION)
    if surveyed:
        places = np.abs(surveyed.boxes.points.ravel() - start)
    distances = np.union1d(distances, places[places > distances[0]])
    points = directions[..., None] * distances + start
    values = function(list(points)).real
    finite = np.isfinite(values)
    if not finite.any():
        raise InputError("the potential has no finite value anywhere")
    finite &= finite.sum(axis=1, keepdims=True) > 1
    energies = window_energies(job)
    span = _span(job)
    # A ray has levelled off if its last finite value is about that at a small part of the distance.
    last = len(distances) - 1 - np.argmax(finite[:, ::-1], axis=1)
    columns = [last, np.searchsorted(distances, MINOR * distances[last])]
    levels, before = values[np.arange(len(values)), columns, None]
    with np.errstate(invalid="ignore"):
        levelled = finite & (np.abs(levels - before) <= MAIN_PART * span)
        if not levelled.any() and np.all(levels > energies.max()):
            volumes = np.gradient(distances) * distances ** (len(directions) - 1)
            span = trap_span(job, np.where(finite, values, np.inf), volumes)
        near = finite & ~levelled & (np.abs(values - energies.mean()) < _ROOM * span)
        excess = np.where(levelled, np.abs(values - levels), 0)
        heights = np.nan_to_num(np.abs(energies - levels).max(axis=1))
    size = np.minimum(excess.max(axis=1), np.where(heights > 0, heights, np.inf)).max()
    main, reach = (points[:, near | (excess > share * size)] for share in (MAIN_PART, ROUNDING))
    return _Outline(main, reach, float(max(size, span * np.any(finite & ~levelled))))
