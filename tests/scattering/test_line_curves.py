"""1D and radial curves against exact results and the radial equation, each within its own error."""

import numpy as np
import pytest
from curve_checks import assert_within, integrated_phase, radial, scatter
from scipy.special import gamma, jv, loggamma, spherical_jn, spherical_yn

import resonator


@pytest.mark.parametrize("height", [3.0, 2000.0])
def test_tunnelling_through_eckarts_barrier_keeps_its_digits(height):
    energies = height * np.array([1e-6, 0.01, 0.3, 1.0, 1.2])
    curves = scatter(f"{height} / cosh(x - 1.5)**2", energies)
    k, strength = np.sqrt(2 * energies), np.sqrt(2 * height - 0.25)
    exact = 1 / (1 + (np.cosh(np.pi * strength) / np.sinh(np.pi * k)) ** 2)
    assert_within(curves, "transmission", exact, 1e-7 * exact, 1e-12 * exact)
    assert np.allclose(curves["transmission"] + curves["reflection"], 1, rtol=0, atol=1e-13)
    top, bottom = 0.5 - 1j * k + 1j * np.array([[strength], [-strength]]), np.array([-1j * k, 1 - 1j * k])
    assert_within(curves, "phase_shift", (loggamma(top) - loggamma(bottom)).sum(axis=0).imag, 1e-7, 1e-12)


def test_a_reflectionless_well_advances_the_wave():
    energies = np.geomspace(1e-4, 50, 9)
    curves, k = scatter("-1 / cosh(x)**2", energies), np.sqrt(2 * energies)
    assert_within(curves, "reflection", 0.0, 1e-15)
    assert_within(curves, "phase_shift", 2 * np.arctan(1 / k), 1e-8)
    assert_within(curves, "time_delay", -2 / (k * (1 + k**2)), 1e-4)


def test_a_square_well_obeys_levinsons_theorem():
    energies = np.array([1e-10, 0.1, 3.0, 200.0])
    curves, k, q = radial("-30 * (r < 1.3)", energies), np.sqrt(2 * energies), np.sqrt(2 * (energies + 30))
    exact = np.arctan(k / q * np.tan(1.3 * q)) + np.pi * np.round(1.3 * q / np.pi) - 1.3 * k
    assert_within(curves, "phase_shift", exact, 1e-9, 1e-14)
    assert round(curves["phase_shift"][0] / np.pi) == 3
    assert_within(curves, "cross_section", 4 * np.pi * (np.sin(exact) / k) ** 2, 1e-5)


@pytest.mark.parametrize("degree", [0, 1, 7])
def test_hard_sphere(degree):
    energies = np.array([0.02, 1.0, 40.0])
    curves, z = radial({"formula": "0 * r", "wall": 2.0}, energies, degree), 2 * np.sqrt(2 * energies)
    j, y = spherical_jn(degree, z), spherical_yn(degree, z)
    assert_within(curves, "phase_shift", np.arctan(j / y), 1e-8, modulo=np.pi)
    assert_within(curves, "time_delay", -1 / (energies * z * (j * j + y * y)), 1e-6)


@pytest.mark.parametrize("charge", [-1.0, 0.0, 4.0])
def test_coulomb_and_inverse_square_tails_reach_to_infinity(charge):
    energies = np.array([1e-4, 0.03, 1.0, 30.0])
    curves, eta = radial(f"{charge} / r + 5 / r**2", energies, 1), charge / np.sqrt(2 * energies)
    exact = (loggamma(4 + 1j * eta) - loggamma(2 + 1j * eta)).imag - np.pi  # ℓ = 1 acts as ℓ = 3
    assert_within(curves, "phase_shift", exact, 1e-6, 1e-12)
    assert curves.coulomb == bool(charge) == any("Coulomb phase" in text for text in curves.warnings)


def test_the_scattering_length_of_a_heavy_dimer():
    mass, c6, wall, energy = 79212.0, 4700.0, 14.0, 1e-19
    curves = radial({"formula": f"-{c6} / r**6", "wall": wall}, [energy, 1e-6], mass=mass)
    length = (2 * mass * c6) ** 0.25
    phase = (length / wall) ** 2 / 2
    exact = length / 2 * gamma(0.75) / gamma(1.25) * jv(-0.25, phase) / jv(0.25, phase)
    k = np.sqrt(2 * mass * energy)
    assert -np.tan(curves["phase_shift"][0]) / k == pytest.approx(exact, rel=1e-6)
    assert curves["phase_shift_error"][0] / k < 1e-5 * abs(exact)


def test_a_step_with_two_masses():
    layers = [{"potential": 0.0, "mass": 0.5}, {"potential": 1.0, "mass": 2.0}]
    job = {"layer": layers, "scattering": {"energies": [0.5, 1.0, 1.001, 4.0]}}
    curves = resonator.scatter(job, engine="scipy")
    left, right = np.sqrt(2 * curves.energies / 0.5), np.sqrt(np.maximum(curves.energies - 1, 0))
    assert_within(curves, "transmission", 4 * left * right / (left + right) ** 2, 1e-9)


def test_a_potential_that_falls_on_one_side():
    energies = np.array([1e-4, 0.05, 0.5])
    curves = scatter("-exp(x)", energies)
    assert_within(curves, "reflection", np.exp(-4 * np.pi * np.sqrt(2 * energies)), 1e-8)
    assert "phase_shift" not in curves.values


def test_a_potential_that_rises_on_one_side_reflects_all():
    energies = np.array([0.01, 0.5, 9.0])
    curves, k = scatter("exp(-x) / 2", energies), np.sqrt(2 * energies)
    assert_within(curves, "reflection", 1.0, 1e-12)
    assert_within(curves, "phase_shift", loggamma(1 + 2j * k).imag, 1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_rounded_table_is_right_within_its_error(seed, tmp_path):
    rng = np.random.default_rng(seed)
    depth, height, degree = rng.uniform(1, 6), rng.uniform(0, 3), int(rng.integers(3))

    def v(r):
        return -depth * np.exp(-(r**2)) + height * np.exp(-((r - 2) ** 2)) - 3 / (r**2 + 2) ** 3

    r, energies = np.linspace(0, 16, 321), rng.uniform(0.2, 3, 2)
    np.savetxt(tmp_path / "v.dat", np.column_stack([r, v(r)]), fmt="%.5e")
    curves = radial({"file": str(tmp_path / "v.dat")}, energies, degree)
    exact = [integrated_phase(v, degree, energy, 80.0) for energy in energies]
    assert_within(curves, "phase_shift", exact, 1e-3, 1e-8, modulo=np.pi)


@pytest.mark.parametrize(
    ("formula", "particle", "factors"),
    [
        ("-2 / r + 3 * exp(-r) - 1 / (1 + r**4)", {"angular_momentum": 2}, [2, 2, 2]),
        ("(1 + tanh(x)) / 2 - 1 / sqrt(4 + x**2)", {}, [2, 2, 1]),
    ],
)
def test_the_delay_is_the_slope_of_the_phase_in_any_tail(formula, particle, factors):
    energies, step = np.array([0.05, 0.7, 2.5]), 1e-5
    curves = scatter(formula, [*energies - step, *energies, *energies + step], particle=particle)
    below, _, above = curves["phase_shift"].reshape(3, -1)
    assert curves["time_delay"][3:6] == pytest.approx(factors * (above - below) / (2 * step), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_phase_rises_by_pi_across_a_narrow_pole(seed):
    rng = np.random.default_rng(seed)
    job = {
        "potential": {"formula": f"{rng.uniform(14, 22)} * r**2 * exp(-r)"},
        "particle": {"angular_momentum": 0},
        "window": [{"real": [1, 10], "imag": [-0.01, 0.01]}],
    }
    pole = min(resonator.solve(job, engine="scipy", arrays=False).states, key=lambda state: state.width)
    offsets = np.array([-30, -1, 0, 1, 30])
    job["scattering"] = {"energies": list(pole.re + offsets * pole.width / 2)}
    curves = resonator.scatter(job, engine="scipy", poles=False)
    phases, background = curves["phase_shift"], 100 * pole.width + 1e-5
    assert pole.width < 1e-3
    assert phases - phases[2] == pytest.approx(np.arctan(offsets), abs=background)
    assert curves["time_delay"][2] == pytest.approx(4 / pole.width, rel=background)
