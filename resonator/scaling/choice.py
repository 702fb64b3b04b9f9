"""Choosing between the methods that turn the whole grid."""

from functools import cached_property

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.samples import Samples
from resonator.scaling.analytic import Analytic
from resonator.scaling.method import Method
from resonator.scaling.similarity import Similarity
from resonator.wavelets.filters import daubechies

# The error of V_θ, relative to the potential, up to which S_θ is tried, by dimension. Energies are far
# better than V_θ, and the more so the more axes the error is averaged over.
_SUPPORTED = {1: 1e-4, 2: 3e-2, 3: 5e-2}
_SUPPORTED_FORMULA = 1e-5
_EDGE_CHANGE = 1e-3  # of the windows' energy: by how much a rotation may change a level edge
_CORE_POWER, _CORE_POINTS = 2.5, 8  # a core steeper than 1/r² turns attractive when it is rotated


class UniformScaling:
    """Methods are collective. `level` is the potential's at infinity, and `center` the fixed point."""

    def __init__(self, job: Job, samples: Samples, level: float, center: tuple[float, ...]) -> None:
        self._job, self._samples, self._level, self._center = job, samples, level, center

    @cached_property
    def similarity(self) -> Similarity:
        return Similarity(self._samples, self._level, self._center, daubechies(self._job.numerics.order))

    @cached_property
    def analytic(self) -> Analytic:
        return Analytic(self._samples, self._level, self._center)

    def wavelets(self) -> Method:
        """S_θ, whether or not it suits the data."""
        return self.similarity

    def choose(self, theta: float, energy: float, tail: str | None) -> tuple[Method | None, str]:
        """The method that suits an angle, and why; or None, and why neither will do.

        `energy` is the windows' scale, and `tail` what the potential does if it has not levelled off.
        """
        samples, asked = self._samples, self._job.scaling.method
        if asked in ("similarity", "analytic"):
            return self.similarity if asked == "similarity" else self.analytic, "set in the job"
        trouble, defect = tail, np.inf
        if not self._has_points:
            trouble = "the grid has too few points for the wavelet filters"
        if samples.closed_form and samples.radial and self._is_analytic(theta, energy):
            return self.analytic, f"the problem is radial, and the formula is analytic up to θ = {theta:g}"
        if trouble is None:
            defect = self.similarity.at(theta).defect
            trouble = f"the samples continue to θ = {theta:g} only within {defect:.0e} of their size"
            trouble = trouble if defect < 1 else f"the samples cannot be continued to θ = {theta:g}"
        if samples.closed_form and defect > _SUPPORTED_FORMULA:
            if not samples.radial and self._is_analytic(theta, energy):
                return self.analytic, f"{trouble}, and the formula is analytic up to θ = {theta:g}"
            trouble += ", and the formula is not analytic and level that far"
        if defect > _SUPPORTED[len(samples.axes)]:
            return None, trouble
        return (
            self.similarity,
            f"the samples level off, and continue to θ = {theta:g} within {defect:.0e} of their size",
        )

    def is_usable(self, theta: float, tail: str | None) -> bool:
        """Whether S_θ, though not the first choice, gives a potential that loses no state."""
        return tail is None and self._has_points and not self.similarity.at(theta).poor

    @property
    def _has_points(self) -> bool:
        return min(self._samples.slabs.shape) >= 2 * self._job.numerics.order - 1

    def _is_analytic(self, theta: float, energy: float) -> bool:
        samples, slabs = self._samples, self._samples.slabs
        if samples.radial:
            core = np.abs(samples.values * samples.axes[0] ** _CORE_POWER)
            if core[0] > core[_CORE_POINTS]:
                return False
        try:
            scaled = self.analytic.at(theta)
        except InputError:
            return False
        if scaled.defect or scaled.values is None:
            return False
        # The rotation must leave the edge much as it found it.
        real, ends = samples.values - self._level, [-1] if samples.radial else [0, -1]
        moved, left = (
            max(slabs.profile(np.abs(field), a, np.maximum)[ends].max() for a in range(real.ndim))
            for field in (scaled.values - real, real)
        )
        return bool(moved <= _EDGE_CHANGE * energy + 2 * left)
