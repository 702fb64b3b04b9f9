"""A job's formula as its survey shows it: where it lies, what it does far away, and what a grid misses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from resonator.formulas.enclosures import Enclosure, multiply, subtract
from resonator.formulas.formula import Formula
from resonator.job import Job
from resonator.job.stretch import axis_units
from resonator.matrices.stencils import interpolation_matrix
from resonator.messages.errors import InputError
from resonator.potentials.functions import (
    Function,
    line_limits,
    mass_at,
    mass_varies,
    potential_function,
    window_energies,
)
from resonator.potentials.survey import FAINT, HORIZON, Bounds, Boxes, Surveyor, horizon_points
from resonator.potentials.volume.spline import ORDER
from resonator.tolerances import COARSEST_AIM, MOST_ROUNDS, ROUGH, ROUNDING, SLIGHT

if TYPE_CHECKING:
    from resonator.potentials.volume.concentric import Concentric

_EXAMINED = 2000  # boxes that are examined closely at once
_REMOTE = 16.0  # a box that is so many sides away holds a feature of its own, and no tail


@dataclass(frozen=True, eq=False)
class Survey:
    """What the survey of a job's formulas adds to their samples."""

    doubts: tuple[str, ...] = ()  # where a formula may hold what no search will see
    # On a line: points that show what the grid does not, and that lie beside its steps.
    narrow: np.ndarray = field(default_factory=lambda: np.zeros(0))
    brackets: np.ndarray = field(default_factory=lambda: np.zeros(0))
    isolated: bool | None = None  # in 2D and 3D: whether V levels off, or confines, all round
    broken: bool = False  # and whether it has a step or a kink along a line or a surface
    concentric: "Concentric | None" = None  # its steps and the mass, if all are spheres about one point
    mass_beyond: np.ndarray | None = None  # two corners round the mass's changes, if the grid lacks some
    extended: bool = False  # whether it is known to be a wire, a surface, a crystal or a saddle
    refusal: str = ""  # or else why it is none of those, if it is not isolated
    kinetic: float = 0.0  # and its scale of energy, if the windows are too narrow to tell that


@dataclass(frozen=True, eq=False)
class Features:
    """The boxes of one formula, in hartree and bohr. In 2D and 3D a uniform slope has been taken out."""

    surveyor: Surveyor
    boxes: Boxes
    lost: Boxes  # those in which something may still be hidden
    level: float = np.nan  # in 2D and 3D, at the horizon; ∞ if the formula confines, and NaN if it has none
    horizon: np.ndarray | None = None  # if it has values there but no level: their points, as columns

    def extent(self, floor: float, ceiling: float) -> np.ndarray:
        """Two corners, as columns, round where V is below a floor or above a ceiling. Empty if nowhere."""
        boxes = self.boxes
        found = np.zeros((len(boxes.corners), 0))
        for _ in range(MOST_ROUNDS):
            found = np.hstack([found, boxes.points[:, (boxes.values < floor) | (boxes.values > ceiling)]])
            boxes = boxes[(boxes.low < floor) | (boxes.high > ceiling)]
            if found.size:
                found = np.array([found.min(axis=1), found.max(axis=1)]).T
                beyond = np.maximum(found[:, :1] - boxes.corners, boxes.corners + boxes.sides - found[:, 1:])
                boxes = boxes[beyond.max(axis=0) > SLIGHT * np.ptp(found, axis=1).max()]
            if not len(boxes):
                break
            boxes = self.surveyor.divided(boxes[np.argsort(boxes.sides, kind="stable")[:_EXAMINED]])
        return found

    def remote(self, low: np.ndarray, high: np.ndarray) -> Boxes:
        """The boxes outside two corners that matter, and hold more than a tail of what is inside."""
        surveyor = self.surveyor
        middles = self.boxes.middles.T
        boxes = self.boxes[np.any((middles < low) | (middles > high), axis=1)]
        weak = COARSEST_AIM * surveyor.scale
        top = min(surveyor.top, self.level - weak)
        allowed = boxes.least < top
        distances = np.linalg.norm(boxes.middles.T - (low + high) / 2, axis=1)
        found = (distances > _REMOTE * boxes.sides) & (boxes.curving > weak)
        found &= allowed | (surveyor.top > self.level)
        # A bound state dies out on its way there, unless it has a well of its own, behind a barrier.
        wells = boxes[allowed]
        points = wells.points[:, np.nanargmin(wells.values, axis=0), np.arange(len(wells))]
        edges = np.clip(points, low[:, None], high[:, None])
        for between in (edges, (points + edges) / 2):
            found[allowed] |= surveyor.function(list(between)).real > top
        return boxes[found]

    def unshown(self, axes: Sequence[np.ndarray]) -> Boxes:
        """The boxes in a 2D or 3D grid that its interpolant misses by more than its differences admit."""
        boxes = self.boxes
        faint = FAINT * self.surveyor.scale
        first, second, last = np.array([x[[0, 1, -1]] for x in axes]).T[..., None]
        steps = second - first
        shares = np.minimum(boxes.sides / steps, 1).prod(axis=0)
        weights = np.nan_to_num(boxes.curving * shares, posinf=0)
        within = np.all((first < boxes.middles) & (boxes.middles < last), axis=0)
        chosen = np.flatnonzero(within & (boxes.sides < steps.max()) & (weights > faint))
        # The most curved stands for its cell of the grid.
        chosen = chosen[np.argsort(-weights[chosen], kind="stable")]
        cells = np.floor((boxes.middles[:, chosen] - first) / steps)
        unique = np.sort(np.unique(cells, axis=1, return_index=True)[1])[:_EXAMINED]
        chosen = chosen[unique]
        starts = first + steps * (cells[:, unique] + 1 - ORDER // 2)
        offsets = np.indices((ORDER,) * len(axes))[..., None]
        stencils = [start + step * own for start, step, own in zip(starts, steps, offsets, strict=True)]
        samples = self.surveyor.function(stencils).real
        each = tuple(range(len(axes)))
        with np.errstate(all="ignore"):
            differences = (np.abs(np.diff(samples, ORDER - 2, axis)) for axis in each)
            shown = reduce(np.fmax, (np.fmax.reduce(own, each) for own in differences))
            smooth = np.broadcast_to(samples, (len(boxes.values), *samples.shape))
            for place in (boxes[chosen].points - starts[:, None]) / steps[..., None]:
                rows = interpolation_matrix(ORDER, place.ravel()).reshape(*place.shape, ORDER)
                smooth = np.einsum("sbi,si...b->s...b", rows, smooth)
            misses = np.fmax.reduce(np.abs(boxes.values[:, chosen] - smooth)) * shares[chosen]
        return boxes[chosen[misses > shown + faint]]

    def doubts(self, axes: Sequence[np.ndarray], units: Sequence[float]) -> Iterator[str]:
        """What a solve on these axes may overlook. A line is solved on probes, whatever its grid."""
        faults = {"could not be bounded": self.lost}
        if len(axes) > 1:
            faults["has a feature beyond the grid,"] = self.remote(*np.array([x[[0, -1]] for x in axes]).T)
            faults["has a feature between the grid's points,"] = self.unshown(axes)
        for fault, boxes in faults.items():
            if len(boxes):
                place = ", ".join(f"{x:.6g}" for x in boxes.middles[:, np.argmax(boxes.curving)] / units)
                yield f"the formula {fault} near ({place}), so states may be missing or wrong"

    def brackets(self) -> np.ndarray:
        """On a line: the ends of the boxes in which it may have a step or a kink."""
        boxes = self.boxes[self.boxes.hidden > 0]
        return np.union1d(boxes.corners[0], boxes.corners[0] + boxes.sides)

    def narrow(self, probes: np.ndarray) -> np.ndarray:
        """On a line: dense points in the smooth boxes that curve more than some ascending probes show."""
        surveyor = self.surveyor
        start = probes[0] if np.isfinite(surveyor.start) else -np.inf
        boxes = self.boxes[(self.boxes.hidden < self.boxes.curving) & (self.boxes.corners[0] > start)]
        steps = np.diff(probes)
        cells = np.searchsorted(probes[1:-1], boxes.middles[0])
        with np.errstate(all="ignore"):
            slopes = np.diff(surveyor.function([probes]).real) / steps
            bends = np.abs(np.diff(slopes)) / (steps[1:] + steps[:-1])
            shown = bends.take(cells + np.arange(-2, 2)[:, None], mode="clip").max(axis=0) * boxes.sides**2
            shown += ROUNDING * (surveyor.scale + np.fmax.reduce(np.abs(boxes.values)))
        missed = (boxes.sides < 2 * steps[cells]) & (boxes.curving > shown) & (boxes.low < surveyor.ceiling)
        shares = np.linspace(0, 1 - FAINT, surveyor.parts + 1)[:, None]
        return np.unique(boxes.corners[0, missed] + boxes.sides[missed] * shares)


def features_of(job: Job) -> Features | None:
    """Survey a job's formula, if it is to be solved or needs a grid."""
    function = potential_function(job)
    if job.potential.formula is None or function is None or job.grid is not None and not job.windows:
        return None
    surveyor = _surveyor(job, function, job.potential.formula, job.potential.factor * job.units.hartree)
    if surveyor.dimension == 1:
        surveyor, first = surveyor.begun()
        boxes, lost = surveyor.tiling(first)
        _refuse_oscillation(surveyor, boxes[np.abs(boxes.middles[0]) > HORIZON / 2])
        return Features(surveyor, boxes, lost)
    surveyor, first = _less_slope(surveyor).begun()
    horizon, valleys = surveyor.horizon()
    level = _far_level(surveyor, horizon)
    if np.isnan(level) and np.isfinite(horizon.values).any():
        points = horizon.points.reshape(surveyor.dimension, -1)
        return Features(surveyor, horizon[:0], horizon[horizon.least < surveyor.top], horizon=points)
    if level == np.inf and len(valleys):  # They narrow, and so may confine, but no grid holds them.
        return Features(surveyor, valleys[:0], valleys)
    boxes, lost = surveyor.tiling(first)
    if level == np.inf and (exits := _exits(surveyor, boxes)).size:
        return Features(surveyor, boxes[:0], lost, horizon=exits)
    return Features(surveyor, boxes, lost, level)


def mass_features(job: Job, dimension: int) -> Features | None:
    """Survey the mass of a job, if that is a formula."""
    if not (isinstance(job.particle.mass, str) and mass_varies(job)):
        return None
    formula = Formula(job.particle.mass, job.potential.parameters)

    def masses(points: Sequence[np.ndarray]) -> np.ndarray:
        named = {name: x / job.units.bohr for name, x in zip("xyz", points, strict=False)}
        return formula(**named) + 0 * reduce(np.add, points)

    surveyor = replace(_surveyor(job, masses, job.particle.mass, 1.0), dimension=dimension)
    mass = surveyor.mass / job.units.electron_masses
    # The mass stands for the scale of energy, and the wavelength is kept.
    surveyor = replace(surveyor, bottom=0.0, top=mass, mass=surveyor.mass * surveyor.scale / mass)
    return Features(surveyor, *surveyor.tiling(surveyor.begun()[1]))


def slope_at_horizon(function: Function, dimension: int) -> np.ndarray:
    """The gradient of a function that is linear all round the horizon, and 0 for any other."""
    points = horizon_points(dimension)
    values = function(list(points)).real
    if not np.isfinite(values).all():
        return np.zeros(dimension)
    design = np.insert(points / HORIZON, 0, 1, axis=0).T
    weights = np.linalg.lstsq(design, values, rcond=None)[0]
    return weights[1:] / HORIZON * (np.abs(design @ weights - values).max() < FAINT * np.ptp(values))


def bounds_of(job: Job, text: str, factor: float) -> Bounds:
    """Those of a formula in the job's units, times a factor."""
    formula = Formula(text, job.potential.parameters)

    def bounds(lows: Sequence[np.ndarray], highs: Sequence[np.ndarray]) -> Enclosure:
        ends = zip(lows, highs, axis_units(job, len(lows)), strict=True)
        sides = [Enclosure.between(low / unit, high / unit) for low, high, unit in ends]
        own = formula.enclosure(dict(zip("xyz", sides, strict=False)))
        return own if factor == 1 else multiply(own, Enclosure.between(factor, factor))

    return bounds


def _surveyor(job: Job, function: Function, text: str, factor: float) -> Surveyor:
    """For a function that is such a formula."""
    bounds = bounds_of(job, text, factor)
    energies = window_energies(job).tolist()
    dimension = job.dimension or 1
    return Surveyor(function, bounds, dimension, min(energies), max(energies), mass_at(job), line_limits(job))


def _less_slope(surveyor: Surveyor) -> Surveyor:
    """For the function less its uniform slope, if it tends to one."""
    slopes = slope_at_horizon(surveyor.function, surveyor.dimension)
    if not slopes.any():
        return surveyor
    points = horizon_points(surveyor.dimension) / np.sqrt(HORIZON)  # where the constant keeps its digits
    level = float(np.median(surveyor.function(list(points)).real - slopes @ points))

    def function(x: Sequence[np.ndarray]) -> np.ndarray:
        values = surveyor.function(x)
        left = values - sum(slope * own for slope, own in zip(slopes, x, strict=True))
        return np.where(np.abs(left - level) < ROUNDING * np.abs(values), level, left)

    def bounds(lows: Sequence[np.ndarray], highs: Sequence[np.ndarray]) -> Enclosure:
        ends = np.sort(slopes[:, None] * np.array([lows, highs]), axis=0).sum(axis=1)
        return subtract(surveyor.bounds(lows, highs), Enclosure.between(*ends))

    # On a slope a well of any depth may lie at the windows' energies.
    return replace(surveyor, function=function, bounds=bounds, bottom=level - surveyor.span, top=level)


def _refuse_oscillation(surveyor: Surveyor, ends: Boxes) -> None:
    """On a line, given its outermost boxes."""
    with np.errstate(all="ignore"):
        swings = np.minimum(ends.hidden, np.fmax.reduce(ends.values) - ends.least) > ROUGH * surveyor.span
    if np.any(swings & (ends.low < surveyor.ceiling) & (ends.least > -np.sqrt(HORIZON) * surveyor.scale)):
        raise InputError(
            "potential.formula goes on oscillating for ever. If it is periodic, give lattice.vectors"
        )


def _exits(surveyor: Surveyor, boxes: Boxes) -> np.ndarray:
    """Points on the horizon, as columns, at which V is low on the axes through its lowest sample.

    Walls that overflow hide such a wire from the boxes round the horizon.
    """
    lowest = np.nan_to_num(boxes.values, nan=np.inf).argmin()
    ends = HORIZON * np.hstack([np.eye(surveyor.dimension), -np.eye(surveyor.dimension)])
    points = np.where(ends, ends, boxes.points.reshape(surveyor.dimension, -1)[:, [lowest]])
    return points[:, surveyor.function(list(points)).real < surveyor.top]


def _far_level(surveyor: Surveyor, horizon: Boxes) -> float:
    """The threshold in 2D and 3D: ∞ if the function confines, and NaN if it has no one level."""
    known = ~np.isnan(horizon.values)
    values = horizon.values[known]
    if not len(values):  # It overflows to no value.
        return np.nan
    low = values.min()
    if np.isfinite(values).all() and np.ptp(values) <= ROUGH * surveyor.span + ROUNDING * abs(low):
        return float(np.median(values))
    return np.inf if low > surveyor.ceiling else np.nan
