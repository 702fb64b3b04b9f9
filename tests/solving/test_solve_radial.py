"""Radial problems against exact and published states."""

import numpy as np
import pytest
from references import BAIN_STATES, RING, SHELL_D, SHELL_P, assert_states, box, make_job, table_job

from resonator import solve


def wave(ell, mass=1.0):
    return {"particle": {"angular_momentum": ell, "mass": mass}}


@pytest.mark.parametrize("ell", [0, 1, 2])
def test_hydrogen(ell, engine):
    result = solve(make_job("-1/r", 120.0, 0.2, box(-0.6, -0.025), [0.2], **wave(ell)), engine=engine)
    assert_states(result, -0.5 / np.arange(ell + 1, 5) ** 2, 1e-9)


@pytest.mark.parametrize("r", [np.arange(1, 601) * 0.05, np.geomspace(1e-4, 30, 500)], ids=["even", "log"])
def test_hydrogen_from_a_table(tmp_path, r):
    result = solve(table_job(tmp_path / "v.dat", r, -1 / r, box(-0.6, -0.025), digits=10, **wave(0)))
    assert_states(result, -0.5 / np.arange(1, 5) ** 2, 1e-6)


def test_a_morse_curve_that_starts_at_its_wall(tmp_path):
    depth, a, mass, r = 0.17, 1.0, 918.0, np.linspace(0.6, 20, 971)
    quanta = a * np.sqrt(2 * depth / mass) * (np.arange(15) + 0.5)
    levels = quanta - quanta**2 / (4 * depth)
    values = depth * (1 - np.exp(-a * (r - 2.4))) ** 2
    result = solve(
        table_job(tmp_path / "v.dat", r, values, box(0, levels[-1] + 1e-3, 1e-3), digits=10, **wave(0, mass))
    )
    assert_states(result, levels, 1e-8)


@pytest.mark.parametrize(("method", "tolerance"), [("analytic", 1e-10), ("similarity", 1e-8)])
def test_bains_barrier(method, tolerance):
    job = make_job("7.5 * r**2 * exp(-r)", 60.0, 0.05, box(3, 5.5, 1.5), [0.5, 0.6], method, **wave(0))
    assert_states(solve(job), BAIN_STATES, tolerance)


def test_bains_barrier_by_exterior_scaling():
    """The broad state grows nearly as fast as the potential falls, so the path must turn early."""
    job = make_job("7.5 * r**2 * exp(-r)", 60.0, 0.05, box(3, 4, 0.3), [0.6], "exterior", **wave(0))
    assert_states(solve(job), BAIN_STATES[:1], 1e-8)
    assert_states(solve(job | {"window": [box(3, 5.5, 1.5)]}), BAIN_STATES, 1e-10)


@pytest.mark.parametrize(("ell", "state"), [(1, SHELL_P), (2, SHELL_D)])
def test_the_shell_in_partial_waves(ell, state):
    assert_states(solve(make_job(RING, 40.0, 0.1, box(1.2, 2.05, 0.15), **wave(ell))), [state], 1e-9)


def test_a_nuclear_p_wave_in_mev_and_fm():
    formula = "1.25 * (678.1*exp(-2.55*r) - 166.0*exp(-0.68*r)) / r"
    job = make_job(
        formula,
        200.0,
        0.05,
        box(0.5, 1.5, 1.0),
        [0.7],
        units={"energy": "MeV", "length": "fm"},
        **wave(1, 1378.081569),
    )
    assert_states(solve(job), [0.9712146935 - 0.7445579274j], 1e-5, reference_error=1e-7)


def test_rydberg_states_wider_than_the_grid():
    result = solve(make_job("-1/r", 60.0, 0.2, box(-0.021, -0.004, 0.001), **wave(0)))
    assert_states(result, -0.5 / np.arange(5, 12) ** 2, 1e-12)
    assert [state.nodes for state in result.states] == list(range(4, 11))


def test_a_rydberg_series_is_followed_as_far_as_is_said():
    result = solve(make_job("-1/r", None, None, box(-1, 0), **wave(1)), arrays=False)
    assert any("Rydberg" in warning for warning in result.warnings)
    assert 0.5 / 31**2 < result.threshold_radius < 0.5 / 30**2
    assert_states(result, -0.5 / np.arange(2, len(result.states) + 2) ** 2, 1e-12)
    assert len(result.states) >= 29
