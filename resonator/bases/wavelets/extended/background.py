"""A separable potential that stands for V where waves leave, and the preconditioner that it gives.

It is V averaged over the other axes, one axis at a time. For a wire with equal leads in 2D, a surface, and
a crystal in vacuum, it is exact far away. All is collective.
"""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from resonator.bases.wavelets.axes.periodic import PeriodicAxis
from resonator.bases.wavelets.volume.kinetic import ECHO, KroneckerSum
from resonator.bases.wavelets.volume.product import Product
from resonator.matrices.factors import Factor
from resonator.parallel.columns import dot
from resonator.potentials.extended.limits import SIGNS
from resonator.potentials.extended.potential import ExtendedPotential
from resonator.tolerances import COARSEST_AIM, MINOR

_PASSES = 3  # in which the weights and the averages are made consistent
_COLD = 4.0  # e-folds by which a weight falls over the scale of energy


def separable_part(
    potential: ExtendedPotential, ends: Sequence[Sequence[bool]], product: Product, values: np.ndarray
) -> list[np.ndarray]:
    """Give one potential an axis. A lead among the `ends` counts far out, and a wall where V is lowest."""
    weights = []
    free = []
    for number, (axis, points, leads) in enumerate(zip(product.axes, product.points, ends, strict=True)):
        weight = np.pad(np.ones(axis.count), axis.margins)
        if leads and not any(leads) and any(own.f.imag.any() for own in product.points):
            leads = _low_ends(potential, number)
        if any(leads):
            weight[:] = 0
            weight[[0, -1]] = leads
        elif leads and any(limit.kind == "falls" for limit in potential.limits[number]):
            weight = 1.0 * (np.arange(len(axis)) == np.abs(points.s - potential.deepest[number]).argmin())
        elif leads:
            free.append(number)
        weights.append(weight / weight.sum())
    even = [weight > 0 for weight in weights]
    for _ in range(_PASSES if free else 1):
        averages = []
        for number in range(len(weights)):
            others = [np.ones(len(own)) if a == number else own for a, own in enumerate(weights)]
            averages.append(product.marginals(values * product.outer(np.multiply, others))[number])
        mean = averages[0] @ weights[0]
        for number in free:
            heights = np.where(even[number], averages[number].real, np.inf)
            weight = np.exp(-_COLD * (heights - heights.min()) / potential.scale)
            weights[number] = weight / weight.sum()
    return [average - mean * (1 - 1 / len(weights)) for average in averages]


def unequal_axis(potential: ExtendedPotential) -> int | None:
    """Give the first axis whose two ends lie within reach, and have profiles of different shapes."""
    for axis, ends in enumerate(potential.limits):
        if ends and all(_low_ends(potential, axis)):
            faces = np.minimum(_faces(potential, axis), potential.setting.ceiling)
            if np.ptp(faces[0] - faces[1]) > COARSEST_AIM * potential.scale:
                return axis
    return None


def _faces(potential: ExtendedPotential, axis: int) -> list[np.ndarray]:
    return [potential.at(sign * np.eye(len(potential.limits), dtype=int)[axis]) for sign in SIGNS]


def _low_ends(potential: ExtendedPotential, axis: int) -> tuple[bool, ...]:
    """Those at which V levels off within reach. A well that ran on to there would bind false channels."""
    levels = [limit.kind == "levels" for limit in potential.limits[axis]]
    if not any(levels):
        return False, False
    pairs = zip(levels, _faces(potential, axis), strict=True)
    return tuple(own and face.min() < potential.top + potential.scale for own, face in pairs)


class Background(KroneckerSum):
    """H₀ with one of the `potentials` on each axis. `metric` is the inverse of that of the axes' directions.

    In an oblique cell the kinetic energy has the further term −(g¹² / m) ∂₁ ∂₂.
    """

    def __init__(self, product: Product, potentials: Sequence[np.ndarray], metric: np.ndarray) -> None:
        super().__init__(product, np.zeros(len(potentials)), 0.0, ECHO)
        self._potentials = potentials
        self._periodic = {a: axis for a, axis in enumerate(product.axes) if isinstance(axis, PeriodicAxis)}
        self._mixing = 0.0
        if len(self._periodic) == 2:
            steps = [axis.step for axis in self._periodic.values()]
            self._mixing = metric[tuple(self._periodic)] / (product.mass * steps[0] * steps[1])

    def apply(self, u: np.ndarray) -> np.ndarray:
        image = super().apply(u)
        if self._mixing:
            mixed = u
            for axis in self._periodic:
                mixed = self.product.filtered(_momentum, mixed, axis)
            image += self._mixing * mixed
        return image

    @cached_property
    def modes(self) -> tuple[np.ndarray, Sequence[Factor], Sequence[Factor]]:
        levels, forward, backward = super().modes
        if self._mixing:
            axes = enumerate(self.product.axes)
            momenta = [
                _momentum(self._periodic[a].phases) if a in self._periodic else np.ones(len(own))
                for a, own in axes
            ]
            levels = levels + self._mixing * reduce(np.multiply, self.product.slabs.spread(momenta))
        return levels, forward, backward

    def kinetic_energies(self, u: np.ndarray, left: np.ndarray) -> np.ndarray:
        """Give vᵀ K u for each axis."""
        product = self.product
        images = (
            product.along(k, u, a) - product.spread(self._field(a), a) * u for a, k in enumerate(self._folded)
        )
        return product.mpi.sum([dot(left, image) for image in images])

    def edge(self, leads: Sequence[Sequence[bool]]) -> float:
        """Give the lowest threshold of the ends that are `leads`, or infinity."""
        # Past π/4 a continuum runs to the left, so the lowest level is sought near the real axis.
        spectra = [values for values, _, _ in self._each_modes]
        lowest = [own[np.argmin(own.real + np.abs(own.imag) / MINOR)].real for own in spectra]
        levels = [np.inf]
        for number, ends in enumerate(leads):
            levels += [
                sum(lowest) - lowest[number] + self._potentials[number][-side].real
                for side, lead in enumerate(ends)
                if lead
            ]
        return float(min(levels))

    def _field(self, axis: int) -> np.ndarray:
        """The axes of an oblique cell have none, since their modes must be plane waves."""
        own = self._potentials[axis]
        if axis not in self._periodic:
            return own
        return np.full(len(own), own.real.mean()) if self._mixing else own.real

    @property
    def potential(self) -> np.ndarray:
        """The sum of what the axes hold, on this rank's slab."""
        return self.product.outer(np.add, [self._field(axis) for axis in range(len(self._potentials))])

    def _modes_of(self, axis: int) -> tuple[np.ndarray, Factor, Factor]:
        if axis not in self._periodic:
            return super()._modes_of(axis)
        factor = self._factors[axis]
        waves = self._periodic[axis].waves if self._mixing else np.linalg.eigh(factor)[1]
        return np.sum(waves.conj() * (factor @ waves), axis=0).real, waves.conj().T, waves.T.copy()


def _momentum(phases: np.ndarray) -> np.ndarray:
    """−i ∂ on band-limited samples. The wave at the band's edge runs both ways."""
    return np.where(np.isclose(np.abs(phases), np.pi), 0, phases)
