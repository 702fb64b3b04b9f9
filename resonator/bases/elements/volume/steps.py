"""Concentric steps and a central mass, on elements that have an edge on each step."""

from dataclasses import replace

import numpy as np

from resonator.bases.elements.functions.axis import ElementAxis
from resonator.bases.elements.functions.elements import Elements
from resonator.potentials.volume.concentric import CentralMass, Concentric
from resonator.potentials.volume.rays import RayPotential
from resonator.tolerances import MINOR, MOST_ROUNDS, ROUGH, SAFETY


def two_sided(source: RayPotential, steps: Concentric, elements: Elements) -> RayPotential:
    """With V on each step as the mean of its two sides, by the weights that the two elements give it."""
    edges = np.flatnonzero(np.isin(elements.edges[:-1], steps.radii))
    if not len(edges):
        return source
    radii = elements.edges[edges]
    blurs = steps.blur(radii)
    shares = elements.weights[edges, 0] / (elements.weights[edges, 0] + elements.weights[edges - 1, -1])
    center = steps.center[:, None]

    def interior(points: np.ndarray) -> np.ndarray:
        distances = np.linalg.norm(points - center, axis=0)
        step = np.minimum(np.searchsorted(radii + blurs / 4, distances), len(radii) - 1)
        on = np.abs(distances - radii[step]) <= blurs[step] / 4
        outwards = (points[:, on] - center) * (blurs / radii)[step[on]]
        values = source.interior(points)
        inner = source.interior(points[:, on] - outwards)
        values[on] = inner + shares[step[on]] * (source.interior(points[:, on] + outwards) - inner)
        return values

    return replace(source, interior=interior)


def masses_on(axis: ElementAxis, steps: Concentric, mass: CentralMass) -> np.ndarray:
    """m [element, node of it]. A tail is continued along the path, unless it grows there."""
    real = _inside(axis.elements, steps)
    masses = mass.at(real) + 0j
    if axis.path.angles[-1] and (bend := axis.path.bends[1]) >= mass.reach:
        beyond = axis.elements.edges[:-1] >= bend
        tail = mass.at(axis.path(real[beyond])) - mass.far
        with np.errstate(invalid="ignore"):
            tame = np.abs(tail) <= SAFETY * np.abs(masses[beyond] - mass.far).max(initial=0)
        masses[beyond] = mass.far + np.where(tame, tail, 0)
    return masses


def following(steps: Concentric, mass: CentralMass, elements: Elements) -> np.ndarray:
    """The edges of some elements, halved until their polynomials follow the mass."""
    probes = mass.probes[mass.probes < elements.edges[-1]]
    for _ in range(2 * MOST_ROUNDS):
        fitted = elements.interpolate(1 / mass.at(_inside(elements, steps))[..., None], probes)[:, 0]
        poor = np.unique(elements.element_of(probes[np.abs(fitted * mass.at(probes) - 1) > MINOR * ROUGH]))
        if not len(poor):
            break
        elements = replace(
            elements, edges=np.union1d(elements.edges, elements.edges[poor] + elements.halves[poor, 0])
        )
    return elements.edges


def _inside(elements: Elements, steps: Concentric) -> np.ndarray:
    """The nodes [element, node of it], with those on a step moved to their element's side of it."""
    edges = elements.edges[:, None]
    blurs = steps.blur(edges) * np.isin(edges, steps.radii)
    return np.clip(elements.points, (edges + blurs)[:-1], (edges - blurs)[1:])
