"""The [[atom]] tables, and the pseudopotential of each element."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from resonator.job.elements import atomic_number, symbol_of
from resonator.job.keys import section
from resonator.job.model import Atom, PseudopotentialFile
from resonator.job.paths import existing
from resonator.job.values import listed, number, table
from resonator.messages.errors import InputError
from resonator.messages.text import shown, suggestion

_ENTRY = ("file", "name")


def read_atoms(value: Any) -> tuple[Atom, ...]:
    return tuple(_atom(item, f"atom.{i}") for i, item in enumerate([] if value is None else listed(value)))


def _atom(value: Any, label: str) -> Atom:
    entries = section(value, "atom", label)
    for name in ("element", "position"):
        if name not in entries:
            raise InputError(f"{label}.{name} is missing (atoms are counted from 0)")
    position = listed(entries["position"])
    if len(position) != 3:
        raise InputError(f"{label}.position must be three numbers, not {shown(entries['position'])}")
    element = _element(entries["element"], f"{label}.element")
    return Atom(element, tuple(number(x, f"{label}.position") for x in position))


def _element(label: Any, key: str) -> str:
    symbol = symbol_of(atomic_number(str(label).strip()))
    if symbol == "X":
        raise InputError(f'{key}: {shown(label)} is not a chemical symbol, such as "N" or "Si"')
    return symbol


def read_pseudopotentials(value: Any, directory: Path) -> dict[str, PseudopotentialFile]:
    """By chemical symbol, in its standard spelling."""
    key, files = "potential.pseudopotentials", {}
    if not isinstance(value, Mapping):
        raise InputError(
            f'{key} must give a file for each element, as in {{ N = "N.upf" }}, not {shown(value)}'
        )
    for label, entry in table(value, key).items():
        if (element := _element(label, key)) in files:
            raise InputError(f"{key} names {element} twice; all atoms of an element share one file")
        files[element] = _file(entry, directory, f"{key}.{label}")
    return files


def _file(entry: Any, directory: Path, key: str) -> PseudopotentialFile:
    entry = vars(entry) if isinstance(entry, PseudopotentialFile) else entry
    entries = table(entry, key) if isinstance(entry, Mapping) else {"file": entry}
    for name in entries.keys() - _ENTRY:
        raise InputError(f"unknown key {shown(f'{key}.{name}')}; {suggestion(name, _ENTRY)}")
    if "file" not in entries:
        raise InputError(f"{key}.file is missing")
    if not isinstance(entries.get("name", ""), str):
        raise InputError(f"{key}.name must be text in quotes, not {shown(entries['name'])}")
    return PseudopotentialFile(existing(entries["file"], directory, key), entries.get("name"))
