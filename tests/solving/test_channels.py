"""Coupled channels: against square wells in closed form, and by what must not change a spectrum."""

import json

import numpy as np
import pytest
from references import assert_states, box, energies
from scipy.optimize import newton

import resonator

BARRIER = "7.5 * r**2 * exp(-r)"
NORO_TAYLOR = [["-r**2 * exp(-r)", f"-{BARRIER}"], [f"-{BARRIER}", f"{BARRIER} + 0.1"]]
POLES = [4.76819681892 - 0.000710096j, 7.24120036325 - 0.75595610463j]


def solve(matrix, window, momentum=None, arrays=False, potential=None, **sections):
    particle = {} if momentum is None else {"angular_momentum": momentum}
    job = {"potential": {"matrix": matrix, **(potential or {})}, "particle": particle, "window": [window]}
    return resonator.solve(job | sections, engine="scipy", arrays=arrays)


def feshbach(coupling):
    return [["0", f"{coupling} * exp(-x**2)"], [f"{coupling} * exp(-x**2)", "2 - 3 / cosh(x)**2"]]


def square_wells(seed):
    """Three channels with one matrix inside r = 2, and their thresholds outside."""
    rng = np.random.default_rng(seed)
    levels, inside = np.array([0.0, rng.uniform(0.5, 1), rng.uniform(5, 6)]), rng.normal(0, 0.3, (3, 3))
    return levels, inside + inside.T + np.diag(levels - rng.uniform(2, 5, 3))


@pytest.mark.parametrize("seed", range(2))
def test_square_wells_give_their_poles_and_residues(seed):
    levels, inside = square_wells(seed)
    depths, frame = np.linalg.eigh(inside)

    def matching(energy):
        """On the amplitudes inside, ψ′ − i k ψ at r = 2; and ψ and k there."""
        q, k = np.sqrt(2 * (energy - depths)), np.sqrt(2 * (energy - levels))
        k = np.where(levels > energy.real, 1j * np.sqrt(2 * (levels - energy)), k)
        return (
            frame * np.cos(2 * q) - 1j * k[:, None] * frame * np.sin(2 * q) / q,
            frame * np.sin(2 * q) / q,
            k,
        )

    rows = zip(inside.tolist(), np.diag(levels).tolist(), strict=True)
    matrix = [[f"where(r < 2, {a}, {b})" for a, b in zip(*row, strict=True)] for row in rows]
    result = solve(matrix, box(-6, 4.9, 0.3), 0)
    poles = [
        newton(lambda z: np.linalg.det(matching(z)[0]), z * (1 + 1e-6), tol=1e-13) for z in energies(result)
    ]
    assert_states(result, [complex(z.real, z.imag * (z.real > 0)) for z in poles], 1e-10)
    grid = np.linspace(-6, -1e-6, 3000) + 0j
    signs = np.sign([np.linalg.det(matching(z)[0]).real for z in grid])
    assert sum(state.kind == "bound" for state in result.states) == np.count_nonzero(np.diff(signs))
    assert result.thresholds == pytest.approx(levels) and result.states[-1].kind == "resonance"
    for state, pole in zip(result.states, poles, strict=True):
        assert sum(state.channel_weights) == pytest.approx(1)
        if state.kind == "resonance":
            conditions, values, k = matching(pole)
            amplitudes = values @ np.linalg.svd(conditions)[2][-1].conj() * np.exp(-2j * k)
            residues = np.abs(k * amplitudes**2)[levels < pole.real]
            expected = state.width * residues / residues.sum()
            assert list(state.partial_widths.values()) == pytest.approx(expected, rel=1e-6)
            assert sum(state.partial_widths.values()) == pytest.approx(state.width, rel=1e-12)


@pytest.mark.parametrize("seed", range(2))
def test_a_constant_rotation_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    strengths, turn = rng.normal(0, 0.2, (3, 3)), np.linalg.qr(rng.normal(size=(3, 3)))[0]
    strengths += strengths.T - 3 * np.eye(3)

    def matrix(x):
        return np.exp(-((x[:, None, None] - 0.3) ** 2)) * strengths + np.diag([0, 0.4, 3])

    plain, turned = (solve(m, box(0.5, 2.7, 0.2)) for m in (matrix, lambda x: turn @ matrix(x) @ turn.T))
    assert_states(turned, energies(plain), 1e-10)
    assert plain.states and turned.thresholds == pytest.approx(plain.thresholds, abs=1e-14)
    for one, other in zip(plain.states, turned.states, strict=True):
        assert list(one.partial_widths) == ["1 left", "1 right", "2 left", "2 right"]
        assert other.partial_widths == pytest.approx(one.partial_widths, rel=1e-6)
        assert sum(one.partial_widths.values()) == pytest.approx(one.width)


def test_uncoupled_channels_give_the_union_of_their_spectra():
    """With a Coulomb tail, two that are alike, and bound states in the continuum."""
    formulas, momenta, window = [BARRIER, "4.2 - 2 / r", BARRIER], [0, 1, 0], box(1, 4.05, 0.2)
    scalar = [
        state
        for formula, ell in zip(formulas, momenta, strict=True)
        for state in resonator.solve(
            {"potential": {"formula": formula}, "particle": {"angular_momentum": ell}, "window": [window]}
        ).states
    ]
    scalar.sort(key=lambda state: state.re)
    result = solve([[f if i == j else 0 for j in range(3)] for i, f in enumerate(formulas)], window, momenta)
    assert_states(result, [state.energy for state in scalar], 1e-10)
    assert [state.kind for state in result.states] == ["resonance"] * 2 + ["bound"] * 2
    assert result.thresholds == pytest.approx((0, 4.2))


@pytest.mark.parametrize("coupling", [1e-7, 1e-30])
def test_a_narrow_width_is_that_of_the_golden_rule(coupling):
    (state,) = solve(feshbach(coupling), box(0.5, 1.9, 0.1)).states
    x, k = np.linspace(-8, 8, 4001), np.sqrt(3)
    level = np.sqrt(1.5) * np.tanh(x) / np.cosh(x)
    width = 2 / k * (coupling * np.sum(level * np.exp(-(x**2)) * np.sin(k * x)) * (x[1] - x[0])) ** 2
    assert abs(state.width - width) <= 3 * state.width_error + 1e-10 * width < 1e-4 * width


@pytest.mark.parametrize("method", ["exterior", "analytic", "similarity"])
def test_each_method_scales_the_matrix(method):
    grid = {"length": 50.0, "spacing": 0.1}
    result = solve(NORO_TAYLOR, box(3, 8, 1), 0, True, scaling={"method": method}, grid=grid)
    assert_states(result, POLES, 1e-9, reference_error=1e-10)
    (r,), theta = result.axes, result.thetas[-1]
    assert result.method == method and result.states[0].wavefunction.shape == (2, len(r))
    z = r[r > 0.5] * np.exp(1j * theta * (method != "exterior"))
    assert result.scaled_potentials[theta][1, 1, r > 0.5] == pytest.approx(
        7.5 * z**2 * np.exp(-z) + 0.1, abs=1e-5
    )


def test_columns_of_a_table_have_honest_bars(tmp_path):
    r = np.linspace(0, 40, 801)
    hump, path = r**2 * np.exp(-r), tmp_path / "table.dat"
    np.savetxt(path, np.c_[r, -hump, -7.5 * hump, 7.5 * hump + 0.1], "%.6e")
    result = solve([[2, 3], [3, 4]], box(3, 6, 0.1), 0, potential={"file": path})
    assert_states(result, POLES[:1], 1e-6)
    assert result.states[0].error > 1e-8
    for matrix, cause in (
        ([[2, 3], [3, 5]], "row 2, column 2.*4 columns"),
        ([[2, 3], [2, 4]], "not symmetric"),
    ):
        with pytest.raises(resonator.InputError, match=cause):
            solve(matrix, box(3, 6, 0.1), 0, potential={"file": path})


def test_a_callable_must_be_symmetric():
    with pytest.raises(resonator.InputError, match="not symmetric: row 1, column 2"):
        solve(lambda r: [[0, np.exp(-r)], [0, 1]], box(0.1, 0.9), 0)


def test_confining_channels_are_bound_or_leak():
    """Two oscillators with a linear coupling are two displaced ones, and a weak leak hardly moves a level."""
    result = solve([["x**2 / 2", "0.3 * x"], ["0.3 * x", "x**2 / 2"]], box(0, 2))
    assert_states(result, np.repeat([0.455, 1.455], 2), 1e-10)
    leak = "1e-6 * exp(-x**2)"
    result = solve([["5 * (1 - exp(-x))**2", leak], [leak, "-1"]], box(0, 4.5, 0.1))
    halves = np.array([0.5, 1.5])
    assert result.complete and energies(result) == pytest.approx(
        np.sqrt(10) * halves - halves**2 / 2, abs=1e-10
    )
    assert all(0 < state.width_error < 1e-3 * state.width for state in result.states)


def test_a_rydberg_series_of_feshbach_resonances_has_no_gap():
    coupling = "0.1 * exp(-r)"
    result = solve([["-1 / r", coupling], [coupling, "0.6 - 1 / r"]], box(0.55, 0.5988, 0.02), [1, 0])
    numbers = (2 * (0.6 - energies(result).real)) ** -0.5
    assert result.complete and numbers == pytest.approx(np.arange(4, 21), abs=0.01)
    reduced = numbers**3 * [state.width for state in result.states]
    assert np.ptp(reduced) < 0.05 * reduced.mean()


def test_a_window_far_deeper_than_the_gap_between_thresholds_is_complete():
    result = solve(NORO_TAYLOR, box(0, 8, 1), 0)
    assert_states(result, POLES, 1e-9, reference_error=1e-10)


def test_channels_are_drawn():
    figures = resonator.plot(solve(feshbach(0.1), box(0.5, 1.9, 0.1), arrays=True), only="wavefunctions")
    labels = [line.get_label() for line in figures["wavefunctions"].axes[0].lines]
    assert r"Re $\psi_{1}$" in labels and r"Re $\psi_{2}$" in labels


@pytest.mark.petsc
def test_two_ranks_share_the_matrix(tmp_path, run_cli):
    path = tmp_path / "job.toml"
    path.write_text(
        f"[potential]\nmatrix = {json.dumps(NORO_TAYLOR)}\n[particle]\nangular_momentum = 0\n"
        "[numerics]\ngroups = 1\n[[window]]\nreal = [3.0, 8.0]\nimag = [-1.0, 0.0]\n"
    )
    found = json.loads(run_cli("solve", path, "--json", "--engine", "petsc", ranks=2, timeout=90).stdout)
    assert found["complete"] and found["ranks"] == 2
    assert [complex(state["re"], state["im"]) for state in found["states"]] == pytest.approx(POLES, abs=1e-9)
