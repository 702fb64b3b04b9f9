"""A formula for the mass of a 2D or 3D job, on real points. It is never continued."""

from collections.abc import Sequence

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.extended.limits import SIGNS, on_product
from resonator.potentials.features import bounds_of
from resonator.potentials.functions import mass_function
from resonator.potentials.survey import HORIZON
from resonator.tolerances import COARSEST_AIM, MINOR, ROUGH, SLIGHT

_OUTWARDS = np.geomspace(SLIGHT, 1 / ROUGH, 96)  # of the grid's length: where it is probed beyond that


class VaryingMass:
    """Of a job whose potential is sampled on some axes. `lightest` is the least on their faces."""

    def __init__(self, job: Job, axes: Sequence[np.ndarray]) -> None:
        self._function = mass_function(job)
        self._bounds = bounds_of(job, str(job.particle.mass), job.units.electron_masses)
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
        return self._bounds(lows, highs).hidden > COARSEST_AIM * self.lightest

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
