"""The electron levels of a lens of InGaAs in GaAs. The band edge and the mass both jump at its surface."""

import matplotlib.pyplot as plt
import numpy as np

import resonator

# A cap of a sphere: 30 nm across and 7.5 nm high.
inside = "(z > 0) * (x**2 + y**2 + (z + 11.25)**2 < 18.75**2)"
job = {
    "potential": {"formula": f"-450 * {inside}"},
    "particle": {"mass": f"0.067 - 0.027 * {inside}"},
    "units": {"energy": "meV", "length": "nm"},
    "grid": {"length": [38, 38, 24], "spacing": 0.5},  # on which the wavefunctions are given
    "window": [{"real": [-450, -190], "imag": [-1, 1]}],
}
result = resonator.solve(job)
for state in result.states:
    print(f"{state.re:.0f} meV")

x, y, z = result.axes
angles = np.linspace(-1, 1, 50) * np.arcsin(15 / 18.75)
angles = np.append(angles, angles[0])
figure, panels = plt.subplots(2, 2, figsize=(7, 3.8), layout="constrained", sharex=True, sharey=True)
for panel, shell in zip(panels.flat, [[0], [1, 2], [3, 4], [5]], strict=True):
    density = sum(np.abs(result.states[n].wavefunction[:, np.abs(y).argmin()]) ** 2 for n in shell)
    panel.pcolormesh(x, z, density.T, shading="gouraud", cmap="Blues")
    panel.plot(18.75 * np.sin(angles), 18.75 * np.cos(angles) - 11.25, "k", linewidth=0.8)
    panel.set(title=f"{result.states[shell[0]].re:.0f} meV", xlim=(-18, 18), ylim=(-4, 11), aspect="equal")
figure.supxlabel("x (nm)")
figure.supylabel("z (nm)")
figure.savefig("lens_dot.png")
