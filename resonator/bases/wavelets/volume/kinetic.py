"""H₀ = K_x ⊕ K_y ⊕ K_z: the kinetic energy, and a static field, which is a sum over the axes too.

Each factor is the paper's banded pencil with its metric divided out, plus the axis' part of the field:

    K = f⁻¹ (Ω⁻ᵀ T Ω⁻¹ + q) f⁻¹ / m + F (z − z₀).
"""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from resonator.bases.wavelets import symbols
from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.errors import GridError, dispersion_error
from resonator.bases.wavelets.volume.product import Map, Product
from resonator.matrices.factors import Factor, diagonalised, folded, is_single, single, within

ECHO = 2e-2  # about the amplitude that the ends of `resolvent` reflect of a wave, over its phase in a step


class KroneckerSum:
    """With the field's `slopes`, and its `level` at the centre. Methods are collective."""

    def __init__(self, product: Product, slopes: np.ndarray, level: float, echo: float) -> None:
        self.product = product
        self._slopes = slopes
        self._level = level / len(slopes)
        self._echo = echo

    def apply(self, u: np.ndarray) -> np.ndarray:
        """Give H₀ u."""
        return self.product.summed(self._folded, u)

    def derivative(self, u: np.ndarray) -> np.ndarray:
        """Give (∂H₀/∂θ) u."""
        return self.product.summed([self._derivative(axis) for axis in range(u.ndim)], u)

    def slopes(self, u: np.ndarray) -> np.ndarray:
        """Give this rank's part of uᵀ (∂H₀/∂θ + 2 H₀ G) u, without the dispersion taken out and with that.

        Since G is antisymmetric, only factors on the same axis meet.
        """
        pairs = enumerate(self._virial_factors)
        return np.sum([np.tensordot(own, self.product.density_matrix(u, a)) for a, own in pairs], axis=0)

    def grid_error(self, u: np.ndarray) -> GridError:
        """Estimate what the spacing costs."""
        return dispersion_error(self.product, u)

    def resolvent(self, energy: complex) -> Map:
        """Give G₀ = (H₀ − energy)⁻¹, through the eigenvectors of each factor."""
        levels, forward, backward = self.modes

        def solve(array: np.ndarray) -> np.ndarray:
            coefficients = self.product.slabs.expand(forward, array)
            coefficients /= (self._single_levels if is_single(array) else levels) - energy
            return self.product.slabs.contract(backward, coefficients)

        return solve

    @cached_property
    def modes(self) -> tuple[np.ndarray, Sequence[Factor], Sequence[Factor]]:
        """The eigenvalues of the sum, and the factors for `Slabs.expand` to them and `contract` back."""
        values, forward, backward = zip(*self._each_modes, strict=True)
        return reduce(np.add, self.product.slabs.spread(values)), forward, backward

    @cached_property
    def _each_modes(self) -> list[tuple[np.ndarray, Factor, Factor]]:
        """The ranks must agree on every sign and on the order, and share the axes."""
        mpi = self.product.mpi
        mine = [self._modes_of(axis) for axis in range(len(self._factors))[mpi.share(len(self._factors))]]
        return [own for part in mpi.gather_all(mine) for own in part]

    def _modes_of(self, axis: int) -> tuple[np.ndarray, Factor, Factor]:
        factor = self._factors[axis]
        return diagonalised(
            self._with_echo(factor if factor.imag.any() else factor.real, self.product.axes[axis])
        )

    @cached_property
    def box_modes(self) -> list[list[Factor]]:
        """The same two sets of factors, for arrays on the even parts alone."""
        margins = [axis.margins for axis in self.product.axes]
        return [list(map(within, factors, margins)) for factors in self.modes[1:]]

    @cached_property
    def _single_levels(self) -> np.ndarray:
        return single(self.modes[0])

    def _with_echo(self, factor: np.ndarray, axis: Axis) -> np.ndarray:
        """With a faint scatterer where each end begins.

        The eigenvectors are as ill-conditioned as the ends are good at absorbing. A preconditioner can do
        with ends that are worse.
        """
        if not (np.iscomplexobj(factor) and any(axis.margins)):
            return factor
        factor = factor.copy()
        for point in (axis.margins[0], len(axis) - axis.margins[1] - 2):
            pair = slice(point, point + 2)
            factor[pair, pair] += self._echo * factor[point, point] * np.array([[1, -1], [-1, 1]])
        return factor

    def _weighted(self, symbol: symbols.Symbol, axis: int, diagonal: np.ndarray) -> np.ndarray:
        """f⁻¹ (M + diagonal) f⁻¹ / m, for an operator M on one axis."""
        f = self.product.points[axis].f
        matrix = self.product.axes[axis].matrix(symbol) + np.diag(diagonal)
        return self.product.plain(matrix / (self.product.mass * np.outer(f, f)))

    def _field(self, axis: int) -> np.ndarray:
        """Its potential along one axis."""
        offsets = self.product.points[axis].z - self.product.axes[axis].center
        return self.product.plain(self._level + self._slopes[axis] * offsets)

    @cached_property
    def _factors(self) -> list[np.ndarray]:
        kinetic = symbols.kinetic(self.product.filters)
        pairs = enumerate(self.product.points)
        return [self._weighted(kinetic, axis, p.q) + np.diag(self._field(axis)) for axis, p in pairs]

    @cached_property
    def _folded(self) -> list[Factor]:
        return [folded(factor) for factor in self._factors]

    def _derivative(self, axis: int) -> np.ndarray:
        """∂K/∂θ. The field does not scale with 1 / f², so its share of that is given back."""
        p = self.product.points[axis]
        field = self._slopes[axis] * p.motion + 2 * p.turn * self._field(axis)
        own = np.diag(p.q_turn / (self.product.mass * p.f**2) + field)
        return own - np.add.outer(p.turn, p.turn) * self._factors[axis]

    @cached_property
    def generators(self) -> list[np.ndarray]:
        """Those of the product, divided by i if that is real."""
        return [self.product.without_i(generator) for generator in self.product.generators()]

    @cached_property
    def _virial_factors(self) -> list[np.ndarray]:
        """For each axis ∂K/∂θ + 2 K G, and the same for K with what it lacks of the exact kinetic energy."""
        product = self.product
        factors = []
        for axis, generator in enumerate(self.generators):
            own = product.without_i(self._derivative(axis)) + 2 * self._factors[axis] @ generator
            turn = product.without_i(product.points[axis].turn)
            lacking = self._weighted(symbols.dispersion(product.filters), axis, np.zeros(len(turn)))
            factors.append(np.array([own, own + 2 * lacking @ (generator - np.diag(turn))]))
        return factors
