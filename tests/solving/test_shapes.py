"""Steps of any shape, and masses that are not central, in 2D and 3D."""

import json

import numpy as np
import pytest
from dots import disc_levels
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import jn_zeros
from test_extended_solves import check, job

import resonator
from resonator.bases.wavelets.extended import search

DISC = "((x - 0.31)**2 + (y + 0.17)**2 < 2.25)"
WAVELETS = {"numerics": {"basis": "wavelets"}}


def well_levels(depth, half):
    """The lowest even and odd level of a square well, above its floor."""

    def mismatch(k, n):
        return k * half - n * np.pi / 2 - np.arccos(k / np.sqrt(2 * depth))

    return np.array([brentq(mismatch, 0, np.sqrt(2 * depth), args=(n,)) ** 2 / 2 for n in (0, 1)])


@pytest.fixture
def rounds(monkeypatch):
    """The step, the energies and the errors of each refinement."""
    seen = []
    measured = search.measured

    def recorded(h, *others):
        solution = measured(h, *others)
        seen.append((h.layout.steps.min(), solution.energies.real + h.origin, solution.errors))
        return solution

    monkeypatch.setattr(search, "measured", recorded)
    return seen


@pytest.mark.parametrize(("inner", "top", "bar"), [(1, -0.5, 3e-4), (0.3, -0.5, 2e-3), (2.5, -4.2, 2e-3)])
def test_a_disc_converges_with_the_square_of_the_step_within_its_bars(inner, top, bar, rounds):
    exact = disc_levels(5, 1.5, inner, top)
    mass = 1 if inner == 1 else f"1 + {inner - 1}*{DISC}"
    check(job(f"-5*{DISC}", -5, top, particle={"mass": mass}, **WAVELETS), exact, bar)
    assert len(rounds) > 1
    for step, energies, errors in rounds:
        assert np.all(np.abs(energies[: len(exact)] - exact) < np.minimum(errors[: len(exact)], step**2 / 4))


def test_a_hard_round_wall_is_corrected_for_its_cut():
    radius = 1.5 + 1 / np.sqrt(2e6)
    exact = np.array([jn_zeros(m, 1)[0] for m in (0, 1, 1)]) ** 2 / (2 * radius**2)
    check(job(f"1e6*(1 - {DISC})", 0, 4, **WAVELETS), exact, bar=1e-2)


def test_a_turned_box_has_the_levels_of_its_sides():
    # The two channels that cross in it end where no state reaches.
    formula = "-8*((abs(0.8*x + 0.6*y - 0.2) < 1.3) + (abs(0.6*x - 0.8*y) < 0.9)) * (r < 3.7)"
    exact = well_levels(8, 1.3) + well_levels(8, 0.9)[0] - 16
    result = check(job(formula, -16, -13), exact, bar=1e-3)
    assert result.basis_reason == "the steps are integrated over the basis"


def test_a_wire_with_curved_walls_has_the_subbands_of_its_leads():
    result = resonator.solve(job("20*(abs(y) > 1 + 0.5*exp(-x**2))", 0, 0.8), engine="scipy", arrays=False)
    assert result.thresholds[0] == pytest.approx(well_levels(20, 1)[0], abs=1e-4)
    (state,) = result.states
    assert result.complete
    assert well_levels(20, 1.5)[0] < state.re
    assert state.error < 2e-4


def test_a_smooth_mass_and_a_resonance_agree_with_partial_waves():
    ring = "6*(2.25 < (x - 0.3)**2 + y**2 < 4)"
    posed = job(ring, 0.5, 1.5, particle={"mass": "1 - 0.3*exp(-2*((x - 0.3)**2 + y**2))"})
    exact = resonator.solve(posed, engine="scipy", arrays=False)
    assert exact.basis == "elements"
    check(posed | WAVELETS, [exact.states[0].energy], bar=3e-4, doubt=exact.states[0].error)


def test_a_crystal_of_steps_has_the_bands_of_kronig_and_penney():
    def mismatch(energy):
        k, q = np.sqrt([2 * energy + 0j, 2 * (energy - 3)])
        return (np.cos(k) * np.cos(q) - (k / q + q / k) / 2 * np.sin(k) * np.sin(q)).real - np.cos(
            0.4 * np.pi
        )

    posed = job("3*(cos(pi*x - 0.2) > 0)", 0, 2, lattice={"vectors": [[2]], "k": [0.2]})
    check(posed, [brentq(mismatch, 0.5, 2)], bar=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"numerics": {"basis": "elements"}}, "needs a mass that is constant, or central"),
        ({"particle": {"mass": "1 + 1/(1 + x**2 + 2*y**2)"}}, "particle.mass still changes far out"),
    ],
)
def test_a_mass_that_cannot_be_solved_is_refused(keys, message):
    with pytest.raises(resonator.InputError, match=message):
        resonator.solve(
            job("-3*exp(-x**2 - y**2)", -3, -1, particle={"mass": "1 + exp(-x**2 - 2*y**2)"}) | keys
        )


@pytest.mark.petsc
def test_two_ranks_integrate_steps_and_masses(run_cli, tmp_path):
    path = tmp_path / "job.toml"
    path.write_text(
        f'potential.formula = "-5*{DISC}"\nparticle.mass = "1 - 0.3*{DISC}"\nnumerics.basis = "wavelets"\n'
        "[[window]]\nreal = [-5, -2]\nimag = [-0.01, 0.01]\n"
    )
    assert run_cli("solve", path, "-o", tmp_path / "out", ranks=2, timeout=60).returncode == 0
    states = json.loads((tmp_path / "out" / "result.json").read_text())["states"]
    assert_allclose([state["re"] for state in states], disc_levels(5, 1.5, 0.7, -2), atol=2e-4)
