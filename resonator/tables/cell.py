"""Periodic cells: finding the vacuum, and rolling it to the faces so that the molecule is in the middle.

A plane is vacuum if the potential is nearly level over it and no atom is near. Where a format does not
say whether its data are periodic, they count as such only if they join up across every pair of faces.
"""

import json
from dataclasses import replace
from fractions import Fraction

import numpy as np

from resonator.formats.field import FileAtom, FilePotential
from resonator.formats.writers import CP2K
from resonator.messages.errors import InputError
from resonator.parallel.split import SplitArray
from resonator.tables.noise import ORDER, divided_differences
from resonator.tolerances import CERTAIN, MINOR, ROUGH, SIGNIFICANT, VOLUME_AIM

ATOM_RADIUS = 1.5  # bohr
SAME_ATOM = 0.01  # bohr: far above the rounding of a printed position, and far below any bond
_LEVEL = 0.08  # of the potential's whole range: a plane that varies less is vacuum
_FLAT = 0.002  # a plane that varies less is vacuum however close the atoms are
_GAP = 7.0  # bohr between the atoms and their images, under which they are bonded
_OFF_CENTRE = 1 / 16  # of an axis: data not known to be periodic are not rolled by less
_LONGEST_STRIDE = 8  # with which a program may have thinned its grid
_PRICE = 0.04  # in the mean log of the roughness, of each unit of a stride: short ones are the usual


class CrystalCell(InputError):
    """A cell that was taken for a molecule's is that of a slab or a wire."""

    axes: tuple[str, ...] = ()  # the `lattice.axes` that it needs


def centred(field: FilePotential, rounding: float, bohr: float) -> tuple[FilePotential, list[np.ndarray]]:
    """The field with its molecule in the middle, and where each axis' planes then lie, in steps. Collective.

    `field` is a lattice in its own frame, whose unit of length is `bohr`. A table or an array, unless it is
    declared periodic, is never refused, and rolled only if it is wrapped.
    """
    values = field.values
    is_trivial = values.ndim == 1 or min(values.shape) < ORDER or not np.ptp(values.range)
    if field.steps is None or field.origin is None or field.periodic is False or is_trivial:
        return field, []
    inverse = np.linalg.inv(field.steps)
    positions = np.reshape([atom.position for atom in field.atoms], (-1, values.ndim))
    indices = (positions - field.origin) @ inverse
    is_real = np.array([atom.number or field.periodic or field.whole_cell for atom in field.atoms], bool)
    thickness = bohr / np.linalg.norm(inverse, axis=0)
    noise = rounding + VOLUME_AIM * np.ptp(values.range)
    axes = [CellAxis(field, a, indices[is_real, a], thickness[a], noise) for a in range(values.ndim)]

    if not (field.periodic or field.whole_cell) and any(axis.runs_on for axis in axes):
        return field, []
    if filled := [axis for axis in axes if axis.filled]:
        repeats = all(sum(map(bool, (a.joins, a.smooth, a.crowded))) > 1 for a in filled)
        if field.periodic or field.axes is None and repeats:
            raise _no_vacuum(field, [axis.number for axis in filled])
        return field, []
    shifts = np.array([axis.shift(bool(field.periodic), field.axes is not None) for axis in axes])
    if not field.periodic and not (all(axis.joins for axis in axes) and (shifts.any() or field.whole_cell)):
        return field, []
    warnings = list(field.warnings)
    if shifts.any():
        warnings.append(
            f"the data are taken as periodic, and rolled by {', '.join(map(str, shifts))} points to bring "
            "the molecule to the middle of its cell. Set potential.periodic = false to keep them as they are"
        )
    periods = np.zeros(values.ndim)
    places = []
    for a, (axis, shift) in enumerate(zip(axes, shifts, strict=True)):
        last = axis.last_step(field, indices[:, a], shift, warnings)
        periods[a] = values.shape[a] - axis.doubled + last - 1
        # A wrapped grid may hold the plane at its faces twice. Rolled inside, the copy would be a flaw.
        index = np.arange(values.shape[a] - bool(shift and axis.doubled))
        values = values.take(np.roll(index, shift), a)
        # The planes that were rolled across the faces lie nearer to the others by what that step lacks.
        places.append(index - (1 - last) * ((index - shift) // len(index)))
    # The planes round the middle stay on the grid, so that the least of the molecule is interpolated.
    offsets = np.array([x[len(x) // 2] - len(x) // 2 for x in places])
    origin = field.origin - (shifts - offsets) @ field.steps
    indices = (indices + shifts - offsets) % periods
    atoms = []
    for i, (atom, index) in enumerate(zip(field.atoms, indices, strict=True)):
        apart = ((indices[:i] - index + periods / 2) % periods - periods / 2) @ field.steps
        if not (np.linalg.norm(apart, axis=1) * bohr < SAME_ATOM).any():  # it may be listed on two faces
            atoms.append(FileAtom(atom.number, tuple((origin + index @ field.steps).tolist())))
    field = replace(field, values=values, origin=origin, cell=periods[:, None] * field.steps)
    field = replace(field, atoms=tuple(atoms), warnings=tuple(warnings))
    return field, list(map(np.subtract, places, offsets))


def _no_vacuum(field: FilePotential, filled: list[int]) -> CrystalCell:
    assert field.steps is not None
    names = [str(axis + 1) for axis in filled]
    advice = "Give its periods along those as lattice.vectors"
    if field.edges is not None:
        own = np.abs(field.edges @ np.linalg.inv(field.steps)).argmax(axis=0)
        names = sorted("abc"[own[axis]] for axis in filled)
        advice = f"To solve it as a crystal, add [lattice] axes = {json.dumps(names)}"
    body = ("bulk crystal", "slab", "wire")[len(field.steps) - len(filled)]
    is_bulk = len(filled) == 3
    if is_bulk:
        advice = "Resonances need a direction in which the potential levels off"
    where = "" if is_bulk else f" along axis {' and '.join(names)}"
    error = CrystalCell(
        f"the potential is that of a {body}: its periodic cell has no vacuum{where}. {advice}. "
        "If the data are not periodic, set potential.periodic = false"
    )
    error.axes = () if is_bulk or field.edges is None else tuple(names)
    return error


class CellAxis:
    """Which planes across one axis are occupied, and how the values go on across its faces. Collective."""

    def __init__(
        self, field: FilePotential, number: int, atoms: np.ndarray, thickness: float, noise: float
    ) -> None:
        n = field.values.shape[number]
        lows, highs = field.values.extremes[number]
        variation = (highs - lows) / np.ptp(field.values.range)
        places = np.sort(atoms % n)
        distances = np.abs((np.arange(n)[:, None] - places + n / 2) % n - n / 2) * thickness
        widest = np.diff(places, append=places[0] + n).max() * thickness if len(atoms) else np.inf
        self.number = number
        self.noise = noise
        self.has_atoms = len(atoms) > 0
        self.is_near_atom = (distances < ATOM_RADIUS).any(axis=1)
        self.occupied = variation > np.where(self.is_near_atom, _FLAT, _LEVEL)
        self.crowded = widest < _GAP and variation.min() > _FLAT
        self.filled = self.crowded or self.occupied.all()
        self.wrapped = bool(self.occupied[0] or self.occupied[-1])

        half = ORDER // 2
        seam = field.values.planes(range(-half, half), number).astype(float, copy=False)
        single = np.delete(seam, half - 1, axis=0)  # without the last plane, which may repeat the first
        floor = 2 * CERTAIN * noise  # of a difference between two planes
        before, jump, after = _differences(seam, 1)[half - 2 : half + 1]
        # A steep side must not hide a jump from a flat one.
        self.joins = jump <= SIGNIFICANT * min(max(before, after), min(before, after) / MINOR) + floor
        # Equal end planes are copies, unless a mirror plane lies between them.
        is_mirrored = MINOR * _differences(seam[[half - 2, half + 1]], 1)[0] <= floor
        is_smoother = _differences(single, half).max() < _differences(seam, half).max()
        doubled = jump <= floor and (is_smoother or not is_mirrored)
        self.doubled = bool(doubled) and not field.whole_cell
        bends = _differences(single if doubled else seam, 2)
        # As a wire or a surface does, which leaves through the faces unchanged.
        is_constant = np.ptp(seam, axis=0).max() <= ROUGH * np.ptp(field.values.range) + floor
        self.runs_on = self.wrapped and is_constant and not self.crowded
        self.smooth = bends[2:-2].max() <= SIGNIFICANT * max(*bends[:2], *bends[-2:]) + floor

    def shift(self, periodic: bool, is_table: bool) -> int:
        """The points by which to roll this axis, so that its widest vacuum lies at the faces."""
        n = len(self.occupied)
        occupied = np.flatnonzero(self.occupied)
        may_roll = periodic or (self.smooth or self.has_atoms if self.wrapped else not is_table)
        if not len(occupied) or not may_roll:
            return 0
        gaps = np.diff(occupied, append=occupied[0] + n)  # the last one spans the faces
        # Unless the data are known to be periodic, two bodies with vacuum at the faces keep their distance.
        gap = -1 if gaps[-1] == gaps.max() or not (periodic or self.wrapped) else int(gaps.argmax())
        middle = (occupied[gap] + (gaps[gap] + n) / 2) % n
        shift = round((n - 1) / 2 - middle + n * (gap >= 0 and middle > n / 2))
        # The middle of a molecule is not known to a point or two.
        return shift if abs(shift) >= (2 if periodic else max(3, _OFF_CENTRE * n)) else 0

    def last_step(self, field: FilePotential, atoms: np.ndarray, shift: int, warnings: list[str]) -> float:
        """The step across the faces, in units of the others. It may add to the `warnings`."""
        is_strided = field.writer is CP2K  # by default
        if field.axes is not None or self.doubled or not (is_strided or self.wrapped):
            return 1.0
        step = _smoothest_step(field.values, self.number, self.noise)
        crosses = self.wrapped or ((atoms < 0) | (atoms > len(self.occupied))).any()
        if step is None and is_strided and crosses:
            warnings.append(
                f"the molecule crosses a face along axis {self.number + 1}, and the values do not tell "
                "whether CP2K's stride divides its grid. If not, it is stretched there. Set STRIDE 1"
            )
        elif step and step < 1 and shift:
            warnings.append(
                f"along axis {self.number + 1}, the step across the cell's faces is {step:.3g} of the "
                "others, as from a stride that does not divide the grid. The values beyond it are "
                "interpolated, and that counts in `error`. Write every point to avoid it"
            )
        return step or 1.0


def _differences(planes: np.ndarray, order: int) -> np.ndarray:
    """The root mean square of each difference of successive planes."""
    return np.sqrt(np.square(np.diff(planes, order, axis=0)).mean(axis=tuple(range(1, planes.ndim))))


def _smoothest_step(values: SplitArray, axis: int, noise: float) -> float | None:
    """The step across the faces at which the values are smoothest there, or None if they do not tell.

    Every s-th of N points leaves a last step of r/s of the others, with r = (N − 1) mod s + 1, which no
    header tells. The roughness is a mean of logarithms, so that lines through a nucleus count as any other.
    """
    index = np.arange(-ORDER // 2 - 1, ORDER // 2 + 1)
    lines = values.planes(index.tolist(), axis).reshape(len(index), -1).T.astype(float)
    roughness = {}
    for step in sorted({Fraction(r + 1, s + 1) for s in range(_LONGEST_STRIDE) for r in range(s + 1)}):
        differences = divided_differences(index + float(1 - step) * (index < 0), lines, ORDER - 1)
        roughness[step] = np.log(noise**2 + np.square(differences).sum(axis=1)).mean() / 2
    best = min(roughness, key=lambda step: roughness[step] + _PRICE * step.denominator)
    rival = Fraction(1, 2) if best == 1 else Fraction(1)
    # Ripples in the vacuum do not halve it by chance.
    return float(best) if roughness[rival] - roughness[best] > np.log(2) else None
