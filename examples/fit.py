"""A Woods-Saxon well for a neutron, fitted to three levels and a resonance with the gradient as Jacobian."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import least_squares

import resonator

NAMES = ("V", "R", "a")  # the depth in MeV, the radius and the edge in fm
START = (47.0, 4.55, 0.55)
# By ℓ: E − iΓ/2 in MeV, and its uncertainty.
DATA = {1: (-4.33, 0.01), 2: (-17.01, 0.01), 3: (-5.41, 0.01), 4: (5.48 - 0.273j, 0.005)}


@cache  # The residuals and the Jacobian share one solve.
def solved(ell, values):
    energy = DATA[ell][0].real
    job = {
        "potential": {
            "formula": "-V / (1 + exp((r - R) / a))",
            "parameters": dict(zip(NAMES, values, strict=True)),
        },
        "units": {"energy": "MeV", "length": "fm", "mass": "amu"},
        "particle": {"mass": 0.984, "angular_momentum": ell},
        "window": [{"real": [energy - 3, energy + 3], "imag": [-1.0, 0.1]}],
        "numerics": {"tolerance": 1e-6},
    }
    return solver.solve(job, arrays=False)


def weighted(values, read):
    """Real and imaginary parts of what is read from each state, over the uncertainties."""
    rows = [
        np.divide(read(solved(ell, tuple(values)).states[0], z), doubt) for ell, (z, doubt) in DATA.items()
    ]
    return np.concatenate([np.real(rows), np.imag(rows)])


with resonator.Solver() as solver:
    fit = least_squares(
        lambda values: weighted(values, lambda state, measured: state.energy - measured),
        START,
        lambda values: weighted(values, lambda state, _: [state.gradient[name] for name in NAMES]),
        x_scale=START,
        ftol=1e-4,
    )
    results = {ell: solved(ell, tuple(fit.x)) for ell in DATA}

doubts = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
for name, value, doubt in zip(NAMES, fit.x, doubts, strict=True):
    print(f"{name} = {value:.3f} +- {doubt:.3f}")
print("l  E (MeV)  width  dE/dR   dwidth/dR")
for ell, result in results.items():
    (state,) = result.states
    slope = state.gradient["R"]
    print(f"{ell}  {state.re:<8.3f} {state.width:<6.3f} {slope.real:<7.2f} {0 - 2 * slope.imag:.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained")
r = np.linspace(0, 9, 200)
for label, values, style in ("start", START, "C0--"), ("fit", tuple(fit.x), "C3-"):
    left.plot(r, -values[0] / (1 + np.exp((r - values[1]) / values[2])), style, label=label)
    misses = [solved(ell, values).states[0].re - z.real for ell, (z, _) in DATA.items()]
    right.plot(list(DATA), misses, style[:2] + "o")
left.set(xlabel="r (fm)", ylabel="V (MeV)")
left.legend()
right.axhline(0, color="grey", linestyle=":")
right.set(xlabel="ℓ", ylabel="level less its datum (MeV)", xticks=list(DATA))
figure.savefig("fit.png")
