"""A job's formula as its survey shows it: where it lies, what it does far away, and what a grid misses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from resonator.formulas.enclosures import Enclosure, enclosed
from resonator.formulas.formula import Formula
from resonator.job import Job
from resonator.matrices.stencils import interpolation_matrix
from resonator.potentials.functions import Function, mass_function, potential_function, window_energies
from resonator.potentials.horizon import far_level, less_slope, refuse_oscillation
from resonator.potentials.survey import FAINT, HORIZON, Bounds, Boxes, Surveyor

_ROUNDING = 1e-13  # of a value, or of the scale of energy
_STENCIL = 6  # points an axis from which a grid is interpolated
_SUSPECTS = 2000  # boxes that are held against a grid, the most curved first
_LOWEST = 16  # boxes in which the bottom of a well is sought, and points in each
_HULL = 0.03  # of its length: how well the extent of a part is found
_HULL_ROUNDS, _HULL_BOXES = 6, 1000
_REMOTE = 16.0  # a box that is so many sides away holds a feature of its own, and no tail
_WEAK = 1e-4  # of the scale of energy: such a feature, that is no reason for a larger grid


@dataclass(frozen=True, eq=False)
class Features:
    """In hartree and bohr. In 2D and 3D a uniform slope has been taken out."""

    surveyor: Surveyor
    boxes: Boxes
    lost: Boxes  # those in which something may still be hidden
    level: float  # in 2D and 3D, at the horizon; ∞ if the formula confines, and NaN if it has none

    def extent(self, floor: float, ceiling: float, inside: bool) -> np.ndarray:
        """Two corners round where V lies `inside` a range, or outside it. Empty if nowhere."""

        def holds(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            return (low < ceiling) & (high > floor) if inside else (low < floor) | (high > ceiling)

        boxes = self.boxes
        found = np.zeros((len(boxes.corners), 0))
        for _ in range(_HULL_ROUNDS):
            found = np.hstack([found, boxes.points[:, holds(boxes.values, boxes.values)]])
            boxes = boxes[holds(boxes.low, boxes.high)]
            if found.size:
                found = np.array([found.min(axis=1), found.max(axis=1)]).T
                beyond = np.maximum(found[:, :1] - boxes.corners, boxes.corners + boxes.sides - found[:, 1:])
                boxes = boxes[beyond.max(axis=0) > _HULL * np.ptp(found, axis=1).max()]
            if not len(boxes):
                break
            boxes = self.surveyor.divided(boxes[np.argsort(boxes.sides, kind="stable")[:_HULL_BOXES]])
        return found

    def remote(self, low: np.ndarray, high: np.ndarray) -> Boxes:
        """The boxes outside two corners that matter, and hold more than a tail of what is inside."""
        boxes, surveyor = self.boxes, self.surveyor
        middles = boxes.middles
        outside = np.any((middles < low[:, None]) | (middles > high[:, None]), axis=0)
        top = min(surveyor.energies[1], self.level - _WEAK * surveyor.scale)
        allowed = np.fmin.reduce(boxes.values) < top
        distances = np.linalg.norm(middles - (low + high)[:, None] / 2, axis=0)
        narrow = (distances > _REMOTE * boxes.sides) & (boxes.curving > _WEAK * surveyor.scale)
        # A bound state dies out on its way there, unless it has a well of its own.
        wells = outside & allowed
        lowest = boxes[wells]
        points = lowest.points[:, np.nanargmin(lowest.values, axis=0), np.arange(len(lowest))]
        halfway = (points + np.clip(points, low[:, None], high[:, None])) / 2
        edges = np.clip(points, low[:, None], high[:, None])
        apart = np.maximum(*(surveyor.function(list(own)).real for own in (halfway, edges))) > top
        found = outside & narrow & (allowed | (surveyor.energies[1] > self.level))
        found[wells] |= apart
        return boxes[found]

    def unshown(self, axes: Sequence[np.ndarray]) -> Boxes:
        """The boxes in a 2D or 3D grid whose feature leaves no trace on its points."""
        boxes, surveyor = self.boxes, self.surveyor
        first, last, steps = (
            np.array(own)[:, None] for own in zip(*((x[0], x[-1], x[1] - x[0]) for x in axes), strict=True)
        )
        shares = np.minimum(boxes.sides / steps, 1).prod(axis=0)
        weights = np.nan_to_num(boxes.curving * shares, posinf=0)
        within = np.all((first < boxes.middles) & (boxes.middles < last), axis=0) & (
            boxes.sides < steps.max()
        )
        chosen = np.flatnonzero(within & (weights > FAINT * surveyor.scale))
        # One stands for its cell of the grid.
        chosen = chosen[np.argsort(-weights[chosen], kind="stable")]
        cells = np.floor((boxes.middles[:, chosen] - first) / steps)
        unique = np.sort(np.unique(cells, axis=1, return_index=True)[1])[:_SUSPECTS]
        chosen, cells = chosen[unique], cells[:, unique]
        offsets = np.indices((_STENCIL,) * len(axes))[..., None] - (_STENCIL // 2 - 1)
        samples = surveyor.function(
            [a + h * (c + o) for a, h, c, o in zip(first, steps, cells, offsets, strict=True)]
        ).real
        with np.errstate(all="ignore"):
            differences = (np.abs(np.diff(samples, _STENCIL - 2, axis)) for axis in range(len(axes)))
            shown = reduce(np.fmax, (np.fmax.reduce(own, tuple(range(len(axes)))) for own in differences))
            smooth = np.broadcast_to(samples, (len(boxes.values), *samples.shape))
            for place in (boxes[chosen].points - first[..., None]) / steps[..., None] - cells[:, None]:
                rows = interpolation_matrix(_STENCIL, place.ravel() + _STENCIL // 2 - 1).reshape(
                    *place.shape, _STENCIL
                )
                smooth = np.einsum("sbi,si...b->s...b", rows, smooth)
            misses = np.fmax.reduce(np.abs(boxes.values[:, chosen] - smooth)) * shares[chosen]
        return boxes[chosen[misses > shown + FAINT * surveyor.scale]]

    def doubts(self, axes: Sequence[np.ndarray], bohr: float) -> Iterator[str]:
        """What a solve on these axes may overlook. A line is solved on probes, whatever its grid."""
        missing = "so states may be missing or wrong"
        if len(self.lost):
            yield f"the formula could not be bounded near {_place_of(self.lost, bohr)}, {missing}"
        if len(axes) == 1:
            return
        if len(remote := self.remote(*np.array([x[[0, -1]] for x in axes]).T)):
            yield f"the formula has a feature beyond the grid, near {_place_of(remote, bohr)}, {missing}"
        if len(unshown := self.unshown(axes)):
            place = _place_of(unshown, bohr)
            yield f"the formula has a feature between the grid's points, near {place}, {missing}"

    @property
    def brackets(self) -> np.ndarray:
        """On a line: the ends of the boxes in which it may have a step or a kink."""
        own = self.boxes[self.boxes.hidden > 0]
        return np.union1d(own.corners[0], own.corners[0] + own.sides)

    def bottom(self, start: float) -> np.ndarray:
        """On a line: dense points in the lowest smooth boxes beyond a start."""
        boxes = self.boxes[(self.boxes.hidden < self.boxes.curving) & (self.boxes.corners[0] > start)]
        own = boxes[np.argsort(np.fmin.reduce(boxes.values))[:_LOWEST]]
        return np.ravel(own.corners[0] + own.sides * np.linspace(FAINT, 1 - FAINT, _LOWEST)[:, None])

    def narrow(self, probes: np.ndarray) -> np.ndarray:
        """On a line: points that show the features that some ascending probes do not."""
        boxes, surveyor = self.boxes, self.surveyor
        steps = np.diff(probes)
        with np.errstate(all="ignore"):
            bends = np.abs(np.diff(np.diff(surveyor.function([probes]).real) / steps)) / (
                steps[1:] + steps[:-1]
            )
            bends = np.pad(np.nan_to_num(bends, nan=np.inf), 2, "edge")
            cells = np.clip(np.searchsorted(probes, boxes.middles[0]) - 1, 0, len(steps) - 1)
            shown = np.max([bends[cells + offset] for offset in range(4)], axis=0) * boxes.sides**2
            curving = boxes.curving
            least = _ROUNDING * (surveyor.scale + np.fmax.reduce(np.abs(boxes.values)))
        smooth = (
            (boxes.hidden < curving)
            & (boxes.sides < 2 * steps[cells])
            & (boxes.corners[0] > (probes[0] if np.isfinite(surveyor.start) else -np.inf))
        )
        own = boxes[smooth & (curving > least + shown) & (boxes.low < surveyor.ceiling)]
        return np.unique(own.corners[0] + own.sides * np.linspace(0, 1, 9)[:, None] * (1 - FAINT))


def features_of(job: Job) -> Features | None:
    """None unless a formula is to be solved, or needs a grid. It raises for a wire or a crystal."""
    function = potential_function(job)
    if job.potential.formula is None or function is None or job.grid is not None and not job.windows:
        return None
    surveyor = _surveyor(job, function, job.potential.formula, job.potential.factor * job.units.hartree)
    surveyor, first = (surveyor if surveyor.dimension == 1 else less_slope(surveyor)).begun()
    if surveyor.dimension == 1:
        boxes, lost = surveyor.tiling(first)
        refuse_oscillation(surveyor, boxes[np.abs(boxes.middles[0]) > HORIZON / 2])
        return Features(surveyor, boxes, lost, np.nan)
    horizon, valleys = surveyor.horizon()
    level = far_level(surveyor, horizon, job)
    if np.isnan(level) and np.isfinite(horizon.values).any():
        return Features(
            surveyor, horizon[:0], horizon[np.fmin.reduce(horizon.values) < surveyor.energies[1]], level
        )
    if level == np.inf and len(valleys):  # They narrow, and so may confine, but no grid holds them.
        return Features(surveyor, valleys[:0], valleys, np.nan)
    return Features(surveyor, *surveyor.tiling(first), level)


def mass_features(job: Job) -> Features | None:
    """Of a 1D or radial job's mass, if that is a formula."""
    if not isinstance(job.particle.mass, str):
        return None
    formula = Formula(job.particle.mass, job.potential.parameters)
    bohr = job.units.bohr
    surveyor = _surveyor(job, lambda x: formula(x=x[0] / bohr) + 0 * x[0], job.particle.mass, 1.0)
    mass = surveyor.mass / job.units.electron_masses
    surveyor = replace(surveyor, energies=(0.0, mass), mass=surveyor.mass * surveyor.scale / mass)
    return Features(surveyor, *surveyor.tiling(surveyor.begun()[1]), np.nan)


def _surveyor(job: Job, function: Function, text: str, factor: float) -> Surveyor:
    radial = job.particle.angular_momentum is not None
    bohr = job.units.bohr
    wall = None if job.potential.wall is None else job.potential.wall * bohr
    start = wall if wall is not None else 0.0 if radial else -np.inf
    energies = window_energies(job)
    return Surveyor(
        function,
        _bounds(Formula(text, job.potential.parameters), bohr, factor),
        job.dimension or 1,
        (float(energies.min()), float(energies.max())),
        float(mass_function(job)(np.array([wall or 0.0]))[0]),
        start if (job.dimension or 1) == 1 else -np.inf,
    )


def _bounds(formula: Formula, bohr: float, factor: float) -> Bounds:
    def bounds(lows: Sequence[np.ndarray], highs: Sequence[np.ndarray]) -> Enclosure:
        sides = [Enclosure.between(low / bohr, high / bohr) for low, high in zip(lows, highs, strict=True)]
        own = formula.enclosure(dict(zip("xyz", sides, strict=False)))
        return own if factor == 1 else enclosed("*", [own, Enclosure.between(factor, factor)])

    return bounds


def _place_of(boxes: Boxes, bohr: float) -> str:
    """Of the most curved of some, in a job's units."""
    middle = boxes.middles[:, np.argmax(np.nan_to_num(boxes.curving))] / bohr
    return f"({', '.join(f'{x:.6g}' for x in middle)})"
