"""Curves of any kind against energy, alone or as a sweep has them."""

import os
from collections.abc import Iterator, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from resonator.plots import FORMATS, save_figures, spectra, style
from resonator.plots.lines import choose_scale, draw_curve, mark_poles, name_lines, shade_many
from resonator.results.report import MOST_CHANNELS
from resonator.scattering.model import Curves
from resonator.solving.kinds import ABSORB, SCATTER, AnyCurves, Kind, kind_of, load_curves, saved_in
from resonator.spectra.model import AbsorptionSpectrum, LocalDensity
from resonator.sweeps import SweepResult


@matplotlib.rc_context(style.STYLE)
def plot_curves(
    source: AnyCurves | str | os.PathLike[str],
    directory: str | os.PathLike[str] | None = None,
    *,
    formats: str | Sequence[str] = FORMATS,
) -> dict[str, Figure]:
    """Draw scattering curves, an absorption spectrum or a local density, with the errors as bands.

    Parameters
    ----------
    source : Curves, AbsorptionSpectrum, LocalDensity, str or path
        What `scatter`, `absorb` or `ldos` returned; or a folder, for all that they saved in it.
    directory : str or path, optional
        Where to save the figures. By default they are only returned.
    formats : str or sequence of str
        The suffixes of the saved files.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures, under the names "scattering", "absorption" and "ldos". More go on in "ldos-2" and so on.
    """
    if isinstance(source, str | os.PathLike):
        found = [load_curves(path) for path in saved_in(Path(source)).values() or [Path(source)]]
    else:
        found = [source]
    figures: dict[str, Figure] = {}
    for curves in found:
        figures |= style.numbered(kind_of(curves).table, _pages(curves))
    if directory is not None:
        save_figures(figures, directory, formats)
    return figures


def _pages(curves: AnyCurves) -> Iterator[Figure]:
    if isinstance(curves, Curves):
        return iter([_by_angle([("", curves)]) if curves.angles else _by_energy(curves)])
    return spectra.local_density(curves) if isinstance(curves, LocalDensity) else spectra.absorption(curves)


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
                draw_curve(axes, np.array(own.angles)[order], values[order], errors[order], label)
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
            draw_curve(axes, x, values, errors)
            choose_scale(axes, name, values)
        mark_poles(axes, x, curves)
    return figure


def swept_curves(sweep: SweepResult, along: str, kind: Kind) -> Iterator[Figure]:
    """Draw the curves of each point against energy, or against the key `along` if there is one energy."""
    pairs = ((point.parameters, getattr(point, kind.attribute)) for point in sweep.points)
    found = [(parameters, own) for parameters, own in pairs if own and len(own.energies)]
    if not found:
        return
    if kind is SCATTER and all(own.angles for _, own in found):
        yield _by_angle([(style.settings(parameters, ""), own) for parameters, own in found])
        return
    by_key = all(len(own.energies) == 1 and isinstance(parameters[along], Real) for parameters, own in found)
    labels = {}
    runs: dict[str, dict[str, list[tuple[float, float, float]]]] = {}  # by their names, and then by panel
    for parameters, own in found:
        run = runs.setdefault(style.settings(parameters, along if by_key else ""), {})
        places = [parameters[along]] if by_key else own.energies
        for name, (label, values, errors) in _panels(own).items():
            labels[name] = label
            run.setdefault(name, []).extend(zip(places, values, errors, strict=True))
    energy = f"{'photon ' * (kind is ABSORB)}energy ({style.unit(found[0][1].job.units.energy)})"
    every = [row[0] for run in runs.values() for rows in run.values() for row in rows]
    figure, grid = style.stacked([*labels.values()], every, style.key_label(along) if by_key else energy)
    for name, axes in zip(labels, grid, strict=True):
        unit = np.pi if name == "phase_shift" else 1.0
        shade_many(axes, len(runs))
        for label, run in runs.items():
            x, values, errors = np.reshape(sorted(run.get(name, [])), (-1, 3)).T
            draw_curve(axes, x, values / unit, errors / unit, label)
        choose_scale(axes, name, np.concatenate([line.get_ydata() for line in axes.lines]))
    name_lines(grid[0], list(runs))
    yield figure


def _panels(curves: AnyCurves) -> dict[str, tuple[str, Any, Any]]:
    """What a sweep shows, by name: the label, the values and their errors. Of many points, the first few."""
    if not isinstance(curves, LocalDensity):
        labels = {name: label for name, label in _labels(curves).items() if name != "s_matrix"}
        return {name: (label, curves[name], curves.errors[name]) for name, label in labels.items()}
    label = spectra.density_label(curves)
    if curves.map_maximum is not None:
        return {"maps": (f"largest\n{label}", curves.map_maximum, curves.map_maximum_error)}
    rows = zip(range(1, MOST_CHANNELS + 1), curves["ldos"], curves["ldos_error"], strict=False)
    return {f"point {n}": (f"at point {n}\n{label}", values, errors) for n, values, errors in rows}


def _labels(curves: Curves | AbsorptionSpectrum) -> dict[str, str]:
    """Of those curves that are drawn."""
    area = style.unit(curves.job.units.length) + "$^2$" * (
        curves.dimension == 3 or isinstance(curves, AbsorptionSpectrum)
    )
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


def _draw_probabilities(axes: Axes, x: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
    """|S_ij|², wherever both channels are open."""
    opens = values.any(axis=2)
    entries = np.argwhere(np.triu(values.any(axis=0)))
    for i, j in entries[: MOST_CHANNELS * (MOST_CHANNELS + 1) // 2]:
        sizes = np.where(opens[:, i] & opens[:, j], np.abs(values[:, i, j]), np.nan)
        draw_curve(axes, x, sizes**2, 2 * sizes * errors[:, i, j], f"{i + 1} → {j + 1}")
    axes.legend(ncols=2, borderaxespad=0.5)
