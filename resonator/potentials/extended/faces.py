"""What the faces of a table show: whether it runs on through them, or falls ever faster beyond them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from resonator.potentials.extended.limits import SIGNS, Setting
from resonator.potentials.samples import Samples
from resonator.tables.noise import scatter
from resonator.tolerances import CERTAIN, COARSEST_AIM, MINOR, ROUGH, ROUNDING, SAFETY

INWARD = 0.15  # of an axis: the plane with which a face is compared
SAME = 0.05  # of a scale of energy: a change from that plane that is no rise and no fall
SLOWEST = 0.8  # of a tail: a change over the one before. A Coulomb tail from the opposite face has 0.7.
_ALIKE = 0.25  # of a face's own variation: a change from that plane that a profile may still show
_SKETCH = 32  # points an axis that are looked at
_SHELLS = 0.7, 0.85  # of the way to a face: from where on a polynomial is fitted, and a second for its error
_MOST_DEGREE = 8, 4  # of a trend; and of one in a single coordinate, or through noisy data


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ c Π tᵖ, where each t runs from −1 to 1 across the grid."""

    middles: np.ndarray
    halves: np.ndarray
    powers: np.ndarray  # [term, axis]
    weights: np.ndarray
    other: "Polynomial | None" = None  # the same terms, fitted further out

    def __call__(self, s: Sequence[np.ndarray]) -> np.ndarray:
        t = [(x - middle) / half for x, middle, half in zip(s, self.middles, self.halves, strict=True)]
        terms = (prod(x**p for x, p in zip(t, own, strict=True) if p) for own in self.powers)
        return np.asarray(sum(weight * term for weight, term in zip(self.weights, terms, strict=True)))


def white_noise(values: np.ndarray) -> float:
    """The standard deviation that some lines along every axis show, and at least that of rounding."""
    sizes = []
    for axis, count in enumerate(values.shape):
        lines = np.moveaxis(values, axis, 0).reshape(count, -1)
        sizes.append(scatter(lines[:, :: lines.shape[1] // _SKETCH**2 + 1]))
    return max(min(sizes), ROUNDING * float(np.abs(values).max()))


def _sketch(samples: Samples) -> tuple[list[np.ndarray], np.ndarray]:
    """Collective. Some planes of each axis, with both faces, and the values where they meet."""
    chosen = [np.unique(np.linspace(0, len(x) - 1, _SKETCH).round().astype(int)) for x in samples.axes]
    slabs = replace(samples.slabs, shape=tuple(map(len, chosen)))
    values = slabs.gather(samples.slabs.take(samples.values, chosen), everywhere=True)
    assert values is not None
    return [x[own] for x, own in zip(samples.axes, chosen, strict=True)], values


def _faces(samples: Samples) -> Iterator[np.ndarray]:
    """Collective. Each face of the grid, after the two planes that lie inwards from it."""
    slabs = samples.slabs
    for axis, count in enumerate(slabs.shape):
        inward = max(int(INWARD * count), 1)
        chosen = [np.arange(n) for n in slabs.shape]
        chosen[axis] = np.array(
            [2 * inward, inward, 0, count - 1 - 2 * inward, count - 1 - inward, count - 1]
        )
        parts = replace(slabs, shape=tuple(map(len, chosen)))
        planes = parts.gather(slabs.take(samples.values, chosen), everywhere=True)
        assert planes is not None
        yield from np.split(np.moveaxis(planes, axis, 0), 2)


def runs_on(setting: Setting, samples: Samples) -> bool:
    """Collective. Whether a face shows the profile of the planes before it, or all of it plunges.

    A uniform slope is no profile, nor is the wall of a trap that is cut low.
    """
    lowest = -samples.slabs.mpi.max(-samples.values.min(initial=np.inf))
    scale = max(setting.span, setting.top - lowest)
    found = False
    for number, planes in enumerate(_faces(samples)):
        _, inner, face = np.minimum(planes, max(setting.top, planes[-1].min()) + scale)
        design = np.insert(np.indices(face.shape).reshape(face.ndim, -1) / max(face.shape), 0, 1, axis=0).T
        level = design @ np.linalg.lstsq(design, planes[-1].ravel(), rcond=None)[0]
        depth = min(np.ptp(face), np.ptp(planes[-1].ravel() - level))
        if depth > ROUGH * scale and np.abs(face - inner).max() < _ALIKE * depth:
            minima = -samples.slabs.profile(-samples.values, number // 2, np.maximum)
            found |= not _is_wall(minima[:: SIGNS[number % 2]], SAME * depth)
        before, last = -np.diff(planes, axis=0)
        found |= bool(face.min() == lowest and np.all(last > np.maximum(2 * before, setting.span)))
    return found


def _is_wall(minima: np.ndarray, least: float) -> bool:
    """Whether the least values of some planes rise steadily to the last, and at the end by more than this."""
    inward = max(int(INWARD * len(minima)), 1)
    outer = minima[-1 - 2 * inward :]
    before, last = np.diff(outer[::inward])
    dip = np.max(np.maximum.accumulate(outer) - outer)
    return bool(last > max(least, SLOWEST * before) and dip < last / 2)


def falling_trend(setting: Setting, samples: Samples, slopes: bool = False) -> Polynomial | None:
    """Collective. The polynomial that a table ends in, if it falls towards a face as no tail does.

    Uniform `slopes` count on request: round something isolated they are a static field.
    """
    if samples.cell is not None:
        return None
    faster = set()  # the axes along which it falls ever faster
    steadily = set()  # and at least steadily
    for number, planes in enumerate(_faces(samples)):
        if setting.crystal.periods[number // 2]:
            continue
        first, second = np.diff(planes, axis=0).reshape(2, -1)
        if np.any((second < -SAME * setting.span) & (second < (1 + MINOR) * np.minimum(first, 0))):
            faster.add(number // 2)
        if slopes and np.all((second < -ROUNDING * setting.span) & (second < (1 - MINOR) * first)):
            steadily.add(number // 2)
    if not faster | steadily:
        return None
    outskirts = _Outskirts(samples)
    found = outskirts.whole() if faster and samples.crystal is None else None
    degrees = {axis: _MOST_DEGREE[1] if axis in faster else 1 for axis in sorted(faster | steadily)}
    return samples.slabs.mpi.broadcast(found or outskirts.by_axis(degrees))


class _Outskirts:
    """The outer part of a table, to which polynomials are fitted. Creating it is collective."""

    def __init__(self, samples: Samples) -> None:
        lines, self._values = _sketch(samples)
        self._middles = np.array([(x[0] + x[-1]) / 2 for x in lines])
        self._halves = np.array([np.ptp(x) / 2 for x in lines])
        self._t = [(x - own) / half for x, own, half in zip(lines, self._middles, self._halves, strict=True)]
        rounding = 0.0 if samples.noise is None else samples.slabs.largest(samples.noise)
        # Only the first axis is whole on every rank.
        lines_along = samples.values.reshape(len(samples.values), -1)[:, :: _SKETCH + 1]
        measured = samples.slabs.mpi.max(scatter(lines_along) if lines_along.size else 0.0)
        self._noise = max(rounding, measured, ROUNDING * np.ptp(self._values))

    def whole(self) -> Polynomial | None:
        """One that explains all of the outer part."""
        t = np.array(np.meshgrid(*self._t, indexing="ij")).reshape(len(self._t), -1).T
        for degree in range(2, _MOST_DEGREE[0] + 1):
            powers = np.array([p for p in product(range(degree + 1), repeat=t.shape[1]) if sum(p) <= degree])
            design = np.prod(t[:, None] ** powers, axis=2)
            fits = self._fits(design, self._values.ravel(), np.abs(t).max(axis=1), degree)
            if fits is not None:
                return self._polynomial(powers, fits)
        return None

    def by_axis(self, degrees: dict[int, int]) -> Polynomial | None:
        """A sum of one along each of some axes, up to its degree. Each leaves a profile at both ends."""
        powers = []
        weights = []
        for axis, most in degrees.items():
            t = self._t[axis]
            faces = np.where(t < 0, 0, -1)
            lines = np.moveaxis(self._values, axis, 0).reshape(len(t), -1)
            count = lines.shape[1]
            for degree in range(1, most + 1):
                own = np.arange(1, degree + 1)
                design = (t[:, None] ** own - t[faces, None] ** own).repeat(count, axis=0)
                fits = self._fits(design, (lines - lines[faces]).ravel(), np.abs(t).repeat(count), degree)
                if fits is not None:
                    powers.append(np.outer(own, np.arange(len(self._t)) == axis))
                    weights.append(fits)
                    break
            else:
                return None
        return self._polynomial(np.vstack(powers), np.hstack(weights))

    def _fits(
        self, design: np.ndarray, data: np.ndarray, radii: np.ndarray, degree: int
    ) -> np.ndarray | None:
        """The weights of a design on each of the shells, as rows, if it explains the data there."""
        shells = [radii >= share for share in _SHELLS]
        weights = np.linalg.lstsq(design[shells[0]], data[shells[0]], rcond=None)[0]
        misfit = np.abs(design @ weights - data)[shells[0]].max()
        # Within much noise, a high degree would explain the flank of any barrier.
        size = np.ptp(data[shells[0]])
        noise = min(SAFETY * CERTAIN * self._noise, CERTAIN * ROUGH * size) * (degree <= _MOST_DEGREE[1])
        if misfit >= max(noise, (ROUGH if degree == 1 else COARSEST_AIM) * size):
            return None
        # A term that is only noise would decide what V does at infinity.
        kept = (np.abs(weights) > CERTAIN * max(misfit, self._noise)) | (np.ptp(design, axis=0) == 0)
        if not kept.any():
            return None
        fits = np.zeros((len(shells), len(weights)))
        fits[:, kept] = [np.linalg.lstsq(design[own][:, kept], data[own], rcond=None)[0] for own in shells]
        return fits

    def _polynomial(self, powers: np.ndarray, fits: np.ndarray) -> Polynomial:
        kept = fits.any(axis=0)
        other = Polynomial(self._middles, self._halves, powers[kept], fits[1, kept])
        return replace(other, weights=fits[0, kept], other=other)
