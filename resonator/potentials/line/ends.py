"""The two ends of a line: what the potential does there, and where a path may leave the real axis.

Distances r run outwards from the middle of the potential, and energies are absolute.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from resonator.messages.errors import InputError
from resonator.potentials.line.tails import Tail, fit_further_in, fit_tail

Curve = Callable[[np.ndarray], np.ndarray]

_DOUBLINGS = 2.0 ** np.arange(80)  # of the grid's reach, over which a formula is followed to infinity
_SETTLED = 1e-13  # of the potential's size: a change over the last doubling that is none
_CHARGE_DISTANCE, _CHARGE_DRIFT = (
    20,
    1e-3,
)  # doublings after which r (V − level) must stand still, and how well
_PANELS = np.append(0, np.geomspace(1e-2, 1e5, 50))  # of a ray, over the bend's distance
_GAUSS = np.polynomial.legendre.leggauss(12)
_RAY = (_PANELS[:-1, None] + np.diff(_PANELS)[:, None] * (_GAUSS[0] + 1) / 2).ravel()
_RAY_WEIGHTS = (np.diff(_PANELS)[:, None] * _GAUSS[1] / 2).ravel()
_ANALYTIC = 1e-12  # of the range of energies: by how much Cauchy's theorem may fail
_SWELLING = 10.0  # times the potential on the real axis, or the range of energies: the most on a path
_MOST_RISE = 3.0  # e-folds by which a wave may grow on a path before it dies
_BEND_RATIO, _BEND_TRIES = 1.2, 45  # between the places at which a bend is tried
_FALLING_ANGLE = 0.6  # the most: below π/4, so that a Gaussian beside the slope still decays
_RISING_SHARE = 0.8  # of the angle at which a confined wave stops decaying
_OVERFLOWING = 100.0  # stands for the n of a rise that is faster than any rⁿ
_STEEPEST_TURNED = 2.5  # the n of a confining rⁿ
_CLIFF = (
    1e3,
    1e6,
)  # times the range of energies: how far up a cliff is followed at least, and if that is cheap
_FAINT = 1e-3  # of the range of energies: the least that the error of a slow wave is held against
_GOOD = 1e-11  # the relative error of a continuation that needs no bettering
_INWARD, _INWARD_TRIES = 0.7, 10  # between the starts of ever longer fits
_SPENT_SHARE = 0.05  # of a table's rows: those over which a coupling must have died out
_BENDS_A_FIT = 24
_ROUNDING = 1e-14  # of the range of energies: what reflects a wave however exact the potential is


@dataclass(frozen=True, eq=False)
class Waves:
    """The outgoing waves that a path must carry at one end."""

    wavenumbers: np.ndarray  # k, far out
    energies: np.ndarray  # |E − level|
    gains: Curve  # by which each density has grown along the real axis: [r, wave]
    squares: Callable[[np.ndarray, np.ndarray], np.ndarray]  # k² [r, wave], given r and V there
    angle: float  # of the path beyond the bend
    earliest: float  # the least r of a bend
    scale: float  # the range of the energies
    low: float = np.inf  # the level up to which channels are open

    def ray(self, bend: float) -> np.ndarray:
        return bend * (1 + _RAY * np.exp(1j * self.angle))

    def die(self, bend: float, values: np.ndarray) -> bool:
        """Whether every wave dies out on the `ray`, where V has these values, without growing on the way.

        A complex potential that is stronger than a wave can make it grow, and a wall would then pick
        the wrong solution.
        """
        squares = self.squares(self.ray(bend), values)[::-1] * np.exp(2j * self.angle)
        rates = np.sqrt(np.abs(squares)) * np.sin(np.unwrap(np.angle(squares), axis=0) / 2)
        rises = np.cumsum(-rates * np.sign(rates[0]) * (bend * _RAY_WEIGHTS[::-1, None]), axis=0)
        return bool(np.max(rises - np.minimum.accumulate(rises, axis=0)) < _MOST_RISE)


@dataclass(frozen=True, eq=False)
class Continuation:
    """The potential from `reach` on, for a path that bends there or further out."""

    reach: float
    function: Curve  # of complex r
    alternatives: tuple[Tail, ...] = ()  # other readings; they differ by the uncertainty
    mismatch: float = 0.0  # by which it misses the data at `reach`
    echo: float = 0.0  # what is unknown, times the growth of a wave, over its energy
    bend: float = 0.0  # the least r at which the path may bend, if that is beyond `reach`
    parts: tuple["Continuation | None", ...] = ()  # of coupled channels: one for each entry of the matrix


def cut_off(values: np.ndarray) -> np.ndarray:
    """V − level along a ray, set to 0 from where it is least if it then explodes, as a Gaussian does."""
    with np.errstate(over="ignore"):
        sizes = np.nan_to_num(np.abs(values), nan=np.inf, posinf=np.inf)
        if sizes[-1] <= _SWELLING * sizes[0] and np.isfinite(sizes).all():
            return values
    return np.where(np.arange(len(values)) < np.argmin(sizes), values, 0)


def cut_distance(excess: Curve, length: float) -> float:
    """Where `cut_off` cuts V − level, as a function of the distance along a ray with some scale of length."""
    values = excess(length * _RAY)
    kept = cut_off(values)
    return np.inf if kept is values else length * float(_RAY[min(np.count_nonzero(kept), len(_RAY) - 1)])


@dataclass(frozen=True, eq=False)
class End:
    """A hard wall, or the origin of a radius, unless a subclass says otherwise."""

    extent: float = np.inf  # the r of the wall, or as far as the potential is known
    level: float = np.inf  # of V at infinity; −∞ if it falls for ever
    uncertainty: float = 0.0
    charge: float = 0.0
    power: int | None = None  # of a tail 1/r^p

    @property
    def is_wall(self) -> bool:
        return type(self) is End

    @property
    def plateau(self) -> float:
        """The level of the data alone, without a field."""
        return self.level

    def angle(self, wanted: float) -> float:
        """That of the path beyond the bend."""
        return wanted

    def far(self) -> Continuation | None:
        """What stands in for the data on the real axis, and from where on; None if nothing needs to."""
        return None

    def continued(self, waves: Waves) -> Continuation:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class TableEnd(End):
    """The data end, and a fitted tail takes over."""

    r: np.ndarray = field(default_factory=lambda: np.zeros(0))
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))
    noise: np.ndarray = field(default_factory=lambda: np.zeros(0))
    tail: Tail = Tail(0.0, 1.0)

    @classmethod
    def of(cls, r: np.ndarray, values: np.ndarray, noise: np.ndarray, level: float | None) -> "TableEnd":
        """From the rows beyond the last step, at rising r. A `level` that is given is taken as exact."""
        tail = fit_tail(r, values, noise, level)
        return cls(
            r[-1], tail.level, tail.uncertainty, tail.charge, tail.leading_power, r, values, noise, tail
        )

    def pinned(self, level: float) -> "TableEnd":
        """With the level that the other end knows better. Its own stays as an alternative."""
        end = self.of(self.r, self.values, self.noise, level)
        return replace(end, tail=replace(end.tail, alternatives=(*end.tail.alternatives, self.tail)))

    def far(self) -> Continuation:
        mismatch = abs(self.values[-1] - self.tail(self.r[-1:])[0])
        return Continuation(self.extent, self.tail, self.tail.alternatives, mismatch)

    def continued(self, waves: Waves) -> Continuation:
        """The fit and the bend that leave the least error. A wave that grows fast needs an early bend."""
        best, worse = self._best(self.tail, waves), 0
        plain = Tail(self.level, self.r[0], alternatives=(Tail(self.level + self.uncertainty, self.r[0]),))
        if self.power is None:
            best = min(best, self._best(plain, waves), key=lambda c: c.echo)
        # Where the waves have hardly grown, the data themselves are better than any fit to them.
        starts = np.maximum(
            self.tail.start * _INWARD ** np.arange(1, _INWARD_TRIES), max(waves.earliest, self.r[0])
        )
        grown = waves.gains(np.array([self.tail.start])).max() > _SWELLING**2
        for start in np.unique(starts[starts < self.tail.start])[::-1] if grown and self.tail.powers else ():
            if best.echo < _GOOD or (worse > 1 and best.function is not plain):
                break
            tail = fit_further_in(self.r, self.values, self.noise, start, self.level)
            tried = self._best(tail, waves)
            best, worse = (tried, 0) if tried.echo < best.echo else (best, worse + 1)
        return best

    def _best(self, tail: Tail, waves: Waves) -> Continuation:
        """Of the bends beyond which the waves die, or if there is none in the table, one further out."""
        bends = sorted(self._bends(tail, waves), key=lambda c: c.echo)
        last = max(bends, key=lambda c: c.reach)
        further = (replace(last, bend=last.reach * _BEND_RATIO**n) for n in range(1, _BEND_TRIES))
        for tried in chain(bends, further):
            bend = max(tried.reach, tried.bend)
            if not tail.powers or waves.die(bend, cut_off(tail(waves.ray(bend)) - tail.level) + tail.level):
                gain = waves.gains(np.array([bend])).max() / waves.gains(np.array([tried.reach])).max()
                return replace(tried, echo=tried.echo * gain)
        return replace(last, echo=np.inf)

    def _bends(self, tail: Tail, waves: Waves) -> Iterator[Continuation]:
        """Each with the relative error that it leaves, as `echo`."""
        first = min(int(np.searchsorted(self.r, max(tail.start, waves.earliest))), len(self.r) - 1)
        r, noise = self.r[first:], self.noise[first:]
        mismatches = np.abs(self.values[first:] - tail(r))
        beyond = np.maximum.accumulate(np.maximum(mismatches, noise)[::-1])[::-1]
        rows = np.unique(np.linspace(0, len(r) - 1, _BENDS_A_FIT).astype(int))
        energies, turn = np.maximum(waves.energies, _FAINT * waves.scale), np.exp(1j * waves.angle)
        ray, lengths = _PANELS[1:], np.diff(_PANELS)
        for row, gains in zip(rows, waves.gains(r[rows]), strict=True):
            z = r[row] * (1 + ray * turn)
            own = tail(z) - tail.level
            kept = cut_off(own)
            lost = (
                np.abs(own[np.count_nonzero(kept)]) if np.count_nonzero(kept) < np.count_nonzero(own) else 0.0
            )
            spread = np.abs(cut_off(tail.alternatives[0](z) - tail.alternatives[0].level) - kept)
            damping = np.exp(-2 * np.outer(r[row] * ray, np.abs((waves.wavenumbers * turn).imag)))
            unknown = (spread * lengths * r[row]) @ damping * np.abs(waves.wavenumbers) + beyond[row] + lost
            echo = float(np.max((unknown + _ROUNDING * waves.scale) * gains / energies))
            yield Continuation(
                r[row], tail, tail.alternatives, mismatches[row] + lost, np.nan_to_num(echo, nan=np.inf)
            )


@dataclass(frozen=True, eq=False)
class SpentEnd(End):
    """A coupling whose table has died out, and so needs no fit. From `reach` on it is below `remnant`."""

    reach: float = 0.0
    remnant: float = 0.0

    @classmethod
    def of(cls, r: np.ndarray, values: np.ndarray, negligible: float) -> "SpentEnd | None":
        remnants = np.maximum.accumulate(np.abs(values[::-1]))[::-1]
        gone = np.flatnonzero(remnants <= negligible)
        if len(gone) < _SPENT_SHARE * len(r):
            return None
        return cls(r[-1], 0.0, reach=r[gone[0]], remnant=float(remnants[gone[0]]))

    def far(self) -> Continuation:
        return Continuation(self.extent, np.zeros_like, (Tail(self.remnant, self.extent),))

    def continued(self, waves: Waves) -> Continuation:
        reach = min(max(self.reach, waves.earliest), self.extent)
        gains = waves.gains(np.array([reach]))[0] / np.maximum(waves.energies, _FAINT * waves.scale)
        echo = float(gains.max() * (self.remnant + _ROUNDING * waves.scale))
        return Continuation(reach, np.zeros_like, mismatch=self.remnant, echo=echo)


@dataclass(frozen=True, eq=False)
class FormulaEnd(End):
    """The potential is known all the way, and perhaps at complex points too."""

    function: Curve = np.zeros_like
    steepness: float = 0.0  # the n of V ∝ ±rⁿ, if it never levels off
    fitted: Callable[[float], TableEnd] | None = None  # the samples as a table, with a given level
    clear: float = 0.0  # the least r of a bend that leaves no feature unseen

    @classmethod
    def of(
        cls, function: Curve, reach: float, size: float, fitted: Callable[[float], TableEnd] | None
    ) -> "FormulaEnd | None":
        """None if the function does not say what it does far away. `size` is about that of the potential."""
        try:
            values = np.array(function(reach * _DOUBLINGS).real)
        except InputError:
            return None
        finite = int(np.argmin(np.append(np.isfinite(values), False)))
        if finite < 3:  # An exponential wall overflows at once.
            return cls(function=function, steepness=_OVERFLOWING) if values[finite] == np.inf else None
        values = values[:finite]
        changes = np.diff(values)
        if abs(changes[-1]) <= _SETTLED * (size + abs(values[-1])):
            values[-1] *= abs(values[-1]) > _SETTLED**1.5 * size  # what is left of a tail is no level
            charges = (reach * _DOUBLINGS[: len(values)] * (values - values[-1]))[_CHARGE_DISTANCE:][:2]
            steady = len(charges) == 2 and abs(charges[1] - charges[0]) < _CHARGE_DRIFT * abs(charges[0])
            with np.errstate(all="ignore"):
                powers = np.log2((values[:2] - values[-1]) / (values[1:3] - values[-1]))
            power = 1 if steady else round(powers[1]) if np.ptp(powers) < 1 and powers[1] >= 1 else None
            return cls(
                np.inf,
                float(values[-1]),
                0.0,
                charges[1] * steady if steady else 0.0,
                power,
                function,
                0.0,
                fitted,
            )
        late = changes[len(changes) // 2 :]
        if np.all(late * np.sign(late[-1]) > 0) and abs(late[-1]) >= (1 - _CHARGE_DRIFT) * abs(late[0]):
            pair = changes[-2:] if late[-1] > 0 else changes[:2]  # An exponential shows only far out.
            steepness = max(float(np.diff(np.log2(np.abs(pair) + 1e-300))[0]), 1.0)
            return cls(np.inf, np.sign(late[-1]) * np.inf, function=function, steepness=steepness)
        return None

    def angle(self, wanted: float) -> float:
        """Where V falls as −rⁿ, a wave decays fastest at the angle π / (n + 2); where it rises, below it."""
        best = np.pi / (self.steepness + 2) * (_RISING_SHARE if self.level > 0 else 1)
        return min(best, _FALLING_ANGLE, wanted) if self.steepness and not self._is_cliff else wanted

    @property
    def _is_cliff(self) -> bool:
        """Whether it rises too steeply to be turned as far as an open channel beside it must be."""
        return self.level > 0 and self.steepness > _STEEPEST_TURNED

    def _levelled_off(self, waves: Waves) -> Continuation:
        """From far up the cliff it stays level. What a coupling drives up there counts as an error."""
        r = waves.earliest * _BEND_RATIO ** np.arange(_BEND_TRIES)
        values = np.nan_to_num(self.function(r).real, nan=np.inf, posinf=np.inf)
        heights, gains = (values - values.min()) / waves.scale, waves.gains(r).max(axis=1)
        rising = np.arange(len(r)) >= np.argmin(values)
        enough = rising & ((heights > _CLIFF[1]) | (heights > _CLIFF[0]) & (gains > _CLIFF[0]))
        last = int(np.argmax(enough)) if enough.any() else len(r) - 1
        top = min(values[last], values.min() + _CLIFF[1] ** 2 * waves.scale)
        return Continuation(r[last], lambda z: top + 0 * z, mismatch=top - values.min())

    def continued(self, waves: Waves) -> Continuation:
        """The formula itself, from the first bend beyond which it is analytic."""
        if self._is_cliff:
            return self._levelled_off(waves)
        for bend in max(waves.earliest, self.clear) * _BEND_RATIO ** np.arange(_BEND_TRIES):
            if self._suits(bend, waves):
                gains = waves.gains(np.array([bend]))[0] / np.maximum(waves.energies, _FAINT * waves.scale)
                return Continuation(bend, self.function, echo=float(gains.max() * _ROUNDING * waves.scale))
        if self.fitted is None:
            raise InputError(
                "the potential falls for ever, and so must be analytic far out: it has no value, or a pole "
                "or a step, at the complex points where its waves leave"
            )
        return self.fitted(self.level).continued(waves)

    def _suits(self, bend: float, waves: Waves) -> bool:
        """Whether the waves die, and V is analytic: with a weight, it has one integral on axis and ray."""
        steps = np.outer([1, np.exp(1j * waves.angle)], _RAY)
        try:
            real, turned = self.function(bend * (1 + steps)) - (0.0 if self.steepness else self.level)
        except InputError:
            return False
        turned = turned if self.steepness else cut_off(turned)
        with np.errstate(all="ignore"):
            terms = np.array([real, turned]) * steps / _RAY / (1 + steps) ** (4 + np.ceil(self.steepness))
            terms = np.where(np.isfinite(terms[:1]), terms, 0)
            sizes, integrals = np.abs(terms).max(axis=1), terms @ _RAY_WEIGHTS
            limit = waves.scale + sizes[0] + (0.0 if self.steepness else _ANALYTIC**0.25 * abs(self.level))
            analytic = sizes[1] < _SWELLING * limit and abs(integrals[1] - integrals[0]) < _ANALYTIC * limit
            return bool(analytic) and waves.die(bend, turned + (0.0 if self.steepness else self.level))


@dataclass(frozen=True, eq=False)
class SlopedEnd(End):
    """The `data` in a uniform field. Only they are continued, and the field is added exactly."""

    data: End = End()

    @classmethod
    def of(cls, data: End, slope: float, size: float) -> End:
        """`slope` is that of the field's potential, outwards."""
        if data.is_wall or not slope:
            return data
        if np.isfinite(data.level):
            return cls(data.extent, np.sign(slope) * np.inf, data=data)
        assert isinstance(data, FormulaEnd)
        total = FormulaEnd.of(lambda r: data.function(r) + slope * r, 1.0, size, None) or data
        return cls(data.extent, total.level, charge=total.charge, data=data)

    @property
    def plateau(self) -> float:
        return self.data.level

    def angle(self, wanted: float) -> float:
        """At π/3 the field's energy is turned just as the kinetic energy is."""
        return min(self.data.angle(wanted), np.pi / 3 * (_RISING_SHARE if self.level > 0 else 1))

    def far(self) -> Continuation | None:
        return self.data.far()

    def continued(self, waves: Waves) -> Continuation:
        return self.data.continued(waves)
