"""Potentials with known states, and the check that a result holds exactly those."""

import copy
from math import factorial
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment, newton

CONFIGS = Path(__file__).parents[1] / "configs"

WELL = "(x**2/2 - 0.8) * exp(-0.1 * x**2)"
RING = "(r**2/2 - 0.8) * exp(-0.1 * r**2)"

# From the closed formulas at complex coordinates on sine or Chebyshev grids, right to about 2e-12.
WELL_STATES = np.array(
    [
        -0.297959637858075,
        0.620970951051186 - 5.8266627193e-05j,
        1.327197072677421 - 0.015447318780904j,
        1.784582868999961 - 0.173750709638632j,
        2.124421891590027 - 0.564794982417681j,
    ]
)
RING_S, RING_P = 0.1768814551185 - 5.387277e-07j, 1.0277801528028 - 0.0014008505041j
SHELL_P, SHELL_D = 1.3878453537049 - 0.0126588521848j, 1.9844278175848 - 0.1308671819348j
# Of two Gaussian wells in 2D, from a dense matrix on a sine grid, to six decimals.
TWO_WELLS = [
    -2.240424,
    -1.678147,
    -1.543478,
    -1.541748,
    -0.977038,
    -0.957407,
    -0.946312,
    -0.914614,
    -0.913119,
    -0.523608,
]
BAIN_STATES = np.array([3.4263903101482 - 0.0127744805929j, 4.8348068410965 - 1.1178766688679j])


def well(x):
    return (x**2 / 2 - 0.8) * np.exp(-0.1 * x**2)


def box(low, high, depth=0.01):
    return {"real": [low, high], "imag": [-depth, 0.01]}


def make_job(potential, length, spacing, windows, thetas=None, method="auto", **sections):
    """A job as a mapping. `potential` is a formula or a whole section; `sections` are added as they are."""
    job = {
        "potential": {"formula": potential} if isinstance(potential, str) else potential,
        "scaling": {"method": method} | ({"thetas": list(thetas)} if thetas else {}),
        "window": windows if isinstance(windows, list) else [windows],
    }
    grid = {key: value for key, value in (("length", length), ("spacing", spacing)) if value is not None}
    return copy.deepcopy(job | ({"grid": grid} if grid else {}) | sections)


def well_job(windows=None, method="similarity", thetas=(0.3, 0.4), **sections):
    return make_job(WELL, 60.0, 0.15, windows or box(-0.5, 2.3, 0.7), thetas, method, **sections)


def ring_job(windows=None, **sections):
    return make_job(RING, [24.0, 24.0], 0.4, windows or box(0.1, 1.2, 0.02), [0.35], "analytic", **sections)


def table_job(path, x, values, windows, thetas=None, method="auto", digits=17, **sections):
    np.savetxt(path, np.column_stack([x, values]), fmt=["%.12f", f"%.{digits - 1}e"])
    return make_job({"file": str(path)}, None, None, windows, thetas, method, **sections)


def sine_grid_levels(potential, low, high, points, mass=1.0):
    """Eigenvalues between hard walls, by dense diagonalisation in a sine basis."""
    k = np.arange(1, points + 1)
    sines = np.sqrt(2 / (points + 1)) * np.sin(np.outer(k, k) * np.pi / (points + 1))
    kinetic = sines * (k * np.pi / (high - low)) ** 2 / (2 * mass) @ sines
    return np.linalg.eigvalsh(kinetic + np.diag(potential(low + k * (high - low) / (points + 1))))


def energies(result):
    return np.array([state.energy for state in result.states], complex)


def assert_states(result, expected, tolerance, reference_error=2e-12):
    """Each expected state is there once and no other is, within the tolerance and three error bars."""
    found, expected = energies(result), np.asarray(expected, complex)
    assert result.complete, result.warnings
    assert len(found) == len(expected), (found, expected, result.warnings)
    misses = np.abs(np.subtract.outer(found, expected))
    misses = misses[linear_sum_assignment(misses)]
    errors = np.array([state.error for state in result.states])
    assert np.all(misses <= tolerance), (found, misses)
    assert np.all(misses <= 3 * errors + reference_error), (found, misses, errors)


def rounded(values, digits):
    """To so many significant digits."""
    unit = 10.0 ** (np.floor(np.log10(np.abs(values) + 1e-300)) + 1 - digits)
    return np.round(values / unit) * unit


def stark_level(field, first, second, m, guess):
    """Hydrogen's resonance with two parabolic quantum numbers, whose separation constants add to 1."""
    n, kappa = np.arange(82), np.sqrt(-2 * guess.real)
    beside = np.diag(np.sqrt(n[1:] * (n[1:] + m)), 1)
    x = np.diag(2.0 * n + m + 1) - beside - beside.T  # the coordinate, in Laguerre functions

    def charge(energy, nodes, force, scale):
        matrix = (
            scale * (np.diag(n + (m + 1) / 2) - x / 4)
            - energy * x / (2 * scale)
            + force * x @ x / (4 * scale**2)
        )
        values = np.linalg.eigvals(matrix[:-2, :-2])
        return values[np.abs(values - kappa * (nodes + (m + 1) / 2)).argmin()]

    def excess(energy):
        return charge(energy, first, field, kappa) + charge(energy, second, -field, kappa * np.exp(-0.4j)) - 1

    return newton(excess, complex(guess), tol=1e-13)


def stark_rate(field, energy, second, m, n):
    """The weak-field width of a level of hydrogen. Its relative error is of the order of (n³ F)²."""
    ratio = (-2 * energy) ** 1.5 / field
    first_order = n**3 * field / 4 * (34 * second * (second + m) + 46 * second + 7 * m**2 + 23 * m + 53 / 3)
    factor = (4 * ratio) ** (2 * second + m + 1) / (n**3 * factorial(second) * factorial(second + m))
    return factor * np.exp(-2 * ratio / 3 - first_order)
