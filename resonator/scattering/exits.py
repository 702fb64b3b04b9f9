"""The outer regions of a line, as in R-matrix theory: where its elements may end, and what lies beyond.

At each end the channels are those that diagonalise the potential at infinity. The elements go on until the
coupling of those has died away, so that each has a Jost solution of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from resonator.bases.elements.line.mesh import MOST_ELEMENTS
from resonator.potentials.line.component import HIGHEST, SIGNS, Component
from resonator.potentials.line.continuation import ROUNDED, Curve
from resonator.potentials.line.ends import FormulaEnd, TableEnd
from resonator.potentials.line.profile import Profile
from resonator.potentials.line.slope import SAME_LEVEL
from resonator.scattering.estimates import NOISE_DRAWS
from resonator.scattering.jost import FINE, LADDER, Exit
from resonator.tolerances import HALF_PRECISION, SLIGHT, UNDERFLOW

_STEEP = 16.0  # the |d log V / d log r| above which a potential is no tail, and belongs to the elements
_COUPLED_PHASE = 4e3  # radians in all channels together: the most within the radius for a coupling's sake
_FADING = 6  # the power of 1/r with which the misfit at the end of a table is taken to go on
CHARGE_DISTANCES = 2.0**12, 2.0**9, 2.0**18  # of the radius: where a charge is read, and read again


@dataclass(frozen=True, eq=False)
class TailTerm:
    """One function of the potential, or a change of it, at the distances r beyond `reach`."""

    level: float
    tail: Curve  # less that level, if it is finite
    charge: float = 0.0
    reach: float = 0.0

    def __call__(self, r: np.ndarray) -> np.ndarray:
        """The tail, real and finite."""
        with np.errstate(all="ignore"):
            return np.clip(np.nan_to_num(self.tail(r).real), -HIGHEST, HIGHEST)

    def charge_at(self, far: float) -> float:
        """The limit of r V. A phase multiplies its error by η log r, so a formula's is extrapolated."""
        if self.reach or not self.charge:
            return self.charge
        steps = np.exp2(np.arange(4))
        return float(np.polynomial.polynomial.polyfit(1 / steps, far * steps * self(far * steps), 3)[0])


Change = dict[int, TailTerm]  # by the number of the function


class OuterRegion:
    """An end that waves can leave by. Distances r run outwards from the centre, and energies are absolute."""

    def __init__(self, profile: Profile, side: int) -> None:
        self.profile = profile
        self.side = side
        self.frame = profile.ends[side].frame
        self.levels = profile.ends[side].levels
        self._sign = SIGNS[side]
        self._mass = float(profile.curves.masses[-side])
        self._terms = [self._term(own) for own in profile.components]
        self._shares = np.array(list(profile.given.products(self.frame))).T  # [eigenchannel, function]
        self._shares *= np.real(profile.given.factors)  # The elements hold an imaginary part, as a coupling.
        degrees = profile.given.degrees
        self.degrees = np.sqrt(degrees * (degrees + 1) @ self.frame**2 + 0.25) - 0.5

    def radius(self, energies: np.ndarray) -> float:
        """From which on the mass is constant, tails change only on the scale of r, and nothing couples."""
        least = self._least
        finite = self.levels[np.isfinite(self.levels)]
        if not len(finite):
            return least
        fastest = self._wavenumber(energies.max())
        slowest = np.sqrt(2 * self._mass * np.abs(np.subtract.outer(energies, finite)).min())
        rough = min(max(self._rough(term, slowest) for term in self._terms), MOST_ELEMENTS / fastest)
        coupled = (
            least * LADDER[np.argmax(self._phases_beyond(fastest) < FINE.tolerance * min(fastest * least, 1))]
        )
        most = max(_COUPLED_PHASE / (len(self.levels) * fastest), np.e * least)
        return float(max(least, rough, min(coupled, most)))

    def exits(
        self, radius: float, change: Change | None = None, far: float = CHARGE_DISTANCES[0]
    ) -> list[Exit]:
        """One for each eigenchannel. A formula's charge is read at `far` times the radius."""
        exits = []
        for level, degree, shares in zip(self.levels, self.degrees, self._shares, strict=True):
            terms = [(shares[k], self._terms[k]) for k in np.flatnonzero(shares)]
            more = [(shares[k], term) for k, term in (change or {}).items() if shares[k]]
            offset = charge = 0.0
            if not all(np.isfinite(term.level) for _, term in terms):
                offset = sum(share * _finite(term.level) for share, term in terms) - _finite(level)
            if np.isfinite(level):
                charge = sum(share * term.charge_at(far * radius) for share, term in terms + more)
                charge *= abs(charge) > HALF_PRECISION * max(abs(term.charge) for term in self._terms)
            level += sum(share * term.level for share, term in more)
            tail = partial(_summed, terms + more, offset)
            exits.append(
                Exit(radius, self._mass, level, tail, charge, degree, self._sign * self.profile.center)
            )
        return exits

    def changes(self) -> Iterator[list[Change]]:
        """For each cause of error in the tails of a table, some changes that stand for it."""
        ends = [own.ends[self.side] for own in self.profile.components]
        tables = [(k, end) for k, end in enumerate(ends) if isinstance(end, TableEnd)]
        for group in (tables[first::NOISE_DRAWS] for first in range(min(len(tables), NOISE_DRAWS))):
            others = {k: _other_fits(end) for k, end in group}
            count = max(map(len, others.values()))
            yield [{k: own[n] for k, own in others.items() if n < len(own)} for n in range(count)]
            yield [{k: doubt(end) for k, end in group} for doubt in (_mismatch, _drift)]

    def matrix(self, change: Change, x: np.ndarray) -> np.ndarray:
        """[point, channel, channel]: what a change adds at real points."""
        r = self._sign * (x - self.profile.center)
        values = np.zeros((len(self._terms), len(x)))
        for k, term in change.items():
            values[k, r > term.reach] = term(r[r > term.reach]) + term.level
        return self.profile.given.placed(values, self.profile.like(x))

    def uncoupling(self, radius: float, energy: float, x: np.ndarray) -> np.ndarray:
        """[point, channel, channel]: a change that leaves out e times as much coupling as the radius does."""
        ladder = self._least * LADDER
        folds = -np.log(self._phases_beyond(self._wavenumber(energy)) + np.exp(-UNDERFLOW))
        earlier = np.interp(np.interp(radius, ladder, folds) - 1, folds, ladder)
        r = self._sign * (x - self.profile.center)
        there = r > max(min(earlier, radius / (1 + SLIGHT)), self._least / (1 + SLIGHT))
        total = np.zeros((len(x), *self.frame.shape), self.profile.like(x).dtype)
        total[there] = -self.frame @ self._coupling(r[there]) @ self.frame.T
        return total

    def _term(self, component: Component) -> TailTerm:
        end = component.ends[self.side]
        if isinstance(end, TableEnd):
            return TailTerm(end.level, replace(end.tail, level=0.0), end.charge, end.extent)
        assert isinstance(end, FormulaEnd)
        return TailTerm(end.level, lambda r: end.function(r) - _finite(end.level), end.charge)

    def _wavenumber(self, energy: float) -> float:
        """That of the fastest wave far away, or if there is none, about the inverse size of the potential."""
        kinetic = energy - self.levels[np.isfinite(self.levels)].min(initial=np.inf)
        return float(np.sqrt(2 * self._mass * kinetic)) if kinetic > 0 else 1 / self._least

    def _coupling(self, r: np.ndarray) -> np.ndarray:
        """[point, eigenchannel, eigenchannel], with no real part on the diagonal."""
        channels = self.profile.given
        unit = np.eye(channels.count)
        total = channels.placed((term(r) for term in self._terms), self.profile.like(r))
        total += unit * channels.barriers(r, self._mass)[:, None]
        turned = self.frame.T @ total @ self.frame
        rounding = (
            ROUNDED * np.abs(total).max(axis=(1, 2), keepdims=True) * self.profile.ends[self.side].mixed
        )
        turned -= turned.real * unit
        return turned * (np.abs(turned) > rounding)

    def _phases_beyond(self, wavenumber: float) -> np.ndarray:
        """About the phase that the coupling makes, from each distance of the ladder on."""
        r = self._least * LADDER
        parts = (
            2
            * self._mass
            * self._couplings
            * np.minimum(wavenumber * r, 1) ** 2
            / wavenumber
            * np.gradient(r)
        )
        return np.append(np.cumsum(parts[::-1])[::-1][:-1], 0)

    @cached_property
    def _couplings(self) -> np.ndarray:
        return np.abs(self._coupling(self._least * LADDER)).max(axis=(1, 2))

    @cached_property
    def _least(self) -> float:
        """Past every step and barrier, every change of the mass, and the end of a table."""
        profile = self.profile
        grid = profile.samples.axes[0]
        well, edge = (
            np.max(self._sign * (x - profile.center)) for x in (profile.wells[1][:, self.side], grid)
        )
        nearest = SLIGHT * np.ptp(grid) + max(profile.domain.start - profile.center, 0)
        changed = (1 + SLIGHT) * profile.last_change(self.side)
        return float(max(nearest, min(well, edge), changed, *(term.reach for term in self._terms)))

    def _rough(self, term: TailTerm, wavenumber: float) -> float:
        """The last distance at which a formula is no tail."""
        if term.reach or not np.isfinite(term.level):
            return 0.0
        r = self.profile.curves.outward(self.side).x
        values = term(r)
        sizes = np.abs(values) + np.exp(-UNDERFLOW)
        steep = np.abs(np.diff(np.log(sizes))) > _STEEP * np.diff(np.log(r))
        steep |= np.sign(values[1:]) * np.sign(values[:-1]) < 0
        felt = np.abs(values) > ROUNDED * (wavenumber / (self._mass * r) + abs(term.level))
        return float(r[1:][steep & (felt[1:] | felt[:-1])].max(initial=0))


def _finite(level: float) -> float:
    return level if np.isfinite(level) else 0.0


def _summed(terms: Sequence[tuple[float, TailTerm]], offset: float, r: np.ndarray) -> np.ndarray:
    return sum((share * term(r) for share, term in terms), offset + 0 * r)


def _other_fits(end: TableEnd) -> list[TailTerm]:
    """The changes from the best fit to each of the others."""
    best, *others = (
        TailTerm(t.level, replace(t, level=0.0), t.charge) for t in (end.tail, *end.tail.alternatives)
    )
    return [
        TailTerm(
            t.level - best.level,
            partial(_summed, [(1, t), (-1, best)], 0),
            t.charge - best.charge,
            end.extent,
        )
        for t in others
    ]


def _mismatch(end: TableEnd) -> TailTerm:
    return TailTerm(0.0, lambda r: end.far.mismatch * (end.extent / r) ** _FADING, 0.0, end.extent)


def _drift(end: TableEnd) -> TailTerm:
    """Unless the level is given, data that still change in their last quarter may go on to do so."""
    change = np.ptp(end.values[3 * len(end.values) // 4 :])
    size = float(min(change, SAME_LEVEL * end.noise[-1])) * (end.uncertainty > 0)
    return TailTerm(size, lambda r: -size * (end.extent / r) ** _FADING, 0.0, end.extent)
