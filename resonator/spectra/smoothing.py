"""What it costs a spectrum that point charges have given way to smooth potentials."""

import numpy as np

from resonator.bases.interface import Problem
from resonator.eigen.pairs import Eigenpairs
from resonator.spectra.space import Space
from resonator.tolerances import SLIGHT


def smoothing_errors(space: Space, probes: Eigenpairs) -> np.ndarray:
    """Collective. Those of the probes' energies, from their values and slopes at each charge."""
    problem = space.needs.problem
    total = np.zeros(len(probes.energies))
    for cusp in problem.samples.cusps:
        step = SLIGHT * cusp.reach
        points = cusp.place + step * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        values = space.h.basis.overlaps(space.sources(points) + 0j, probes.vectors)
        squares = np.abs([values[0] ** 2, np.sum((values[1:4] - values[4:]) ** 2, axis=0) / (2 * step) ** 2])
        shifts = [cusp.shifts(energy) for energy in probes.energies.real + problem.asymptotics.origin]
        total += np.sum(np.abs(shifts) * squares.T, axis=1)
    return total


def blur(problem: Problem, points: np.ndarray) -> np.ndarray:
    """The relative error of a density at some points. The true one has a cusp, of the slope 2 m Z."""
    total = np.zeros(len(points))
    for cusp in problem.samples.cusps:
        shares = np.linalg.norm(points - cusp.place, axis=1) / cusp.reach
        total += cusp.mass * abs(cusp.charge) * cusp.reach * np.maximum(1 - shares, 0) ** 4
    return total
