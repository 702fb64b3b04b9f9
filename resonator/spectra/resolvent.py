"""The scaled resolvent G = (H − E)⁻¹ on some sources at real energies, and its errors. All is collective.

One reduced resolvent serves all energies, which ascend. A doubt δV about the problem changes bᵀ G b by
−xᵀ δV x, with x = G b. That is the error of an eigenvalue with x in place of the state, so the same estimates
serve. They are made for a few x, which are the probes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from resonator.bases.interface import Report, part_of
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Eigenpairs
from resonator.eigen.reduced import ReducedResolvent, in_parts, room_for
from resonator.messages.errors import InputError
from resonator.parallel.memory import has_room
from resonator.spectra.smoothing import smoothing_errors
from resonator.spectra.space import Space
from resonator.tolerances import (
    CERTAIN,
    HALF_PRECISION,
    MINOR,
    MOST_ROUNDS,
    ROUGH,
    SAFETY,
    SLIGHT,
    VOLUME_AIM,
)

SHIFTS = 16  # energies at which a source is solved for, beyond which more cost little
_CHEAP = 5e4  # functions times solves, up to which the finest aim is kept
_BYTES = 3000  # for each function: of a Hamiltonian, of GMRES, and of a small subspace
_TINY = np.finfo(float).tiny
_PROBES = 3  # energies, evenly among all, besides that of the largest response
_SLOWEST = 0.8  # the largest ratio of one basis' error to the last one's that is allowed for


@dataclass(frozen=True, eq=False)
class Measured:
    """Some numbers in one basis."""

    values: np.ndarray
    errors: np.ndarray  # that the solves have left
    probes: Eigenpairs
    spread: Callable[
        [np.ndarray], np.ndarray
    ]  # from the errors of the probes' energies to those of the values
    sizes: np.ndarray  # against which a change is held
    changes: Callable[[np.ndarray], np.ndarray]  # from the values in another basis to how far they differ


def refined(
    space: Space, measure: Callable[[Space, float, Report], Measured], solves: int, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """Measure in ever finer bases, each to an aim that suits so many `solves`, and give the last values.

    Their errors are the change from the basis before, what both bases share, and what the solves have left.
    """
    mpi = space.needs.problem.samples.slabs.mpi

    def fits(own: Space) -> bool:
        return has_room(_BYTES * own.size / mpi.size, mpi)

    def aim(own: Space) -> float:
        finest = VOLUME_AIM if own.needs.problem.replicated else ROUGH**2
        return float(np.clip(finest * (own.size * solves / _CHEAP) ** 2, finest, SLIGHT / SAFETY))

    if not fits(space):
        raise InputError(
            f"the basis for these energies and distances needs about {_BYTES * space.size / 1e9:,.2g} GB, "
            "which is more memory than there is"
        )
    found = measure(space, aim(space), part_of(report, 0, 3))
    errors = np.full(found.values.shape, np.inf)
    before = np.inf
    for attempt in range(MOST_ROUNDS):
        unseen = MINOR * (aim(space) * space.needs.scale + space.needs.problem.noise)
        space, left_out = space.refined(found.probes, unseen)
        if not fits(space):
            break
        shared = SAFETY * found.spread(left_out)
        coarse = found.values
        found = measure(space, aim(space), part_of(report, min(attempt + 1, 2), 3))
        shared += SAFETY * found.spread(
            space.doubts(found.probes) + SAFETY * smoothing_errors(space, found.probes)
        )
        changes = found.changes(coarse)
        change = np.max(changes / (found.sizes + _TINY), initial=_TINY)
        ratio = min(change / before, _SLOWEST)
        before = change
        errors = SAFETY * max(ratio / (1 - ratio), 1) * changes + shared + found.errors
        if mpi.broadcast(np.all(changes <= (aim(space) + space.floor) * found.sizes + shared + found.errors)):
            break
    return mpi.broadcast((found.values, errors))


def subspaces(
    engine: Engine,
    h: Any,
    sources: np.ndarray,
    energies: np.ndarray,
    wanted: Callable[[ReducedResolvent, np.ndarray], np.ndarray],
    report: Report,
) -> Iterator[tuple[np.ndarray, ReducedResolvent]]:
    """Runs of the energies, each with a subspace in which |r| is as small as is `wanted` of that there."""
    sizes = h.mpi.broadcast(h.basis.norms(sources))

    def solve(chosen: np.ndarray) -> ReducedResolvent | None:
        reduced = ReducedResolvent(engine, h, sources, room_for(h, sources))
        own = energies[chosen]
        allowed = np.outer(np.full(len(own), MINOR), sizes)
        for attempt in range(MOST_ROUNDS):
            done = reduced.converge(own, allowed, lambda share: None)
            report(
                (chosen[0] + len(own) * (attempt + 1) / (attempt + 2)) / len(energies),
                "applying the resolvent",
            )
            allowed = h.mpi.broadcast(
                np.clip(wanted(reduced, own), CERTAIN * HALF_PRECISION * sizes, allowed)
            )
            if not done or np.all(reduced.misses(own) < SAFETY * allowed):
                break
        return reduced if done or len(own) == 1 else None

    for chosen, reduced in in_parts(solve, np.arange(len(energies))):
        assert reduced is not None
        yield chosen, reduced


@dataclass(frozen=True, eq=False)
class Diagonal:
    """b† G b for each source. Arrays are [energy, source]."""

    values: np.ndarray
    errors: np.ndarray
    squares: np.ndarray  # |x|²
    energies: np.ndarray
    probes: Eigenpairs  # each a sum over the sources

    def spread(self, shifts: np.ndarray) -> np.ndarray:
        """The errors that follow from those of the probes' energies."""
        if not len(shifts):
            return self.squares
        return np.interp(self.energies, self.probes.energies.real, shifts)[:, None] * self.squares


def diagonal(
    engine: Engine,
    space: Space,
    sources: np.ndarray,
    energies: np.ndarray,
    aim: float,
    report: Report,
    summed: bool = False,
) -> Diagonal:
    """To an aim for the imaginary part of each, or `summed` over the sources."""
    h = space.h
    values = np.zeros((len(energies), sources.shape[1]), complex)
    errors, squares = np.zeros((2, *values.shape))
    probes = no_probes(space)
    there = np.flatnonzero(h.mpi.broadcast(h.basis.norms(sources)))
    sources = sources[:, there] + 0j
    symmetric = space.transposed is h
    others = sources if symmetric else sources.conj()

    def wanted(reduced: ReducedResolvent, own: np.ndarray) -> np.ndarray:
        rough = np.diagonal(reduced.elements(others, own), axis1=1, axis2=2)
        sizes = np.abs(rough.imag) + ROUGH * np.abs(rough)
        sizes = np.maximum(sizes, sizes.mean(axis=1, keepdims=True) * summed)
        return np.sqrt(aim * sizes / (SAFETY * reduced.gains(own)))

    runs = subspaces(engine, h, sources, energies, wanted, report) if len(there) and len(energies) else ()
    for chosen, reduced in runs:
        own = energies[chosen]
        misses = reduced.misses(own)
        duals: Any = [(np.arange(len(own)), reduced)]
        if not symmetric:
            least = misses.max(axis=0)
            duals = subspaces(engine, space.transposed, others, own, lambda *_, least=least: least, report)
        for part, dual in duals:
            places = np.ix_(chosen[part], there)
            values[places] = reduced.diagonal(own[part], dual)
            errors[places] = misses[part] * dual.misses(own[part]) * SAFETY * reduced.gains(own[part])
        lengths = reduced.lengths(own)
        squares[np.ix_(chosen, there)] = lengths**2
        picks = np.union1d(np.linspace(0, len(own) - 1, _PROBES).astype(int), lengths.max(axis=1).argmax())
        every = np.arange(len(there))
        vectors = [reduced.solutions(np.full(len(there), own[i]), every) @ (1 / lengths[i]) for i in picks]
        probes = probes.joined(unit_probes(space, own[picks], np.array(vectors).T))
    return Diagonal(values, errors, squares, energies, probes)


def unit_probes(space: Space, energies: np.ndarray, vectors: np.ndarray) -> Eigenpairs:
    """With each vector of length 1."""
    return Eigenpairs(energies + 0j, vectors / space.h.basis.norms(vectors))


def no_probes(space: Space) -> Eigenpairs:
    """To which others can be joined."""
    return Eigenpairs(np.zeros(0, complex), space.sources(np.array([space.needs.problem.center]))[:, :0] + 0j)
