"""The HDF5 part of a saved result: potentials, wavefunctions, trajectories and every eigenvalue."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from resonator.messages.errors import InputError
from resonator.results.model import Eigenvalue, Result, State, TrajectoryPoint
from resonator.results.pieces import Piece, Place, pieces_of, thinning
from resonator.results.tables import optional_fields

FORMAT = 1
_EIGENVALUE = np.dtype([("theta", float), ("energy", complex), ("cvt", float), ("accepted", bool)])
_TRAJECTORY = np.dtype([("theta", float), ("energy", complex), ("error", float), ("cvt", float)])

Reader = Callable[[h5py.Dataset], np.ndarray]


def _records(items: tuple[Any, ...], dtype: np.dtype) -> np.ndarray:
    return np.array([tuple(getattr(item, name) for name in dtype.names or ()) for item in items], dtype)


def write_arrays(path: Path, result: Result, stamp: str, pieces: Iterable[Piece] = ()) -> None:
    """Write `arrays.h5`, with the result's own arrays and those that come in `pieces`.

    `stamp` ties the file to the `result.json` beside it.
    """
    units = result.job.units
    # Through a Python file, a full disk is an OSError, and no HDF5 lock is asked of a cluster's file system.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(format=FORMAT, stamp=stamp, energy_unit=units.energy, length_unit=units.length)
        file["eigenvalues"] = _records(result.eigenvalues, _EIGENVALUE)
        for index, axis in enumerate(result.axes):
            file[f"axes/{index}"] = axis
        if result.job.potential.values is not None:
            file["job/values"] = result.job.potential.values
        if isinstance(result.job.potential.matrix, np.ndarray):
            file["job/matrix"] = result.job.potential.matrix
        for number, state in enumerate(result.states, 1):
            _write_state(file.create_group(f"states/{number}"), state)
        for place, shape, start, planes in chain(pieces_of(result), pieces):
            if start == 0:
                dataset = _create(file, result, place, shape, planes.dtype)
            dataset[start : start + len(planes)] = planes


def _create(
    file: h5py.File, result: Result, place: Place, shape: tuple[int, ...], dtype: np.dtype
) -> h5py.Dataset:
    if place.theta is None:
        return file.create_dataset("potential", shape, dtype)
    if place.state is None:
        dataset = file.create_dataset(f"scaled_potentials/{place.order}", shape, dtype)
    else:
        group = file[f"states/{place.state + 1}"]
        dataset = group.create_dataset(f"wavefunctions/{place.order}", shape, dtype)
        if place.theta == result.states[place.state].theta:
            group["wavefunction"] = dataset  # a second name, not a copy
    dataset.attrs["theta"] = place.theta
    return dataset


def _write_state(group: h5py.Group, state: State) -> None:
    group.attrs.update(energy=state.energy, theta=state.theta)
    optional = {"width_error": state.width_error, "nodes": state.nodes}
    optional |= optional_fields(state)
    group.attrs.update({name: value for name, value in optional.items() if value is not None})
    group["trajectory"] = _records(state.trajectory, _TRAJECTORY)


def read_stamp(path: Path) -> str | None:
    """The file's stamp; None unless `write_arrays` wrote it."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            return file.attrs.get("stamp")
    except OSError:
        return None


def read_arrays(path: Path, result: Result, most_points: int | None = None) -> Result:
    """`result` with what the file adds to it. With `most_points`, on a grid that is thinned to so many."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        if file.attrs["format"] > FORMAT:
            raise InputError(f"{path} has format {file.attrs['format']}; it needs a newer resonator")
        job, axes = result.job, [dataset[()] for dataset in _in_order(file, "axes")]
        step = 1 if most_points is None else thinning(axes, most_points)
        if "job/values" in file and step == 1:
            job = replace(job, potential=replace(job.potential, values=file["job/values"][()]))
        if "job/matrix" in file and step == 1:
            job = replace(job, potential=replace(job.potential, matrix=file["job/matrix"][()]))
        read = partial(_read, step=step, on_line=len(axes) == 1)
        states = (_read_state(file[f"states/{n}"], state, read) for n, state in enumerate(result.states, 1))
        return replace(
            result,
            job=job,
            states=tuple(states),
            eigenvalues=tuple(Eigenvalue(*row) for row in file["eigenvalues"][()].tolist()),
            axes=tuple(axis[::step] for axis in axes),
            potential=read(file["potential"]) if "potential" in file else None,
            scaled_potentials=_by_angle(file, "scaled_potentials", read),
        )


def _read(dataset: h5py.Dataset, step: int, on_line: bool) -> np.ndarray:
    """Every `step`-th point of each axis. Planes are read whole: HDF5 would seek each point in turn."""
    if step == 1 or on_line:  # where any axes before the last are those of the channels
        return np.ascontiguousarray(dataset[()][..., ::step])
    within = (slice(None, None, step),) * (dataset.ndim - 1)
    return np.array([dataset[index][within].copy() for index in range(0, len(dataset), step)])


def _in_order(parent: h5py.Group, name: str) -> list[h5py.Dataset]:
    return [parent[name][key] for key in sorted(parent.get(name, ()), key=int)]


def _by_angle(parent: h5py.Group, name: str, read: Reader) -> dict[float, np.ndarray]:
    return {float(dataset.attrs["theta"]): read(dataset) for dataset in _in_order(parent, name)}


def _read_state(group: h5py.Group, state: State, read: Reader) -> State:
    waves = _by_angle(group, "wavefunctions", read)
    rows = group["trajectory"][()].tolist()
    points = (
        TrajectoryPoint(theta, energy, error, cvt, waves.get(theta)) for theta, energy, error, cvt in rows
    )
    return replace(state, trajectory=tuple(points))
