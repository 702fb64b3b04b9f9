"""Sweeps and `serve` with scattering curves, pseudopotentials, coupled channels and fields."""

import csv
import io
import json

import numpy as np
import pytest

import resonator
from resonator.cli import main
from resonator.results.fields import write_wavefunctions
from resonator.results.report import report as result_report
from resonator.solving.kinds import load_curves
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


@pytest.fixture
def serve(run_cli, capsys, monkeypatch):
    """The answers to some jobs. One rank serves them in this process."""

    def serve(*jobs, ranks=1):
        lines = "".join(json.dumps({"id": number, "job": job}) + "\n" for number, job in enumerate(jobs))
        if ranks > 1:
            return map(json.loads, run_cli("serve", input=lines, ranks=ranks, timeout=60).stdout.splitlines())
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(lines.encode())))
        assert main(["serve", "--engine", "scipy"]) == 0
        return map(json.loads, capsys.readouterr().out.splitlines())

    return serve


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


def test_the_command_sweeps_curves_without_a_window(capsys, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(
        f'potential.formula = "2 / cosh(x)**2"\nscattering.energies = {ENERGIES}\nsweep.particle.mass = [1]\n'
    )
    assert main(["sweep", str(job), "-o", str(tmp_path / "out"), "--json", "--engine", "scipy"]) == 0
    (point,) = json.loads(capsys.readouterr().out)["points"]
    assert point["transmission"] == pytest.approx(eckart(2.0)[0], abs=1e-8)


def test_a_sweep_must_ask_for_something():
    with pytest.raises(resonator.InputError, match=r"\[\[window\]\].*or scattering.energies"):
        resonator.sweep(BARRIER | {"scattering": {}, "sweep": {"particle.mass": [1, 2]}}, engine="scipy")


@pytest.mark.parametrize("ranks", [1, 2])
def test_serve_adds_the_curves_of_a_job_with_a_scattering_table(serve, ranks):
    closed = BARRIER | {"scattering": {"energies": [-1.0]}}
    jobs = closed, BARRIER, BARRIER | {"window": POLE}, BARRIER | {"window": POLE, "scattering": {}}
    refused, *answers = serve(*jobs, ranks=ranks)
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


# With g = 0, the first well has a level at −1/2, and the second has them at shift − 2 and shift − 1/2.
WELLS = {
    "potential": {
        "matrix": [["-1 / cosh(x)**2", "g * exp(-x**2)"], ["g * exp(-x**2)", "shift - 3 / cosh(x)**2"]],
        "parameters": {"g": 0.0, "shift": 2.8},
    },
    "window": [{"real": [0.5, 1.1], "imag": [-0.1, 0.01]}],
}
STARK = {
    "potential": {"formula": "-1 / r"},
    "particle": {"angular_momentum": 0},
    "window": [{"real": [-0.6, -0.45], "imag": [-0.03, 0.01]}],
}
IONISATION = -0.527418175 - 0.007269057j  # hydrogen in a field of 0.1


def test_a_feshbach_resonance_widens_with_the_square_of_its_coupling(tmp_path):
    job = WELLS | {"sweep": {"potential.parameters.g": [0.0, 0.01, 0.02]}}
    resonator.sweep(job, tmp_path, engine="scipy")
    (track,) = resonator.load(tmp_path).tracks.values()
    bare, weak, strong = (state for _, state in track)
    assert bare.energy == pytest.approx(0.8) and bare.channel_weights == pytest.approx((0, 1))
    assert strong.width / weak.width == pytest.approx(4, rel=1e-3)
    assert (strong.re - 0.8) / (weak.re - 0.8) == pytest.approx(4, rel=1e-3)
    row = table(tmp_path / "states.csv")[2]
    assert float(row["partial_width_1_left"]) == pytest.approx(strong.width / 2)
    assert float(row["channel_weight_2"]) == strong.channel_weights[1]

    saved = track[2][0].load()
    wave, points = saved.states[0].wavefunction, len(saved.axes[0])
    assert (wave.shape, saved.potential.shape) == ((2, points), (2, 2, points))
    assert saved.scaled_potentials[saved.thetas[0]][..., -1] == pytest.approx(np.diag([0, 2.8]), abs=1e-6)
    assert "2: 100.0%  1 left: 50.0%, 1 right: 50.0%" in result_report(saved)
    files = write_wavefunctions(tmp_path / "psi.npy", saved)
    assert [file.name for file in files] == ["psi-1-channel-1.npy", "psi-1-channel-2.npy"]
    np.testing.assert_array_equal([np.load(file) for file in files], wave)


def test_levels_of_the_same_shape_in_different_channels_cross():
    job = WELLS | {
        "window": [{"real": [-0.9, -0.2], "imag": [-0.01, 0.01]}],
        "sweep": {"potential.parameters.shift": [1.3, 1.7]},
    }
    tracks = resonator.sweep(job, engine="scipy").tracks.values()
    levels = [[state.re for _, state in track] for track in tracks]
    np.testing.assert_allclose(levels, [[-0.7, -0.3], [-0.5, -0.5]], atol=1e-8)


def test_a_level_is_followed_from_no_field_into_ionisation():
    (track,) = resonator.sweep(
        STARK | {"sweep": {"potential.field": [0, 0.05, 0.1]}}, engine="scipy"
    ).tracks.values()
    assert [state.kind for _, state in track] == ["bound", "resonance", "resonance"]
    assert track[2][1].energy == pytest.approx(IONISATION, abs=1e-8)


def test_an_array_of_matrices_is_saved_with_its_result(tmp_path):
    x = np.linspace(-15, 15, 301)
    matrix = np.multiply.outer(np.cosh(x) ** -2, [[-1, 0.1], [0.1, -3]]) + np.diag([0, 2.8])
    job = WELLS | {"potential": {"matrix": matrix}, "grid": {"spacing": 0.1}}
    result = resonator.solve(job, engine="scipy")
    resonator.save(result, tmp_path)
    again = resonator.solve(resonator.load(tmp_path).job, engine="scipy")
    assert again.states[0].energy == pytest.approx(result.states[0].energy, abs=1e-12)


def test_serve_takes_channels_and_fields(serve):
    stark = STARK | {"potential": STARK["potential"] | {"field": 0.1}}
    ragged = WELLS | {"potential": {"matrix": [[0, 0], [0]]}}
    refused, coupled, field = serve(ragged, WELLS, stark)
    assert "not square" in refused["error"]
    assert coupled["result"]["states"][0]["channel_weights"] == pytest.approx([0, 1])
    assert field["result"]["states"][0]["im"] == pytest.approx(IONISATION.imag, abs=1e-8)


def test_each_point_keeps_the_s_matrix_of_the_channels_that_are_open_there(tmp_path):
    coupled = {"potential.parameters.g": 0.2, "sweep": {"potential.parameters.shift": [0.5, 2.8]}}
    job = resonator.as_job(
        WELLS | {"window": [], "scattering": {"energies": [1.0]}}, coupled, need_windows=False
    )
    resonator.sweep(job, tmp_path, engine="scipy")
    for point, ways in zip(resonator.load(tmp_path).points, (4, 2), strict=True):
        (s,), (own,) = point.curves["s_matrix"], point.curves.open_channels
        np.testing.assert_allclose((s @ s.conj().T)[np.ix_(own, own)], np.eye(ways), atol=1e-8)
