"""The response of a chain of finite elements at its two ends, by static condensation.

The inside of each element is diagonalised once. At each energy, neighbours are then merged in pairs, and the
negative pivots count the levels below it (Wittrick and Williams, 1971). What passes from end to end is a
product, and so keeps its digits however thick a barrier is.
"""

import numpy as np

from resonator.scattering.matching import Inside

_BATCH = 1 << 20  # entries of the arrays that are worked on at once


class Chain:
    """`blocks` are the real matrices of the elements, with `channels` rows for each node.

    Each has half of what lies on an edge that it shares. `roots` [end, channel] turn ψ at an end into its
    coefficient, and are 0 where ψ vanishes.
    """

    def __init__(self, blocks: np.ndarray, channels: int, roots: np.ndarray) -> None:
        self._channels, self._roots = channels, roots.ravel()
        inner, edges = slice(channels, -channels), np.r_[:channels, -channels:0]
        self._levels, modes = np.linalg.eigh(blocks[:, inner, inner])
        self._widths, self._edges = blocks[:, edges, inner] @ modes, blocks[:, edges[:, None], edges]
        shares = np.full((len(blocks), 2 * channels), 0.5)
        shares[0, :channels] = shares[-1, channels:] = 1
        self._overlaps = np.eye(2 * channels) * shares[:, None]

    def at(self, energies: np.ndarray) -> Inside:
        step = max(_BATCH // self._widths.size, 1)
        parts = [self._at(energies[start : start + step]) for start in range(0, len(energies), step)]
        response, slopes, levels = map(np.concatenate, zip(*parts, strict=True))
        free = np.flatnonzero(self._roots)
        weights = np.outer(self._roots[free], self._roots[free])
        return Inside(
            response[:, free[:, None], free] * weights, slopes[:, free[:, None], free] * weights, levels
        )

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
