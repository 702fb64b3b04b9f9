"""GTH pseudopotentials in CP2K's layout: one entry, or a library of them.

An entry has the element and its names; the electrons of each shell; the local part; perhaps a core
correction; the number of channels; and for each r_ℓ, the number of projectors and the upper triangle of h.
"""

import re

from resonator.formats.pseudo.gaussians import full_channels
from resonator.formats.pseudo.model import Pseudopotential
from resonator.formats.pseudo.words import Lines, leading
from resonator.job.elements import atomic_number, symbol_of
from resonator.messages.errors import InputError
from resonator.messages.text import shown, suggestion

_TITLE = re.compile(r"\s*[A-Za-z]{1,2}(\s+[A-Za-z]|\s*$)")
_EXTRAS = ("NLCC", "LPOT", "LSD")  # parts of the local potential, each with its number of lines
_LOCAL_TERMS = 4  # of the polynomial in the local part
_WIDEST = 10.0  # bohr: far beyond any r_loc

Entry = list[str]


def entries(text: str) -> list[Entry]:
    """The lines of each entry, without comments."""
    found: list[Entry] = []
    for line in (re.split("[#!]", line)[0] for line in text.split("\n")):
        if _TITLE.match(line) and atomic_number(line.split()[0]):
            found.append([line])
        elif found and line.strip():
            found[-1].append(line)
    return [entry for entry in found if _is_entry(entry)]


def _is_entry(lines: list[str]) -> bool:
    """Whether a title is followed by nothing but numbers of electrons, and then by a radius."""
    shells, local = (leading(line) for line in [*lines, "", ""][1:3])
    if not shells or not all(count.is_integer() for count in shells):
        return False
    return (
        len(lines) == 2
        or bool(local)
        and 0 < local[0] < _WIDEST
        and [*local, 0][1] in range(_LOCAL_TERMS + 1)
    )


def element_of(entry: Entry) -> str:
    return symbol_of(atomic_number(entry[0].split()[0]))


def name_of(entry: Entry) -> str:
    return " ".join(entry[0].split()[1:2])


def chosen(library: list[Entry], element: str, name: str | None) -> Entry:
    """The entry of an element that has this name or alias, or without a name its only one."""
    own = [entry for entry in library if element_of(entry) == element] if len(library) > 1 else library
    if not own:
        raise InputError(f"it has no entry for {element}")
    names = [word for entry in own for word in entry[0].split()[1:]]
    if name is None:
        if len(own) > 1:
            raise InputError(
                f"it has {len(own)} entries for {element}. Name the one that the run used, as in "
                f'{element} = {{ file = "...", name = "{names[0] if names else "..."}" }}; '
                f"the choices are {', '.join(map(name_of, own))}"
            )
        return own[0]
    for entry in own:
        if name.upper() in entry[0].upper().split()[1:]:
            return entry
    raise InputError(f"it has no entry {shown(name)} for {element}; {suggestion(name, names)}")


def read(text: str) -> Pseudopotential:
    """Of one entry, without comments."""
    entry = text.split("\n")
    lines, name = Lines(entry[1:]), name_of(entry)
    valence = sum(lines.row(1, "the numbers of electrons"))
    lines.row(1, "the local part")
    if name.upper().startswith("ALL") and not lines.peek():
        return Pseudopotential(element_of(entry), valence, (), "GTH", name)
    while lines.peek().upper().lstrip().startswith(_EXTRAS):
        keyword, *count = lines.line("a keyword").split()
        for _ in range(int(sum(leading(" ".join(count))[:1]))):
            lines.row(1, f"the terms of {keyword}")
    channels, notes = full_channels(lines, "SOC" in lines.peek().upper())
    if leading(lines.peek()):
        raise InputError(f"the entry goes on after its last channel, with {shown(lines.peek().strip())}")
    return Pseudopotential(element_of(entry), valence, channels, "GTH", name, notes=notes)
