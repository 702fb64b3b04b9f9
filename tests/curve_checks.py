"""What the tests of scattering share."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import jv, jvp, yv, yvp

import resonator


def scatter(potential, energies, **tables):
    potential = {"formula": potential} if isinstance(potential, str) else potential
    job = {"potential": potential, "scattering": {"energies": list(energies)}, **tables}
    return resonator.scatter(job, engine="scipy")


def radial(potential, energies, degree=0, mass=1.0):
    return scatter(potential, energies, particle={"angular_momentum": degree, "mass": mass})


def assert_within(curves, name, exact, most, own=0.0, modulo=None):
    """`most` bounds the stated error, and `own` is that of the reference."""
    miss, error = curves[name] - exact, curves[f"{name}_error"]
    miss = np.abs(miss if modulo is None else (miss + modulo / 2) % modulo - modulo / 2)
    assert np.all(miss <= error + own), f"missed by {miss}, with errors {error}"
    assert np.all(error <= most), f"errors {error}, and missed by {miss}"


def integrated_phase(v, degree, energy, reach, dimension=3):
    """Of a central potential that ends before `reach`, from the radial equation."""
    k, start, order = np.sqrt(2 * energy), 1e-6, degree + dimension / 2 - 1
    u, slope = solve_ivp(
        lambda r, w: [w[1], ((order**2 - 0.25) / r**2 + 2 * (v(r) - energy)) * w[0]],
        (start, reach),
        [start, order + 0.5],
        method="DOP853",
        rtol=1e-11,
        atol=1e-30,
    ).y[:, -1]
    ratio, z = (slope / u - 0.5 / reach) / k, k * reach
    return np.arctan((jvp(order, z) - ratio * jv(order, z)) / (yvp(order, z) - ratio * yv(order, z)))
