"""Where a result came from: the resolved job, the checksums of its inputs, and the versions that ran."""

import hashlib
import json
import platform
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from inspect import Parameter, Signature
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from resonator import __version__
from resonator.job import Grid, Job, PseudopotentialFile, to_mapping
from resonator.job.load import validated
from resonator.messages.errors import InputError

_LIBRARIES = ("numpy", "scipy", "petsc4py", "slepc4py", "mpi4py")
# How far a callable's references are followed. Saved checksums depend on it, and it ends any cycle.
_CONTENT_DEPTH = 4


def digest(document: Any) -> str:
    """SHA-256 of anything that `json` writes."""
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def file_checksum(path: Path) -> str:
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


def _job_and_inputs(job: Job) -> tuple[dict[str, Any], dict[str, str]]:
    """The job as JSON, in which an array or a callable is only named, and its input's checksum."""
    mapping, source = to_mapping(job, arrays=False), job.potential
    inputs = {}
    if source.file is not None:
        inputs["file"] = file_checksum(Path(source.file))
    if source.values is not None:
        inputs["values"] = _array_checksum(source.values)
    if source.function is not None:
        inputs["function"] = digest(_content(source.function))
    if source.matrix is not None and not isinstance(source.matrix, tuple):
        inputs["matrix"] = digest(_content(source.matrix))
    if source.pseudopotentials:
        inputs["pseudopotentials"] = digest(
            {
                element: [file_checksum(entry.file), entry.name]
                for element, entry in source.pseudopotentials.items()
            }
        )
    return mapping, inputs


def _fingerprint(mapping: dict[str, Any], inputs: dict[str, str]) -> str:
    numerics = {key: value for key, value in mapping.get("numerics", {}).items() if key != "groups"}
    return digest({**mapping, "potential": {**mapping["potential"], **inputs}, "numerics": numerics})


def fingerprint(job: Job) -> str:
    """Equal for jobs that ask the same. A file counts by its content, wherever it lies.

    A callable counts by its code and by the numbers and arrays it refers to.
    """
    return _fingerprint(*_job_and_inputs(job))


def provenance(job: Job) -> dict[str, Any]:
    """What `result.json` holds beyond `to_dict`."""
    mapping, inputs = _job_and_inputs(job)
    loaded = {name: sys.modules[name].__version__ for name in _LIBRARIES if sys.modules.get(name)}
    return {
        "job": mapping,
        "dimension": job.dimension,
        "channels": job.channels,
        "checksums": inputs,
        "fingerprint": _fingerprint(mapping, inputs),
        "versions": {"resonator": __version__, "python": platform.python_version(), **loaded},
    }


class _FunctionNotSaved:
    """Stands for a job's callable. It has as many parameters, from which `Job.dimension` follows."""

    def __init__(self, dimension: int) -> None:
        self.__signature__ = Signature([Parameter(x, Parameter.POSITIONAL_ONLY) for x in "xyz"[:dimension]])

    def __call__(self, *_: Any) -> Any:
        raise InputError("potential.function: a saved result does not keep the callable; pass it again")


class _MatrixNotSaved:
    """Stands for a job's matrix, if that was a callable or an array. `Job.channels` follows from it."""

    def __init__(self, channels: int) -> None:
        self._channels = channels

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if np.size(x) > 1:
            raise InputError("potential.matrix: a saved result does not keep the callable; pass it again")
        return np.full((self._channels, self._channels), np.nan)


def restore_job(origin: Mapping[str, Any]) -> Job:
    """The job that `provenance` recorded, whether or not its file is still there.

    An array is left out, for `read_arrays` to put back.
    """
    mapping = origin["job"]
    potential = dict(mapping["potential"])
    put_back: dict[str, Any] = {}
    # The checks pass on a stand-in.
    if "file" in potential:
        put_back["file"], potential["file"] = Path(potential["file"]), __file__
    if "values" in potential:
        grid = Grid(*(tuple(np.atleast_1d(mapping["grid"][name])) for name in ("length", "spacing")))
        put_back["values"], potential["values"] = None, np.broadcast_to(0.0, grid.shape)
    if "function" in potential:
        potential["function"] = _FunctionNotSaved(origin.get("dimension") or 1)
    if isinstance(potential.get("matrix"), str):
        potential["matrix"] = _MatrixNotSaved(origin["channels"])
    if files := potential.get("pseudopotentials"):
        put_back["pseudopotentials"] = {
            element: PseudopotentialFile(Path(entry["file"]), entry.get("name"))
            for element, entry in files.items()
        }
        potential["pseudopotentials"] = dict.fromkeys(files, __file__)
    job = validated({**mapping, "potential": potential}, Path.cwd())
    return replace(job, potential=replace(job.potential, **put_back))
