"""The ways out of a line: where its elements may end, and what lies beyond.

At each end the channels are those that diagonalise the potential at infinity. The elements go on until the
coupling of those has died away, so that each has a Jost solution of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from resonator.potentials.line.channels import ChannelEnd, Coupled
from resonator.potentials.line.ends import Curve, FormulaEnd, TableEnd
from resonator.potentials.line.profile import Profile
from resonator.potentials.line.trace import SIGNS, Trace
from resonator.scattering.jost import Exit

_STEEP = 16.0  # the |d log V / d log r| above which a potential is no tail, and belongs to the elements
_FAINT = 1e-14  # radians, or of the level: a feature that no wave notices
_NEAREST = 0.02  # of the grid's length: the least radius
_CLEAR = 1.02  # times the distance of the last step
_STEADY_MASS = 1e-12  # a relative change of the mass that is none
_MOST_PHASE = 2e4  # radians within the radius, for the sake of what is neither a step nor on the grid
_UNCOUPLED = 1e-11  # radians: a coupling that may be left out
_COUPLED_PHASE, _LEAST_PHASE = 4e3, 100.0  # the most within the radius for its sake: in all channels, in each
_LADDER = np.geomspace(1, 1e12, 560)  # of the least radius: where couplings are looked at
_STRONGER = 3.0  # times as much coupling is left out, to see what that does
_CHARGE_DISTANCES = 2.0**12, 2.0**9, 2.0**18  # of the radius: where a charge is read, and read again
_NO_CHARGE = 1e-8  # of the largest in the matrix
_FADING = 6  # the power of 1/r with which the misfit at the end of a table is taken to go on
_DRIFT = 10.0  # standard deviations of a table: a slow drift that its fits may all have missed
MOST_GROUPS = 8  # of a table's columns or steps, whose errors are tried one group at a time


@dataclass(frozen=True, eq=False)
class Reading:
    """One entry of the potential, or a change of it, at the distances r beyond `reach`."""

    level: float
    tail: Curve  # less that level, if it is finite
    charge: float = 0.0
    reach: float = 0.0


Change = dict[int, Reading]  # by the number of the entry


def entries_of(profile: Profile) -> tuple[Sequence[Trace], Sequence[tuple[np.ndarray, np.ndarray]]]:
    """The different functions in the potential, and the rows and columns of each."""
    if isinstance(profile, Coupled):
        return profile.traces, profile.places
    return [profile], [(np.zeros(1, int), np.zeros(1, int))]


class Mouth:
    """An end that waves can leave by. Distances r run outwards from the centre, and energies are absolute."""

    def __init__(self, profile: Profile, side: int) -> None:
        self.profile, self.side, self.sign = profile, side, SIGNS[side]
        self.mass, end = float(profile.mass(profile.probes[[-side]])[0]), profile.ends[side]
        self._traces, self._places = entries_of(profile)
        self._readings = [self._reading(trace) for trace in self._traces]
        self.frame, self.outlets = np.eye(profile.count), list(profile.outlets(side))  # [channel, way out]
        self._barriers = np.array(getattr(profile, "degrees", [profile.degree]), float)
        self._barriers *= self._barriers + 1
        if isinstance(end, ChannelEnd):
            if end.frame is None:
                self.outlets = [self.outlets[i] for i in np.argsort(end.order)]
            else:
                largest = np.abs(end.frame).round(9).argmax(axis=0)
                self.frame = end.frame * np.sign(end.frame[largest, np.arange(profile.count)])
        self.levels = np.array([outlet.level for outlet in self.outlets])
        self.degrees = np.sqrt(self._barriers @ self.frame**2 + 0.25) - 0.5

    def place(self, r: np.ndarray | float) -> np.ndarray:
        return self.profile.center + self.sign * np.asarray(r)

    def radius(self, energies: np.ndarray) -> float:
        """From which on the mass is constant, tails change only on the scale of r, and nothing couples."""
        least, fastest = self._least, self.wavenumber(energies.max())
        if not (finite := np.isfinite(self.levels)).any():
            return least
        slowest = np.sqrt(2 * self.mass * np.abs(np.subtract.outer(energies, self.levels[finite])).min())
        rough = max(self._rough(reading, slowest) for reading in self._readings)
        left = self._coupling_beyond(fastest)
        coupled = least * _LADDER[np.argmax(left < _UNCOUPLED * min(fastest * least, 1))]
        most = max(max(_COUPLED_PHASE / self.profile.count, _LEAST_PHASE) / fastest, _STRONGER * least)
        return float(max(least, min(rough, _MOST_PHASE / fastest), min(coupled, most)))

    def wavenumber(self, energy: float) -> float:
        """That of the fastest wave far away, or if there is none, about the inverse size of the potential."""
        kinetic = energy - self.levels[np.isfinite(self.levels)].min(initial=np.inf)
        return float(np.sqrt(2 * self.mass * kinetic)) if kinetic > 0 else 1 / self._least

    def exits(self, radius: float, change: Change | None = None, distance: int = 0) -> list[Exit]:
        """For each way out. A formula's charge is read at one of several distances."""
        exits, change = [], change or {}
        for way, (outlet, weights) in enumerate(zip(self.outlets, self._weights, strict=True)):
            parts = [(weights[k], self._readings[k]) for k in np.flatnonzero(weights)]
            more = [(weights[k], reading) for k, reading in change.items() if weights[k]]
            offset = 0.0
            if not all(np.isfinite(reading.level) for _, reading in parts):
                offset = sum(w * _finite(reading.level) for w, reading in parts) - _finite(outlet.level)
            charge = 0.0
            if np.isfinite(outlet.level):
                far = radius * _CHARGE_DISTANCES[distance]
                charge = sum(w * _charge(own, far) for w, own in parts) + sum(w * r.charge for w, r in more)
                charge *= abs(charge) > _NO_CHARGE * max(abs(own.charge) for own in self._readings)
            level = outlet.level + sum(w * reading.level for w, reading in more)
            tail, shift = partial(_summed, parts + more, offset), self.sign * self.profile.center
            exits.append(Exit(radius, self.mass, level, tail, charge, float(self.degrees[way]), shift))
        return exits

    def changes(self) -> Iterator[list[Change]]:
        """For each cause of error in the tails of a table, some changes that stand for it."""
        ends = {k: t.ends[self.side] for k, t in enumerate(self._traces)}
        tables = [(k, end) for k, end in ends.items() if isinstance(end, TableEnd)]
        for group in (tables[first::MOST_GROUPS] for first in range(min(len(tables), MOST_GROUPS))):
            others = {k: list(_differences(end)) for k, end in group}
            count = max(map(len, others.values()))
            yield [{k: own[n] for k, own in others.items() if n < len(own)} for n in range(count)]
            yield [{k: doubt(end) for k, end in group} for doubt in (_mismatch, _drift)]

    def matrix(self, change: Change, x: np.ndarray) -> np.ndarray:
        """[point, channel, channel]: what a change adds at real points."""
        r, total = self.sign * (x - self.profile.center), np.zeros((len(x), *self.frame.shape))
        for k, reading in change.items():
            there, (rows, columns) = np.flatnonzero(r > reading.reach), self._places[k]
            values = (reading.tail(r[there]).real + reading.level)[:, None]
            total[there[:, None], rows, columns] = total[there[:, None], columns, rows] = values
        return total

    def uncoupling(self, radius: float, energy: float, x: np.ndarray) -> np.ndarray:
        """[point, channel, channel]: a change that ends the coupling before the radius does."""
        ladder, left = self._least * _LADDER, np.log(self._coupling_beyond(self.wavenumber(energy)) + 1e-300)
        earlier = np.interp(-np.log(_STRONGER) - np.interp(radius, ladder, left), -left, ladder)
        r, total = self.sign * (x - self.profile.center), np.zeros((len(x), *self.frame.shape))
        there = (r > min(earlier, radius / _CLEAR)) & (r > self._least / _CLEAR)
        total[there] = -self.frame @ self._coupling(r[there]) @ self.frame.T
        return total

    @cached_property
    def _weights(self) -> np.ndarray:
        """[way out, entry]: the share of each entry in the potential of each."""
        parts = (
            np.sum(self.frame[rows] * self.frame[columns], axis=0) * (1 if rows[0] == columns[0] else 2)
            for rows, columns in self._places
        )
        return np.array(list(parts)).T

    def _coupling(self, r: np.ndarray) -> np.ndarray:
        """[point, way out, way out], with no diagonal."""
        total = np.eye(len(self.frame)) * self._barriers / (2 * self.mass * r[:, None, None] ** 2)
        for (rows, columns), reading in zip(self._places, self._readings, strict=True):
            values = _summed([(1.0, reading)], 0.0, r)[:, None]
            total[:, rows, columns] += values
            total[:, columns, rows] += values * (rows != columns)
        turned = self.frame.T @ total @ self.frame
        rounding = (
            _FAINT
            * np.abs(total).max(axis=(1, 2), keepdims=True)
            * (np.count_nonzero(self.frame) > len(self.frame))
        )
        return turned * (np.abs(turned) > rounding) * (1 - np.eye(len(self.frame)))

    def _coupling_beyond(self, wavenumber: float) -> np.ndarray:
        """About the phase that it makes, from each distance of the ladder on."""
        r = self._least * _LADDER
        parts = 2 * self.mass * self._couplings * np.minimum(r, 1 / wavenumber) * np.gradient(r)
        parts *= np.minimum(wavenumber * r, 1)
        return np.append(np.cumsum(parts[::-1])[::-1][:-1], 0)

    @cached_property
    def _couplings(self) -> np.ndarray:
        return np.abs(self._coupling(self._least * _LADDER)).max(axis=(1, 2))

    def _reading(self, trace: Trace) -> Reading:
        end = trace.ends[self.side]
        if isinstance(end, FormulaEnd):
            return Reading(end.level, lambda r: end.function(r) - _finite(end.level), end.charge)
        if isinstance(end, TableEnd):
            return Reading(end.level, replace(end.tail, level=0.0), end.charge, end.extent)
        reach = far.reach if (far := end.far()) else 0.0
        return Reading(end.level, lambda r: trace(self.place(r)) + trace.origin, 0.0, reach)

    @cached_property
    def _probes(self) -> np.ndarray:
        r = self.sign * (self.profile.probes[:: self.sign] - self.profile.center)
        return r[r > 0]

    @cached_property
    def _least(self) -> float:
        """Past every step and barrier, every change of the mass, and the end of a table."""
        profile, sign, r = self.profile, self.sign, self._probes
        grid, varying = profile.samples.axes[0], np.abs(profile.mass(self.place(r)) / self.mass - 1)
        well = max(sign * (relief.well[self.side] - profile.center) for relief in profile.reliefs)
        radii = [
            _NEAREST * np.ptp(grid) + max(profile.start - profile.center, 0),
            min(well, sign * (grid[-self.side] - profile.center)),
            *(_CLEAR * sign * (profile.breaks - profile.center)),
            *r[np.minimum(np.flatnonzero(varying > _STEADY_MASS)[-1:] + 1, len(r) - 1)],
            *(reading.reach for reading in self._readings),
        ]
        return float(max(radii))

    def _rough(self, reading: Reading, wavenumber: float) -> float:
        """The last distance at which a formula is no tail."""
        if reading.reach or not np.isfinite(reading.level):
            return 0.0
        r = self._probes
        excess = _summed([(1.0, reading)], 0.0, r)
        sizes = np.abs(excess) + 1e-300
        steep = np.abs(np.diff(np.log(sizes))) > _STEEP * np.diff(np.log(r))
        steep |= np.sign(excess[1:]) * np.sign(excess[:-1]) < 0
        felt = sizes > _FAINT * (wavenumber / (self.mass * r) + abs(reading.level)) + 1e-299
        return float(r[1:][steep & (felt[1:] | felt[:-1])].max(initial=0))


def _finite(level: float) -> float:
    return level if np.isfinite(level) else 0.0


def _summed(parts: Sequence[tuple[float, Reading]], offset: float, r: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        tails = (w * np.clip(np.nan_to_num(own.tail(r).real), -1e100, 1e100) for w, own in parts)
        return sum(tails, offset + 0 * r)


def _charge(reading: Reading, far: float) -> float:
    """The limit of r V. A phase multiplies its error by η log r, so a formula's is extrapolated in 1/r."""
    if reading.reach or not reading.charge:
        return reading.charge
    steps = 2.0 ** np.arange(4)
    products = far * steps * reading.tail(far * steps).real
    return float(np.polynomial.polynomial.polyfit(1 / steps, products, len(steps) - 1)[0])


def _differences(end: TableEnd) -> Iterator[Reading]:
    best = Reading(0.0, replace(end.tail, level=0.0))
    for other in end.tail.alternatives:
        tail = partial(_summed, [(1.0, Reading(0.0, replace(other, level=0.0))), (-1.0, best)], 0.0)
        yield Reading(other.level - end.level, tail, other.charge - end.charge, end.extent)


def _mismatch(end: TableEnd) -> Reading:
    size = end.far().mismatch
    return Reading(0.0, lambda r: size * (end.extent / r) ** _FADING, 0.0, end.extent)


def _drift(end: TableEnd) -> Reading:
    """Unless the level is given, data that still change in their last quarter may go on to do so."""
    change = np.ptp(end.values[3 * len(end.values) // 4 :])
    size = float(min(change, _DRIFT * end.noise[-1])) * (end.uncertainty > 0)
    return Reading(size, lambda r: -size * (end.extent / r) ** _FADING, 0.0, end.extent)
