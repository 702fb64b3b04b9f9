"""Answers as text to read: each number with the digits that its error supports."""

import math
import sys
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from resonator.job import Rectangle
from resonator.regions.searched import area
from resonator.results.model import Result, State, error_of_width
from resonator.tolerances import HALF_PRECISION, ROUNDING

# What a table or a figure shows. JSON and CSV have everything.
MOST_CHANNELS = 3  # whose parts fit one line, or one panel
MOST_NAMES = 14  # in a legend, along an axis or in a list of warnings
MOST_POINTS = 30  # that are listed, or marked on a curve, one by one
_WIDTH_DIGITS = 4  # of a width or a lifetime; Im E has them all
_LINE_WIDTH = 100  # characters

_ENGINES = {"petsc": "PETSc/SLEPc", "scipy": "SciPy"}


def fitted(value: float, error: float, most: int = sys.float_info.dig) -> str:
    """Write a value down to the leading digit of its error, with two digits at least and `most` at most."""
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    digits = most
    if error != 0:
        last = math.floor(math.log10(error)) if math.isfinite(error) else size
        digits = min(max(size - last + 1, 2), most)
    if -5 < size < digits + 3:  # where the exponent would be longer than the zeros that it saves
        return f"{value:.{max(digits - size - 1, 0)}f}"
    return f"{value:.{digits - 1}e}"


def width_text(state: State) -> str:
    """Write the width with the digits that its own error supports."""
    return fitted(state.width, error_of_width(state), _WIDTH_DIGITS)


def lifetime_text(state: State) -> str:
    """Write the lifetime in the largest unit of time that it fills."""
    if (seconds := state.lifetime_seconds) is None:
        return "-"
    if state.width <= error_of_width(state) or not math.isfinite(seconds):
        return "unresolved"
    from scipy.constants import Julian_year, day, hour, milli, minute

    units = {"years": Julian_year, "days": day, "h": hour, "min": minute, "s": 1.0}
    units |= {f"{prefix}s": milli**power for power, prefix in enumerate("munpfazy", 1)}
    unit = next((name for name, size in units.items() if size <= seconds), "s")
    value = seconds / units[unit]
    return f"{fitted(value, value * error_of_width(state) / state.width, _WIDTH_DIGITS)} {unit}"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out rows of cells, with each column flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def labelled(facts: Mapping[str, str]) -> str:
    """Lay out lines of a name and its text, with the texts in one column."""
    indent = " " * (max(map(len, facts)) + 2)
    fill = partial(textwrap.fill, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    lines = (fill(text, _LINE_WIDTH, initial_indent=name.ljust(len(indent))) for name, text in facts.items())
    return "\n".join(lines)


def _on_the_point(cells: Sequence[str]) -> list[str]:
    """Pad numbers so that their decimal points line up."""
    whole = [len(cell.partition(".")[0]) for cell in cells]
    return [" " * (max(whole) - size) + cell for size, cell in zip(whole, cells, strict=True)]


def _left_share(state: State) -> str:
    parts = state.partial_widths or {}
    return f"{parts['left'] / sum(parts.values()):.1%}" if "left" in parts and any(parts.values()) else "-"


def _largest(parts: Mapping[Any, float]) -> str:
    """The names of the largest parts, each with its share of the whole."""
    total = sum(parts.values())
    shares = {name: round(100 * part / total, 1) for name, part in parts.items()} if total > 0 else {}
    largest = sorted(shares, key=lambda name: -shares[name])[:MOST_CHANNELS]
    return ", ".join(f"{name}: {shares[name]:.1f}%" for name in largest if shares[name] > 0) or "-"


def _table(states: Sequence[State]) -> str:
    """A row for each state. A column that would add nothing is left out."""
    columns: dict[str, list[str]] = {
        "#": [str(number).rjust(len(str(len(states)))) for number in range(1, len(states) + 1)],
        "kind": [state.kind for state in states],
        "Re E": _on_the_point([fitted(state.re, state.error) for state in states]),
        "Im E": _on_the_point([fitted(state.im, error_of_width(state) / 2) for state in states]),
        "error": [f"{state.error:.0e}" for state in states],
        "width": [width_text(state) for state in states],
    }
    if any(state.width and error_of_width(state) < state.error for state in states):
        columns["+-"] = [f"{error_of_width(state):.0e}" if state.width else "-" for state in states]
    columns["lifetime"] = [lifetime_text(state) for state in states]
    shares = [_left_share(state) for state in states]
    if set(shares) - {"-", "50.0%"}:
        columns["left"] = shares
    if any(state.channel_weights for state in states):
        columns["channels"] = [_largest(dict(enumerate(state.channel_weights or (), 1))) for state in states]
        if any(state.partial_widths for state in states):
            columns["decays to"] = [_largest(state.partial_widths or {}) for state in states]
    if all(state.re_from_vacuum is not None for state in states):
        counted = [(state.re_from_vacuum or 0.0, state.error_from_vacuum or 0.0) for state in states]
        columns["from vacuum"] = _on_the_point([fitted(*pair) for pair in counted])
        columns["its error"] = [f"{error:.0e}" for _, error in counted]
    if any(state.nodes is not None for state in states):
        columns["nodes"] = ["-" if state.nodes is None else str(state.nodes) for state in states]
    columns["cvt"] = ["-" if state.kind == "virtual" else f"{state.cvt:.0e}" for state in states]
    columns["theta"] = [f"{state.theta:.4g}" for state in states]
    return aligned([tuple(columns), *zip(*columns.values(), strict=True)])


def _searched(result: Result) -> str:
    """The share of the windows that `complete` covers, and what is left out."""
    shares = [
        area(polygon) / ((window.real[1] - window.real[0]) * (window.imag[1] - window.imag[0]))
        for window, polygon in zip(result.job.windows, result.searched, strict=True)
        if isinstance(window, Rectangle)
    ]
    share = sum(shares) / len(shares) if shares else 1.0
    windows = "the window" + "s" * (len(result.searched) > 1)
    disc = f"within {result.threshold_radius:.2g} of a threshold" if result.threshold_radius else ""
    if not any(result.searched):
        return f"none of {windows}: all is behind the continuum" + (disc and f" or {disc}")
    if not shares:
        return "round the target, but not behind the continuum" + (disc and f" or {disc}")
    if share > 1 - HALF_PRECISION:
        return f"all of {windows}" + (disc and f", but not {disc}")
    percent = min(max(round(100 * share), 1), 99)
    return f"{percent}% of {windows}: not behind the continuum" + (disc and f", nor {disc}")


def _rounded(value: float, unit: float, digits: int) -> str:
    """So many digits of a value, or 0 if it is rounding noise. `unit` is its unit in atomic units."""
    return "0" if abs(value * unit) < ROUNDING else f"{value:.{digits}g}"


def levels_text(levels: Sequence[float], hartree: float) -> str:
    """List energies, whose unit is so many hartree. Those that look the same are counted."""
    counts = Counter(_rounded(level, hartree, 8) for level in levels)
    return ", ".join(text + f" (x{count})" * (count > 1) for text, count in counts.items())


def report(result: Result) -> str:
    """How the job was solved, then a row for each state."""
    units = result.job.units
    engine = _ENGINES.get(result.engine, result.engine)
    facts = {
        "engine": f"{engine} on {result.ranks} rank{'s' * (result.ranks != 1)}",
        **({"basis": f"{result.basis}: {result.basis_reason}"} if result.basis else {}),
        "method": f"{result.method}: {result.method_reason}" if result.method_reason else result.method,
        "angles": ", ".join(f"{theta:.4g}" for theta in result.thetas),
    }
    if (lattice := result.job.lattice) is not None:
        k = ", ".join(f"{x:.8g}" for x in lattice.k)
        facts["Bloch vector"] = f"({k}) in fractions of the reciprocal vectors"
    levels = levels_text(result.thresholds, units.hartree)
    name = "thresholds" if len(result.thresholds) > 1 else "threshold"
    facts[name] = f"{levels} {units.energy}" if levels else "none: the potential does not level off"
    if result.vacuum_level is not None and (error := result.vacuum_level_error):
        facts["vacuum level"] = f"{fitted(result.vacuum_level, error)} +- {error:.0e} {units.energy}"
        if result.periods.count(0) == 1:
            facts["vacuum level"] += ", the lower if the two sides differ"
    if len(result.center) > 1:
        place = ", ".join(_rounded(x, units.bohr, 6) for x in result.center)
        facts["center"] = f"({place}) {units.length}"
    if result.searched:
        facts["searched"] = _searched(result)
    if result.file_units is not None:
        facts["file"] = str(result.file_units)
    facts["units"] = f"energies in {units.energy}, angles in radians"
    lines = [labelled(facts), "", _table(result.states) if result.states else "No state was found."]
    if not result.complete:
        lines += ["", "Incomplete: the windows may hold more states. The warnings say why."]
    return "\n".join(lines)
