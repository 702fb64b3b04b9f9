"""Large arrays between ranks, as buffers and in pieces.

MPI counts are 32-bit integers, so neither a pickle nor any other message of bytes can reach 2 GiB.
"""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from resonator.parallel.communicator import Communicator

PIECE = 2**22  # bytes: enough to hide the latency of a message or a write, and small beside a slab


def _pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    """Views of a contiguous array, as bytes, since MPI has no type for half precision."""
    flat = array.reshape(-1).view(np.uint8)
    return (flat[start : start + PIECE] for start in range(0, len(flat), PIECE))


def concatenate(mpi: Communicator, part: np.ndarray, axis: int = 0) -> np.ndarray:
    """The parts of all ranks joined along an axis, on every rank. Collective."""
    if mpi.size == 1:
        return part
    lengths, dtypes = zip(*mpi.gather_all((part.shape[axis], part.dtype)), strict=True)
    shape = (*part.shape[:axis], sum(lengths), *part.shape[axis + 1 :])
    whole = np.empty(shape, np.result_type(*set(dtypes)))
    for rank, place in enumerate(np.split(whole, np.cumsum(lengths[:-1]), axis)):
        block = (
            np.ascontiguousarray(part, whole.dtype) if rank == mpi.rank else np.empty_like(place, order="C")
        )
        for piece in _pieces(block):
            mpi.comm.Bcast(piece, rank)
        place[...] = block
    return whole


def send_and_receive(
    mpi: Communicator, sent: np.ndarray, target: int, received: np.ndarray, source: int
) -> None:
    """Send an array to one rank while another fills `received`, which is contiguous."""
    for outgoing, incoming in zip_longest(_pieces(np.ascontiguousarray(sent)), _pieces(received)):
        request = None if outgoing is None else mpi.comm.Isend(outgoing, target)
        if incoming is not None:
            mpi.comm.Recv(incoming, source)
        if request is not None:
            request.Wait()
