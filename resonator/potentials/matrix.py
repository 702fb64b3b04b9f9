"""A potential of several real functions as samples: the entries of a matrix, and their imaginary parts."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from math import floor, log10
from typing import Any, cast

import numpy as np

from resonator.formulas.families import Families
from resonator.formulas.multiples import Multiple, as_multiple
from resonator.job import Job
from resonator.job.matrix import entry_name
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.features import features_of
from resonator.potentials.functions import Function, guarded, potential_function
from resonator.potentials.grid import chosen_axes
from resonator.potentials.imaginary import everywhere, is_complex, parts_of, vanishes
from resonator.potentials.samples import (
    MatrixEntry,
    Samples,
    from_function,
    given_axes,
    on_grid_of,
    sample,
    survey_of,
)
from resonator.tolerances import BATCH, CERTAIN, EPSILON

_SYMMETRIC = 1e-10  # relative: an asymmetry that rounding cannot explain, and that no error bar counts

Places = dict[tuple[int, int], float]  # of one function, with its weight in each; the first is 1
Parts = list[tuple[Job, Places]]


def sample_in_parts(job: Job, mpi: Communicator) -> Samples:
    """Sample all functions on one grid. A matrix's `values` are [channel, channel, point]. Collective."""
    coupled = job.potential.matrix is not None
    with mpi.agreeing():
        parts: Parts = []
        others: Parts = []  # the imaginary ones
        for source, places in _sources(job) if coupled else [({}, {(0, 0): 1.0})]:
            whole = _scalar(job, source)
            with _naming(job, places):
                real, *rest = parts_of(whole) if is_complex(whole) or not coupled else [whole]
            parts.append((real, places))
            others += [(part, places) for part in rest]
        sampler = _tables if potential_function(parts[0][0]) is None else _functions
        sampled = list(sampler(job, parts + others))
        imaginary = tuple(
            MatrixEntry(part, own, tuple(places), tuple(places.values()))
            for own, (part, places) in zip(sampled[len(parts) :], others, strict=True)
            if own.values.any() or not vanishes(part)
        )
        sampled = sampled[: len(parts)]
        grid = sampled[0]
        if not coupled:
            return replace(grid, imaginary=imaginary)
        values = np.zeros((job.channels or 1, job.channels or 1, len(grid.values)))
        diagonal = [own for own, (_, places) in zip(sampled, parts, strict=True) if _is_diagonal(places)]
        lowest = min(diagonal, key=lambda own: own.values[-1])
        entries = []
        for own, (part, places) in zip(sampled, parts, strict=True):
            i, j = next(iter(places))
            if i > j:
                _compare(own, values[i, j], i, j)
            elif i == j or own.closed_form or own.values.any():
                for (row, column), weight in places.items():
                    values[row, column] = values[column, row] = weight * own.values
                given = replace(part.potential, threshold=job.potential.threshold if own is lowest else None)
                own = replace(own, values=values[i, j])
                part = replace(part, potential=given)
                entries.append(MatrixEntry(part, own, tuple(places), tuple(places.values())))
    return Samples(
        grid.axes,
        grid.slabs,
        values,
        radial=grid.radial,
        warnings=tuple(dict.fromkeys(text for entry in entries for text in entry.samples.warnings)),
        reading=grid.reading,
        entries=tuple(entries),
        together=None if imaginary or not grid.closed_form else partial(_together, job, entries),
        imaginary=imaginary,
        survey=grid.survey,
    )


def _together(job: Job, entries: Sequence[MatrixEntry], numbers: Sequence[int]) -> Function:
    """Some of the entries that formulas or a callable give, as one function."""
    chosen = [entries[number] for number in numbers]
    first = chosen[0].job.potential
    rows, columns = np.transpose([entry.places[0] for entry in chosen])
    texts = [text for entry in chosen if (text := entry.job.potential.formula)]
    families = Families(texts, first.parameters)
    cached = None if texts else _CachedMatrix(job.potential.matrix, job.channels or 1, first.inner_point)

    def evaluate(points: Sequence[np.ndarray]) -> np.ndarray:
        x = points[0] / job.units.bohr
        with np.errstate(all="ignore"):
            if cached is None:
                values = families(x, np.sqrt(x * x) if job.particle.angular_momentum is None else x)
            else:
                with guarded(1):
                    values = cached.computed(x)[rows, columns]
            values = values if np.iscomplexobj(x) else values.real
            return values * (first.factor * job.units.hartree)

    return evaluate


def _is_diagonal(places: Places) -> bool:
    return all(i == j for i, j in places)


def _scalar(job: Job, source: dict[str, Any]) -> Job:
    """The job whose potential is given by these keys, in place of the matrix."""
    degree = None if job.particle.angular_momentum is None else min(job.particle.degrees(1))
    particle = replace(job.particle, angular_momentum=degree)
    return replace(job, potential=replace(job.potential, matrix=None, **source), particle=particle)


def _sources(job: Job) -> list[tuple[dict[str, Any], Places]]:
    """The keys that give each entry, and its places: the diagonal first, and then those above it.

    A column below the diagonal that is not its mirror image's comes last, to be compared.
    """
    matrix = job.potential.matrix
    each = range(job.channels or 1)
    upper = [(i, i) for i in each] + [(i, j) for i in each for j in each if i < j]
    if callable(matrix):
        cached = _CachedMatrix(matrix, len(each), job.potential.inner_point)
        there = cached.nonzero(everywhere(job)[0] / job.units.bohr) | np.eye(len(each), dtype=bool)
        return [({"function": partial(cached.entry, i, j)}, {(i, j): 1.0}) for i, j in upper if there[i, j]]
    if not isinstance(matrix, tuple):
        filled = [(i, j) for i, j in upper if i == j or matrix[:, i, j].any()]
        groups = _grouped(_column_multiples(matrix, filled))
        return [({"values": matrix[:, i, j]}, places) for (i, j), places in groups.items()]
    tabulated = job.potential.file is not None
    multiples = {}
    for i, j in upper:
        if i == j or matrix[i][j] not in (0, "0", "0.0"):
            with _naming(job, {(i, j): 1.0}):
                multiples[i, j] = (1.0, matrix[i][j]) if tabulated or i == j else as_multiple(matrix[i][j])
    groups = _grouped(multiples)
    groups |= {(j, i): {(j, i): 1.0} for i, j in upper if tabulated and matrix[j][i] != matrix[i][j]}
    return [({"column" if tabulated else "formula": matrix[i][j]}, own) for (i, j), own in groups.items()]


def _grouped(multiples: dict[tuple[int, int], Multiple]) -> dict[tuple[int, int], Places]:
    """Entries of one shape, by the place of the largest, which stands for them all.

    They have one sign, so that bounds on their errors add up, and one decade, so that what shows in one
    shows in all.
    """
    alike: dict[Any, list[tuple[int, int]]] = {}
    for (i, j), (factor, shape) in multiples.items():
        alike.setdefault((shape, i == j, factor > 0, floor(log10(abs(factor)))), []).append((i, j))
    groups = (sorted(places, key=lambda place: -abs(multiples[place][0])) for places in alike.values())
    return {own[0]: {place: multiples[place][0] / multiples[own[0]][0] for place in own} for own in groups}


def _column_multiples(matrix: np.ndarray, places: list[tuple[int, int]]) -> dict[tuple[int, int], Multiple]:
    """Real couplings in an array have one shape if they are in proportion at every point, to rounding."""
    multiples: dict[tuple[int, int], Multiple] = {place: (1.0, place) for place in places}
    firsts: dict[bytes, tuple[tuple[int, int], np.ndarray]] = {}
    for i, j in places if matrix.dtype == float else ():
        column = matrix[:, i, j]
        if i != j and np.isfinite(factor := column[np.abs(column).argmax()]):
            shape = column / factor
            place, first = firsts.setdefault((shape.astype(np.float16) + 0).tobytes(), ((i, j), shape))
            if np.allclose(shape, first, CERTAIN * EPSILON, EPSILON**2):
                multiples[i, j] = (float(factor), place)
    return multiples


def _functions(job: Job, parts: Parts) -> Iterator[Samples]:
    """On a grid that holds each one's own, and with the survey of all."""
    functions = [cast(Function, potential_function(part)) for part, _ in parts]
    features = []
    for part, places in parts:
        with _naming(job, places):
            features.append(features_of(part))
    if not (axes := given_axes(job, Communicator())):
        grids = [chosen_axes(job, *pair)[0] for pair in zip(functions, features, strict=True)]
        axes = (np.linspace(min(x[0] for x in grids), max(x[-1] for x in grids), max(map(len, grids))),)
    survey = None
    for function, (part, places) in zip(functions, parts, strict=True):
        with _naming(job, places):
            samples = from_function(part, function, axes, Communicator())
        survey = survey or survey_of(job, samples.axes, features)
        yield replace(samples, survey=survey)


def _tables(job: Job, parts: Parts) -> Iterator[Samples]:
    """On the grid of the first. A column numbered 0 holds zeros."""
    named = [(part, places) for part, places in parts if part.potential.column != 0]
    if not named or not _is_diagonal(named[0][1]):
        raise InputError("potential.matrix names no column of the file on its diagonal")
    with _naming(job, named[0][1]):
        grid = sample(named[0][0], Communicator(), alone=False)
    if len(grid.axes) > 1:
        raise InputError("potential.matrix needs a 1D table")
    for part, places in parts:
        may_slope = _is_diagonal(places) and part.potential.part != "imaginary"
        with _naming(job, places):
            yield grid if part is named[0][0] else on_grid_of(grid, part, may_slope)


@contextmanager
def _naming(job: Job, places: Places) -> Iterator[None]:
    """Let an error name the entry, and not the key that stands in for it."""
    try:
        yield
    except InputError as error:
        if job.potential.matrix is None:
            raise
        keys = r"potential\.(formula|function|column|values)\b"
        raise InputError(re.sub(keys, entry_name(*next(iter(places))), str(error))) from error


def _compare(lower: Samples, upper: np.ndarray, i: int, j: int) -> None:
    """Refuse two columns that differ by more than the noise of their difference."""
    noise = 0 if lower.noise is None else np.sqrt(2) * lower.noise
    if np.any(np.abs(lower.values - upper) > _SYMMETRIC * np.abs(upper).max() + CERTAIN * noise):
        raise InputError(
            f"potential.matrix is not symmetric: the file's columns for row {j + 1}, column {i + 1} and for "
            f"row {i + 1}, column {j + 1} differ"
        )


class _CachedMatrix:
    """A callable that gives the whole matrix, with its axis of points first or last.

    Its latest values are kept, since every entry asks for the same points.
    """

    def __init__(self, function: Callable[[np.ndarray], Any], count: int, point: float) -> None:
        self._function = function
        self._count = count
        self._kept: dict[bytes, np.ndarray] = {}
        with np.errstate(all="ignore"):
            probe = function(np.array([point]))
        self._points_first = isinstance(probe, np.ndarray) and probe.ndim == 3 and len(probe) == 1

    def entry(self, i: int, j: int, x: np.ndarray) -> np.ndarray:
        """One entry at some points."""
        return self._at(x.ravel())[i, j].reshape(x.shape)

    def nonzero(self, x: np.ndarray) -> np.ndarray:
        """Which entries are not zero at all of some points. It raises if the matrix is not symmetric."""
        try:
            with np.errstate(all="ignore"):
                values = np.nan_to_num(self._at(x))
        except Exception as error:  # whatever the user's code raises
            raise InputError(f"potential.matrix failed on an array of points: {error!r}") from error
        differs = np.abs(values - values.swapaxes(0, 1)) > _SYMMETRIC * np.abs(values).max(axis=(0, 1))
        for i, j, _ in np.argwhere(differs)[:1]:
            raise InputError(
                f"potential.matrix is not symmetric: row {i + 1}, column {j + 1} differs from "
                f"row {j + 1}, column {i + 1}"
            )
        return np.any(values, axis=2)

    def computed(self, x: np.ndarray) -> np.ndarray:
        """[channel, channel, point]."""
        rows = self._function(x)
        if self._points_first:
            return np.moveaxis(np.broadcast_to(rows, (len(x), self._count, self._count)), 0, 2)
        return np.array([[np.broadcast_to(item, x.shape) for item in row] for row in rows])

    def _at(self, x: np.ndarray) -> np.ndarray:
        key = x.dtype.char.encode() + x.tobytes()
        if key not in self._kept:
            values = self.computed(x)
            while sum(old.size for old in self._kept.values()) > BATCH * self._count:
                del self._kept[next(iter(self._kept))]
            self._kept[key] = values
        return self._kept[key]
