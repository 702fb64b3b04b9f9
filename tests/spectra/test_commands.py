"""`resonator absorb` and `resonator ldos`: what they print, save, draw and refuse, also in sweeps."""

import csv
import io
import json

import numpy as np
import pytest

import resonator
from resonator.cli import main
from resonator.solving.serve import serve

# Two bound states and a resonance. Below, the reflectionless well, whose density is known.
CAGE = """
[potential]
formula = "-4*exp(-x**2/2) + 1.2*exp(-(x - 3)**2) + 1.2*exp(-(x + 3)**2)"
[[window]]
real = [-2, 1.2]
imag = [-0.1, 0.01]
[ldos]
points = [0.0, 1.0]
energies = [0.5, 0.8, 1.0]
"""
WELL = {"potential": {"formula": "-1 / cosh(x)**2"}, "grid": {"length": 40, "spacing": 0.2}}
WELL_FILE = '[potential]\nformula = "-1 / cosh(x)**2"\n[grid]\nlength = 40\nspacing = 0.2\n'


def density(x, energy):
    k = np.sqrt(2 * np.asarray(energy))
    return (k**2 + np.tanh(x) ** 2) / (k**2 + 1) / (np.pi * k)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cage.toml").write_text(CAGE)
    (tmp_path / "well.toml").write_text(WELL_FILE)

    def run(line, status=0):
        words = line.split()
        assert main(words + ["--engine", "scipy"] * (words[0] not in ("plot", "export"))) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out) if "--json" in words else printed.out

    return run


def test_both_spectra_share_a_folder_and_come_back_as_printed(run, tmp_path):
    printed = run("absorb cage.toml --json -o out")
    assert [line["kind"] for line in printed["lines"]] == ["bound", "bound", "resonance"]
    assert printed["lines"][2]["fano_q"] and printed["initial"][0]["number"] == 0
    assert np.all(np.array(printed["background_error"]) > printed["cross_section_error"])
    local = run("ldos cage.toml --json -o out")
    assert np.shape(local["ldos"]) == np.shape(local["ldos_error"]) == (2, 3)
    out = tmp_path / "out"
    assert resonator.load_curves(out).to_dict() == printed
    assert resonator.load_curves(out / "ldos.json").to_dict() == local
    assert [float(row["background"]) for row in rows_of(out / "absorption.csv")] == printed["background"]
    assert float(rows_of(out / "lines.csv")[2]["strength_im"]) == printed["lines"][2]["strength"][1]
    last = rows_of(out / "ldos.csv")[-2]
    assert [float(last[key]) for key in ("x", "energy", "ldos")] == [1.0, 0.8, local["ldos"][1][1]]
    assert not (out / "arrays.h5").exists()

    figures = resonator.plot_curves(out)
    curve, sticks = figures["absorption"].axes
    drawn = {line.get_label(): line.get_ydata() for line in curve.lines}
    (share,) = (values for name, values in drawn.items() if name.startswith("line at"))
    assert drawn["background"] + share == pytest.approx(drawn["total"])
    assert "edge" in drawn
    assert sticks.lines[0].get_ydata()[0] == printed["lines"][0]["strength"][0]
    assert run("plot out --only ldos --format svg").split() == ["out/ldos.svg"]
    assert "choose from absorption, ldos" in run("plot out --only spectrum", 2)
    assert "is for a sweep" in run("plot out --along x", 2)
    assert "gives maps" in run("export out", 2)
    assert "the densities of another job" in run("ldos cage.toml --set ldos.points=2 -o out", 2)


def test_a_trap_has_only_lines(run):
    trap = "--set potential.formula=x**2/2 --set window.real=[1,2] --set window.imag=[-1,0]"
    text = run(f"absorb well.toml {trap} -o out")
    assert "bound" in text and "cross_section" not in text
    saved = resonator.load_curves("out")
    assert len(saved.energies) == 0 and saved.initial[0].edge is None
    assert saved.lines[0].strength == pytest.approx(1, abs=1e-8)
    (axes,) = resonator.plot_curves(saved)["absorption"].axes
    assert axes.get_ylabel() == "oscillator strength"


def test_a_sweep_of_spectra_is_saved_resumed_and_drawn(run, tmp_path):
    tables = '[absorption]\nenergies = [1.0]\n[ldos]\nenergies = [0.5]\n[sweep]\n"ldos.points" = [0.0, 1.0]\n'
    (tmp_path / "scan.toml").write_text(WELL_FILE + tables)
    printed = run("sweep scan.toml -o scan --json")
    assert printed["points"][0]["energies"] == [1.0]
    assert printed["points"][1]["spectra"]["ldos"]["ldos"] == [[pytest.approx(density(1, 0.5))]]
    saved = resonator.load("scan")
    assert saved.to_dict() == printed
    assert saved.points[1].absorption["cross_section"].tolist() == printed["points"][1]["cross_section"]
    assert [row["x"] for row in rows_of(tmp_path / "scan/ldos.csv")] == ["0.0", "1.0"]
    point = tmp_path / "scan/points/000001/ldos.json"
    written = point.stat().st_mtime_ns
    assert "at (1)" in run("sweep scan.toml -o scan")
    assert point.stat().st_mtime_ns == written
    assert "has changed" in run("sweep scan.toml -o scan --set absorption.energies=2", 2)
    assert "holds a sweep" in run("absorb scan.toml -o scan --force", 2)
    line = resonator.plot(saved)["sweep-2"].axes[0].lines[0]
    assert line.get_ydata() == pytest.approx(density(np.array([0, 1]), 0.5))


def test_a_sweep_with_windows_keeps_lines_states_and_maps(tmp_path):
    job = {
        "potential": {"formula": "-3 / cosh(x)**2"},
        "grid": {"length": 40, "spacing": 0.2},
        "window": [{"real": [-3, -0.1], "imag": [-0.1, 0.1]}],
        "ldos": {"points": "grid", "energies": [0.5]},
        "sweep": {"absorption.initial": [0, 7]},
    }
    good, bad = resonator.sweep(job, tmp_path, engine="scipy").points
    assert bad.error and bad.absorption is None
    assert [line.energy for line in good.absorption.lines] == [pytest.approx(1.5)]
    assert good.load().states[0].wavefunction is not None
    assert resonator.load_curves(good.directory / "ldos.json").maps.max() == good.ldos.map_maximum[0]
    assert list(resonator.plot(tmp_path)) == ["sweep", "sweep-2"]


def test_serve_answers_with_each_spectrum():
    local = {"ldos": {"points": [0.5], "energies": [2.0]}}
    jobs = [WELL | local, WELL | local | {"scattering": {"energies": [1.0]}}, WELL | {"absorption": {}}]
    answers = []
    with resonator.Solver(engine="scipy") as solver:
        lines = "\n".join(json.dumps({"job": job}) for job in jobs)
        serve(solver, io.BytesIO(lines.encode()), answers.append)
    alone, both, refused = answers
    assert alone["result"]["ldos"] == [[pytest.approx(density(0.5, 2.0))]]
    assert both["result"]["transmission"] == [pytest.approx(1)]
    assert both["result"]["spectra"]["ldos"]["ldos"] == alone["result"]["ldos"]
    assert "absorption.energies" in refused["error"]


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("ldos.points", [0, 1], r"1 number, but the job is 2D; one point is written \[\[0.0, 0.0\]\]"),
        ("ldos.points", "map", "grid"),
        ("ldos.energies", [1], "ldos.points is missing"),
        ("absorption.polarisation", [1], "1 numbers, but the job is 2D"),
        ("absorption.polarisation", [0, 0, 1], "at right angles"),
        ("absorption.polarization", [0, 1], "polarisation"),
    ],
)
def test_bad_keys_are_refused_at_loading(key, value, cause):
    with pytest.raises(resonator.InputError, match=cause):
        resonator.as_job({"potential": {"formula": "-exp(-x**2 - y**2)"}}, {key: value}, need_windows=False)


def test_two_ranks_print_and_save_maps_once(run, run_cli, tmp_path):
    settings = ["--set", "ldos.points=grid", "--set", "ldos.energies=[0.5, 2.0]"]
    done = run_cli("ldos", "well.toml", *settings, "--json", "-o", "out", ranks=2, timeout=60, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    printed = json.loads(done.stdout)
    assert (printed["ranks"], printed["points"], printed["ldos"]) == (2, [], [])
    saved = resonator.load_curves("out")
    assert saved.to_dict() == printed
    assert saved.maps == pytest.approx(density(saved.axes[0], [[0.5], [2.0]]), abs=1e-6)
