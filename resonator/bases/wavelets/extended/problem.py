"""A wire, a surface, a crystal or a saddle as the search sees it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from resonator.bases.interface import Effort
from resonator.bases.wavelets.extended.layout import ExtendedDesigner
from resonator.bases.wavelets.extended.thresholds import Channel, find_channels
from resonator.matrices.levels import clusters
from resonator.potentials.asymptotics import Asymptotics
from resonator.potentials.extended.potential import ExtendedPotential
from resonator.potentials.functions import window_energies
from resonator.potentials.grid import origin_below
from resonator.regions.region import Region
from resonator.tolerances import COARSEST_AIM, MINOR, SIGNIFICANT, VOLUME_AIM
from resonator.wavelets.filters import Filters

_DISCS = {False: (1e-6, 1e-5), True: (1e-4, 2e-3)}  # by whether waves leave along all three axes
_CHEAP = 15_000  # points up to which the finest aim is kept
_STRIP_DEPTH = 0.5  # of the gap between two thresholds: below that, a window has a contour of its own


class ExtendedProblem:
    """A `Problem`. Creating it is collective."""

    irregularity: str | None = None
    exterior_only: str | None = "V does not level off all round, so only the open ends of the axes turn"

    def __init__(self, potential: ExtendedPotential, filters: Filters) -> None:
        self.potential = potential
        self.filters = filters
        self.samples = samples = potential.samples
        self.mass = potential.mass
        self.replicated = len(samples.axes) == 1
        self.center = tuple(float(x.mean()) for x in samples.axes)
        self.noise = 0.0 if samples.noise is None else samples.slabs.largest(samples.noise)
        bound_disc, resonance_disc = _DISCS[len(samples.axes) == 3]
        self.effort = Effort(
            bound_disc=bound_disc,
            resonance_disc=resonance_disc,
            shells=(5.5, 20.5),
            corner_angles=(0.35,),
            angle_shares=(0.85, 1.0),
            finest_aim=VOLUME_AIM,
            coarsest_aim=COARSEST_AIM,
            cheap=_CHEAP,
            continued=np.inf,
            refines_each_angle=False,
            pieces=_pieces,
        )
        # No state can be told from a threshold that is less sure than its distance from it.
        self.threshold_aim = MINOR**2 * bound_disc
        mpi = samples.slabs.mpi
        with mpi.agreeing():
            nearest = resonance_disc * potential.setting.span
            self.channels = find_channels(potential, filters, self.threshold_aim, nearest)
        self.asymptotics = mpi.broadcast(self._asymptotics())
        attraction = max((core.attraction for core in potential.cores), default=0.0)
        self.depth = 0.0 if potential.falls else self.asymptotics.origin - potential.bottom + attraction

    @cached_property
    def threshold_steps(self) -> np.ndarray:
        """For each axis, the step with which the levels of the profiles came out right, or infinity."""
        steps = [np.where(c.place, np.inf, [axis.step for axis in c.waves.product.axes]) for c in self._near]
        return np.min([np.full(len(self.center), np.inf), *steps], axis=0)

    @property
    def _near(self) -> list[Channel]:
        """The channels that belong to the thresholds, and not those further up."""
        return self.open_channels(max(self.asymptotics.thresholds, default=0.0))

    def open_channels(self, low: float) -> list[Channel]:
        """Give those of the thresholds up to one."""
        return [channel for channel in self.channels if channel.energy <= self._highest(low)]

    def designer(self, low: float, angle: float) -> ExtendedDesigner:
        """Give that of a region above a threshold, whose ends turn by an angle."""
        thresholds = [(channel.energy, channel.place) for channel in self.channels]
        return ExtendedDesigner(self.potential, self.filters, thresholds, self._highest(low), angle)

    def _highest(self, threshold: float) -> float:
        """The energy up to which channels count as one threshold."""
        own = self.asymptotics
        following = min((level for level in own.thresholds if level > threshold), default=np.inf)
        width = SIGNIFICANT * own.uncertainty + self.threshold_aim * self.potential.scale
        return own.origin + min(
            threshold + width, (threshold + following) / 2 if threshold > -np.inf else threshold
        )

    def tail(self, scale: float) -> str | None:
        return None

    def _asymptotics(self) -> Asymptotics:
        """Levels that their errors cannot tell apart are one threshold, at the lowest of them."""
        potential = self.potential
        setting = potential.setting
        energies, errors = np.reshape([(c.energy, c.error) for c in self.channels], (-1, 2)).T
        groups = clusters(energies, SIGNIFICANT * errors + self.threshold_aim * potential.scale)
        levels = np.array([energies[group].min() for group in groups])
        reached = np.count_nonzero(levels <= potential.top) + 1
        near = [np.max(errors[group]) + np.ptp(energies[group]) / SIGNIFICANT for group in groups[:reached]]
        levels = levels[:reached]
        origin = levels[0] if len(levels) else potential.top + potential.scale
        if potential.falls:
            lowest = min([window_energies(setting.job).min(), *levels[:1]])
            origin = origin_below(setting.job, lowest - setting.span)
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
            edge=float(edge),
            vacuum=bool(corners) and self.samples.cell is not None,
            above_vacuum=float(origin - edge),
        )


def _pieces(region: Region) -> Sequence[Region]:
    return region.by_depth(_STRIP_DEPTH) if np.isfinite(region.high) else [region]
