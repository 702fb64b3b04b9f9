"""The axes on which 2D or 3D states are sought, fitted to where they lie. All is collective.

An `accuracy` is the aim for each state's error, over its kinetic energy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from resonator.bases.elements.volume.geometry import VolumeProblem
from resonator.bases.wavelets.axes import axis_for
from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.axes.open import SPENT, AxisEnd, OpenAxis, lead, quiet_width, wkb_losses
from resonator.bases.wavelets.symbols import resolved_phase
from resonator.bases.wavelets.volume.occupation import Occupation, Planes, Profiles
from resonator.bases.wavelets.volume.product import Product
from resonator.matrices.stencils import STENCIL
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import COARSEST_AIM, MINOR, SAFETY, SLIGHT, decay
from resonator.wavelets.filters import Filters

FAINT = 1e-4  # of an energy, a potential or a wave: the least that counts while states are only located
BEYOND = 1.35  # times the fastest classical wave: as far as a state's spectrum reaches
FASTEST = 30.0  # by which a wave out there may err more than the state, of which it is a small part
_POWER = 1.3  # of 1 / step, as which the logarithm of the error falls: 1 for a pole of V, 2 for a Gaussian
OVERSAMPLED = 1.13  # times a table's spacing: a step that holds it to the coarsest aim
_TURNING = 0.7  # of the distance to a Coulomb turning point: what the even part does not hold
_SMOOTH = 300.0  # times the allowed error: the potential energy that a widening axis may have to resolve


@dataclass(frozen=True, eq=False)
class VolumeLayout:
    """The same points at every angle. Only the turns differ."""

    volume: VolumeProblem
    filters: Filters
    even: tuple[Axis, ...]
    ends: tuple[AxisEnd, ...] = ()
    bound: bool = True

    @cached_property
    def axes(self) -> Sequence[Axis]:
        """Each of its own kind."""
        return [axis_for(self.volume, a, self.even[a], end) for a, end in enumerate(self.ends)] or self.even

    @property
    def size(self) -> int:
        """The number of points."""
        return prod(map(len, self.axes))

    def box(self) -> "VolumeLayout":
        """Keep the even parts alone. A model is built on those."""
        return VolumeLayout(self.volume, self.filters, self.even)

    def product(self, scaled: ScaledPotential, rough: bool = False) -> Product:
        """Turn the axes to an angle. At θ = 0 the virial theorem is that of uniform scaling."""
        volume = self.volume
        theta = scaled.theta
        uniform = scaled.uniform or not theta
        outer = theta if self.bound else volume.outer_angle(theta)
        axes = [axis.turned(theta * uniform, outer, uniform) for axis in self.axes]
        return Product(self.filters, axes, volume.mass, volume.samples.slabs.mpi, rough)


@dataclass(frozen=True, eq=False)
class Designer:
    """Lays axes for energies of a `scale`. `scaled` is at the first angle, and ends serve down to `theta`."""

    planes: Planes
    filters: Filters
    scale: float
    scaled: ScaledPotential
    theta: float

    def step(self, energies: np.ndarray, accuracy: float) -> float:
        """Guess a step for the fastest classical wave, and for those that V mixes into a state."""
        volume = self.planes.volume
        fastest = BEYOND * np.sqrt(2 * volume.mass * np.abs(energies + volume.well).max())
        step = float(resolved_phase(self.filters, FASTEST * accuracy) / fastest)
        shift = FAINT * self.scale
        bandwidths = [p.bandwidth(volume.mass, shift) for core in volume.cores for p in core.projectors]
        bandwidths += [cusp.wavenumber for cusp in volume.samples.cusps]
        detail = max([volume.field.detail.bandwidth(volume.mass, shift).max(), *bandwidths])
        # The admixed waves are faint, so they need half the digits. A table holds none beyond its spacing.
        admixed = resolved_phase(self.filters, np.sqrt(accuracy) / SAFETY) / detail if detail else step
        finest = 0.0 if volume.samples.closed_form else OVERSAMPLED * min(volume.samples.spacings)
        return min(step, max(admixed, finest * step_ratio(COARSEST_AIM, max(accuracy, COARSEST_AIM))))

    def lay(
        self,
        where: Occupation,
        states: Occupation,
        step: float,
        aim: float,
        end: float,
        least: np.ndarray | None = None,
    ) -> VolumeLayout:
        """Lay even parts that hold `where` to an aim, and ends in which states die to the accuracy `end`.

        They hold at `least` a box, whose corners are rows.
        """
        volume = self.planes.volume
        fields = self._left_out()
        even = []
        for number, center in enumerate(volume.center):
            reaches = np.array([self._reach(where, fields, number, sign, aim) for sign in (-1, 1)])
            if least is not None:
                reaches = np.maximum(reaches, (least[:, number] - center) * [-1, 1])
            before, after = (max(int(np.ceil(reach / step)), STENCIL // 4) for reach in reaches)
            # Neither the points nor those between them meet the centre, where a formula may be 0/0.
            even.append(Axis(center - (before - 0.25) * step, step, before + after + 1, center))
        ends = [self._end(states, even, number, end) for number in range(len(even))]
        parts = volume.samples.slabs.mpi.broadcast((tuple(even), tuple(ends)))
        return VolumeLayout(volume, self.filters, *parts, not self.scaled.theta)

    def _left_out(self) -> list[Profiles]:
        """What ends may leave out, over the error allowed for it: V, or its mismatch with the far field."""
        planes = self.planes
        scaled = self.scaled
        fields = []
        if not scaled.theta or scaled.method == "similarity":
            sizes = planes.sizes if scaled.values is None else planes.largest(np.abs(scaled.values))
            share = 1.0 if scaled.theta else _SMOOTH
            fields.append([(x, v / share) for x, v in zip(planes.volume.samples.axes, sizes, strict=True)])
        if not scaled.theta or scaled.method != "similarity":
            fields.append([(x, own / (MINOR if scaled.theta else _SMOOTH)) for x, own in planes.mismatches])
        return fields

    def _reach(self, where: Occupation, fields: list[Profiles], number: int, sign: int, aim: float) -> float:
        """The length of the even part on one side of the centre."""
        volume = self.planes.volume
        center = volume.center[number]
        felt = []
        for x, sizes in (profiles[number] for profiles in fields):
            outward = np.flatnonzero(sign * (x - center) > 0)[::sign]
            felt.append(where.reach(number, x[outward], sizes[outward], aim) if len(outward) else center)
        places = [min(felt, key=lambda place: abs(place - center))]
        for atoms in (volume.cores, volume.samples.cusps):
            places += [atom.place[number] + sign * atom.reach for atom in atoms]
        if not self.scaled.theta:  # Samples that are too far apart would make a false state of any well.
            x, mismatch = self.planes.mismatches[number]
            lowest = np.interp(x, volume.samples.axes[number], self.planes.lowest[number])
            places.extend(x[np.maximum(lowest, -mismatch) < where.energies.real.max()])
        beyond = max(sign * where.excursion[number], 0) if where.excursion else 0
        return float(np.max(sign * (np.array(places) - center))) + beyond

    def _end(self, states: Occupation, even: Sequence[Axis], number: int, accuracy: float) -> AxisEnd:
        """A wave that comes back from the end with the amplitude R shifts the energy by R times its flux."""
        volume = self.planes.volume
        axis = even[number]
        bound = not self.scaled.theta
        fluxes = np.max([states.flux(number, axis.center, face, volume.mass) for face in axis.faces], axis=0)
        # No energy is corrected for the ends, so they may add only a minor part of the error.
        folds = np.log(np.maximum(fluxes / (MINOR * accuracy * states.sizes), 1)) / 2
        folds = np.maximum(folds, decay(SLIGHT) if bound else 1.0)
        waves = np.sqrt(2 * volume.mass * states.energies + 0j)
        inner = outer = self.theta * self.scaled.uniform
        if bound:  # In an attractive Coulomb tail a state begins to decay only at Z / |E|.
            waves = 1j * np.abs(waves)
            folds += _TURNING * 2 * volume.mass * max(-volume.field.far.charge, 0) / np.abs(waves)
        else:  # Waves graze the long faces of a flat box, and have only a share of their k across them.
            waves *= np.sqrt(min(axis.count / np.sqrt(np.mean([own.count**2 for own in even])), 1))
            outer = volume.outer_angle(self.theta)
        sines = (
            _field_sines(volume, states, folds, outer) if volume.in_field else np.sin(np.angle(waves) + outer)
        )
        width = quiet_width(accuracy)
        # Unless S_θ V has died there, the axis must still be straight where the far field takes over.
        turns_at = width if self.scaled.method == "similarity" else lead(SLIGHT) * width + 0.5
        end = AxisEnd(0, width, 0.0, width, outer - inner, turns_at)
        end = end.widened(sines, folds)
        path = OpenAxis(0.0, axis.step, 2, angle=inner, ends=(AxisEnd(), end)).halves()[4::2]
        rates = np.outer(path.f, waves).imag
        if volume.in_field:
            # Uphill and downhill. Even a wave that runs sideways is carried off within an Airy length or two.
            heights = volume.slopes[number] * (path.z + axis.step * axis.count / 2) * np.array([[-1], [1]])
            steps = np.sqrt(2 * volume.mass * (states.energies - heights[..., None])) * path.f[:, None]
            least = np.sqrt(2 * volume.mass * volume.airy_energy) * np.abs(path.f) / SAFETY
            rates = np.maximum(np.abs(steps.imag).min(axis=0), least[:, None])
        points = int(np.argmax(np.append((wkb_losses(rates) >= folds).all(axis=1), True))) + 2
        return replace(end, points=points, turns_at=width + SPENT * points if bound else turns_at)


def _field_sines(volume: VolumeProblem, states: Occupation, folds: np.ndarray, angle: float) -> np.ndarray:
    """The sines of the angles at which waves lose their `folds` in a field, on ends at an `angle`.

    Below the level a wave leaves only downhill, and needs to lose there only what the barrier has left.
    """
    energies = states.energies
    sines = np.sin(np.angle(np.abs(energies.real) + 1j * energies.imag) / 2 + angle)
    barriers = 2 / 3 * np.sqrt(2 * volume.mass * np.maximum(-energies.real, 0) ** 3) / volume.strength
    return np.maximum(sines, np.minimum(sines * folds / np.maximum(folds - barriers, 1), np.cos(angle)))


def step_ratio(error: np.ndarray | float, aim: np.ndarray | float) -> float:
    """Give the factor on the step that takes some relative errors to their aims, if V is smooth."""
    return float(np.min(np.log(error) / np.log(aim))) ** (1 / _POWER)
