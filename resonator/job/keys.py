"""The keys that a job may have: reading its tables by their declarations, and setting one dotted key."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache
from typing import Any

from resonator.job.limits import MAX_DEPTH
from resonator.job.model import Grid, Job
from resonator.job.values import listed, plain, table
from resonator.messages.errors import InputError
from resonator.messages.text import closest, shown, suggestion

SOURCES = ("formula", "file", "values", "function", "matrix")  # beside a file, a matrix names its columns
NAMED_BY_USER = ("potential.parameters", "potential.pseudopotentials")
_OPEN = (
    *NAMED_BY_USER,
    "scattering.energies",
    "absorption.energies",
    "ldos.energies",
    "ldos.points",
    "particle.mass",
    "particle.mass.file_units",
)  # tables whose keys are checked where they are read


@cache
def keys_of(*kinds: type) -> dict[str, Field[Any]]:
    """The declared fields of some classes, by their names in a job file."""
    return {f.metadata.get("name", f.name): f for kind in kinds for f in fields(kind) if f.metadata}


def _tables(name: str, *kinds: type) -> Iterator[tuple[str, dict[str, Field[Any]]]]:
    yield name, keys_of(*kinds)
    for key, field in keys_of(*kinds).items():
        if isinstance(field.metadata["read"], list):
            yield from _tables(f"{name}.{key}".lstrip("."), *field.metadata["read"])


KEYS = dict(_tables("", Job))  # by the dotted name of their table
LISTS_OF_TABLES = ("window", "layer", "atom")


def _check(key: str, known: Mapping[str, Any], label: str) -> None:
    """Refuse a key that is not `known` in the table that messages call `label`."""
    if key in known:
        return
    homes = [home for home, keys in KEYS.items() if key in keys and "." not in home]
    hint = suggestion(key, known)
    if homes and not closest(key, known):
        hint = f"it belongs under [{homes[0]}]" if homes[0] else "it belongs at the top of the job"
    raise InputError(f"unknown key {shown(f'{label}.{key}'.lstrip('.'))}; {hint}")


def read_keys(kinds: Sequence[type], value: Any, label: str) -> dict[str, Any]:
    """The values in a table, each as its declaration reads it, by the names of their fields."""
    known = keys_of(*kinds)
    found = {}
    for name, item in table(value, label or "a job").items():
        _check(name, known, label)
        key = f"{label}.{name}".lstrip(".")
        read = known[name].metadata["read"]
        if key in LISTS_OF_TABLES:
            item = tuple(read_table(read, each, f"{key}.{i}") for i, each in enumerate(listed(item)))
        elif read is not None:
            item = read_table(read, item, key) if isinstance(read, list) else read(item, key)
        found[known[name].name] = item
    return found


def read_table(kinds: Sequence[type], value: Any, label: str) -> Any:
    """A table as the one of some classes that its keys fit."""
    found = read_keys(kinds, value, label)
    if Grid in kinds:  # Its potential tells which of the two it needs.
        found = {"length": (), "spacing": ()} | found
    needed = [
        [k for k, f in keys_of(kind).items() if f.default is f.default_factory is MISSING] for kind in kinds
    ]
    for kind, keys in zip(kinds, needed, strict=True):
        missing = [key for key in keys if key not in found]
        if not missing and found.keys() <= keys_of(kind).keys():
            return kind(**found)
    if "virtual" in found and "target" in found:
        raise InputError(f"{label}.virtual needs a window with real and imag, and not one with a target")
    if len(kinds) > 1:
        choices = ", or ".join(map(" and ".join, needed))
        raise InputError(f"{label} needs either {choices}; it has {' and '.join(found) or 'no key'}")
    name = label.partition(".")[0]
    counted = f" ({name}s are counted from 0)" if name in LISTS_OF_TABLES else ""
    raise InputError(f"{label}.{missing[0]} is missing{counted}")


def walk(part: Any, label: str = "") -> Iterator[tuple[str, Mapping[str, Any], Any]]:
    """Each key of a validated job that has a value: its dotted name, its declaration, and the value."""
    for name, field in keys_of(part.__class__).items():
        key = f"{label}.{name}".lstrip(".")
        if (value := getattr(part, field.name)) is not None:
            yield key, field.metadata, value
        if key in LISTS_OF_TABLES:
            for i, each in enumerate(value):
                yield from walk(each, f"{key}.{i}")
        elif key in KEYS and is_dataclass(value):
            yield from walk(value, key)


def split_key(key: str) -> list[str]:
    """The parts of a dotted key that names something in a job, such as `window.0.real`."""
    parts = [part.strip().strip("\"'") for part in str(key).split(".")]
    if parts[0] == "sweep" and len(parts) > 1:
        return ["sweep", ".".join(parts[1:])]
    if len(parts) > MAX_DEPTH:
        raise InputError(f"the key {shown(key)} is nested more than {MAX_DEPTH} levels deep")
    name = ""
    is_list = False
    for depth, part in enumerate(parts):
        label = ".".join(parts[:depth])
        if part.isdecimal() and is_list:
            is_list = name in ("potential.matrix", "lattice.vectors")
            continue
        if name in KEYS:
            _check(part, KEYS[name], label)
            is_list = part in ("matrix", "target") or "tuple" in str(KEYS[name][part].type)
        elif name not in _OPEN and name.rpartition(".")[0] != "potential.pseudopotentials":
            raise InputError(f"unknown key {shown(key)}; {label} has no part {part!r}")
        name = f"{name}.{part}".lstrip(".")
    return parts


def with_key(job: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of a job mapping with one key set. A new source of the potential replaces the old one."""
    parts = split_key(key)
    result: dict[str, Any] = _set(job, parts, value, ".".join(parts))
    if len(parts) == 2 and parts[0] == "potential" and parts[1] in SOURCES and value is not None:
        had_file = table(job.get("potential") or {}, "potential").get("file") is not None
        kept = ("file", "matrix") if had_file and parts[1] in ("file", "matrix") else (parts[1],)
        result["potential"] = {k: v for k, v in result["potential"].items() if k in kept or k not in SOURCES}
    return result


def _set(node: Any, parts: list[str], value: Any, key: str) -> Any:
    """A copy of a table or a list, with the value at the end of the path `parts`."""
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
    name = key.partition(".")[0]
    if isinstance(node := plain(node), list) and name in LISTS_OF_TABLES and head in KEYS[name]:
        if name != "window" or len(node) != 1:
            raise InputError(f"cannot set {key}: say which {name}, counted from 0, as in {name}.0.{head}")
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
