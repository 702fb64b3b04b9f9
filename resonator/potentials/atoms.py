"""The atoms of a job, each with its pseudopotential."""

from dataclasses import dataclass

import numpy as np

from resonator.formats.pseudo.model import Pseudopotential
from resonator.job import Job
from resonator.job.elements import symbol_of
from resonator.messages.errors import InputError
from resonator.potentials.samples import Samples
from resonator.tables.cell import SAME_ATOM


@dataclass(frozen=True, eq=False)
class Site:
    """An atom."""

    position: np.ndarray  # in bohr, in the frame of `Samples.axes`
    pseudopotential: Pseudopotential  # one object for all the atoms of an element


def sites_of(job: Job, samples: Samples) -> tuple[Site, ...]:
    """Every atom, also those with no projectors; none if the job has no pseudopotentials. Collective."""
    files = job.potential.pseudopotentials
    if not files:
        return ()
    from resonator.formats.pseudo.reading import read_pseudopotential

    atoms = [(symbol_of(number), np.array(position)) for number, position in samples.atoms]
    if not atoms:
        raise InputError(
            f"potential.pseudopotentials needs atoms, and {job.potential.file} lists none: "
            "give each as an [[atom]] with element and position"
        )
    elements = dict.fromkeys(element for element, _ in atoms)
    if missing := [element for element in elements if element not in files]:
        raise InputError(
            f"potential.pseudopotentials has no file for {', '.join(missing)}. Name the one that the DFT run "
            f'used, even if it has no projectors, as in {missing[0]} = "{missing[0]}.upf"'
        )
    _check_positions(job, samples, np.array([position for _, position in atoms]))
    with samples.slabs.mpi.agreeing():
        read = {e: read_pseudopotential(files[e].file, e, files[e].name) for e in elements}
    return tuple(Site(position, read[element]) for element, position in atoms)


def _check_positions(job: Job, samples: Samples, positions: np.ndarray) -> None:
    def shown(position: np.ndarray) -> str:
        return f"({', '.join(f'{x / job.units.bohr:g}' for x in position)}) {job.units.length}"

    low, high = (np.array([axis[end] for axis in samples.axes]) for end in (0, -1))
    crystal = samples.crystal
    for number, position in enumerate(positions):
        if (np.linalg.norm(positions[:number] - position, axis=1) < SAME_ATOM).any():
            raise InputError(f"two atoms lie at {shown(position)}; list each once, as an [[atom]]")
        place = position if crystal is None else position @ np.linalg.inv(crystal.directions)
        outside = ((place < low) | (place > high)) & (crystal is None or np.equal(crystal.periods, 0))
        if not samples.closed_form and outside.any():
            raise InputError(
                f"the atom at {shown(position)} lies outside the potential's grid, from {shown(low)} to "
                f"{shown(high)}; check its position and unit, or set potential.periodic = true for a cell"
            )


def pseudopotential_warnings(job: Job, samples: Samples) -> tuple[str, ...]:
    """What their files hold that is left out or in doubt. Collective."""
    used = dict.fromkeys(site.pseudopotential for site in sites_of(job, samples))
    return tuple(f"the pseudopotential of {one.element}: {note}" for one in used for note in one.notes)
