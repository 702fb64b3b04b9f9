"""Maps in a folder, beside a result; their pictures and exports; and errors without a bound."""

import json
from dataclasses import replace

import numpy as np
import pytest

import resonator
from resonator.cli import main
from resonator.solving.kinds import kind_of
from resonator.spectra.model import InitialState, Line

WELL = {"potential": {"formula": "-1 / cosh(x)**2"}, "window": [{"real": [-1, -0.1], "imag": [-1, 0]}]}


def made_up(dimension, height=1.0, **tables):
    """Two maps that peak at (1, 0, 0)."""
    formula = "-exp(-" + " - ".join(f"{x}**2" for x in "xyz"[:dimension]) + ")"
    job = {"potential": {"formula": formula}, "ldos": {"points": "grid", "energies": [0.1, height]}}
    axes = tuple(np.arange(-2 - n, 3 + n, 1.0) for n in range(dimension))
    x, *others = np.meshgrid(*axes, indexing="ij")
    maps = np.multiply.outer([1, height], np.exp(-((x - 1) ** 2) - sum(y**2 for y in others)))
    empty = {"ldos": np.zeros((0, 2))}
    return resonator.LocalDensity(
        resonator.as_job(job | tables, need_windows=False),
        *("scipy", 1, dimension, np.array([0.1, height]), empty, empty),
        axes=axes,
        maps=maps,
        map_errors=maps / 100,
    )


@pytest.fixture(scope="module")
def result():
    return resonator.solve(WELL, engine="scipy")


@pytest.mark.parametrize("maps_first", [True, False])
def test_maps_and_a_result_keep_each_other(result, tmp_path, maps_first):
    def intact(density):
        assert np.array_equal(resonator.load(tmp_path).states[0].wavefunction, result.states[0].wavefunction)
        saved = resonator.load_curves(tmp_path)
        assert saved.to_dict() == density.to_dict()
        assert np.array_equal(saved.maps, density.maps) and np.array_equal(saved.axes[-1:], density.axes[-1:])

    first = made_up(2)
    steps = [lambda: resonator.save_curves(first, tmp_path), lambda: resonator.save(result, tmp_path)]
    for step in steps[:: 1 if maps_first else -1]:
        step()
    intact(first)
    with pytest.raises(resonator.InputError, match="another job"):
        resonator.save_curves(made_up(3), tmp_path)
    resonator.save_curves(made_up(3), tmp_path, overwrite=True)
    intact(made_up(3))

    at_points = resonator.ldos(WELL | {"ldos": {"points": 0, "energies": 1}}, poles=False, engine="scipy")
    old = (tmp_path / "ldos.json").read_bytes()
    resonator.save_curves(at_points, tmp_path, overwrite=True)
    intact(at_points)
    (tmp_path / "ldos.json").write_bytes(old)
    stale = resonator.load_curves(tmp_path)
    assert stale.maps is None and "from another run" in stale.warnings[-1]


def test_a_foreign_file_is_not_replaced(tmp_path):
    (tmp_path / "arrays.h5").write_text("mine")
    with pytest.raises(resonator.InputError, match="arrays.h5, which resonator did not write"):
        resonator.save_curves(made_up(1), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_cube_is_in_atomic_units(result, tmp_path, capsys):
    density = made_up(3, 2.0, units={"energy": "eV", "length": "angstrom"})
    resonator.save_curves(density, tmp_path)
    resonator.save(result, tmp_path)
    assert main(["export", str(tmp_path)]) == 0
    assert capsys.readouterr().out.split() == [
        str(tmp_path / name) for name in ("state-1.dat", "ldos-1.cube", "ldos-2.cube")
    ]
    lines = (tmp_path / "ldos-2.cube").read_text().splitlines()
    assert float(lines[3].split()[1]) == pytest.approx(1 / 0.529177, rel=1e-5)
    assert max(map(float, " ".join(lines[7:]).split())) == pytest.approx(2 * 27.2114 * 0.529177**3, rel=1e-5)
    assert main(["export", str(tmp_path), "--map", "2", "-o", str(tmp_path / "one.npy")]) == 0
    assert np.array_equal(np.load(tmp_path / "one-2.npy"), density.maps[1])
    assert main(["export", str(tmp_path), "--map", "3"]) == 2
    assert "there is no map 3" in capsys.readouterr().err


def test_maps_are_drawn_in_their_true_shape():
    panels = [axes for axes in resonator.plot_curves(made_up(3))["ldos"].axes if axes.images]
    assert len(panels) == 6
    assert [axes.images[0].get_array().max() for axes in panels] == [1] * 6
    oblique = replace(made_up(2), directions=((1.0, 0.0), (0.6, 0.8)))
    axes = resonator.plot_curves(oblique)["ldos"].axes[0]
    assert axes.get_xlim() == pytest.approx((-2.5 - 0.6 * 3.5, 2.5 + 0.6 * 3.5))


def test_points_on_a_line_make_an_image():
    points = {"start": -2, "stop": 2, "count": 9}
    job = WELL | {"ldos": {"points": points, "energies": {"start": 0.5, "stop": 2, "count": 8}}}
    density = resonator.ldos(job, poles=False, engine="scipy")
    (mesh,) = resonator.plot_curves(density)["ldos-2"].axes[0].collections
    assert np.array_equal(mesh.get_array().ravel(), density["ldos"].T.ravel())


def test_the_background_bears_the_errors_of_the_lines(tmp_path):
    def spectrum(line):
        zeros = {"cross_section": np.zeros(3)}
        return resonator.AbsorptionSpectrum(
            *(resonator.as_job(WELL), "scipy", 1, 1, np.array([0.4, 1.0, 1.3]), zeros, zeros),
            initial=(InitialState(0, -0.5, 0.0, 0.5, 1.0),),
            lines=(line,),
        )

    line = Line(0, "resonance", 1.0, 0.2, 1e-3, 0.3 + 0.1j, 1e-3)
    bound = spectrum(line).background_error
    turns = 1e-3 * np.exp(2j * np.pi * np.arange(8) / 8)
    moved = (
        replace(line, energy=1 + a.real, width=0.2 - 2 * a.imag, strength=line.strength + b)
        for a in turns
        for b in turns
    )
    most = np.max([abs(spectrum(own).background - spectrum(line).background) for own in moved], axis=0)
    assert np.all((bound / 2 <= most) & (most <= bound)) and bound[0] == 0

    unbounded = spectrum(replace(line, error=np.inf, strength_error=np.inf))
    assert unbounded.background_error.tolist() == [0, np.inf, np.inf]
    assert "inf" in kind_of(unbounded).report(unbounded)
    resonator.save_curves(unbounded, tmp_path)
    assert resonator.load_curves(tmp_path).to_dict() == json.loads(json.dumps(unbounded.to_dict()))
    assert list(resonator.plot_curves(tmp_path)) == ["absorption"]
