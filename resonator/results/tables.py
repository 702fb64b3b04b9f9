"""CSV for spreadsheets: numbers keep every digit, and text stays text."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from numbers import Real
from typing import Any

from resonator.results.document import FORMAT, state_to_dict
from resonator.results.model import State

Row = dict[str, Any]  # values by the name of their column
Tables = dict[str, dict[str, list[Any]]]  # the columns of each file

# Scripts may read columns by position, so a new one goes at the end.
FIRST_COLUMNS = ("kind", "re", "im", "width", "lifetime", "error", "cvt", "theta", "energy_unit", "format")
_SIDES = ("partial_width_left", "partial_width_right")
STATE_COLUMNS = (*FIRST_COLUMNS, "width_error", "lifetime_seconds", "nodes", *_SIDES)

# What a spreadsheet would run as a formula, or turn into a number or a date.
_NOT_LEFT_AS_TEXT = re.compile(r"[\t\r\n]|\s*[=+\-@]|\s*\.?\d[\d\s.,:/%eE+\-]*$")


def _cell(value: Any) -> str:
    """Text that a spreadsheet would interpret gets a leading apostrophe."""
    if value is None:
        return ""
    if isinstance(value, Real):
        return str(value).lower()
    text = json.dumps(value, default=str) if isinstance(value, list | tuple | dict) else str(value)
    return f"'{text}" if _NOT_LEFT_AS_TEXT.match(text) else text


def csv_text(rows: Sequence[Row], first: Iterable[str] = ()) -> str:
    """Make a table of the `first` columns, and then of all others that any row has."""
    header = list(dict.fromkeys(chain(first, *rows)))
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, line) for line in (header, *(map(row.get, header) for row in rows)))
    return text.getvalue()


def optional_columns(state: State) -> Row:
    """Give those numbers of a state that only some jobs have."""
    row = {"re_from_vacuum": state.re_from_vacuum, "error_from_vacuum": state.error_from_vacuum}
    row |= {f"channel_weight_{n}": weight for n, weight in enumerate(state.channel_weights or (), 1)}
    parts = (state.partial_widths or {}).items()
    row |= {f"partial_width_{way.replace(' ', '_')}": part for way, part in parts}
    return {name: value for name, value in row.items() if value is not None}


def state_row(state: State, energy_unit: str) -> Row:
    """Flatten a state into a row."""
    known = state_to_dict(state) | {"energy_unit": energy_unit, "format": FORMAT}
    return {name: known.get(name) for name in STATE_COLUMNS} | optional_columns(state)


def curve_rows(columns: Mapping[str, Sequence[Any]], units: Mapping[str, str]) -> list[Row]:
    """Turn columns into a row for each energy, which ends with the units."""
    end = {"energy_unit": units["energy"], "length_unit": units["length"], "format": FORMAT}
    return [dict(zip(columns, row, strict=True)) | end for row in zip(*columns.values(), strict=True)]


def curve_table(columns: Mapping[str, Sequence[Any]], units: Mapping[str, str]) -> str:
    """Make a table of `curve_rows`, which has its header even if there is no row."""
    return csv_text(curve_rows(columns, units), columns)
