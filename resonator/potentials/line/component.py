"""One real function on the line, with its steps and its ends: V(x), or an entry V_ab(x) of a matrix."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.asymptotics import power_tail
from resonator.potentials.functions import (
    Function,
    line_limits,
    mass_function,
    mass_table,
    window_energies,
    within_walls,
)
from resonator.potentials.grid import rays
from resonator.potentials.line.breaks import find_breaks
from resonator.potentials.line.continuation import Continuation
from resonator.potentials.line.ends import End, FormulaEnd, TableEnd, WallBeyond
from resonator.potentials.line.slope import SAME_LEVEL
from resonator.potentials.samples import Samples, line_probes
from resonator.tolerances import LINE_AIM, MINOR, ROUGH, SLIGHT

SIGNS = (-1, 1)  # of the left and the right end
NEGLIGIBLE = 1e-7  # of the potential's size: a tail, or a coupling, that has died out
HIGHEST = 1e100  # hartree: what stands for an infinite value
_FELT = 1e-10  # of the potential's size: a feature that a path must not turn before
_PER_BREAK = 4  # points of a narrow feature, where the mass varies


@dataclass(frozen=True, eq=False)
class Domain:
    """The line on which a particle moves, its mass there, and the points that show its potential."""

    radial: bool
    walled: bool
    limits: tuple[float, float]  # walls, the origin of a radius, or ∓∞
    mass: Callable[[np.ndarray], np.ndarray]
    rows: np.ndarray  # those of a table, or a formula's grid with its narrow features
    probes: np.ndarray  # the same, and others out to the limits
    mass_doubt: Callable[[np.ndarray], np.ndarray] = np.zeros_like  # the share by which the mass may be off

    @classmethod
    def of(cls, job: Job, samples: Samples) -> "Domain":
        """Of a job with one function."""
        limits = line_limits(job)
        x = samples.axes[0] if samples.table is None else samples.table.x
        if len(own := within_walls(job, x)) < 2:
            if isinstance(wall := job.potential.wall, tuple):
                first, last = x[[0, -1]] / job.units.bohr
                raise InputError(f"potential.wall holds no two of the points from {first:g} to {last:g}")
            raise InputError(f"potential.wall = {wall:g} lies beyond the potential's last point")
        rows = np.union1d(own, samples.survey.narrow)
        if job.potential.function is not None and limits[1] < np.inf:  # Its well may be small in a wide box.
            rows = np.union1d(rows, within_walls(job, np.outer(SIGNS, rays(1)[1]).ravel()))
        probes = np.union1d(line_probes(job, rows), line_probes(job, x) if len(rows) > len(own) else rows)
        rows = rows if samples.table is None else own
        walled = job.potential.wall is not None
        doubt = getattr(mass_table(job), "doubt", np.zeros_like)
        return cls(samples.radial is not None, walled, limits, mass_function(job), rows, probes, doubt)

    @property
    def sides(self) -> list[int]:
        """Those on which it runs to infinity: 0 is the left, and 1 the right."""
        return np.flatnonzero(np.isinf(self.limits)).tolist()

    @property
    def start(self) -> float:
        """Its left limit."""
        return self.limits[0]


def level_blur(uncertainty: float, size: float) -> float:
    """The difference within which two levels of a potential are one, given their joint uncertainty."""
    return max(min(SAME_LEVEL * uncertainty, SLIGHT * size), LINE_AIM * size)


class Component:
    """The data plus `field` × x, counted from `origin`. Levels within the `ends` are absolute.

    It has no ends until `find_ends` gives it the centre, which all the entries of a matrix share.
    """

    origin = 0.0
    shape: tuple[int, ...] = ()  # of its value at a point

    def __init__(self, job: Job, samples: Samples, domain: Domain, field: float, diagonal: bool) -> None:
        self.samples = samples
        self.table = table = samples.table
        self.domain = domain
        self.diagonal = diagonal  # whether it is a channel's potential, and no coupling
        self.field = field * diagonal + samples.slope
        threshold = job.potential.threshold
        self._threshold = None if threshold is None else threshold * job.units.hartree
        if table is None:
            self.values = (
                self._formula(domain.rows) if len(domain.rows) > len(samples.values) else samples.values
            )
        else:
            self.values = table.values[np.searchsorted(table.x, domain.rows)]
        places = domain.probes if job.potential.function is None else domain.rows
        breaks = find_breaks(job, self._formula, np.union1d(places, samples.survey.brackets))
        if table is not None:
            breaks = np.union1d(breaks, table.steps)
        if isinstance(job.particle.mass, str):
            # Halving leaves a faint spike of the mass unseen, though it shifts an energy in first order.
            breaks = np.union1d(breaks, samples.survey.narrow[::_PER_BREAK])
        self.breaks = breaks[(domain.start < breaks) & (breaks < domain.limits[1])]
        level = self.values[-1] if domain.sides else np.median(self.values)
        energies = np.abs(window_energies(job) - level).max() or np.inf
        self.size = min(np.ptp(self.values), energies) or abs(self.field) * np.ptp(domain.rows) or 1.0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """At real points."""
        return self.data(x) + self.field * x if self.field else self.data(x)

    def data(self, x: np.ndarray) -> np.ndarray:
        """The same without the field."""
        values = self._formula(x) if self.table is None else self.table(x)
        for far, beyond, r in self._in_tails(x):
            values[beyond] = far.function(r)
        return values - self.origin

    def noise(self, x: np.ndarray) -> np.ndarray:
        """The standard deviation of a table's values."""
        return 0 * x if self.table is None else self.table.noise(x)

    def doubt(self, x: np.ndarray) -> np.ndarray:
        """By how much it may be off, at real points."""
        unknown = 0 * x if self.table is None else self.table.noise(x) + self.table.uncertainty(x)
        for far, beyond, r in self._in_tails(x):
            spread = [np.abs(other(r) - far.function(r)) for other in far.alternatives]
            unknown[beyond] = np.max(spread, axis=0) + far.mismatch
        if self.diagonal and (shares := self.domain.mass_doubt(x)).any():
            # A change of the mass counts as one of V, by the kinetic energy.
            unknown = unknown + shares * (np.abs(self.data(x)) + self.size)
        return unknown

    def changes(self, ceiling: float) -> np.ndarray:
        """V′² dx between the rows, but for walls above a ceiling, which no state climbs."""
        top = np.median(self.values) + np.ptp(self.values[[0, -1]]) + self.size
        return np.diff(np.minimum(self.values, min(top, ceiling))) ** 2 / np.diff(self.domain.rows)

    def find_ends(self, center: float, negligible: float) -> None:
        """Set `ends`, `edge` and `plateau`. A table that has fallen below `negligible` gets no fit."""
        self.center = center
        sides = self.domain.sides
        ends = [
            self._end(sign, negligible) if side in sides else self._wall(side)
            for side, sign in enumerate(SIGNS)
        ]
        self.edge = min(end.level for end in ends)  # whatever the job says its threshold is
        self.ends = self._levelled(*ends)
        for side in sides if self.field else ():
            self.ends[side] = self.ends[side].in_field(
                SIGNS[side] * self.field, self.size, self.domain.radial
            )
        # What uniform scaling takes the data to tend to.
        self.plateau = min((end.plateau for end in self.ends if np.isfinite(end.plateau)), default=0.0)

    @property
    def tail(self) -> str | None:
        """Why S_θ cannot be used on the grid alone."""
        ends = {self.ends[side]: self.values[-side] for side in self.domain.sides}
        if not ends or not all(np.isfinite(end.plateau) for end in ends):
            return "the potential never levels off"
        if len({end.plateau for end in ends}) > 1:
            return "the potential ends on different levels left and right"
        allowed = NEGLIGIBLE * self.size + SAME_LEVEL * self.noise(self.domain.rows[[0, -1]]).max()
        unfinished = [end for end, value in ends.items() if abs(value - end.plateau) > allowed]
        if powers := [end.power for end in unfinished if end.power]:
            return power_tail(min(powers))
        return "the potential has not levelled off at the edge of the grid" if unfinished else None

    @property
    def wall_attraction(self) -> float:
        """The largest c of a formula that goes as −c/2md² at a distance d from one of two walls."""
        domain = self.domain
        if self.table is not None or domain.sides:
            return 0.0
        x = domain.probes[[0, -1]]
        strengths = -2 * domain.mass(x) * (x - domain.limits) ** 2 * self._formula(x)
        return float(strengths[int(domain.radial and not domain.start) :].max())

    def refuse_collapse(self, degree: int) -> None:
        """Raise if a formula has no lowest state, at a wall or for an angular momentum at the origin."""
        domain = self.domain
        if self.wall_attraction > (1 + ROUGH) / 4:
            raise InputError(
                "the potential falls into potential.wall: at a distance d it is more attractive than "
                "−1/8md², and so has no lowest state"
            )
        if domain.start == 0 and domain.radial and self.table is None:
            r = ROUGH * domain.rows[:1]
            if (2 * domain.mass(r) * r**2 * self._formula(r))[0] < -(1 + ROUGH) * (degree + 0.5) ** 2:
                raise InputError(
                    "the potential falls to the centre: it is more attractive there than the centrifugal "
                    "−(ℓ + ½)²/2mr², and so has no lowest state. Give it a core, or set potential.wall"
                )

    def stacked(self, others: Sequence["Component"], function: Function) -> "Component":
        """One that stands for couplings like itself, all of which a function gives as [coupling, point]."""
        stack = copy(self)
        stack.samples = replace(self.samples, function=function)
        stack.shape = (len(others),)
        plateaus = np.array([[[own.ends[side].plateau] for own in others] for side in range(2)])
        stack.ends = [
            FormulaEnd(plateau=own, function=partial(stack._outwards, sign))
            for sign, own in zip(SIGNS, plateaus, strict=True)
        ]
        return stack

    def _outwards(self, sign: int, r: np.ndarray) -> np.ndarray:
        assert self.samples.function is not None
        return self.samples.function([self.center + sign * r])

    def _formula(self, x: np.ndarray) -> np.ndarray:
        assert self.samples.function is not None
        return np.maximum(np.fmin(self.samples.function([x]).real, HIGHEST), -HIGHEST)

    def _in_tails(self, x: np.ndarray) -> Iterator[tuple[Continuation, np.ndarray, np.ndarray]]:
        """Each fitted tail that holds some of the points, which those are, and their distances."""
        for sign, end in zip(SIGNS, self.ends, strict=True):
            r = sign * (x - self.center)
            if end.far is not None and (beyond := r > end.far.reach).any():
                yield end.far, beyond, r[beyond]

    def _end(self, sign: int, negligible: float) -> End:
        """The formula's own end, or else a fit to the rows beyond the last step."""
        x = self.domain.rows[::sign]
        r = sign * (x - self.center)
        last_break = (sign * (self.breaks - self.center)).max(initial=0)
        outer = slice(min(int(np.searchsorted(r, last_break, "right")), len(r) - 2), None)
        values = self.values[::sign][outer]
        fitted = partial(TableEnd.of, r[outer], values, self.noise(x[outer]))
        if self.table is not None or self.samples.function is None:
            return TableEnd.vanished(r[outer], values, negligible) or fitted(None)
        end = FormulaEnd.of(partial(self._outwards, sign), max(r[-1], 2 * last_break), self.size)
        return fitted(None) if end is None else replace(end, fitted=fitted, clear=self._clear(sign))

    def _wall(self, side: int) -> End:
        """Where a table stops well short of one of two walls, its fitted tail fills the gap."""
        domain = self.domain
        if self.table is None or domain.sides or domain.radial and not side:
            return End()
        if not self.table.falls_short(domain.limits[side], SIGNS[side]):
            return End()
        end = self._end(SIGNS[side], -1.0)
        if not abs(self.values[-side] - end.level) + end.uncertainty <= MINOR * np.ptp(self.values):
            raise InputError(
                f"the table ends short of the {('left', 'right')[side]} side of potential.wall and has not "
                "levelled off there, so the potential in between is unknown"
            )
        return WallBeyond(data=end)

    def _levelled(self, left: End, right: End) -> list[End]:
        """With one level if the two cannot be told apart, with the job's threshold, or a coupling with 0."""
        given = self._threshold
        step = abs(left.level - right.level) if np.isfinite([left.level, right.level]).all() else np.inf
        # A threshold that is given holds for both sides unless they clearly form a step.
        shared = step <= level_blur(
            left.uncertainty + right.uncertainty if given is None else np.inf, self.size
        )
        surest = min(left, right, key=lambda end: end.uncertainty if shared else end.level)

        def levelled(end: End) -> End:
            if not isinstance(end, TableEnd):
                same = step <= LINE_AIM * self.size
                return replace(end, level=surest.level, plateau=surest.level) if same else end
            if not self.diagonal:
                return end.pinned(0.0) if 0 < abs(end.level) <= SAME_LEVEL * end.uncertainty else end
            if given is not None and (shared or end is surest):
                return TableEnd.of(end.r, end.values, end.noise, given)
            return end.pinned(surest.level) if shared and end is not surest else end

        return [levelled(left), levelled(right)]

    def _clear(self, sign: int) -> float:
        """The least distance of a bend from which the test of a ray sees every feature beyond it.

        A feature is a peak of |V′|. The test misses one that is narrow, or much further out than the bend.
        """
        r = sign * (self.domain.probes[::sign] - self.center)
        r = r[r > 0]
        values = self._formula(self.center + sign * r)
        middles = (r[1:] + r[:-1]) / 2
        slopes = np.abs(np.diff(values)) / np.diff(r)
        peaks = np.flatnonzero((slopes[1:-1] > slopes[:-2]) & (slopes[1:-1] >= slopes[2:])) + 1
        if not len(peaks):
            return 0.0
        beside = np.interp(np.outer([1 / (1 + MINOR), 1 + MINOR], middles[peaks]), middles, slopes).min(
            axis=0
        )
        felt = (slopes[peaks] - beside) * np.diff(r)[peaks] > _FELT * (self.size + np.abs(values[peaks]))
        narrow = 2 * beside < slopes[peaks]
        return float((middles[peaks] * np.where(narrow, 1, MINOR))[felt].max(initial=0))
