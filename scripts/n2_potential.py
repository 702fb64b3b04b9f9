"""Write the potential that a slow electron sees near N2, as a cube file, and a job for its resonance.

    python scripts/n2_potential.py n2        # needs PySCF, but not resonator

V = V_ions + V_Hartree[n] + V_exchange[n] + V_correlation[n], with n the molecule's LDA valence
density. docs/n2.md explains the terms and what they leave out. Atomic units throughout.
"""

import argparse
from pathlib import Path

import numpy as np
from pyscf import dft, gto
from pyscf.data.nist import HARTREE2EV
from pyscf.tools.cubegen import Cube
from scipy.interpolate import make_interp_spline
from scipy.special import gammainc

BOND = 2.068
SIDE, POINTS = 20.0, 101
# Hara's exchange measures the electron's energy from the top of the Fermi sea.
ABOVE_FERMI_LEVEL = (2.4 + 15.58) / HARTREE2EV  # its kinetic energy, and the ionisation energy of N2

JOB = """\
[potential]
file = "n2.cube"
pseudopotentials = { N = "N.gth" }

[units]
energy = "eV"

[scaling]
thetas = [0.6, 0.7]

[[window]]
real = [2.45, 4.35]
imag = [-0.8, 0.05]
"""


def ion(distance: np.ndarray) -> np.ndarray:
    """The local part of nitrogen's GTH pseudopotential: a Gaussian charge and a short-range well."""
    shells, width, _, coefficients, *_ = gto.basis.load_pseudo("gth-pade", "N")
    u = (distance / width) ** 2
    well = np.polynomial.polynomial.polyval(u, coefficients) * np.exp(-u / 2)
    return well - sum(shells) * gammainc(0.5, u / 2) / distance


def pseudopotential() -> str:
    """The whole of it in CP2K's layout. Nitrogen's only projector is in the s channel."""
    shells, width, count, coefficients, _, (radius, _, [[strength]]), *_ = gto.basis.load_pseudo(
        "gth-pade", "N"
    )
    lines = [["N GTH-PADE-q5"], shells, [width, count, *coefficients], [1], [radius, 1, strength]]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def exchange(density: np.ndarray) -> np.ndarray:
    """−(k_F/π) (1 − (1 − t²) artanh(t) / t) for an electron of momentum k_F/t above a Fermi sea."""
    k_fermi = (3 * np.pi**2 * density) ** (1 / 3)
    t = k_fermi / np.sqrt(k_fermi**2 + 2 * ABOVE_FERMI_LEVEL)
    return -k_fermi / np.pi * (1 - (1 - t**2) * np.arctanh(t) / t)


def electrons(molecule: gto.Mole, radii: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The density and its Hartree potential, by distance from the molecule's axis and height along it."""
    ground_state = dft.RKS(molecule, xc="lda,pz")
    ground_state.grids.level = 5
    if not ground_state.run().converged:
        raise SystemExit("the ground state did not converge")
    occupation = ground_state.make_rdm1()
    columns = []
    for height in heights:
        line = np.array([(radius, 0, height) for radius in radii])
        orbitals = molecule.eval_gto("GTOval", line)
        density = np.sum(orbitals @ occupation * orbitals, axis=1)
        coulomb = np.tensordot(molecule.intor("int1e_grids", grids=line, hermi=1), occupation)
        columns.append([density, coulomb])
    return np.transpose(columns)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="receives n2.cube, N.gth and n2.toml")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    molecule = gto.M(
        atom=f"N 0 0 {-BOND / 2}; N 0 0 {BOND / 2}",
        unit="bohr",
        basis="gth-qzv3p",
        pseudo="gth-pade",
        verbose=0,
    )
    axis = np.linspace(-SIDE / 2, SIDE / 2, POINTS)
    off_axis = np.hypot.outer(axis, axis)
    # The integrals are costly and V is symmetric about the axis, so they are taken on one half-plane.
    radii = np.arange(-0.1, off_axis.max() + 0.1, 0.025)
    fields = make_interp_spline(radii, electrons(molecule, radii, axis), k=5)(off_axis)
    density, coulomb = fields[:, :, 0].clip(1e-30), fields[:, :, 1]
    correlation = dft.libxc.eval_xc(",pz", density.ravel())[1][0].reshape(density.shape)
    potential = coulomb + exchange(density) + correlation
    for height in molecule.atom_coords()[:, 2]:
        potential += ion(np.hypot.outer(off_axis, axis - height))

    cube = Cube(molecule, POINTS, POINTS, POINTS, origin=np.full(3, axis[0]), extent=np.full(3, SIDE))
    cube.write(potential, str(folder / "n2.cube"), comment="Electron-N2 model potential, hartree")
    (folder / "N.gth").write_text(pseudopotential())
    (folder / "n2.toml").write_text(JOB)
    print(f"wrote n2.cube, N.gth and n2.toml in {folder}")


if __name__ == "__main__":
    main()
