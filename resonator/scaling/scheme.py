"""What every method of scaling hands to the Hamiltonian."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import comb
from typing import Protocol

import numpy as np

from resonator.parallel.slabs import Slabs
from resonator.scaling.paths import Axis, Path

NOISE_SIGMAS = 1.5  # the size of the noise is itself an estimate
HIGH_PASS = np.array([(-1) ** j * comb(16, j) for j in range(17)]) / 2**16  # sin¹⁶(kh/2)


@dataclass(frozen=True, eq=False)
class Scaled:
    """The potential at one angle, measured from the threshold. Arrays are this rank's part."""

    theta: float
    paths: tuple[Path, ...]
    slabs: Slabs
    values: np.ndarray
    derivative: np.ndarray  # dV_θ/dθ, which is −2i U_θ under uniform scaling
    # Collective. From a state's density w², with Σ w² = 1, to the errors of its energy by cause.
    doubts: Callable[[np.ndarray], dict[str, float]]
    defect: float = 0.0  # estimated error of `values`, relative to the largest real sample
    pointwise: bool = True  # False if `values` is a smooth fit, whose `doubts` cover features the grid misses


class Scheme(Protocol):
    """A method of scaling, set up for one potential."""

    method: str
    axes: tuple[Axis, ...]
    slabs: Slabs
    shown: tuple[slice, ...]  # the part of each axis that lies on the data's own grid
    unscaled: np.ndarray  # the real potential, measured from the threshold

    def at(self, theta: float) -> Scaled:
        """Collective."""
        ...


def poorly_continued(method: str, defect: float) -> bool:
    """Whether an error of V_θ earns a warning. A formula's should be nil."""
    return defect > (0.1 if method == "similarity" else 0)


def theta_derivative(
    function: Callable[[Sequence[np.ndarray]], np.ndarray], paths: Sequence[Path], slabs: Slabs
) -> np.ndarray:
    """d/dθ of an analytic function of the points, by Cauchy's formula on a small circle."""
    points, moves = slabs.spread([p.points for p in paths]), slabs.spread([p.d_points for p in paths])
    count, radius = (6, 1e-3) if len(paths) == 1 else (2, 1e-6)
    total = np.zeros(slabs.local_shape, complex)
    for step in radius * np.exp(2j * np.pi * np.arange(count) / count):
        total += function([x + step * move for x, move in zip(points, moves, strict=True)]) / (count * step)
    return total


def sample_doubts(
    slabs: Slabs, noise: np.ndarray | None, bias: np.ndarray | None, density: np.ndarray
) -> dict[str, float]:
    """The errors of an energy from those of samples that are used as they are."""
    found, total = {}, slabs.team.sum
    if noise is not None:
        found["noise"] = NOISE_SIGMAS * float(np.sqrt(total(np.sum(np.abs(density * noise) ** 2))))
    if bias is not None:
        shifts = density * bias
        found["resampling"] = float(abs(total(np.sum(shifts))) + np.sqrt(total(np.sum(np.abs(shifts) ** 2))))
    return found
