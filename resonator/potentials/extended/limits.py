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

    @classmethod
    def of(cls, job: Job, crystal: Crystal | None, dimension: int) -> Self:
        """On the Cartesian axes, if there is no crystal."""
        return cls(job, crystal or Crystal(np.eye(dimension), (0.0,) * dimension, (0.0,) * dimension))

    @cached_property
    def mass(self) -> float:
        return mass_at(self.job)

    @cached_property
    def top(self) -> float:
        """Of the windows."""
        return float(window_energies(self.job).max())

    @cached_property
    def span(self) -> float:
        """Their range."""
        return float(np.ptp(window_energies(self.job)) or abs(self.top) or 1.0)

    @cached_property
    def depth(self) -> float:
        """How far they reach below the real axis."""
        depths = [-w.imag[0] if isinstance(w, Rectangle) else -2 * w.target.imag for w in self.job.windows]
        return max(0.0, *depths) * self.job.units.hartree

    @cached_property
    def ceiling(self) -> float:
        return self.top + UNREACHED * max(self.span, abs(self.top))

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
    downhill = far[:, values < setting.top - np.sqrt(HORIZON) * setting.span]
    # A valley that falls between two axes needs both of them turned.
    leading = downhill / np.abs(downhill).max(axis=0, initial=1)
    limits = tuple(
        tuple(
            _limit(setting, function, probes, axis, sign, any(sign * leading[axis] > 1 / 2))
            for sign in SIGNS * (not period)
        )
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


def _limit(
    setting: Setting, function: Function, probes: Sequence[np.ndarray], axis: int, sign: int, downhill: bool
) -> Limit:
    """From the furthest planes on which the function has not overflowed."""
    for distance in HORIZON * _UNRELATED[axis] / 4.0 ** np.arange(np.log2(HORIZON) / 2):
        lines = [*probes]
        lines[axis] = sign * distance * _UNRELATED
        planes = np.moveaxis(on_product(function, lines).real, axis, 0).reshape(len(_UNRELATED), -1)
        if not np.isnan(planes).any(axis=0).all():
            break
    planes = planes[:, ~np.isnan(planes).any(axis=0)]
    felt = np.minimum(planes[:, planes.min(axis=0) < setting.ceiling], setting.ceiling)
    with np.errstate(invalid="ignore"):
        steps = -np.diff(felt, axis=0) / setting.span  # outwards
    changes = ~(np.abs(steps) <= ROUGH).all(axis=0)
    if felt.size and not changes.any():
        return Limit("levels", sign * distance)
    if downhill or np.any(
        ~(steps >= -ROUGH).any(axis=0) & (felt[0] < setting.top - setting.span * UNREACHED)
    ):
        return Limit("falls")
    if np.all(steps[:, changes] >= 0) and np.all(felt[0] > setting.top):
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
            excess = changes - COARSEST_AIM * (setting.span + np.abs(values - setting.top))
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
    highest = setting.top + setting.span
    with np.errstate(invalid="ignore"):
        changes = np.nan_to_num(np.abs(np.minimum(values, highest) - np.minimum(others, highest)))
    if changes.max() > ROUGH * setting.span:
        raise InputError(
            f"far {setting.towards(far[:, changes.argmax()])} the potential depends on the direction, so it "
            "has no thresholds there. A wire or a surface must lie along the axes, and not widen for ever"
        )
