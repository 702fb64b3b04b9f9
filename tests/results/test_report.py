"""Width errors, nodes, partial widths and thresholds, as they are saved and printed."""

import csv
import json
import re
from dataclasses import replace

import h5py
import numpy as np
import pytest

import resonator
from resonator import Result, State, as_job
from resonator.formats.provenance import Reading
from resonator.results import to_dict
from resonator.results.report import lifetime_text, report

ATOMIC_TIME = 2.4188843266e-17  # seconds
WINDOW = {"real": [-1, 2], "imag": [-1, 0.01]}
JOB = as_job(
    {"layer": [{"potential": 0}, {"potential": 3, "thickness": 1}, {"potential": 0.25}], "window": WINDOW}
)
BOUND = State("bound", -0.5 + 0j, 1e-10, 1e-11, 0.3, None, width_error=0.0, nodes=0)
NARROW = State(
    "resonance", 1.25 - 4.0617e-20j, 1e-10, 1e-11, 0.3, 1 / 8.1234e-20,
    width_error=3e-22, nodes=1, partial_widths={"left": 2.03085e-20, "right": 6.09255e-20},
)  # fmt: skip
RESULT = Result(
    JOB, "scipy", 1, "exterior", "", (0.3,), 0.0, True, (), (BOUND, NARROW), thresholds=(0.0, 0.25)
)


def table(*states):
    """The printed cells of the last state, by heading."""
    lines = report(replace(RESULT, states=states)).splitlines()
    headings, cells = (re.split(r"\s{2,}", line) for line in (lines[-1 - len(states)], lines[-1]))
    return dict(zip(headings, cells, strict=True))


def test_every_file_holds_the_fields(tmp_path):
    resonator.save(RESULT, tmp_path)
    back = resonator.load(tmp_path)
    assert (back.thresholds, back.job.layers) == ((0.0, 0.25), JOB.layers)
    assert list(map(vars, back.states)) == list(map(vars, RESULT.states))
    seconds = pytest.approx(ATOMIC_TIME / 8.1234e-20)
    bound, narrow = json.loads((tmp_path / "result.json").read_text())["states"]
    assert (bound["lifetime_seconds"], narrow["lifetime_seconds"]) == (None, seconds)
    bound, narrow = csv.DictReader((tmp_path / "states.csv").read_text().splitlines())
    names = ("width_error", "lifetime_seconds", "nodes", "partial_width_left", "partial_width_right")
    assert [bound[name] for name in names] == ["0.0", "", "0", "", ""]
    assert [float(narrow[name]) for name in names] == [3e-22, seconds, 1, 2.03085e-20, 6.09255e-20]
    with h5py.File(tmp_path / "arrays.h5") as file:
        attributes = file["states/2"].attrs
        assert (attributes["nodes"], attributes["partial_width_left"]) == (1, 2.03085e-20)


def test_a_potential_without_a_threshold(tmp_path):
    confined = replace(RESULT, threshold=np.inf, thresholds=())
    resonator.save(confined, tmp_path)
    assert resonator.load(tmp_path).thresholds == ()
    assert re.search("^threshold +none", report(confined), re.M)


def test_one_threshold_is_the_default_and_all_are_printed():
    assert to_dict(Result(JOB, "scipy", 1, "", "", (), 0.5, True, (), ()))["thresholds"] == [0.5]
    assert re.search("^thresholds +0, 0.25 hartree$", report(RESULT), re.M)
    in_joules = replace(RESULT, job=as_job(JOB, {"units.energy": "J"}), thresholds=(1e-40, 4e-20))
    assert re.search("^thresholds +0, 4e-20 J$", report(in_joules), re.M)


def test_a_callable_without_a_grid_keeps_its_dimension(tmp_path):
    job = as_job({"potential": {"function": lambda x, y: x * y}, "window": WINDOW})
    resonator.save(replace(RESULT, job=job), tmp_path)
    assert resonator.load(tmp_path).job.dimension == 2


def test_a_tiny_width_has_the_digits_of_its_own_error():
    row = table(BOUND, NARROW)
    assert [row[name] for name in ("Im E", "width", "+-")] == ["-4.06e-20", "8.12e-20", "3e-22"]
    assert [row[name] for name in ("lifetime", "left", "nodes")] == ["4.96 min", "25.0%", "1"]
    assert max(map(len, report(RESULT).splitlines())) <= 110


def test_columns_that_add_nothing_are_left_out():
    plain = replace(NARROW, width_error=2e-10, nodes=None, partial_widths={"left": 4e-20, "right": 4e-20})
    assert list(table(plain)) == ["#", "kind", "Re E", "Im E", "error", "width", "lifetime", "cvt", "theta"]
    assert table(plain)["lifetime"] == "unresolved"


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (1.1812e-16, "118.1 as"),
        (2.5e-15, "2.500 fs"),
        (7200.1, "2.000 h"),
        (2.03e17, "6.433e+09 years"),
        (3e-27, "3.000e-27 s"),
    ],
)
def test_a_lifetime_has_a_readable_unit(seconds, text):
    width = ATOMIC_TIME / seconds
    state = replace(NARROW, energy=1 - 0.5j * width, lifetime=1 / width, width_error=1e-6 * width)
    assert lifetime_text(state) == text


def test_how_the_file_was_read_is_saved_and_printed(tmp_path):
    reading = Reading("cube", (10, 12, 14), (0.5, 0.4, 0.3), "rydberg", "bohr", "detected", "assumed", "pp.x")
    read = replace(RESULT, file_units=reading)
    resonator.save(read, tmp_path)
    assert resonator.load(tmp_path).file_units == reading
    saved = json.loads((tmp_path / "result.json").read_text())["file_units"]
    assert saved == to_dict(read)["file_units"]
    assert (saved["energy"], saved["energy_source"], saved["shape"]) == ("rydberg", "detected", [10, 12, 14])
    assert (
        "file cube from pp.x, 10 x 12 x 14 points, step 0.5 x 0.4 x 0.3; "
        "lengths in bohr (assumed), energies in rydberg (detected)"
    ) in " ".join(report(read).split())
    assert to_dict(RESULT)["file_units"] is None and not re.search("^file", report(RESULT), re.M)


def test_solve_says_how_it_read_the_file(tmp_path, run_cli):
    x = np.linspace(-20, 20, 201)
    np.savetxt(tmp_path / "v.dat", np.c_[x, -2 / np.cosh(x) ** 2], header="x V (Ry)")
    job = '[potential]\nfile = "v.dat"\n[[window]]\nreal = [-1, -0.1]\nimag = [-0.1, 0.1]\n'
    (tmp_path / "job.toml").write_text(job)
    done = run_cli("solve", "job.toml", "-o", "out", "--engine", "scipy", cwd=tmp_path)
    how = "201 points, step 0.2; lengths in bohr (assumed), energies in rydberg (stated)"
    assert how in " ".join(done.stdout.split()), done.stderr
    result = resonator.load(tmp_path / "out")
    assert how in str(result.file_units) and result.states[0].re == pytest.approx(-0.5, abs=1e-6)
