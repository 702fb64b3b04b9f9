"""Each example runs, prints what its page shows, and agrees with an independent source."""

import os
import runpy
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from dots import lens_levels
from planes import plane_density
from references import assert_states, stark_level, stark_rate
from scipy.constants import atomic_mass, c, e, h, hbar, m_e
from scipy.integrate import solve_ivp
from scipy.optimize import newton
from scipy.sparse import block_diag, diags, identity, kron
from scipy.sparse.linalg import eigs
from scipy.special import eval_legendre, loggamma
from test_docs import ROOT, assert_same_output, blocks
from wires import sliced_conductance

import resonator

EXAMPLES = ROOT / "examples"
GALLERY = ROOT / "docs" / "gallery"

# M ω of the fundamental gravitational modes, by ℓ, from the continued fraction of Leaver (1985).
LEAVER = {2: 0.3736716844 - 0.0889623157j, 3: 0.5994432884 - 0.0927030479j, 4: 0.8091783775 - 0.0941640312j}


def integrate(slope, start, stop, values):
    values = np.array(values, complex)
    return solve_ivp(slope, (start, stop), values, "DOP853", rtol=1e-11, atol=1e-30, first_step=1e-6).y[:, -1]


def radial_pole(potential, kinetic, ell, guess, inner, match, outer, ray):
    """The pole of −kinetic u″ + V u near a guess, by shooting.

    u grows from `inner` to `match`. The outgoing wave's u′/u comes in along a complex line of length `ray`
    to `outer`, and from there along the real axis, which keeps the digits of a very small width.
    """

    def mismatch(energy):
        def curvature(r):
            return (potential(r) - energy) / kinetic + ell * (ell + 1) / r**2

        turn = np.sqrt(1j) if energy.real > 0 else 1
        outgoing = -np.sqrt(curvature(outer + turn * ray) * turn**2 + 0j) / turn
        (y,) = integrate(lambda s, y: turn * (curvature(outer + turn * s) - y**2), ray, 0, [outgoing])
        (y,) = integrate(lambda r, y: curvature(r) - y**2, outer, match, [y])
        u, du = integrate(lambda r, u: [u[1], curvature(r) * u[0]], inner, match, [inner, ell + 1])
        return du - y * u

    # Newton's method keeps its first slope. That is from a real step, as rounding would spoil a secant.
    step = 1e-6 * abs(guess)
    first = mismatch(complex(guess))
    slope = (mismatch(complex(guess) + step) - first) / step
    energy = guess - first / slope
    for _ in range(3):
        energy -= mismatch(energy) / slope
    return energy


def assert_widths(result, poles):
    """Each to 0.1%, however small it is, and within three of its own error bars."""
    for state, pole in zip(result.states, poles, strict=True):
        miss = abs(state.width + 2 * pole.imag)
        assert miss <= 1e-3 * state.width and miss <= 3 * state.width_error + 1e-6 * state.width, pole


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    """Runs a script in an empty folder, checks its output and its picture, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")

    def run_example(name):
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        (shown,) = (block.code for block in blocks(page_of(name)) if block.language == "text")
        assert_same_output(capsys.readouterr().out, shown)
        assert Path(f"{name}.png").stat().st_size
        for result in variables.get(
            "results", {0: variables.get("result") or variables.get("curves") or variables.get("image")}
        ).values():
            assert not result.warnings
        return variables

    yield run_example
    plt.close("all")


def page_of(name):
    return (GALLERY / f"{name.replace('_', '-')}.md").read_text()


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.*")), ids=lambda path: path.stem)
def test_an_example_has_a_page_a_picture_and_a_test(example):
    assert f"<!-- include: ../../examples/{example.name} -->" in page_of(example.stem)
    assert f"(../images/gallery-{example.stem.replace('_', '-')}.png)" in page_of(example.stem)
    assert f"({example.stem.replace('_', '-')}.md)" in (GALLERY / "index.md").read_text()
    assert any(name.startswith(f"test_{example.stem}_") for name in globals())


def test_diatomic_agrees_with_shooting(run_example):
    def curve(r):
        return 99.5 * ((3.76 / r) ** 12 - 2 * (3.76 / r) ** 6)

    result = run_example("diatomic")["result"]
    kinetic = hbar**2 / (2 * 19.98 * atomic_mass * 1e-20) / (100 * h * c)
    guesses = {-33.148: 7.0, -13.852: 7.0, 0.1332: 100.0, 8.9644: 14.0}  # and a radius beyond the barrier
    poles = [radial_pole(curve, kinetic, 30, z, 2.7, 5.6, outer, outer) for z, outer in guesses.items()]
    assert_states(result, poles, 1e-7, reference_error=1e-8)
    assert_widths(result, poles)
    assert [state.nodes for state in result.states] == [0, 1, 2, 3]


def test_fit_agrees_with_shooting(run_example):
    variables = run_example("fit")
    depth, radius, edge = variables["fit"].x
    assert variables["fit"].x == pytest.approx([50, 4.4, 0.65], rel=5e-3)

    def well(r):
        return -depth / (1 + np.exp((r - radius) / edge))

    kinetic = hbar**2 / (2 * 0.984 * atomic_mass * 1e-30) / (1e6 * e)
    for ell, result in variables["results"].items():
        poles = [
            radial_pole(well, kinetic, ell, state.energy, 1e-4, 4.0, 25.0, 100.0) for state in result.states
        ]
        assert_states(result, poles, 1e-5, reference_error=1e-8)


def test_alpha_decay_agrees_with_shooting(run_example):
    results = run_example("alpha_decay")["results"]
    kinetic = hbar**2 / (2 * 3.926 * atomic_mass * 1e-30) / (1e6 * e)
    for depth in min(results), max(results):

        def barrier(r, depth=depth):
            coulomb = (3 - (r / 7.2) ** 2) / 14.4 if r.real < 7.2 else 1 / r
            return -depth / (1 + np.exp((r - 7.2) / 0.6)) + 2 * 82 * 1.44 * coulomb

        pole = radial_pole(barrier, kinetic, 0, round(results[depth].states[0].re, 3), 1e-6, 8.5, 80.0, 40.0)
        assert_states(results[depth], [pole], 1e-7, reference_error=1e-8)
        assert_widths(results[depth], [pole])


def test_field_ionisation_agrees_with_parabolic_coordinates(run_example):
    for field, result in run_example("field_ionisation")["results"].items():
        (state,) = result.states
        assert_states(
            result, [stark_level(field, 0, 0, 0, -0.5 - 2.25 * field**2)], 1e-10, reference_error=1e-11
        )
        if field < 0.02:
            assert state.width == pytest.approx(stark_rate(field, state.re, 0, 0, 1), rel=0.01, abs=0)


def test_diode_agrees_with_transfer_matrices():
    kinetic = hbar**2 / (2 * m_e * 1e-18) / (1e-3 * e)
    lead = 0.067

    def right_edge(energy):
        """ψ and ψ′/m, and the ψ′/m of an outgoing wave, if ψ leaves to the left with amplitude 1."""
        outgoing = 1j * np.sqrt(lead * energy / kinetic) / lead
        pair = np.array([1, -outgoing])
        for thickness, height, mass in (2.5, 240, 0.092), (9, 0, 0.067), (4, 240, 0.092):
            k = np.sqrt(mass * (energy - height) / kinetic)
            cos = np.cos(k * thickness)
            sin = np.sin(k * thickness)
            pair = np.array([[cos, sin * mass / k], [-sin * k / mass, cos]]) @ pair
        return *pair, outgoing * pair[0]

    poles = [
        newton(lambda z: np.subtract(*right_edge(z)[1:]), z, tol=1e-11)
        for z in (35 - 1j, 138 - 4j, 296 - 19j)
    ]
    result = resonator.solve(EXAMPLES / "diode.toml")
    assert_states(result, poles, 1e-8, reference_error=1e-9)
    assert_widths(result, poles)
    for state, pole in zip(result.states, poles, strict=True):
        left = 1 / (1 + abs(right_edge(pole)[0]) ** 2)
        assert state.partial_widths["left"] / state.width == pytest.approx(left, abs=1e-3)


def test_ringdown_agrees_with_leaver(run_example):
    for ell, result in run_example("ringdown")["results"].items():
        assert_states(result, [LEAVER[ell] ** 2], 1e-6, reference_error=2e-10)


def test_polarisable_agrees_with_radial_shooting(run_example):
    def well(r):
        return -2.2 * np.exp(-(r**2) / 5) - 10 / (r**2 + 6) ** 2

    result = run_example("polarisable")["result"]
    levels = [(0, -1.159), (1, -0.4532), (0, -0.0942), (2, 0.0489 - 0.0061j)]
    poles = [radial_pole(well, 0.5, ell, guess, 1e-5, 4.0, 12.0, 60.0) for ell, guess in levels]
    assert_states(result, np.repeat(poles, [2 * ell + 1 for ell, _ in levels]), 1e-5, reference_error=1e-9)
    assert result.center == pytest.approx((0.7, -0.4, 0.2), abs=0.01)


def test_the_first_resonance_and_its_table_agree_with_shooting(tmp_path, monkeypatch):
    """Their commands and output are tested with the other pages."""

    def well(r):
        return -14 * np.exp(-((r / 2.5) ** 2)) + 5 * np.exp(-(((r - 4.5) / 1.5) ** 2))

    def first_block(page, language):
        text = (ROOT / "docs" / page).read_text()
        return next(block.code for block in blocks(text) if block.language == language)

    monkeypatch.chdir(tmp_path)
    exec(first_block("table.md", "python"), {})
    kinetic = hbar**2 / (2 * m_e * 1e-20) / e
    for ell, guesses in enumerate([(-6.19, 1.969 - 0.045j), (-1.579, 5.199 - 0.529j)]):
        poles = [radial_pole(well, kinetic, ell, z, 1e-6, 3.0, 15.0, 20.0) for z in guesses]
        for page in "tutorial.md", "table.md":
            job = tomllib.loads(first_block(page, "toml"))
            result = resonator.solve(resonator.as_job(job, {"particle.angular_momentum": ell}), arrays=False)
            assert_states(result, poles, 1e-4, reference_error=1e-8)
            assert not result.warnings


def test_feshbach_agrees_with_the_exact_solution(run_example):
    curves = run_example("feshbach")["result"]
    inside = np.array([[-0.3, 0.12], [0.12, -0.4]])
    levels, frame = np.linalg.eigh(inside)
    for energy, phase, error in zip(
        curves.energies, curves["phase_shift"], curves["phase_shift_error"], strict=True
    ):
        q = np.sqrt(2 * (energy - levels))
        k = np.sqrt(2 * energy)
        kappa = np.sqrt(2 * (2 - energy))
        ratio = frame * (q / np.tan(2 * q)) @ frame.T  # ψ′/ψ at r = 2
        exact = np.arctan(k / (ratio[0, 0] - ratio[0, 1] ** 2 / (ratio[1, 1] + kappa))) - 2 * k
        assert abs(np.sin(phase - exact)) <= error < 1e-9


def test_pole_path_agrees_with_the_exact_solution(run_example):
    def mismatch(k, depth):
        q = np.sqrt(k**2 + 2 * depth)
        p = np.sqrt(k**2 - 0.8)
        return q / np.tan(q) * (np.cos(p) - 1j * k * np.sin(p) / p) - p * np.sin(p) - 1j * k * np.cos(p)

    result = run_example("pole_path")["result"]
    assert result.complete and len(result.tracks) == 2
    assert list(dict.fromkeys(state.kind for _, state in result.tracks[2])) == [
        "bound",
        "virtual",
        "resonance",
    ]
    for point in result.points:
        for state in point.states:
            guess = np.sqrt(2 * state.energy) * (-1 if state.kind == "virtual" else 1)
            k = newton(mismatch, guess, args=tuple(point.parameters.values()), tol=1e-13)
            assert abs(state.energy - k**2 / 2) <= state.error + 1e-14 < 1e-9


def pole_on_grid(across, z, angle, guess):
    """With differences of order 12 along z e^{iθ}. `across` gives the rest of H at a point, as a matrix."""
    turn = np.exp(1j * angle)
    offsets = np.arange(-6, 7)
    weights = np.linalg.solve(np.vander(offsets, increasing=True).T, 2 * np.eye(13)[2])
    along = diags(-weights / (2 * (turn * (z[1] - z[0])) ** 2), offsets, (len(z), len(z)))
    matrix = kron(along, identity(len(across(0)))) + block_diag([across(turn * own) for own in z])
    return eigs(matrix.tocsc(), 1, sigma=guess, return_eigenvectors=False)[0]


def test_wire_agrees_with_slices_and_finite_differences(run_example):
    def impurity(x, y):
        return -1.6 * (1 + 0.3 * y) * np.exp(-10 * x**2)

    curves = run_example("wire")["result"]
    for index in 0, curves["conductance"].argmax(), np.abs(curves["conductance"] - 0.4).argmin():
        exact = sliced_conductance(
            lambda x, y: y**2 / 2 + impurity(x, y), curves.energies[index], 2, step=0.01
        )
        assert abs(curves["conductance"][index] - exact) <= min(curves["conductance_error"][index], 1e-4)
    ladder = np.diag(np.sqrt(np.arange(1, 10) / 2), 1)  # With its transpose: y, in oscillator states.

    def across(x):
        return np.diag(np.arange(10) + 0.5) + impurity(x, 0) * (np.eye(10) + 0.3 * (ladder + ladder.T))

    (state,) = curves.states
    pole = pole_on_grid(across, np.arange(-28, 28, 0.04), 0.35, state.re)
    assert abs(state.energy - pole) <= state.error + 1e-8 < 1e-6


def test_adatom_agrees_with_finite_differences_about_its_axis(run_example):
    # Gaussians of the distance from the axis, which is scaled too, are made orthonormal.
    exponents = np.geomspace(1e-3, 4, 22)
    sums = np.add.outer(exponents, exponents)
    frame = np.linalg.inv(np.linalg.cholesky(1 / (2 * sums)))
    kinetic = frame @ (np.outer(exponents, exponents) / sums**2) @ frame.T * np.exp(-0.5j)
    atom = frame @ (1 / (2 * (sums + np.exp(0.5j) / 1.5))) @ frame.T
    for height, result in run_example("adatom")["results"].items():

        def across(z, height=height):
            z = z + height / 2  # The path turns about a point between the surface and the atom.
            surface = -0.5 / (1 + np.exp(2 * z)) - 1 / (4 * np.sqrt(z**2 + 1) * (1 + np.exp(-2 * z)))
            return kinetic + surface * np.eye(22) - 2.1 * np.exp(-((z - height) ** 2) / 1.5) * atom

        pole = pole_on_grid(across, np.arange(-60, 18, 0.18), 0.25, result.states[0].re)
        assert_states(result, [pole], 1e-5, reference_error=1e-7)


def test_lens_dot_agrees_with_finite_elements_about_its_axis(run_example):
    result = run_example("lens_dot")["result"]
    kinetic = hbar**2 / (2 * m_e * 1e-18) / (1e-3 * e) / np.array([0.04, 0.067])
    coarse, fine = (lens_levels(18.75, -11.25, 450, kinetic, step, [2, 1, 1]) for step in (0.5, 0.25))
    for state, level in zip(result.states, fine + (fine - coarse) / 3, strict=True):
        assert abs(state.re - level) < state.error < 0.5
    assert result.complete


@pytest.mark.skipif(
    "RESONATOR_N2" not in os.environ, reason="needs the folder that scripts/n2_potential.py writes"
)
def test_n2_cross_section_has_the_pole_that_solve_finds(run_example):
    Path("n2").symlink_to(Path(ROOT, os.environ["RESONATOR_N2"]))
    curves = run_example("n2_cross_section")["result"]
    energies = curves.energies
    poles = np.array([state.energy for state in curves.states])
    background = curves["phase_shift"] + np.angle(energies[:, None] - poles).sum(axis=1)
    assert np.abs(background - np.polyval(np.polyfit(energies, background, 3), energies)).max() < 0.01


def test_alpha_lead_agrees_with_shooting(run_example):
    curves = run_example("alpha_lead")["curves"]
    kinetic = (hbar / 1e-15) ** 2 / (2 * curves.job.particle.mass * atomic_mass) / (1e6 * e)
    energy = curves.energies[1]
    charge = 2 * 82 * 1.43996
    k = np.sqrt(energy / kinetic)
    eta = charge / (2 * kinetic * k)
    ell = np.arange(45)
    far = 120.0

    def slope(r, u):
        field = charge * ((3 - (r / 7.7) ** 2) / 15.4 if r < 7.7 else 1 / r)
        potential = field - (100 + 10j) / (1 + np.exp((r - 8.5) / 0.6))
        return np.append(u[45:], ((potential - energy) / kinetic + ell * (ell + 1) / r**2) * u[:45])

    # From r^(ℓ + 1), at a radius that is small for the s wave too.
    inner = integrate(slope, 1e-4, 7.7, np.ravel([1e-4 + 0 * ell, ell + 1] * 1e-3**ell))
    u, du = integrate(slope, 7.7, far, inner).reshape(2, -1)
    n = np.arange(60)[:, None]
    terms = np.cumprod((1j * eta - ell + n) * (1j * eta + ell + 1 + n) / (2j * k * far * (n + 1)), axis=0)
    sigma = loggamma(ell + 1 + 1j * eta).imag
    phase = np.exp(1j * (k * far - eta * np.log(2 * k * far) - ell * np.pi / 2 + sigma))
    wave = phase * (1 + terms.sum(axis=0))
    rate = (1j * k - 1j * eta / far) * wave - phase * np.sum((n + 1) * terms, axis=0) / far
    s = (du * wave.conj() - u * rate.conj()) / (du * wave - u * rate)
    squares = np.sin(np.radians(curves.angles) / 2) ** 2
    rutherford = -eta / (2 * k) * np.exp(2j * sigma[0]) * squares ** (-1 - 1j * eta)
    nuclear = ((2 * ell + 1) * np.exp(2j * sigma) * (s - 1) / (2j * k)) @ eval_legendre(
        ell[:, None], 1 - 2 * squares
    )
    assert curves["rutherford_ratio"][1] == pytest.approx(np.abs(1 + nuclear / rutherford) ** 2, abs=1e-5)
    reaction = np.pi / k**2 * (2 * ell + 1) @ (1 - np.abs(s) ** 2)
    assert curves["reaction_cross_section"][1] == pytest.approx(reaction, rel=1e-6)


def test_corral_agrees_with_finite_differences(run_example):
    variables = run_example("corral")
    units = variables["image"].job.units
    centres = variables["atoms"] * units.bohr
    width = 0.07 * units.bohr**2

    def v(x, y):
        return 2 * units.hartree * sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / width) for a, b in centres)

    image = variables["image"]
    step = (image.axes[0][1] - image.axes[0][0]) * units.bohr
    indices = np.array([(0, 0), (10, 3), (25, -30), (60, 0), (-70, 55)])
    exact = plane_density(v, step * indices, image.energies[0] * units.hartree, 78 * step, step, 0.38)
    exact *= units.hartree * units.bohr**2
    found = image.maps[0][tuple(indices.T + len(image.axes[0]) // 2)]
    assert found == pytest.approx(exact, rel=1e-3, abs=1e-3)
    (index,) = np.flatnonzero(variables["centre"].energies == image.energies[0])
    assert variables["centre"]["ldos"][0, index] == pytest.approx(exact[0], rel=1e-3)
