"""Large arrays travel as buffers, in pieces."""

import pytest

# Pieces of 100 bytes, and a communicator that fails on a pickled array or a longer message.
IN_SMALL_PIECES = """
import pickle
import numpy as np
from mpi4py import MPI
from resonator.parallel import buffers
from resonator.parallel.slabs import Slabs
from resonator.parallel.split import SplitArray
from resonator.parallel.communicator import Communicator

buffers.PIECE = 100

def small(name, size):
    def method(self, message, *args):
        assert size(message), f"{name} sends too much"
        return getattr(MPI.Intracomm, name)(self, message, *args)
    return method

checks = dict.fromkeys(("gather", "allgather", "bcast"), lambda value: b"ndarray" not in pickle.dumps(value))
checks |= dict.fromkeys(("Bcast", "Isend"), lambda array: array.nbytes <= buffers.PIECE)
checks["Gatherv"] = lambda array: array.nbytes <= buffers.PIECE or len(array) == 1
Strict = type("Strict", (MPI.Intracomm,), {name: small(name, size) for name, size in checks.items()})
mpi = Communicator(Strict(MPI.COMM_WORLD))

for shape in [(7, 5), (9, 2), (5, 7, 4), (2, 2, 30)]:
    real = np.arange(float(np.prod(shape))).reshape(shape)
    for whole in (real, real * (1 + 2j)):
        slabs = Slabs(mpi, shape)
        gathered = slabs.gather(whole[slabs.mine])
        assert np.array_equal(gathered, whole) if mpi.rank == 0 else gathered is None
        assert np.array_equal(slabs.gather(whole[slabs.mine], everywhere=True), whole)
    for axis in range(len(shape)):
        split = SplitArray.of(real.astype(np.float16), mpi).split_along(axis)
        assert np.array_equal(split.whole(), real) and split.whole().dtype == np.float16
    if mpi.rank == 0:
        print(shape)
"""


@pytest.mark.petsc
@pytest.mark.parametrize("ranks", [2, 3])
def test_arrays_arrive_whole_in_any_number_of_pieces(run_python, ranks):
    done = run_python(IN_SMALL_PIECES, ranks=ranks, timeout=60)
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.splitlines()) == 4
