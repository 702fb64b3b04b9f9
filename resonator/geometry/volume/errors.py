"""The error of each eigenvalue in partial waves, by cause: perturbation theory with the state itself."""

import numpy as np

from resonator.scaling.scheme import NOISE_SIGMAS
from resonator.spectrum.budget import FILTER_TILT, aliasing
from resonator.eigen.converge import Converged, levels_of
from resonator.potentials.volume.field import Data, Turned
from resonator.hamiltonian.spherical import Hamiltonian
from resonator.potentials.volume.spline import RIPPLE
from resonator.geometry.volume.wavefunctions import evaluate, on_grid

_SAFETY = 2.0  # the finer basis has an error too, and the second order is approximate
_CANCELLING = 0.15  # the share of the two orders that is not trusted to cancel
_ROUGH_FORMULA = 30.0  # by which a finer basis may understate the error at a formula's step
_DENSITY_ACCURACY = 3e-3  # of the coefficients that count in a density
_BATCH = 1 << 22  # values of wavefunctions on the grid that are held at once


def kinetic_energies(h: Hamiltonian, pairs: Converged) -> np.ndarray:
    """Collective. About the larger of |E| and |E − ⟨V⟩|: what each state's errors are measured against."""
    potential = h.expectations([[rays.values] for rays in h.rays], pairs.vectors)[0]
    return np.minimum(np.abs(pairs.energies - potential) + np.minimum(np.abs(pairs.energies), h.scale), 1e300)


def basis_errors(h: Hamiltonian, finer: Hamiltonian, pairs: Converged) -> tuple[np.ndarray, np.ndarray]:
    """Collective. How far each energy would move in a finer basis, and the vectors there."""
    basis, vectors = finer.basis, finer.taken_from(h, pairs.vectors)
    vectors /= np.sqrt(basis.dots(vectors, vectors))
    residuals, errors = finer.apply(vectors) - vectors * pairs.energies, np.zeros(len(pairs.energies))
    for level in levels_of(pairs.energies, h.scale):
        energy, own = complex(pairs.energies[level].mean()), vectors[:, level]
        first = basis.overlaps(own, residuals[:, level])
        rest = residuals[:, level] - own @ first
        corrections = finer.resolvent(energy + 0.5j * min(abs(energy), h.scale))(rest)
        second = -basis.overlaps(rest, corrections)
        # Between states that are closer than their coupling, that coupling is a shift too.
        apart = np.abs(np.subtract.outer(pairs.energies[level], pairs.energies[level]))
        total = np.abs(first + second)
        shifts = np.sum(total**2 / np.maximum(np.hypot(total, apart), 1e-300), axis=1)
        errors[level] = _SAFETY * shifts + _CANCELLING * (np.abs(np.diag(first)) + np.abs(np.diag(second)))
        vectors[:, level] -= corrections
    return errors, vectors


def data_errors(h: Hamiltonian, data: Data, turned: Turned, pairs: Converged) -> dict[str, np.ndarray]:
    """Collective. The errors that no basis would lower, by cause."""
    samples, vectors, potential = data.samples, pairs.vectors, h.potential
    cell = float(np.prod(samples.spacings))
    tails = [potential.tail_errors(h.path, *both) for both in zip(h.shells, h.rays, strict=True)]
    shifts = np.abs(h.expectations(tails, vectors))
    errors = {"tail": shifts[:2].sum(axis=0) + shifts[2:].max(axis=0, initial=0)}
    if turned.doubts is not None:
        batch, found = max(_BATCH // int(np.prod(samples.slabs.shape)), 1), []
        for start in range(0, vectors.shape[1], batch):
            values = on_grid(
                h, vectors[:, start : start + batch], samples.slabs, samples.axes, _DENSITY_ACCURACY
            )
            found += [turned.doubts(cell * one * one) for one in values]
        return errors | {cause: np.array([one[cause] for one in found]) for cause in found[0]}
    if not samples.closed_form:
        # A quadrature that is coarser than the grid averages over fewer errors than the grid would.
        detail, nodes, volumes = data.detail, h.elements.nodes, h.sample_volumes
        noise, ripple = (
            np.interp(nodes, detail.radii, sizes) * (nodes <= h.path.data_end)
            for sizes in (detail.noise, RIPPLE * detail.derivatives[0] * detail.steps[0] ** 6)
        )
        if samples.noise is not None:
            errors["noise"] = NOISE_SIGMAS * np.sqrt(
                h.concentration(noise**2 * np.maximum(volumes, cell), vectors)
            )
        errors["resampling"] = np.sqrt(h.concentration(ripple**2 * volumes, vectors))
    if data.bias is not None:
        directions, distances = zip(*h.shells, strict=True) if h.shells else ((), ())
        fields = potential.look_up(data.bias, directions, distances, [~rays.beyond for rays in h.rays])
        shifts = h.expectations([[field, np.abs(field)] for field in fields], vectors)
        errors["resampling"] += np.abs(shifts[0]) + 0.1 * np.abs(shifts[1])
    return errors


def sampling_errors(h: Hamiltonian, data: Data, turned: Turned, pairs: Converged) -> np.ndarray:
    """Collective. What the samples miss between their points, as at a step or a cusp."""
    errors = np.zeros(len(pairs.energies))
    if h.path.inner or not h.potential.confined or (rough := data.roughness) is None:
        return errors
    slabs = data.samples.slabs
    density = evaluate(h, pairs.vectors, rough.points, _DENSITY_ACCURACY) ** 2 * np.prod(
        data.samples.spacings
    )
    for index, part, count in zip(rough.indices, rough.parts, slabs.shape, strict=True):
        profiles = np.zeros((len(density), count), complex)
        for profile, row in zip(profiles, density * part, strict=True):
            profile += np.bincount(index, row.real, count) + 1j * np.bincount(index, row.imag, count)
        errors += [1.5 * aliasing(profile, FILTER_TILT) for profile in slabs.team.sum(profiles)]
    return errors


def combined(basis: np.ndarray, sampling: np.ndarray, closed_form: bool) -> np.ndarray:
    """The `grid` term. A formula is known between the samples, and its roughness counts only if it shows."""
    return basis + (np.minimum(sampling, _ROUGH_FORMULA * basis) if closed_form else sampling)


def end_errors(h: Hamiltonian, pairs: Converged) -> np.ndarray:
    """Collective. The wall at the end of the path shifts the energy by u′² / (4 m |k|)."""
    elements, total = h.elements, np.zeros(len(pairs.energies))
    last, step = len(elements.nodes) - 2, elements.nodes[-1] - elements.nodes[-2]
    for wave, block in zip(h.basis.mine, h.basis.blocks(np.ascontiguousarray(pairs.vectors)), strict=True):
        if wave.nodes.stop > last:
            total += np.sum(np.abs(block[-1].reshape(wave.harmonics, -1)) ** 2, axis=0)
    slopes = h.team.sum(total) * abs(h.radii[last] ** (elements.dimension - 1) / h.weights[last]) / step**2
    return slopes / (4 * h.mass * np.sqrt(2 * h.mass * np.abs(pairs.energies - h.isotropic[last])))
