"""A preconditioner for a plane on which V is far from separable: the same H with a three-point stencil."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh, eigvalsh_tridiagonal
from scipy.sparse import csr_array, diags, kronsum
from scipy.sparse.linalg import splu

from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.axes.periodic import PeriodicAxis
from resonator.bases.wavelets.volume.product import Map, Product
from resonator.parallel.buffers import concatenate
from resonator.tolerances import ROUNDING

_KEPT = 16  # factorisations


class SparseModel:
    """With V on this rank's slab. Each rank factorises it whole, which in 2D is cheap. All is collective.

    `leads` are the ends at which the lowest threshold lies, at 0, if there is one. Energies within about a
    `cell` share their factors.
    """

    def __init__(
        self, product: Product, values: np.ndarray, leads: list[tuple[int, int]], cell: float
    ) -> None:
        self._product = product
        self._leads = leads
        self._cell = cell
        self._known: dict[complex, Map] = {}
        pairs = zip(product.axes, product.points, strict=True)
        factors = [
            csr_array(product.plain(_stencil(axis, own.z, own.f)) / product.mass) for axis, own in pairs
        ]
        self._kinetic = kronsum(*factors[::-1])
        self._values = concatenate(product.mpi, values, 0)

    def resolvent(self, energy: complex) -> Map:
        """Give (H − energy)⁻¹ for slabs, with the stencil's threshold moved onto the true one."""
        energy = self._cell * complex(
            np.round(energy.real / self._cell), np.ceil(energy.imag / self._cell) + 1 / 4
        )
        return self._inverse(energy, lambda: self._values - self._edge - energy)

    def positive(self, energy: float) -> Map:
        """Give the same below the threshold, with each line raised to have no level below that."""
        axis = self._leads[0][0] if self._leads else 0
        rounded = -(4.0 ** np.round(np.log2(max(-energy, ROUNDING * self._cell)) / 2))
        energy = rounded if self._leads else self._cell * np.round(energy / self._cell)
        target, distance = (self._edge, -energy) if self._leads else (energy, self._cell)

        def diagonal() -> np.ndarray:
            lifts = np.maximum(target - self._lowest(axis, slice(None)), 0)
            return self._values + np.expand_dims(lifts, 1 - axis) - target + distance

        return self._inverse(energy, diagonal)

    @cached_property
    def _edge(self) -> float:
        ends = (self._lowest(axis, slice(-1, None) if side else slice(1))[0] for axis, side in self._leads)
        return float(min(ends, default=0.0))

    def _lowest(self, axis: int, chosen: slice) -> np.ndarray:
        """The lowest level on some lines across an axis, as they are before they turn."""
        product = self._product
        other = product.axes[1 - axis]
        points = product.points[1 - axis]
        kinetic = _stencil(other, points.s, np.abs(points.f)) / product.mass
        lines = np.moveaxis(self._values.real, axis, 0)[chosen]
        if isinstance(other, PeriodicAxis):
            return np.array([eigvalsh(kinetic + np.diag(line))[0] for line in lines])
        bands = ((np.diag(kinetic) + line, np.diag(kinetic, 1)) for line in lines)
        return np.array([eigvalsh_tridiagonal(*band, select="i", select_range=(0, 0))[0] for band in bands])

    def _inverse(self, energy: complex, diagonal: Callable[[], np.ndarray]) -> Map:
        if energy not in self._known:
            self._known = dict(list(self._known.items())[1 - _KEPT :])
            self._known[energy] = self._factorised(diagonal())
        return self._known[energy]

    def _factorised(self, diagonal: np.ndarray) -> Map:
        product = self._product
        matrix = (self._kinetic + diags(diagonal.ravel())).tocsc()
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

        def solve(u: np.ndarray) -> np.ndarray:
            whole = concatenate(product.mpi, u, 0)
            return factors.solve(whole.ravel().astype(matrix.dtype)).reshape(whole.shape)[product.rows]

        return solve


def _stencil(axis: Axis, z: np.ndarray, f: np.ndarray) -> np.ndarray:
    """−½ d²/dz² on the samples, in the form that is exact for a linear ψ however uneven the points."""
    if isinstance(axis, PeriodicAxis):
        matrix = axis.matrix(_three_point)
        return matrix * (np.abs(matrix) > ROUNDING) / axis.unit.real**2
    links = 1 / (2 * np.concatenate([f[:1], np.diff(z), f[-1:]]))
    matrix = np.diag(links[1:] + links[:-1]) - np.diag(links[1:-1], 1) - np.diag(links[1:-1], -1)
    return matrix / np.outer(np.sqrt(f), np.sqrt(f))


def _three_point(phases: np.ndarray) -> np.ndarray:
    return 1 - np.cos(phases)
