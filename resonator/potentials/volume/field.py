"""A 2D or 3D potential made ready for partial waves: at any angle, and with what limits its accuracy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resonator.hamiltonian.walls import HIGHEST
from resonator.potentials.samples import Samples
from resonator.scaling.scheme import HIGH_PASS, Scaled, Scheme
from resonator.potentials.volume.far_field import FarField
from resonator.potentials.volume.frame import Detail, Frame, measure_detail
from resonator.potentials.volume.rays import Interior, RayPotential
from resonator.potentials.volume.spline import Spline

_WALL = 10.0  # in units of 1/(m h²): above this a wall is interpolated on a logarithmic scale
_CEILING = 5.0  # times that height: no wave gets a step into a tabulated wall this high, so it is cut there
_MOST_ROUGH = 20_000  # points at which the samples' roughness is weighed
_ROUGH_SHARE = 1e-3  # of the largest roughness, below which a point is left out


@dataclass(frozen=True, eq=False)
class Roughness:
    """This rank's points at which the samples hold waves of about the shortest length, and those waves."""

    indices: np.ndarray  # [axis, point], in the whole grid
    points: np.ndarray
    parts: np.ndarray  # [axis, point]


@dataclass(frozen=True, eq=False)
class Data:
    """Methods and cached properties are collective."""

    samples: Samples
    frame: Frame
    far: FarField
    mass: float

    @cached_property
    def unscaled(self) -> np.ndarray:
        """The samples, from the threshold."""
        return self.samples.values - self.far.level

    @cached_property
    def depth(self) -> float:
        return self.samples.slabs.team.max(-self.unscaled.min(initial=np.inf))

    @cached_property
    def _hopping(self) -> float:
        return 1 / (self.mass * min(self.samples.spacings) ** 2)

    @cached_property
    def _wall(self) -> float:
        """The height from which on the samples are compressed, or 0 if none is that high."""
        height = _WALL * self._hopping + 3 * max(self.depth, 0)
        return height * (self.samples.slabs.team.max(self.unscaled.max(initial=0)) > height)

    @cached_property
    def _tamed(self) -> np.ndarray:
        return self._wall * np.arcsinh(self.unscaled / self._wall) if self._wall else self.unscaled

    @cached_property
    def detail(self) -> Detail:
        samples = self.samples
        return measure_detail(samples.slabs, samples.axes, self._tamed, samples.noise, self.frame)

    @cached_property
    def real(self) -> RayPotential:
        """The potential as it is, for θ = 0 and for exterior scaling."""
        if self.samples.closed_form:
            return RayPotential(self.frame, self.far, self._formula(0.0))
        spline, wall = Spline(self.samples.slabs, self.samples.axes, self._tamed), self._wall
        if not wall:
            return RayPotential(self.frame, self.far, spline)
        highest = np.arcsinh(_CEILING)
        return RayPotential(
            self.frame, self.far, lambda p: wall * np.sinh(np.minimum(spline(p) / wall, highest))
        )

    def analytic(self, theta: float) -> RayPotential:
        return RayPotential(self.frame, self.far, self._formula(theta), confined=False)

    def interpolated(self, scaled: Scaled) -> RayPotential:
        return RayPotential(
            self.frame, self.far, Spline(self.samples.slabs, self.samples.axes, scaled.values)
        )

    def _formula(self, theta: float) -> Interior:
        function, center, team = self.samples.function, self.frame.center[:, None], self.samples.slabs.team
        assert function is not None
        highest = HIGHEST * self._hopping

        def values(points: np.ndarray) -> np.ndarray:
            with team.agreeing(), np.errstate(all="ignore"):
                found = function(list(center + (points - center) * np.exp(1j * theta) if theta else points))
                found = np.nan_to_num(
                    (found if theta else found.real) - self.far.level, posinf=highest, neginf=-highest
                )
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
        samples, slabs = self.samples, self.samples.slabs
        parts = [slabs.filtered(self._tamed, axis, HIGH_PASS) for axis in range(len(samples.axes))]
        size = np.abs(parts[0])
        for part in parts[1:]:
            np.maximum(size, np.abs(part), out=size)
        # Within reach of an edge the filter sees the end of the data.
        for axis, (part, n) in enumerate(zip(slabs.mine, slabs.shape, strict=True)):
            index = np.arange(n)[part]
            np.moveaxis(size, axis, 0)[np.minimum(index, n - 1 - index) < len(HIGH_PASS) // 4] = 0
        largest = slabs.largest(size)
        least = max(_ROUGH_SHARE * largest, 2 * float(self.detail.noise.max()), 1e-14 * abs(self.far.level))
        if largest <= least:
            return None
        while slabs.team.sum(np.count_nonzero(size > least)) > _MOST_ROUGH and 2 * least < largest:
            least *= 2
        local = np.nonzero(size > least)
        indices = np.array([index + part.start for index, part in zip(local, slabs.mine, strict=True)])
        points = np.array([axis[index] for axis, index in zip(samples.axes, indices, strict=True)])
        return Roughness(indices, points, np.array([part[local] for part in parts]))


@dataclass(frozen=True, eq=False)
class Turned:
    """The potential at one angle."""

    theta: float
    potential: RayPotential
    uniform: bool  # whether the data are turned too, or only the path beyond them
    defect: float = 0.0  # the estimated error of V_θ, over the size of V
    # Collective, under S_θ: from a density on the grid, with sum 1, to the errors of its energy by cause.
    doubts: Callable[[np.ndarray], dict[str, float]] | None = None
    values: np.ndarray | None = None  # V_θ on this rank's part of the grid, under uniform scaling


def turned(data: Data, scheme: Scheme | None, theta: float) -> Turned:
    """Collective. No `scheme` means exterior scaling."""
    if scheme is None or (theta == 0 and scheme.method == "similarity"):
        return Turned(theta, data.real, scheme is not None)
    if theta == 0:
        return Turned(theta, data.analytic(0.0), True)
    scaled = scheme.at(theta)
    if scheme.method == "analytic":
        doubts = scaled.doubts if scaled.defect else None
        return Turned(theta, data.analytic(theta), True, scaled.defect, doubts, scaled.values)
    return Turned(theta, data.interpolated(scaled), True, scaled.defect, scaled.doubts, scaled.values)
