"""The supercell of a slab or a wire: where to cut it open, and what it did to the vacuum."""

from dataclasses import replace

import numpy as np

from resonator.formats.field import FilePotential
from resonator.formats.writers import CP2K
from resonator.job import Units
from resonator.messages.errors import InputError
from resonator.parallel.split import SplitArray
from resonator.tables.cell import ATOM_RADIUS, CellAxis
from resonator.tables.noise import ORDER
from resonator.tables.periods import Block
from resonator.tables.vacuum import Jump, find_jump, is_symmetric, middle_slope, widest_gap
from resonator.tolerances import ROUGH, SINGLE_PRECISION, SLIGHT, VOLUME_AIM


class Supercell:
    """A field's block as a periodic cell. A value of 1 is `hartree`, and the `warnings` are in `units`."""

    def __init__(self, field: FilePotential, block: Block, hartree: float, units: Units) -> None:
        self.block = block
        self.warnings: list[str] = []
        self._field = field
        self._hartree = hartree
        self._units = units
        is_cell = bool(field.periodic or field.whole_cell)
        self._is_real = np.array([bool(atom.number) or is_cell for atom in field.atoms], bool)

    def _axis(self, number: int) -> CellAxis:
        block = self.block
        field = replace(self._field, values=SplitArray.of(block.values))
        noise = block.rounding + VOLUME_AIM * np.ptp(block.values)
        with np.errstate(invalid="ignore"):  # of a constant
            return CellAxis(
                field, number, block.atom_indices[self._is_real, number], block.thickness(number), noise
            )

    def period(self, number: int) -> float:
        """The steps in the cell along an axis, whose last plane may repeat the first or lie nearer to it."""
        axis = self._axis(number)
        count = self.block.values.shape[number] - axis.doubled
        if self._field.writer is not CP2K:
            return count
        field = replace(self._field, values=SplitArray.of(self.block.values))
        return count - 1 + axis.last_step(field, self.block.atom_indices[:, number], 0, self.warnings)

    def repeats(self, number: int, is_slab: bool) -> bool:
        """Whether the job or the format says that an open axis is periodic, or the values show it."""
        field = self._field
        if field.periodic is not None or field.whole_cell or field.axes is not None:
            return field.whole_cell if field.periodic is None else field.periodic
        axis = self._axis(number)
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
        if is_deep.mean() > 3 / 4 and not axis.has_atoms:  # The body is a barrier.
            is_deep = ~is_deep
        gap = widest_gap(axis.occupied | axis.is_near_atom | is_deep)
        means = planes.mean(axis=1)
        noise = block.rounding + SINGLE_PRECISION * np.ptp(planes)
        reach = 2 * ATOM_RADIUS / block.thickness(number)
        return gap, means, find_jump(means.take(gap, mode="wrap"), reach, noise) if noise else None

    def centre(self, number: int, is_slab: bool) -> None:
        """Cut an open axis of a supercell in its vacuum, and leave a slab's vacuum level on both sides."""
        block = self.block
        n = block.values.shape[number]
        axis = self._axis(number)
        gap, means, jump = self._vacuum(number, axis)
        slope = middle_slope(means.take(gap, mode="wrap")) if len(gap) >= ORDER else None
        if axis.crowded or slope is None or not jump and slope.misfit > SLIGHT * np.std(means):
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
        places = block.atom_indices[:, number]
        block.positions -= np.outer(np.rint((places - (len(planes) - 1) / 2) / n), cell_vector)
        if is_slab and not jump and (abs(slope.value) > slope.error or not is_symmetric(means)):
            self._level(number, planes - middle, n - len(gap), slope.value, slope.error)

    def _shown(self, slope: float, axis: int) -> str:
        units = self._units
        field = slope * self._hartree / self.block.thickness(axis) * units.bohr / units.hartree
        return f"{abs(field):.3g} {units.energy}/{units.length}"

    def _report_jump(self, jump: Jump, axis: int) -> None:
        units = self._units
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
        """Take a slope out of the planes at these heights over the middle of a slab, or count it if in doubt.

        The slab stays polarised. At most it screens the field as a metal does, out to its image planes.
        """
        heights = heights.reshape([-1 if a == axis else 1 for a in range(self.block.values.ndim)])
        if abs(slope) <= error:
            self.block.add_bias((slope + np.copysign(error, slope)) * heights)
            return
        reach = thickness / 2 + ATOM_RADIUS / self.block.thickness(axis)
        bias = -slope * heights.clip(-reach, reach) - np.sign(slope) * error * heights
        self.block.values = self.block.values - slope * heights
        self.block.add_bias(bias)
        units = self._units
        self.warnings.append(
            f"the vacuum holds a field of {self._shown(slope, axis)}, as that of a polar slab without a "
            "dipole correction does. It is taken out of the whole cell. The slab's response to it stays, "
            f"which may move each vacuum level by {np.abs(bias * self._hartree).max() / units.hartree:.2g} "
            f"{units.energy} and counts in `error`. A run with a dipole correction avoids that"
        )
