"""Complex potentials, against closed forms and the oracle of `complex_survey`."""

import json

import complex_survey
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import newton
from scipy.special import jv, kv

import resonator
from resonator import InputError
from resonator.job.mapping import to_mapping
from resonator.plots.tracks import tracks

DEPTH = 2.475 + 0.69j  # λ (λ + 1) / 2 with λ = 1.8 + 0.3i
LEVELS = -((1.8 + 0.3j - np.arange(2)) ** 2) / 2
X = np.linspace(-20, 20, 401)
WELL = -DEPTH / np.cosh(X) ** 2


def job(potential, real=(-2, -0.1), imag=(-0.7, 0.7), **keys):
    potential = {"formula": potential} if isinstance(potential, str) else potential
    return {"potential": potential, "window": [{"real": list(real), "imag": list(imag)}]} | keys


def check(posed, expected, bar=1e-8, kinds=None, doubt=1e-12, **options):
    result = resonator.solve(posed, **{"engine": "scipy"} | options)
    assert result.complete, result.warnings
    assert [state.kind for state in result.states] == (kinds or ["bound"] * len(expected))
    for state, exact in zip(result.states, expected, strict=True):
        assert abs(state.energy - exact) < state.error + doubt
        assert state.error < bar
        assert state.width == -2 * state.im
    return result


@pytest.mark.parametrize("basis", ["wavelets", "elements"])
def test_an_absorbing_well_has_bound_states_with_widths(basis, engine):
    result = check(job("-(2.475 + 0.69j)/cosh(x - 3)**2", numerics={"basis": basis}), LEVELS, engine=engine)
    assert result.basis == basis
    assert_allclose(result.potential, -DEPTH / np.cosh(result.axes[0] - 3) ** 2)
    assert result.states[0].lifetime == pytest.approx(1 / 1.08)


def test_gain_lifts_the_levels_and_leaves_a_resonance_below():
    third = -((1.8 - 0.3j - 2) ** 2) / 2
    posed = job("-(2.475 - 0.69j)/cosh(x)**2", (-2, 1))
    result = check(posed, [*LEVELS.conj(), third], 1e-7, ["bound", "bound", "resonance"])
    assert result.states[0].lifetime is None


@pytest.mark.parametrize(
    ("formula", "real", "levels"),
    [("x**2/2 + 1j*x", (0, 3.5), [1, 2, 3]), ("-3/cosh(x + 0.3j)**2", (-3, -0.1), [-2, -0.5])],
)
def test_real_levels_are_not_lost_on_the_edge_of_a_window(formula, real, levels):
    check(job(formula, real, (-1, 0)), levels)
    check(job(formula, real, (0, 1)), levels)


def test_a_complex_charge_has_a_rydberg_series():
    posed = job("-(1 + 0.2j)/r", (-0.6, -0.02), particle={"angular_momentum": 0})
    check(posed, -((1 + 0.2j) ** 2) / 2 / np.arange(1, 5) ** 2)


def test_a_function_and_an_array_may_be_complex(tmp_path):
    check(job({"function": lambda x: -DEPTH / np.cosh(x) ** 2}), LEVELS)
    result = check(job({"values": WELL}, grid={"spacing": 0.1}), LEVELS)
    assert result.method == "similarity"
    resonator.save(result, tmp_path)
    loaded = resonator.load(tmp_path)
    assert np.array_equal(loaded.potential, result.potential)
    assert np.array_equal(loaded.job.potential.values, WELL)
    again = resonator.as_job(json.loads(json.dumps(to_mapping(result.job))))
    assert np.array_equal(again.potential.values, WELL)


@pytest.mark.parametrize(
    ("header", "column"),
    [("x Re_V Im_V", None), ("x  real  imag", None), ("", [2, 3]), ("x U W", ["U", "W"])],
)
def test_a_table_may_have_two_columns(header, column, tmp_path):
    np.savetxt(tmp_path / "well.dat", np.transpose([X, WELL.real, WELL.imag]), "%.7f", header=header)
    result = check(job({"file": tmp_path / "well.dat", "column": column}), LEVELS, 1e-5)
    assert not result.warnings


def test_a_file_may_hold_a_complex_array(tmp_path):
    np.savez(tmp_path / "well.npz", x=X, V=WELL)
    check(job({"file": tmp_path / "well.npz"}), LEVELS)


def test_a_layer_with_gain_binds_above_both_thresholds():
    inside = -2 + 1.5j

    def mismatch(energy):
        k = np.sqrt(2 * (energy - inside))
        left, right = np.sqrt(-2 * energy), np.sqrt(2 * (0.1 - energy))
        return (left + right) * k * np.cos(3 * k) + (left * right - k**2) * np.sin(3 * k)

    levels = [newton(mismatch, start, tol=1e-14) for start in (-1.7 + 1.45j, -0.7 + 1.3j, 0.7 + 0.7j)]
    layers = [{"potential": 0}, {"potential": [-2, 1.5], "thickness": 3}, {"potential": 0.1}]
    check(job({}, (-3, 3), (-0.1, 2), layer=layers), levels)


def test_channels_that_a_rotation_uncouples():
    mean, half = "-(2.7375 + 0.345j)/cosh(x)**2", "(0.2625 - 0.345j)/cosh(x)**2"
    result = check(
        job({"matrix": [[mean, half], [half, mean]]}, (-2.2, -0.1)), [-2, LEVELS[0], -0.5, LEVELS[1]]
    )
    assert_allclose([state.channel_weights for state in result.states], 0.5, atol=1e-8)


def test_an_imaginary_part_of_zero_leaves_a_real_job():
    posed = job({"formula": "-(3 + 1j*w)/cosh(x)**2", "parameters": {"w": 0}}, (-3, -0.1))
    assert [state.nodes for state in check(posed, [-2, -0.5]).states] == [0, 1]
    posed["potential"]["formula"] = "y**2/2 - (3 + 1j*w)/cosh(x)**2 + 1e-9*(x**2 + y**2 < 1)"
    check(posed, [-1.5, -0.5], 1e-6, doubt=1e-9)


@pytest.mark.parametrize("seed", [2, 3, 5])
def test_random_potentials(seed):
    assert complex_survey.verdict(seed)[0] == "right"


def test_the_scaled_potential_is_that_of_both_parts():
    with resonator.Solver(engine="scipy") as solver:
        field = solver.scale({"potential": {"values": WELL}, "grid": {"spacing": 0.1}}, 0.3)
    assert_allclose(field.values, -DEPTH / np.cosh(X * np.exp(0.3j)) ** 2, atol=1e-6)


@pytest.mark.parametrize(
    ("posed", "cause"),
    [
        (job("-exp(-x**2) - 0.1j"), "imaginary part of the potential tends to -0.1 on the left"),
        (job("y**2*(1 + 0.1j) - exp(-x**2)"), "imaginary part of the potential does not vanish"),
        (job("-abs(1 + 1j*x)*exp(-x**2)"), "complex value to 'abs'"),
        (job("-exp(-x**2)", particle={"mass": "1 + 1j*x"}), "particle.mass must be real"),
    ],
)
def test_what_cannot_be_complex_is_refused(posed, cause):
    with pytest.raises(InputError, match=cause):
        resonator.solve(posed, engine="scipy")


def test_a_sweep_follows_and_draws_a_level_from_gain_to_loss():
    posed = job("-(2.475 + 1j*w)/cosh(x)**2", (-2, -1), sweep={"potential.parameters.w": [-0.69, 0, 0.69]})
    sweep = resonator.sweep(posed, engine="scipy")
    assert len(sweep.tracks) == 1
    (figure,) = tracks(sweep)
    assert_allclose(figure.axes[1].lines[0].get_ydata(), [-1.08, np.nan, 1.08])


def test_virtual_states_need_a_real_potential():
    posed = job("-(2 + 0.1j)/cosh(x)**2")
    posed["window"][0]["virtual"] = True
    with pytest.raises(InputError, match="complex potential"):
        resonator.solve(posed, engine="scipy")


def test_a_wire_with_gain_has_states_above_both_its_thresholds():
    levels = np.sort(np.add.outer(LEVELS.conj(), [0.5, 1.5, 2.5]).ravel())[:-1]
    check(job("y**2/2 - (2.475 - 0.69j)/cosh(x)**2", (-2, 1.4), (0, 0.7)), levels, 1e-7)


def test_a_state_that_a_symmetry_seals_off_is_bound_though_it_is_absorbed():
    check(job("y**2/2 - (2.475 + 0.69j)/cosh(x)**2", (1.1, 1.4), (-0.25, 0)), [LEVELS[1] + 1.5], 1e-7)


def test_a_wire_may_be_a_table():
    x = np.linspace(-13, 13, 131)
    values = x[:, None] ** 2 / 2 - DEPTH / np.cosh(x) ** 2
    result = check(job({"values": values}, (-2, -0.5), grid={"spacing": 0.2}), [LEVELS[0] + 0.5], 1e-5)
    assert_allclose(result.potential, values, atol=1e-12)


@pytest.mark.parametrize(("basis", "bar"), [("auto", 1e-8), ("wavelets", 1e-3)])
def test_a_round_step_may_be_complex(basis, bar):
    def mismatch(energy):
        q, kappa = np.sqrt(2 * (energy + 3 + 0.5j)), np.sqrt(-2 * energy)
        return q * jv(1, q) * kv(0, kappa) - kappa * kv(1, kappa) * jv(0, q)

    check(
        job("-(3 + 0.5j)*((x - 2)**2 + y**2 < 1)", (-3, -1), numerics={"basis": basis}),
        [newton(mismatch, -1.7 - 0.4j)],
        bar,
        doubt=1e-10,
    )


def test_both_bases_find_the_poles_of_centres_that_absorb_and_amplify():
    formula = "-3*exp(-(x - 1)**2 - y**2) - (1 - 1.5j)*exp(-(x + 1)**2 - (y - .5)**2/2)"
    formula += " - .4j*exp(-x**2 - (y + 1)**2)"
    posed = job(formula, (-3, -0.02), (-0.1, 1.5))
    first = resonator.solve(posed | {"numerics": {"basis": "elements"}}, engine="scipy", arrays=False)
    assert len(first.states) == 2
    assert check(posed, [state.energy for state in first.states], 1e-6, doubt=1e-7).basis == "wavelets"


def test_a_complex_charge_may_lie_off_the_centre():
    levels = -((1 + 0.2j) ** 2) / 2 / np.array([1, 4, 4, 4, 4])
    check(job("-(1 + 0.2j)/sqrt((x - 1)**2 + y**2 + z**2)", (-0.6, -0.1), (-0.3, 0)), levels, 1e-3)


def test_two_ranks_share_a_complex_plane(run_cli, tmp_path):
    (tmp_path / "job.toml").write_text(
        '[potential]\nformula = "(x**2 + y**2)/2 + 1j*x"\n[[window]]\nreal = [0, 3]\nimag = [-0.5, 0]\n'
    )
    done = run_cli("solve", tmp_path / "job.toml", "--json", ranks=2, timeout=60)
    energies = [complex(state["re"], state["im"]) for state in json.loads(done.stdout)["states"]]
    assert_allclose(energies, [1.5, 2.5, 2.5], atol=1e-7)
