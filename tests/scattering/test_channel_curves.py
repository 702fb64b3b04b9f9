"""The S-matrix of coupled channels, on seeded random potentials."""

import numpy as np
import pytest
from curve_checks import assert_within, radial, scatter
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag
from scipy.special import hankel1, kve
from scipy.stats import ortho_group

import resonator

LEVELS, ENERGIES = np.array([0.6, 0.0, 1.5]), [0.3, 1.0, 2.2]


def random_potential(seed, tail=0.0):
    """Of x or r, as [channel, channel, point]."""
    parts = np.random.default_rng(seed).uniform(-1, 1, (3, 3, 3, 1))
    near, ring, far = parts + parts.swapaxes(1, 2)

    def matrix(r):
        smooth = near * np.exp(-(r**2)) + ring * np.exp(-2 * (r - 1) ** 2) + tail * far / (1 + r**2) ** 3
        return np.diag(LEVELS)[..., None] + smooth

    return matrix


def integrated(matrix, degrees, energy, reach):
    """S from the Riccati equation of the Cayley transform (1 + iY)⁻¹ (1 − iY), which has no poles."""
    unit, start = np.eye(len(degrees)), 1e-4

    def slope(r, flat):
        squares = (
            2 * (energy * unit - matrix(np.array([r]))[..., 0]) - np.diag(degrees * (degrees + 1)) / r**2
        )
        plus, minus = unit + flat.reshape(unit.shape), unit - flat.reshape(unit.shape)
        return (0.5j * (plus @ squares @ plus - minus @ minus)).ravel()

    first = np.diag((start - 1j * (degrees + 1)) / (start + 1j * (degrees + 1))).ravel()
    cayley = solve_ivp(slope, (start, reach), first, "DOP853", rtol=1e-10, atol=1e-11).y[:, -1]
    ratio = -1j * np.linalg.solve(unit + cayley.reshape(unit.shape), unit - cayley.reshape(unit.shape))
    k, opens, orders = np.sqrt(2 * np.abs(energy - LEVELS)), energy > LEVELS, degrees + 0.5
    z = k * reach
    own, lower = (
        np.where(opens, 1j * hankel1(n, z), kve(n, z) * (1 if n is orders else -1))
        for n in (orders, orders - 1)
    )
    leaving = np.diag(k * lower - degrees / reach * own) - ratio * own
    return np.linalg.solve(leaving, leaving.conj())[np.ix_(opens, opens)]


def open_blocks(curves, name="s_matrix"):
    return [one[np.ix_(own, own)] for one, own in zip(curves[name], curves.open_channels, strict=True)]


@pytest.mark.parametrize(("seed", "tail", "reach"), [(0, 0.0, 7.0), (1, 1.0, 40.0)])
def test_s_is_that_of_the_coupled_equations(seed, tail, reach):
    matrix, degrees = random_potential(seed, tail), np.array([0, 2, 1])
    curves = radial({"matrix": matrix}, ENERGIES[1:], degrees.tolist())
    assert [channel.threshold for channel in curves.channels] == pytest.approx(LEVELS)
    for energy, s, error in zip(
        curves.energies, open_blocks(curves), open_blocks(curves, "s_matrix_error"), strict=True
    ):
        assert np.all(np.abs(s - integrated(matrix, degrees, energy, reach)) < error + 5e-8)
        assert error.max() < 1e-8


@pytest.mark.parametrize(("seed", "particle"), [(2, {}), (3, {"angular_momentum": 1})])
def test_s_is_unitary_and_symmetric_and_no_constant_rotation_changes_it(seed, particle):
    matrix, turn = random_potential(seed, 1.0), ortho_group.rvs(3, random_state=seed)
    plain = scatter({"matrix": matrix}, ENERGIES, particle=particle)
    turned = scatter(
        {"matrix": lambda r: np.einsum("ab,bcp,dc->adp", turn, matrix(r), turn)}, ENERGIES, particle=particle
    )
    for s, phase in zip(open_blocks(plain), plain["phase_shift"], strict=True):
        assert s @ s.conj().T == pytest.approx(np.eye(len(s)), abs=1e-11)
        assert s == pytest.approx(s.T, abs=1e-11)
        assert (np.linalg.det(s) / np.exp(2j * phase)) ** (1 if particle else 2) == pytest.approx(
            1, abs=1e-10
        )
    for name in ("phase_shift", "time_delay"):
        assert_within(turned, name, plain[name], 1e-6, plain.errors[name])
    order = np.argsort(LEVELS, kind="stable")
    order = order if particle else np.append(order, order + 3)
    assert np.abs(turned["s_matrix"]) == pytest.approx(
        np.abs(plain["s_matrix"][:, order][..., order]), abs=1e-8
    )


def test_a_table_of_channels_is_right_within_its_error(tmp_path):
    matrix, r = random_potential(4, 1.0), np.linspace(0, 14, 281)
    rows, columns = np.triu_indices(3)
    np.savetxt(tmp_path / "v.dat", np.column_stack([r, matrix(r)[rows, columns].T]), fmt="%.6e")
    table = {"file": str(tmp_path / "v.dat"), "matrix": [[2, 3, 4], [3, 5, 6], [4, 6, 7]]}
    curves, exact = radial(table, ENERGIES), radial({"matrix": matrix}, ENERGIES)
    for name in exact.values:
        assert_within(curves, name, exact[name], 0.02)
    resonator.save_curves(curves, tmp_path)
    assert np.array_equal(resonator.load_curves(tmp_path)["s_matrix"], curves["s_matrix"])
    assert [len(one) for one in curves.to_dict()["s_matrix"]] == [1, 2, 3]


@pytest.mark.parametrize("closed", ["1 - 1 / r", "0.2 + r**2 / 40"])
def test_the_phase_counts_each_feshbach_resonance_of_a_long_closed_channel(closed):
    job = {
        "potential": {"matrix": [["-exp(-r)", "0.02 * exp(-r)"], ["0.02 * exp(-r)", closed]]},
        "particle": {"angular_momentum": 0},
        "window": [{"real": [0.4, 0.99], "imag": [-0.01, 0.01]}],
    }
    poles = resonator.solve(job, engine="scipy", arrays=False).states
    ends, alone = radial(job["potential"], [0.4, 0.99]), radial("-exp(-r)", [0.4, 0.99])
    assert len(poles) > 0
    assert np.diff(ends["phase_shift"] - alone["phase_shift"]) == pytest.approx(np.pi * len(poles), abs=0.02)
    peaks = radial(job["potential"], [pole.re for pole in poles])
    assert peaks["time_delay"] == pytest.approx([4 / pole.width for pole in poles], rel=1e-3)


def test_channels_that_are_not_coupled_scatter_alone():
    formulas, energies = ["4 * (r**-12 - r**-6)", "0.5 + 2 / r + r**-12"], [0.2, 3.0]
    both = radial({"matrix": [[formulas[0], 0], [0, formulas[1]]]}, energies, [1, 0], 20.0)
    first, second = radial(formulas[0], energies, 1, 20.0), radial(formulas[1], energies[1:], 0, 20.0)
    exact = block_diag(np.exp(2j * first["phase_shift"][1]), np.exp(2j * second["phase_shift"][0]))
    assert np.all(np.abs(both["s_matrix"][1] - exact) <= both["s_matrix_error"][1] + 1e-9)
    assert_within(both, "phase_shift", first["phase_shift"] + [0, second["phase_shift"][0]], 1e-5, 1e-9)
