"""What is found of wires, surfaces, saddles and crystals from their formulas, and what is refused."""

import numpy as np
import pytest

import resonator
from resonator.hamiltonian.local import LocalTerm
from resonator.job import as_job
from resonator.parallel.communicator import Communicator
from resonator.potentials.analysis import as_extended
from resonator.potentials.samples import sample

WIRE = "y**2/2 - 1/cosh(x)**2"  # whose levels are n + ½ − ½
SURFACE = "-0.5/(1 + exp(2*y)) - 1.5*exp(-x**2 - (y - 3)**2)"
HENON = "(x**2 + y**2)/2 + 0.2*(x**2*y - y**3/3)"


def job(formula, low, high, **potential):
    return {
        "potential": {"formula": formula, **potential},
        "window": [{"real": [low, high], "imag": [-0.05, 0.01]}],
    }


def extended(mapping):
    posed = as_job(mapping)
    return as_extended(posed, sample(posed, Communicator()))


def kinds(potential):
    return " ".join("".join(limit.kind[0] for limit in ends) for ends in potential.limits)


@pytest.mark.parametrize(
    ("mapping", "expected", "bottom"),
    [
        (job("(x + 700)**2/2 - 1/cosh(y - 3000)**2 + 50", 49, 51), "cc ll", 49),
        (job(WIRE, -0.001, 0.001), "ll cc", -1),
        (job("cosh(y) - exp(-x**2)", 0, 2), "ll cc", 0),
        (job(SURFACE, -0.7, -0.1, field=[0, -0.01]), "ll cf", -1.531),
        (job(WIRE, -1, 1, field=[0.02, 0]), "fc cc", -1),
        (job(HENON, 0.99, 1.0), "ff ff", 0),
        (job("-x**2/2 + abs(y)**3 + x**2 - 0.1*x**3", 0, 2), "cf cc", 0),
        (job("(x**2 + y**2)/2 - 0.01*exp(x)", 0, 2), "cf cc", -0.01),
        (job(HENON + " - 60*exp(-x**2 - (y - 12)**2)", 0.5, 3), "ff ff", -104.4),
    ],
)
def test_the_ends_and_the_deepest_well_are_found(mapping, expected, bottom):
    potential = extended(mapping)
    assert kinds(potential) == expected
    assert potential.bottom == pytest.approx(bottom, abs=0.02, rel=0.05 * (bottom < -100))


def test_a_narrow_window_about_zero_finds_its_state():
    result = resonator.solve(job(WIRE, -0.001, 0.001), arrays=False)
    (state,) = result.states
    assert abs(state.energy) <= state.error < 1e-7


def test_a_thin_barrier_gets_its_two_planes():
    potential = extended(job(WIRE + " + 50*(abs(x - 4) < 0.02)", -1, 1.4))
    assert sorted(potential.planes[0]) == pytest.approx([3.98, 4.02])
    assert not potential.samples.survey.doubts


def test_a_far_well_joins_the_core():
    potential = extended(job(WIRE + " - 2*exp(-(x - 300)**2)", -1, 1.4))
    assert 301 < potential.core(0, 1) < 306


@pytest.mark.parametrize(
    "mapping",
    [
        job(WIRE + " - 300*exp(-(x - 1)**2/1e-6)", -1, 1.4),
        job(WIRE + " + 50*(abs(x - 1) < 0.005)", -1, 1.4) | {"grid": {"length": [20, 10], "spacing": 0.3}},
        job(HENON + " - 300*exp(-((x - 1)**2 + y**2)/1e-4)", 0.5, 3)
        | {"grid": {"length": [20, 20], "spacing": 0.3}},
    ],
)
def test_what_the_grid_misses_is_a_doubt(mapping):
    (doubt,) = sample(as_job(mapping), Communicator()).survey.doubts
    assert "between the grid's points, near (" in doubt


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        (job("y**2 + cos(x)", 0, 2), r"towards \(-1, 0\).*lattice.vectors"),
        (job("(x - y)**2", 0, 2), r"towards \(-?0.71, -?0.71\).*along the axes"),
        (job(WIRE, -1, 1.4, threshold=0.3), "potential.threshold = 0.3 is no level"),
        (job(SURFACE, -0.7, -0.1, threshold=0.3), "potential.threshold = 0.3 is no level"),
    ],
)
def test_what_is_none_of_them_is_refused(mapping, words):
    with pytest.raises(resonator.InputError, match=words):
        extended(mapping)


def test_a_threshold_that_the_formula_has_is_accepted():
    assert kinds(extended(job(SURFACE, -0.7, -0.1, threshold=-0.5))) == "ll ll"


def test_a_rounded_period_counts_in_the_error():
    def lowest(period):
        crystal = job("-exp(-y**2)*(2 + sin(2*x))", -2, -1) | {"lattice": {"vectors": [[period, 0]]}}
        return resonator.solve(crystal, arrays=False).states[0]

    rounded = lowest(3.1416)
    assert 1e-7 < abs(rounded.energy - lowest(np.pi).energy) <= rounded.error


def test_a_term_may_make_a_wire_of_a_well():
    class Guide(LocalTerm):
        @staticmethod
        def potential(x, y):
            return y**2 / 2

    result = resonator.solve(job("-exp(-x**2 - y**2)", -0.5, 0.6), terms=[Guide], arrays=False)
    assert result.thresholds[0] == pytest.approx(0.5, abs=1e-6)
