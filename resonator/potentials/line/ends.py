"""What one function does at an end of the line, and how it is continued to complex coordinates there.

Distances r run outwards from the centre of the potential, and energies are absolute.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from resonator.messages.errors import InputError
from resonator.potentials.line.continuation import (
    PANELS,
    RAY,
    RAY_WEIGHTS,
    Continuation,
    Curve,
    OutgoingWaves,
    before_cut,
    cut_off,
)
from resonator.potentials.line.tails import Tail, fit_further_in, fit_tail
from resonator.tolerances import (
    LINE_AIM,
    MINOR,
    MOST_GROWTH,
    ROUGH,
    ROUNDING,
    SIGNIFICANT,
    SINGLE_PRECISION,
    SLIGHT,
)

WALL = 1e6  # times the energies beside it: a height at which a potential acts as a hard wall
_BENDS = 1.2 ** np.arange(45)  # over the first: the distances at which a bend is tried
_TURN_SHARE = 0.8  # of an angle at which something stops decaying: as far as a path turns
_ALL_ROUND = 0.75  # radians: the turn of a radius in a field, whose waves run up it as well as down


@dataclass(frozen=True, eq=False, kw_only=True)
class End:
    """A hard wall, or the origin of a radius, unless a subclass says otherwise."""

    level: float = np.inf  # of V at infinity; −∞ if it falls for ever
    plateau: float = np.inf  # the same without a field
    uncertainty: float = 0.0  # of the level
    charge: float = 0.0  # the c of a tail c/r
    power: int | None = None  # of a tail 1/r^p
    extent: float = np.inf  # as far as the data go
    steepest: float = np.inf  # the widest angle of a path beyond the bend

    @cached_property
    def far(self) -> Continuation | None:
        """What stands in for the data on the real axis, if anything needs to."""
        return None

    def continued(self, waves: OutgoingWaves) -> Continuation:
        """The data, without a field, on a path that carries some waves."""
        raise NotImplementedError

    def in_field(self, slope: float, size: float, radial: bool) -> "End":
        """With a uniform field of a `slope` outwards. A wave that runs up it dies only below π/3."""
        level, charge = self._tilted(slope, size)
        steepest = min(self.steepest, np.pi / 3 * (_TURN_SHARE if level > 0 else 1))
        steepest = min(steepest, _ALL_ROUND) if radial else steepest
        return replace(self, level=level, charge=charge, uncertainty=0.0, power=None, steepest=steepest)

    def _tilted(self, slope: float, size: float) -> tuple[float, float]:
        """The level and the charge in a field."""
        return np.sign(slope) * np.inf, 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class WallBeyond(End):
    """A hard wall beyond the end of the data."""

    data: End

    @cached_property
    def far(self) -> Continuation | None:
        """Their tail."""
        return self.data.far


@dataclass(frozen=True, eq=False, kw_only=True)
class TableEnd(End):
    """The data end, and a fitted tail takes over."""

    r: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    tail: Tail

    @classmethod
    def of(cls, r: np.ndarray, values: np.ndarray, noise: np.ndarray, level: float | None) -> "TableEnd":
        """Fit the rows beyond the last step, at rising r. A `level` that is given is taken as exact."""
        tail = fit_tail(r, values, noise, level)
        end = cls(r=r, values=values, noise=noise, tail=tail, extent=r[-1], power=tail.leading_power)
        level = tail.level
        return replace(end, level=level, plateau=level, uncertainty=tail.uncertainty, charge=tail.charge)

    @classmethod
    def vanished(cls, r: np.ndarray, values: np.ndarray, negligible: float) -> "TableEnd | None":
        """With a tail of 0 and no fit, if the last rows are all negligible."""
        remnants = np.maximum.accumulate(np.abs(values[::-1]))[::-1]
        gone = np.flatnonzero(remnants <= negligible)
        if len(gone) < max(SLIGHT * len(r), 2):
            return None
        row = gone[:1]
        tail = Tail(0.0, r[row[0]], alternatives=(Tail(remnants[row[0]], r[row[0]]),))
        rest = remnants[row]
        return cls(level=0.0, plateau=0.0, extent=r[-1], r=r[row], values=rest, noise=rest, tail=tail)

    def pinned(self, level: float) -> "TableEnd":
        """With a level that is known better from elsewhere. Its own stays as an alternative."""
        end = self.of(self.r, self.values, self.noise, level)
        return replace(end, tail=replace(end.tail, alternatives=(*end.tail.alternatives, self.tail)))

    @cached_property
    def far(self) -> Continuation:
        """The tail, from the last row on."""
        mismatch = abs(self.values[-1] - self.tail(self.r[-1:])[0])
        return Continuation(self.extent, self.tail, self.tail.alternatives, mismatch)

    def continued(self, waves: OutgoingWaves) -> Continuation:
        """The fit and the bend that leave the least error. A wave that grows fast needs an early bend."""
        tail = self.tail
        best = self._best_bend(tail, waves)
        shifted = Tail(tail.level + tail.uncertainty, self.r[0])
        flat = Tail(tail.level, self.r[0], alternatives=(shifted,))
        if tail.leading_power is None and len(self.r) > 1:
            best = min(best, self._best_bend(flat, waves), key=lambda tried: tried.error)
        # Where the waves have hardly grown, the data themselves are better than any fit to them.
        if not tail.terms or waves.gains(tail.radius).max() < np.exp(MOST_GROWTH):
            return best
        starts = np.maximum(tail.radius / _BENDS[2 : len(_BENDS) // 2 : 2], max(waves.earliest, self.r[0]))
        failures = 0
        for start in np.unique(starts[starts < tail.radius])[::-1]:
            if best.error < LINE_AIM or (failures > 1 and best.function is not flat):
                break
            longer = fit_further_in(self.r, self.values, self.noise, start, tail.level)
            tried = self._best_bend(longer, waves)
            failures = 0 if tried.error < best.error else failures + 1
            best = best if failures else tried
        return best

    def _best_bend(self, tail: Tail, waves: OutgoingWaves) -> Continuation:
        """Of the bends beyond which the waves die, or if there is none in the table, one further out."""
        bends = self._bends(tail, waves)
        further = (replace(bends[-1], bend=bend) for bend in bends[-1].reach * _BENDS[1:])
        for tried in chain(sorted(bends, key=lambda tried: tried.error), further):
            bend = max(tried.reach, tried.bend)
            if not tail.terms or waves.die(bend, cut_off(tail(waves.ray(bend)) - tail.level) + tail.level):
                gain = waves.gains(bend).max() / waves.gains(tried.reach).max()
                return replace(tried, error=tried.error * gain)
        return replace(bends[-1], error=np.inf)

    def _bends(self, tail: Tail, waves: OutgoingWaves) -> list[Continuation]:
        """Some rows as bends. V is off by its misfit beyond each, and by what two fits differ on the ray."""
        first = min(int(np.searchsorted(self.r, max(tail.radius, waves.earliest))), len(self.r) - 1)
        misfits = np.abs(self.values[first:] - tail(self.r[first:]))
        beyond = np.maximum.accumulate(np.maximum(misfits, self.noise[first:])[::-1])[::-1]
        rows = np.unique(np.linspace(0, len(misfits) - 1, round(1 / SLIGHT)).astype(int))
        r = self.r[first + rows]
        z = waves.ray(r[:, None], PANELS[1:])
        own, other = (fit(z.ravel()).reshape(z.shape) - fit.level for fit in (tail, tail.alternatives[0]))
        lost = np.where(before_cut(own)[:, -1], 0, np.fmin.reduce(np.abs(own), axis=1))
        spread = np.abs(cut_off(other) - cut_off(own)) * np.outer(r, np.diff(PANELS))
        unknown = (beyond[rows] + lost)[:, None]
        if tail.terms:
            rates = np.abs((waves.wavenumbers * np.exp(1j * waves.angle)).imag)
            damping = np.exp(-2 * np.outer(r, PANELS[1:])[..., None] * rates)
            unknown = unknown + (spread[:, None] @ damping)[:, 0] * np.abs(waves.wavenumbers)
        found = zip(r, misfits[rows] + lost, waves.errors(r, unknown), strict=True)
        return [Continuation(reach, tail, tail.alternatives, *errors) for reach, *errors in found]


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaEnd(End):
    """The potential is known all the way, and perhaps at complex points too."""

    function: Curve
    steepness: float = 0.0  # the n of V ∝ ±rⁿ, if it never levels off
    fitted: Callable[[float], TableEnd] | None = None  # the samples as a table, with a given level
    clear: float = 0.0  # the least r of a bend that leaves no feature unseen

    @classmethod
    def of(cls, function: Curve, reach: float, size: float) -> "FormulaEnd | None":
        """Follow a function of about a `size` outwards from `reach`. None if it shows no trend there."""
        r = reach * np.exp2(np.arange(-2 * np.log2(ROUNDING)))  # Even 1/√r falls to rounding over these.
        try:
            values = np.array(function(r).real)
        except InputError:
            return None
        finite = int(np.argmin(np.append(np.isfinite(values), False)))
        if finite < 3:  # An exponential wall overflows at once.
            return cls(function=function, steepness=np.inf) if values[finite] == np.inf else None
        changes = np.diff(values[:finite])
        if abs(changes[-1]) <= ROUNDING * (size + abs(values[finite - 1])):
            return cls._levelled(function, r[:finite], values[:finite])
        late = changes[len(changes) // 2 :]
        if not (np.all(late * np.sign(late[-1]) > 0) and abs(late[-1]) >= (1 - ROUGH) * abs(late[0])):
            return None
        level = np.sign(late[-1]) * np.inf
        before, after = np.abs(changes[-2:] if level > 0 else changes[:2])  # e^r shows only far out.
        steepness = float(np.log2(after / before)) if after > 2 * before > 0 else 1.0
        # Where V falls as −rⁿ, a wave decays fastest at π / (n + 2), and where it rises, only below that.
        # A Gaussian beside it decays below π/4.
        steepest = min(np.pi / (steepness + 2) * (_TURN_SHARE if level > 0 else 1), _TURN_SHARE * np.pi / 4)
        end = cls(level=level, plateau=level, function=function, steepness=steepness)
        return end if end._is_cliff else replace(end, steepest=steepest)

    @classmethod
    def _levelled(cls, function: Curve, r: np.ndarray, values: np.ndarray) -> "FormulaEnd":
        """From values at doubling distances. What is left of a tail at the last is no level."""
        level = float(values[-1]) if abs(values[-1]) > SIGNIFICANT * abs(values[-1] - values[-2]) else 0.0
        excess = values - level
        charges = (r * excess)[r > r[0] / SINGLE_PRECISION][:2]
        end = cls(level=level, plateau=level, function=function)
        if len(charges) == 2 and abs(charges[1] - charges[0]) < ROUGH * abs(charges[0]):
            return replace(end, charge=charges[1], power=1)
        with np.errstate(all="ignore"):
            powers = np.log2(excess[:2] / excess[1:3])
            return replace(end, power=round(powers[1])) if np.ptp(powers) < 1 and powers[1] >= 1 else end

    def _tilted(self, slope: float, size: float) -> tuple[float, float]:
        if np.isfinite(self.level):
            return super()._tilted(slope, size)
        total = self.of(lambda r: self.function(r) + slope * r, 1.0, size) or self
        return total.level, total.charge

    def continued(self, waves: OutgoingWaves) -> Continuation:
        """The formula itself, from the first bend beyond which it is analytic, or else a fit to it."""
        if self._is_cliff:
            return self._capped(waves)
        for bend in max(waves.earliest, self.clear) * _BENDS:
            if self._suits(bend, waves):
                return Continuation(bend, self.function, error=float(waves.errors(bend)))
        if self.fitted is None or self.steepness:
            raise InputError(
                "the potential falls for ever, and so must be analytic far out: it has no value, or a pole "
                "or a step, at the complex points where its waves leave"
            )
        return self.fitted(self.plateau).continued(waves)

    @property
    def _is_cliff(self) -> bool:
        """Whether it rises faster than r², and so cannot turn as far as an open channel beside it must."""
        return self.plateau > 0 and np.round(self.steepness) > 2

    def _capped(self, waves: OutgoingWaves) -> Continuation:
        """Level from far up the cliff: where it is a wall, or less high if open waves grow on the way."""
        r = waves.earliest * _BENDS
        values = np.nan_to_num(self.function(r).real, nan=np.inf, posinf=np.inf)
        heights = (values - values.min()) / waves.scale
        enough = (heights > WALL) | (np.minimum(heights, waves.gains(r).max(axis=1)) > np.sqrt(WALL))
        enough[: np.argmin(values)] = False
        enough[-1] = True
        last = np.argmax(enough)
        top = min(values[last], values.min() + WALL**2 * waves.scale)
        return Continuation(r[last], lambda z: top + 0 * z, mismatch=top - values.min())

    def _suits(self, bend: float, waves: OutgoingWaves) -> bool:
        """Whether the waves die, and V is analytic: by Cauchy, ∫ V dr / r⁴ is the same on axis and ray."""
        level = 0.0 if self.steepness else self.plateau
        directions = np.array([[1], [np.exp(1j * waves.angle)]])
        z = 1 + directions * RAY
        try:
            real, turned = self.function(bend * z) - level
        except InputError:
            return False
        turned = turned if self.steepness else cut_off(turned)
        with np.errstate(all="ignore"):
            terms = np.array([real, turned]) * directions / z ** (4 + np.ceil(self.steepness))
            terms = np.where(np.isfinite(terms[:1]), terms, 0)
            on_axis, on_ray = np.abs(terms).max(axis=1)
            size = waves.scale + on_axis + ROUGH * abs(level)
            analytic = MINOR * on_ray < size and abs((terms[1] - terms[0]) @ RAY_WEIGHTS) < LINE_AIM * size
            return bool(analytic) and waves.die(bend, turned + level)
