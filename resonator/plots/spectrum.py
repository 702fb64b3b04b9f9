"""The complex energy plane: windows, the continuum's rays, and eigenvalues coloured by virial residual."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from resonator.job.model import Rectangle
from resonator.plots import style
from resonator.results import Eigenvalue, Result, State

_ROUNDING = 1e-16  # relative to the width of the view: the least virial residual that has its own colour
_NEAR = 2  # a threshold within so many widths of the windows is brought into view
_SAME_PLACE = 0.025  # of the view: states that are closer share a label
_SEARCHED = "#E3EEF6"


def _view(result: Result) -> tuple[complex, complex]:
    """The lower left and upper right corners."""
    points = [state.energy for state in result.states]
    for window in result.job.windows:
        if isinstance(window, Rectangle):
            points += map(complex, window.real, window.imag)
        else:
            points += [window.target, *(value.energy for value in result.eigenvalues)]
    left, right = min(np.real(points)), max(np.real(points))
    points += [
        level for level in result.thresholds if max(left - level, level - right) < _NEAR * (right - left)
    ]
    real, imag = np.real(points), np.append(np.imag(points), 0.0)
    width = np.ptp(real) or 0.2 * abs(real[0]) or 1.0
    margin = complex(0.06 * width, 0.1 * max(np.ptp(imag), 1e-6 * width))
    return complex(real.min(), imag.min()) - margin, complex(real.max(), imag.max()) + margin


def _draw_rays(axes: Axes, result: Result, low: complex, high: complex) -> None:
    """The continuum from each threshold, at each angle. A few angles are told apart by their dashes."""
    thetas = result.thetas
    for threshold, (index, theta) in product(result.thresholds, enumerate(thetas)):
        direction = np.exp(-2j * theta)
        sides = sorted((corner.real - threshold) / direction.real for corner in (low, high))
        enters, leaves = max(sides[0], 0.0), min(sides[1], low.imag / direction.imag)
        if enters < leaves:
            ends = threshold + np.array([enters, leaves]) * direction
            few = len(thetas) <= len(style.DASHES)
            angles = f"{theta:.3g}" if few else rf"{thetas[0]:.3g} \ldots {thetas[-1]:.3g}"
            dashes, name = style.DASHES[index if few else 0], rf"$\theta = {angles}$"
            axes.plot(ends.real, ends.imag, color=style.GREY, lw=0.7, ls=dashes, label=name, zorder=1)


def _draw_windows(axes: Axes, result: Result) -> None:
    """Each window's outline, with the part that was searched shaded."""
    for polygon in filter(None, result.searched):
        vertices = np.column_stack([np.real(polygon), np.imag(polygon)])
        axes.add_patch(patches.Polygon(vertices, facecolor=_SEARCHED, lw=0, zorder=0, label="searched"))
    for window in result.job.windows:
        if isinstance(window, Rectangle):
            (left, right), (bottom, top) = window.real, window.imag
            look: dict[str, Any] = {"fill": False, "edgecolor": "0.7", "lw": 0.6, "zorder": 0}
            axes.add_patch(
                patches.Rectangle((left, bottom), right - left, top - bottom, label="window", **look)
            )
        else:
            axes.plot(window.target.real, window.target.imag, "+", color="0.2", ms=8, label="target")


def _draw_states(axes: Axes, result: Result, low: complex, high: complex) -> None:
    """A ring around each state. States that coincide in the picture share a label."""
    energies = np.array([state.energy for state in result.states])
    axes.plot(energies.real, energies.imag, "o", ms=8.5, mfc="none", mec=style.COLOURS[1], label="state")
    places = energies.real / (high - low).real + 1j * energies.imag / (high - low).imag
    for run in np.split(np.arange(len(places)), np.flatnonzero(abs(np.diff(places)) > _SAME_PLACE) + 1):
        middle = energies[run].mean()
        text = f"{run[0] + 1}" + (f"–{run[-1] + 1}" if len(run) > 1 else "")
        axes.annotate(
            text,
            (middle.real, middle.imag),
            (0, -7),
            textcoords="offset points",
            ha="center",
            va="top",
            size=style.SMALL,
        )


def spectrum(result: Result) -> Iterator[Figure]:
    """The windows, the rotated continuum and every eigenvalue found, with a ring around each state."""
    figure, (axes,) = style.panels(1, 1, (5.4, 3.2))
    low, high = _view(result)
    _draw_windows(axes, result)
    found: list[Eigenvalue | State] = [*result.eigenvalues, *result.states]
    if found:
        energies = np.array([value.energy for value in found])
        residuals = np.nan_to_num([value.cvt for value in found], nan=np.inf)
        residuals = np.clip(residuals, _ROUNDING * (high - low).real, (high - low).real / _ROUNDING)
        scale = LogNorm(
            residuals.min() / 2, max(2 * residuals.max(), 100 * residuals.min(), (high - low).real)
        )
        order = np.argsort(-residuals)
        dots = axes.scatter(
            energies.real[order],
            energies.imag[order],
            13,
            residuals[order],
            cmap=style.SHADES,
            norm=scale,
            lw=0,
        )
        style.colour_bar(figure, dots, [axes], f"virial residual ({style.unit(result.job.units.energy)})")
    if result.states:
        _draw_states(axes, result, low, high)
    _draw_rays(axes, result, low, high)
    axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag))
    unit = style.unit(result.job.units.energy)
    style.label(axes, f"Re $E$ ({unit})", f"Im $E$ ({unit})")
    handles, names = axes.get_legend_handles_labels()
    style.legend_above(axes, dict(zip(names, handles, strict=True)))
    yield figure
