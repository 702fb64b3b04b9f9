"""What a sweep over the Bloch vector adds to its tracks: the path, the bands' widths and the continuum."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from numbers import Real

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from resonator.plots import style
from resonator.results import Result, State
from resonator.results.report import MOST_NAMES
from resonator.sweeps import Point
from resonator.tolerances import HALF_PRECISION, MINOR, ROUGH

Placing = Callable[[Sequence[Point]], list[float]]  # from points to their places on the horizontal axis


def is_path(key: str, points: Sequence[Point]) -> bool:
    """Whether the key is the Bloch vector or a component, with numbers for values, and a point is solved."""
    numbers = (x for point in points for x in np.array(point.parameters[key], object).flat)
    solved = any(point.result for point in points)
    return key.split(".")[:2] == ["lattice", "k"] and solved and all(isinstance(x, Real) for x in numbers)


def _reciprocal(results: Sequence[Result]) -> np.ndarray:
    """The reciprocal vectors as rows, in the order of `lattice.k`, which need not be that of the axes."""
    first = results[0]
    periodic = np.flatnonzero(first.periods)
    if any(one.job.lattice and tuple(np.take(one.k, periodic)) != one.job.lattice.k for one in results):
        periodic = periodic[::-1]
    vectors = np.diag(first.periods) @ first.directions
    return 2 * np.pi * np.linalg.pinv(vectors[periodic]).T


def _fraction(value: float) -> str:
    simple = Fraction(value).limit_denominator(8)
    return str(simple) if abs(simple - value) <= ROUGH * abs(value) + HALF_PRECISION else f"{value:.3g}"


def panels(key: str, run: Sequence[Point], labels: list[str]) -> tuple[Figure, list[Axes], Placing]:
    """Make the panels. A point's place is its distance along the path, with ticks at its corners."""

    def swept(points: Sequence[Point]) -> np.ndarray:
        values = (np.append(point.parameters[key], [0.0, 0.0]) for point in points)
        return np.array([value[: len(reciprocal)] for value in values])

    def steps_of(points: Sequence[Point]) -> np.ndarray:
        return np.diff(swept(points) @ reciprocal, axis=0)

    def place(points: Sequence[Point]) -> list[float]:
        return [0.0, *np.cumsum(np.linalg.norm(steps_of(points), axis=1))]

    results = [point.result for point in run if point.result]
    reciprocal = _reciprocal(results)
    if key != "lattice.k":
        reciprocal = reciprocal[[int(key.split(".")[-1])]]
    steps = steps_of(run)
    places = np.array(place(run))
    lengths = np.diff(places)
    moves = np.flatnonzero(lengths > HALF_PRECISION * places[-1])
    turns = np.linalg.norm(np.diff(steps[moves] / lengths[moves, None], axis=0), axis=1)
    doubled = 2 * swept(run)[moves]
    symmetric = np.all(abs(doubled - doubled.round()) < HALF_PRECISION, axis=1)  # where k is the same as −k
    corners = sorted({0, *moves[1:][turns > MINOR], *moves[symmetric], len(run) - 1})
    corners = corners[:: -(-len(corners) // MOST_NAMES)]
    unit = style.unit(results[0].job.units.length)
    name = "$k$" if key == "lattice.k" else key
    figure, grid = style.stacked(labels, [0], f"{name}, along a path of {places[-1]:.3g} {unit}$^{{-1}}$")
    ticks = [", ".join(map(_fraction, np.ravel(run[corner].parameters[key]).tolist())) for corner in corners]
    grid[-1].set_xticks(places[corners], [f"({tick})" if "," in tick else tick for tick in ticks])
    for axes in grid:
        axes.grid(axis="x", color="0.7", lw=0.5)
        axes.margins(x=0)
    return figure, grid, place


def draw_widths(axes: Axes, x: Sequence[float], states: Sequence[State | None], colour: str) -> None:
    """Shade Re E ± Γ/2."""
    energies = np.array([state.energy if state else np.nan for state in states], complex)
    edges = energies.real + energies.imag, energies.real - energies.imag
    axes.fill_between(x, *edges, color=colour, alpha=0.3, linewidth=0)


def draw_continuum(axes: Axes, runs: Sequence[Sequence[Point]], place: Placing) -> dict[str, Artist]:
    """Shade all above the lowest threshold, and give the legend's entry."""
    edges = [[min(p.result.thresholds if p.result else (), default=np.nan) for p in run] for run in runs]
    if np.isnan(levels := np.concatenate(edges)).all():
        return {}
    results = [point.result for run in runs for point in run if point.result]
    if searched := [z.real for result in results for polygon in result.searched for z in polygon]:
        ends = np.clip([np.nanmin(levels), np.nanmax(levels)], min(searched), max(searched))
        axes.update_datalim([(0, end) for end in ends], updatex=False)
        axes.autoscale_view()
    top = axes.set_ylim(axes.get_ylim())[1]
    for run, edge in zip(runs, edges, strict=True):
        ceiling = max(top, np.nanmax(levels))
        shade = axes.fill_between(place(run), edge, ceiling, color="k", alpha=0.08, lw=0, zorder=0)
    return {"continuum": shade}
