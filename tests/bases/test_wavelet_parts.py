"""The pieces of the wavelet basis, each against a closed formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import assert_states, box, make_job
from scipy.special import hankel1

import resonator
from resonator.bases.elements import geometry_of
from resonator.bases.wavelets import axes
from resonator.bases.wavelets.axes.even import Axis
from resonator.bases.wavelets.axes.open import AxisEnd, OpenAxis
from resonator.bases.wavelets.refinement import partners
from resonator.bases.wavelets.volume.free_space import FreeKernel, Support, contour_of
from resonator.bases.wavelets.volume.hamiltonian import ProductHamiltonian
from resonator.bases.wavelets.volume.layout import VolumeLayout
from resonator.bases.wavelets.volume.product import Product
from resonator.bases.wavelets.volume.separable import SeparableModel
from resonator.eigen.lobpcg import lowest_pairs
from resonator.matrices.factors import Mirrored, along, diagonalised, folded
from resonator.matrices.stencils import difference_matrix, interpolated
from resonator.parallel.communicator import Communicator
from resonator.potentials.analysis import analysed
from resonator.potentials.samples import sample
from resonator.regions.sectors import Sector
from resonator.scaling.method import ScaledPotential
from resonator.tables.thinning import Thinning
from resonator.wavelets.filters import daubechies, for_dense_factors


def turned(theta, uniform):
    end = AxisEnd(30, 4.0, 0.1, 8.0, 0.6 + theta * (not uniform), 10.0, not uniform)
    return OpenAxis(-3.0, 0.2, 31, 0.4, theta * uniform, uniform, (end, end))


@pytest.mark.parametrize("uniform", [True, False])
def test_an_axis_knows_its_derivatives(uniform):
    below, points, above = (turned(0.3 + turn, uniform).halves() for turn in (-1e-5, 0, 1e-5))
    inner = slice(16, -16)
    assert_allclose((2 * difference_matrix(len(points.z)) @ points.z)[inner], points.f[inner], 1e-9)
    assert_allclose((above.z - below.z) / 2e-5, points.motion, 1e-8, 1e-9)
    assert_allclose(np.log(above.f / below.f) / 2e-5, points.turn, 0, 1e-8)
    assert_allclose((above.q - below.q) / 2e-5, points.q_turn, 0, 1e-9)
    assert_allclose(points[::2].index(points.s[1:-1:2]), np.arange(len(points.s) // 2 - 1) + 0.5, 0, 1e-3)


def hamiltonian(formula, filters, axis, ends=()):
    """The real Hamiltonian of a 2D formula on two like axes, with energies as the formula gives them."""
    job = resonator.as_job(make_job({"formula": formula, "threshold": 0.0}, [16, 16], 0.25, box(-5, -1)))
    layout = VolumeLayout(
        geometry_of(job, analysed(job, sample(job, Communicator()))), filters, (axis, axis), ends
    )
    return ProductHamiltonian(layout, ScaledPotential("exterior", 0.0), 1.0, rough=False)


def oscillator(step, offset=0.13):
    """A trap in 2D with the levels −4, −3, −3, −2, ..., on axes that widen."""
    axis = Axis(offset - 4, step, round(8 / step))
    h = hamiltonian("r**2 / 2 - 5", daubechies(16), axis, (AxisEnd(10, 2.5, 0.05, 2.0),) * 2)
    values = h.potential.values.ravel()
    return h, lowest_pairs(
        h, np.random.default_rng(0).standard_normal((3, len(values))) * np.exp(-values), -1.0, 1e-7
    )


def test_the_block_solver_finds_every_copy_of_the_lowest_levels():
    _, pairs = oscillator(0.25)
    assert pairs.settled.all() and not np.iscomplexobj(pairs.vectors)
    assert_allclose(pairs.energies, [-4, -3, -3], 0, 1e-8)
    assert_allclose(pairs.vectors.T @ pairs.vectors, np.eye(3), 0, 1e-9)


@pytest.mark.parametrize("step", [0.4, 0.55, 0.7])
def test_the_estimate_of_the_basis_error_is_the_error(step):
    h, pairs = oscillator(step)
    shift, _ = h.spacing_error(pairs.vectors[:, 0].reshape(h.product.shape))
    assert shift == pytest.approx(-4 - pairs.energies[0], rel=0.15)


def test_interpolation_is_exact_for_polynomials_as_long_as_its_stencil():
    x, index = np.arange(40.0), np.array([0.3, 1.5, 19.0, 20.7, 38.9])
    assert_allclose(interpolated(2 * x - 1, index), 2 * index - 1, 0, 1e-12)
    assert_allclose(interpolated((x / 20) ** 15, index[2:4]), (index[2:4] / 20) ** 15, 1e-11)


def test_thinning_stops_at_a_feature_that_it_would_lose():
    x = np.linspace(-30, 30, 40_001)
    smooth = np.exp(-(x**2) / 8)
    thinning = Thinning.of(smooth, None)
    assert thinning.stride == 32
    assert_allclose(thinning.average(smooth)[: len(x[::32])], smooth[::32], 0, 1e-14)
    assert Thinning.of(smooth + 1e-6 * np.exp(-(((x - 3) / 0.005) ** 2)), None).stride == 1


def test_no_eigenvalue_is_the_partner_of_two():
    found = partners(np.array([1.0, 1.1, 5.0]), np.array([1.09, 0.8]), np.array(0.25))
    assert found.tolist() == [1, 0, -1]


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_free_kernel_is_the_outgoing_greens_function(dimension):
    """Between two Gaussians that are far apart it is that of two points, times their form factors."""
    step, width, apart = 0.4, 0.7, 14.0
    axes = [Axis(-3.6, step, 19 + 35 * (axis == 0)) for axis in range(dimension)]
    product = Product(for_dense_factors(16), axes, 1.0, Communicator())
    x, *others = (product.spread(points.s, axis) for axis, points in enumerate(product.points))
    bells = [np.exp(-((x - at) ** 2 + sum(y**2 for y in others)) / (2 * width**2)) for at in (0, apart)]
    support = Support(product, sum(bells) > 1e-7)
    rows = np.array([support.take(bell / bell.sum()) for bell in bells], np.float32)
    samples = np.geomspace(1e-3, 0.3, 30) * np.exp([[0.3j], [-0.2j]])
    asked = np.array([2e-3, 0.05 - 0.008j, 0.21])
    kernel = FreeKernel(samples.ravel(), 1)
    kernel.fit(support, rows)
    found = [matrix[0, 1] / step**dimension for matrix in kernel(asked)]
    k = np.sqrt(2 * asked)
    green = 0.5j * hankel1(0, k * apart) if dimension == 2 else np.exp(1j * k * apart) / (2 * np.pi * apart)
    assert_allclose(found, green * np.exp(-((k * width) ** 2)), 1e-3)


@pytest.mark.parametrize("count", [120, 121])
def test_a_mirrored_factor_is_its_matrix(count):
    rng = np.random.default_rng(count)
    matrix = rng.standard_normal((count, 2 * count)).view(complex)
    matrix = matrix + matrix.T + (matrix + matrix.T)[::-1, ::-1]
    array = rng.standard_normal((3, count, 2))
    values, forward, backward = diagonalised(matrix)
    assert isinstance(folded(matrix), Mirrored) and isinstance(forward, Mirrored)
    assert_allclose(along(folded(matrix), array, 1), matrix @ array, 0, 1e-11)
    assert_allclose(along(backward.T, values[:, None] * along(forward, array, 1), 1), matrix @ array, 0, 1e-8)


def test_the_separable_model_tends_to_the_poles_of_a_dense_matrix():
    """That is the radial equation of the d wave, complex scaled, on Chebyshev's points."""
    x = np.cos(np.pi * np.arange(81) / 80)
    weights = (-1.0) ** np.arange(81) * np.r_[2, np.ones(79), 2]
    slope = np.outer(weights, 1 / weights) / (np.subtract.outer(x, x) + np.eye(81))
    slope = (slope - np.diag(slope.sum(axis=1))) / (10 * np.exp(0.3j))
    r = 10 * (x[1:-1] + 1) * np.exp(0.3j)
    kinetic = -((slope @ slope)[1:-1, 1:-1] + slope[1:-1, 1:-1] / r[:, None]) / 2
    values = np.linalg.eigvals(kinetic + np.diag(2 / r**2 + 3 * (r**2 - 1.6) * np.exp(-(r**2) / 4)))
    sector = Sector(np.log(2.2), np.log(2.6), depth=0.05, theta=0.25, least_pad=0.04)
    (exact,) = values[sector.holds(np.log(values), *sector.ends)]
    h = hamiltonian("3 * (r**2 - 1.6) * exp(-r**2 / 4)", for_dense_factors(16), Axis(-7.9, 0.25, 65))
    misses = []
    for level in (0, 2):
        model = SeparableModel(h, FreeKernel(sector.energy(contour_of(sector, sector.pad)), level), level)
        model.build(lambda *_: None)
        poles = model.poles([sector])
        assert poles.counted and len(poles.energies) == 2
        misses.append(abs(poles.energies - exact).max())
    assert misses[1] < min(misses[0] / 10, 5e-4)


class Ring(Axis):
    """A kind of axis whose last point is the neighbour of its first."""

    walls = False

    def matrix(self, symbol):
        taps = np.fft.ifft(symbol(2 * np.pi * np.fft.fftfreq(len(self)))).real
        return taps[np.subtract.outer(np.arange(len(self)), np.arange(len(self)))]


def test_a_registered_kind_of_axis_takes_its_direction(monkeypatch):
    """The level is an oscillator's, and has died before y closes on itself."""

    def ring(problem, number, even, end):
        return Ring(-8.0, even.step, round(16 / even.step)) if number == 1 else None

    monkeypatch.setattr(axes, "KINDS", [ring, *axes.KINDS])
    job = make_job("(x**2 + y**2) / 2 - 10", [20, 20], 0.2, box(-10, -8.5), numerics={"basis": "wavelets"})
    assert_states(resonator.solve(job, arrays=False), [-9.0], 1e-6)
    x, y = resonator.assemble(job, 0.0, engine="scipy").axes
    assert y[0] == -8 and np.ptp(np.diff(y)) < 1e-12 < np.ptp(np.diff(x))
