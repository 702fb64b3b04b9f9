"""Scaled potentials and wavefunctions as files for other programs.

A cube file is in atomic units, as its readers expect. Every other format is in the job's units.
"""

import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from resonator.formats import SUFFIXES, write_field
from resonator.formats.atomic import DRAFT_PREFIX, writing
from resonator.formats.field import FileAtom, atoms_of
from resonator.job import Job
from resonator.job.units import Units
from resonator.messages.errors import ComplexData, InputError
from resonator.results.model import Result
from resonator.tables.tabulated import load_tabulated


def check_field_path(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Raise `InputError` if `path` cannot be written, or is one of the `inputs`."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot tell a format from the name {path}; end it in one of {', '.join(SUFFIXES)}")
    with writing(path):
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if path.exists() and any(source is not None and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input of the job; choose another name")
        tempfile.TemporaryFile(dir=path.parent, prefix=DRAFT_PREFIX).close()


class Writer:
    """Writes fields on a job's axes, in the format of a path and in that format's units."""

    def __init__(
        self,
        path: Path,
        job: Job,
        axes: Sequence[np.ndarray],
        directions: Sequence[Sequence[float]],
        with_atoms: bool,
    ) -> None:
        cube = path.suffix.lower() in (".cube", ".cub")
        self.units = Units() if cube else job.units
        self.energy = job.units.hartree if cube else 1.0  # the job's units in those of the file
        self.length = job.units.bohr if cube else 1.0
        self.axes = [axis * self.length for axis in axes]
        self.directions = directions
        self.atoms: Sequence[FileAtom] = ()
        if cube and with_atoms:
            from_file = job.potential.file is not None and job.dimension != 1
            self.atoms = atoms_of(job)
            with suppress(ComplexData):  # No format with atoms holds complex values.
                self.atoms = load_tabulated(job).atoms if from_file else self.atoms

    def write(self, path: Path, values: np.ndarray, title: str) -> list[Path]:
        """Coupled channels get a file each, as does each entry above a matrix's diagonal that is not 0."""
        written = []
        for index in np.ndindex(values.shape[: values.ndim - len(self.axes)]):
            if len(index) < 2 or index[0] == index[1] or index[0] < index[1] and values[index].any():
                numbers = "-".join(str(i + 1) for i in index)
                name = path.with_stem(f"{path.stem}-channel-{numbers}") if index else path
                label = f"{title}, channel {numbers}" if index else title
                written += write_field(
                    name,
                    values[index],
                    self.axes,
                    title=label,
                    units=self.units,
                    atoms=self.atoms,
                    directions=self.directions,
                )
        return written


def write_scaled_potential(
    path: Path, values: np.ndarray, axes: Sequence[np.ndarray], job: Job, theta: float
) -> list[Path]:
    """Write V(r e^{iθ}), given in the job's units, and return the files."""
    writer = Writer(path, job, axes, (), with_atoms=True)
    title = f"V(r exp(i theta)) at theta = {theta:g}, in {writer.units.energy} and {writer.units.length}"
    return writer.write(path, values if writer.energy == 1 else values * writer.energy, title)


def write_wavefunctions(
    path: Path, result: Result, numbers: Sequence[int] | None = None, *, with_atoms: bool = False
) -> list[Path]:
    """Write the states with these numbers (from 1; default: all) as STEM-N.SUFFIX, and return the files.

    `with_atoms` reads the potential's file again, so that a cube shows the molecule too.
    """
    count = len(result.states)
    for number in numbers or ():
        if not 1 <= number <= count:
            raise InputError(f"there is no state {number}: the result has {count}, counted from 1")
    check_field_path(path)
    writer = Writer(path, result.job, result.axes, result.directions, with_atoms)
    written = []
    for number in numbers or range(1, count + 1):
        state = result.states[number - 1]
        if state.wavefunction is None:
            raise InputError("the result has no wavefunctions; solve the job again with -o")
        energy = f"{state.energy:.10g} {result.job.units.energy}"
        title = f"psi at E = {energy}, theta = {state.theta:g}, lengths in {writer.units.length}"
        wave = writer.length ** (-len(result.axes) / 2) * state.wavefunction
        written += writer.write(path.with_stem(f"{path.stem}-{number}"), wave, title)
    return written
