"""What the potential does beyond the grid: V → level + Σ c_p / r^p, fitted to its outer part."""

from dataclasses import dataclass, field, replace

import numpy as np

from resonator.tables.noise import scatter


@dataclass(frozen=True)
class Tail:
    level: float
    terms: dict[int, float] = field(default_factory=dict)  # c_p by p; none for a short-range potential
    origin: tuple[float, ...] = (0.0,)  # where r is measured from
    noise: float = 0.0  # of the samples there
    rival: "Tail | None" = None  # another reading of the same data; the difference is the uncertainty
    scatter: float = 0.0  # the part of `noise` that shows as scatter, and so may be there throughout

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        total = np.full_like(distance, self.level)
        for power, coefficient in self.terms.items():
            total += coefficient / distance**power
        return total

    @property
    def doubt(self) -> float:
        """The uncertainty of the level."""
        return 0.0 if self.rival is None else abs(self.rival.level - self.level)


def line_tails(
    x: np.ndarray, values: np.ndarray, rounding: np.ndarray, level: float | None
) -> tuple[Tail, Tail]:
    """The left and the right tail of a 1D potential. They share a level unless the data say otherwise."""
    middle = len(x) // 2
    origin = float(x[0] + x[-1]) / 2
    sides = [slice(middle - 1, None, -1), slice(middle + 1, None)]

    def fit(level: float | None) -> list[Tail]:
        return [one_tail(np.abs(x[s] - origin), values[s], rounding[s], level, origin) for s in sides]

    left, right = fit(None)
    step = abs(left.level - right.level)
    if level is not None:
        # A threshold that is given cannot hold for both sides of a step.
        left, right = fit(level) if step <= 0.02 * np.ptp(values) else (left, right)
        return left, right
    surest = min(left, right, key=lambda tail: tail.doubt)
    # Two walls of unlike height are unsure of their levels, yet neither is near the other's.
    near = 0.02 * (surest.level - values.min() + np.ptp(values[middle // 2 : -middle // 2]))
    if step > min(3 * (left.doubt + right.doubt), near):
        return left, right

    def shared(own: Tail, pinned: Tail) -> Tail:
        if own.terms:
            return replace(pinned, rival=own if own is not surest else own.rival) if pinned.terms else own
        doubt = own.doubt + abs(own.level - surest.level)
        return replace(own, level=surest.level, rival=Tail(surest.level + doubt, origin=own.origin))

    pinned = fit(surest.level) if left.terms or right.terms else [left, right]
    return shared(left, pinned[0]), shared(right, pinned[1])


def one_tail(
    r: np.ndarray, values: np.ndarray, rounding: np.ndarray, level: float | None, origin: float
) -> Tail:
    """The tail of samples at rising distance r. A `level` that is given is taken as exact."""
    outer = r >= min(0.6 * r[-1], r[-min(len(r), 12)])
    r, values = r[outer], values[outer]
    # The inner part may still hold signal, and the outer half alone is a small sample.
    outermost = scatter(values[-max(len(values) // 2, 12) :])
    measured = max(outermost, min(scatter(values), 3 * outermost))
    noise = max(measured, float(rounding[-1]), 1e-16 * abs(values[-1]))
    tail = _power_law(r, values, max(noise, float(rounding[outer].max())), level)
    if tail is None:
        tail = _levelled(values, measured, float(rounding[-1]), level)
    rival = tail.rival and replace(tail.rival, origin=(origin,))
    return replace(tail, origin=(origin,), noise=noise, rival=rival, scatter=measured)


def _power_law(r: np.ndarray, values: np.ndarray, noise: float, level: float | None) -> Tail | None:
    change = abs(values[0] - values[-1])
    if len(r) < 12 or change <= 30 * noise or not 1e-100 < change < 1e100:
        return None
    # Spare the fits where the outer half changes too little, or too much, for any of their powers.
    late = abs(np.interp((r[0] + r[-1]) / 2, r, values) - values[-1])
    if not 0.08 * change - 3 * noise < late < 0.5 * change + 3 * noise:
        return None

    def fit(powers: range) -> tuple[Tail, float]:
        columns = [(r[-1] / r) ** p for p in ([0] if level is None else []) + list(powers)]
        design, base = np.array(columns).T, values[-1] if level is None else level
        weights = np.linalg.lstsq(design, values - base, rcond=None)[0]
        terms = {p: float(c * r[-1] ** p) for p, c in zip(powers, weights[-len(powers) :], strict=True)}
        misfit = float(np.std(design @ weights + base - values))
        return Tail(float(base + (weights[0] if level is None else 0)), terms), misfit

    # The fewest terms that reach the noise, or failing that the best fit, with its first term leading.
    found = []
    alone = {first: fit(range(first, first + 1))[1] for first in range(1, 7)}
    likely = [first for first in alone if alone[first] < 0.03 * change + 2 * noise]
    for count in range(1, 6):
        for first in likely:
            tail, misfit = fit(range(first, first + count))
            sizes = [abs(c) / r[-1] ** p for p, c in tail.terms.items()]
            if sizes[0] > 2 * sum(sizes[1:]) and misfit < max(2 * noise, 1e-4 * change):
                found.append((max(misfit, 2 * noise, 1e-12 * change), count, misfit, first, tail))
    if not found:
        return None
    _, count, _, first, tail = min(found, key=lambda entry: entry[:4])
    return replace(tail, rival=fit(range(first, first + count + 1))[0])


def _levelled(values: np.ndarray, scatter: float, rounding: float, level: float | None) -> Tail:
    stride = max(len(values) // 12, 1)
    edge, inner, innermost = (float(values[::-1][i * stride : (i + 1) * stride].mean()) for i in range(3))
    last, before = abs(edge - inner), abs(inner - innermost)
    blur = scatter / np.sqrt(stride)
    if last <= 4 * blur:
        remaining = last
    else:
        # What a geometric decay has still to go, or a guess where there is no decay.
        edge = float(values[-1])
        remaining = last * last / (before - last) if last < 0.9 * before else 10 * last
    if level is not None:
        return Tail(level, rival=Tail(edge))
    return Tail(edge, rival=Tail(edge + remaining + blur + rounding))
