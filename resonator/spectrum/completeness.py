"""What a search may claim: the part of each window that it covers, and why a state there may be missing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from resonator.problem import Problem
from resonator.regions.searched import Polygon, area, contains, searched_disc, searched_polygon
from resonator.regions.windows import Box, Target, Window, reach_of
from resonator.scaling.scheme import poorly_continued
from resonator.spectrum.findings import Findings
from resonator.spectrum.selection import Trajectory

_SMALL_DISC = 0.01  # of a window's scale of energy: the most that is left out round a threshold
_UNRESOLVED = 2.0  # radians of phase a grid step, at which the kinetic energy is off by 4%
_NEARLY_STILL = 0.3  # of the continuum's virial residual
_OFF_RAY = 2.0  # e-folds that a wave loses on its way to the wall; the continuum of a box loses none
_REFLECTED = 6.0  # e-folds: what still moves with θ after so many is a reflection
_PUSHED_OUT = 0.9  # of the empty box's lowest level: a level below this is drawn down by a weak bond

Kind = Literal["solver", "resolution", "continuation", "masking", "weak binding", "Coulomb", "eigenvalue"]


@dataclass(frozen=True, eq=False)
class Gap:
    """A reason why a state may be missing."""

    kind: Kind
    energy: complex = 0j  # where
    eigenvalue: Trajectory | None = None  # that is neither a state nor plainly continuum
    text: str = ""  # from the eigensolver


@dataclass(frozen=True, eq=False)
class Claim:
    searched: tuple[Polygon, ...]  # by window
    radius: float  # of the disc round each threshold
    angle: float  # that the continuum has turned through
    gaps: tuple[Gap, ...]  # inside `searched`
    excused: tuple[Gap, ...]  # inside the discs


def claim(
    problem: Problem, bound: Sequence[Findings], rotated: Sequence[Findings], found: Sequence[Trajectory]
) -> Claim:
    """`bound` starts at θ = 0, `rotated` is by angle, and `found` is all that was met in the windows."""
    widest = rotated[-1]
    angle = _turned_angle(problem, widest)
    visible = _polygons(problem, widest, angle, 0.0)
    gaps = [
        *(Gap("solver", text=text) for text in dict.fromkeys(t for f in (*bound, *rotated) for t in f.gaps)),
        *_unresolved(problem),
        *_not_continued(problem, rotated),
        *_masked(problem, rotated),
    ]
    local = [*_too_large(problem, bound[:1]), *_unsettled(found, widest, visible)]

    def extent(gap: Gap) -> float:
        blur = gap.eigenvalue.error if gap.eigenvalue else 0.0
        return min(abs(gap.energy - threshold) for threshold in problem.thresholds) + blur

    def distance(window: Window) -> float:
        box = window if isinstance(window, Box) else Box.around(window.point, _reach(window, widest))
        return float(box.distance(np.array(problem.thresholds)).min())

    # No window loses more than a small disc: one that lies further off sets no limit.
    small = min(max(_SMALL_DISC * problem.scale_of([w]), distance(w)) for w in problem.windows)
    excused = [gap for gap in local if extent(gap) <= small]
    radius = max([min(widest.continuum.lowest_level, small), *map(extent, excused)])
    if all(distance(window) >= radius for window in problem.windows):
        radius = 0.0
    gaps += [gap for gap in local if gap not in excused]
    return Claim(_polygons(problem, widest, angle, radius), radius, angle, tuple(gaps), tuple(excused))


def _polygons(problem: Problem, found: Findings, angle: float, radius: float) -> tuple[Polygon, ...]:
    return tuple(
        searched_polygon(window, angle, radius, problem.thresholds)
        if isinstance(window, Box)
        else searched_disc(window.point, _reach(window, found), angle, radius, problem.thresholds)
        for window in problem.windows
    )


def _reach(target: Target, found: Findings) -> float:
    return next((radius for searched, radius in found.reaches if searched == target), None) or reach_of(
        target, np.array([c.energy for c in found.candidates] + [energy for energy, _ in found.others])
    )


def _strays(problem: Problem, found: Findings, loss: float) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues in the rectangles that move with θ, yet lie before every ray by a `loss` in e-folds.

    With each comes the angle that uncovers it, from the nearest threshold on its left.
    """
    energies, continuum = np.array([energy for energy, _ in found.others], complex), found.continuum
    boxes = [window for window in problem.windows if isinstance(window, Box)]
    stray = (energies.real > 0) & np.any([box.distance(energies) == 0 for box in boxes], axis=0)
    angles = np.zeros(len(energies))
    for threshold in problem.thresholds:
        above = energies - threshold
        stray &= (continuum.phase(above).imag > loss) & ~((above.real > 0) & continuum.hides(above))
        angles = np.where(above.real > 0, -np.angle(above) / 2, angles)
    return energies[stray], angles[stray]


def _turned_angle(problem: Problem, widest: Findings) -> float:
    """How far the continuum has really turned.

    Short waves see only the start of an absorbing margin, so their continuum bends up from the ray and
    hides what is beneath. Beyond half of the angle that is no longer a bend: see `_masked`.
    """
    angle = widest.continuum.angle
    if not widest.continuum.absorbing or len(problem.scheme.axes) > 1:
        return angle
    _, angles = _strays(problem, widest, _OFF_RAY)
    return float(angles[angles >= angle / 2].min(initial=angle))


def _unresolved(problem: Problem) -> Iterator[Gap]:
    """A window so high that a state there could be missed altogether."""
    top = max(w.high.real if isinstance(w, Box) else w.point.real for w in problem.windows)
    spacing = max(axis.spacing for axis in problem.scheme.axes)
    if np.sqrt(2 * problem.job.particle.mass * max(top, 0)) * spacing > _UNRESOLVED:
        yield Gap("resolution", top)


def _not_continued(problem: Problem, rotated: Sequence[Findings]) -> Iterator[Gap]:
    """Resonances that only an angle with a poor V_θ uncovers. Bound states are found at θ = 0."""
    sound = [found for found in rotated if not poorly_continued(problem.scheme.method, found.defect)]
    if not problem.rotated_windows or (sound and sound[-1] is rotated[-1]):
        return

    def uncovered(found: Findings) -> list[float]:
        return [area(polygon) for polygon in _polygons(problem, rotated[-1], found.continuum.angle, 0.0)]

    if not sound or uncovered(sound[-1]) != uncovered(rotated[-1]):
        yield Gap("continuation")


def _masked(problem: Problem, rotated: Sequence[Findings]) -> Iterator[Gap]:
    """Eigenvalues far off the ray that still move are reflections, and hide what lies below them."""
    shallowest = []
    for found in rotated:
        energies, angles = _strays(problem, found, _REFLECTED)
        energies = energies[angles < found.continuum.angle / 2]
        if not len(energies):
            return
        shallowest.append(energies[np.argmax(energies.imag)])
    yield Gap("masking", min(shallowest, key=lambda energy: energy.imag))


def _too_large(problem: Problem, unturned: Sequence[Findings]) -> Iterator[Gap]:
    """Bound states that the box cannot hold."""
    for found in unturned:
        top, level = max(box.high.real for box in problem.bound_windows), found.continuum.lowest_level
        if top > -problem.rydberg_limit:
            yield Gap("Coulomb", -problem.rydberg_limit)
        # Such a state is pushed above the threshold, but not to the empty box's level.
        elif top > -level and any(0 < energy.real < _PUSHED_OUT * level for energy, _ in found.others):
            yield Gap("weak binding", -level)


def _unsettled(found: Sequence[Trajectory], widest: Findings, visible: Sequence[Polygon]) -> Iterator[Gap]:
    """Eigenvalues in plain view that are neither states nor plainly continuum."""
    states = [t for t in found if t.objection is None]
    for doubtful in found:
        if doubtful.objection is None or not any(contains(part, doubtful.energy) for part in visible):
            continue
        best, angles = doubtful.best, {seen.theta for seen in doubtful.sightings}
        if doubtful.objection == "moves" and not doubtful.bound:
            # A state would stand out more clearly at the widest angle.
            if widest.theta not in angles or doubtful.continuum.ratio(best.energy, best.cvt) > _NEARLY_STILL:
                continue
        # It may be a poor sighting of a state, at angles where that state was not seen otherwise.
        near = (state for state in states if abs(state.energy - doubtful.energy) < doubtful.error)
        if not any(angles.isdisjoint(seen.theta for seen in state.sightings) for state in near):
            yield Gap("eigenvalue", doubtful.energy, doubtful)
