"""The points of a sweep together, with their tracks: written at its end, and read back."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from resonator.formats.atomic import write_text
from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.results import Result, from_dict, load_result, tables
from resonator.results.document import FORMAT, states_from
from resonator.results.folder import RESULT, STATES, SWEEP, read_json
from resonator.results.origin import restore_job
from resonator.solving.combined import documents_in
from resonator.sweeps.folder import Folder, Record, write_json
from resonator.sweeps.model import Point, SweepResult
from resonator.sweeps.plan import ParameterGrid
from resonator.sweeps.tracks import Linker, number_tracks
from resonator.tolerances import BATCH

_UNSOLVED = "not solved yet; run the sweep again to continue it"


def linker_of(folder: Folder, grid: ParameterGrid) -> Linker:
    """Make a linker that reads the saved points, on as much of their grids as it needs."""

    def read(point: int) -> Result | None:
        path = folder.point(point)
        return load_result(path, most_points=BATCH) if (path / RESULT).exists() else None

    return Linker(grid.shape, read)


def tracked_records(folder: Folder, grid: ParameterGrid, linker: Linker) -> list[Record]:
    """Read each point as it was saved, with its parameters and the track of each state."""
    records: list[Record] = []
    for point in range(len(grid)):
        saved = folder.record(point) or {"error": _UNSOLVED}
        records.append({"complete": False, "states": [], **saved, "parameters": grid.parameters(point)})
    numbers = number_tracks([len(record["states"]) for record in records], linker)
    for record, tracks in zip(records, numbers, strict=True):
        for state, track in zip(record["states"], tracks, strict=True):
            state["track"] = track
    return records


def write_summary(folder: Folder, keys: list[str], records: list[Record], warnings: Sequence[str]) -> None:
    """Write the files of a finished sweep. `warnings` are those about the sweep as a whole."""
    states = []
    curves: dict[str, list[tables.Row]] = {}
    for point, record in enumerate(records):
        start = {"point": point, **record["parameters"]}
        for state in states_from(record):
            states.append(start | {"track": state.track} | tables.state_row(state, record["units"]["energy"]))
        for kind, document in documents_in(record).items():
            for name, columns in kind.tables(document).items():
                rows = tables.curve_rows(columns, record["units"])
                curves.setdefault(name, []).extend(start | row for row in rows)
    folder.require_own()
    header = ("point", *keys, "track", *tables.STATE_COLUMNS)
    write_text(folder.path / STATES, tables.csv_text(states, header))
    for name, rows in curves.items():
        if rows:
            write_text(folder.path / name, tables.csv_text(rows))
    content = {"format": FORMAT, "keys": keys, "complete": all(record["complete"] for record in records)}
    write_json(folder.path / RESULT, content | {"points": records, "warnings": list(warnings)})


def as_points(
    records: list[Record], job_of: Callable[[Record], Job], folder: Folder | None
) -> tuple[Point, ...]:
    """Turn records into points. With a `folder`, they can load their arrays."""
    points = []
    for point, record in enumerate(records):
        result = None if "error" in record else from_dict(record, job_of(record))
        curves: dict[str, Any] = {}
        if result is not None:
            curves = {
                kind.attribute: kind.parse(own, result.job) for kind, own in documents_in(record).items()
            }
        directory = None if folder is None else folder.point(point).absolute()
        points.append(Point(record["parameters"], result, record.get("error"), directory, **curves))
    return tuple(points)


def load_sweep(directory: str | os.PathLike[str]) -> SweepResult:
    """Read what a sweep saved. Of one that is unfinished or still running, the points that it has so far."""
    folder = Folder(Path(directory))
    if (manifest := folder.manifest()) is None:
        raise InputError(f"{folder.path} is not the folder of a sweep: its {SWEEP} is missing or damaged")
    try:
        grid = ParameterGrid(manifest["sweep"])
        summary = read_json(folder.path / RESULT)
        records = summary.get("points") or tracked_records(folder, grid, linker_of(folder, grid))
        warnings = summary.get("warnings", [])
        if left := sum(record.get("error") == _UNSOLVED for record in records):
            warnings.append(f"the sweep is unfinished: {left} of its {len(grid)} points are left")
        return SweepResult(tuple(grid.values), as_points(records, restore_job, folder), tuple(warnings))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the sweep in {folder.path} is damaged: {error!r}") from error


def load(directory: str | os.PathLike[str]) -> Result | SweepResult:
    """Read what `save`, `sweep` or the option ``-o`` wrote.

    Parameters
    ----------
    directory : str or path
        The folder, or the `result.json` or `sweep.json` in it.

    Returns
    -------
    Result or SweepResult
        Whichever the folder holds. Of an unfinished sweep, the points that it has so far.

    Raises
    ------
    InputError
        If the folder holds neither, is damaged, or was written in a newer format.

    Examples
    --------
    >>> import resonator, tempfile
    >>> job = {
    ...     "potential": {"formula": "-1 / cosh(x)**2"},
    ...     "grid": {"length": 40, "spacing": 0.2},
    ...     "window": [{"real": [-1, -0.1], "imag": [-0.1, 0.1]}],
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     resonator.save(resonator.solve(job, engine="scipy"), folder)
    ...     print(resonator.load(folder).states[0].kind)
    bound
    """
    folder = Path(directory)
    if folder.name in (RESULT, SWEEP) and os.path.isfile(folder):
        folder = folder.parent
    return load_sweep(folder) if os.path.isfile(folder / SWEEP) else load_result(folder)
