"""The axes of an extended problem. Each end is made for the waves that decay or leave through it.

Energies are absolute. Nothing here is collective, and every rank comes to the same axes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import prod

import numpy as np

from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.axes.open import SPENT, AxisEnd, OpenAxis, lead, quiet_width, wkb_losses
from resonator.bases.wavelets.axes.periodic import PeriodicAxis
from resonator.bases.wavelets.axes.point import PointAxis
from resonator.bases.wavelets.symbols import resolved_phase
from resonator.bases.wavelets.volume.layout import BEYOND, FAINT, FASTEST, OVERSAMPLED
from resonator.bases.wavelets.volume.occupation import Occupation
from resonator.matrices.stencils import STENCIL
from resonator.potentials.extended.limits import SIGNS
from resonator.potentials.extended.potential import ExtendedPotential, real_line
from resonator.tolerances import HALF_PRECISION, MINOR, ROUGH, SAFETY, SLIGHT, decay
from resonator.wavelets.filters import Filters

_MOST_POINTS = 400  # of an end that does not widen
_SHARPEST = 3.0  # by which a step or a kink may shorten the first step

Place = tuple[int, ...]  # for each axis −1 or 1 if it is taken at that infinity, and else 0


@dataclass(frozen=True, eq=False)
class ExtendedLayout:
    """The same points at every angle. An end with an `angle` of 1 follows the turn."""

    axes: tuple[Axis, ...]
    continued: tuple[tuple[bool, ...], ...]  # for each end, whether V follows it into the complex plane
    leads: tuple[tuple[bool, ...], ...]  # and whether the slowest waves lie there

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


class ExtendedDesigner:
    """Lays axes for the profile at a `place`, or with none for the whole potential.

    `thresholds` are those beyond it, each with its own place. The ends of those up to `opened` turn, as do
    the ends that fall, by an `angle`. Without one, the states are bound.
    """

    def __init__(
        self,
        potential: ExtendedPotential,
        filters: Filters,
        thresholds: Sequence[tuple[float, Place]],
        opened: float,
        angle: float = 0.0,
        place: Place = (),
    ) -> None:
        self.potential = potential
        self.filters = filters
        self._thresholds = thresholds
        self._opened = opened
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
        accuracies: np.ndarray | float,
        states: Occupation | None = None,
        least: Mapping[int, tuple[float, float]] | None = None,
    ) -> ExtendedLayout:
        """With ends in which waves of some energies die, to an accuracy for each axis.

        The weights of their `states` say how much is left of them there, if they are known. The even parts of
        some axes hold at `least` a range.
        """
        potential = self.potential
        sines = 1 / np.linalg.norm(np.linalg.inv(potential.setting.crystal.directions), axis=0)
        axes: list[Axis] = []
        continued = []
        rows = zip(self._place, potential.periods, steps, accuracies + 0 * steps, strict=True)
        for number, (sign, period, step, accuracy) in enumerate(rows):
            flags: tuple[bool, ...] = ()
            if sign:
                axes.append(PointAxis(sign * np.inf))
            elif period:
                count = int(np.ceil(period / step - MINOR))
                first = potential.samples.axes[number][0]
                k = potential.setting.crystal.k[number]
                axes.append(PeriodicAxis(first, period / count, count, k=k, sine=float(sines[number])))
            else:
                axis, flags = self._open_axis(
                    number, step, energies, accuracy, states, (least or {}).get(number)
                )
                axes.append(axis)
            continued.append(flags)
        lowest = max(self._opened, min((level for level, _ in self._thresholds), default=np.inf))
        leads = tuple(
            tuple(bool(np.any(self._levels(number, side) <= lowest)) for side in range(len(flags)))
            for number, flags in enumerate(continued)
        )
        return ExtendedLayout(tuple(axes), tuple(continued), leads)

    def _levels(self, axis: int, side: int) -> np.ndarray:
        """The thresholds of one end."""
        return np.array([level for level, place in self._thresholds if place[axis] == SIGNS[side]])

    def _first_step(self, axis: int, kinetic: float, accuracy: float) -> float:
        potential = self.potential
        mass = potential.mass
        step = resolved_phase(self.filters, FASTEST * accuracy) / (BEYOND * np.sqrt(2 * mass * kinetic))
        for projector in (p for core in potential.cores for p in core.projectors):
            detail = projector.bandwidth(mass, FAINT * potential.scale)
            admixed = resolved_phase(self.filters, np.sqrt(accuracy) / SAFETY) / detail
            # The run that made a table held no finer waves than that does.
            step = min(
                step,
                max(
                    admixed,
                    OVERSAMPLED * potential.samples.spacings[axis] * (not potential.samples.closed_form),
                ),
            )
        if self._place[axis]:
            return step
        step = min(step, potential.periods[axis] / (STENCIL // 4) or np.inf)
        return max(potential.step(axis, accuracy, step), step / _SHARPEST * potential.samples.survey.broken)

    def _open_axis(
        self,
        number: int,
        step: float,
        energies: np.ndarray,
        accuracy: float,
        states: Occupation | None,
        least: tuple[float, float] | None,
    ) -> tuple[OpenAxis, tuple[bool, ...]]:
        """Its points lie symmetrically about its middle, but for a nudge off a formula's 0/0 there."""
        potential = self.potential
        faces = []
        continued = []
        turns = []
        growths = []
        for side, limit in enumerate(potential.limits[number]):
            levels = self._levels(number, side)
            turns.append(
                bool(self._angle) and (limit.kind == "falls" or bool(np.any(levels <= self._opened)))
            )
            waves = np.sqrt(
                2 * potential.mass * np.subtract.outer(energies, levels[levels <= self._opened]) + 0j
            )
            growths.append(-float(waves.imag.min(initial=0)))
            bend = potential.core(number, side), False
            if turns[-1]:
                bend = potential.bend(
                    number, side, self._angle, MINOR * accuracy * potential.scale, growths[-1]
                )
            faces.append(bend[0])
            continued.append(bend[1])
        if least is not None:
            faces = [min(faces[0], least[0]), max(faces[1], least[1])]
        count = max(int(np.ceil(abs(faces[1] - faces[0]) / step)) + 1, STENCIL // 4)
        even = Axis(sum(faces) / 2 + step * (HALF_PRECISION - (count - 1) / 2), step, count)
        ends = []
        for side, face in enumerate(even.faces):
            folds = decay(accuracy) + growths[side] * count * step / 2 + np.zeros(len(energies))
            if states is not None:
                density = states.weights(number, face + potential.length * np.array([-1, 1]))[:, 0]
                folds = decay(MINOR * accuracy) + np.log(np.maximum(density, MINOR * accuracy)) / 2
            end = self._end(
                number, side, even, energies, np.maximum(folds, decay(SLIGHT)), accuracy, turns[side]
            )
            ends.append(end)
        return OpenAxis(even.first, step, count, ends=tuple(ends)), tuple(continued)

    def _end(
        self,
        number: int,
        side: int,
        even: Axis,
        energies: np.ndarray,
        folds: np.ndarray,
        accuracy: float,
        turns: bool,
    ) -> AxisEnd:
        """So long that each wave loses its `folds`, by WKB. Where V levels off, it widens too."""
        potential = self.potential
        sign = SIGNS[side]
        angle = self._angle * turns
        width = quiet_width(min(accuracy, ROUGH))
        # What is not analytic must lie where the axis is still straight.
        turns_at = lead(np.sqrt(accuracy) if potential.samples.survey.broken else SLIGHT) * width + 1 / 2
        end = AxisEnd(_MOST_POINTS, width, 0.0, turns_at if turns else width, angle, turns_at)
        levels = self._levels(number, side)
        if len(levels):
            sines = np.sin(np.angle(_decaying(np.subtract.outer(energies, levels), angle)) + angle)
            end = end.widened(sines, folds[:, None])
        path = OpenAxis(0.0, even.step, 2, ends=(AxisEnd(), end)).halves()[4::2]
        s, z = (even.faces[side] + sign * (own - even.step) for own in (path.s, path.z))
        across = [
            np.array([at * np.inf]) if at else x for at, x in zip(self._place, potential.sketch, strict=True)
        ]
        if len(levels):
            values = potential.along(number, real_line(np.append(s, sign * np.inf)), across)
            tail = values[:-1, values[-1].argmin()] - values[-1].min()
            # Only a tail that attracts makes a wave go further.
            kinetic = np.subtract.outer(energies, levels) - np.minimum(tail, 0)[:, None, None]
            rates = (np.sqrt(2 * potential.mass) * _decaying(kinetic, angle) * path.f[:, None, None]).imag
        else:
            values = np.nan_to_num(potential.along(number, (s, z), across), nan=np.inf)
            values = np.where(
                np.abs(values) < potential.scale / HALF_PRECISION, values, potential.scale / ROUGH
            )
            waves = np.sqrt(2 * potential.mass * (energies[:, None] - values[:, None] + 0j))
            rates = np.abs((waves * path.f[:, None, None]).imag)
            if not turns:
                rates *= values.real[:, None] > energies.real[:, None]
        dead = (wkb_losses(rates) >= folds[:, None]).all(axis=(1, 2))
        points = int(np.argmax(np.append(dead, True))) + 2
        if self._angle or not len(levels):
            return replace(end, points=points, angle=float(turns))
        return replace(end, points=points, angle=1.0, turns_at=width + SPENT * points)


def _decaying(kinetic: np.ndarray, angle: float) -> np.ndarray:
    """The root of each kinetic energy whose wave decays along a path at an angle."""
    roots = np.sqrt(kinetic + 0j)
    return roots * np.where((roots * np.exp(1j * angle)).imag < 0, -1, 1)
