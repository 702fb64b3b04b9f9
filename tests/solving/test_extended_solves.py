"""Wires, surfaces, crystals and saddles, against closed forms and the oracle of `extended_survey`."""

import extended_survey as oracle
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.sparse.linalg import eigs
from scipy.special import eval_hermite, factorial, mathieu_a, mathieu_b

import resonator
from resonator.bases.wavelets.extended import search
from resonator.bases.wavelets.volume import checkpoint

WIRE = "y**2/2 - 0.8*(1 + 0.4*y)/cosh(x)**2"
FESHBACH = 1.10630730312 - 0.008941723236j
GRATING = "-exp(-y**2/2)*(1 + 0.5*cos(pi*x/2) + 0.2*sin(pi*x))"
LATTICE = {"vectors": [[4, 0]], "k": [0.25]}
LEAKY_BAND = 0.120089427755 - 0.010107481042j


def job(formula, low, high, depth=0.05, **keys):
    return {
        "potential": {"formula": formula},
        "window": [{"real": [low, high], "imag": [-depth, 0.01]}],
    } | keys


def check(posed, expected, bar=1e-6, doubt=1e-10, **options):
    result = resonator.solve(posed, **{"engine": "scipy", "arrays": False} | options)
    assert result.complete, result.warnings
    assert len(result.states) == len(expected)
    for state, exact in zip(result.states, expected, strict=True):
        assert abs(state.energy - exact) < state.error + doubt
        assert state.error < bar
    return result


def pole(formula, axes, near):
    energies = oracle.eigenvalues(formula, axes, np.array([near]))
    return energies[np.abs(energies - near).argmin()]


def test_a_wire_has_its_subbands_and_a_feshbach_resonance(engine):
    shares = []
    result = check(
        job(WIRE, 1, 1.2), [FESHBACH], engine=engine, progress=lambda done, text: shares.append(done)
    )
    assert_allclose(result.thresholds, [0.5, 1.5], atol=1e-7)
    assert shares == sorted(shares)
    assert len(set(shares)) > 5


def test_a_target_is_found_from_an_earlier_result():
    posed = {"potential": {"formula": WIRE}, "window": [{"target": [1.1, 0], "count": 1}]}
    with resonator.Solver(engine="scipy") as solver:
        (state,) = solver.solve(posed, arrays=False, start=check(posed, [FESHBACH])).states
    assert abs(state.energy - FESHBACH) < state.error + 1e-10


def test_a_state_is_embedded_only_while_its_symmetry_holds():
    (sealed,) = check(job("y**2/2 - 1/cosh(x)**2", 0.9, 1.1), [1.0]).states
    assert sealed.kind == "bound"
    formula = "y**2/2 - (1 + 1e-3*y)*exp(-x**2)"
    exact = pole(formula, (oracle.open_axis(1), oracle.oscillator_axis(12)), 1.02)
    (broken,) = check(job(formula, 0.9, 1.1), [exact]).states
    assert broken.kind == "resonance"


def test_unequal_leads_each_bring_their_thresholds():
    formula = "y**2/2*(1 + 0.2*tanh(x)) - (1 + 0.3*y)*exp(-x**2)"
    exact = pole(formula, (oracle.open_axis(1), oracle.oscillator_axis(20)), 1.0)
    result = check(job(formula, 0.9, 1.1), [exact], doubt=1e-8)
    assert_allclose(result.thresholds[:2], np.sqrt([0.8, 1.2]) / 2, atol=1e-7)


def test_an_atom_decays_into_a_surface():
    formula = "-0.25*(1 - tanh(y)) - 1.5*exp(-x**2 - (y - 3)**2)"
    axes = oracle.open_axis(0, 6, (4, 16)), oracle.open_axis(0, 8, (4, 16, 64))
    check(job(formula, -0.42, -0.25), [pole(formula, axes, -0.35)], doubt=1e-7)


def test_an_image_tail_holds_a_hydrogenic_series():
    """The well along x binds by 1/2."""
    profile = "(1 - tanh(y))/2 - (1 + tanh(y))/(8*sqrt(y**2 + 1))"
    y, kinetic = oracle.open_axis(1)
    levels = np.sort(np.linalg.eigvals(kinetic + np.diag(eval(profile, vars(np) | {"y": y}))))
    check(job(f"{profile} - 1/cosh(x)**2", -0.6, -0.505), levels[:2] - 0.5, doubt=1e-8)


@pytest.mark.parametrize(("across", "along"), ["xy", "yx"])
def test_walls_give_the_levels_of_a_box(across, along):
    level = brentq(lambda k: k * np.tan(k) - np.sqrt(2e4 - k**2), 1, 1.57) ** 2 / 2
    check(job(f"1e4*(abs({across}) > 1) - 1/cosh({along})**2", 0, 1), [level - 0.5], bar=1e-3)


def test_a_leaky_film_is_searched_up_to_its_continuum():
    film = "-1/(1 + exp(3*(y + 4))) - 1/cosh(y)**2"
    z, kinetic = oracle.open_axis(1)
    levels = np.linalg.eigvals(kinetic + np.diag(-1 / (1 + np.exp(3 * (z + 4))) - 1 / np.cosh(z) ** 2))
    leaky = levels[np.abs(levels + 0.5).argmin()]
    # The well along x binds by 0.3² / 2.
    result = check(job(f"{film} - 0.195/cosh(x)**2", -0.6, -0.52, 0.01), [leaky - 0.045], doubt=1e-8)
    assert "continuum begins" in result.warnings[0]


@pytest.mark.parametrize(
    ("k", "edges"), [(0, [mathieu_a(0, 1), mathieu_b(2, 1)]), (0.5, [mathieu_b(1, 1), mathieu_a(1, 1)])]
)
def test_a_cosine_has_mathieus_band_edges(k, edges):
    check(job("cos(2*x)", -1, 2.1, lattice={"vectors": [[np.pi]], "k": [k]}), np.array(edges) / 2)


def test_a_half_bound_level_leaves_a_rippled_crystal_complete():
    x, kinetic = oracle.periodic_axis(15, 2, 0.3)
    bands = np.linalg.eigvalsh(kinetic + np.diag(0.1 * np.cos(np.pi * x)))
    posed = job("0.1*cos(pi*x) - 3/cosh(y)**2", -2.5, 0.5, lattice={"vectors": [[2, 0]], "k": [0.3]})
    check(posed, [bands[0] - 2, bands[0] - 0.5, bands[1] - 2])


def test_a_gratings_state_is_normalised_with_that_at_minus_k():
    formula = "-exp(-y**2/2)*(1 + 0.05*cos(pi*x/2))"
    exact = pole(formula, (oracle.periodic_axis(11, 4, 0.25), oracle.open_axis(1)), 0.1)
    jobs = (job(formula, 0.09, 0.14, lattice=LATTICE | {"k": [k]}) for k in (0.25, -0.25))
    results = [check(posed, [exact], arrays=True) for posed in jobs]
    right, left = (result.states[0].wavefunction for result in results)
    cell = np.prod([axis[1] - axis[0] for axis in results[0].axes])
    assert abs(np.sum(left * right)) * cell == pytest.approx(1, abs=0.01)


def test_an_oblique_cell_holds_the_same_state_as_a_square_one():
    formula = "0.5*cos(2*x) + 0.3*cos(2*y) - 1/cosh(z)**2"
    exact = -0.5
    for height, k in (0.5, 0.1), (0.3, 0.2):
        x, kinetic = oracle.periodic_axis(15, np.pi, k)
        exact += np.linalg.eigvalsh(kinetic + np.diag(height * np.cos(2 * x)))[0]
    lattice = {"vectors": [[np.pi, 0, 0], [np.pi, np.pi, 0]], "k": [0.1, 0.3]}
    result = check(job(formula, exact - 0.1, exact + 0.1, lattice=lattice), [exact], arrays=True)
    cell = np.prod([axis[1] - axis[0] for axis in result.axes]) * abs(np.linalg.det(result.directions))
    assert np.sum(np.abs(result.states[0].wavefunction) ** 2) * cell == pytest.approx(1, abs=1e-3)


def test_projectors_carry_their_phases_in_an_oblique_cell(tmp_path):
    """In plane waves times oscillator functions, a Gaussian projector is a product of two known factors."""
    (tmp_path / "C.gth").write_text("C GTH-q4\n2 2\n0.35 0\n1\n0.8 1 -1.5\n")
    vectors = np.array([[4.0, 0], [1.5, 3.5]])
    places = np.array([[0.3, 0.2], [2.9, 3.3]])
    k = [0.2, -0.35]
    orders = np.mgrid[-5:6, -5:6].reshape(2, -1).T
    momenta = 2 * np.pi * (orders + k) @ np.linalg.inv(vectors).T
    squares = np.sum(momenta**2, axis=1)
    z = np.linspace(-8, 8, 161)
    n = np.arange(0, 8, 2)[:, None]
    oscillator = eval_hermite(n, z) * np.exp(-(z**2) / 2) / np.sqrt(2.0**n * factorial(n) * np.pi**0.5)
    across = oscillator @ np.exp(-(z**2) / 1.28) * 0.1 / (0.64 * np.pi) ** 0.75
    along = 1.28 * np.pi * np.exp(-0.32 * squares - 1j * places @ momenta.T) / np.linalg.det(vectors) ** 0.5
    projectors = np.kron(along, across)
    matrix = np.diag(np.add.outer(squares / 2, n + 0.5).ravel()) - 1.5 * projectors.T @ projectors.conj()
    levels = np.linalg.eigvalsh(matrix)[:2]
    posed = job("z**2/2", -2, levels[1] + 0.05, lattice={"vectors": [[*v, 0] for v in vectors], "k": k})
    posed["potential"]["pseudopotentials"] = {"C": str(tmp_path / "C.gth")}
    posed["atom"] = [{"element": "C", "position": [*place, 0]} for place in places]
    check(posed, levels, bar=1e-5, doubt=1e-6)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_narrow_window_on_a_saddle_misses_nothing(seed):
    said, _, states, _ = oracle.verdict("saddle", seed)
    assert said == "right"
    assert states


def test_the_assembled_matrix_has_the_pole_and_its_slope():
    posed = job(GRATING, 0.1, 0.14, lattice=LATTICE)
    here, there = (resonator.assemble(posed, theta, engine="scipy") for theta in (0.4, 0.4001))
    unit = np.eye(here.matrix.shape[0])
    matrix = here.matrix @ unit
    assert eigs(matrix, 1, sigma=LEAKY_BAND + 1e-3)[0][0] == pytest.approx(LEAKY_BAND, abs=1e-7)
    slope = here.derivative @ unit
    assert_allclose((there.matrix @ unit - matrix) / 1e-4, slope, atol=1e-3 * np.abs(slope).max())


def test_a_job_without_room_is_refused(monkeypatch):
    monkeypatch.setattr(search, "has_room", lambda size, mpi: False)
    with pytest.raises(resonator.InputError, match="more memory than there is"):
        resonator.solve(job(WIRE, 0, 1.2), engine="scipy")


@pytest.mark.parametrize(
    "posed", [job(GRATING, -1, 0.14, lattice=LATTICE), job("50*(abs(y) > 1.5) - 1/cosh(x)**2", 1.3, 1.5)]
)
def test_a_solve_goes_on_from_its_checkpoints(posed, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "WORTH_SAVING", 0.0)
    with resonator.Solver(engine="scipy") as solver:
        first, _ = solver.solve_in_pieces(posed, checkpoints=tmp_path)
        monkeypatch.setattr(search.ExtendedSearch, "assemble", None)
        again, pieces = solver.solve_in_pieces(posed, checkpoints=tmp_path)
        assert list(pieces)
    assert again.complete
    assert first.states
    assert [(s.kind, s.energy, s.error) for s in again.states] == [
        (s.kind, s.energy, s.error) for s in first.states
    ]


@pytest.mark.petsc
def test_two_ranks_find_a_resonance_and_the_options_reach_it(run_cli, tmp_path):
    path = tmp_path / "job.toml"
    path.write_text(
        f'potential.formula = "{GRATING}"\nlattice = {{ vectors = [[4, 0]], k = [0.25] }}\n'
        "[[window]]\nreal = [0.1, 0.14]\nimag = [-0.05, 0.01]\n"
    )
    done = run_cli(
        "solve", path, "-o", tmp_path / "out", "--", "-eps_view", "-eps_tol", "1e-7", ranks=2, timeout=60
    )
    assert done.returncode == 0, done.stderr
    assert "tolerance: 1e-07" in done.stdout + done.stderr
    (state,) = resonator.load(tmp_path / "out").states
    assert abs(state.energy - LEAKY_BAND) < state.error + 1e-10
    assert state.wavefunction.ndim == 2


def test_states_that_lie_on_thresholds_do_not_spoil_the_count():
    """The levels are −2 or −1/2, plus n + 1/2. Those at 0.5 and 1.5 are in the discs that are left out."""
    job = {
        "potential": {"formula": "y**2/2 - 3/cosh(x)**2"},
        "window": [{"real": [0.7, 2.2], "imag": [-0.05, 0]}],
    }
    result = resonator.solve(job, arrays=False)
    assert result.complete and [state.kind for state in result.states] == ["bound", "bound"]
    assert np.allclose([state.re for state in result.states], [1, 2], atol=1e-8, rtol=0)


def test_two_starts_that_end_on_one_pole_are_not_two_states():
    """An inverted oscillator across a plain one has the poles m + 1/2 − i (n + 1/2)."""
    job = {"potential": {"formula": "(y**2 - x**2)/2"}, "window": [{"real": [0, 2], "imag": [-1.7, 0]}]}
    result = resonator.solve(job, arrays=False)
    found = sorted((state.energy for state in result.states), key=lambda e: (round(e.real, 3), e.imag))
    assert result.complete
    assert np.allclose(found, [0.5 - 1.5j, 0.5 - 0.5j, 1.5 - 1.5j, 1.5 - 0.5j], atol=1e-7, rtol=0)


def test_a_wire_is_no_trap_to_a_window_far_under_its_floor():
    result = check(job("y**2/2 - 6/cosh(x)**2", -4.2, -3.8), [0.5 - 4.5])
    assert_allclose(result.thresholds, [0.5], atol=1e-7)
