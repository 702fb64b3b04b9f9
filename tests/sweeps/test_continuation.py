"""A solve that starts from a similar one finds what a fresh solve finds."""

import gc

import numpy as np
import pytest

import resonator
from resonator.bases.elements.line import trail
from resonator.bases.elements.line.plan import LinePlan
from resonator.bases.wavelets.line.layout import LineLayout
from resonator.eigen.following import followed_zeros
from resonator.eigen.windows import Slicer
from resonator.regions.sectors import Sector

BARRIERS = "(x**2/2 - a) * exp(-x**2/10)"
# Each has a formula, its window, and the values of a.
CASES = {
    "enters": (BARRIERS, [0.7, 1.9, -0.3], [0.5, 0.51, 0.6, 0.62]),
    "crosses the threshold": (BARRIERS, [-0.5, 0.5, -0.1], [0.44, 0.47, 0.48, 0.46]),
    "jumps": (BARRIERS, [-1.0, 2.0, -0.3], [0.3, 0.31, 1.5]),
    "cross": ("-2*exp(-(x+7)**2) - a*exp(-(x-7)**2)", [-1.5, -0.5, -0.1], [1.98, 1.99, 2.0, 2.01]),
    "a far well dips in": ("-3*exp(-x**2) - a*exp(-(x-20)**2/50)", [-2.5, -1.0, -0.1], [0.99, 1.0, 1.14]),
    "a ripple grows": ("-3*exp(-x**2/4) * (1 + a*cos(14*x))", [-2.8, -1.0, -0.1], [0.0, 0.0, 0.01]),
}


def job_of(formula, window, a, basis="auto"):
    low, high, bottom = window
    return {
        "potential": {"formula": formula, "parameters": {"a": a}},
        "grid": {"length": 50 if formula == BARRIERS else 100, "spacing": 0.125},
        "scaling": {"thetas": [0.3]},
        "window": [{"real": [low, high], "imag": [bottom, 0.01]}],
        "numerics": {"basis": basis},
    }


@pytest.mark.parametrize("basis", ["wavelets", "elements"])
@pytest.mark.parametrize("name", CASES)
def test_a_continued_solve_equals_a_fresh_one(name, basis):
    formula, window, values = CASES[name]
    counts = []
    result = None
    with resonator.Solver(engine="scipy") as solver:
        for number, a in enumerate(values):
            job = job_of(formula, window, a, basis)
            result = solver.solve(job, start=result)
            counts.append(len(result.states))
            if number < 2:
                continue
            fresh = resonator.solve(job, engine="scipy")
            assert result.complete and len(result.states) == len(fresh.states)
            for state, other in zip(result.states, fresh.states, strict=True):
                assert abs(state.energy - other.energy) <= state.error + other.error
                assert state.error < max(10 * other.error, 1e-11)
                assert (state.kind, state.nodes) == (other.kind, other.nodes)
    assert len(set(counts)) > 1 or name not in ("enters", "jumps", "a far well dips in")


def test_a_small_step_lays_out_nothing_and_still_shows_the_continuum(monkeypatch):
    jobs = [job_of(BARRIERS, [0.0, 2.0, -0.4], a, "wavelets") for a in (0.8, 0.805, 0.81)]
    with resonator.Solver(engine="scipy") as solver:
        result = solver.solve(jobs[1], start=solver.solve(jobs[0]))
        for owner, name in (LinePlan, "locate"), (LineLayout, "_laid"), (Slicer, "within"):
            monkeypatch.setattr(owner, name, None)
        result = solver.solve(jobs[2], start=result)
    monkeypatch.undo()
    assert result.complete and len(result.states) == 3
    assert len(result.rejected) == len(resonator.solve(jobs[2], engine="scipy").rejected) > 0


def test_the_start_may_be_of_any_other_job():
    radial = {"potential": {"formula": "7.5 * r**2 * exp(-r)"}, "window": [{"real": [3, 4], "imag": [-1, 0]}]}
    radial["particle"] = {"angular_momentum": 0}
    with resonator.Solver(engine="scipy") as solver:
        result = solver.solve(job_of(BARRIERS, [0.3, 2.0, -0.4], 0.8))
        (state,) = solver.solve(radial, start=result).states
    assert state.energy == pytest.approx(3.42639031015 - 0.0127744806j, abs=1e-10)


def test_the_points_of_a_sweep_do_not_keep_each_other_alive():
    gc.collect()
    before = len(trail._TRAILS)
    result = None
    with resonator.Solver(engine="scipy") as solver:
        for a in np.linspace(0.8, 0.84, 4).tolist():
            result = solver.solve(job_of(BARRIERS, [0.3, 1.0, -0.1], a), start=result)
        gc.collect()
        assert len(trail._TRAILS) <= before + 1


@pytest.mark.parametrize(
    ("guesses", "others", "confirmed"),
    [
        ([1.02, 2.03 - 0.1j], [], True),
        ([1.02, 1.03, 2.03 - 0.1j], [], True),  # two guesses at one zero
        ([1.02, 2.03 - 0.1j], [5.0], True),
        ([1.02], [], False),
        ([1.02, 1.03], [], False),
        *(([1.02, 2.03 - 0.1j], [2.999 - 0.299j] * copies, False) for copies in range(1, 9)),
    ],
)
def test_followed_zeros_are_given_only_if_none_is_missing(guesses, others, confirmed):
    zeros = np.array([1 - 0.01j, 2 - 0.1j])

    def logarithms(energies):
        return np.log(np.subtract.outer(energies, [*zeros, *others])).sum(axis=1) + 9j * np.sqrt(energies)

    found = followed_zeros(logarithms, Sector(-5.0, np.log(3), depth=0.3, theta=0.4), np.array(guesses) + 0j)
    assert (found is not None) == confirmed
    assert found is None or np.sort(found) == pytest.approx(zeros, abs=1e-8)
