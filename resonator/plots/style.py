"""The look that the figures share, and their common parts. matplotlib's global settings stay as they are."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from resonator.results import State

T = TypeVar("T")

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# In force while a figure is made or saved.
STYLE: dict[Any, Any] = {
    "figure.figsize": (7.0, 2.0),  # inches: the width of a journal's page, and a row of panels
    "figure.labelsize": 9,
    "font.size": 8,
    "axes.labelsize": 9,
    "axes.titlesize": 8,
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "contour.linewidth": 0.35,
    "contour.negative_linestyle": "solid",
    "image.cmap": "RdBu_r",
    "image.interpolation": "bicubic",
    "image.origin": "lower",
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    "legend.columnspacing": 1.4,
    "savefig.dpi": 300,  # what journals ask of a raster image
    "pdf.fonttype": 42,  # they refuse the Type 3 fonts that matplotlib embeds by default
}
GUIDE: dict[str, Any] = {"color": "0.45", "lw": 0.7, "zorder": 1}  # a line that is no data
RING: dict[str, Any] = {"marker": "o", "ls": "", "ms": 9, "mfc": "none", "mec": COLOURS[1]}  # round a state
SHADES = ListedColormap(colormaps["viridis"](np.arange(226)))  # less its palest, which is lost on white
DASHES = ("-", "--", ":", "-.")

COLUMNS = 3  # of panels on a page, which has as many rows
WIDE_RANGE = 100  # the ratio of values from which an axis may be logarithmic


def unit(name: str) -> str:
    """Typeset the name of a unit."""
    return {"cm-1": "cm$^{-1}$", "angstrom": "Å", "um": "µm"}.get(name, name)


def power(exponent: int) -> str:
    """Typeset the power of a unit."""
    return f"$^{exponent}$" * (exponent != 1)


def literal(value: object) -> str:
    """Write a user's value so that it is not read as mathematics."""
    if isinstance(value, list):
        return f"[{', '.join(map(literal, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value).replace("$", r"\$")


def key_label(key: str) -> str:
    """Write a swept key for an axis."""
    name = key.removeprefix("potential.parameters.")
    return f"${name}$" if len(name) == 1 and name.isalpha() else literal(name)


def settings(parameters: Mapping[str, Any], along: str) -> str:
    """Name a point of a sweep by its values, but for that of the key `along`."""
    pairs = parameters.items()
    return ", ".join(f"{literal(key.split('.')[-1])} = {literal(v)}" for key, v in pairs if key != along)


def series(index: int) -> dict[str, Any]:
    """Give the colour and the marker of a numbered line."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": "osD^v"[index % 5]}


def pages(items: Sequence[T], most: int = COLUMNS**2) -> Iterator[Sequence[T]]:
    """Divide items into runs of about equal length, and of at `most` so many: one run for each figure."""
    count = -(-len(items) // most)
    size = -(-len(items) // max(count, 1))
    return (items[page * size : (page + 1) * size] for page in range(count))


def numbered(name: str, figures: Iterable[Figure]) -> dict[str, Figure]:
    """Name the pages of one picture: NAME, NAME-2 and so on."""
    return {name if page == 1 else f"{name}-{page}": figure for page, figure in enumerate(figures, 1)}


def panels(count: int, columns: int, width: float, height: float = 1) -> tuple[Figure, list[Axes]]:
    """Make a figure of panels, row by row, each with this share of the page's width and of a row's height."""
    rows = -(-count // columns)
    columns = -(-count // rows)
    size = np.multiply(rcParams["figure.figsize"], (max(columns * width, 1 / 2), rows * height + 1 / 4))
    figure = Figure(figsize=tuple(size), layout="constrained")
    grid = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in grid:  # Ticks are made when the figure is shown, and so outside the style.
        axes.tick_params(which="both", direction="in", top=True, right=True, labelsize=rcParams["font.size"])
    return figure, grid


def stacked(labels: Sequence[str], x: ArrayLike, x_label: str) -> tuple[Figure, list[Axes]]:
    """Make a panel for each label, over one axis. That is logarithmic if `x` is spaced like it."""
    figure, grid = panels(len(labels), 1, 3 / 4, 1 if len(labels) <= 2 else 3 / 4)
    for axes, label in zip(grid, labels, strict=True):
        axes.sharex(grid[-1])
        axes.set_ylabel(label)
        axes.tick_params(labelbottom=axes is grid[-1])
    low, middle, high = np.quantile(np.asarray(x, float), [0, 0.5, 1])
    if high >= WIDE_RANGE * low > 0 and middle < 2 * np.sqrt(low * high):
        grid[-1].set_xscale("log")
    grid[-1].set_xlabel(x_label)
    figure.align_ylabels(grid)
    return figure, grid


def note(axes: Axes, text: str) -> None:
    """Write into the upper right corner of a panel."""
    backing = {"facecolor": "#FFFFFFB3", "linewidth": 0, "pad": 1}
    axes.annotate(
        text, (1, 1), (-7, -7), "axes fraction", "offset points", ha="right", va="top", bbox=backing
    )


def labelled(grid: Sequence[Axes]) -> dict[str, Artist]:
    """Find one artist for each label in these panels."""
    return {name: one for axes in grid for one, name in zip(*axes.get_legend_handles_labels(), strict=True)}


def legend_above(owner: Axes | Figure, entries: Mapping[str, Artist]) -> None:
    """Put a legend above a panel or a whole figure, in rows that fit and are of about equal length."""
    letters = max(len(re.sub(r"\\[a-z]+|[${}]", "", name)) for name in entries)
    room = owner.bbox.width / rcParams["figure.dpi"] * 72 / (rcParams["font.size"] / 2)  # in letters
    rows = -(-len(entries) // max(1, int(room / (8 + letters))))
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1)}
    if isinstance(owner, Figure):
        owner.suptitle("\n".join(" " * rows), size="x-large")  # keeps those rows free
        place = {"loc": "upper center"}
    owner.legend(list(entries.values()), list(entries), ncols=-(-len(entries) // rows), **place)


def colour_bar(figure: Figure, colours: ScalarMappable, beside: list[Axes], text: str) -> Colorbar:
    """Add a bar that is no higher than two rows of panels."""
    height = min(figure.get_figheight(), 2 * rcParams["figure.figsize"][1])
    shrink = height / figure.get_figheight()
    bar = figure.colorbar(colours, ax=beside, label=text, pad=0.02, shrink=shrink, aspect=7 * height)
    bar.minorticks_off()
    bar.ax.tick_params(labelsize=rcParams["font.size"])
    return bar


def _number(value: float, digits: int) -> str:
    mantissa, _, power = f"{value:.{digits}g}".partition("e")
    return rf"{mantissa}{{\times}}10^{{{int(power)}}}" if power else mantissa


def caption(number: int, state: State) -> str:
    """Name a state by its row in the table, and by its energy."""
    imaginary = rf" {'-' if state.im < 0 else '+'} {_number(abs(state.im), 3)}\,\mathrm{{i}}"
    return f"$E_{{{number}}} = {_number(state.re, 5)}{imaginary if state.im else ''}$"
