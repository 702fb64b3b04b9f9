"""dE/dp against central differences of solves, and against exact levels."""

import json

import numpy as np
import pytest

import resonator
from resonator.formulas.derivatives import Dual, differentiated
from resonator.formulas.formula import Formula
from resonator.formulas.functions import FUNCTIONS
from resonator.results import from_dict, to_dict


def job_of(formula, parameters, real, imag=(-0.3, 0.01), virtual=False, potential=(), **tables):
    source = {"matrix" if isinstance(formula, list) else "formula": formula, "parameters": parameters}
    window = {"real": real, "imag": imag, "virtual": virtual}
    return {"potential": source | dict(potential), "window": [window], **tables}


def solve(job, changes=None):
    return resonator.solve(resonator.as_job(job, changes), engine="scipy", arrays=False)


def assert_differences(job, step=1e-5, rel=1e-6):
    """Along one direction in which all parameters move, each by its own share."""
    result = solve(job)
    given = job["potential"]["parameters"]
    moves = {name: (abs(value) or 1) / (1 + n) ** 0.5 for n, (name, value) in enumerate(given.items())}
    above, below = (
        solve(job, {f"potential.parameters.{name}": given[name] + h * moves[name] for name in given}).states
        for h in (step, -step)
    )
    assert result.states
    for state, a, b in zip(result.states, above, below, strict=True):
        slope = sum(state.gradient[name] * move for name, move in moves.items())
        assert slope == pytest.approx((a.energy - b.energy) / (2 * step), rel=rel)
        assert -2 * slope.imag == pytest.approx((a.width - b.width) / (2 * step), rel=1e-4, abs=0)
    return result


S_WAVE = {"particle": {"angular_momentum": 0}}
BARRIERS = "(abs(x) > a) * (abs(x) < a + w)"
LINES = {
    "analytic": job_of("a * r**2 * exp(-b * r) + c", {"a": 7.5, "b": 1, "c": 0}, (3, 4), **S_WAVE),
    "a Gaussian that explodes on the path": job_of(
        "(x**2/2 - a) * exp(-b * x**2) + c * m",
        {"a": 0.8, "b": 0.1, "c": 0.1, "m": 1},
        (1, 1.6),
        (-0.1, 0),
        particle={"mass": "m"},
        scaling={"method": "exterior", "thetas": [0.3]},
    ),
    "complex": job_of(
        "-(V + W * 1j) / (1 + exp((r - R) / a))",
        {"V": 5, "W": 0.2, "R": 3, "a": 0.6},
        (-5, -1),
        particle={"angular_momentum": 2},
    ),
    "steps, in other units": job_of(
        f"V * {BARRIERS} + t * (x > a + w)",
        {"V": 300, "a": 2.5, "w": 2, "t": -20, "dm": 0.025},
        (10, 250),
        (-30, 1),
        potential={"factor": 1.1},
        particle={"mass": f"0.067 + dm * {BARRIERS}"},
        units={"energy": "meV", "length": "nm"},
    ),
    "a radial mass": job_of(
        "-V * step(R - r)",
        {"V": 5, "R": 2, "m": 1, "dm": 0.5},
        (-5, -0.1),
        particle={"mass": "m + dm * (r > R) + 0.2 * dm * exp(-r**2)", "angular_momentum": 2},
    ),
    "channels": job_of(
        [["-a * exp(-r**2/4)", "g * exp(-r)"], ["g * exp(-r)", "d - 2 * exp(-r**2/4)"]],
        {"a": 1, "g": 0.3, "d": 2},
        (0.5, 1.5),
        (-0.05, 0),
        **S_WAVE,
    ),
    "a width of 1e-22": job_of(f"V * {BARRIERS}", {"V": 10, "a": 1, "w": 6}, (0.1, 2)),
    "virtual": job_of("c - a / cosh(r / b)**2", {"a": 0.8, "b": 1, "c": 1}, (0.8, 1), virtual=True, **S_WAVE),
    "virtual, of a step": job_of("-a * (abs(x) < b)", {"a": 1.1, "b": 1}, (-1.2, 0), virtual=True),
}


@pytest.mark.parametrize("name", LINES)
def test_a_line_agrees_with_differences(name):
    assert_differences(LINES[name])


def test_similarity_scaling_agrees_with_differences():
    job = job_of("a / cosh(b * x)**2", {"a": 8, "b": 1}, (7, 8), (-2.5, 0), scaling={"method": "similarity"})
    (state,) = solve(job).states

    def exact(a, b):
        return b**2 / 8 * (np.sqrt(8 * a / b**2 - 1) - 1j) ** 2

    assert state.gradient["a"] == pytest.approx((exact(8.0001, 1) - exact(7.9999, 1)) / 2e-4, rel=1e-5)
    assert state.gradient["b"] == pytest.approx((exact(8, 1.0001) - exact(8, 0.9999)) / 2e-4, rel=1e-5)


def test_a_complex_crystal_takes_the_left_vector():
    lattice = {"vectors": [[4.0]], "k": [0.2]}
    formula = "a * cos(pi * x / 2) + b * 1j * sin(pi * x)"
    result = solve(job := job_of(formula, {"a": 0.5, "b": 0.2}, (-1, 0.2), (-0.5, 0.5), lattice=lattice))
    above, below = (solve(job, {"potential.parameters.b": b}).states[0] for b in (0.201, 0.199))
    assert result.states[0].gradient["b"] == pytest.approx((above.energy - below.energy) / 0.002, rel=1e-5)


TRAP = job_of("(x**2 + b * y**2) / 2", {"b": 1, "m": 1}, (0, 2.2), particle={"mass": "m"})
TRAP_SLOPES = np.array([[0.25, -0.5], [0.25, -1], [0.75, -1]])


@pytest.mark.parametrize("basis", ["wavelets", "elements"])
def test_a_level_that_splits_gives_the_slopes_of_its_branches(basis):
    states = solve(TRAP, {"numerics.basis": basis}).states
    slopes = [[state.gradient[name] for name in "bm"] for state in states]
    assert np.array(slopes) == pytest.approx(TRAP_SLOPES, rel=1e-5)


@pytest.mark.petsc
def test_ranks_share_a_volume_and_one_alone_reads_a_line(run_python):
    program = """
import json, sys, resonator
from mpi4py import MPI

line, *traps = (resonator.solve(job, arrays=False) for job in json.loads(sys.argv[1]))
if MPI.COMM_WORLD.rank == 1:
    assert line.states[0].nodes == 0 and line.eigenvalues
    assert abs(line.states[0].gradient["c"] - 1) < 1e-9
    print([[[state.gradient[name].real for name in "bm"] for state in trap.states] for trap in traps])
"""
    jobs = [LINES["analytic"], *(TRAP | {"numerics": {"basis": name}} for name in ("wavelets", "elements"))]
    done = run_python(program, json.dumps(jobs), ranks=2)
    assert done.returncode == 0, done.stderr
    assert np.array(json.loads(done.stdout)) == pytest.approx(np.array([TRAP_SLOPES] * 2), rel=1e-5)


def test_what_cannot_be_had_is_none():
    """The search has not seen the poles of a term that is switched off, and steps that part have a cusp."""
    formula = "7.5 * r**2 * exp(-r) + p / (0.01 + (r - 2)**2) + q + 0.1 * (r < a) + 0.1 * (r < 1)"
    (state,) = solve(job_of(formula, {"p": 0, "q": 0, "a": 1}, (3, 4), **S_WAVE)).states
    assert state.gradient == {"p": None, "q": pytest.approx(1), "a": None}


def test_the_gradient_is_saved_and_an_older_file_has_none(tmp_path):
    result = resonator.solve(LINES["analytic"], engine="scipy")
    resonator.save(result, tmp_path)
    assert resonator.load(tmp_path).states[0].gradient == result.states[0].gradient
    document = json.loads(json.dumps(to_dict(result)))
    assert document["states"][0].pop("gradient")["c"] == pytest.approx([1, 0])
    assert from_dict(document, result.job).states[0].gradient == {}


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_every_function_is_differentiated(name):
    first = "1 + p * x" if "acosh" in name or "arccosh" in name else "p * x"
    arguments = ["x > 0.5", first, "p**x"] if name == "where" else [first, "p**x"][: FUNCTIONS[name].least]
    text = f"-{name}({', '.join(arguments)}) / (p - x)"
    x = np.array([0.2, 0.9]) + 0.1j
    above, below = (Formula(text, {"p": p})(x=x) for p in (0.600001, 0.599999))
    found = differentiated(text, {"p": 0.6}, {"x": Dual(x, {})})
    assert found.slopes["p"] == pytest.approx((above - below) / 2e-6, rel=1e-7)


def test_a_derivative_survives_overflow():
    x = Dual(np.array([1e3, 1e6]) + 1j, {})
    slopes = differentiated("V + V / (1 + exp(x / a))", {"V": 1, "a": 1}, {"x": x}).slopes
    assert slopes["V"] == pytest.approx(1)
    assert slopes["a"] == pytest.approx(0)


def test_a_gradient_that_the_widest_path_cannot_hold_comes_from_another():
    formula = "-a * exp(-x**2) + 0.3 * exp(-(x - c)**2)"
    numerics = {"basis": "elements", "tolerance": 1e-7}
    assert_differences(
        job_of(formula, {"a": 2, "c": 6}, (-2, 0.4), (-0.06, 0), numerics=numerics), 1e-4, 1e-5
    )
