"""Channels on a line: how the functions of a potential make up its matrix V_ab. One channel is 1 × 1."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resonator.potentials.line.ends import WALL
from resonator.tolerances import EPSILON, MINOR, SAFETY

HELD = 1 << 21  # values of a matrix's entries that are held at once: few, large calls of each entry
FEW_CHANNELS = 6  # up to which work that grows with their number still costs little
_SPARE = 4  # partial waves beyond those that a state reaches classically, and more for each refinement
_BEAM = 12.0  # times a barrier's action: the ℓ² that the narrow beam of tunnelling needs


@dataclass(frozen=True, eq=False)
class Channels:
    """The angular momentum of each, and for each function its rows and columns, on or above the diagonal."""

    degrees: np.ndarray
    places: Sequence[np.ndarray]
    factors: Sequence[complex]  # 1, or i for an imaginary part
    weights: Sequence[np.ndarray]  # of each function in each of its places

    @property
    def count(self) -> int:
        """The number of channels."""
        return len(self.degrees)

    def with_count(self, count: int) -> "Channels":
        """So many channels, where their number is the solver's to choose."""
        return self

    def refined(self, level: int) -> "Channels":
        """As many as a basis of that level needs."""
        return self.with_count(self.count + level * max(_SPARE, 2 * int(MINOR * self.count)))

    def placed(self, values: Iterable[np.ndarray], like: np.ndarray) -> np.ndarray:
        """[point, channel, channel] from the values of each function, which are `like` an array.

        If that is real, the imaginary parts are left out.
        """
        rows = np.zeros((len(self.places) + 1, len(like)), like.dtype)
        for row, own in zip(rows[:-1], values, strict=True):
            row[:] = own
        if len(self.places) == self.count == 1:
            return rows[0, :, None, None]
        columns = np.ascontiguousarray(rows.T)
        numbers, weights = self._layout
        matrix = columns.take(numbers[0], axis=1)
        if (weights[0] != 1).any():
            parts = matrix.view(float).reshape(*matrix.shape, like.itemsize // 8)  # ∞ stays real
            parts *= weights[0, ..., None]
        if np.iscomplexobj(like) and 1j in self.factors:
            matrix += 1j * weights[1] * columns.take(numbers[1], axis=1)
        return matrix

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray]:
        """The function in each place, or −1, and its weight: [real or imaginary, channel, channel]."""
        numbers = np.full((2, self.count, self.count), -1)
        weights = np.ones(numbers.shape)
        for number, (rows, columns) in enumerate(self.places):
            part = int(self.factors[number] != 1)
            numbers[part, rows, columns] = numbers[part, columns, rows] = number
            weights[part, rows, columns] = weights[part, columns, rows] = self.weights[number]
        return numbers, weights

    @cached_property
    def multiples(self) -> list[np.ndarray]:
        """The distinct weights of each function."""
        return [own if len(own) == 1 else np.unique(own) for own in self.weights]

    def matrix(self, values: Iterable[np.ndarray], z: np.ndarray) -> np.ndarray:
        """V_ab from the values of each function at the points z."""
        return self.placed(values, z)

    def products(self, vectors: np.ndarray) -> Iterator[np.ndarray]:
        """For each function, Σ weight ψ_a ψ_b over its places, from vectors [channel, ...]."""
        for (rows, columns), weights in zip(self.places, self.weights, strict=True):
            terms = (vectors[rows] * vectors[columns]).T
            yield (terms @ (weights * (1 if rows[0] == columns[0] else 2))).T

    def barriers(self, z: np.ndarray, mass: np.ndarray | float) -> np.ndarray:
        """ℓ(ℓ + 1) / 2m z² as [point, channel]. No function lives at z = 0."""
        return self.degrees * (self.degrees + 1) / (2 * mass * np.where(z == 0, 1, z) ** 2)[:, None]

    def batches(self, x: np.ndarray) -> list[np.ndarray]:
        """Some points in parts, whose matrices can be held."""
        more = len(x) * self.count**2 // HELD
        return np.array_split(x, more + 1) if more else [x]


@dataclass(frozen=True, eq=False)
class StarkChannels(Channels):
    """The partial waves ℓ ≥ |m| of a radial potential in a field along z, which F r cos ϑ couples.

    Their one function is V − |F| r, the potential straight down the field, where the barrier is lowest.
    """

    field: float

    def with_count(self, count: int) -> "StarkChannels":
        """An odd number of waves would have a combination that lies across the field, with a threshold."""
        each = np.arange(count + count % 2)
        places = [np.array([each, each])] * len(self.factors)
        weights = [np.ones(len(each))] * len(places)
        return StarkChannels(self.degrees[0] + each, places, self.factors, weights, self.field)

    def holding(self, degree: float, action: float) -> "StarkChannels":
        """The waves up to an angular momentum, and those that tunnel through a barrier's action."""
        classical = max(degree - self.degrees[0], 0) + np.sqrt(_BEAM * action)
        return self.with_count(int(classical) + 2 + _SPARE)

    def matrix(self, values: Iterable[np.ndarray], z: np.ndarray) -> np.ndarray:
        """V + F z ⟨ℓ m| cos ϑ |ℓ′ m⟩."""
        upper = self.degrees[1:]
        cosines = np.sqrt((upper**2 - self.degrees[0] ** 2) / (4 * upper**2 - 1))
        slopes = abs(self.field) * np.eye(self.count) + self.field * (
            np.diag(cosines, 1) + np.diag(cosines, -1)
        )
        return self.placed(values, z) + z[:, None, None] * slopes


def eigenvalue_rounding(values: np.ndarray) -> np.ndarray:
    """The rounding error of the finite eigenvalues of symmetric matrices, which lie on the last axis."""
    largest = np.max(np.abs(values), axis=-1, keepdims=True, initial=0, where=np.isfinite(values))
    return SAFETY * EPSILON * values.shape[-1] * largest


def adiabatic(matrix: np.ndarray, barriers: np.ndarray, size: float) -> np.ndarray:
    """About the eigenvalues [point, curve] of a potential of some `size` with its centrifugal barriers.

    They ascend, and their imaginary parts are of first order. The matrix is overwritten.
    """
    each = np.arange(matrix.shape[1])
    diagonal = matrix[:, each, each] + barriers
    if len(each) == 1:
        return diagonal
    matrix[:, each, each] = 0
    # A higher wall in one channel would drown the others in its rounding.
    cap = WALL * (size + np.abs(matrix).max(axis=(1, 2)) + np.abs(diagonal.real.min(axis=1)))[:, None]
    matrix[:, each, each] = np.where(diagonal.real > cap, cap, diagonal)
    matrix = matrix if np.isfinite(matrix).all() else np.nan_to_num(matrix)
    turned = matrix.imag.any(axis=(1, 2))
    curves = np.empty(diagonal.shape, matrix.dtype)
    curves[~turned] = np.linalg.eigvalsh(matrix.real[~turned])
    if turned.any():
        values, vectors = np.linalg.eigh(matrix.real[turned])
        curves[turned] = values + 1j * np.sum(vectors * (matrix.imag[turned] @ vectors), axis=1)
    return curves + eigenvalue_rounding(curves)  # Rounding must not open a channel that is closed.
