import numpy as np
from numpy.testing import assert_allclose

from resonator.matrices.banded import band_columns, dense
from resonator.matrices.blocked import Blocked


def test_blocks_act_and_invert_as_the_kronecker_sum():
    rng, nodes, count = np.random.default_rng(0), 11, 3
    columns, inside = band_columns(9, slice(None), nodes)
    band = np.cos(columns + np.arange(nodes)[:, None]) * inside
    blocks = rng.normal(size=(nodes, count, 2 * count)).view(complex)
    blocks += blocks.swapaxes(1, 2)
    whole = np.kron(dense(band), np.eye(count)) + 0j
    whole.reshape(nodes, count, nodes, count)[np.arange(nodes), :, np.arange(nodes)] += blocks
    matrix, vectors = Blocked(band, blocks), rng.normal(size=(nodes * count, 4)).view(complex)
    assert_allclose(matrix.dense, whole)
    assert_allclose(matrix @ vectors, whole @ vectors)
    assert_allclose(matrix.inverse(0.3j)(whole @ vectors - 0.3j * vectors), vectors)
