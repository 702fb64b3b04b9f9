"""Position and width of each track along a sweep."""

import sys
from collections.abc import Iterator, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from resonator.messages.errors import InputError
from resonator.plots import style
from resonator.results import State
from resonator.results.model import error_of_width
from resonator.sweeps import SweepResult

_MOST_MARKERS = 30  # on one track; beyond that they would merge, and only the ends are marked
_MOST_NAMES = 14  # of tracks in the legend, which then fills three rows
_MOST_TICKS = 15  # with a name each, on an axis of values that are no numbers
_LOG_RANGE = 50  # values that span more than this factor, and crowd at the low end, get a logarithmic axis


def _name(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _axis_name(key: str) -> str:
    name = key.removeprefix("potential.parameters.")
    return f"${name}$" if len(name) == 1 and name.isalpha() else style.literal(name)


def _places(values: Sequence[Any], key: str, axes: Axes) -> dict[str, float]:
    """Where each value lies on the horizontal axis: a number at itself, anything else in its turn."""
    if all(isinstance(value, Real) for value in values):
        if min(values) > 0 and max(values) > _LOG_RANGE * min(values) and np.median(values) < max(values) / 4:
            axes.set_xscale("log")
        return {str(value): float(value) for value in values}
    names = list(dict.fromkeys(map(str, values)))
    short = [Path(name).name for name in names] if key == "potential.file" else names
    labels = [style.literal(name) for name in (short if len(set(short)) == len(names) else names)]
    step = -(-len(names) // _MOST_TICKS)
    axes.set_xticks(range(0, len(names), step), labels[::step], rotation=30, ha="right")
    return {name: float(index) for index, name in enumerate(names)}


def _draw_track(grid: list[Axes], x: list[float], states: list[State | None], look: dict[str, Any]) -> None:
    """A gap where the state is missing. A width that its error could hide is left out."""
    positions = [state.re if state else np.nan for state in states]
    widths = [state.width if state and state.width > error_of_width(state) else np.nan for state in states]
    errors = np.array(
        [(state.error, error_of_width(state)) if state else (np.nan, np.nan) for state in states]
    ).T
    for axes, values, bars in zip(grid, np.array([positions, widths]), errors, strict=True):
        there = np.pad(np.isfinite(values), 1)
        ends = there[1:-1] & ~(there[:-2] & there[2:])
        marked = list(np.flatnonzero(ends)) if len(x) > _MOST_MARKERS else None
        axes.plot(x, values, ms=3.2, lw=1.1, markevery=marked, **look)
        axes.vlines(
            x,
            np.where(bars < sys.float_info.max, values - bars, np.nan),
            values + bars,
            color=look["color"],
            lw=0.6,
        )


def _figure(along: str, runs: Sequence[tuple[str, list[Any]]], energy_unit: str) -> Figure:
    figure, grid = style.panels(2, 1, (5.4, 2.0))
    grid[0].sharex(grid[1])
    grid[0].tick_params(labelbottom=False)
    places = _places([point.parameters[along] for _, run in runs for point in run], along, grid[1])
    entries: dict[str, Artist] = {}
    numbers: set[int] = set()
    for dashes, (name, run) in zip(style.DASHES, runs, strict=False):
        run = sorted(run, key=lambda point: places[str(point.parameters[along])])
        x = [places[str(point.parameters[along])] for point in run]
        found = [
            {state.track: state for state in point.result.states} if point.result else {} for point in run
        ]
        for track in sorted(set().union(*found) - {None}):
            _draw_track(
                grid, x, [states.get(track) for states in found], {**style.line_look(track - 1), "ls": dashes}
            )
            numbers.add(track)
        if name:
            entries[style.literal(name)] = Line2D([], [], color="0.2", ls=dashes, lw=1.1)
        if failed := [place for place, point in zip(x, run, strict=True) if point.error]:
            edge = grid[0].get_xaxis_transform()
            (entries["failed"],) = grid[0].plot(failed, [0.04] * len(failed), "kx", ms=4, transform=edge)
    if len(numbers) <= _MOST_NAMES:
        named = {
            f"track {n}": Line2D([], [], ms=3.2, lw=1.1, **style.line_look(n - 1)) for n in sorted(numbers)
        }
        entries = {**named, **entries}
    if any(np.isfinite(line.get_ydata()).any() for line in grid[1].lines):
        grid[1].set_yscale("log")
    else:
        grid[1].set_yticks([])
        grid[1].text(0.5, 0.5, "no resolved width", transform=grid[1].transAxes, ha="center", size=style.TEXT)
    style.label(grid[0], y=f"Re $E$ ({energy_unit})")
    style.label(grid[1], _axis_name(along), rf"width $\Gamma$ ({energy_unit})")
    figure.align_ylabels()
    if entries:
        style.legend_above(grid[0], entries)
    return figure


def tracks(sweep: SweepResult, along: str | None = None) -> Iterator[Figure]:
    """Against the key `along`, with a style of line for each setting of the other keys."""
    if along is None:
        along = max(reversed(sweep.keys), key=lambda key: len({str(p.parameters[key]) for p in sweep.points}))
    if along not in sweep.keys:
        raise InputError(f"the sweep has no key {along!r}; its keys are {', '.join(sweep.keys)}")
    units = {point.result.job.units.energy for point in sweep.points if point.result}
    if not units:
        raise InputError("the sweep has no solved point to draw")
    runs: dict[str, list[Any]] = {}
    for point in sweep.points:
        others = (
            f"{key.rpartition('.')[2]} = {_name(point.parameters[key])}" for key in sweep.keys if key != along
        )
        runs.setdefault(", ".join(others), []).append(point)
    for page in style.pages(list(runs.items()), len(style.DASHES)):
        yield _figure(along, page, ", ".join(map(style.unit, sorted(units))))
