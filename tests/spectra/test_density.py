"""The local density of states, against exact ones, the radial equation and finite differences."""

import json

import numpy as np
import pytest
from central import cross_section, density
from planes import plane_density
from scipy.special import airy, eval_hermite

import resonator

WAVELETS = {"numerics": {"basis": "wavelets"}}


def well(r):
    return -2.8 * np.exp(-(r**2) / 2)


def ldos(potential, points, energies, **tables):
    potential = {"formula": potential} if isinstance(potential, str) else potential
    job = {"potential": potential, "ldos": {"points": points, "energies": energies}}
    return resonator.ldos(job | tables, engine="scipy")


def assert_close(found, exact, most, own=1e-8):
    """Relative to the largest value. `own` is the reference's error."""
    values, errors = (
        (found["ldos"], found["ldos_error"]) if found.maps is None else (found.maps, found.map_errors)
    )
    assert values.shape == np.shape(exact) and not found.warnings
    assert np.all(np.abs(values - exact) <= errors + own * np.max(exact))
    assert errors.max() <= most * np.max(exact)


def central(dimension, points, energies, centre=0.0, **options):
    radii = np.linalg.norm(np.reshape(points, (len(points), -1)) - centre, axis=1)
    return np.transpose([density(well, dimension, radii, energy, **options) for energy in energies])


def eckart(x, energies):
    return (2 * energies + np.tanh(x) ** 2) / (np.pi * np.sqrt(2 * energies) * (2 * energies + 1))


def test_a_reflectionless_well_at_points_and_on_its_grid():
    found = ldos("-1 / cosh(x)**2", [0, 0.7, -30], [2.0, 0.05, 1e-5])
    assert_close(found, eckart(found.points, found.energies), 1e-7, own=1e-13)
    found = ldos("-1 / cosh(x)**2", "grid", [0.05, 2.0])
    assert_close(found, eckart(found.axes[0], found.energies[:, None]), 1e-7, own=1e-13)


def test_walls_fields_and_closed_energies_on_a_line():
    found = ldos({"formula": "0 * x", "wall": 0}, [-1, 2, 300], [-1, 0.2, 0.8])
    k = np.sqrt(2 * np.abs(found.energies))
    exact = (found.energies > 0) * 2 * np.sin(k * np.maximum(found.points, 0)) ** 2 / (np.pi * k)
    assert_close(found, exact, 1e-8, own=1e-13)
    found = ldos({"formula": "0 * x", "field": 0.5}, [0, 1, -3], [-1, 0.5])
    assert_close(found, 2 * airy(found.points - 2 * found.energies)[0] ** 2, 1e-8, own=1e-13)
    trap = ldos("x**2", [0], [1.0])
    assert not trap["ldos"].any() and "no energy lies above a threshold" in trap.warnings[0]


def test_channels_add_up():
    formula = "-2.8 * exp(-x**2 / 2)"
    found = ldos({"matrix": [[formula, "0"], ["0", f"0.5 + {formula}"]]}, [0.5, 2], [0.2, 0.8])
    assert_close(found, central(1, [0.5, 2], [0.2, 0.8]) + central(1, [0.5, 2], [0.3]) * [0, 1], 1e-8)


def test_a_radial_job_gives_its_partial_wave_and_the_coulomb_density_at_the_nucleus():
    found = ldos("-2.8 * exp(-r**2 / 2)", [0.1, 5], [0.05, 0.5], particle={"angular_momentum": 1})
    assert_close(found, central(3, [0.1, 5], [0.05, 0.5], degrees=[1]), 1e-8)
    exact = [1 / (np.pi * (1 - np.exp(-2 * np.pi / np.sqrt([0.1, 1]))))]
    assert_close(ldos("-1 / r", [0], [0.05, 0.5], particle={"angular_momentum": 0}), exact, 1e-9, own=1e-13)
    assert_close(ldos("-1 / r", [[0, 0, 0]], [0.05, 0.5]), exact, 1e-6)


@pytest.mark.parametrize(
    ("squares", "points", "tables", "most"),
    [
        ("y**2 + z**2", [[1.3, 0, 0.4], [-2, 1, 1]], {}, 1e-5),
        ("y**2", [[1.1, 0], [-5, 1]], WAVELETS, 1e-3),
        ("y**2", np.column_stack([np.linspace(-3, 3, 30), np.ones(30)]), {}, 1e-4),  # from few solves
    ],
)
def test_a_well_off_the_origin(squares, points, tables, most):
    dimension = len(points[0])
    found = ldos(f"-2.8 * exp(-((x - 1)**2 + {squares}) / 2)", points, [0.3], **tables)
    assert_close(found, central(dimension, points, [0.3], np.eye(dimension)[0]), most, own=1e-7)


@pytest.mark.parametrize("basis", ["elements", "wavelets"])
def test_a_map_of_two_unlike_centres(basis):
    def v(x, y):
        return 2 * np.exp(-((x - 1) ** 2) - y**2) - 1.5 * np.exp(-((x + 1) ** 2) - (y - 0.6) ** 2)

    tables = {"grid": {"length": [9.6, 9.6], "spacing": 0.2}, "numerics": {"basis": basis}}
    found = ldos({"function": v}, "grid", [0.15], **tables)
    indices = np.array([(0, 0), (24, 24), (29, 24), (19, 27), (48, 10)])
    exact = plane_density(v, found.axes[0][indices], 0.15, 5.0, 0.1)
    assert np.all(
        np.abs(found.maps[0][tuple(indices.T)] - exact) < found.map_errors[0][tuple(indices.T)] + 2e-5
    )
    assert found.map_errors.max() < 2e-2 * found.maps.max() and found["ldos"].size == 0


def test_a_wire_has_the_steps_of_its_subbands():
    found = ldos("y**2 / 2 + 0 * x", [[0, 0.3], [4, 1]], [0.2, 0.7, 1.4, 1.6])
    y = found.points[:, 1:]
    modes = [eval_hermite(n, y) ** 2 * np.exp(-(y**2)) / (np.sqrt(np.pi) * 2**n) for n in range(2)]
    kinetic = found.energies - np.array([[0.5], [1.5]])
    exact = sum(
        mode * (own > 0) / (np.pi * np.sqrt(2 * np.abs(own)))
        for mode, own in zip(modes, kinetic, strict=True)
    )
    assert_close(found, exact, 1e-5)


@pytest.mark.parametrize("count", [2, 30])
def test_a_crystal_has_that_of_its_bloch_vector(count):
    """A sheet that is a well along y alone, in a cell that it does not need."""
    points = np.column_stack([np.linspace(0, 5, count), np.linspace(0, 2, count)])
    lattice = {"vectors": [[4, 0]], "k": [0.2]}
    found = ldos("-1 / cosh(y)**2 + 0 * x", points, [0.3, 1.4], lattice=lattice)
    beams = [found.energies - (np.pi / 2 * (0.2 + n)) ** 2 / 2 for n in range(-2, 3)]
    exact = sum((own > 0) * eckart(points[:, 1:], np.abs(own)) for own in beams) / 4
    assert_close(found, exact, 1e-4)


def test_at_a_threshold_the_error_covers_the_divergence():
    found = ldos("0.5 * (x > 0)", [-1], [0.5 - 1e-3, 0.5, 0.5 + 1e-3])
    exact = (1 + np.cos(2.0)) / np.pi
    assert abs(found["ldos"][0, 1] - exact) < found["ldos_error"][0, 1] < 1e-3


@pytest.mark.parametrize(
    ("potential", "tables", "message"),
    [
        ("1j * exp(-x**2)", {}, "need a real potential"),
        ({"formula": "-1 / r", "field": 0.1}, {"particle": {"angular_momentum": 0}}, "mixes those"),
    ],
)
def test_what_has_no_density_is_refused(potential, tables, message):
    with pytest.raises(resonator.InputError, match=message):
        ldos(potential, [1], [1.0], **tables)


SHARED = """
import json, resonator
job = {
    "potential": {"formula": "-2.8 * exp(-((x - 1)**2 + y**2) / 2)"},
    "absorption": {"energies": [2.1]},
    "ldos": {"points": {"start": [0, 1], "stop": [2.9, 1], "count": 30}, "energies": [0.3]},
}
answers = []
with resonator.Solver() as solver:
    for basis in ("elements", "wavelets"):
        own = job | {"numerics": {"basis": basis}}
        answers.append([solver.absorb(own)["cross_section"][0], *solver.ldos(own)["ldos"][::29, 0]])
    if not solver.mpi.rank:
        print(json.dumps(answers))
"""


def test_three_ranks_share_both_bases(run_python):
    done = run_python(SHARED, ranks=3)
    assert done.returncode == 0, done.stderr
    densities = central(2, [[0, 1], [2.9, 1]], [0.3], [1, 0])[:, 0]
    exact = [*cross_section(well, 2, 0, (-2, -1), [2.1]), *densities]
    assert np.array(json.loads(done.stdout)) == pytest.approx(np.array([exact] * 2), rel=1e-4)
