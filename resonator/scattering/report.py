"""Curves as text to read: each value with the digits that its error supports."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from resonator.results.model import State
from resonator.results.report import MOST_CHANNELS, aligned, fitted, labelled, levels_text
from resonator.scattering.model import Curves, flat_columns, with_errors

_MOST_DIGITS = 10  # that a table shows; the JSON has them all


def report(curves: Curves) -> str:
    """The units, then a row for each energy."""
    units = curves.job.units
    levels = levels_text(curves.thresholds, units.hartree)
    kinds = {
        "phase_shift": "phases in radians" + " from the Coulomb phase" * curves.coulomb,
        "cross_section": f"cross sections in {units.length}" + "^2" * (curves.dimension == 3),
        "differential_cross_section": f"angles in degrees, and {units.length}^2 per steradian",
        "conductance": "conductance in e^2/h, for one spin",
        "time_delay": "delays in atomic time units",
    }
    facts = {
        "threshold" + "s" * (len(curves.thresholds) > 1): f"{levels} {units.energy}",
        "units": ", ".join([f"energies in {units.energy}", *(kinds[n] for n in kinds if n in curves.values)]),
    }
    if curves.channels:
        facts["channels"] = "; ".join(
            f"{i}: {f'{one.side} ' if one.side else ''}{one.number} from {one.threshold:.8g}"
            for i, one in enumerate(curves.channels, 1)
        )
    degree = curves.job.particle.degrees(1)[0]
    for name, power in ("scattering_length", 1 + 2 * degree), ("effective_range", 1 - 2 * degree):
        if (value := getattr(curves, name)) is not None:
            error = getattr(curves, f"{name}_error")
            unit = units.length + f"^{power}" * (power != 1)
            facts[name.replace("_", " ")] = f"{shown(value, error)} +- {error:.0e} {unit}"
        elif curves.low_energy_reason and curves.dimension == 3 and not curves.channels:
            facts[name.replace("_", " ")] = f"none: {curves.low_energy_reason}"
    facts |= resonances(curves.states)
    named = {key: curves[key] for key in with_errors(curves.values)}
    flat = flat_columns(curves.energies.tolist(), curves.angles, named)
    columns = [energy_column(flat["energy"])]
    if curves.angles:
        columns.append(["angle", *(f"{x:.{_digits(curves.energies)}g}" for x in flat["angle"])])
    for name in (name for name in curves.values if name in flat):
        columns += curve_column(name, flat[name], flat[f"{name}_error"])
    if len(curves.channels) <= MOST_CHANNELS:
        for i, j in zip(*np.triu_indices(len(curves.channels)), strict=True):
            sizes = np.abs(curves["s_matrix"][:, i, j])
            errors = curves["s_matrix_error"][:, i, j]
            cells = (shown(s**2, e * (2 * s + e)) if s else "-" for s, e in zip(sizes, errors, strict=True))
            columns.append([f"|S{i + 1}{j + 1}|^2", *cells])
    return f"{labelled(facts)}\n\n{table(columns)}"


def resonances(states: Iterable[State]) -> dict[str, str]:
    """The fact that lists them, if there are any."""
    poles = (state for state in states if state.kind == "resonance")
    text = ", ".join(f"{shown(pole.re, pole.error)} (width {pole.width:.3g})" for pole in poles)
    return {"resonances": text} if text else {}


def energy_column(energies: Sequence[float] | np.ndarray) -> list[str]:
    """The first column of a table."""
    digits = _digits(np.asarray(energies))
    return ["energy", *(f"{x:.{digits}g}" for x in energies)]


def curve_column(name: str, values: Iterable[float], errors: Collection[float]) -> list[list[str]]:
    """The column of a curve, and that of its errors."""
    return [[name, *map(shown, values, errors)], ["+-", *(f"{bar:.0e}" for bar in errors)]]


def table(columns: Sequence[Sequence[str]]) -> str:
    """Lay out columns, each of which starts with its name."""
    return aligned(list(zip(*columns, strict=True)))


def shown(value: float, error: float) -> str:
    """A value, with the digits that its error supports."""
    return fitted(value, error, _MOST_DIGITS) if np.isfinite(value) else "-"


def _digits(energies: np.ndarray) -> int:
    """Enough to tell the energies apart, and one more."""
    points = np.unique(energies)
    gaps = np.diff(points) / np.maximum(np.abs(points[1:]), np.abs(points[:-1]))
    return int(np.clip(2 - np.floor(np.log10(gaps.min(initial=1))), 8, 17))
