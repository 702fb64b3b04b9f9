"""Where and how far the path of a line may turn, and what stands in for the potential from there on."""

from dataclasses import replace
from functools import partial

import numpy as np

from resonator.bases.elements.line.echoes import past_the_last_step
from resonator.potentials.line.component import SIGNS, Component
from resonator.potentials.line.continuation import Continuation, OutgoingWaves
from resonator.potentials.line.curves import growth_rates
from resonator.potentials.line.profile import Profile
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import MINOR, MOST_GROWTH, SLIGHT

LEAST_TURN = 0.32  # radians by which the path beyond a bend turns further than θ, at the least
_RISE = 1.5  # e-folds that a wave may grow by, for the path to stay real across the potential
_CLEARANCE = 0.15  # radians between the continuum of a closed channel and a contour, at the least


def clear_of_closed(profile: Profile, energies: np.ndarray, low: float) -> float:
    """The widest angle of a path that keeps a closed channel's continuum to the right of some energies."""
    sides = [profile.levels(side) for side in range(2)]
    closed = [level for levels in sides if levels[0] <= low for level in levels if low < level < np.inf]
    energies = energies[energies.imag <= 0]  # No continuum lies above the axis.
    if not closed or not len(energies):
        return np.inf
    ray = float(np.abs(np.angle(energies - min(closed))).min())
    room = ray - np.abs(np.angle(energies - low)).max()  # which it shares with the continuum of the open ones
    return (ray - np.clip(room / 2, _CLEARANCE, np.pi / 4)) / 2


def outgoing_waves(
    profile: Profile, side: int, energies: np.ndarray, scale: float, angle: float, low: float
) -> OutgoingWaves:
    """The waves that leave at one end, on the curves whose level is at most `low`."""
    curves = profile.curves.outward(side)
    levels = profile.levels(side)
    # The lowest curve has the shortest waves, and the last that is open those that grow fastest.
    outer = np.unique([0, np.count_nonzero(levels <= low) - 1])
    rates = np.hstack([growth_rates(curves.masses, energies - curves.values[:, [i]]) for i in outer])
    growths = curves.integral(rates)
    earliest = _earliest_bend(profile, side, energies, angle, low, growths.max(axis=1))
    # Where a curve falls for ever, its value at the bend stands for a level.
    floors = [np.interp(earliest, curves.x, curves.values[:, i]) - scale for i in outer]
    kinetic = np.ravel(energies - np.where(np.isfinite(levels[outer]), levels[outer], floors)[:, None])
    wavenumbers = np.sqrt(2 * curves.masses[-1] * kinetic)
    growths = past_the_last_step(profile, side, energies, curves.x, growths)
    return OutgoingWaves(wavenumbers, np.abs(kinetic), curves.x, growths, angle, earliest, scale)


def _earliest_bend(
    profile: Profile, side: int, energies: np.ndarray, angle: float, low: float, growths: np.ndarray
) -> float:
    """The distance past every step, and if `growths` allow, past each curve's wells and main part."""
    curves = profile.curves.outward(side)
    r = curves.x
    extents, tops = (SIGNS[side] * (places[:, side] - profile.center) for places in profile.wells)
    risen, grown = r[np.searchsorted(growths[:-1], [_RISE, MOST_GROWTH])]
    highest = energies.real.max()

    def untrapped(kinetic: np.ndarray) -> float:
        """A path that turned before the last half wave of a trapped state would make it ill-conditioned."""
        phases = curves.integral(curves.wavenumbers(kinetic))
        return r[min(np.searchsorted(phases, phases[-1] - np.pi) + (phases[-1] > np.pi), len(r) - 1)]

    bends = [r[0], profile.last_change(side)]
    for values, level, extent, top in zip(curves.values.T, profile.levels(side), extents, tops, strict=True):
        if level > low:
            bends.append(min(untrapped(min(highest, level) - values), grown))
        else:
            # In a weak field the barrier is far out, and the orbits that reach it may lie above the windows.
            crest = min(np.interp(top, r, values), highest if profile.field else np.inf)
            bends.append(min(untrapped((crest - values) * (r <= top)), top))
        if len(tops) > 1 and -np.inf < level <= low:
            # A repulsive tail is turned only as far as the path, which a closed channel may hold back.
            swept = np.abs(energies - level)[-np.angle(energies - level) > angle].min(initial=np.inf)
            bends.append(min(r[values - level > swept / 2].max(initial=0), grown))
        if level < np.inf:
            bends.append(min(max(extent, SLIGHT * np.ptp(profile.samples.axes[0])), risen))
    return float(max(bends))


def continued(
    profile: Profile, side: int, waves: OutgoingWaves, energies: np.ndarray, low: float
) -> list[Continuation]:
    """Under exterior scaling: each function's continuation. All have one bend, and the largest error."""
    mass = profile.curves.masses[-side]
    few = energies[:: int(MINOR * len(energies)) + 1]

    def squares(component: Component, channel: int, r: np.ndarray, values: np.ndarray) -> np.ndarray:
        z = profile.center + SIGNS[side] * r
        total = values - profile.origin + component.field * z + profile.given.barriers(z, mass)[:, channel]
        return 2 * mass * (few - total[:, None])

    parts = []
    error = 0.0  # over the gain at the bend
    for own, (rows, _) in zip(profile.components, profile.given.places, strict=True):
        end = own.ends[side]
        opens = own.diagonal and not profile.ends[side].mixed and end.level - profile.origin <= low
        parts.append(
            part := end.continued(replace(waves, squares=partial(squares, own, rows[0]) if opens else None))
        )
        waves = replace(waves, earliest=max(waves.earliest, part.reach, part.bend))
        error = max(error, part.error / waves.gains(waves.earliest).max())
    bend = waves.earliest
    error *= waves.gains(bend).max()
    pairs = zip(parts, profile.components, strict=True)
    return [
        replace(part, reach=min(bend, own.ends[side].extent), bend=bend, error=error) for part, own in pairs
    ]


def past_the_grid(component: Component, side: int, scaled: ScaledPotential) -> Continuation:
    """Under uniform scaling: the formula, or else the level that the samples are taken to have reached."""
    samples = component.samples
    last = samples.axes[0][-side]
    reach = SIGNS[side] * (last - component.center)
    if scaled.method == "analytic" and (function := samples.function) is not None:
        return Continuation(reach, lambda r: function([component.center + SIGNS[side] * r]))
    level = component.plateau
    mismatch = abs(samples.values[-side] - samples.slope * last - level) + component.ends[side].uncertainty
    return Continuation(reach, lambda r: level + 0 * r, mismatch=mismatch)
