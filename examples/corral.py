"""Standing waves in a quantum corral, as a tunnelling microscope sees them."""

import matplotlib.pyplot as plt
import numpy as np

import resonator

angles = 2 * np.pi * np.arange(24) / 24
atoms = 3.6 * np.column_stack([np.cos(angles), np.sin(angles)])  # nm
job = {
    "potential": {"formula": " + ".join(f"2 * exp(-((x - {a})**2 + (y - {b})**2) / 0.07)" for a, b in atoms)},
    "particle": {"mass": 0.38},  # of the surface band of Cu(111)
    "units": {"energy": "eV", "length": "nm"},
    "grid": {"length": [9.6, 9.6], "spacing": 0.06},
}
energies = {"start": 0.01, "stop": 0.65, "count": 321}
centre = resonator.ldos(job | {"ldos": {"points": [[0, 0]], "energies": energies}})
(curve,) = centre["ldos"]
peaks = 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] > curve[2:]))
for index in peaks:
    print(f"a peak at {centre.energies[index]:.3f} eV, with {curve[index]:.2f} states per eV and nm^2")
image = resonator.ldos(job | {"ldos": {"points": "grid", "energies": [centre.energies[peaks[2]]]}})

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
left.plot(centre.energies, curve)
left.axvline(image.energies[0], color="grey", linestyle=":")
left.set(xlabel="energy above the band's edge (eV)", ylabel="LDOS at the centre (1/eV nm²)")
right.pcolormesh(*image.axes, image.maps[0].T, cmap="afmhot", shading="gouraud")
right.set(xlabel="x (nm)", ylabel="y (nm)", aspect=1)
figure.savefig("corral.png")
