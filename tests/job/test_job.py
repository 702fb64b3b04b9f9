"""Jobs from files, mappings and typed parts; overrides; sweeps; units; and bad input."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from resonator.job import (
    Grid,
    Job,
    Nearest,
    Potential,
    Rectangle,
    Scaling,
    Units,
    as_job,
    parse_override,
    to_mapping,
)
from resonator.messages.errors import InputError

WINDOW = {"real": [-1, 2], "imag": [-1, 0.01]}
WELL = {
    "potential": {"formula": "a * exp(-x**2)", "parameters": {"a": -1}},
    "grid": {"length": 20, "spacing": 0.1},
    "window": [WINDOW],
}
TEXT = """# résonance
[potential]
file = "a.dat"
[[window]]
target = [1.3, -0.02]
count = 6
[sweep]
potential.file = ["a.dat", "b.dat"]
"particle.mass" = { start = 0.1, stop = 0.5, count = 5 }
"""


@pytest.fixture
def job_file(tmp_path):
    for name in ("a.dat", "b.dat"):
        (tmp_path / name).touch()
    (tmp_path / "job.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "job.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_job_files_as_editors_save_them(job_file, encoding, newline):
    job_file.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    job = as_job(job_file)
    assert job.potential.file == job_file.with_name("a.dat")
    assert job.windows == (Nearest(1.3 - 0.02j, 6),)
    assert job.sweep == {"potential.file": ("a.dat", "b.dat"), "particle.mass": (0.1, 0.2, 0.3, 0.4, 0.5)}


def test_relative_files(job_file, monkeypatch):
    job, other = as_job(job_file), job_file.with_name("b.dat")
    assert as_job(job, {"potential.file": "b.dat"}).potential.file == other
    assert as_job(to_mapping(job)).sweep["potential.file"][1] == str(other)
    monkeypatch.chdir(job_file.parent)
    assert as_job(WELL, {"potential.file": "b.dat"}).potential.file == other.resolve()


def test_mappings_survive_json(job_file):
    array = {
        "potential": {"values": np.arange(6.0).reshape(2, 3)},
        "grid": {"spacing": 0.5},
        "window": WINDOW,
    }
    options = {"potential.file_units.energy": "eV", "potential.coordinates": ["x"], "grid.spacing": 0.2}
    for job in (as_job(WELL), as_job(array), as_job(job_file, options)):
        mapping = json.loads(json.dumps(to_mapping(job), allow_nan=False))
        assert to_mapping(as_job(mapping)) == mapping == to_mapping(as_job(job))
    assert to_mapping(as_job(array), arrays=False)["potential"]["values"].startswith("array (2, 3) sha256:")
    named = to_mapping(as_job(WELL, {"potential.function": json.dumps}))
    assert named["potential"]["function"] == "json.dumps"
    with pytest.raises(InputError, match="must be a Python callable"):
        as_job(named)


def test_typed_jobs_are_normalised_and_checked():
    window = Rectangle(np.array([0, 1]), [-1, 0])
    typed = Job(Potential("x*y"), window, Grid([4, 6], np.float32(0.5)), Scaling(np.array([0.4, 0.2, 0.4])))
    job = as_job(typed)
    assert (job.grid, job.grid.shape) == (Grid((4.0, 6.0), (0.5, 0.5)), (9, 13))
    assert (job.scaling.thetas, job.windows) == ((0.2, 0.4), (Rectangle((0, 1), (-1, 0)),))
    with pytest.raises(InputError, match="grid.spacing must be positive"):
        as_job(Job(Potential("x"), window, Grid(4, -1)))


def test_an_array_fills_in_its_grid():
    job = as_job({"potential": {"values": np.zeros((11, 21))}, "grid": {"spacing": 0.5}}, need_windows=False)
    assert job.grid == Grid((5, 10), (0.5, 0.5))
    assert as_job(job, {"grid.spacing": 1}, need_windows=False).grid.length == (10, 20)
    assert as_job(job, {"grid.length": 10}, need_windows=False).grid.spacing == (1, 0.5)


def test_overrides_reach_into_lists_and_leave_the_original():
    settings = ["window.0.real.1=3", "window.1={target=[1,0],count=2}", "scaling.method=exterior"]
    settings += ["scaling.thetas=.5", "potential.formula=a * x**2", "sweep.potential.parameters.a=[1,2]"]
    job = as_job(WELL, dict(map(parse_override, settings)))
    assert job.windows == (Rectangle((-1, 3), (-1, 0.01)), Nearest(1, 2))
    assert (job.scaling, job.potential.formula) == (Scaling((0.5,), "exterior"), "a * x**2")
    assert job.sweep == {"potential.parameters.a": (1, 2)}
    assert WELL["window"] == [{"real": [-1, 2], "imag": [-1, 0.01]}]


@pytest.mark.parametrize("text", ["grid.spacing", "=1", "grid.spacing=", "scaling.thetas=[0.1,"])
def test_bad_settings(text):
    with pytest.raises(InputError, match="KEY=VALUE|not valid TOML"):
        parse_override(text)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"grid": {"length": 1, "spaceing": 1}}, "unknown key 'grid.spaceing'; did you mean 'spacing'?"),
        ({"scaling.theta": 0.1}, "did you mean 'thetas'?"),
        ({"windows": []}, "did you mean 'window'?"),
        ({"grid.mass": 1}, "it belongs under [particle]"),
        ({"grid.spacing.x": 1}, "grid.spacing has no part 'x'"),
        ({"grid": 3}, "grid must be a table"),
        ({"grid.length": None}, "grid.length is missing"),
        ({"grid.length": float("nan")}, "grid.length must be finite, not NaN"),
        ({"grid.length": 10**400}, "too large"),
        ({"grid.length": 1e300, "grid.spacing": 1e-300}, "too many points"),
        ({"grid.spacing": True}, "must be a number, not true"),
        ({"grid.spacing": "0.1"}, "without quotes"),
        ({"grid.spacing": [0.1, 0.1]}, "grid.length is 1D"),
        ({"grid.spacing": 30}, "too small"),
        ({"window": []}, "needs a [[window]]"),
        ({"window.0.real": [2, 2]}, "window.0.real = [2, 2] is empty"),
        ({"window.0.count": 2}, "either real and imag, or target and count"),
        ({"window.0": {"target": 1, "count": 0}}, "window.0.count must be a whole number"),
        ({"window.5.real": [0, 1]}, "the list has 1 entries"),
        ({"scaling.thetas": 0}, "not between 0 and π/2"),
        ({"scaling.thetas": [0.1, 20]}, "20° is 0.349"),
        ({"scaling.method": "similar"}, "did you mean 'similarity'?"),
        ({"scaling.center": [0, 0]}, "the grid is 1D"),
        ({"particle.mass": 0}, "particle.mass must be positive"),
        ({"particle.angular_momentum": 0.5}, "whole number"),
        ({"particle.angular_momentum": 1}, "a radial problem has only r"),
        ({"numerics.order": 7}, "must be even"),
        ({"units.energy": "mev"}, "could be 'meV' or 'MeV'"),
        ({"units.length": "angstrem"}, "did you mean 'angstrom'?"),
        ({"potential": {}}, "with a formula or a file"),
        ({"potential": {"formula": "x", "file": "a"}}, "both formula and file"),
        ({"potential.formula": "x * y"}, "uses y, but the grid is 1D"),
        ({"potential.file": "no-such-file.dat"}, "no-such-file.dat does not exist"),
        ({"potential.file": "."}, "is a folder"),
        ({"potential.column": 3}, "applies to a file"),
        ({"potential.parameters.aa": 1}, "not in the formula; did you mean 'a'?"),
        ({"potential.parameters": {"a": 1, "x": 1}}, "the name of a coordinate"),
        ({"potential.values": [0, 1, float("nan")]}, "potential.values[2] is NaN"),
        ({"potential.values": ["a", "2"]}, "array of numbers"),
        ({"potential.values": [0, 1, 2]}, "[grid] has 201 points, but potential.values has 3"),
        ({"potential.values": np.zeros(201), "scaling.method": "analytic"}, "needs a formula"),
        ({"sweep": {"particle.mas": [1]}}, "did you mean 'mass'?"),
        ({"sweep": {"potential.parameters.b": [1]}}, "not in the formula"),
        ({"sweep": {"particle.mass": []}}, "empty list"),
        ({"sweep": {"particle.mass": {"start": 1, "stop": 2}}}, "needs start, stop and count"),
        ({"sweep": {"particle.mass": {"start": 1, "stop": 2, "count": 1e12}}}, "1,000,000 points"),
    ],
)
def test_bad_input_names_its_cause(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        as_job(WELL, overrides)


def test_unreadable_job_files(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        as_job(tmp_path / "job.toml")
    (tmp_path / "job.toml").write_text("[grid]\nlength = 1,5\n")
    with pytest.raises(InputError, match="line 2.*length = 1,5"):
        as_job(tmp_path / "job.toml")


def test_any_value_under_any_key_is_taken_or_refused(job_file):
    from resonator.job.keys import KEYS

    oddities = [None, True, -1, 0.5, 3, float("inf"), "", "x", [], [[]], [1, "a"], {}, {"a": {}}, 1j, len]
    for base in (as_job(WELL), as_job(job_file)):
        for key in (f"{home}.{name}".lstrip(".") for home, names in KEYS.items() for name in names):
            for value in oddities:
                try:
                    mapping = to_mapping(as_job(base, {key: value}))
                except InputError as error:
                    assert "\n" not in str(error)
                else:
                    assert json.loads(json.dumps(mapping, allow_nan=False)) == mapping


@pytest.mark.parametrize(
    ("units", "hartree", "bohr"),
    [
        (Units(), 1, 1),
        (Units("rydberg", "angstrom"), 2, 0.529177211),
        (Units("eV", "nm"), 27.21138625, 0.0529177211),
        (Units("meV", "fm"), 27211.38625, 52917.7211),
        (Units("MeV", "Bohr"), 27.21138625e-6, 1),
        (Units("cm-1"), 219474.6314, 1),
    ],
)
def test_units(units, hartree, bohr):
    assert (1 / units.hartree, 1 / units.bohr) == pytest.approx((hartree, bohr), rel=2e-9)


def test_the_manual_s_jobs_are_valid(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "job-file.md").read_text(encoding="utf-8")
    jobs = [text for text in re.findall(r"```toml\n(.*?)```", manual, re.DOTALL) if "[[window]]" in text]
    assert jobs
    for text in jobs:
        for name in re.findall(r'= "([\w.]+)"', text):
            (tmp_path / name).touch()
        (tmp_path / "job.toml").write_text(text, encoding="utf-8")
        assert as_job(tmp_path / "job.toml").windows
