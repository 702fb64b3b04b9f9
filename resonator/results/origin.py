"""Where a result came from: the resolved job, the checksums of its inputs, and the versions that ran."""

import hashlib
import json
import platform
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from inspect import Parameter, Signature
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from resonator import __version__
from resonator.job import Grid, Job, MassTable, PseudopotentialFile, to_mapping
from resonator.job.keys import read_table
from resonator.job.load import validated
from resonator.messages.errors import InputError

_LIBRARIES = ("numpy", "scipy", "petsc4py", "slepc4py", "mpi4py")
# How far a callable's references are followed. Saved checksums depend on it, and it ends any cycle.
_CONTENT_DEPTH = 4


def digest(document: Any) -> str:
    """SHA-256 of anything that `json` writes."""
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def _file_checksum(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _array_checksum(values: np.ndarray) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()


def _content(thing: Any, depth: int = _CONTENT_DEPTH) -> Any:
    """What tells one array or callable from another, without the addresses that differ between runs."""
    if isinstance(thing, np.ndarray):
        return [thing.shape, thing.dtype.str, _array_checksum(thing)]
    if thing is None or isinstance(thing, str | bytes | int | float | complex | np.generic):
        return str(thing)
    if depth == 0:
        return type(thing).__qualname__
    if isinstance(thing, Mapping):
        return {str(key): _content(value, depth - 1) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [_content(part, depth - 1) for part in thing]
    if isinstance(thing, CodeType):
        return _content((thing.co_code, thing.co_names, *thing.co_consts), depth)
    if hasattr(thing, "__self__") and hasattr(thing, "__func__"):
        return _content((thing.__self__, thing.__func__), depth)
    if hasattr(thing, "__code__"):
        used = [thing.__globals__.get(name) for name in thing.__code__.co_names]
        for cell in thing.__closure__ or ():
            with suppress(ValueError):  # a variable that is not set yet
                used.append(cell.cell_contents)
        return _content((thing.__code__, thing.__defaults__, thing.__kwdefaults__, *used), depth)
    if hasattr(thing, "__name__"):
        return thing.__name__
    parts = {name: getattr(thing, name) for name in ("func", "args", "keywords") if hasattr(thing, name)}
    return [type(thing).__qualname__, _content(parts or getattr(thing, "__dict__", None), depth)]


def checksums(job: Job) -> dict[str, str]:
    """Give the checksum of each input that the job's JSON only names: a file, an array or a callable."""
    source = job.potential
    inputs = {}
    if source.file is not None:
        inputs["file"] = _file_checksum(Path(source.file))
    if source.values is not None:
        inputs["values"] = _array_checksum(source.values)
    if source.function is not None:
        inputs["function"] = digest(_content(source.function))
    if source.matrix is not None and not isinstance(source.matrix, tuple):
        inputs["matrix"] = digest(_content(source.matrix))
    if source.pseudopotentials:
        files = source.pseudopotentials.items()
        inputs["pseudopotentials"] = digest({key: [_file_checksum(one.file), one.name] for key, one in files})
    if path := mass_file(job):
        inputs["mass"] = _file_checksum(path)
    return inputs


def mass_file(job: Job) -> Path | None:
    """Give the file of a job's mass, if it has one."""
    return job.particle.mass.file if isinstance(job.particle.mass, MassTable) else None


def fingerprint(job: Job) -> str:
    """Give a checksum that is equal for jobs that ask the same.

    A file counts by its content, and a callable by its code and the numbers and arrays that it refers to.
    """
    return provenance(job)["fingerprint"]


def provenance(job: Job) -> dict[str, Any]:
    """Give what a saved document holds beyond the answer."""
    mapping = to_mapping(job, arrays=False)
    inputs = checksums(job)
    numerics = {key: value for key, value in mapping.get("numerics", {}).items() if key != "groups"}
    asked = {**mapping, "potential": {**mapping["potential"], **inputs}, "numerics": numerics}
    if "mass" in inputs:
        particle = mapping["particle"]
        asked["particle"] = {**particle, "mass": {**particle["mass"], "file": inputs["mass"]}}
    loaded = {name: sys.modules[name].__version__ for name in _LIBRARIES if sys.modules.get(name)}
    return {
        "job": mapping,
        "dimension": job.dimension,
        "channels": job.channels,
        "checksums": inputs,
        "fingerprint": digest(asked),
        "versions": {"resonator": __version__, "python": platform.python_version(), **loaded},
    }


def _lost_function(*_: Any) -> None:
    """Stand in for a job's callable."""
    raise InputError("potential.function: a saved result does not keep the callable; pass it again")


def _lost_matrix(channels: int, x: np.ndarray) -> np.ndarray:
    """Stand in for a matrix that was a callable or an array: `Job.channels` follows from it."""
    if np.size(x) > 1:
        raise InputError("potential.matrix: a saved result does not keep the callable; pass it again")
    return np.full((channels, channels), np.nan)


def restore_job(origin: Mapping[str, Any]) -> Job:
    """The job that `provenance` recorded, whether or not its file is still there.

    An array is left out, for `read_arrays` to put back.
    """
    mapping = origin["job"]
    potential = dict(mapping["potential"])
    put_back: dict[str, Any] = {}
    # The checks pass on a stand-in.
    if "file" in potential:
        put_back["file"] = Path(potential["file"])
        potential["file"] = __file__
    if "values" in potential:
        grid = Grid(*(tuple(np.atleast_1d(mapping["grid"][name])) for name in ("length", "spacing")))
        put_back["values"] = None
        potential["values"] = np.broadcast_to(0.0, grid.shape)
    if "function" in potential:
        potential["function"] = partial(_lost_function)  # `Job.dimension` follows from its parameters
        parameters = [Parameter(x, Parameter.POSITIONAL_ONLY) for x in "xyz"[: origin.get("dimension") or 1]]
        potential["function"].__signature__ = Signature(parameters)
    if isinstance(potential.get("matrix"), str):
        potential["matrix"] = partial(_lost_matrix, origin["channels"])
    if files := potential.get("pseudopotentials"):
        put_back["pseudopotentials"] = {
            element: PseudopotentialFile(Path(entry["file"]), entry.get("name"))
            for element, entry in files.items()
        }
        potential["pseudopotentials"] = dict.fromkeys(files, __file__)
    particle = dict(mapping.get("particle", {}))
    mass = particle.pop("mass") if isinstance(particle.get("mass"), dict) else None
    job = validated({**mapping, "potential": potential, "particle": particle}, Path.cwd())
    if mass is not None:
        table = read_table([MassTable], mass, "particle.mass")
        if table.file is not None:
            table = replace(table, file=Path(table.file))
        elif not isinstance(table.values, str):  # Only a 1D array is kept.
            table = MassTable(values=np.array(table.values))
        job = replace(job, particle=replace(job.particle, mass=table))
    return replace(job, potential=replace(job.potential, **put_back))
