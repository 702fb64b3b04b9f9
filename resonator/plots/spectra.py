"""Photoabsorption with its lines, and the local density of states at points and as maps."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from resonator.plots import style, waves
from resonator.plots.lines import choose_scale, draw_curve, mark_poles, name_lines, shade_many
from resonator.results.report import MOST_CHANNELS
from resonator.spectra.model import AbsorptionSpectrum, LocalDensity
from resonator.tolerances import MINOR, SINGLE_PRECISION

_COLOURS = "magma"  # of a density, which is dark where it vanishes


def density_label(density: LocalDensity) -> str:
    """Name the density with its unit."""
    units = density.job.units
    return f"LDOS (1 / {style.unit(units.energy)} {style.unit(units.length)}{style.power(density.dimension)})"


def absorption(spectrum: AbsorptionSpectrum) -> Iterator[Figure]:
    """Draw the cross section with its parts, and under it the strengths of the bound lines as sticks."""
    units = spectrum.job.units
    bound = [line for line in spectrum.lines if not line.width and line.energy > line.error]
    order = np.argsort(spectrum.energies)
    x = spectrum.energies[order]
    labels = [f"cross section ({style.unit(units.length)}$^2$)"] * bool(len(x))
    labels += ["oscillator strength"] * (bool(bound) or not labels)
    places = [*x, *(line.energy for line in bound)] or [0, 1]
    figure, grid = style.stacked(labels, places, f"photon energy ({style.unit(units.energy)})")
    if len(x):
        _draw_parts(grid[0], spectrum, order)
    if bound:
        sticks: dict[tuple[int, str], tuple[float, float]] = {}
        for line in bound:  # The members of a level make one stick.
            key = line.initial, f"{line.energy:.6g}"
            sticks[key] = line.energy, sticks.get(key, (0, 0))[1] + line.strength.real
        photons, strengths = np.transpose(list(sticks.values()))
        grid[-1].vlines(photons, 0, strengths, color=style.COLOURS[0])
        grid[-1].plot(photons, strengths, "o")
        grid[-1].set_ylim(bottom=0)
    elif not len(x):
        style.note(grid[0], "the windows hold no line that absorbs")
    edges = [state.edge for state in spectrum.initial if state.edge is not None]
    for axes, edge in product(grid, edges):
        if edge <= max(places):
            axes.axvline(edge, ls=":", label="edge", **style.GUIDE)
    if entries := style.labelled(grid):
        style.legend_above(grid[0], entries)
    yield figure


def _draw_parts(axes: Axes, spectrum: AbsorptionSpectrum, order: np.ndarray) -> None:
    """Every resonance has its share drawn, and the largest are named."""
    x = spectrum.energies[order]
    total = spectrum["cross_section"][order]
    draw_curve(axes, x, total, spectrum["cross_section_error"][order], "total")
    shares: dict[str, np.ndarray] = {}
    for line, share in zip(spectrum.lines, spectrum.shares[:, order], strict=True):
        if share.any() and abs(line.strength) > line.strength_error:
            name = f"line at {line.energy:.5g}"
            shares[name] = shares.get(name, 0) + share
    if not shares:
        choose_scale(axes, "cross_section", total)
        return
    axes.plot(x, spectrum.background[order], "--", color=style.COLOURS[-1], label="background")
    named = sorted(shares, key=lambda name: -np.abs(shares[name]).max())[: MOST_CHANNELS + 1]
    colours = iter(style.COLOURS[1:])
    for name, share in shares.items():
        colour, label = (next(colours), name) if name in named else ("0.6", "other lines")
        axes.fill_between(x, share, color=colour, alpha=0.15, lw=0)
        axes.plot(x, share, lw=0.5, color=colour, label=label)
    axes.axhline(0, color="0.8", lw=0.5, zorder=0)


def local_density(density: LocalDensity) -> Iterator[Figure]:
    """Draw maps as maps, and points against energy. Many points on a line get an image too."""
    length = style.unit(density.job.units.length)
    radial = density.job.particle.angular_momentum is not None
    if density.maps is not None and density.map_errors is not None:
        if len(density.axes) > 1:
            pages = style.pages(range(len(density.maps)), 4 if len(density.axes) == 3 else style.COLUMNS**2)
            yield from (_maps(density, density.maps, density.map_errors, list(page)) for page in pages)
        else:
            x = density.axes[0] * waves.directions_of(density)[0, 0]
            yield _along(density, x, f"${'xr'[radial]}$ ({length})", density.maps, density.map_errors)
        return
    if not len(points := density.points):
        return
    steps = points - points[0]
    far = steps[np.linalg.norm(steps, axis=1).argmax()]
    size = np.linalg.norm(far)
    x = steps @ far / (size or 1)
    straight = size > 0 and np.abs(steps - np.outer(x, far / size)).max() <= SINGLE_PRECISION * size
    if not straight or len(points) <= len(style.COLOURS) or len(density.energies) > len(style.COLOURS):
        yield _by_energy(density)
    if straight and len(points) > len(style.COLOURS):
        (moving,) = np.nonzero(np.abs(far) > SINGLE_PRECISION * size)
        name = f"distance from {_place(points[0])}"
        if len(moving) == 1:
            x = points[:, moving[0]]
            name = f"${'r' if radial else 'xyz'[moving[0]]}$"
        yield _along(density, x, f"{name} ({length})", density["ldos"].T, density["ldos_error"].T)


def _place(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.4g}' for x in point)})"


def _energy(density: LocalDensity, index: int) -> str:
    return f"$E = {density.energies[index]:.6g}$ {style.unit(density.job.units.energy)}"


def _by_energy(density: LocalDensity) -> Figure:
    order = np.argsort(density.energies)
    x = density.energies[order]
    figure, (axes,) = style.stacked(
        [density_label(density)], x, f"energy ({style.unit(density.job.units.energy)})"
    )
    shade_many(axes, len(density.points))
    for values, errors in zip(density["ldos"], density["ldos_error"], strict=True):
        draw_curve(axes, x, values[order], errors[order])
    name_lines(axes, [f"at {_place(point)}" for point in density.points])
    choose_scale(axes, "ldos", density["ldos"])
    mark_poles(axes, x, density)
    return figure


def _along(
    density: LocalDensity, x: np.ndarray, label: str, values: np.ndarray, errors: np.ndarray
) -> Figure:
    """From [energy, place]: a curve for each of a few energies, or else an image."""
    x, order = np.unique(x, return_index=True)
    energies, rows = np.unique(density.energies, return_index=True)
    if len(energies) <= len(style.COLOURS):
        figure, (axes,) = style.stacked([density_label(density)], x, label)
        for row in rows:
            draw_curve(axes, x, values[row, order], errors[row, order])
        name_lines(axes, [_energy(density, row) for row in rows])
        axes.margins(x=0)
        return figure
    figure, (axes,) = style.stacked([f"energy ({style.unit(density.job.units.energy)})"], x, label)
    shown = values[np.ix_(rows, order)]
    # A narrow resonance would leave all the rest dark.
    wide = shown.max() > style.WIDE_RANGE * np.median(shown) > 0
    scale = LogNorm(np.median(shown) / style.WIDE_RANGE, clip=True) if wide else Normalize(0)
    mesh = axes.pcolormesh(x, energies, shown, cmap=_COLOURS, norm=scale, shading="nearest", rasterized=True)
    style.colour_bar(figure, mesh, [axes], density_label(density))
    return figure


def _maps(density: LocalDensity, maps: np.ndarray, errors: np.ndarray, page: list[int]) -> Figure:
    """Each map has its own scale, which is wide against its error. In 3D the planes cross where it peaks."""
    spans = [slice(None)] * len(density.axes)
    planes = [list(plane) for plane in combinations(range(len(spans)), 2)]
    figure, grid = style.panels(len(page) * len(planes), style.COLUMNS, 1 / style.COLUMNS)
    for axes, (index, plane) in zip(grid, product(page, planes), strict=True):
        values = maps[index]
        peak = np.unravel_index(values.argmax(), values.shape)
        cut, lines, placing, notes = waves.place_slice(axes, density, spans, plane, peak)
        high = values.max()
        low = max(min(values.min(), high - float(np.median(errors[index])) / MINOR), 0)
        shades = (values[cut] - low) / (high - low or 1)
        waves.draw_image(axes, lines, shades, placing, vmin=0, cmap=_COLOURS, interpolation="catrom")
        if plane == planes[len(planes) // 2]:
            axes.set_title(f"{_energy(density, index)}\n{low:.3g} to {high:.3g}")
        if notes:
            style.note(axes, notes[0])
    style.colour_bar(figure, ScalarMappable(Normalize(0, 1), _COLOURS), grid, "LDOS, over its range")
    return figure
