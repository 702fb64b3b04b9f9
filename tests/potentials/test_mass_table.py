"""A mass from a file or an array, against the same problem as formulas."""

import numpy as np
import pytest

import resonator
from resonator import InputError
from resonator.results import fingerprint
from resonator.results.folder import save

UNITS = {"energy": "meV", "length": "nm"}
WINDOW = [{"real": [-300.0, -120.0], "imag": [-1.0, 1.0]}]
WELL = "-300*exp(-((x - 1.3)**2 + (y + 0.6)**2)/40)"
X = np.linspace(-20, 20, 101)
SQUARES = (X[:, None] - 1.3) ** 2 + (X + 0.6) ** 2


def job_of(potential, mass, degree=None, **more):
    potential = {"formula": potential} if isinstance(potential, str) else potential
    particle = {"mass": mass, "angular_momentum": degree}
    return {"potential": potential, "particle": particle, "units": UNITS, "window": WINDOW} | more


def compare(job, exact, widest):
    found, wanted = (resonator.solve(own, arrays=False).states for own in (job, exact))
    assert len(found) == len(wanted) > 0
    for state, other in zip(found, wanted, strict=True):
        assert abs(state.re - other.re) <= state.error + other.error
        assert state.error < widest


@pytest.fixture
def dot(tmp_path):
    x = np.linspace(0, 40, 401)
    shape = np.exp(-((x - 14) ** 2) / 9)
    columns = [x, -300 * shape, 0.092 - 0.025 * shape, 0.092 - 0.025 * (abs(x - 14) < 2.12), -shape]
    np.savetxt(tmp_path / "dot.dat", np.transpose(columns))
    return tmp_path / "dot.dat"


@pytest.mark.parametrize("degree", [None, 1])
def test_smooth_column_of_the_potentials_file(dot, degree):
    shape = f"exp(-({'r' if degree else 'x'} - 14)**2/9)"
    job = job_of({"file": dot, "column": 2}, {"file": dot, "column": 3}, degree)
    compare(job, job_of(f"-300*{shape}", f"0.092 - 0.025*{shape}", degree), 1e-3)


@pytest.mark.parametrize(
    ("exact", "values", "widest"),
    [
        ("exp(-((x - 1.3)**2 + (y + 0.6)**2)/20)", np.exp(-SQUARES / 20), 0.05),
        ("((x - 1.3)**2 + (y + 0.6)**2 < 10)", SQUARES < 10, 5.0),
    ],
)
def test_array_in_2d(exact, values, widest):
    job = job_of(WELL, 0.092 - 0.025 * values, grid={"length": [40, 40], "spacing": 0.4})
    compare(job, job_of(WELL, f"0.092 - 0.025*{exact}"), widest)


@pytest.mark.parametrize("degree", [None, 1])
def test_step_between_two_rows_counts_in_the_error(dot, degree):
    offset = f"({'r' if degree else 'x'} - 14)"
    well = f"-300*exp(-{offset}**2/9)"
    job = job_of(well, {"file": dot, "column": 4}, degree)
    compare(job, job_of(well, f"0.092 - 0.025*(abs({offset}) < 2.195)", degree), 1.5)


def test_file_counts_by_its_content_and_results_outlive_it(dot, tmp_path):
    path = tmp_path / "job.toml"
    path.write_text(
        'potential.formula = "-300*exp(-(x - 14)**2/9)"\nunits = { energy = "meV", length = "nm" }\n'
        'particle.mass = { file = "dot.dat", column = 3 }\n'
        "window = [{ real = [-300, -120], imag = [-1, 1] }]\n"
    )
    job = resonator.as_job(path)
    (tmp_path / "copy.dat").write_text(dot.read_text())
    assert fingerprint(resonator.as_job(path, {"particle.mass.file": "copy.dat"})) == fingerprint(job)
    assert fingerprint(resonator.as_job(path, {"particle.mass.column": 4})) != fingerprint(job)
    result = resonator.solve(job)
    save(result, tmp_path / "out")
    before = fingerprint(job)
    assert fingerprint(resonator.load(tmp_path / "out").job) == before
    dot.write_text(dot.read_text().replace("9.2", "9.3").replace("9.1", "9.3"))
    assert fingerprint(job) != before
    dot.unlink()
    assert resonator.load(tmp_path / "out").job.particle.mass.column == 3


@pytest.mark.parametrize(
    ("mass", "message"),
    [
        (np.zeros((101, 101)), "holds 0; it must be positive"),
        (np.ones((101, 101)) + 1j, "must be real"),
        (np.ones((101, 90)), "but particle.mass has 101 × 90"),
        (np.ones(101), "is a 1D array, but the potential is 2D"),
        (1 + SQUARES, "must level off to one value"),
        ({"column": 3}, "is 1D, but the potential is 2D"),
        ({"column": 5}, "must be positive"),
        ({"column": 9}, "particle.mass.column"),
        ({"colum": 3}, "unknown key 'particle.mass.colum'"),
    ],
)
def test_bad_tables(dot, mass, message):
    mass = {"file": dot} | mass if isinstance(mass, dict) else mass
    with pytest.raises(InputError, match=message):
        resonator.solve(job_of(WELL, mass, grid={"length": [40, 40], "spacing": 0.4}))


def test_crystal_is_refused(dot):
    job = job_of("cos(x)", {"file": dot, "column": 3}, lattice={"vectors": [2 * np.pi]})
    with pytest.raises(InputError, match="cannot be combined with a table for particle.mass"):
        resonator.as_job(job)


def test_virtual_states_are_refused(dot):
    job = job_of("-exp(-x**2)", {"file": dot, "column": 3}, window=[WINDOW[0] | {"virtual": True}])
    with pytest.raises(InputError, match="virtual needs particle.mass as a formula"):
        resonator.as_job(job)
