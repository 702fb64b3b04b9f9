"""Evenly spaced samples between their points, their derivative and their integral."""

from functools import cache, lru_cache
from math import comb

import numpy as np

from resonator.matrices.harmonics import gauss
from resonator.tolerances import BATCH, EPSILON

STENCIL = 16  # samples from which one value is interpolated: as many as a wavelet's filter has
_KEPT = 24  # sets of places whose stencils stay in memory: those of a search at three angles
_PANELS = 34  # on each side of a sector, and Gauss points in each: they pass a pole 1% of a side away


def lagrange_weights(count: int, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give for each fractional index the rows that interpolate it and their weights: [index, `STENCIL`].

    Towards an end the stencil shrinks, since a lopsided one would amplify noise. Beyond, the end is held.
    """
    index = np.clip(index, 0, count - 1)
    below = np.minimum(index.astype(int), count - 2)
    half = np.clip(np.minimum(below + 1, count - 1 - below), 1, STENCIL // 2)
    rows = below[:, None] + np.arange(1 - STENCIL // 2, STENCIL // 2 + 1)
    weights = _barycentric_weights()[half] / (index[:, None] - rows + EPSILON**2)
    return np.clip(rows, 0, count - 1), weights / weights.sum(axis=1, keepdims=True)


@cache
def _barycentric_weights() -> np.ndarray:
    """Those of a stencil of 2n points, centred in a row, for each n."""
    rows = ([(-1.0) ** j * comb(2 * n - 1, j) for j in range(2 * n)] for n in range(STENCIL // 2 + 1))
    return np.array([np.pad(row, (STENCIL - len(row)) // 2) for row in rows])


def interpolated(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Interpolate values along their last axis. A sweep asks for the same places again and again."""
    stencils = _stencils if len(index) * STENCIL * _KEPT < 8 * BATCH else _stencils.__wrapped__
    nearest, between, rows, weights = stencils(values.shape[-1], np.asarray(index, float).tobytes())
    result = values[..., nearest] * 1.0
    result[..., between] = np.einsum("...ij,ij->...i", values.take(rows, axis=-1), weights)
    return result


@lru_cache(_KEPT)
def _stencils(count: int, places: bytes) -> tuple[np.ndarray, ...]:
    """The sample nearest to each index, which of those miss it by more than rounding, and their stencils."""
    index = np.clip(np.frombuffer(places), 0, count - 1)
    nearest = np.rint(index).astype(int)
    between = np.flatnonzero(np.abs(index - nearest) > STENCIL * EPSILON * count)
    return nearest, between, *lagrange_weights(count, index[between])


def interpolation_matrix(count: int, index: np.ndarray) -> np.ndarray:
    """Give the matrix [index, sample] that interpolates so many samples."""
    rows, weights = lagrange_weights(count, index)
    matrix = np.zeros((len(index), count))
    np.add.at(matrix, (np.arange(len(index))[:, None], rows), weights)
    return matrix


def lagrange_basis(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Give Lagrange's polynomials [place, node], for the same nodes at all places or a row for each."""
    own = np.eye(nodes.shape[-1], dtype=bool)
    gaps = np.where(own, 1, nodes[..., None] - nodes[..., None, :])
    return np.where(own, 1, (places[:, None] - nodes)[:, None] / gaps).prod(axis=-1)


def uneven_interpolation(nodes: np.ndarray, places: np.ndarray, stencil: int) -> np.ndarray:
    """Give the matrix [place, node] of Lagrange's polynomials through so many nodes round each place."""
    stencil = min(stencil, len(nodes))
    firsts = np.clip(np.searchsorted(nodes, places, "right") - stencil // 2, 0, len(nodes) - stencil)
    rows = firsts[:, None] + np.arange(stencil)
    matrix = np.zeros((len(places), len(nodes)))
    np.put_along_axis(matrix, rows, lagrange_basis(nodes[rows], places), axis=1)
    return matrix


@cache
def integral_taps() -> np.ndarray:
    """Give the weights with which a stencil is integrated over its middle step."""
    nodes, weights = gauss(STENCIL // 2)
    return weights / 2 @ lagrange_weights(STENCIL, (STENCIL - 1 + nodes) / 2)[1]


@cache
def difference_taps() -> np.ndarray:
    """Give the d with v′[i] = Σ_j d[j] v[i + j − `STENCIL`], for a step of 1."""
    ahead = np.array([-((-1) ** j) * comb(2 * STENCIL, STENCIL + j) / j for j in range(1, STENCIL + 1)])
    return np.concatenate([-ahead[::-1], [0], ahead]) / comb(2 * STENCIL, STENCIL)


def difference_matrix(count: int) -> np.ndarray:
    """Give the derivative of samples that are held at their end values."""
    rows = np.arange(count)[:, None]
    columns = np.clip(rows + np.arange(-STENCIL, STENCIL + 1), 0, count - 1)
    matrix = np.zeros((count, count))
    np.add.at(matrix, (rows, columns), difference_taps())
    return matrix


def fourier_phases(count: int, k: float = 0.0) -> np.ndarray:
    """Give what each plane wave on a ring of so many points gains in a step, if it gains 2π `k` in all."""
    turns = (np.arange(count) + k) / count
    return 2 * np.pi * (turns - np.round(turns))


def fourier_interpolation(count: int, index: np.ndarray, k: float = 0.0) -> np.ndarray:
    """Give the complex matrix [index, sample] that interpolates samples on such a ring."""
    phases = fourier_phases(count, k)
    return np.exp(1j * np.outer(index, phases)) @ np.exp(-1j * np.outer(phases, np.arange(count))) / count


@lru_cache(_KEPT)
def sector_quadrature(theta: float) -> tuple[np.ndarray, np.ndarray]:
    """Give nodes and weights from 0 to 1, along the arc to e^{iθ}, and back to 0: a third for each."""
    nodes, weights = gauss(_PANELS)
    # Beside the real axis the panels are shortest, since a pole may lie just outside the sector.
    edges = np.linspace(0, 1, _PANELS + 1) ** 2
    t = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
    dt = np.outer(np.diff(edges), weights).ravel()
    arc = np.exp(1j * theta * t)
    turn = np.exp(1j * theta)
    return np.concatenate([t, arc, t * turn]), np.concatenate([dt, 1j * theta * arc * dt, -turn * dt])
