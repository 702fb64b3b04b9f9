"""A job made ready to search: in hartree and bohr, with energies measured from the threshold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from resonator.job import Grid, Job, Rectangle
from resonator.parallel.team import Team
from resonator.potentials.samples import Samples, sample
from resonator.regions.windows import Box, Target, Window
from resonator.scaling.choice import Adjustments, choose
from resonator.scaling.demand import Demand
from resonator.scaling.scheme import Scheme
from resonator.wavelets.filters import Filters, daubechies

_AS_CHOSEN = Adjustments()
_TURNING_POINT = 0.6  # of the distance to the wall: the furthest out that a bound state may turn round


@dataclass(frozen=True, eq=False)
class Problem:
    job: Job
    filters: Filters
    scheme: Scheme
    reason: str  # for the choice of method
    thetas: tuple[float, ...]
    threshold: float  # absolute
    thresholds: tuple[float, ...]  # of every channel
    windows: tuple[Window, ...]
    depth: float  # of the potential's lowest point below the threshold
    lowest_level: float  # of the empty box
    warnings: tuple[str, ...]
    adjustments: Adjustments
    has_tail: bool  # whether the potential goes on as a power of 1/r
    rydberg_limit: float  # the least binding energy in a Coulomb tail that the box holds; 0 without one

    @property
    def bound_windows(self) -> list[Box]:
        """The stretches of the real axis in the rectangles where a bound state can lie."""
        boxes = [w for w in self.windows if isinstance(w, Box) and w.low.imag <= 0 <= w.high.imag]
        spans = [(max(box.low.real, -self.depth), min(box.high.real, 0.0)) for box in boxes]
        return [Box(complex(low), complex(high)) for low, high in spans if low < high]

    @property
    def rotated_windows(self) -> list[Window]:
        """The targets, and the parts of the rectangles where a resonance can be uncovered."""
        parts: list[Window] = []
        for window in self.windows:
            if isinstance(window, Box):
                # Past π/4 the continuum swings into Re E < 0, and uncovers a wedge there.
                left = -min(window.low.imag, 0) / np.tan(2 * max(self.thetas[-1], np.pi / 4))
                window = Box(complex(max(window.low.real, left), window.low.imag), window.high).below(0)
                if window.width <= 1e-12 * window.height or window.height < 0:
                    continue
            parts.append(window)
        return parts

    def scale_of(self, windows: Sequence[Window]) -> float:
        return _demand(windows, self.job.particle.mass, self.depth, self.lowest_level).energy


def pose(job: Job, samples: Samples, team: Team, adjustments: Adjustments = _AS_CHOSEN) -> Problem:
    """Collective."""
    filters = daubechies(job.numerics.order)
    if adjustments.refinement > 1:
        samples = _refined(job, samples, adjustments.refinement, team)
    threshold, hartree, mass = samples.threshold, job.units.hartree, job.particle.mass
    windows = tuple(
        Box(*(complex(re, im) * hartree - threshold for re, im in zip(w.real, w.imag, strict=True)))
        if isinstance(w, Rectangle)
        else Target(w.target * hartree - threshold, w.count)
        for w in job.windows
    )
    depth = threshold + samples.slabs.team.max(-samples.values.min(initial=np.inf))
    lowest_level = (np.pi / max(np.ptp(axis) for axis in samples.axes)) ** 2 / mass
    demand = _demand(windows, mass, depth, lowest_level)
    choice = choose(job, samples, demand, adjustments)
    return Problem(
        job=job,
        filters=filters,
        scheme=choice.scheme,
        reason=choice.reason,
        thetas=choice.thetas,
        threshold=threshold,
        thresholds=tuple(sorted({tail.level - threshold for tail in samples.tails})),
        windows=windows,
        depth=depth,
        lowest_level=lowest_level,
        warnings=(*samples.warnings, *_tail_warnings(job, samples, demand)),
        adjustments=adjustments,
        has_tail=any(tail.terms for tail in samples.tails),
        rydberg_limit=_rydberg_limit(samples, choice.scheme),
    )


def _refined(job: Job, samples: Samples, factor: float, team: Team) -> Samples:
    """A 1D or radial table, interpolated onto a grid so many times finer."""
    (x,), bohr = samples.axes, job.units.bohr
    if samples.radial:
        grid = Grid((float(x[-1]) / bohr,), (samples.spacings[0] / factor / bohr,))
        return replace(sample(replace(job, grid=grid), team), warnings=samples.warnings)
    fine = sample(replace(job, grid=Grid((), (samples.spacings[0] / factor / bohr,))), team)
    # Interpolation hides the scatter, so noise and tails stay as the data themselves show them.
    noise = None if samples.noise is None else np.interp(fine.axes[0], x, samples.noise) * np.sqrt(factor)
    return replace(fine, noise=noise, tails=samples.tails, warnings=samples.warnings)


def _rydberg_limit(samples: Samples, scheme: Scheme) -> float:
    """The binding energy of a state whose turning point leaves it room to decay before the wall."""
    span = min(float(np.ptp(axis.path(0).points.real)) for axis in scheme.axes)
    return samples.charge / (_TURNING_POINT * (span if samples.radial else span / 2))


def _demand(windows: Sequence[Window], mass: float, depth: float, lowest_level: float) -> Demand:
    corners = []
    for window in windows:
        box = (
            window
            if isinstance(window, Box)
            else Box.around(window.point, 0.1 * abs(window.point) + lowest_level)
        )
        left = min(max(box.low.real, -depth - abs(box.low.imag)), box.high.real)
        corners.append((complex(left, box.low.imag), box.below(0).high))
    return Demand(corners, mass, depth)


def _tail_warnings(job: Job, samples: Samples, demand: Demand) -> Iterator[str]:
    tail, hartree, given = samples.tails[-1], job.units.hartree, job.potential.threshold
    if given is not None and not tail.terms and tail.rival and tail.doubt > 0.01 * demand.energy:
        yield f"potential.threshold is {given:g}, but the potential ends at {tail.rival.level / hartree:g}"
