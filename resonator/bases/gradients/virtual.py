"""The gradient of a virtual state, whose wave grows.

Its norm is continued, so a change of the threshold moves it as it does any state. What is left of ∂V/∂p must
die faster than ψ² grows.
"""

from collections.abc import Callable

import numpy as np

from resonator.bases.elements.functions.axis import ElementAxis
from resonator.bases.elements.functions.elements import Elements
from resonator.bases.elements.functions.waves import PartialWaveBasis
from resonator.bases.elements.line.mesh import ORDER
from resonator.bases.gradients.elements import LineWave
from resonator.bases.gradients.integrals import ALONE, UNKNOWN, Sources
from resonator.bases.gradients.theorem import Gradient, level_slopes
from resonator.job import Job
from resonator.parallel.communicator import Communicator
from resonator.regions.path import Path

_LAYERS = 40  # elements that are added at an end, each for about an e-fold of the wave or the tail


def virtual_gradient(
    job: Job,
    wave: Callable[[np.ndarray], np.ndarray],
    edges: np.ndarray,
    lengths: dict[int, float],
    side: int,
) -> Gradient:
    """In the job's units, from ψ as a function of x, which is smooth between the `edges`.

    `lengths` are those of an e-fold at each end that goes on for ever, and the wave grows on this `side`.
    """
    left, right = (lengths.get(end, 0.0) * np.arange(1, 1 + _LAYERS * (end in lengths)) for end in range(2))
    layers = np.concatenate(
        [np.arange(-len(left), 0), np.zeros(len(edges) - 1, int), 1 + np.arange(len(right))]
    )
    edges = np.concatenate([edges[0] - left[::-1], edges, edges[-1] + right])
    far = float(edges[-side])
    found = []
    for order in 2 * ORDER, ORDER:
        axis = ElementAxis(Elements(1, edges, order), Path((-np.inf, np.inf)))
        basis = PartialWaveBasis(axis, Communicator(), [(0, len(edges) - 2)])
        vector = (wave(axis.elements.nodes) * axis.roots)[basis.waves[0].nodes, None]
        found.append(LineWave(Sources(job, far), basis, vector, ALONE).integrals(True, layers))
    sources = Sources(job)
    levels = {}
    for text in sources.entries:
        levels = sources.at(text, np.array([[far]])).slopes
    gradient: Gradient = dict.fromkeys(job.potential.parameters, 0j)
    for name in found[0]:
        slopes = level_slopes([one.get(name, UNKNOWN) for one in found], None, slice(0, 1))
        level = sources.unit * np.sum(levels.get(name, 0.0))
        gradient[name] = None if slopes is None else complex(slopes[0].real + level) / job.units.hartree
    return gradient | dict.fromkeys(sources.names_in(sources.mass))
