"""XCrySDen structure files (XSF) with 2D or 3D data grids.

A grid gives its counts, its origin and the vectors that span it, in ångström, then its values, first
axis fastest. Both ends of each axis are included, so a periodic cell repeats its first planes.
"""

import re
from math import prod

import numpy as np

from resonator.formats.elements import atomic_number
from resonator.formats.field import Atom, Field, Selection, choose
from resonator.formats.numbers import Cursor, numbers_in
from resonator.formats.pages import Found, Pages
from resonator.job import FileUnits
from resonator.messages.errors import InputError
from resonator.parallel.split import SplitArray

_GRID = re.compile(r"\n[ \t]*(?:BEGIN_)?DATAGRID_?([23])D_?(.*)", re.IGNORECASE)
_END = re.compile(r"\n[ \t]*END_", re.IGNORECASE)
_BLOCK = re.compile(r"\n[ \t]*BEGIN_BLOCK_DATAGRID.*\n(.*)", re.IGNORECASE)
_KEYWORD = re.compile(
    r"\s*(PRIMVEC|PRIMCOORD|BEGIN_BLOCK_DATAGRID\w*|(BEGIN_)?DATAGRID_?[23]D\S*)\s*", re.IGNORECASE
)


def recognises(lines: list[str]) -> bool:
    return any(_KEYWORD.fullmatch(line) for line in lines)


def read(text: Pages, selection: Selection) -> Field:
    grids = _grids(text)
    if not grids:
        raise InputError("this XSF file has no DATAGRID section, so it holds no potential")
    names = [grid.groups[1].strip() or str(number) for number, grid in enumerate(grids, 1)]
    index, warnings = choose(names, selection.dataset)
    grid = grids[index]
    cursor = Cursor(text, grid.end)
    axes = int(grid.groups[0])
    shape = cursor.counts(cursor.row(axes, f"{axes} numbers of points")[:axes], "the numbers of points", 2)
    header = cursor.start
    origin, *spans = (cursor.row(3, "the origin and the spanning vectors")[:3] for _ in range(axes + 1))
    end = next((found.start for found in text.lines_like(_END) if found.start >= cursor.place), None)
    preamble = "\n" + text[: grids[0].start]
    values = SplitArray.from_runs(text.team, shape[::-1], cursor.block(prod(shape), header, end))
    values = values.transpose(range(axes)[::-1])

    cell, atoms = _structure(preamble.split("\n"))
    tolerance = 1e-6 * np.ptp(values.range)
    closed = (
        cell.shape == (axes, 3)
        and np.allclose(cell, spans, atol=1e-4)
        and all(np.ptp(values.planes([0, -1], a), axis=0).max() <= tolerance for a in range(axes))
    )
    espresso = any("PWSCF" in title.upper() for title in _BLOCK.findall(preamble))
    notes = ("the last plane of each axis repeats the first, and is dropped before solving",) * closed
    return Field(
        values,
        origin=np.array(origin),
        steps=np.array(spans) / (np.array(shape)[:, None] - 1),
        atoms=atoms,
        units=FileUnits("rydberg" if espresso else None, "angstrom"),
        periodic=True if closed and "CRYSTAL" in preamble.upper().split() else None,
        closed=closed,
        notes=notes + ("marked as written by Quantum ESPRESSO, whose potentials are in rydberg",) * espresso,
        warnings=warnings,
    )


def _grids(text: Pages) -> list[Found]:
    """The lines that open a grid. A block's title may look like one, but no counts follow it."""
    grids = [grid for grid in text.lines_like(_GRID) if grid.start]
    starts = {grid.start for grid in grids}
    return [grid for grid in grids if grid.end + 1 not in starts]


def _structure(lines: list[str]) -> tuple[np.ndarray, tuple[Atom, ...]]:
    """The cell and the atoms; in an animation, those of the last step."""
    sections: dict[str, list[str]] = {}
    current: list[str] = []
    for line in lines:
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        if len(words) <= 2 and words[0][0].isalpha():
            current = sections[words[0].upper()] = []
        else:
            current.append(line)
    cell = [row[:3] for row in map(numbers_in, sections.get("PRIMVEC", [])) if len(row) >= 3]
    atoms = []
    for line in sections.get("PRIMCOORD") or sections.get("ATOMS", []):
        label, *rest = line.split()
        if len(position := numbers_in(" ".join(rest[:3]))) == 3:
            atoms.append(Atom(atomic_number(label), tuple(position)))
    return np.array(cell), tuple(atoms)
