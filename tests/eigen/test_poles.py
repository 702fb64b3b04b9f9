"""The pole finder, on matrices T(E) whose singular points are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from resonator.eigen.poles import Cell, MatrixFunction, find_poles, singular_points
from resonator.parallel.communicator import Communicator
from resonator.regions.sectors import BoundSector, Sector

SECTOR = Sector(np.log(0.5), np.log(4.0), depth=1.0, theta=0.5)
CELL = Cell(SECTOR, *SECTOR.ends)
OUTSIDE = [9.0, -3.0, 1 - 5j]


class Known(MatrixFunction):
    """T(E) = U diag(E − zeros) Uᵀ times e^{i twist E}. T⁻¹ may be told other zeros than det T."""

    noise = 1e-11

    def __init__(self, zeros, probes=4, twist=0.0, cheap=True, inverted=None):
        self.zeros = np.array([*zeros, *OUTSIDE], complex)
        self.inverted = self.zeros if inverted is None else np.array([*inverted, *OUTSIDE], complex)
        self.size = len(self.inverted)
        self.probes = probes
        self.twist = twist
        self.cheap = cheap
        self.modes = np.linalg.qr(np.random.default_rng(0).standard_normal((self.size,) * 2))[0]
        self.integrals = 0

    def integrate(self, nodes, weights, probe):
        self.integrals += 1
        sums = weights @ (1 / np.subtract.outer(nodes, self.inverted))
        return (self.modes * sums[:, None]) @ self.modes.T @ probe

    def logarithms(self, energies):
        return np.log(np.subtract.outer(energies, self.zeros)).sum(axis=1) + 1j * self.twist * energies


def found(function, cell=CELL, **settings):
    return singular_points(function, cell, Communicator(), **settings)


@pytest.mark.parametrize("cheap", [True, False])
@pytest.mark.parametrize("zeros", [[], [1.0], [0.6 - 0.1j, 1.0, 2 - 0.9j], [2 - 0.3j] * 3 + [3.0]], ids=str)
def test_each_singular_point_is_found_once_for_each_copy(zeros, cheap):
    function = Known(zeros, cheap=cheap)
    poles = found(function)
    assert poles.counted and function.integrals == 1
    assert_allclose(np.sort(poles.energies), np.sort(zeros), atol=1e-6)
    for energy, vector in zip(poles.energies, poles.vectors.T, strict=True):
        image = (energy - function.zeros) * (function.modes.T @ vector)
        assert np.linalg.norm(image) < 1e-5 * np.linalg.norm(vector)


def test_more_probes_are_taken_until_the_count_agrees():
    zeros = np.linspace(0.7, 3.5, 11) - 0.2j
    function = Known(zeros, probes=2)
    poles = found(function)
    assert poles.counted and function.integrals == 2
    assert_allclose(np.sort(poles.energies), zeros, atol=1e-6)


def test_a_missed_point_is_not_counted():
    assert not found(Known([1.0, 2 - 0.3j], inverted=[1.0])).counted


def test_a_false_point_cannot_stand_in_for_a_missed_one():
    assert not found(Known([1.0, 2 - 0.3j], inverted=[1.0, 3 - 0.1j])).counted


def test_points_that_the_function_denies_are_dropped():
    function = Known([1.0], inverted=[1.0, 3 - 0.1j])
    function.confirms = lambda energies, vectors, share: np.abs(energies - 1) < share
    poles = found(function)
    assert poles.counted and poles.energies == pytest.approx([1.0])


@pytest.mark.parametrize("cheap", [True, False])
def test_a_steep_phase_is_followed(cheap):
    poles = found(Known([1.0, 2 - 0.3j], twist=60.0, cheap=cheap))
    assert poles.counted and len(poles.energies) == 2
    assert not found(Known([1.0, 2 - 0.3j], twist=60.0, cheap=cheap, inverted=[1.0])).counted


@pytest.mark.parametrize("side", [-1e-4, 1e-4])
def test_a_point_beside_the_contour_belongs_to_its_side(side):
    poles = found(Known([1.0, np.exp(CELL.stop + side - 0.05j)]))
    assert poles.counted and len(poles.energies) == (2 if side < 0 else 1)


def test_without_confirmation_nothing_is_counted():
    function = Known([1.0])
    poles = found(function, confirm=False)
    assert not poles.counted and function.integrals == 1 and poles.energies == pytest.approx([1.0])


def test_a_long_sector_is_cut_into_cells_that_share_no_point():
    zeros = -np.geomspace(2, 1e-4, 41)
    sector = BoundSector(np.log(9e-5), np.log(2.5))
    cells = []

    def in_cell(cell):
        cells.append(cell)
        return found(Known(zeros, probes=50), cell)

    poles = find_poles(in_cell, sector)
    assert poles.counted and len(cells) == 3 and poles.vectors.shape == (44, 41)
    assert_allclose(np.sort(poles.energies.real), zeros, 1e-5)
    assert (cells[0].start, cells[-1].stop) == sector.ends
    assert min(np.abs(np.log(-zeros) - cell.start).min() for cell in cells) > 0.05


def test_one_uncounted_cell_leaves_the_sector_uncounted():
    sector = BoundSector(np.log(1e-4), 0.0)
    assert not find_poles(lambda cell: found(Known([-0.5, -0.01], inverted=[-0.5]), cell), sector).counted
