"""An impurity in a quantum wire. Its level under the second subband cuts a Fano line into the plateau."""

import matplotlib.pyplot as plt
import numpy as np

import resonator

job = {
    "potential": {"formula": "y**2 / 2 - 1.6 * (1 + 0.3 * y) * exp(-10 * x**2)"},
    "window": [{"real": [0.6, 1.45], "imag": [-0.05, 0.01]}],
}
result = resonator.scatter(job)
(pole,) = result.states
energies = result.energies
conductance = result["conductance"]

# At the pole's own energy Fano's formula is q² / (1 + q²), and at ε = −q it vanishes.
middle = np.interp(pole.re, energies, conductance)
q = np.sign(pole.re - energies[conductance.argmin()]) * np.sqrt(middle / (1 - middle))
reduced = (energies - pole.re) / (pole.width / 2)
near = abs(reduced) < 12
fano = (q + reduced) ** 2 / ((1 + reduced**2) * (1 + q**2))
print(f"pole at {pole.re:.6f}, width {pole.width:.6f}, q = {q:.3f}")
print(f"within six widths, Fano's formula is off by {abs(fano - conductance)[near].max():.2f} e²/h at most")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 4.6), layout="constrained")
top.plot(energies, conductance, label="scatter")
top.plot(energies[near], fano[near], "k:", label="Fano's formula")
top.axvline(pole.re, color="C3", ls="--", lw=0.8)
top.set(ylabel="conductance (e²/h)")
top.legend(frameon=False)
bottom.axhline(0, color="grey", lw=0.8)
bottom.plot(pole.re, pole.im, "C3x", label="pole")
bottom.set(xlabel="Re E (hartree)", ylabel="Im E (hartree)", ylim=(-pole.width, pole.width / 4))
bottom.legend(frameon=False, loc="lower left")
figure.savefig("wire.png")
