"""A 2D or 3D potential between its samples and beyond them, and what limits its accuracy."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.asymptotics import Asymptotics, power_tail, weyl_density
from resonator.potentials.functions import mass_varies, window_energies
from resonator.potentials.mixed import imaginary_range
from resonator.potentials.roughness import Roughness, find_roughness
from resonator.potentials.samples import Samples, fixed_point
from resonator.potentials.taming import Taming
from resonator.potentials.volume.far_field import STARTS, FarField, fit_far_field
from resonator.potentials.volume.frame import SKETCHED, Detail, Frame, Sketch, find_frame, measure_detail
from resonator.potentials.volume.isolation import Isolation
from resonator.potentials.volume.rays import Interior, RayPotential
from resonator.potentials.volume.spline import ORDER, Spline
from resonator.potentials.volume.vacuum import fit_vacuum
from resonator.potentials.volume.whole import with_remainder
from resonator.tables.noise import scatter
from resonator.tolerances import CERTAIN, EPSILON, MINOR, ROUGH, ROUNDING, SAFETY, SLIGHT

_HIGHEST = 1e4  # in units of 1/(m h²): where a formula is cut, since larger numbers would only add rounding
_CENTRAL = 0.75, 0.97  # the share of |V|² in its spherical means: nearly central, and for a trap, round
_MOST_DEGREE = {2: 60, 3: 40}  # by dimension: of the harmonics that partial waves can afford
_SETTLED = 1e-4  # of the potential's size: the doubt of a cell's level that needs no fit of its vacuum
_INWARD = 0.15  # of an axis: the plane with which a face is compared
_SAME = 0.05  # of the depth of a face's well: a change from that plane that a corrugated wire may show
_NO_VACUUM = (
    "the periodic cell has too little vacuum for its level to be fitted. The threshold is taken from its "
    "outermost points, and states near it may be off by more than their errors. Give a larger cell"
)


class VolumePotential:
    """A job's samples with their frame and far field. Creating it, and all that it does, is collective.

    The samples are without the static field, whose `slopes` are in hartree a bohr.
    """

    def __init__(self, job: Job, samples: Samples, mass: float, slopes: np.ndarray | None = None) -> None:
        self.slopes = np.zeros(len(samples.axes)) if slopes is None else slopes
        if refusal := open_face(job, samples, mass):
            raise InputError(refusal)
        slabs = samples.slabs
        center = job.scaling.center and fixed_point(samples, job.scaling.center, job.units.bohr)
        self.concentric = steps = samples.survey.concentric
        self.varying_mass = mass_varies(job)
        if steps is not None:
            center = tuple(steps.center)
            mass = mass if steps.mass is None else steps.mass.far
        level = None if job.potential.threshold is None else job.potential.threshold * job.units.hartree
        frame = find_frame(slabs, samples.axes, samples.values, center)
        self.frame = frame.along(self.slopes / np.linalg.norm(self.slopes)) if self.slopes.any() else frame
        far, noise = _far_field(samples, self.frame, level)
        periodic = samples.cell is not None and len(samples.axes) == 3
        vacuum = fit_vacuum(samples) if periodic else None
        self.isolation: Isolation | None = None
        # Data that an isolated far field fits far better than a lattice does have no images.
        if vacuum and not ((far.terms or far.multipoles) and far.misfit < SLIGHT * vacuum.misfit):
            self.isolation = Isolation(samples, self.frame, vacuum, level)
            samples = self.isolation.samples
            far = self.isolation.far
            doubt = self.isolation.uncertainty
            edge = vacuum.level
        else:
            if not samples.closed_form and noise > CERTAIN * EPSILON * slabs.largest(samples.values):
                own = np.zeros_like(samples.values) if samples.noise is None else samples.noise
                samples = replace(samples, noise=np.maximum(own, noise))
            doubt = far.uncertainty
            edge = max([far, *far.alternatives], key=lambda other: abs(other.level - far.level)).level
        known = periodic and (
            self.isolation is not None
            or level is not None
            or doubt <= _SETTLED * slabs.largest(samples.values - far.level)
        )
        if periodic and not known:
            samples = replace(samples, warnings=(*samples.warnings, _NO_VACUUM))
        self.samples = samples
        self.far = far
        self.mass = mass
        self._hopping = 1 / (mass * min(samples.spacings) ** 2)
        # The operator of a plane-wave code holds nothing between the samples.
        self._plane_waves = periodic and bool(job.potential.pseudopotentials)
        tail = None if far.leading_power is None else power_tail(far.leading_power)
        self.asymptotics = Asymptotics(far.level, (0.0,), doubt, far.charge, tail, edge=edge, vacuum=known)
        if samples.imaginary:
            self.asymptotics = self.asymptotics.with_imaginary(*imaginary_range(samples))

    @cached_property
    def unscaled(self) -> np.ndarray:
        """The samples, from the threshold."""
        return self.samples.values - self.far.level

    @cached_property
    def depth(self) -> float:
        """How far V falls below the threshold."""
        between = [cusp.depth + self.far.level for cusp in self.samples.cusps]
        lowest = (
            np.minimum(self.samples.values, self.samples.whole.real)
            if self.samples.share
            else self.samples.values
        )
        return max([self.samples.slabs.mpi.max(self.far.level - lowest.min(initial=np.inf)), *between])

    @cached_property
    def is_central(self) -> bool:
        """Whether V is for the most part its means over spheres about the centre."""
        return self._is_spherical(self.tamed, _CENTRAL[0])

    def is_round(self, top: float) -> bool:
        """Whether the region in which V is below an energy is a ball, or a shell, about the centre."""
        return self._is_spherical(np.maximum(top - self.samples.values, 0), _CENTRAL[1])

    def _is_spherical(self, values: np.ndarray, share: float) -> bool:
        """Whether the means of some values over spheres hold this share of their squared norm."""
        slabs = self.samples.slabs
        step = min(self.samples.spacings)
        offsets = slabs.spread([x - own for x, own in zip(self.samples.axes, self.frame.center, strict=True)])
        shells = (np.sqrt(sum(offset**2 for offset in offsets)) / step).astype(int).ravel()
        count = int(self.frame.farthest_corner / step) + 2
        sums = slabs.mpi.sum(np.bincount(shells, values.ravel(), count).astype(float))
        sizes = np.maximum(slabs.mpi.sum(np.bincount(shells, minlength=count)), 1)
        return bool(np.sum(sums**2 / sizes) >= share * slabs.mpi.sum(np.sum(values**2)))

    def is_widespread(self, scale: float) -> bool:
        """Whether partial waves would need too high a degree, the k r of V's detail, on a scale of energy."""
        detail = self.detail
        if self.concentric is not None:  # Its steps cost no degree.
            distances = np.abs(detail.radii[:, None] - self.concentric.radii).min(axis=1, initial=np.inf)
            apart = distances > 2 * ORDER * detail.steps[:, None]
            detail = replace(detail, derivatives=np.where(apart, detail.derivatives, 0))
        degrees = detail.bandwidth(self.mass, ROUGH * scale) * detail.radii
        return bool(degrees.max() > _MOST_DEGREE[len(self.samples.axes)]) and not self.is_central

    @cached_property
    def _taming(self) -> Taming:
        highest = self.samples.slabs.mpi.max(self.unscaled.max(initial=0))
        return Taming.of(highest, -self.depth, 0.0, self._hopping)

    @cached_property
    def tamed(self) -> np.ndarray:
        """The samples in the form in which they are interpolated."""
        return self._taming.tamed(self.unscaled)

    def untamed(self, values: np.ndarray) -> np.ndarray:
        """V from interpolated values of `tamed`."""
        return self._taming.untamed(values)

    @cached_property
    def detail(self) -> Detail:
        """How fine V is at each radius."""
        samples = self.samples
        return measure_detail(samples.slabs, samples.axes, self.tamed, samples.noise, self.frame)

    def growth_limit(self, reach: float, energy: float, mismatches: Sequence[tuple[float, float]]) -> float:
        """The |Im k| at which an error of the data, times the growth of a wave, equals its energy.

        The errors are the noise within a reach, and some mismatches, each after its radius.
        """
        detail = self.detail
        inside = (detail.radii > 0) & (detail.radii <= reach)
        averaged = min(max(self.samples.spacings) * np.sqrt(2 * self.mass * energy), 1)
        noise = zip(detail.radii[inside], detail.noise[inside] * averaged, strict=True)
        radii, unknown = np.array([*noise, *mismatches, (reach, ROUNDING * energy)]).T
        with np.errstate(divide="ignore", over="ignore"):
            return float(np.min(np.log(np.maximum(energy / unknown, 2)) / (2 * radii)))

    @cached_property
    def real(self) -> RayPotential:
        """The potential as it is, for θ = 0 and for exterior scaling."""
        if self.samples.closed_form:
            return RayPotential(self.frame, self.far, self._formula(0.0))
        spline = Spline(self.samples.slabs, self.samples.axes, self.tamed)
        return RayPotential(self.frame, self.far, lambda points: self.untamed(spline(points)))

    @cached_property
    def whole(self) -> RayPotential:
        """The same, with the remainder of a complex potential."""
        if not self.samples.imaginary:
            return self.real
        part = replace(self.samples.imaginary[0].samples, survey=self.samples.survey)
        return with_remainder(self.real, self.samples, _far_field(part, self.frame, 0.0)[0])

    def analytic(self, theta: float) -> RayPotential:
        """The formula, rotated about the centre."""
        return RayPotential(self.frame, self.far, self._formula(theta), confined=False)

    def interpolated(self, values: np.ndarray) -> RayPotential:
        """Other values on the same grid, such as those of V_θ."""
        return RayPotential(self.frame, self.far, Spline(self.samples.slabs, self.samples.axes, values))

    def _formula(self, theta: float) -> Interior:
        function = self.samples.function
        assert function is not None
        center = self.frame.center[:, None]
        highest = max(_HIGHEST * self._hopping, SAFETY * self.depth)  # It may be a well between high walls.

        def values(points: np.ndarray) -> np.ndarray:
            with self.samples.slabs.mpi.agreeing(), np.errstate(all="ignore"):
                found = function(list(center + (points - center) * np.exp(1j * theta) if theta else points))
                found = (found if theta else found.real) - self.far.level
                found = np.nan_to_num(found, posinf=highest, neginf=-highest)
                found = found / np.maximum(np.abs(found) / highest, 1)
            return found

        return values

    @cached_property
    def bias(self) -> Interior | None:
        """The estimated error of resampling."""
        samples = self.samples
        return None if samples.bias is None else Spline(samples.slabs, samples.axes, samples.bias)

    @cached_property
    def roughness(self) -> Roughness | None:
        """None if the samples are smooth down to their noise."""
        if self._plane_waves:
            return None
        noise = max(2 * float(self.detail.noise.max()), ROUNDING * abs(self.far.level))
        return find_roughness(self.samples, self.tamed, noise, SKETCHED)

    def sampling_errors(self, densities: np.ndarray) -> np.ndarray:
        """What the samples miss between their points, given ψ² dV [column, point] at those of `roughness`."""
        assert self.roughness is not None
        return self.roughness.errors(self.samples.slabs, densities)


def _far_field(samples: Samples, frame: Frame, level: float | None) -> tuple[FarField, float]:
    """The far field, and the scatter of the samples along the grid's edges."""
    sketch = Sketch(samples.slabs, samples.axes)
    edges = [np.arange(len(samples.axes[0])), *(indices[[0, -1]] for indices in sketch.indices[1:])]
    noise = measured = scatter(sketch(samples.values, edges))
    if samples.noise is not None:
        outer = frame.polar(sketch.points)[0] > STARTS[0] * frame.nearest_face
        noise = max(measured, float(np.sqrt(np.mean(sketch(samples.noise).ravel()[outer] ** 2))))
    radii = np.zeros(0) if samples.survey.concentric is None else samples.survey.concentric.sides[1]
    outside = frame.polar(sketch.points)[0] >= radii[radii < frame.nearest_face].max(initial=0)
    far = fit_far_field(
        frame, sketch.points[:, outside], sketch(samples.values).ravel()[outside], noise, level
    )
    return samples.slabs.mpi.broadcast(far), measured


def open_face(job: Job, samples: Samples, mass: float) -> str:
    """Say why samples that run on through a face of their grid cannot be taken as isolated, if they do.

    Windows below the face's lowest level pass: by Weyl's law it has half a state there. A periodic cell is
    judged by its vacuum instead.
    """
    if samples.survey.isolated or samples.cell is not None:
        return ""
    slabs = samples.slabs
    energies = window_energies(job)
    top = energies.max()
    density = weyl_density(np.maximum(top - samples.values, 0), mass, len(samples.axes) - 1)
    for axis, name in enumerate("xyz"[: len(samples.axes)]):
        lowest = -slabs.profile(-samples.values, axis, np.maximum)
        highest = slabs.profile(samples.values, axis, np.maximum)
        states = slabs.profile(density, axis) * prod(samples.spacings) / samples.spacings[axis]
        scale = max(np.ptp(energies), top - lowest.min())
        inward = int(_INWARD * len(lowest))
        for face, inner, sign in ((0, inward, "−"), (-1, -1 - inward, "+")):
            depth = min(highest[face], top + scale) - lowest[face]
            runs_on = depth > MINOR * scale and abs(lowest[face] - lowest[inner]) < _SAME * depth
            if (runs_on or samples.survey.isolated is False) and states[face] > 1 / 2:
                low, high = np.array([lowest[face], highest[face]]) / job.units.hartree
                return (
                    samples.survey.refusal
                    or f"the potential runs on through the {sign}{name} face of its grid, where it is "
                    f"between {low:.4g} and {high:.4g}. A wire or a surface must lie along the axes, must "
                    "have reached its profile at the faces, and takes no elements, no scaling.center, and no "
                    "method that turns the whole grid"
                )
    return ""
