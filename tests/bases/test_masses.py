"""Round steps, and masses that vary or differ by axis, against Bessel functions and exact levels."""

import numpy as np
import pytest
from scipy.special import h1vp, hankel1, jv, jvp

import resonator
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.samples import sample


def mismatch(energy, degree, dimension, radii, potentials, masses):
    """The weights of J and of H outside some shells, with ψ and ψ′/m continuous."""
    shift = dimension / 2 - 1
    order = degree + shift

    def waves(shell, r):
        k = np.sqrt(2 * masses[shell] * (energy - potentials[shell]) + 0j)
        k = np.where(k.imag < -abs(k.real), -k, k)
        values = np.array([jv(order, k * r) / k**order, hankel1(order, k * r) * k**order])
        slopes = k * np.array([jvp(order, k * r) / k**order, h1vp(order, k * r) * k**order])
        return values, (slopes - shift * values / r) / masses[shell]

    weights = np.array([1 + 0 * energy, 0 * energy])
    for shell, r in enumerate(radii):
        value, slope = (np.sum(part * weights, axis=0) for part in waves(shell, r))
        (j, h), (dj, dh) = waves(shell + 1, r)
        weights = np.array([value * dh - slope * h, slope * j - value * dj]) / (j * dh - h * dj)
    return weights


def poles(window, dimension, *shells, degrees=range(12)):
    """All in a window, each as often as it is degenerate, by Newton's method from many starts."""
    found = []
    low, high = window["real"]
    bottom = window["imag"][0]
    for degree in degrees:
        roots = (np.linspace(low, high, 23)[:, None] + 1j * bottom * np.array([0.01, 0.7])).ravel()
        with np.errstate(all="ignore"):
            for _ in range(12):
                here, beside = mismatch(roots + [[0], [1e-7]], degree, dimension, *shells)[0]
                steps = here * 1e-7 / (beside - here)
                roots = roots - steps
        own = np.sort(roots[(abs(steps) < 1e-12) & (low < roots.real) & (roots.real < high)])
        own = own[(own.imag > bottom) & (abs(np.diff(own, prepend=np.inf)) > 1e-8)].tolist()
        found += own * (1 if len(degrees) == 1 else 2 * degree + 1 if dimension == 3 else 1 + bool(degree))
    return np.sort_complex(found)


def check(job, expected, most_error):
    result = resonator.solve(job, arrays=False)
    assert result.complete
    assert not result.warnings
    states = sorted(result.states, key=lambda state: state.re)
    assert len(states) == len(expected) > 0
    for state, exact in zip(states, expected, strict=True):
        assert abs(state.energy - exact) < state.error + 1e-12 < most_error
    return result


def shells_job(r, radii, potentials, masses, window):
    def formula(values):
        steps = zip(radii, -np.diff(values), strict=True)
        return " + ".join([str(values[-1]), *(f"{jump}*({r} < {edge})" for edge, jump in steps)])

    mass = formula(masses) if np.ptp(masses) else masses[0]
    return {"potential": {"formula": formula(potentials)}, "particle": {"mass": mass}, "window": [window]}


CORE_SHELL = (1.0, 1.5), (-6.0, 8.0, 0.0), (0.6, 1.4, 1.0)
BALL = "sqrt((x - 0.7)**2 + (y + 2)**2 + (z - 0.1)**2)"
DISC = "sqrt((x - 30)**2 + y**2)"
BOUND = {"real": [-5.9, -0.1], "imag": [-0.1, 0.1]}
ABOVE = {"real": [0.5, 5.0], "imag": [-0.6, 0.0]}


@pytest.mark.parametrize(("degree", "window"), [(0, BOUND), (1, ABOVE)])
def test_radial_steps_of_the_mass(degree, window):
    job = shells_job("r", *CORE_SHELL, window)
    job["particle"]["angular_momentum"] = degree
    check(job, poles(window, 3, *CORE_SHELL, degrees=[degree]), 1e-9)


@pytest.mark.parametrize("radial", [{}, {"angular_momentum": 1}])
def test_a_table_of_the_mass_is_linear_between_its_rows(radial):
    x = "r" if radial else "x"
    job = {"potential": {"formula": f"-9*exp(-{x}**2/2)"}, "units": {"length": "angstrom"}, "window": [BOUND]}
    formula = f"0.5 + 0.5*(min(max({x}, 0.3), 0.9) - 0.3) + 0.4*({x} > 1.3)"
    expected = resonator.solve(job | {"particle": {"mass": formula} | radial})
    rows = np.array([[0.3, 0.5], [0.9, 0.8], [1.3, 0.8], [1.3, 1.2]])
    check(job | {"particle": {"mass": rows} | radial}, [state.re for state in expected.states], 1e-9)


@pytest.mark.parametrize("degree", [0, 2])
def test_radial_phase_shifts_with_steps_of_the_mass(degree):
    job = shells_job("r", *CORE_SHELL, ABOVE) | {"scattering": {"energies": [0.3, 2.0, 11.0]}}
    job["particle"]["angular_momentum"] = degree
    curves = resonator.scatter(job, poles=False)
    for energy, phase in zip(curves.energies, curves.values["phase_shift"], strict=True):
        regular, outgoing = mismatch(energy, degree, 3, *CORE_SHELL)
        s_matrix = 1 + 2 * outgoing / regular * (2 * energy) ** (degree + 0.5)
        assert abs(np.exp(2j * phase) - s_matrix) < 1e-9


@pytest.mark.parametrize(
    ("r", "dimension", "shells", "window"),
    [
        (BALL, 3, CORE_SHELL, BOUND),
        (DISC, 2, CORE_SHELL, {"real": [0.5, 12], "imag": [-1.5, 0]}),
        (DISC, 2, ((2.0,), (20.0, 0.0), (1.0, 1.0)), {"real": [2, 6], "imag": [-4.5, 0]}),
        (DISC, 2, ((2.0, 2.01), (0.0, 500.0, 0.0), (1.0,) * 3), {"real": [0.3, 1], "imag": [-0.3, 0]}),
        (DISC, 2, ((2.0,), (0.0, 0.0), (6.0, 1.0)), {"real": [0.2, 0.8], "imag": [-0.1, 0]}),
    ],
    ids=["bound", "resonant", "waves that creep round a pillar", "thin shell", "the mass alone"],
)
def test_round_steps_are_exact_wherever_their_centre(r, dimension, shells, window):
    result = check(shells_job(r, *shells, window), poles(window, dimension, *shells), 1e-5)
    assert result.basis == "elements"


@pytest.mark.parametrize("mass", ["1 + exp(-4*r**2)", "1 + 1/(1 + r**2)"])
def test_a_smooth_central_mass_agrees_with_its_radial_jobs(mass):
    job = {"potential": {"formula": "-4*exp(-r**2)"}, "window": [BOUND]}
    radial = [resonator.solve(job | {"particle": {"mass": mass, "angular_momentum": n}}) for n in range(3)]
    levels = [state.re for n, own in enumerate(radial) for state in own.states * (2 * n + 1)]
    moved = "sqrt(x**2 + (y - 1)**2 + z**2)"
    job["potential"]["formula"] = f"-4*exp(-{moved}**2)"
    check(job | {"particle": {"mass": mass.replace("r", moved)}}, sorted(levels), 1e-5)


def test_a_mass_for_each_axis_in_a_trap():
    masses = np.array([0.25, 4.0 / 3])
    frequencies = masses**-0.5
    job = {
        "potential": {"formula": "((x - 1)**2 + y**2)/2"},
        "particle": {"mass": masses},
        "window": [{"real": [0, 2.5], "imag": [-0.1, 0.1]}],
    }
    levels = frequencies.sum() / 2 + frequencies[1] * np.arange(2)
    check(job, levels, 1e-5)
    result = resonator.solve(job)
    x, y = np.meshgrid(*result.axes, indexing="ij")
    rates = masses * frequencies
    exact = (rates.prod() / np.pi**2) ** 0.25 * np.exp(-(rates[0] * (x - 1) ** 2 + rates[1] * y**2) / 2)
    assert result.states[0].theta == 0
    assert np.abs(result.states[0].wavefunction - exact).max() < 1e-3
    assert np.allclose(result.potential, ((x - 1) ** 2 + y**2) / 2)


def well(x, y):
    return -4 * np.exp(-(x**2) - 4 * y**2)


@pytest.mark.parametrize("source", ["table", "field", "lattice"])
def test_a_mass_for_each_axis_is_one_mass_in_stretched_coordinates(source):
    """With y′ = 2y the masses 1 and 4 become 1, and the well becomes round."""
    window = [{"real": [-4, -1], "imag": [-0.1, 0.1]}]
    plain = {"potential": {"formula": "-4*exp(-x**2 - y**2)"}, "window": window}
    job = {"potential": {"formula": "-4*exp(-x**2 - 4*y**2)"}, "particle": {"mass": [1, 4]}, "window": window}
    if source == "table":
        x = np.linspace(-6, 6, 61)
        job |= {"potential": {"values": well(x[:, None], x / 2)}, "grid": {"spacing": [0.2, 0.1]}}
    elif source == "field":
        job["potential"]["field"] = [0.1, 0.4]
        plain["potential"]["field"] = [0.1, 0.2]
    else:
        job["potential"]["formula"] = "-(3 + cos(2*pi*y))*exp(-x**2)"
        plain["potential"]["formula"] = "-(3 + cos(pi*y))*exp(-x**2)"
        job["lattice"] = {"vectors": [[0, 1]], "k": [0.1]}
        plain["lattice"] = {"vectors": [[0, 2]], "k": [0.1]}
    result, expected = (resonator.solve(own, arrays=False) for own in (job, plain))
    assert len(result.states) == len(expected.states) > 0
    for state, other in zip(result.states, expected.states, strict=True):
        assert abs(state.energy - other.energy) < state.error + other.error < 1e-4
    if source == "table":
        assert np.allclose(result.axes[1], x / 2)
    if source == "lattice":
        assert result.periods == pytest.approx((0, 1))


@pytest.mark.parametrize(
    "formula", ["(r < 2) + ((x - 0.01)**2 + y**2 < 1)", "(x**2 + 1.0001*y**2 < 4)", "(r < 2)*(x + y < 2.8)"]
)
def test_other_steps_are_not_taken_for_concentric(formula):
    job = resonator.as_job({"potential": {"formula": f"-({formula})"}, "window": [BOUND]})
    assert sample(job, Communicator()).survey.concentric is None


@pytest.mark.parametrize("mass", [[1, 2], "1 + (r < 1)"])
def test_scatter_refuses_them_in_a_plane(mass):
    job = {"potential": {"formula": "-exp(-x**2 - y**2)"}, "scattering": {"energies": [1.0]}}
    with pytest.raises(InputError, match="scatter needs one number"):
        resonator.scatter(job | {"particle": {"mass": mass}})


@pytest.mark.parametrize(
    ("particle", "message"),
    [
        ({"mass": [1, 2, 3]}, "3 numbers, one for each axis, but the job is 2D"),
        ({"mass": [[0, 1], [1, 2]]}, "is for 1D and radial jobs"),
        ({"mass": [[1, 1], [0, 2]]}, "must ascend"),
        ({"mass": "1 + (abs(x) < 1)"}, "must level off"),
        ({"mass": "1 + r**2"}, "must level off"),
        ({"mass": [1, -2]}, "must be positive"),
        ({"mass": "1 + z**2"}, "may depend only on x, y, r"),
        ({"mass": "1 - 2*((x - 1)**2 + y**2 < 0.25)"}, "is -1 at x = "),
    ],
)
def test_bad_masses_are_refused(particle, message):
    with pytest.raises(InputError, match=message):
        resonator.solve(
            {"potential": {"formula": "-exp(-x**2 - y**2)"}, "particle": particle, "window": [BOUND]}
        )
