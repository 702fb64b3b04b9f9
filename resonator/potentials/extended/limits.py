"""What a function does at each end of each axis: it confines, tends to a profile, or falls for ever."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from resonator.job import Job, Rectangle
from resonator.messages.errors import InputError
from resonator.potentials.functions import Function, mass_at, window_energies
from resonator.potentials.survey import HORIZON, horizon_points
from resonator.tables.crystal import Crystal
from resonator.tolerances import COARSEST_AIM, ROUGH

SIGNS = (-1, 1)  # of the two ends of an axis
UNREACHED = 30.0  # times the scale of energy, above the windows: where no state feels the potential
_UNRELATED = 0.618 ** np.arange(3)  # factors on three distances, in no simple ratio


class Limit(NamedTuple):
    """One end of an axis. Where V `levels` off to a profile, it has reached that at `place`."""

    kind: Literal["confines", "levels", "falls"]
    place: float = np.nan


Limits = tuple[tuple[Limit, ...], ...]  # for each axis its two ends, or none if it is periodic


@dataclass(frozen=True, eq=False)
class Setting:
    """The axes of a job, and the energies at which it looks, in atomic units."""

    job: Job
    crystal: Crystal  # which need have no periods
    kinetic: float = 0.0  # about that of the fastest wave, once it is known

    @classmethod
    def of(cls, job: Job, crystal: Crystal | None, dimension: int) -> Self:
        """On the Cartesian axes, if there is no crystal."""
        return cls(job, crystal or Crystal(np.eye(dimension), (0.0,) * dimension, (0.0,) * dimension))

    @cached_property
    def mass(self) -> float:
        return mass_at(self.job)

    @cached_property
    def top(self) -> float:
        """The highest real energy of the windows."""
        return float(window_energies(self.job).max())

    @cached_property
    def span(self) -> float:
        """The range of their real energies."""
        return float(np.ptp(window_energies(self.job)) or abs(self.top) or 1.0)

    @cached_property
    def depth(self) -> float:
        """How far they reach below the real axis."""
        depths = [-w.imag[0] if isinstance(w, Rectangle) else -2 * w.target.imag for w in self.job.windows]
        return max([0.0, *depths]) * self.job.units.hartree

    @property
    def scale(self) -> float:
        """The scale of energy."""
        return max(self.span, self.kinetic)

    @property
    def ceiling(self) -> float:
        """Above it no state feels the potential."""
        return self.top + UNREACHED * max(self.scale, abs(self.top))

    @property
    def abyss(self) -> float:
        """Only a potential that falls for ever, or a singular one, gets below it."""
        return self.top - np.sqrt(HORIZON) * self.scale

    @property
    def threshold(self) -> float | None:
        """The level at infinity that the job gives."""
        given = self.job.potential.threshold
        return None if given is None else given * self.job.units.hartree

    @property
    def slopes(self) -> np.ndarray:
        """The job's static field along each axis."""
        field = np.array(self.job.potential.field or [0.0] * len(self.crystal.periods))
        return self.crystal.directions @ field * self.job.units.hartree / self.job.units.bohr

    def with_field(self, function: Function) -> Function:
        """A function of the coordinates along the axes, plus that field."""
        slopes = self.slopes
        return lambda s: function(s) + sum(slope * x for slope, x in zip(slopes, s, strict=True) if slope)

    def towards(self, point: np.ndarray) -> str:
        """Word a direction."""
        point = point @ self.crystal.directions
        return f"towards ({', '.join(f'{x:g}' for x in np.round(point / np.linalg.norm(point), 2) + 0.0)})"


def on_product(function: Function, lines: Sequence[np.ndarray]) -> np.ndarray:
    """Evaluate a function at every combination of some coordinates on each axis."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(function(np.ix_(*lines)), tuple(map(len, lines)))


def find_limits(
    setting: Setting, function: Function, probes: Sequence[np.ndarray], beyond: np.ndarray | None = None
) -> Limits:
    """Classify the ends, on the lines through some `probes` of each axis. It raises if V is none of these.

    `beyond` are points on the horizon, as columns, at which something may reach that far.
    """
    periods = setting.crystal.periods
    _require_periodic(setting, function, probes)
    far = horizon_points(len(periods))
    far[np.array(periods) > 0] = 0
    far = far if beyond is None else np.hstack([far, beyond])
    values = _at_points(function, far)
    downhill = far[:, values < setting.abyss]
    limits = tuple(
        () if period else tuple(_limit(setting, function, probes, axis, sign, downhill) for sign in SIGNS)
        for axis, period in enumerate(periods)
    )
    if not any(limit.kind == "falls" for ends in limits for limit in ends):
        _require_straight(setting, function, far, values)
    return limits


def _at_points(function: Function, points: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            return np.broadcast_to(function(list(points)).real, points.shape[1:])
    except InputError:  # A Python function need not be defined so far out.
        return np.full(points.shape[1], np.nan)


def _leads_down(function: Function, downhill: np.ndarray, axis: int, sign: int) -> bool:
    """Whether V owes its fall at some far points to an end. A valley between two axes needs both turned."""
    points = downhill[:, sign * downhill[axis] > np.abs(downhill).max(axis=0, initial=0) / 2]
    if not points.size:
        return False
    inner = points.copy()
    inner[axis] /= HORIZON
    return bool(np.any(_at_points(function, points) < _at_points(function, inner)))


def _limit(
    setting: Setting,
    function: Function,
    probes: Sequence[np.ndarray],
    axis: int,
    sign: int,
    downhill: np.ndarray,
) -> Limit:
    """Judge an end by three planes, the furthest on which the function has not overflowed.

    `downhill` are the points of the horizon, as columns, at which V has fallen without bound.
    """
    for distance in HORIZON * _UNRELATED[axis] / 4.0 ** np.arange(np.log2(HORIZON) / 2):
        lines = [*probes]
        lines[axis] = sign * distance * _UNRELATED
        planes = np.moveaxis(on_product(function, lines).real, axis, 0).reshape(len(_UNRELATED), -1)
        if not np.isnan(planes).any(axis=0).all():
            break
    planes = planes[:, ~np.isnan(planes).any(axis=0)]
    felt = np.minimum(planes[:, planes.min(axis=0) < setting.ceiling], setting.ceiling)
    fallen = np.isneginf(felt).any(axis=0)
    rises = -np.diff(felt[:, ~fallen], axis=0) / setting.scale  # outwards
    changes = (np.abs(rises) > ROUGH).any(axis=0)
    outermost = felt[0, ~fallen]
    if _leads_down(function, downhill, axis, sign) and (changes.any() or fallen.any() or not felt.size):
        return Limit("falls")
    if outermost.size and not changes.any():
        return Limit("levels", sign * distance)
    if np.any((rises < -ROUGH).all(axis=0) & (outermost < setting.top - UNREACHED * setting.scale)):
        return Limit("falls")
    # Where V falls along another axis, a wall along this one need not rise above the windows.
    if np.all(rises[:, changes] >= 0) and (downhill.size or np.all(felt[0] > setting.top)):
        return Limit("confines")
    direction = setting.towards(sign * np.eye(len(probes))[axis])
    raise InputError(
        f"far {direction} the potential goes on changing: it neither confines, nor tends to a profile, nor "
        "falls for ever. If it is periodic, give its period as lattice.vectors"
    )


def _require_periodic(setting: Setting, function: Function, probes: Sequence[np.ndarray]) -> None:
    values = np.minimum(on_product(function, probes).real, setting.ceiling)
    for axis, period in enumerate(setting.crystal.periods):
        if not period:
            continue
        lines = [x + period * (a == axis) for a, x in enumerate(probes)]
        with np.errstate(invalid="ignore"):
            changes = np.nan_to_num(
                np.abs(np.minimum(on_product(function, lines).real, setting.ceiling) - values)
            )
            excess = changes - COARSEST_AIM * (setting.scale + np.abs(values - setting.top))
        if np.any(excess > 0):
            units = setting.job.units
            vector = ", ".join(f"{x:g}" for x in period * setting.crystal.directions[axis] / units.bohr + 0.0)
            raise InputError(
                f"the potential is not periodic: over the lattice vector ({vector}) it changes by up to "
                f"{changes[excess > 0].max() / units.hartree:.2g}. It must describe the whole crystal, and "
                "not one cell"
            )


def _require_straight(setting: Setting, function: Function, far: np.ndarray, values: np.ndarray) -> None:
    """Far away, V must not depend on how far: on the horizon it is that of the profiles and their corners."""
    factors = np.where(np.abs(far) > HORIZON * ROUGH, _UNRELATED[: len(far), None] ** 2 / 2, 1)
    others = _at_points(function, far * factors)
    highest = setting.top + setting.scale
    with np.errstate(invalid="ignore"):
        changes = np.nan_to_num(np.abs(np.minimum(values, highest) - np.minimum(others, highest)))
    if changes.max() > ROUGH * setting.scale:
        raise InputError(
            f"far {setting.towards(far[:, changes.argmax()])} the potential depends on the direction, so it "
            "has no thresholds there. A wire or a surface must lie along the axes, and not widen for ever"
        )
