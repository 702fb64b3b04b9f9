"""Whether the last plane of a periodic grid is a copy of the first, or the plane before that copy."""

import numpy as np

from resonator.parallel.split import SplitArray

_COPY = 1e-3  # of the change from plane to plane: two different planes are seldom so alike
_DIFFERENT = 0.1  # of the same: a copy that was computed and rounded again differs by less
_JOINS = 2.5  # times the change from plane to plane: periodic data change no faster across a face


def _changes(values: SplitArray, axis: int) -> list[float]:
    """The change from the last plane to the first, and the smaller and the larger beside it. Collective."""
    before, across, after = (np.linalg.norm(d) for d in np.diff(values.planes([-2, -1, 0, 1], axis), axis=0))
    return [float(across), *sorted(map(float, (before, after)))]


def repeats_first_plane(values: SplitArray, axis: int) -> bool | None:
    """None if the values cannot tell, as in an empty margin. Collective."""
    across, smaller, larger = _changes(values, axis)
    if across > _DIFFERENT * smaller:
        return False
    return True if larger and across <= _COPY * smaller else None


def joins_up(values: SplitArray, axis: int) -> bool:
    """Whether the first plane could follow the last. Collective."""
    across, _, larger = _changes(values, axis)
    return across <= _JOINS * larger
