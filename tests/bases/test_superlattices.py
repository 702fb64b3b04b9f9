"""Minibands of many layers, against transfer matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from resonator import solve
from resonator.bases.elements.line import direct
from resonator.matrices.banded import Banded

HEIGHT = 0.011  # GaAs and AlGaAs, in atomic units
MASSES = 0.067, 0.092


def stack(wells, barrier, contacts, disorder=0.0):
    """Rows of V, mass and thickness."""
    widths = 95 * (1 + disorder * np.random.default_rng(1).uniform(-1, 1, wells))
    wall = (HEIGHT, MASSES[1], barrier)
    rows = [wall, *(row for width in widths for row in ((0.0, MASSES[0], width), wall))]
    return [(0.0, MASSES[0], 0.0), *rows, (0.0, MASSES[0], 0.0)] if contacts else rows


def solved(rows, top=0.0055, engine="auto"):
    layers = [{"potential": v, "mass": m, "thickness": d} for v, m, d in rows]
    for outer in layers[0], layers[-1]:
        del outer["thickness"]
    window = {"real": [0.0007, top], "imag": [-0.0002, 0.0001]}
    return solve({"layer": layers, "window": [window]}, engine=engine, arrays=False)


def mismatch(rows, energies):
    """The logarithm of what comes in on the right, if nothing does on the left. In extended precision."""
    energies = np.asarray(energies, np.clongdouble)

    def outgoing(v, m):
        return 1j * np.sqrt(2 * m * (energies - v)) / m if v == 0 else -np.sqrt(2 * m * (v - energies)) / m

    value = np.ones_like(energies)
    slope = -outgoing(*rows[0][:2])  # ψ′/m
    for v, m, d in rows[1:-1]:
        k = np.sqrt(2 * m * (energies - v))
        cos, sin = np.cos(k * d), np.sin(k * d)
        value, slope = cos * value + sin * m / k * slope, cos * slope - sin * k / m * value
    return np.log(slope - outgoing(*rows[-1][:2]) * value)


def misses(rows, result):
    """Newton's step from each energy to a zero, in units of its error."""
    energies, errors = np.array([(state.energy, state.error) for state in result.states]).T
    step = errors.real * (1 + 1j)
    ratios = np.exp(mismatch(rows, energies.astype(np.clongdouble) + step) - mismatch(rows, energies))
    return np.abs((1 + 1j) / (ratios - 1)).astype(float)


def check(rows, result, wells):
    assert result.complete and len(result.states) == wells
    assert misses(rows, result).max() < 1
    energies, errors = np.array([(state.energy, state.error) for state in result.states]).T
    assert np.all(np.abs(np.diff(energies)) > 2 * errors.real.max()) and errors.real.max() < 1e-12


@pytest.mark.parametrize(("barrier", "disorder"), [(38, 0.0), (38, 0.1), (190, 0.0)])
def test_a_bound_miniband_shares_its_shifts(barrier, disorder, engine, monkeypatch):
    alone = []
    eigenspace = direct._eigenspace
    monkeypatch.setattr(direct, "_eigenspace", lambda *given: alone.append(1) or eigenspace(*given))
    rows = stack(40, barrier, False, disorder)
    result = solved(rows, engine=engine)
    check(rows, result, 40)
    assert [state.nodes for state in result.states] == list(range(40)) and len(alone) < 8


def test_a_miniband_of_more_resonances_than_the_first_probes_can_hold():
    rows = stack(135, 38, True)
    result = solved(rows)
    check(rows, result, 135)
    assert not result.warnings


def test_a_long_stack_between_contacts_masks_no_resonance():
    """A wave of the window's corner would grow by e⁴⁰ across the spacer, but both its ends reflect."""
    rows = stack(1, 38, True)
    rows[2] = (0.0, MASSES[0], 60_000)
    result = solved(rows, 0.00075)
    assert result.complete and not result.warnings and misses(rows, result).max() < 1
    assert len(result.states) in (6, 7)  # Δk L / π = 6.5


@pytest.mark.parametrize("kind", [float, complex])
def test_a_band_times_many_columns(kind):
    random = np.random.default_rng(0)
    matrix = Banded(random.standard_normal((301, 14)).view(complex) if kind is complex else np.ones((301, 7)))
    columns = random.standard_normal((301, 18)).view(complex)
    assert_allclose(matrix @ columns, matrix.dense @ columns, 0, 1e-13)
