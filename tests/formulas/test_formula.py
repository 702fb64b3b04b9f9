"""Formulas: their grammar, their values at real and complex points, and what they refuse."""

import pickle
import time

import numpy as np
import pytest
from scipy.special import erf, erfc

from resonator.formulas.formula import Formula
from resonator.formulas.parser import MAX_LENGTH, MAX_NESTING
from resonator.messages.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
X = np.array([-2.0, -0.5, 0.25, 1.5])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2*x^2/4 + 1", X**2 / 2 + 1),
        ("2^3^2 + 0*x", 512 + 0 * X),
        ("2**-x", 2**-X),
        ("1 - 2 - x", -1 - X),
        ("8 / 2 / x", 4 / X),
        ("1.5D-1 * x + .5 + 1e1", 0.15 * X + 10.5),
        ("x**7 + x**-3", X**7 + X**-3),
        ("pi * e * x", np.pi * np.e * X),
        ("sech(x) + coth(x)", 1 / np.cosh(X) + 1 / np.tanh(X)),
        ("erf(x) - erfc(x)", erf(X) - erfc(X)),
        ("-10 * (abs(x) < 1)", [0, -10, -10, 0]),
        ("(x > -1) + (x > 0)", [0, 1, 2, 2]),
        ("where(-1 < x <= 0.25, 1, x)", [-2, 1, 1, 1.5]),
        ("x < -1 or x > 0 and x < 1", [1, 0, 1, 0]),
        ("step(x - 0.25) * sign(x)", [0, 0, 0.5, 1]),
        ("min(x, 0, -x) + max(x, 1)", [-1, 0.5, 0.75, 0]),
        ("x −\n 1", X - 1),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(Formula(text)(x=X), expected, rtol=1e-14)


def test_names():
    formula = Formula("lambda * r + e * z", {"lambda": 2, "e": 3, "unused": 1})
    assert (formula.variables, formula.parameters) == ({"r", "z"}, {"lambda", "e"})
    assert formula(x=3, y=0, z=4) == pickle.loads(pickle.dumps(formula))(r=5, z=4) == 22
    assert Formula("1 + 2")() == 3


def test_branches_follow_the_real_part():
    z = X * np.exp(0.7j)
    np.testing.assert_array_equal(Formula("abs(x)")(x=z), z * np.sign(X))
    np.testing.assert_array_equal(Formula("max(x, 0)")(x=z), z * (X > 0))
    np.testing.assert_array_equal(Formula("step(x) + (x < 0)")(x=z), np.ones(4))


@pytest.mark.parametrize("text", ["1/cosh(x)**2", "cosh(x)^-2", "sech(x)^2", "x^2/(1 + exp(abs(x)))"])
@pytest.mark.parametrize("phase", [1, np.exp(0.5j)])
def test_overflow_on_the_way_to_zero(text, phase):
    assert (np.abs(Formula(text)(x=np.array([-1e5, -900, 500, 800, 1e4, 1e9]) * phase)) < 1e-150).all()


def test_undefined_points_are_left_to_the_caller():
    values = Formula("sqrt(x) / x")(x=np.array([-1.0, 0.0, 4.0]))
    np.testing.assert_array_equal(values, [np.nan, np.nan, 0.5])
    assert Formula("9**9**9")() == np.inf


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "unknown function '__import__'"),
        ("x.real", "unexpected '.'"),
        ("[x for x in (1, 2)]", "character 1"),
        ("np.exp(x)", "without 'np.'"),
        ("2x", "write a product with"),
        ("x(x + 1)", "write a product with"),
        ("epx(x)", "did you mean 'exp'"),
        ("exp", "needs brackets"),
        ("exp(x, 2)", "takes 1 argument"),
        ("(x + 1", "'\\)' is missing"),
        ("x +", "its end"),
        ("lamb * x", "did you mean 'lam'"),
        (" ", "empty"),
        ("(" * 5000 + "x" + ")" * 5000, "nested more than"),
        ("-" * 5000 + "x", "nested more than"),
        ("x" + "**x" * 5000, "nested more than"),
        ("x+" * MAX_LENGTH + "x", "the limit is"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text, {"lam": 1})


def test_the_stated_limits_can_be_reached():
    start = time.process_time()
    assert Formula("abs(" * MAX_NESTING + "x" + ")" * MAX_NESTING)(x=-2) == 2
    assert Formula("+".join("x" * (MAX_LENGTH // 2)))(x=1) == MAX_LENGTH // 2
    assert time.process_time() - start < 2


def random_expression(rng, depth):
    if depth == 0:
        return str(rng.choice(["x", "y", "a", f"{rng.uniform(0.1, 3):.3f}"]))
    a, b = (random_expression(rng, rng.integers(depth)) for _ in range(2))
    forms = [f"{a} + {b}", f"{a} - {b}", f"{a} * {b}", f"({a}) / (2 + sin({b})**2)", f"-{a}", f"({a})"]
    return str(rng.choice([*forms, f"({a})**{rng.integers(0, 7)}", f"cos({a})", f"exp(-({a})**2)"]))


@pytest.mark.parametrize("seed", range(4))
def test_random_formulas_agree_with_python(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-1, 1, (70, 1)) * [1, np.exp(0.01j)][seed % 2], rng.uniform(-1, 1, (70, 70))
    kept = y.copy()
    for _ in range(60):
        text = random_expression(rng, 5)
        expected = eval(text, {"x": x, "y": y, "a": 0.7, "sin": np.sin, "cos": np.cos, "exp": np.exp})
        values = Formula(text.replace("**", "^"), {"a": 0.7})(x=x, y=y)
        np.testing.assert_allclose(values, expected, rtol=1e-7, atol=1e-9, err_msg=text)
        assert not np.shares_memory(values, y)
    np.testing.assert_array_equal(y, kept)


def test_random_text_is_evaluated_or_refused():
    rng = np.random.default_rng(0)
    pieces = [*"x12.e+-*/^(),<=& '_[", "exp(", "min(", "where(", "erf(", "**", "or", "\0", "²"]
    evaluated = 0
    for _ in range(3000):
        try:
            formula = Formula("".join(pieces[i] for i in rng.integers(len(pieces), size=rng.integers(1, 7))))
        except InputError:
            continue
        assert np.shape(formula(x=X)) in ((), X.shape)
        evaluated += 1
    assert evaluated > 50
