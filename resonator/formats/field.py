"""What every reader returns: values and their geometry, as the file has them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from resonator.formats.access import gigabytes
from resonator.formats.thresholds import LARGEST as LARGEST
from resonator.formats.units import Clue
from resonator.formats.writers import Writer
from resonator.job import Job
from resonator.job.elements import atomic_number
from resonator.messages.errors import InputError
from resonator.messages.text import shown, suggestion
from resonator.parallel.communicator import Communicator
from resonator.parallel.split import SplitArray

COORDINATES = ("x", "y", "z", "r", "position", "distance", "radius")  # the names of columns and arrays
POTENTIALS = ("v", "potential", "pot", "values", "value", "u", "energy", "e")


class FileAtom(NamedTuple):
    """An atom that a file lists."""

    number: int  # atomic number; 0 where the file does not give it
    position: tuple[float, ...]


def stem(name: str) -> str:
    """Give a name in lower case, without its argument and its unit: "v" for "V(x) [eV]" and "V_eV"."""
    return re.split(r"[\s(\[/_,:]", name.strip().lower())[0]


def element_in(label: str) -> int:
    """Give the atomic number in a label that a user has chosen, such as "Fe_up", "Feup" or "Ow"; or 0."""
    if re.match("(?i)bq|du|gh|x(?!e)", label):  # the usual names of dummies
        return 0
    prefixes = (label[:size] for size in (2, 1) if label[:size].isalpha())
    return next(filter(None, map(atomic_number, (label, *prefixes))), 0)


def ghost_warnings(numbers: Sequence[int], sign: str) -> tuple[str, ...]:
    """Word a warning of the atoms, counted from 1, that a reader leaves out."""
    warning = f"left out as ghosts, by their {sign}: the atoms numbered {', '.join(map(str, numbers))}"
    return (f"{warning}. To keep them, give all the atoms as [[atom]]",) if numbers else ()


def atoms_of(job: Job, unit: float = 1.0) -> tuple[FileAtom, ...]:
    """Give the atoms of `[[atom]]`, in units of `unit` bohr."""
    scale = job.units.bohr / unit
    return tuple(FileAtom(atomic_number(a.element), tuple(x * scale for x in a.position)) for a in job.atoms)


class Selection(NamedTuple):
    """What the job says of its file."""

    column: int | str | None
    coordinates: tuple[int | str, ...]
    dataset: int | str | None
    periodic: bool | None
    radial: bool  # an array without an origin starts at 0
    singular: bool  # the value at r = 0 need not be finite
    part: str | None = None  # "real" or "imaginary", of complex data

    @property
    def names_columns(self) -> bool:
        """Whether the job chooses columns of a table."""
        return self.column is not None or bool(self.coordinates)


@dataclass(frozen=True, eq=False)
class FilePotential:
    """A potential as its file has it: on `axes`, on the lattice origin + index @ steps, or a bare array."""

    values: SplitArray
    axes: tuple[np.ndarray, ...] | None = None  # ascending
    origin: np.ndarray | None = None
    steps: np.ndarray | None = None  # a row of three components an axis
    atoms: tuple[FileAtom, ...] = ()
    units: tuple[Clue, ...] = ()  # the most trusted first
    writer: Writer | None = None
    periodic: bool | None = None  # None: the format does not say
    closed: bool = False  # the last plane of each axis repeats the first
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    whole_cell: bool = False  # by the format or the writer's habit, n points divide a cell into n steps
    pseudised: bool = False  # the file shows that its atoms have pseudopotentials
    paw: bool = False  # and that those are VASP's
    ghosts: tuple[str, ...] = ()  # a warning of the sites that are not among `atoms`
    charges: tuple[float, ...] = ()  # of the atoms, where the file gives their valence
    part: str | None = None  # how its words show that it is not the whole local potential
    numbered: bool = False  # the table's rows give the indices of their points, or seem to if it has `axes`
    edges: np.ndarray | None = None  # the file's own `steps` in the present frame, once that is settled
    cell: np.ndarray | None = None  # a lattice vector a row, once the data are taken as periodic


def dimensions(shape: Sequence[int]) -> str:
    """Word a shape for a message."""
    return " × ".join(map(str, shape))


def require_memory(shape: Sequence[int], bytes_a_point: int, what: str, mpi: Communicator) -> None:
    """Raise if arrays of this shape cannot fit, before they are allocated. Collective."""
    from resonator.parallel.memory import has_room, room_a_rank

    need = bytes_a_point * prod(map(float, shape))
    ranks = mpi.size if len(shape) > 1 else 1  # a line is not split
    if not has_room(need / ranks, mpi):
        free = ranks * min(mpi.gather_all(room_a_rank(mpi)))
        size = f"{dimensions(shape)} points and needs about {gigabytes(need)} of memory"
        raise InputError(f"{what} has {size}; {gigabytes(free)} is free")


def choose(names: Sequence[str], wanted: int | str | None) -> tuple[int, tuple[str, ...]]:
    """Give the index of the field that `potential.dataset` picks, and a warning if it leaves a choice."""
    if wanted is None:
        warning = f"the file holds {len(names)} fields ({', '.join(names[:8])}); the first is read"
        return 0, (f"{warning}. Set potential.dataset to choose",) if len(names) > 1 else ()
    if isinstance(wanted, str):
        if wanted not in names:
            hint = suggestion(wanted, names)
            raise InputError(f"potential.dataset: no field is called {shown(wanted)}; {hint}")
        return names.index(wanted), ()
    if wanted > len(names):
        raise InputError(f"potential.dataset is {wanted}, but the file holds {len(names)}, counted from 1")
    return wanted - 1, ()
