"""Scattering curves against energy, with the poles marked."""

import os
import sys
from collections.abc import Sequence
from numbers import Real

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from resonator.plots import FORMATS, save_figures, style
from resonator.results.report import MOST_CHANNELS, MOST_POINTS
from resonator.scattering.model import Curves
from resonator.solving.kinds import load_curves
from resonator.sweeps import SweepResult


@matplotlib.rc_context(style.STYLE)
def plot_curves(
    source: Curves | str | os.PathLike[str],
    directory: str | os.PathLike[str] | None = None,
    *,
    formats: str | Sequence[str] = FORMATS,
) -> dict[str, Figure]:
    """Draw scattering curves, with their errors as bands and a line at each resonance.

    Parameters
    ----------
    source : Curves, str or path
        What `scatter` returned, or the folder in which it was saved.
    directory : str or path, optional
        Where to save the figure. By default it is only returned.
    formats : str or sequence of str
        The suffixes of the saved files.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figure, under the name "scattering".
    """
    curves = source if isinstance(source, Curves) else load_curves(source)
    figures = {"scattering": _by_angle([("", curves)]) if curves.angles else _by_energy(curves)}
    if directory is not None:
        save_figures(figures, directory, formats)
    return figures


def _by_angle(runs: Sequence[tuple[str, Curves]]) -> Figure:
    """A line for each energy of some named curves."""
    first = runs[0][1]
    labels = {
        "differential_cross_section": rf"d$\sigma$/d$\Omega$ ({style.unit(first.job.units.length)}$^2$/sr)",
        "rutherford_ratio": "ratio to Rutherford",
    }
    labels = {name: label for name, label in labels.items() if all(name in own.values for _, own in runs)}
    figure, grid = style.stacked([*labels.values()], [0, 1], "angle (degrees)")
    for name, axes in zip(labels, grid, strict=True):
        for text, own in runs:
            order = np.argsort(own.angles)
            for energy, values, errors in zip(own.energies, own[name], own.errors[name], strict=True):
                label = f"{text} {energy:g} {style.unit(own.job.units.energy)}".strip()
                _draw_curve(axes, np.array(own.angles)[order], values[order], errors[order], label)
        axes.set_yscale("log")
        axes.margins(x=0)
    style.legend_above(grid[0], {str(line.get_label()): line for line in grid[0].lines[: len(style.COLOURS)]})
    return figure


def _by_energy(curves: Curves) -> Figure:
    labels = _labels(curves)
    names = list(labels)
    if len(names) > 1 and max(map(len, curves.open_channels)) < 2 and "s_matrix" in names:
        names.remove("s_matrix")
    order = np.argsort(curves.energies)
    x = curves.energies[order]
    x_label = f"energy ({style.unit(curves.job.units.energy)})"
    figure, grid = style.stacked([labels[name] for name in names], x, x_label)
    for name, axes in zip(names, grid, strict=True):
        unit = np.pi if name == "phase_shift" else 1.0
        values = curves[name][order] / unit
        errors = curves.errors[name][order] / unit
        if name == "s_matrix":
            _draw_probabilities(axes, x, values, errors)
        else:
            _draw_curve(axes, x, values, errors)
            _choose_scale(axes, name, values)
        for state in curves.states:
            if state.kind == "resonance" and x[0] <= state.re <= x[-1]:
                axes.axvline(state.re, ls="--", lw=0.5, color=style.COLOURS[1], zorder=1)
        for level in curves.thresholds:
            if x[0] < level < x[-1]:
                axes.axvline(level, ls=":", **style.GUIDE)
        axes.margins(x=0)
    return figure


def swept_curves(sweep: SweepResult, along: str) -> Figure:
    """Draw the curves of each point against energy, or against the key `along` if there is one energy."""
    points = [point for point in sweep.points if point.curves]
    found = [point.curves for point in points if point.curves]
    if all(own.angles for own in found):
        return _by_angle(
            [(style.settings(p.parameters, ""), own) for p, own in zip(points, found, strict=True)]
        )
    labels = {name: label for own in found for name, label in _labels(own).items() if name != "s_matrix"}
    by_key = all(len(own.energies) == 1 for own in found) and all(
        isinstance(point.parameters[along], Real) for point in points
    )
    runs: dict[str, list[tuple[float, Curves, int]]] = {}
    for point, own in zip(points, found, strict=True):
        name = style.settings(point.parameters, along if by_key else "")
        places = [point.parameters[along]] if by_key else own.energies
        runs.setdefault(name, []).extend((x, own, index) for index, x in enumerate(places))
    x_label = style.key_label(along) if by_key else f"energy ({style.unit(found[0].job.units.energy)})"
    figure, grid = style.stacked(
        [*labels.values()], [row[0] for run in runs.values() for row in run], x_label
    )
    for name, axes in zip(labels, grid, strict=True):
        unit = np.pi if name == "phase_shift" else 1.0
        if len(runs) > len(style.COLOURS):
            axes.set_prop_cycle(color=matplotlib.colormaps["viridis"](np.linspace(0, 1, len(runs))))
        for label, run in runs.items():
            rows = [(x, own[name][i], own.errors[name][i]) for x, own, i in run if name in own.values]
            x, values, errors = np.reshape(sorted(rows), (-1, 3)).T
            _draw_curve(axes, x, values / unit, errors / unit, label)
        _choose_scale(axes, name, np.concatenate([line.get_ydata() for line in axes.lines]))
    # Many lines are shaded in their order, and only some are named.
    named = np.unique(np.linspace(0, len(runs) - 1, len(style.COLOURS)).round().astype(int))
    if any(runs):
        style.legend_above(grid[0], {list(runs)[index]: grid[0].lines[index] for index in named})
    return figure


def _labels(curves: Curves) -> dict[str, str]:
    """Of those curves that are drawn."""
    area = style.unit(curves.job.units.length) + "$^2$" * (curves.dimension == 3)
    labels = {
        "transmission": "transmission",
        "conductance": "conductance ($e^2/h$)",
        "cross_section": f"cross section ({area})",
        "reaction_cross_section": f"reaction ({area})",
        "absorption": "absorption",
        "s_matrix": "$|S_{ij}|^2$",
        "phase_shift": r"phase shift / $\pi$",
        "time_delay": "time delay (a.u.)",
    }
    return {name: label for name, label in labels.items() if name in curves.values}


def _draw_curve(axes: Axes, x: np.ndarray, values: np.ndarray, errors: np.ndarray, name: str = "") -> None:
    """The band of the errors does not set the limits, and an error without a bound has none."""
    (line,) = axes.plot(x, values, marker="o" * (len(x) <= MOST_POINTS), label=name)
    limits = axes.dataLim.frozen()
    errors = np.where(errors < np.sqrt(sys.float_info.max), errors, np.nan)
    axes.fill_between(x, values - errors, values + errors, color=line.get_color(), alpha=0.25, linewidth=0)
    axes.dataLim.set(limits)


def _draw_probabilities(axes: Axes, x: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
    """|S_ij|², wherever both channels are open."""
    opens = values.any(axis=2)
    entries = np.argwhere(np.triu(values.any(axis=0)))
    for i, j in entries[: MOST_CHANNELS * (MOST_CHANNELS + 1) // 2]:
        sizes = np.where(opens[:, i] & opens[:, j], np.abs(values[:, i, j]), np.nan)
        _draw_curve(axes, x, sizes**2, 2 * sizes * errors[:, i, j], f"{i + 1} → {j + 1}")
    axes.legend(ncols=2, borderaxespad=0.5)


def _choose_scale(axes: Axes, name: str, values: np.ndarray) -> None:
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
