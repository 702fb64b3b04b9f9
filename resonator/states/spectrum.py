"""A 2D or 3D job: choosing the method and the angles, searching, and trying again where that helps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from resonator.eigen.engines import Engine
from resonator.job import Job
from resonator.regions.windows import Box, Target, Window, reach_of
from resonator.scaling.choice import choose_uniform
from resonator.scaling.demand import uncovering_angle
from resonator.scaling.scheme import Scheme, poorly_continued
from resonator.potentials.volume.field import Data
from resonator.states.search import Report, Search, energy_scale
from resonator.states.verdicts import Verdict, judge

_CORNER_ANGLE = 0.4  # uncovers every pole that is no wider than twice its height above the threshold
_LEAST_ANGLE, _MOST_ANGLE, _SPARE_ANGLE = 0.3, 1.2, 0.02
_LEVELLED = 1e-3  # of the windows' scale: the most that S_θ may be left to cut off at the grid's edge
_CONTINUED = 1e-4  # of a state's kinetic energy: an error of S_θ above which exterior scaling is tried
_FIRST_REACH, _WIDENING = 0.1, 2.5  # of the disc round a target, over the scale of energy


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What was found, in hartree from the threshold."""

    search: Search
    reason: str  # for the choice of method
    windows: Sequence[Window]
    reaches: dict[Target, float]  # the radius that was searched round each target
    verdicts: list[Verdict]  # of all eigenvalues that were converged, by real part
    radius: float  # of the disc round the threshold that is not vouched for

    @property
    def method(self) -> str:
        return "exterior" if self.search.scheme is None else self.search.scheme.method

    def asked(self, energy: complex) -> bool:
        """Whether an energy lies in a window, where the angle uncovers it."""
        inside = any(
            w.distance(energy) == 0 if isinstance(w, Box) else abs(energy - w.point) <= self.reaches[w]
            for w in self.windows
        )
        return inside and (energy.imag == 0 or np.angle(energy) >= -2 * self.search.theta)

    @property
    def states(self) -> list[Verdict]:
        return [v for v in self.verdicts if v.objection is None and self.asked(v.energy)]

    @property
    def doubtful(self) -> list[Verdict]:
        """Eigenvalues in the part that is vouched for, that are neither states nor plainly none."""
        return [
            v for v in self.verdicts if v.objection and self.asked(v.energy) and abs(v.energy) > self.radius
        ]

    @property
    def poor_angle(self) -> bool:
        """Whether resonances were searched for in a potential that was continued badly."""
        search = self.search
        asked = any(stage.plan.opens for stage in search.stages)
        return asked and poorly_continued(self.method, search.at(search.theta).defect)

    @property
    def complete(self) -> bool:
        counted = all(stage.counted and stage.fits for stage in self.search.stages)
        return counted and not self.doubtful and not self.poor_angle and self.search.masked is None


def find_spectrum(
    job: Job, data: Data, windows: Sequence[Window], engine: Engine, report: Report
) -> Spectrum:
    """Collective."""
    boxes = [w if isinstance(w, Box) else Box.around(w.point, _FIRST_REACH * abs(w.point)) for w in windows]
    needed = _needed_angle(boxes)
    scheme, reason = None, "set in the job"
    thetas = job.scaling.thetas or _angles(needed, exterior=False)
    if job.scaling.method != "exterior":
        scheme, reason = _uniform(job, data, thetas[-1], energy_scale(boxes, data.depth))
    spectrum = None
    if scheme is not None:
        spectrum = _searched(Search(engine, data, scheme, thetas), reason, windows, report)
        trouble = _trouble(spectrum)
        if job.scaling.method != "auto" or trouble is None:
            return spectrum
        reason = f"{scheme.method} was tried, and {trouble}"
    thetas = job.scaling.thetas or _angles(needed, exterior=True)
    exterior = _searched(Search(engine, data, None, thetas), reason, windows, report)
    return exterior if spectrum is None else min(spectrum, exterior, key=_badness)


def _needed_angle(boxes: Sequence[Box]) -> float | None:
    """The angle that uncovers the windows, but for a corner at the threshold. None if all lie below."""
    needs = []
    for box in boxes:
        if box.high.real > 0:
            near, far = uncovering_angle(np.array([box.low.real, box.high.real]) + 1j * box.low.imag)
            needs.append(near + _SPARE_ANGLE if box.low.real > 0 else max(far + _SPARE_ANGLE, _CORNER_ANGLE))
    return max(needs, default=None)


def _angles(needed: float | None, exterior: bool) -> tuple[float, ...]:
    if needed is None:
        return (0.3, 0.4) if exterior else (0.1, 0.2)
    widest = float(np.clip(needed, _LEAST_ANGLE, _MOST_ANGLE))
    return round(0.85 * widest, 3), round(widest, 3)


def _uniform(job: Job, data: Data, theta: float, scale: float) -> tuple[Scheme | None, str]:
    """The method that turns all of space, and why; or None, and why none will do."""
    far, frame = data.far, data.frame
    job = replace(job, scaling=replace(job.scaling, center=tuple(frame.center / job.units.bohr)))
    if job.scaling.method == "auto" and not data.samples.closed_form and far.leading_power is None:
        directions = np.hstack([np.eye(len(frame.center)), -np.eye(len(frame.center))])
        left = np.abs(far(frame.exits(directions)[:, None], directions)).max()
        if left > _LEVELLED * scale:
            return None, "the potential has not levelled off at the edge of the grid"
    return choose_uniform(job, data.samples, theta, scale)


def _searched(search: Search, reason: str, windows: Sequence[Window], report: Report) -> Spectrum:
    """The disc round each target is widened until it holds its count or meets the continuum."""
    targets = [window for window in windows if isinstance(window, Target)]
    depth, ray = search.data.depth, np.exp(2j * search.thetas[-1])
    limits = {t: abs((t.point * ray).imag) if (t.point * ray).real > 0 else abs(t.point) for t in targets}
    first = {
        t: _FIRST_REACH * max(min(abs(t.point), abs(t.point + depth)), 0.01 * abs(t.point)) for t in targets
    }
    reaches = {t: min(first[t], limits[t]) for t in targets}
    while True:
        boxes = [w if isinstance(w, Box) else Box.around(w.point, reaches[w]) for w in windows]
        search.run(boxes, report)
        verdicts = sorted((v for stage in search.stages for v in judge(stage)), key=lambda v: v.energy.real)
        energies = np.array([v.energy for v in verdicts], complex)
        short = [t for t in targets if np.sum(np.abs(energies - t.point) <= reaches[t]) < t.count]
        if not (growing := [t for t in short if reaches[t] < limits[t]]):
            break
        reaches |= {t: min(_WIDENING * reaches[t], limits[t]) for t in growing}
    slack = max((v.error for v in verdicts if v.objection is None), default=0.0)
    reaches |= {t: min(reach_of(t, energies) + 2 * slack, reaches[t]) for t in targets if t not in short}
    return Spectrum(search, reason, windows, reaches, verdicts, _radius(search, boxes))


def _radius(search: Search, boxes: Sequence[Box]) -> float:
    """A state nearer to the threshold than the basis' error could have been taken to lie across it."""
    errors = [float(np.median(stage.solutions[0].basis_errors)) for stage in search.stages if stage.solutions]
    radius = max([search.radius, *errors])
    return radius * (min(float(box.distance(0j)) for box in boxes) < radius)


def _trouble(spectrum: Spectrum) -> str | None:
    """What exterior scaling might do better."""
    if not spectrum.complete:
        return "left states in doubt"
    for state in spectrum.states:
        own = sum(state.budget.get(cause, 0.0) for cause in ("continuation", "noise", "tail"))
        if state.best[0].theta and own > _CONTINUED * state.size:
            return f"left an error of {own / state.size:.0e} of a state's kinetic energy"
    return None


def _badness(spectrum: Spectrum) -> tuple[bool, float]:
    return not spectrum.complete, max((state.error / state.size for state in spectrum.states), default=0.0)
