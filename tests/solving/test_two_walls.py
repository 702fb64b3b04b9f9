"""Levels between two hard walls, against exact ones."""

import numpy as np
import pytest
from scipy.optimize import newton
from scipy.special import ai_zeros, airy, spherical_jn

import resonator
from resonator import InputError, as_job
from resonator.job import to_mapping

N = np.arange(1, 4)
BOX = (N * np.pi) ** 2 / 2
AIRY = -newton(lambda x: airy(x)[0], ai_zeros(3)[0], lambda x: airy(x)[1]) / 2 ** (1 / 3)
QUARTER = [-np.pi / 2, np.pi / 2]


def job_of(wall, source, top=50.0, degree=None, field=None, **tables):
    key = "formula" if isinstance(source, str) else "function"
    potential = source if isinstance(source, dict) else {key: source}
    return {
        "potential": potential | {"wall": wall, "field": field},
        "particle": {"angular_momentum": degree},
        "window": [{"real": [-3, top], "imag": [-1, 1]}],
    } | tables


def assert_levels(job, exact, within=1e-10):
    result = resonator.solve(job, engine="scipy")
    assert result.complete and not result.thresholds
    assert [state.kind for state in result.states] == ["bound"] * len(exact)
    for state, level in zip(result.states, exact, strict=True):
        assert abs(state.energy - level) <= state.error < within * abs(level)
    return result


def sech_within_walls(x):
    assert np.all(np.abs(x) <= 2e4)
    return -3 / np.cosh(x) ** 2


CASES = {
    "box": (job_of([0, 1], "0"), BOX),
    "on a grid": (job_of([-0.5, 0.5], "0", grid={"length": 1, "spacing": 0.01}), BOX),
    "target": (job_of([0, 1e-3], "0", window=[{"target": 0, "count": 3}]), 1e6 * BOX),
    "high": (job_of([0, 1], "0", window=[{"real": [4.93e6, 4.94e6], "imag": [-1, 1]}]), [1e6 * BOX[0]]),
    "falls beyond": (job_of([0, 30], "x", 5), AIRY),
    "field": (job_of([-30, 0], "0", 5, field=-1), AIRY),
    "singular": (job_of(QUARTER, "1/cos(x)**2", 9), (N + 1) ** 2 / 2),
    "undefined beyond": (job_of([-0.5, 0.5], "1 + sqrt(1 - 4*x**2)**2 + 4*x**2"), BOX + 2),
    "wide": (job_of([-1e4, 2e4], sech_within_walls, -1e-3), [-2, -0.5]),
    "narrow at a wall": (job_of([0, 1e4], "-3/cosh(x - 9970)**2", -0.1), [-2, -0.5]),
    "mass": (
        job_of([0, 1], "0", 100, particle={"mass": "1/sqrt(1 + x)**4"}),
        BOX / np.log(2) ** 2 + 1 / 8,
    ),
    "layers": (
        job_of([-0.5, 0.5], {}, layer=[{"potential": 9}, {"potential": 1, "thickness": 1}, {"potential": 7}]),
        BOX + 1,
    ),
    "channels": (job_of([5, 6], {"matrix": [[0, 2], [2, 0]]}, 20), BOX[[0, 0, 1]] + [-2, 2, -2]),
    "sphere": (
        job_of([0, 1], "0", degree=2),
        newton(lambda x: spherical_jn(2, x), [5.8, 9.1], lambda x: spherical_jn(2, x, True)) ** 2 / 2,
    ),
    "shell": (job_of([2, 3], "0", degree=0), BOX),
    "hydrogen at a node": (job_of([0, 6], "-1/r", 0, degree=1), [-1 / 18]),
    "hydrogen with room": (job_of([0, 1e5], "-1/r", -0.045, degree=0), -0.5 / N**2),
}


@pytest.mark.parametrize(("job", "exact"), CASES.values(), ids=CASES)
def test_exact_levels(job, exact):
    assert_levels(job, exact)


def test_walls_far_from_the_origin_are_rounded():
    job = job_of([1e6, 1e6 + 1], "0", 0.13, units={"length": "nm"})
    assert_levels(job, BOX * as_job(job).units.bohr ** -2, 1e-6)


def test_a_wall_that_attracts_converges_slowly():
    assert_levels(job_of(QUARTER, "-0.105/cos(x)**2", 1), [0.7**2 / 2], 1e-3)


@pytest.mark.parametrize(
    ("x", "function", "wall", "exact", "within"),
    [
        (np.linspace(0, 15, 301), lambda x: x, [0, 15], AIRY, 1e-10),
        (np.linspace(-2, 17, 301), lambda x: x, [0, 15], AIRY, 1e-10),
        (np.linspace(0, 15, 301)[1:-1], lambda x: x, [0, 15], AIRY, 1e-5),
        (np.linspace(*QUARTER, 401), lambda x: np.cos(x) ** -2, QUARTER, (N + 1) ** 2 / 2, 1e-4),
        (np.linspace(-6, 6, 401), sech_within_walls, [-30, 40], [-2, -0.5], 1e-7),
    ],
    ids=["to the walls", "past them", "a row short", "singular on them", "well short"],
)
def test_tables(tmp_path, x, function, wall, exact, within):
    np.savetxt(tmp_path / "v.dat", np.column_stack([x, function(x)]))
    assert_levels(job_of(wall, {"file": tmp_path / "v.dat"}, exact[-1] + 0.1), exact, within)


def test_a_table_that_ends_on_a_slope_is_refused(tmp_path):
    x = np.linspace(0, 1, 101)
    np.savetxt(tmp_path / "v.dat", np.column_stack([x, x**2]))
    with pytest.raises(InputError, match="ends short of the right side"):
        resonator.solve(job_of([0, 2], {"file": tmp_path / "v.dat"}), engine="scipy")


def test_wavefunctions_fill_the_box():
    result = assert_levels(job_of([2, 3], "0"), BOX)
    (x,) = result.axes
    assert [state.nodes for state in result.states] == [0, 1, 2]
    assert result.states[0].wavefunction == pytest.approx(np.sqrt(2) * np.sin(np.pi * (x - 2)), abs=1e-9)


def test_matrices_and_scaling():
    with resonator.Solver(engine="scipy") as solver:
        matrix = solver.assemble(job_of([0, 1], "0"), 0.3).matrix.toarray()
        scaled = solver.scale(job_of([-1, 1], "x**2"), 0.3)
    assert np.sort(np.linalg.eigvals(matrix))[:3] == pytest.approx(BOX)
    assert scaled.values == pytest.approx((scaled.axes[0] * np.exp(0.3j)) ** 2)


def test_a_sweep_moves_one_wall(tmp_path):
    job = job_of([0, 1], "0", 6, sweep={"potential.wall.1": [1, 1.1]})
    swept = resonator.sweep(job, tmp_path / "out", engine="scipy")
    assert [point.states[0].re for point in swept.points] == pytest.approx([BOX[0], BOX[0] / 1.21])


def test_one_wall_stays_a_number():
    for wall in (1.0, [1.0, 2.0]):
        assert to_mapping(as_job(job_of(wall, "x")))["potential"]["wall"] == wall


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (job_of([1, 0], "0"), "first number must be below"),
        (job_of([0, 1, 2], "0"), "two numbers"),
        (job_of([-1, 1], "0", degree=0), "cannot be negative"),
        (job_of([0, 1], "x * y"), "for 1D and radial jobs"),
        (job_of([0, 1], "0", grid={"length": 1, "spacing": 0.01}), "runs from -0.5 to 0.5"),
        (job_of([0, 1], {"formula": "0", "threshold": 1}), "no continuum"),
        (job_of(QUARTER, "-1/cos(x)**2"), "no lowest state"),
    ],
)
def test_refusals(job, message):
    with pytest.raises(InputError, match=message):
        resonator.solve(job, engine="scipy")


def test_nothing_scatters():
    with pytest.raises(InputError, match="no wave comes in"):
        resonator.scatter(job_of([0, 1], "0", scattering={"energies": [1]}), poles=False, engine="scipy")
