"""Whatever a job holds, it gets an answer or an error that names the cause."""

import datetime
import json
import random
from contextlib import suppress
from functools import reduce

import numpy as np
import pytest

import resonator
from resonator import InputError, as_job
from resonator.job import parse_override, to_mapping
from resonator.job.keys import KEYS
from resonator.job.magnitudes import extreme_number

WINDOW = [{"real": [-2.5, -0.1], "imag": [-0.1, 0.1]}]
WELL = {"potential": {"formula": "-3 / cosh(x)**2"}, "window": WINDOW}
STACK = {"layer": [{"potential": 0}, {"potential": -2, "thickness": 2}, {"potential": 0}], "window": WINDOW}
BARRIER = {"potential": {"formula": "3 / cosh(x)**2"}, "window": [{"real": [2, 4], "imag": [-1.5, 0]}]}
NESTED = reduce(lambda inner, _: [inner], range(2000), 1)
ODD = [
    *(0, -1, 0.5, 1e-320, 1.7e308, np.inf, np.nan, 10**400, 10**5000, True, 1j, None, b"x", object(), len),
    *("", "x", "\0", "~nobody_/x", "\ud800", "1e999", datetime.date(2020, 1, 1), range(10**30), {1, 2}),
    *(np.zeros(0), np.ones((2, 2, 2)), np.array([None]), NESTED, {"start": 1e308, "stop": 0, "count": 1e300}),
]
WORDS = ["=", "[", "]", "{", "}", ",", '"', "\n", "inf", "nan", "-", "1", "9" * 5000, "a." * 40 + "a", "\0"]


def test_odd_values_in_every_key_are_read_or_refused():
    rng = random.Random(0)
    keys = [f"{table}.{key}".lstrip(".") for table, names in KEYS.items() for key in names]
    keys += ["layer.1.mass", "window.0.real.1", "potential.parameters.a", "sweep.potential.file"]
    accepted = 0
    for key in keys:
        texts = (f"{key}={''.join(rng.choices(WORDS, k=rng.randint(1, 4)))}" for _ in range(10))
        for value in (*ODD, *(rng.choices(ODD, k=2) for _ in range(10)), *texts):
            with suppress(InputError):
                is_setting = isinstance(value, str) and value.startswith(key)
                change = dict([parse_override(value) if is_setting else (key, value)])
                json.dumps(to_mapping(as_job(rng.choice([WELL, STACK]), change)), allow_nan=False)
                accepted += 1
    assert 50 < accepted < 500


def test_an_endless_dotted_key_is_refused(tmp_path):
    (tmp_path / "job.toml").write_text(f"[potential]\nformula.{'a.' * 990}a = 1\n")
    with pytest.raises(InputError, match="nested"):
        as_job(tmp_path / "job.toml")
    with pytest.raises(InputError, match="nested"):
        as_job(WELL, {"potential.matrix" + ".0" * 2000: 1})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("job", "key", "value"),
    [
        (WELL, "potential.field", 1e300),
        (WELL, "particle.mass", 1e-300),
        (STACK, "layer.0.mass", 1e-300),
        (STACK, "layer.1.thickness", 1e-300),
    ],
)
def test_a_job_that_fails_names_its_absurd_number(job, key, value):
    with pytest.raises(InputError, match=f"in {key} is extreme"):
        resonator.solve(as_job(job, {key: value}), engine="scipy")


def test_a_mass_that_binds_countless_states_gives_an_incomplete_result():
    result = resonator.solve(as_job(WELL, {"particle.mass": 1e300}), engine="scipy")
    assert not result.complete and "more memory" in result.warnings[0]


@pytest.mark.parametrize(
    ("job", "change", "expected"),
    [
        (WELL, {"potential.field": 1e-300}, [-2, -0.5]),
        (WELL, {"window.0.real.0": -1e300, "window.0.imag": [-1e300, 1e300]}, [-2, -0.5]),
        (BARRIER, {"window.0.imag.0": -1e300, "scaling.thetas": 0.3}, [2.75]),
    ],
)
def test_an_absurd_number_that_has_an_answer_gets_it(job, change, expected):
    result = resonator.solve(as_job(job, change), engine="scipy", arrays=False)
    assert result.complete and [state.re for state in result.states] == pytest.approx(expected, abs=1e-8)


def test_sizes_are_judged_in_atomic_units_and_in_formulas_too():
    in_joules = {"units.energy": "J", "window.0.real": [-3e-22, -1e-22], "window.0.imag": [-1e-23, 0]}
    assert not extreme_number(as_job(WELL, in_joules)).may_overflow
    found = extreme_number(as_job(WELL, {"potential.formula": "log10(2) * 1.5D+200 * x"}))
    assert (found.key, found.value, found.is_absurd) == ("potential.formula", 1.5e200, True)
