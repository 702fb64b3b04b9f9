"""Arrays of two or three dimensions split over ranks, and products with one matrix an axis.

Samples are split along axis 1, coefficients along axis 0. A product that takes one to the other
therefore needs a single all-to-all exchange. A 1D array is never split.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from resonator.matrices.factors import Factor, along
from resonator.parallel import buffers
from resonator.parallel.buffers import boxes, redistribute, shares
from resonator.parallel.communicator import Communicator
from resonator.parallel.split import profile


def on_axis(vector: np.ndarray, axis: int, dimensions: int) -> np.ndarray:
    """A 1D array shaped to broadcast along one axis."""
    return vector.reshape([len(vector) if a == axis else 1 for a in range(dimensions)])


@dataclass(frozen=True)
class Slabs:
    """How a grid of this shape is shared by the ranks. Methods that take an array are collective."""

    mpi: Communicator
    shape: tuple[int, ...]

    @classmethod
    def over(cls, mpi: Communicator, shape: Sequence[int]) -> "Slabs":
        """Share a grid among these ranks, unless it is a line."""
        return cls(mpi if len(shape) > 1 else Communicator(), tuple(shape))

    @property
    def mine(self) -> tuple[slice, ...]:
        """This rank's part of the samples."""
        return tuple(self.mpi.share(n) if axis == 1 else slice(0, n) for axis, n in enumerate(self.shape))

    @property
    def local_shape(self) -> tuple[int, ...]:
        """The shape of that part."""
        return tuple(part.stop - part.start for part in self.mine)

    def spread(self, vectors: Sequence[np.ndarray], split: int = 1) -> list[np.ndarray]:
        """One 1D array an axis, cut to this rank along axis `split` and shaped to broadcast."""
        return [
            on_axis(vector[self.mpi.share(len(vector))] if axis == split else vector, axis, len(vectors))
            for axis, vector in enumerate(vectors)
        ]

    def to_rows(self, array: np.ndarray, columns: int) -> np.ndarray:
        """From split along axis 1, which is `columns` long in all, to split along axis 0."""
        return self._turned(array, (len(array), columns, *array.shape[2:]), 0) if self.mpi.size > 1 else array

    def to_columns(self, array: np.ndarray, rows: int) -> np.ndarray:
        """From split along axis 0, which is `rows` long in all, to split along axis 1."""
        return self._turned(array, (rows, *array.shape[1:]), 1) if self.mpi.size > 1 else array

    def _turned(self, array: np.ndarray, shape: tuple[int, ...], axis: int) -> np.ndarray:
        return redistribute(self.mpi, array, shares(self.mpi, shape, 1 - axis), shares(self.mpi, shape, axis))

    def expand(self, matrices: Sequence[Factor], coefficients: np.ndarray) -> np.ndarray:
        """(M₀ ⊗ M₁ ⊗ M₂) c, from coefficients to samples."""
        for axis in range(len(matrices) - 1, 0, -1):
            coefficients = along(matrices[axis], coefficients, axis)
        return along(matrices[0], self.to_columns(coefficients, matrices[0].shape[1]), 0)

    def contract(self, matrices: Sequence[Factor], samples: np.ndarray) -> np.ndarray:
        """(M₀ ⊗ M₁ ⊗ M₂)ᵀ v, from samples to coefficients."""
        samples = along(matrices[0].T, samples, 0)
        samples = samples if self.mpi.size == 1 else self.to_rows(samples, len(matrices[1]))
        for axis in range(1, len(matrices)):
            samples = along(matrices[axis].T, samples, axis)
        return samples

    def take(self, samples: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
        """The samples at these indices of each axis, split like any grid of the new shape."""
        for axis, chosen in enumerate(indices):
            if axis != 1:
                samples = samples.take(chosen, axis)
        if len(indices) == 1:
            return samples
        return self.to_columns(self.to_rows(samples, self.shape[1]).take(indices[1], 1), len(indices[0]))

    def gather(self, samples: np.ndarray, everywhere: bool = False) -> np.ndarray | None:
        """The whole array, or some whole planes across axis 0, on rank 0 or on every rank."""
        if everywhere or self.mpi.size == 1:
            return buffers.concatenate(self.mpi, samples, 1)
        shape = (len(samples), *self.shape[1:])
        on_first = boxes(shape, 1, [slice(None)] + [slice(0)] * (self.mpi.size - 1))
        whole = redistribute(self.mpi, samples, shares(self.mpi, shape, 1), on_first)
        return whole if self.mpi.rank == 0 else None

    def pieces(self, samples: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The whole array on rank 0, a few planes across axis 0 at a time, each with the index of the first.

        The other ranks get nothing, but must run the iterator to its end as well.
        """
        if self.mpi.size == 1:
            yield 0, samples
            return
        step = max(buffers.PIECE // (prod(self.shape[1:]) * samples.itemsize), 1)
        for start in range(0, len(samples), step):
            self.mpi.gather_all(None)  # or small parts would pile up on rank 0 while it writes
            if (planes := self.gather(samples[start : start + step])) is not None:
                yield start, planes

    def profile(self, samples: np.ndarray, axis: int, reduce: np.ufunc = np.add) -> np.ndarray:
        """The samples reduced over all other axes: a whole 1D array on every rank."""
        return profile(self.mpi, samples, 1, axis, reduce)

    def filtered(self, samples: np.ndarray, axis: int, taps: np.ndarray) -> np.ndarray:
        """Σ_j taps[j] v[i + j − middle] along an axis, with the end values repeated beyond it."""
        reach = len(taps) // 2
        if samples.ndim == 1:
            return np.convolve(np.pad(samples, reach, mode="edge"), taps[::-1], "valid")
        rows = np.arange(self.shape[axis])[:, None]
        matrix = np.zeros((len(rows), len(rows)))
        np.add.at(matrix, (rows, np.clip(rows + np.arange(len(taps)) - reach, 0, len(rows) - 1)), taps)
        if axis != 1:
            return along(matrix, samples, axis)
        return self.to_columns(along(matrix, self.to_rows(samples, self.shape[1]), 1), self.shape[0])

    def largest(self, samples: np.ndarray) -> float:
        """The largest modulus of any sample."""
        return self.mpi.max(np.abs(samples).max(initial=0.0))

    def first_above(self, samples: np.ndarray, size: float) -> complex:
        """The first sample of the whole array whose modulus exceeds a size, or 0 if none does."""
        above = np.abs(samples) > size
        mine = []
        if above.any():
            index = np.unravel_index(above.argmax(), above.shape)
            place = [int(i) + part.start for i, part in zip(index, self.mine, strict=True)]
            mine.append((place, complex(samples[index])))
        return min((found for part in self.mpi.gather_all(mine) for found in part), default=([], 0j))[1]


def random_rows(mpi: Communicator, shape: Sequence[int], seed: int) -> np.ndarray:
    """This rank's rows of an array of normal deviates that is the same for any number of ranks."""
    rows = range(shape[0])[mpi.share(shape[0])]
    planes = [np.random.default_rng((seed, row)).standard_normal(tuple(shape[1:])) for row in rows]
    return np.array(planes).reshape(len(rows), *shape[1:])
