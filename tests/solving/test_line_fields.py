"""Static fields in 1D and radial jobs."""

import numpy as np
import pytest
from references import assert_states, box, energies, stark_level, stark_rate
from scipy.optimize import newton
from scipy.special import ai_zeros, airy

import resonator

WELL = "-1 / cosh(x)**2"


def solve(potential, window, arrays=False, **sections):
    return resonator.solve(
        {"potential": potential, "window": [window], **sections}, engine="scipy", arrays=arrays
    )


def hydrogen(field, window, m=0, arrays=False):
    return solve({"formula": "-1 / r", "field": field}, window, arrays, particle={"angular_momentum": m})


def square_well_pole(field, guess):
    """Of a well of depth 1 for |x| < 1, from Airy functions. The width keeps its digits as a flux."""
    unit = (2 * field) ** (1 / 3)

    def waves(x, energy):
        """Ai and Bi as columns, with their slopes below them."""
        return np.reshape(airy(unit * (x - energy / field)), (2, 2)).T * [[1], [unit]]

    def downhill(energy):
        """The amplitudes of Ai and Bi on the left, of the solution that decays to the right."""
        inside = np.linalg.solve(waves(1, energy + 1), waves(1, energy)[:, 0] / waves(1, energy)[0, 0])
        (a, b), (da, db) = waves(-1, energy)
        value, slope = waves(-1, energy + 1) @ inside
        return value * db - slope * b, slope * a - value * da

    energy = newton(
        lambda e: np.divide(*downhill(e)) * waves(-1, e)[0, 0] / waves(-1, e)[0, 1], guess, tol=1e-14
    )
    # An outgoing wave is Bi + i Ai, so the pole lies where the ratio of the amplitudes is i.
    step = 1e-7
    slope = (np.divide(*downhill(energy + step)) - np.divide(*downhill(energy - step))) / (2 * step)
    return energy + 1j / slope


@pytest.mark.parametrize("field", [0.012, -0.004])
def test_a_tiny_rate_from_layers_is_that_of_airy_functions(field):
    layers = [{"potential": 0.0}, {"potential": -1.0, "thickness": 2.0}, {"potential": 0.0}]
    result = solve({"field": field}, box(-0.9, -0.1, 0.05), layer=layers)
    (state,) = result.states
    pole = square_well_pole(abs(field), state.re)
    assert_states(result, [pole], 1e-11)
    assert state.width < 1e-29 and state.width == pytest.approx(-2 * pole.imag, rel=1e-3, abs=0)
    assert abs(state.width + 2 * pole.imag) < 3 * state.width_error + 1e-6 * state.width
    assert state.partial_widths["left" if field > 0 else "right"] == state.width and not result.thresholds


def test_a_field_of_zero_is_none():
    plain, zero = (solve({"formula": WELL, **more}, box(-1, -0.1)) for more in ({}, {"field": 0.0}))
    assert zero.states[0].kind == "bound" and list(energies(zero)) == list(energies(plain))


def test_a_field_against_a_wall_binds():
    result = solve({"formula": "0 * x", "wall": 0.0, "field": 0.5}, box(0, 3))
    assert_states(result, -ai_zeros(3)[0] / 2, 1e-10)


@pytest.mark.parametrize("method", ["exterior", "similarity"])
def test_a_slope_in_a_table_is_a_field(tmp_path, method):
    x, path, window = np.linspace(-20, 20, 401), tmp_path / "table.dat", box(-0.8, -0.1, 0.05)
    np.savetxt(path, np.c_[x, 0.01 * x - 1 / np.cosh(x) ** 2], "%.8e")
    (exact,) = solve({"formula": WELL, "field": 0.01}, window).states
    result = solve({"file": path}, window, True, scaling={"method": method})
    assert_states(result, [exact.energy], 1e-7)
    assert result.states[0].width == pytest.approx(exact.width, rel=1e-4, abs=0)
    assert "uniform slope of 0.01," in result.warnings[0] and result.potential[-1] == pytest.approx(0.2)


def test_a_field_acts_on_every_channel():
    window, both = box(-0.8, -0.1, 0.05), [[WELL, 0.1], [0.1, WELL]]
    split = [
        solve({"formula": f"{WELL} + {shift}", "field": 0.06}, window).states[0] for shift in (-0.1, 0.1)
    ]
    assert_states(solve({"matrix": both, "field": 0.06}, window), [state.energy for state in split], 1e-10)


@pytest.mark.parametrize(
    ("field", "m", "window", "numbers"),
    [
        (-0.1, 0, box(-1, -0.3, 0.05), [(0, 0)]),
        (0.005, 0, box(-0.2, -0.09, 0.003), [(0, 1), (1, 0)]),
        (0.001, 1, box(-0.2, -0.048, 0.002), [(0, 0), (0, 1), (1, 0)]),
    ],
)
def test_hydrogen_agrees_with_parabolic_coordinates(field, m, window, numbers):
    result = hydrogen(field, window, m)
    pairs = zip(numbers, energies(result), strict=True)
    poles = [stark_level(abs(field), *own, m, np.round(guess, 4)) for own, guess in pairs]
    assert_states(
        result, [complex(z.real, min(z.imag, -1e-300)) for z in poles], 1e-10, reference_error=1e-11
    )


def test_tiny_rates_of_hydrogen_follow_the_weak_field_law():
    for field, n, m, window in (0.01, 1, 0, box(-0.6, -0.4)), (0.001, 2, 1, box(-0.2, -0.1)):
        result = hydrogen(field, window, m, arrays=True)
        (state,) = result.states
        assert state.width < 1e-26 and state.width_error < 1e-5 * state.width
        assert state.width == pytest.approx(stark_rate(field, state.re, 0, m, n), rel=0.01, abs=0)
        assert state.wavefunction.shape[1:] == result.axes[0].shape and len(state.wavefunction) > 4


def test_a_trap_in_a_field_is_only_shifted():
    result = solve({"formula": "r**2 / 2", "field": 0.3}, box(0, 4), particle={"angular_momentum": 0})
    assert_states(result, np.array([1.5, 2.5, 3.5, 3.5]) - 0.045, 1e-10)
