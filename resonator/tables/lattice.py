"""A table as one cell of a job's lattice: a period along each vector, and open axes at right angles."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from resonator.formats.field import FileAtom, FilePotential, dimensions
from resonator.formats.thresholds import PRINTED
from resonator.formats.writers import CP2K
from resonator.job import Job, Units
from resonator.messages.errors import InputError
from resonator.parallel.split import Sampled, SplitArray
from resonator.tables.cell import ATOM_RADIUS, CellAxis
from resonator.tables.crystal import Crystal
from resonator.tables.digits import SHORT
from resonator.tables.noise import ORDER
from resonator.tables.periods import Block
from resonator.tables.vacuum import Jump, find_jump, middle_slope, widest_gap
from resonator.tolerances import ROUGH, SINGLE_PRECISION, SLIGHT, VOLUME_AIM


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
        self._hartree = job.potential.factor * units.hartree
        bias = data.bias and data.bias.local
        self.block = Block(
            data.values.local, field.origin * units.bohr, field.steps * units.bohr, rounding, bias
        )
        self.warnings: list[str] = []
        self._positions = np.reshape([a.position for a in field.atoms], (-1, len(field.steps))) * units.bohr
        is_cell = bool(field.periodic or field.whole_cell)
        self._is_real = np.array([bool(atom.number) or is_cell for atom in field.atoms], bool)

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

    def _indices(self) -> np.ndarray:
        return (self._positions - self.block.origin) @ np.linalg.inv(self.block.steps)

    def _axis(self, number: int) -> tuple[CellAxis, float]:
        """What the values show of an axis as that of a periodic cell, and its period in steps."""
        block = self.block
        field = replace(self._field, values=SplitArray.of(block.values))
        atoms = self._indices()[self._is_real, number]
        noise = block.rounding + VOLUME_AIM * np.ptp(block.values)
        with np.errstate(invalid="ignore"):  # a constant
            axis = CellAxis(field, number, atoms, self._thickness(number), noise)
        last = axis.last_step(field, atoms, 0, self.warnings) if field.writer is CP2K else 1.0
        return axis, block.values.shape[number] - axis.doubled + last - 1

    def _thickness(self, axis: int) -> float:
        return 1 / float(np.linalg.norm(np.linalg.inv(self.block.steps)[:, axis]))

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
            vectors.append(edges[name] * self._axis(int(np.abs(edges[name]).argmax()))[1])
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
            and (np.abs(counts - np.rint(counts)) < np.minimum(PRINTED * margins, SLIGHT)).all()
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
                self._field = replace(self._field, periodic=False)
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
        is_supercell = bool(others) and all(self._is_cell_axis(axis, len(others) == 1) for axis in others)
        for axis in others if is_supercell else ():
            if (period := self._axis(axis)[1]) != block.values.shape[axis]:
                block.one_period(axis, period, "its cell")
        cell = np.array(block.values.shape)[:, None] * block.steps
        while others:
            *others, axis = others
            if is_supercell:
                self._centre(axis, len(periodic) == len(cell) - 1)
            # An earlier open axis can take a shift only if it is periodic too.
            plane = periodic + others
            slips = np.linalg.lstsq(block.steps[plane].T, -block.steps[axis], rcond=None)[0]
            for along, slip in zip(plane, slips, strict=True):
                if along in others and not is_supercell:
                    self._shear_open(axis, along, slip)
                else:
                    block.shear(axis, along, slip)
        return cell if is_supercell else None

    def _shear_open(self, axis: int, along: int, slip: float) -> None:
        lengths = np.linalg.norm(self.block.steps, axis=1)
        if abs(slip) * lengths[along] >= SHORT * lengths[axis]:
            raise InputError(
                "its two open axes are not at a right angle, which needs a periodic cell; if it is one, "
                "set potential.periodic = true"
            )
        self.block.shear(axis, along, slip)

    def _is_cell_axis(self, number: int, is_slab: bool) -> bool:
        """Whether the job or the format says that an open axis is periodic, or the values show it."""
        field = self._field
        if field.periodic is not None or field.whole_cell or field.axes is not None:
            return field.whole_cell if field.periodic is None else field.periodic
        axis = self._axis(number)[0]
        if axis.joins:
            return axis.smooth or axis.has_atoms
        gap, _, jump = self._vacuum(number, axis)
        n = len(axis.occupied)
        return bool(is_slab and axis.has_atoms and jump and gap[0] + jump.start < n <= gap[0] + jump.stop)

    def _vacuum(self, number: int, axis: CellAxis) -> tuple[np.ndarray, np.ndarray, Jump | None]:
        """The planes between the body and its image, the mean of every plane, and a jump among the former."""
        block = self.block
        planes = np.moveaxis(block.values, number, 0).reshape(len(axis.occupied), -1)
        lows = (planes * np.sign(self._hartree)).min(axis=1)
        is_deep = lows < (lows.min() + lows.max()) / 2
        if axis.has_atoms:
            is_deep = axis.is_near_atom
        elif is_deep.mean() > 3 / 4:  # The body is a barrier.
            is_deep = ~is_deep
        gap = widest_gap(axis.occupied | is_deep)
        means = planes.mean(axis=1)
        noise = block.rounding + SINGLE_PRECISION * np.ptp(planes)
        reach = 2 * ATOM_RADIUS / self._thickness(number)
        return gap, means, find_jump(means.take(gap, mode="wrap"), reach, noise) if noise else None

    def _centre(self, number: int, is_slab: bool) -> None:
        """Cut an open axis of a supercell in its vacuum, and leave a slab's vacuum level on both sides."""
        block = self.block
        n = block.values.shape[number]
        axis = self._axis(number)[0]
        gap, means, jump = self._vacuum(number, axis)
        jump = jump if is_slab else None
        slope = middle_slope(means.take(gap, mode="wrap")) if len(gap) >= ORDER else None
        if axis.crowded or slope is None or not jump and slope.misfit > SLIGHT * np.ptp(means) / 3:
            direction = ", ".join(f"{x + 0:.3g}" for x in np.round(n * block.steps[number], 3))
            raise InputError(
                f"its periodic cell has no vacuum along the vector ({direction}) bohr, which [lattice] "
                "leaves open. If the data are not periodic there, set potential.periodic = false"
            )
        if jump:
            planes = np.arange(gap[0] + jump.stop - n, gap[0] + jump.start)
            self._report_jump(jump, number)
        else:  # A plane in the very middle of the vacuum stands at both ends, which keeps a mirror symmetry.
            ends = gap[0] + gap[-1]
            planes = np.arange((ends + 1) // 2 - n, ends // 2 + 1)
        middle = (gap[-1] - n + gap[0]) / 2
        cell_vector = n * block.steps[number]
        block.take(number, planes)
        places = self._indices()[:, number]
        self._positions -= np.outer(np.rint((places - (len(planes) - 1) / 2) / n), cell_vector)
        if is_slab and not jump:
            self._level(number, planes - middle, n - len(gap), slope.value, slope.error)

    def _shown(self, slope: float, axis: int) -> str:
        units = self._job.units
        field = slope * self._hartree / self._thickness(axis) * units.bohr / units.hartree
        return f"{abs(field):.3g} {units.energy}/{units.length}"

    def _report_jump(self, jump: Jump, axis: int) -> None:
        units = self._job.units
        if abs(jump.field * self._hartree) * self.block.values.shape[axis] > ROUGH:
            raise InputError(
                f"beside the jump in its vacuum there is a field of {self._shown(jump.field, axis)}, as "
                "if one was applied, so it has no vacuum level"
            )
        self.warnings.append(
            f"the vacuum has a jump of {abs(jump.height * self._hartree) / units.hartree:.3g} "
            f"{units.energy}, as from a dipole correction. The cell is cut there and "
            f"{jump.stop - jump.start} planes are dropped, so each side has its own vacuum level"
        )

    def _level(self, axis: int, heights: np.ndarray, thickness: int, slope: float, error: float) -> None:
        """Take a slope out of the planes at these heights over the middle of a slab, if it is a real one.

        The slab stays polarised. At most it screens the field as a metal does, out to its image planes.
        """
        heights = heights.reshape([-1 if a == axis else 1 for a in range(self.block.values.ndim)])
        if abs(slope) <= error:
            if np.abs(slope * heights).max() > self.block.rounding:
                self.block.add_bias(slope * heights)
            return
        reach = thickness / 2 + ATOM_RADIUS / self._thickness(axis)
        bias = -slope * heights.clip(-reach, reach) - np.sign(slope) * error * heights
        self.block.values = self.block.values - slope * heights
        self.block.add_bias(bias)
        units = self._job.units
        self.warnings.append(
            f"the vacuum holds a field of {self._shown(slope, axis)}, as that of a polar slab without a "
            "dipole correction does. It is taken out of the whole cell. The slab's response to it stays, "
            f"which may move each vacuum level by {np.abs(bias * self._hartree).max() / units.hartree:.2g} "
            f"{units.energy} and counts in `error`. A run with a dipole correction avoids that"
        )

    def _atoms_once(self, periodic: list[int]) -> tuple[FileAtom, ...]:
        """The atoms within the cell, without those that are images of others."""
        block = self.block
        periods = np.array(block.values.shape)[periodic]
        indices = self._indices()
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
