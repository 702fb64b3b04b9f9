"""An electron at a polarisable cluster, from a 3D table that ends before the potential does."""

import numpy as np

import resonator

x = y = z = np.linspace(-10, 10, 61)
r2 = sum((axis - at) ** 2 for axis, at in zip(np.ix_(x, y, z), (0.7, -0.4, 0.2), strict=True))
values = -2.2 * np.exp(-r2 / 5) - 10 / (r2 + 6) ** 2  # the tail is −α / 2r⁴, with α = 20
np.savez("cluster.npz", values=values.round(7), x=x, y=y, z=z)

result = resonator.solve(
    {"potential": {"file": "cluster.npz"}, "window": [{"real": [-2.5, 0.4], "imag": [-0.05, 0.0]}]}
)
print("centre", *(f"{at:.2f}" for at in result.center))
for state in result.states:
    print(f"{state.kind:<10} {state.energy:.5f}")

resonator.plot(result, only="spectrum")["spectrum"].savefig("polarisable.png", dpi=100)
