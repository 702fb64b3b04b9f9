"""Files and arrays as one cell of a crystal. The test of several ranks starts this file as a script."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erf

from resonator.cli import main
from resonator.job import as_job
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.tables.summary import describe
from resonator.tables.tabulated import load_tabulated

pytestmark = pytest.mark.filterwarnings("error")
HEXAGON = 4.8 * np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0]])
SLAB = np.array([*HEXAGON, [0, 0, 30]])
SHAPE = (12, 12, 100)
SITE = np.array([0.7, 1.1, 0])


def load(potential, mpi=None, grid=None, **lattice):
    potential = potential if isinstance(potential, dict) else {"file": potential}
    job = {"potential": potential, "lattice": lattice or None, "grid": grid}
    return load_tabulated(as_job({key: own for key, own in job.items() if own}, need_windows=False), mpi)


def modulation(r, vectors):
    """With no mirror plane, and deepest near SITE."""
    phases = 2 * np.pi * (r - SITE[: r.shape[-1]]) @ np.linalg.pinv(vectors)
    return 1 + 0.2 * np.cos(phases).sum(axis=-1) + 0.1 * np.sin(phases.sum(axis=-1) + phases[..., 0])


def body(r, vectors):
    """A sheet or a chain through the origin."""
    across = r - r @ np.linalg.pinv(vectors) @ vectors
    return -np.exp(-np.square(across).sum(axis=-1) / 3) * modulation(r, vectors)


def in_cell(cell, shape, periodic):
    """The body and its images, on the points of a cell."""
    fractions = np.moveaxis(np.indices(shape), 0, -1) / shape
    is_open = ~np.isin(range(3), periodic)
    images = np.unique((np.indices((2, 2, 2)).reshape(3, -1).T * is_open), axis=0)
    return sum(body((fractions - image) @ cell, cell[periodic]) for image in images)


def cube(path, cell, values, atoms=(SITE,), extra=0, title=""):
    rows = [
        (len(atoms), 0, 0, 0),
        *((n + extra, *edge / n) for n, edge in zip(values.shape, cell, strict=True)),
    ]
    rows += [(1, 1, *atom) for atom in atoms]
    head = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    numbers = np.pad(values, (0, extra), "wrap").ravel().tolist()
    path.write_text(f"{title}\n\n{head}" + "%.10E\n" * len(numbers) % tuple(numbers))
    return path


def npz(path, function, *axes):
    values = function(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
    np.savez(path / "v.npz", values=values, **dict(zip("xyz", axes, strict=False)))
    return path / "v.npz"


def points(table):
    return np.stack(np.meshgrid(*table.axes, indexing="ij"), axis=-1) @ table.crystal.directions


def check_cell(table, vectors, k):
    """Each vector has an axis with one period and its k, and the others are at right angles to all."""
    crystal = table.crystal
    spans = crystal.directions * np.array(crystal.periods)[:, None]
    for vector, phase in zip(vectors, k, strict=True):
        axis = np.linalg.norm(spans - vector, axis=1).argmin()
        assert_allclose(spans[axis], vector, atol=1e-9)
        assert_allclose(np.diff(table.axes[axis]), crystal.periods[axis] / table.shape[axis])
        assert crystal.k[axis] == phase
    is_open = np.equal(crystal.periods, 0)
    assert is_open.sum() == len(spans) - len(vectors)
    assert_allclose(
        (crystal.directions @ crystal.directions.T)[is_open], np.eye(len(spans))[is_open], atol=1e-9
    )
    assert all((np.diff(axis) > 0).all() for axis in table.axes)


TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
CELLS = {
    "hexagonal": (SLAB, SHAPE, "ab"),
    "the other order": (SLAB, SHAPE, "ba"),
    "open along a": (SLAB[[2, 0, 1]], (100, 12, 10), "cb"),
    "leaning": (SLAB + [[0], [0], [1]] * np.array([3.1, -1.7, 0]), SHAPE, "ab"),
    "left-handed": (SLAB * [1, 1, -1], SHAPE, "ab"),
    "turned": (SLAB @ TURN, SHAPE, "ab"),
    "rectangular, backwards": (np.array([[0, -5.0, 0], [4, 0, 0], [0, 0, -30]]), SHAPE, "ab"),
    "chain": (np.diag([20.0, 4, 21]), (30, 8, 32), "b"),
    "tube": (np.array([[22, 0, 1.3], [-11, 19, -0.6], [0, 0, 4]]), (44, 45, 8), "c"),
}


@pytest.mark.parametrize("extra", [0, 1], ids=["open", "closed"])
@pytest.mark.parametrize("name", CELLS)
def test_a_cell_keeps_its_values_and_its_atoms(tmp_path, name, extra):
    cell, shape, axes = CELLS[name]
    periodic = ["abc".index(axis) for axis in axes]
    vectors = cell[periodic]
    site = SITE @ np.linalg.pinv(vectors) @ vectors
    path = cube(tmp_path / "v.cube", cell, in_cell(cell, shape, periodic), [site, site + cell.sum(0)], extra)
    k = [0.1, 0.3][: len(axes)]
    table = load(path, axes=list(axes), k=k)
    check_cell(table, vectors, k)
    (atom,) = table.atoms
    laps = (atom.position - site) @ np.linalg.inv(cell)
    assert_allclose(laps, np.rint(laps), atol=1e-9)
    assert_allclose(table.values, body(points(table) - laps @ cell, vectors), atol=1e-9)
    assert table.bias is None or np.abs(table.bias).max() < 1e-8
    for x, axis, period in zip(
        atom.position @ np.linalg.inv(table.crystal.directions),
        table.axes,
        table.crystal.periods,
        strict=True,
    ):
        assert period or abs(x - axis.mean()) <= axis[1] - axis[0]
    assert abs(np.linalg.det(table.cell)) == pytest.approx(abs(np.linalg.det(cell)))
    assert not [text for text in table.warnings if "cusp" not in text and "upwards" not in text]


def test_a_locpot_and_an_xsf_give_the_cell_in_bohr(tmp_path):
    values = in_cell(SLAB, SHAPE, [0, 1])
    cell = "".join("{} {} {}\n".format(*edge) for edge in SLAB * 0.529177210544)
    numbers = "\n".join(map(str, values.T.ravel() * 27.211386245981))
    (tmp_path / "LOCPOT").write_text(f"t\n1.0\n{cell}H\n1\nDirect\n0 0 0\n\n12 12 100\n{numbers}\n")
    numbers = "\n".join(map(str, np.pad(values, (0, 1), "wrap").T.ravel()))
    grid = f"BEGIN_DATAGRID_3D_v\n13 13 101\n0 0 0\n{cell}{numbers}\nEND_DATAGRID_3D\n"
    (tmp_path / "v.xsf").write_text(f"CRYSTAL\nPRIMVEC\n{cell}BEGIN_BLOCK_DATAGRID_3D\nt\n{grid}")
    for name in ("LOCPOT", "v.xsf"):
        table = load(tmp_path / name, axes=["a", "b"])
        assert_allclose(table.cell, SLAB, atol=1e-7)
        assert_allclose(table.values, body(points(table), HEXAGON), atol=1e-7)


def test_vectors_that_are_the_cubes_own_in_print(tmp_path):
    path = cube(tmp_path / "v.cube", SLAB, in_cell(SLAB, SHAPE, [0, 1]))
    table = load(path, vectors=HEXAGON.round(3).tolist())
    assert_array_equal(table.values, load(path, axes=["a", "b"]).values)
    assert (table.bias, table.cell.shape) == (None, (3, 3))


def test_the_hexagon_in_a_rectangular_supercell(tmp_path):
    cell = np.diag([4.8, 4.8 * 3**0.5, 30])
    r = np.moveaxis(np.indices((12, 20, 60)), 0, -1) / (12, 20, 60) @ cell - [0, 0, 15]
    path = cube(tmp_path / "v.cube", cell, body(r, HEXAGON), [SITE + [0, 0, 15] + b for b in (0, HEXAGON[1])])
    table = load(path, vectors=HEXAGON.tolist())
    assert (table.shape[:2], len(table.atoms), table.bias) == ((12, 10), 1, None)
    assert_allclose(table.values, body(points(table) - [0, 0, 15], HEXAGON), atol=1e-9)


Y = np.linspace(-6, 6, 25)
GRATING = np.array([[4.0, 0]])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("count", [16, 17, 40])
def test_whole_steps_are_not_interpolated(tmp_path, count, sign):
    path = npz(tmp_path, lambda r: body(r, GRATING), -2 + np.arange(count) / 4, Y)
    table = load(path, vectors=(sign * GRATING).tolist(), k=[0.25])
    check_cell(table, sign * GRATING, [0.25])
    assert_allclose(table.values, body(points(table), GRATING), atol=1e-14)
    assert (table.shape, table.bias, table.cell, table.warnings) == ((16, 25), None, None, ())


def test_the_other_periods_count_as_bias():
    x = np.arange(48) / 4
    values = np.cos(np.pi * x / 2) + 0.003 * (x >= 8)
    table = load({"values": values}, grid={"spacing": 0.25}, vectors=[[4.0]])
    assert_array_equal(table.values, values[:16])
    assert_allclose(table.bias, -0.003)


SQUARE = np.linspace(-7, 7, 71)
TABLES = {
    "no whole number of steps": (GRATING, [np.arange(0, 9, 0.23), Y]),
    "less than a step short": (GRATING, [np.arange(0, 4, 0.23), Y]),
    "uneven": (GRATING, [np.linspace(0, 2, 30) ** 1.2 * 2, Y]),
    "a line": (np.array([[4.0]]), [np.arange(0, 9, 0.23)]),
    "a hexagon": (HEXAGON, [np.arange(0, 6, 0.25), np.arange(0, 5, 0.25), Y]),
    "a hexagon on its corner": (4 * np.array([[0.75**0.5, 0.5], [0.75**0.5, -0.5]]), [SQUARE, SQUARE]),
    "a diagonal chain": (np.array([[3.0, 2.5, 0]]), [SQUARE, SQUARE, Y[::2]]),
    "a leaning sheet": (np.array([[4.0, 0, 0], [1, 4, 1]]), [SQUARE[::2]] * 3),
}


@pytest.mark.parametrize("name", TABLES)
def test_an_interpolated_cell_is_within_its_bias(tmp_path, name):
    vectors, axes = TABLES[name]
    k = [0.1, 0.3][: len(vectors)]
    table = load(npz(tmp_path, lambda r: body(r, vectors), *axes), vectors=vectors.tolist(), k=k)
    check_cell(table, vectors, k)
    error = np.abs(table.values - body(points(table), vectors)).max()
    assert error <= np.abs(table.bias).max() < 5e-3
    assert all(period or np.ptp(x) > 9 for x, period in zip(table.axes, table.crystal.periods, strict=True))
    assert "resampled" in table.warnings[-1]


def test_steps_in_a_period_that_is_no_whole_number_of_points():
    values = -1.0 * (np.arange(200) * 0.13 % 4 < 1.5)
    table = load({"values": values}, grid={"spacing": 0.13}, vectors=[[4.0]])
    assert abs(table.values.mean() + 1.5 / 4) < np.abs(table.bias).mean() < 0.1


@pytest.mark.parametrize(
    ("count", "keys", "words"),
    [
        (40, {"vectors": [[4.1, 0]]}, "do not have the period of lattice vector 1"),
        (40, {"vectors": [[3, 0]]}, "do not have the period"),
        (8, {"vectors": [[2, 0]]}, "do not have the period"),
        (40, {"vectors": [[3, 1]]}, "do not have the period"),
        (12, {"vectors": [[4, 0]]}, "do not cover a cell: lattice vector 1 needs 4 bohr"),
        (12, {"vectors": [[4, 4], [4, -4]]}, "do not cover a cell"),
        (16, {"vectors": [[0.2, 0]]}, "check its unit"),
        (16, {"axes": ["a"]}, "give lattice.vectors"),
        (16, {"vectors": [[4, 0]], "grid": {"spacing": 0.1}}, r"leave out \[grid\]"),
    ],
)
def test_a_lattice_that_does_not_fit_is_refused(tmp_path, count, keys, words):
    with pytest.raises(InputError, match=words):
        load(npz(tmp_path, lambda r: body(r, GRATING), 0.7 + np.arange(count) / 4, Y), **keys)


Z = np.arange(100) * 0.3
HEIGHT = (Z + 15) % 30 - 15
STEP = 0.08  # from the vacuum level below the slab to that above


def polar(path, correction, tails=(0, 0), noise=0.0):
    """A sheet across z = 0 with a dipole layer. The cell closes it by what rises from 0 to 1 along z."""
    means = STEP * (erf(HEIGHT) / 2 + (HEIGHT < 0) - correction)
    means -= tails[0] * np.exp(-0.6 * (30 - Z)) + tails[1] * np.exp(-0.5 * Z)
    means += np.random.default_rng(1).normal(0, noise, len(Z))
    values = 2 * (in_cell(SLAB, SHAPE, [0, 1]) + means)  # in rydberg
    return cube(path / "v.cube", SLAB, values, title="Cubefile created from PWScf calculation")


def ringing(place):
    waves = 2 * np.pi * np.arange(1, 50) / 30
    return Z / 30 + (np.sin(np.outer(Z - place, waves)) + np.sin(place * waves)) @ (1 / waves) / 15


CORRECTIONS = {
    "sharp": (1.0 * (Z > 14), 1e-8),
    "a ramp": (np.clip((Z - 13.4) / 3, 0, 1), 1e-8),
    "a wide ramp": (np.clip((Z - 11) / 7.5, 0, 1), 1e-8),
    "off the middle": (np.clip((Z - 19) / 1.5, 0, 1), 1e-8),
    "a sine": ((1 + np.sin(np.clip((Z - 15) / 1.2, -1, 1) * np.pi / 2)) / 2, 1e-8),
    "smooth": ((1 + np.tanh((Z - 15) / 0.5)) / 2, 1e-5),
    "ringing": (ringing(15.1), 1.5e-3),
}


@pytest.mark.parametrize("noise", [0, 3e-4])
@pytest.mark.parametrize("name", CORRECTIONS)
def test_a_dipole_correction_is_cut_out(tmp_path, name, noise):
    correction, tolerance = CORRECTIONS[name]
    table = load(polar(tmp_path, correction, noise=noise), axes=["a", "b"])
    means = table.values.mean(axis=(0, 1))
    assert_allclose([means[:4], means[-4:] - STEP], -STEP / 2, atol=tolerance + 4 * noise)
    assert table.axes[2][0] < -7 < 7 < table.axes[2][-1]
    assert table.bias is None
    assert "dipole correction. The cell is cut" in table.warnings[-1]


@pytest.mark.parametrize(("tails", "noise"), [((0, 0), 0), ((0.5, 1), 0), ((1, 0.3), 3e-4)])
def test_the_field_of_a_polar_slab_is_taken_out(tmp_path, tails, noise):
    table = load(polar(tmp_path, Z / 30, tails, noise), axes=["a", "b"])
    means, bias = (array.mean(axis=(0, 1)) for array in (table.values, table.bias))
    miss = abs(means[-1] - means[0] - STEP)
    assert any(tails) or miss < 1e-8
    # A metal as thick as this sheet would have screened the field over 6 bohr.
    assert miss + 6 * STEP / 30 < bias[-1] - bias[0] < STEP * 0.6
    assert "holds a field of 0.002" in table.warnings[-1]


def test_a_field_that_the_tails_hide_counts_as_bias(tmp_path):
    table = load(polar(tmp_path, Z / 30, (1.5, 9)), axes=["a", "b"])
    assert not [text for text in table.warnings if "field" in text]
    assert np.ptp(table.bias) > STEP


@pytest.mark.parametrize("offset", [0, 0.11])
@pytest.mark.parametrize("barrier", [0, 1, 3])
def test_a_symmetric_slab_keeps_its_values(tmp_path, barrier, offset):
    z = np.abs((Z - offset + 15) % 30 - 15)
    means = 0.3 - np.exp(-0.5 * z) - np.exp(-0.5 * (30 - z)) if not barrier else -1.0 * (z < 3)
    means += 0.2 * (np.abs(z - 5) < 2) * (barrier == 1) + 0.2 * np.exp(-((z - 5) ** 2) / 4) * (barrier == 3)
    values = np.broadcast_to(means[:, None], (100, 12))
    table = load({"values": values, "periodic": True}, grid={"spacing": 0.3}, vectors=[[0, 3.6]])
    assert_array_equal(table.values[:, 0], means[np.rint((table.axes[0] + 14.85) / 0.3).astype(int) % 100])
    assert (len(table.axes[0]) >= 100, table.warnings, table.cell.shape) == (True, (), (2, 2))
    assert offset or np.allclose(table.values, table.values[::-1]) and table.bias is None


def test_an_applied_field_is_refused(tmp_path):
    with pytest.raises(InputError, match="a field of 0.00133 hartree/bohr, as if one was applied"):
        load(polar(tmp_path, 1.5 * (Z > 14) - Z / 60), axes=["a", "b"])


def test_an_open_direction_needs_vacuum(tmp_path):
    path = cube(tmp_path / "v.cube", SLAB, in_cell(SLAB, SHAPE, [0, 1]))
    with pytest.raises(InputError, match=r"no vacuum along the vector \(-2.4, 4.16, 0\)"):
        load(path, axes=["a", "c"])
    with pytest.raises(InputError, match="no vacuum along the vector"):
        load(
            {"values": np.cos(np.pi * Z / 15) + np.zeros((12, 1)), "periodic": True},
            grid={"spacing": 0.3},
            vectors=[[3.6, 0]],
        )


def test_a_cell_that_is_not_periodic_along_its_normal_is_not_rolled(tmp_path):
    values = in_cell(SLAB, SHAPE, [0, 1])
    table = load({"file": cube(tmp_path / "v.cube", SLAB, values), "periodic": False}, axes=["a", "b"])
    assert_allclose(table.values, values, atol=1e-10)
    assert table.cell is None


@pytest.mark.parametrize("name", ["hexagonal", "open along a", "rectangular, backwards", "chain", "tube"])
def test_the_refusal_names_the_lattice_to_add(tmp_path, name, capsys):
    cell, shape, axes = CELLS[name]
    path = cube(tmp_path / "v.cube", cell, in_cell(cell, shape, ["abc".index(axis) for axis in axes]))
    with pytest.raises(InputError) as refusal:
        load(path)
    assert f"add [lattice] axes = {json.dumps(sorted(axes))}" in str(refusal.value)
    assert main(["inspect", str(path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["lattice_axes"] == sorted(axes)
    assert not [note for note in found["notes"] if "cannot" in note or "resampled" in note]


RUNNING = {
    "wire": lambda x, y, z: -np.exp(-(y**2 + z**2) / 3) * (1 + np.exp(-((x - 3) ** 2))),
    "leads with a gap": lambda x, y, z: -np.exp(-(y**2 + z**2) / 3) * (np.abs(x - 2) > 2),
    "surface": lambda x, y, z: 0.3 * np.tanh(z) - np.exp(-((x - 3) ** 2) - y**2 - (z - 2) ** 2),
    "slab": lambda x, y, z: -np.exp(-((z - 3) ** 2)) + 0 * (x + y),
}


@pytest.mark.parametrize("name", RUNNING)
def test_what_runs_on_through_the_faces_is_left_as_it_is(tmp_path, name):
    x = np.arange(-16, 16) * 0.625
    values = RUNNING[name](*np.ix_(x, x, x))
    files = npz(tmp_path, lambda r: values, x, x, x), cube(tmp_path / "v.cube", 20 * np.eye(3), values, ())
    for table in map(load, files):
        assert_allclose(table.values, values, atol=1e-10)
        assert (table.cell, table.crystal, table.warnings) == (None, None, ())
    assert any("runs on through the faces along axis 1" in note for note in describe(files[0])["notes"])


def test_a_plane_of_a_cell_in_other_units(tmp_path):
    values = modulation(np.moveaxis(np.indices((12, 10)), 0, -1) / (12, 10) @ HEXAGON, HEXAGON)
    path = cube(tmp_path / "v.cube", SLAB * 0.529177210544, values[..., None], ())
    potential = {"file": path, "file_units": {"length": "angstrom"}, "factor": -2}
    table = load(potential, axes=["b", "a"], k=[0.1, 0.3])
    check_cell(table, HEXAGON[::-1, :2], [0.1, 0.3])
    assert_allclose(table.values, -2 * values, atol=1e-9)
    with pytest.raises(InputError, match="does not extend along that vector"):
        load(cube(path, SLAB, values[None], ()), axes=["a"])


@pytest.mark.petsc
def test_three_ranks_hold_the_same_cell(tmp_path, run_python):
    polar(tmp_path, Z / 30)
    npz(tmp_path, lambda r: body(r, GRATING), np.arange(0, 9, 0.23), Y)
    run = run_python(Path(__file__), tmp_path, ranks=3, timeout=60, env={"OMPI_MCA_mpi_yield_when_idle": "1"})
    assert run.returncode == 0, run.stderr


if __name__ == "__main__":
    from mpi4py import MPI

    world = Communicator(MPI.COMM_WORLD)
    for file, keys in {"v.cube": {"axes": ["b", "a"]}, "v.npz": {"vectors": GRATING.tolist()}}.items():
        whole, part = (load(Path(sys.argv[1], file), mpi, **keys) for mpi in (None, world))
        assert (world.size, part.warnings, part.atoms) == (3, whole.warnings, whole.atoms)
        for key in ("values", "bias", "rounding"):
            expected, found = (np.broadcast_to(getattr(own, key), own.values.shape) for own in (whole, part))
            assert_allclose(found, expected[:, world.share(whole.shape[1])], rtol=0, atol=1e-14)
