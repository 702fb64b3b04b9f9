"""What a line's result computes only when it is read."""

import copy
import gc
import pickle
import weakref
from dataclasses import asdict, replace

import numpy as np
import pytest

import resonator
from resonator.bases.elements.line.geometry import LineProblem
from resonator.results import deferred, to_dict
from resonator.results.assembly import Assembler
from resonator.solving import solver as solving

JOB = {
    "potential": {"formula": "a * r**2 * exp(-r)", "parameters": {"a": 7.5}, "threshold": 0.0},
    "particle": {"angular_momentum": 0},
    "window": [{"real": [3.0, 4.0], "imag": [-0.5, 0.01]}],
}


@pytest.fixture
def calls(monkeypatch):
    made = []
    for kind, name in ((LineProblem, "details"), (LineProblem, "continuum"), (Assembler, "_arrays")):
        method = getattr(kind, name)

        def noted(*arguments, name=name, real=method):
            made.append(name)
            return real(*arguments)

        monkeypatch.setattr(kind, name, noted)
    return made


def test_each_part_is_computed_once_and_only_when_read(calls):
    result = resonator.solve(JOB, engine="scipy")
    (state,) = result.states
    assert state.width == pytest.approx(0.0255489611858)
    assert calls == []
    assert (state.nodes, state.partial_widths, state.channel_weights) == (0, None, None)
    assert calls == ["details"]
    assert state.wavefunction is state.wavefunction
    assert state.wavefunction.shape == result.potential.shape
    assert calls == ["details", "_arrays"]
    assert result.eigenvalues
    assert "continuum" in calls


def test_copies_hold_what_is_computed_at_once(monkeypatch):
    copiers = (replace, copy.copy, copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result)))
    copies = [copier(resonator.solve(JOB, engine="scipy")) for copier in copiers]
    monkeypatch.setattr(solving, "_can_wait", lambda *_: False)
    eager = resonator.solve(JOB, engine="scipy")
    for result in copies:
        assert not any(isinstance(value, deferred.Later) for value in vars(result).values())
        assert to_dict(result) == to_dict(eager)
        assert repr(result) == repr(eager)
        assert result.eigenvalues == eager.eigenvalues
        np.testing.assert_equal(asdict(result.states[0]), asdict(eager.states[0]))
        np.testing.assert_equal(result.scaled_potentials, eager.scaled_potentials)


def test_a_width_that_needs_the_flux_does_not_wait(calls):
    window = {"real": [12, 18], "imag": [-0.01, 0.01]}
    job = JOB | {"potential": {"formula": "60 * r**2 * exp(-r)"}, "window": [window]}
    (state,) = resonator.solve(job, engine="scipy").states
    assert calls == ["details"]
    assert 0 < state.width_error < 1e-3 * state.width < 1e-15


def test_inputs_may_change_before_a_result_is_read():
    height = [7.5]
    x = np.linspace(-10, 10, 201)
    values = -1 / np.cosh(x) ** 2
    function = JOB | {"potential": {"function": lambda r: height[0] * r**2 * np.exp(-r)}}
    window = {"real": [-1, -0.1], "imag": [-0.1, 0.1]}
    table = {"potential": {"values": values}, "grid": {"spacing": 0.1}, "window": [window]}
    results = [resonator.solve(job, engine="scipy") for job in (function, table)]
    height[0] = 0.0
    values[:] = 0
    assert [result.states[0].nodes for result in results] == [0, 0]
    assert all(np.abs(list(result.scaled_potentials.values())[-1]).max() > 0.9 for result in results)
    assert results[1].potential.min() == pytest.approx(-1)


def test_old_results_let_their_searches_go(monkeypatch):
    searches = []

    def result(self, *arguments, real=Assembler.result):
        searches.append(weakref.ref(self.spectrum))
        return real(self, *arguments)

    monkeypatch.setattr(Assembler, "result", result)
    monkeypatch.setattr(deferred, "_MOST_HELD", 0)
    results = [resonator.solve(JOB, engine="scipy") for _ in range(4)]
    gc.collect()
    assert [search() is None for search in searches] == [True, True, False, False]
    np.testing.assert_array_equal(results[0].states[0].wavefunction, results[3].states[0].wavefunction)
