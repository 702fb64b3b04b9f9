"""Banded matrices. A *band* holds row i of a matrix as the entries band[i, reach + j − i]."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import get_lapack_funcs

_DENSE_ROWS = 256  # up to which a dense product beats a banded one, since BLAS does it
_FEW_COLUMNS = 2  # up to which LAPACK's banded solve beats a product with the dense inverse


def band_columns(width: int, rows: slice, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The column of each entry in some rows of a band, and which entries lie inside the matrix."""
    columns = np.arange(n)[rows, None] + np.arange(width) - width // 2
    return columns, (columns >= 0) & (columns < n)


def dense(band: np.ndarray) -> np.ndarray:
    n, width = band.shape
    columns, inside = band_columns(width, slice(None), n)
    matrix = np.zeros((n, n), band.dtype)
    matrix[np.nonzero(inside)[0], columns[inside]] = band[inside]
    return matrix


class BandedLU:
    """LAPACK's pivoted factors of a band, less a shift on its diagonal."""

    def __init__(self, band: np.ndarray, shift: complex = 0) -> None:
        n, width = band.shape
        self._reach = width // 2
        # Read by columns, a band is LAPACK's storage of the transposed matrix.
        storage = np.zeros((n, width + self._reach), np.result_type(band, type(shift)))
        storage[:, self._reach :] = band
        storage[:, 2 * self._reach] -= shift
        factor, self._solve = get_lapack_funcs(("gbtrf", "gbtrs"), (storage,))
        self._factors, self._pivots, info = factor(storage.T, self._reach, self._reach, overwrite_ab=True)
        self.singular: bool = info > 0

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        if np.iscomplexobj(right) and not np.iscomplexobj(self._factors):
            return self.solve(right.real, transposed) + 1j * self.solve(right.imag, transposed)
        return self._solve(
            self._factors, self._reach, self._reach, right, self._pivots, trans=not transposed
        )[0]


def compressed_rows(band: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A band in CSR form, without its zeros: where each row starts, the columns, and the values."""
    there = band != 0
    reach = band.shape[1] // 2
    there[:, reach] = True
    places = np.flatnonzero(there)
    starts = np.searchsorted(places, np.arange(0, band.size + 1, band.shape[1]))
    return starts, places - 2 * reach * (places // band.shape[1]) - reach, band.take(places)


class Banded:
    """A real or complex symmetric matrix, which acts on complex columns."""

    components = 1  # rows for each row of the band

    def __init__(self, band: np.ndarray) -> None:
        self.band = band if band.imag.any() else np.ascontiguousarray(band.real)

    def __len__(self) -> int:
        return len(self.band)

    @property
    def reach(self) -> int:
        return self.band.shape[1] // 2

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.band)

    def compressed(self, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Some rows in CSR form."""
        starts, columns, values = compressed_rows(self.band[rows])
        return starts, columns + rows.start, values

    @cached_property
    def dense(self) -> np.ndarray:
        return dense(self.band)

    @cached_property
    def _tiles(self) -> np.ndarray:
        """Dense blocks of `reach` rows, each with the three times as many columns that those touch."""
        reach = self.reach
        tiles = np.zeros((-(-len(self) // reach), reach, 3 * reach), self.band.dtype)
        for row in range(reach):
            own = self.band[row::reach]
            tiles[: len(own), row, row : row + own.shape[1]] = own
        return tiles

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        if len(self) <= _DENSE_ROWS:
            return product(self.dense, columns)
        reach = self.reach
        padded = np.zeros(((-(-len(self) // reach) + 2) * reach, columns.shape[1]), complex)
        padded[reach : reach + len(self)] = columns
        if columns.shape[1] > reach:
            windows = sliding_window_view(padded.view(self.band.dtype), 3 * reach, axis=0)[::reach]
            return (
                (self._tiles @ windows.swapaxes(1, 2))
                .view(complex)
                .reshape(-1, columns.shape[1])[: len(self)]
            )
        windows = sliding_window_view(padded.view(self.band.dtype), self.band.shape[1], axis=0)[: len(self)]
        return np.ascontiguousarray((windows @ self.band[:, :, None])[..., 0]).view(complex)

    def inverse(self, shift: complex, columns: int) -> Callable[[np.ndarray], np.ndarray]:
        """The action of (matrix − shift)⁻¹, in the form that suits so many columns at a time."""
        if columns <= _FEW_COLUMNS or len(self) > _DENSE_ROWS:
            return BandedLU(self.band, complex(shift)).solve
        inverse = np.linalg.inv(self.dense - (shift if shift.imag else shift.real) * np.eye(len(self)))
        return lambda block: product(inverse, block)


def shifted_inverse(matrix: Banded, metric: Banded, shift: complex) -> Callable[[np.ndarray], np.ndarray]:
    """The action of (matrix − shift metric)⁻¹ metric on a vector. Both bands have one width."""
    solve = BandedLU(matrix.band - complex(shift) * metric.band).solve
    return lambda vector: solve(metric @ np.ascontiguousarray(vector, complex).reshape(-1, 1)).ravel()


def product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A real matrix acts on contiguous complex columns as on twice as many real ones, at half the cost."""
    return (matrix @ columns.view(matrix.dtype)).view(complex)
