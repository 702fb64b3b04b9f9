"""A result cut down to what tracking needs: its levels, with wavefunctions of bounded size."""

from dataclasses import dataclass

import numpy as np

from resonator.results import Result, State, TrajectoryPoint
from resonator.results.pieces import thinning

_DEGENERATE = (1e-10, 1e-6)  # relative splittings that always, and that never, make one level
MOST_SAMPLES = 2**18  # of a wavefunction; larger ones are thinned out, which overlaps hardly feel


@dataclass(frozen=True, eq=False)
class Level:
    """One state, or several that are degenerate."""

    states: tuple[int, ...]  # its copies, as places in `Result.states`
    kind: str
    energy: complex
    resolution: float  # a level this close is the same level
    errors: dict[float, float]  # by angle
    waves: dict[
        float, np.ndarray
    ]  # by angle: [copy, channel, *grid], with one channel unless they are coupled


@dataclass(frozen=True, eq=False)
class PointLevels:
    """The levels of one point of a sweep, on its grid or a thinned one."""

    levels: tuple[Level, ...]
    axes: tuple[np.ndarray, ...]
    depth: np.ndarray  # |V − threshold| on `axes`
    rotated: bool  # under exterior scaling, the wavefunctions are those of the real axis at every angle

    @property
    def channels(self) -> int:
        return max((wave.shape[1] for level in self.levels for wave in level.waves.values()), default=1)

    @property
    def nbytes(self) -> int:
        return self.depth.nbytes + sum(wave.nbytes for level in self.levels for wave in level.waves.values())


def _resolution(point: TrajectoryPoint | State, threshold: float) -> float:
    scale = max(abs(point.energy - threshold), abs(point.energy))
    return min(max(2 * point.error, _DEGENERATE[0] * scale), _DEGENERATE[1] * scale)


def levels_of(result: Result) -> PointLevels:
    """Group the states of a result into degenerate levels."""
    threshold = min(result.thresholds, default=0.0)
    step = thinning(result.axes, MOST_SAMPLES)
    thinned, axes = (
        (..., *[slice(None, None, step)] * len(result.axes)),
        tuple(x[::step] for x in result.axes),
    )
    trajectories = [
        {point.theta: point for point in state.trajectory if point.wavefunction is not None}
        for state in result.states
    ]
    levels = []
    for copies, thetas in _degenerate_groups(trajectories, threshold):
        first = result.states[copies[0]]
        errors = {theta: max(trajectories[copy][theta].error for copy in copies) for theta in thetas}
        waves = {
            theta: np.array(
                [np.asarray(trajectories[copy][theta].wavefunction)[thinned] for copy in copies], complex
            ).reshape(len(copies), -1, *map(len, axes))
            for theta in thetas
        }
        resolution = _resolution(first, threshold)
        levels.append(Level(tuple(copies), first.kind, first.energy, resolution, errors, waves))
    # Where the potential never levels off, it has no inside to single out.
    has_well = result.potential is not None and result.thresholds
    depth = _depth(np.asarray(result.potential)[thinned], threshold, len(axes)) if has_well else np.zeros(())
    return PointLevels(tuple(levels), axes, np.nan_to_num(depth, posinf=0.0), result.method != "exterior")


def _depth(potential: np.ndarray, threshold: float, axes: int) -> np.ndarray:
    """Of coupled channels, each entry is counted from its own last value."""
    if potential.ndim == axes:
        return abs(potential - threshold)
    return abs(potential - potential[..., -1:]).max(axis=(0, 1))


def _degenerate_groups(
    trajectories: list[dict[float, TrajectoryPoint]], threshold: float
) -> list[tuple[list[int], set[float]]]:
    """The states of each level, and the angles at which all of them were found."""
    groups: list[tuple[list[int], set[float]]] = []
    for place, trajectory in enumerate(trajectories):
        for copies, thetas in groups:
            pairs = [
                (trajectory[theta], trajectories[copies[0]][theta]) for theta in thetas & trajectory.keys()
            ]
            if pairs:
                mine, other = min(pairs, key=lambda pair: pair[0].error + pair[1].error)
                if abs(mine.energy - other.energy) <= _resolution(mine, threshold):
                    copies.append(place)
                    thetas.intersection_update(trajectory)
                    break
        else:
            groups.append(([place], set(trajectory)))
    return groups
