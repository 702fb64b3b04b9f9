"""Tracks: links between the levels of different points, joined in order of falling overlap.

A link joins two tracks unless they already meet at some point, since a state cannot be there twice. The
links depend only on the saved points, so the tracks do not depend on who solved them, or in what order.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, product

import numpy as np

from resonator.sweeps.links import Link, Linker

_CERTAIN = 0.9  # a score that leaves too little of the state for any other link to compete
_PARTNERS = 32  # how many of the nearest other tracks are tried across a gap; bounds the points read back

Node = tuple[int, int]  # a point, and a place in its states


class _Tracks:
    """Each track is a dict from a point to the place of its state there, shared by all its nodes."""

    def __init__(self, counts: Sequence[int]) -> None:
        self.of = {(point, place): {point: place} for point, n in enumerate(counts) for place in range(n)}

    def apart(self, a: Node, b: Node) -> bool:
        return self.of[a].keys().isdisjoint(self.of[b].keys())

    def join(self, link: Link) -> None:
        """The copies of a level cannot be told apart, so they pair up in order where they can."""
        pairs = product(enumerate(link.copies[0]), enumerate(link.copies[1]))
        for (_, mine), (_, other) in sorted(pairs, key=lambda pair: pair[0][0] != pair[1][0]):
            a, b = (link.points[0], mine), (link.points[1], other)
            if self.apart(a, b):
                short, long = sorted((self.of[a], self.of[b]), key=len)
                long.update(short)
                self.of.update(dict.fromkeys(short.items(), long))

    def numbers(self) -> list[int]:
        """For each node, its track's number: from 1, in order of first appearance."""
        known: dict[int, int] = {}
        return [known.setdefault(id(track), len(known) + 1) for track in self.of.values()]


def _gaps(tracks: _Tracks, shape: tuple[int, ...]) -> Iterator[tuple[int, Node, Node]]:
    """For tracks that never meet: the least number of steps between them, and the nodes at either end."""
    nodes = list(tracks.of)
    numbers, points = np.array(tracks.numbers(), int), np.array([point for point, _ in nodes], int)
    for first in np.unique(numbers, return_index=True)[1]:
        track = tracks.of[nodes[first]]
        absent = np.ones(math.prod(shape), bool)
        absent[list(track)] = False
        others = np.flatnonzero(~np.isin(numbers, numbers[~absent[points]]))
        if not len(others):
            continue
        from scipy.ndimage import distance_transform_cdt

        steps, nearest = distance_transform_cdt(absent.reshape(shape), "taxicab", return_indices=True)
        steps, nearest = steps.ravel(), np.ravel_multi_index(tuple(nearest), shape).ravel()
        others = others[np.argsort(steps[points[others]], kind="stable")]
        for other in others[np.sort(np.unique(numbers[others], return_index=True)[1])[:_PARTNERS]]:
            point = int(nearest[points[other]])
            ends = sorted([(point, track[point]), nodes[other]])
            yield int(steps[points[other]]), ends[0], ends[1]


def _links_across_gaps(tracks: _Tracks, linker: Linker) -> list[Link]:
    """Links across gaps, nearest first. The certain ones are joined at once, which saves trying the rest."""
    links: list[Link] = []
    compared = set()
    for steps, a, b in sorted(set(_gaps(tracks, linker.shape))):
        if steps > 1 and (a[0], b[0]) not in compared and tracks.apart(a, b):
            compared.add((a[0], b[0]))
            for link in _best_first(linker.between((a[0], b[0]), neighbours=False)):
                links.append(link)
                if link.is_unambiguous and link.score >= _CERTAIN:
                    tracks.join(link)
    return links


def _best_first(links: Iterable[Link]) -> list[Link]:
    return sorted(links, key=lambda link: (-link.score, link.points, link.copies))


def number_tracks(counts: Sequence[int], linker: Linker) -> list[list[int]]:
    """The track of every state, given how many states each point has.

    Where two levels cross exactly, the solver returns any mixture of them. Such a point is stepped over
    like a gap, and only afterwards are its states given to the tracks that pass through.
    """
    linker.compare(linker.missing())
    tracks, near = _Tracks(counts), _best_first(chain.from_iterable(linker.near.values()))
    for link in near:
        if link.is_unambiguous:
            tracks.join(link)
    far = _best_first(_links_across_gaps(tracks, linker))
    for link in (*(link for link in far if link.is_unambiguous), *near, *far):
        tracks.join(link)
    numbers = iter(tracks.numbers())
    return [[next(numbers) for _ in range(count)] for count in counts]
