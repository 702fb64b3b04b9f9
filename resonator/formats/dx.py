"""OpenDX files of one scalar on a regular grid, as APBS, GridDataFormats, VMD and Octopus write them.

A line of counts, the origin, a `delta` for each axis, and after "data follows" the values, last axis
fastest. The format has no units.
"""

import re
from math import prod

import numpy as np

from resonator.formats.field import Field, Selection, choose
from resonator.formats.numbers import Cursor, numbers_in
from resonator.formats.pages import Pages
from resonator.formats.units import in_text
from resonator.formats.writers import implied, writer_of
from resonator.messages.errors import InputError
from resonator.messages.text import shown
from resonator.parallel.split import SplitArray

_OBJECT = re.compile(r"\s*object\s+\S+\s+class\s+(gridpositions|gridconnections|array|field)\b")
_GRID = re.compile(r"\n[ \t]*object .*class +gridpositions +(?:counts)?(.*)")
_ARRAY = re.compile(r"\n[ \t]*object +(\S+) +class +array(.*)")
_KEYWORD = re.compile(r"\n[ \t]*(?:attribute|object|component|end|#)")
_NOT_PLAIN = re.compile(r"binary|ieee|xdr|complex|rank +[1-9]|data +file")


def recognises(lines: list[str]) -> bool:
    return any(_OBJECT.match(line) for line in lines)


def read(text: Pages, selection: Selection) -> Field:
    """Collective."""
    grids, arrays = text.lines_like(_GRID), text.lines_like(_ARRAY)
    if len(grids) != 1 or not arrays:
        raise InputError("an OpenDX file needs one regular grid (`class gridpositions`) and an array on it")
    cursor = Cursor(text, grids[0].start)
    cursor.line("the grid")
    shape = cursor.counts(numbers_in(grids[0].groups[0]), "the numbers of points")
    if not 1 <= len(shape) <= 3:
        cursor.fail("expected one to three numbers of points")
    origin, *steps = (_vector(cursor, word) for word in ("origin", *["delta"] * len(shape)))
    index, warnings = choose([array.groups[0].strip('"') for array in arrays], selection.dataset)
    array = arrays[index]
    if _NOT_PLAIN.search(array.groups[1]) or "follows" not in array.groups[1]:
        cursor.fail(
            "this OpenDX array is not real numbers as text in the file itself; "
            "write it again as text, with GridDataFormats for instance",
            array.start,
        )
    comments = text[: grids[0].start]
    writer = writer_of(comments, "dx")
    end = next((found.start for found in text.lines_like(_KEYWORD) if found.start > array.end), None)
    runs = Cursor(text, array.end).block(prod(shape), grids[0].start, end)
    return Field(
        SplitArray.from_runs(text.mpi, shape, runs),
        origin=origin,
        steps=np.array(steps),
        units=in_text(comments) + implied(writer),
        writer=writer,
        warnings=warnings,
    )


def _vector(cursor: Cursor, keyword: str) -> np.ndarray:
    """The numbers on the next line that is no comment, which starts with the keyword, as three components."""
    while (line := cursor.line(f"`{keyword}`")).startswith("#"):
        continue
    numbers = numbers_in(line.removeprefix(keyword))
    if not line.startswith(keyword) or not 1 <= len(numbers) <= 3:
        cursor.fail(f"expected `{keyword}` and a vector, found {shown(line)}")
    return np.pad(numbers, (0, 3 - len(numbers)))
