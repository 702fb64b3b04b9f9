"""The names and units that the lines above a table give its columns."""

import re
from contextlib import suppress

from resonator.formats.cells import Cells, split
from resonator.job import FileUnits
from resonator.job.units import energy_unit, length_unit
from resonator.messages.errors import InputError

COORDINATES = ("x", "y", "z", "r", "position", "distance", "radius")
POTENTIALS = ("v", "potential", "pot", "values", "value", "u", "energy", "e")
_PROSE = {"vs", "vs.", "versus", "against", "of", "in", "the", "for", "along", "at", "from", "and", "="}
COUNTERS = ("", "i", "n", "index", "id", "row", "no")


def stem(name: str) -> str:
    """ "V(x) [eV]" and "V_eV" are both "v"."""
    return re.split(r"[\s(\[/_,:]", name.strip().lower())[0]


def column_names(cells: Cells) -> list[str]:
    """From the lowest line that has a name for each column, preferring one with a name that is known."""
    rows = [names for line in reversed(cells.heading[-6:]) if (names := _names(line, cells))]
    known = (names for names in rows if any(stem(name) in COORDINATES + POTENTIALS for name in names))
    return next(known, rows[0] if rows else [])


def _names(line: str, cells: Cells) -> list[str]:
    words = re.findall(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*", line)
    if _PROSE.intersection(word.lower() for word in words):
        words = []  # a title, which may happen to have a word for each column
    ways = [split(line, mark) for mark in (cells.separator, "\t") if mark] + [
        re.split(r"\s{2,}", line),
        words,
    ]
    return next(([name.strip('",; ') for name in way] for way in ways if len(way) == cells.width), [])


def mentioned_units(cells: Cells) -> FileUnits:
    """The unit of energy and the unit of length that the heading mentions, where it has just one."""
    energies, lengths = set(), set()
    for word in re.findall(r"cm\^?-1|[^\W\d_]+", " ".join(cells.heading[-6:])):
        with suppress(InputError):
            energies.add(energy_unit(word))
        with suppress(InputError):
            lengths.add(length_unit(word))
    return FileUnits(*(found.pop() if len(found) == 1 else None for found in (energies, lengths)))
