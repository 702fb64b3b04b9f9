"""The axes of an extended problem. Each end is made for the waves that decay or leave through it.

Energies are absolute. Nothing here is collective, and every rank comes to the same axes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np

from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.axes.graded import GradedAxis
from resonator.bases.wavelets.axes.open import (
    SPENT,
    AxisEnd,
    OpenAxis,
    bearable_widening,
    lead,
    quiet_width,
    wkb_losses,
)
from resonator.bases.wavelets.axes.periodic import PeriodicAxis
from resonator.bases.wavelets.axes.point import PointAxis
from resonator.bases.wavelets.symbols import resolved_phase
from resonator.bases.wavelets.volume.layout import BEYOND, FAINT, FASTEST, OVERSAMPLED
from resonator.bases.wavelets.volume.occupation import Occupation
from resonator.matrices.stencils import STENCIL
from resonator.potentials.extended.limits import SIGNS
from resonator.potentials.extended.potential import ExtendedPotential, real_line
from resonator.regions.region import Region
from resonator.regions.sectors import Strip
from resonator.tolerances import CERTAIN, HALF_PRECISION, MINOR, ROUGH, ROUNDING, SAFETY, SLIGHT, decay
from resonator.wavelets.filters import Filters

WIDEST = 0.75  # radians: short of π/4, beyond which a Gaussian grows along the path
_ENOUGH = 0.25  # the sine of the angle at which all waves should decay, before that is passed
_GENTLEST = 0.05  # and the least that an end is made for
_BETWEEN = 0.65  # of the angle at which a wave that runs uphill stops decaying
_STEP_AIMS = 3e-5, 3e-4  # on a line or a plane, and in 3D
_FINEST = 3e-4  # of the shortest wave's 1/k: a spacing below which rounding would take over
_MIDDLE = 0.1237  # of a strip, in Re u: a number on which no state is likely to lie
_STRIP_DEPTH = 0.5  # of the gap between two thresholds: below that, a window has a contour of its own
_MOST_POINTS = 400  # of an end that does not widen
_SHARPEST = 3.0  # by which a step or a kink may shorten the first step

Place = tuple[int, ...]  # for each axis −1 or 1 if it is taken at that infinity, and else 0


@dataclass(frozen=True, eq=False)
class ExtendedLayout:
    """The same points at every angle. An end with an `angle` of 1 follows the turn."""

    axes: tuple[Axis, ...]
    continued: tuple[tuple[bool, ...], ...]  # for each end, whether V follows it into the complex plane
    leads: tuple[tuple[bool, ...], ...]  # and whether the slowest waves lie there

    @classmethod
    def described(
        cls, axes: list[dict[str, Any]], continued: list[list[bool]], leads: list[list[bool]]
    ) -> Self:
        """From its fields, as JSON gives them back."""
        return cls(tuple(map(_described_axis, axes)), tuple(map(tuple, continued)), tuple(map(tuple, leads)))

    @property
    def size(self) -> int:
        return prod(map(len, self.axes))

    @property
    def steps(self) -> np.ndarray:
        return np.array([axis.step for axis in self.axes])

    def turned(self, angle: float, rate: float) -> list[Axis]:
        """With the ends at an angle, which rises with θ at a rate."""
        axes = list(self.axes)
        for number, axis in enumerate(axes):
            if isinstance(axis, OpenAxis):
                ends = (replace(end, angle=end.angle * angle, turns=end.angle * rate) for end in axis.ends)
                axes[number] = replace(axis, ends=tuple(ends))
        return axes


def _described_axis(fields: dict[str, Any]) -> Axis:
    if "ends" not in fields:
        return PeriodicAxis(**fields)
    fields = {name: tuple(own) if isinstance(own, list) else own for name, own in fields.items()}
    fields["ends"] = tuple(AxisEnd(**end) for end in fields["ends"])
    return (GradedAxis if "places" in fields else OpenAxis)(**fields)


class Ray(NamedTuple):
    """A continuum: where it begins, at which place it lies, and whether its waves leave."""

    threshold: complex
    place: Place
    open: bool


class ExtendedDesigner:
    """Lays axes for the profile at a `place`, or with none for the whole potential.

    `rays` are the continua that lie beyond it. The ends of the open ones turn by an `angle`, as do the
    ends that fall. Without one, the states are bound.
    """

    def __init__(
        self,
        potential: ExtendedPotential,
        filters: Filters,
        rays: Sequence[Ray],
        angle: float = 0.0,
        place: Place = (),
    ) -> None:
        self.potential = potential
        self.filters = filters
        self._rays = rays
        self._angle = angle
        self._place = place or (0,) * len(potential.periods)
        self._step = cache(self._first_step)

    def steps(self, energies: np.ndarray, accuracy: float) -> np.ndarray:
        """Guess them for the fastest classical wave, and for those that V mixes into a state."""
        kinetic = float(np.abs(energies - self.potential.bottom).max())
        return np.array([self._step(axis, kinetic, accuracy) for axis in range(len(self._place))])

    def lay(
        self,
        steps: np.ndarray,
        energies: np.ndarray,
        accuracy: float,
        states: Occupation | None = None,
        least: Mapping[int, tuple[float, float]] | None = None,
        guided: float = 1.0,
    ) -> ExtendedLayout:
        """With ends in which waves of some energies die, to an accuracy.

        The weights of their `states` say how much is left of them there, if they are known. The even parts of
        some axes hold at `least` a range. The levels of the profiles are to have the accuracy `guided`.
        """
        potential = self.potential
        crystal = potential.setting.crystal
        sines = 1 / np.linalg.norm(np.linalg.inv(crystal.directions), axis=0)
        lowest = min((own.threshold.real for own in self._rays), default=np.inf)
        near = [own for own in self._rays if own.open or own.threshold.real <= lowest]
        axes: list[Axis] = []
        continued: list[tuple[bool, ...]] = [()] * len(steps)
        leads: list[tuple[bool, ...]] = [()] * len(steps)
        for number, step in enumerate(steps):
            if sign := self._place[number]:
                axes.append(PointAxis(sign * np.inf))
            elif period := potential.periods[number]:
                count = int(np.ceil(period / step - MINOR))
                first = potential.samples.axes[number][0]
                axes.append(
                    PeriodicAxis(first, period / count, count, k=crystal.k[number], sine=sines[number])
                )
            else:
                bends = [self._bend(number, side, energies, accuracy) for side in (0, 1)]
                even = self._even_part(
                    number, step, [*(place for place, _ in bends), *(least or {}).get(number, ())]
                )
                ends = []
                for side in (0, 1):
                    more = self._guided(number, side, energies) if guided < accuracy else energies[:0]
                    accuracies = np.repeat([accuracy, guided], [len(energies), len(more)])
                    ends.append(self._end(number, side, even, np.append(energies, more), accuracies, states))
                axes.append(replace(even, ends=tuple(ends)))
                # The turn of one end begins, faintly, all along the axis. V must follow it there too.
                flags = [flag for side, (_, flag) in enumerate(bends) if self._turn(number, side)] or [False]
                continued[number] = flags[0], flags[-1]
                leads[number] = tuple(any(own.place[number] == sign for own in near) for sign in SIGNS)
        return ExtendedLayout(tuple(axes), tuple(continued), tuple(leads))

    def _guided(self, axis: int, side: int, energies: np.ndarray) -> np.ndarray:
        """For the levels of the profiles across an axis, up to some energies: those that decay as they do."""
        rays = [ray for ray in self._rays if not ray.place[axis]]
        rays = [
            ray
            for ray in rays
            if ray.threshold.real < energies.real.max() + MINOR * self.potential.setting.span
        ]
        lowest = self._thresholds(axis, side).real.min(initial=np.inf)
        levels = []
        for ray in rays:
            place = tuple(SIGNS[side] if a == axis else sign for a, sign in enumerate(ray.place))
            own = min((other.threshold.real for other in self._rays if other.place == place), default=lowest)
            levels.append(ray.threshold + (lowest - own if ray.threshold.real < own < np.inf else 0))
        return np.array(levels, complex)

    def _even_part(self, axis: int, step: float, places: list[float]) -> OpenAxis:
        """Over some places. Its points lie symmetrically, but for a nudge off a 0/0 in the middle."""
        potential = self.potential
        faces = np.array([min(places), max(places)])
        if sharp := potential.sharp(axis):
            # A low step errs with its height, a wall with the rate at which a wave dies in it, and a charge
            # about as a step as high as the scale of energy.
            heights = (
                np.array([potential.planes[axis].get(x, potential.scale) for x in sharp]) / potential.scale
            )
            shares = np.sqrt(step_aim(potential) / np.minimum(heights, np.sqrt(heights)))
            spacings = np.clip(potential.length * shares, _FINEST * potential.length, step)
            clear = [sign * step * bool(self._turn(axis, side)) for side, sign in enumerate(SIGNS)]
            return GradedAxis.over(faces + clear, step, sharp, spacings)
        count = max(int(np.ceil(np.ptp(faces) / step)) + 1, STENCIL // 4)
        return OpenAxis(faces.mean() + step * (HALF_PRECISION - (count - 1) / 2), step, count)

    def _thresholds(self, axis: int, side: int, only_open: bool = False) -> np.ndarray:
        """Those of one end."""
        own = (c for c in self._rays if c.place[axis] == SIGNS[side] and (c.open or not only_open))
        return np.unique([ray.threshold + 0j for ray in own])

    def _turn(self, axis: int, side: int) -> float:
        falls = self.potential.limits[axis][side].kind == "falls"
        return self._angle if falls or len(self._thresholds(axis, side, only_open=True)) else 0.0

    def _growths(self, axis: int, side: int, energies: np.ndarray) -> np.ndarray:
        """For each energy, the largest |Im k| of the waves that leave through an end."""
        kinetic = np.subtract.outer(energies, self._thresholds(axis, side, only_open=True))
        leaving = np.sqrt(2 * self.potential.mass * kinetic + 0j) * (kinetic.real > 0)
        return -leaving.imag.min(axis=1, initial=0)

    def _first_step(self, axis: int, kinetic: float, accuracy: float) -> float:
        potential = self.potential
        mass = potential.mass
        step = resolved_phase(self.filters, FASTEST * accuracy) / (
            BEYOND * np.sqrt(2 * potential.heaviest * kinetic)
        )
        # The run that made a table held no finer waves than that does.
        finest = 0.0 if potential.samples.closed_form else OVERSAMPLED * potential.samples.spacings[axis]
        for projector in (p for core in potential.cores for p in core.projectors):
            detail = projector.bandwidth(mass, FAINT * potential.scale)
            step = min(step, max(resolved_phase(self.filters, np.sqrt(accuracy) / SAFETY) / detail, finest))
        if self._place[axis]:
            return step
        step = min(step, potential.periods[axis] / (STENCIL // 4) or np.inf)
        rough = potential.broken and potential.samples.closed_form
        return max(potential.step(axis, accuracy, step), step / _SHARPEST * rough)

    def _bend(self, axis: int, side: int, energies: np.ndarray, accuracy: float) -> tuple[float, bool]:
        """Where the even part ends, and whether V is continued beyond."""
        potential = self.potential
        if not self._turn(axis, side):
            return potential.core(axis, side), False
        allowed = MINOR * min(accuracy, ROUGH) * potential.scale
        return potential.bend(axis, side, self._angle, allowed, self._growths(axis, side, energies).max())

    def _end(
        self,
        axis: int,
        side: int,
        even: OpenAxis,
        energies: np.ndarray,
        accuracies: np.ndarray,
        states: Occupation | None,
    ) -> AxisEnd:
        """So long that each wave dies in it to its accuracy, by WKB. Where V levels off, it widens too."""
        potential = self.potential
        angle = self._turn(axis, side)
        # What an end reflects grows on its way there and back.
        growths = self._growths(axis, side, energies) * (np.ptp(even.faces) + STENCIL * even.step) / 2
        folds = growths - np.log(accuracies) / 2
        if states is not None:
            density = states.weights(axis, even.faces[side] + potential.length * np.array([-1, 1]))[:, 0]
            folds += np.log(np.maximum(density / MINOR, accuracies)) / 2
        folds = np.maximum(folds, decay(SLIGHT))[:, None]
        width = quiet_width(min(np.min(accuracies * np.exp(-2 * growths)), ROUGH))
        # What is not analytic must lie where the axis is still straight.
        turns_at = lead(np.sqrt(accuracies.max()) / CERTAIN if potential.broken else SLIGHT) * width + 1 / 2
        end = AxisEnd(_MOST_POINTS, width, 0.0, turns_at if angle else width, angle, turns_at)
        kinetic = np.subtract.outer(energies, self._thresholds(axis, side))

        def deaths(end: AxisEnd) -> np.ndarray:
            """After how many points each wave [energy, channel or line] has lost its folds."""
            path = replace(even, ends=(end, AxisEnd()) if side == 0 else (AxisEnd(), end)).halves()[::2]
            path = path[:: SIGNS[side]][even.count :]
            f = path.f[:, None, None]
            if kinetic.size:
                rates = (self._in_tail(axis, side, path.s, kinetic) * f).imag
            else:
                rates = np.abs((self._on_slope(axis, (path.s, path.z), energies) * f).imag)
            dead = wkb_losses(rates) >= folds
            return np.where(dead.any(axis=0), dead.argmax(axis=0), len(dead))

        if kinetic.size:
            sines = np.sin(np.angle(_decaying(kinetic, angle)) + angle)
            end = end.widened(sines, folds, _GENTLEST)
            end = end.quickened(bearable_widening(sines, folds, _GENTLEST), deaths(end))
        points = int(deaths(end).max()) + 2
        if self._angle or not kinetic.size:
            return replace(end, points=points, angle=float(bool(angle)))
        return replace(end, points=points, angle=1.0, turns_at=width + SPENT * points)

    def _along(self, axis: int, line: Sequence[np.ndarray]) -> np.ndarray:
        """V [point, line] on a path, for the lines of the sketch that lie in this profile."""
        pairs = zip(self._place, self.potential.sketch, strict=True)
        across = [np.array([sign * np.inf]) if sign else x for sign, x in pairs]
        return self.potential.along(axis, (line[0], line[1]), across)

    def _in_tail(self, axis: int, side: int, s: np.ndarray, kinetic: np.ndarray) -> np.ndarray:
        """k [point, energy, channel] where V levels off. Only an attractive tail takes a wave further."""
        values = self._along(axis, real_line(np.append(s, SIGNS[side] * np.inf)))
        tail = np.minimum(values[:-1, values[-1].argmin()] - values[-1].min(), 0)
        tail = np.where(np.abs(tail) > ROUNDING * abs(values[-1].min()), tail, 0)
        return _decaying(2 * self.potential.mass * (kinetic - tail[:, None, None]), self._turn(axis, side))

    def _on_slope(self, axis: int, line: Sequence[np.ndarray], energies: np.ndarray) -> np.ndarray:
        """k [point, energy, line] where V rises or falls for ever."""
        values = self._along(axis, line)
        highest = self.potential.scale / HALF_PRECISION
        values = np.where(np.abs(values) < highest, values, highest)
        if not np.iscomplexobj(values):
            energies = energies.real
        return np.sqrt(2 * self.potential.mass * (energies[:, None] - values[:, None] + 0j))


def step_aim(potential: ExtendedPotential) -> float:
    """Give the error that a plane step or a point charge may leave. Each digit costs six points."""
    return _STEP_AIMS[len(potential.periods) == 3]


def pieces_of(region: Region) -> Sequence[Region]:
    """Cut a strip. The slow waves at its two ends need different angles."""
    shallow, *deep = region.by_depth(_STRIP_DEPTH) if np.isfinite(region.high) else [region]
    spans = any(isinstance(s, Strip) and s.start + 1 < _MIDDLE < s.stop - 1 for s in shallow.sectors)
    return shallow.pieces([_MIDDLE] * spans) + deep


def _decaying(kinetic: np.ndarray, angle: float) -> np.ndarray:
    """The root of each kinetic energy whose wave decays along a path at an angle."""
    roots = np.sqrt(kinetic + 0j)
    return roots * np.where((roots * np.exp(1j * angle)).imag < 0, -1, 1)


def best_angle(potential: ExtendedPotential, rays: Sequence[Ray], energies: np.ndarray) -> float:
    """Find the turn of the ends at which the slowest of the waves with some energies decays fastest.

    An open channel needs a wide one, and a closed one that lies near a narrow one. Where V falls as −rᵖ,
    waves that run uphill stop decaying at π / (p + 2).
    """
    phases = np.angle(np.subtract.outer(energies, [own.threshold for own in rays])) / 2
    closed = np.array([not own.open for own in rays], bool)
    phases = np.where(closed & (phases < 0), phases + np.pi, phases)
    phases = np.append(phases, np.pi / 2)  # A profile's levels must still decay across it.
    steepest = _BETWEEN * np.pi / (potential.steepness + 2) if potential.falls else np.pi / 2
    angles = np.arange(SLIGHT, steepest, SLIGHT / 2)
    sines = np.sin(np.add.outer(angles, phases)).min(axis=1, initial=1)
    if potential.falls:
        sines = np.minimum(sines, np.sin(angles * (1 + potential.steepness / 2)))
    usual = angles < WIDEST
    sines = sines * usual if sines[usual].max() > min(_ENOUGH, sines.max() / 2) else sines
    return float(angles[::-1][sines[::-1].argmax()])
