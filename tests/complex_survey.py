"""Random complex potentials on a line, against the dense eigenvalues of `extended_survey`'s elements.

python tests/complex_survey.py FIRST COUNT
"""

import sys
from collections import Counter

import numpy as np
from extended_survey import draw, open_axis
from matplotlib.path import Path

import resonator


def posed(seed):
    rng = np.random.default_rng(seed)
    strength = rng.choice([1e-3, 0.3, 1, 3])
    bumps = [
        f"({draw(rng, -4, 3) * rng.choice([0, 1, 1, 1])} + {draw(rng, -1, 1) * strength:.6g}j)"
        f"*exp(-(x - {draw(rng, -3, 3)})**2/{draw(rng, 0.5, 1.5)})"
        for _ in range(rng.integers(1, 4))
    ]
    step = rng.choice([0, 0, 0.02, 0.5])
    formula = " + ".join([*bumps, f"{step}*(1 + tanh(2*x))/2"])
    low = draw(rng, -4, 1)
    window = {"real": [low, low + draw(rng, 1, 5)], "imag": [-draw(rng, 0, 2), draw(rng, 0, 3)]}
    return {"potential": {"formula": formula}, "window": [window]}


def poles(formula):
    """Those on which two grids at different angles agree, and by how much."""
    spectra = []
    for z, kinetic in (open_axis(fine) for fine in (0, 1)):
        spectra.append(np.linalg.eigvals(kinetic + np.diag(eval(formula, vars(np) | {"x": z}))))
    doubts = np.abs(np.subtract.outer(spectra[1], spectra[0])).min(axis=1)
    return spectra[1], doubts + 1e-9


def verdict(seed):
    """Also gives the number of states."""
    job = posed(seed)
    result = resonator.solve(job, engine="scipy", arrays=False)
    expected, doubts = poles(job["potential"]["formula"])
    found = np.array([state.energy for state in result.states], complex)
    for state in result.states:
        if state.kind == "resonance" and -state.im > state.re - min(result.thresholds):
            return f"beyond the oracle: its path barely uncovers {state.energy}", len(found)
        if np.all(np.abs(expected - state.energy) > state.error + 3 * np.minimum(doubts, 1e-3)):
            return f"wrong: {state.energy} ± {state.error:.0e} is no pole", len(found)
    outline = Path([(z.real, z.imag) for z in result.searched[0] or (0j,)])
    for exact in expected[doubts < 1e-7]:
        clear = np.abs(exact - np.array(result.thresholds)).min() > 1e-3
        lacking = np.abs(found - exact).min(initial=1) > 1e-5
        if result.complete and clear and lacking and outline.contains_point((exact.real, exact.imag)):
            return f"wrong: {exact} is missing", len(found)
    return "right" if result.complete else f"incomplete: {result.warnings}", len(found)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    rows = []
    for seed in range(first, first + count):
        rows.append(verdict(seed))
        print(seed, *rows[-1], flush=True)
    print(dict(Counter(said.split(":")[0] for said, _ in rows)), sum(states for _, states in rows), "states")
