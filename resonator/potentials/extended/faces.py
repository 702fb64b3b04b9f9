"""What the faces of a table show: whether it runs on through them, or falls ever faster beyond them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from resonator.potentials.extended.limits import Setting
from resonator.potentials.samples import Samples
from resonator.tolerances import CERTAIN, COARSEST_AIM, MINOR, ROUGH, ROUNDING

INWARD = 0.15  # of an axis: the plane with which a face is compared
SAME = 0.05  # of a scale of energy: a change from that plane that is no rise and no fall
_ALIKE = 0.25  # of a face's own variation: a change from that plane that a profile may still show
_SKETCH = 32  # points an axis that are looked at
_SHELLS = 0.7, 0.85  # of the way to a face: from where on a polynomial is fitted, and a second for its error
_MOST_DEGREE = 8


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
    """Collective. Whether some face shows a profile, which the planes before it show too.

    A uniform slope is no profile.
    """
    lowest = -samples.slabs.mpi.max(-samples.values.min(initial=np.inf))
    scale = max(setting.span, setting.top - lowest)
    found = False
    for planes in _faces(samples):
        _, inner, face = np.minimum(planes, max(setting.top, planes[-1].min()) + scale)
        design = np.insert(np.indices(face.shape).reshape(face.ndim, -1) / max(face.shape), 0, 1, axis=0).T
        level = design @ np.linalg.lstsq(design, planes[-1].ravel(), rcond=None)[0]
        depth = min(np.ptp(face), np.ptp(planes[-1].ravel() - level))
        found |= bool(depth > ROUGH * scale and np.abs(face - inner).max() < _ALIKE * depth)
    return found


def falling_trend(setting: Setting, samples: Samples) -> Polynomial | None:
    """Collective. The polynomial that a table ends in, if it falls towards a face as no tail does."""
    if any(setting.crystal.periods):
        return None
    falls = False
    for planes in _faces(samples):
        first, second = np.diff(planes, axis=0).reshape(2, -1)
        falls |= bool(np.any((second < -SAME * setting.span) & (second < (1 + MINOR) * np.minimum(first, 0))))
    if not falls:
        return None
    lines, values = _sketch(samples)
    middles = np.array([(x[0] + x[-1]) / 2 for x in lines])
    halves = np.array([np.ptp(x) / 2 for x in lines])
    t = (np.array(np.meshgrid(*lines, indexing="ij")).reshape(len(lines), -1).T - middles) / halves
    shell, rim = (np.abs(t).max(axis=1) >= share for share in _SHELLS)
    values = values.ravel()
    noise = max(
        0.0 if samples.noise is None else samples.slabs.largest(samples.noise), ROUNDING * np.ptp(values)
    )
    for degree in range(2, _MOST_DEGREE + 1):
        powers = np.array([p for p in product(range(degree + 1), repeat=len(lines)) if sum(p) <= degree])
        design = np.prod(t[:, None] ** powers, axis=2)
        weights = np.linalg.lstsq(design[shell], values[shell], rcond=None)[0]
        misfit = np.abs(design @ weights - values)[shell].max()
        if misfit < max(CERTAIN * noise, COARSEST_AIM * np.ptp(values[shell])):
            # A term that is only noise would decide what V does at infinity.
            kept = np.abs(weights) > CERTAIN * max(misfit, noise)
            kept[0] = True
            fits = [np.linalg.lstsq(design[own][:, kept], values[own], rcond=None)[0] for own in (shell, rim)]
            trend = Polynomial(middles, halves, powers[kept], fits[0])
            found = replace(trend, other=replace(trend, weights=fits[1]))
            return samples.slabs.mpi.broadcast(found)
    return None
