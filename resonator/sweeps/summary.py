"""The points of a sweep together, with their tracks: `result.json` and `states.csv`, written and read."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.results import from_dict, tables
from resonator.results.document import state_from_dict
from resonator.results.folder import RESULT, STATES, SWEEP
from resonator.results.origin import restore_job
from resonator.scattering.folder import TABLE
from resonator.scattering.model import NAMES
from resonator.scattering.model import from_dict as curves_from_dict
from resonator.sweeps.folder import FORMAT, Folder, read_json, write_json
from resonator.sweeps.links import Linker
from resonator.sweeps.model import Point, SweepResult
from resonator.sweeps.plan import ParameterGrid
from resonator.sweeps.tracks import number_tracks

Record = dict[str, Any]
_UNSOLVED = "not solved yet; run the sweep again to continue it"


def read_records(folder: Folder, grid: ParameterGrid) -> list[Record]:
    """Each point as it was saved, with its parameters."""
    saved = [folder.record(point) or {"error": _UNSOLVED} for point in range(len(grid))]
    return [
        {"complete": False, "states": [], **record, "parameters": grid.parameters(point)}
        for point, record in enumerate(saved)
    ]


def add_tracks(records: list[Record], linker: Linker) -> None:
    """Give each state of each record the number of its track."""
    numbers = number_tracks([len(record["states"]) for record in records], linker)
    for record, tracks in zip(records, numbers, strict=True):
        for state, track in zip(record["states"], tracks, strict=True):
            state["track"] = track


def _rows(records: list[Record], columns: Sequence[str]) -> Iterator[list[Any]]:
    for point, record in enumerate(records):
        for state in record["states"]:
            values = tables.state_row(state_from_dict(state), record["units"]["energy"], columns)
            yield [point, *record["parameters"].values(), state["track"], *values]


def write_summary(
    folder: Folder, grid: ParameterGrid, records: list[Record], warnings: Sequence[str]
) -> None:
    """Write the files of a finished sweep. `warnings` are those about the sweep as a whole."""
    columns = tables.state_columns(state_from_dict(state) for record in records for state in record["states"])
    header = ("point", *grid.values, "track", *columns)
    tables.write_csv(folder.path / STATES, header, _rows(records, columns))
    if any("energies" in record for record in records):
        _write_curves(folder.path / TABLE, grid, records)
    complete = all(record["complete"] for record in records)
    content = {"format": FORMAT, "keys": list(grid.values), "complete": complete, "points": records}
    write_json(folder.path / RESULT, content | {"warnings": list(warnings)})


def _write_curves(path: Path, grid: ParameterGrid, records: list[Record]) -> None:
    """A row for each energy at each point. S, whose size varies, stays in the points' own files."""
    names = [name for name in NAMES if name != "s_matrix" and any(name in record for record in records)]
    keys = [key for name in names for key in (name, f"{name}_error")]
    rows = (
        [
            point,
            *record["parameters"].values(),
            energy,
            *(record[key][row] if key in record else None for key in keys),
            *record["units"].values(),
            FORMAT,
        ]
        for point, record in enumerate(records)
        for row, energy in enumerate(record.get("energies", ()))
    )
    tables.write_csv(
        path, ("point", *grid.values, "energy", *keys, "energy_unit", "length_unit", "format"), rows
    )


def read_summary(folder: Folder) -> tuple[list[Record] | None, list[str]]:
    """The points and the warnings that `write_summary` saved. There are no points before that."""
    content = read_json(folder.path / RESULT) or {}
    return content.get("points"), content.get("warnings", [])


def as_points(
    records: list[Record], job_of: Callable[[Record], Job], folder: Folder | None
) -> tuple[Point, ...]:
    """Records as points. With a `folder`, they can load their arrays."""
    points = []
    for point, record in enumerate(records):
        result = None if "error" in record else from_dict(record, job_of(record))
        curves = (
            curves_from_dict(record, result.job, record["space"]) if result and "energies" in record else None
        )
        directory = None if folder is None else folder.point(point).absolute()
        points.append(Point(record["parameters"], result, record.get("error"), directory, curves))
    return tuple(points)


def load_sweep(directory: str | os.PathLike[str]) -> SweepResult:
    """What a sweep saved. Of one that is unfinished or still running, the points that it has so far."""
    folder = Folder(Path(directory))
    manifest = folder.manifest()
    if manifest is None:
        raise InputError(f"{folder.path} is not the folder of a sweep: its {SWEEP} is missing or damaged")
    try:
        grid = ParameterGrid(manifest["sweep"])
        records, warnings = read_summary(folder)
        if records is None:
            records = read_records(folder, grid)
            # A running sweep adds points meanwhile, and those must stay out of the tracks too.
            solved = ["error" not in record for record in records]
            linker = Linker(grid.shape, lambda point: folder.arrays(point) if solved[point] else None)
            add_tracks(records, linker)
            if left := sum(record.get("error") == _UNSOLVED for record in records):
                warnings.append(f"the sweep is unfinished: {left} of its {len(grid)} points are left")
        points = as_points(records, restore_job, folder)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the sweep in {folder.path} is damaged: {error!r}") from error
    return SweepResult(tuple(grid.values), points, tuple(warnings))
