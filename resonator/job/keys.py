"""The keys that a job may have, and setting one by its dotted name."""

import tomllib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from resonator.job import model
from resonator.job.limits import MAX_DEPTH
from resonator.job.units import Units
from resonator.job.values import listed, plain, table
from resonator.messages.errors import InputError
from resonator.messages.text import closest, shown, suggestion

SOURCES = ("formula", "file", "values", "function", "matrix")  # beside a file, a matrix names its columns


def _names(*parts: Any) -> tuple[str, ...]:
    return tuple(field.name for part in parts for field in fields(part))


KEYS = {
    "": (
        *("potential", "layer", "atom", "units", "particle", "grid"),
        *("scaling", "window", "scattering", "numerics", "sweep"),
    ),
    "potential": _names(model.Potential),
    "potential.file_units": _names(model.FileUnits),
    "layer": _names(model.Layer),
    "atom": _names(model.Atom),
    "scattering": _names(model.Scattering),
    "units": _names(Units),
    "particle": _names(model.Particle),
    "grid": _names(model.Grid),
    "scaling": _names(model.Scaling),
    "window": _names(model.Rectangle, model.Nearest),
    "numerics": _names(model.Numerics),
}
_LISTS = (
    *("window", "layer", "atom", "real", "imag", "target", "length", "spacing", "thetas", "center"),
    *("coordinates", "field", "position", "angular_momentum", "energies", "matrix"),
)
RANGE = ("start", "stop", "count")
# Tables whose keys the user chooses, or that are checked where they are read.
_OPEN = ("potential.parameters", "potential.pseudopotentials", "scattering.energies")


def section(value: Any, name: str, label: str | None = None) -> dict[str, Any]:
    """The table `name` of a job, with its keys checked. Messages call it `label`."""
    entries = table({} if value is None else value, label or name or "a job")
    for key in entries:
        _check(key, name, label or name)
    return entries


def _check(key: str, name: str, label: str) -> None:
    if key in KEYS[name]:
        return
    homes = [home for home, keys in KEYS.items() if key in keys and "." not in home]
    homes.sort(key=lambda home: home in ("layer", "units"))  # `mass` is first of all the particle's
    if homes and not closest(key, KEYS[name]):
        hint = f"it belongs under [{homes[0]}]" if homes[0] else "it belongs at the top of the job"
    else:
        hint = suggestion(key, KEYS[name])
    raise InputError(f"unknown key {shown(f'{label}.{key}'.lstrip('.'))}; {hint}")


def split_key(key: str) -> list[str]:
    """The parts of a dotted key that names something in a job, such as `window.0.real`."""
    parts = [part.strip().strip("\"'") for part in str(key).split(".")]
    if parts[0] == "sweep" and len(parts) > 1:
        return ["sweep", ".".join(parts[1:])]
    if len(parts) > MAX_DEPTH:
        raise InputError(f"the key {shown(key)} is nested more than {MAX_DEPTH} levels deep")
    name = ""
    for depth, part in enumerate(parts):
        label = ".".join(parts[:depth])
        if part.isdecimal() and depth and (parts[depth - 1] in _LISTS or name == "potential.matrix"):
            continue
        if name in KEYS:
            _check(part, name, label)
        elif name not in _OPEN and name.rpartition(".")[0] != "potential.pseudopotentials":
            raise InputError(f"unknown key {shown(key)}; {label} has no part {part!r}")
        name = f"{name}.{part}".lstrip(".")
    return parts


def with_key(job: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of a job mapping with one key set. A new source of the potential replaces the old one."""
    parts = split_key(key)
    result: dict[str, Any] = _set(job, parts, value, key)
    if len(parts) == 2 and parts[0] == "potential" and parts[1] in SOURCES and value is not None:
        entries, pair = result["potential"].items(), ("file", "matrix")
        had_file = table(job.get("potential") or {}, "potential").get("file") is not None
        kept = pair if had_file and parts[1] in pair else (parts[1],)
        result["potential"] = {name: item for name, item in entries if name in kept or name not in SOURCES}
    return result


def _set(node: Any, parts: list[str], value: Any, key: str) -> Any:
    if not parts:
        return value
    head, *rest = parts
    if head.isdecimal():
        items = [] if node is None else list(listed(node))
        index = int(head[:9])
        if index > len(items):
            raise InputError(f"cannot set {key}: the list has {len(items)} entries, counted from 0")
        items[index : index + 1] = [_set(items[index] if index < len(items) else None, rest, value, key)]
        return items
    node = plain(node)
    if isinstance(node, list) and head in KEYS["layer"]:
        raise InputError(f"cannot set {key}: say which layer, counted from 0, as in layer.1.{head}")
    if isinstance(node, list) and head in KEYS["atom"]:
        raise InputError(f"cannot set {key}: say which atom, counted from 0, as in atom.0.{head}")
    if isinstance(node, list) and head in KEYS["window"] and not key.startswith("scattering"):
        if len(node) != 1:
            raise InputError(f"cannot set {key}: say which window, as in window.0.{head}")
        return [_set(node[0], parts, value, key)]
    entries = table({} if node is None else node, f"what holds {key}")
    return entries | {head: _set(entries.get(head), rest, value, key)}


def parse_override(text: str) -> tuple[str, Any]:
    """`KEY=VALUE` as a dotted key and a value. VALUE is TOML; other text is taken as a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"a setting must look like KEY=VALUE, as in grid.spacing=0.1, not {shown(text)}")
    try:
        parsed = tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        parsed = {}
    if len(parsed) == 1:
        return key, parsed["value"]
    if value[0] in "[{\"'":
        raise InputError(f"the value of {key} is not valid TOML: {shown(value)}")
    try:
        return key, float(value)  # such as .5, which TOML does not allow
    except ValueError:
        return key, value
