"""An extended potential as a basis needs it: where it changes along each axis, and how fast.

Energies are absolute.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import product

import numpy as np

from resonator.matrices.stencils import STENCIL, interpolation_matrix
from resonator.messages.errors import InputError
from resonator.potentials.atoms import sites_of
from resonator.potentials.extended.formula import ExtendedFormula, Line
from resonator.potentials.extended.limits import SIGNS, UNREACHED, Setting
from resonator.potentials.extended.mass import VaryingMass
from resonator.potentials.extended.remainder import Remainder
from resonator.potentials.extended.steps import find_planes, jumps_in
from resonator.potentials.extended.table import ExtendedTable
from resonator.potentials.extended.tiling import lingering
from resonator.potentials.functions import mass_varies
from resonator.potentials.samples import Samples
from resonator.potentials.volume.cores import cores_of
from resonator.potentials.volume.cusps import cusps_of
from resonator.tolerances import (
    CERTAIN,
    COARSEST_AIM,
    MINOR,
    MOST_ITERATIONS,
    MOST_ROUNDS,
    ROUGH,
    SAFETY,
    SLIGHT,
)

_SKETCH = 7  # places on each other axis, through which lines are followed
_OUTWARDS = np.geomspace(SLIGHT, 1 / ROUGH, 48)  # of the grid's length: where a formula is probed beyond it
_MOST_PLANES = 8  # steps across one axis that are worth their points
_NOT_CENTRAL = "the walls or the mass are not central"
_SHORTER = 0.85  # the ratio of one step that is tried to the last


def real_line(s: np.ndarray) -> Line:
    """Points on the real axis."""
    return s, np.where(np.isinf(s), 0, s)


def _least_slopes(values: np.ndarray, spacings: Sequence[float]) -> np.ndarray:
    """The least |∇V| within a step of each point of a grid, if V is a quadratic there."""
    squares = np.zeros(values.shape)
    with np.errstate(all="ignore"):
        for axis, spacing in enumerate(spacings):
            slopes = np.gradient(values, spacing, axis=axis)
            change = sum(np.abs(np.gradient(slopes, axis=other)) for other in range(values.ndim))
            squares += np.maximum(np.abs(slopes) - change, 0) ** 2
    return np.sqrt(np.nan_to_num(squares, nan=np.inf))


class ExtendedPotential:
    """Creating it is collective. Each rank then knows all of it."""

    def __init__(self, setting: Setting, samples: Samples) -> None:
        setting = replace(setting, kinetic=samples.survey.kinetic)
        self.samples = samples
        self.mass = self.heaviest = setting.mass  # that of the axes, and the largest where states may lie
        self.varying: VaryingMass | None = None
        if len(samples.axes) > 1 and mass_varies(setting.job):
            with samples.slabs.mpi.agreeing():
                self.varying = VaryingMass(setting.job, samples.axes)
            self.mass = self.varying.lightest
        self.top = setting.top
        self.periods = setting.crystal.periods
        self.source: ExtendedFormula | ExtendedTable
        if samples.closed_form:
            with samples.slabs.mpi.agreeing():
                self.source = ExtendedFormula(setting, samples)
        else:
            self.source = ExtendedTable(setting, samples)
        self.limits = self.source.limits
        self.remainder = Remainder(setting, samples, self.source) if samples.imaginary else None
        self.falls = any(limit.kind == "falls" for ends in self.limits for limit in ends)
        self.cores = cores_of(sites_of(setting.job, samples))
        self._values = np.nan_to_num(self.source([real_line(x) for x in samples.axes]), nan=np.inf)
        self._held = self._values <= max(self.top, self._values.min() + setting.scale)
        if self.falls:
            self._held = lingering(setting, self._values, _least_slopes(self._values, samples.spacings))
        self.cusps = cusps_of(samples, self.mass) if samples.crystal is None else ()
        near = np.zeros(self._values.shape, bool)  # to a charge, where the sample decides how deep V seems
        for cusp in self.cusps:
            squares = sum((x - own) ** 2 for x, own in zip(np.ix_(*samples.axes), cusp.place, strict=True))
            near |= squares * (self.mass * cusp.charge) ** 2 < 1
        self.bottom = float(self._values[self._held & ~near].min(initial=self.top))
        self.bottom = min(
            [self.bottom, *(c.level - self.mass * c.charge**2 for c in self.cusps if c.charge > 0)]
        )
        self.scale = max(setting.span, self.top - self.bottom)  # the kinetic energy of the fastest wave
        self.setting = replace(setting, kinetic=self.scale)
        if self.varying:
            self.heaviest = float(self.varying.values[self._held].max(initial=self.mass))
        self.length = 1 / np.sqrt(2 * self.heaviest * self.scale)
        deepest = np.unravel_index(np.where(self._held, self._values, np.inf).argmin(), self._values.shape)
        self.deepest = [x[index] for x, index in zip(samples.axes, deepest, strict=True)]
        # For each axis, the heights of the steps that are planes across it, by place.
        self.planes: list[dict[float, float]] = [{} for _ in samples.axes]
        self.jagged = False  # whether there are other steps, which are sampled
        self.integrated = False  # whether all steps are integrated over the basis instead
        self._find_steps()
        # By a step or a kink.
        self.broken = samples.survey.broken or self.jagged or self.integrated or any(self.planes)
        self.core = cache(self._core)
        self.excess = cache(self._excess)
        self.bend = cache(self._bend)

    def _find_steps(self) -> None:
        ceiling = self.top + UNREACHED * self.scale
        values = np.minimum(self._values, ceiling)
        for axis, period in enumerate(self.periods):
            felt = self.weight(np.minimum(np.delete(values, 0, axis), np.delete(values, -1, axis)))
            least = ROUGH * self.scale / felt
            if isinstance(self.source, ExtendedTable):
                is_felt = jumps_in(values, axis, least) > 0
                heights = jumps_in(self._values, axis, self.source.least_steps(axis))
                planes, others = self.source.planes(heights * is_felt, axis)
            else:
                jumps = jumps_in(values, axis, least)
                planes, others = find_planes(self.source.function, self.samples.axes, jumps, axis, ceiling)
            graded = not period and len(planes) <= _MOST_PLANES
            self.planes[axis] = planes if graded else {}
            self.jagged |= others or bool(planes) and not graded
        rises = [height for planes in self.planes for height in planes.values()]
        wanted = self.jagged or rises and (self.samples.survey.isolated or self.varying)
        # Only crowded points hold a wall in which a wave dies at once, and only a formula has bounds.
        walled = max(rises, default=0.0) > UNREACHED * self.scale
        if wanted and not walled and self.setting.job.potential.formula is not None:
            self.planes = [{} for _ in self.planes]
            self.jagged = False
            self.integrated = True

    @property
    def algebraic(self) -> bool:
        """Whether steps of V or of the mass are integrated, so that errors fall as a power of the spacing."""
        return self.integrated or bool(self.varying) and self.broken

    @property
    def description(self) -> str:
        """What V does along each axis, in words."""
        words = {"confines": "confines", "levels": "levels off", "falls": "falls for ever"}
        directions = self.setting.crystal.directions
        found: dict[str, list[str]] = {}
        for axis, ends in enumerate(self.limits):
            vector = ", ".join(f"{x:g}" for x in np.round(directions[axis], 2) + 0.0)
            name = "xyz"[axis] if np.isclose(directions[axis, axis], 1) else f"({vector})"
            kinds = [words[limit.kind] for limit in ends] or ["is periodic"]
            for kind, sign in zip(kinds, ["−", "+"] if len(set(kinds)) > 1 else [""], strict=False):
                found.setdefault(kind, []).append(sign + name)
        if self.remainder:
            return "the potential is complex"
        if self.samples.survey.isolated:
            return "the steps are integrated over the basis" if self.integrated else _NOT_CENTRAL
        parts = (f"{kind} along {' and '.join(names)}" for kind, names in found.items())
        return f"each direction has its own kind of axis, since V {', '.join(parts)}"

    def has_level(self, level: float) -> bool:
        """Whether V tends to this number in some direction."""
        if isinstance(self.source, ExtendedTable):
            return any(level == own for own, _ in self.source.levels.values())
        signs = [
            [SIGNS[side] for side, own in enumerate(ends) if own.kind == "levels"] for ends in self.limits
        ]
        corners = product(*(own if ends else [0] for own, ends in zip(signs, self.limits, strict=True)))
        return any(abs(self.corner(place) - level) < COARSEST_AIM * self.scale for place in corners)

    def sharp(self, axis: int) -> list[float]:
        """The places along an axis of its plane steps and of the point charges, ascending."""
        places = sorted([*self.planes[axis], *(float(cusp.place[axis]) for cusp in self.cusps)])
        apart = np.diff(places, prepend=-np.inf) > ROUGH * self.length
        return [place for place, own in zip(places, apart, strict=True) if own or place in self.planes[axis]]

    def weight(self, values: np.ndarray) -> np.ndarray:
        """About the most that a state's density can be where V has some values, over its largest."""
        return np.exp(-np.clip((np.real(values) - self.top) / self.scale, 0, MOST_ITERATIONS))

    def along(self, axis: int, line: Line, across: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """V [point, line] along an axis, on the lines through some places `across` it."""
        lines = [line if a == axis else real_line(x) for a, x in enumerate(across or self.sketch)]
        return np.moveaxis(self.source(lines), axis, 0).reshape(len(line[0]), -1)

    @cached_property
    def sketch(self) -> list[np.ndarray]:
        """For each axis some places where states may lie, with those at which the faces are lowest."""
        values = self._values
        held = np.nonzero(self._held) if self._held.any() else [np.arange(n) for n in values.shape]
        chosen = [np.linspace(own.min(), own.max(), _SKETCH).round().astype(int).tolist() for own in held]
        for axis, ends in enumerate(self.limits):
            for face in (np.take(values, [side], axis) for side in (0, -1)[: len(ends)]):
                for a, index in enumerate(np.unravel_index(face.argmin(), face.shape)):
                    chosen[a] += [index] * (a != axis and not self.falls)
        return [x[np.unique(own)] for x, own in zip(self.samples.axes, chosen, strict=True)]

    def _core(self, axis: int, side: int) -> float:
        """The place beyond which nothing holds a state, and V is a smooth tail or a wall."""
        sign = SIGNS[side]
        if self.limits[axis][side].kind == "levels":
            x, sizes = self.excess(axis, side, False)
            faint = (COARSEST_AIM if self.samples.closed_form else ROUGH) * self.scale
            rises = sizes > np.minimum.accumulate(sizes) + faint
            places = x[rises | (sizes > max(MINOR * min(sizes.max(), self.scale), faint))]
        else:
            places = self.samples.axes[axis][self._held.any(axis=self._others(axis))]
        centres = [(self.setting.crystal.directions @ core.place)[axis] for core in self.cores]
        atoms = [centre + sign * core.reach for centre, core in zip(centres, self.cores, strict=True)]
        if self.varying and self.limits[axis][side].kind != "confines":
            places = np.append(places, self.varying.changing(axis, side, MINOR * COARSEST_AIM))
        places = np.concatenate([places, atoms, self.sharp(axis)])
        return float(sign * np.max(sign * places)) if len(places) else float(self.samples.axes[axis].mean())

    def _bend(self, axis: int, side: int, angle: float, allowed: float, growth: float) -> tuple[float, bool]:
        """Where a path may begin to turn by an angle, and whether V is then continued along it.

        What is not continued must be below what is `allowed`, times the `growth` of a wave on its way there.
        """
        sign = SIGNS[side]
        core = self.core(axis, side)
        levels = self.limits[axis][side].kind == "levels"
        last = np.inf
        if levels or not self.samples.closed_form:
            x, sizes = self.excess(axis, side, True)
            felt = x[sizes > allowed * np.exp(-2 * growth * np.clip(sign * (x - core), 0, None))]
            last = np.max(sign * (felt - core), initial=0)
        if not self.samples.closed_form:
            return core + sign * last, True
        distances = np.append(0, self.length * 2.0 ** np.arange(MOST_ROUNDS + 2))
        ray = sign * np.exp(1j * angle) * (self.length / ROUGH if levels else np.ptp(self.samples.axes[axis]))
        lines = [real_line(x) for x in self._strongest(axis, core, sign)]
        for start in core + sign * distances[distances < last]:
            if self.source.continues(lines, axis, (start, ray), self.scale):
                return start, True
        if not levels:
            raise InputError(
                f"the potential falls for ever {self.setting.towards(sign * np.eye(len(lines))[axis])}, "
                "and so must be analytic far out: it has no value, or a pole or a step, at the complex "
                "points there"
            )
        return core + sign * min(last, distances[-1]), False

    def step(self, axis: int, accuracy: float, longest: float) -> float:
        """The step, up to the `longest`, at which what samples miss of V ψ shifts no state by an accuracy.

        What is missed has a kinetic energy of at least π² / 2m h², and counts in second order.
        """
        x = self.samples.axes[axis]
        finest = self.samples.spacings[axis]
        across = self._roughest(axis)
        values = np.minimum(self.along(axis, real_line(x), across), self.setting.ceiling)
        weights = self.weight(values)
        step = longest
        while step * _SHORTER > finest:
            nodes = x[0] + step * (np.arange(np.ptp(x) / step + STENCIL + 2) - STENCIL / 2 - 1 / 3)
            sampled = np.minimum(self.along(axis, real_line(nodes), across), self.setting.ceiling)
            waves = interpolation_matrix(len(nodes), (x - nodes[0]) / step) * np.exp(1j * nodes / self.length)
            missed = np.abs(waves @ sampled - waves.sum(axis=1, keepdims=True) * values)
            missed[np.any(np.abs(np.subtract.outer(x, self.sharp(axis))) < STENCIL * step / 2, axis=1)] = 0
            power = np.max(np.sum(weights * missed**2, axis=0)) * finest / (2 * np.pi * self.length)
            if MINOR * power * 2 * self.mass * (step / np.pi) ** 2 < accuracy * self.scale:
                break
            step *= _SHORTER
        return step

    def is_uniform(self, axis: int, place: Sequence[int]) -> bool:
        """Whether V is the same all along an axis, at infinity in the directions whose signs are given."""
        values = np.minimum(self.at(place), self.setting.ceiling)
        return bool(np.ptp(values, axis=axis).max() < COARSEST_AIM * self.scale)

    def is_corner(self, place: Sequence[int]) -> bool:
        """Whether every axis that has ends is at one, so that V is a number there."""
        return all(sign or period for sign, period in zip(place, self.periods, strict=True))

    def corner(self, place: Sequence[int]) -> float:
        """That number."""
        return float(self.at(place).mean())

    @cached_property
    def steepness(self) -> float:
        """The p of a potential that falls as −rᵖ, from the faces of two boxes far beyond the grid."""
        depths = []
        for factor in (1 / MINOR, 2 / MINOR):
            lines = [x.mean() + factor * np.linspace(-1, 1, _SKETCH) * np.ptp(x) for x in self.samples.axes]
            depths.append(self.top - np.nanmin(self.source([real_line(x) for x in lines])))
        with np.errstate(all="ignore"):
            return float(np.clip(np.nan_to_num(np.log2(depths[1] / depths[0]), nan=np.inf), 1, STENCIL))

    def at(self, place: Sequence[int]) -> np.ndarray:
        """V on the grid, but at infinity in the directions whose signs are given."""
        pairs = zip(place, self.samples.axes, strict=True)
        return self.source([real_line(np.array([sign * np.inf]) if sign else x) for sign, x in pairs])

    def charge(self, axis: int, side: int) -> float:
        """The c of a tail c / |x| at an end that levels off."""
        sign = SIGNS[side]
        distances = np.ptp(self.samples.axes[axis]) / ROUGH * np.array([1, 2, np.inf])
        values = self.along(axis, real_line(self.core(axis, side) + sign * distances))
        near, far, limit = values[:, values[-1].argmin()]
        charges = (np.array([near, far]) - limit) * distances[:2]
        return (
            float(charges[1])
            if np.ptp(charges) < SLIGHT * abs(charges[1]) > ROUGH * self.scale * self.length
            else 0.0
        )

    def _others(self, axis: int) -> tuple[int, ...]:
        return tuple(a for a in range(len(self.periods)) if a != axis)

    def _differences(self, axis: int, side: int, rigid: bool) -> np.ndarray:
        """On the grid: by how much V differs from its profile at an end, where a state can feel that."""
        axes = self.samples.axes
        if rigid and isinstance(self.source, ExtendedTable):
            tails = self.source.continued_part(axis, axes[axis])
            values = self._values - self.source.trend(axes) - np.expand_dims(tails, self._others(axis))
            face = np.take(values, [-side], axis)
            noise = CERTAIN * self.source.deviations([real_line(x) for x in axes])
            weights = self.weight(np.minimum(self._values, np.take(self._values, [-side], axis)))
            return np.maximum(np.abs(values - face) - noise, 0) * weights
        sizes = self._felt(self._values, self.at([SIGNS[side] * (a == axis) for a in range(len(axes))]))
        if isinstance(self.source, ExtendedTable):
            sizes *= sizes > SAFETY * CERTAIN * self.source.deviations([real_line(x) for x in axes])
        return sizes

    def _felt(self, values: np.ndarray, profile: np.ndarray) -> np.ndarray:
        values, profile = (np.minimum(own, self.setting.ceiling) for own in (values, profile))
        return np.nan_to_num(np.abs(values - profile) * self.weight(np.minimum(values, profile)))

    def _excess(self, axis: int, side: int, rigid: bool) -> tuple[np.ndarray, np.ndarray]:
        """Places along an axis in outward order, and the largest difference from the profile at each.

        If `rigid`, only what a table cannot continue counts.
        """
        sign = SIGNS[side]
        x = self.samples.axes[axis][::sign]
        sizes = self._differences(axis, side, rigid).max(axis=self._others(axis))[::sign]
        if not self.samples.closed_form:
            return x, sizes
        beyond = x[-1] + (x[-1] - x[0]) * _OUTWARDS
        across = self._strongest(axis, x[-2], sign)
        values = self.along(axis, real_line(np.append(beyond, sign * np.inf)), across)
        return np.append(x, beyond), np.append(sizes, self._felt(values[:-1], values[-1]).max(axis=1))

    def _strongest(self, axis: int, start: float, sign: int) -> list[np.ndarray]:
        """The sketch, with the line on which V changes most beyond a place."""
        outer = np.flatnonzero(sign * (self.samples.axes[axis] - start) >= 0)
        if len(outer) < 2:
            return self.sketch
        values = np.minimum(np.take(self._values, outer, axis), self.setting.ceiling)
        sizes = np.ptp(values, axis=axis, keepdims=True) * self.weight(values.min(axis=axis, keepdims=True))
        worst = np.unravel_index(sizes.argmax(), sizes.shape)
        return [np.append(own, x[i]) for own, x, i in zip(self.sketch, self.samples.axes, worst, strict=True)]

    def _roughest(self, axis: int) -> list[np.ndarray]:
        """The sketch, with the lines on which the second and the sixth difference are largest."""
        values = np.minimum(self._values, self.setting.ceiling)
        weights = self.weight(values)
        lines = self.sketch
        for order in (2, 6):
            middles = np.arange(order // 2, values.shape[axis] - order // 2)
            sizes = np.abs(np.diff(values, order, axis)) * np.take(weights, middles, axis)
            worst = np.unravel_index(sizes.argmax(), sizes.shape) if sizes.size else [0] * sizes.ndim
            lines = [np.append(own, x[i]) for own, x, i in zip(lines, self.samples.axes, worst, strict=True)]
        return lines
