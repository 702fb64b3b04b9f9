"""The errors that 2D or 3D data, and the harmonics that a basis lacks, put into each eigenvalue.

Two bases that agree prove nothing: a ring of n scatterers has no harmonic below the nth. So V is sampled
on spheres that resolve all of it. The part of Vψ that lies outside a basis shifts an energy by

    −Σ_ℓm ∫ (Vψ)_ℓm² / (ℓ²/2mr² + V̄ − E) dr,

and the harmonics V′ of V that the basis does not sample shift it by (ψ|V′|ψ), and by the same sum of V′ψ.
A `cut` is an array [2, element] of the largest ℓ and |m| that are kept. All functions are collective.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from resonator.bases.elements.errors import coupling_shifts
from resonator.bases.elements.terms.spherical import SphericalPotential
from resonator.bases.elements.volume.probe import ProbedSphere, spheres_within
from resonator.bases.elements.volume.resolution import Resolution
from resonator.bases.elements.volume.wavefunctions import evaluate, on_grid
from resonator.eigen.pairs import Eigenpairs
from resonator.matrices.harmonics import sphere, transform
from resonator.potentials.volume.field import VolumePotential
from resonator.potentials.volume.spline import RIPPLE
from resonator.scaling.method import NOISE_SIGMAS, ScaledPotential
from resonator.tolerances import BATCH, COARSEST_AIM, MINOR, ROUGH, SAFETY, SLIGHT, UNDERFLOW


def data_errors(
    potential: SphericalPotential, field: VolumePotential, scaled: ScaledPotential, vectors: np.ndarray
) -> dict[str, np.ndarray]:
    """The errors that no basis would lower, by cause."""
    samples = field.samples
    basis = potential.basis
    source = potential.source
    path = basis.axis.path
    cell = float(np.prod(samples.spacings))
    tails = [source.tail_errors(path, *both) for both in zip(potential.shells, potential.rays, strict=True)]
    shifts = np.abs(potential.expectations(tails, vectors))
    errors = {"tail": shifts[:2].sum(axis=0) + shifts[2:].max(axis=0, initial=0)}
    if field.isolation is not None:
        doubts = [
            field.isolation.doubts(unit, path(s), field.frame.points(np.abs(path(s)), unit).reshape(3, -1).T)
            for unit, s in potential.shells
        ]
        errors["vacuum"] = field.isolation.error(np.abs(potential.expectations(doubts, vectors)), field.mass)
    if scaled.errors is not None:
        batch = max(basis.elements.order * BATCH // int(np.prod(samples.slabs.shape)), 1)
        found = []
        for start in range(0, vectors.shape[1], batch):
            values = on_grid(basis, field, vectors[:, start : start + batch], np.sqrt(COARSEST_AIM))
            found += [scaled.errors(cell * one * one) for one in values]
        return errors | {cause: np.array([one[cause] for one in found]) for cause in found[0]}
    if not samples.closed_form:
        detail = field.detail
        noise, ripple = (
            np.interp(basis.elements.nodes, detail.radii, sizes) * (basis.elements.nodes <= source.reach)
            for sizes in (detail.noise, RIPPLE * detail.derivatives[0] * detail.steps[0] ** 6)
        )
        if samples.noise is not None:
            errors["noise"] = NOISE_SIGMAS * np.sqrt(potential.variances(noise, cell, vectors))
        errors["resampling"] = np.sqrt(potential.variances(ripple, 0.0, vectors))
    if field.bias is not None:
        biases = source.look_up(field.bias, potential.shells, [~rays.beyond for rays in potential.rays])
        shifts = potential.expectations([[bias, np.abs(bias)] for bias in biases], vectors)
        errors["resampling"] += np.abs(shifts[0]) + MINOR * np.abs(shifts[1])  # Not all is trusted to cancel.
    return errors


def sampling_errors(potential: SphericalPotential, field: VolumePotential, vectors: np.ndarray) -> np.ndarray:
    """What the samples miss between their points, as at a step or a cusp."""
    basis = potential.basis
    if basis.axis.path.angles[1] or not potential.source.confined or (rough := field.roughness) is None:
        return np.zeros(vectors.shape[1])
    density = evaluate(basis, field.frame, vectors, rough.points, np.sqrt(COARSEST_AIM)) ** 2
    return field.sampling_errors(density * np.prod(field.samples.spacings))


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Shifts of the energies, with a last axis for the states."""

    beyond: np.ndarray  # from the waves above each ℓ, and above each |m|: [2, element, ℓ or |m|, state]
    unsampled: np.ndarray  # from V′
    harmonics: np.ndarray  # the cut of V that holds all that could matter

    def outside(self, cut: np.ndarray) -> np.ndarray:
        """From the waves that a cut leaves out."""
        last = np.minimum(cut, self.beyond.shape[2] - 1)[..., None, None]
        return np.asarray(np.take_along_axis(self.beyond, last, axis=2).sum(axis=(1, 2)).max(axis=0))

    def enough(self, own: np.ndarray, finer: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """The cut that is needed by the states for which the `finer` one misses more than it adds."""
        missed = self.outside(finer)
        blind = missed > np.maximum(allowed, self.outside(own) - missed)
        each = np.maximum(allowed, SLIGHT * missed)[blind] / own.shape[1]
        return np.count_nonzero((self.beyond[..., blind] > each).any(axis=3), axis=2)


def left_out(
    potential: SphericalPotential,
    finer: Resolution,
    spheres: Sequence[ProbedSphere],
    pairs: Eigenpairs,
    allowed: np.ndarray,
) -> LeftOut:
    """For the states of a `potential`, whose energies may be off by what is `allowed`."""
    basis = potential.basis
    elements = basis.elements
    count = len(pairs.energies)
    own = basis.occupied(pairs.vectors, ROUGH)[:, None]
    weights = (basis.profiles(pairs.vectors)[elements.indices].sum(axis=1) / allowed).max(axis=1)
    harmonics = basis.mpi.broadcast(_harmonics(spheres, elements.edges, weights, own))
    kept = finer.kept
    missed = ((harmonics > finer.sampled) | (harmonics + own > kept)).any(axis=0) & (harmonics[0] > 0)
    cuts = np.maximum(harmonics + own, np.maximum(kept, finer.sampled))
    tables = np.zeros((2, len(elements), cuts[:, missed].max(initial=0) + 2, count))
    first = np.zeros((count, count), complex)
    second = np.zeros(count)
    if not missed.any():
        return LeftOut(tables, second, harmonics)
    layers = [layer for layer in potential.layers if missed[layer.element]]
    grids = [sphere(elements.dimension, *(2 * cuts[:, layer.element])) for layer in layers]
    shells = [
        (grid.directions, elements.nodes[layer.nodes]) for grid, layer in zip(grids, layers, strict=True)
    ]
    found = potential.source.on(basis.axis.path, shells)
    nearby = spheres_within(np.array([s.radius for s in spheres]), elements.edges)
    for (layer, part), grid, rays in zip(
        potential.on_layers(pairs.vectors, layers), grids, found, strict=True
    ):
        e = layer.element
        mean = potential.mean[layer.nodes]
        waves = transform(grid, *layer.kept)
        every, held, sampled = (transform(grid, *cut[:, e]) for cut in (cuts, kept, finer.sampled))
        field = rays.values - mean
        rest = field - sampled.synthesise(sampled.analyse(field))
        rows, degrees = every.shape
        mass = max(s.mass for s in spheres[nearby[e]])
        centrifugal = np.abs(np.arange(degrees)[:, None] / basis.axis.z[layer.nodes]) ** 2 / (2 * mass)
        inner = np.zeros(part.shape, complex)
        for state, energy in enumerate(pairs.energies):
            values = waves.synthesise(part[..., state])
            gaps = np.maximum(centrifugal + (mean - energy).real, np.maximum(centrifugal / 2, abs(energy)))
            shifts = np.sum(np.abs(every.analyse(field * values)) ** 2 / gaps, axis=2)
            tables[0, e, :degrees, state] += shifts.sum(axis=0)
            if elements.dimension == 3:
                np.add.at(tables[1, e, :, state], (np.arange(rows) + 1) // 2, shifts.sum(axis=1))
            within = held.analyse(rest * values)
            second[state] += np.sum(np.abs(within) ** 2 / gaps[: held.shape[1]])
            inner[..., state] = within[: len(part), : part.shape[1]]
        first += part.reshape(-1, count).T @ inner.reshape(-1, count)
    beyond = np.cumsum(basis.mpi.sum(tables)[:, :, :0:-1], axis=2)[:, :, ::-1]
    unsampled = coupling_shifts(basis.mpi.sum(first), pairs.energies) + basis.mpi.sum(second)
    return LeftOut(*basis.mpi.broadcast((SAFETY * beyond, SAFETY * unsampled)), harmonics)


def _harmonics(
    spheres: Sequence[ProbedSphere], edges: np.ndarray, weights: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """The cut of V that could matter, given the states' `weights` in each element over what is allowed.

    In first order a state feels only the harmonics up to twice its `own`.
    """
    radii = np.array([s.radius for s in spheres])
    found = []
    for near, weight in zip(spheres_within(radii, edges), weights + np.exp(-UNDERFLOW), strict=True):
        second, first = np.max([s.harmonics(MINOR / weight) for s in spheres[near]], axis=0)
        found.append(np.maximum(second, np.minimum(first, 2 * own[:, 0])))
    return np.transpose(found)
