"""Wavefunctions over the potential: curves in 1D, maps in 2D, and three slices in 3D."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product, zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from resonator.parallel.slabs import on_axis
from resonator.plots import style
from resonator.potentials.functions import mass_function
from resonator.results import Result, State
from resonator.results.report import MOST_CHANNELS
from resonator.spectra.model import LocalDensity
from resonator.tolerances import MINOR, SINGLE_PRECISION, SLIGHT

Drawn = tuple[int, State, np.ndarray]  # row of the table, state, wavefunction with a peak of 1

_MOST_CELLS = 8  # of a crystal that a map shows side by side


def _peak_of_one(result: Result, wave: np.ndarray) -> np.ndarray:
    """The c-product leaves only the sign free, but a Bloch function has any phase."""
    if result.directions:
        return wave / wave.flat[abs(wave).argmax()]
    return wave * np.copysign(1 / abs(wave).max(), wave.real.flat[abs(wave.real).argmax()])


def _near_the_well(result: Result, wave: np.ndarray) -> np.ndarray:
    """A virtual state grows, and is drawn until it has twice the size that it has in the well."""
    depth = np.nan_to_num(result.threshold - np.asarray(result.potential), posinf=0.0, neginf=0.0)
    depth = depth if depth.max() > 0 else -depth
    inside = np.abs(wave[depth >= MINOR * depth.max()]).max()
    return np.where(np.abs(wave) <= 2 * inside, wave / (2 * inside or 1.0), np.nan)


def directions_of(result: Result | LocalDensity) -> np.ndarray:
    """Give the unit vector of each axis, as rows."""
    return np.array(result.directions or np.eye(len(result.axes)))


def _spans(result: Result, drawn: Sequence[Drawn]) -> list[slice]:
    """On each axis, the points where any of the wavefunctions shows, with a margin, or a whole period."""
    shape = tuple(map(len, result.axes))
    shows = np.concatenate([abs(wave).reshape(-1, *shape) > SLIGHT for _, _, wave in drawn]).any(axis=0)
    spans = []
    for axis, points in zip(result.axes, np.nonzero(shows), strict=True):
        ends = axis[[points.min(), points.max()]]
        start, stop = np.searchsorted(axis, ends + MINOR * (ends - ends[::-1]))
        spans.append(slice(max(start - 1, 0), stop + 1))
    return [slice(None) if period else span for span, period in zip_longest(spans, result.periods)]


def _energy_range(potential: np.ndarray, levels: Sequence[float]) -> tuple[float, float]:
    """Show the levels and the well, but not all of a steep wall or a singularity."""
    low = min(levels)
    high = max(levels)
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
    job = result.job
    (x,) = result.axes
    curves = np.array(np.diagonal(potential).T if potential.ndim == 3 else potential[None])
    field = sum(job.potential.field)
    units = job.units
    if job.particle.angular_momentum is None:
        return curves + field * x
    momenta = np.array(job.particle.degrees(len(curves)))[:, None]
    inertia = 2 * mass_function(job)(x * units.bohr) * units.hartree * (x * units.bohr) ** 2
    with np.errstate(divide="ignore"):
        return curves - abs(field) * x + momenta * (momenta + 1) / np.where(momenta, inertia, 1)


def _draw_wave(axes: Axes, result: Result, x: np.ndarray, level: float, curve: np.ndarray) -> None:
    """Of coupled channels the real parts alone, each in the colour of its number."""
    if curve.ndim == 1:
        axes.plot(x, level + curve.real, color=style.COLOURS[0], label=r"Re $\psi$", zorder=3)
        axes.plot(x, level + curve.imag, color=style.COLOURS[1], ls="--", label=r"Im $\psi$")
        return
    for i in np.sort(np.argsort(-abs(curve).max(axis=1))[:MOST_CHANNELS]):
        name = i + 1 if result.job.channels else rf"\ell = {result.job.particle.degrees(1)[0] + i}"
        axes.plot(x, level + curve[i].real, color=style.series(i)["color"], label=rf"Re $\psi_{{{name}}}$")


def _curves(result: Result, potential: np.ndarray, page: Sequence[Drawn]) -> Figure:
    """Draw each wavefunction about its own level, in arbitrary units."""
    (span,) = _spans(result, page)
    x = result.axes[0][span] * directions_of(result)[0, 0]
    curves = _effective(result, potential)[:, span]
    levels = [state.re for _, state, _ in page]
    low, high = _energy_range(curves.min(axis=0), [*levels, *result.thresholds[:2]])
    height = (high - low or abs(high) or 1.0) / 3
    bottom = min(low, min(levels) - height) - height / 4
    top = max(high, max(levels) + height) + height / 2
    shown = np.clip(curves, bottom - height, top + height)
    momentum = result.job.particle.angular_momentum
    label = r"$V_\mathrm{eff}$" if np.any(momentum or 0) else "$V$"
    columns = 2 if len(page) == 4 else style.COLUMNS
    figure, grid = style.panels(len(page), columns, 1 / min(len(page) + 1, style.COLUMNS))
    for axes, (number, state, wave) in zip(grid, page, strict=True):
        axes.fill_between(x, bottom, shown.min(axis=0), facecolor="0.92", lw=0)
        axes.plot(x, shown.T, **style.GUIDE)[0].set_label(label)
        axes.axhline(state.re, ls=":", label="Re $E$", **style.GUIDE)
        _draw_wave(axes, result, x, state.re, height * wave[..., span])
        axes.set(xlim=(x.min(), x.max()), ylim=(bottom, top), title=style.caption(number, state))
        style.note(axes, rf"$\theta = {state.theta:.3g}$")
    figure.supxlabel(f"${'x' if momentum is None else 'r'}$ ({style.unit(result.job.units.length)})")
    figure.supylabel(f"energy ({style.unit(result.job.units.energy)})")
    style.legend_above(figure, style.labelled(grid))
    return figure


def _cartesian(direction: np.ndarray) -> str:
    """The name of the Cartesian axis along a unit vector, if there is one."""
    (along,) = np.nonzero(abs(direction) > SINGLE_PRECISION)
    return "xyz"[along[0]] if len(along) == 1 else ""


def _vector(components: np.ndarray, size: float = 1.0) -> str:
    digits = 3 if np.count_nonzero(abs(components) > SINGLE_PRECISION * size) < 3 else 2
    return ", ".join(f"{{{0 if abs(x) < SINGLE_PRECISION * size else x:.{digits}g}}}" for x in components)


def _frame(directions: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the same plane as these two: Cartesian axes, as far as it holds them."""
    projector = np.linalg.pinv(directions) @ directions
    within = np.eye(len(projector))[np.diag(projector) > 1 - SINGLE_PRECISION**2]
    if len(within) == 2:
        return within
    first = within[0] if len(within) else directions[0]
    second = max(directions - np.outer(directions @ first, first), key=np.linalg.norm)
    return np.array([first, second / np.linalg.norm(second)])[:: -1 if _cartesian(first) == "z" else 1]


def _tiled(
    result: Result, plane: Sequence[int], lines: list[np.ndarray], wave: np.ndarray, potential: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Continue a slice by Bloch's theorem over whole cells: so many that it is about square."""
    length = max(map(np.ptp, lines))
    lines = list(lines)
    for side, axis in enumerate(plane):
        if result.periods and (period := result.periods[axis]):
            count = len(lines[side])
            cells, points = np.divmod(
                np.arange(count * np.clip(round(length / period), 1, _MOST_CELLS) + 1), count
            )
            lines[side] = lines[side][points] + period * cells
            wave = wave.take(points, side) * on_axis(np.exp(2j * np.pi * result.k[axis] * cells), side, 2)
            potential = potential.take(points, side)
    return lines, wave, potential


def draw_image(
    axes: Axes, lines: list[np.ndarray], values: np.ndarray, placing: np.ndarray, **how: Any
) -> None:
    """Draw values up to 1. The point (x, y) along `lines` goes to (x, y, 1) @ `placing`."""
    x, y = lines
    dx, dy = ((axis[1] - axis[0]) / 2 for axis in lines)
    extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
    shear = Affine2D.from_values(*placing.ravel())
    axes.imshow(values.T, vmax=1, extent=extent, transform=shear + axes.transData, **how)
    across, up = shear.transform(list(product(extent[:2], extent[2:]))).T
    axes.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))


def place_slice(
    axes: Axes, result: Result | LocalDensity, spans: list[slice], plane: list[int], peak: Sequence[Any]
) -> tuple[tuple[Any, ...], list[np.ndarray], np.ndarray, list[str]]:
    """Label a panel for a plane through the point `peak` of the grid.

    Returns the index of the slice, its lines and placing for `draw_image`, and in 3D a note of where it is.
    """
    directions = directions_of(result)
    unit = style.unit(result.job.units.length)
    cut = tuple(span if axis in plane else peak[axis] for axis, span in enumerate(spans))
    lines = [result.axes[axis][spans[axis]] for axis in plane]
    origin = [0 if n in plane else axis[peak[n]] for n, axis in enumerate(result.axes)] @ directions
    frame = _frame(directions[plane])
    placing = np.array([*directions[plane], origin]) @ frame.T
    names = [_cartesian(row) or rf"\mathbf{{r}} \cdot ({_vector(row)})" for row in frame]
    axes.set(xlabel=f"${names[0]}$ ({unit})", ylabel=f"${names[1]}$ ({unit})")
    if len(spans) == 2:
        return cut, lines, placing, []
    foot = origin - placing[2] @ frame  # the plane's nearest point to the origin
    name = _cartesian(np.cross(*frame))
    place = _vector(foot[["xyz".index(name)]] if name else foot, np.ptp(lines[0]))
    return cut, lines, placing, [f"${name} = {place}$" if name else f"at $({place})$"]


def _maps(result: Result, potential: np.ndarray, page: Sequence[Drawn]) -> Figure:
    """Draw Re ψ under contours of V. In 3D the planes cross where Re ψ peaks, so none is a nodal plane."""
    spans = _spans(result, page)
    planes = [list(plane) for plane in combinations(range(len(spans)), 2)]
    figure, grid = style.panels(len(page) * len(planes), style.COLUMNS, 1 / style.COLUMNS)
    for axes, ((number, state, wave), plane) in zip(grid, product(page, planes), strict=True):
        peak = np.unravel_index(wave.real.argmax(), wave.shape)
        cut, lines, placing, notes = place_slice(axes, result, spans, plane, peak)
        lines, values, heights = _tiled(result, plane, lines, wave[cut], potential[cut])
        draw_image(axes, lines, values.real, placing, vmin=-1)
        low, high = np.nanpercentile(heights, [0.5, 99.5])  # a nucleus must not take all the contours
        if high > low:
            points = np.stack(np.broadcast_arrays(lines[0][:, None], lines[1], 1.0), -1) @ placing
            axes.contour(*points.T, heights.T, np.linspace(low, high, 6)[1:-1], colors="0.5")
        if plane == planes[len(planes) // 2]:
            axes.set_title(style.caption(number, state))
        style.note(axes, ",  ".join(notes + [rf"$\theta = {state.theta:.3g}$"] * (plane == planes[0])))
    style.colour_bar(figure, ScalarMappable(Normalize(-1, 1)), grid, r"Re $\psi$ / max $|\psi|$")
    return figure


def wavefunctions(result: Result) -> Iterator[Figure]:
    """Draw the complex-scaled wavefunction of each state, at its reported angle."""
    if result.potential is None:
        return
    found = [(n, state, state.wavefunction) for n, state in enumerate(result.states, 1)]
    saved = [(n, state, wave) for n, state, wave in found if wave is not None]
    draw = _curves if len(result.axes) == 1 else _maps
    for page in style.pages(saved, 4 if len(result.axes) == 3 else style.COLUMNS**2):
        drawn = [
            (n, state, (_near_the_well if state.kind == "virtual" else _peak_of_one)(result, wave))
            for n, state, wave in page
        ]
        yield draw(result, result.potential.real, drawn)
