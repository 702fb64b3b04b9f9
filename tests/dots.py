"""Levels of dots with steps in V and in the mass, by methods that share nothing with the package."""

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import coo_array
from scipy.sparse.linalg import eigsh
from scipy.spatial import Delaunay
from scipy.special import jv, jvp, kv, kvp


def disc_levels(depth, radius, inner, top):
    """Of a disc with the mass `inner`, and 1 outside. ψ′/m is continuous."""

    def mismatch(energy, m):
        k = np.sqrt(2 * inner * (energy + depth)) * radius
        q = np.sqrt(-2 * energy) * radius
        return k / inner * jvp(m, k) - q * kvp(m, q) / kv(m, q) * jv(m, k)

    energies = np.linspace(1e-6 - depth, top, 200)
    levels = []
    for m in range(8):
        for i in np.flatnonzero(np.diff(np.sign(mismatch(energies, m)))):
            levels += [brentq(mismatch, *energies[i : i + 2], args=(m,))] * (2 if m else 1)
    return np.sort(levels)


def lens_levels(radius, centre, depth, kinetic, step, counts):
    """Of the part above z = 0 of a sphere on the z axis, by linear triangles in (ρ, z) that end on it.

    `kinetic` is ħ²/2m inside and outside, and `counts` are the numbers of levels for m = 0, 1, …
    """
    rim = np.sqrt(radius**2 - centre**2)
    angles = np.linspace(0, np.arcsin(rim / radius), int(1.2 * rim / step))
    arc = np.array([radius * np.sin(angles), radius * np.cos(angles) + centre])
    spread = rim * np.sinh(np.arange(0, 2, step / rim))
    rho, z = (own.ravel() for own in np.meshgrid(spread, np.append(-spread[:0:-1], spread) / 1.5))
    clear = (np.abs(np.hypot(rho, z - centre) - radius) > step / 2) | (z < 0)
    points = np.hstack([arc, [rho[clear], z[clear]]]).T
    corners = Delaunay(points).simplices
    triangles = points[corners]
    rho, z = triangles.mean(axis=1).T
    inside = (z > 0) & (np.hypot(rho, z - centre) < radius)
    sides = np.roll(triangles, 1, axis=1) - np.roll(triangles, -1, axis=1)
    areas = np.abs(np.linalg.det(sides[:, :2])) / 2
    stiffness = sides @ sides.swapaxes(1, 2) * (rho / (4 * areas))[:, None, None]
    shapes = (1 + 3 * np.eye(3)) / 6  # at three inner points

    def overlap(power):
        weights = (triangles[..., 0] @ shapes) ** power * areas[:, None] / 3
        return np.einsum("tq,qi,qj->tij", weights, shapes, shapes)

    def assembled(blocks, kept):
        places = np.repeat(corners, 3, axis=1).ravel(), np.tile(corners, 3).ravel()
        return coo_array((blocks.ravel(), places)).tocsr()[kept][:, kept].tocsc()

    levels = []
    for m, count in enumerate(counts):
        kept = np.flatnonzero((points[:, 0] > 0) | (m == 0))
        blocks = np.where(inside, *kinetic)[:, None, None] * (stiffness + m**2 * overlap(-1))
        blocks -= depth * inside[:, None, None] * overlap(1)
        found = eigsh(assembled(blocks, kept), count, assembled(overlap(1), kept), sigma=-depth)[0]
        levels += [*found] * (2 if m else 1)
    return np.sort(levels)
