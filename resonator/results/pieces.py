"""The arrays of a result apart from it, so that they can be saved without being held whole."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from resonator.messages.errors import ResonatorError
from resonator.parallel.communicator import Communicator
from resonator.results.deferred import Later, amended, derived
from resonator.results.model import Result


class Place(NamedTuple):
    """Which array of a result: a wavefunction if it has a state, and else a potential."""

    theta: float | None = None  # None for the real potential
    order: int = 0  # in the state's trajectory, or among the scaled potentials
    state: int | None = None  # in `Result.states`


Arrays = Mapping[Place, np.ndarray | None]


class Piece(NamedTuple):
    """Some neighbouring planes across the first axis of an array."""

    place: Place
    shape: tuple[int, ...]  # of the whole array
    start: int
    planes: np.ndarray


def pieces_of(result: Result) -> Iterator[Piece]:
    """Give the arrays that a result holds, each in one piece."""
    arrays = {Place(): result.potential}
    for order, (theta, values) in enumerate(result.scaled_potentials.items()):
        arrays[Place(theta, order)] = values
    for number, state in enumerate(result.states):
        for order, point in enumerate(state.trajectory):
            arrays[Place(point.theta, order, number)] = point.wavefunction
    return (Piece(place, whole.shape, 0, whole) for place, whole in arrays.items() if whole is not None)


def with_arrays(result: Result, arrays: Arrays | Later) -> Result:
    """Give the result with these as its potentials and wavefunctions."""
    states = []
    for number, state in enumerate(result.states):
        picks = (methodcaller("get", Place(p.theta, n, number)) for n, p in enumerate(state.trajectory))
        points = (amended(point, wavefunction=derived(next(picks), arrays)) for point in state.trajectory)
        states.append(amended(state, trajectory=tuple(points)))
    potential = derived(methodcaller("get", Place()), arrays)
    scaled = derived(_scaled, arrays)
    return amended(result, states=tuple(states), potential=potential, scaled_potentials=scaled)


def _scaled(arrays: Arrays) -> dict[float, np.ndarray]:
    return {
        place.theta: values
        for place, values in arrays.items()
        if place.state is None and place.theta is not None and values is not None
    }


def thinning(axes: Sequence[np.ndarray], most_points: int) -> int:
    """The least step along every axis that leaves no more than so many points of a grid."""
    return next(step for step in count(1) if math.prod(len(axis[::step]) for axis in axes) <= most_points)


@contextmanager
def sending(pieces: Iterable[Piece], mpi: Communicator) -> Iterator[None]:
    """A block in which rank 0 draws pieces that all the ranks make together. Collective.

    The others make theirs as they leave it. If rank 0 stops early, it still receives the rest, so that
    none of them waits for ever. A `ResonatorError` is then raised on every rank.
    """
    failure = None
    try:
        yield
    except ResonatorError as error:
        failure = error
    with mpi.agreeing():
        for _ in pieces if mpi.size > 1 else ():
            pass
        if failure is not None:
            raise failure
