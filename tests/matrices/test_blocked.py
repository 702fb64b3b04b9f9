import numpy as np
import pytest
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


@pytest.mark.parametrize("kind", ["elements", "with ends", "no elements", "small pivot"])
def test_full_blocks_are_inverted_whatever_the_band_and_the_pivots(kind):
    rng, count, order = np.random.default_rng(1), 12, 4
    nodes = np.arange(3 * order + 1) if kind == "with ends" else np.arange(1, 3 * order)
    columns, inside = band_columns(2 * order + 1, slice(None), len(nodes))
    columns = columns + nodes[0]
    shared = np.maximum(columns, nodes[:, None]) <= (np.minimum(columns, nodes[:, None]) // order + 1) * order
    band = np.cos(columns + nodes[:, None]) * inside * (shared | (kind == "no elements"))
    blocks = rng.normal(size=(len(nodes), count, 2 * count)).view(complex)
    blocks += blocks.swapaxes(1, 2)
    if kind == "small pivot":
        blocks[0] = (0.3j - band[0, order] + 1e-14) * np.eye(count)
    matrix, vectors = Blocked(band, blocks), rng.normal(size=(len(nodes) * count, 4)).view(complex)
    assert (matrix._by_blocks(0.3j) is not None) == (kind in ("elements", "with ends"))
    assert_allclose(matrix.inverse(0.3j)(matrix @ vectors - 0.3j * vectors), vectors, atol=1e-9)
