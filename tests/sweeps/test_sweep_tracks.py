"""Tracks on made-up results, in which the identity of every state is known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from resonator.job import as_job
from resonator.results import Result, State, TrajectoryPoint
from resonator.sweeps.overlaps import PointLevels, scores
from resonator.sweeps.tracks import Linker, number_tracks

JOB = as_job(
    {
        "potential": {"formula": "x**2"},
        "grid": {"length": 16, "spacing": 0.1},
        "window": {"target": 0, "count": 1},
    }
)
X = np.linspace(-8, 8, 161)


def oscillator(n, theta, x):
    """The n-th state of the harmonic oscillator on the rotated axis, c-normalised."""
    z = x * np.exp(1j * theta)
    norm = math.sqrt(2**n * math.factorial(n) * math.sqrt(math.pi))
    return np.exp(0.5j * theta) * np.polynomial.Hermite.basis(n)(z) * np.exp(-(z**2) / 2) / norm


def result(levels, *, axes=(X,), thetas=(0.3,), kind="resonance", method="similarity"):
    """`levels`: pairs of an energy and a function of the angle, or the number of an oscillator state."""
    states = []
    for energy, shape in sorted(levels, key=lambda level: level[0]):
        waves = [shape(t) if callable(shape) else oscillator(shape, t, axes[0]) for t in thetas]
        seen = tuple(
            TrajectoryPoint(t, energy, 1e-10, 0, wave) for t, wave in zip(thetas, waves, strict=True)
        )
        states.append(State(kind, complex(energy), 1e-10, 0, thetas[0], None, trajectory=seen))
    well = np.exp(-sum(x**2 for x in np.meshgrid(*axes, indexing="ij")))
    return Result(JOB, "scipy", 1, method, "", thetas, 0, True, (), tuple(states), axes=axes, potential=-well)


def follow(results, shape=None, order=()):
    """The points in `order` come fresh from the solver; the others are read back."""
    linker = Linker(shape or (len(results),), results.__getitem__)
    for point in order:
        linker.add(point, results[point])
    return number_tracks([len(one.states) if one else 0 for one in results], linker)


def mixtures(numbers, rng):
    """A random c-orthonormal basis of the span of some oscillator states."""
    generator = rng.normal(size=(len(numbers),) * 2) + 0.5j * rng.normal(size=(len(numbers),) * 2)
    rotation = expm(generator - generator.T)
    return [lambda t, row=row: row @ [oscillator(n, t, X) for n in numbers] for row in rotation]


def test_the_gradient_follows_states_whose_waves_have_moved():
    def point(a, gradient):
        levels = [(0.5 + 0.1 * a, 0), (1.5 - 0.7 * a, 1)]
        made = result([(e, lambda t, n=n: oscillator(n, t, X - 5 * a + 5)) for e, n in levels], thetas=(0.0,))
        slopes = [0.1, -0.7][:: 1 if levels[0] < levels[1] else -1]
        states = [
            replace(one, gradient={"a": gradient and g}) for one, g in zip(made.states, slopes, strict=True)
        ]
        job = replace(JOB, potential=replace(JOB.potential, parameters={"a": a}))
        return replace(made, job=job, states=tuple(states))

    assert follow([point(a, True) for a in (0, 1, 2)]) == [[1, 2], [1, 2], [2, 1]]
    assert follow([point(a, None) for a in (0, 1)]) == [[1, 2], [3, 4]]


def test_two_states_cross():
    assert follow([result([(e, 0), (1 - e, 2)]) for e in (0.2, 0.4, 0.6)]) == [[1, 2], [1, 2], [2, 1]]


@pytest.mark.parametrize("seed", range(5))
def test_a_crossing_that_falls_on_a_point_is_stepped_over(seed):
    mixed = result([(0.5, shape) for shape in mixtures([0, 2], np.random.default_rng(seed))])
    results = [result([(0.4, 0), (0.6, 2)]), mixed, result([(0.6, 0), (0.4, 2)])]
    assert follow(results) == [[1, 2], [1, 2], [2, 1]]


@pytest.mark.parametrize("seed", range(5))
def test_a_degenerate_level_keeps_its_numbers_in_any_basis_and_hands_them_on_when_it_splits(seed):
    rng = np.random.default_rng(seed)
    results = [
        result([(e, 0), *((1.0, shape) for shape in mixtures([1, 2, 3], rng))]) for e in (0.5, 0.9, 1.5)
    ]
    results.append(result([(1.6, 0), (1.1, 2), *((0.9, shape) for shape in mixtures([1, 3], rng))]))
    assert follow(results) == [[1, 2, 3, 4], [1, 2, 3, 4], [2, 3, 4, 1], [2, 3, 4, 1]]


def test_states_leave_and_return_past_a_failed_point_and_a_newcomer_is_new():
    present = [[0, 1, 2], [0, 1], [0], None, [], [0, 3], [0, 1, 3], [0, 1, 2, 3]]
    results = [
        None if ns is None else result([(n + 0.01 * p, n) for n in ns]) for p, ns in enumerate(present)
    ]
    assert follow(results) == [[n + 1 for n in ns or ()] for ns in present]


def test_a_state_that_takes_the_place_of_another_starts_a_new_track():
    assert follow([result([(1.0, 0)]), result([(1.01, 2)]), result([(1.02, 4)])]) == [[1], [2], [3]]


def test_a_bound_state_with_a_long_tail_becomes_a_resonance_across_a_gap():
    x = np.linspace(-300, 300, 6001)
    bound = result([(-1e-4, lambda t: np.exp(-0.01 * abs(x)) + 0j)], axes=(x,), kind="bound")
    resonance = result([(0.01, lambda t: np.exp((0.2j - 0.1) * abs(x)))], axes=(x,))
    assert follow([bound, result([], axes=(x,)), resonance]) == [[1], [], [1]]


@pytest.mark.parametrize("seed", range(5))
def test_a_product_with_holes_in_any_order_and_with_no_room_for_wavefunctions(seed, monkeypatch):
    monkeypatch.setattr("resonator.sweeps.tracks.BYTES_A_RANK", 0)
    rng = np.random.default_rng(seed)
    slopes, results, identities = rng.normal(size=(4, 3)), [], []
    for place in np.ndindex(3, 2, 4):
        levels = sorted((float(slopes[n] @ place + 0.1 * n), n) for n in range(4) if rng.random() < 0.4)
        results.append(result(levels))
        identities.append([n for _, n in levels])
    numbers = {}
    expected = [[numbers.setdefault(n, len(numbers) + 1) for n in ns] for ns in identities]
    assert follow(results, (3, 2, 4), rng.permutation(24)[:16].tolist()) == expected


def test_wavefunctions_are_compared_at_a_shared_angle_on_the_shared_part_of_their_grids():
    a = result([(n, n) for n in range(6)], thetas=(0.1, 0.3))
    b = result([(n + 0.1, n) for n in range(6)], thetas=(0.3, 0.5), axes=(np.linspace(-7, 11, 433),))
    assert scores(PointLevels(a), PointLevels(b), neighbours=True) == pytest.approx(np.eye(6), abs=1e-3)


def test_a_sweep_of_the_angle_keeps_its_tracks():
    results = [result([(n + 1, n) for n in range(4)], thetas=(theta,)) for theta in (0.1, 0.2, 0.5)]
    assert follow(results) == [[1, 2, 3, 4]] * 3


def test_cropped_wavefunctions_are_normalised_again():
    x = np.linspace(-1, 1, 41)
    a, b = (result([(e, lambda t, e=e: e * np.exp(1j * x**2))], axes=(x,), method="exterior") for e in (1, 5))
    assert scores(PointLevels(a), PointLevels(b), neighbours=False) == pytest.approx(np.ones((1, 1)))


def test_large_3d_states_are_thinned_out_and_still_told_apart(monkeypatch):
    monkeypatch.setattr("resonator.sweeps.overlaps.BATCH", 20**3)

    def orbitals(energies, shape):
        axes = tuple(np.linspace(-5, 5, n) for n in shape)
        r = np.meshgrid(*axes, indexing="ij")
        cloud = np.exp(-sum(x**2 for x in r) / 2)
        return result([(e, lambda t, x=x: x * cloud) for e, x in zip(energies, r, strict=True)], axes=axes)

    results = [orbitals((1, 2, 3), (41, 37, 33)), orbitals((3.1, 1.1, 2.1), (21, 19, 17))]
    assert PointLevels(results[0]).depth.size <= 20**3
    assert follow(results) == [[1, 2, 3], [2, 3, 1]]
    assert follow([results[0], result([(7, 1)])]) == [[1, 2, 3], [4]]
