"""V_θ from the formula at complex coordinates.

That is the continuation of the real potential only if no pole, branch point or kink lies in the
sector that the rotation sweeps. Cauchy's theorem, on the boundary of that sector, is the test.
"""

import numpy as np

from resonator.messages.errors import InputError
from resonator.potentials.samples import Samples
from resonator.scaling.paths import GAUSS, turning_axes
from resonator.scaling.scheme import Scaled, theta_derivative


class Analytic:
    method = "analytic"

    def __init__(self, samples: Samples, center: tuple[float, ...]) -> None:
        if samples.function is None or not samples.closed_form:
            raise InputError('scaling.method = "analytic" needs a formula. For a table, use "auto"')
        self.axes, self.slabs = turning_axes(samples, center), samples.slabs
        self.shown = tuple(slice(0, axis.count) for axis in self.axes)
        self.unscaled = samples.values - samples.threshold
        self._samples, self._function = samples, samples.function

    def at(self, theta: float) -> Scaled:
        slabs = self.slabs
        paths = tuple(axis.path(theta) for axis in self.axes)
        with slabs.team.agreeing(), np.errstate(all="ignore"):
            values = self._function(slabs.spread([p.points for p in paths])) - self._samples.threshold + 0j
            derivative = theta_derivative(self._function, paths, slabs)
            if not np.isfinite(values + derivative).all() or self._explodes(values):
                raise InputError(
                    f"the formula blows up at complex coordinates, so θ = {theta:g} is more than "
                    '"analytic" allows (π/4 for a Gaussian). Use smaller scaling.thetas, or "exterior"'
                )
        defect = self.leak(theta)

        def doubts(density: np.ndarray) -> dict[str, float]:
            if not defect:
                return {}
            return {
                "continuation": min(100 * defect, 1) * float(slabs.team.sum(np.abs(density * values).sum()))
            }

        return Scaled(theta, paths, slabs, values, derivative, doubts, defect)

    def _explodes(self, values: np.ndarray) -> bool:
        return bool(np.abs(values).max(initial=0) > 1e8 * np.abs(self.unscaled).max(initial=0) + 1e8)

    def leak(self, theta: float) -> float:
        """|∮ V z² dz| / ∮ |V z² dz| around the swept sector, the most over many rays; or 0 if tiny."""
        samples, center = self._samples, np.array([axis.anchor for axis in self.axes])
        if len(center) == 1:
            rays = np.array([[1.0]] if samples.radial else [[1.0], [-1.0]])
        else:
            rays = np.random.default_rng(0).standard_normal((24, len(center)))
            rays = np.concatenate([np.eye(len(center)), -np.eye(len(center)), rays])
        ends = (
            np.where(rays > 0, [axis[-1] for axis in samples.axes], [axis[0] for axis in samples.axes])
            - center
        )
        with np.errstate(all="ignore"):
            rays = rays * np.min(np.abs(np.where(rays != 0, ends / rays, np.inf)), axis=1, keepdims=True)
            panels = min(max(axis.count for axis in self.axes), 2000)
            nodes, weights = GAUSS
            t = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
            turned, arc = np.exp(1j * theta), np.exp(1j * theta * t)
            z = np.concatenate([t + 0j, arc, t * turned])
            dz = np.concatenate([1 + 0 * t, 1j * theta * arc, -turned + 0 * t]) * np.tile(weights, 3 * panels)
            values = self._function([c + np.outer(ray, z) for c, ray in zip(center, rays.T, strict=True)])
            terms = (values - samples.threshold) * z**2 * dz
            size = np.abs(terms).sum(axis=1).max() + 1e-4 * abs(samples.threshold) * panels
            leak = float(np.abs(terms.sum(axis=1)).max() / size) if size else 0.0
        return 0.0 if leak < 1e-9 else leak if leak < 1 else 1.0
