"""The names and units that the lines above a table give its columns."""

import re

from resonator.formats.cells import Cells, split
from resonator.formats.units import KINDS, Clue, Kind, in_label, in_text, named, one_length

COORDINATES = ("x", "y", "z", "r", "position", "distance", "radius")
POTENTIALS = ("v", "potential", "pot", "values", "value", "u", "energy", "e")
_PROSE = {"vs", "vs.", "versus", "against", "of", "in", "the", "for", "along", "at", "from", "and", "="}
COUNTERS = ("", "i", "n", "index", "id", "row", "no")
_NEAR = 6  # lines above the data that may name the columns: names, units and comments
_FAR = 100  # lines above the data that are searched for units
_BRACKETS = r"\([^()]*\)|\[[^\[\]]*\]"


def stem(name: str) -> str:
    """ "V(x) [eV]" and "V_eV" are both "v"."""
    return re.split(r"[\s(\[/_,:]", name.strip().lower())[0]


def column_names(cells: Cells) -> list[str]:
    """From the lowest line that has a name for each column, preferring one with a name that is known."""
    rows = [names for line in reversed(cells.heading[-_NEAR:]) if (names := _names(line, cells))]
    known = (names for names in rows if any(stem(name) in COORDINATES + POTENTIALS for name in names))
    return next(known, rows[0] if rows else [])


def _names(line: str, cells: Cells) -> list[str]:
    words = re.findall(rf"[^\s(\[]+(?:\s*(?:{_BRACKETS}))*", line)
    if not re.sub(_BRACKETS, "", line).strip():  # a row of units
        words = re.findall(_BRACKETS, line)
    elif _PROSE.intersection(word.lower() for word in words):
        words = []  # a title, which may happen to have a word for each column
    ways = [split(line, mark) for mark in (cells.separator, "\t") if mark] + [
        re.split(r"\s{2,}", line),
        words,
    ]
    # Octopus names an imaginary part even where it writes none.
    ways += [way[:-1] for way in ways if way[-2:] == ["Re", "Im"]]
    return next(([name.strip('",; ') for name in way] for way in ways if len(way) == cells.width), [])


def heading_units(cells: Cells, coordinates: list[int], value: int) -> tuple[Clue, ...]:
    """The units of these columns: from their names or a row of units, and then from the other lines."""
    labelled, prose = [], cells.heading[-_FAR:-_NEAR]
    for line in cells.heading[-_NEAR:]:
        names = _names(line, cells)
        if any(_unit_of(name, kind) for name in names for kind in KINDS) and all(map(_is_label, names)):
            labelled.append(names)
        else:
            prose.append(line)
    energy = [clue for names in labelled[::-1] for clue in _unit_of(names[value], "energy")]
    length = one_length(
        clue for names in labelled for i in coordinates for clue in _unit_of(names[i], "length")
    )
    # A unit of another column is a hint, as where only the last of several curves has one.
    others = [clue for names in labelled for name in names for clue in in_text(name)]
    hints = dict.fromkeys(clue._replace(source="mentioned") for clue in others)
    return *energy, *length, *in_text("\n".join(prose)), *hints


def _unit_of(name: str, kind: Kind) -> tuple[Clue, ...]:
    """In a column's name, or as the whole cell in a row of units. A bare letter is a name."""
    is_unit = len(name) > 1 and not name.isdecimal() or name == "Å"
    return in_label(name, kind) or (named(name, kind) if is_unit else ())


def _is_label(name: str) -> bool:
    """Whether a cell could be a column's label, unlike those of "depth 4.7 eV" or "units: eV"."""
    return not re.fullmatch(r"[-+]?[\d.]+|.*[:=]|(?i:units?)", name) and not re.search(r"=\s*[-+]?\d", name)
