"""Banded matrices against dense ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from resonator.matrices.banded import Banded, band_columns
from resonator.matrices.levels import c_orthonormaliser


@pytest.mark.parametrize("size", [40, 300])
@pytest.mark.parametrize("columns", [1, 5])
@pytest.mark.parametrize("unit", [1, 1 + 0.3j])
def test_products_and_solves(size, columns, unit):
    random = np.random.default_rng(size)
    matrix = Banded(unit * random.standard_normal((size, 9)) * band_columns(9, slice(None), size)[1] + 0j)
    block = random.standard_normal((size, 2 * columns)).view(complex)
    assert_allclose(matrix @ block, matrix.dense @ block, 0, 1e-13)
    assert_allclose((matrix.dense - 9j * np.eye(size)) @ matrix.inverse(9j, columns)(block), block, 0, 1e-12)


def test_vectors_that_are_orthogonal_to_themselves_are_c_orthonormalised():
    vectors = np.array([[1, 1], [1j, -1j]])
    mixed = vectors @ c_orthonormaliser(vectors.T @ vectors)
    assert_allclose(mixed.T @ mixed, np.eye(2), 0, 1e-14)
