"""An extended formula or function: its samples, and its values on a product of complex paths."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from resonator.formulas.enclosures import Enclosure, add
from resonator.job import Job
from resonator.matrices.stencils import sector_quadrature
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.extended.limits import Limits, Setting, find_limits, on_product
from resonator.potentials.extended.survey import ExtendedSurvey
from resonator.potentials.features import Survey, bounds_of
from resonator.potentials.functions import Function, along_axes
from resonator.potentials.samples import Samples, from_function, given_axes
from resonator.potentials.survey import FOLLOWED, Bounds
from resonator.tables.crystal import Crystal
from resonator.tolerances import COARSEST_AIM, MINOR, ROUGH, ROUNDING, VOLUME_AIM

Line = tuple[np.ndarray, np.ndarray]  # points of an axis: their distances s along the path, and z(s)


def sample_extended(job: Job, function: Function, mpi: Communicator, beyond: np.ndarray | None) -> Samples:
    """Collective. `beyond` are points on the horizon at which something may reach that far."""
    crystal = None
    if job.lattice is not None:
        crystal = Crystal.spanned(np.array(job.lattice.vectors) * job.units.bohr, job.lattice.k)
        function = along_axes(function, crystal.directions)
    setting = Setting.of(job, crystal, job.dimension or 1)
    axes = given_axes(job, mpi)
    if crystal is not None and axes:
        pairs = zip(axes, crystal.periods, strict=True)
        axes = tuple(_over_period(x[1] - x[0], period) if period else x for x, period in pairs)
    survey = Survey(isolated=False, extended=True)
    bounded = job.potential.formula is not None
    with mpi.agreeing(), np.errstate(all="ignore"):
        if bounded or not axes:
            bounds = _bounds(setting) if bounded else _unbounded
            try:
                surveyed = ExtendedSurvey(setting, setting.with_field(function), bounds, beyond)
                axes = axes or surveyed.axes()
                survey = surveyed.summary(axes, bounded)
            except InputError as error:
                if crystal is not None or not axes:
                    raise
                # Below all that leaves it there are bound states, and the faces of a given grid show how far.
                survey = Survey(isolated=False, refusal=str(error))
    return replace(from_function(job, function, axes, mpi), survey=survey, crystal=crystal)


def _over_period(step: float, period: float) -> np.ndarray:
    count = int(np.ceil(period / step - MINOR))
    return period * ((np.arange(count) + 1 / 2) / count - 1 / 2)


def _bounds(setting: Setting) -> Bounds:
    """On the job's formula and field, over boxes between two corners on the axes."""
    job = setting.job
    assert job.potential.formula is not None
    cartesian = bounds_of(job, job.potential.formula, job.potential.factor * job.units.hartree)
    directions = setting.crystal.directions
    linear = np.column_stack([directions * (np.abs(directions) > ROUNDING), setting.slopes])

    def bounds(lows: Sequence[np.ndarray], highs: Sequence[np.ndarray]) -> Enclosure:
        low, high = np.sort(np.array([lows, highs])[:, :, None] * linear[..., None], axis=0).sum(axis=1)
        return add(cartesian(list(low[:-1]), list(high[:-1])), Enclosure.between(low[-1], high[-1]))

    return bounds


def _unbounded(lows: Sequence[np.ndarray], highs: Sequence[np.ndarray]) -> Enclosure:
    """A Python function has no bounds, so a box is cut until it is short for its distance from 0."""
    distances = np.abs(np.clip(0, lows, highs))
    wide = np.any((np.subtract(highs, lows) > 1 + 4 * distances) & (distances < 1 / ROUGH), axis=0)
    return Enclosure.between(-np.inf, np.inf)._replace(hidden=np.where(wide, np.inf, 0))


class ExtendedFormula:
    """V, with the job's field, anywhere. An infinite distance stands for the limit at that end."""

    settled = True

    def __init__(self, setting: Setting, samples: Samples) -> None:
        assert samples.function is not None
        self._setting = setting
        self.function = setting.with_field(samples.function)
        probes = [x[:: len(x) // FOLLOWED + 1] for x in samples.axes]
        self.limits: Limits = find_limits(setting, self.function, probes)

    def __call__(self, lines: Sequence[Line]) -> np.ndarray:
        places = self.places(lines)
        values = on_product(self.function, places)
        return values if any(map(np.iscomplexobj, places)) else values.real

    def places(self, lines: Sequence[Line]) -> list[np.ndarray]:
        """The coordinates at which the function is taken."""
        places = []
        for (s, z), ends in zip(lines, self.limits, strict=True):
            z = z if np.imag(z).any() else z.real
            places.append(
                np.where(np.isinf(s), np.where(s < 0, ends[0].place, ends[1].place), z) if ends else z
            )
        return places

    @cached_property
    def bounds(self) -> Bounds:
        """Those of a formula."""
        return _bounds(self._setting)

    def continues(self, lines: Sequence[Line], axis: int, ray: tuple[float, complex], size: float) -> bool:
        """Whether V is analytic between an axis and a `ray`, given by its start and its far end from there.

        By Cauchy's theorem its integral round that sector vanishes, on each of some lines. If V levels off,
        it must not swell there either, beyond a `size`.
        """
        start, end = ray
        length = np.copysign(abs(end), end.real)
        nodes, weights = sector_quadrature(float(np.angle(end / length)))
        path = [*lines]
        path[axis] = (np.zeros(len(nodes)), start + length * nodes)
        try:
            values = np.moveaxis(self(path), axis, -1)
        except InputError:  # A Python function need not take complex points.
            return False
        real = values[..., : len(nodes) // 3]
        with np.errstate(all="ignore"):
            terms = (values - real[..., -1:]) * weights
            allowed = VOLUME_AIM * (np.abs(terms).sum(axis=-1) + MINOR**4 * np.abs(real).max(axis=-1))
            closed = np.abs(terms.sum(axis=-1)) <= allowed + ROUNDING * size
            swell = np.abs(values - real[..., -1:]).max(axis=-1) - np.ptp(real.real, axis=-1) / MINOR
        levels = self.limits[axis][int(length > 0)].kind == "levels"
        return bool(np.all(closed & ((swell <= MINOR * size) | (not levels))))

    def doubts(self, lines: Sequence[Line]) -> Iterator[tuple[str, np.ndarray]]:
        """A formula is exact, but may repeat only nearly, as when a period is given to few digits."""
        most = COARSEST_AIM * self._setting.scale  # More is refused, unless rounding has moved a step.
        for axis, period in enumerate(self._setting.crystal.periods):
            if period:
                s, z = lines[axis]
                moved = [(s, z - np.sign(s) * period) if a == axis else line for a, line in enumerate(lines)]
                with np.errstate(invalid="ignore"):
                    change = np.abs(self(moved) - self(lines))
                yield "resampling", np.where(change < most, change, 0)
