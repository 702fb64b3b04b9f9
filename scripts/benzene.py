"""From Quantum ESPRESSO to the three π* levels of benzene, in two cells, with a picture.

    apt-get install quantum-espresso
    .venv/bin/python scripts/benzene.py benzene --pseudopotentials C.upf H.upf

The pseudopotentials must be norm-conserving. docs/gallery/benzene.md explains the result.
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from lib import espresso

import resonator

CELLS = (24, 24, 16), (26, 26, 19)  # bohr
RINGS = {"C": 2.640, "H": 4.688}  # their radii, in bohr

PW = """\
&control
  prefix = '{name}', pseudo_dir = '.', outdir = 'scratch'
/
&system
  ibrav = 0, nat = 12, ntyp = 2, ecutwfc = 60
/
&electrons
  conv_thr = 1d-8
/
CELL_PARAMETERS bohr
  {cell[0]} 0 0
  0 {cell[1]} 0
  0 0 {cell[2]}
ATOMIC_SPECIES
  C 12.011 C.upf
  H 1.008 H.upf
ATOMIC_POSITIONS bohr
{atoms}
K_POINTS gamma
"""

JOB = """\
[potential]
file = "{name}.cube"
pseudopotentials = {{ C = "C.upf", H = "H.upf" }}

[units]
energy = "eV"

[[window]]
real = [-2, -0.5]
imag = [-0.1, 0.1]

[[window]]
real = [2, 4]
imag = [-0.3, 0.1]
"""


def ring(radius: float) -> np.ndarray:
    angles = np.arange(6) * np.pi / 3
    return radius * np.array([np.cos(angles), np.sin(angles), 0 * angles]).T


def solve_in(folder: Path, cell: tuple[int, ...]) -> resonator.Result:
    """Run pw.x and pp.x, unless the cube is there, and solve the potential that they leave."""
    name = f"benzene-{cell[0]}"
    places = ((element, place + np.array(cell) / 2) for element in RINGS for place in ring(RINGS[element]))
    atoms = "\n".join(f"  {element} {x:.6f} {y:.6f} {z:.6f}" for element, (x, y, z) in places)
    if not (folder / f"{name}.cube").exists():
        espresso.make_cube(folder, name, PW.format(name=name, cell=cell, atoms=atoms))
    (folder / f"{name}.toml").write_text(JOB.format(name=name))
    start = time.process_time()
    result = resonator.solve(folder / f"{name}.toml")
    level = f"{result.vacuum_level:.3f} +- {result.vacuum_level_error:.3f} eV"
    print(f"{' × '.join(map(str, cell))} bohr: vacuum level {level}, {time.process_time() - start:.0f} s")
    for state in result.states:
        counted = f"{state.re_from_vacuum:7.3f} +- {state.error_from_vacuum:.3f}"
        print(
            f"  {state.kind:<10} from vacuum {counted}   width {state.width:.3f} +- {state.width_error:.3f}"
        )
    for warning in result.warnings:
        print(f"  warning: {warning}")
    return result


def draw(result: resonator.Result, cell: tuple[int, ...], path: Path) -> None:
    """Each orbital one bohr above the ring."""
    x, y, z = (axis - side / 2 for axis, side in zip(result.axes, cell, strict=True))
    figure, panels = plt.subplots(1, len(result.states), figsize=(11, 3.8), layout="constrained")
    for panel, state in zip(panels, result.states, strict=True):
        wave = state.wavefunction[:, :, np.abs(z - 1).argmin()].real.T
        size = np.abs(wave).max()
        panel.pcolormesh(x, y, wave, cmap="RdBu_r", vmin=-size, vmax=size, shading="gouraud")
        for radius, dot in zip(RINGS.values(), "o.", strict=True):
            panel.plot(*ring(radius).T[:2], "k" + dot, markersize=4)
        title = f"{state.kind}, {state.re_from_vacuum:.2f} eV"
        panel.set(xlim=(-8, 8), ylim=(-8, 8), aspect=1, xlabel="x (bohr)", ylabel="y (bohr)", title=title)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="for the inputs, the cubes, the jobs and the picture")
    parser.add_argument("--pseudopotentials", type=Path, nargs=2, metavar=("C", "H"), required=True)
    args = parser.parse_args()
    if not espresso.installed():
        parser.error("it needs pw.x and pp.x: install Debian's package, as in --help")
    args.folder.mkdir(parents=True, exist_ok=True)
    for element, path in zip(RINGS, args.pseudopotentials, strict=True):
        (args.folder / f"{element}.upf").write_bytes(path.read_bytes())
    results = [solve_in(args.folder, cell) for cell in CELLS]
    draw(results[-1], CELLS[-1], args.folder / "benzene.png")


if __name__ == "__main__":
    main()
