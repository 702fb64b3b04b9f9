"""A potential among the named arrays of an .npz, HDF5 or MATLAB file.

Its coordinates are the arrays x, y and z (or r) beside it, or follow from `spacing` and `origin`.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from resonator.formats.access import together
from resonator.formats.field import Field, Selection, choose, dimensions, require_memory
from resonator.formats.headings import POTENTIALS, stem
from resonator.formats.units import KINDS, Clue, Kind, in_label, named, one_length
from resonator.job.units import energy_unit, length_unit
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.parallel.split import SplitArray

GEOMETRY = ("x", "y", "z", "r", "spacing", "origin")
_BYTES_A_POINT = 32  # the values as stored, as doubles, reordered, and their rounding


class Entry(NamedTuple):
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[slice], Any]  # a range of the axis that is stored slowest, or all of a scalar
    fortran: bool = False  # that axis is the last, and `load` gives the axes in reverse
    verify: Callable[[Communicator, np.ndarray], None] | None = None  # checks the ranks' ranges, collectively
    unit: str = ""  # as an attribute gives it

    @classmethod
    def of(cls, array: np.ndarray) -> "Entry":
        """An array that is in memory."""
        return cls(array.shape, array.dtype, lambda part: array[part].copy() if array.ndim else array)


def load(entry: Entry, name: str, mpi: Communicator) -> SplitArray:
    """The entry as real numbers, in single precision if it is stored so. Collective."""
    if entry.dtype.kind not in "iufc":
        raise InputError(f"{name} holds {entry.dtype}, not numbers")
    require_memory(entry.shape, _BYTES_A_POINT, name, mpi)
    shape = entry.shape[::-1] if entry.fortran else entry.shape
    with together(mpi):
        values = np.asarray(entry.load(mpi.share(shape[0]) if len(shape) > 1 else slice(None)))
    if entry.verify is not None:
        entry.verify(mpi if len(shape) > 1 else Communicator(), values)
    if np.iscomplexobj(values) and mpi.max(bool(values.imag.any())):
        raise InputError(f"{name} is complex; a potential must be real")
    narrow = values.dtype.kind in "fc" and values.real.dtype.itemsize < 8
    values = values.real.astype(f"f{values.real.dtype.itemsize}" if narrow else float, copy=False)
    return SplitArray(mpi, shape, 0, values).transpose(range(len(shape))[:: -1 if entry.fortran else 1])


def pick(entries: Mapping[str, Entry], wanted: int | str | None) -> str:
    """The name of the potential."""
    names = [
        name
        for name, entry in entries.items()
        if entry.dtype.kind in "iufc" and entry.shape and (leaf(name) not in GEOMETRY or name == wanted)
    ]
    if not names:
        raise InputError("the file holds no array of numbers that could be a potential")
    if wanted is None:  # MATLAB stores a number as a 1 × 1 array
        names = [name for name in names if prod(entries[name].shape) != 1] or names
    else:
        return names[choose(names, wanted.lstrip("/") if isinstance(wanted, str) else wanted)[0]]
    likely = names
    if len(names) > 1:
        likely = next(filter(None, ([n for n in names if leaf(n) == known] for known in POTENTIALS)), names)
    if len(likely) > 1:
        raise InputError(
            f"the file holds several arrays ({', '.join(names[:12])}); choose one with potential.dataset"
        )
    return likely[0]


def leaf(name: str) -> str:
    """The last part of a name, in lower case and without its unit: "v" for "run/V_eV"."""
    name = name.rpartition("/")[2]
    has_unit = any(clue.source == "stated" for kind in KINDS for clue in in_label(name, kind))
    is_known = stem(name) in (*POTENTIALS, *"xyzr") and len(re.findall(r"[\s_]", name)) <= 1
    return stem(name) if has_unit and is_known else name.lower()


def field_of(
    name: str,
    entry: Entry,
    others: Mapping[str, Entry],
    selection: Selection,
    mpi: Communicator,
    matlab: bool = False,
) -> Field:
    """The array `name`, with what the `others`, its neighbours and attributes, say of it. Collective.

    In `matlab` files, y may be the first axis of an array on 1D coordinates, as `meshgrid` makes it.
    """
    if not 1 <= len(entry.shape) <= 3 or not all(entry.shape):
        raise InputError(f"{name} has the shape {entry.shape}; a potential is a 1D, 2D or 3D array")
    keys = {leaf(key): key for key in others}
    beside = {label: others[key] for label, key in keys.items()}
    values = load(entry, name, mpi)
    axes: Sequence[np.ndarray] | None = None
    warnings: tuple[str, ...] = ()
    labels = [label for label in "xyz" if label in beside]
    has_all_axes = len(labels) >= values.ndim or "spacing" in beside and prod(beside["spacing"].shape) > 1
    if max(values.shape) == values.size > 1 and not has_all_axes:  # a row or a column
        values = values.squeeze()
    labels = labels[: values.ndim] or (["r"] if values.ndim == 1 and "r" in beside else [])
    if len(labels) == values.ndim:
        shapes = [beside[label].shape for label in labels]
        if matlab and values.ndim > 1 and all(prod(shape) == max(shape, default=1) for shape in shapes):
            values, warnings = _from_meshgrid(values, [prod(shape) for shape in shapes], shapes)
        values, axes = _on_coordinates(values, ((x, load(beside[x], x, mpi)) for x in labels), shapes)
    elif "spacing" in beside:
        axes, labels = _even_axes(values.shape, beside, selection.radial, mpi), []
    elif values.ndim == 2 and 2 in values.shape and values.size > 4:
        table = values.whole()
        x, values = (SplitArray.of(row, mpi) for row in (table if len(table) == 2 else table.T))
        values, axes = _on_coordinates(values, [("the coordinate", x)], [x.shape])
    singular = selection.singular and values.ndim == 1 and values.size > 1
    _require_finite(values, name, skip=int(singular and (axes is None or axes[0][0] == 0)))
    with together(mpi):
        units = [*_stated(beside, "energy", energy_unit), *_stated(beside, "length", length_unit)]
    units += named(entry.unit, "energy") or in_label(name.rpartition("/")[2], "energy")
    lengths = [named(beside[x].unit, "length") or in_label(keys[x], "length") for x in labels]
    units += one_length(clue for clues in lengths for clue in clues)
    return Field(values, None if axes is None else tuple(axes), units=tuple(units), warnings=warnings)


def _from_meshgrid(
    values: SplitArray, counts: list[int], shapes: list[tuple[int, ...]]
) -> tuple[SplitArray, tuple[str, ...]]:
    """The values with x first, if their shape shows that y is; and a warning if it cannot show that."""
    if _broadcast_axes(shapes, values.shape) is not None:
        return values, ()
    if counts[0] == counts[1]:
        return values, (
            "x is taken as the first axis, as in `ndgrid`. For `meshgrid`, save its full arrays as x and y",
        )
    swapped = values.shape[:2] == (counts[1], counts[0])
    return values.transpose([1, 0, 2][: values.ndim]) if swapped else values, ()


def _broadcast_axes(shapes: list[tuple[int, ...]], whole: tuple[int, ...]) -> list[int] | None:
    """The axis along which each coordinate lies, if they are vectors that broadcast to the whole shape."""
    if any(len(shape) != len(whole) or prod(shape) != max(shape) for shape in shapes):
        return None
    axes = [shape.index(max(shape)) for shape in shapes]
    fits = all(whole[axis] == max(shape) for axis, shape in zip(axes, shapes, strict=True))
    return axes if fits and len(set(axes)) == len(axes) else None


def _require_finite(values: SplitArray, name: str, skip: int) -> None:
    bad = skip + np.flatnonzero(~np.isfinite(values.extremes[0]).all(axis=0)[skip:])
    if len(bad):
        plane = values.planes(bad[:1].tolist(), 0)[0]
        index = np.unravel_index(np.isfinite(plane).argmin(), plane.shape)
        what = "NaN" if np.isnan(plane[index]) else "infinite"
        raise InputError(f"{name} is {what} at {[int(i) for i in (bad[0], *index)]}")


def _stated(beside: Mapping[str, Entry], kind: Kind, standard: Callable[[object, str], str]) -> list[Clue]:
    """The unit in `energy_unit` or `length_unit`."""
    key = f"{kind}_unit"
    if key not in beside or beside[key].shape not in ((), (1,)):
        return []
    return [Clue(kind, standard(as_text(beside[key].load(slice(None))), key), "stated")]


def as_text(value: Any) -> Any:
    """A single string, however it is stored. Anything else is returned as it is."""
    value = np.asarray(value).item() if np.size(value) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _even_axes(
    shape: tuple[int, ...], beside: Mapping[str, Entry], radial: bool, mpi: Communicator
) -> list[np.ndarray]:
    keys = [key for key in ("spacing", "origin") if key in beside]
    given = {key: load(beside[key], key, mpi).whole().astype(float).ravel() for key in keys}
    for key, numbers in given.items():
        if len(numbers) not in (1, len(shape)) or not np.isfinite(numbers).all():
            raise InputError(f"{key} must be one finite number, or one for each of the {len(shape)} axes")
    if (given["spacing"] <= 0).any():
        raise InputError("spacing must be positive")
    steps = np.broadcast_to(given["spacing"], len(shape))
    origin = np.broadcast_to(
        given.get("origin", 0.0 if radial else steps * (1 - np.array(shape)) / 2), len(shape)
    )
    return [start + step * np.arange(n) for start, step, n in zip(origin, steps, shape, strict=True)]


def _on_coordinates(
    values: SplitArray, coordinates: Iterable[tuple[str, SplitArray]], shapes: list[tuple[int, ...]]
) -> tuple[SplitArray, list[np.ndarray]]:
    """The values on ascending axes. Coordinates are vectors, or come from `meshgrid` with either indexing."""
    order, axes, along = [], [], _broadcast_axes(shapes, values.shape)
    for axis, (label, given) in enumerate(coordinates):
        if given.ndim and given.size and not np.isfinite(given.range).all():
            raise InputError(f"{label} is not finite everywhere")
        if given.ndim > 1 and given.size == max(given.shape):
            axis, x = along[axis] if along else axis, given.whole().ravel()
        elif given.ndim == values.ndim > 1:
            # It varies along an axis alone if it is constant on each plane across it.
            varying = [a for a, (low, high) in enumerate(given.extremes) if np.array_equal(low, high)]
            if len(varying) != 1 or varying[0] in order:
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
        ascending = np.argsort(x)
        if not np.diff(x[ascending]).all():
            raise InputError(f"{label} has the same value twice")
        values = values.take(ascending, axis)
        order.append(axis)
        axes.append(x[ascending].astype(float))
    return values.transpose(order), axes
