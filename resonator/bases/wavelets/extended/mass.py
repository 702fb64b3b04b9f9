"""What a varying mass adds to the kinetic energy of the axes' own mass m₀: −½ ∇·(A − 1/m₀) ∇.

Across a step of the mass ∂ψ/m is continuous, and along it ∂ψ. So with the normal n, and means over the basis,

    A = ⟨1/m⟩ (1 − n n) + n n / ⟨m⟩.

An energy then errs with h², where one mean for all directions would leave h. In optics this is known as
subpixel smoothing.
"""

from collections.abc import Sequence
from copy import copy
from functools import reduce
from sys import float_info
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from resonator.bases.wavelets import symbols
from resonator.bases.wavelets.extended.cells import integrated, roughness, stencil_matrix
from resonator.bases.wavelets.volume.product import Product
from resonator.matrices.stencils import STENCIL
from resonator.potentials.extended.mass import VaryingMass
from resonator.tolerances import SAFETY

_SPREAD = 2.0  # e-folds for each point by which a normal gives way to a nearer one


class MassTerm:
    """On the points of a product; `on` makes it ready. Arrays are this rank's slab, and all is collective."""

    def __init__(self, product: Product, mass: VaryingMass) -> None:
        self._product = product
        paths = [mass.finite(halves.s) for halves in product.halves]
        means, self._doubts = integrated(product, paths, mass.with_inverse, mass.is_cut)
        # Beside a very high step the kernel overshoots, and a mean must stay positive.
        least = [
            -product.mpi.max(np.max(-own, initial=-np.inf)) for own in mass.with_inverse(self._places(paths))
        ]
        self._means = np.array(
            [np.maximum(own, low / SAFETY**2) for own, low in zip(means, least, strict=True)]
        )
        self._doubts += self._means - means
        self._unknown = np.zeros(())
        if mass.table is not None:
            edges = [np.concatenate([path[:1], path[1:-1:2], path[-1:]]) for path in paths]
            self._unknown = mass.unknown(edges)[:, product.rows]
        self._normals = _normals(product, self._means[0])
        across, inverse = self._means
        self._tensor = self._normals * (1 / across - inverse)
        for number in range(len(paths)):
            self._tensor[number, number] += inverse - 1 / product.mass
        self._factors: list[list[np.ndarray]] = []

    def _places(self, paths: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [self._product.spread(path[::2], number) for number, path in enumerate(paths)]

    def on(self, product: Product) -> Self:
        """Give the same on axes that differ in their Bloch vector."""
        other = copy(self)
        other._product = product
        other._factors = [_gradient(product, number) for number in range(len(product.axes))]
        return other

    def apply(self, u: np.ndarray) -> np.ndarray:
        """Give the term times u."""
        return self._between(1, 0, u)

    def derivative(self, u: np.ndarray) -> np.ndarray:
        """Give its derivative by θ times u."""
        return self._between(3, 0, u) + self._between(1, 2, u)

    def errors(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Estimate that of the spacing of each axis, that of the quadrature, and that of a table."""
        product = self._product
        right = np.array([product.along(own[0], u, a) for a, own in enumerate(self._factors)])
        left = np.array([product.along(own[1].T, v, a) for a, own in enumerate(self._factors)])
        normal = np.einsum("a...,ab...,b...->...", left, self._normals, right) / 2
        densities = normal / self._means[0] ** 2, np.sum(left * right, axis=0) / 2 - normal
        pairs = list(zip(self._means, densities, strict=True))
        rough = [sum(roughness(product, *pair, number) for pair in pairs) for number in range(len(right))]
        quadrature, table = product.mpi.sum(
            [np.sum(own * np.abs(densities)) for own in (self._doubts, self._unknown)]
        )
        return np.array(rough), float(quadrature), float(table)

    def _between(self, left: int, right: int, u: np.ndarray) -> np.ndarray:
        """With two of the matrices of `_gradient` round the tensor."""
        product = self._product
        slopes = [product.along(own[right], u, a) for a, own in enumerate(self._factors)]
        fluxes = (reduce(np.add, map(np.multiply, row, slopes)) for row in self._tensor)
        return reduce(np.add, (product.along(self._factors[a][left], j, a) for a, j in enumerate(fluxes))) / 2


def _gradient(product: Product, number: int) -> list[np.ndarray]:
    """G = (∂ + g′/2) f⁻¹, which takes √f ψ to √f ∂ψ/∂z, and its transpose at −k; then both by θ."""
    halves = product.halves[number]
    t = np.arange(len(halves.s)) / 2
    # Its square is the kinetic filter, so that H stays positive however heavy the mass gets.
    slope = product.axes[number].matrix(symbols.derivative(product.filters))
    widening, turning = (np.diag(CubicSpline(t, g)(t[::2], 1)) / 2 for g in (np.log(halves.f), halves.turn))
    f = halves.f[::2]
    turn = halves.turn[::2]
    forward = (widening + slope) / f
    backward = (widening - slope) / f[:, None]
    by_theta = turning / f - forward * turn, turning / f - backward * turn[:, None]
    return [product.plain(forward), product.plain(backward), *by_theta]


def _normals(product: Product, mass: np.ndarray) -> np.ndarray:
    """n n [axis, axis, *slab], from the gradient of the blurred mass, and spread as far as a mean rings."""
    offsets = np.arange(-STENCIL // 2, STENCIL // 2 + 1)
    bell = np.exp(-(offsets**2) / 2)
    slopes = []
    for number, points in enumerate(product.points):
        slope = mass
        for a, axis in enumerate(product.axes):
            slope = product.along(stencil_matrix(axis, offsets, bell * offsets ** (a == number)), slope, a)
        slopes.append(slope / product.spread(np.abs(points.f), number) * (len(points.f) > 1))
    spreads = [stencil_matrix(axis, offsets, np.exp(-_SPREAD * np.abs(offsets))) for axis in product.axes]
    tensor = np.array([[product.multiplied(spreads, a * b) for b in slopes] for a in slopes])
    return tensor / (np.trace(tensor) + float_info.min)
