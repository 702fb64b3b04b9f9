"""A kept Solver repeats its last search for a formula that has changed a little, and misses nothing by it."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import resonator
from resonator.hamiltonian.local import LocalTerm
from resonator.solving.memory import Memory

TOLERANCE = 1e-8
RADIAL = {"particle": {"angular_momentum": 0}}


def job_of(formula, real, depth=0.01, rest=RADIAL, **parameters):
    return rest | {
        "potential": {"formula": formula, "parameters": parameters},
        "window": [{"real": real, "imag": [-depth, 0.001]}],
        "numerics": {"tolerance": TOLERANCE},
    }


def bain(a, real=(3.0, 5.5), extra="", **parameters):
    return job_of("a * r**2 * exp(-r)" + extra, real, 1.5, a=a, **parameters)


@pytest.fixture
def solved(monkeypatch):
    """Solves jobs in turn, checks each against a search of its own, and tells which were repeats."""
    repeats = []
    continued = Memory.continued

    def watched(*arguments):
        spectrum = continued(*arguments)
        repeats.append(spectrum is not None)
        return spectrum

    def solve(jobs, engine="scipy"):
        with monkeypatch.context() as patch, resonator.Solver(engine=engine) as solver:
            patch.setattr(Memory, "continued", watched)
            results = [solver.solve(job) for job in jobs]
        for job, result in list(zip(jobs, results, strict=True))[1:]:
            fresh = resonator.solve(job | {"numerics": {}}, engine="scipy")
            assert result.complete
            assert [own.nodes for own in result.states] == [own.nodes for own in fresh.states]
            for own, exact in zip(result.states, fresh.states, strict=True):
                assert abs(own.energy - exact.energy) <= own.error + exact.error
                assert own.error <= TOLERANCE
        return results, repeats

    return solve


@pytest.mark.parametrize("engine", ["scipy", "petsc"])
def test_a_repeat_has_the_published_poles(solved, engine):
    results, repeats = solved([bain(7.6), bain(7.5)], engine)
    assert repeats == [True]
    exact = [3.4263903101482 - 0.0127744805929j, 4.8348068410965 - 1.1178766688679j]
    assert [state.energy for state in results[1].states] == pytest.approx(exact, abs=TOLERANCE)


@pytest.mark.parametrize(
    ("formula", "real", "rest"),
    [
        ("-a * x**2 + 0.2 * x**4 + 0.1 * x", (-3.0, 3.0), {}),
        ("-a / r + 2 * exp(-r)", (-1.0, -0.03), {"particle": {"angular_momentum": 1}}),
        ("-3 * a * (r < 2) + 4 * (r > 2) * (r < 3)", (-4.0, 3.0), RADIAL),
    ],
)
def test_traps_charges_and_steps_are_repeated(solved, formula, real, rest):
    _, repeats = solved([job_of(formula, real, 0.3, rest, a=a) for a in (1.0, 1.02)])
    assert repeats == [True]


def test_jobs_that_take_turns_are_each_repeated(solved):
    waves = [{"particle": {"angular_momentum": degree}} for degree in (0, 1)]
    _, repeats = solved([bain(a) | wave for a in (7.5, 7.6) for wave in waves])
    assert repeats == [False, True, True]


def test_a_resonance_that_comes_from_far_is_found(solved):
    results, _ = solved([bain(a, (3.0, 3.43)) for a in (8.4, 8.1, 7.8, 7.5)])
    assert [len(result.states) for result in results] == [0, 0, 0, 1]


def test_bound_states_that_enter_and_leave_are_counted(solved):
    jobs = [job_of("-a / cosh(x)**2", (-3.0, -0.3), rest={}, a=a) for a in (3.6, 4.0, 4.4, 4.9, 5.4, 5.8)]
    results, _ = solved(jobs)
    for job, result in zip(jobs, results, strict=True):
        order = (np.sqrt(1 + 8 * job["potential"]["parameters"]["a"]) - 1) / 2
        levels = -((order - np.arange(int(order) + 1)) ** 2) / 2
        inside = levels[(levels > -3) & (levels < -0.3)]
        assert [state.energy.real for state in result.states] == pytest.approx(inside, abs=TOLERANCE)


@pytest.mark.parametrize(
    "jobs",
    [
        [bain(7.5, extra=" + c * exp(-((r - 1.2345) / 0.002)**2)", c=c) for c in (0.0, 20.0)],
        [job_of("-3 * (r < c)", (-4.0, -0.01), c=c) for c in (2.0, 2.001)],
        [bain(7.5, extra=" + c", c=c) for c in (0.0, 0.01)],
        [job_of("c * exp(-x**2)", (-1.0, -1e-4), rest={}, c=c) for c in (0.02, -0.02)],
    ],
    ids=["a spike grows", "a step moves", "the threshold moves", "a barrier becomes a well"],
)
def test_what_the_old_elements_cannot_hold_is_searched_in_full(solved, jobs):
    results, repeats = solved(jobs)
    assert repeats == [False]
    assert results[1].states


def test_a_repeat_has_its_own_wavefunctions_and_matrices():
    with resonator.Solver(engine="scipy") as solver:
        solver.solve(bain(7.0))
        result = solver.solve(bain(7.5))
        matrices = solver.assemble(bain(7.4), 0.5)
    (r,) = result.axes
    assert result.potential == pytest.approx(7.5 * r**2 * np.exp(-r))
    assert trapezoid(result.states[0].wavefunction ** 2, r) == pytest.approx(1, abs=0.01)
    fresh = resonator.assemble(bain(7.4), 0.5, engine="scipy")
    assert abs(matrices.matrix - fresh.matrix).max() == 0


def test_a_repeat_has_its_own_gradient(solved):
    results, repeats = solved([bain(a) for a in (7.2, 7.499, 7.5, 7.501)])
    assert all(repeats)
    for low, state, high in zip(*(result.states for result in results[1:]), strict=True):
        assert state.gradient["a"] == pytest.approx((high.energy - low.energy) / 0.002, abs=1e-6)


def test_added_terms_are_neither_kept_nor_left_out():
    class Squeeze(LocalTerm):
        @staticmethod
        def potential(x):
            return 0.01 * x**2

    job = job_of("x**2 / 2", (0.0, 1.0), rest={"scaling": {"method": "exterior"}})
    with resonator.Solver(engine="scipy") as solver:
        found = [solver.solve(job, terms=terms).states[0].re for terms in ([Squeeze], [], [Squeeze])]
    assert found == pytest.approx(np.sqrt([1.02, 1, 1.02]) / 2, abs=TOLERANCE)


ON_TWO_RANKS = """
import resonator
from resonator.solving.memory import Memory

def solve(a):
    job = {
        "potential": {"formula": "-a / cosh(x)**2", "parameters": {"a": a}},
        "window": [{"real": [-3.0, -1.0], "imag": [-0.1, 0.0]}],
        "scaling": {"method": "analytic"},
        "numerics": {"tolerance": 1e-8},
    }
    result = solver.solve(job)
    if solver.mpi.rank == 0:
        print(result.basis, f"{result.states[0].energy.real:.7f}")

with resonator.Solver() as solver:
    solve(3.0)
    solve(3.0)
    if solver.mpi.rank:
        Memory.continued = lambda *_: None
    solve(3.0)
"""


@pytest.mark.petsc
def test_all_ranks_search_in_full_if_one_cannot_repeat(run_python):
    done = run_python(ON_TWO_RANKS, ranks=2, timeout=60)
    assert done.stdout.splitlines() == [
        f"{basis} -2.0000000" for basis in ("wavelets", "elements", "wavelets")
    ]
