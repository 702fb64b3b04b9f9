"""An extended table: between its points, beyond its faces, and on complex paths.

Each face that does not confine is held as the profile at that end, with a tail that is fitted along the axis.
If the table falls for ever, a polynomial that explains its outer part is first taken out. Only the tails and
the polynomial are continued to complex coordinates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from resonator.matrices.factors import along
from resonator.matrices.stencils import STENCIL, fourier_interpolation, interpolation_matrix
from resonator.potentials.extended.faces import INWARD, SAME, Polynomial, falling_trend
from resonator.potentials.extended.formula import Line
from resonator.potentials.extended.limits import SIGNS, Limit, Limits, Setting, find_limits, on_product
from resonator.potentials.extended.steps import jumps_in
from resonator.potentials.line.tails import Tail, fit_tail
from resonator.potentials.roughness import HIGH_PASS
from resonator.potentials.samples import Samples
from resonator.potentials.taming import Taming
from resonator.tables.noise import curve_noise, scatter
from resonator.tolerances import CERTAIN, MINOR, ROUGH, ROUNDING, SLIGHT


@dataclass(frozen=True, eq=False)
class _Face:
    """The tail at one end of an axis, along the distance from a centre."""

    axis: int
    sign: int
    center: float
    tail: Tail

    def beyond(self, tail: Tail, line: Line, held: np.ndarray) -> np.ndarray:
        """What a tail adds at the points of a line to the data, which are taken at the places `held`."""
        s, z = line
        change = np.zeros(len(s), complex)
        outer = (self.sign * (held - self.center) >= tail.radius) & (z != held)
        ends = np.where(np.isinf(s), held, z)[outer]
        far = np.where(np.isinf(s[outer]), tail.level, tail(self.sign * (ends - self.center)))
        change[outer] = np.nan_to_num(far - tail(self.sign * (held[outer] - self.center)))
        return change


class ExtendedTable:
    """V, with the job's field, anywhere. An infinite distance stands for the limit at that end.

    Creating it is collective. Each rank then holds the whole table.
    """

    def __init__(self, setting: Setting, samples: Samples) -> None:
        self._setting = setting
        self._axes = samples.axes
        self._steps = samples.spacings
        values, noise, self._bias = (
            own if own is None else samples.slabs.gather(own, everywhere=True)
            for own in (samples.values, samples.noise, samples.bias)
        )
        assert values is not None
        least = max(ROUNDING * np.abs(values).max(), min(map(scatter, _lines_of(values))))
        self._noise = np.maximum(np.zeros(values.shape) if noise is None else noise, least)
        self._trend: Polynomial | None = falling_trend(setting, samples)
        if self._trend is not None:
            values = values - on_product(self._trend, samples.axes)
        self._scale = max(setting.span, setting.top - values.min())
        self._faces: list[_Face] = []
        self._unknown: list[tuple[int, int, np.ndarray]] = []  # by axis and side: what V may still change by
        self.limits: Limits = self._limits(values)
        self._taming = Taming.of(
            values.max(), values.min(), setting.top, 1 / (setting.mass * min(self._steps) ** 2)
        )
        self._ripples = [self._ripple(self._taming.tamed(values), axis) for axis in range(values.ndim)]
        self._ripples += [own for axis in range(values.ndim) if (own := self._steps_in(values, axis)).any()]
        self._values = self._taming.tamed(self._padded(values))

    def __call__(self, lines: Sequence[Line]) -> np.ndarray:
        values = self._taming.untamed(self._interpolated(self._values, lines, STENCIL)) + 0j
        for face in self._faces:
            values += self._on_axis(face, face.tail, lines)
        places = [np.where(np.isinf(s), 0, z) for s, z in lines]
        values += on_product(self._setting.with_field(self._trend or (lambda s: np.zeros(()))), places)
        return values if any(np.imag(z).any() for _, z in lines) else values.real

    def continues(self, lines: Sequence[Line], axis: int, ray: tuple[float, complex], size: float) -> bool:
        """The data themselves are not continued."""
        return False

    def continued_part(self, axis: int, x: np.ndarray) -> np.ndarray:
        """The tails at some places of an axis, less their levels."""
        total = np.zeros(len(x))
        for face in (face for face in self._faces if face.axis == axis):
            r = face.sign * (x - face.center)
            total[r >= face.tail.radius] += face.tail(r[r >= face.tail.radius]) - face.tail.level
        return total

    def trend(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        """The polynomial and the field at real points."""
        return on_product(self._setting.with_field(self._trend or (lambda s: np.zeros(()))), lines)

    def doubts(self, lines: Sequence[Line]) -> Iterator[tuple[str, np.ndarray]]:
        """Fields by which V may be off, each with its cause."""
        for field in (*self._ripples, *(() if self._bias is None else [self._bias])):
            yield "resampling", self._interpolated(field, lines)
        outside = [
            np.abs(s - np.clip(s, x[0], x[-1])) > 0 for (s, _), x in zip(lines, self._axes, strict=True)
        ]
        for axis, side, change in self._unknown:
            mask = outside[axis] & ((lines[axis][0] > self._axes[axis][0]) == side)
            yield "tail", self._interpolated(change, lines) * _shaped(mask, axis, len(lines))
        for face in self._faces:
            own = self._on_axis(face, face.tail, lines)
            others = [self._on_axis(face, other, lines, whole=True) - own for other in face.tail.alternatives]
            yield "tail", max(others, key=lambda other: np.abs(other).max())
        if self._trend is not None and self._trend.other is not None:
            places = [np.where(np.isinf(s), 0, z) for s, z in lines]
            held = [np.clip(s, x[0], x[-1]) for (s, _), x in zip(lines, self._axes, strict=True)]
            ends = [on_product(self._trend.other, p) - on_product(self._trend, p) for p in (places, held)]
            yield "tail", ends[0] - ends[1]

    def deviations(self, lines: Sequence[Line]) -> np.ndarray:
        """The standard deviation of the samples near each point."""
        rows = zip(lines, self._axes, self._steps, self._setting.crystal.periods, strict=True)
        indices = []
        for (s, _), x, step, period in rows:
            index = np.clip((s - x[0]) / step, -(2**40), 2**40).round().astype(int)
            indices.append(index % len(x) if period else index.clip(0, len(x) - 1))
        return self._noise[np.ix_(*indices)]

    def _limits(self, values: np.ndarray) -> Limits:
        """A face above the windows that still rises confines. Any other levels off, but for a trend."""
        setting = self._setting
        whole = setting.with_field(self._trend or (lambda s: np.zeros(())))
        trends = find_limits(setting, lambda s: whole(s) + setting.top, self._axes)
        limits = []
        for axis, ends in enumerate(trends):
            lowest = np.moveaxis(values, axis, 0).reshape(len(self._axes[axis]), -1).min(axis=1)
            own = []
            for sign, limit in zip(SIGNS, ends, strict=False):
                outward = lowest[::sign]
                rise = outward[-1] - outward[-1 - int(INWARD * len(lowest))]
                confines = outward[-1] > setting.top and rise > SAME * self._scale and self._trend is None
                own.append(Limit("confines") if confines and limit.kind != "falls" else limit)
                self._fit(np.moveaxis(values, axis, 0)[::sign], axis, sign, own[-1].kind == "levels")
            limits.append(tuple(own))
        return tuple(limits)

    def _fit(self, planes: np.ndarray, axis: int, sign: int, levels: bool) -> None:
        """Given the planes in outward order: the tail where the face is low, and what that leaves unknown."""
        x = self._axes[axis][::sign]
        noise = np.moveaxis(self._noise, axis, 0)[::sign]
        low = planes[-1] < planes[-1].min() + MINOR * self._scale
        fitted = np.zeros(len(x))
        if levels:
            line = planes[:, low].mean(axis=1)
            changes = np.abs(np.diff(line)) + ROUNDING * self._scale
            center = float(changes**2 @ (x[1:] + x[:-1]) / (2 * changes @ changes))
            r = sign * (x - center)
            sigma = curve_noise(r, line, noise[:, low].mean(axis=1))
            given = self._setting.job.potential.threshold
            level = None if given is None else given * self._setting.job.units.hartree
            level = level if level is not None and abs(level - line[-1]) < MINOR * self._scale else None
            outer = r >= min(r[-2], 0) + ROUNDING
            tail = fit_tail(r[outer], line[outer], sigma[outer], level)
            self._faces.append(_Face(axis, sign, center, tail))
            fitted = tail(np.maximum(r, tail.radius)).real
        # What a geometric decay has still to go.
        stride = max(int(MINOR * len(x) / 3), 1)
        rows = [-1 - 2 * stride, -1 - stride, -1]
        before, last = np.diff(planes[rows] - _shaped(fitted[rows], 0, planes.ndim), axis=0)
        sizes = [np.abs(change[low]).max() for change in (before, last)]
        clear = sizes[1] > CERTAIN * noise[-1][low].max()
        share = sizes[1] / max(sizes[0] - sizes[1], MINOR * sizes[1]) if clear else 1.0
        unknown = last * max(share, MINOR)
        if levels and np.ptp(planes[-1]) < SLIGHT * self._scale:
            unknown = unknown + planes[-1] - planes[-1].mean()
        self._unknown.append((axis, int(sign > 0), np.expand_dims(unknown, axis)))

    def _padded(self, values: np.ndarray) -> np.ndarray:
        """With a stencil of planes beyond each face. Over those, a nearly level face becomes level."""
        fade = np.cos(np.pi / 2 * np.arange(1, STENCIL + 1) / STENCIL) ** 2
        for axis, ends in enumerate(self.limits):
            values = np.moveaxis(values, axis, 0)
            for sign in SIGNS[: len(ends)]:
                plane = values[::sign][-1]
                planes = plane + np.zeros((STENCIL, *plane.shape))
                for face in (face for face in self._faces if (face.axis, face.sign) == (axis, sign)):
                    edge = self._axes[axis][::sign][-1]
                    x = edge + sign * self._steps[axis] * np.arange(1, STENCIL + 1)
                    planes += _shaped(face.beyond(face.tail, (x, x), edge + 0 * x).real, 0, values.ndim)
                    if np.ptp(plane) < SLIGHT * self._scale:
                        planes -= np.multiply.outer(1 - fade, plane - plane.mean())
                values = np.concatenate([values[::sign], planes])[::sign]
            values = np.moveaxis(values, 0, axis)
        return np.ascontiguousarray(values)

    def _ripple(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Interpolation errs with the 16th difference of the samples, where the stencil has room for that."""
        count = values.shape[axis]
        rows = np.arange(count)[:, None]
        columns = rows + np.arange(len(HIGH_PASS)) - STENCIL // 2
        matrix = np.zeros((count, count))
        np.add.at(matrix, (rows, columns % count), HIGH_PASS)
        if self.limits[axis]:
            matrix[((columns < 0) | (columns >= count)).any(axis=1)] = 0
        return along(matrix, np.ascontiguousarray(values), axis)

    def _steps_in(self, values: np.ndarray, axis: int) -> np.ndarray:
        """A step lies anywhere between its two samples. No wave gets further than those into a high one."""
        jumps = jumps_in(values, axis, max(ROUGH * self._scale, CERTAIN**2 * self._noise.max()))
        jumps = np.minimum(jumps, 2 / (self._setting.mass * self._steps[axis] ** 2))
        return (np.insert(jumps, 0, 0, axis) + np.insert(jumps, jumps.shape[axis], 0, axis)) / 4

    def _on_axis(self, face: _Face, tail: Tail, lines: Sequence[Line], whole: bool = False) -> np.ndarray:
        """What a tail adds to the padded table. Another than the face's own takes over at the face."""
        x = self._axes[face.axis]
        margin = STENCIL * self._steps[face.axis]
        s = lines[face.axis][0]
        held = np.clip(s, x[0] - margin, x[-1] + margin)
        change = face.beyond(tail, lines[face.axis], held)
        if whole:
            edge = np.clip(s, x[0], x[-1])
            change += face.beyond(tail, (held, held), edge) - face.beyond(face.tail, (held, held), edge)
            change += (tail.level - face.tail.level) * (face.sign * (held - edge) > 0) * (not tail.terms)
        return _shaped(change, face.axis, len(lines))

    def _interpolated(self, values: np.ndarray, lines: Sequence[Line], margin: int = 0) -> np.ndarray:
        """An array on the grid, with a margin beyond each face, at real points. Its faces are held."""
        for axis in sorted(range(len(lines)), key=lambda axis: len(lines[axis][0]) / values.shape[axis]):
            index = (lines[axis][0] - self._axes[axis][0]) / self._steps[axis]
            count = values.shape[axis]
            if count == 1:
                continue
            if self.limits[axis]:
                values = along(interpolation_matrix(count, index + margin), values, axis)
            else:
                values = along(fourier_interpolation(count, index).real.copy(), values, axis)
        return values


def _shaped(vector: np.ndarray, axis: int, dimension: int) -> np.ndarray:
    return vector.reshape([-1 if a == axis else 1 for a in range(dimension)])


def _lines_of(values: np.ndarray) -> Iterator[np.ndarray]:
    """For each axis, some lines along it, as columns."""
    for axis in range(values.ndim):
        lines = np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)
        yield lines[:, :: lines.shape[1] // STENCIL**2 + 1]
