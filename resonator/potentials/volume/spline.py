"""Samples on a 2D or 3D grid as a function of any point inside it, split over the ranks.

The function is a sum of quintic B-splines. Its coefficients undo the splines' own damping, sinc⁶(kh/2),
so that every wave that the grid resolves keeps its amplitude, and integrals over it have no bias.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import comb

import numpy as np
from scipy.ndimage import map_coordinates

from resonator.parallel.slabs import Slabs

_HALO = 3  # splines that reach into the grid from outside it
RIPPLE = 2 / (2 * np.pi) ** 6  # the error between the points, over the sixth difference of the samples
_TERMS = 16  # of the series in sin²(kh/2); waves with kh = 1.5 keep their amplitude to 1e-5
_EDGE_POINTS, _EDGE_DEGREE = 7, 3  # the polynomial that carries the samples past an edge


@lru_cache(maxsize=8)
def _prefilter(count: int) -> np.ndarray:
    """The matrix from an axis's samples to the coefficients of count + 2 × halo splines."""
    # arcsin(s) / s = Σ a_n s^2n with s = sin(kh/2), and s² is the filter (−1, 2, −1) / 4.
    arcsine = [comb(2 * n, n) / 4**n / (2 * n + 1) for n in range(_TERMS)]
    taps = np.zeros(1)
    for n, term in enumerate(np.polynomial.polynomial.polypow(arcsine, 6)[_TERMS - 1 :: -1]):
        taps = np.convolve(taps, [-0.25, 0.5, -0.25]) if n else taps
        taps[len(taps) // 2] += term
    ghosts = len(taps) // 2 + _HALO
    fit = np.linalg.pinv(np.vander(np.arange(_EDGE_POINTS), _EDGE_DEGREE + 1))
    extension = np.zeros((count + 2 * ghosts, count))
    extension[ghosts:-ghosts] = np.eye(count)
    extension[:ghosts, :_EDGE_POINTS] = np.vander(np.arange(-ghosts, 0), _EDGE_DEGREE + 1) @ fit
    extension[-ghosts:] = extension[:ghosts][::-1, ::-1]
    rows = count + 2 * _HALO
    return sum((tap * extension[j : j + rows] for j, tap in enumerate(taps)), np.zeros((rows, count)))


class Spline:
    """Creating and calling it are collective. Each rank keeps a run of planes across the first axis."""

    def __init__(self, slabs: Slabs, axes: Sequence[np.ndarray], samples: np.ndarray) -> None:
        self._mpi = mpi = slabs.mpi
        self._start = np.array([[axis[0]] for axis in axes])
        self._step = np.array([[(axis[-1] - axis[0]) / (len(axis) - 1)] for axis in axes])
        self._last = np.array([[len(axis) - 1] for axis in axes])
        matrices = [_prefilter(len(axis)) for axis in axes]
        self._planes = -(-len(axes[0]) // mpi.size)
        rows = self._planes * np.arange(mpi.size)[:, None] + np.arange(self._planes + 2 * _HALO)
        matrices[0] = matrices[0].take(rows.ravel(), axis=0, mode="clip")
        parts = (samples.real, samples.imag) if np.iscomplexobj(samples) else (samples,)
        self._parts = [slabs.contract([m.T for m in matrices], np.ascontiguousarray(p)) for p in parts]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values at this rank's points, which are columns."""
        mpi, indices = self._mpi, np.clip((points - self._start) / self._step, 0, self._last)
        if mpi.size == 1:
            return self._local(indices)
        owners = indices[0].astype(int) // self._planes
        asked = mpi.comm.alltoall([indices[:, owners == rank] for rank in range(mpi.size)])
        answers = np.concatenate(mpi.comm.alltoall([self._local(part) for part in asked]))
        values = np.empty_like(answers)
        values[np.argsort(owners, kind="stable")] = answers
        return values

    def _local(self, indices: np.ndarray) -> np.ndarray:
        indices = indices + _HALO
        indices[0] -= self._mpi.rank * self._planes
        real, *imaginary = (
            map_coordinates(part, indices, order=5, mode="mirror", prefilter=False) for part in self._parts
        )
        return real + 1j * imaginary[0] if imaginary else real
