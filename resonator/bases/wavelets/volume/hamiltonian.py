"""The Hamiltonian of a plane or a volume: a Kronecker sum, and a list of terms that couple its axes."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from resonator.bases.wavelets.errors import GridError, left_over
from resonator.bases.wavelets.volume.kinetic import ECHO, KroneckerSum
from resonator.bases.wavelets.volume.layout import VolumeLayout
from resonator.bases.wavelets.volume.potential import ProductPotential
from resonator.bases.wavelets.volume.product import Map
from resonator.bases.wavelets.volume.projectors import ProductProjectors
from resonator.matrices.factors import Factor, folded
from resonator.parallel.columns import Columns
from resonator.parallel.slabs import random_rows
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import ROUGH

_DEEP = 3.0  # times its height above the bottom of the well: the binding energy of a level that is deep


class ProductTerm(Protocol):
    """A complex symmetric operator on this rank's slab of samples. Methods are collective."""

    def add(self, u: np.ndarray, image: np.ndarray) -> None:
        """Add its product with u to an image."""

    def slope(self, u: np.ndarray, moved: np.ndarray) -> complex:
        """Give this rank's part of uᵀ (∂A/∂θ) u + 2 uᵀ A `moved`, divided by i if the axes are real."""

    def grid_error(self, u: np.ndarray) -> GridError:
        """Estimate what the spacing costs."""


class ProductHamiltonian:
    """H = H₀ + ΔV. Vectors are this rank's rows of columns, and creating it and its methods are collective.

    `scale` is the range of the energies that are looked for.
    """

    couples = True
    # (H − E)⁻¹ at an energy, to within a contraction, if more is known of it than G₀.
    model: Callable[[complex], Map] | None = None

    def __init__(
        self, layout: VolumeLayout, scaled: ScaledPotential, scale: float, rough: bool, echo: float = ECHO
    ) -> None:
        volume = layout.volume
        self.layout = layout
        self.scaled = scaled
        self.scale = scale
        self.product = product = layout.product(scaled, rough)
        self.mpi = product.mpi
        self.basis = Columns(self.mpi)
        self.working = product.working
        self.kinetic = KroneckerSum(product, volume.slopes, volume.offset, echo)
        self.potential = ProductPotential(volume.field, scaled, product, layout.bound)
        self.projectors = ProductProjectors(product, volume.cores) if volume.cores else None
        self.terms: list[ProductTerm] = [self.potential, *filter(None, [self.projectors])]
        self._weights: dict[float, np.ndarray] = {}  # of the preconditioner, by height

    @property
    def faithful(self) -> bool:
        """Whether `resolvent` is nearly that of H."""
        return self.model is not None

    def couple(self, u: np.ndarray) -> np.ndarray:
        """Give ΔV u, of a slab."""
        image = self.potential.apply(u)
        for term in self.terms[1:]:
            term.add(u, image)
        return image

    def times(self, u: np.ndarray) -> np.ndarray:
        """Give H u, of a slab."""
        image = self.kinetic.apply(u)
        for term in self.terms:
            term.add(u, image)
        return image

    def derivative_times(self, u: np.ndarray) -> np.ndarray:
        """Give (∂H/∂θ) u, of a slab, for a path that leaves the projectors where they are."""
        return self.kinetic.derivative(u) + self.potential.derivative * u

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Give H times columns."""
        return self.product.each(self.times, vectors)

    def couple_each(self, vectors: np.ndarray) -> np.ndarray:
        """Give ΔV times columns."""
        return self.product.each(self.couple, vectors)

    def outgoing(self, u: np.ndarray, energy: complex) -> np.ndarray:
        """Continue a state that is right only where ΔV lies into complex ends, as −G₀ ΔV u."""
        return u if self.product.real else -self.kinetic.resolvent(energy)(self.couple(u))

    def resolvent(self, energy: complex) -> Map:
        """Give that of the model, or else G₀, for columns."""
        solve = (self.model or self.kinetic.resolvent)(energy)
        return lambda vectors: self.product.each(lambda array: solve(self.working(array)), vectors)

    def is_deep(self, energy: float) -> bool:
        """Tell whether a level lies far nearer to the well's bottom than to the threshold, as in a trap."""
        return self.projectors is None and max(_DEEP * (energy - self._bottom), self.scale) < -energy

    def preconditioner(self, energy: float) -> Map:
        """Give one for H − E below the threshold: G₀, unless that would belittle a deep level's residuals.

        It is then w (H₀ + σ)⁻¹ w, with σ about the height above the bottom and w⁻² = max(V − E, σ) / σ.
        """
        if not self.is_deep(energy):
            return self.resolvent(energy)
        least = self.scale / _DEEP
        height = least * 2.0 ** round(np.log2(max((energy - self._bottom) / least, 1)))
        if height not in self._weights:
            heights = np.maximum((self.potential.values - self._bottom) / height - 1, 1)
            self._weights[height] = self.working(heights**-0.5)
        weight = self._weights[height]
        solve = self.kinetic.resolvent(-height)
        return lambda vectors: self.product.each(lambda u: weight * solve(weight * self.working(u)), vectors)

    def virial_residuals(self, u: np.ndarray) -> np.ndarray:
        """Give |dE/dθ| / 2 = |uᵀ (∂H/∂θ) u| / 2, and the same for the energy with its dispersion taken out.

        The term 2 (H u)ᵀ G u is 0 for an eigenvector, and makes them right to second order in its error.
        """
        moved = self.product.summed(self._generators, u)
        slopes = self.kinetic.slopes(u) + sum(term.slope(u, moved) for term in self.terms)
        return np.abs(self.mpi.sum(slopes)) / 2

    def spacing_error(self, u: np.ndarray) -> tuple[complex, float]:
        """Give an energy's shift on ever finer axes, to first order, and the error that is then left."""
        parts = [self.kinetic.grid_error(u), *(term.grid_error(u) for term in self.terms)]
        return sum(p.shift for p in parts), left_over(parts)

    def noise(self, seed: int) -> np.ndarray:
        """Give a smooth column: where V attracts, faintly where it repels, and barely elsewhere."""
        free = self.kinetic.resolvent(-self.scale)
        return free(self._lure * free(self._lure * self._white(seed))).reshape(-1, 1)

    def probe(self, seed: int) -> np.ndarray:
        """Give a random column. ΔV G₀ weighs it as it does the eigenvectors, so few of them share it."""
        return self.couple(self._white(seed)).reshape(-1, 1)

    def _white(self, seed: int) -> np.ndarray:
        return self.working(random_rows(self.mpi, self.product.slabs.shape, seed))

    @cached_property
    def _lure(self) -> np.ndarray:
        values = self.potential.values
        faint = ROUGH * np.clip(np.abs(values), ROUGH**2 * self.scale, self.scale)
        return self.working(np.maximum(-values, 0) + faint)

    @cached_property
    def _bottom(self) -> float:
        return -self.mpi.max(-self.potential.values.real.min(initial=np.inf))

    @cached_property
    def _generators(self) -> list[Factor]:
        return [folded(generator) for generator in self.kinetic.generators]
