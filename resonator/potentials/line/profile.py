"""A 1D or radial potential on the whole real axis, with its mass, its steps and its two ends."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from resonator.job import Job, Rectangle
from resonator.messages.errors import InputError
from resonator.potentials.asymptotics import Asymptotics, power_tail
from resonator.potentials.functions import mass_function
from resonator.potentials.grid import window_energies
from resonator.potentials.line.breaks import find_breaks
from resonator.potentials.line.ends import End, FormulaEnd, TableEnd
from resonator.potentials.samples import Samples

SIGNS = (-1, 1)  # of the left and the right end
_OUTWARDS = np.geomspace(1, 1e3, 170)[1:] - 1  # of the grid's length: where a formula is probed beyond it
_SAME_LEVEL = 10.0  # times their uncertainties: within which the two ends share a level
_STEP_SHARE = 0.02  # of the potential's size: a difference between the ends that is never put down to that
_EXACT = 1e-12  # of that size: within which a formula's levels are one
_LEVELLED = 1e-7  # of that size: what may be left of the potential at the edge of the grid
_PROMINENT = 1e-3  # of a barrier's height: by how much the potential must fall behind it
_WELL_EDGE = 0.1  # of the potential's size: where a well with no barrier ends
_WINDOW_ANGLE = 0.4  # below which an origin of our own choosing sees the windows
_FAR_ABOVE = 1e3  # times the range of energies: counting from a threshold higher up would cost digits
_COLLAPSE = 1.001  # times (ℓ + ½)²/2m: an attraction −c/r² that has no lowest state
_HIGHEST = 1e100  # hartree: what stands for an infinite value


class Profile:
    """Energies are counted from `asymptotics.origin`, except within the `ends`."""

    def __init__(self, job: Job, samples: Samples) -> None:
        self.samples, self.table, self.mass = samples, samples.table, mass_function(job)
        self.degree, self.radial = job.particle.degrees(1)[0], samples.radial is not None
        wall = None if job.potential.wall is None else job.potential.wall * job.units.bohr
        self.start = wall if wall is not None else 0.0 if self.radial else -np.inf  # of the line
        x = samples.axes[0] if self.table is None else self.table.x
        if self.start >= x[-1] or np.count_nonzero(x > self.start) < 2:
            raise InputError(
                f"potential.wall = {job.potential.wall:g} lies beyond the potential's last point"
            )
        self._x = x = x[x > self.start]
        self._values = samples.values if self.table is None else self.table.values[-len(x) :]
        energies = window_energies(job)
        self.size = min(np.ptp(self._values), np.abs(energies - self._values[-1]).max() or np.inf) or 1.0
        length = x[-1] - x[0]
        probes = np.concatenate([x[0] - length * _OUTWARDS[::-1], x, x[-1] + length * _OUTWARDS])
        self.probes = probes[probes > self.start]  # real points that show the whole potential
        self.center = 0.0 if self.radial else wall if wall is not None else self._middle()
        if self.table is not None:
            self.breaks = self.table.steps
        else:
            self.breaks = find_breaks(
                job, self._formula, self.probes if job.potential.function is None else x
            )
        self.breaks = self.breaks[self.breaks > self.start]
        self.ends = self._ends(job)
        self.asymptotics = self._asymptotics(job, energies)
        self.varying_mass = np.ptp(self.mass(self.probes)) > 0
        self._refuse_collapse()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """At real points."""
        values = self._formula(x) if self.table is None else self.table(x)
        for sign, end in zip(SIGNS, self.ends, strict=True):
            r = sign * (x - self.center)
            if (far := end.far()) is not None and (beyond := r > far.reach).any():
                values[beyond] = far.function(r[beyond])
        return values - self.asymptotics.origin

    def centrifugal(self, z: np.ndarray) -> np.ndarray:
        return self.degree * (self.degree + 1) / (2 * self.mass(z.real) * z**2) if self.degree else 0 * z

    @cached_property
    def _effective(self) -> tuple[np.ndarray, np.ndarray]:
        """The probes, with one on each side of every break, and V there with its centrifugal part."""
        x = np.union1d(self.probes, np.add.outer(self.breaks, np.array(SIGNS) * _EXACT * np.ptp(self._x)))
        return x, self(x) + self.centrifugal(x)

    @cached_property
    def extent(self) -> tuple[float, ...]:
        """Where the main part of the potential ends, on the left and on the right."""
        (x, values), limits = self._effective, []
        for sign, end in zip(SIGNS, self.ends, strict=True):
            level = end.level - self.asymptotics.origin
            outside = np.abs(values[::-sign] - level) > _WELL_EDGE * self.size
            if level == np.inf:
                limits.append(self.start if end.is_wall else sign * np.inf)
            else:
                limits.append(
                    x[::-sign][np.argmax(outside)] if np.isfinite(level) and outside.any() else self.center
                )
        return tuple(map(float, limits))

    @cached_property
    def well(self) -> tuple[float, ...]:
        """The tops of the outermost barriers, or on a side without one, the `extent`."""
        (x, values), limits = self._effective, list(self.extent)
        for side, (sign, end) in enumerate(zip(SIGNS, self.ends, strict=True)):
            inward, heights, level = x[::-sign], values[::-sign], end.level - self.asymptotics.origin
            peaks = np.maximum.accumulate(heights)
            noise = _LEVELLED * self.size + (
                0.0 if self.table is None else _SAME_LEVEL * self.table.noise(inward)
            )
            drop = _PROMINENT * (peaks - level if np.isfinite(level) else self.size)
            behind = np.flatnonzero(
                (peaks - heights > drop + noise) & (peaks > level + noise + end.uncertainty)
            )
            if len(behind):
                limits[side] = float(inward[np.argmax(heights[: behind[0]])])
        return tuple(limits)

    @property
    def irregularity(self) -> str | None:
        """What speaks against continuing the potential on the grid to complex coordinates."""
        if len(self.breaks):
            return "the potential has steps or kinks"
        x, levels = self.samples.axes[0], np.array([end.level for end in self.ends]) - self.asymptotics.origin
        for side, outside in enumerate((self.probes < x[0], self.probes > x[-1])):
            if np.isfinite(levels[side]) and outside.any() and self.table is None:
                excess = np.abs(self(np.append(self.probes[outside], x[-side])) - levels[side])
                if excess.max() > excess[-1] + _LEVELLED * self.size:
                    return "the potential goes on beyond the grid"
        return None

    def _formula(self, x: np.ndarray) -> np.ndarray:
        assert self.samples.function is not None
        return np.clip(np.nan_to_num(self.samples.function([x]).real, nan=_HIGHEST), -_HIGHEST, _HIGHEST)

    def _middle(self) -> float:
        """Where the potential changes, but for walls that no state climbs."""
        values = np.minimum(self._values, np.median(self._values) + np.ptp(self._values[[0, -1]]) + self.size)
        weights = np.abs(np.diff(values))
        middles = (self._x[1:] + self._x[:-1]) / 2
        return float(
            np.average(middles, weights=weights**2 / np.diff(self._x)) if weights.any() else middles.mean()
        )

    def _ends(self, job: Job) -> tuple[End, End]:
        given = None if job.potential.threshold is None else job.potential.threshold * job.units.hartree
        left, right = (self._end(sign) for sign in SIGNS)
        self._edge = min(left.level, right.level)
        step = abs(left.level - right.level) if np.isfinite([left.level, right.level]).all() else np.inf
        blur = min(_SAME_LEVEL * (left.uncertainty + right.uncertainty), _STEP_SHARE * self.size)
        # A threshold that is given cannot hold for both sides of a step.
        shared = step <= (max(blur, _EXACT * self.size) if given is None else _STEP_SHARE * self.size)
        surest = min(left, right, key=lambda end: end.uncertainty if shared else end.level)

        def levelled(end: End) -> End:
            if not isinstance(end, TableEnd):
                return replace(end, level=surest.level) if step <= _EXACT * self.size else end
            if given is not None and (shared or end is surest):
                return TableEnd.of(end.r, end.values, end.noise, given)
            return end.pinned(surest.level) if shared and end is not surest else end

        return levelled(left), levelled(right)

    def _end(self, sign: int) -> End:
        if sign < 0 and np.isfinite(self.start):
            return End(self.center - self.start)
        r, values = sign * (self._x[::sign] - self.center), self._values[::sign]
        noise = np.zeros(len(r)) if self.table is None else self.table.noise(self._x[::sign])
        last_break = (sign * (self.breaks - self.center)).max(initial=0)
        outer = r > min(last_break, r[-2:-1].min() * (1 - _EXACT))
        fitted = partial(TableEnd.of, r[outer], values[outer], noise[outer])
        function = self.samples.function
        if self.table is None and function is not None:
            reach = max(r[-1], 2 * last_break)
            exact = FormulaEnd.of(lambda r: function([self.center + sign * r]), reach, self.size, fitted)
            return exact or fitted(None)
        return fitted(None)

    def _asymptotics(self, job: Job, energies: np.ndarray) -> Asymptotics:
        levelled = [end for end in self.ends if np.isfinite(end.level)]
        levels, falls = (
            sorted({end.level for end in levelled}),
            any(end.level == -np.inf for end in self.ends),
        )
        span = np.ptp(energies) or self.size
        if falls:
            depths = [-w.imag[0] if isinstance(w, Rectangle) else -2 * w.target.imag for w in job.windows]
            angle = min([_WINDOW_ANGLE, *job.scaling.thetas[-1:]])
            origin = (
                min([energies.min(), *levels])
                - span
                - max([0.0, *depths]) * job.units.hartree / np.tan(angle)
            )
        else:
            room = max(energies.max() - self._values.min(), span) / 2
            origin = energies.max() + room
            origin = levels[0] if levels and levels[0] < origin + _FAR_ABOVE * room else origin
        near = [
            end
            for end in levelled
            if end.level == levels[0] or end.level - 3 * end.uncertainty < energies.max()
        ]
        charges = [end.charge for end in levelled if end.charge]
        return Asymptotics(
            float(origin),
            tuple(float(level - origin) for level in levels),
            max((end.uncertainty for end in near), default=0.0),
            min(charges, default=0.0),
            self._unlevelled(levels),
            falls,
            self._edge if levels else float(self._values[[-1] if np.isfinite(self.start) else [0, -1]].min()),
        )

    def _unlevelled(self, levels: list[float]) -> str | None:
        """Why S_θ cannot be used on the grid alone."""
        ends = [
            (end, value)
            for end, value in zip(self.ends, self._values[[0, -1]], strict=True)
            if not end.is_wall
        ]
        if any(not np.isfinite(end.level) for end, _ in ends):
            return "the potential never levels off"
        if len(levels) > 1:
            return "the potential ends on different levels left and right"
        noise = 0.0 if self.table is None else _SAME_LEVEL * self.table.noise(self._x[[0, -1]]).max()
        left = [end for end, value in ends if abs(value - end.level) > _LEVELLED * self.size + noise]
        powers = [end.power for end in left if end.power]
        if left:
            return (
                power_tail(min(powers))
                if powers
                else "the potential has not levelled off at the edge of the grid"
            )
        return None

    def _refuse_collapse(self) -> None:
        if self.start == 0 and self.radial and self.table is None:
            r = self._x[:1] * _EXACT**0.25
            if (2 * self.mass(r) * r**2 * self._formula(r))[0] < -_COLLAPSE * (self.degree + 0.5) ** 2:
                raise InputError(
                    "the potential falls to the centre: it is more attractive there than the centrifugal "
                    "−(ℓ + ½)²/2mr², and so has no lowest state. Give it a core, or set potential.wall"
                )
