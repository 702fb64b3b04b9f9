"""Complex potentials in 2D and 3D: cross sections and conductance."""

import numpy as np
import pytest
from curve_checks import assert_within, scatter
from scipy.special import h1vp, h2vp, hankel1, hankel2, jv, jvp
from wires import sliced_conductance

import resonator

ENERGIES = np.array([0.02, 0.4])
SECTIONS = "cross_section", "reaction_cross_section"


def test_an_optical_well_off_the_centre_scatters_as_the_radial_job():
    radial = scatter(
        "-(3 + 1j) * exp(-r**2)",
        ENERGIES,
        particle={"angular_momentum": 0},
        scattering={"energies": list(ENERGIES), "angles": [90.0]},
    )
    curves = scatter(
        "-(3 + 1j) * exp(-(x**2 + y**2 + (z - 0.3)**2))",
        ENERGIES,
        grid={"length": [10.0] * 3, "spacing": 0.4},
        scaling={"center": [0.0] * 3},
    )
    assert set(curves.values) == set(SECTIONS)
    for name in SECTIONS:
        assert_within(curves, name, radial[name], 0.01 * radial[name], radial.errors[name])


def test_a_disc_with_gain_has_the_cross_sections_of_its_bessel_functions():
    m = np.arange(-9, 10)[:, None]
    k, q = np.sqrt(2 * ENERGIES), np.sqrt(2 * (ENERGIES + 2 - 0.3j))
    ratio = q / k * jvp(m, q) / jv(m, q)
    s = -(h2vp(m, k) - ratio * hankel2(m, k)) / (h1vp(m, k) - ratio * hankel1(m, k))
    curves = scatter("-(2 - 0.3j) * ((x - 0.5)**2 + y**2 < 1)", ENERGIES)
    for name, terms in zip(SECTIONS, (abs(1 - s) ** 2, 1 - abs(s) ** 2), strict=True):
        exact = terms.sum(axis=0) / k
        assert_within(curves, name, exact, 0.02 * abs(exact))


def test_two_unlike_centres_agree_with_the_lippmann_schwinger_equation():
    """On a grid, with the Green's function cut off beyond the target (Vainikko), whose spectrum is smooth."""
    formula = "-(2 + 0.6j) * exp(-(x - 1)**2 - y**2) - (1 - 0.2j) * exp(-(x + 1)**2 - (y - 0.5)**2)"
    k, step, count, cut = 0.9, 0.4, 25, 14.0
    index = np.indices((count, count)).reshape(2, -1)
    x, y = step * (index - count // 2)
    v = 2 * eval(formula, {"exp": np.exp, "x": x, "y": y})
    p = np.hypot(*np.ix_(*[2 * np.pi * np.fft.fftfreq(96, step)] * 2))
    edge = p * jv(1, p * cut) * hankel1(0, k * cut) - k * jv(0, p * cut) * hankel1(1, k * cut)
    green = np.fft.ifft2((1 + 0.5j * np.pi * cut * edge) / (p**2 - k**2))[
        tuple(index[:, :, None] - index[:, None])
    ]
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    waves = np.exp(1j * k * (np.outer(x, np.cos(angles)) + np.outer(y, np.sin(angles))))
    states = np.linalg.solve(np.eye(len(v)) + green * v, waves)
    elastic = np.mean(abs(step**2 * waves.conj().T * v @ states) ** 2) / (4 * k)
    reaction = -np.mean(step**2 * v.imag @ abs(states) ** 2) / k
    curves = scatter(formula, [k**2 / 2])
    for name, exact in zip(SECTIONS, (elastic, reaction), strict=True):
        assert_within(curves, name, exact, 0.01 * exact, 1e-5 * exact)


def test_an_absorbing_wire_conducts_as_a_chain_of_slices():
    formula = "y**2 / 2 + exp(-x**2 - (y - 0.5)**2) - 0.2j * exp(-(x - 1)**2 / 3 - y**2 / 4)"
    exact = sliced_conductance(lambda x, y: eval(formula, {"exp": np.exp, "x": x, "y": y}), 1.9)
    assert_within(scatter(formula, [1.9]), "conductance", exact, 1e-3, 1e-6)


@pytest.mark.parametrize(
    ("formula", "tables", "message"),
    [
        ("-(3 + 1j) / (1 + x**2 + y**2)**1.5", {}, "dies out within the grid"),
        ("-1j * exp(-x**2 - y**2)", {"numerics": {"basis": "wavelets"}}, "elements"),
        ("y**2 / 2 - 0.1j / (1 + x**2)", {}, "dies out along the leads"),
    ],
)
def test_what_cannot_be_held_is_refused(formula, tables, message):
    with pytest.raises(resonator.InputError, match=message):
        scatter(formula, [0.9], **tables)
