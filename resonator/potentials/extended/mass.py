"""A formula or a table for the mass of a 2D or 3D job, on real points. It is never continued."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.extended.limits import SIGNS, on_product
from resonator.potentials.features import bounds_of
from resonator.potentials.functions import mass_function, mass_table
from resonator.potentials.survey import HORIZON
from resonator.tolerances import COARSEST_AIM, MINOR, ROUGH, SLIGHT

if TYPE_CHECKING:
    from resonator.potentials.mass_table import VolumeMass

_OUTWARDS = np.geomspace(SLIGHT, 1 / ROUGH, 96)  # of the grid's length: where it is probed beyond that


class VaryingMass:
    """Of a job whose potential is sampled on some axes. `lightest` is the least on their faces."""

    def __init__(self, job: Job, axes: Sequence[np.ndarray]) -> None:
        self._function = mass_function(job)
        self._unit = job.units.electron_masses
        self.table = cast("VolumeMass | None", mass_table(job))
        if self.table is None:
            self._bounds = bounds_of(job, str(job.particle.mass), self._unit)
        self._axes = axes
        self.values = self.on(axes)
        self.lightest = float(min(self.values.take([0, -1], axis).min() for axis in range(len(axes))))

    @staticmethod
    def finite(s: np.ndarray) -> np.ndarray:
        """Bring infinity to the horizon."""
        return np.clip(s, -HORIZON, HORIZON)

    def on(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        """Give it at every combination of some places on each axis."""
        return on_product(lambda points: self._function(*points), [self.finite(s) for s in lines])

    def with_inverse(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """Give m and 1/m."""
        masses = np.broadcast_to(self._function(*points), np.broadcast(*points).shape)
        return np.array([masses, 1 / masses])

    def is_cut(self, lows: Sequence[np.ndarray], highs: Sequence[np.ndarray]) -> np.ndarray:
        """Tell which boxes between two corners may hold a step."""
        if self.table is not None:
            return self.table.is_cut(lows, highs)
        return self._bounds(lows, highs).hidden > COARSEST_AIM * self.lightest

    def unknown(self, edges: Sequence[np.ndarray]) -> np.ndarray:
        """Give what a table leaves open of m and of 1/m, in the boxes between some edges on each axis."""
        assert self.table is not None
        masses, inverses = self.table.doubts(edges)
        return np.array([masses * self._unit, inverses / self._unit])

    def changing(self, axis: int, side: int, share: float) -> np.ndarray:
        """Give the places along an axis at which it differs by more than a share from its limit at an end."""
        sign = SIGNS[side]
        x = self._axes[axis][::sign]
        x = np.append(x, x[-1] + (x[-1] - x[0]) * _OUTWARDS)
        lines = [np.append(x, sign * np.inf) if a == axis else own for a, own in enumerate(self._axes)]
        values = np.moveaxis(self.on(lines), axis, 0).reshape(len(x) + 1, -1)
        differs = np.abs(values[:-1] / values[-1] - 1).max(axis=1) > share
        if differs[sign * (x - self._axes[axis].mean()) > np.ptp(self._axes[axis]) / MINOR].any():
            raise InputError(
                f"particle.mass still changes far out along {'−+'[side]}{'xyz'[axis]}. "
                "Unless it is central, it must level off near the potential"
            )
        return x[differs]
