"""Products of vectors whose rows are dealt among the ranks."""

import numpy as np

from resonator.parallel.communicator import Communicator

_LONG = 1000  # rows, from which BLAS on each column is the faster


def dot(left: np.ndarray, right: np.ndarray) -> complex:
    """Σ left × right over this rank's part. The planes are summed in double precision."""
    if left.ndim == 1 or not left.size:
        return complex(np.sum(left * right))
    planes = left.reshape(len(left), 1, -1) @ right.reshape(len(right), -1, 1)
    return complex(np.sum(planes, dtype=complex))


class Columns:
    """Vectors are this rank's rows of some columns, and methods are collective."""

    def __init__(self, mpi: Communicator) -> None:
        self.mpi = mpi

    def overlaps(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The c-products of all columns with all."""
        return self.mpi.sum(left.T @ right)

    def dots(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The c-products of each column with its counterpart."""
        if left.flags.f_contiguous and right.flags.f_contiguous and len(left) > _LONG:
            parts = np.array(
                [a @ b for a, b in zip(left.T, right.T, strict=True)], np.result_type(left, right)
            )
        else:
            parts = np.einsum("ij,ij->j", left, right)
        return self.mpi.sum(parts)

    def norms(self, vectors: np.ndarray) -> np.ndarray:
        if vectors.flags.f_contiguous and len(vectors) > _LONG:
            squares = np.array([np.vdot(column, column) for column in vectors.T], vectors.dtype)
        else:
            squares = np.einsum("ij,ij->j", vectors.conj(), vectors)
        return np.sqrt(self.mpi.sum(squares).real)
