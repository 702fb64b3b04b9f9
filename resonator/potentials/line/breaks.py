"""Where a 1D or radial potential that is given in closed form has its steps and kinks, to the last digit."""

from collections.abc import Callable

import numpy as np

from resonator.formulas.formula import Formula
from resonator.job import Job
from resonator.potentials.functions import interfaces, mass_breaks, window_energies
from resonator.potentials.line.continuation import ROUNDED
from resonator.potentials.line.interpolant import steps_in
from resonator.tolerances import LINE_AIM, MINOR, MOST_ITERATIONS

_MOST_SWITCHES = 5000  # beyond which a formula switches without end, and is taken as it comes


def find_breaks(job: Job, potential: Callable[[np.ndarray], np.ndarray], probes: np.ndarray) -> np.ndarray:
    """In bohr, ascending. A formula says where they are; a Python function's steps are looked for."""
    found = [interfaces(job), mass_breaks(job)]
    for text in (job.potential.formula, job.particle.mass):
        if isinstance(text, str):
            formula = Formula(text, job.potential.parameters)
            found.append(_switches(formula, job.units.bohr, probes))
            if "r" in formula.variables and job.particle.angular_momentum is None:
                found.append(np.zeros(1))
    if job.potential.function is not None:
        values = potential(probes)
        # Terms that cancel leave steps of their own rounding.
        places = steps_in(probes, values, ROUNDED * np.abs(window_energies(job)).max())
        points, jumps = _bisected(potential, probes, places)
        found.append(points[jumps > MINOR * np.abs(np.diff(values))[places]])
    breaks = np.sort(np.concatenate(found))
    return breaks[np.diff(breaks, prepend=-np.inf) > LINE_AIM * np.abs(breaks).max(initial=0)]


def _switches(formula: Formula, bohr: float, probes: np.ndarray) -> np.ndarray:
    """Where a comparison, `abs`, `min` or the like changes its branch."""

    def branches(x: np.ndarray) -> np.ndarray:
        return formula.branches(x / bohr, np.abs(x) / bohr).astype(float)

    rows, places = np.nonzero(np.diff(branches(probes), axis=1))
    if not 0 < len(rows) <= _MOST_SWITCHES:
        return np.zeros(0)
    return _bisected(lambda x: branches(x)[rows, np.arange(len(rows))], probes, places)[0]


def _bisected(
    function: Callable[[np.ndarray], np.ndarray], probes: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Follow the larger change within some intervals of the probes: the points just past it, and its size."""
    ends = probes[np.array([places, places + 1])]
    if not len(places):
        return ends[0], ends[1]
    values = np.array([function(ends[0]), function(ends[1])])
    each = np.arange(len(places))
    for _ in range(MOST_ITERATIONS):
        middles = ends.mean(axis=0)
        between = function(middles)
        nearer = np.abs(values - between).argmin(axis=0)
        ends[nearer, each] = middles
        values[nearer, each] = between
    return ends[1], np.abs(values[1] - values[0])
