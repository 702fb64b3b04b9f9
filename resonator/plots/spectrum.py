"""The complex energy plane, and how each state moves in it as the angle θ changes."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from resonator.job import Rectangle
from resonator.plots import style
from resonator.results import Eigenvalue, Result, State
from resonator.results.report import MOST_CHANNELS, MOST_NAMES
from resonator.tolerances import EPSILON, MINOR, SINGLE_PRECISION, SLIGHT

_ANGLE = r"$\theta$ (rad)"


def _view(result: Result) -> tuple[complex, complex]:
    """Give the lower left and upper right corners, round the windows and any threshold near them."""
    points = [state.energy for state in result.states]
    for window in result.job.windows:
        if isinstance(window, Rectangle):
            points += map(complex, window.real, window.imag)
        else:
            points += [window.target, *(value.energy for value in result.eigenvalues)]
    real = np.real(points)
    near = [level for level in result.thresholds if abs(real - level).max() < 3 * np.ptp(real)]
    real = np.append(real, near)
    imag = np.append(np.imag(points), 0.0)
    width = np.ptp(real) or MINOR * abs(real[0]) or 1.0
    margin = MINOR * complex(width / 2, max(np.ptp(imag), SINGLE_PRECISION * width))
    return complex(real.min(), imag.min()) - margin, complex(real.max(), imag.max()) + margin


def _draw_thresholds(axes: Axes, result: Result, low: complex, high: complex) -> None:
    """Mark each on the real axis, or at the edge of the view, and count those that share a mark."""
    levels = np.clip(result.thresholds, low.real, high.real)
    for marker, side in (("|", 0), ("<", 1), (">", -1)):
        if len(marked := levels[np.sign(levels - result.thresholds) == side]):
            label = "threshold" + " out of view" * abs(side)
            axes.plot(marked, 0 * marked, f"k{marker}", ms=5, mew=0.7, clip_on=False, label=label)
    for run in np.split(levels, np.flatnonzero(np.diff(levels) > SLIGHT * (high - low).real) + 1):
        if len(run) > 1:
            place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": "x-small"}
            axes.annotate(f"×{len(run)}", (run.mean(), 0), (0, 4), annotation_clip=False, **place)


def _draw_rays(axes: Axes, result: Result, low: complex, high: complex) -> None:
    """Draw the continuum from each threshold, at each angle. A few angles are told apart by their dashes.

    Many thresholds have it at the widest angle alone, which bounds what was searched.
    """
    levels = sorted(set(result.thresholds))
    thetas = result.thetas if len(levels) <= MOST_CHANNELS else sorted(result.thetas)[-1:]
    few = len(thetas) <= len(style.DASHES)
    for threshold, (index, theta) in product(levels, enumerate(thetas)):
        direction = np.exp(-2j * theta)
        sides = sorted((corner.real - threshold) / direction.real for corner in (low, high))
        lengths = np.array([max(sides[0], 0.0), min(sides[1], low.imag / direction.imag)])
        if lengths[0] < lengths[1]:
            ends = threshold + lengths * direction
            angles = f"{theta:.3g}" if few else rf"{thetas[0]:.3g} \ldots {thetas[-1]:.3g}"
            dashes = style.DASHES[index if few else 0]
            axes.plot(ends.real, ends.imag, ls=dashes, label=rf"$\theta = {angles}$", **style.GUIDE)


def _draw_windows(axes: Axes, result: Result) -> None:
    """Outline each window, and shade the part that was searched."""
    for polygon in filter(None, result.searched):
        axes.fill(np.real(polygon), np.imag(polygon), facecolor="#E3EEF6", zorder=0, label="searched")
    for window in result.job.windows:
        if isinstance(window, Rectangle):
            corners = np.take(window.real, [0, 1, 1, 0]), np.repeat(window.imag, 2)
            axes.fill(*corners, fill=False, edgecolor="0.7", lw=0.5, zorder=0, label="window")
        else:
            axes.plot(window.target.real, window.target.imag, "+", color="0.2", ms=8, label="target")


def _draw_states(axes: Axes, result: Result, size: complex) -> None:
    """Ring and number each state. States that coincide in a view of this size share a label."""
    energies = np.array([state.energy for state in result.states])
    virtual = np.array([state.kind == "virtual" for state in result.states])
    for label, own, marker in ("state", ~virtual, "o"), ("virtual state", virtual, "s"):
        look: dict[str, Any] = style.RING | {"marker": marker}
        if own.any():
            axes.plot(energies[own].real, energies[own].imag, label=label, **look)
    steps = np.hypot(np.diff(energies.real) / size.real, np.diff(energies.imag) / size.imag)
    for run in np.split(np.arange(len(energies)), np.flatnonzero(steps > SLIGHT) + 1):
        middle = energies[run].mean()
        text = f"{run[0] + 1}" + (f"–{run[-1] + 1}" if len(run) > 1 else "")
        axes.annotate(
            text, (middle.real, middle.imag), (0, -7), textcoords="offset points", ha="center", va="top"
        )


def spectrum(result: Result) -> Iterator[Figure]:
    """Draw the windows, the rotated continuum, and every eigenvalue in the colour of its virial residual."""
    if not result.job.windows:  # a point of a sweep of curves
        return
    figure, (axes,) = style.panels(1, 1, 3 / 4, 3 / 2)
    unit = style.unit(result.job.units.energy)
    low, high = _view(result)
    _draw_windows(axes, result)
    found: list[Eigenvalue | State] = [
        *result.eigenvalues,
        *(s for s in result.states if s.kind != "virtual"),
    ]
    if found:
        width = (high - low).real
        sizes = np.fmin([value.cvt for value in found], width / EPSILON).clip(EPSILON * width)
        scale = LogNorm(sizes.min() / 2, max(2 * sizes.max(), style.WIDE_RANGE * sizes.min(), width))
        order = np.argsort(-sizes)
        energies = np.array([value.energy for value in found])[order]
        dots = axes.scatter(energies.real, energies.imag, c=sizes[order], cmap=style.SHADES, norm=scale, lw=0)
        style.colour_bar(figure, dots, [axes], f"virial residual ({unit})")
    if result.states:
        _draw_states(axes, result, high - low)
    _draw_rays(axes, result, low, high)
    _draw_thresholds(axes, result, low, high)
    axes.set(xlim=(low.real, high.real), xlabel=f"Re $E$ ({unit})")
    axes.set(ylim=(low.imag, high.imag), ylabel=f"Im $E$ ({unit})")
    style.legend_above(axes, style.labelled([axes]))
    yield figure


def _followed(result: Result) -> list[tuple[int, State]]:
    numbered = enumerate(result.states, 1)
    scaled = ((number, state) for number, state in numbered if state.kind != "virtual")
    return [(number, state) for number, state in scaled if state.trajectory and len(result.thetas) > 1]


def _draw_trajectory(axes: Axes, state: State, colours: ScalarMappable) -> None:
    steps = np.array([point.energy - state.energy for point in state.trajectory])
    error = state.error if np.isfinite(state.error) else 0.0
    reach = (1 + 2 * MINOR) * max(abs(steps.real).max(), abs(steps.imag).max(), error) or 1.0
    power = int(np.floor(np.log10(reach)))
    x, y = np.array([steps.real, steps.imag]) / float(10**power)
    axes.add_patch(patches.Circle((0, 0), error / 10**power, color="0.9", lw=0, zorder=0))
    axes.plot(x, y, **style.GUIDE)
    shades = colours.to_rgba(np.array([point.theta for point in state.trajectory]))
    # Later angles are smaller, so that points which coincide all show.
    axes.scatter(x, y, np.linspace(46, 12, len(steps)), shades, lw=0, zorder=2)
    axes.plot(0, 0, **style.RING)
    limits = (-reach / 10**power, reach / 10**power)
    axes.set(xlim=limits, ylim=limits, aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5], symmetric=True))
    style.note(axes, rf"$\times 10^{{{power}}}$")


def trajectories(result: Result) -> Iterator[Figure]:
    """Draw E(θ) about the reported energy, which is ringed. The grey disc is its error."""
    unit = style.unit(result.job.units.energy)
    for page in style.pages(_followed(result)):
        colours = ScalarMappable(Normalize(min(result.thetas), max(result.thetas)), style.SHADES)
        figure, grid = style.panels(len(page), style.COLUMNS, 1 / style.COLUMNS)
        for axes, (number, state) in zip(grid, page, strict=True):
            _draw_trajectory(axes, state, colours)
            axes.set_title(style.caption(number, state))
        figure.supxlabel(rf"Re $[E(\theta) - E_n]$ ({unit})")
        figure.supylabel(rf"Im $[E(\theta) - E_n]$ ({unit})")
        bar = style.colour_bar(figure, colours, grid, _ANGLE)
        if len(result.thetas) <= MOST_NAMES:
            bar.set_ticks(result.thetas, labels=[f"{theta:.3g}" for theta in result.thetas])
        yield figure


def stability(result: Result) -> Iterator[Figure]:
    """Draw the virial residual and the error against θ. The reported angle is the filled marker."""
    for page in style.pages(_followed(result), MOST_NAMES):
        figure, grid = style.panels(2, 2, 1 / 2, 5 / 4)
        for axes, field, name in zip(grid, ("cvt", "error"), ("virial residual", "error"), strict=True):
            for index, (number, state) in enumerate(page):
                thetas = [point.theta for point in state.trajectory]
                sizes = [getattr(point, field) or np.nan for point in state.trajectory]
                axes.plot(thetas, sizes, mfc="white", label=f"$E_{{{number}}}$", **style.series(index))
                axes.plot(state.theta, getattr(state, field) or np.nan, zorder=3, **style.series(index))
            axes.set(yscale="log", xlabel=_ANGLE, ylabel=f"{name} ({style.unit(result.job.units.energy)})")
            low, high = axes.get_ylim()
            room = max(style.WIDE_RANGE * low / high, 1) ** 0.5  # or rounding would look like a trend
            axes.set_ylim(low / room, high * room)
        style.legend_above(figure, style.labelled(grid))
        yield figure
