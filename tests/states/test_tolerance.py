"""`numerics.tolerance` sizes the basis, and costs no state, no width and no honesty."""

import numpy as np
import pytest

import resonator
from resonator.bases.elements import refinement
from resonator.bases.wavelets.volume import discretisation

BAIN = {
    "potential": {"formula": "7.5 * r**2 * exp(-r)"},
    "particle": {"angular_momentum": 0},
    "window": [{"real": [3.0, 5.5], "imag": [-1.5, 0.01]}],
}
BAIN_POLES = [3.4263903101482 - 0.0127744805929j, 4.8348068410965 - 1.1178766688679j]
WIRE = "-3 / cosh(x)**2 + y**2 / 2"  # with the lowest level −1.5
TRAP = "(x**2 + 1.44 * y**2) / 2"  # with 1.1


def job_of(formula, low, high, depth=0.01):
    return {"potential": {"formula": formula}, "window": [{"real": [low, high], "imag": [-depth, 0.01]}]}


def solved(job, tolerance, basis="auto"):
    numerics = {"basis": basis, "tolerance": tolerance}
    return resonator.solve(job | {"numerics": numerics}, engine="scipy", arrays=False)


def assert_right(result, exact, tolerance):
    assert result.complete and not result.warnings
    for state, energy in zip(result.states, exact, strict=True):
        assert abs(state.energy - energy) <= state.error <= tolerance


@pytest.fixture
def sizes(monkeypatch):
    """Of the bases of elements in which states were converged."""
    found = []
    converge = refinement.Refinement._converge

    def noting(self, family, h, starts):
        found.append(h.basis.total_size)
        return converge(self, family, h, starts)

    monkeypatch.setattr(refinement.Refinement, "_converge", noting)
    return found


def test_a_loose_tolerance_takes_fewer_functions_and_angles(sizes):
    assert len(solved(BAIN, None).thetas) == 3
    finest = max(sizes)
    sizes.clear()
    result = solved(BAIN, 1e-8)
    assert_right(result, BAIN_POLES, 1e-8)
    assert len(result.thetas) == 2 and max(sizes) < 0.6 * finest


def test_a_loose_tolerance_takes_fewer_wavelets():
    job = job_of("-3 / cosh(x)**2", -3, -1) | {"grid": {"length": 40, "spacing": 0.05}}
    sizes = []
    with resonator.Solver(engine="scipy") as solver:
        for tolerance in (None, 1e-6):
            assert_right(solved(job, tolerance, "wavelets"), [-2], 1e-6)
            sizes.append(len(solver.assemble(job | {"numerics": {"tolerance": tolerance}}, 0.1).axes[0]))
    assert sizes[1] < sizes[0] / 2


def test_the_jobs_own_angles_hold():
    result = solved(BAIN | {"scaling": {"thetas": [0.2, 0.4, 0.6]}}, 1e-6)
    assert_right(result, BAIN_POLES, 1e-6)
    assert all([point.theta for point in state.trajectory] == [0.2, 0.4, 0.6] for state in result.states)


def test_a_path_that_proves_too_short_is_laid_again(monkeypatch):
    monkeypatch.setattr("resonator.bases.elements.line.mesh.decay", lambda aim: 2.0)
    assert_right(solved(job_of("-3 / cosh(x)**2", -3, -1), 1e-9, "elements"), [-2], 1e-9)


def test_an_ill_conditioned_scaling_makes_no_false_state():
    """Turned about the barrier, the far well grows a thousandfold, and rounding hides it from the poles."""
    wells = "-1.279 * exp(-0.954 * (x + 2.516)**2) + 0.117 * exp(-0.845 * (x + 1.153)**2)"
    barrier = "0.748 * exp(-0.125 * (x - 3.667)**2) + 0.691 * exp(-0.397 * (x - 4.156)**2)"
    job = job_of(f"{wells} + {barrier}", 0.5, 2.4, 0.46) | {"particle": {"mass": 1.08}}
    best = solved(job | {"scaling": {"method": "exterior"}}, None, "elements")
    assert len(best.states) == 3
    energies = [state.energy for state in solved(job, 1e-2, "elements").states]
    assert energies == pytest.approx([state.energy for state in best.states], abs=1e-5)


def test_it_is_in_the_jobs_unit():
    electronvolts = 27.211386245988
    job = job_of(f"-3 * {electronvolts} / cosh(x)**2", -60, -40) | {"units": {"energy": "eV"}}
    (state,) = solved(job, 1e-8, "elements").states
    assert state.error < 1e-8 and state.re == pytest.approx(-2 * electronvolts, abs=1e-8)


@pytest.mark.parametrize("basis", ["wavelets", "elements"])
def test_a_level_that_is_bound_by_less_is_kept(basis):
    order = 1 + np.sqrt(2e-9)
    result = solved(job_of(f"-{order * (order + 1) / 2:.17g} / cosh(x)**2", -1, 0), 1e-6, basis)
    assert_right(result, [-(order**2) / 2, -1e-9], 1e-6)
    assert result.states[1].re == pytest.approx(-1e-9, rel=1e-3)


@pytest.mark.parametrize("basis", ["wavelets", "elements"])
@pytest.mark.parametrize(("start", "exact"), [(-1e-9, [-2]), (1e-9, [])], ids=["inside", "outside"])
def test_a_narrower_window_is_still_decided(basis, start, exact):
    result = solved(job_of("-3 / cosh(x)**2", -2 + start, -2 + 1e-7), 1e-3, basis)
    assert_right(result, exact, 1e-10)


@pytest.mark.parametrize("depth", [0.3, 0.45])
def test_a_tiny_width_is_kept(depth):
    job = job_of(f"(x**2 / 2 - {depth}) * exp(-0.1 * x**2)", 0.01, 0.3)
    (best,), (eased,) = (solved(job, tolerance, "elements").states for tolerance in (None, 1e-3))
    assert abs(eased.width - best.width) <= eased.width_error + best.width_error < 1e-2 * best.width


@pytest.mark.parametrize(
    ("formula", "basis", "level"), [(TRAP, "wavelets", 1.1), (WIRE, "auto", -1.5), (TRAP, "elements", 1.1)]
)
def test_a_plane_follows_it_both_ways(formula, basis, level):
    job = job_of(formula, level - 0.3, level + 0.3)
    loose, tight = (solved(job, tolerance, basis) for tolerance in (1e-3, 1e-10))
    assert_right(loose, [level], 1e-3)
    assert_right(tight, [level], 1e-10)
    assert loose.states[0].error > 1e-8


def test_what_prevents_it_is_named(monkeypatch):
    (warning,) = solved(BAIN, 1e-18).warnings
    assert "(and 1 more)" in warning and "above numerics.tolerance: double precision" in warning

    x = np.linspace(-15, 15, 301)
    table = {"potential": {"values": np.round(-3 / np.cosh(x) ** 2, 5)}, "grid": {"spacing": 0.1}}
    (warning,) = solved(job_of("", -3, -1) | table, 1e-9).warnings
    assert "above numerics.tolerance: noise in the data" in warning

    monkeypatch.setattr(discretisation, "has_room", lambda needed, mpi: needed < 1.5e6)
    result = solved(job_of("-3 * exp(-x**2 - y**2 / 2)", -2, -1), 1e-12, "wavelets")
    (warning,) = result.warnings
    assert result.complete and "above numerics.tolerance: a finer basis needs more memory" in warning


def test_a_job_without_it_does_not_name_it():
    assert "tolerance" not in resonator.job.to_mapping(resonator.as_job(BAIN))["numerics"]
    with pytest.raises(resonator.InputError, match=r"numerics\.tolerance"):
        solved(BAIN, 0)
