"""The response of a chain of finite elements at its two ends, by static condensation.

The inside of each element is diagonalised once. At each energy, neighbours are then merged in pairs, and the
negative pivots count the levels below it (Wittrick and Williams, 1971). What passes from end to end is a
product, and so keeps its digits however thick a barrier is.
"""

from collections.abc import Iterable

import numpy as np

from resonator.scattering.matching import Inside

_BATCH = 1 << 20  # entries of the arrays that are worked on at once


class Chain:
    """`blocks` are the real matrices of the elements, with a row for each node and channel.

    Each has half of what lies on an edge that it shares. The columns of `surface` are the functions whose
    response is wanted, as coefficients at the left and then at the right end.
    """

    def __init__(self, blocks: Iterable[np.ndarray], surface: np.ndarray) -> None:
        n = len(surface) // 2
        self._channels, self._surface = n, surface
        inner, edges, parts = slice(n, -n), np.r_[:n, -n:0], []
        for block in blocks:
            levels, modes = np.linalg.eigh(block[inner, inner])
            parts.append((levels, block[edges, inner] @ modes, block[np.ix_(edges, edges)]))
        self._levels, self._widths, self._edges = map(np.array, zip(*parts, strict=True))
        shares = np.full((len(parts), 2 * n), 0.5)
        shares[0, :n] = shares[-1, n:] = 1
        self._overlaps = np.eye(2 * n) * shares[:, None]

    def at(self, energies: np.ndarray) -> Inside:
        step, surface = max(_BATCH // self._widths.size, 1), self._surface
        parts = [self._at(energies[start : start + step]) for start in range(0, len(energies), step)]
        response, slopes, levels = map(np.concatenate, zip(*parts, strict=True))
        return Inside(surface.T @ response @ surface, surface.T @ slopes @ surface, levels)

    def _at(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        gaps = self._levels - energies[:, None, None]
        levels, inside = np.count_nonzero(gaps < 0, axis=(1, 2)), self._widths / gaps[:, :, None]
        response = self._edges - energies[:, None, None, None] * self._overlaps
        response -= inside @ self._widths.swapaxes(1, 2)
        slopes = -self._overlaps - inside @ inside.swapaxes(2, 3)
        while (count := response.shape[1]) > 1:
            pairs = count - count % 2
            merged, merged_slopes, below = self._merged(response[:, :pairs], slopes[:, :pairs])
            response = np.concatenate([merged, response[:, pairs:]], axis=1)
            slopes, levels = np.concatenate([merged_slopes, slopes[:, pairs:]], axis=1), levels + below
        return response[:, 0], slopes[:, 0], levels

    def _merged(self, response: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair without the edge that it shares, and the number of negative pivots there."""
        n = self._channels

        def parts(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            left, right = blocks[:, ::2], blocks[:, 1::2]
            outer = np.zeros(left.shape)
            outer[..., :n, :n], outer[..., n:, n:] = left[..., :n, :n], right[..., n:, n:]
            across = np.concatenate([left[..., :n, n:], right[..., n:, :n]], axis=2)
            return outer, across, left[..., n:, n:] + right[..., :n, :n]

        (outer, across, pivot), (outer_slope, across_slope, pivot_slope) = parts(response), parts(slopes)
        if n == 1:
            signs, middle = pivot[..., 0], -across.swapaxes(2, 3) / pivot
        else:
            signs, middle = np.linalg.eigvalsh(pivot), -np.linalg.solve(pivot, across.swapaxes(2, 3))
        mixed = across_slope @ middle
        outer_slope += mixed + mixed.swapaxes(2, 3) + middle.swapaxes(2, 3) @ pivot_slope @ middle
        return outer + across @ middle, outer_slope, np.count_nonzero(signs < 0, axis=(1, 2))
