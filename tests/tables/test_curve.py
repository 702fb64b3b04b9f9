"""1D and radial tables at their own points, and the noise that is read off them."""

from pathlib import Path
from typing import Any

import numpy as np
import pytest

from resonator.formats import write_field
from resonator.job import as_job
from resonator.messages.errors import InputError
from resonator.tables.noise import curve_noise
from resonator.tables.tabulated import Curve, load_curve

STRETCHES = [(1, 2.5, 6), (2.5, 4, 30), (4, 6, 8), (6, 10, 8), (10, 26, 8)]
SCAN = np.concatenate([np.linspace(*stretch, endpoint=False) for stretch in STRETCHES])
GRIDS = {
    "scan": SCAN,
    "sparse": np.array([2, 2.3, 2.6, 2.8, 2.9, 3, 3.1, 3.2, 3.5, 4, 4.5, 5, 6, 7, 8, 10, 12, 15, 20, 30]),
    "geometric": np.geomspace(0.5, 40, 50),
    "even": np.linspace(1, 20, 39),
    "random": np.sort(np.random.default_rng(1).uniform(1, 20, 80)),
}
CURVES = {
    "morse": lambda r: 0.1 * (np.exp(-2 * (r - 3)) - 2 * np.exp(3 - r)),
    "lennard-jones": lambda r: 0.01 * ((3 / r) ** 12 - 2 * (3 / r) ** 6),
    "barrier": lambda r: 7.5 * r**2 * np.exp(-r),
    "square well": lambda r: np.where(r < 3.05, -1.0, 0.0),
}


def curve(potential: dict[str, Any], **tables: Any) -> Curve:
    return load_curve(as_job({"potential": potential, "window": [{"target": 0, "count": 1}], **tables}))


@pytest.mark.parametrize("shape", CURVES)
@pytest.mark.parametrize("grid", GRIDS)
def test_curvature_is_not_noise(grid: str, shape: str) -> None:
    r = GRIDS[grid]
    assert curve_noise(r, CURVES[shape](r), np.full(len(r), 1e-12)).max() < 1e-11


@pytest.mark.parametrize("r", [SCAN, np.geomspace(1, 40, 150), np.linspace(1, 20, 400)], ids=len)
@pytest.mark.parametrize("size", [1e-7, 1e-4])
def test_scatter_is_found_on_any_grid(r: np.ndarray, size: float) -> None:
    values = CURVES["morse"](r) + size * np.random.default_rng(0).normal(size=len(r))
    noise = curve_noise(r, values, np.full(len(r), 1e-12)) / size
    assert 0.5 < np.median(noise) < 2
    assert noise.min() > 0.15 and noise.max() < 5


def test_a_cartesian_table_keeps_its_own_points(tmp_path: Path) -> None:
    x = np.sinh(np.linspace(-3, 3, 61))
    np.savetxt(path := tmp_path / "v.dat", np.column_stack([x, 0.9 * np.exp(-x * x / 4)]), ["%.17g", "%.6f"])
    found = curve({"file": path, "factor": -2}, grid={"spacing": 0.1})
    assert np.array_equal(found.r, x) and not found.warnings
    assert found.values == pytest.approx(-1.8 * np.exp(-x * x / 4), abs=1e-6)
    assert found.noise == pytest.approx(2e-6 / np.sqrt(12))


def test_a_bare_array_and_a_thin_cube_are_curves(tmp_path: Path) -> None:
    x = np.linspace(-5, 5, 21)
    write_field(tmp_path / "v.cube", np.cos(x), [x])
    for found in curve({"values": np.cos(x)}, grid={"spacing": 0.5}), curve({"file": tmp_path / "v.cube"}):
        assert found.r == pytest.approx(x) and found.values == pytest.approx(np.cos(x))
    with pytest.raises(InputError, match="is a 2D grid"):
        curve({"values": np.ones((5, 5))}, grid={"spacing": 0.5})
