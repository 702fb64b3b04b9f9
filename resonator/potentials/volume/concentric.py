"""Whether the steps and the mass of a 2D or 3D job are spheres about one point, and where those lie.

Partial waves about that point, with an edge of their elements on each sphere, then converge as they do for a
smooth potential. A step or a kink lies where a comparison, `abs`, `min` or the like changes its branch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from resonator.formulas.formula import Formula
from resonator.job import Job
from resonator.job.stretch import axis_units
from resonator.potentials.functions import mass_varies
from resonator.potentials.survey import FOLLOWED
from resonator.tolerances import HALF_PRECISION, MINOR, MOST_ITERATIONS, ROUGH, SLIGHT, VOLUME_AIM

Tests = Callable[[np.ndarray], np.ndarray]  # from points, as columns, to truths [test, point]

_BLUR = ROUGH * HALF_PRECISION  # of the coordinates: how well a formula's rounding lets a sphere be placed
_MOST_RADII = 200  # beyond which an element for each is too dear
_TAIL = 4.0  # times the radius at which the mass has nearly levelled off: where a path may turn in its tail


@dataclass(frozen=True, eq=False)
class CentralMass:
    """A mass that depends on the radius alone, in atomic units."""

    at: Callable[[np.ndarray], np.ndarray]  # at real or complex radii
    far: float  # to which it tends
    reach: float  # beyond which it is constant, or a faint and analytic tail
    probes: np.ndarray  # ascending radii that show all its features


@dataclass(frozen=True, eq=False)
class Concentric:
    """In bohr."""

    center: np.ndarray
    radii: np.ndarray  # of the steps and kinks, ascending
    mass: CentralMass | None = None

    def blur(self, radii: np.ndarray) -> np.ndarray:
        """The distance from a sphere at which a point surely lies on one side of it."""
        return _BLUR * (np.abs(self.center).max() + radii)

    @property
    def sides(self) -> np.ndarray:
        """Radii just inside each sphere, and just outside it: [2, sphere]."""
        return self.radii + np.outer([-1, 1], self.blur(self.radii))


def concentric(job: Job, surveyed: Sequence[np.ndarray]) -> Concentric | None:
    """None if the job has no step and a constant mass, or if they are not all about one centre.

    `surveyed` are sets of points, as columns, that show every feature of its formulas; the mass's are last.
    """
    texts = [job.potential.formula, job.particle.mass]
    formulas = [Formula(text, job.potential.parameters) for text in texts if isinstance(text, str)]
    units = np.array(axis_units(job, len(surveyed[0])))
    branches = partial(_branches, formulas, units)
    if not (mass_varies(job) or len(branches(surveyed[0][:, :1]))):
        return None
    points = np.hstack(surveyed)
    taken = branches(points)
    outermost = np.abs(points).max(axis=0).argmax()
    tests = branches
    if not np.any(taken != taken[:, [outermost]]):
        if not mass_varies(job):
            return None
        tests = partial(_above_middle, formulas[-1], units, _values(formulas[-1], units, points))
    if (center := _center(tests, points, outermost)) is None:
        return None
    distances = np.linalg.norm(points - center[:, None], axis=0)
    ray = partial(_on_ray, center, np.eye(len(center))[0])
    dense = np.exp(
        np.arange(np.log(ROUGH * distances.min() + _BLUR), np.log(distances.max()), MINOR * SLIGHT)
    )
    radii = _changes(lambda r: branches(ray(r)), np.union1d(dense, distances))
    found = Concentric(center, radii)
    found = Concentric(center, radii[np.diff(radii, prepend=0) > found.blur(radii) / 2])
    given = center if job.scaling.center is None else np.multiply(job.scaling.center, job.units.bohr)
    if len(found.radii) > _MOST_RADII or np.abs(given - center).max() > found.blur(radii.max(initial=1)):
        return None
    # The survey's points lie on the same side of each sphere as the ray's do, and so do points right by it.
    directions = np.random.default_rng(0).standard_normal((FOLLOWED, len(center)))
    sides = found.sides.ravel()
    points = np.hstack([points, *(_on_ray(center, own / np.linalg.norm(own), sides) for own in directions)])
    clear = np.searchsorted(np.sort(sides), distances) % 2 == 0
    clear = np.pad(clear, (0, FOLLOWED * len(sides)), constant_values=True)
    images = ray(np.linalg.norm(points - center[:, None], axis=0))[:, clear]
    if np.any(branches(points[:, clear]) != branches(images)):
        return None
    if not mass_varies(job):
        return found

    def masses(where: np.ndarray) -> np.ndarray:
        return _values(formulas[-1], units, where) * job.units.electron_masses

    if np.any(np.abs(masses(points[:, clear]) / masses(images) - 1) > VOLUME_AIM):
        return None
    probes = np.union1d(dense, np.sort(distances[-surveyed[-1].shape[1] :])[:: round(1 / MINOR)])
    mass = _levelling(lambda r: masses(ray(r)), np.union1d(probes, sides))
    return None if mass is None else Concentric(center, found.radii, mass)


def _on_ray(start: np.ndarray, direction: np.ndarray, distances: np.ndarray) -> np.ndarray:
    return np.array([own + part * distances for own, part in zip(start, direction, strict=True)])


def _values(formula: Formula, units: np.ndarray, points: np.ndarray) -> np.ndarray:
    return formula(**{name: x / unit for name, x, unit in zip("xyz", points, units, strict=False)})


def _branches(formulas: Sequence[Formula], units: np.ndarray, points: np.ndarray) -> np.ndarray:
    own = points / units[:, None]
    named = dict(zip("xyz", own, strict=False)) | {"r": np.linalg.norm(own, axis=0)}
    return np.vstack([formula.branches(**named) for formula in formulas])


def _above_middle(formula: Formula, units: np.ndarray, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return _values(formula, units, points)[None] > (np.nanmin(values) + np.nanmax(values)) / 2


def _center(tests: Tests, points: np.ndarray, outermost: int) -> np.ndarray | None:
    """Every chord of a sphere is halved by the plane through its centre."""
    truths = tests(points)
    inner = truths != truths[:, [outermost]]
    row = int(inner.sum(axis=1).argmax())
    if not (inside := points[:, inner[row]]).size:
        return None
    center = inside[:, inside.shape[1] // 2].copy()
    length = np.ptp(inside, axis=1).max() / MINOR + _BLUR
    half = length * np.exp(np.arange(np.log(ROUGH**2), 0, MINOR * SLIGHT))
    probes = np.concatenate([-half[::-1], [0], half])
    for direction in np.tile(np.eye(len(center)), (2, 1)):  # The first chords may be short.
        line = partial(_on_ray, center, direction)
        if len(ends := _changes(lambda s, line=line: tests(line(s))[[row]], probes)) < 2:  # type: ignore[misc]
            return None
        center = center + direction * (ends[0] + ends[-1]) / 2
    return center * (np.abs(center) > _BLUR * ROUGH * ends[-1])


def _changes(tests: Tests, probes: np.ndarray) -> np.ndarray:
    """Where some tests of a number change between ascending probes, to the last digit."""
    truths = tests(probes)
    rows, places = np.nonzero(np.diff(truths, axis=1))
    low = probes[places]
    high = probes[places + 1]
    for _ in range(MOST_ITERATIONS if len(rows) else 0):
        middles = (low + high) / 2
        same = tests(middles)[rows, np.arange(len(rows))] == truths[rows, places]
        low = np.where(same, middles, low)
        high = np.where(same, high, middles)
    return np.sort(high)


def _levelling(at: Callable[[np.ndarray], np.ndarray], probes: np.ndarray) -> CentralMass | None:
    """None unless the mass tends to a constant."""
    probes = probes[~np.isnan(at(probes))]
    masses = at(probes)
    with np.errstate(all="ignore"):
        changes = np.nan_to_num(np.abs(masses / masses[-1] - 1), nan=np.inf)
    felt = probes[changes > MINOR * VOLUME_AIM].max(initial=0)
    if np.any(changes[probes > SLIGHT * probes[-1]] > HALF_PRECISION):
        return None
    # A tail falls smoothly. Whatever rises or drops at once must lie on the real axis.
    rough = (changes[1:] > changes[:-1] + MINOR * VOLUME_AIM) | (changes[1:] < changes[:-1] / 2 - VOLUME_AIM)
    main = probes[1:][rough | (changes[1:] > SLIGHT * min(changes.max(), 1))].max(initial=0)
    return CentralMass(at, float(masses[-1]), float(min(felt, _TAIL * main)), probes)
