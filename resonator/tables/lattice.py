"""A table as one cell of a job's lattice: a period along each vector, and open axes at right angles."""

from itertools import permutations

import numpy as np

from resonator.formats.field import FileAtom, FilePotential, dimensions
from resonator.formats.thresholds import PRINTED
from resonator.job import Job, Units
from resonator.messages.errors import InputError
from resonator.parallel.split import Sampled
from resonator.tables.cell import ATOM_RADIUS
from resonator.tables.crystal import Crystal
from resonator.tables.digits import SHORT
from resonator.tables.periods import Block
from resonator.tables.supercell import Supercell
from resonator.tolerances import MINOR


class UnitCell:
    """The values of a field, in its own unit, on the axes of a `Crystal` in bohr. It does not communicate.

    `field` is from `as_lattice`, which was given `file_steps`, and `data` has all its values.
    """

    def __init__(
        self,
        job: Job,
        field: FilePotential,
        data: Sampled,
        file_steps: np.ndarray | None,
        units: Units,
        rounding: float,
    ) -> None:
        assert job.lattice is not None and field.steps is not None and field.origin is not None
        self._job = job
        self._field = field
        positions = np.reshape([atom.position for atom in field.atoms], (-1, len(field.steps)))
        origin, steps, positions = (x * units.bohr for x in (field.origin, field.steps, positions))
        bias = None if data.bias is None else data.bias.local
        self.block = Block(data.values.local, origin, steps, positions, rounding, bias)
        self._cell = Supercell(field, self.block, job.potential.factor * units.hartree, job.units)
        self._keeps_open_axes = True
        self.warnings = self._cell.warnings

        vectors = self._own_vectors() if job.lattice.axes else self._given_vectors(file_steps)
        periodic = self._cut(vectors)
        others = [axis for axis in range(len(field.steps)) if axis not in periodic]
        cell = self._open(periodic, others)
        if self.block.is_interpolated:
            self.warnings.append(
                "the lattice vectors are no whole numbers of the data's steps; one cell is resampled onto "
                f"{dimensions(self.block.values.shape)} points, and that counts in `error`"
            )
        self.atoms = self._atoms_once(periodic)
        order = self._orient(periodic, others)
        self.supercell = None if cell is None else cell[order]

    def _own_vectors(self) -> np.ndarray:
        """Those of `lattice.axes`, in steps."""
        field = self._field
        assert self._job.lattice is not None and field.steps is not None
        if field.edges is None:
            raise InputError("it has no cell for lattice.axes to choose from; give lattice.vectors")
        edges = dict(zip("abc", np.rint(field.edges @ np.linalg.inv(field.steps)), strict=False))
        vectors = []
        for name in self._job.lattice.axes:
            if not np.any(edges.get(name, 0)):
                raise InputError(f"lattice.axes has '{name}', but the grid does not extend along that vector")
            vectors.append(edges[name] * self._cell.period(int(np.abs(edges[name]).argmax())))
        return np.array(vectors)

    def _given_vectors(self, file_steps: np.ndarray | None) -> np.ndarray:
        """`lattice.vectors` in steps. Of a file with a cell, its own are meant if they agree in print."""
        assert self._job.lattice is not None
        steps = self.block.steps
        edges = self._field.edges
        vectors = np.array(self._job.lattice.vectors) * self._job.units.bohr
        if vectors.shape[1] != len(steps):
            raise InputError(f"lattice.vectors have {vectors.shape[1]} components, but it is {len(steps)}D")
        if file_steps is not None and edges is not None and len(steps) == 3:
            vectors = vectors @ np.linalg.solve(file_steps, edges)
        counts = vectors @ np.linalg.inv(steps)
        margins = np.linalg.norm(vectors, axis=1, keepdims=True) / np.linalg.norm(steps, axis=1)
        if (
            edges is not None
            and (np.abs(counts - np.rint(counts)) < np.minimum(PRINTED * margins, MINOR)).all()
        ):
            return np.rint(counts)
        return np.where(np.abs(counts) < SHORT * margins, 0.0, counts)

    def _cut(self, vectors: np.ndarray) -> list[int]:
        """Keep one period of each vector, and give the axis that each then runs along."""
        assert self._job.lattice is not None
        block = self.block
        names = [f"cell vector {name}" for name in self._job.lattice.axes]
        names = names or [f"lattice vector {number + 1}" for number in range(len(vectors))]
        used = np.flatnonzero(vectors.any(axis=0)).tolist()
        if np.linalg.matrix_rank(vectors) < len(vectors):
            raise InputError("the lattice vectors span no cell on its grid; check their unit")
        first, *rest = np.argsort(np.count_nonzero(vectors, axis=1), kind="stable")
        if len(used) > len(vectors) or np.count_nonzero(vectors[first]) > 1:
            from resonator.tables.oblique import turn

            if len(used) > len(vectors):  # The open axes are new, and none of the file's.
                if self._job.potential.periodic:
                    raise InputError("with potential.periodic, lattice.vectors must lie along its cell's")
                self._keeps_open_axes = False
            turn(block, vectors[:, used], used)
            return used[: len(vectors)]
        lengths = vectors @ block.steps
        periodic = [int(np.abs(vectors[first]).argmax())] * len(vectors)
        along = periodic[first]
        block.one_period(along, vectors[first, along], names[first])
        for second in rest:
            periodic[second] = axis = sum(used) - along
            counts = lengths[second] @ np.linalg.inv(block.steps)
            block.shear(axis, along, counts[along] / counts[axis])
            block.one_period(axis, vectors[second, axis], names[second])
        return periodic

    def _open(self, periodic: list[int], others: list[int]) -> np.ndarray | None:
        """Turn the other axes to right angles. Of a supercell, put the vacuum at their ends, and give it."""
        block = self.block
        if not others:
            return None
        is_slab = len(others) == 1
        is_supercell = self._keeps_open_axes and all(self._cell.repeats(axis, is_slab) for axis in others)
        for axis in others if is_supercell else ():
            if (period := self._cell.period(axis)) != block.values.shape[axis]:
                block.one_period(axis, period, "its cell")
        cell = np.array(block.values.shape)[:, None] * block.steps
        while others:
            *others, axis = others
            if is_supercell:
                self._cell.centre(axis, is_slab)
            plane = periodic + others
            slips = np.linalg.lstsq(block.steps[plane].T, -block.steps[axis], rcond=None)[0]
            if others and not is_supercell and block.leans(axis, others[0], slips[-1]):
                raise InputError(
                    "its two open axes are not at a right angle, which needs a periodic cell; if it is one, "
                    "set potential.periodic = true"
                )
            for along, slip in zip(plane, slips, strict=True):
                block.shear(axis, along, slip)
        return cell if is_supercell else None

    def _atoms_once(self, periodic: list[int]) -> tuple[FileAtom, ...]:
        """The atoms within the cell, without those that are images of others."""
        block = self.block
        periods = np.array(block.values.shape)[periodic]
        indices = block.atom_indices
        laps = np.floor(indices[:, periodic] / periods + SHORT)
        indices[:, periodic] -= laps * periods
        numbers = np.array([atom.number for atom in self._field.atoms])
        atoms = []
        for i, index in enumerate(indices):
            apart = indices[:i][numbers[:i] == numbers[i]] - index
            apart[:, periodic] -= np.rint(apart[:, periodic] / periods) * periods
            if not (np.linalg.norm(apart @ block.steps, axis=1) < ATOM_RADIUS / 2).any():
                atoms.append(FileAtom(int(numbers[i]), tuple((block.origin + index @ block.steps).tolist())))
        return tuple(atoms)

    def _orient(self, periodic: list[int], others: list[int]) -> list[int]:
        """Put each axis in the place of the nearest Cartesian one, and give their order."""
        assert self._job.lattice is not None
        block = self.block
        lengths = np.linalg.norm(block.steps, axis=1)
        units = block.steps / lengths[:, None]
        choices = map(list, permutations(range(len(units))))
        order = max(choices, key=lambda own: round(abs(np.diag(units[own]).prod()), 6))
        for axis in others:
            if units[axis, order.index(axis)] < 0:
                block.flip(axis)
                units[axis] *= -1
        starts = block.origin @ np.linalg.inv(units)
        shape = block.values.shape
        periods, k = np.zeros((2, len(units)))
        periods[periodic] = (lengths * shape)[periodic]
        k[periodic] = self._job.lattice.k or 0.0
        self.axes = tuple(starts[axis] + lengths[axis] * np.arange(shape[axis]) for axis in order)
        self.crystal = Crystal(units[order] + 0.0, tuple(periods[order].tolist()), tuple(k[order].tolist()))
        block.values = block.values.transpose(order)
        block.bias = None if block.bias is None else block.bias.transpose(order)
        return order
