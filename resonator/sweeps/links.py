"""Links between the levels of two points, found with only a few points' wavefunctions in memory."""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from resonator.results import Result
from resonator.sweeps.levels import PointLevels, levels_of
from resonator.sweeps.overlaps import WEAK, scores

_STRONG = 0.5  # more than half of a state can go to only one other
_SCORE_PLACES = 3  # decimals, so that the last digits of a solve do not decide a tie
_CACHE_BYTES = 2**27  # of wavefunctions kept in memory, beyond those of the two points being compared

Pair = tuple[int, int]  # of points, the earlier one first


class Link(NamedTuple):
    """A level of one point that resembles a level of another. `copies` are the states of each."""

    score: float
    points: Pair
    copies: tuple[tuple[int, ...], tuple[int, ...]]

    @property
    def is_unambiguous(self) -> bool:
        """Strong, and between levels with the same number of copies."""
        return self.score >= _STRONG and len(self.copies[0]) == len(self.copies[1])


class Linker:
    """Compares the points of a sweep. `load` gives a point's result with its arrays, or None."""

    def __init__(self, shape: tuple[int, ...], load: Callable[[int], Result | None]) -> None:
        self.shape = shape
        self.near: dict[Pair, list[Link]] = {}  # the neighbours compared so far
        self._load = load
        self._cache: OrderedDict[int, PointLevels | None] = OrderedDict()
        self._bytes = 0

    def add(self, point: int, result: Result) -> None:
        """Compare a point that was just saved with its cached neighbours, which saves reading them back."""
        self._keep(point, result if result.potential is not None else self._load(point))
        self.compare([pair for pair in self._pairs(point) if self._cache.keys() >= set(pair)])

    def missing(self) -> list[Pair]:
        """The neighbours that are not compared yet."""
        pairs = (
            pair for point in range(math.prod(self.shape)) for pair in self._pairs(point) if pair[1] == point
        )
        return [pair for pair in pairs if pair not in self.near]

    def compare(self, pairs: Iterable[Pair]) -> None:
        """Find and keep the links between these neighbours."""
        self.near.update({pair: self.between(pair, neighbours=True) for pair in pairs})

    def between(self, pair: Pair, *, neighbours: bool) -> list[Link]:
        """The links between the levels of any two points."""
        a, b = map(self._levels, pair)
        if a is None or b is None:
            return []
        table = scores(a, b, neighbours=neighbours)
        return [
            Link(round(float(table[i, j]), _SCORE_PLACES), pair, (a.levels[i].states, b.levels[j].states))
            for i, j in np.argwhere(table >= WEAK)
        ]

    def _pairs(self, point: int) -> Iterator[Pair]:
        """The point with each of its neighbours along each key."""
        for axis, size in enumerate(self.shape):
            stride = math.prod(self.shape[axis + 1 :])
            if point // stride % size > 0:
                yield point - stride, point
            if point // stride % size < size - 1:
                yield point, point + stride

    def _levels(self, point: int) -> PointLevels | None:
        if point not in self._cache:
            self._keep(point, self._load(point))
        self._cache.move_to_end(point)
        return self._cache[point]

    def _keep(self, point: int, result: Result | None) -> None:
        while self._bytes > _CACHE_BYTES and len(self._cache) > 1:
            _, oldest = self._cache.popitem(last=False)
            self._bytes -= oldest.nbytes if oldest else 0
        self._cache[point] = newest = None if result is None else levels_of(result)
        self._bytes += newest.nbytes if newest else 0
