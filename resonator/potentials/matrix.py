"""The potential of coupled channels as samples: each different entry is sampled as a potential of its own."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

import numpy as np

from resonator.job import Job
from resonator.job.matrix import entry_name
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.features import features_of
from resonator.potentials.functions import Function, potential_function
from resonator.potentials.grid import chosen_axes
from resonator.potentials.samples import Entry, Samples, from_function, on_grid_of, sample

Places = list[tuple[int, int]]

_REMEMBERED = 1 << 23  # numbers of a callable's matrices that are kept, since every entry asks for the same
_ANYWHERE = np.geomspace(1e-6, 1e6, 500)  # distances at which a callable's entry must vanish, to be left out
_SYMMETRIC = 1e-10  # of the largest entry at a point: a difference that rounding cannot explain
_SIGMAS = 8.0  # of a table's noise: the same for two columns


def sample_matrix(job: Job, mpi: Communicator) -> Samples:
    """Collective. `values` are [channel, channel, point]."""
    with mpi.agreeing():
        parts = [(_scalar(job, source), places) for source, places in _sources(job)]
        tabulated = potential_function(parts[0][0]) is None
        sampled = list(_tables(parts)) if tabulated else _functions(job, parts)
        count, grid = job.channels or 1, sampled[0]
        values, entries = np.zeros((count, count, len(grid.values))), list[Entry]()
        lowest = min(
            (own for own, (_, places) in zip(sampled, parts, strict=True) if _is_diagonal(places)),
            key=lambda own: own.values[-1],
        )
        for own, (part, places) in zip(sampled, parts, strict=True):
            i, j = places[0]
            if i > j:
                _compare(own, values[i, j], i, j)
            elif i == j or own.closed_form or own.values.any():
                for row, column in places:
                    values[row, column] = values[column, row] = own.values
                given = replace(part.potential, threshold=job.potential.threshold if own is lowest else None)
                own = replace(own, values=values[i, j])
                entries.append(Entry(replace(part, potential=given), own, tuple(places)))
    warnings = tuple(dict.fromkeys(text for entry in entries for text in entry.samples.warnings))
    return Samples(
        grid.axes,
        grid.slabs,
        values,
        radial=grid.radial,
        warnings=warnings,
        reading=grid.reading,
        entries=tuple(entries),
        narrow=grid.narrow,
        bottom=np.concatenate([entry.samples.bottom for entry in entries]),
        doubts=tuple(text for entry in entries for text in entry.samples.doubts),
    )


def _is_diagonal(places: Places) -> bool:
    return places[0][0] == places[0][1]


def _scalar(job: Job, source: dict[str, Any]) -> Job:
    degree = None if job.particle.angular_momentum is None else min(job.particle.degrees(1))
    return replace(
        job,
        potential=replace(job.potential, matrix=None, **source),
        particle=replace(job.particle, angular_momentum=degree),
    )


def _sources(job: Job) -> list[tuple[dict[str, Any], Places]]:
    """The keys that give each entry, and its places: the diagonal first, and then those above it.

    A column below the diagonal that is not its mirror image's comes last, to be compared.
    """
    matrix, each = job.potential.matrix, range(job.channels or 1)
    upper = [(i, i) for i in each] + [(i, j) for i in each for j in each if i < j]
    if callable(matrix):
        rows = _Remembered(matrix, len(each))
        there = rows.entries(job.particle.angular_momentum is not None)
        return [({"function": rows.entry(i, j)}, [(i, j)]) for i, j in upper if i == j or there[i, j]]
    if not isinstance(matrix, tuple):
        return [({"values": matrix[:, i, j]}, [(i, j)]) for i, j in upper if i == j or matrix[:, i, j].any()]
    tabulated, groups = job.potential.file is not None, dict[tuple[Any, bool], Places]()
    for i, j in upper:
        if i == j or matrix[i][j] not in (0, "0", "0.0"):
            groups.setdefault((matrix[i][j], i == j), []).append((i, j))
    found = [(text, places) for (text, _), places in groups.items()]
    found += [(matrix[j][i], [(j, i)]) for i, j in upper if tabulated and matrix[j][i] != matrix[i][j]]
    return [({"column" if tabulated else "formula": text}, places) for text, places in found]


def _functions(job: Job, parts: list[tuple[Job, Places]]) -> list[Samples]:
    """On one grid, and with the narrow features of all."""
    surveyed = []
    for part, places in parts:
        with _naming(places):
            surveyed.append((part, cast(Function, potential_function(part)), features_of(part)))
    axes = None
    if job.grid is None:
        grids = [chosen_axes(job, function, features)[0] for _, function, features in surveyed]
        ends = min(x[0] for x in grids), max(x[-1] for x in grids)
        axes = (np.linspace(*ends, max(map(len, grids))),)
    sampled = []
    for (part, function, features), (_, places) in zip(surveyed, parts, strict=True):
        with _naming(places):
            sampled.append(from_function(part, function, Communicator(), axes, features))
    narrow = np.unique(np.concatenate([own.narrow for own in sampled]))
    return [replace(own, narrow=narrow) for own in sampled]


def _tables(parts: list[tuple[Job, Places]]) -> Iterator[Samples]:
    """On the grid of the first. A column numbered 0 holds zeros."""
    named = [(part, places) for part, places in parts if part.potential.column != 0]
    if not named or not _is_diagonal(named[0][1]):
        raise InputError("potential.matrix names no column of the file on its diagonal")
    with _naming(named[0][1]):
        grid = sample(named[0][0], Communicator(), alone=False)
    for part, places in parts:
        with _naming(places):
            yield grid if part is named[0][0] else on_grid_of(grid, part, _is_diagonal(places))


@contextmanager
def _naming(places: Places) -> Iterator[None]:
    """An error names the entry, and not the key that stands in for it."""
    try:
        yield
    except InputError as error:
        keys = r"potential\.(formula|function|column|values)\b"
        raise InputError(re.sub(keys, entry_name(*places[0]), str(error))) from error


def _compare(lower: Samples, upper: np.ndarray, i: int, j: int) -> None:
    slack = _SYMMETRIC * np.abs(upper).max() + (0 if lower.noise is None else _SIGMAS * lower.noise)
    if np.any(np.abs(lower.values - upper) > slack):
        raise InputError(
            f"potential.matrix is not symmetric: the file's columns for row {j + 1}, column {i + 1} and for "
            f"row {i + 1}, column {j + 1} differ"
        )


class _Remembered:
    """A callable that gives the whole matrix, with its axis of points first or last."""

    def __init__(self, function: Callable[[np.ndarray], Any], count: int) -> None:
        self._function, self._count, self._kept = function, count, dict[bytes, np.ndarray]()
        with np.errstate(all="ignore"):
            probe = function(np.ones(1))
        self._points_first = isinstance(probe, np.ndarray) and probe.ndim == 3 and len(probe) == 1

    def entry(self, i: int, j: int) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: self._at(x.ravel())[i, j].reshape(x.shape)

    def entries(self, radial: bool) -> np.ndarray:
        """Where the matrix is not zero. It raises if that is not symmetric."""
        try:
            with np.errstate(all="ignore"):
                values = np.nan_to_num(self._at(_ANYWHERE if radial else np.append(-_ANYWHERE, _ANYWHERE)))
        except Exception as error:  # whatever the user's code raises
            raise InputError(f"potential.matrix failed on an array of points: {error!r}") from error
        differs = np.abs(values - values.swapaxes(0, 1)) > _SYMMETRIC * np.abs(values).max(axis=(0, 1))
        for i, j, _ in np.argwhere(differs)[:1]:
            raise InputError(
                f"potential.matrix is not symmetric: row {i + 1}, column {j + 1} differs from "
                f"row {j + 1}, column {i + 1}"
            )
        return np.any(values, axis=2)

    def _at(self, x: np.ndarray) -> np.ndarray:
        key = x.dtype.char.encode() + x.tobytes()
        if key not in self._kept:
            rows, count = self._function(x), self._count
            if self._points_first:
                values = np.moveaxis(np.broadcast_to(rows, (len(x), count, count)), 0, 2)
            else:
                values = np.array([[np.broadcast_to(item, x.shape) for item in row] for row in rows])
            while self._kept and sum(old.size for old in self._kept.values()) > _REMEMBERED:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = values
        return self._kept[key]
