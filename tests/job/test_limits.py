"""Every size in a job has a limit, and a job past it is refused at once."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import resonator
from resonator import InputError, as_job

WINDOW = {"target": 0, "count": 1}
JOB = {"potential": {"formula": "-exp(-r**2)"}, "window": [WINDOW]}
MILLION = {"start": 1, "stop": 2, "count": 1_000_000}


def stack(count):
    return [{"potential": 0}, *[{"potential": 1, "thickness": 1}] * (count - 2), {"potential": 0}]


def keys(count, values):
    return {f"potential.parameters.a{number}": values for number in range(count)}


@pytest.mark.timeout(10)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"window.0.count": 1_000_000_000}, "window.0.count is 1,000,000,000; the limit is 1,000"),
        ({"window.0.count": 1e300}, "count is 1.00e+300"),
        ({"window": [WINDOW] * 1001}, "1,001 windows; the limit is 1,000"),
        ({"scaling.thetas": np.linspace(0.1, 0.5, 1001)}, "1,001 angles; the limit is 1,000"),
        ({"potential": {}, "layer": stack(10_001)}, "10,001 layers; the limit is 10,000"),
        ({"particle.angular_momentum": 10_001}, "angular_momentum is 10,001; the limit is 10,000"),
        ({"sweep": keys(21, [1])}, "21 keys; the limit is 20"),
        ({"sweep": keys(100, MILLION)}, "1.00e+600 points; the limit is 1,000,000"),
        ({"sweep": {"particle.mass": range(1, 10**12)}}, "the limit is 1,000,000"),
    ],
)
def test_a_size_past_its_limit_is_refused(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        as_job(JOB, change)


def test_the_limit_itself_is_allowed():
    assert as_job(JOB, {"window.0.count": 1000}).windows[0].count == 1000


def test_a_saved_result_opens_whatever_its_sizes(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/saved-0.1.0/line", tmp_path / "line")
    saved = json.loads((folder / "result.json").read_text())
    saved["job"]["window"] = [{"target": [0, 0], "count": 5000}]
    (folder / "result.json").write_text(json.dumps(saved))
    assert resonator.load(folder).job.windows[0].count == 5000
