"""Atoms move with their data, and a potential that lacks its projectors is pointed out."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import erf

from resonator import InputError, as_job
from resonator import load as load_saved
from resonator.cli import main
from resonator.parallel.communicator import Communicator
from resonator.potentials.atoms import pseudopotential_warnings, sites_of
from resonator.potentials.samples import sample
from resonator.tables.summary import describe

ANGSTROM = 1 / 0.529177210903
N, STEP = 32, 0.45
GTH = "{} GTH-TEST\n 2 2\n 0.3 0\n 1\n 0.5 1 2.0\n"
PP_X = "Cubefile created from PWScf calculation"


def points(steps):
    return np.moveaxis(np.indices((N, N, N)), 0, -1) @ steps


def molecule(steps, atoms):
    """A periodic well at each atom, as deep as its number."""
    cell, values = N * steps, 0.0
    for number, position in atoms:
        apart = ((points(steps) - position) @ np.linalg.inv(cell) + 0.5) % 1 - 0.5
        values = values - number * np.exp(-2 * np.square(apart @ cell).sum(axis=-1))
    return values


def rows(numbers):
    return "".join(" ".join(f"{x:.8f}" for x in row) + "\n" for row in numbers)


def cube(values, steps, atoms, title=PP_X, core=0):
    head = f"{title}\n\n{len(atoms)} 0.0 0.0 0.0\n" + "".join(f"{N} {rows([step])}" for step in steps)
    return head + "".join(f"{z} {z - core}.0 {rows([at])}" for z, at in atoms) + rows(values.reshape(-1, N))


def xsf(values, steps, atoms):
    cell = rows(N * steps / ANGSTROM)
    text = f"CRYSTAL\nPRIMVEC\n{cell}PRIMCOORD\n{len(atoms)} 1\n"
    text += "".join(f"{z} {rows([at / ANGSTROM])}" for z, at in atoms)
    text += f"BEGIN_BLOCK_DATAGRID_3D\nv\nBEGIN_DATAGRID_3D_v\n{N + 1} {N + 1} {N + 1}\n0 0 0\n{cell}"
    return text + rows(np.pad(values, (0, 1), "wrap").T.reshape(-1, N + 1)) + "END_DATAGRID_3D\n"


def locpot(values, steps, atoms):
    text = (
        f"CO\n1.0\n{rows(N * steps / ANGSTROM)}C O\n1 1\nCartesian\n{rows(at / ANGSTROM for _, at in atoms)}"
    )
    return f"{text}\n{N} {N} {N}\n{rows(values.T.reshape(-1, N))}"


@pytest.fixture
def load(tmp_path):
    def load(text, elements=("C", "O"), periodic=None, **keys):
        (tmp_path / "v").write_text(text)
        for element in elements:
            (tmp_path / element).write_text(GTH.format(element))
        potential = {"file": tmp_path / "v", "pseudopotentials": {e: tmp_path / e for e in elements}}
        job = as_job({"potential": potential | {"periodic": periodic}, **keys}, need_windows=False)
        return job, sample(job, Communicator())

    return load


def centroid(samples, position):
    """Of the well round a point."""
    offsets = np.stack(np.meshgrid(*samples.axes, indexing="ij"), axis=-1) - position
    weights = samples.values * np.exp(-2 * np.square(offsets).sum(axis=-1))
    return np.tensordot(weights, offsets, 3) / weights.sum()


@pytest.mark.parametrize("seed", range(8))
def test_atoms_stay_in_their_wells_however_the_cell_is_turned_and_the_molecule_wrapped(load, seed):
    random, write = np.random.default_rng(seed), (cube, xsf, locpot, cube)[seed % 4]
    frames = Rotation.random(random_state=seed).as_matrix(), -np.eye(3)[[1, 2, 0]], np.eye(3)
    steps = STEP * frames[seed % 3]
    first = random.uniform(-0.1, 0.1, 3) @ (N * steps)
    atoms = [(6, first), (8, first + 3.2 * Rotation.random(random_state=seed + 9).apply([1, 0, 0]))]
    listed, keys = [(z, at + random.integers(-1, 2, 3) @ (N * steps)) for z, at in atoms], {}
    if seed % 4 == 3:
        given = [{"element": str(z), "position": at / ANGSTROM} for z, at in listed]
        listed, keys = [(1, np.ones(3))], {"atom": given, "units": {"length": "angstrom"}}
    job, samples = load(write(molecule(steps, atoms), steps, listed), **keys)
    sites = sites_of(job, samples)
    assert [site.pseudopotential.element for site in sites] == ["C", "O"]
    assert np.linalg.norm(sites[0].position - sites[1].position) == pytest.approx(3.2, abs=1e-5)
    assert max(np.abs(centroid(samples, site.position)).max() for site in sites) < 1e-3
    np.testing.assert_allclose(samples.cell, N * STEP * np.eye(3), atol=1e-5)


STEPS = STEP * np.eye(3)
ATOMS = [(6, np.array([7.1, 7.2, 6.0])), (8, np.array([7.1, 7.2, 8.2]))]
VALUES = molecule(STEPS, ATOMS)


def test_an_atom_and_its_image_are_one(load):
    image = (6, ATOMS[0][1] - N * STEPS[0])
    sites = sites_of(*load(cube(VALUES, STEPS, [image, *ATOMS])))
    np.testing.assert_allclose([site.position for site in sites], [at for _, at in ATOMS], atol=1e-7)


def test_a_box_round_a_molecule_is_no_cell(load):
    assert load(cube(VALUES, STEPS, ATOMS, "a model"))[1].cell is None


@pytest.mark.parametrize(
    ("atoms", "elements", "message"),
    [
        (ATOMS, ["C"], "no file for O"),
        ([], ["C"], r"lists none: give each as an \[\[atom"),
        ([(0, ATOMS[0][1])], ["C"], "does not name the elements"),
        ([ATOMS[0], ATOMS[0]], ["C"], "two atoms lie at"),
        ([ATOMS[0], (8, np.array([7.1, 7.2, 23.0]))], ["C", "O"], "outside the potential's grid"),
    ],
)
def test_refusals_name_the_cause(load, atoms, elements, message):
    with pytest.raises(InputError, match=message):
        sites_of(*load(cube(VALUES, STEPS, atoms, "a model"), elements))


def with_sites(text, *sites):
    """A cube of `ATOMS`, with these numbers, charges and positions in their place."""
    lines = text.split("\n")
    lines[2] = f"{len(sites)} 0 0 0"
    lines[6:8] = [f"{number} {charge} {rows([at]).strip()}" for number, charge, at in sites]
    return "\n".join(lines)


def elements_of(job, samples):
    return [site.pseudopotential.element for site in sites_of(job, samples)]


CUBE, (CARBON, OXYGEN) = cube(VALUES, STEPS, ATOMS), (at for _, at in ATOMS)
BOND, VACUUM = (CARBON + OXYGEN) / 2, CARBON - [0, 0, 3]


@pytest.mark.parametrize(
    ("sites", "elements", "warning"),
    [
        (
            [(8, 0, BOND), (6, 4, CARBON), (8, 6, OXYGEN)],
            "CO",
            "ghosts, by their charge of 0: the atoms numbered 1",
        ),
        ([(6, 6, CARBON), (8, 8, OXYGEN), (0, 0, VACUUM)], "CO", "left out as a dummy"),
        ([(6, 0, CARBON), (8, 0, OXYGEN), (8, 0, VACUUM)], "COO", "If it is a ghost"),
        ([(6, 0, CARBON), (8, 0, OXYGEN)], "CO", None),
        ([(6, 0, CARBON), (8, -0.4, OXYGEN)], "CO", None),
    ],
)
def test_ghosts_and_dummies_of_a_cube(load, sites, elements, warning):
    job, samples = load(with_sites(CUBE, *sites))
    assert elements_of(job, samples) == list(elements)
    assert [warning in line for line in samples.warnings] == [True] * bool(warning)


def test_an_atom_without_an_element_is_known_by_its_valence_or_refused(load):
    job, samples = load(with_sites(CUBE, (0, 4, CARBON), (6, 4, OXYGEN)), ["C"])
    assert elements_of(job, samples) == ["C", "C"] and "taken as C" in samples.warnings[0]
    for number, charge in (0, 0), (0, 4), (0, 5), (200, 200):  # both files have the valence 4
        with pytest.raises(InputError, match=r"such as that at \(7.1, 7.2, 6\).*\[\[atom"):
            load(with_sites(CUBE, (number, charge, CARBON), (8, 8, OXYGEN)))
    given = [{"element": "C", "position": CARBON}]
    assert elements_of(*load(with_sites(CUBE, (0, 0, CARBON)), atom=given)) == ["C"]


def test_the_labels_of_an_xsf_file(load):
    def labelled(*labels):
        return load(xsf(VALUES, STEPS, list(zip(labels, (CARBON, OXYGEN, BOND), strict=False))))

    for labels in ("C_up", "Ow"), ("C10", "OW1"), ("6", "8", "Bq"), ("C", "O", "O_ghost"):
        assert elements_of(*labelled(*labels)) == ["C", "O"]
    for unknown in "0", "X", "Q1":
        with pytest.raises(InputError, match="does not name the elements"):
            labelled(unknown, "O")


def test_a_plane_has_no_pseudopotentials(load):
    table = rows((x, y, -np.exp(-x * x - y * y)) for x in range(-6, 7) for y in range(-6, 7))
    with pytest.raises(InputError, match="needs a 3D potential, but this one is 2D"):
        load(table)


def test_what_a_file_leaves_out_is_a_warning(load, tmp_path):
    job, samples = load(cube(VALUES, STEPS, ATOMS))
    assert not samples.warnings and not pseudopotential_warnings(job, samples)
    (tmp_path / "O").write_text("O GTH\n 2 4\n 0.3 0\n 2 SOC\n 0.5 1 2.0\n 0.5 1 0.0\n 0.01\n")
    assert "of O: its spin-orbit" in pseudopotential_warnings(job, samples)[0]


@pytest.mark.parametrize("seed", range(6))
def test_only_a_potential_without_cusps_is_said_to_lack_its_projectors(load, seed):
    random = np.random.default_rng(seed)
    step, number = (0.1, 0.2, 0.3)[seed % 3], (7, 14)[seed % 2]
    position = step * (N // 2 + random.uniform(-0.5, 0.5, 3) * (seed > 0))
    r = np.linalg.norm(points(step * np.eye(3)) - position, axis=-1).clip(1e-4)
    # Molière's screening, and a Gaussian ion within its valence electrons.
    x = r * number ** (1 / 3) / 0.8853
    bare = -number / r * (0.35 * np.exp(-0.3 * x) + 0.55 * np.exp(-1.2 * x) + 0.1 * np.exp(-6 * x))
    smooth = -5 / r * (erf(r / 0.5) - erf(r / 1.5))

    def warns(values, **header):
        text = cube(values, step * np.eye(3), [(number, position)], **{"title": "a model"} | header)
        return any("potential.pseudopotentials" in line for line in load(text, (), False)[1].warnings)

    assert warns(smooth) and warns(bare, core=2) and not warns(bare)


@pytest.mark.parametrize(
    ("title", "is_partial"),
    [
        ("-Quickstep- HARTREE POTENTIAL", True),
        ("Electrostatic potential from Total SCF Density", True),
        ("Property: ESP [Eh/e]", True),
        ("local potential in hartree", False),
        ("Quantum ESPRESSO", False),
        ("ions + Hartree potential + exchange and correlation", False),
    ],
)
def test_a_header_that_names_only_the_electrostatic_part_is_a_warning(load, tmp_path, title, is_partial):
    warnings = load(cube(VALUES, STEPS, ATOMS, title))[1].warnings
    assert any("exchange and correlation" in line for line in warnings) == is_partial
    assert describe(tmp_path / "v")["atom_list"][1] == {"element": "O", "position": [7.1, 7.2, 8.2]}


@pytest.mark.parametrize(
    ("name", "title", "advice"),
    [
        ("ElecStaticPot.cube", "Cubefile created from ABACUS", "out_pot 1"),
        ("potes.cube", "Cubefile created from ABACUS", "out_pot 1"),
        ("vh.cube", "Generated by octopus 14.0", "vks"),
        ("run_VHXC.cube", "ABINIT generated cube file", "prtpot 1"),
        ("SPIN1_POT.cube", "Cubefile created from ABACUS", None),
        ("vks.cube", "Generated by octopus 14.0", None),
    ],
)
def test_the_name_of_a_part_is_a_warning(tmp_path, name, title, advice):
    (tmp_path / name).write_text(cube(VALUES, STEPS, ATOMS, title))
    notes = [note for note in describe(tmp_path / name)["notes"] if "only part" in note]
    assert [advice in note for note in notes] == [True] * bool(advice)


@pytest.mark.parametrize("exchange", [False, True])
@pytest.mark.parametrize("write", [cube, locpot])
def test_the_vacuum_shows_whether_exchange_is_there(load, write, exchange):
    """Two hydrogen atoms across a face, with Slater's exchange."""
    atoms = [(6, np.array([0.1, 7.2, 6.0])), (8, np.array([0.1, 7.2, 8.2]))]
    apart = [(points(STEPS) - at + N * STEP / 2) % (N * STEP) - N * STEP / 2 for _, at in atoms]
    r = np.linalg.norm(apart, axis=-1)
    values = -((1 + 1 / np.hypot(r, 0.3)) * np.exp(-2 * r)).sum(axis=0)
    values -= exchange * np.cbrt(3 * np.exp(-2 * r).sum(axis=0) / np.pi**2)
    warnings = load(write(values * (2 if write is cube else 27.2114), STEPS, atoms), ())[1].warnings
    advice = "plot_num = 1" if write is cube else "LVTOT"
    assert any(advice in line for line in warnings) != exchange
    assert ("another code" if write is locpot else "potential.pseudopotentials") in warnings[-1]


def test_the_vacuum_level_of_a_cell_is_shown_and_energies_are_counted_from_it(load, tmp_path, capfd):
    """The well is far shorter than the cell, so the level is the constant that is added, in rydberg."""
    well = -6 * np.exp(-0.5 * np.square(points(STEPS) - 7.1).sum(axis=-1))
    load(cube(well + 0.5, STEPS, []), ())
    assert main(["inspect", str(tmp_path / "v"), "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    assert found["vacuum_level"] == pytest.approx(0.25, abs=1e-7) and found["vacuum_level_error"] < 1e-6

    job, out = tmp_path / "job.toml", tmp_path / "out"
    job.write_text(
        'potential.file = "v"\nunits.energy = "rydberg"\nwindow = [{ real = [-3, -0.5], imag = [-1, 1] }]'
    )
    assert main(["solve", str(job), "-o", str(out), "--engine", "scipy"]) == 0
    assert "vacuum level" in (text := capfd.readouterr().out) and "from vacuum" in text
    result = load_saved(out)
    (state,) = result.states
    assert result.vacuum_level == pytest.approx(0.5, abs=2e-7)
    assert state.re_from_vacuum == pytest.approx(state.re - result.vacuum_level, abs=1e-14)
    assert state.error_from_vacuum == pytest.approx(state.error + result.vacuum_level_error)
    assert "re_from_vacuum,error_from_vacuum" in (out / "states.csv").read_text()
