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
from resonator.plots import bands, style
from resonator.results import State
from resonator.results.model import error_of_width
from resonator.results.report import MOST_NAMES, MOST_POINTS
from resonator.solving.kinds import KINDS, SCATTER
from resonator.sweeps import Point, SweepResult


def _panels(key: str, points: Sequence[Point], labels: list[str]) -> tuple[Figure, list[Axes], bands.Placing]:
    """Make the panels, and place each point: a number at itself, anything else in its turn."""
    values = [point.parameters[key] for point in points]
    numeric = all(isinstance(value, Real) for value in values)
    names = list(dict.fromkeys(map(str, values)))
    places = {str(value): float(value) if numeric else names.index(str(value)) for value in values}
    figure, grid = style.stacked(labels, [*places.values()], style.key_label(key))
    if not numeric:
        short = [Path(name).name for name in names] if key == "potential.file" else names
        ticks = [style.literal(name) for name in (short if len(set(short)) == len(names) else names)]
        step = -(-len(names) // MOST_NAMES)
        grid[1].set_xticks(range(0, len(names), step), ticks[::step], rotation=30, ha="right")
    return figure, grid, lambda run: [places[str(point.parameters[key])] for point in run]


def _draw_track(grid: list[Axes], x: list[float], states: list[State | None], **look: Any) -> None:
    """Leave a gap where the state is missing, and leave out a width that its error could hide."""
    rows = [(s.re, s.width, s.error, error_of_width(s)) if s else (np.nan,) * 4 for s in states]
    curves, errors = np.transpose(rows).reshape(2, 2, -1)
    curves[1, np.abs(curves[1]) <= errors[1]] = np.nan
    errors[errors >= sys.float_info.max] = np.nan
    for axes, y, bars in zip(grid, curves, errors, strict=True):
        there = np.pad(np.isfinite(y), 1)
        ends = np.flatnonzero(there[1:-1] & ~(there[:-2] & there[2:]))
        axes.plot(x, y, markevery=list(ends) if len(x) > MOST_POINTS else None, **look)
        axes.vlines(x, y - bars, y + bars, color=look["color"], lw=0.5)


def _figure(along: str, runs: Sequence[tuple[str, list[Point]]], unit: str) -> Figure:
    points = [point for _, run in runs for point in run]
    labels = [f"Re $E$ ({unit})", rf"width $\Gamma$ ({unit})"]
    if is_path := bands.is_path(along, points):
        fullest = max((run for _, run in runs), key=lambda run: sum(p.result is not None for p in run))
        figure, grid, place = bands.panels(along, fullest, labels)
    else:
        figure, grid, place = _panels(along, points, labels)
    entries: dict[str, Artist] = {}
    numbers = sorted({state.track or 0 for _, run in runs for point in run for state in point.states})
    if len(numbers) <= MOST_NAMES:
        entries = {f"track {n}": Line2D([], [], **style.series(n - 1)) for n in numbers}
    for dashes, (name, run) in zip(style.DASHES, runs, strict=False):
        run = [run[index] for index in np.argsort(place(run), kind="stable")]
        x = place(run)
        found = [{state.track or 0: state for state in point.states} for point in run]
        for track in sorted(set().union(*found)):
            states = [here.get(track) for here in found]
            _draw_track(grid, x, states, ls=dashes, **style.series(track - 1))
            if is_path:
                bands.draw_widths(grid[0], x, states, style.series(track - 1)["color"])
        if name:
            entries[name] = Line2D([], [], color="0.2", ls=dashes)
        if failed := [where for where, point in zip(x, run, strict=True) if point.error]:
            edge: dict[str, Any] = {"transform": grid[0].get_xaxis_transform(), "clip_on": False}
            (entries["failed"],) = grid[0].plot(failed, [0] * len(failed), "kx", **edge)
    if is_path:
        entries |= bands.draw_continuum(grid[0], [run for _, run in runs], place)
    if any(np.isfinite(line.get_ydata()).any() for line in grid[1].lines):
        grows = any(np.any(np.less(line.get_ydata(), 0)) for line in grid[1].lines)  # under gain
        grid[1].set_yscale("linear" if grows else "log")
    else:
        grid[1].set_yticks([])
        style.note(grid[1], "no resolved width")
    if entries:
        style.legend_above(grid[0], entries)
    return figure


def tracks(sweep: SweepResult, along: str | None = None) -> Iterator[Figure]:
    """Draw the tracks against the key `along`, with a style of line for each setting of the other keys.

    Its spectra follow. Scattering curves are shown if there are no states.
    """
    if along is None:
        along = max(reversed(sweep.keys), key=lambda key: len({str(p.parameters[key]) for p in sweep.points}))
    if along not in sweep.keys:
        raise InputError(f"the sweep has no key {along!r}; its keys are {', '.join(sweep.keys)}")
    units = {point.result.job.units.energy for point in sweep.points if point.result}
    if not units:
        raise InputError("the sweep has no solved point to draw")
    from resonator.plots.curves import swept_curves

    has_states = any(point.states for point in sweep.points)
    kinds = (kind for kind in KINDS if kind is not SCATTER or not has_states)
    curves = [figure for kind in kinds for figure in swept_curves(sweep, along, kind)]
    runs: dict[str, list[Point]] = {}
    for point in sweep.points if has_states or not curves else ():
        runs.setdefault(style.settings(point.parameters, along), []).append(point)
    for page in style.pages(list(runs.items()), len(style.DASHES)):
        yield _figure(along, page, ", ".join(map(style.unit, sorted(units))))
    yield from curves
