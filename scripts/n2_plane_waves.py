"""From Quantum ESPRESSO to the σ* shape resonance of N2, in two cells, with a picture.

    apt-get install quantum-espresso quantum-espresso-data
    .venv/bin/python scripts/n2_plane_waves.py n2-plane-waves

docs/gallery/plane-waves.md explains the result, and what the model leaves out.
"""

import argparse
import gzip
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from lib import espresso

import resonator

PSEUDOPOTENTIAL = Path("/usr/share/doc/quantum-espresso/examples/EPW/gan/pp/N_ONCV_LDA-1.0.upf.gz")
SIDES, BOND = (16, 20), 2.074  # bohr

PW = """\
&control
  prefix = '{name}', pseudo_dir = '.', outdir = 'scratch'
/
&system
  ibrav = 1, celldm(1) = {side}, nat = 2, ntyp = 1, ecutwfc = 85
/
&electrons
  conv_thr = 1d-11
/
ATOMIC_SPECIES
  N 14.007 N.upf
ATOMIC_POSITIONS bohr
  N {middle} {middle} {below:.4f}
  N {middle} {middle} {above:.4f}
K_POINTS gamma
"""

JOB = """\
[potential]
file = "{name}.cube"
pseudopotentials = {{ N = "N.upf" }}

[units]
energy = "eV"

[[window]]
real = [-30, -1]
imag = [-0.1, 0.1]

[[window]]
real = [10, 22]
imag = [-6, 0.1]
"""


def prepared_folder(description: str) -> Path:
    """Make the folder that the command line names, with the pseudopotential in it."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="for the inputs, the cubes, the jobs and the picture")
    folder = parser.parse_args().folder
    if not (espresso.installed() and PSEUDOPOTENTIAL.exists()):
        parser.error(f"it needs pw.x, pp.x and {PSEUDOPOTENTIAL}: install Debian's packages, as in --help")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "N.upf").write_bytes(gzip.decompress(PSEUDOPOTENTIAL.read_bytes()))
    return folder


def make_cube(folder: Path, side: float) -> str:
    """Run pw.x and pp.x in a cubic cell, and give the name of the cube that they leave."""
    name = f"n2-{side}"
    middle = side / 2
    places = {"middle": middle, "below": middle - BOND / 2, "above": middle + BOND / 2}
    espresso.make_cube(folder, name, PW.format(name=name, side=side, **places))
    return name


def solve_in(folder: Path, side: float) -> resonator.Result:
    name = make_cube(folder, side)
    (folder / f"{name}.toml").write_text(JOB.format(name=name))
    return resonator.solve(folder / f"{name}.toml")


def draw(results: dict[int, resonator.Result], path: Path) -> None:
    figure, (tail, plane, orbital) = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    for number, (side, result) in enumerate(results.items()):
        style, state = {"color": f"C{number}", "label": f"{side} bohr"}, result.states[-1]
        z, middle = result.axes[2] - side / 2, len(result.axes[0]) // 2
        tail.plot(z, result.potential[middle, middle], **style)
        tail.axhline(result.vacuum_level, color=style["color"], linestyle="--", linewidth=1)
        plane.errorbar(state.re_from_vacuum, state.im, state.error, state.error_from_vacuum, "o", **style)
    tail.set(xlim=(4, z[-1]), ylim=(-2, 0.6), xlabel="z (bohr)", ylabel="V (eV)")
    tail.set_title("V on the axis, and the vacuum level")
    plane.set(xlabel="Re E from the vacuum level (eV)", ylabel="Im E (eV)", title="The pole")
    plane.locator_params(nbins=5)
    plane.legend()
    wave = state.wavefunction[:, middle].real
    size = np.abs(wave[np.abs(z) < 5][:, np.abs(z) < 5]).max()
    orbital.pcolormesh(z, z, wave, cmap="RdBu_r", vmin=-size, vmax=size, shading="gouraud")
    orbital.plot([-BOND / 2, BOND / 2], [0, 0], "k.")
    orbital.set(xlim=(-7, 7), ylim=(-7, 7), aspect=1, xlabel="z (bohr)", ylabel="x (bohr)", title="Re ψ")
    figure.savefig(path, dpi=100)


def main() -> None:
    folder = prepared_folder(__doc__)
    results = {side: solve_in(folder, side) for side in SIDES}
    for side, result in results.items():
        print(f"{side} bohr: vacuum level {result.vacuum_level:.3f} +- {result.vacuum_level_error:.3f} eV")
        for state in result.states:
            counted = f"{state.re_from_vacuum:8.3f} +- {state.error_from_vacuum:.3f}"
            print(f"  {state.kind:<10} {state.re:8.3f}   from vacuum {counted}   width {state.width:.3f}")
        for warning in result.warnings:
            print(f"  warning: {warning}")
    draw(results, folder / "plane-waves.png")


if __name__ == "__main__":
    main()
