"""V_θ from the formula at complex coordinates.

That is the continuation of the real potential only if no pole, branch point or kink lies in the
sector that the rotation sweeps. Cauchy's theorem, on the boundary of that sector, is the test.
"""

import numpy as np

from resonator.messages.errors import InputError
from resonator.potentials.samples import Samples
from resonator.scaling.method import ScaledPotential

_GAUSS = np.polynomial.legendre.leggauss(6)  # nodes and weights on [−1, 1]
_PANELS, _RAYS = 200, 24  # of each side of a sector, and sectors in 2D and 3D besides those on the axes
_EXPLOSION = 1e8  # times the real potential, or in hartree
_NO_LEAK = 1e-9  # what the quadrature leaves of a closed integral
_LEVEL_ROUNDING = 1e-4  # of the level: a size of the integrand below which rounding would look like a leak
_LEAK_ERROR = 100.0  # times the leak: the share of a state's potential energy that may be wrong


class Analytic:
    """Methods are collective. `level` is that of the potential at infinity."""

    name = "analytic"

    def __init__(self, samples: Samples, level: float, center: tuple[float, ...]) -> None:
        if samples.function is None or not samples.closed_form:
            raise InputError('scaling.method = "analytic" needs a formula. For a table, use "auto"')
        self._samples, self._function, self._level, self._center = samples, samples.function, level, center
        self._last: ScaledPotential | None = None  # the choice of a method tries the angle that is then used

    def at(self, theta: float) -> ScaledPotential:
        if theta == 0:
            return ScaledPotential(self.name, theta, self._center)
        if self._last is None or self._last.theta != theta:
            self._last = self._turned(theta)
        return self._last

    def _turned(self, theta: float) -> ScaledPotential:
        samples, slabs = self._samples, self._samples.slabs
        axes = [
            x + (axis - x) * np.exp(1j * theta) for axis, x in zip(samples.axes, self._center, strict=True)
        ]
        with slabs.mpi.agreeing():
            values = self._function(slabs.spread(axes)) - self._level + 0j
            limit = _EXPLOSION * (np.abs(samples.values - self._level).max(initial=0) + 1)
            if not np.all(np.abs(values) < limit):
                raise InputError(
                    f"the formula blows up at complex coordinates, so θ = {theta:g} is more than "
                    '"analytic" allows (π/4 for a Gaussian). Use smaller scaling.thetas, or "exterior"'
                )
        leak = self._leak(theta)

        def errors(density: np.ndarray) -> dict[str, float]:
            size = float(slabs.mpi.sum(np.abs(density * values).sum()))
            return {"continuation": min(_LEAK_ERROR * leak, 1) * size}

        return ScaledPotential(self.name, theta, self._center, values, leak, errors if leak else None)

    def _leak(self, theta: float) -> float:
        """|∮ V z² dz| / ∮ |V z² dz| around the swept sector, the most over many rays; or 0 if tiny."""
        samples, center = self._samples, np.array(self._center)
        rays = np.random.default_rng(0).standard_normal((_RAYS * (len(center) > 1), len(center)))
        rays = np.concatenate([np.eye(len(center)), -np.eye(len(center))[bool(samples.radial) :], rays])
        lows, highs = np.array([axis[[0, -1]] for axis in samples.axes]).T
        with np.errstate(all="ignore"):
            room = np.where(rays != 0, (np.where(rays > 0, highs, lows) - center) / rays, np.inf)
            rays = rays * np.abs(room).min(axis=1, keepdims=True)
            # Beside the real axis the panels are shortest, since a pole may lie just outside the sector.
            edges = np.linspace(0, 1, _PANELS + 1) ** 2
            t = (edges[:-1, None] + np.diff(edges)[:, None] * (_GAUSS[0] + 1) / 2).ravel()
            weights = (np.diff(edges)[:, None] * _GAUSS[1]).ravel()
            turned, arc = np.exp(1j * theta), np.exp(1j * theta * t)
            z = np.concatenate([t + 0j, arc, t * turned])
            dz = np.concatenate([weights, 1j * theta * arc * weights, -turned * weights])
            values = self._function([c + np.outer(ray, z) for c, ray in zip(center, rays.T, strict=True)])
            terms = (values - self._level) * z**2 * dz
            size = np.abs(terms).sum(axis=1).max() + _LEVEL_ROUNDING * abs(self._level)
            leak = float(np.abs(terms.sum(axis=1)).max() / size) if size else 0.0
        return 0.0 if leak < _NO_LEAK else leak if leak < 1 else 1.0
