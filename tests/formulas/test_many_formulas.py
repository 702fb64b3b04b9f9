"""Formulas that are multiples of each other, and those that differ only in their numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from resonator.formulas.families import Families
from resonator.formulas.formula import Formula
from resonator.formulas.multiples import as_multiple


@pytest.mark.parametrize(
    ("first", "second", "ratio"),
    [
        ("2 * exp(-r) + 0.0", "-exp(-r) / 4", -8),
        ("0 - 3 * g / r**6", "g * 6 / r**6", -0.5),
        ("(1 + 2) * (x - 2 / x)", "x - 2 / x", 3),
        ("x / (4 * cosh(x))", "x / cosh(x)", 0.25),
        ("2 * exp(-r) + 1", "exp(-r) + 1", None),
        ("exp(-2 * r)", "exp(-r)", None),
        ("g * x", "h * x", None),
        ("2 / x", "2 * x", None),
        ("(2 * x)**2", "x**2", None),
        ("0 * x", "x", None),
        ("2j * x", "x", None),
        ("x - r", "x + r", None),
    ],
)
def test_only_multiples_have_one_shape(first, second, ratio):
    (a, shape), (b, other) = map(as_multiple, (first, second))
    assert (a / b if shape == other else None) == ratio


@pytest.mark.parametrize("turn", [1.0, np.exp(0.3j)])
def test_a_family_has_the_values_of_its_members(turn):
    patterns = [
        "{} * x**2",
        "g * x**-{}",
        "{} / cosh(x)**2",
        "r**{}",
        "{}",
        "where(x < {}, 1, exp(-r))",
        "-{}*x",
    ]
    texts = [pattern.format(number) for number in (2, 3, 0.5, 1.5) for pattern in patterns]
    x = np.array([0.2, 1.0, 2.5, 900.0]) * turn
    expected = [Formula(text, {"g": 0.7})(x=x, r=x) + 0 * x for text in texts]
    assert_allclose(Families(texts, {"g": 0.7})(x, x), expected, rtol=1e-14)
