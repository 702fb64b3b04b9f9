"""Scattering curves against energy, with the poles marked."""

import os
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from resonator.plots import FORMATS, save_figures, style
from resonator.scattering.folder import load_curves
from resonator.scattering.model import Curves

_SPARSE = 30  # energies, up to which each gets a marker
_DECADES = 1e3  # the range above which an axis is logarithmic
_SPIKE = 300.0  # times its median: a delay above which the axis is compressed
_MOST_TICKS = 5  # on either side of its zero
_MOST_ENTRIES = 6  # of the S-matrix, that are drawn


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
    units, order = curves.job.units, np.argsort(curves.energies)
    area = style.unit(units.length) + "$^2$" * (curves.dimension == 3)
    labels = {
        "transmission": "transmission",
        "cross_section": f"cross section ({area})",
        "s_matrix": "$|S_{ij}|^2$",
        "phase_shift": r"phase shift / $\pi$",
        "time_delay": "time delay (a.u.)",
    }
    names = [name for name in labels if name in curves.values]
    if max(map(len, curves.open_channels)) < 2 and "s_matrix" in names:
        names.remove("s_matrix")
    figure, grid = style.panels(len(names), 1, (0.75 * style.PAGE, 1.6))
    for name, axes in zip(names, grid, strict=True):
        energies, values, errors = curves.energies[order], curves[name][order], curves.errors[name][order]
        if name == "s_matrix":
            _probabilities(axes, energies, values, errors)
        else:
            unit = np.pi if name == "phase_shift" else 1.0
            _curve(axes, energies, values / unit, errors / unit, 0)
            _scale(axes, name, values)
        _mark(axes, curves)
        last = axes is grid[-1]
        style.label(axes, f"energy ({style.unit(units.energy)})" * last, labels[name])
        axes.tick_params(labelbottom=last)
    figure.align_ylabels(grid)
    if directory is not None:
        save_figures({"scattering": figure}, directory, formats)
    return {"scattering": figure}


def _curve(
    axes: Axes, energies: np.ndarray, values: np.ndarray, errors: np.ndarray, index: int, name: str = ""
) -> None:
    colour, marker = style.COLOURS[index % len(style.COLOURS)], "o" * (len(energies) <= _SPARSE)
    axes.plot(energies, values, color=colour, linewidth=1.1, marker=marker, markersize=3, label=name)
    # The band does not set the limits, and an error without a bound has none.
    limits, errors = axes.dataLim.frozen(), np.where(errors < 1e300, errors, np.nan)
    axes.fill_between(energies, values - errors, values + errors, color=colour, alpha=0.25, linewidth=0)
    axes.dataLim.set(limits)


def _probabilities(axes: Axes, energies: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
    entries = [
        (i, j) for i, j in zip(*np.triu_indices(values.shape[1]), strict=True) if values[:, i, j].any()
    ]
    for index, (i, j) in enumerate(entries[:_MOST_ENTRIES]):
        sizes = np.where(values[:, i, i] + values[:, i, j] == 0, np.nan, np.abs(values[:, i, j]))
        sizes[~values[:, j].any(axis=1)] = np.nan
        _curve(axes, energies, sizes**2, 2 * sizes * errors[:, i, j], index, f"{i + 1} → {j + 1}")
    axes.legend(frameon=False, fontsize=style.SMALL, ncols=2)


def _scale(axes: Axes, name: str, values: np.ndarray) -> None:
    typical = float(np.median(np.abs(values)))
    if name == "time_delay":
        least = float(np.quantile(np.abs(values), 0.25))
        if np.abs(values).max() > _SPIKE * least > 0:
            axes.set_yscale("asinh", linear_width=10.0 ** np.ceil(np.log10(least)))
            decades = 10.0 ** np.arange(np.ceil(np.log10(least)), np.log10(np.abs(values).max()))
            ticks = np.outer([-1, 1], decades[:: len(decades) // _MOST_TICKS + 1]).ravel()
            axes.set_yticks([0, *ticks[(values.min() < ticks) & (ticks < values.max())]])
            axes.minorticks_off()
    elif name != "phase_shift" and values.min() > 0:
        low = values.min() if name == "transmission" else typical
        if values.max() > _DECADES * low:
            axes.set_yscale("log")


def _mark(axes: Axes, curves: Curves) -> None:
    """A line at each resonance, and a dotted one at each threshold."""
    low, high = curves.energies.min(), curves.energies.max()
    if high > _DECADES * low > 0 and np.median(curves.energies) < high / np.sqrt(_DECADES):
        axes.set_xscale("log")
    for state in curves.states:
        if state.kind == "resonance" and low <= state.re <= high:
            axes.axvline(state.re, color=style.COLOURS[1], linewidth=0.6, linestyle="--", zorder=0)
    for level in curves.thresholds:
        if low < level < high:
            axes.axvline(level, color=style.GREY, linewidth=0.8, linestyle=":", zorder=0)
    if low < high:
        axes.set_xlim(low, high)
