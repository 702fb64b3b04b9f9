"""Where a 1D or radial potential that is given in closed form has its steps and kinks, to the last digit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from resonator.formulas.formula import Formula
from resonator.job import Job
from resonator.potentials.functions import interfaces
from resonator.potentials.line.interpolant import steps_in

_SECTIONS, _ROUNDS = 64, 11  # each round narrows a bracket by so many; together they pass rounding
_MOST = 5000  # beyond which a formula switches without end, and is taken as it comes
_SAME = 1e-12  # of the range of the breaks: those that are closer are one
_PERSISTS = 0.25  # of a jump between two samples: what must be left of it between two neighbouring floats


def find_breaks(job: Job, potential: Callable[[np.ndarray], np.ndarray], probes: np.ndarray) -> np.ndarray:
    """In bohr, ascending. A formula says where they are; a Python function's steps are looked for."""
    found, radial = [interfaces(job)], job.particle.angular_momentum is not None
    for text in (job.potential.formula, job.particle.mass):
        if isinstance(text, str):
            formula = Formula(text, job.potential.parameters)
            found.append(_switches(partial(_branches, formula, job.units.bohr), probes))
            found.append(np.zeros(int("r" in formula.variables and not radial)))
    if job.potential.function is not None:
        found.append(_jumps(potential, probes))
    breaks = np.sort(np.concatenate(found))
    return breaks[np.diff(breaks, prepend=-np.inf) > _SAME * np.abs(breaks).max(initial=0)]


def _branches(formula: Formula, bohr: float, x: np.ndarray) -> np.ndarray:
    return formula.branches(x / bohr, np.abs(x) / bohr)


def _switches(branches: Callable[[np.ndarray], np.ndarray], probes: np.ndarray) -> np.ndarray:
    rows, places = np.nonzero(np.diff(branches(probes), axis=1))
    if not 0 < len(rows) <= _MOST:
        return np.zeros(0)
    lows, highs, each = probes[places], probes[places + 1], np.arange(len(rows))
    for _ in range(_ROUNDS):
        points = np.linspace(lows, highs, _SECTIONS + 1, axis=1)
        taken = branches(points.ravel()).reshape(-1, *points.shape)[rows, each]
        places = np.argmax(taken != taken[:, :1], axis=1)
        lows, highs = points[each, np.maximum(places - 1, 0)], points[each, places]
    return highs


def _jumps(potential: Callable[[np.ndarray], np.ndarray], probes: np.ndarray) -> np.ndarray:
    values = potential(probes)
    places = steps_in(probes, values, np.finfo(float).eps * np.abs(values))
    lows, highs, each = probes[places], probes[places + 1], np.arange(len(places))
    if not len(places):
        return lows
    for _ in range(_ROUNDS):
        points = np.linspace(lows, highs, _SECTIONS + 1, axis=1)
        changes = np.abs(np.diff(potential(points.ravel()).reshape(points.shape), axis=1))
        lows, highs = (points[each, changes.argmax(axis=1) + i] for i in (0, 1))
    return highs[changes.max(axis=1) > _PERSISTS * np.abs(np.diff(values))[places]]
