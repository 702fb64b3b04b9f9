"""The polygon that `complete` covers, against its definition point by point."""

import numpy as np
import pytest
from matplotlib.path import Path

from resonator.regions.searched import area, contains, searched_disc, searched_polygon
from resonator.regions.windows import Box


def hidden(z, theta, radius, thresholds):
    if any(abs(z - threshold) < radius for threshold in thresholds):
        return True
    if theta > np.pi / 4:
        return np.angle(z) < -2 * theta
    return any(z.real > t and np.angle(z - t) < -2 * theta for t in thresholds)


def inside(polygon, z):
    """By another code's test."""
    return bool(polygon) and Path([(v.real, v.imag) for v in polygon]).contains_point((z.real, z.imag))


def crosses_itself(polygon):
    def side(a, b, z):
        return ((b - a).conjugate() * (z - a)).imag

    edges = list(zip(polygon, polygon[1:] + polygon[:1], strict=True))
    return any(
        side(a, b, c) * side(a, b, d) < -1e-20 and side(c, d, a) * side(c, d, b) < -1e-20
        for a, b in edges
        for c, d in edges
    )


@pytest.mark.parametrize("thresholds", [(0.0,), (0.0, 0.9)])
@pytest.mark.parametrize("theta", [0.15, 0.4, np.pi / 4, 0.9, 1.4])
def test_only_the_wedges_and_the_discs_are_cut(theta, thresholds):
    random = np.random.default_rng(1)
    for _ in range(25):
        real, imag = np.sort(random.uniform(-2, 2, 2)), np.sort(random.uniform(-2, 0.5, 2))
        box, radius = Box(*(real + 1j * imag)), random.choice([0, 0.1])
        polygon = searched_polygon(box, theta, radius, thresholds)
        disc = searched_disc((box.low + box.high) / 2, box.width, theta, radius, thresholds)
        assert not crosses_itself(polygon) and area(polygon) >= 0
        for z in random.uniform(-2, 2, 60) + 1j * random.uniform(-2, 0.5, 60):
            visible = not hidden(z, theta, radius, thresholds)
            if visible and hidden(z, theta, 1.005 * radius, thresholds):
                continue
            assert inside(polygon, z) == contains(polygon, z) == (visible and box.distance(z) == 0)
            if not 0.995 < abs(z - (box.low + box.high) / 2) / box.width < 1:
                assert inside(disc, z) == (visible and abs(z - (box.low + box.high) / 2) < box.width)


@pytest.mark.parametrize("imag", [(-1, 0.1), (-1, 0), (0, 0.1)])
@pytest.mark.parametrize("theta", [0.3, 1.2])
@pytest.mark.parametrize("radius", [0, 1e-3])
def test_bound_states_are_inside(imag, theta, radius):
    polygon = searched_polygon(Box(complex(-2, imag[0]), complex(3, imag[1])), theta, radius)
    for energy in (-1.999, -0.5, -0.002):
        assert inside(polygon, complex(energy)) and contains(polygon, complex(energy))
    assert inside(polygon, -0.0005 + 0j) == (radius == 0)
    assert inside(polygon, 1 - 1e-12j) == (imag[0] < 0)
    assert not crosses_itself(polygon)


def test_a_window_in_the_clear_is_kept_and_one_behind_the_ray_is_empty():
    box = Box(2 - 0.1j, 3 + 0.1j)
    assert set(searched_polygon(box, 0.3, 0.01)) == set(box.corners)
    assert searched_polygon(Box(1 - 3j, 2 - 2j), 0.3, 0.01) == ()
    assert searched_disc(1 - 3j, 0.5, 0.3, 0.01) == searched_disc(1, 0, 0.3, 0.01) == ()


def test_discs_that_overlap_are_both_left_out():
    polygon = searched_polygon(Box(-1 - 1j, 1 + 1j), 0.3, 0.1, (0.0, 0.05))
    assert not crosses_itself(polygon)
    assert [inside(polygon, z) for z in (-0.11, -0.09, 0.02 + 0.05j, 0.14, 0.16)] == [1, 0, 0, 0, 1]


@pytest.mark.parametrize("theta", [0.05, 0.3, np.pi / 4, 0.9])
@pytest.mark.parametrize("radius", [0, 0.01])
def test_many_close_thresholds_leave_out_no_more_than_their_discs_and_wedges(theta, radius):
    random = np.random.default_rng(2)
    gaps = random.choice([0, 1e-16, 1e-9, 0.005, 0.019, 0.0204, 0.025, 0.04, 0.09], 40)
    thresholds = [0.0, *np.cumsum(gaps)]
    polygon = searched_polygon(Box(-1 - 0.3j, 2 + 0.1j), theta, radius, thresholds)
    for z in random.uniform(-0.1, thresholds[-1] + 0.1, 300) + 1j * random.uniform(-0.02, 0.012, 300):
        if hidden(z, theta, radius, thresholds):
            assert not contains(polygon, z)
        elif theta < np.pi / 4 and z.imag > -0.002 and not hidden(z, theta, 1.005 * radius, thresholds):
            assert contains(polygon, z)
