"""How each state behaves as the angle θ changes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from resonator.plots import style
from resonator.results import Result, State

_ANGLE = r"$\theta$ (rad)"


def _followed(result: Result) -> list[tuple[int, State]]:
    numbered = enumerate(result.states, 1)
    return [(number, state) for number, state in numbered if state.trajectory and len(result.thetas) > 1]


def _draw_trajectory(axes: Axes, state: State, colours: ScalarMappable) -> None:
    steps = np.array([point.energy - state.energy for point in state.trajectory])
    error = state.error if np.isfinite(state.error) else 0.0
    reach = 1.25 * max(abs(steps.real).max(), abs(steps.imag).max(), error) or 1.0
    power = int(np.floor(np.log10(reach)))
    steps, reach = steps / 10.0**power, reach / 10.0**power
    axes.add_patch(Circle((0, 0), error / 10.0**power, color="0.9", lw=0, zorder=0))
    axes.plot(steps.real, steps.imag, color=style.GREY, lw=0.7, zorder=1)
    shades = colours.to_rgba(np.array([point.theta for point in state.trajectory]))
    # Later angles are smaller, so that points which coincide all show.
    axes.scatter(steps.real, steps.imag, np.linspace(46, 12, len(steps)), shades, lw=0, zorder=2)
    axes.plot(0, 0, "o", ms=10, mfc="none", mec=style.COLOURS[1])
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5], symmetric=True))
    style.corner_note(axes, rf"$\times 10^{{{power}}}$")


def trajectories(result: Result) -> Iterator[Figure]:
    """E(θ) about the reported energy, which is ringed. The grey disc is its error."""
    unit = style.unit(result.job.units.energy)
    for page in style.pages(_followed(result), 9):
        colours = ScalarMappable(Normalize(min(result.thetas), max(result.thetas)), style.SHADES)
        figure, grid = style.panels(len(page), 3, (style.PAGE / 3, 2.0))
        for axes, (number, state) in zip(grid, page, strict=True):
            _draw_trajectory(axes, state, colours)
            axes.set_title(style.caption(number, state), size=style.SMALL)
        figure.supxlabel(rf"Re $[E(\theta) - E_n]$ ({unit})", size=style.TEXT)
        figure.supylabel(rf"Im $[E(\theta) - E_n]$ ({unit})", size=style.TEXT)
        bar = style.colour_bar(figure, colours, grid, _ANGLE)
        if len(result.thetas) <= 8:
            bar.set_ticks(result.thetas, labels=[f"{theta:.3g}" for theta in result.thetas])
        yield figure


def stability(result: Result) -> Iterator[Figure]:
    """The virial residual and the error against θ. The reported angle is the filled marker."""
    unit = style.unit(result.job.units.energy)
    for page in style.pages(_followed(result), 12):
        figure, grid = style.panels(2, 2, (style.PAGE / 2, 2.3))
        for axes, field, name in zip(grid, ("cvt", "error"), ("virial residual", "error"), strict=True):
            for index, (number, state) in enumerate(page):
                thetas = [point.theta for point in state.trajectory]
                sizes = [getattr(point, field) or np.nan for point in state.trajectory]
                look: dict[str, Any] = style.line_look(index) | {"ms": 4.5, "lw": 0.9}
                axes.plot(thetas, sizes, mfc="white", label=f"$E_{{{number}}}$", **look)
                axes.plot(state.theta, getattr(state, field) or np.nan, zorder=3, **look)
            axes.set_yscale("log")
            low, high = axes.get_ylim()
            room = max(200 * low / high, 1) ** 0.5  # two decades at least, or rounding looks like a trend
            axes.set_ylim(low / room, high * room)
            style.label(axes, _ANGLE, f"{name} ({unit})")
        grid[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=style.SMALL)
        yield figure
