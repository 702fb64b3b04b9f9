"""A potential among the named arrays of an .npz or HDF5 file.

Its coordinates are the arrays x, y and z (or r) beside it, or follow from `spacing` and `origin`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from resonator.formats.access import together
from resonator.formats.field import Field, Selection, choose, dimensions, require_memory
from resonator.formats.headings import POTENTIALS
from resonator.job import FileUnits
from resonator.job.units import energy_unit, length_unit
from resonator.messages.errors import InputError
from resonator.parallel.split import SplitArray
from resonator.parallel.team import Team

_GEOMETRY = ("x", "y", "z", "r", "spacing", "origin")
_BYTES_A_POINT = 32  # the values as stored, as doubles, reordered, and their rounding


class Entry(NamedTuple):
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[slice], Any]  # a range of the axis that is stored slowest, or all of a scalar
    fortran: bool = False  # that axis is the last, and `load` gives the axes in reverse
    verify: Callable[[Team, np.ndarray], None] | None = None  # checks the ranks' ranges, collectively


def load(entry: Entry, name: str, team: Team) -> SplitArray:
    """The entry as real numbers, in single precision if it is stored so. Collective."""
    if entry.dtype.kind not in "iufc":
        raise InputError(f"{name} holds {entry.dtype}, not numbers")
    require_memory(entry.shape, _BYTES_A_POINT, name, team)
    shape = entry.shape[::-1] if entry.fortran else entry.shape
    with together(team):
        values = np.asarray(entry.load(team.share(shape[0]) if len(shape) > 1 else slice(None)))
    if entry.verify is not None:
        entry.verify(team if len(shape) > 1 else Team(), values)
    if np.iscomplexobj(values) and team.max(bool(values.imag.any())):
        raise InputError(f"{name} is complex; a potential must be real")
    narrow = values.dtype.kind in "fc" and values.real.dtype.itemsize < 8
    values = values.real.astype(f"f{values.real.dtype.itemsize}" if narrow else float, copy=False)
    return SplitArray(team, shape, 0, values).transpose(range(len(shape))[:: -1 if entry.fortran else 1])


def pick(entries: Mapping[str, Entry], wanted: int | str | None) -> str:
    """The name of the potential."""
    names = [
        name
        for name, entry in entries.items()
        if entry.dtype.kind in "iufc" and entry.shape and (_leaf(name) not in _GEOMETRY or name == wanted)
    ]
    if not names:
        raise InputError("the file holds no array of numbers that could be a potential")
    if wanted is not None:
        return names[choose(names, wanted.lstrip("/") if isinstance(wanted, str) else wanted)[0]]
    likely = names
    if len(names) > 1:
        likely = next(filter(None, ([n for n in names if _leaf(n) == known] for known in POTENTIALS)), names)
    if len(likely) > 1:
        raise InputError(
            f"the file holds several arrays ({', '.join(names[:12])}); choose one with potential.dataset"
        )
    return likely[0]


def _leaf(name: str) -> str:
    return name.rpartition("/")[2].lower()


def field_of(name: str, entry: Entry, beside: Mapping[str, Entry], selection: Selection, team: Team) -> Field:
    """The array `name`, with what its neighbours and attributes, by lower-case name, say. Collective."""
    if not 1 <= len(entry.shape) <= 3 or not all(entry.shape):
        raise InputError(f"{name} has the shape {entry.shape}; a potential is a 1D, 2D or 3D array")
    values = load(entry, name, team)
    axes: Sequence[np.ndarray] | None = None
    labels = [label for label in "xyz" if label in beside][: values.ndim]
    labels = labels or (["r"] if values.ndim == 1 and "r" in beside else [])
    if len(labels) == values.ndim:
        values, axes = _on_coordinates(values, ((x, load(beside[x], x, team)) for x in labels))
    elif "spacing" in beside:
        axes = _even_axes(values.shape, beside, selection.radial, team)
    elif values.ndim == 2 and 2 in values.shape and values.size > 4:
        table = values.whole()
        x, values = (SplitArray.of(row, team) for row in (table if len(table) == 2 else table.T))
        values, axes = _on_coordinates(values, [("the coordinate", x)])
    singular = selection.singular and values.ndim == 1 and values.size > 1
    _require_finite(values, name, skip=int(singular and (axes is None or axes[0][0] == 0)))
    with together(team):
        units = FileUnits(
            _unit(beside, "energy_unit", energy_unit), _unit(beside, "length_unit", length_unit)
        )
    return Field(values, None if axes is None else tuple(axes), units=units)


def _require_finite(values: SplitArray, name: str, skip: int) -> None:
    bad = skip + np.flatnonzero(~np.isfinite(values.extremes[0]).all(axis=0)[skip:])
    if len(bad):
        plane = values.planes(bad[:1].tolist(), 0)[0]
        index = np.unravel_index(np.isfinite(plane).argmin(), plane.shape)
        what = "NaN" if np.isnan(plane[index]) else "infinite"
        raise InputError(f"{name} is {what} at {[int(i) for i in (bad[0], *index)]}")


def _unit(beside: Mapping[str, Entry], key: str, standard: Callable[[object, str], str]) -> str | None:
    if key not in beside or beside[key].shape not in ((), (1,)):
        return None
    name = np.asarray(beside[key].load(slice(None))).item()
    return standard(name.decode(errors="replace") if isinstance(name, bytes) else name, key)


def _even_axes(
    shape: tuple[int, ...], beside: Mapping[str, Entry], radial: bool, team: Team
) -> list[np.ndarray]:
    keys = [key for key in ("spacing", "origin") if key in beside]
    given = {key: load(beside[key], key, team).whole().astype(float).ravel() for key in keys}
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
    values: SplitArray, coordinates: Iterable[tuple[str, SplitArray]]
) -> tuple[SplitArray, list[np.ndarray]]:
    """The values on ascending axes. Coordinates are 1D, or come from `meshgrid` with either indexing."""
    order, axes = [], []
    for axis, (label, given) in enumerate(coordinates):
        if given.ndim and given.size and not np.isfinite(given.range).all():
            raise InputError(f"{label} is not finite everywhere")
        if given.ndim == values.ndim > 1:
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
