"""What the pictures of curves share: bands of errors, scales, marks and legends."""

import sys
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from resonator.plots import style
from resonator.results.report import MOST_POINTS
from resonator.solving.kinds import AnyCurves


def draw_curve(axes: Axes, x: np.ndarray, values: np.ndarray, errors: np.ndarray, name: str = "") -> None:
    """The band of the errors does not set the limits, and an error without a bound has none."""
    (line,) = axes.plot(x, values, marker="o" * (len(x) <= MOST_POINTS), label=name)
    limits = axes.dataLim.frozen()
    errors = np.where(errors < np.sqrt(sys.float_info.max), errors, np.nan)
    axes.fill_between(x, values - errors, values + errors, color=line.get_color(), alpha=0.25, linewidth=0)
    axes.dataLim.set(limits)


def choose_scale(axes: Axes, name: str, values: np.ndarray) -> None:
    """Compress an axis on which a peak would flatten the rest of the curve, or rule it at the plateaus."""
    # The part of the curve that may be flattened: none of a transmission, and half of a cross section.
    least, peak = np.quantile(abs(values), [{"transmission": 0, "time_delay": 0.25}.get(name, 0.5), 1])
    if name == "conductance":
        axes.update_datalim([(0, 0), (0, 1)], updatex=False)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(axis="y", color="0.9", lw=0.5)
        axes.set_axisbelow(True)
    elif name == "time_delay" and peak > style.WIDE_RANGE * least > 0:
        axes.set_yscale("asinh", linear_width=10 ** np.ceil(np.log10(least)))
        decades = 10 ** np.arange(np.ceil(np.log10(least)), np.log10(peak))
        ticks = np.outer([-1, 1], decades[:: len(decades) // 5 + 1]).ravel()
        axes.set_yticks([0, *ticks[(values.min() < ticks) & (ticks < values.max())]])
        axes.minorticks_off()
    elif name != "phase_shift" and values.min() > 0 and peak > style.WIDE_RANGE * least:
        axes.set_yscale("log")


def mark_poles(axes: Axes, x: np.ndarray, curves: AnyCurves) -> None:
    """Mark the resonances and the thresholds among the ascending energies `x`."""
    for state in curves.states:
        if state.kind == "resonance" and x[0] <= state.re <= x[-1]:
            axes.axvline(state.re, ls="--", lw=0.5, color=style.COLOURS[1], zorder=1)
    for level in curves.thresholds:
        if x[0] < level < x[-1]:
            axes.axvline(level, ls=":", **style.GUIDE)
    axes.margins(x=0)


def shade_many(axes: Axes, count: int) -> None:
    """Have more lines than there are colours shaded in their order."""
    if count > len(style.COLOURS):
        axes.set_prop_cycle(color=matplotlib.colormaps["viridis"](np.linspace(0, 1, count)))


def name_lines(axes: Axes, names: Sequence[str]) -> None:
    """Name the first lines of a panel: of many, only some."""
    named = np.unique(np.linspace(0, len(names) - 1, len(style.COLOURS)).round().astype(int))
    if any(names):
        style.legend_above(axes, {names[index]: axes.lines[index] for index in named})
