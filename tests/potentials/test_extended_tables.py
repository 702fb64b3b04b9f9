"""Tables of wires, surfaces and saddles: their ends, their steps, and whether their errors are honest."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

import resonator
from resonator.cli import main
from resonator.job import as_job
from resonator.parallel.communicator import Communicator
from resonator.potentials.analysis import as_extended
from resonator.potentials.samples import sample


def table(function, low, high, halves=(9, 6), step=0.15, noise=0.0):
    axes = [step * np.arange(-round(half / step), round(half / step) + 1) for half in halves]
    values = function(*np.meshgrid(*axes, indexing="ij"))
    return {
        "potential": {"values": values + noise * np.random.default_rng(0).normal(size=values.shape)},
        "grid": {"length": [np.ptp(x) for x in axes], "spacing": step},
        "window": [{"real": [low, high], "imag": [-0.05, 0.01]}],
    }


def extended(mapping):
    job = as_job(mapping)
    return as_extended(job, sample(job, Communicator()))


def wire(x, y):
    """Its lowest level is 0."""
    return y**2 / 2 - 1 / np.cosh(x) ** 2


def surface(x, y):
    return -0.5 / (1 + np.exp(2 * y)) - 1.5 * np.exp(-(x**2) - (y - 3) ** 2)


def henon(x, y):
    return (x**2 + y**2) / 2 + 0.2 * (x**2 * y - y**3 / 3)


@pytest.mark.parametrize(
    ("mapping", "expected"),
    [
        (table(wire, -1, 1.4, noise=1e-3), "ll cc"),
        (table(henon, 0.5, 3, (7, 7), noise=1e-3), "ff ff"),
        (table(lambda x, y: surface(x, y) - 0.01 * y, -0.7, -0.1, (7, 10)), "ll cf"),
        (table(lambda x, y: wire(x, y) - 0.1 * y**3, -1, 1, (9, 7)), "ll cf"),
        (table(lambda x, y: x**2 / 2 - 0.1 * x**3 + 2 * np.log(np.cosh(y)), 0, 2, (7, 7)), "cf cc"),
    ],
)
def test_the_ends_are_found(mapping, expected):
    potential = extended(mapping)
    assert " ".join("".join(limit.kind[0] for limit in ends) for ends in potential.limits) == expected
    assert not potential.broken


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: -np.exp(-(y**2)) * (1 + 0.03 * np.cos(2 * x)),
        lambda x, y: wire(x, y - 0.1 * x),
        lambda x, y: surface(x, y) - 0.02 * y * (y > 0),
        lambda x, y: (x**2 + y**2) / 2 - 0.05 * np.cosh(x),
    ],
)
def test_a_table_that_has_not_settled_at_a_face_is_refused(function):
    with pytest.raises(resonator.InputError, match=r"towards \(.*\) the table goes on changing"):
        extended(table(function, -1, 1, (9, 9)))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: -2 * np.exp(-(x**2) - y**2) + 0.02 * x,
        lambda x, y: -1 / np.sqrt(1 + x**2 + y**2),
        lambda x, y: (x**2 + y**2) / 2 * np.exp(-(x**2 + y**2) / 10),
        lambda x, y: x**2 / 50 + y**2 / 2,
    ],
)
@pytest.mark.parametrize("noise", [0, 1e-4, 1e-2])
def test_fields_tails_barriers_and_traps_stay_isolated(function, noise):
    assert extended(table(function, -1, 1, (5, 5), noise=noise)) is None


@pytest.mark.parametrize(("halves", "noise", "most"), [((2, 5), 0, 0.05), ((9, 5), 1e-3, 2e-3)])
def test_short_leads_and_noise_give_one_state_within_its_error(halves, noise, most):
    (state,) = resonator.solve(table(wire, -1, 0.4, halves, noise=noise), arrays=False).states
    assert abs(state.energy) <= state.error < most


@pytest.mark.parametrize("height", [10, 1e6])
def test_a_wall_errs_by_what_its_place_between_two_samples_allows(height):
    def exact(half):
        k = brentq(lambda k: k * half - np.pi / 2 + np.arcsin(k / np.sqrt(2 * height)), 0.1, 2)
        return k**2 / 2 - 1 / 2

    mapping = table(lambda x, y: height * (abs(y) > 1.45) - 1 / np.cosh(x) ** 2, -1, 0.3, (9, 4), 0.1)
    (state,) = resonator.solve(mapping, arrays=False).states
    assert state.re == pytest.approx(exact(1.45), abs=1e-3)
    assert 1 < state.error / abs(exact(1.4) - exact(1.45)) < 3


def test_inspect_gives_the_vacuum_level_of_a_slab(tmp_path, capsys):
    x, y, z = np.meshgrid(np.arange(12) / 3, np.arange(12) / 3, np.arange(120) / 4, indexing="ij")
    values = 0.25 - np.exp(-((z - 15) ** 2) / 4) * (2 + np.cos(np.pi * x / 2) * np.cos(np.pi * y / 2))
    head = "slab\n\n1 0 0 0\n12 0.333333 0 0\n12 0 0.333333 0\n120 0 0 0.25\n1 1 0 0 15"
    np.savetxt(tmp_path / "v.cube", values.reshape(-1, 6), "%13.5E", header=head, comments="")
    assert main(["inspect", str(tmp_path / "v.cube"), "--json"]) == 0
    levels = json.loads(capsys.readouterr().out)["vacuum_levels"]
    assert [side["level"] for side in levels] == pytest.approx([0.25, 0.25], abs=1e-6)
    assert max(side["error"] for side in levels) < 1e-4
