"""Random wires, gratings, surfaces and saddles, against an oracle that shares no code with the package.

    python tests/extended_survey.py KIND FIRST COUNT

solves so many seeds of a kind, or of "all" in turn. The oracle writes H on a product of Gauss-Lobatto
elements with sharp exterior scaling, Gauss-Hermite points and plane waves. A pole is an eigenvalue on which
two of its grids agree, at different angles.
"""

import sys
import time
from collections import Counter

import numpy as np
from matplotlib.path import Path
from numpy.polynomial.legendre import Legendre
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array, diags, kronsum
from scipy.sparse.linalg import splu

import resonator

BLOCK = 2  # copies of a level that the oracle can find
STEPS = 20  # of its Arnoldi process


def open_axis(fine, core=8, ends=(3, 9, 27, 81, 243)):
    """Points and kinetic energy of a line that turns at ±core."""
    order = 11 + 2 * fine
    legendre = Legendre.basis(order)
    t = np.concatenate([[-1], legendre.deriv().roots(), [1]])
    weights = 2 / (order * (order + 1) * legendre(t) ** 2)
    slopes = np.outer(legendre(t), 1 / legendre(t)) / (np.subtract.outer(t, t) + np.eye(order + 1))
    slopes -= np.diag(slopes.sum(axis=1))
    outer = core + np.exp(1j * (0.65 + 0.1 * fine)) * np.array(ends)
    edges = np.concatenate([-outer[::-1], np.linspace(-core, core, core + 1), outer])
    size = order * (len(edges) - 1) + 1
    z = np.zeros(size, complex)
    mass = np.zeros(size, complex)
    kinetic = np.zeros((size, size), complex)
    for number, half in enumerate(np.diff(edges) / 2):
        own = slice(order * number, order * (number + 1) + 1)
        z[own] = edges[number] + half * (t + 1)
        mass[own] += half * weights
        kinetic[own, own] += slopes.T * weights @ slopes / (2 * half)
    return z[1:-1], (kinetic / np.outer(mass**0.5, mass**0.5))[1:-1, 1:-1]


def oscillator_axis(count, length=1.0):
    """A complex length scales the axis."""
    lowering = np.diag(np.sqrt(np.arange(1, count + 1) / 2), 1)
    points, vectors = np.linalg.eigh((lowering + lowering.T)[:-1, :-1])
    slope = (lowering - lowering.T)[:, :-1] @ vectors
    return points * length, slope.T @ slope / (2 * length**2)


def periodic_axis(count, period, k):
    points = period * np.arange(count) / count
    momenta = 2 * np.pi * (np.arange(count) - count // 2 + k) / period
    waves = np.exp(1j * np.outer(points, momenta)) / np.sqrt(count)
    return points, waves * momenta**2 / 2 @ waves.conj().T


def eigenvalues(formula, axes, shifts):
    """Those that block Arnoldi converges, each from the shift that is nearest to it."""
    (x, along), (y, across) = axes
    values = eval(formula, vars(np) | {"x": x[:, None] + 0j, "y": y + 0j}).ravel()
    kinetic = kronsum(csr_array(across), csr_array(along))
    found = []
    for number, shift in enumerate(shifts):
        matrix = (kinetic + diags(values - shift)).tocsc()
        solve = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve
        rows = np.zeros((BLOCK * STEPS, len(values)), complex)
        images = np.zeros_like(rows)
        block = solve(np.random.default_rng(0).normal(size=(len(values), BLOCK)) + 0j).T
        for start in range(0, len(rows), BLOCK):
            for _ in range(2):
                block = np.linalg.qr((block - (block.conj() @ rows[:start].T).conj() @ rows[:start]).T)[0].T
            rows[start : start + BLOCK] = block
            images[start : start + BLOCK] = block = solve(block.T).T
        inverses, mix = np.linalg.eig(rows.conj() @ images.T)
        misses = np.linalg.norm(mix.T @ images - (mix * inverses).T @ rows, axis=1)
        energies = shift + 1 / inverses[misses < 1e-5 * np.abs(inverses)]
        found += list(energies[np.abs(np.subtract.outer(energies, shifts)).argmin(axis=1) == number])
    return np.array(found)


def poles(formula, axes, shifts):
    """The energies and their errors. `axes` gives a coarse pair or a fine one."""
    coarse, fine = (eigenvalues(formula, axes(level), np.array(shifts)) for level in (0, 1))
    doubts = np.abs(np.subtract.outer(fine, coarse)).min(axis=1, initial=1)
    return fine[doubts < 2e-6], doubts[doubts < 2e-6] + 1e-10


def draw(rng, low, high):
    return round(float(rng.uniform(low, high)), 3)


def asymmetry(rng):
    """None, barely any, or plenty."""
    return float(rng.choice([0, 10 ** draw(rng, -5, -2), draw(rng, 0.1, 0.6), draw(rng, 0.1, 0.6)]))


def wire(rng, lead="y**2/2"):
    tilt = asymmetry(rng)
    bumps = [
        f"{draw(rng, -2, 1.5)}*(1 + {tilt}*y)*exp(-(x - {draw(rng, -3, 3)})**2/{draw(rng, 0.6, 1.6)}"
        f" - {rng.choice([0, 0.2])}*y**2)"
        for _ in range(rng.integers(1, 4))
    ]
    return (
        " + ".join([lead, *bumps]),
        {},
        lambda fine: (open_axis(fine), oscillator_axis(22 + 5 * fine)),
        -1,
        3,
    )


def leads(rng):
    """Their thresholds differ, at times by very little."""
    change = f"({asymmetry(rng) / 2}*y**2/2 + {asymmetry(rng) / 2})"
    return wire(rng, f"y**2/2 + {change}*tanh(x)")


def twins(rng):
    """Two like wells, whose poles nearly coincide."""
    apart = draw(rng, 2.5, 4)
    wells = f"(exp(-(x - {apart})**2) + exp(-(x + {apart})**2))"
    _, *rest = wire(rng)
    return f"y**2/2 - {draw(rng, 0.1, 3)}*(1 + {asymmetry(rng)}*y)*{wells}", *rest


def grating(rng):
    period = draw(rng, 2.5, 6)
    k = float(rng.choice([0, 0.5, 10 ** draw(rng, -4, -2), draw(rng, -0.5, 0.5), draw(rng, -0.5, 0.5)]))
    phase = f"2*pi*x/{period}"
    ripple = f"1 + {draw(rng, 0, 0.8)}*cos({phase}) + {asymmetry(rng)}*sin(2*{phase})"
    formula = f"-{draw(rng, 0.3, 2.5)}*exp(-y**2/{draw(rng, 0.8, 3)})*({ripple})"
    formula += f" + {rng.choice([0, 0, draw(rng, 0, 0.3)])}*tanh(y)"
    keys = {"lattice": {"vectors": [[period, 0]], "k": [k]}}
    return formula, keys, lambda fine: (periodic_axis(21 + 4 * fine, period, k), open_axis(fine)), -1.5, 2


def surface(rng):
    """An atom before a step or a slab."""
    depth = draw(rng, 0.3, 1)
    ground = rng.choice([f"-{depth}*(1 - tanh(y + 1))/2", f"-{depth}*exp(-(y + 1)**2/3)"])
    formula = f"{ground} - {draw(rng, 1, 3)}*exp(-(x**2 + (y - {draw(rng, 0, 3)})**2)/{draw(rng, 1, 2)})"
    return (
        formula,
        {},
        lambda fine: (open_axis(fine, 6, (4, 16, 64, 256)), open_axis(fine, 8, (4, 16, 64))),
        -1.3,
        0.3,
    )


def saddle(rng):
    cubic = f"{draw(rng, -0.15, 0.15)}*x**2*y + {draw(rng, 0.03, 0.08)}*y**3 + {asymmetry(rng) / 10}*x**3"
    formula = f"({draw(rng, 0.8, 1.5)}*x**2 + y**2)/2 + {cubic}"
    return (
        formula,
        {},
        lambda fine: [oscillator_axis(32 + 4 * fine, np.exp(0.25j + 0.05j * fine))] * 2,
        0.5,
        3.5,
    )


KINDS = {kind.__name__: kind for kind in (wire, leads, twins, grating, surface, saddle)}


def posed(kind, seed):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    formula, keys, axes, lowest, highest = KINDS[kind](rng)
    width = (highest - lowest) * rng.choice([0.1, 0.5, 0.5, 0.8])
    low = draw(rng, lowest, highest - width)
    window = {
        "real": [low, round(low + float(width), 3)],
        "imag": [-float(rng.choice([0.01, 0.05, 0.3])), 0.01],
    }
    if rng.random() < 0.15:
        keys["scaling"] = {"thetas": [0.25, 0.4]}
    return {"potential": {"formula": formula}, "window": [window]} | keys, axes


def verdict(kind, seed):
    """Also gives the solve's seconds, its number of states, and its worst error over the bar."""
    job, axes = posed(kind, seed)
    began = time.process_time()
    try:
        result = resonator.solve(job, arrays=False)
    except resonator.InputError as error:
        return f"refused: {error}", 0.0, 0, 0.0
    seconds = time.process_time() - began
    found = np.array([state.energy for state in result.states], complex)
    bars = np.array([state.error for state in result.states])
    low, high = job["window"][0]["real"]
    depth = job["window"][0]["imag"][0]
    shifts = [*np.unique(found.round(3)), *(t - 0.004 for t in result.thresholds if low < t < high)]
    spread = np.linspace(low, high, 2 * int(2 * (high - low) + 2) + 1)[1::2] + 1j * depth / 3
    shifts += [z for z in spread if np.abs(z - np.array(shifts)).min(initial=1) > 0.1]
    expected, doubts = poles(job["potential"]["formula"], axes, np.array(shifts) + 0.001j)
    misses = np.abs(np.subtract.outer(found, expected))
    rows, columns = linear_sum_assignment(np.sqrt(misses))
    ratios = np.maximum(misses[rows, columns] - 2 * doubts[columns], 0) / bars[rows]
    numbers = seconds, len(found), ratios.max(initial=0)
    if len(rows) < len(found) or numbers[2] > 1:
        return f"wrong: {found} with bars of {bars}, for {expected[columns]} ± {doubts[columns]}", *numbers
    for state, exact, doubt in zip(result.states, expected[columns], doubts[columns], strict=True):
        if kind != "saddle" and state.kind != "bound" and abs(exact.imag) < 1e-15 + doubt * 1e-5:
            return f"unsealed: {state.energy} for {exact}", *numbers
    outlines = [Path([(z.real, z.imag) for z in polygon]) for polygon in result.searched if polygon]
    for exact in np.delete(expected, columns):
        clear = np.abs(exact - np.array(result.thresholds)).min(initial=1) > result.threshold_radius
        inside = any(outline.contains_point((exact.real, min(exact.imag, -1e-12))) for outline in outlines)
        if result.complete and clear and inside:
            return f"wrong: {exact} is missing", *numbers
    return "right" if result.complete else f"incomplete: {result.warnings}", *numbers


if __name__ == "__main__":
    first, count = map(int, sys.argv[2:])
    rows = []
    for seed in range(first, first + count):
        for kind in KINDS if sys.argv[1] == "all" else sys.argv[1].split(","):
            rows.append(verdict(kind, seed))
            said, seconds, states, ratio = rows[-1]
            print(
                f"{kind} {seed}: {seconds:.1f} s, {states} states, {ratio:.2f} of a bar, {said}", flush=True
            )
    sayings, seconds, states, ratios = zip(*rows, strict=True)
    print(dict(Counter(said.split(":")[0] for said in sayings)), f"{sum(states)} states")
    print(
        f"at most {max(ratios):.2f} of a bar; median {np.median(seconds):.1f} s, at most {max(seconds):.1f} s"
    )
