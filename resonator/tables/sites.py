"""Which of a file's atoms get projectors, and those of which element.

Programs write the atomic number 0 both for a dummy and for an atom whose label they do not know.
"""

from dataclasses import replace

import numpy as np

from resonator.formats.field import Field
from resonator.job import Job
from resonator.job.elements import atomic_number, symbol_of
from resonator.job.units import Units
from resonator.messages.errors import InputError

_SHALLOW = 0.15  # hartree from the median: less than at any ion, and more than a hydrogen bond's length away
_CORE = 0.5  # bohr
_SAME_CHARGE = 1e-3  # by which two printings of a valence may differ


def identified(field: Field, job: Job, units: Units) -> Field:
    """The field without its dummies, and with the elements that the atoms' valences tell. Collective."""
    atoms = []
    warnings = list(field.ghosts)
    charges = field.charges or (0.0,) * len(field.atoms)
    valences = _valences(job, field) if any(symbol_of(atom.number) == "X" for atom in field.atoms) else {}
    for atom, charge in zip(field.atoms, charges, strict=True):
        place = ", ".join(f"{x:g}" for x in atom.position)
        in_vacuum = _is_in_vacuum(field, np.array(atom.position), units)
        if symbol_of(atom.number) != "X":
            atoms.append(atom)
            if in_vacuum:
                warnings.append(
                    f"the potential has no well at the atom at ({place}), which gets projectors all the "
                    "same. If it is a ghost, give the others as [[atom]]"
                )
        elif in_vacuum and not charge:
            warnings.append(f"the atom at ({place}) has no element and no well, and is left out as a dummy")
        elif len(fitting := [e for e, q in valences.items() if abs(q - charge) < _SAME_CHARGE]) == 1:
            atoms.append(atom._replace(number=atomic_number(fitting[0])))
            warnings.append(
                f"the atoms that have no element and the charge {charge:g} are taken as {fitting[0]}, whose "
                "pseudopotential has that valence. If they are not, give all the atoms as [[atom]]"
            )
        else:
            raise InputError(
                f"it does not name the elements of all its atoms, such as that at ({place}), so their "
                "projectors are unknown. Give every atom as an [[atom]] with element and position"
            )
    return replace(field, atoms=tuple(atoms), warnings=(*field.warnings, *dict.fromkeys(warnings)))


def _valences(job: Job, field: Field) -> dict[str, float]:
    from resonator.formats.pseudo.reading import read_pseudopotential

    files = job.potential.pseudopotentials.items()
    with field.values.mpi.agreeing():
        return {element: read_pseudopotential(one.file, element, one.name).valence for element, one in files}


def _is_in_vacuum(field: Field, position: np.ndarray, units: Units) -> bool:
    """Whether the potential is shallow all round a point. False if that is not among the data."""
    if field.steps is None or field.origin is None or field.values.ndim != 3:
        return False
    shape = np.array(field.values.shape)
    corners = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * _CORE / units.bohr
    indices = np.rint((position + corners - field.origin) @ np.linalg.inv(field.steps))
    if field.whole_cell:
        indices %= shape
    if not ((indices >= 0) & (indices < shape)).all():
        return False
    depths = field.values.at(list(indices.T.astype(int))) - np.median(field.values.sample)
    return bool(np.abs(depths).max() * units.hartree < _SHALLOW)
