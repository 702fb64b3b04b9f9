"""The windows, cut at the thresholds into regions that one Hamiltonian each can search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from resonator.regions.sectors import PAD, BoundSector, Chimney, Sector, Shaft, Strip
from resonator.regions.windows import Box
from resonator.tolerances import SLIGHT

_CLEAR = 0.8  # of the gap to the next threshold: windows that end before this need not heed it
_WELL_SHARE = 0.1  # of the depth: the kinetic energy that a region's scale allows for
_MOST_WELL = 5.0  # times the region's own energies: the most that this raises its scale to
_SHAFT = 0.2  # of the strip's width: the unit of that piece's variable, and so of its pad
_APART = 4 * PAD  # in u: contours that would come nearer than this are joined


class _Span(NamedTuple):
    """A range of Re u, and how far below and above the real axis the windows reach there."""

    start: float
    stop: float
    depth: float
    height: float


@dataclass(frozen=True)
class Region:
    """What the windows hold between two thresholds, where the same channels are open."""

    sectors: Sequence[Sector]
    low: float  # −∞ for bound states
    high: float
    theta: float = 0.0  # that uncovers it
    # If it is one of several pieces: the range of Re u that is its own, and the depth at which it ends.
    share: tuple[float, float] | None = None
    floor: float = np.inf
    heights: tuple[float, float] = (-np.inf, 0.0)  # the range of Im E that is its own

    @property
    def bound(self) -> bool:
        return self.low == -np.inf

    @property
    def kind(self) -> str:
        return "bound states" if self.bound else "resonances"

    def samples(self, step: float) -> np.ndarray:
        """Energies that stand for all of it, about `step` apart in the logarithm."""
        return np.concatenate([sector.samples(step) for sector in self.sectors])

    def distance(self, energies: np.ndarray) -> np.ndarray:
        """About how far energies lie behind the continuum, or past the next threshold. 0 if they do not."""
        past = np.maximum(energies.real - self.high, 0) + np.maximum(-energies.imag - self.floor, 0)
        if self.bound:
            return past
        if self.share is not None:
            t = self.sectors[0].variable(energies).real
            past = past + np.abs(t - np.clip(t, *self.share)) * np.vectorize(self.sectors[0].unit, [float])(t)
        above = energies - self.low
        behind = np.maximum(-np.angle(above.real - 1j * np.abs(above.imag)) - 2 * self.theta, 0) * np.abs(
            above
        )
        if self.heights[1]:
            past = past + np.abs(above.imag - np.clip(above.imag, *self.heights))
            behind = np.where(above.imag > 0, np.maximum(-above.real, 0), behind)
        return past + behind

    def pieces(self, cuts: Sequence[float]) -> list["Region"]:
        """Cut at some ascending values of Re u, each of which lies within a sector."""
        pieces = []
        for a, b in pairwise([-np.inf, *cuts, np.inf]):
            own = [sector for sector in self.sectors if sector.start < b and a < sector.stop]
            sectors = [replace(one, start=max(one.start, a), stop=min(one.stop, b)) for one in own]
            pieces.append(replace(self, sectors=sectors, share=(a, b)))
        return pieces if cuts else [self]

    def by_depth(self, share: float) -> list["Region"]:
        """A strip down to a `share` of its width, and what it has below that, if that is worth a piece."""
        gap = self.high - self.low
        floor = share * gap
        ray = min(2 * self.theta, np.pi / 2 - PAD)
        depth = min(max(sector.depth for sector in self.sectors), gap * np.tan(ray))
        if not isinstance(self.sectors[0], Strip) or depth < (1 + _SHAFT) * floor:
            return [self]
        length = _SHAFT * gap
        sectors = [replace(one, depth=min(one.depth, floor)) for one in self.sectors]
        shaft = Shaft(
            floor / length, depth / length, self.low, depth, self.theta, end=self.high, length=length
        )
        return [
            replace(self, sectors=sectors, floor=floor),
            replace(self, sectors=[shaft], share=(shaft.start, np.inf)),
        ]

    def scale(self, depth: float) -> float:
        """The range of its energies, but no less than a share of the well that its states feel."""
        depth = max(depth, 0.0)
        ends = self.sectors[0].start, self.sectors[-1].stop
        nearest, farthest = np.abs(self.sectors[0].energy(np.array(ends))).tolist()
        if self.bound and nearest < depth and not any(own.depth or own.height for own in self.sectors):
            farthest = min(farthest, depth, depth - nearest + SLIGHT * depth)
        return float(max(farthest, min(_WELL_SHARE * depth, _MOST_WELL * farthest)))


def bound_regions(
    boxes: Sequence[Box], depth: float, radius: float, loss: float = 0.0, gain: float = 0.0
) -> list[Region]:
    """What the boxes hold from −`depth` to a disc round 0, with −`loss` ≤ Im E ≤ `gain`, if anything."""
    spans = []
    for box in boxes:
        low = complex(max(box.low.real, -depth), max(box.low.imag, -loss))
        high = complex(min(box.high.real, 0), min(box.high.imag, gain))
        if low.real <= high.real and low.imag <= high.imag and low.real < 0:
            part = Box(low, high)
            ends = max(float(part.distance(0j)), radius), np.abs(part.corners).max()
            spans.append(_Span(np.log(ends[0]), np.log(ends[1]), max(-low.imag, 0), max(high.imag, 0)))
    sectors = [BoundSector(*span[:2], depth=span.depth, height=span.height) for span in _joined(spans)]
    return [Region(sectors, -np.inf, 0.0)] if sectors else []


def open_regions(
    boxes: Sequence[Box], thresholds: Sequence[float], theta: float, radius: float, gain: float = 0.0
) -> list[Region]:
    """What the angle uncovers of the boxes above each threshold, outside a disc round each, up to `gain`."""
    regions = []
    for low, high in zip(thresholds, [*thresholds[1:], np.inf], strict=True):
        gap = high - low
        heights = -np.inf, min(gain, gap)
        parts = [part for box in boxes if (part := _uncovered(box, low, high, theta, heights[1]))]
        spans = [_span(part, theta, radius) for part in parts]
        kind: Callable[..., Sector] = Sector
        if any(span.stop > np.log(_CLEAR * gap) for span in spans):
            spans = [_strip_span(part, gap, theta, radius) for part in parts]
            kind = partial(Strip, end=high)
        sectors = [kind(*span[:2], low, span.depth, theta, height=span.height) for span in _joined(spans)]
        regions += [Region(sectors, low, high, theta, heights=heights)] if sectors else []
        tops = (part.high.imag for box in boxes if (part := _uncovered(box, low, high, theta, gain)))
        if (top := max(tops, default=0.0)) > gap:
            chimney = Chimney(np.log(gap), np.log(np.hypot(gap, top)), low, 0.0, theta, height=top, wide=gap)
            regions.append(Region([chimney], low, high, theta, heights=(gap, gain)))
    return regions


def _uncovered(box: Box, low: float, high: float, theta: float, gain: float) -> Box | None:
    """The part of a box that can hold poles between two thresholds, measured from the lower."""
    depth = -box.low.imag
    right = min(box.high.real, high) - low
    # Past π/4 the continuum swings into Re E < 0, and uncovers a wedge there.
    left = max(box.low.real - low, min(max(depth, 0) / np.tan(2 * theta), 0.0))
    if depth < -gain or right < left or right == left == 0 or left >= high - low:
        return None
    return Box(complex(left, -depth), complex(right, min(box.high.imag, gain)))


def _span(part: Box, theta: float, radius: float) -> _Span:
    height = max(part.high.imag, 0)
    farthest = np.abs(part.corners).max()
    if 2 * theta < np.pi / 2:
        farthest = min(farthest, max(part.high.real / np.cos(2 * theta), np.hypot(part.high.real, height)))
    ends = max(float(part.distance(0j)), radius), max(farthest, 1e-300)
    return _Span(np.log(ends[0]), np.log(ends[1]), max(-part.low.imag, 0), height)


def _strip_span(part: Box, gap: float, theta: float, radius: float) -> _Span:
    depth = max(-part.low.imag, 0)
    height = max(part.high.imag, 0)
    x = np.linspace(part.low.real, part.high.real, 64)
    points = np.concatenate([x, x - 1j * np.minimum(depth, x * np.tan(2 * theta)), x + 1j * height])
    t = np.log(np.maximum(np.abs(points), radius) / np.maximum(np.abs(gap - points), radius))
    return _Span(t.min(), t.max(), depth, height)


def _joined(spans: Sequence[_Span]) -> list[_Span]:
    """Joined where their contours would meet."""
    result: list[_Span] = []
    for span in sorted(span for span in spans if span.start <= span.stop):
        if result and span.start < result[-1].stop + _APART:
            before = result.pop()
            span = _Span(before.start, *map(max, span[1:], before[1:]))
        result.append(_Span(*map(float, span)))
    return result
