"""W G₀(E) Wᵀ where H₀ holds a potential on each axis, as a static field is, and has no closed form.

G₀ is then known through the modes of the axes, at the cost of a transform for each row and energy. It is
analytic within a contour, so it is computed at a few Leja points and interpolated.
"""

from collections.abc import Iterator

import numpy as np

from resonator.bases.wavelets.free_space import Support
from resonator.bases.wavelets.product import Product
from resonator.eigen.poles import leja_order
from resonator.matrices.factors import within
from resonator.regions.sectors import Sector

_TOLERANCE = 1e-2  # of the Frobenius norm of what the interpolation misses; the other part of T is ±1
_OUTLINE, _MOST_NODES = 600, 80
_BATCH = 16  # rows whose images are held at once


class BackgroundKernel:
    """For real rows W on the even part of some axes, within a sector's contour. Creating it is collective."""

    def __init__(self, support: Support, rows: np.ndarray, axes: Product, sector: Sector) -> None:
        self._support = support
        self._rows = rows
        self._axes = axes
        self._sector = sector
        outline = sector.outline(*sector.ends, _OUTLINE, sector.pad / 2)
        points = outline[leja_order(outline - outline.mean(), _MOST_NODES)]
        # One random sum of the rows shows how many points all of them need.
        probe = np.random.default_rng(0).standard_normal((1, len(rows))).astype(rows.dtype) @ rows
        values = np.zeros((0, 1, len(rows)), complex)
        misses: list[float] = []
        for count, point in enumerate(points):
            value = self._between(probe, np.array([point]))
            guess = np.tensordot(self._weights(points[:count], point), values, 1)
            misses.append(support.box.mpi.broadcast(float(np.linalg.norm(value - guess))))
            values = np.concatenate([values, value])
            if count and max(misses[-2:]) < _TOLERANCE:
                break
        self.converged = max(misses[-2:]) < _TOLERANCE
        self._nodes = points[: len(values) - 1]
        parts = [self._between(rows[at : at + _BATCH], self._nodes) for at in range(0, len(rows), _BATCH)]
        self._values = np.concatenate([np.zeros((len(self._nodes), 0, len(rows))), *parts], axis=1)

    def __call__(self, energies: np.ndarray) -> Iterator[np.ndarray]:
        """At one energy after another. Not collective."""
        for u in self._sector.variable(energies + 0j):
            yield np.tensordot(self._weights(self._nodes, u), self._values, 1)

    def _weights(self, nodes: np.ndarray, u: complex) -> np.ndarray:
        """Lagrange's."""
        own = np.eye(len(nodes), dtype=bool)
        gaps = np.where(own, 1, np.subtract.outer(nodes, nodes))
        return np.where(own, 1, (u - nodes) / gaps).prod(axis=1)

    def _between(self, some: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """[node, one of some, row]."""
        support, slabs = self._support, self._axes.slabs
        levels, *factors = self._axes.modes
        margins = [axis.ends[0].points for axis in self._axes.axes]
        forward, backward = (list(map(within, own, margins)) for own in factors)
        modes = [slabs.expand(forward, support.spread(row.astype(complex))) for row in some]
        result = np.empty((len(nodes), len(some), len(self._rows)), complex)
        for target, energy in zip(result, self._sector.energy(nodes), strict=True):
            inverse = 1 / (levels - energy)
            images = np.array([support.take(slabs.contract(backward, own * inverse)) for own in modes])
            target.real, target.imag = (
                part.astype(some.dtype) @ self._rows.T for part in (images.real, images.imag)
            )
        return support.box.mpi.sum(result)
