"""Spectra as text to read: each value with the digits that its error supports."""

import numpy as np

from resonator.results.report import MOST_CHANNELS, labelled, levels_text
from resonator.scattering.report import curve_column, energy_column, resonances, shown, table
from resonator.spectra.model import AbsorptionSpectrum, Line, LocalDensity, Spectrum


def _facts(spectrum: Spectrum, unit: str) -> dict[str, str]:
    units = spectrum.job.units
    levels = levels_text(spectrum.thresholds, units.hartree)
    name = "threshold" + "s" * (len(spectrum.thresholds) > 1)
    return {
        "basis": f"{spectrum.basis}: {spectrum.basis_reason}",
        name: f"{levels} {units.energy}" if levels else "none: the potential does not level off",
        "units": f"energies in {units.energy}, {unit}",
    }


def _lines(lines: tuple[Line, ...]) -> str:
    """A column that would add nothing is left out, and a strength below its error is 0."""
    bars = [line.strength_error for line in lines]
    strengths = np.array([line.strength * (abs(line.strength) > line.strength_error) for line in lines])
    columns = [
        ["from", *(str(line.initial) for line in lines)],
        ["to", *(line.kind for line in lines)],
        ["l", *("-" if line.angular_momentum is None else str(line.angular_momentum) for line in lines)],
        *curve_column("photon", [line.energy for line in lines], [line.error for line in lines]),
        ["width", *(shown(line.width, 2 * line.error) if line.width else "-" for line in lines)],
        ["Re f", *map(shown, strengths.real, bars)],
        *curve_column("Im f", strengths.imag, bars),
        ["Fano q", *("-" if line.fano_q is None else f"{line.fano_q:.4g}" for line in lines)],
    ]
    return table([column for column in columns if set(column[1:]) != {"-"}])


def absorption_report(spectrum: AbsorptionSpectrum) -> str:
    """The initial states, a row for each line, and one for each photon energy."""
    facts = _facts(spectrum, f"cross sections in {spectrum.job.units.length}^2")
    for state in spectrum.initial:
        edge = "" if state.edge is None else f", edge at {shown(state.edge, state.error)}"
        energy = f"{shown(state.energy, state.error)} +- {state.error:.0e}"
        facts[f"initial {state.number}"] = f"{energy}{edge}, sum rule {state.sum_rule:.8g} of 1"
    parts = [labelled(facts)]
    if spectrum.job.windows:
        parts.append(_lines(spectrum.lines) if spectrum.lines else "The windows hold no line.")
    if len(spectrum.energies):
        columns = [energy_column(spectrum.energies)]
        columns += curve_column("cross_section", spectrum["cross_section"], spectrum["cross_section_error"])
        if any(line.width for line in spectrum.lines):
            columns += curve_column("background", spectrum.background, spectrum.background_error)
        parts.append(table(columns))
    return "\n\n".join(parts)


def density_report(density: LocalDensity) -> str:
    """A row for each energy, with a few points side by side, or with the largest value of each map."""
    units = density.job.units
    volume = units.length + f"^{density.dimension}" * (density.dimension > 1)
    facts = _facts(density, f"points in {units.length}, ldos per {units.energy} and {volume}, for one spin")
    facts |= resonances(density.states)
    first = energy_column(density.energies)
    if density.map_maximum is not None and density.map_maximum_error is not None:
        if density.axes:
            facts["maps"] = " x ".join(str(len(axis)) for axis in density.axes) + " points each"
        columns = curve_column("largest ldos", density.map_maximum, density.map_maximum_error)
        return f"{labelled(facts)}\n\n{table([first, *columns])}"
    parts = [labelled(facts)]
    for start in range(0, len(density.points), MOST_CHANNELS):
        columns = [first]
        for index in range(start, min(start + MOST_CHANNELS, len(density.points))):
            name = f"at ({', '.join(f'{x:.8g}' for x in density.points[index])})"
            columns += curve_column(name, density["ldos"][index], density["ldos_error"][index])
        parts.append(table(columns))
    return "\n\n".join(parts)
