"""The look that the figures share. It is set on each figure, never in matplotlib's global settings."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from resonator.results import State

T = TypeVar("T")

COLUMN = 3.4  # inches: one column of a journal page
PAGE = 7.0
TEXT = 9  # points
SMALL = 8
GREY = "0.45"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Viridis without its palest end, which is lost on white paper.
SHADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))
DASHES = ("-", "--", ":", "-.")
MARKERS = "osD^v"

_UNITS = {"cm-1": "cm$^{-1}$", "angstrom": "Å", "um": "µm"}


def unit(name: str) -> str:
    return _UNITS.get(name, name)


def literal(text: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def line_look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def pages(items: Sequence[T], most: int) -> Iterator[Sequence[T]]:
    """`items` in runs of about equal length, at most `most`: one run for each figure."""
    count = -(-len(items) // most)
    size = -(-len(items) // max(count, 1))
    return (items[page * size : (page + 1) * size] for page in range(count))


def panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels of about `size` inches, row by row."""
    rows = -(-count // columns)
    columns = -(-count // rows)
    figure = Figure(figsize=(max(columns * size[0], COLUMN), rows * size[1] + 0.5), layout="constrained")
    grid = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in grid:
        axes.tick_params(which="both", direction="in", top=True, right=True, labelsize=SMALL)
        axes.xaxis.get_offset_text().set_fontsize(SMALL)
        axes.yaxis.get_offset_text().set_fontsize(SMALL)
    return figure, grid


def label(axes: Axes, x: str = "", y: str = "") -> None:
    axes.set_xlabel(x, size=TEXT)
    axes.set_ylabel(y, size=TEXT)


def corner_note(axes: Axes, text: str) -> None:
    backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    axes.text(0.95, 0.94, text, transform=axes.transAxes, ha="right", va="top", size=SMALL, bbox=backing)


def legend_above(axes: Axes, entries: Mapping[str, Artist]) -> None:
    """In rows that fit the figure, and of about equal length."""
    letters = max(len(re.sub(r"\\[a-z]+|[${}]", "", name)) for name in entries)
    rows = -(-len(entries) // max(1, 72 // (7 + letters)))
    axes.legend(
        list(entries.values()),
        list(entries),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=-(-len(entries) // rows),
        columnspacing=1.4,
        borderaxespad=0,
        frameon=False,
        fontsize=SMALL,
    )


def colour_bar(figure: Figure, colours: ScalarMappable, beside: list[Axes], text: str) -> Colorbar:
    height = min(figure.get_figheight(), 3.2)
    bar = figure.colorbar(
        colours, ax=beside, pad=0.02, shrink=height / figure.get_figheight(), aspect=7 * height
    )
    bar.minorticks_off()
    bar.set_label(text, size=TEXT)
    bar.ax.tick_params(labelsize=SMALL)
    return bar


def _number(value: float, digits: int) -> str:
    mantissa, _, power = f"{value:.{digits}g}".partition("e")
    return rf"{mantissa}{{\times}}10^{{{int(power)}}}" if power else mantissa


def caption(number: int, state: State) -> str:
    """The state's row in the table, and its energy."""
    imaginary = (
        rf" {'-' if state.im < 0 else '+'} {_number(abs(state.im), 3)}\,\mathrm{{i}}" if state.im else ""
    )
    return f"$E_{{{number}}} = {_number(state.re, 5)}{imaginary}$"
