"""Real sweeps of a crystal and of a wire, from the job to the figure."""

import csv
import json

import numpy as np
import pytest

import resonator

# It separates: the bands of a weak grating, above the levels −2 and −1/2 of the well across it.
JOB = """
potential.formula = "0.1 * cos(pi * x) - 3 / cosh(y)**2"
lattice.vectors = [[2.0, 0.0]]
window = [{ real = [-2.5, 0.35], imag = [-0.01, 0.01] }]
sweep."lattice.k" = [[0.32], [0.36], [0.4]]
"""


def grating(k):
    """Its two lowest bands, in plane waves."""
    kinetic = (np.pi * (k + np.arange(-8, 9))) ** 2 / 2
    return np.linalg.eigvalsh(np.diag(kinetic) + 0.05 * (np.eye(17, k=1) + np.eye(17, k=-1)))[:2]


def test_bands_keep_their_tracks_where_they_cross(run_cli, tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    first = run_cli("sweep", "job.toml", "-o", "bands", "--engine", "scipy", cwd=tmp_path)
    assert first.returncode == 0 and "[0.36]" in first.stdout
    rows = csv.DictReader((tmp_path / "bands" / "states.csv").read_text().splitlines())
    assert sorted({json.loads(row["lattice.k"])[0] for row in rows}) == [0.32, 0.36, 0.4]
    saved = (tmp_path / "bands" / "result.json").stat().st_mtime_ns
    swept = resonator.sweep(tmp_path / "job.toml", tmp_path / "bands", engine="scipy")
    assert (tmp_path / "bands" / "result.json").stat().st_mtime_ns == saved
    ks = np.array([0.32, 0.36, 0.4])
    lower, upper = np.transpose([grating(k) for k in ks])
    position, width = resonator.plot(swept)["sweep"].axes
    for line, band in zip(position.lines, (lower - 2, lower - 0.5, upper - 2), strict=True):
        assert line.get_xydata() == pytest.approx(np.transpose([np.pi * (ks - 0.32), band]), abs=1e-7)
    assert [tick.get_text() for tick in width.get_xticklabels()] == ["0.32", "2/5"]


def test_a_point_of_a_sweep_of_conductances_is_drawn(run_cli, tmp_path):
    job = {
        "potential": {"formula": "y**2/2 - a / cosh(x)**2"},
        "scattering": {"energies": [0.8, 1.8]},
        "sweep": {"potential.parameters.a": [1.0]},  # which reflects nothing
    }
    resonator.sweep(job, tmp_path, engine="scipy")
    (point,) = resonator.load(tmp_path).points
    assert point.curves["conductance"] == pytest.approx([1, 2], abs=1e-5)
    done = run_cli("plot", ".", "--format", "svg", cwd=point.directory)
    assert (done.stdout.split(), done.stderr) == (["scattering.svg"], "")
