"""Points handed out with no rank as a dispatcher: a group takes one by creating a file with its name."""

import os
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from resonator.formats.atomic import writing


def claims(folder: Path, route: Sequence[int], group: int, groups: int) -> Iterator[int]:
    """The points of `route` that fall to this group. Each is claimed only when it is asked for.

    The groups start evenly spaced and walk along the route, so that most points follow their neighbour.
    A group that meets another's claim moves to the middle of the longest stretch that is still free.
    """
    taken: set[int] = set()
    place: int | None = len(route) * group // groups
    while place is not None:
        while place < len(route) and place not in taken:
            taken.add(place)
            if not _claim(folder / str(place)):
                break
            yield route[place]
            place += 1
        with writing(folder):
            taken.update(int(name) for name in os.listdir(folder) if name.isdecimal())
        place = _middle_of_longest_stretch(len(route), taken)


def _claim(path: Path) -> bool:
    with writing(path):
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            return False
    return True


def _middle_of_longest_stretch(count: int, taken: set[int]) -> int | None:
    stretches = (
        list(places) for is_taken, places in groupby(range(count), taken.__contains__) if not is_taken
    )
    longest = max(stretches, key=len, default=None)
    return None if longest is None else longest[len(longest) // 2]
