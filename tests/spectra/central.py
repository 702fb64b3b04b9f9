"""Spectra of central potentials, by integrating the radial equation. It shares nothing with the product."""

import numpy as np
from scipy.integrate import simpson, solve_ivp
from scipy.optimize import brentq
from scipy.special import jv, jvp, kve, yv, yvp

LIGHT = 137.035999177


def order_of(dimension, degree):
    """Of the Bessel functions. On a line the degree is the parity."""
    return degree + dimension / 2 - 1


def regular(v, order, energy, r, mass):
    """u and u′, with u = r^(order + 1/2) at the origin."""

    def slope(x, u):
        return [u[1], (2 * mass * (v(x) - energy) + (order**2 - 0.25) / x**2) * u[0]]

    power = order + 0.5
    start = r[1] * 1e-3 if order < 3 else r[1] / 2
    bend = mass * (v(start) - energy) / (2 * order + 2) * start**2
    first = [1 + bend, (power + (power + 2) * bend) / start]
    u = solve_ivp(slope, (start, r[-1]), first, "DOP853", r[1:], rtol=1e-11, atol=1e-14).y
    return np.hstack([[[1.0 * (power == 0)], [0.0]], u])


def scattering_wave(v, order, energy, r, mass=1.0):
    """Normalised to δ(E − E′)."""
    u, du = regular(v, order, energy, r, mass)
    k = np.sqrt(2 * mass * energy)
    x = k * r[-1]
    inner = (du[-1] - u[-1] / (2 * r[-1])) / k
    parts = [u[-1] * dz(order, x) - inner * z(order, x) for z, dz in ((jv, jvp), (yv, yvp))]
    return u * np.sqrt(mass * r[-1]) / (np.hypot(*parts) * np.pi * x / 2)


def bound_wave(v, order, bracket, r, mass=1.0, match=0.05):
    """Its energy, and u. It is matched at a share of the grid."""
    cut = int(match * len(r))

    def halves(energy):
        kappa = np.sqrt(-2 * mass * energy)
        x = kappa * r[-1]
        ratio = (order + 0.5) / r[-1] - kappa * kve(order + 1, x) / kve(order, x)

        def slope(s, u):
            return [u[1], (2 * mass * (v(s) - energy) + (order**2 - 0.25) / s**2) * u[0]]

        outer = solve_ivp(
            slope, (r[-1], r[cut]), [1, ratio], "DOP853", r[cut:][::-1], rtol=1e-11, atol=1e-14
        ).y[:, ::-1]
        return regular(v, order, energy, r[: cut + 1], mass), outer

    def mismatch(energy):
        inner, outer = halves(energy)
        return (inner[0, -1] * outer[1, 0] - inner[1, -1] * outer[0, 0]) / np.hypot(*outer[:, 0])

    energy = brentq(mismatch, *bracket, xtol=1e-15)
    inner, outer = halves(energy)
    u = np.append(inner[0, :-1], outer[0] * inner[0, -1] / outer[0, 0])
    return energy, u / np.sqrt(simpson(u**2, x=r))


def cross_section(v, dimension, degree, bracket, photons, mass=1.0, reach=30.0):
    """Of one particle in the level within a bracket, averaged over directions."""
    r = np.linspace(0, reach, 6001)
    energy, u = bound_wave(v, order_of(dimension, degree), bracket, r, mass)
    weights = {
        1: {1 - degree: 1.0},
        2: {1: 1 / 2} if degree == 0 else {degree - 1: 1 / 4, degree + 1: 1 / 4},
        3: {own: max(own, degree) / (6 * degree + 3) for own in (degree - 1, degree + 1) if own >= 0},
    }[dimension]
    total = np.zeros(len(photons))
    for index, photon in enumerate(photons):
        for final, weight in weights.items() if energy + photon > 0 else ():
            wave = scattering_wave(v, order_of(dimension, final), energy + photon, r, mass)
            total[index] += weight * simpson(wave * r * u, x=r) ** 2
    return 4 * np.pi**2 * np.asarray(photons) * total / LIGHT


def density(v, dimension, radii, energy, mass=1.0, reach=10.0, degrees=None):
    """At some distances from the centre, none of which is 0."""
    r = np.union1d([0, 1e-2, reach], radii)
    if degrees is None:
        degrees = range(2 if dimension == 1 else int(np.sqrt(2 * mass * energy) * max(radii) * 1.3) + 10)
    total = 0
    for degree in degrees:
        copies = {1: 1 / 2, 2: (1 + (degree > 0)) / (2 * np.pi), 3: (2 * degree + 1) / (4 * np.pi)}[dimension]
        wave = scattering_wave(v, order_of(dimension, degree), energy, r, mass)
        total = total + copies * wave**2
    return total[np.searchsorted(r, radii)] / np.asarray(radii) ** (dimension - 1)
