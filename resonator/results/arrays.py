"""The HDF5 file of a folder: a result's potentials, wavefunctions and eigenvalues, and maps beside them.

Each of the two has a stamp that ties it to its document, and is carried over when the other is written.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from resonator.results.document import FORMAT, require_format
from resonator.results.model import Eigenvalue, Result, TrajectoryPoint
from resonator.results.pieces import Piece, Place, pieces_of, thinning
from resonator.results.tables import optional_columns

_EIGENVALUE = np.dtype([("theta", float), ("energy", complex), ("cvt", float), ("accepted", bool)])
_TRAJECTORY = np.dtype([("theta", float), ("energy", complex), ("error", float), ("cvt", float)])
_INPUTS = ("values", "matrix")  # the keys of a job's potential that may hold an array
_MAPS = "ldos"  # their group


@contextmanager
def _opened(path: Path, mode: str) -> Iterator[Any]:
    """Through a Python file, a full disk is an OSError, and a cluster's file system is asked for no lock."""
    import h5py

    with path.open("w+b" if mode == "w" else "rb") as stream, h5py.File(stream, mode) as file:
        yield file


class _Writer:
    """Through h5py's low level, which makes the many small arrays of a line several times faster."""

    def __init__(self, file: Any) -> None:
        import h5py

        self._h5 = h5py
        self._file = file.id
        self._type = cache(lambda dtype: h5py.h5t.py_create(dtype, logical=True))
        self._scalar = h5py.h5s.create(h5py.h5s.SCALAR)
        self._links = h5py.h5p.create(h5py.h5p.LINK_CREATE)
        self._links.set_create_intermediate_group(True)
        self._timeless = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        self._timeless.set_obj_track_times(False)

    def dataset(self, name: str, values: np.ndarray, shape: tuple[int, ...] | None = None) -> None:
        """Make one, and fill it unless the values are only a part of its `shape`."""
        h5 = self._h5
        kind = self._type(values.dtype)
        space = h5.h5s.create_simple(shape or values.shape)
        dataset = h5.h5d.create(self._file, name.encode(), kind, space, self._timeless, self._links)
        if shape in (None, values.shape):
            dataset.write(h5.h5s.ALL, h5.h5s.ALL, np.ascontiguousarray(values), kind)

    def label(self, name: str, numbers: Mapping[str, Any]) -> None:
        """Give a group or a dataset those that are not None as its attributes."""
        for key, number in numbers.items():
            if number is not None:
                value = np.array(number)
                kind = self._type(value.dtype)
                made = self._h5.h5a.create(
                    self._file, key.encode(), kind, self._scalar, obj_name=name.encode()
                )
                made.write(value, kind)

    def alias(self, name: str, other: str) -> None:
        """Give a dataset a second name, which is no copy."""
        self._file.links.create_hard(name.encode(), self._file, other.encode())


def _name(place: Place) -> str:
    if place.state is not None:
        return f"states/{place.state + 1}/wavefunctions/{place.order}"
    return "potential" if place.theta is None else f"scaled_potentials/{place.order}"


def _records(items: tuple[Any, ...], dtype: np.dtype) -> np.ndarray:
    return np.array([tuple(getattr(item, name) for name in dtype.names or ()) for item in items], dtype)


def write_arrays(path: Path, result: Result, stamp: str, pieces: Iterable[Piece], old: Path) -> None:
    """Write the result's own arrays, those that come in pieces, and any maps of the `old` file."""
    units = result.job.units
    with _opened(path, "w") as file:
        file.attrs.update(format=FORMAT, stamp=stamp, energy_unit=units.energy, length_unit=units.length)
        writer = _Writer(file)
        writer.dataset("eigenvalues", _records(result.eigenvalues, _EIGENVALUE))
        for index, axis in enumerate(result.axes):
            writer.dataset(f"axes/{index}", axis)
        for key in _INPUTS:
            if isinstance(values := getattr(result.job.potential, key), np.ndarray):
                writer.dataset(f"job/{key}", values)
        for number, state in enumerate(result.states, 1):
            writer.dataset(f"states/{number}/trajectory", _records(state.trajectory, _TRAJECTORY))
            own = {name: getattr(state, name) for name in ("energy", "theta", "width_error", "nodes")}
            writer.label(f"states/{number}", own | optional_columns(state))
        for place, shape, start, planes in chain(pieces_of(result), pieces):
            name = _name(place)
            if start == 0:
                writer.dataset(name, planes, shape)
                writer.label(name, {"theta": place.theta})
                if place.state is not None and place.theta == result.states[place.state].theta:
                    writer.alias(f"states/{place.state + 1}/wavefunction", name)
            if planes.shape != shape:
                file[name][start : start + len(planes)] = planes
        if read_stamp(old, _MAPS):
            with _opened(old, "r") as source:
                source.copy(_MAPS, file)


def maps_writer(
    old: Path, datasets: Mapping[str, np.ndarray], document: Mapping[str, Any]
) -> Callable[[Path], None] | None:
    """Make what writes the `old` file anew, with these maps for its own. None if neither has any."""

    def write(path: Path) -> None:
        with _opened(path, "w") as file:
            file.attrs["format"] = FORMAT
            if read_stamp(old):
                with _opened(old, "r") as source:
                    file.attrs.update(source.attrs)
                    for name in source.keys() - {_MAPS}:
                        source.copy(name, file)
            group = file.create_group(_MAPS)
            units = {f"{name}_unit": unit for name, unit in document["units"].items()}
            group.attrs.update(stamp=document["stamp"], **units)
            group.update(datasets)

    return write if datasets or read_stamp(old, _MAPS) else None


def read_maps(path: Path, stamp: str) -> dict[str, np.ndarray]:
    """Give the datasets of the maps by name, or none unless they have this stamp and can be read."""
    if read_stamp(path, _MAPS) == stamp:
        with suppress(OSError, KeyError, RuntimeError), _opened(path, "r") as file:
            group = file[_MAPS]
            names = [*(group.keys() - {"axes"}), *(f"axes/{index}" for index in group["axes"])]
            return {name: group[name][()] for name in names}
    return {}


def read_stamp(path: Path, group: str = "/") -> str | None:
    """Give the stamp of the result's arrays, or of a group. None unless we wrote it."""
    with suppress(OSError, KeyError), _opened(path, "r") as file:
        return file[group].attrs.get("stamp")
    return None


def is_ours(path: Path) -> bool:
    """Tell whether we wrote the file."""
    return bool(read_stamp(path) or read_stamp(path, _MAPS))


def read_arrays(path: Path, result: Result, most_points: int | None = None) -> Result:
    """Add to a result what the file holds. With `most_points`, its grid is thinned to so many."""
    with _opened(path, "r") as file:
        require_format(file.attrs["format"], path)
        axes = [dataset[()] for dataset in _in_order(file, "axes")]
        step = 1 if most_points is None else thinning(axes, most_points)
        inputs = {key: file[f"job/{key}"][()] for key in _INPUTS if f"job/{key}" in file and step == 1}
        read = partial(_thinned, step=step, dimension=len(axes))
        states = []
        for number, state in enumerate(result.states, 1):
            datasets = _in_order(file, f"states/{number}/wavefunctions")
            waves = {dataset.attrs["theta"]: read(dataset) for dataset in datasets}
            rows = file[f"states/{number}/trajectory"][()].tolist()
            points = (replace(TrajectoryPoint(*row), wavefunction=waves.get(row[0])) for row in rows)
            states.append(replace(state, trajectory=tuple(points)))
        scaled = {float(one.attrs["theta"]): read(one) for one in _in_order(file, "scaled_potentials")}
        return replace(
            result,
            job=replace(result.job, potential=replace(result.job.potential, **inputs)),
            states=tuple(states),
            eigenvalues=tuple(Eigenvalue(*row) for row in file["eigenvalues"][()].tolist()),
            axes=tuple(axis[::step] for axis in axes),
            potential=read(file["potential"]) if "potential" in file else None,
            scaled_potentials=scaled,
        )


def _in_order(file: Any, name: str) -> list[Any]:
    group = file.get(name, {})
    return [group[key] for key in sorted(group, key=int)]


def _thinned(dataset: Any, step: int, dimension: int) -> np.ndarray:
    """Read every `step`-th point of each axis. Planes are read whole: HDF5 would seek each point in turn."""
    if step == 1 or dimension == 1:  # where any axes before the last are those of the channels
        return np.ascontiguousarray(dataset[()][..., ::step])
    within = (slice(None, None, step),) * (dataset.ndim - 1)
    return np.array([dataset[index][within].copy() for index in range(0, len(dataset), step)])
