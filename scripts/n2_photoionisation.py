"""From Quantum ESPRESSO to the photoionisation cross section of N2, with its σ* shape resonance.

    apt-get install quantum-espresso quantum-espresso-data
    .venv/bin/python scripts/n2_photoionisation.py n2-photoionisation

docs/gallery/n2-photoionisation.md explains the result.
"""

import time
from pathlib import Path

import matplotlib.pyplot as plt
from n2_plane_waves import make_cube, prepared_folder

import resonator
from resonator.spectra.model import AbsorptionSpectrum

MEGABARNS = 2 * 28.0029  # in a bohr², for the two electrons of each orbital

JOB = """\
[potential]
file = "{name}.cube"
pseudopotentials = {{ N = "N.upf" }}

[units]
energy = "eV"

[[window]]
real = [13, 18]
imag = [-5, 0]

[absorption]
initial = [0, 1, 2, 3, 4]
energies = {{ start = 10, stop = 48, count = 381 }}
"""


def draw(spectrum: AbsorptionSpectrum, path: Path) -> None:
    figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
    photons = spectrum.energies
    total = MEGABARNS * spectrum["cross_section"]
    error = MEGABARNS * spectrum["cross_section_error"]
    axes.plot(photons, total, color="black", label="five valence orbitals")
    axes.fill_between(photons, total - error, total + error, color="black", alpha=0.2, linewidth=0)
    for line, share in zip(spectrum.lines, spectrum.shares, strict=True):
        if name := {0: "2σg", 4: "3σg"}.get(line.initial):
            (curve,) = axes.plot(photons, MEGABARNS * share, label=f"the share of {name} → σ*")
            axes.axvline(line.energy, color=curve.get_color(), linestyle=":")
    axes.set(xlabel="photon energy (eV)", ylabel="cross section (Mb)", xlim=photons[[0, -1]])
    axes.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    folder = prepared_folder(__doc__)
    name = make_cube(folder, 16)
    job = folder / f"{name}.toml"
    job.write_text(JOB.format(name=name))
    start = time.process_time()
    spectrum = resonator.absorb(job)
    print(f"absorb took {time.process_time() - start:.0f} s, in {spectrum.basis}")
    for state, line in zip(spectrum.initial, spectrum.lines, strict=True):
        print(
            f"orbital {state.number}: edge {state.edge:5.2f} eV, σ* at {line.energy:5.2f} eV, "
            f"width {line.width:.2f} eV, f = {line.strength:z.3f} +- {line.strength_error:.3f}"
        )
    draw(spectrum, folder / "n2-photoionisation.png")


if __name__ == "__main__":
    main()
