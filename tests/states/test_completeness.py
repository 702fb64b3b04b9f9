"""`complete` is a promise: real solves that cannot keep it say so, and say why."""

import json

import numpy as np
from references import WELL_STATES, box, energies, make_job, well

from resonator import solve
from resonator.regions.searched import contains


def noisy_job(window):
    x = np.linspace(-30, 30, 601)
    values = well(x) + 1e-3 * np.random.default_rng(0).standard_normal(len(x))
    return make_job({"values": values.tolist()}, None, 0.1, window, method="exterior")


def test_noise_that_masks_broad_resonances_makes_the_result_incomplete():
    result = solve(noisy_job(box(0.5, 2.5, 1.0)))
    assert not result.complete and any("may be missing" in warning for warning in result.warnings)
    assert len(result.states) >= 2
    for state in result.states:
        assert np.abs(WELL_STATES - state.energy).min() < 3 * state.error


def test_the_same_noise_leaves_a_shallow_window_complete():
    result = solve(noisy_job(box(0.5, 1.5, 0.03)))
    assert result.complete and np.abs(energies(result) - WELL_STATES[1:3]).max() < 1e-3


def test_an_incomplete_solve_ends_with_status_3(run_cli, tmp_path):
    values = noisy_job(box(0, 1))["potential"]["values"]
    (tmp_path / "job.toml").write_text(
        f'[potential]\nvalues = {values}\n[grid]\nspacing = 0.1\n[scaling]\nmethod = "exterior"\n'
        "[[window]]\nreal = [0.5, 2.5]\nimag = [-1.0, 0.0]\n"
    )
    run = run_cli("solve", tmp_path / "job.toml", "--json")
    assert run.returncode == 3 and json.loads(run.stdout)["complete"] is False


def test_each_threshold_has_a_ray_that_is_left_out():
    result = solve(make_job("-10 / cosh(x)**2 + tanh(x)", None, None, box(-2, 3, 1.0)))
    (polygon,) = result.searched
    assert result.complete and result.thresholds == (-1, 1)
    assert [contains(polygon, z) for z in (-0.9 - 0.9j, 0.9 - 0.9j, 1.1 - 0.9j, 2.9 - 0.9j)] == [
        False,
        True,
    ] * 2


def test_a_window_too_large_to_search_ends_at_once():
    result = solve(make_job("-exp(-x**2)", 20.0, 0.1, box(0.1, 1e12, 1.0), method="exterior"))
    assert not result.complete and any("memory" in warning for warning in result.warnings)
