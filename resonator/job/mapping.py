"""A typed job as a mapping shaped like the job file."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from os import PathLike, fspath
from os.path import expanduser
from pathlib import Path
from sys import float_info
from typing import Any

from resonator.job.keys import keys_of
from resonator.job.limits import MAX_DEPTH, MOST_POINTS, require_at_most
from resonator.job.model import Job, Numerics
from resonator.job.units import Units
from resonator.job.values import plain
from resonator.messages.errors import InputError


def unpack(value: Any, key: str = "", depth: int = 0) -> Any:
    """A job or a part of one as mappings and lists, without the keys that are not set. No array is copied.

    What could not even be listed, or shown in a message, is refused here. Nothing else is checked.
    """
    if depth > MAX_DEPTH:
        raise InputError(f"{key} is nested more than {MAX_DEPTH} levels deep")
    if is_dataclass(value) and not callable(value) and (keys := keys_of(type(value))):
        value = {name: getattr(value, field.name) for name, field in keys.items()}
    if isinstance(value, Mapping):
        return {
            name: unpack(item, f"{key}.{name}".lstrip(".") if depth < 3 else key, depth + 1)
            for name, item in value.items()
            if item is not None and not (isinstance(item, tuple) and not item)
        }
    if isinstance(value, list | tuple):
        return [item if isinstance(item, float) else unpack(item, key, depth + 1) for item in value]
    if isinstance(value, range):
        require_at_most((value.stop - value.start) // value.step, MOST_POINTS, f"{key} has {{}} values")
    elif isinstance(value, int) and value.bit_length() > float_info.max_exp:
        raise InputError(f"{key} is too large")
    return value


def to_mapping(job: Job, *, arrays: bool = True) -> dict[str, Any]:
    """A validated job as plain data that `json.dumps` takes and `as_job` turns back into the job.

    Paths are absolute. An array is written out as nested lists; with `arrays=False` it is only named,
    by the string "array (shape) sha256:...". A callable is always only named, by the string
    "module.name". `as_job` refuses both strings.
    """
    mapping = unpack(job)
    potential = mapping["potential"]
    for name, value in list(potential.items()):
        if callable(value):
            named = value if hasattr(value, "__qualname__") else type(value)
            potential[name] = f"{getattr(named, '__module__', None)}.{named.__qualname__}"
        elif getattr(value, "ndim", 0) and not arrays:
            potential[name] = _named(value)
        elif isinstance(value, dict) and not value:
            del potential[name]
    if isinstance(mass := mapping["particle"]["mass"], dict):
        if not mass["file_units"]:
            del mass["file_units"]
        if getattr(mass.get("values"), "ndim", 0) > 1 and not arrays:
            mass["values"] = _named(mass["values"])
    # So that checksums saved without these keys still match.
    if job.units.mass == Units.mass:
        del mapping["units"]["mass"]
    if job.numerics.basis == Numerics.basis:
        del mapping["numerics"]["basis"]
    for window in mapping.get("window", ()):
        if window.get("virtual") is False:
            del window["virtual"]
    for name, sizes in mapping.get("grid", {}).items():
        mapping["grid"][name] = sizes[0] if len(sizes) == 1 else sizes
    start = job.directory or Path.cwd()
    for key, values in mapping["sweep"].items():
        is_pseudopotential = key.startswith("potential.pseudopotentials") and not key.endswith(".name")
        if is_pseudopotential or key in ("potential.file", "particle.mass.file"):
            mapping["sweep"][key] = [_absolute(name, start) for name in values]
        elif key == "particle.mass":
            for own in values:
                if isinstance(own, dict) and "file" in own:
                    own["file"] = _absolute(own["file"], start)
    return {name: _json_safe(part) for name, part in mapping.items() if part}


def _named(array: Any) -> str:
    from hashlib import sha256

    return f"array {array.shape} sha256:{sha256(array.tobytes()).hexdigest()}"


def _absolute(name: Any, start: Path) -> Any:
    """A path, or the paths in a table of pseudopotentials."""
    if isinstance(name, Mapping):
        return {key: item if key == "name" else _absolute(item, start) for key, item in name.items()}
    return start / expanduser(name) if isinstance(name, str | PathLike) else name


def _json_safe(value: Any) -> Any:
    """The value with lists for its arrays and complex numbers, and text for its paths."""
    if getattr(value, "ndim", 0) and value.dtype.kind == "f":
        return value.tolist()
    if getattr(value, "ndim", 0) and value.dtype.kind == "c":  # As pairs they would look like another axis.
        return value.astype(complex).astype(str).tolist()
    value = plain(value)
    if isinstance(value, Mapping):
        return {name: _json_safe(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_json_safe(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    return fspath(value) if isinstance(value, PathLike) else value
