"""S_θ against exact continuations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import WELL, box, make_job, well

from resonator import InputError, Solver, complex_scale, solve
from resonator.wavelets.filters import daubechies
from resonator.wavelets.modes import all_modes

X = np.linspace(-30, 30, 801)


def four_centres(x, y, z):
    root = 1.5 * np.sqrt(3)
    return (
        -3 * np.exp(-0.1 * (x**2 + y**2 + z**2))
        + 2 * np.exp(-0.2 * (x**2 + (y + 3) ** 2 + (z - 1.5) ** 2))
        + 4 * np.exp(-0.2 * ((x + root) ** 2 + (y - 1.5) ** 2 + z**2))
        + 3 * np.exp(-0.2 * ((x - 1.5) ** 2 + (y - root) ** 2 + z**2))
    )


@pytest.mark.parametrize("theta", [0.1, 0.4, -0.4])
def test_the_papers_well(theta):
    assert_allclose(complex_scale(well(X), 0.075, theta), well(X * np.exp(1j * theta)), 0, 3e-6)


def test_the_papers_3d_potential():
    x = np.linspace(-20, 20, 128)
    scaled = complex_scale(four_centres(*np.ix_(x, x, x)), x[1] - x[0], 0.3)
    assert np.abs(scaled - four_centres(*np.ix_(*[x * np.exp(0.3j)] * 3))).max() < 3e-7


@pytest.mark.parametrize("center", [-3.0, 1.234])
def test_any_centre(center):
    exact = well(center + (X - center) * np.exp(0.25j))
    assert_allclose(complex_scale(well(X), 0.075, 0.25, center), exact, 0, 3e-6)


def test_an_oblong_grid_with_a_centre_on_each_axis():
    def bump(x, y):
        return np.exp(-0.2 * (x - 1) ** 2 - 0.1 * y**2 + 0.05 * x * y)

    x, y, turn = np.linspace(-18, 18, 145), np.linspace(-24, 24, 150), np.exp(0.25j)
    scaled = complex_scale(bump(*np.ix_(x, y)), [x[1] - x[0], y[1] - y[0]], 0.25, [0.7, -0.4])
    assert_allclose(scaled, bump(*np.ix_(0.7 + (x - 0.7) * turn, -0.4 + (y + 0.4) * turn)), 0, 1e-6)


@pytest.mark.parametrize("shape", [(101,), (40, 50), (34, 36, 33)])
def test_a_constant_is_kept(shape):
    assert_allclose(complex_scale(np.full(shape, -2.5), 0.3, 0.5), -2.5, 0, 1e-13)


def test_an_added_constant_passes_through():
    assert_allclose(complex_scale(well(X) + 7, 0.075, 0.3), well(X * np.exp(0.3j)) + 7, 0, 1e-6)


def test_angles_add():
    """S_θ S_φ = S_{θ+φ}. S_θ is linear, so it takes the real and imaginary parts one by one."""
    first = complex_scale(well(X), 0.075, 0.1)
    both = complex_scale(first.real, 0.075, 0.05) + 1j * complex_scale(first.imag, 0.075, 0.05)
    assert_allclose(both, complex_scale(well(X), 0.075, 0.15), 0, 1e-7)


def test_a_step_cannot_be_continued():
    with pytest.warns(RuntimeWarning, match="cannot be continued"):
        complex_scale(-1.0 * (np.abs(X) < 2), 0.075, 0.5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((well(X) + 0j, 0.1, 0.3), "real array"),
        ((np.where(X > 3, np.nan, 0), 0.1, 0.3), "NaN"),
        ((well(X), -0.1, 0.3), "spacing"),
        ((well(X), 0.1, 2.0), "theta"),
        ((well(X), 0.1, 0.3, 500.0), "outside the grid"),
        ((np.ones(5), 0.1, 0.3), "points"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        complex_scale(*arguments)


@pytest.mark.parametrize(("method", "tolerance"), [("similarity", 3e-6), ("analytic", 1e-14)])
def test_scaling_a_job(method, tolerance):
    with Solver(engine="scipy") as solver:
        field = solver.scale(make_job(WELL, 60.0, 0.075, box(0, 1), method=method), 0.4)
    assert_allclose(field.axes[0], X, 0, 1e-13)
    assert_allclose(field.values, well(X * np.exp(0.4j)), 0, tolerance)


def test_a_radial_potential_with_a_coulomb_singularity():
    job = {"potential": {"formula": "-exp(-r) / r"}, "particle": {"angular_momentum": 0}}
    job |= {"scaling": {"method": "similarity"}, "grid": {"length": 40, "spacing": 0.1}}
    with Solver(engine="scipy") as solver:
        field = solver.scale(job, 0.3)
    outside = field.axes[0] > 0.1
    z = field.axes[0][outside] * np.exp(0.3j)
    assert_allclose(field.values[outside], -np.exp(-z) / z, 0, 1e-8)


@pytest.mark.parametrize(("theta", "is_analytic"), [(0.28, True), (0.33, False)])
def test_a_pole_is_noticed_once_the_rotation_sweeps_it(theta, is_analytic):
    """The pole at 3 + i lies at the angle 0.322."""
    with Solver(engine="scipy") as solver:
        field = solver.scale(make_job("1 / ((x - 3)**2 + 1)", 40.0, 0.1, box(0, 1), method="analytic"), theta)
    assert (field.error == 0) == is_analytic


def test_modes_of_w_come_in_opposite_pairs():
    values = all_modes(daubechies(16), 101, 43.2).eigenvalues
    assert_allclose(values, -values[::-1], 0, 1e-12)


def test_a_formula_that_blows_up_only_at_narrower_angles_is_not_rotated():
    job = {
        "potential": {"formula": "0.5 * exp(-(x / 3)**8) * x**2"},
        "window": [{"real": [0.05, 2.0], "imag": [-0.2, 0.01]}],
    }
    result = solve(job, engine="scipy", arrays=False)
    assert (result.method, result.complete) == ("exterior", True)
    assert [state.energy.real for state in result.states] == pytest.approx([0.5, 1.5], abs=0.03)
