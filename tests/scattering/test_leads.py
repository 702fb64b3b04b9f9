"""The conductance between two leads, against exact answers and a chain of slices."""

import io
import json

import numpy as np
import pytest
from references import rounded
from wires import sliced_conductance

import resonator
from resonator.cli import main

BARRIER = "y**2 / 2 + 1 / cosh(x)**2"
ENERGIES = np.array([2.8, 0.7, 1.9, 1.2])
SUBBANDS = np.arange(9) + 0.5


def job_of(formula, energies=ENERGIES, **sections):
    return {"potential": {"formula": formula}, "scattering": {"energies": list(energies)}, **sections}


def eckart(energies, levels=SUBBANDS, height=1.0, width=1.0, mass=1.0):
    """Of the barrier height / cosh²(x / width), summed over channels."""
    k = np.sqrt(2 * mass * np.maximum(np.subtract.outer(energies, levels), 0))
    passed = np.sinh(np.pi * k * width) ** 2
    return np.sum(passed / (passed + np.cosh(np.pi / 2 * np.sqrt(8 * mass * height * width**2 - 1)) ** 2), 1)


def assert_conductance(curves, exact, tolerance, reference_error=0.0):
    """Within the tolerance and within its own errors, which must not be idly wide."""
    misses = np.abs(curves["conductance"] - exact)
    assert np.all(misses <= tolerance), misses
    assert np.all(misses <= curves["conductance_error"] + reference_error), misses
    assert np.all(curves["conductance_error"] <= 300 * tolerance), curves["conductance_error"]


@pytest.mark.parametrize(
    ("job", "levels", "tolerance"),
    [
        (job_of(BARRIER), SUBBANDS, 1e-6),
        (job_of(BARRIER, [0.2, 0.5001, 1.2, 1.2, 1.4999, 1.5, 1.5001]), SUBBANDS, 1e-5),
        (job_of("(x - 5)**2 / 2 + 1 / cosh(y + 40)**2 - 7", ENERGIES - 7), SUBBANDS - 7, 1e-6),
        (job_of("(x**2 + y**2) / 2 + 1 / cosh(z)**2", [1.4, 2.6]), [1, 2, 2], 3e-5),
        (
            job_of("1e6 * (abs(y) > pi / 2) + 1 / cosh(x)**2"),
            (np.arange(1, 4) * np.pi / (np.pi + np.sqrt(2e-6))) ** 2 / 2,
            3e-5,
        ),
        (
            job_of("1 / cosh(y)**2 + 0 * x", [0.2, 0.9, 2.1], lattice={"vectors": [[4, 0]], "k": [0.25]}),
            ((np.arange(-4, 5) + 0.25) * np.pi / 2) ** 2 / 2,
            1e-6,
        ),
    ],
    ids=["harmonic", "thresholds", "moved along y", "3D along z", "hard walls", "sheet"],
)
def test_a_separable_barrier_has_eckarts_transmission(job, levels, tolerance):
    curves = resonator.scatter(job, engine="scipy")
    assert_conductance(curves, eckart(curves.energies, levels), tolerance)
    assert not curves.warnings


def test_other_units_and_masses_are_as_accurate():
    units = {"energy": "meV", "length": "nm"}
    job = job_of("y**2 / 2 + 20 / cosh(x / 5)**2", [20, 40, 60], particle={"mass": 0.067}, units=units)
    mass = 0.067 / 76.199642
    assert_conductance(resonator.scatter(job), eckart([20, 40, 60], SUBBANDS / mass**0.5, 20, 5, mass), 1e-6)


@pytest.mark.parametrize("energies", [[0.7], [0.7, 3.1, 6.0]])
def test_deep_tunnelling_keeps_its_relative_accuracy(energies):
    exact = eckart(energies, height=8, width=2)
    assert exact[0] < 1e-18
    assert_conductance(
        resonator.scatter(job_of("y**2 / 2 + 8 / cosh(x / 2)**2", energies)), exact, exact / 500
    )


def test_a_free_wire_counts_its_channels_and_is_unsure_on_a_threshold():
    assert_conductance(resonator.scatter(job_of("y**2 / 2 + 0 * x")), [3, 1, 2, 1], 1e-6)
    curves = resonator.scatter(job_of("(y**2 + z**2) / 2 + 0 * x", [2.0]))
    assert curves["conductance"] == pytest.approx(1, abs=1e-3)
    assert curves["conductance_error"][0] >= 2  # Two channels open there at once.


@pytest.mark.parametrize("energies", [ENERGIES, [0.7, 1.0]])
def test_a_step_conducts_nothing_below_the_higher_lead(energies):
    k, q = (np.sqrt(2 * np.maximum(np.subtract.outer(energies, SUBBANDS + v), 0)) * np.pi for v in (0, 0.8))
    exact = np.sum(np.sinh(k) * np.sinh(q) / np.maximum(np.sinh((k + q) / 2) ** 2, 1e-300), axis=1)
    assert_conductance(resonator.scatter(job_of("y**2 / 2 + 0.4 * (1 - tanh(x))", energies)), exact, 1e-6)


@pytest.mark.parametrize(("along", "tolerance"), [("0.8 * (abs(x) < 1)", 3e-5), ("1 / (1 + x**2)", 1e-6)])
def test_steps_and_power_tails_agree_with_the_line(along, tolerance):
    line = resonator.scatter(job_of(along, [0.2, 1.4, 0.4]))["transmission"]
    curves = resonator.scatter(job_of(f"y**2 / 2 + {along}", [0.7, 1.9]))
    assert_conductance(curves, [line[0], line[1] + line[2]], tolerance)


def test_a_lopsided_junction_of_unequal_leads_agrees_with_slices():
    formula = "(y - 0.3 * tanh(x))**2 * (0.75 + 0.25 * tanh(x)) + (1 + y) * exp(-(x - 0.5)**2 - y**2)"
    energies = [1.0, 1.8, 2.7]
    potential = eval(f"lambda x, y: {formula}", {"tanh": np.tanh, "exp": np.exp})
    exact = [sliced_conductance(potential, energy) for energy in energies]
    assert_conductance(resonator.scatter(job_of(formula, energies)), exact, 1e-6, reference_error=1e-7)


def test_a_soft_wire_says_that_waves_leave_sideways():
    curves = resonator.scatter(job_of("0.3 / cosh(x)**2 - 1 / cosh(y)**2", [-0.3, 0.2]))
    assert_conductance(curves, eckart(curves.energies, [-0.5], 0.3), 1e-6)
    assert ["sideways" in warning for warning in curves.warnings] == [True]


def table_of(digits):
    x, y = np.ix_(np.linspace(-8, 8, 65), np.linspace(-5, 5, 41))
    return {
        "potential": {"values": rounded((y**2 / 2 + 1 / np.cosh(x) ** 2).ravel(), digits).reshape(65, 41)},
        "grid": {"length": [16, 10], "spacing": 0.25},
        "scattering": {"energies": list(ENERGIES)},
    }


def test_the_rounding_of_a_table_is_in_the_errors():
    assert_conductance(resonator.scatter(table_of(5)), eckart(ENERGIES), 3e-5)


def test_energies_are_halved_until_the_subspace_has_room(monkeypatch):
    monkeypatch.setattr("resonator.eigen.reduced._MOST_VECTORS", 14)
    assert_conductance(resonator.scatter(job_of(BARRIER)), eckart(ENERGIES), 1e-6)
    monkeypatch.setattr("resonator.scattering.transmission.room_for", lambda h, sources: sources.shape[1])
    curves = resonator.scatter(job_of(BARRIER, [0.7]))
    assert np.isnan(curves["conductance"][0]) and "did not converge" in curves.warnings[0]


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("-0.5 / (1 + exp(2 * y)) - exp(-x**2 - (y - 3)**2)", "guides no wave"),
        ("(x**2 + y**2) / 2 + 0.2 * (x**2 * y - y**3 / 3)", "falls for ever"),
        ("20 * (abs(x) > 1) * (abs(y) > 1)", r"leads towards −x, \+x, −y, \+y"),
        ("y**2 / 2 + exp(x)", "no axis of this one is open at both ends"),
    ],
)
def test_what_has_no_two_leads_is_refused(formula, reason):
    with pytest.raises(resonator.InputError, match=reason):
        resonator.scatter(job_of(formula, [2.0]))


def test_the_commands_save_sweep_serve_and_draw_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = '[potential]\nformula = "y**2 / 2 + a / cosh(x)**2"\nparameters = { a = 1 }\n'
    text += "[scattering]\nenergies = [0.7, 1.9]\n"
    (tmp_path / "one.toml").write_text(text)
    (tmp_path / "two.toml").write_text(text + "[sweep]\npotential.parameters.a = [1, 2]\n")
    assert main(["scatter", "one.toml", "-o", "one"]) == main(["plot", "one", "--format", "png"]) == 0
    assert (tmp_path / "one" / "scattering.png").exists()
    assert main(["sweep", "two.toml", "-o", "two"]) == 0
    sweep = resonator.load("two")
    exact = [eckart([0.7, 1.9], height=height) for height in (1, 2)]
    for point, own in zip(sweep.points, exact, strict=True):
        assert_conductance(point.curves, own, 1e-6)
    (axes,) = resonator.plot(sweep)["sweep"].axes
    assert np.allclose([line.get_ydata() for line in axes.lines[:2]], exact, atol=1e-6)
    capsys.readouterr()
    monkeypatch.setattr(
        "sys.stdin", io.TextIOWrapper(io.BytesIO(json.dumps({"job": job_of(BARRIER)}).encode() + b"\n"))
    )
    assert main(["serve"]) == 0
    answer = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert answer["result"]["conductance"] == pytest.approx(eckart(ENERGIES), abs=1e-6)


def test_two_ranks_give_the_exact_conductance(run_python):
    job = job_of(BARRIER, ENERGIES.tolist())
    code = f"""
import json, numpy as np, resonator
from mpi4py import MPI
x, y = np.ix_(np.linspace(-5, 5, 41), np.linspace(-8, 8, 65))
values = x**2 / 2 + 1 / np.cosh(y) ** 2
table = {{"potential": {{"values": values}}, "grid": {{"length": [10, 16], "spacing": 0.25}}}}
found = [resonator.scatter(job).to_dict() for job in ({job}, {job} | table)]
if MPI.COMM_WORLD.rank == 1:
    print(json.dumps(found))
"""
    done = run_python(code, ranks=2, timeout=120)
    assert done.returncode == 0, done.stderr
    for curves in json.loads(done.stdout):
        assert curves["ranks"] == 2
        assert np.all(np.abs(curves["conductance"] - eckart(ENERGIES)) <= curves["conductance_error"])
        assert max(curves["conductance_error"]) < 1e-3
