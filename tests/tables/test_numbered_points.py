"""Files whose points are not where they seem to be: strided cells, and tables of indices."""

import numpy as np
import pytest

from resonator import InputError, as_job
from resonator.tables.tabulated import load_tabulated

STEP = 0.4


def load(path, grid=None, **keys):
    return load_tabulated(as_job({"potential": {"file": path, **keys}, "grid": grid}, need_windows=False))


def well(apart):
    return -np.exp(-0.4 * np.square(apart).sum(axis=-1))


def strided(path, counts, strides, centre, frame, title="-Quickstep-", noise=0.0):
    """Write every so many points of a periodic well, and return its cell."""
    cell = STEP * (np.array(counts) / strides)[:, None] * frame
    shape = -(-np.array(counts) // strides)
    apart = (np.moveaxis(np.indices(shape), 0, -1) @ (STEP * frame) - centre) @ np.linalg.inv(cell)
    values = well((apart - np.rint(apart)) @ cell) + noise * np.random.default_rng(0).normal(size=shape)
    rows = [
        (1, 0, 0, 0),
        *((n, *(STEP * edge)) for n, edge in zip(shape, frame, strict=True)),
        (6, 0, *centre),
    ]
    head = f"{title}\n\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows)
    path.write_text(head + "\n".join(f"{value:.5E}" for value in values.ravel()))
    return cell


@pytest.mark.parametrize(
    ("counts", "strides", "centre", "shear", "title"),
    [
        ((75, 72, 75), (2, 2, 2), (0.1, 7, 14.5), 0, "-Quickstep-"),
        ((100, 125, 36), (3, 4, 1), (-0.9, 0.8, 0), 0, "-Quickstep-"),
        ((181, 75, 75), (5, 2, 2), (14.3, -14.9, 0), 0, "thinned"),
        ((75, 75, 72), (2, 2, 2), (0.2, 0.1, 7), 0.2, "-Quickstep-"),
        ((72, 108, 36), (2, 3, 1), (0, -0.2, 0.3), 0, "-Quickstep-"),
    ],
)
def test_a_molecule_across_the_face_of_a_strided_cell_is_whole(
    tmp_path, counts, strides, centre, shear, title
):
    cell = strided(tmp_path / "v", counts, strides, centre, np.eye(3) + shear * np.eye(3, k=-1), title)
    table = load(tmp_path / "v")
    np.testing.assert_allclose(table.cell, cell, atol=1e-9)
    points = np.stack(np.meshgrid(*table.axes, indexing="ij"), axis=-1)
    error = np.abs(table.values - well(points - table.atoms[0].position))
    assert error.max() < 1e-4
    uneven = np.count_nonzero(np.remainder(counts, strides))
    assert sum("stride" in line for line in table.warnings) == uneven
    assert (table.bias is not None) == bool(uneven)


def test_a_stride_that_noise_hides_is_a_warning(tmp_path):
    strided(tmp_path / "v", (75, 72, 72), (2, 2, 2), (0.1, 7, 7), np.eye(3), noise=3e-3)
    (warning,) = (line for line in load(tmp_path / "v").warnings if "stride" in line)
    assert "axis 1" in warning and "STRIDE 1" in warning


def numbered(path, heading, shape, start):
    indices = np.indices(shape).reshape(len(shape), -1).T
    values = well(indices / 3 - 1.5)
    np.savetxt(path, np.column_stack([indices + start, values]), "%.9g", header=heading, comments="")
    return values.reshape(shape)


@pytest.mark.parametrize(
    ("heading", "shape", "start"),
    [
        ("    i1    i2    i3      data ", (9, 10, 11), 1),
        ("i1 i2 i3 spin up", (9, 10, 11), 1),
        ("# ix iy V", (9, 10), 0),
        ("i V", (12,), 0),
    ],
)
def test_indices_take_their_spacing_from_the_job(tmp_path, heading, shape, start):
    values = numbered(tmp_path / "v", heading, shape, start)
    with pytest.raises(InputError, match=r"indices of its points.*\[grid\]"):
        load(tmp_path / "v")
    table = load(tmp_path / "v", {"spacing": STEP})
    np.testing.assert_allclose(table.values, values, rtol=1e-8)
    assert np.diff(table.axes[-1]) == pytest.approx(STEP) and not table.warnings


@pytest.mark.parametrize(
    ("heading", "shape", "start", "warns"),
    [
        ("", (9, 10, 11), 1, True),
        ("x y V", (9, 10), 0, True),
        ("", (12,), 0, True),
        ("x V", (12,), 0, False),
        ("x(bohr) y(bohr) V", (9, 10), 0, False),
        ("", (9, 10), -4, False),
    ],
)
def test_coordinates_that_may_be_indices_are_a_warning(tmp_path, heading, shape, start, warns):
    numbered(tmp_path / "v", heading, shape, start)
    assert any("indices" in line for line in load(tmp_path / "v").warnings) == warns
    assert not load(tmp_path / "v", file_units={"length": "bohr"}).warnings
