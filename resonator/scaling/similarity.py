"""V_θ = S_θ V with S_θ = exp(θW), from real samples alone.

In the eigenbasis of W the data's coefficients c_λ fall until they meet their own noise, and S_θ
multiplies them by e^{θλ}. The sum is cut where |c_λ| e^{θλ} is least, like an asymptotic series.
The cut series scales a slightly different potential exactly, so the virial test cannot see its
error. The terms around the cut can.
"""

from functools import partial

import numpy as np

from resonator.parallel.team import Team
from resonator.potentials.samples import Samples
from resonator.scaling.paths import turning_axes
from resonator.scaling.scheme import HIGH_PASS, NOISE_SIGMAS, Scaled, sample_doubts
from resonator.scaling.transforms import HalfLine, Line, Transform, Volume, white_noise
from resonator.wavelets.filters import Filters

_FIRST_LIMIT, _LAST_LIMIT = 64.0, 1024.0
_SMOOTHING = 5  # units of λ over which the coefficients' zeros and beats are bridged
_LOWEST_CUT = 4


class Similarity:
    method = "similarity"

    def __init__(self, samples: Samples, center: tuple[float, ...], filters: Filters) -> None:
        self.axes, self.slabs = turning_axes(samples, center), samples.slabs
        self.shown = tuple(slice(0, axis.count) for axis in self.axes)
        # Cut off plainly, W does not keep a constant, so S_θ only sees what differs from the threshold.
        self.unscaled = samples.values - samples.threshold
        self._samples, self._filters = samples, filters
        self._weight = np.minimum(samples.axes[0] / samples.spacings[0], 1) ** 2 if samples.radial else 1.0
        self._size = self.slabs.largest(self.unscaled * self._weight) or 1.0
        # A mode has the wavenumber λ/x. Past this λ the grid holds it nowhere, and the coefficients
        # fall for that reason alone, however rough the data are.
        self._resolved = 1.3 * max(
            max(axis.anchor_index, axis.count - axis.anchor_index) for axis in self.axes
        )
        self._last: Scaled | None = None  # the choice of a method tries the angle that is then used
        self._expand(_FIRST_LIMIT)

    def _expand(self, limit: float) -> None:
        samples, team = self._samples, self.slabs.team
        transform: Transform
        if samples.radial:
            transform = half_line = HalfLine(samples, limit)
            self._data = half_line.data
        else:
            one = len(self.axes) == 1
            transform = (
                Line(self._filters, self.axes[0], limit)
                if one
                else Volume(self._filters, self.axes, self.slabs)
            )
            self._data = transform.analyse(self.unscaled)
        self._transform = transform
        self._bins = np.abs(transform.eigenvalues).astype(np.int32)
        self._count = int(team.max(self._bins.max(initial=0))) + 1
        self._power = _binned(team, self._bins, self._count, np.abs(self._data) ** 2)
        self._noise = (
            None
            if samples.noise is None
            else np.abs(transform.analyse(samples.noise * white_noise(self.slabs)))
        )
        self._bias = None if samples.bias is None else transform.analyse(samples.bias)

    def cut(self, theta: float) -> tuple[int, float]:
        """The |λ| from which on modes are dropped, and the relative error of V_θ there. Collective."""
        while True:
            limit = self._transform.limit
            top = max(int(min(limit, self._resolved, 40 / max(abs(theta), 1e-3))), _LOWEST_CUT + _SMOOTHING)
            power = np.convolve(np.pad(self._power, (0, top))[:top], np.ones(_SMOOTHING), "valid")
            growth = np.log(power + 1e-34 * power.max() + 1e-300) / 2 + abs(theta) * np.arange(len(power))
            cuts = [max(dip + _SMOOTHING // 2, _LOWEST_CUT) for dip in _dips(growth)]
            still_falling = cuts[-1] > 0.88 * limit
            yet_to_fall = abs(theta) * limit < 6 and power[-1] > 1e-6 * power.max()
            if limit >= min(_LAST_LIMIT, self._resolved) or not (still_falling or yet_to_fall):
                return min(((cut, self._defect(theta, cut)) for cut in cuts), key=lambda entry: entry[1])
            self._expand(2 * limit)

    def _defect(self, theta: float, cut: int) -> float:
        """The larger of the terms at the cut and the grid-scale ripple in the sum.

        Noise that lies near the centre has no large λ. Its terms rise and fall like those of a real
        feature, and only the ripple that they leave tells them apart.
        """
        transform, bins, slabs = self._transform, self._bins, self.slabs
        terms = self._data * np.exp(theta * np.where(bins < cut + 2, transform.eigenvalues, 0))
        sizes = [slabs.largest(self._weight * transform.synthesise(terms * (np.abs(bins - cut + 0.5) < 2)))]
        if not self._samples.radial:
            values = transform.synthesise(terms * (bins < cut))
            sizes += [5 * slabs.largest(slabs.filtered(values, a, HIGH_PASS)) for a in range(values.ndim)]
        return max(sizes) / self._size

    def _unturned(self) -> Scaled:
        """At θ = 0 nothing is continued, so nothing is cut."""
        samples, slabs = self._samples, self.slabs
        paths = tuple(axis.path(0.0) for axis in self.axes)
        rates = slabs.spread([path.d_points / (path.slope * path.spacing) for path in paths])
        taps = self._filters.derivative["00"][::-1]
        derivative = np.sum(
            [rate * slabs.filtered(self.unscaled, a, taps) for a, rate in enumerate(rates)], axis=0
        )
        doubts = partial(sample_doubts, slabs, samples.noise, samples.bias)
        return Scaled(0.0, paths, slabs, self.unscaled + 0j, derivative, doubts)

    def at(self, theta: float) -> Scaled:
        if theta == 0:
            return self._unturned()
        if self._last is None or self._last.theta != theta:
            self._last = self._turned(theta)
        return self._last

    def _turned(self, theta: float) -> Scaled:
        cut, defect = self.cut(theta)
        transform, bins, data, team = self._transform, self._bins, self._data, self.slabs.team
        band = max(_SMOOTHING, cut // 5)
        exponent = transform.eigenvalues - 1j * transform.offset
        gain = np.exp(theta * np.where(bins < cut + band, transform.eigenvalues, 0)) * (bins < cut + band)
        kept = data * gain * np.exp(-1j * theta * transform.offset) * (bins < cut)
        modes = _binned(team, bins, self._count, np.ones(bins.shape))[cut : cut + band].sum()
        floor = np.sqrt(self._power[cut : cut + band].sum() / max(modes, 1))
        noise, bias, binned = self._noise, self._bias, partial(_binned, team, bins, self._count)

        def doubts(density: np.ndarray) -> dict[str, float]:
            response = transform.overlaps(density) * gain
            shifts = data * response
            by_bin = binned(shifts.real) + 1j * binned(shifts.imag)
            spread = np.sqrt(binned(np.abs(shifts) ** 2)[cut : cut + band].sum())
            # How the energy would move if the cut were moved, up or down.
            moves = np.concatenate(
                [np.cumsum(by_bin[cut : cut + band]), np.cumsum(by_bin[max(cut - 2, 0) : cut][::-1])]
            )
            response *= bins < cut
            size = np.abs(response) ** 2
            variance = team.sum(np.sum(size * (floor**2 if noise is None else floor**2 + noise**2)))
            found = {
                "continuation": float(max(np.abs(moves).max(initial=0), spread)),
                "noise": NOISE_SIGMAS * float(np.sqrt(variance)),
            }
            if bias is not None:
                found["resampling"] = float(abs(team.sum(np.sum(bias * response))))
            return found

        return Scaled(
            theta,
            tuple(axis.path(theta) for axis in self.axes),
            self.slabs,
            transform.synthesise(kept),
            transform.synthesise(kept * exponent),
            doubts,
            defect,
            pointwise=False,
        )


def _dips(growth: np.ndarray) -> list[int]:
    """Where the terms are least, and before that each record low after which they rise again."""
    least = int(np.argmin(growth))
    lows = np.minimum.accumulate(growth)
    records = np.flatnonzero(growth[:least] == lows[:least])
    spans = zip(records, [*records[1:], least], strict=False)
    return [
        int(a) for a, b in spans if lows[a] < growth[0] - 1 and growth[a : b + 1].max() > lows[a] + 0.3
    ] + [least]


def _binned(team: Team, bins: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
    """Sums over unit intervals of |λ|."""
    return team.sum(np.bincount(bins.ravel(), values.ravel(), count).astype(float))
