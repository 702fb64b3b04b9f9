"""A bound state leaves its well: it turns virtual, meets a second virtual state, and becomes a resonance."""

import matplotlib.pyplot as plt
import numpy as np

import resonator

depths = [2.0, 1.9, 1.85, 1.78, 1.76, 1.75, 1.65, 1.6, 1.5, 1.4]
result = resonator.sweep(
    {
        "potential": {"formula": "-depth * (r < 1) + 0.4 * (1 < r < 2)"},
        "particle": {"angular_momentum": 0},
        "window": [{"real": [-0.7, 0.5], "imag": [-0.3, 0.0], "virtual": True}],
        "sweep": {"potential.parameters.depth": depths},
    }
)

figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
for number, track in result.tracks.items():
    # k = √2E lies above the real axis for a bound state, and below it for any other pole.
    k = np.array([np.sqrt(2 * state.energy) for _, state in track])
    k = np.where([state.kind == "virtual" for _, state in track], -1j * abs(k), k)
    axes.plot(k.real, k.imag, "o:", mfc="none", label=f"track {number}")
    for point, state in track:
        print(
            number, f"{point.parameters['potential.parameters.depth']:<5} {state.kind:<10} {state.energy:.6f}"
        )
axes.axhline(0, color="0.8", zorder=0)
axes.axvline(0, color="0.8", zorder=0)
axes.set(xlabel="Re $k$ (1/bohr)", ylabel="Im $k$ (1/bohr)")
axes.legend()
figure.savefig("pole_path.png", dpi=100)
