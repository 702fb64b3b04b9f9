"""The names and units that the lines above a table give its columns."""

import re
from operator import or_

from resonator.formats.cells import Cells, split
from resonator.formats.units import KINDS, Clue, Kind, in_label, in_text, named, one_length

COORDINATES = ("x", "y", "z", "r", "position", "distance", "radius")
POTENTIALS = ("v", "potential", "pot", "values", "value", "u", "energy", "e")
_PROSE = {"vs", "vs.", "versus", "against", "of", "in", "the", "for", "along", "at", "from", "and", "="}
COUNTERS = ("", "i", "n", "index", "id", "row", "no")
_INDEX = re.compile(r"[ijk]|[in]_?[123xyzabc]|(index|idx|ind)[123xyz]?|row|col(umn)?")
_AXIS_LABEL = re.compile(r'([xy])axis\s+label\s+"(.*)"')  # of Grace, in which GROMACS writes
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


def names_indices(cells: Cells, columns: list[int]) -> bool:
    """Whether the heading calls these columns indices, as in ABINIT's "i1 i2 i3 data"."""
    names = column_names(cells) or " ".join(cells.heading[-1:]).split()
    return all(index < len(names) and _INDEX.fullmatch(stem(names[index])) for index in columns)


def _names(line: str, cells: Cells) -> list[str]:
    words = re.findall(rf"[^\s(\[]+(?:\s*(?:{_BRACKETS})(?:[/_][^\s(\[]+)?)*", line)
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
    rows, prose, hints = [], cells.heading[-_FAR:-_NEAR], []
    for line in cells.heading[-_NEAR:]:
        names = _names(line, cells)
        units = _column_units(names) if all(map(_is_label, names)) else []
        if any(clues for column in units for clues in column.values()):
            rows.append(units)
            # A unit of another column is a hint, as where only the last of several curves has one.
            hints += [clue._replace(source="mentioned") for name in names for clue in in_text(name)]
        else:
            prose.append(line)
    energy = [clue for units in rows[::-1] for clue in units[value]["energy"]]
    length = one_length(clue for units in rows for index in coordinates for clue in units[index]["length"])
    for axis, label in _AXIS_LABEL.findall("\n".join(cells.heading[-_FAR:])):
        if axis == "y":
            energy += in_label(label, "energy")
        elif coordinates == [0]:
            length += in_label(label, "length")
    return *energy, *length, *in_text("\n".join(prose)), *dict.fromkeys(hints)


def _column_units(names: list[str]) -> list[dict[Kind, tuple[Clue, ...]]]:
    """The units in each name. A name may be just a unit, unless it is a word of a title or a symbol."""
    is_known = [stem(name) in COORDINATES + POTENTIALS for name in names]
    is_unit = [
        not known and any(named(name, kind) for kind in KINDS)
        for name, known in zip(names, is_known, strict=True)
    ]
    is_plain = all(map(or_, is_known, is_unit))
    bare = [
        unit and is_plain and (len(name) > 1 or all(is_unit)) or name[:1] in "(["
        for name, unit in zip(names, is_unit, strict=True)
    ]
    return [
        {kind: named(name, kind) if alone else in_label(name, kind) for kind in KINDS}
        for name, alone in zip(names, bare, strict=True)
    ]


def _is_label(name: str) -> bool:
    """Whether a cell could be a column's label, unlike those of "depth 4.7 eV" or "units: eV"."""
    is_prose = re.fullmatch(r"[-+]?[\d.]+|.*[:=]|(?i:units?)", name) or re.search(r"=\s*[-+]?\d[^)]*$", name)
    return not is_prose and len({clue.kind for clue in in_text(name, ["energy"])}) < len(KINDS)
