"""CSV for spreadsheets: numbers keep every digit, and text stays text."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

from resonator.formats.atomic import write_text
from resonator.results.document import state_to_dict
from resonator.results.model import Result, State

FORMAT = 1
# Scripts may read columns by position, so a new one goes at the end.
_FIRST_COLUMNS = ("kind", "re", "im", "width", "lifetime", "error", "cvt", "theta", "energy_unit", "format")
STATE_COLUMNS = (
    *_FIRST_COLUMNS,
    "width_error",
    "lifetime_seconds",
    "nodes",
    "partial_width_left",
    "partial_width_right",
)
SIGNATURE = ",".join(("state", *_FIRST_COLUMNS)).encode()  # how the `states.csv` of any version begins

# What a spreadsheet would run as a formula, or turn into a number or a date.
_NOT_LEFT_AS_TEXT = re.compile(r"[\t\r\n]|\s*[=+\-@]|\s*\.?\d[\d\s.,:/%eE+\-]*$")


def cell(value: Any) -> str:
    """One value as a cell. Text that a spreadsheet would interpret gets a leading apostrophe."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real):
        return str(value)
    text = json.dumps(value, default=str) if isinstance(value, list | tuple | dict) else str(value)
    return f"'{text}" if _NOT_LEFT_AS_TEXT.match(text) else text


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([cell(value) for value in row] for row in (header, *rows))
    return text.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Replace `path` by a table, atomically."""
    write_text(path, csv_text(header, rows))


def optional_fields(state: State) -> dict[str, float]:
    """A state's partial widths, weights and energy from the vacuum level, by the name of their column."""
    fields = {}
    if state.re_from_vacuum is not None and state.error_from_vacuum is not None:
        fields = {"re_from_vacuum": state.re_from_vacuum, "error_from_vacuum": state.error_from_vacuum}
    fields |= {f"channel_weight_{n}": weight for n, weight in enumerate(state.channel_weights or (), 1)}
    parts = (state.partial_widths or {}).items()
    return fields | {f"partial_width_{way.replace(' ', '_')}": part for way, part in parts}


def state_columns(states: Iterable[State]) -> tuple[str, ...]:
    """`STATE_COLUMNS`, and then those that only some jobs have."""
    return tuple(dict.fromkeys(chain(STATE_COLUMNS, *map(optional_fields, states))))


def state_row(state: State, energy_unit: str, columns: Sequence[str]) -> list[Any]:
    """A state's values under these columns."""
    fields = state_to_dict(state) | {"energy_unit": energy_unit, "format": FORMAT} | optional_fields(state)
    return [fields.get(name) for name in columns]


def states_csv(result: Result) -> str:
    """The text of `states.csv`."""
    unit, columns = result.job.units.energy, state_columns(result.states)
    rows = ([number, *state_row(state, unit, columns)] for number, state in enumerate(result.states, 1))
    return csv_text(("state", *columns), rows)
