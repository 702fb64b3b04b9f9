"""The ways out of a line: where its elements may end, and what lies beyond."""

from dataclasses import dataclass, replace

import numpy as np

from resonator.potentials.line.ends import End, FormulaEnd, TableEnd
from resonator.potentials.line.profile import SIGNS, Profile
from resonator.potentials.line.tails import Tail
from resonator.scattering.jost import Exit

_STEEP = 16.0  # the |d log V / d log r| above which a potential is no tail, and belongs to the elements
_FAINT = 1e-14  # radians, or of the level: a feature that no wave notices
_NEAREST = 0.02  # of the grid's length: the least radius
_CLEAR = 1.02  # times the distance of the last step
_STEADY_MASS = 1e-12  # a relative change of the mass that is none
_MOST_PHASE = 2e4  # radians within the radius, for the sake of what is neither a step nor on the grid
_CHARGE_DISTANCES = 2.0**12, 2.0**9, 2.0**18  # of the radius: where a charge is read, and read again
_FADING = 6  # the power of 1/r with which the misfit at the end of a table is taken to go on


@dataclass(frozen=True, eq=False)
class Port:
    side: int  # 0 at the left end, 1 at the right
    channel: int
    exit: Exit
    variants: tuple[tuple[Exit, ...], ...] = ()  # for each cause of error, other readings of a table's tail


def ports_of(profile: Profile, energies: np.ndarray) -> list[Port]:
    """At each end that is no wall and does not confine, from left to right. Energies are absolute."""
    return [_port(profile, side, energies) for side, end in enumerate(profile.ends) if end.level < np.inf]


def _port(profile: Profile, side: int, energies: np.ndarray) -> Port:
    end, sign = profile.ends[side], SIGNS[side]
    mass = float(profile.mass(profile.probes[[-side]])[0])
    radius = _radius(profile, side, end, energies, mass)
    exit = Exit(radius, mass, end.level, np.zeros_like, end.charge, profile.degree, sign * profile.center)
    if isinstance(end, FormulaEnd):
        level = end.level if np.isfinite(end.level) else 0.0
        exit = replace(exit, tail=lambda r: end.function(r) - level)
        if not end.charge:
            return Port(side, 0, exit)
        best, *others = (replace(exit, charge=_charge(exit, far)) for far in _CHARGE_DISTANCES)
        return Port(side, 0, best, (tuple(others),))
    assert isinstance(end, TableEnd)

    def reading(tail: Tail) -> Exit:
        return replace(exit, level=tail.level, tail=replace(tail, level=0.0), charge=tail.charge)

    best, far = reading(end.tail), end.far()
    missed = replace(best, tail=lambda r: best.tail(r) + far.mismatch * (far.reach / r) ** _FADING)
    return Port(side, 0, best, (tuple(map(reading, end.tail.alternatives)), (missed,)))


def _charge(exit: Exit, far: float) -> float:
    """The limit of r V. A phase multiplies its error by η log r, so it is extrapolated in 1/r."""
    steps = 2.0 ** np.arange(4)
    r = far * exit.radius * steps
    return float(np.polynomial.polynomial.polyfit(1 / steps, r * exit.tail(r).real, len(steps) - 1)[0])


def _radius(profile: Profile, side: int, end: End, energies: np.ndarray, mass: float) -> float:
    """From which on the mass is constant, and the potential changes only on the scale of r."""
    sign, grid = SIGNS[side], profile.samples.axes[0]
    x = profile.probes[::sign]
    x = x[sign * (x - profile.center) > 0]
    r = sign * (x - profile.center)
    varying = np.flatnonzero(np.abs(profile.mass(x) / mass - 1) > _STEADY_MASS)
    least = max(
        _NEAREST * np.ptp(grid) + max(profile.start - profile.center, 0),
        *(_CLEAR * sign * (profile.breaks - profile.center)),
        *r[varying[-1:] + 1],
        min(sign * (profile.well[side] - profile.center), sign * (grid[-side] - profile.center)),
    )
    if (far := end.far()) is not None:
        return float(max(least, far.reach))
    if not np.isfinite(end.level):
        return float(least)
    wavenumbers = np.sqrt(2 * mass * np.abs(energies - end.level))
    excess = profile(x) + (profile.asymptotics.origin - end.level)
    sizes = np.abs(excess) + 1e-300
    steep = (np.abs(np.diff(np.log(sizes))) > _STEEP * np.diff(np.log(r))) | (excess[1:] * excess[:-1] < 0)
    felt = sizes > _FAINT * (wavenumbers.min() / (mass * r) + abs(end.level)) + 1e-299
    rough = r[1:][steep & (felt[1:] | felt[:-1])].max(initial=0)
    return float(max(least, min(rough, _MOST_PHASE / wavenumbers.max())))
