"""A real function on the whole axis, with its steps and its ends: a potential, or an entry of a matrix."""

from dataclasses import replace
from functools import partial

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.asymptotics import power_tail
from resonator.potentials.functions import mass_function, window_energies
from resonator.potentials.line.breaks import find_breaks
from resonator.potentials.line.ends import End, FormulaEnd, SlopedEnd, SpentEnd, TableEnd
from resonator.potentials.samples import Samples, outward_probes

SIGNS = (-1, 1)  # of the left and the right end
SAME_LEVEL = 10.0  # times their uncertainties: within which two levels are one
STEP_SHARE = 0.02  # of the potential's size: a difference between levels that is never put down to that
EXACT = 1e-12  # of that size: within which a formula's levels are one
LEVELLED = 1e-7  # of that size: what may be left of the potential at the edge of the grid
_FELT = 1e-10  # of that size: a feature that a path must not turn before
_BESIDE = 1.1  # a feature is narrow if its slope has halved within this factor in its distance
_AHEAD = 10.0  # the factor in distance up to which the test of a path sees a feature that is not narrow
_PER_BREAK = 4  # points of a narrow feature
_COLLAPSE = 1.001  # times (ℓ + ½)²/2m: an attraction −c/r² that has no lowest state
_HIGHEST = 1e100  # hartree: what stands for an infinite value


class Trace:
    """The data plus `field` × x, counted from `origin`. Levels within the `ends` are absolute.

    It has no ends until it is given a centre, by `anchor`.
    """

    origin, degree = 0.0, 0

    def __init__(self, job: Job, samples: Samples, field: float = 0.0) -> None:
        self.samples, self.table, self.mass = samples, samples.table, mass_function(job)
        self.radial, self.field = samples.radial is not None, field + samples.slope
        self.wall = None if job.potential.wall is None else job.potential.wall * job.units.bohr
        self.start = self.wall if self.wall is not None else 0.0 if self.radial else -np.inf  # of the line
        x = samples.axes[0] if self.table is None else self.table.x
        if self.start >= x[-1] or np.count_nonzero(x > self.start) < 2:
            raise InputError(
                f"potential.wall = {job.potential.wall:g} lies beyond the potential's last point"
            )
        self.rows = x = np.union1d(x[x > self.start], samples.narrow)  # where it has its `values`
        self.values = samples.values if self.table is None else self.table.values[-len(x) :]
        if len(samples.narrow):
            self.values = self._formula(x)
        range_ = np.abs(window_energies(job) - self.values[-1]).max() or np.inf
        self.size = min(np.ptp(self.values), range_) or abs(self.field) * np.ptp(x) or 1.0
        probes = np.union1d(outward_probes(x), outward_probes(samples.axes[0]) if len(samples.narrow) else x)
        self.probes = probes[probes > self.start]  # real points that show the whole potential
        if self.table is not None:
            self.breaks = self.table.steps
        else:
            places = self.probes if job.potential.function is None else x
            self.breaks = find_breaks(job, self._formula, np.union1d(places, samples.brackets))
        if isinstance(job.particle.mass, str):  # Elements follow only the potential by themselves.
            self.breaks = np.union1d(self.breaks, samples.narrow[::_PER_BREAK])
        self.breaks = self.breaks[self.breaks > self.start]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """At real points."""
        return self.data(x) + self.field * x if self.field else self.data(x)

    def data(self, x: np.ndarray) -> np.ndarray:
        """The same without the field."""
        values = self._formula(x) if self.table is None else self.table(x)
        for sign, end in zip(SIGNS, self.ends, strict=True):
            r = sign * (x - self.center)
            if (far := end.far()) is not None and (beyond := r > far.reach).any():
                values[beyond] = far.function(r[beyond])
        return values - self.origin

    def centrifugal(self, z: np.ndarray) -> np.ndarray:
        return self.degree * (self.degree + 1) / (2 * self.mass(z.real) * z**2) if self.degree else 0 * z

    def noise(self, x: np.ndarray) -> np.ndarray:
        return 0 * x if self.table is None else self.table.noise(x)

    def doubt(self, x: np.ndarray) -> np.ndarray:
        """By how much it may be off, at real points."""
        unknown = 0 * x if self.table is None else self.table.noise(x) + self.table.uncertainty(x)
        for sign, end in zip(SIGNS, self.ends, strict=True):
            r = sign * (x - self.center)
            if (far := end.far()) is not None and (beyond := r > far.reach).any():
                spread = [np.abs(other(r[beyond]) - far.function(r[beyond])) for other in far.alternatives]
                unknown[beyond] = np.max(spread, axis=0) + far.mismatch
        return unknown

    def changes(self, ceiling: float = np.inf) -> np.ndarray:
        """How much it changes between its rows, but for walls that no state climbs."""
        if np.isfinite(self.start):  # Then the middle is not needed.
            return np.zeros(1)
        top = np.median(self.values) + np.ptp(self.values[[0, -1]]) + self.size
        values = np.minimum(self.values, min(top, ceiling))
        return np.diff(values) ** 2 / np.diff(self.rows)

    def middle(self, changes: np.ndarray) -> float:
        """The point from which distances are counted: a wall, or else where the `changes` are."""
        if np.isfinite(self.start):
            return 0.0 if self.radial else self.start
        middles = (self.rows[1:] + self.rows[:-1]) / 2
        return float(np.average(middles, weights=changes) if changes.any() else middles.mean())

    def anchor(
        self, center: float, given: float | None, may_vanish: bool = False, negligible: float = -1.0
    ) -> None:
        """Find the ends. A level is `given`, or with `may_vanish` is 0 unless the data say otherwise.

        A table that has fallen below what is `negligible` gets no tail.
        """
        self.center = center
        left, right = (self._end(sign, negligible) for sign in SIGNS)
        self.edge = min(left.level, right.level)
        step = abs(left.level - right.level) if np.isfinite([left.level, right.level]).all() else np.inf
        blur = min(SAME_LEVEL * (left.uncertainty + right.uncertainty), STEP_SHARE * self.size)
        # A threshold that is given cannot hold for both sides of a step.
        shared = step <= (max(blur, EXACT * self.size) if given is None else STEP_SHARE * self.size)
        surest = min(left, right, key=lambda end: end.uncertainty if shared else end.level)

        def levelled(end: End) -> End:
            if not isinstance(end, TableEnd):
                return replace(end, level=surest.level) if step <= EXACT * self.size else end
            if may_vanish:
                return end.pinned(0.0) if 0 < abs(end.level) <= SAME_LEVEL * end.uncertainty else end
            if given is not None and (shared or end is surest):
                return TableEnd.of(end.r, end.values, end.noise, given)
            return end.pinned(surest.level) if shared and end is not surest else end

        self.ends = tuple(
            SlopedEnd.of(levelled(end), sign * self.field, self.size)
            for sign, end in zip(SIGNS, (left, right), strict=True)
        )
        # What uniform scaling takes the data to tend to.
        self.plateau = min((end.plateau for end in self.ends if np.isfinite(end.plateau)), default=0.0)

    @property
    def tail(self) -> str | None:
        """Why S_θ cannot be used on the grid alone."""
        ends = [
            (end, value)
            for end, value in zip(self.ends, self.values[[0, -1]], strict=True)
            if not end.is_wall
        ]
        if any(not np.isfinite(end.plateau) for end, _ in ends):
            return "the potential never levels off"
        if len({end.plateau for end, _ in ends}) > 1:
            return "the potential ends on different levels left and right"
        noise = SAME_LEVEL * self.noise(self.rows[[0, -1]]).max()
        left = [end for end, value in ends if abs(value - end.plateau) > LEVELLED * self.size + noise]
        powers = [end.power for end in left if end.power]
        if left:
            return (
                power_tail(min(powers))
                if powers
                else "the potential has not levelled off at the edge of the grid"
            )
        return None

    def refuse_collapse(self, degree: int) -> None:
        if self.start == 0 and self.radial and self.table is None:
            r = self.rows[:1] * EXACT**0.25
            if (2 * self.mass(r) * r**2 * self._formula(r))[0] < -_COLLAPSE * (degree + 0.5) ** 2:
                raise InputError(
                    "the potential falls to the centre: it is more attractive there than the centrifugal "
                    "−(ℓ + ½)²/2mr², and so has no lowest state. Give it a core, or set potential.wall"
                )

    def _formula(self, x: np.ndarray) -> np.ndarray:
        assert self.samples.function is not None
        return np.clip(np.nan_to_num(self.samples.function([x]).real, nan=_HIGHEST), -_HIGHEST, _HIGHEST)

    def _end(self, sign: int, negligible: float) -> End:
        if sign < 0 and np.isfinite(self.start):
            return End(self.center - self.start)
        r, values = sign * (self.rows[::sign] - self.center), self.values[::sign]
        noise = self.noise(self.rows[::sign])
        last_break = (sign * (self.breaks - self.center)).max(initial=0)
        outer = slice(int(np.argmax(r > min(last_break, r[-2:-1].min() * (1 - EXACT)))), None)
        fitted = partial(TableEnd.of, r[outer], values[outer], noise[outer])
        function = self.samples.function
        if self.table is None and function is not None:
            reach = max(r[-1], 2 * last_break)
            exact = FormulaEnd.of(lambda r: function([self.center + sign * r]), reach, self.size, fitted)
            return fitted(None) if exact is None else replace(exact, clear=self._clear(sign))
        return SpentEnd.of(r[outer], values[outer], negligible) or fitted(None)

    def _clear(self, sign: int) -> float:
        """The distance beyond which no feature is so narrow, or so far, that a path's test misses it."""
        r = sign * (self.probes[::sign] - self.center)
        r = r[r > 0]
        values = self._formula(self.center + sign * r)
        middles, slopes = (r[1:] + r[:-1]) / 2, np.abs(np.diff(values)) / np.diff(r)
        if len(slopes) < 3:
            return 0.0
        peaks = np.flatnonzero((slopes[1:-1] > slopes[:-2]) & (slopes[1:-1] >= slopes[2:])) + 1
        beside = np.min(
            [np.interp(middles[peaks] * factor, middles, slopes) for factor in (1 / _BESIDE, _BESIDE)], 0
        )
        felt = (slopes[peaks] - beside) * np.diff(r)[peaks] > _FELT * (self.size + np.abs(values[peaks]))
        return float((middles[peaks] / np.where(2 * beside < slopes[peaks], 1, _AHEAD))[felt].max(initial=0))


def field_of(job: Job) -> float:
    """That of a 1D or radial job, in atomic units."""
    return sum(job.potential.field) * job.units.hartree / job.units.bohr


def threshold_of(job: Job) -> float | None:
    return None if job.potential.threshold is None else job.potential.threshold * job.units.hartree
