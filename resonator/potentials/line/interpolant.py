"""A 1D or radial table as a function, with its steps and its errors."""

from itertools import pairwise

import numpy as np

from resonator.messages.errors import InputError
from resonator.tolerances import CERTAIN, EPSILON, ROUGH, SAFETY

_DEGREE = 7  # of the spline; one of two degrees more gives its error
_STEEP = 8.0  # times the change in the rows on either side: a change that counts as a step
_AT_KINK = 8.0  # there the two splines differ by this much less than they err
_NOISE_SHARE = 0.3  # of the noise: by how much they differ on that alone
_GAP = 3.0  # times the spacing beside it: a stretch without rows that is a gap


def steps_in(x: np.ndarray, values: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """The intervals over which values jump, alone or in pairs, far more than they change on either side."""
    change = np.abs(np.diff(values))
    jumps = np.zeros(len(change), bool)
    for run in (1, 2):
        found = np.ones(len(change) - run - 1, bool)
        for sizes in (change, change / np.diff(x)):
            inner = np.minimum(sizes[1:-run], sizes[run:-1])
            found &= inner > _STEEP * np.maximum(sizes[: -run - 1], sizes[run + 1 :])
        jumps[1:-run] |= found
        jumps[run:-1] |= found
    # The last digit of a tail that levels off changes by steps too.
    return np.flatnonzero(jumps & (change > _least_change(np.maximum(noise, EPSILON * np.abs(values)))))


def before_walls(x: np.ndarray, values: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Which rows to keep. Beyond the `inner` ones they end at a jump, which stands for a wall."""
    kept = np.ones(len(x), bool)
    for sign in (-1, 1) if len(inner) > _DEGREE else ():
        first = np.count_nonzero(sign * x <= sign * inner[::sign][-1])
        changes = np.abs(np.diff(values[::sign][first - _DEGREE :]))
        jumps = changes[1:] > _STEEP * np.maximum.accumulate(changes)[:-1]
        jumps[: _DEGREE - 2] = False
        kept[::sign][first - _DEGREE + 2 :] = ~np.logical_or.accumulate(jumps)
    return kept


def _least_change(noise: np.ndarray) -> np.ndarray:
    """The least difference between neighbouring rows that is certainly no noise."""
    return CERTAIN * np.sqrt(2) * np.maximum(noise[1:], noise[:-1])


class Interpolant:
    """Splines between the steps. Beyond its last row it stays level."""

    def __init__(self, x: np.ndarray, values: np.ndarray, noise: np.ndarray, radial: bool) -> None:
        from scipy.interpolate import PchipInterpolator, make_interp_spline

        if len(x) <= _DEGREE:
            raise InputError(f"a table needs at least {_DEGREE + 1} rows, and this one has {len(x)}")
        self.x = x
        self.values = values
        self._noise = noise.copy()
        self._radial = radial
        self.reaches_origin = radial and x[0] <= max(_GAP * (x[1] - x[0]), ROUGH * x[-1])
        change = np.abs(np.diff(values))
        middles = (x[1:] + x[:-1]) / 2
        jumps = steps_in(x, values, noise)
        self.steps = middles[jumps]
        # A step lies anywhere between its two rows. This is the most by which that can change ∫ V dx.
        self.step_errors = (change * np.diff(x))[jumps] / 2
        # r V is smooth at the origin, with or without a Coulomb singularity.
        self._power = int(self.reaches_origin and x[0] > 0)
        self._pieces = []
        for rows in (slice(*ends) for ends in pairwise([0, *(jumps + 1), len(x)])):
            if len(jumps) and not np.ptp(values[rows]):
                self._noise[rows] = 0  # A flat layer's round value is meant as it stands.
            degree = min(_DEGREE, (rows.stop - rows.start - 2) | 1)
            other = degree + 2 if rows.stop - rows.start > degree + 2 else degree - 2
            smooth = values[rows] * x[rows] ** self._power
            self._pieces.append([make_interp_spline(x[rows], smooth, k=max(k, 0)) for k in (degree, other)])
        # A spline swings across a long gap or beside a sharp bend. There a monotone curve stands in.
        self._monotone = PchipInterpolator(x, values)
        swing = np.abs(self._splines(middles)[0] - self._monotone(middles))
        self._swings = swing > np.convolve(change, np.ones(3), "same") / 2 + _least_change(noise)
        self._swings[jumps] = False
        # Across a gap, the potential may as well have gone on as it did before it.
        gaps = np.diff(x) > _GAP * np.diff(x, prepend=-np.inf)[:-1]
        self._change = np.maximum(change, 2 * _GAP * np.pad(change, (1, 0))[:-1] * gaps)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The values at real points."""
        return self._evaluate(x, 1)[0]

    def bias(self, x: np.ndarray) -> np.ndarray:
        """An estimate of the error of interpolating, with its sign."""
        _, bias, guess = self._evaluate(x, 2)
        return bias + guess

    def uncertainty(self, x: np.ndarray) -> np.ndarray:
        """A bound on that error, which leaves out the noise."""
        _, bias, guess = self._evaluate(x, 2)
        guess += self._overhang(x)
        return _AT_KINK * np.maximum(np.abs(bias) - _NOISE_SHARE * self.noise(x), 0) + np.abs(guess)

    def falls_short(self, place: float, sign: int) -> bool:
        """Whether a gap lies between its rows and a place to their left (−1) or right (1)."""
        before, last = self.x[::sign][-2:]
        return bool((place - last) / (last - before) > _GAP)

    def noise(self, x: np.ndarray) -> np.ndarray:
        """The standard deviation of the rows near some points."""
        return np.interp(x, self.x, self._noise)

    def spacing(self, x: np.ndarray) -> np.ndarray:
        """The distance between those rows."""
        return np.interp(x, self.x, np.gradient(self.x))

    def _overhang(self, x: np.ndarray) -> np.ndarray:
        """What staying level beyond the rows may miss: the change of the last rows, if it went on."""
        total = np.zeros(x.shape)
        for sign in (1,) if self._radial else (-1, 1):
            rows = self.x[::sign][-3:]
            steps = np.maximum((x - rows[2]) / (rows[2] - rows[1]), 0)
            total += SAFETY * steps * np.abs(np.diff(self.values[::sign][-3:])).max()
        return total

    def _splines(self, x: np.ndarray, count: int = 1) -> np.ndarray:
        """[spline, *point], of the first `count` of the two."""
        owners = np.searchsorted(self.steps, x)
        values = np.empty((count, *x.shape))
        for piece in np.unique(owners):
            for row, spline in zip(values, self._pieces[piece], strict=False):
                row[owners == piece] = spline(x[owners == piece])
        return values / x**self._power

    def _evaluate(self, x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, the difference between `count` splines, and the size of what had to be guessed."""
        rows = self.x
        held = np.clip(x, 0 if self.reaches_origin else rows[0], rows[-1])
        values, other = self._splines(held, count)[[0, -1]]
        bias = values - other
        guess = np.zeros(x.shape)
        if self._swings.any():
            row = np.clip(np.searchsorted(rows, held) - 1, 0, len(rows) - 2)
            swings = self._swings[row] & (held >= rows[0])
            values = np.where(swings, self._monotone(held), values)
            bias = bias * ~swings
            guess = swings * self._change[row] / 2
        # Inside the first row, a radial wall goes on along its tangent. Nothing vouches for that.
        slope = (self.values[0] - self.values[1]) / (rows[1] - rows[0]) if self._radial else 0.0
        inward = slope * np.maximum(held - x, 0)
        return values + inward, bias, guess + inward
