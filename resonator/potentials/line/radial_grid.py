"""The grid r = a log(1 + e^{s/a}) on which a radial job is sampled and shown.

Far out it is even. Towards the origin it is geometric, which makes r^{l+1} and 1/r smooth functions of s.
"""

from dataclasses import dataclass

import numpy as np

_BEND = 8.0  # a, in grid steps
_DIGITS = 34.0  # e-folds of r^{2l+1} down to the first point, where a density is lost to rounding
_FEWEST = 8.0  # e-folds of r down to it, at the least


@dataclass(frozen=True)
class RadialGrid:
    """Its points are evenly spaced in s."""

    spacing: float
    lead: int  # points before s = 0
    count: int

    @classmethod
    def reaching(
        cls, length: float, spacing: float, angular_momentum: int, wall: float = 0.0
    ) -> "RadialGrid":
        """The grid up to r = `length`, from as near to the origin as a wave of that ℓ needs, or to a wall."""
        lead = int(_BEND * max(_DIGITS / (2 * angular_momentum + 1), _FEWEST))
        lead -= int(wall / spacing)
        return cls(spacing, lead, lead + round(length / spacing) + 1)

    @property
    def points(self) -> np.ndarray:
        """Their r."""
        return _BEND * self.spacing * np.logaddexp(0, (np.arange(self.count) - self.lead) / _BEND)

    def index(self, r: np.ndarray) -> np.ndarray:
        """The inverse of `points`."""
        x = r / (_BEND * self.spacing)
        return self.lead + _BEND * (x + np.log(-np.expm1(-x)))
