"""Walls, layers, masses that depend on x, further units, and jobs without a grid."""

import json
import re
from functools import partial

import numpy as np
import pytest

from resonator import InputError, Job, Layer, Potential, Rectangle, Units, as_job
from resonator.job import to_mapping
from resonator.results import fingerprint
from resonator.sweeps.plan import job_at

WINDOW = {"real": [-1, 2], "imag": [-1, 0.01]}
WELL = {"potential": {"formula": "-exp(-x**2)"}, "window": [WINDOW]}
STACK = {
    "layer": [{"potential": 0}, {"potential": 2, "thickness": 3, "mass": 0.1}, {"potential": 1}],
    "window": [WINDOW],
}
GRID = {"length": 20, "spacing": 0.1}
RADIAL = {"potential.formula": "-1/r**6", "particle.angular_momentum": 0}


def test_layers_from_a_mapping_from_typed_parts_and_through_json():
    layers = (Layer(0), Layer(2, 3, 0.1), Layer(1))
    job, typed = as_job(STACK), as_job(Job(Potential(), (Rectangle((-1, 2), (-1, 0.01)),), layers=layers))
    assert (job.layers, job.grid, job.dimension, job.potential.formula) == (layers, None, 1, None)
    assert (
        fingerprint(job) == fingerprint(typed) == fingerprint(as_job(json.loads(json.dumps(to_mapping(job)))))
    )


@pytest.mark.parametrize("sweep", [{"layer.1.thickness": [4, 5]}, {"layer": {"1": {"thickness": [4, 5]}}}])
def test_overrides_and_sweeps_reach_a_layer(sweep):
    job = as_job({**STACK, "sweep": sweep}, {"layer.2.mass": 0.5})
    assert job.sweep == {"layer.1.thickness": (4, 5)}
    assert job_at(job, {"layer.1.thickness": 5}).layers[1:] == (Layer(2, 5, 0.1), Layer(1, None, 0.5))


@pytest.mark.parametrize(
    "change", [{"potential.wall": -3}, {"units.mass": "Da"}, {"particle.mass": "1 + x**2"}, {"grid": GRID}]
)
def test_each_key_is_part_of_the_fingerprint_and_survives_json(change):
    job = as_job(WELL, change)
    assert fingerprint(as_job(WELL)) != fingerprint(job) == fingerprint(as_job(to_mapping(job)))


def test_a_parameter_that_only_the_mass_uses_can_be_set():
    job = as_job(WELL, {"particle.mass": "m + x**2", "potential.parameters.m": 2})
    assert (job.particle.mass, job.potential.parameters) == ("m + x**2", {"m": 2})


@pytest.mark.parametrize(
    ("change", "dimension"),
    [
        ({}, 1),
        ({"potential.formula": "y"}, 2),
        ({"potential.formula": "x * z"}, 3),
        ({"potential.formula": "r"}, 3),
        ({"potential.formula": "x * r"}, 3),
        ({"potential.formula": "r", "grid": GRID}, 1),
        (RADIAL, 1),
        ({"potential.function": lambda x, y, depth=1: x * y}, 2),
        ({"potential.function": partial(lambda depth, x: depth * x, 2)}, 1),
        ({"potential.function": np.hypot}, 2),
        ({"potential.values": np.zeros((3, 3)), "grid.spacing": 1}, 2),
        ({"potential.file": __file__}, None),
        ({"potential.file": __file__, "grid": GRID}, None),
        ({"potential.file": __file__, "grid": GRID | {"length": [5, 5]}}, 2),
    ],
)
def test_dimension(change, dimension):
    assert as_job(WELL, change).dimension == dimension


@pytest.mark.parametrize(
    ("spellings", "a_hartree"),
    [
        (("K", "kelvin"), 315775.025),
        (("keV", "kev"), 0.02721138625),
        (("Hz", "hertz"), 6.57968392e15),
        (("kHz", "khz"), 6.57968392e12),
        (("MHz", "mhz"), 6.57968392e9),
        (("GHz", "GHZ"), 6.57968392e6),
        (("THz", "terahertz"), 6579.68392),
        (("kcal/mol", "kcal mol-1"), 627.509474),
        (("kJ/mol", "kj/mole"), 2625.49964),
        (("J", "Joule"), 4.35974472e-18),
    ],
)
def test_units_of_energy(spellings, a_hartree):
    for spelling in spellings:
        units = as_job(WELL, {"units.energy": spelling}).units
        assert (units.energy, units.hartree * a_hartree) == (spellings[0], pytest.approx(1, rel=1e-8))


def test_units_of_length_and_mass():
    lengths = {"m": 1, "Metres": 1, "pm": 1e-12, "um": 1e-6, "\u00b5m": 1e-6, "\u03bcm": 1e-6, "micron": 1e-6}
    for name, metres in lengths.items():
        assert Units(length=name).bohr == pytest.approx(metres / 5.29177211e-11, rel=1e-8)
    for name in ("amu", "u", "Da", "dalton"):
        assert Units(mass=name).electron_masses == pytest.approx(1822.888486, rel=1e-8)
    assert Units().electron_masses == Units(mass="m_e").electron_masses == 1


@pytest.mark.parametrize(
    ("job", "change", "message"),
    [
        (STACK, {"layer.1.thickness": None}, "layer.1.thickness is missing"),
        (STACK, {"layer.1.thickness": 0}, "layer.1.thickness must be positive"),
        (STACK, {"layer.2.thickness": 1}, "layer.2 has a thickness"),
        (STACK, {"layer.0.potential": None}, "layer.0.potential is missing"),
        (STACK, {"layer.0.mass": -1}, "layer.0.mass must be positive"),
        (STACK, {"layer.1.thicknes": 1}, "did you mean 'thickness'?"),
        (STACK, {"layer.thickness": 1}, "say which layer"),
        (STACK, {"layer": [{"potential": 0}]}, "at least two"),
        (STACK, {"potential.formula": "x"}, "both [[layer]] and potential.formula"),
        (STACK, {"particle.angular_momentum": 0}, "cannot have particle.angular_momentum"),
        (STACK, {"grid": GRID | {"length": [5, 5]}}, "the grid is 2D"),
        (STACK, {"potential.threshold": 0}, "the outer layers are the thresholds"),
        (STACK, {"potential.parameters.a": 1}, "no effect on layers"),
        (WELL, {"grid": GRID, "potential.wall": 10}, "beyond the grid, which runs from -10 to 10"),
        (WELL, {"grid": GRID, "potential.wall": -11}, "beyond the grid"),
        (WELL, RADIAL | {"grid": GRID, "potential.wall": 21}, "runs from 0 to 20"),
        (WELL, RADIAL | {"potential.wall": -1}, "cannot be negative"),
        (WELL, {"potential.formula": "r", "potential.wall": 1}, "this one is 3D"),
        (WELL, {"particle.mass": "1 - 2"}, "particle.mass must be positive"),
        (WELL, {"particle.mass": "2.5"}, "without quotes"),
        (WELL, {"particle.mass": "1 + y"}, "may depend only on x"),
        (WELL, {"particle.mass": "m0"}, "particle.mass uses the unknown name 'm0'"),
        (WELL, {"particle.mass": "1 +"}, "particle.mass"),
        (WELL, RADIAL | {"particle.mass": "1 + x"}, "a radial problem has only r"),
        (WELL, {"potential.formula": "x * y", "particle.mass": "1 + z"}, "the potential is 2D"),
        (WELL, {"potential.function": lambda *axes: 0}, "0 required positional parameters"),
        (WELL, {"units.mass": "stone"}, "units.mass = 'stone' is not a known unit"),
        (WELL, {"units.energy": "mHz"}, "write 'MHz' for megahertz"),
    ],
)
def test_bad_input_names_its_cause(job, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        as_job(job, change)
