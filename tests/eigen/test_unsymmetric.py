"""The reduced resolvent and the two-sided solver, on a matrix whose eigenvalues are set."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from resonator.eigen.engines.scipy_engine import ScipyEngine
from resonator.eigen.pairs import Eigenpairs
from resonator.eigen.reduced import ReducedResolvent, poles_within
from resonator.eigen.twosided import converge
from resonator.parallel.columns import Columns
from resonator.parallel.communicator import Communicator
from resonator.regions.sectors import Sector

POLES = np.array([0.7 - 0.02j, 1 - 0.05j, 1 - 0.05j, 1.0001 - 0.05j, 1.4 - 1e-9j])
SPECTRUM = np.append(POLES, np.geomspace(0.01, 30, 115) * np.exp(-1.2j))
SECTOR = Sector(np.log(0.5), np.log(2), depth=0.2, theta=0.3)


def noise(seed, columns=1):
    return np.random.default_rng(seed).normal(size=(len(SPECTRUM), columns, 2)) @ [1, 1j] / np.sqrt(2)


class Matrix:
    scale = 1.0
    couples = True
    faithful = False

    def __init__(self, matrix):
        self.matrix = matrix
        self.mpi = Communicator()
        self.basis = Columns(self.mpi)

    @property
    def transposed(self):
        return Matrix(self.matrix.T)

    def apply(self, vectors):
        return self.matrix @ vectors

    def resolvent(self, energy):
        return lambda vectors: vectors / (np.diag(self.matrix)[:, None] - energy)


VECTORS = np.eye(len(SPECTRUM)) + 0.01 * noise(99, len(SPECTRUM))
H = Matrix(VECTORS * SPECTRUM @ np.linalg.inv(VECTORS))


def test_every_pole_is_counted_with_its_copies():
    poles = poles_within(ScipyEngine(), H, SECTOR, noise, 110, lambda share: None)
    assert poles.counted
    assert_allclose(np.sort(poles.energies), POLES, atol=5e-3)


def test_a_subspace_without_room_vouches_for_nothing():
    assert not poles_within(ScipyEngine(), H, SECTOR, noise, 4, lambda share: None).counted


def test_the_reduced_resolvent_serves_at_every_energy():
    energies = np.linspace(0.5, 2, 40) + 0.01j
    source = noise(0)
    space = ReducedResolvent(ScipyEngine(), H, source, 110)
    assert space.converge(energies, np.array(1e-8), lambda share: None)
    exact = [
        source.T @ np.linalg.solve(H.matrix - energy * np.eye(len(source)), source) for energy in energies
    ]
    assert_allclose(space.elements(source, energies), exact, atol=1e-5)


def test_both_sides_converge_and_are_biorthogonal():
    starts = Eigenpairs(POLES + 1e-4, VECTORS[:, :5] + 1e-3 * noise(1, 5))
    pairs = converge(ScipyEngine(), Matrix(H.matrix), starts, np.full(5, 0.5), 1e-12, lambda share: None)
    assert pairs.settled.all()
    assert pairs.energies == pytest.approx(POLES, abs=1e-10)
    assert_allclose(pairs.left.T @ pairs.vectors, np.eye(5), atol=1e-6)
