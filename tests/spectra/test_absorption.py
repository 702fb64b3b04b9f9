"""Cross sections and lines, against exact ones and against the radial equation."""

import numpy as np
import pytest
from central import LIGHT, bound_wave, cross_section
from scipy.integrate import simpson

import resonator
from resonator.eigen.reduced import ReducedResolvent

WAVELETS = {"numerics": {"basis": "wavelets"}}
WELL = "-2.8 * exp(-{} / 2)"


def well(r):
    return -2.8 * np.exp(-(r**2) / 2)


def absorb(potential, energies=None, initial=0, polarisation=None, degree=None, **tables):
    potential = {"formula": potential} if isinstance(potential, str) else potential
    asked = {"initial": initial, "energies": energies, "polarisation": polarisation}
    job = {"potential": potential, "absorption": asked, "particle": {"angular_momentum": degree}} | tables
    return resonator.absorb(job, engine="scipy")


def box(low, high, depth=0.01):
    return [{"real": [low, high], "imag": [-depth, 0.01]}]


def hydrogen(photons):
    k = np.sqrt(2 * np.asarray(photons) - 1 + 1e-15)
    shape = np.exp(-4 * np.arctan(k) / k) / (1 - np.exp(-2 * np.pi / k))
    return 2**5 * np.pi**2 / (3 * LIGHT) * shape / np.asarray(photons) ** 4


def assert_close(spectrum, exact, most, own=1e-7):
    """Relative to each value. `own` is the reference's error."""
    assert not spectrum.warnings
    assert np.all(np.abs(spectrum["cross_section"] - exact) <= spectrum["cross_section_error"] + own * exact)
    assert np.all(spectrum["cross_section_error"] <= most * exact)
    assert all(abs(state.sum_rule - 1) < most for state in spectrum.initial)


def test_hydrogen_is_exact_from_its_edge_on_and_dark_below_it():
    photons = [0.0, 0.4999, 0.5, 0.51, 1.0, 5.0]
    spectrum = absorb("-1 / r", photons, degree=0)
    assert_close(spectrum, np.append([0, 0], hydrogen(photons[2:])), 1e-5, own=1e-12)
    assert spectrum["cross_section"][3:] == pytest.approx(hydrogen(photons[3:]), rel=1e-9)
    assert spectrum.initial[0].edge == pytest.approx(0.5, abs=1e-12)


def test_the_lyman_series_has_its_exact_strengths():
    lines = absorb("-1 / r", degree=0, window=box(-0.6, -0.004)).lines
    n = np.arange(2.0, 12)
    exact = 2**8 * n**5 / 3 * ((n - 1) / (n + 1)) ** (2 * n) / (n**2 - 1) ** 4
    assert [line.energy for line in lines] == pytest.approx((1 - 1 / n**2) / 2, abs=1e-11)
    assert all(
        abs(line.strength - f) < line.strength_error < 1e-8 for line, f in zip(lines, exact, strict=True)
    )
    assert {(line.kind, line.angular_momentum, line.fano_q) for line in lines} == {("bound", 1, None)}


def test_a_p_state_goes_to_s_and_to_d_and_emits_downwards():
    lines = absorb("-1 / r", degree=1, window=box(-0.6, -0.05)).lines
    found = {(line.angular_momentum, round(line.energy, 4)): line.strength.real for line in lines}
    expected = {(0, -0.375): -0.138732, (0, 0.0): 0.0, (0, 0.0694): 0.013589, (2, 0.0694): 0.695785}
    assert found == pytest.approx(expected, abs=1e-6)
    deep = absorb("-8 * exp(-r**2 / 2)", [2.3, 4.0], degree=1)
    assert_close(deep, cross_section(lambda r: well(r) * 8 / 2.8, 3, 1, (-3, -1), deep.energies), 1e-6)


def test_hydrogen_off_the_origin_in_3d():
    spectrum = absorb("-1 / sqrt((x - 0.3)**2 + y**2 + z**2)", [0.52, 2.0], polarisation=[1, 2, 3])
    assert_close(spectrum, hydrogen(spectrum.energies), 1e-4)


@pytest.mark.parametrize(
    ("squares", "dimension", "degree", "bracket", "tables", "most"),
    [
        ("(x - 7)**2", 1, 0, (-2.5, -1.5), {}, 1e-6),
        ("(x - 7)**2", 1, 1, (-1.2, -0.5), WAVELETS, 1e-3),
        ("((x - 1)**2 + y**2)", 2, 0, (-2, -1), WAVELETS, 1e-3),
        ("((x - 1)**2 + y**2)", 2, 1, (-0.6, -0.1), {}, 1e-5),  # one of a pair, which stands for their mean
    ],
)
def test_a_well_agrees_with_the_radial_equation(squares, dimension, degree, bracket, tables, most):
    spectrum = absorb(WELL.format(squares), [2.1, 2.6], degree, [1, 0][:dimension], **tables)
    assert_close(spectrum, cross_section(well, dimension, degree, bracket, spectrum.energies), most)
    assert spectrum.basis == ("wavelets" if tables else "elements") and spectrum.basis_reason


def test_the_photon_starts_from_a_better_level_than_the_search_gave():
    """Just above the edge, the 1e-6 that a 3D search leaves of a level is 1e-5 of the cross section."""

    def v(r):
        return (r**4 / 3 - 9) * np.exp(-(r**2) / 2)

    photon = 0.02 - bound_wave(v, 0.5, (-5.5, -4), np.linspace(0, 30, 6001))[0]
    spectrum = absorb("(r**4 / 3 - 9) * exp(-r**2 / 2)", [photon], polarisation=[0, 0, 1])
    assert_close(spectrum, cross_section(v, 3, 0, (-5.5, -4), [photon]), 1e-4, own=1e-8)


def test_a_rounded_table_lies_within_its_wider_bars():
    values = well(np.linspace(-12, 12, 241)).round(5)
    spectrum = absorb({"values": values}, [2.1, 2.6], grid={"length": 24, "spacing": 0.1})
    exact = cross_section(well, 1, 0, (-2.5, -1.5), spectrum.energies)
    assert_close(spectrum, exact, 1e-2)
    assert np.all(spectrum["cross_section_error"] > 1e-6 * exact)


def test_units_and_a_mass_for_each_axis():
    """It is the round well in stretched coordinates, where the light axis has twice the squared dipole."""
    units = resonator.Units("eV", "nm")
    squares = f"((2 * x**2 + y**2 / 2) * {units.bohr**2})"
    potential = {"formula": WELL.format(squares), "factor": 1 / units.hartree}
    tables = {"particle": {"mass": [2, 0.5]}, "units": {"energy": "eV", "length": "nm"}}
    spectrum = absorb(potential, [1.7 / units.hartree], polarisation=[0, 1, 1], **tables)
    assert_close(spectrum, cross_section(well, 2, 0, (-2, -1), [1.7]) / units.bohr**2, 1e-4)


def test_a_dot_in_a_wire_absorbs_along_it_as_its_well_does():
    spectrum = absorb(WELL.format("x**2") + " + y**2 / 2", [2.1, 3.3], polarisation=[1, 0])
    assert_close(spectrum, cross_section(well, 1, 0, (-2.5, -1.5), spectrum.energies), 1e-3)


def test_the_lines_and_the_continuum_exhaust_the_sum_rule_of_a_varying_mass():
    mass = "1 + exp(-x**2)"
    k = np.linspace(0, 9, 901)
    job = {"potential": {"formula": WELL.format("x**2")}, "particle": {"mass": mass}, "window": box(-3, 0)}
    result = resonator.solve(job, engine="scipy")
    ground = result.states[0]
    spectrum = absorb(job.pop("potential"), k**2 / 2 - ground.re, **job)
    continuum = simpson(spectrum["cross_section"] * k, x=k) * spectrum.mass * LIGHT / (2 * np.pi**2)
    (x,) = result.axes
    lightness = simpson(np.abs(ground.wavefunction) ** 2 / (1 + np.exp(-(x**2))), x=x) * spectrum.mass
    assert continuum + sum(line.strength.real for line in spectrum.lines) == pytest.approx(
        lightness, rel=1e-6
    )
    assert spectrum.initial[0].sum_rule == pytest.approx(1, abs=1e-9)


def test_a_resonance_is_the_fano_line_of_its_complex_strength():
    spectrum = absorb("7.5 * r**2 * exp(-r) - 15 * exp(-r**2)", degree=0, window=box(3.5, 5.5, 0.5))
    (line,) = spectrum.lines
    near = np.abs(spectrum.energies - line.energy) < line.width
    assert near.sum() > 20 and line.kind == "resonance"
    curve = np.polynomial.Polynomial.fit(spectrum.energies[near], spectrum.background[near], 2)
    assert (
        np.abs(curve(spectrum.energies[near]) - spectrum.background[near]).max()
        < 2e-3 * spectrum.shares.max()
    )
    reduced = 2 * (spectrum.energies - line.energy) / line.width
    fano = (line.fano_q + reduced) ** 2 / (1 + reduced**2) - 1
    ratios = (spectrum.shares[0] / (spectrum.energies * fano))[near]
    assert ratios == pytest.approx(abs(ratios[0]), rel=1e-9)


def test_transitions_into_other_initial_states_are_left_out():
    spectrum = absorb("x**2 / 2", [1.0, 40.0], [0, 1], window=box(0, 3))
    assert [(line.initial, round(line.energy)) for line in spectrum.lines] == [(0, 2), (1, 1)]
    assert [line.strength for line in spectrum.lines] == pytest.approx([0, 2], abs=1e-10)
    assert not spectrum["cross_section"].any() and spectrum.initial[0].edge is None


def test_all_states_add_up_and_a_2d_trap_has_no_continuum():
    formula = WELL.format("x**2")
    total = absorb(formula, [0.5, 2.5], "all")
    each = sum(absorb(formula, [0.5, 2.5], number)["cross_section"] for number in range(3))
    assert len(total.initial) == 3 and total["cross_section"] == pytest.approx(each, rel=1e-7)
    trap = absorb("(x**2 + y**2) / 2", [1.0, 60.0], window=box(1.5, 2.5))
    assert [line.strength for line in trap.lines] == pytest.approx([0.5, 0.5], abs=1e-6)
    assert not trap["cross_section"].any() and not trap.thresholds


def test_a_projector_acts_as_in_the_radial_problem(tmp_path):
    """The radial equation with the projector is a dense matrix, in sines on a ball."""
    (tmp_path / "C.gth").write_text("C model\n 2 2\n 0.5 0\n 1\n 0.6 1 1.0\n")
    tables = {"atom": [{"element": "C", "position": [0, 0, 0]}], "window": box(-2, -0.1)}
    potential = {"formula": "-6 * exp(-r**2 / 2)", "pseudopotentials": {"C": tmp_path / "C.gth"}}
    spectrum = absorb(potential, [3.0], polarisation=[0, 0, 1], **tables)
    r = np.arange(1, 500) * 0.03
    k = np.arange(1, 500) * np.pi / 15
    sines = np.sin(np.outer(r, k)) * np.sqrt(2 / 500)
    local = (sines * k**2 / 2) @ sines.T + np.diag(-6 * np.exp(-(r**2) / 2))
    projector = r * np.exp(-(r**2) / (2 * 0.6**2))
    s_levels, s = np.linalg.eigh(local + np.outer(projector, projector) / (projector @ projector))
    p_levels, p = np.linalg.eigh(local + np.diag(1 / r**2))
    strength = 2 / 3 * (p_levels[0] - s_levels[0]) * (p[:, 0] @ (r * s[:, 0])) ** 2
    assert sum(line.strength.real for line in spectrum.lines) == pytest.approx(strength, rel=1e-3)
    assert spectrum.initial[0].sum_rule == pytest.approx(1, abs=1e-4)


def test_a_thousand_energies_share_the_solves_of_a_few(monkeypatch):
    sizes = []
    diagonal = ReducedResolvent.diagonal
    monkeypatch.setattr(
        ReducedResolvent, "diagonal", lambda own, *rest: (sizes.append(own.size), diagonal(own, *rest))[1]
    )
    spectrum = absorb("-1 / r", {"start": 0.51, "stop": 5, "count": 1000}, degree=0)
    assert_close(spectrum, hydrogen(spectrum.energies), 1e-6, own=1e-12)
    assert len(sizes) <= 3 and max(sizes) < 40
    monkeypatch.setattr("resonator.eigen.reduced._MOST_VECTORS", 9)
    assert_close(absorb("-1 / r", spectrum.energies[::50], degree=0), hydrogen(spectrum.energies[::50]), 1e-6)
    assert len(sizes) > 5


@pytest.mark.parametrize(
    ("potential", "initial", "tables", "message"),
    [
        ("exp(-x**2)", 0, {}, "has no bound state"),
        (WELL.format("x**2"), 3, {}, "asks for state 3, but the potential has only 3"),
        ("-1 / r", "all", {"degree": 0}, "Coulomb tail binds countless"),
        ("x**2", "all", {}, "confines binds countless"),
        ("x**2 - x**4 / 100", 0, {}, "falls for ever has none"),
        ("(-2 - 0.1j) * exp(-x**2)", 0, {}, "is complex"),
        ({"formula": "-exp(-x**2)", "field": 0.1}, 0, {}, "field leaves no state bound"),
        ({"matrix": [["-exp(-x**2)", "0"], ["0", "1"]]}, 0, {}, "between its channels"),
        ("cos(x) * exp(-y**2)", 0, {"lattice": {"vectors": [2 * np.pi, 0]}}, "Bloch state"),
    ],
)
def test_what_cannot_absorb_is_refused(potential, initial, tables, message):
    with pytest.raises(resonator.InputError, match=message):
        absorb(potential, [1.0], initial, **tables)
