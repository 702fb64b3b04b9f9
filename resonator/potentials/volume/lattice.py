"""A periodic cell's images: where they lie, and the potential of their charges, by Ewald's sum."""

from itertools import product

import numpy as np
from scipy.special import erf, erfc

_DECAY = 3.6  # both sums end where their terms have fallen by exp(−this²), which is 2e-6
_CUTOFF = 0.9  # of the cube root of the cell's volume: the range of the sum in real space


def distances(points: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """[point, site], of points and sites that are rows."""
    squares = np.sum(points**2, axis=1)[:, None] + np.sum(sites**2, axis=1) - 2 * points @ sites.T
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def lattice_points(vectors: np.ndarray, radius: float) -> np.ndarray:
    """All those within a radius, as rows, by length. The first is the origin."""
    counts = (radius * np.linalg.norm(np.linalg.inv(vectors), axis=0)).astype(int)
    points = np.array(list(product(*(range(-n, n + 1) for n in counts)))) @ vectors
    lengths = np.linalg.norm(points, axis=1)
    order = np.argsort(lengths.round(9), kind="stable")
    return np.asarray(points[order][lengths[order] <= radius])


def image_potential(cell: np.ndarray, sites: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The potential [point, site] of the images of a unit charge on each site, and of their jellium.

    With the charge's own 1/r it has the mean 0 over the cell, as in a plane-wave code. `cell`, `sites`
    and `points` are rows.
    """
    volume = abs(np.linalg.det(cell))
    cutoff = _CUTOFF * np.cbrt(volume)
    rate = _DECAY / cutoff
    waves = lattice_points(2 * np.pi * np.linalg.inv(cell).T, 2 * _DECAY * rate)[1:]
    squares = np.sum(waves**2, axis=1)
    sizes = 4 * np.pi / volume * np.exp(-squares / (2 * rate) ** 2) / squares
    total = (np.exp(1j * points @ waves.T) @ (sizes[:, None] * np.exp(-1j * waves @ sites.T))).real
    own = np.maximum(distances(points, sites), 1e-9 * cutoff)
    total -= erf(rate * own) / own + np.pi / (volume * rate**2)
    middle = sites.mean(axis=0)
    reach = cutoff + np.linalg.norm(sites - middle, axis=1).max()
    for shift in lattice_points(cell, reach + np.linalg.norm(points - middle, axis=1).max())[1:]:
        near = np.linalg.norm(points - middle - shift, axis=1) < reach
        apart = np.maximum(distances(points[near], sites + shift), 1e-9 * cutoff)
        total[near] += erfc(rate * apart) / apart
    return np.asarray(total)
