"""Wires and crystals as users see them, on made-up results whose geometry and bands are known."""

import re
from dataclasses import replace

import numpy as np
import pytest

import resonator
from resonator import Curves, Result, State, as_job
from resonator.regions.searched import searched_polygon
from resonator.regions.windows import Box
from resonator.results import TrajectoryPoint
from resonator.results.fields import write_wavefunctions
from resonator.results.report import report
from resonator.scattering.report import report as tabulate
from resonator.sweeps import Point, SweepResult
from resonator.sweeps.tracks import Linker, number_tracks
from resonator.tables.crystal import Crystal

HEXAGONAL = [[4.0, 0.0, 0.0], [-2.0, 2 * np.sqrt(3), 0.0]]
WINDOW = {"real": [-1.0, 2.0], "imag": [-0.2, 0.02]}


def cell(vectors, k, beams=(0,), start=0.0, counts=(12, 10, 21)):
    """Plane waves exp(i(k + G)·r), with G along the first vector, that are bound in the open directions."""
    vectors = np.array(vectors)
    crystal = Crystal.spanned(vectors, k)
    axes = tuple(
        start + np.arange(n) * period / n if period else np.linspace(-4, 4, n)
        for period, n in zip(crystal.periods, counts, strict=False)
    )
    r = np.stack(np.meshgrid(*axes, indexing="ij"), -1) @ crystal.directions
    reciprocal = 2 * np.pi * np.linalg.pinv(vectors).T
    bump = np.exp(-np.sum((r - r @ reciprocal.T @ vectors / (2 * np.pi)) ** 2, -1) / 4)
    states = []
    for beam in beams:
        q = k @ reciprocal + beam * reciprocal[0]
        energy = q @ q / 2 - 0.5 - 0.01j * abs(beam)
        seen = (TrajectoryPoint(0.3, energy, 1e-10, 0, bump * np.exp(1j * (r @ q + beam + k[0]))),)
        states.append(State("resonance", energy, 1e-10, 0, 0.3, None, trajectory=seen, track=1 + abs(beam)))
    lattice = {"vectors": vectors.tolist(), "k": list(k)}
    formula = f"exp(-{'xyz'[r.shape[-1] - 1]}**2)"
    job = as_job({"potential": {"formula": formula}, "lattice": lattice, "window": WINDOW})
    lowest = np.sum((k @ reciprocal) ** 2) / 2
    return Result(
        job, "scipy", 1, "exterior", "", (0.3,), lowest, True, (), tuple(sorted(states, key=lambda s: s.re)),
        axes=axes, potential=-bump * (2 + np.cos(r @ reciprocal[0])), periods=crystal.periods, k=crystal.k,
        directions=tuple(map(tuple, crystal.directions.tolist())),
    )  # fmt: skip


def test_a_crystal_is_saved_and_reported(tmp_path):
    result = cell(HEXAGONAL, (0.25, 0.5))
    resonator.save(result, tmp_path)
    back = resonator.load(tmp_path)
    assert (back.directions, back.periods, back.k) == (result.directions, result.periods, result.k)
    text = report(replace(back, thresholds=(0.1, 0.1 + 1e-15, 0.1, 0.3)))
    assert re.search(r"^Bloch vector +\(0.25, 0.5\)", text, re.M)
    assert re.search(r"^thresholds +0.1 \(x3\), 0.3 hartree$", text, re.M)


@pytest.mark.parametrize("vectors", [HEXAGONAL, [[3.0, 1.0]], [[-3.0]]])
def test_exported_values_lie_at_their_cartesian_points(vectors, tmp_path):
    k = (0.25, 0.125)[: len(vectors)]
    result = cell(vectors, k, start=0.7)
    q = k @ np.linalg.pinv(vectors).T * 2 * np.pi
    real, imaginary = write_wavefunctions(tmp_path / "psi.cube", result)
    header = np.loadtxt(real, skiprows=2, max_rows=4)
    points = header[0, 1:] + np.argwhere(np.ones(header[1:, 0].astype(int))) @ header[1:, 1:]
    parts = [np.array(path.read_text().split("\n", 7)[7].split(), float) for path in (real, imaginary)]
    phases = np.angle((parts[0] + 1j * parts[1]) * np.exp(-1j * points[:, : len(q)] @ q))
    assert phases == pytest.approx(k[0], abs=1e-8)
    table = np.loadtxt(*write_wavefunctions(tmp_path / "psi.dat", result))
    assert table[:, :-2] == pytest.approx(points[:, : len(q)], abs=1e-8)
    with np.load(*write_wavefunctions(tmp_path / "psi.npz", result)) as archive:
        assert np.array_equal(archive["directions"], result.directions)


def drawn(panel):
    """The place of each pixel of a map, and its value."""
    (image,) = panel.images
    values = np.asarray(image.get_array())
    left, right, bottom, top = image.get_extent()
    shares = (np.argwhere(np.ones(values.shape)) + 0.5)[:, ::-1] / values.shape[::-1]
    places = [left, bottom] + shares * [right - left, top - bottom]
    return (image.get_transform() - panel.transData).transform(places), values.ravel()


def test_a_tilted_grating_is_drawn_in_its_true_shape_over_several_cells():
    result = cell([[2.0, 1.0]], (0.2,), counts=(12, 21))
    panel = resonator.plot(result, only="wavefunctions")["wavefunctions"].axes[0]
    places, values = drawn(panel)
    along, across = (places @ np.transpose(result.directions)).T
    waves = np.exp(-(across**2) / 4) * np.exp(2j * np.pi * 0.2 * along / np.sqrt(5))
    phase = np.linalg.lstsq(np.stack([waves.real, waves.imag], 1), values, rcond=None)[0]
    assert values == pytest.approx((waves * (phase @ [1, -1j])).real) and np.hypot(*phase) == pytest.approx(1)
    assert np.ptp(along) == pytest.approx(4 * np.sqrt(5))
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("$x$ (bohr)", "$y$ (bohr)")


def test_the_slices_of_a_hexagonal_cell_are_named_by_their_directions():
    grid = resonator.plot(cell(HEXAGONAL, (0.25, 0.0)), only="wavefunctions")["wavefunctions"].axes[:3]
    names = [(panel.get_xlabel().split("$")[1], panel.get_ylabel().split("$")[1]) for panel in grid]
    assert names == [("x", "y"), ("x", "z"), (r"\mathbf{r} \cdot ({-0.5}, {0.866}, {0})", "z")]
    assert drawn(grid[0])[0][-1] == pytest.approx(np.sum(HEXAGONAL, axis=0)[:2])


def crowded():
    levels = (-30.0, *np.sort(np.repeat(np.linspace(0, 1.3, 20) ** 2, 2) + np.tile([0, 1e-9], 20)))
    searched = (searched_polygon(Box(-1 - 0.2j, 2 + 0.02j), 0.4, 1e-4, levels),)
    return replace(cell(HEXAGONAL, (0, 0), (0, 1)), thresholds=levels, thetas=(0.3, 0.4), searched=searched)


def test_many_thresholds_are_all_marked_and_have_one_ray_each():
    result = crowded()
    lines = resonator.plot(result, only="spectrum")["spectrum"].axes[0].lines
    starts = [line.get_xdata()[0] for line in lines if "theta" in line.get_label()]
    marks = {line.get_label(): list(line.get_xdata()) for line in lines}
    assert starts == marks["threshold"] == list(result.thresholds[1:])
    assert len(marks["threshold out of view"]) == 1 and r"$\theta = 0.4$" in marks


@pytest.mark.parametrize("ks", [(0.3, 0.4, 0.6, 0.7), (0.3, 0.4, 0.5, 0.6), (0.3, 0.45, -0.4, -0.3)])
def test_tracks_follow_bands_through_a_crossing_and_into_the_next_zone(ks):
    results = [
        cell([[4.0 + 0.1 * n, 0.0]], (k,), (0, -1) if k > 0 else (1, 0), counts=(12 + n, 21))
        for n, k in enumerate(ks)
    ]
    tracks = number_tracks([2] * len(ks), Linker((len(ks),), results.__getitem__))
    assert (tracks[0], tracks[1], tracks[-1]) == ([1, 2], [1, 2], [2, 1])


def band_structure():
    corners = np.array([[0, 0], [1 / 2, 0], [1 / 3, 1 / 3], [0, 0]])
    path = [k for a, b in zip(corners, corners[1:], strict=False) for k in np.linspace(a, b, 4).tolist()]
    points = [Point({"lattice.k": k}, cell(HEXAGONAL, tuple(k), (0, -1), counts=(2, 2, 2))) for k in path]
    points[5] = replace(points[5], result=None, error="it failed")
    return SweepResult(("lattice.k",), tuple(points))


def test_bands_are_drawn_against_the_true_distance_along_the_path():
    position, width = resonator.plot(band_structure())["sweep"].axes
    lengths = 2 * np.pi / 4 * np.array([0, 1 / np.sqrt(3), 1 / 3, 2 / 3])  # ΓM, MK and KΓ
    assert width.get_xticks() == pytest.approx(np.cumsum(lengths))
    assert [tick.get_text() for tick in width.get_xticklabels()] == [
        "(0, 0)",
        "(1/2, 0)",
        "(1/3, 1/3)",
        "(0, 0)",
    ]
    x, energies = position.lines[0].get_data()
    assert x[5] == pytest.approx(lengths[1] + lengths[2] / 3) and np.isnan(energies[5])
    assert energies[:4] == pytest.approx(x[:4] ** 2 / 2 - 0.5)
    assert np.nanmax(width.lines[1].get_ydata()) == 0.02
    edge = position.collections[-1].get_paths()[0].vertices[1:5]
    assert edge[:, 1] == pytest.approx(edge[:, 0] ** 2 / 2)


@pytest.mark.parametrize(("key", "last"), [("lattice.k", [0.25, 0.5]), ("lattice.k.1", 0.5)])
def test_a_path_is_measured_before_it_is_solved_whatever_the_order_of_the_axes(key, last):
    result = cell([[0.0, 5.0, 0.0], [2.0, 0.0, 0.0]], (0.25, 0.0), counts=(2, 2, 2))
    points = (
        Point({key: [0.25, 0] if key == "lattice.k" else 0}, result),
        Point({key: last}, None, "unsolved"),
    )
    width = resonator.plot(SweepResult((key,), points))["sweep"].axes[1]
    assert width.get_xticks() == pytest.approx([0, np.pi / 2])


def conductance():
    job = as_job({"potential": {"formula": "y**2/2"}, "scattering": {"energies": [1.0]}}, need_windows=False)
    x = np.linspace(0.51, 3.4, 400)
    steps = {"conductance": np.floor(x + 0.5) - 1 / (1 + ((x - 1.2) / 0.02) ** 2)}
    pole = State("resonance", 1.2 - 0.02j, 1e-9, 0, 0.3, 25.0)
    return Curves(
        job, "scipy", 1, 2, x, steps, {"conductance": 1e-8 + 0 * x}, (0.5, 1.5, 2.5), states=(pole,)
    )


def test_a_conductance_is_saved_printed_and_drawn(tmp_path):
    curves = conductance()
    resonator.save_curves(curves, tmp_path)
    (tmp_path / "scattering.json").unlink()  # as after a kill: the table is known for ours
    resonator.save_curves(curves, tmp_path)
    assert "conductance in e^2/h" in tabulate(resonator.load_curves(tmp_path))
    (axes,) = resonator.plot_curves(tmp_path)["scattering"].axes
    assert np.array_equal(axes.lines[0].get_ydata(), curves["conductance"]) and axes.get_yscale() == "linear"
    assert [line.get_xdata()[0] for line in axes.lines[1:]] == [1.2, 1.5, 2.5]
    assert axes.get_ylim()[0] <= 0 and all(tick == round(tick) for tick in axes.get_yticks())
