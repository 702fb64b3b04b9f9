"""Known potentials, moved, turned, rescaled and copied at random, and the spectra that they must have.

`python tests/placed.py DIMENSION FIRST COUNT` solves many, and prints what is not right.
"""

import sys
import time
from collections import Counter
from functools import reduce
from itertools import product

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import linear_sum_assignment
from scipy.stats import special_ortho_group

import resonator

# Each kind gives a formula in u, v and w, its energies, a window, and whether it can be copied.


def poschl_teller(rng, dimension):
    n = rng.uniform(1.7, 2.2)
    shapes = "-1 / cosh(u)**2", "-sech(u)**2", "(tanh(u)**2 - 1)", "-4 / (exp(u) + exp(-u))**2"
    levels = [-(n**2) / 2, -((n - 1) ** 2) / 2]
    return f"{n * (n + 1) / 2!r} * {rng.choice(shapes)}", levels, (-3.0, -0.15, 0.01), True


def morse(rng, dimension):
    n = rng.uniform(3.2, 3.9)
    levels = [-((n - j - 0.5) ** 2) / 2 for j in range(3)]
    return f"{n**2 / 2!r} * (exp(-2 * u) - 2 * exp(-u))", levels, (-8.0, -0.15, 0.01), False


def eckart(rng, dimension):
    height = rng.uniform(3, 5)
    pole = (np.sqrt(2 * height - 0.25) - 0.5j) ** 2 / 2
    return f"{height!r} / cosh(u)**2", [pole], (0.8 * pole.real, 1.2 * pole.real, -1.2 * pole.imag), False


def trap(rng, dimension):
    rates = rng.uniform(0.5, 1.5, dimension)
    levels = np.sort([rates @ (np.array(n) + 0.5) for n in product(range(6), repeat=dimension)])
    last = 1 + np.argmax(np.diff(levels)[1:4])
    text = " + ".join(
        f"{rate**2 / 2!r} * {name}**2" for rate, name in zip(rates.tolist(), "uvw", strict=False)
    )
    return text, levels[: last + 1], (0.0, levels[last : last + 2].mean(), 0.01), False


def gaussian(rng, dimension):
    """Its ground state, in a basis of products of Gaussians."""
    rates = rng.uniform(0.4, 0.7, dimension)
    a = np.geomspace(0.015, 2.5, 11)
    sums = a[:, None] + a
    sizes, vectors = eigh(sums**-0.5)
    mix = vectors / np.sqrt(sizes)
    kinetic, *wells = (
        mix.T @ m @ mix for m in (np.outer(a, a) * sums**-1.5, *((sums + r) ** -0.5 for r in rates))
    )
    h = -(dimension + 0.2) * reduce(np.kron, wells)
    for axis in range(dimension):
        h += reduce(np.kron, [kinetic if own == axis else np.eye(len(a)) for own in range(dimension)])
    level = eigh(h, eigvals_only=True, subset_by_index=[0, 0])[0]
    exponent = " + ".join(f"{rate!r} * {name}**2" for rate, name in zip(rates.tolist(), "uvw", strict=False))
    return f"-{dimension + 0.2} * exp(-({exponent}))", [level], (-3.0, 0.6 * level, 0.01), True


def hydrogen(rng, dimension):
    return "-1 / sqrt(u**2 + v**2 + w**2)", [-0.5], (-0.7, -0.3, 0.01), False


KINDS = {
    1: (poschl_teller, trap, poschl_teller, morse, eckart),
    2: (gaussian, trap),
    3: (gaussian, trap, hydrogen),
}
FARTHEST = {1: 1e6, 2: 150.0, 3: 45.0}  # widths from one copy to the next
REFERENCE_ERROR = {1: 1e-9, 2: 1e-6, 3: 1e-6}


def posed(dimension, seed):
    """A job, the energies in its window, and their unit."""
    rng = np.random.default_rng([dimension, seed])
    kind = KINDS[dimension][seed % len(KINDS[dimension])]
    length, mass = 10 ** rng.uniform([-2, -1], [2, 3])
    unit = 1 / (mass * length**2)
    level = rng.choice([0, rng.normal(0, 3)])
    place = rng.normal(size=dimension) * 10 ** rng.uniform(-1, 4)
    terms, energies, tops = [], [], []
    for _ in range(rng.integers(1, 4)):
        text, own, (low, high, depth), dies_out = kind(rng, dimension)
        turn = (
            special_ortho_group.rvs(dimension, random_state=rng)
            if dimension > 1
            else rng.choice([-1, 1], (1, 1))
        )
        for name, row in zip("uvw", turn / length, strict=False):
            parts = zip(row.tolist(), "xyz", (place * length).tolist(), strict=False)
            text = text.replace(name, "(" + " + ".join(f"{a!r} * ({x} - {at!r})" for a, x, at in parts) + ")")
        terms.append(text)
        energies += list(own)
        tops.append(high)
        if not dies_out:
            break
        step = np.abs(rng.normal(size=dimension)) * np.sign(place)
        place = place + step / np.linalg.norm(step) * np.exp(
            rng.uniform(np.log(25), np.log(FARTHEST[dimension]))
        )
    job = {
        "potential": {"formula": f"{float(unit)!r} * ({float(level)!r} + {' + '.join(terms)})"},
        "particle": {"mass": mass},
        "window": [
            {"real": [unit * (level + low), unit * (level + max(tops))], "imag": [-unit * depth, 0.0]}
        ],
    }
    return job, unit * (level + np.array(energies)), unit


def verdict(dimension, seed):
    job, expected, unit = posed(dimension, seed)
    try:
        result = resonator.solve(job, arrays=False)
    except resonator.InputError as error:
        return f"refused: {error}"
    misses = np.abs(np.subtract.outer([state.energy for state in result.states], expected))
    rows, columns = linear_sum_assignment(misses)
    errors = np.array([state.error for state in result.states])
    if len(rows) < len(errors) or np.any(
        misses[rows, columns] > 3 * errors + REFERENCE_ERROR[dimension] * unit
    ):
        return f"wrong by {misses[rows, columns] / unit} with bars of {errors / unit}"
    if not result.complete:
        return f"incomplete: {result.warnings}"
    if len(rows) < len(expected):
        return "wrong, since a state is missing"
    return "right" if errors.max() < 1e-4 * unit else f"vague by {errors.max() / unit:.0e}"


if __name__ == "__main__":
    dimension, first, count = map(int, sys.argv[1:])
    verdicts = Counter()
    for seed in range(first, first + count):
        began = time.process_time()
        said = verdict(dimension, seed)
        verdicts[said.split()[0].strip(":,")] += 1
        if said != "right" or time.process_time() - began > 20:
            print(seed, f"{time.process_time() - began:.0f} s", said, flush=True)
    print(dict(verdicts))
