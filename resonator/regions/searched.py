"""The part of a window that `complete` covers, as a polygon.

Left out are a disc round each threshold, and the wedge between its ray of continuum and the vertical
below it. Further left only the real axis can hold a state, so that part counts as searched. Past
θ = π/4 the ray has crossed the vertical, and the wedge lies between it and the negative real axis.

Energies are in hartree, from the lowest threshold. Polygons run anticlockwise and do not repeat their
first vertex. Where a region falls apart, bridges of no width along the window's edge join the pieces.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from resonator.regions.windows import Box

Polygon = tuple[complex, ...]

_SIDES = 48  # of a polygon that stands for a circle, whose radius it then has within 0.2%
_SLIVER = 1e-9  # of a window's height: what is added so that the real axis is inside, not on the edge
_SLIVER_ANGLE = 1e-6  # radians kept below the negative real axis, for the same reason
_STRAIGHT = 1e-12  # radians: a smaller bend is rounding


def searched_polygon(
    window: Box, theta: float, radius: float, thresholds: Sequence[float] = (0.0,)
) -> Polygon:
    """A rectangle less what lies behind the rays at −2 `theta`, or within `radius` of a threshold.

    Empty if nothing is left. An edge that lies on the real axis is moved out by a sliver.
    """
    low = window.low
    high = window.high
    sliver = 1j * _SLIVER * (window.height or window.width)
    if high.imag == 0:
        high += sliver
    if low.imag == 0:
        low -= sliver
        theta = 0.0  # Such a window asks for no resonance.
    return _visible_part([complex(z) for z in Box(low, high).corners], theta, radius, thresholds)


def searched_disc(
    point: complex, reach: float, theta: float, radius: float, thresholds: Sequence[float] = (0.0,)
) -> Polygon:
    """The same as `searched_polygon`, for the disc of radius `reach` round a target."""
    if reach <= 0:
        return ()
    rim = point + reach * np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES)
    return _visible_part([complex(z) for z in rim], theta, radius, thresholds)


def contains(polygon: Sequence[complex], energy: complex) -> bool:
    """Whether an energy is inside, by the even-odd rule."""
    inside = False
    for a, b in _edges(polygon):
        if (a.imag > energy.imag) != (b.imag > energy.imag):
            inside ^= energy.real < a.real + (energy.imag - a.imag) * (b - a).real / (b - a).imag
    return inside


def area(polygon: Sequence[complex]) -> float:
    return sum(_cross(a - polygon[0], b - polygon[0]) for a, b in _edges(polygon)) / 2


def _visible_part(
    convex: Sequence[complex], theta: float, radius: float, thresholds: Sequence[float]
) -> Polygon:
    """Clip the visible part of the plane to a convex polygon, by Sutherland and Hodgman's algorithm."""
    far = 4 * (max(abs(z) for z in (*convex, *thresholds)) + radius)
    outline = _visible_plane(theta, radius, sorted(thresholds), far)
    for a, b in _edges(convex):
        outline = _left_of(outline, a, b)
    return _simplified(outline)


def _visible_plane(theta: float, radius: float, thresholds: Sequence[float], far: float) -> list[complex]:
    """The plane out to about `far`, with a notch from below to each threshold."""
    ray = complex(np.exp(-2j * theta))
    radius /= np.cos(np.pi / _SIDES)  # so that the chords stay outside the discs
    steep = theta > np.pi / 4
    first = thresholds[0]
    last = thresholds[-1]
    if steep:
        entry = np.pi + min(_SLIVER_ANGLE, np.pi / 2 - theta)
        outline = [first + far * complex(np.exp(1j * entry))]
    else:
        entry = 1.5 * np.pi
        outline = [complex(-far, -far), complex(first, -far)]
    for threshold, following in pairwise(thresholds):
        gap = following - threshold
        meets = gap * abs(ray.imag) < radius  # One threshold's ray runs into the other's disc.
        if gap < 2 * radius or meets and steep:  # The discs join, where they cross or else at their tops.
            angle = np.arccos(gap / (2 * radius)) if gap < 2 * radius else np.pi / 2
            outline += _arc(threshold, radius, entry, angle)
            entry = np.pi - angle
            continue
        outline += _arc(threshold, radius, entry, -2 * theta)
        if meets:
            entry = np.pi + np.arcsin(gap * abs(ray.imag) / radius) - 2 * theta
            continue
        if steep or gap > far * ray.real:
            bottom = threshold + far * ray
            outline += [bottom, bottom + gap if steep else complex(following, bottom.imag)]
        else:
            outline.append(complex(following, gap * ray.imag / ray.real))
        entry = 2 * np.pi - 2 * theta if steep else 1.5 * np.pi
    outline += _arc(last, radius, entry, -2 * theta)
    end = last + far * ray
    below = [complex(end.real, -far), complex(2 * far, -far)] if steep else [complex(2 * far, end.imag)]
    return [*outline, end, *below, complex(2 * far, far), complex(-far, far)]


def _arc(center: float, radius: float, start: float, stop: float) -> list[complex]:
    """Clockwise."""
    if radius == 0:
        return [complex(center)]
    angles = np.linspace(start, stop, int(np.ceil((start - stop) * _SIDES / (2 * np.pi))) + 1)
    directions = np.round(np.exp(1j * angles), 15)  # so that the vertical is exact
    return [complex(z) for z in center + radius * directions]


def _left_of(outline: Sequence[complex], a: complex, b: complex) -> list[complex]:
    """The part of a polygon to the left of the line from a to b."""
    kept = []
    along = b - a
    for p, q in _edges(outline):
        heights = _cross(along, p - a), _cross(along, q - a)
        if heights[0] >= 0:
            kept.append(p)
        if min(heights) < 0 < max(heights):
            # Starting from the nearer end keeps the digits, and an upright or level line is met exactly.
            (near, start), (other, end) = sorted(zip(heights, (p, q), strict=True), key=lambda h: abs(h[0]))
            z = start + (end - start) * (near / (near - other))
            kept.append(complex(z.real if along.real else a.real, z.imag if along.imag else a.imag))
    return kept


def _simplified(outline: Sequence[complex]) -> Polygon:
    """Without repeated vertices, those on a straight line, and spikes of no width."""
    vertices = list(outline)
    count = 0
    while count != len(vertices):
        count = len(vertices)
        for i in reversed(range(count)):
            if len(vertices) < 3:
                return ()
            before = vertices[i] - vertices[i - 1]
            after = vertices[(i + 1) % len(vertices)] - vertices[i]
            if abs(_cross(before, after)) <= _STRAIGHT * abs(before) * abs(after):
                del vertices[i]
    return tuple(vertices)


def _edges(polygon: Sequence[complex]) -> list[tuple[complex, complex]]:
    return list(pairwise([*polygon, *polygon[:1]]))


def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real
