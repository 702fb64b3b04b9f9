"""α particles on lead-208: an optical potential, summed over its partial waves with the Coulomb amplitude."""

import matplotlib.pyplot as plt
import numpy as np

import resonator

nuclear = "-(100 + 10j) / (1 + exp((r - 8.5) / 0.6))"
coulomb = "2 * 82 * 1.43996 * where(r < 7.7, (3 - (r / 7.7)**2) / (2 * 7.7), 1 / r)"  # of a uniform sphere
curves = resonator.scatter(
    {
        "potential": {"formula": f"{nuclear} + {coulomb}"},
        "units": {"energy": "MeV", "length": "fm", "mass": "amu"},
        "particle": {"mass": 4.0015 * 207.93 / (4.0015 + 207.93), "angular_momentum": 0},
        "scattering": {"energies": [21.6, 26.5], "angles": np.arange(10, 171)},
    }
)

figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
rows = zip(curves.energies, curves["reaction_cross_section"], curves["rutherford_ratio"], strict=True)
for energy, reaction, ratios in rows:
    axes.semilogy(curves.angles, ratios, label=f"{energy} MeV")
    print(
        f"{energy} MeV  {10 * reaction:7.2f} mb ", *(f"{ratios[angle - 10]:.5f}" for angle in (50, 90, 170))
    )
axes.set(xlabel="angle in the centre of mass (degrees)", ylabel="ratio to Rutherford")
axes.legend()
figure.savefig("alpha_lead.png", dpi=100)
