"""The atoms of a job, each with its pseudopotential."""

from dataclasses import dataclass

import numpy as np

from resonator.formats.pseudo.model import Pseudopotential
from resonator.formats.pseudo.reading import read_pseudopotential
from resonator.job import Job
from resonator.job.elements import symbol_of
from resonator.messages.errors import InputError
from resonator.potentials.samples import Samples


@dataclass(frozen=True, eq=False)
class Site:
    position: np.ndarray  # in bohr, in the frame of `Samples.axes`
    pseudopotential: Pseudopotential  # one object for all the atoms of an element


def sites_of(job: Job, samples: Samples) -> tuple[Site, ...]:
    """Every atom, also those with no projectors; none if the job has no pseudopotentials. Collective."""
    files = job.potential.pseudopotentials
    if not files:
        return ()
    atoms = [(symbol_of(number), np.array(position)) for number, position in samples.atoms if number]
    if not atoms:
        lacks = "does not name the elements of its atoms" if samples.atoms else "lists none"
        raise InputError(
            f"potential.pseudopotentials needs atoms, and {job.potential.file} {lacks}: "
            "give each as an [[atom]] with element and position"
        )
    elements = dict.fromkeys(element for element, _ in atoms)
    if missing := [element for element in elements if element not in files]:
        raise InputError(
            f"potential.pseudopotentials has no file for {', '.join(missing)}. Name the one that the DFT run "
            f'used, even if it has no projectors, as in {missing[0]} = "{missing[0]}.upf"'
        )
    with samples.slabs.mpi.agreeing():
        read = {e: read_pseudopotential(files[e].file, e, files[e].name) for e in elements}
    return tuple(Site(position, read[element]) for element, position in atoms)
