"""Virtual states, scattering lengths and effective ranges, against exact results."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import gamma, jv, spherical_jn, y0

import resonator
from resonator.results import to_dict
from resonator.scattering.zeros import real_zeros

S_WAVE = {"angular_momentum": 0}


def job_of(potential, low, high=0.0, **more):
    potential = {"formula": potential} if isinstance(potential, str) else potential
    window = {"real": [low, high], "imag": [-0.01, 0.01], "virtual": True}
    return {**({"potential": potential} if potential else {}), "window": [window], **more}


def solve(*args, **more):
    return resonator.solve(job_of(*args, **more), engine="scipy")


def virtual(result):
    return [state for state in result.states if state.kind == "virtual"]


def roots(function, top, low=1e-4):
    x = np.linspace(low, top, 4001)
    changes = np.flatnonzero(np.diff(np.sign(function(x))))
    return np.array([brentq(function, x[i], x[i + 1], xtol=1e-15) for i in changes])


def assert_virtual(result, energies, most=1e-9):
    assert result.complete, result.warnings
    assert len(virtual(result)) == len(energies) > 0
    for state, energy in zip(virtual(result), sorted(energies), strict=True):
        assert abs(state.energy - energy) <= state.error + 1e-14 * abs(energy)
        assert state.error < most


@pytest.mark.parametrize("formula", ["-2.08/cosh(x)**2", "3 - 2.08*(1 - tanh(x - 7)**2)"])
def test_eckart_is_continued_beyond_half_its_decay(formula):
    level = 3.0 * formula.startswith("3")
    result = solve(formula, level - 4, level)
    assert_virtual(result, level - np.array([0.4, 1.4, 2.4, 2.6]) ** 2 / 2, 1e-6)
    assert "Jost" in result.method_reason
    assert [state.kind for state in result.states[-3:]] == ["virtual", "bound", "virtual"]


def test_a_reflectionless_well_has_none():
    result = solve("-1/cosh(x)**2", -4)
    assert result.complete and [state.kind for state in result.states] == ["bound"]


def test_hulthen_is_singular_and_loses_digits_at_the_origin():
    n = np.arange(2, 6)
    assert_virtual(
        solve("-1.3/(exp(r) - 1)", -3, particle=S_WAVE), -(((2.6 - n**2) / (2 * n)) ** 2) / 2, 1e-8
    )


def test_an_exponential_well_in_other_units():
    units = {"energy": "eV", "length": "angstrom"}
    result = solve("-4*exp(-r/1.5)", -20, particle=S_WAVE | {"mass": 0.8}, units=units)
    own = result.job.units
    kinetic = 1 / (1.6 * own.hartree * own.bohr**2)
    kappas = roots(lambda k: jv(-3 * k, 3 * np.sqrt(4 / kinetic)), np.sqrt(20 / kinetic))
    assert_virtual(result, -kinetic * kappas**2, 1e-7)


@pytest.mark.parametrize(("ell", "depth"), [(0, 1.0), (0, 10.9), (1, 5.5), (2, 3.0), (3, 18.0)])
def test_a_square_well(ell, depth):
    def mismatch(kappa):
        q = np.sqrt(2 * depth - kappa**2)
        below, here = np.exp(kappa), np.exp(kappa)
        for n in range(ell):
            below, here = here, below - (2 * n + 1) / kappa * here
        slope = kappa * below - (ell + 1) * here
        return q * spherical_jn(ell, q, True) * here - spherical_jn(ell, q) * slope

    kappas = roots(mismatch, np.sqrt(1.98 * depth), 0.01)
    result = solve(f"-{depth}*(r < 1)", -0.99 * depth, particle={"angular_momentum": ell})
    if len(kappas):
        assert_virtual(result, -(kappas**2) / 2)
    assert result.complete and len(virtual(result)) == len(kappas)


@pytest.mark.parametrize(("right", "width"), [(0.0, 1.55), (0.7, 2.3)])
def test_layers_with_their_own_masses_and_thresholds(right, width):
    def mismatch(q):
        k = np.sqrt(2 * 0.6 * (3 - q**2))
        left = -np.sqrt(2) * q
        outside = -np.sqrt(3 * (right + q**2)) / 1.5 if right else np.sqrt(3) * q / 1.5
        cos = np.cos(k * width)
        sin = np.sin(k * width)
        return left * cos - sin * k / 0.6 - outside * (cos + left * sin * 0.6 / k)

    well = {"potential": -3, "thickness": width, "mass": 0.6}
    result = solve(None, -2.9, layer=[{"potential": 0}, well, {"potential": right, "mass": 1.5}])
    assert_virtual(result, -(roots(mismatch, np.sqrt(2.9)) ** 2))


def test_a_radial_mass_with_a_step():
    def mismatch(kappa):
        q = np.sqrt(0.5 * (2.4 - kappa**2))
        return (q / np.tan(q) - 1) / 0.5 - (kappa - 1)

    particle = S_WAVE | {"mass": "1 - 0.5*(r < 1)"}
    assert_virtual(solve("-1.2*(r < 1)", -1.1, particle=particle), -(roots(mismatch, 1.48) ** 2) / 2)
    assert_lengths(scatter("-1.2*(r < 1)", particle=particle), 1 - 1 / mismatch(0.0))


def square_mismatch(kappa, depth):
    q = np.sqrt(2 * depth - kappa**2)
    return q * np.cos(q) - kappa * np.sin(q)


def test_two_that_nearly_merge_are_both_found():
    merged = brentq(lambda depth: square_mismatch(1.0, depth), 10.3, 11)  # They meet at κ = 1.
    for excess, count in (1e-9, 2), (-1e-9, 0), (0, 2):
        result = solve(f"-{merged + excess!r}*(r < 1)", -2, particle=S_WAVE)
        assert result.complete and len(virtual(result)) == count
        assert any("merge" in warning for warning in result.warnings) == (not excess)
        assert all(abs(state.re + 0.5) < (1e-4 if excess else state.error) for state in virtual(result))


def test_zeros_in_noise_are_not_counted():
    clusters = real_zeros(lambda x: (np.cos(5 * x), 1e-14 + 2.0 * (x > 1.5)), 0.0, 2.0)
    assert [own.zeros for own in clusters[:2]] == [pytest.approx([np.pi / 10]), pytest.approx([0.3 * np.pi])]
    assert not clusters[-1].zeros and clusters[-1].low < 1.5 and clusters[-1].high == 2


def test_a_bound_that_swells_makes_no_pair():
    (cluster,) = real_zeros(lambda x: (2 + np.cos(5 * x), 0.3 + 0.3 * np.exp(-99 * (x - 0.6) ** 2)), 0.0, 1.0)
    assert not cluster.zeros


def test_beside_a_wall_the_wavefunction_is_c_normalised():
    result = solve({"formula": "-1.0*(x < 4)", "wall": 3.0}, -0.2)
    (kappa,) = roots(lambda k: square_mismatch(k, 1.0), 0.6)
    assert_virtual(result, [-(kappa**2) / 2])
    q = np.sqrt(2 - kappa**2)
    r = result.axes[0] - 3
    wave = np.where(r < 1, np.sin(q * r.clip(0)), np.sin(q) * np.exp(kappa * (r - 1)))
    norm = 0.5 - np.sin(2 * q) / (4 * q) - np.sin(q) ** 2 / (2 * kappa)
    assert result.states[0].wavefunction ** 2 == pytest.approx(wave**2 / norm, rel=1e-8)
    assert result.states[0].nodes == 0


@pytest.mark.parametrize(("digits", "low", "most"), [(None, -0.3, 1e-6), (8, -0.1, 1e-2)])
def test_a_table(digits, low, most):
    values = -2.08 / np.cosh(np.linspace(-20, 20, 801)) ** 2
    potential = {"values": values.round(digits) if digits else values}
    grid = {"length": 40, "spacing": 0.05}
    assert_virtual(solve(potential, low, grid=grid), [-0.08], most)
    deep = solve(potential, -2, grid=grid)
    assert not deep.complete and "ill defined" in " ".join(deep.warnings) and len(virtual(deep)) == 1


@pytest.mark.parametrize(
    ("formula", "words"),
    [("1/r - 3*exp(-r)", "Coulomb"), ("-1/(1 + r**6)", "1/r^6"), ("-0.7*exp(-r)/r", "below -0.12")],
)
def test_a_slow_tail_leaves_them_ill_defined(formula, words):
    result = solve(formula, -0.5, -1e-4, particle=S_WAVE)
    assert not result.complete and words in " ".join(result.warnings)
    assert len(virtual(result)) == ("below" in words)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (job_of("-exp(-x**2 - y**2)", -1), "2D"),
        (job_of({"matrix": [["-exp(-x**2)", 0], [0, 1]]}, -1), "coupled channels"),
        (job_of({"formula": "-exp(-x**2)", "field": 0.01}, -1), "static field"),
        (job_of("x**2", -1) | {"window": [{"target": -1, "count": 1, "virtual": True}]}, "real and imag"),
        (
            job_of("x**2", -1) | {"window": [{"real": [-1, 0], "imag": [-2, -1], "virtual": True}]},
            "include 0",
        ),
    ],
)
def test_what_cannot_have_them_is_refused(job, words):
    with pytest.raises(resonator.InputError, match=words):
        resonator.solve(job, engine="scipy")


def test_they_are_saved_and_drawn(tmp_path):
    result = solve("-2.08/cosh(x)**2", -0.4)
    resonator.save(result, tmp_path)
    again = resonator.load(tmp_path)
    assert to_dict(again) == to_dict(result) and again.job.virtual
    assert np.array_equal(again.states[1].wavefunction, result.states[1].wavefunction)
    assert {"spectrum", "wavefunctions"} <= set(resonator.plot(again, only=["spectrum", "wavefunctions"]))
    assert resonator.solve(result.job, engine="scipy", arrays=False).states[1].wavefunction is None


@pytest.mark.parametrize(
    ("formula", "particle", "depths", "kinds"),
    [
        ("-v*(r < 1) + 2*(1 < r < 2)", S_WAVE, [3.0, 2.6, 2.4, 2.0], "bbrr"),
        ("-v*(r < 1)", {"angular_momentum": 1}, [5.4, 5.0, 4.7], "bbr"),
        ("-v/cosh(x)**2", {}, [1.5, 1.1, 0.9, 0.6], "bbvv"),
    ],
)
def test_a_sweep_follows_the_bound_state(formula, particle, depths, kinds):
    window = {"real": [-0.45, 1], "imag": [-0.2, 0.01], "virtual": True}
    job = {"potential": {"formula": formula}, "particle": particle, "window": [window]}
    sweep = resonator.sweep(job | {"sweep": {"potential.parameters.v": depths}}, engine="scipy")
    last = [state for state in sweep.points[0].states if state.kind == "bound"][-1]
    assert "".join(state.kind[0] for _, state in sweep.tracks[last.track]) == kinds


def scatter(potential, **more):
    potential = {"formula": potential} if isinstance(potential, str) else potential
    job = {"potential": potential, "particle": S_WAVE, "scattering": {"energies": [0.01]}}
    return resonator.scatter(job | more, engine="scipy")


def assert_lengths(curves, length, reach=None, most=1e-9):
    assert abs(curves.scattering_length - length) <= curves.scattering_length_error < most * abs(length)
    if reach is not None:
        assert abs(curves.effective_range - reach) <= curves.effective_range_error < most * abs(reach)


def test_the_singlet_of_the_deuteron():
    more = {"units": {"energy": "MeV", "length": "fm"}, "particle": S_WAVE | {"mass": 918.7}}
    curves = scatter("-14*(r < 2.6)", **more)
    kinetic = 1 / (2 * 918.7 * curves.job.units.hartree * curves.job.units.bohr**2)
    q = np.sqrt(14 / kinetic)
    length = 2.6 - np.tan(2.6 * q) / q
    assert_lengths(curves, length, 2.6 - 2.6**3 / (3 * length**2) - 1 / (q**2 * length))
    kappas = roots(lambda k: square_mismatch(k, (2.6 * q) ** 2 / 2), 0.4) / 2.6
    assert_virtual(solve("-14*(r < 2.6)", -1, **more), -kinetic * kappas**2)


def test_lengths_of_exact_potentials():
    assert_lengths(scatter({"formula": "0", "wall": 2.0}), 2, 4 / 3)
    assert_lengths(scatter({"formula": "0", "wall": 2.0}, particle={}), 2, 4 / 3)
    assert_lengths(scatter({"formula": "0", "wall": 2.0}, particle={"angular_momentum": 1}), 8 / 3, -1.8)
    length = 2 * (np.euler_gamma + np.log(np.sqrt(2))) - np.pi * y0(np.sqrt(8)) / jv(0, np.sqrt(8))
    assert_lengths(scatter("-exp(-r)"), length)


def test_power_tails_decide_which_lengths_exist():
    polarised = scatter({"formula": "-2/r**4", "wall": 1.0})
    assert_lengths(polarised, 2 / np.tan(2))
    assert polarised.effective_range is None and "1/r^4" in polarised.low_energy_reason
    # With a hard core, ψ is a sum of √r J_{±1/4}(β²/2r²).
    curves = scatter({"formula": "-8/r**6", "wall": 0.7})
    mean = 2 * np.pi / gamma(0.25) ** 2 * 2 * np.sqrt(2)
    assert_lengths(curves, mean * jv(-0.25, 2 / 0.49) / jv(0.25, 2 / 0.49))
    k = np.array([1e-3, 2e-3])
    phases = scatter({"formula": "-8/r**6", "wall": 0.7}, scattering={"energies": list(k**2 / 2)})[
        "phase_shift"
    ]
    reaches = 2 * (k / np.tan(phases) + 1 / curves.scattering_length) / k**2
    assert curves.effective_range == pytest.approx(2 * reaches[0] - reaches[1], rel=1e-3)
    core = scatter("5*(1/r**12 - 1/r**6)", scattering={"energies": [5e-11]})
    assert core.scattering_length == pytest.approx(-np.tan(core["phase_shift"][0]) / 1e-5, rel=1e-5)
    assert scatter("0").effective_range is None
    assert scatter("1/r").scattering_length is None
    assert "both ends" in scatter("exp(-x**2)", particle={}).low_energy_reason
