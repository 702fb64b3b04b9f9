"""Whether the potential of a file is that of bare nuclei, or only the local part of pseudopotentials.

Round a bare nucleus V = a − q/r, where q is the charge within r. A pseudopotential levels off instead.
"""

import numpy as np

from resonator.formats.field import Field
from resonator.job.elements import symbol_of

_BLOCK = 3  # points to each side of a nucleus
_ON_A_POINT = 0.05  # steps: so near to a nucleus, a program writes some finite number in place of −∞
_SHELL = 0.6, 1.6  # steps beyond the nearest point, between which those lie that it is compared with
_CUSP = 0.6  # of the charge that a neutral atom has there: the hardest pseudopotentials show less
_TRIED = 2  # atoms of each element
_THOMAS_FERMI, _TIETZ = 0.8853, 0.53625  # bohr times Z^(1/3); the a of the screening function 1/(1 + a x)²


def projector_warnings(field: Field, hartree: float, bohr: float) -> tuple[str, ...]:
    """For a job without pseudopotentials. `hartree` and `bohr` are the field's units. Collective."""
    if field.steps is None or field.values.ndim != 3 or min(field.values.shape) == 1:
        return ()
    numbers = dict.fromkeys(atom.number for atom in field.atoms if atom.number > 0 or field.pseudised)
    smooth = [number for number in numbers if field.pseudised or _is_smooth(field, number, hartree, bohr)]
    if not smooth:
        return ()
    names = ", ".join(symbol_of(number) for number in smooth if number > 0) or "its atoms"
    return (
        f"the potential has no nuclear cusp at {names}, so it seems to be only the local part of "
        "pseudopotentials. Without their non-local projectors, levels can be wrong by tenths of a hartree, "
        "and `error` does not count that. Name the files of the DFT run in potential.pseudopotentials",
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
