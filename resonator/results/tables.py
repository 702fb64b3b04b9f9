"""CSV for spreadsheets: numbers keep every digit, and text stays text."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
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


def state_row(state: State, energy_unit: str) -> list[Any]:
    """A state's values under `STATE_COLUMNS`."""
    fields = state_to_dict(state) | {"energy_unit": energy_unit, "format": FORMAT}
    fields |= {f"partial_width_{side}": part for side, part in (state.partial_widths or {}).items()}
    return [fields.get(name) for name in STATE_COLUMNS]


def states_csv(result: Result) -> str:
    """The text of `states.csv`."""
    unit = result.job.units.energy
    rows = ([number, *state_row(state, unit)] for number, state in enumerate(result.states, 1))
    return csv_text(("state", *STATE_COLUMNS), rows)
