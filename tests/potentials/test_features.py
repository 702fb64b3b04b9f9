"""A formula's features are found wherever they lie, and what cannot be solved is named."""

import re

import numpy as np
import placed
import pytest
from references import assert_states, box
from scipy.optimize import brentq
from scipy.special import gamma

import resonator


def solve(formula, window, **sections):
    return resonator.solve({"potential": {"formula": formula}, "window": [window]} | sections, arrays=False)


@pytest.mark.parametrize(
    ("dimension", "seed"),
    [*((1, seed) for seed in range(15)), *((2, seed) for seed in range(4)), (3, 0), (3, 2)],
)
def test_the_spectrum_follows_a_potential_that_is_moved_turned_rescaled_and_copied(dimension, seed):
    assert placed.verdict(dimension, seed) == "right"


@pytest.mark.parametrize("grid", [{}, {"grid": {"length": 30, "spacing": 0.1}}])
def test_a_second_well_far_away(grid):
    result = solve("-3/cosh(x)**2 - 1.875/cosh(x + 1e5)**2", box(-2.5, -0.2), **grid)
    assert_states(result, [-2, -1.125, -0.5], 1e-9, 1e-10)


@pytest.mark.parametrize(
    "spike",
    ["exp(-((x - 7) / w)**2) / sqrt(pi)", "(abs(x - 7) < w) / 2", "w**4 / (w**2 + (x - 7)**2)**2 * 2 / pi"],
)
def test_a_spike_in_a_trap_acts_as_a_delta_function(spike):
    """For g δ(x) the even levels obey g = −2 Γ(3/4 − E/2) / Γ(1/4 − E/2)."""
    job = {"potential": {"formula": f"(x - 7)**2 / 2 + 0.2 / w * {spike}", "parameters": {"w": 1e-5}}}
    level = brentq(lambda e: 0.2 + 2 * gamma(0.75 - e / 2) / gamma(0.25 - e / 2), 0.51, 1.4)
    assert_states(resonator.solve(job | {"window": [box(0, 2)]}), [level, 1.5], 1e-6, 1e-6)


def test_the_bottom_of_a_well_that_lies_between_the_grids_points():
    assert placed.verdict(1, 10055) == "right"


def test_a_narrow_heavy_layer_acts_as_a_square_one_of_the_same_weight():
    smooth, square = (
        solve("x**2 / 2", box(0, 2), particle={"mass": f"1 + 999 * {shape}"})
        for shape in ("exp(-((x - 0.7) / 1e-3)**2)", "(abs(x - 0.7) < 1e-3 * sqrt(pi) / 2)")
    )
    assert len(square.states) == 3
    assert_states(smooth, [state.energy for state in square.states], 2e-4, 2e-4)


def test_a_window_that_reaches_down_without_end_blinds_no_survey():
    assert_states(solve("-1/cosh(x)**2 - 3/cosh(x - 2e5)**2", box(-1e300, -1)), [-2], 1e-9, 1e-10)


def test_a_far_barrier_makes_a_ladder_of_resonances():
    """Between two high barriers 300 apart the wavenumbers are about π / 300 apart."""
    result = solve("9 * exp(-x**2) + 9 * exp(-(x - 300)**2)", box(0.5, 0.55))
    spacings = np.diff([np.sqrt(2 * state.re) for state in result.states])
    assert result.complete and len(spacings) >= 3 and np.allclose(spacings, np.pi / 300, 0.01)


def test_scatter_feels_a_far_barrier():
    """Two barriers in a row pass at most 4 T₁ T₂ / (T₁ + T₂ − T₁ T₂)²."""

    def passed(formula):
        return resonator.scatter({"potential": {"formula": formula}, "scattering": {"energies": [0.6]}})[
            "transmission"
        ][0]

    first, second = passed("exp(-x**2)"), passed("3 * exp(-x**2)")
    echo = np.sqrt((1 - first) * (1 - second))
    both = passed("exp(-x**2) + 3 * exp(-(x - 500)**2)")
    assert first * second / (1 + echo) ** 2 < both < first * second / (1 - echo) ** 2 < first / 2


def test_a_far_well_in_one_channel():
    matrix = [["-1/cosh(x)**2", "0"], ["0", "1 - 3/cosh(x - 900)**2"]]
    result = resonator.solve({"potential": {"matrix": matrix}, "window": [box(-1.5, -0.1)]})
    assert_states(result, [-1, -0.5], 1e-9)


def test_a_well_far_down_a_slope():
    near, far = (
        solve(f"0.05 * (x - {at}) - 2 * exp(-((x - {at})**2 + y**2) / 2)", box(-1, -0.5)) for at in (0, -5000)
    )
    assert len(near.states) == 1
    assert_states(far, [near.states[0].energy], 1e-6, 3 * near.states[0].error)


def test_a_double_well_and_a_narrow_trap_at_a_slant():
    pair = solve("(x**2 - 100)**2 / 800 + y**2 / 2", box(0, 1.5))
    line = solve("(x**2 - 100)**2 / 800", box(0, 1))
    assert_states(pair, [state.re + 0.5 for state in line.states], 1e-6, 1e-9)
    assert len(pair.states) == 2
    slant = solve("(x + y)**2 / 200 + (x - y)**2 / 4", box(0, 0.9))
    assert_states(slant, 0.5 + 0.02**0.5 * np.array([0.5, 1.5, 2.5]), 1e-6)


@pytest.mark.parametrize("x", ["x", "(x - 137.0123)"])
def test_a_kink_along_a_line_counts_in_the_error(x):
    well = "(abs(X) - 3) * exp(-X**2 / 4) + X**2 / 8"
    (level,) = solve(well.replace("X", "x"), box(-3, -1.5)).states
    plane = solve(well.replace("X", x) + " + y**2 / 2", box(-3, -1), numerics={"basis": "wavelets"})
    assert_states(plane, [level.re + 0.5], 1e-3)


@pytest.mark.parametrize(
    ("formula", "grid", "words"),
    [
        ("-2*exp(-((x - 4000)**2 + y**2) / 2)", None, r"beyond the grid, near \(\S+, \S+\)"),
        ("-2*exp(-((x - 30)**2 + y**2) / 2)", 20.0, r"beyond the grid, near \((29|30)"),
        ("1e4*exp(-((x - 0.37)**2 + y**2) / 1e-6)", 20.0, r"between the grid's points, near \(0.3[67]"),
    ],
)
def test_a_feature_that_no_grid_shows_is_named(formula, grid, words):
    sections = {"grid": {"length": [grid, grid], "spacing": 0.25}} if grid else {}
    result = solve(f"-2*exp(-(x**2 + y**2) / 2) + {formula}", box(-2, -0.3), **sections)
    assert not result.complete and re.search(words, " ".join(result.warnings))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("-3/cosh(x + y/3)**2", r"towards \(-?0.32, -?0.95\) the potential depends on the direction"),
        ("y**2 / (1 + x**2) - 2", "widen for ever"),
        ("y**2 + cos(x) - 2", r"towards \(-1, 0\) the potential goes on changing.*lattice.vectors"),
        ("cos(x)", "lattice.vectors"),
    ],
)
def test_what_has_no_thresholds_is_refused_with_its_direction(formula, words):
    with pytest.raises(resonator.InputError, match=words):
        solve(formula, box(-2.5, -0.1))


def test_a_target_in_a_trap_gets_its_count_and_one_beside_a_continuum_says_why_not():
    assert_states(solve("x**2/2", {"target": [0.5, 0], "count": 10}), np.arange(10) + 0.5, 1e-9, 1e-11)
    result = solve("-15/cosh(x)**2", {"target": [-0.5, 0], "count": 3})
    assert result.warnings == ("only 1 of 3 eigenvalues lie nearer to -0.5 than the continuum does",)
