"""An atom above a metal. Its level decays into the bulk, the more slowly the higher the atom stands."""

import matplotlib.pyplot as plt
import numpy as np

import resonator

jellium = "-0.5 / (1 + exp(2 * z))"
image = "-1 / (4 * sqrt(z**2 + 1) * (1 + exp(-2 * z)))"
atom = "-2.1 * exp(-(x**2 + y**2 + (z - height)**2) / 1.5)"
heights = [3, 4.5, 6]
job = {
    "potential": {"formula": f"{jellium} + {image} + {atom}", "parameters": {"height": 3}},
    "window": [{"real": [-0.42, -0.3], "imag": [-0.01, 0.01]}],
    "sweep": {"potential.parameters.height": heights},
}
sweep = resonator.sweep(job)
results = {height: point.result for height, point in zip(heights, sweep.points, strict=True)}
states = [state for _, state in sweep.tracks[1]]
for height, state in zip(heights, states, strict=True):
    print(f"{height:.1f} bohr: level {state.re:.4f}, width {state.width:.5f}")

levels, widths, errors = np.transpose([(state.re, state.width, state.width_error) for state in states])
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained")
left.plot(heights, levels, "o-")
left.set(xlabel="height (bohr)", ylabel="level (hartree)")
right.errorbar(heights, widths, errors, fmt="o-", capsize=3)
right.set(xlabel="height (bohr)", ylabel="width (hartree)", yscale="log")
figure.savefig("adatom.png")
