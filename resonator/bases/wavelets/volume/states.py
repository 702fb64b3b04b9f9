"""Eigenpairs of a 2D or 3D problem in wavelets, with their errors and wavefunctions. All is collective."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import cast

import numpy as np

from resonator.bases.interface import Solution
from resonator.bases.wavelets.errors import wall_error
from resonator.bases.wavelets.refinement import Eigenfunctions
from resonator.bases.wavelets.volume.hamiltonian import ProductHamiltonian
from resonator.bases.wavelets.volume.product import Product
from resonator.eigen.pairs import Converged
from resonator.parallel import buffers
from resonator.parallel.columns import dot
from resonator.potentials.roughness import HIGH_PASS
from resonator.potentials.samples import Samples
from resonator.potentials.volume.cusps import Cusp
from resonator.scaling.method import NOISE_SIGMAS
from resonator.tolerances import MINOR, ROUNDING


@dataclass(frozen=True, eq=False)
class ProductWaves(Eigenfunctions):
    """On a product of axes, for a job with these samples."""

    product: Product
    samples: Samples

    def slab(self, column: int) -> np.ndarray:
        """Give this rank's samples of one."""
        return np.ascontiguousarray(self.vectors[:, column]).reshape(self.product.shape)

    def on_grid(self, columns: Sequence[int]) -> np.ndarray:
        matrices = self.product.interpolators(self.samples.axes)
        result = np.empty((len(columns), *self.samples.slabs.local_shape), complex)
        for wave, column in zip(result, columns, strict=True):
            wave[...] = self.product.slabs.expand(matrices, self.slab(column))
        return result

    def spreads(self) -> np.ndarray:
        pairs = zip(self.product.axes, self.product.points, strict=True)
        squares = self.product.outer(np.add, [(points.s - axis.center) ** 2 for axis, points in pairs])
        return self.product.mpi.sum(squares.ravel() @ np.abs(self.vectors) ** 2)

    def carried(self, h: ProductHamiltonian, energies: np.ndarray) -> np.ndarray:
        """Give them on the axes of another Hamiltonian at the same angle, as rows."""
        matrices = self.product.interpolators([points.s for points in h.product.points])
        matrices = [root[:, None] * matrix for root, matrix in zip(h.product.roots, matrices, strict=True)]
        kind = h.working(np.zeros(0)).dtype if h.product.real else complex
        rows = np.empty((len(energies), prod(h.product.shape)), kind)
        for column, energy in enumerate(energies):
            u = self.product.multiplied(matrices, h.working(self.slab(column)))
            rows[column] = h.outgoing(u, energy).ravel()
        return rows

    def smoothing_shift(self, column: int, cusp: Cusp, energy: float) -> complex:
        """Give by how much the smooth potential in place of a point charge raises a state's energy."""
        product = self.product
        step = MINOR * product.step
        matrices = self.product.interpolators([x + step * np.arange(-1, 2) for x in cusp.place])
        near = buffers.concatenate(product.mpi, product.multiplied(matrices, self.slab(column)))
        slopes = np.array([np.moveaxis(near, axis, 0)[::2, 1, 1] for axis in range(3)]) @ [-1, 1] / (2 * step)
        return complex(cusp.shifts(energy) @ [near[1, 1, 1] ** 2, slopes @ slopes])


def measured(h: ProductHamiltonian, pairs: Converged, source: Solution | None = None) -> Solution:
    """Estimate the errors of eigenpairs, and correct them for the spacing.

    `source` holds the same states at another angle. Exterior scaling leaves a state as it is wherever V lies,
    and with it the errors that arise there.
    """
    volume = h.layout.volume
    count = len(pairs.energies)
    waves = ProductWaves(pairs.vectors, np.zeros(count, complex), h.product, volume.samples)
    data = DataErrors(h) if source is None or h.scaled.uniform else None
    hopping = 1 / (volume.mass * h.product.step**2)
    rows = []
    for column, energy in enumerate(pairs.energies):
        u = h.working(waves.slab(column))
        above = energy - volume.offset  # the potential's level at the centre
        size = abs(above - h.mpi.sum(dot(u, h.couple(u)))) + min(abs(above), h.scale)
        cvt, unexplained = h.virial_residuals(u)
        if data is not None:
            shift, truncation = h.spacing_error(u)
            budget = data(u)
            absolute = energy.real + volume.field.far.level
            smoothing = [waves.smoothing_shift(column, cusp, absolute) for cusp in volume.samples.cusps]
            budget["grid"] = budget.get("grid", 0.0) + np.abs(smoothing).sum() + truncation
            shift -= sum(smoothing)
        else:
            assert source is not None
            shift = cast(ProductWaves, source.waves).shifts[column]
            truncation = source.truncation[column]
            budget = {cause: errors[column] for cause, errors in source.budget.items()}
        budget |= {
            "solver": pairs.errors[column] + ROUNDING * size + np.finfo(u.dtype).eps * (size + hopping),
            # Whatever the other terms overlook, and depends on θ, has had θ to build up.
            "angle": h.scaled.theta * unexplained,
            # A field leaves no wave slower than at a turning point.
            "box": wall_error(h.product, h.potential.values, u, above + 1j * volume.airy_energy),
        }
        rows.append((size, cvt, shift, truncation, budget))
    *numbers, budgets = zip(*h.mpi.broadcast(rows), strict=True)
    sizes, cvts, waves.shifts[:], truncations = map(np.array, numbers)
    errors = {cause: np.array([budget[cause] for budget in budgets], float) for cause in budgets[0]}
    states = np.arange(count) if source is None else source.states
    energies = pairs.energies + waves.shifts
    return Solution(h.scaled.theta, states, energies, pairs.settled, cvts, sizes, errors, truncations, waves)


class DataErrors:
    """The errors that no basis would lower, by perturbation theory with the state itself."""

    def __init__(self, h: ProductHamiltonian) -> None:
        self._h = h
        self._field = field = h.layout.volume.field
        samples = field.samples
        from_grid = h.potential.from_grid
        self._variances = None
        if samples.noise is not None and h.scaled.errors is None:
            # Points that are closer than the samples share their errors.
            shared = prod(max(step / h.product.step, 1) for step in samples.spacings)
            self._variances = shared * from_grid(samples.noise) ** 2
        self._bias = None if samples.bias is None or h.scaled.errors else from_grid(samples.bias)
        self._ripples = []
        if h.scaled.errors is not None or not samples.closed_form:
            # Interpolation errs with the 16th difference of the samples.
            values = field.tamed if h.scaled.values is None else h.scaled.values
            for axis in range(values.ndim):
                self._ripples.append(from_grid(samples.slabs.filtered(values, axis, HIGH_PASS)))

    def __call__(self, u: np.ndarray) -> dict[str, float]:
        """Estimate those of one state, by cause."""
        h = self._h
        samples = self._field.samples
        total = h.mpi.sum
        density = u * u
        errors = h.potential.outer_errors(density)
        rough = None if h.scaled.theta and h.scaled.uniform else self._field.roughness
        if h.scaled.errors is not None or rough is not None:
            wave = ProductWaves(u.reshape(-1, 1), np.zeros(1), h.product, samples).on_grid([0])[0]
            sampled = prod(samples.spacings) * wave**2
            errors |= h.scaled.errors(sampled) if h.scaled.errors else {}
            if rough is not None:
                local = tuple(rough.indices - np.array([[part.start] for part in samples.slabs.mine]))
                errors["grid"] = float(self._field.sampling_errors(sampled[local][None])[0])
        if self._variances is not None:
            errors["noise"] = NOISE_SIGMAS * np.sqrt(total(np.sum(self._variances * np.abs(density) ** 2)))
        resampling = sum(abs(total(np.sum(ripple * density))) for ripple in self._ripples)
        if self._bias is not None:  # A minor part of it is not trusted to cancel.
            shifts = self._bias * density
            resampling += abs(total(np.sum(shifts))) + MINOR * total(np.sum(np.abs(shifts)))
        if self._ripples:
            errors["resampling"] = errors.get("resampling", 0.0) + resampling
        return errors
