"""The error of an eigenvalue, by cause. Each is first-order perturbation theory with the state itself."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from resonator.scaling.paths import Path
from resonator.scaling.scheme import HIGH_PASS, Scaled
from resonator.wavelets.filters import Filters
from resonator.wavelets.operators import kinetic_defect

FILTER_TILT = 0.15
_EDGE = 4  # points over which the slope at a wall is read


class Hamiltonian(Protocol):
    scaled: Scaled
    filters: Filters
    mass: float
    potential: np.ndarray


def error_budget(
    hamiltonian: Hamiltonian, values: np.ndarray, energy: complex, cvt: float, solver: float
) -> dict[str, float]:
    """Collective. `values` is the c-normalised state on the grid, `solver` the eigensolver's own error."""
    scaled, mass = hamiltonian.scaled, hamiltonian.mass
    slabs = scaled.slabs
    density = values * values
    weight, energy_density = np.abs(density), density * hamiltonian.potential
    box = grid = rounding = 0.0
    for axis, path in enumerate(scaled.paths):
        profile = slabs.profile(weight, axis) / np.abs(path.slope) ** 2
        ends = hamiltonian.potential[[0, -1]] if values.ndim == 1 else np.zeros(2)
        box += _walls(path, profile, energy - ends, mass)
        hopping = 1 / (mass * path.spacing**2)
        grid += hopping * _kinetic(hamiltonian, values, axis)
        if scaled.pointwise:
            whole = aliasing(slabs.profile(energy_density, axis), 1.0)
            fine = aliasing(
                slabs.profile(density * slabs.filtered(hamiltonian.potential, axis, HIGH_PASS), axis),
                FILTER_TILT,
            )
            # The first overrates a state with short waves of its own, the second a very high wall.
            grid += min(whole, fine)
        rounding += 5e-16 * hopping * profile.sum()
    budget = {
        "solver": solver + rounding + 2e-16 * slabs.team.sum(np.abs(energy_density).sum()),
        # Whatever the other terms overlook, and depends on θ, has had θ to build up.
        "angle": scaled.theta * cvt,
        "box": 1.5 * box,
        "grid": 1.5 * grid,
    }
    return {cause: float(size) for cause, size in (budget | scaled.doubts(density)).items()}


def _walls(path: Path, profile: np.ndarray, kinetic: np.ndarray, mass: float) -> float:
    """A hard wall shifts the energy by χ′² / (4 m p), where p is the momentum there."""
    h, total = path.spacing, 0.0
    for end, near in ((0, profile[:_EDGE]), (-1, profile[::-1][:_EDGE])):
        phase = (
            h * np.sqrt(2 * mass * path.slope[end] ** 2 * kinetic[end] - 2 * path.curvature[end] + 0j)
            + 1e-300
        )
        phase *= np.clip(abs(phase), 1 / len(profile), 1.5) / abs(phase)
        shape = np.sum(np.abs(np.sin(phase * np.arange(1, _EDGE + 1)) / phase) ** 2)
        total += near.sum() / shape / (4 * mass * h * h * abs(phase))
    return total


def _kinetic(hamiltonian: Hamiltonian, values: np.ndarray, axis: int) -> float:
    """The change in energy, in units of 1/(m h²), if the kinetic energy were exactly k²/2m."""
    slope = hamiltonian.scaled.paths[axis].slope
    n = len(slope)
    defect = _defect(hamiltonian.filters, n)
    if values.ndim == 1:
        spectrum = np.fft.fft(values / slope, len(defect))
        return float(abs(np.sum(defect * spectrum * np.roll(spectrum[::-1], 1))) / len(defect))
    kernel = np.fft.ifft(defect).real[np.subtract.outer(np.arange(n), np.arange(n))]
    return float(
        abs(np.sum(kernel * hamiltonian.scaled.slabs.pair_sums(values, axis) / np.outer(slope, slope)))
    )


@lru_cache(maxsize=8)
def _defect(filters: Filters, n: int) -> np.ndarray:
    return kinetic_defect(filters, 2 * np.pi * np.fft.fftfreq(1 << (2 * n - 1).bit_length(), 1.0))


def aliasing(integrand: np.ndarray, tilt: float) -> float:
    """The error of Σ V w² as an integral: its spectrum at 2π/h, extrapolated from below π/h.

    That is next to nothing for a smooth potential. For a step it is the effect of moving it by half
    a spacing, and for noise it is the effect of the noise. `tilt` is how much a filter has already
    weakened the lower of the two bands that are compared.
    """
    size = max(1 << len(integrand).bit_length(), 256)
    power = np.abs(np.fft.fft(integrand, size)) ** 2
    k = 2 * np.abs(np.fft.fftfreq(size, 1.0))
    top, below = np.sqrt(power[k > 0.85].mean()), np.sqrt(power[(k > 0.6) & (k < 0.75)].mean())
    return float(top * min(1.5 * tilt * top / (below or 1.0), 1.0) ** 4)
