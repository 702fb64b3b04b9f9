"""Entries that share a function, or are evaluated together, give what they give one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import resonator
from resonator.parallel.communicator import Communicator
from resonator.potentials.line.interpolant import Interpolant
from resonator.potentials.line.profile import Profile
from resonator.potentials.samples import sample

COUNT = 7
STRENGTHS = np.random.default_rng(0).normal(0, 0.03, (COUNT, COUNT))
STRENGTHS += STRENGTHS.T - np.diag(np.linspace(2.5, 3, COUNT))
LEVELS = np.diag([0, 0.2, *np.linspace(2, 3, COUNT - 2)])


def job_of(matrix, radial=True):
    particle = {"angular_momentum": 0} if radial else {}
    grid = {"length": 16.0, "spacing": 0.02}
    return {
        "potential": {"matrix": matrix},
        "particle": particle,
        "grid": grid,
        "window": [{"real": [0.7, 1.2], "imag": [-0.02, 0.01]}],
    }


def values(r):
    return np.exp(-(r[:, None, None] ** 2) / 4) * STRENGTHS + LEVELS


def formulas(pattern):
    return [
        [pattern.format(*pair) for pair in zip(*rows, strict=True)]
        for rows in zip(STRENGTHS, LEVELS, strict=True)
    ]


def profile_of(job):
    job = resonator.as_job(job)
    return Profile(job, sample(job, Communicator()))


def test_the_ways_to_write_a_matrix_agree():
    # The first shares its functions, the next two are evaluated together, and the last is a table.
    sources = [
        formulas("{} * exp(-r**2 / 4) + {}"),
        formulas("(2 * {} * exp(-r**2 / 4))**1 / 2 + {}"),
        values,
    ]
    sources.append(values(np.linspace(0, 16, 801)))
    profiles = [profile_of(job_of(matrix)) for matrix in sources]
    assert [len(own.components) < 2 * COUNT for own in profiles] == [True, False, False, True]
    assert profiles[1].stack and profiles[2].stack
    r = np.linspace(0.1, 9, 12)
    for profile in profiles:
        assert_allclose(profile.matrix(r), values(r), atol=1e-12)
        assert_allclose(profile.samples.values.T, values(profile.samples.axes[0]), atol=1e-11)
    with resonator.Solver() as solver:
        first, *others = (solver.solve(job_of(own), arrays=False, continuum=False) for own in sources)
    assert first.states
    for other in others:
        assert other.complete
        for own, state in zip(other.states, first.states, strict=True):
            assert abs(own.energy - state.energy) < own.error + state.error < 1e-8


@pytest.mark.parametrize("pattern", ["{0} * tanh(x - {0}) + {1}", "{0} / (1 + r)**(2 + {0}**2) + {1}"])
def test_couplings_that_are_evaluated_together_keep_their_units_and_their_limits(pattern):
    job = job_of(formulas(pattern), radial=False) | {"units": {"energy": "eV", "length": "nm"}}
    profile = profile_of(job)
    numbers, stack = profile.stack
    x = np.linspace(-50, 50, 12)
    for row, number in enumerate(numbers):
        own = profile.components[number]
        assert_allclose(stack(x)[row], own(x), rtol=1e-14)
        for end, whole in zip(own.ends, stack.ends, strict=True):
            assert whole.plateau[row] == end.plateau
            assert_allclose(
                whole.function(x[6:] * (1 + 0.2j))[row], end.function(x[6:] * (1 + 0.2j)), rtol=1e-13
            )


def test_terms_that_cancel_at_the_origin_make_no_step():
    def matrix(r):
        return [[2.75 - 2.7 * np.exp(-(r**2) / 4), 0.1 * (r < 2)], [0.1 * (r < 2), 0]]

    assert_allclose(profile_of(job_of(matrix)).breaks, [2])


def test_the_last_digit_of_a_tail_makes_no_step():
    r = np.linspace(0, 20, 2000)
    tail = 2.25 - 2.7 * np.exp(-(r**2) / 4)
    assert not len(Interpolant(r, tail, 0 * r, True).steps)
    assert len(Interpolant(r, tail + 1e-12 * (r > 15), 0 * r, True).steps) == 1
