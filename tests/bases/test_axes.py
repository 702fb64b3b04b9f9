"""The periodic, the graded and the one-point axis, and an end that widens twice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from resonator.bases.wavelets.axes.graded import GradedAxis
from resonator.bases.wavelets.axes.open import AxisEnd, OpenAxis
from resonator.bases.wavelets.axes.periodic import PeriodicAxis
from resonator.bases.wavelets.axes.point import PointAxis


def free(phases):
    return phases**2 / 2


def levels(axis, potential):
    points = axis.halves()[::2]
    kinetic = (axis.matrix(free) + np.diag(points.q)) / np.outer(points.f, points.f)
    return np.sort(np.linalg.eigvals(kinetic + np.diag(potential(points.z))))


def test_a_periodic_axis_has_bloch_waves():
    axis = PeriodicAxis(0.3, 0.5, 8, k=0.2)
    momenta = 2 * np.pi * np.array([0.2, -0.8, 1.2]) / 4
    assert_allclose(levels(axis, np.zeros_like)[:3], momenta**2 / 2, atol=1e-12)
    beyond = np.array([-3.1, 0.77, 9.0])
    samples = np.exp(1j * momenta[1] * axis.halves().s[::2])
    assert_allclose(axis.interpolation(axis.halves(), beyond) @ samples, np.exp(1j * momenta[1] * beyond))


def test_a_point_has_no_kinetic_energy():
    assert levels(PointAxis(np.inf), lambda z: z + 3) == pytest.approx([3])


def test_a_graded_axis_has_its_places_midway_and_keeps_an_oscillators_levels():
    places = [-1.0, 0.7]
    axis = GradedAxis.over(np.array([-7.0, 7.0]), 0.4, places, np.array([0.01, 0.03]))
    s = axis.halves().s
    assert_allclose(s[2 * axis.cuts - 1], places, atol=1e-9)
    assert np.diff(s[::2]).min() < 0.015
    assert_allclose(levels(axis, lambda z: z**2 / 2)[:3], [0.5, 1.5, 2.5], atol=1e-6)


def test_an_end_that_quickens_holds_a_faint_level_in_fewer_points():
    """−λ(λ + 1) / 2 cosh² x binds by λ² / 2."""
    end = AxisEnd(60, 3.0, 0.08, 3.0).quickened(np.array([0.08, 0.3]), np.array([20, 110]))
    axis = OpenAxis(-6.0, 0.3, 41, ends=(end, end))
    assert end.points < 80
    assert levels(axis, lambda z: -0.01005 / 2 / np.cosh(np.clip(z.real, -99, 99)) ** 2)[0] == pytest.approx(
        -((np.sqrt(1 + 4 * 0.01005) - 1) ** 2) / 8, rel=1e-5
    )
