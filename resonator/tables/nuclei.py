"""What the potential of a file leaves out: projectors, or exchange and correlation.

Round a bare nucleus V = a − q/r, where q is the charge within r. A pseudopotential levels off instead.
In the vacuum, an electrostatic potential has a constant ∇²V. Exchange, the density's cube root, spoils that.
"""

from functools import partial

import numpy as np

from resonator.formats.field import Field
from resonator.formats.writers import NO_POTCAR
from resonator.job.elements import symbol_of
from resonator.job.units import Units
from resonator.parallel.split import SplitArray

_BLOCK = 3  # points to each side of a nucleus
_ON_A_POINT = 0.05  # steps: so near to a nucleus, a program writes some finite number in place of −∞
_SHELL = 0.6, 1.6  # steps beyond the nearest point, between which those lie that it is compared with
_CUSP = 0.6  # of the charge that a neutral atom has there: the hardest pseudopotentials show less
_TRIED = 2  # atoms of each element
_THOMAS_FERMI, _TIETZ = 0.8853, 0.53625  # bohr times Z^(1/3); the a of the screening function 1/(1 + a x)²
_BLUR = 0.5  # bohr: the width of a Gaussian that takes out a plane-wave code's ripples
_SKIN, _VACUUM = (3.0, 4.0), (5.0, 7.0)  # bohr from the nearest atom
_UNIFORM = 7e-4  # hartree/bohr²: the median deviation of ∇²V in the vacuum; exchange gives 1e-3 or more
_DENSITY = 1e-3, 5e-2  # 4πρ in the skin of a molecule, unlike that of a model well
_SAMPLED, _FEWEST = 20_000, 30  # points: in the cell, and in each of those regions
_WIDEST = 60.0  # bohr: the blurred values of a longer cell are too many for every rank to hold


def missing_parts(field: Field, units: Units, has_projectors: bool = False) -> tuple[str, ...]:
    """Warnings. Collective."""
    is_volume = field.steps is not None and field.values.ndim == 3 and min(field.values.shape) > 1
    warnings: tuple[str, ...] = ()
    sign = field.part
    if not sign and is_volume and _is_electrostatic(field, units):
        sign = "the values in the vacuum are those of an electrostatic potential"
    if sign:
        total = field.writer.total if field.writer else "Give the total local potential"
        warnings += (
            f"{sign}: that is only part of the potential of an electron. The levels are the molecule's only "
            "with the ions, Hartree, and exchange and correlation together. "
            + ("Set LVTOT, and not LVHAR" if field.paw else total),
        )
    if is_volume and not has_projectors:
        warnings += _projector_warnings(field, units.hartree, units.bohr)
    return warnings


def _is_electrostatic(field: Field, units: Units) -> bool:
    """Whether the cell of a DFT run shows electrons round its atoms, and no exchange beyond. Collective."""
    if not field.whole_cell or not field.atoms:
        return False
    assert field.steps is not None and field.origin is not None
    steps = field.steps * units.bohr
    cell = (np.array(field.values.shape) - (field.closed and field.cell is None))[:, None] * steps
    edges = np.linalg.norm(cell, axis=1)
    if not _VACUUM[0] < edges.min() <= edges.max() < _WIDEST or not np.linalg.det(cell):
        return False
    points, laplacian = _laplacian(field.values, steps)
    away = np.full(len(points), np.inf)
    for atom in field.atoms:
        apart = (points - (atom.position - field.origin) * units.bohr) @ np.linalg.inv(cell)
        away = np.minimum(away, np.linalg.norm((apart - np.rint(apart)) @ cell, axis=1))
    skin, vacuum = (laplacian[(low < away) & (away < high)] * units.hartree for low, high in (_SKIN, _VACUUM))
    if min(len(skin), len(vacuum)) < _FEWEST:
        return False
    jellium = np.median(vacuum)
    is_uniform = np.median(np.abs(vacuum - jellium)) < _UNIFORM
    return bool(is_uniform and _DENSITY[0] < abs(np.median(skin) - jellium) < _DENSITY[1])


def _laplacian(values: SplitArray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some points of a periodic cell, as rows, and ∇² of the blurred values there. Collective."""
    from scipy.ndimage import gaussian_filter1d

    def blurred(axis: int, lines: np.ndarray) -> np.ndarray:
        smooth = gaussian_filter1d(lines, widths[axis], axis, output=float, mode="wrap", truncate=5)
        return smooth.take(np.arange(0, lines.shape[axis], strides[axis]), axis)

    widths = _BLUR / np.linalg.norm(steps, axis=1)
    strides = np.maximum(np.rint(widths), 1).astype(int)
    for axis in np.roll(range(3), -values.axis - 1).tolist():  # the split one last, when it is smallest
        values = values.along(axis, partial(blurred, axis))
    v = values.whole()
    steps = steps * strides[:, None]
    laplacian = np.zeros(v.shape)
    for (i, j), weight in np.ndenumerate(np.linalg.inv(steps @ steps.T)):
        slope = np.roll(v, -1, i) - v
        laplacian += weight * (slope - np.roll(slope, 1, j))
    chosen = np.arange(0, v.size, v.size // _SAMPLED + 1)
    return np.transpose(np.unravel_index(chosen, v.shape)) @ steps, laplacian.ravel()[chosen]


def _projector_warnings(field: Field, hartree: float, bohr: float) -> tuple[str, ...]:
    numbers = dict.fromkeys(atom.number for atom in field.atoms if atom.number > 0 or field.pseudised)
    smooth = [number for number in numbers if field.pseudised or _is_smooth(field, number, hartree, bohr)]
    if not smooth:
        return ()
    names = ", ".join(symbol_of(number) for number in smooth if number > 0) or "its atoms"
    return (
        f"the potential has no nuclear cusp at {names}, so it seems to be only the local part of "
        "pseudopotentials. Without their non-local projectors, levels can be wrong by tenths of a hartree, "
        "and `error` does not count that. "
        + (NO_POTCAR if field.paw else "Name the files of the DFT run in potential.pseudopotentials"),
    )


def _is_smooth(field: Field, number: int, hartree: float, bohr: float) -> bool:
    positions = [atom.position for atom in field.atoms if atom.number == number][:_TRIED]
    shares = [_share_of_charge(field, number, np.array(position), hartree, bohr) for position in positions]
    return any(share is not None and share < _CUSP for share in shares)


def _share_of_charge(
    field: Field, number: int, position: np.ndarray, hartree: float, bohr: float
) -> float | None:
    """|q| over what an atom with all its electrons would show. None if it is not well within the grid."""
    assert field.steps is not None and field.origin is not None
    place = (position - field.origin) @ np.linalg.inv(field.steps)
    indices = np.rint(place).astype(int)[:, None] + np.arange(-_BLOCK, _BLOCK + 1)
    if indices.min() < 0 or (indices[:, -1] >= field.values.shape).any():
        return None
    values = field.values.planes(indices[0].tolist(), 0)[:, indices[1]][:, :, indices[2]] * hartree
    offsets = np.stack(np.meshgrid(*indices, indexing="ij"), axis=-1) - place
    r, step = (
        np.linalg.norm(offsets @ field.steps, axis=-1) * bohr,
        np.linalg.norm(field.steps, axis=1).max() * bohr,
    )
    inner = np.unravel_index(np.where(r > _ON_A_POINT * step, r, np.inf).argmin(), r.shape)
    shell = (r > r[inner] + _SHELL[0] * step) & (r < r[inner] + _SHELL[1] * step)
    screened = number / r.clip(r[inner]) / (1 + _TIETZ * r * number ** (1 / 3) / _THOMAS_FERMI) ** 2
    return float(abs(values[inner] - values[shell].mean()) / (screened[inner] - screened[shell].mean()))
