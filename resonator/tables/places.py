"""The unit of the last digit as a step function of the value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

_BLOCK = 1 << 15  # values that are looked up at once: they and their temporaries fit in the cache
_LEADING_BITS = 16  # of a double: its sign, its exponent, and four bits of its mantissa


@dataclass(frozen=True, eq=False)
class Places:
    """Values below `edges[0]` have `units[0]`, those from there to `edges[1]` have `units[1]`, and so on."""

    edges: np.ndarray
    units: np.ndarray

    @classmethod
    def fixed(cls, unit: float) -> "Places":
        return cls(np.empty(0), np.array([unit]))

    @classmethod
    def floating(cls, base: float, digits: int, lowest: int, highest: int, scale: float = 1.0) -> "Places":
        """Those of `scale` times numbers with so many digits, and exponents from `lowest` to `highest`."""
        powers = scale * base ** np.arange(lowest, highest + 1.0)
        # A power of the base that has been through a conversion may lie just under its edge.
        edges, units = powers[1:] * (1 - 4e-15), powers * base ** (1.0 - digits)
        return cls(np.concatenate([-edges[::-1], edges]), np.concatenate([units[:0:-1], units]))

    def coarser(self, other: "Places") -> "Places":
        edges = np.union1d(self.edges, other.edges)
        starts = np.append(-np.inf, edges)
        units = np.maximum(self._searched(starts), other._searched(starts))
        changes = units[1:] != units[:-1]
        return Places(edges[changes], units[np.append(True, changes)])

    def scaled(self, factor: float) -> "Places":
        return Places(self.edges, self.units * factor)

    def __call__(self, values: np.ndarray) -> float | np.ndarray:
        if not len(self.edges):
            return float(self.units[0])
        if values.size < 4 * _BLOCK:
            return self._searched(values)
        flat, units = np.ascontiguousarray(values, float).reshape(-1), np.empty(values.size)
        for start in range(0, len(flat), _BLOCK):
            block, found = flat[start : start + _BLOCK], units[start : start + _BLOCK]
            bits = block.view(np.int64) >> 64 - _LEADING_BITS
            self._by_leading_bits.take(bits, out=found, mode="wrap")
            unsettled = np.flatnonzero(found < 0)
            found[unsettled] = self._searched(block[unsettled])
        return units.reshape(values.shape)

    def _searched(self, values: np.ndarray) -> np.ndarray:
        return self.units[np.searchsorted(self.edges, values, "right")]

    @cached_property
    def _by_leading_bits(self) -> np.ndarray:
        """The unit of all doubles that start with the same bits, or −1 if an edge lies among them."""
        shift = np.uint64(64 - _LEADING_BITS)
        table = self._searched((np.arange(1 << _LEADING_BITS, dtype=np.uint64) << shift).view(float))
        table[self.edges.view(np.uint64) >> shift] = -1
        return table
