"""The radial grid r = a log(1 + e^{s/a}), and a table interpolated onto it.

Far out the grid is even. Towards the origin it is geometric, which makes r^{l+1} and 1/r smooth
functions of s.
"""

from dataclasses import dataclass

import numpy as np

from resonator.messages.errors import InputError
from resonator.tables.noise import local_scatter

BEND = 8.0  # a, in grid steps
_RESOLVED = 0.35  # radians of phase a step, where the spacing is ours to choose


@dataclass(frozen=True)
class RadialGrid:
    spacing: float
    lead: int  # points before s = 0
    count: int

    @classmethod
    def reaching(cls, length: float, spacing: float, angular_momentum: int) -> "RadialGrid":
        # A wall at r costs an energy of order r^{2l+1}; this puts it below double precision.
        lead = int(BEND * max(34 / (2 * angular_momentum + 1), 8))
        return cls(spacing, lead, lead + round(length / spacing) + 1)

    @property
    def points(self) -> np.ndarray:
        return BEND * self.spacing * np.logaddexp(0, (np.arange(self.count) - self.lead) / BEND)

    def stretch(self, index: np.ndarray) -> np.ndarray:
        """log(dr/ds) and its first two derivatives, per grid step."""
        value = -np.logaddexp(0, (self.lead - index) / BEND)
        slope = np.exp(value)
        return np.array([value, (1 - slope) / BEND, -slope * (1 - slope) / BEND**2])


class Interpolant:
    """A radial table as a function of r, with its errors. Beyond its last row it stays level."""

    def __init__(self, r: np.ndarray, values: np.ndarray, rounding: np.ndarray) -> None:
        from scipy.interpolate import PchipInterpolator, make_interp_spline

        if len(r) < 8:
            raise InputError(f"a radial table needs at least 8 rows, and this one has {len(r)}")
        self.r, self.values = r, values
        self._noise = np.maximum(rounding, local_scatter(values))
        self.reaches_origin = bool(r[0] <= 3 * (r[1] - r[0]) or r[0] < 1e-3 * r[-1])
        # r V is smooth at the origin, with or without a Coulomb singularity.
        self._power = int(self.reaches_origin and r[0] > 0)
        smooth = values * r**self._power
        self._fine, self._rough = (make_interp_spline(r, smooth, k=k) for k in (5, 3))
        self._monotone = PchipInterpolator(r, values)
        # A spline swings across a long gap or beside a step. There a monotone curve stands in.
        middle = (r[1:] + r[:-1]) / 2
        change = np.abs(np.diff(values))
        swing = np.abs(self._fine(middle) / middle**self._power - self._monotone(middle))
        self._swings = swing > 0.5 * np.convolve(change, [1, 1, 1], "same") + 10 * self._noise[1:]
        # Across a gap, the potential may as well have gone on as it did before it.
        self._change = np.maximum(
            change, 6 * np.pad(change, (1, 0))[:-1] * (np.diff(r) > 3 * np.diff(r, prepend=-np.inf)[:-1])
        )

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return self._evaluate(r)[0]

    def bias(self, r: np.ndarray) -> np.ndarray:
        return self._evaluate(r)[1]

    def noise(self, r: np.ndarray) -> np.ndarray:
        """The table's noise, as white noise of the same effect on the finer grid r."""
        rows_a_point = np.gradient(r) / np.interp(r, self.r, np.gradient(self.r))
        return np.interp(r, self.r, self._noise) / np.sqrt(np.minimum(rows_a_point, 1))

    def spacing(self, mass: float, top: float) -> float:
        """A spacing that resolves both the table and waves of energy up to `top`."""
        spacing = max(float(np.median(np.diff(self.r))), self.r[-1] / 4000)
        momentum = np.sqrt(2 * mass * np.maximum(top - self.values, 0))
        while (momentum * spacing * -np.expm1(-self.r / (BEND * spacing))).max() > _RESOLVED:
            spacing /= 1.1
        return spacing

    def _evaluate(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table, first = self.r, self.values[0]
        held = np.clip(r, 0 if self.reaches_origin else table[0], table[-1])
        values = self._fine(held) / held**self._power
        bias = values - self._rough(held) / held**self._power
        row = np.clip(np.searchsorted(table, held) - 1, 0, len(table) - 2)
        swings = self._swings[row] & (held >= table[0])
        values = np.where(swings, self._monotone(held), values)
        bias = np.where(swings, self._change[row] / 2, bias)
        # Inside the first row, a wall goes on rising along its tangent. Nothing vouches for that.
        inward = (first - self.values[1]) / (table[1] - table[0]) * np.maximum(held - r, 0)
        return values + inward, bias + inward
