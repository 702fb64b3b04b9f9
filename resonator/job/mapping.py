"""A typed job as a mapping shaped like the job file."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from os import PathLike, fspath
from os.path import expanduser
from pathlib import Path
from typing import Any

from resonator.job.model import Job, Numerics, PseudopotentialFile
from resonator.job.units import Units
from resonator.job.values import listed, plain


def unpack(job: Job | Mapping[str, Any]) -> dict[str, Any]:
    """The job with its typed parts turned into mappings. Nothing is checked, and no array is copied."""
    parts = dict(_entries(job))
    if isinstance(job, Job):
        del parts["directory"]
        parts["window"] = parts.pop("windows")
        parts["layer"] = parts.pop("layers") or None
        parts["atom"] = parts.pop("atoms") or None
    return {name: _unpacked(part) for name, part in parts.items()}


def _entries(part: Any) -> Mapping[str, Any]:
    return part if isinstance(part, Mapping) else {f.name: getattr(part, f.name) for f in fields(part)}


def _unpacked(part: Any, depth: int = 0) -> Any:
    if depth < 2 and isinstance(part, list | tuple):
        return [_unpacked(item, depth + 1) for item in part]
    if depth < 2 and (isinstance(part, Mapping) or is_dataclass(part) and not isinstance(part, type)):
        return {
            name: _unpacked(value, 1)
            if name == "file_units"
            else _files(value)
            if name == "pseudopotentials"
            else value
            for name, value in _entries(part).items()
            if value is not None and not (isinstance(value, tuple) and not value)
        }
    return part


def _files(entries: Any) -> Any:
    if not isinstance(entries, Mapping):
        return entries
    return {
        element: _unpacked(entry, 1) if isinstance(entry, PseudopotentialFile) else entry
        for element, entry in entries.items()
    }


def to_mapping(job: Job, *, arrays: bool = True) -> dict[str, Any]:
    """A validated job as plain data that `json.dumps` takes and `as_job` turns back into the job.

    Paths are absolute. An array is written out as nested lists; with `arrays=False` it is only named,
    by the string "array (shape) sha256:...". A callable is always only named, by the string
    "module.name". `as_job` refuses both strings.
    """
    mapping = unpack(job)
    potential = mapping["potential"]
    for name in ("function", "values", "matrix"):
        source = getattr(job.potential, name)
        if callable(source):
            named = source if hasattr(source, "__qualname__") else type(source)
            potential[name] = f"{getattr(named, '__module__', None)}.{named.__qualname__}"
        elif hasattr(source, "shape") and not arrays:
            from hashlib import sha256

            potential[name] = f"array {source.shape} sha256:{sha256(source.tobytes()).hexdigest()}"
    # So that checksums saved without these keys still match.
    if job.units.mass == Units.mass:
        del mapping["units"]["mass"]
    if job.numerics.basis == Numerics.basis:
        del mapping["numerics"]["basis"]
    for name, value in (mapping["grid"] or {}).items():
        mapping["grid"][name] = value[0] if len(value) == 1 else value
    for key, values in job.sweep.items():
        if (
            key == "potential.file"
            or key.startswith("potential.pseudopotentials")
            and not key.endswith(".name")
        ):
            mapping["sweep"][key] = [_absolute(name, job.directory or Path.cwd()) for name in listed(values)]
    mapping["potential"] = {name: value for name, value in potential.items() if not _empty(value)}
    return {name: _json_safe(part) for name, part in mapping.items() if part}


def _absolute(name: Any, start: Path) -> Any:
    """A path, or the paths in a table of pseudopotentials."""
    if isinstance(name, Mapping):
        return {key: item if key == "name" else _absolute(item, start) for key, item in name.items()}
    return start / expanduser(name) if isinstance(name, str | PathLike) else name


def _empty(value: Any) -> bool:
    return isinstance(value, Mapping) and not value


def _json_safe(value: Any) -> Any:
    if getattr(value, "ndim", 0) and value.dtype.kind == "f":
        return value.tolist()
    value = plain(value)
    if isinstance(value, Mapping):
        return {name: _json_safe(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_json_safe(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    return fspath(value) if isinstance(value, PathLike) else value
