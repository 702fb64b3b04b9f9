"""A problem on a product of wavelet axes, whose even parts hold the sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from resonator.bases.elements.volume.geometry import VolumeProblem
from resonator.bases.wavelets.axes.periodic import PeriodicAxis
from resonator.bases.wavelets.extended.errors import doubt_of
from resonator.bases.wavelets.extended.hamiltonian import ExtendedHamiltonian
from resonator.bases.wavelets.extended.layout import ExtendedLayout, best_angle
from resonator.bases.wavelets.extended.problem import ExtendedProblem
from resonator.bases.wavelets.volume.hamiltonian import ProductHamiltonian
from resonator.bases.wavelets.volume.layout import Designer, VolumeLayout
from resonator.bases.wavelets.volume.occupation import Occupation, Planes
from resonator.bases.wavelets.volume.states import DataErrors
from resonator.eigen import iterative, twosided
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.matrices.stencils import STENCIL, interpolation_matrix
from resonator.parallel.slabs import random_rows
from resonator.potentials.functions import mass_function
from resonator.spectra.space import Known, Needs, Space
from resonator.tolerances import COARSEST_AIM, MINOR, ROUGH, SAFETY, SLIGHT
from resonator.wavelets.filters import Filters

_GAIN = 0.04  # of the accuracy, from one basis to the next
_FINER = 0.85  # the most that a step may be, over the one before
_FIRST = {
    1: MINOR * COARSEST_AIM,
    2: MINOR * ROUGH,
    3: SLIGHT / SAFETY,
}  # by dimension: the accuracy of the first basis


@dataclass(eq=False)
class ProductSpace(Space):
    """The axes are laid for an `accuracy`, with steps no longer than the `longest`."""

    needs: Needs
    filters: Filters
    accuracy: float
    longest: np.ndarray | float = np.inf

    name = "wavelets"

    @classmethod
    def first(cls, needs: Needs, filters: Filters) -> Self:
        return cls(needs, filters, _FIRST[len(needs.problem.center)])

    @property
    def floor(self) -> float:  # type: ignore[override]
        return self.accuracy

    def refined(self, probes: Eigenpairs, allowed: float) -> tuple[Self, np.ndarray]:
        steps = np.array([axis.step for axis in self.h.product.axes])
        return replace(self, accuracy=_GAIN * self.accuracy, longest=_FINER * steps), np.zeros(
            len(probes.energies)
        )

    @property
    def _step_accuracy(self) -> float:
        """That of an energy. A wave at a point errs in first order, and so needs more."""
        return self.accuracy * min(MINOR, np.sqrt(self.accuracy) if len(self.needs.points) else MINOR)

    def _box(self, steps: np.ndarray | float) -> np.ndarray | None:
        """Corners as rows. An end begins to turn before the even part is over, and a source has a fringe."""
        points = self.needs.points
        if not len(points):
            return None
        margins = steps * (STENCIL / 4 - np.log(self.accuracy) / 3)
        return np.array([points.min(axis=0) - margins, points.max(axis=0) + margins])

    def starts(self, states: Sequence[Known]) -> np.ndarray:
        product = self.h.product
        columns = []
        for state in states:
            axes, wave = state.sampled()
            for number, (x, points, root) in enumerate(zip(axes, product.points, product.roots, strict=True)):
                factors = root * ((x[0] <= points.s) & (points.s <= x[-1]))
                matrix = factors[:, None] * interpolation_matrix(len(x), (points.s - x[0]) / (x[1] - x[0]))
                wave = np.tensordot(wave, matrix if number else matrix[product.rows], (0, 1))
            columns.append(wave.ravel())
        return np.array(columns).T

    def carried(self, coarser: Self, vectors: np.ndarray) -> np.ndarray:
        product = self.h.product
        source = coarser.h.product
        matrices = source.interpolators([points.s for points in product.points])
        matrices = [root[:, None] * matrix for root, matrix in zip(product.roots, matrices, strict=True)]
        return source.each(lambda u: source.multiplied(matrices, u), vectors)

    def dipole(self, direction: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        product = self.h.product
        rows = zip(direction, product.points, self.needs.problem.center, strict=True)
        return product.outer(np.add, [d * (own.z - x) for d, own, x in rows]).reshape(-1, 1) * vectors

    def lightness(self, vectors: np.ndarray) -> np.ndarray:
        return vectors

    def nonlocal_part(self, vectors: np.ndarray) -> np.ndarray:
        def projected(u: np.ndarray) -> np.ndarray:
            image = np.zeros_like(u)
            self.h.projectors.add(u, image)
            return image

        return self.h.product.each(projected, vectors) if self.h.projectors else 0 * vectors

    def sources(self, points: np.ndarray) -> np.ndarray:
        product = self.h.product
        first, *others = self._interpolators(points.T)
        columns = first.T[product.rows]
        for matrix in others:
            columns = (columns[:, None] * matrix.T).reshape(-1, len(points))
        return columns

    def noise(self, count: int, seed: int) -> np.ndarray:
        product = self.h.product
        rows = zip(product.points, self.needs.points.T, product.axes, strict=True)
        inside = [
            (x.min() <= own.s) & (own.s <= x.max()) | isinstance(axis, PeriodicAxis) for own, x, axis in rows
        ]
        noise = random_rows(product.mpi, (*product.slabs.shape, count), seed)
        return (noise * product.outer(np.logical_and, inside)[..., None]).reshape(-1, count)

    def on_grid(self, vectors: np.ndarray) -> np.ndarray:
        product = self.h.product
        matrices = self._interpolators(self.needs.problem.samples.axes)
        slabs = (np.ascontiguousarray(vector).reshape(product.shape) for vector in vectors.T)
        return np.array([product.slabs.expand(matrices, slab) for slab in slabs])

    def _interpolators(self, places: Sequence[np.ndarray] | np.ndarray) -> list[np.ndarray]:
        """At real places, where only a Bloch phase is complex."""
        product = self.h.product
        pairs = zip(product.interpolators(list(places)), product.axes, strict=True)
        matrices = [np.ascontiguousarray(matrix.real if axis.real else matrix) for matrix, axis in pairs]
        if (crystal := self.needs.problem.samples.crystal) is not None:
            matrices[0] = matrices[0] / np.sqrt(abs(np.linalg.det(crystal.directions)))
        return matrices


class VolumeSpace(ProductSpace):
    """Of an isolated potential."""

    @cached_property
    def _layout(self) -> VolumeLayout:
        needs = self.needs
        volume = cast(VolumeProblem, needs.problem)
        planes = Planes(volume)
        designer = Designer(planes, self.filters, needs.scale, self.needs.scaled, needs.theta)
        step = min(designer.step(needs.energies, self._step_accuracy), float(np.min(self.longest)))
        where = Occupation.anywhere(planes, needs.energies, needs.scale)
        box = self._box(step)
        if not needs.theta:
            return designer.lay(where, where, step, MINOR * self.accuracy, self.accuracy)
        if len(needs.bound) and volume.field.far.charge < 0:  # A Rydberg state must lie on the real axis.
            box = np.add.outer(np.array([-1, 1]) * volume.field.far.charge / needs.bound.max(), volume.center)
        waves = replace(where, fluxes=where.sizes)
        return designer.lay(where, waves, step, self.accuracy, self.accuracy, box)

    @property
    def size(self) -> int:  # type: ignore[override]
        return self._layout.size

    @cached_property
    def h(self) -> ProductHamiltonian:  # type: ignore[override]
        # Single precision serves the preconditioner, unless an eigenvector is wanted to more than it holds.
        rough = self.accuracy > ROUGH * MINOR or self.needs.points.size > 0
        return ProductHamiltonian(self._layout, self.needs.scaled, self.needs.scale, rough)

    def doubts(self, probes: Eigenpairs) -> np.ndarray:
        data = DataErrors(self.h)
        slabs = (np.ascontiguousarray(vector).reshape(self.h.product.shape) for vector in probes.vectors.T)
        return np.array([sum(data(slab).values()) for slab in slabs])

    def starts(self, states: Sequence[Known]) -> np.ndarray:
        vectors = super().starts(states)
        for vector, state in zip(vectors.T, states, strict=True):
            energy = state.energy - self.needs.problem.asymptotics.origin
            vector[:] = self.h.outgoing(vector.reshape(self.h.product.shape), energy).ravel()
        return vectors

    def converge(self, engine: Engine, starts: Eigenpairs, tolerance: float) -> Converged:
        return iterative.converge(engine, self.h, starts, tolerance)


class ExtendedSpace(ProductSpace):
    """Of a wire, a surface, a crystal, a saddle or a dot of any shape."""

    @cached_property
    def _angle(self) -> float:
        problem = cast(ExtendedProblem, self.needs.problem)
        energies = self.needs.leaving + problem.asymptotics.origin
        rays = problem.rays(self.needs.low)
        if len(self.needs.bound) and len(energies):
            energies = np.append(energies, self.needs.bound + problem.asymptotics.origin)
        return best_angle(problem.potential, rays, energies) if self.needs.theta else 0.0

    @cached_property
    def _layout(self) -> ExtendedLayout:
        needs = self.needs
        problem = cast(ExtendedProblem, needs.problem)
        energies = needs.energies + problem.asymptotics.origin
        designer = problem.designer(needs.low if needs.theta else -np.inf, self._angle)
        steps = np.minimum(designer.steps(energies, self._step_accuracy), self.longest)
        steps = np.minimum(steps, problem.threshold_steps)
        box = self._box(steps)
        least = None if box is None else dict(enumerate(box.T))
        layout = designer.lay(steps, energies, self.accuracy, least=least, guided=MINOR * self.accuracy)
        return problem.samples.slabs.mpi.broadcast(layout)

    @property
    def size(self) -> int:  # type: ignore[override]
        return self._layout.size

    @cached_property
    def h(self) -> ExtendedHamiltonian:  # type: ignore[override]
        problem = cast(ExtendedProblem, self.needs.problem)
        origin = problem.asymptotics.origin
        mpi = problem.samples.slabs.mpi
        return ExtendedHamiltonian(
            problem.potential, self.filters, self._layout, origin, mpi, (self._angle, 1.0)
        )

    @property
    def transposed(self) -> ExtendedHamiltonian:
        return self.h.transposed

    def doubts(self, probes: Eigenpairs) -> np.ndarray:
        doubt = doubt_of(self.h)
        return np.array(
            [doubt(np.square(vector).reshape(self.h.product.shape)) for vector in probes.vectors.T]
        )

    def converge(self, engine: Engine, starts: Eigenpairs, tolerance: float) -> Converged:
        clearances = self.needs.problem.asymptotics.distance(starts.energies) / 2
        allowed = tolerance**2 * self.h.scale
        return twosided.converge(engine, self.h, starts, clearances, allowed, lambda share: None)

    def lightness(self, vectors: np.ndarray) -> np.ndarray:
        potential = self.h.potential
        if potential.varying is None:
            return vectors
        product = self.h.product
        masses = mass_function(potential.setting.job)(*product.slabs.spread([p.s for p in product.points], 0))
        return potential.mass / masses.reshape(-1, 1) * vectors
