"""A potential among the named arrays of an .npz, HDF5 or MATLAB file.

Its coordinates are the arrays x, y and z (or r) beside it, or follow from `spacing` and `origin`.
"""

import re
from collections.abc import Callable, Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np

from resonator.formats.access import COPIES, together
from resonator.formats.field import (
    POTENTIALS,
    FilePotential,
    Selection,
    choose,
    dimensions,
    require_memory,
    stem,
)
from resonator.formats.units import KINDS, Clue, Kind, in_label, named, one_length
from resonator.job.units import energy_unit, length_unit
from resonator.messages.errors import ComplexData, InputError
from resonator.parallel.communicator import Communicator
from resonator.parallel.split import SplitArray

GEOMETRY = ("x", "y", "z", "r", "spacing", "origin")
_NDGRID = "x is taken as the first axis, as in `ndgrid`. For `meshgrid`, save its full arrays as x and y"


class StoredArray(NamedTuple):
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[slice], Any]  # a range of the axis that is stored slowest, or all of a scalar
    fortran: bool = False  # that axis is the last, and `load` gives the axes in reverse
    unit: str = ""  # as an attribute gives it

    @classmethod
    def of(cls, array: np.ndarray) -> "StoredArray":
        """Wrap an array that is in memory."""
        return cls(array.shape, array.dtype, lambda part: array[part].copy() if array.ndim else array)


def load(entry: StoredArray, name: str, mpi: Communicator, part: str | None = None) -> SplitArray:
    """Read a real array or a `part` of a complex one, in single precision if it is stored so. Collective."""
    if entry.dtype.kind not in "iufc":
        raise InputError(f"{name} holds {entry.dtype}, not numbers")
    require_memory(entry.shape, COPIES * np.dtype(float).itemsize, name, mpi)
    shape = entry.shape[::-1] if entry.fortran else entry.shape
    with together(mpi, "the file"):
        values = np.asarray(entry.load(mpi.share(shape[0]) if len(shape) > 1 else slice(None)))
    if part is None and np.iscomplexobj(values) and mpi.max(bool(values.imag.any())):
        raise ComplexData(f"{name} is complex, and must be real here")
    values = values.imag if part == "imaginary" else values
    narrow = values.dtype.kind in "fc" and values.real.dtype.itemsize < 8
    values = values.real.astype(f"f{values.real.dtype.itemsize}" if narrow else float, copy=False)
    return SplitArray(mpi, shape, 0, values).transpose(range(len(shape))[:: -1 if entry.fortran else 1])


def pick(entries: Mapping[str, StoredArray], wanted: int | str | None) -> str:
    """Give the name of the potential: the one that is wanted, the only one, or the one that is called so."""
    arrays = [name for name, entry in entries.items() if entry.dtype.kind in "iufc" and entry.shape]
    names = [name for name in arrays if leaf(name) not in GEOMETRY or name == wanted]
    if not names:
        raise InputError("the file holds no array of numbers that could be a potential")
    if wanted is not None:
        return names[choose(names, wanted.lstrip("/") if isinstance(wanted, str) else wanted)[0]]
    names = [name for name in names if prod(entries[name].shape) != 1] or names  # MATLAB's numbers are 1 × 1
    likely = next(filter(None, ([n for n in names if leaf(n) == known] for known in POTENTIALS)), names)
    if len(likely) > 1:
        listed = ", ".join(names[:12])
        raise InputError(f"the file holds several arrays ({listed}); choose one with potential.dataset")
    return likely[0]


def leaf(name: str) -> str:
    """Give the last part of a name, in lower case and without its unit: "v" for "run/V_eV"."""
    name = name.rpartition("/")[2]
    has_unit = any(clue.source == "stated" for kind in KINDS for clue in in_label(name, kind))
    is_known = stem(name) in (*POTENTIALS, *"xyzr") and len(re.findall(r"[\s_]", name)) <= 1
    return stem(name) if has_unit and is_known else name.lower()


def field_of(
    name: str,
    entries: Mapping[str, StoredArray],
    selection: Selection,
    mpi: Communicator,
    matlab: bool = False,
) -> FilePotential:
    """Read the array `name`, with what the others say of it. Later ones overrule earlier ones. Collective.

    In `matlab` files, y may be the first axis of an array on 1D coordinates, as `meshgrid` makes it.
    """
    entry = entries[name]
    if not 1 <= len(entry.shape) <= 3 or not all(entry.shape):
        raise InputError(f"{name} has the shape {entry.shape}; a potential is a 1D, 2D or 3D array")
    keys = {leaf(key): key for key in entries if key != name}
    beside = {label: entries[key] for label, key in keys.items()}
    values = load(entry, name, mpi, selection.part)
    axes = None
    warnings: tuple[str, ...] = ()
    labels = [label for label in "xyz" if label in beside]
    has_all_axes = len(labels) >= values.ndim or "spacing" in beside and prod(beside["spacing"].shape) > 1
    if max(values.shape) == values.size > 1 and not has_all_axes:  # a row or a column
        values = values.squeeze()
    labels = labels[: values.ndim] or (["r"] if values.ndim == 1 and "r" in beside else [])
    if len(labels) == values.ndim:
        shapes = [beside[label].shape for label in labels]
        along = _broadcast_axes(shapes, values.shape)
        if matlab and values.ndim > 1 and not along and all(prod(s) == max(s, default=1) for s in shapes):
            if prod(shapes[0]) == prod(shapes[1]):
                warnings = (_NDGRID,)
            elif values.shape[:2] == (prod(shapes[1]), prod(shapes[0])):
                values = values.transpose([1, 0, 2][: values.ndim])
        values, axes = _on_coordinates(values, {label: beside[label] for label in labels}, along)
    elif "spacing" in beside:
        axes = _even_axes(values, beside, selection.radial)
        labels = []
    elif values.ndim == 2 and 2 in values.shape and values.size > 4:
        x, v = values.whole() if values.shape[0] == 2 else values.whole().T
        values, axes = _on_coordinates(SplitArray.of(v, mpi), {"the coordinate": StoredArray.of(x)}, [])
    singular = selection.singular and values.ndim == 1 and values.size > 1
    _require_finite(values, name, skip=int(singular and (axes is None or axes[0][0] == 0)))

    units = []
    with together(mpi, "the file"):
        for kind, standard in zip(KINDS, (energy_unit, length_unit), strict=True):
            if (key := f"{kind}_unit") in beside and beside[key].shape in ((), (1,)):
                units.append(Clue(kind, standard(as_text(beside[key].load(slice(None))), key), "stated"))
    units += _unit_of(name, entry, "energy")
    units += one_length(clue for x in labels for clue in _unit_of(keys[x], beside[x], "length"))
    return FilePotential(values, axes, units=tuple(units), warnings=warnings)


def _unit_of(name: str, entry: StoredArray, kind: Kind) -> tuple[Clue, ...]:
    return named(entry.unit, kind) or in_label(name.rpartition("/")[2], kind)


def as_text(value: Any) -> Any:
    """Give a single string, however it is stored. Anything else is returned as it is."""
    value = np.asarray(value).item() if np.size(value) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _broadcast_axes(shapes: list[tuple[int, ...]], whole: tuple[int, ...]) -> list[int]:
    """Give the axis along which each coordinate lies, if they are vectors that broadcast to the whole."""
    if any(len(shape) != len(whole) or prod(shape) != max(shape) for shape in shapes):
        return []
    axes = [shape.index(max(shape)) for shape in shapes]
    fits = all(whole[axis] == max(shape) for axis, shape in zip(axes, shapes, strict=True))
    return axes if fits and len(set(axes)) == len(axes) else []


def _require_finite(values: SplitArray, name: str, skip: int) -> None:
    bad = skip + np.flatnonzero(~np.isfinite(values.extremes[0]).all(axis=0)[skip:])
    if len(bad):
        plane = values.planes(bad[:1].tolist(), 0)[0]
        index = np.unravel_index(np.isfinite(plane).argmin(), plane.shape)
        what = "NaN" if np.isnan(plane[index]) else "infinite"
        raise InputError(f"{name} is {what} at {[int(i) for i in (bad[0], *index)]}")


def _even_axes(values: SplitArray, beside: Mapping[str, StoredArray], radial: bool) -> tuple[np.ndarray, ...]:
    """Make the axes from `spacing` and `origin`."""
    given = {}
    for key in filter(beside.__contains__, ("spacing", "origin")):
        numbers = load(beside[key], key, values.mpi).whole().astype(float).ravel()
        if len(numbers) not in (1, values.ndim) or not np.isfinite(numbers).all():
            raise InputError(f"{key} must be one finite number, or one for each of the {values.ndim} axes")
        given[key] = np.resize(numbers, values.ndim)
    steps = given["spacing"]
    if (steps <= 0).any():
        raise InputError("spacing must be positive")
    origin = given.get("origin", 0 * steps if radial else steps * (1 - np.array(values.shape)) / 2)
    return tuple(origin[axis] + steps[axis] * np.arange(n) for axis, n in enumerate(values.shape))


def _on_coordinates(
    values: SplitArray, coordinates: Mapping[str, StoredArray], along: list[int]
) -> tuple[SplitArray, tuple[np.ndarray, ...]]:
    """Put the values on ascending axes. Coordinates are vectors, or from `meshgrid` with either indexing."""
    axes: dict[int, np.ndarray] = {}
    for axis, label in enumerate(coordinates):
        given = load(coordinates[label], label, values.mpi)
        if given.ndim and given.size and not np.isfinite(given.range).all():
            raise InputError(f"{label} is not finite everywhere")
        if given.ndim > 1 and given.size == max(given.shape):
            axis = along[axis] if along else axis
            x = given.whole().ravel()
        elif given.ndim == values.ndim > 1:
            # It varies along an axis alone if it is constant on each plane across it.
            varying = [a for a, (low, high) in enumerate(given.extremes) if np.array_equal(low, high)]
            if len(varying) != 1 or varying[0] in axes:
                raise InputError(f"{label} does not describe an axis of a rectangular grid")
            axis = varying[0]
            x = given.extremes[axis][0]
        else:
            x = given.whole()
        del given  # before the next is read
        if x.shape != (values.shape[axis],):
            raise InputError(
                f"{label} has {dimensions(x.shape) or 1} points, but axis {axis + 1} of the potential, which "
                f"is {dimensions(values.shape)}, has {values.shape[axis]}; the order of the axes is x, y, z"
            )
        axes[axis] = np.sort(x).astype(float)
        if not np.diff(axes[axis]).all():
            raise InputError(f"{label} has the same value twice")
        values = values.take(np.argsort(x), axis)
    return values.transpose(list(axes)), tuple(axes.values())
