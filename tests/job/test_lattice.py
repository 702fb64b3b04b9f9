"""The [lattice] table: how it may be written, what is refused, and sweeps over its Bloch vector."""

import json

import numpy as np
import pytest

from resonator import InputError, Lattice, as_job
from resonator.job import parse_override, to_mapping
from resonator.job.consistency import check_dimension
from resonator.job.magnitudes import extreme_number
from resonator.sweeps.plan import job_at

CHAIN = {
    "potential": {"formula": "-cos(pi * x / 4)**2 * exp(-y**2)"},
    "lattice": {"vectors": [[4.0, 0.0]]},
    "window": [{"real": [-1, 0], "imag": [-1, 0]}],
}
SHEET = {"lattice.vectors": [[4, 0, 0], [2, 3, 0]]}


@pytest.fixture
def slab(tmp_path):
    (tmp_path / "slab.cube").touch()
    return CHAIN | {"potential": {"file": tmp_path / "slab.cube"}, "lattice": {"axes": "ab"}}


@pytest.mark.parametrize(
    ("changes", "vectors", "k"),
    [
        ({"lattice.vectors": [4, 0]}, ((4, 0),), (0,)),
        ({"lattice.vectors": np.array([[4, 0]]), "lattice.k": 0.25}, ((4, 0),), (0.25,)),
        ({"lattice.vectors": 4, "potential.formula": "cos(pi * x / 2)"}, ((4,),), (0,)),
        ({"lattice.vectors": [np.array([4, 0]), (0, 3)], "lattice.k": 0}, ((4, 0), (0, 3)), (0, 0)),
        ({"lattice.vectors.0.0": 8, "potential.field": [0, 0.1]}, ((8, 0),), (0,)),
        (SHEET | dict([parse_override("lattice.k=[0.5, 0]")]), ((4, 0, 0), (2, 3, 0)), (0.5, 0)),
    ],
)
def test_spellings_and_round_trip(changes, vectors, k):
    job = as_job(CHAIN, changes)
    assert job.lattice == Lattice(vectors, k=k)
    assert job.dimension == len(vectors[0])
    assert as_job(json.loads(json.dumps(to_mapping(job)))).lattice == as_job(job).lattice == job.lattice


@pytest.mark.parametrize("axes", ["ca", "C, A", ["c", "a"]])
def test_axes_keep_their_order(slab, axes):
    job = as_job(slab, {"lattice.axes": axes})
    assert as_job(to_mapping(job)).lattice == Lattice(axes=("c", "a"), k=(0, 0))
    assert job.dimension is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lattice.axes": "a"}, "both vectors and axes"),
        ({"lattice": {"k": 0.5}}, "needs vectors"),
        ({"lattice": {"axes": "a"}}, "there is no file"),
        *(({"lattice": {"axes": axes}}, "one or two of") for axes in ("abc", "aa", "xy", "", [1, 2])),
        ({"lattice.vectors": np.eye(3)}, "one or two vectors"),
        ({"lattice.vectors": [1, 0, 0, 1]}, "one, two or three numbers"),
        ({"lattice.vectors": [[4, 0], [0, 4, 0]]}, "with 2 and with 3 numbers"),
        ({"lattice.vectors": [0, 0]}, "length 0"),
        ({"lattice.vectors": [[0.1, 0.7], [-0.3, -2.1]]}, "parallel"),
        ({"lattice.vectors": [4]}, "uses y, but lattice.vectors are 1D"),
        ({"lattice.k": [0.5, 0]}, "must be one number"),
        (SHEET | {"lattice.k": 0.5}, "must be two numbers"),
        ({"grid": {"length": 20, "spacing": 0.1}}, "are 2D, but the grid is 1D"),
        ({"potential.values": np.zeros(20), "grid.spacing": 0.2}, "are 2D, but the potential is 1D"),
        ({"particle.angular_momentum": 0}, "cannot be combined with particle.angular_momentum"),
        ({"potential": {}, "layer": [{"potential": 0}] * 2}, r"cannot be combined with \[\[layer"),
        ({"potential.matrix": [["x", 0], [0, "x"]]}, "cannot be combined with potential.matrix"),
        ({"potential.wall": 0}, "cannot be combined with potential.wall"),
        ({"particle.mass": "2 + cos(x)"}, "cannot be combined with a formula for particle.mass"),
        ({"potential.field": [0.01, 1]}, "along a lattice vector"),
        ({"sweep": {"lattice.k": {"start": [0, 0], "stop": 1, "count": 3}}}, "as many numbers"),
        ({"scattering.energies": {"start": [0, 0], "stop": [1, 1], "count": 3}}, "must be a number"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        as_job(CHAIN, changes)


def test_a_file_tells_the_dimension(slab):
    check_dimension(as_job(slab), 2)
    check_dimension(as_job(slab, {"lattice.axes": "bc"}), 2)  # as of a cube with one plane along a
    with pytest.raises(InputError, match="are 2D, but the potential is 3D"):
        check_dimension(as_job(slab, {"lattice": CHAIN["lattice"]}), 3)


@pytest.mark.parametrize(
    ("changes", "values", "points"),
    [
        ({}, [0, 0.5], [(0,), (0.5,)]),
        ({}, {"start": 0, "stop": 0.5, "count": 3}, [(0,), (0.25,), (0.5,)]),
        (SHEET, [[0, 0], [0.5, 0.25]], [(0, 0), (0.5, 0.25)]),
        (SHEET, {"start": [0, 0.2], "stop": [0.6, 0], "count": 3}, [(0, 0.2), (0.3, 0.1), (0.6, 0)]),
    ],
)
def test_sweeps_over_k(changes, values, points):
    job = as_job(to_mapping(as_job(CHAIN | {"sweep": {"lattice": {"k": values}}}, changes)))
    assert [job_at(job, {"lattice.k": k}).lattice.k for k in job.sweep["lattice.k"]] == points


def test_an_absurd_vector_is_blamed():
    assert extreme_number(as_job(CHAIN, {"lattice.vectors": [4e30, 0]})).key == "lattice.vectors"
