"""Many centres in wavelets, against multiple scattering between round sites and published levels."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import assert_states, box, make_job

import resonator
from resonator.bases.wavelets.volume import checkpoint, discretisation, levels
from resonator.bases.wavelets.volume.product import Product
from resonator.cli import main
from resonator.parallel.communicator import Communicator
from resonator.potentials.samples import sample
from resonator.potentials.volume.cusps import cusps_of

# A site is a sum of bumps h (1 − r²/R²)⁶, each given as (h, R).
WELL, SHELL, HILL = ((-1.7, 2.6),), ((-17.6, 2.4), (14.0, 3.2)), ((2.5, 2.6),)
SITES = {(0.3, 0.1): SHELL, (6.9, 1.2): SHELL, (3.1, -5.4): WELL, (2.9, 6.2): HILL, (-5.2, -3.3): WELL}
POLES = [-0.398582257, -0.397973015, 0.186125631 - 0.022397730j, 0.187217231 - 0.005661564j]


def cluster(sites=SITES, spacing=0.2, window=None):
    places = np.array(list(sites))
    axes = [
        np.arange(low - 5, high + 5, spacing) for low, high in zip(places.min(0), places.max(0), strict=True)
    ]
    values = 0
    for place, bumps in sites.items():
        squares = sum((x - at) ** 2 for x, at in zip(np.ix_(*axes), place, strict=True))
        values = values + sum(
            height * np.maximum(1 - squares / radius**2, 0) ** 6 for height, radius in bumps
        )
    return make_job({"values": values}, None, spacing, window or box(-0.6, 0.28, 0.025))


@pytest.fixture
def job_file(tmp_path):
    np.save(tmp_path / "v.npy", cluster()["potential"]["values"])
    text = '[potential]\nfile = "v.npy"\n[grid]\nspacing = 0.2\n'
    text += "[[window]]\nreal = [-0.6, 0.28]\nimag = [-0.025, 0.01]\n"
    (tmp_path / "job.toml").write_text(text)
    return tmp_path / "job.toml"


def test_a_cluster_has_the_poles_of_multiple_scattering(engine):
    result = resonator.solve(cluster(), engine=engine, arrays=False)
    assert result.basis == "wavelets" and not result.warnings
    assert_states(result, POLES, 2e-5, 1e-9)


def test_a_3d_cluster_has_them_too():
    shell = ((-20.1, 2.4), (14.0, 3.2))
    result = resonator.solve(
        cluster({(0, 0.1, 0): shell, (6.3, 0.9, -1.4): shell}, 0.3, box(0.1, 0.25, 0.025))
    )
    assert result.basis == "wavelets"
    assert_states(result, [0.183800480 - 0.009952636j, 0.186521543 - 0.016093860j], 5e-5, 1e-9)


@pytest.mark.petsc
def test_three_ranks_find_the_same(run_cli, job_file):
    done = run_cli("solve", job_file, "--json", ranks=3)
    assert done.returncode == 0, done.stderr
    assert_allclose([complex(s["re"], s["im"]) for s in json.loads(done.stdout)["states"]], POLES, 0, 2e-5)


def test_a_level_that_the_block_overlooks_is_found_by_the_proof(monkeypatch):
    """The block is made to lose its highest level once."""
    complete, lost = levels.all_below, []

    def lossy(*arguments):
        pairs = complete(*arguments)
        lost.append(True)
        return pairs.subset(np.arange(len(pairs.energies) - (len(lost) == 1)))

    monkeypatch.setattr(levels, "all_below", lossy)
    result = resonator.solve(cluster(window=box(-0.6, -0.01)), arrays=False)
    assert len(lost) == 2
    assert_states(result, [pole for pole in POLES if pole.real < 0], 1e-6, 1e-9)


def test_a_killed_solve_goes_on_from_what_it_has_finished(job_file, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    folder = job_file.parent / "out"
    monkeypatch.setattr(checkpoint, "WORTH_SAVING", 0.0)
    with monkeypatch.context() as patch, resonator.Solver(engine="scipy") as solver:
        patch.setattr(Product, "turning", killed)
        with pytest.raises(KeyboardInterrupt):
            solver.solve_in_pieces(job_file, checkpoints=folder)
    assert len(list(folder.glob("checkpoint-*.h5"))) == 2
    monkeypatch.setattr(discretisation.VolumeDiscretisation, "search", None)
    assert main(["solve", str(job_file), "-o", str(folder), "--engine", "scipy", "-q"]) == 0
    result = resonator.load(folder)
    assert_states(result, POLES, 2e-5, 1e-9)
    assert np.sum(result.states[0].wavefunction ** 2).real * 0.2**2 == pytest.approx(1, abs=0.02)
    assert not list(folder.glob("checkpoint-*"))


def test_a_basis_that_is_too_large_is_never_made(monkeypatch):
    monkeypatch.setattr(discretisation, "has_room", lambda *_: False)
    monkeypatch.setattr(discretisation, "ProductHamiltonian", None)
    with pytest.raises(resonator.InputError, match="GB, which is more memory than there is"):
        resonator.solve(cluster() | {"numerics": {"basis": "wavelets"}}, arrays=False)


def test_the_bound_states_are_kept_if_only_the_resonances_lack_room(monkeypatch):
    monkeypatch.setitem(discretisation._BYTES, False, (1e15, 0))
    result = resonator.solve(cluster() | {"numerics": {"basis": "wavelets"}}, arrays=False)
    assert not result.complete and len(result.states) == 2 and "more memory" in result.warnings[0]


TWO_WELLS = "-2*exp(-(x**2+y**2)/2) - 1.5*exp(-((x-3)**2+(y-1)**2))"


# The poles are those of the partial waves, whose bars are below 4e-9.
@pytest.mark.parametrize(
    ("formula", "field", "window", "poles"),
    [
        (TWO_WELLS, [0.05, 0.03], box(-1.2, -0.1, 0.05), [-0.8570800344, -0.2194395381 - 0.0027325507j]),
        (
            TWO_WELLS,
            [0.002, 0],
            box(-1.2, -0.05, 0.05),
            [-0.8580355336, -0.3434216786, -0.060965153 - 1.5e-9j],
        ),
        (
            "1.2 * (x**2 + y**2 - 2) * exp(-(x**2 + y**2) / 4)",
            [0.2, 0.1],
            box(-1, 0.9, 0.12),
            [-0.7413213992 - 4.0316e-5j, 0.5924588033 - 0.049577353j, 0.6125819957 - 0.0234571895j],
        ),
    ],
    ids=["oblique", "weak", "above the level"],
)
def test_a_field_gives_the_poles_of_the_partial_waves(formula, field, window, poles):
    job = {"potential": {"formula": formula, "field": field}, "window": [window]}
    result = resonator.solve(job | {"numerics": {"basis": "wavelets"}}, arrays=False)
    assert_states(result, poles, 2e-8, 4e-9)


def test_a_weak_field_needs_no_long_ends_for_states_that_die_in_the_barrier():
    job = {"potential": {"formula": TWO_WELLS, "field": [0.002, 0]}, "window": [box(-1.2, -0.05, 0.05)]}
    x, y = resonator.assemble(job | {"numerics": {"basis": "wavelets"}}, 0.3, engine="scipy").axes
    assert len(x) * len(y) < 6800


@pytest.mark.petsc
def test_a_cluster_in_a_field_has_each_well_shifted_by_its_height(run_cli, job_file):
    """The wells are 8.6 bohr apart, and their polarisability is below 5."""
    text = job_file.read_text().replace('"v.npy"', '"v.npy"\nfield = [0.004, -0.002]')
    job_file.write_text(text.replace("0.28]", "-0.2]") + '[numerics]\nbasis = "wavelets"\n')
    result = json.loads(run_cli("solve", job_file, "--json", ranks=2).stdout)
    assert result["complete"]
    low, high = (state["re"] for state in result["states"])
    apart = np.hypot(np.dot([0.004, -0.002], np.subtract((3.1, -5.4), (-5.2, -3.3))), POLES[1] - POLES[0])
    assert high - low == pytest.approx(apart, abs=1e-4)


def test_the_hydrogen_molecular_ion():
    """At 2 bohr, off the centre and tilted. The levels are the published ones."""
    nuclei = np.array([0.3, -0.2, 0.1]) + np.outer([1, -1], [0.48, 0.6, 0.64])
    formula = " ".join(
        "-1 / sqrt((x - {})**2 + (y - {})**2 + (z - {})**2)".format(*place) for place in nuclei
    )
    result = resonator.solve(make_job(formula, [24] * 3, 0.5, box(-1.2, -0.6)), arrays=False)
    assert result.basis == "wavelets"
    assert_states(result, [-1.1026342, -0.6675344], 5e-5, 1e-7)


def test_point_charges_are_found_under_screening_and_beside_each_other():
    def distance(x, y, z):
        return f"sqrt((x - {x})**2 + (y - {y})**2 + (z - {z})**2)"

    a, b, c = distance(0.11, 0, 0.07), distance(0.5, 0.3, 0), distance(-3, 2.2, 1)
    job = make_job(
        f"-2 * exp(-{a}) / {a} - 1 / {b} + 0.5 / {c} - 9 * exp(-(r - 4)**2)", [16] * 3, 0.4, box(-9, -1)
    )
    cusps = sorted(cusps_of(sample(resonator.as_job(job), Communicator()), 1.0), key=lambda cusp: cusp.charge)
    assert_allclose([cusp.charge for cusp in cusps], [-0.5, 1, 2], 1e-7)
    assert_allclose([cusp.place for cusp in cusps], [(-3, 2.2, 1), (0.5, 0.3, 0), (0.11, 0, 0.07)], 0, 1e-8)


def test_a_cluster_scatters_as_by_multiple_scattering():
    """The cross sections are those of partial waves about one centre, right to 0.02."""
    job = cluster() | {"scattering": {"energies": [0.02, 0.16, 0.187]}, "numerics": {"basis": "wavelets"}}
    curves = resonator.scatter(job, poles=False)
    expected = {
        "phase_shift": ([3.0035, -1.5727, 0.4855], 0.05),
        "time_delay": ([-172.486, 47.384, 424.383], 30),
        "cross_section": ([33.133, 32.869, 22.857], 0.5),
    }
    assert curves.basis == "wavelets"
    for name, (values, widest) in expected.items():
        assert np.all(abs(curves[name] - values) < curves[f"{name}_error"]), name
        assert curves[f"{name}_error"].max() < widest, name


def test_a_broad_pair_that_the_model_places_badly_is_converged_all_the_way():
    axis = np.linspace(-12, 12, 61)
    values = -1.00 / (1 + np.exp((np.hypot(*np.ix_(axis - 0.4, axis + 0.3)) - 2.99) / 0.51))
    job = make_job({"values": values}, None, 0.4, box(0.1, 0.6, 0.09), method="exterior")
    ours, theirs = (
        resonator.solve(job | {"numerics": {"basis": name}}, arrays=False)
        for name in ("wavelets", "elements")
    )
    assert theirs.states
    assert_states(ours, [state.energy for state in theirs.states], 2e-5, 1e-6)
