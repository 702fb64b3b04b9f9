"""Sweeps and `serve` with scattering curves, pseudopotentials, coupled channels and fields."""

import csv
import json

import numpy as np
import pytest

import resonator
from resonator.scattering.folder import load_curves
from resonator.sweeps.report import report

ENERGIES = [0.5, 2.0, 3.5]
BARRIER = {
    "potential": {"formula": "height / cosh(x)**2", "parameters": {"height": 2.0}},
    "scattering": {"energies": ENERGIES},
}
POLE = [{"real": [1.0, 3.5], "imag": [-1.3, 0.0]}]


def eckart(height):
    """The transmission at `ENERGIES`, and the first pole."""
    wave, size = np.sinh(np.pi * np.sqrt(2 * np.array(ENERGIES))) ** 2, np.sqrt(8 * height - 1) / 2
    return wave / (wave + np.cosh(np.pi * size) ** 2), (size - 0.5j) ** 2 / 2


def table(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def serve(run_cli, *jobs, ranks=1):
    lines = "".join(json.dumps({"id": number, "job": job}) + "\n" for number, job in enumerate(jobs))
    return [json.loads(line) for line in run_cli("serve", input=lines, ranks=ranks).stdout.splitlines()]


@pytest.mark.parametrize("windows", [[], POLE])
def test_each_point_has_its_curves_and_keeps_them(tmp_path, windows):
    heights = [2.0, 2.5]
    job = BARRIER | {"window": windows, "sweep": {"potential.parameters.height": heights}}
    found = resonator.sweep(job, tmp_path, engine="scipy")
    for swept in (found, resonator.load(tmp_path), resonator.sweep(job, tmp_path, engine="scipy")):
        assert swept.complete and len(swept.tracks) == len(windows)
        for point, height in zip(swept.points, heights, strict=True):
            transmission, pole = eckart(height)
            for curves in (point.curves, point.to_dict(), load_curves(point.directory)):
                np.testing.assert_allclose(curves["transmission"], transmission, atol=1e-8)
            assert [state.energy for state in point.load().states] == pytest.approx([pole] * len(windows))
    rows = table(tmp_path / "curves.csv")
    assert [float(row["transmission"]) for row in rows[3:]] == pytest.approx(eckart(2.5)[0], abs=1e-8)
    assert ("transmission" in report(found)) != bool(windows)


def test_a_sweep_must_ask_for_something():
    with pytest.raises(resonator.InputError, match=r"\[\[window\]\].*or scattering.energies"):
        resonator.sweep(BARRIER | {"scattering": {}, "sweep": {"particle.mass": [1, 2]}}, engine="scipy")


@pytest.mark.parametrize("ranks", [1, 2])
def test_serve_adds_the_curves_of_a_job_with_a_scattering_table(run_cli, ranks):
    closed = BARRIER | {"scattering": {"energies": [-1.0]}}
    jobs = closed, BARRIER, BARRIER | {"window": POLE}, BARRIER | {"window": POLE, "scattering": {}}
    refused, *answers = serve(run_cli, *jobs, ranks=ranks)
    alone, both, chosen = (answer["result"] for answer in answers)
    transmission, pole = eckart(2.0)
    assert "threshold" in refused["error"]
    assert alone["transmission"] == pytest.approx(transmission, abs=1e-8) and not alone["states"]
    assert both["transmission"] == alone["transmission"] and both["complete"]
    assert both["states"][0]["re"] == pytest.approx(pole.real)
    assert len(chosen["energies"]) == len(chosen["reflection"]) > 10


def test_a_level_follows_the_strength_of_a_projector(tmp_path):
    """The projector is the trap's ground state, so it adds its strength to that level and moves no other."""
    strengths = [-0.5, 0.3]
    for h in strengths:
        (tmp_path / f"{h}.gth").write_text(f"C GTH\n 2 2\n 0.3 0\n 1\n 1.0 1 {h}\n")
    job = {
        "potential": {"formula": "r**2 / 2"},
        "atom": [{"element": "C", "position": [0, 0, 0]}],
        "window": [{"real": [0.8, 2.0], "imag": [-0.01, 0.01]}],
        "sweep": {"potential.pseudopotentials.C": [tmp_path / f"{h}.gth" for h in strengths]},
    }
    (track,) = resonator.sweep(job, tmp_path / "out", engine="scipy").tracks.values()
    assert [state.re for _, state in track] == pytest.approx([1.5 + h for h in strengths], abs=1e-6)
    (tmp_path / "0.3.gth").write_text("C GTH\n 2 2\n 0.3 0\n 0\n")
    with pytest.raises(resonator.InputError, match="has changed since 1 of the 2 points"):
        resonator.sweep(job, tmp_path / "out", engine="scipy")
