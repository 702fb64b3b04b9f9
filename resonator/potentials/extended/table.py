"""An extended table: between its points, beyond its faces, and on complex paths.

Each face that does not confine is held as the profile at that end, with a tail that is fitted along the axis.
If the table falls for ever, a polynomial that explains its outer part is first taken out. Only the tails and
the polynomial are continued to complex coordinates.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from resonator.matrices.factors import along
from resonator.matrices.stencils import STENCIL, fourier_interpolation, interpolation_matrix
from resonator.messages.errors import InputError
from resonator.parallel.slabs import on_axis
from resonator.potentials.asymptotics import weyl_density
from resonator.potentials.extended.ends import End, Face
from resonator.potentials.extended.faces import SAME, Polynomial, falling_trend, white_noise
from resonator.potentials.extended.formula import Line
from resonator.potentials.extended.limits import SIGNS, Limit, Limits, Setting, find_limits, on_product
from resonator.potentials.extended.steps import jumps_in, staircase
from resonator.potentials.line.tails import Tail
from resonator.potentials.roughness import HIGH_PASS
from resonator.potentials.samples import Samples
from resonator.potentials.survey import HORIZON
from resonator.potentials.taming import Taming
from resonator.tolerances import CERTAIN, ROUGH, SAFETY, SLIGHT


class ExtendedTable:
    """V, with the job's field, anywhere. An infinite distance stands for the limit at that end.

    Creating it is collective. Each rank then holds the whole table.
    """

    def __init__(self, setting: Setting, samples: Samples) -> None:
        self._setting = setting
        self._axes = samples.axes
        self._steps = samples.spacings
        self._in_cell = samples.cell is not None
        data = _whole(samples, samples.values)
        self._noise = np.full(data.shape, white_noise(data))
        if samples.noise is not None:
            self._noise = np.maximum(self._noise, _whole(samples, samples.noise))
        self._polynomial: Polynomial | None = falling_trend(setting, samples, slopes=True)
        self._trend = setting.with_field(self._polynomial or (lambda s: np.zeros(())))
        values = data if self._polynomial is None else data - on_product(self._polynomial, samples.axes)
        self._scale = max(setting.span, setting.top - values.min())
        self._faces: list[Face] = []
        self.settled = True  # whether each face is a wall, a slope or a profile
        self._unknown: list[tuple[int, int, np.ndarray]] = []  # by axis and sign: what V may still change by
        trends = find_limits(setting, lambda s: self._trend(s) + setting.top, self._axes)
        self.limits: Limits = tuple(
            tuple(self._limit(values, data, axis, SIGNS[side], limit) for side, limit in enumerate(ends))
            for axis, ends in enumerate(trends)
        )
        open_axes = [axis for axis, ends in enumerate(self.limits) if ends]
        stairs = staircase(values, {axis: self.least_steps(axis) for axis in open_axes})
        self._stairs = stairs if stairs.any() else None
        smooth = values - stairs
        hopping = 1 / (setting.mass * min(self._steps) ** 2)
        self._taming = Taming.of(smooth.max(), smooth.min(), setting.top, hopping)
        self._misses = [self._ripple(self._taming.tamed(smooth), axis) for axis in range(values.ndim)]
        self._misses += [own for axis in range(values.ndim) if (own := self._step_doubt(values, axis)).any()]
        self._bias = None if samples.bias is None else _whole(samples, samples.bias)
        if self._bias is not None:
            self._misses.append(self._bias)
        margins = [(STENCIL if ends else 0,) * 2 for ends in self.limits]
        self._values = self._taming.tamed(self._padded(values) - np.pad(stairs, margins, "edge"))

    def planes(self, jumps: np.ndarray, axis: int) -> tuple[dict[float, float], bool]:
        """As `find_planes`. A step lies midway between its samples, so each is a plane or part of one."""
        heights = np.moveaxis(jumps, axis, 0).reshape(jumps.shape[axis], -1).max(axis=1)
        if self._stairs is None:
            return {}, bool(heights.any())
        middles = self._axes[axis][:-1] + self._steps[axis] / 2
        return dict(zip(middles[heights > 0].tolist(), heights[heights > 0].tolist(), strict=True)), False

    @property
    def levels(self) -> dict[tuple[int, int], tuple[float, float]]:
        """By axis and sign, for each face beyond which V tends to one number: that number, and its error."""
        levels = {}
        for face in self._faces:
            if face.flat:
                bias = 0.0 if self._bias is None else self._bias.take(-(face.sign > 0), face.axis).mean()
                levels[face.axis, face.sign] = face.tail.level, float(face.tail.uncertainty + abs(bias))
        return levels

    def least_steps(self, axis: int) -> np.ndarray:
        """The least change from each plane to the next that is no noise. A DFT cell's comes in spikes."""
        noise = np.maximum(np.delete(self._noise, 0, axis), np.delete(self._noise, -1, axis))
        return np.maximum(CERTAIN**2 * noise, (SLIGHT if self._in_cell else ROUGH) * self._scale)

    def __call__(self, lines: Sequence[Line]) -> np.ndarray:
        values = self._taming.untamed(self._interpolated(self._values, lines, STENCIL)) + 0j
        if self._stairs is not None:
            values += self._nearest(self._stairs, lines)
        for face in self._faces:
            values += self._own_tail(face, lines)
        places = [np.where(np.isinf(s), 0, z) for s, z in lines]
        values += on_product(self._trend, places)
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
        return on_product(self._trend, lines)

    def doubts(self, lines: Sequence[Line]) -> Iterator[tuple[str, np.ndarray]]:
        """Fields by which V may be off, each with its cause."""
        for field in self._misses:
            yield "resampling", self._interpolated(field, lines)
        for axis, sign, change in self._unknown:
            outside = sign * (lines[axis][0] - self._axes[axis][::sign][-1]) > 0
            yield "tail", self._interpolated(change, lines) * on_axis(outside, axis, len(lines))
        for face in self._faces:
            changes = [self._other_tail(face, other, lines) for other in face.tail.alternatives]
            worst = max(changes, key=lambda change: np.abs(change).max())
            yield "tail", worst * (SAFETY if face.tail.terms else 1)  # A term more shows only the next order.
        if (first := self._polynomial) is not None and (other := first.other) is not None:
            places = [np.where(np.isinf(s), 0, z) for s, z in lines]
            held = [np.clip(s, x[0], x[-1]) for (s, _), x in zip(lines, self._axes, strict=True)]
            changes = [on_product(other, own) - on_product(first, own) for own in (places, held)]
            yield "tail", changes[0] - changes[1]

    def deviations(self, lines: Sequence[Line]) -> np.ndarray:
        """The standard deviation of the samples near each point."""
        return self._nearest(self._noise, lines)

    def _nearest(self, values: np.ndarray, lines: Sequence[Line]) -> np.ndarray:
        """An array on the grid, at the samples that are nearest to some points."""
        rows = zip(lines, self._axes, self._steps, self._setting.crystal.periods, strict=True)
        indices = []
        for (s, _), x, step, period in rows:
            index = np.clip((s - x[0]) / step, -HORIZON, HORIZON).round().astype(int)
            indices.append(index % len(x) if period else index.clip(0, len(x) - 1))
        return values[np.ix_(*indices)]

    def _limit(self, values: np.ndarray, data: np.ndarray, axis: int, sign: int, trend: Limit) -> Limit:
        """Classify and fit an end, given the `data`, their `values` less the trend, and the trend's limit.

        A face above the windows that still rises confines. Any other does what the trend does.
        """
        setting = self._setting
        planes = np.moveaxis(values, axis, 0)[::sign]
        noise = np.moveaxis(self._noise, axis, 0)[::sign]
        end = End(axis, sign, self._axes[axis][::sign], planes, noise, self._scale)
        limit = trend
        if trend.kind != "falls" and planes[-1].min() > setting.top and end.rise > SAME * self._scale:
            limit = Limit("confines")
        elif not self._in_cell:
            self._require_settled(end, np.moveaxis(data, axis, 0)[::sign][-1])
            self.settled &= not end.unsettled()
        face = None
        if limit.kind == "levels":
            face = end.face(setting.threshold, self._in_cell)
            self._faces.append(face)
        self._unknown.append((axis, sign, np.expand_dims(end.unknown(face), axis)))
        return limit

    def _require_settled(self, end: End, face: np.ndarray) -> None:
        """Windows below the face's lowest level pass: by Weyl's law it has half a state there."""
        setting = self._setting
        density = weyl_density(np.maximum(setting.top - face, 0), setting.mass, face.ndim)
        states = density.sum() * np.prod(np.delete(self._steps, end.axis))
        if states > (0 if any(setting.crystal.periods) else 1 / 2) and (change := end.unsettled()):
            direction = setting.towards(end.sign * np.eye(len(self._axes))[end.axis])
            size = change / setting.job.units.hartree
            raise InputError(
                f"{direction} the table goes on changing up to its face, by {size:.2g}: it neither rises "
                "above the windows, nor tends to a profile, nor falls as a polynomial. If it is periodic, "
                "give its period as lattice.vectors. A wire or a surface must lie along the axes, and its "
                "table must reach into the leads"
            )

    def _padded(self, values: np.ndarray) -> np.ndarray:
        """With a stencil of planes beyond each face. Over those, a flat face fades into its tail."""
        distances = np.arange(1, STENCIL + 1)
        fade = np.sin(np.pi / 2 * distances / STENCIL) ** 2
        faces = {(face.axis, face.sign): face for face in self._faces}
        for axis, ends in enumerate(self.limits):
            values = np.moveaxis(values, axis, 0)
            for sign in SIGNS[: len(ends)]:
                plane = values[::sign][-1]
                planes = plane + np.zeros((STENCIL, *plane.shape))
                if (face := faces.get((axis, sign))) is not None:
                    edge = np.full(STENCIL, self._axes[axis][::sign][-1])
                    x = edge + sign * self._steps[axis] * distances
                    planes += on_axis(face.beyond(face.tail, (x, x), edge).real, 0, values.ndim)
                    if face.flat:
                        level = face.tail(sign * (edge[:1] - face.center)).real
                        planes -= np.multiply.outer(fade, plane - level)
                values = np.concatenate([values[::sign], planes])[::sign]
            values = np.moveaxis(values, 0, axis)
        return np.ascontiguousarray(values)

    def _step_doubt(self, values: np.ndarray, axis: int) -> np.ndarray:
        """A step lies anywhere between its two samples. A hard wall counts as one of finite height."""
        wall = 4 / (self._setting.mass * self._steps[axis] ** 2)
        jumps = np.minimum(jumps_in(values, axis, self.least_steps(axis)), wall)
        return (np.insert(jumps, 0, 0, axis) + np.insert(jumps, jumps.shape[axis], 0, axis)) / 4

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

    def _padded_places(self, face: Face, lines: Sequence[Line]) -> np.ndarray:
        """The nearest places within the padded table, on a face's axis."""
        x = self._axes[face.axis]
        margin = STENCIL * self._steps[face.axis]
        return np.clip(lines[face.axis][0], x[0] - margin, x[-1] + margin)

    def _own_tail(self, face: Face, lines: Sequence[Line]) -> np.ndarray:
        """What a face's tail adds to the padded table."""
        change = face.beyond(face.tail, lines[face.axis], self._padded_places(face, lines))
        return on_axis(change, face.axis, len(lines))

    def _other_tail(self, face: Face, other: Tail, lines: Sequence[Line]) -> np.ndarray:
        """By how much V changes if another tail takes over at the face."""
        x = self._axes[face.axis]
        line = lines[face.axis]
        edge = np.clip(line[0], x[0], x[-1])
        change = face.beyond(other, line, edge) - face.beyond(face.tail, line, edge)
        if not other.terms:
            change += (other.level - face.tail.level) * (face.sign * (line[0] - edge) > 0)
        return on_axis(change, face.axis, len(lines))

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


def _whole(samples: Samples, part: np.ndarray) -> np.ndarray:
    """Collective. An array on the grid, on every rank."""
    whole = samples.slabs.gather(part, everywhere=True)
    assert whole is not None
    return whole
