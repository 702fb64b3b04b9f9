"""A preconditioner for a plane on which V is far from separable: the same H with a three-point stencil."""

import numpy as np
from scipy.sparse import csr_array, diags, kronsum
from scipy.sparse.linalg import splu

from resonator.bases.wavelets.volume.product import Map, Product
from resonator.parallel.buffers import concatenate
from resonator.tolerances import ROUNDING


class SparseModel:
    """With V on this rank's slab. Each rank factorises it whole, which in 2D is cheap. All is collective."""

    def __init__(self, product: Product, values: np.ndarray) -> None:
        self._product = product
        factors = []
        for axis, points in zip(product.axes, product.points, strict=True):
            stencil = axis.matrix(_three_point)
            stencil = stencil * (np.abs(stencil) > ROUNDING) + np.diag(points.q)
            factors.append(csr_array(stencil / (product.mass * np.outer(points.f, points.f))))
        self._kinetic = kronsum(*factors[::-1])
        self._values = concatenate(product.mpi, values, 0).ravel()

    def resolvent(self, energy: complex) -> Map:
        """Give (H − energy)⁻¹, for slabs."""
        product = self._product
        factors = splu((self._kinetic + diags(self._values - energy + 0j)).tocsc(), "MMD_AT_PLUS_A")

        def solve(u: np.ndarray) -> np.ndarray:
            whole = concatenate(product.mpi, u, 0)
            return factors.solve(whole.ravel() + 0j).reshape(whole.shape)[product.rows]

        return solve


def _three_point(phases: np.ndarray) -> np.ndarray:
    return 1 - np.cos(phases)
