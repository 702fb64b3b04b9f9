"""S_θ against exact continuations, and the Hamiltonian against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import RING, WELL, box, make_job, well
from resonator.hamiltonian.axes import axis_change, axis_kinetic
from scipy.linalg import eig

from resonator import InputError, Solver, complex_scale
from resonator.hamiltonian.banded import BandedHamiltonian
from resonator.job import as_job
from resonator.parallel.team import Team
from resonator.problem import pose
from resonator.wavelets.modes import all_modes
from resonator.wavelets.operators import dense, to_samples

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


def test_modes_of_w_come_in_opposite_pairs():
    problem = pose(as_job(make_job(WELL, 40.0, 0.4, box(0.5, 1), [0.3])), Team())
    values = all_modes(problem.filters, 101, 43.2).eigenvalues
    assert_allclose(values, -values[::-1], 0, 1e-12)


@pytest.fixture(params=["similarity", "analytic", "exterior", "radial"], scope="module")
def problem(request):
    if request.param == "radial":
        job = make_job(
            RING, 20.0, 0.25, box(1, 1.5, 0.1), [0.4], "analytic", particle={"angular_momentum": 3}
        )
    else:
        job = make_job(WELL, 40.0, 0.25, box(1, 1.5, 0.1), [0.4], request.param)
    return pose(as_job(job), Team())


def hamiltonian_at(problem, theta):
    return BandedHamiltonian(
        problem.scheme.at(theta), problem.filters, 1.3, problem.job.particle.angular_momentum
    )


def test_the_banded_pencil_is_the_hamiltonian_on_the_grid(problem):
    hamiltonian = hamiltonian_at(problem, 0.4)
    a, b = map(dense, hamiltonian.bands(slice(None)))
    assert_allclose(a, a.T, 1e-12, 1e-13)
    assert_allclose(b, b.T, 1e-12, 1e-13)
    assert_allclose(hamiltonian.apply(np.eye(hamiltonian.size, dtype=complex)), [a, b], 1e-12, 1e-12)

    (path,) = hamiltonian.scaled.paths
    on_grid = axis_kinetic(problem.filters, path, 1.3) + np.diag(hamiltonian.potential)
    basis = path.slope[:, None] * to_samples(problem.filters, np.eye(hamiltonian.size))
    assert_allclose(basis.T @ on_grid @ basis, a, 1e-11, 1e-11)
    assert_allclose(basis.T @ basis, b, 1e-11, 1e-11)


def test_slopes_match_finite_differences(problem):
    """A continuum eigenvalue moves, so its dE/dθ tests every term of dH/dθ."""
    hamiltonian, step = hamiltonian_at(problem, 0.4), 1e-5
    values, vectors = eig(*map(dense, hamiltonian.bands(slice(None))))
    i = np.argmin(np.abs(values - 0.3 * np.exp(-0.8j)))
    moved = []
    for theta in (0.4 - step, 0.4 + step):
        # The quotient is stationary, so the vector need not follow.
        moved.append(hamiltonian_at(problem, theta).quotient(vectors[:, i]))
    slope = hamiltonian.slopes(hamiltonian.on_grid(vectors[:, [i]]), values[[i]])[0]
    assert abs(slope) > 0.1
    assert slope == pytest.approx((moved[1] - moved[0]) / (2 * step), rel=1e-7)


def test_kinetic_change_matches_finite_differences(problem):
    (axis,), step = problem.scheme.axes, 1e-5
    before, now, after = (axis_kinetic(problem.filters, axis.path(0.4 + d), 1.3) for d in (-step, 0, step))
    assert_allclose(axis_change(now, axis.path(0.4), 1.3), (after - before) / (2 * step), 1e-6, 1e-8)
