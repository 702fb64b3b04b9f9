"""A wire, a surface, a crystal or a saddle as the search sees it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from resonator.bases.interface import Effort, tolerance_of
from resonator.bases.wavelets.extended.layout import ExtendedDesigner, Ray, pieces_of, step_aim
from resonator.bases.wavelets.extended.thresholds import Channel, cut_before, find_channels
from resonator.matrices.levels import clusters
from resonator.potentials.asymptotics import Asymptotics
from resonator.potentials.extended.potential import ExtendedPotential
from resonator.potentials.functions import window_energies
from resonator.potentials.grid import origin_below
from resonator.tolerances import COARSEST_AIM, MINOR, ROUGH, SAFETY, SIGNIFICANT, SLIGHT, VOLUME_AIM
from resonator.wavelets.filters import Filters

# By dimension: `Effort.bound_disc` and `resonance_disc`. Slow waves need long ends, which in 3D are dear.
_DISCS = {1: (1e-6, 1e-5), 2: (1e-6, 1e-5), 3: (1e-4, 2e-3)}
_CHEAP = 15_000  # points up to which the finest aim is kept


class ExtendedProblem:
    """A `Problem`. Creating it is collective."""

    irregularity: str | None = None

    def __init__(self, potential: ExtendedPotential, filters: Filters) -> None:
        self.potential = potential
        self.filters = filters
        self.samples = samples = potential.samples
        self.mass = potential.mass
        self.replicated = len(samples.axes) == 1
        self.exterior_only: str | None = (
            "V does not level off all round, so only the open ends of the axes turn"
        )
        if all(limit.kind == "confines" for ends in potential.limits for limit in ends):
            self.exterior_only = "no axis has an open end to turn"
        self.center = tuple(float(x.mean()) for x in samples.axes)
        self.noise = 0.0 if samples.noise is None else samples.slabs.largest(samples.noise)
        bound_disc, resonance_disc = _DISCS[len(samples.axes)]
        finest = step_aim(potential) if any(potential.planes) or potential.cusps else 0.0
        if potential.jagged:
            finest = SLIGHT / SAFETY
        # Where steps are integrated, finer axes must meet the aim themselves.
        least = MINOR * finest
        if potential.algebraic and not potential.jagged:
            finest = step_aim(potential)
            least = finest / SAFETY
        self.effort = Effort(
            bound_disc=bound_disc,
            resonance_disc=resonance_disc,
            shells=(5.5, 20.5),
            corner_angles=(0.35,),
            angle_shares=(0.85, 1.0),
            finest_aim=max(least, VOLUME_AIM),
            coarsest_aim=max(least, COARSEST_AIM),
            cheap=_CHEAP,
            continued=np.inf,
            refines_each_angle=False,
            pieces=pieces_of,
            tolerance=tolerance_of(potential.setting.job),
        )
        # No state can be told from a threshold that is less sure than its distance from it.
        self.threshold_aim = max(finest, MINOR**2 * bound_disc, MINOR * COARSEST_AIM * potential.broken)
        mpi = samples.slabs.mpi
        with mpi.agreeing():
            nearest = resonance_disc * potential.setting.span
            self.channels, self._leaky = find_channels(potential, filters, self.threshold_aim, nearest)
        self.asymptotics = mpi.broadcast(self._asymptotics())
        attraction = max((core.attraction for core in potential.cores), default=0.0)
        self.depth = 0.0 if potential.falls else self.asymptotics.origin - potential.bottom + attraction
        if remainder := potential.remainder:
            self.exterior_only = "the potential is complex, so only the open ends of the axes turn"
            self.asymptotics = self.asymptotics.with_imaginary(*remainder.range)
            self.depth = max(self.depth, self.asymptotics.origin - remainder.bottom + attraction) * (
                not potential.falls
            )
        hartree = potential.setting.job.units.hartree
        for energy in np.unique(np.round([channel.energy / hartree for channel in self._leaky], 6))[:1]:
            warning = (
                f"a profile at infinity has a resonance at {energy.real:.6g}{energy.imag:+.3g}i, where a "
                "continuum begins. `searched` leaves out what lies behind it"
            )
            self.samples = replace(samples, warnings=(*samples.warnings, warning))

    @cached_property
    def threshold_steps(self) -> np.ndarray:
        """For each axis, the step with which the levels of the profiles came out right, or infinity."""
        channels = self.open_channels(max(self.asymptotics.thresholds, default=0.0)) + self._leaky
        steps = [np.where(c.place, np.inf, [axis.step for axis in c.waves.product.axes]) for c in channels]
        return np.min([np.full(len(self.center), np.inf), *steps], axis=0)

    def open_channels(self, low: float) -> list[Channel]:
        """Give those of the thresholds up to one. Each threshold is the lowest of its channels."""
        own = self.asymptotics
        following = min((level for level in own.thresholds if level > low), default=self._beyond)
        return [channel for channel in self.channels if channel.energy.real - own.origin < following]

    def rays(self, low: float) -> list[Ray]:
        """Give every continuum, as the region above a branch point sees it."""
        opened = self.open_channels(low) + [
            c for c in self._leaky if cut_before(c) - self.asymptotics.origin <= low
        ]
        return [
            Ray(channel.energy, channel.place, channel in opened) for channel in self.channels + self._leaky
        ]

    def designer(self, low: float, angle: float) -> ExtendedDesigner:
        """Give that of the region above a branch point, whose ends turn by an angle."""
        return ExtendedDesigner(self.potential, self.filters, self.rays(low), angle)

    def tail(self, scale: float) -> str | None:
        return None

    def _asymptotics(self) -> Asymptotics:
        """Levels that their errors cannot tell apart are one threshold, at the lowest of them."""
        potential = self.potential
        setting = potential.setting
        energies, errors = np.reshape([(c.energy.real, c.error) for c in self.channels], (-1, 2)).T
        blurs = SIGNIFICANT * errors + self.threshold_aim * potential.scale
        groups = clusters(energies, np.minimum(blurs, SLIGHT / SIGNIFICANT * setting.span))
        levels = np.array([energies[group].min() for group in groups])
        reached = np.count_nonzero(levels <= potential.top) + 1
        near = [np.max(errors[group]) + np.ptp(energies[group]) / SIGNIFICANT for group in groups[:reached]]
        unlisted = levels[reached:].min(initial=np.inf)
        levels = levels[:reached]
        origin = levels[0] if len(levels) else potential.top + potential.scale
        if potential.falls:
            lowest = min([window_energies(setting.job).min(), *levels[:1]])
            origin = origin_below(setting.job, lowest - setting.span)
        self._beyond = unlisted - origin
        cuts = np.sort([cut_before(channel) - origin for channel in self._leaky])
        cuts = cuts[np.diff(cuts, prepend=-np.inf) > ROUGH * setting.span]
        ends = [(a, side) for a, own in enumerate(potential.limits) for side, limit in enumerate(own)]
        charges = [
            potential.charge(a, side) for a, side in ends if potential.limits[a][side].kind == "levels"
        ]
        corners = [potential.corner(c.place) for c in self.channels if potential.is_corner(c.place)]
        edge = min(corners, default=levels[0] if len(levels) else potential.bottom)
        return Asymptotics(
            float(origin),
            tuple((levels - origin).tolist()),
            float(max(near, default=0.0)),
            min(charges, default=0.0),
            falls=potential.falls,
            edge=float(edge if setting.threshold is None else setting.threshold),
            vacuum=bool(corners) and self.samples.cell is not None,
            above_vacuum=float(origin - edge),
            cuts=tuple(cuts.tolist()),
        )
