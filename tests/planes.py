"""The density of states on a plane, by finite differences with an absorbing rim."""

import numpy as np
from scipy.sparse import diags, kron
from scipy.sparse.linalg import splu


def plane_density(v, points, energy, half, step, mass=1.0):
    """Im G / π at some multiples of the step. The rim begins at ±half, and is two wavelengths deep."""
    depth = 4 * np.pi / np.sqrt(2 * mass * energy)
    count = round(half / step) + 30
    x = step * np.arange(-count, count + 1)

    def stretch(s):
        return 1 + (1 + 1j) * 4 * depth / (30 * step) * (np.maximum(np.abs(s) - half, 0) / (30 * step)) ** 3

    slope = diags(np.array([1, -27, 27, -1]) / (24 * step), range(-1, 3), (len(x) - 1, len(x)))
    kinetic = slope.T @ diags(1 / stretch(x[:-1] + step / 2)) @ slope / (2 * mass)
    weights = diags(stretch(x))
    local = kron(weights, weights) @ diags(v(x[:, None], x[None]).ravel() - energy)
    factors = splu((kron(kinetic, weights) + kron(weights, kinetic) + local).tocsc(), "MMD_AT_PLUS_A", 0.0)
    rows = np.ravel_multi_index(
        np.transpose(np.round(np.divide(points, step)).astype(int) + count), (len(x),) * 2
    )
    sources = np.zeros((len(x) ** 2, len(rows)), complex)
    sources[rows, np.arange(len(rows))] = 1
    return np.diag(factors.solve(sources)[rows]).imag / (np.pi * step**2)
