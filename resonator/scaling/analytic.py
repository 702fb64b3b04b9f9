"""V_θ from the formula at complex coordinates.

That is the continuation of the real potential only if no pole, branch point or kink lies in the
sector that the rotation sweeps. Cauchy's theorem, on the boundary of that sector, is the test.
"""

import numpy as np

from resonator.matrices.stencils import sector_quadrature
from resonator.messages.errors import InputError
from resonator.potentials.samples import Samples
from resonator.scaling.method import ScaledPotential, UniformMethod
from resonator.tolerances import HALF_PRECISION, ROUNDING

_RAYS = 34  # at random, beside those along the axes
_NO_LEAK = 1e-9  # what that quadrature leaves of a closed integral
_LEAK_ERROR = 100.0  # times the leak: the share of a state's potential energy that may be wrong


class Analytic(UniformMethod):
    """Methods are collective. `level` is that of the potential at infinity."""

    name = "analytic"

    def __init__(self, samples: Samples, level: float, center: tuple[float, ...]) -> None:
        if samples.function is None or not samples.closed_form:
            raise InputError('scaling.method = "analytic" needs a formula. For a table, use "auto"')
        self.center = center
        self._samples = samples
        self._function = samples.function
        self._level = level

    def _turned(self, theta: float) -> ScaledPotential:
        samples = self._samples
        mpi = samples.slabs.mpi
        axes = [c + (x - c) * np.exp(1j * theta) for x, c in zip(samples.axes, self.center, strict=True)]
        leak, on_arc = self._leak(theta)
        with mpi.agreeing():
            values = self._function(samples.slabs.spread(axes)) - self._level + 0j
            real_size = np.abs(samples.values - self._level).max(initial=0) + 1
            if not np.maximum(np.abs(values).max(initial=0), on_arc) < real_size / HALF_PRECISION:
                raise InputError(
                    f"the formula blows up at complex coordinates, so θ = {theta:g} is more than "
                    '"analytic" allows (π/4 for a Gaussian). Use smaller scaling.thetas, or "exterior"'
                )

        def errors(density: np.ndarray) -> dict[str, float]:
            size = float(mpi.sum(np.abs(density * values).sum()))
            return {"continuation": min(_LEAK_ERROR * leak, 1) * size}

        return ScaledPotential(self.name, theta, self.center, values, leak, errors if leak else None)

    def _leak(self, theta: float) -> tuple[float, float]:
        """|∮ V z² dz| / ∮ |V z² dz| around the swept sector, the most over many rays; or 0 if tiny.

        And the largest |V| on its arc, since exp(−x⁸) blows up at one angle and decays again at a wider one.
        """
        center = np.array(self.center)
        along = np.eye(len(center))
        oblique = np.random.default_rng(0).standard_normal((_RAYS * (len(center) > 1), len(center)))
        rays = along if self._samples.radial else np.concatenate([along, -along, oblique])
        lows, highs = np.array([axis[[0, -1]] for axis in self._samples.axes]).T
        z, dz = sector_quadrature(theta)
        with np.errstate(all="ignore"):
            room = np.where(rays != 0, (np.where(rays > 0, highs, lows) - center) / rays, np.inf)
            rays = rays * np.abs(room).min(axis=1, keepdims=True)
            values = self._function([c + np.outer(ray, z) for c, ray in zip(center, rays.T, strict=True)])
            terms = (values - self._level) * z**2 * dz
            size = np.abs(terms).sum(axis=1).max()
            closed = np.abs(terms.sum(axis=1)).max()
            on_arc = float(np.fmax.reduce(np.abs(np.split(values - self._level, 3, axis=1)[1]), axis=None))
            if closed <= _NO_LEAK * size + ROUNDING * abs(self._level) < np.inf:
                return 0.0, on_arc
            return float(np.fmin(closed / size, 1)), on_arc
