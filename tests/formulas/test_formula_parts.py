"""Complex formulas taken apart, and atan2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from resonator.formulas.enclosures import Enclosure
from resonator.formulas.formula import Formula
from resonator.formulas.parts import real_and_imaginary

X = np.array([-3e4, -3, -0.4, 0.3, 2, 3e4])


@pytest.mark.parametrize(
    "text",
    [
        "-(50 + 10j)/(1 + exp((r - 5)/0.6))",
        "-2/cosh(x + 0.3i)**2",
        "1/(1 + exp((x - 1 - .2j)/.5))",
        "-(1j*x)**3 - x**2*1j - (x - 1) - (-x)**2/(2*x) + (x + 1j)**7",
        "sqrt(x + 2j) + tan(.1j + x) - sin(x*1e-4j)*log(1j + x) + cos(2j + x)",
        "where(-1 < x < 1 and x > 0, 2 - 1j, 0)*(x + 1j)**-2",
        "exp(-(x - .3j)**2) - 2**(1e-5j*x) + coth(x + 1j) - sech(x - 1j) + 1/sinh(x + 1j)",
    ],
)
def test_the_parts_make_the_whole_even_where_a_step_overflows(text):
    real, imaginary = map(Formula, real_and_imaginary(text))
    assert not real.is_complex
    assert not imaginary.is_complex
    assert_allclose(real(x=X) + 1j * imaginary(x=X), Formula(text)(x=X), rtol=1e-11, atol=1e-14)


def test_atan2_is_the_angle_and_is_analytic():
    angle = Formula("atan2(y, x)")
    turns = np.linspace(-3, 3, 13)
    assert_allclose(angle(x=2 * np.cos(turns), y=2 * np.sin(turns)), turns, atol=1e-15)
    turns = turns + 0.2j
    assert_allclose(angle(x=np.exp(0.4j) * np.cos(turns), y=np.exp(0.4j) * np.sin(turns)), turns, atol=1e-14)


def test_atan2_is_enclosed():
    rng = np.random.default_rng(0)
    lows = rng.uniform(-2, 1, (2, 200))
    bounds = Formula("atan2(y, x)").enclosure(
        dict(zip("xy", map(Enclosure.between, lows, lows + 1), strict=True))
    )
    x, y = lows[:, None] + rng.uniform(size=(2, 50, 200))
    assert np.all((bounds.low <= np.arctan2(y, x)) & (np.arctan2(y, x) <= bounds.high))
    assert np.median(bounds.width) < 2


@pytest.mark.parametrize(("text", "hides"), [("cos(3*atan2(y, x))", False), ("atan2(y, x)", True)])
def test_the_cut_of_atan2_is_a_step_only_if_the_formula_jumps_there(text, hides):
    sides = {"x": Enclosure.between(-2.1, -2.0), "y": Enclosure.between(-0.03, 0.07)}
    assert (Formula(text).enclosure(sides).hidden > 0) == hides
