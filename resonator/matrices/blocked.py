"""The matrix of coupled channels: finite elements that are alike in every channel, and a block at each node.

In the order [node, channel] it is banded, but the band is mostly zeros, and so is never stored.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from resonator.matrices.banded import Banded, band_columns

_PIVOT = 1e-3  # of the largest in its column: the least pivot that is taken without a change of rows
_FULL = 100  # entries of a block, beyond which dense products outrun a sparse LU


class Blocked(Banded):
    """band ⊗ 1 + the symmetric `blocks` [node, channel, channel]. Columns are [node × channel]."""

    def __init__(self, band: np.ndarray, blocks: np.ndarray) -> None:
        super().__init__(band)
        self.blocks = blocks if blocks.imag.any() else np.ascontiguousarray(blocks.real)
        self.components = blocks.shape[1]
        self._along = Banded(self.band)

    def __len__(self) -> int:
        return len(self.band) * self.components

    @property
    def is_real(self) -> bool:
        """Whether it is real symmetric."""
        return not (np.iscomplexobj(self.band) or np.iscomplexobj(self.blocks))

    @cached_property
    def dense(self) -> np.ndarray:
        """The whole matrix."""
        return self._sparse().toarray()

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        parts = np.ascontiguousarray(columns).reshape(len(self.band), self.components, -1)
        along = self._along @ parts.reshape(len(parts), -1)
        return (self.blocks @ parts + along.reshape(parts.shape)).reshape(columns.shape)

    def compressed(self, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Some rows in CSR form."""
        part = self._sparse()[rows]
        part.sort_indices()
        return part.indptr, part.indices, part.data

    def inverse(self, shift: complex, columns: int = 1) -> Callable[[np.ndarray], np.ndarray]:
        """The action of (matrix − shift)⁻¹, by an LU. It gives NaN if the shift is an eigenvalue."""
        is_full = np.count_nonzero(self.blocks.any(axis=0)) > max(self.components**2 / 2, _FULL)
        return (is_full and self._by_blocks(shift)) or self._by_entries(shift)

    def _by_blocks(self, shift: complex) -> Callable[[np.ndarray], np.ndarray] | None:
        """By L D Lᵀ, node after node, in products of dense matrices. None if other pivots are needed."""
        n = self.components
        reach = self.reach
        unit = np.eye(n)
        nodes = np.arange(len(self.band))
        ends = np.maximum.accumulate(nodes + reach - np.argmax(self.band[:, ::-1] != 0, axis=1))
        edges = [0, *nodes[1:][ends[:-1] <= nodes[1:]], len(nodes)]  # which no entry reaches across
        if np.diff(edges).max() > reach:
            return None
        steps = []  # for each node its number, D⁻¹, and L down to the end of its element
        carried = 0 * unit  # what the last element has taken from the pivot of its right edge
        for first, last in pairwise(edges):
            band = self.band[first : last + 1]
            lower, scaled = np.empty((2, len(band) * n, (last - first) * n), complex)  # L, and L D
            for i in range(last - first):
                before = slice(i * n)
                own = slice(i * n, (i + 1) * n)
                below = slice((i + 1) * n, None)
                column = lower[i * n :, before] @ -scaled[own, before].T
                column.reshape(-1, n * n)[:, :: n + 1] += band[i, reach : reach + len(band) - i, None]
                column[:n] += self.blocks[first + i] - shift * unit - (0 if i else carried)
                try:
                    inverse = np.linalg.inv(column[:n])
                except np.linalg.LinAlgError:
                    return None
                scaled[below, own] = column[n:]
                lower[below, own] = factor = column[n:] @ inverse
                if not np.abs(factor.view(float)).max(initial=0) < 1 / _PIVOT:
                    return None
                steps.append((first + i, inverse, factor))
            carried = lower[-n:] @ scaled[-n:].T

        def solve(right: np.ndarray) -> np.ndarray:
            rows = right.reshape(len(self), -1) + 0j
            parts = [np.split(rows[node * n :][: n + len(factor)], [n]) for node, _, factor in steps]
            for (own, below), (_, inverse, factor) in zip(parts, steps, strict=True):
                below -= factor @ own
                own[:] = inverse @ own
            for (own, below), (*_, factor) in zip(parts[::-1], steps[::-1], strict=True):
                own -= factor.T @ below
            return rows.reshape(right.shape)

        return solve

    def _by_entries(self, shift: complex) -> Callable[[np.ndarray], np.ndarray]:
        """By a sparse LU."""
        from scipy.sparse.linalg import splu

        order = self.elimination
        back = np.argsort(order)
        matrix = self._sparse(shift)[order][:, order].tocsc()
        try:
            factors = splu(matrix, "NATURAL", _PIVOT, options={"SymmetricMode": True})
        except RuntimeError:
            return lambda right: right * np.nan

        def solve(right: np.ndarray) -> np.ndarray:
            return factors.solve(right.reshape(len(order), -1)[order] + 0j)[back].reshape(right.shape)

        return solve

    @cached_property
    def elimination(self) -> np.ndarray:
        """An order of rows with little fill: an element's inside, channel by channel, then its edge."""
        nodes, channels = np.divmod(np.arange(len(self)), self.components)
        elements, places = np.divmod(nodes + 1, self.reach)
        return np.lexsort((nodes, channels, places == 0, elements))

    def _sparse(self, shift: complex = 0) -> Any:
        """Less a shift, in CSR form."""
        from scipy.sparse import csr_matrix

        count = self.components
        each = np.arange(count)
        blocks = self.blocks + (self.band[:, self.reach, None, None] - shift + 0j) * np.eye(count)
        nodes, left, right = np.nonzero((blocks != 0) | np.eye(count, dtype=bool))
        others = band_columns(self.band.shape[1], slice(None), len(self.band))[0]
        first, places = np.nonzero((self.band != 0) & (others != np.arange(len(others))[:, None]))
        rows = np.append(nodes * count + left, first[:, None] * count + each)
        columns = np.append(nodes * count + right, others[first, places, None] * count + each)
        values = np.append(blocks[nodes, left, right], np.repeat(self.band[first, places], count))
        return csr_matrix((values, (rows, columns)), (len(self),) * 2)
