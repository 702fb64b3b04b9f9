"""A local potential as a term. It joins the job's own samples, so it serves in every basis."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from resonator.hamiltonian.term import Term, TermMaker
from resonator.messages.errors import InputError
from resonator.potentials.functions import Function, along_axes
from resonator.tolerances import COARSEST_AIM, ROUGH, SLIGHT

if TYPE_CHECKING:
    from resonator.bases.elements.functions.waves import Wave
    from resonator.potentials.samples import Samples


class LocalTerm(Term):
    """A term that overrides `potential` alone.

    The thresholds, the basis, the count and the errors are then those of the sum. The job's grid must show
    the term: it is not surveyed, as a formula is.
    """

    @staticmethod
    def potential(*coordinates: np.ndarray) -> np.ndarray:
        """Give V in hartree at x, at x and y, or at x, y and z, in bohr; in a radial job, at r.

        The coordinates broadcast, and may be complex. V must be analytic, and real where they are.
        """
        raise NotImplementedError

    def diagonal(self, wave: "Wave") -> np.ndarray:
        """Add it to every one of some coupled channels, whose samples it cannot join."""
        return self.potential(self.basis.axis.z)


def with_local_terms(samples: "Samples", terms: Sequence[TermMaker]) -> tuple["Samples", list[TermMaker]]:
    """Collective. Add the local terms to a job's samples, and give those with the other terms."""
    others = []
    for term in terms:
        if isinstance(term, type) and issubclass(term, LocalTerm) and not samples.entries:
            samples = _added(samples, term)
        else:
            others.append(term)
    return samples, others


def _evaluated(term: type[LocalTerm], coordinates: Sequence[np.ndarray]) -> np.ndarray:
    """Far out on a path it may overflow, as a formula may."""
    with np.errstate(all="ignore"):
        return np.asarray(term.potential(*coordinates))


def _sum_at(function: Function, term: Function, points: Sequence[np.ndarray]) -> np.ndarray:
    values = function(points)
    with np.errstate(invalid="ignore"):  # Both may have overflowed.
        return values + term(points)


def _added(samples: "Samples", term: type[LocalTerm]) -> "Samples":
    own: Function = partial(_evaluated, term)
    own = own if samples.crystal is None else along_axes(own, samples.crystal.directions)
    with samples.slabs.mpi.agreeing():
        values = samples.values + own(samples.slabs.spread(samples.axes))
        if not np.isfinite(values).all() or np.imag(values).any():
            raise InputError(f"the term {term.__name__} must be real and finite at every point of the grid")
    if _swing_beyond(samples, own) > COARSEST_AIM * samples.slabs.largest(values):
        raise InputError(f"the term {term.__name__} rises and falls beyond the grid. Give a larger one")
    total = replace(samples, values=np.ascontiguousarray(values.real))
    if samples.survey.isolated:  # The sum need not be.
        total = replace(total, survey=replace(samples.survey, isolated=None))
    if (function := samples.function) is not None:
        total = replace(total, function=partial(_sum_at, function, own))
    if (table := samples.table) is not None:
        rows = table.values + _evaluated(term, [table.x]).real
        total = replace(total, table=type(table)(table.x, rows, table.noise(table.x), bool(samples.radial)))
    return total


def _swing_beyond(samples: "Samples", term: Function) -> float:
    """By how much a term turns back, on the rays that leave the grid at its faces, edges and corners."""
    middle = np.array([(x[0] + x[-1]) / 2 for x in samples.axes])
    exits = np.array(list(product(*[[1] if samples.radial else [-1, 0, 1]] * len(middle)))).T
    halves = np.array([np.ptp(x) / 2 for x in samples.axes])
    if samples.crystal is not None:  # Along its lattice it must rise and fall.
        halves[np.array(samples.crystal.periods) > 0] = 0
    stretches = np.exp(np.arange(0, -np.log(ROUGH), SLIGHT))
    points = middle[:, None, None] + (halves[:, None] * exits)[..., None] * stretches
    with np.errstate(all="ignore"):
        steps = np.diff(np.broadcast_to(term(list(points)).real, points.shape[1:]))
    return float(np.minimum(np.nansum(steps.clip(min=0), 1), -np.nansum(steps.clip(max=0), 1)).max())
