"""The mesh of a line, and the static condensation of its matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from resonator import as_job, solve
from resonator.bases.elements.line.condensed import Condensed
from resonator.bases.elements.line.geometry import LineProblem
from resonator.bases.elements.line.mesh import DEAD, PHASE, choose_mesh
from resonator.bases.elements.line.plan import REAL, LinePlan
from resonator.matrices.banded import Banded, band_columns
from resonator.matrices.blocked import Blocked
from resonator.parallel.communicator import Communicator
from resonator.potentials.line.profile import Profile
from resonator.potentials.samples import sample

ORDER = 4


def profile_of(formula, **particle):
    window = {"real": [-1, 1], "imag": [-1, 0]}
    job = as_job({"potential": {"formula": formula}, "particle": particle, "window": [window]})
    return Profile(job, sample(job, Communicator()))


def edges_for(profile, energy):
    along = LinePlan.real(profile, (), 1.0).along(REAL)
    return choose_mesh(along, np.array([energy - profile.origin + 0j]), profile.domain.limits).edges


def test_an_element_ends_on_each_step_and_kink():
    edges = edges_for(profile_of("-5 * (-1.3 < x < 0.7) - exp(-abs(x - 2.1))"), -0.5)
    assert np.abs(np.subtract.outer([-1.3, 0.7, 2.1], edges)).min(axis=1).max() < 1e-15


def test_elements_hold_their_phase_in_a_well_and_end_where_the_wave_has_died():
    edges = edges_for(profile_of("-50.5 * (abs(x) < 20)"), -0.5)  # k = 10 inside, and κ = 1 outside
    phases = 10 * np.diff(edges[np.abs(edges) < 20 + 1e-9])
    assert 0.95 * PHASE < phases.min() <= phases.max() <= PHASE
    assert DEAD <= edges[-1] - 20 < 2 * DEAD and DEAD <= -edges[0] - 20 < 2 * DEAD


def test_a_halo_costs_the_logarithm_of_its_size():
    near, far = (edges_for(profile_of("-exp(-x**2)"), energy) for energy in (-1e-2, -1e-10))
    assert far[-1] > 5e3 * near[-1] and len(far) < len(near) + 2 * np.log2(1e4) + 4


@pytest.mark.parametrize(
    ("formula", "mass"),
    [("x**2 / 2 + 50 * exp(-((x - 0.3) / 1e-3)**2)", 1.0), ("x**2 / 2", "1 + exp(-((x - 0.3) / 1e-3)**2)")],
)
def test_elements_shrink_at_a_spike_in_the_potential_or_the_mass(formula, mass):
    edges = edges_for(profile_of(formula, mass=mass), 0.5)
    assert np.diff(edges)[np.searchsorted(edges, 0.3) - 1] < 5e-3


def test_the_bottom_of_a_well_is_found_between_the_probes():
    assert profile_of("-3 / cosh(x)**2 - 7 * exp(-((x - 30.123) / 0.05)**2)").bottom == pytest.approx(
        -7, 1e-3
    )


def random_matrix(elements, channels, turned, with_ends=False):
    """Symmetric, of overlapping blocks. The first element has no couplings, and only the last is turned."""
    rng = np.random.default_rng([elements, channels])
    size = elements * ORDER + 1
    dense = np.zeros((size, size), complex)
    for first in range(0, size - 1, ORDER):
        block = rng.normal(size=(ORDER + 1,) * 2) * np.exp(0.5j * turned * (first + ORDER + 1 == size))
        dense[first : first + ORDER + 1, first : first + ORDER + 1] += block + block.T
    dense = dense if with_ends else dense[1:-1, 1:-1]
    padded = np.pad(dense, [(0, 0), (ORDER, ORDER)])
    band = np.array([row[i : i + 2 * ORDER + 1] for i, row in enumerate(padded)])
    blocks = rng.normal(size=(len(band), channels, channels))
    blocks[:ORDER] *= np.eye(channels)
    return Banded(band) if channels == 1 else Blocked(band, blocks + blocks.swapaxes(1, 2))


def schur(matrix, energy, nodes):
    rows = np.add.outer(np.array(nodes) * matrix.components, np.arange(matrix.components)).ravel()
    return np.linalg.inv(np.linalg.inv(matrix.dense - energy * np.eye(len(matrix)))[np.ix_(rows, rows)])


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("elements", [2, 5, 8, 11])
def test_the_condensed_matrix_is_the_schur_complement_on_the_edges(elements, channels):
    matrix = random_matrix(elements, channels, turned=True)
    condensed = Condensed(matrix)
    energies = np.array([0.3 - 0.2j, -2 + 0.1j])
    right = np.random.default_rng(0).normal(size=(condensed.size, 2))
    solved = condensed.solve(energies, right)
    for i, energy in enumerate(energies):
        expected = schur(matrix, energy, range(ORDER - 1, len(matrix.band), ORDER))
        assert_allclose(solved[:, i], np.linalg.solve(expected, right), 0, 1e-9)
        assert np.exp(condensed.logarithms(energies)[i]) == pytest.approx(np.linalg.det(expected), rel=1e-9)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("elements", [2, 5, 30])
def test_the_condensed_matrix_inverts_each_column_at_its_own_energy(elements, turned):
    matrix = random_matrix(elements, 1, turned)
    energies = np.array([0.3 - 0.2j, -2 + 0.1j, 1.0])
    right = np.random.default_rng(0).normal(size=(len(matrix), 6)).view(complex)
    solved = Condensed(matrix).inverse(energies)(right)
    assert_allclose(matrix @ solved - solved * energies, right, 0, 1e-9)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("elements", [1, 2, 7])
def test_the_response_of_the_ends_with_its_slope_and_the_count_of_levels(elements, channels):
    matrix = random_matrix(elements, channels, turned=False, with_ends=True)
    energies = np.linspace(-9, 9, 14)
    responses, slopes, counts = Condensed(matrix, with_ends=True).response(energies)
    inner = matrix.dense.real[channels:-channels, channels:-channels]
    assert counts.tolist() == np.searchsorted(np.linalg.eigvalsh(inner), energies).tolist()
    for energy, response, slope in zip(energies, responses, slopes, strict=True):
        below, at, above = (schur(matrix, energy + h, [0, elements * ORDER]) for h in (-1e-6, 0, 1e-6))
        assert_allclose(response, at, 0, 1e-9 * np.abs(at).max())
        assert_allclose(slope, (above - below) / 2e-6, 0, 1e-5 * np.abs(slope).max())


def test_a_faint_spike_in_the_mass_shifts_a_level_within_its_error():
    job = {
        "potential": {"formula": "x**2 / 2"},
        "particle": {"mass": "1 + 1e-3 * exp(-((x - 0.3) / 1e-4)**2)"},
        "window": [{"real": [0, 1], "imag": [-0.01, 0.01]}],
    }
    (state,) = solve(job, engine="scipy", arrays=False).states
    shift = -1e-7 * 0.3**2 * np.exp(-(0.3**2)) / 2  # −∫ δm ψ′² / 2
    assert abs(state.re - 0.5 - shift) < state.error + 1e-11 and state.error < 1e-6


@pytest.mark.parametrize(("channels", "angles"), [(8, 3), (9, 1)])
def test_up_to_eight_channels_are_swept_over_the_angles(channels, angles):
    matrix = np.where(np.eye(channels), "-exp(-x**2)", "0").tolist()
    job = as_job({"potential": {"matrix": matrix}, "window": [{"real": [-1, 1], "imag": [-1, 0]}]})
    assert len(LineProblem(job, Profile(job, sample(job, Communicator())), ()).effort.angle_shares) == angles


def test_many_energies_at_once_give_what_each_gives_alone():
    rng, count, order = np.random.default_rng(0), 8, 6
    columns, inside = band_columns(2 * order + 1, slice(None), 3 * order - 1)
    rows = np.arange(len(columns))[:, None]
    shared = np.maximum(columns, rows) < ((np.minimum(columns, rows) + 1) // order + 1) * order
    blocks = rng.normal(size=(len(rows), count, 2 * count)).view(complex)
    blocks.imag[:order] = 0
    condensed = Condensed(Blocked(np.cos(columns + rows) * inside * shared, blocks + blocks.swapaxes(1, 2)))
    energies = 0.4 + 0.3 * np.exp(2j * np.pi * np.arange(64) / 64)
    alone = np.concatenate([condensed.ends(energies[[i]]) for i in range(len(energies))])
    assert_allclose(condensed.ends(energies), alone, atol=1e-10)
