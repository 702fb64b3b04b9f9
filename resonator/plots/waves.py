"""Wavefunctions over the potential: curves in 1D, maps in 2D, and three slices in 3D."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from resonator.plots import style
from resonator.results import Result, State

Drawn = tuple[int, State, np.ndarray]  # row of the table, state, wavefunction with a peak of 1
_VISIBLE = 0.02  # of the peak: less of a wavefunction is lost in the width of a line
_CHANNELS = 3  # of a state, the largest: those that are drawn
_SIGNED = "RdBu_r"


def _peak_of_one(wave: np.ndarray) -> np.ndarray:
    """Scaled by a real factor: the c-product leaves only the sign free."""
    return wave * np.copysign(1 / abs(wave).max(), wave.real.flat[abs(wave.real).argmax()])


def _spans(result: Result, drawn: Sequence[Drawn]) -> list[slice]:
    """On each axis, the points where any of the wavefunctions shows, with a margin."""
    shape = tuple(map(len, result.axes))
    shows = np.concatenate([abs(wave).reshape(-1, *shape) > _VISIBLE for _, _, wave in drawn]).any(axis=0)
    spans = []
    for axis, points in zip(result.axes, np.nonzero(shows), strict=True):
        first, last = axis[points.min()], axis[points.max()]
        margin = 0.12 * (last - first)
        start, stop = np.searchsorted(axis, [first - margin, last + margin])
        spans.append(slice(max(start - 1, 0), stop + 1))
    return spans


def _energy_range(
    potential: np.ndarray, levels: np.ndarray, thresholds: Sequence[float]
) -> tuple[float, float]:
    """Shows the levels and the well, but not all of a steep wall or a singularity."""
    low, high = min([levels.min(), *thresholds]), max([levels.max(), *thresholds])
    size = high - low or abs(high) or 1.0
    finite = potential[np.isfinite(potential)]
    inner = finite[1:-1]
    crests = inner[(inner > finite[:-2]) & (inner >= finite[2:])]
    troughs = inner[(inner < finite[:-2]) & (inner <= finite[2:])]
    bottom = max(finite.min(), low - (4 if troughs.size else 1) * size)
    top = min(crests.max(initial=high), high + 4 * size)
    return min(low, bottom), max(high, top)


def _effective(result: Result, potential: np.ndarray) -> np.ndarray:
    """[channel, point]: the diagonal, with the l(l + 1) / 2mr² and the field that the saved one leaves out.

    A radial potential in a field is shown down the field, where its barrier is lowest.
    """
    job, (x,) = result.job, result.axes
    curves = np.array(np.diagonal(potential).T if potential.ndim == 3 else potential[None])
    field, units = sum(job.potential.field), job.units
    if job.particle.angular_momentum is None:
        return curves + field * x
    momenta = np.array(job.particle.degrees(len(curves)))[:, None]
    inertia = 2 * float(job.particle.mass) * units.electron_masses * units.hartree * (x * units.bohr) ** 2
    with np.errstate(divide="ignore"):
        return curves - abs(field) * x + momenta * (momenta + 1) / np.where(momenta, inertia, 1)


def _draw_wave(axes: Axes, result: Result, x: np.ndarray, level: float, curve: np.ndarray) -> None:
    """Of coupled channels the real parts alone, each in the colour of its number."""
    if curve.ndim == 1:
        axes.plot(x, level + curve.real, color=style.COLOURS[0], lw=1.1, label=r"Re $\psi$", zorder=3)
        axes.plot(x, level + curve.imag, color=style.COLOURS[1], lw=0.9, ls="--", label=r"Im $\psi$")
        return
    lowest = result.job.particle.degrees(1)[0]
    for i in np.sort(np.argsort(-abs(curve).max(axis=1))[:_CHANNELS]):
        name = i + 1 if result.job.channels else rf"\ell = {lowest + i}"
        colour = style.COLOURS[i % len(style.COLOURS)]
        axes.plot(x, level + curve[i].real, color=colour, lw=1.0, label=rf"Re $\psi_{{{name}}}$", zorder=3)


def _curves(result: Result, potential: np.ndarray, page: Sequence[Drawn]) -> Figure:
    """Each wavefunction about its own level, in arbitrary units."""
    (span,), units = _spans(result, page), result.job.units
    x, curves = result.axes[0][span], _effective(result, potential)[:, span]
    momentum = result.job.particle.angular_momentum
    levels = np.array([state.re for _, state, _ in page])
    low, high = _energy_range(curves.min(axis=0), levels, result.thresholds[:2])
    height = 0.3 * (high - low or abs(high) or 1.0)
    limits = min(low, levels.min() - height) - 0.2 * height, max(high, levels.max() + height) + 0.6 * height
    figure, grid = style.panels(
        len(page), 2 if len(page) in (2, 4) else 3, (style.PAGE / min(len(page) + 1, 3), 1.9)
    )
    shown = np.clip(curves, limits[0] - height, limits[1] + height)
    label = r"$V_\mathrm{eff}$" if np.any(momentum or 0) else "$V$"
    for axes, (number, state, wave) in zip(grid, page, strict=True):
        axes.fill_between(x, limits[0], shown.min(axis=0), facecolor="0.92", lw=0)
        axes.plot(x, shown.T, color=style.GREY, lw=0.8)[0].set_label(label)
        axes.axhline(state.re, color="0.2", lw=0.5, ls=":", label="Re $E$")
        _draw_wave(axes, result, x, state.re, height * wave[..., span])
        axes.set(xlim=(x[0], x[-1]), ylim=limits)
        axes.set_title(style.caption(number, state), size=style.SMALL)
        style.corner_note(axes, rf"$\theta = {state.theta:.3g}$")
    name = "x" if momentum is None else "r"
    figure.supxlabel(f"${name}$ ({style.unit(units.length)})", size=style.TEXT)
    figure.supylabel(f"energy ({style.unit(units.energy)})", size=style.TEXT)
    entries = {
        text: line for axes in grid for line, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    entries = dict(list(entries.items())[2 * (len(entries) > 4) :])  # The channels alone fill the row.
    figure.suptitle(" ", size=style.TEXT + 3)  # keeps a row free for the legend
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="upper center",
        borderaxespad=0.1,
        ncols=len(entries),
        frameon=False,
        fontsize=style.SMALL,
    )
    return figure


def _draw_map(axes: Axes, x: np.ndarray, y: np.ndarray, wave: np.ndarray, potential: np.ndarray) -> None:
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
    axes.imshow(wave.real.T, _SIGNED, vmin=-1, vmax=1, origin="lower", extent=extent, interpolation="bicubic")
    low, high = np.nanpercentile(potential, [0.5, 99.5])  # a nucleus must not take all the contours
    if high > low:
        levels = np.linspace(low, high, 6)[1:-1]
        axes.contour(x, y, potential.T, levels, colors="0.3", linewidths=0.35, linestyles="solid", alpha=0.6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))


def _coordinate(axis: np.ndarray, index: int) -> float:
    """A point of an axis, or exactly 0 if only rounding keeps it from that."""
    return 0.0 if np.isclose(axis[index] / np.ptp(axis), 0) else float(axis[index])


def _maps(result: Result, potential: np.ndarray, page: Sequence[Drawn]) -> Figure:
    """Re ψ under the contours of V. In 3D the planes cross where Re ψ peaks, so none is a nodal plane."""
    spans, unit = _spans(result, page), style.unit(result.job.units.length)
    planes = list(combinations(range(len(spans)), 2))
    figure, grid = style.panels(len(page) * len(planes), 3, (style.PAGE / 3, 2.0))
    unused = iter(grid)
    for number, state, wave in page:
        peak = np.unravel_index(wave.real.argmax(), wave.shape)
        for plane, axes in zip(planes, unused, strict=False):
            cut = tuple(span if axis in plane else peak[axis] for axis, span in enumerate(spans))
            x, y = (result.axes[axis][spans[axis]] for axis in plane)
            _draw_map(axes, x, y, wave[cut], potential[cut])
            style.label(axes, *(f"${'xyz'[axis]}$ ({unit})" for axis in plane))
            notes = [
                f"${'xyz'[axis]} = {_coordinate(result.axes[axis], int(peak[axis])):.3g}$"
                for axis in range(len(spans))
                if axis not in plane
            ]
            if plane == planes[len(planes) // 2]:
                axes.set_title(style.caption(number, state), size=style.SMALL)
            if plane == planes[0]:
                notes.append(rf"$\theta = {state.theta:.3g}$")
            style.corner_note(axes, ",  ".join(notes))
    style.colour_bar(figure, ScalarMappable(Normalize(-1, 1), _SIGNED), grid, r"Re $\psi$ / max $|\psi|$")
    return figure


def wavefunctions(result: Result) -> Iterator[Figure]:
    """The complex-scaled wavefunction of each state, at its reported angle."""
    if result.potential is None:
        return
    found = [(n, state, state.wavefunction) for n, state in enumerate(result.states, 1)]
    saved = [(n, state, wave) for n, state, wave in found if wave is not None]
    draw = _curves if len(result.axes) == 1 else _maps
    for page in style.pages(saved, 4 if len(result.axes) == 3 else 9):
        yield draw(result, result.potential, [(n, state, _peak_of_one(wave)) for n, state, wave in page])
