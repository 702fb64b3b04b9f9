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
STATE_COLUMNS = ("kind", "re", "im", "width", "lifetime", "error", "cvt", "theta")
HEADER = ("state", *STATE_COLUMNS, "energy_unit", "format")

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


def state_row(state: State) -> list[Any]:
    """A state's values under `STATE_COLUMNS`."""
    fields = state_to_dict(state)
    return [fields[name] for name in STATE_COLUMNS]


def states_csv(result: Result) -> str:
    unit = result.job.units.energy
    return csv_text(
        HEADER, ([n, *state_row(state), unit, FORMAT] for n, state in enumerate(result.states, 1))
    )
