"""The examples in the docstrings of jobs, results, sweeps and plots run as shown."""

import doctest
from importlib import import_module

import pytest

MODULES = (
    "job.load",
    "job.model",
    "job.units",
    "plots",
    "results.model",
    "sweeps.summary",
    "sweeps.runner",
    "spectra.model",
)


@pytest.mark.parametrize("name", MODULES)
def test_examples(name):
    outcome = doctest.testmod(import_module(f"resonator.{name}"))
    assert outcome.attempted and not outcome.failed
