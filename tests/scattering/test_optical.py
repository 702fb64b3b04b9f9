"""Scattering by complex potentials, and angular distributions, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import eval_legendre, loggamma, spherical_jn, spherical_yn

import resonator
from resonator.plots.curves import plot_curves

ENERGIES = np.array([0.3, 2.0])
K = np.sqrt(2 * ENERGIES)


def scatter(formula, degree=None, **keys):
    job = {"potential": {"formula": formula}, "particle": {"angular_momentum": degree}}
    return resonator.scatter(job | {"scattering": {"energies": ENERGIES} | keys}, engine="scipy")


def assert_curve(curves, name, exact, bar):
    assert np.all(np.abs(curves[name] - exact) <= curves[f"{name}_error"] + 1e-11)
    assert curves[f"{name}_error"].max() < bar


def square_well(depth, degree):
    """S for a radius of 2."""
    q = np.sqrt(2 * (ENERGIES + depth))
    inside = q * spherical_jn(degree, 2 * q, True) / spherical_jn(degree, 2 * q)
    value, slope = (
        spherical_jn(degree, 2 * K, d) + 1j * spherical_yn(degree, 2 * K, d) for d in (False, True)
    )
    return -(K * slope.conj() - inside * value.conj()) / (K * slope - inside * value)


@pytest.mark.parametrize("depth", [3 + 0.5j, 1 - 0.2j])
def test_a_partial_wave_on_a_complex_square_well(depth):
    curves = scatter(f"-{depth}*(r < 2)", 1)
    s = square_well(depth, 1)
    assert_curve(curves, "s_matrix", s[:, None, None], 1e-9)
    assert_curve(curves, "cross_section", 3 * np.pi / K**2 * np.abs(1 - s) ** 2, 1e-7)
    assert_curve(curves, "reaction_cross_section", 3 * np.pi / K**2 * (1 - np.abs(s) ** 2), 1e-7)
    assert_allclose(np.exp(2j * curves["phase_shift"] - 2 * curves["phase_shift_imag"]), s)


def test_a_complex_eckart_well_absorbs():
    curves = scatter("-(2.475 + 0.69j)/cosh(x - 1)**2")
    strength = 1.8 + 0.3j
    t = np.exp(
        loggamma(1 + strength - 1j * K)
        + loggamma(-strength - 1j * K)
        - loggamma(1 - 1j * K)
        - loggamma(-1j * K)
    )
    r = t * np.sin(np.pi * strength) / np.sinh(np.pi * K)
    assert_curve(curves, "transmission", np.abs(t) ** 2, 1e-9)
    assert_curve(curves, "reflection", np.abs(r) ** 2, 1e-9)
    assert_curve(curves, "absorption", 1 - np.abs(t) ** 2 - np.abs(r) ** 2, 1e-9)


def test_the_partial_waves_sum_to_an_angular_distribution(tmp_path):
    angles = [0, 40, 180]
    curves = scatter("-(3 + 0.5j)*(r < 2)", 0, angles=angles)
    degrees = np.arange(25)[:, None]
    s = np.array([square_well(3 + 0.5j, degree) for degree in range(25)])
    amplitude = ((2 * degrees + 1) * (s - 1) / (2j * K)).T @ eval_legendre(
        degrees, np.cos(np.radians(angles))
    )
    assert_curve(curves, "differential_cross_section", np.abs(amplitude) ** 2, 1e-6)
    total = curves["cross_section"] + curves["reaction_cross_section"]
    assert_allclose(total, 4 * np.pi / K * amplitude[:, 0].imag, rtol=1e-8)  # the optical theorem
    resonator.save_curves(curves, tmp_path)
    loaded = resonator.load_curves(tmp_path)
    assert loaded.angles == (0, 40, 180)
    assert len((tmp_path / "curves.csv").read_text(encoding="utf-8-sig").splitlines()) == 1 + 6
    assert len(plot_curves(loaded)["scattering"].axes[0].lines) == 2


def coulomb_wave(degree, end=3.0, start=60.0):
    """G + iF for η = 1, from its asymptotic series."""
    n = np.arange(25)
    terms = np.cumprod(np.append(1, (1j - degree + n) * (1j + degree + 1 + n) / (2j * start * (n + 1))))
    phase = np.exp(1j * (start - np.log(2 * start) - degree * np.pi / 2 + loggamma(degree + 1 + 1j).imag))
    first = phase * np.array([terms.sum(), terms @ (1j - (1j + np.arange(26)) / start)])

    def slopes(r, y):
        return [y[1], (degree * (degree + 1) / r**2 + 2 / r - 1) * y[0]]

    return solve_ivp(slopes, (start, end), first, "DOP853", rtol=1e-13, atol=1e-13).y[0, -1]


def test_a_charged_hard_sphere_interferes_with_rutherfords_amplitude():
    job = {"potential": {"formula": "2/r", "wall": 1.5}, "particle": {"angular_momentum": 0}}
    curves = resonator.scatter(job | {"scattering": {"energies": [2], "angles": [30, 120]}}, engine="scipy")
    degrees = np.arange(16)[:, None]
    waves = np.array([[coulomb_wave(degree)] for degree in range(16)])
    squares = np.sin(np.radians([15, 60])) ** 2
    coulomb = -np.exp(2j * loggamma(1 + 1j).imag) * squares ** (-1 - 1j) / 4
    terms = (2 * degrees + 1) * np.exp(2j * loggamma(degrees + 1 + 1j).imag) * (waves.conj() / waves - 1) / 4j
    amplitude = coulomb + np.sum(terms * eval_legendre(degrees, 1 - 2 * squares), axis=0)
    assert_curve(curves, "rutherford_ratio", np.abs(amplitude / coulomb) ** 2, 1e-6)


@pytest.mark.parametrize(
    ("formula", "degree", "angles", "cause"),
    [
        ("1/r", 0, [0, 10], "infinite"),
        ("exp(-r)", 1, [10], "angular_momentum = 0"),
        ("exp(-r)", 0, [200], "between 0 and 180"),
    ],
)
def test_angles_that_have_no_answer_are_refused(formula, degree, angles, cause):
    with pytest.raises(resonator.InputError, match=cause):
        scatter(formula, degree, angles=angles)
