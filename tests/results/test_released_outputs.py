"""What version 0.1.0 saved still opens, and its sweep continues."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import resonator
from resonator.results import fingerprint, to_dict
from resonator.results.report import report
from resonator.solving.solver import Solver

SAVED = Path(__file__).parents[1] / "fixtures" / "saved-0.1.0"


@pytest.mark.parametrize(
    ("name", "shape", "kinds"), [("line", (201,), ["bound", "resonance"]), ("plane", (31, 33), ["bound"])]
)
def test_a_result_opens_whole(name, shape, kinds):
    result, saved = resonator.load(SAVED / name), json.loads((SAVED / name / "result.json").read_text())
    assert [state.kind for state in result.states] == kinds
    assert result.warnings == tuple(saved["warnings"]) and result.thresholds == (saved["threshold"],)
    assert result.file_units is None
    assert tuple(map(len, result.axes)) == result.potential.shape == shape
    assert result.eigenvalues and set(result.thetas) <= result.scaled_potentials.keys()
    cell = np.prod([axis[1] - axis[0] for axis in result.axes])
    for state, now, then in zip(result.states, to_dict(result)["states"], saved["states"], strict=True):
        assert list(now.items())[: len(then)] == list(then.items())
        assert (state.width_error, state.nodes, state.partial_widths) == (None, None, None)
        assert np.sum(state.wavefunction**2) * cell == pytest.approx(1, abs=1e-6)
    assert kinds[-1] in report(result).splitlines()[-1]
    assert {"spectrum", "wavefunctions"} <= resonator.plot(result).keys()


@pytest.mark.parametrize("name", ["line", "plane"])
def test_the_same_job_may_replace_its_result_and_keeps_the_columns(name, tmp_path):
    folder = shutil.copytree(SAVED / name, tmp_path / name)
    saved = json.loads((folder / "result.json").read_text())
    assert fingerprint(resonator.as_job(SAVED / f"{name}.toml")) == saved["fingerprint"]
    resonator.save(resonator.load(folder), folder)
    before, after = ((place / "states.csv").read_text().splitlines() for place in (SAVED / name, folder))
    assert all(new.startswith(f"{old},") for old, new in zip(before, after, strict=True))


def test_a_half_finished_sweep_opens():
    result = resonator.load(SAVED / "sweep")
    assert [[state.track for state in point.states] for point in result.points] == [[1, 2], [1, 2], [], []]
    assert "2 of its 4 points are left" in result.warnings[0]
    assert result.points[1].load().states[1].wavefunction.shape == (201,)


def test_a_half_finished_sweep_continues_with_nothing_solved_again(tmp_path, monkeypatch):
    jobs, solve = [], Solver.solve_in_pieces
    monkeypatch.setattr(
        Solver, "solve_in_pieces", lambda self, job, **how: jobs.append(job) or solve(self, job, **how)
    )
    folder = shutil.copytree(SAVED / "sweep", tmp_path / "sweep")
    result = resonator.sweep(SAVED / "sweep.toml", folder, engine="scipy")
    assert [job.potential.parameters["a"] for job in jobs] == [0.9, 1.0]
    assert result.complete and [[state.track for state in p.states] for p in result.points] == [[1, 2]] * 4
    for path in (SAVED / "sweep").glob("points/*/*"):
        assert (folder / path.relative_to(SAVED / "sweep")).read_bytes() == path.read_bytes()
    rows = list(csv.DictReader((folder / "states.csv").read_text().splitlines()))
    saved = json.loads((SAVED / "sweep/points/000001/result.json").read_text())["states"][1]
    assert float(rows[3]["lifetime_seconds"]) / 2.418884e-17 == pytest.approx(saved["lifetime"], rel=1e-6)
