"""The HDF5 part of a saved result: potentials, wavefunctions, trajectories and every eigenvalue."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from resonator.messages.errors import InputError
from resonator.results.model import Eigenvalue, Result, State, TrajectoryPoint

FORMAT = 1
_EIGENVALUE = np.dtype([("theta", float), ("energy", complex), ("cvt", float), ("accepted", bool)])
_TRAJECTORY = np.dtype([("theta", float), ("energy", complex), ("error", float), ("cvt", float)])


def _records(items: tuple[Any, ...], dtype: np.dtype) -> np.ndarray:
    return np.array([tuple(getattr(item, name) for name in dtype.names or ()) for item in items], dtype)


def write_arrays(path: Path, result: Result, stamp: str) -> None:
    """Write `arrays.h5`. `stamp` ties the file to the `result.json` beside it."""
    units = result.job.units
    # Through a Python file, a full disk is an OSError, and no HDF5 lock is asked of a cluster's file system.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(format=FORMAT, stamp=stamp, energy_unit=units.energy, length_unit=units.length)
        file["eigenvalues"] = _records(result.eigenvalues, _EIGENVALUE)
        for index, axis in enumerate(result.axes):
            file[f"axes/{index}"] = axis
        if result.potential is not None:
            file["potential"] = result.potential
        if result.job.potential.values is not None:
            file["job/values"] = result.job.potential.values
        for index, (theta, values) in enumerate(result.scaled_potentials.items()):
            file.create_dataset(f"scaled_potentials/{index}", data=values).attrs["theta"] = theta
        for number, state in enumerate(result.states, 1):
            _write_state(file.create_group(f"states/{number}"), state)


def _write_state(group: h5py.Group, state: State) -> None:
    group.attrs.update(energy=state.energy, theta=state.theta)
    optional = {"width_error": state.width_error, "nodes": state.nodes}
    optional |= {f"partial_width_{side}": part for side, part in (state.partial_widths or {}).items()}
    group.attrs.update({name: value for name, value in optional.items() if value is not None})
    group["trajectory"] = _records(state.trajectory, _TRAJECTORY)
    for index, point in enumerate(state.trajectory):
        if point.wavefunction is not None:
            dataset = group.create_dataset(f"wavefunctions/{index}", data=point.wavefunction)
            dataset.attrs["theta"] = point.theta
            if point.theta == state.theta:
                group["wavefunction"] = dataset  # a second name, not a copy


def read_stamp(path: Path) -> str | None:
    """The file's stamp; None unless `write_arrays` wrote it."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            return file.attrs.get("stamp")
    except OSError:
        return None


def read_arrays(path: Path, result: Result) -> Result:
    """`result` with what the file adds to it."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        if file.attrs["format"] > FORMAT:
            raise InputError(f"{path} has format {file.attrs['format']}; it needs a newer resonator")
        job = result.job
        if "job/values" in file:
            job = replace(job, potential=replace(job.potential, values=file["job/values"][()]))
        return replace(
            result,
            job=job,
            states=tuple(_read_state(file[f"states/{n}"], state) for n, state in enumerate(result.states, 1)),
            eigenvalues=tuple(Eigenvalue(*row) for row in file["eigenvalues"][()].tolist()),
            axes=tuple(dataset[()] for dataset in _in_order(file, "axes")),
            potential=file["potential"][()] if "potential" in file else None,
            scaled_potentials=_by_angle(file, "scaled_potentials"),
        )


def _in_order(parent: h5py.Group, name: str) -> list[h5py.Dataset]:
    return [parent[name][key] for key in sorted(parent.get(name, ()), key=int)]


def _by_angle(parent: h5py.Group, name: str) -> dict[float, np.ndarray]:
    return {float(dataset.attrs["theta"]): dataset[()] for dataset in _in_order(parent, name)}


def _read_state(group: h5py.Group, state: State) -> State:
    waves = _by_angle(group, "wavefunctions")
    rows = group["trajectory"][()].tolist()
    points = (
        TrajectoryPoint(theta, energy, error, cvt, waves.get(theta)) for theta, energy, error, cvt in rows
    )
    return replace(state, trajectory=tuple(points))
