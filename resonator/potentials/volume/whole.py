"""A complex potential along rays: the real one that the samples hold, and its remainder (i − c) Im V."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from resonator.potentials.samples import Samples
from resonator.potentials.volume.far_field import FarField
from resonator.potentials.volume.rays import Interior, RayPotential
from resonator.potentials.volume.spline import Spline


@dataclass(frozen=True, eq=False)
class _Sum:
    """Of two far fields, with what rays ask of one."""

    real: FarField
    imaginary: FarField
    factor: complex

    def __call__(self, radii: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.real(radii, directions) + self.factor * self.imaginary(radii, directions)

    @property
    def level(self) -> complex:
        return self.real.level + self.factor * self.imaginary.level

    @property
    def misfit(self) -> float:
        return self.real.misfit + abs(self.factor) * self.imaginary.misfit

    @property
    def alternatives(self) -> list["_Sum"]:
        others = [replace(self, real=other) for other in self.real.alternatives]
        return others + [replace(self, imaginary=other) for other in self.imaginary.alternatives]


def with_remainder(real: RayPotential, samples: Samples, far: FarField) -> RayPotential:
    """Collective. `far` is that of the imaginary part."""
    factor = 1j - samples.share
    imaginary = _interior(samples.imaginary[0].samples)
    whole = cast(FarField, _Sum(real.far, far, factor))
    return replace(
        real, far=whole, interior=lambda points: real.interior(points) + factor * imaginary(points)
    )


def _interior(samples: Samples) -> Interior:
    if (function := samples.function) is None:
        return Spline(samples.slabs, samples.axes, samples.values)

    def values(points: np.ndarray) -> np.ndarray:
        with samples.slabs.mpi.agreeing():
            return np.nan_to_num(function(list(points)).real, posinf=0, neginf=0)

    return values
