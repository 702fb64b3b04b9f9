"""From Quantum ESPRESSO to graphene's states above the vacuum level at Γ, in two cells, with a picture.

    apt-get install quantum-espresso quantum-espresso-data
    .venv/bin/python scripts/graphene.py graphene

docs/gallery/graphene.md explains the result.
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from lib import espresso

import resonator

PSEUDOPOTENTIAL = Path("/usr/share/espresso/pseudo/C.UPF")
HEIGHTS = 24, 48  # of the cell, in bohr

PW = """\
&control
  prefix = '{name}', pseudo_dir = '.', outdir = 'scratch'
/
&system
  ibrav = 4, celldm(1) = 4.65, celldm(3) = {ratio}, nat = 2, ntyp = 1, ecutwfc = 60
  occupations = 'smearing', degauss = 0.01
/
&electrons
  conv_thr = 1d-12
/
ATOMIC_SPECIES
  C 12.011 C.upf
ATOMIC_POSITIONS crystal
  C 0.333333333333 0.666666666667 0.5
  C 0.666666666667 0.333333333333 0.5
K_POINTS automatic
  6 6 1 0 0 0
"""

JOB = """\
[potential]
file = "{name}.cube"
pseudopotentials = {{ C = "C.upf" }}

[lattice]
axes = ["a", "b"]

[units]
energy = "eV"

[[window]]
real = [{low:.1f}, {middle:.1f}]
imag = [-0.2, 0.1]

[[window]]
real = [{middle:.1f}, {high:.1f}]
imag = [-3, 0.1]
"""


def solve_in(folder: Path, height: int) -> resonator.Result:
    """Run pw.x and pp.x, and solve the potential that they leave."""
    name = f"graphene-{height}"
    espresso.make_cube(folder, name, PW.format(name=name, ratio=height / 4.65))
    # Windows count from the zero of pw.x, which lies below the vacuum level by about 70 eV bohr / height.
    low, middle, high = np.add([1, 22, 30], 70 / height)
    (folder / f"{name}.toml").write_text(JOB.format(name=name, low=low, middle=middle, high=high))
    start = time.process_time()
    result = resonator.solve(folder / f"{name}.toml", arrays=False)
    level = f"{result.vacuum_level:.3f} +- {result.vacuum_level_error:.3f} eV"
    print(f"{height} bohr: vacuum level {level}, {time.process_time() - start:.0f} s")
    for state in result.states:
        counted = f"{state.re_from_vacuum:7.3f} +- {state.error_from_vacuum:.3f}"
        width = f"{state.width:.3f} +- {state.width_error:.3f}"
        print(f"  {state.kind:<10} from vacuum {counted}   width {width}")
    for warning in result.warnings:
        print(f"  warning: {warning}")
    return result


def draw(results: dict[int, resonator.Result], path: Path) -> None:
    figure, plane = plt.subplots(figsize=(7, 3.6), layout="constrained")
    for (height, result), marker in zip(results.items(), "ox", strict=True):
        rows = [(s.re_from_vacuum, s.width, s.width_error, s.error_from_vacuum) for s in result.states]
        plane.errorbar(*np.transpose(rows), fmt=marker, fillstyle="none", label=f"{height} bohr")
    beams = result.thresholds[1] - result.vacuum_level
    plane.axvline(beams, color="grey", linestyle=":", label="diffraction begins")
    plane.set(xlim=(0, None), xlabel="Re E from the vacuum level (eV)", ylabel="width (eV)")
    plane.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="for the inputs, the cubes, the jobs and the picture")
    parser.add_argument("--pseudopotential", type=Path, default=PSEUDOPOTENTIAL, help="a norm-conserving one")
    args = parser.parse_args()
    if not (espresso.installed() and args.pseudopotential.is_file()):
        parser.error(f"it needs pw.x, pp.x and {args.pseudopotential}: see --help")
    args.folder.mkdir(parents=True, exist_ok=True)
    (args.folder / "C.upf").write_bytes(args.pseudopotential.read_bytes())
    draw({height: solve_in(args.folder, height) for height in HEIGHTS}, args.folder / "graphene.png")


if __name__ == "__main__":
    main()
