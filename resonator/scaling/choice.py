"""Choosing between the methods that turn the whole grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.samples import Samples
from resonator.scaling.analytic import Analytic
from resonator.scaling.method import Method
from resonator.scaling.similarity import Similarity
from resonator.tolerances import COARSEST_AIM, ROUGH, SAFETY
from resonator.wavelets.filters import daubechies

# The error of V_θ, relative to the potential, up to which S_θ is tried, by dimension. Energies are far
# better than V_θ, and the more so the more axes the error is averaged over.
_SUPPORTED = {1: 1e-4, 2: 3e-2, 3: 5e-2}
_CORE_POWER = 2.5  # a core steeper than 1/r² turns attractive when it is rotated


@dataclass(eq=False)
class UniformScaling:
    """Methods are collective. `level` is the potential's at infinity, and `center` the fixed point."""

    job: Job
    samples: Samples
    level: float
    center: tuple[float, ...]

    @cached_property
    def _similarity(self) -> Similarity:
        return Similarity(self.samples, self.level, self.center, daubechies(self.job.numerics.order))

    @cached_property
    def _analytic(self) -> Analytic:
        return Analytic(self.samples, self.level, self.center)

    def wavelets(self) -> Method:
        """S_θ, whether or not it suits the data."""
        return self._similarity

    def choose(self, theta: float, energy: float, tail: str | None) -> tuple[Method | None, str]:
        """The method that suits an angle, and why; or None, and why neither will do.

        `energy` is the windows' scale, and `tail` what the potential does if it has not levelled off.
        """
        samples = self.samples
        if (asked := self.job.scaling.method) in ("similarity", "analytic"):
            return self._similarity if asked == "similarity" else self._analytic, "set in the job"
        analytic = f"the formula is analytic up to θ = {theta:g}"
        if samples.closed_form and samples.radial and self._is_analytic(theta, energy):
            return self._analytic, f"the problem is radial, and {analytic}"
        trouble = self._obstacle(tail)
        defect = self._similarity.at(theta).defect if trouble is None else np.inf
        within = f"within {defect:.0e} of their size"
        if defect < 1:
            trouble = f"the samples continue to θ = {theta:g} only {within}"
        trouble = trouble or f"the samples cannot be continued to θ = {theta:g}"
        if samples.closed_form and defect > COARSEST_AIM:
            if not samples.radial and self._is_analytic(theta, energy):
                return self._analytic, f"{trouble}, and {analytic}"
            trouble += ", and the formula is not analytic and level that far"
        if defect > _SUPPORTED[len(samples.axes)]:
            return None, trouble
        return self._similarity, f"the samples level off, and continue to θ = {theta:g} {within}"

    def is_usable(self, theta: float, tail: str | None) -> bool:
        """Whether S_θ, though not the first choice, gives a potential that loses no state."""
        return self._obstacle(tail) is None and not self._similarity.at(theta).poor

    def _obstacle(self, tail: str | None) -> str | None:
        """What keeps S_θ from being tried."""
        is_short = min(self.samples.slabs.shape) < 2 * self.job.numerics.order - 1
        return "the grid has too few points for the wavelet filters" if is_short else tail

    def _is_analytic(self, theta: float, energy: float) -> bool:
        """Whether the formula continues to θ, and the rotation leaves the grid's edge much as it found it."""
        samples = self.samples
        if samples.radial:
            inner, outer = np.abs(samples.values[:2]) * samples.axes[0][:2] ** _CORE_POWER
            if inner > outer:
                return False
        try:
            scaled = self._analytic.at(theta)
        except InputError:
            return False
        if scaled.defect or scaled.values is None:
            return False
        if isinstance(self.job.potential.wall, tuple):  # Between two walls it need not level off.
            return True
        real = samples.values - self.level
        ends = [-1] if samples.radial else [0, -1]
        moved, left = (
            max(samples.slabs.profile(np.abs(field), a, np.maximum)[ends].max() for a in range(real.ndim))
            for field in (scaled.values - real, real)
        )
        return bool(moved <= ROUGH * energy + SAFETY * left)
