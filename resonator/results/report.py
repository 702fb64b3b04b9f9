"""A result as text to read: each energy with the digits that its error supports."""

import math
import textwrap
from collections.abc import Sequence

from resonator.job import Rectangle
from resonator.regions.searched import area
from resonator.results.model import Result, State

_ENGINES = {"petsc": "PETSc/SLEPc", "scipy": "SciPy"}
_WIDTH = 100
_ROUNDING = 1e-9  # of a polygon's area


def fitted(value: float, error: float) -> str:
    """`value` down to the leading digit of `error`, with at least two digits and no more than it has."""
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    last = size - 15 if error == 0 else math.floor(math.log10(error)) if math.isfinite(error) else size
    digits = min(max(size - last + 1, 2), 15)
    if -5 < size < digits + 3:
        return f"{value:.{max(digits - size - 1, 0)}f}"
    return f"{value:.{digits - 1}e}"


def _on_the_point(cells: Sequence[str]) -> list[str]:
    """Numbers padded so that their decimal points line up."""
    whole = [len(cell.partition(".")[0]) for cell in cells]
    return [" " * (max(whole) - size) + cell for size, cell in zip(whole, cells, strict=True)]


def _lifetime(state: State) -> str:
    if state.lifetime is None:
        return "-"
    if state.width <= 2 * state.error:
        return "unresolved"
    return fitted(state.lifetime, state.lifetime * max(2 * state.error / state.width, 1e-3))


def _table(states: Sequence[State]) -> list[str]:
    columns: dict[str, list[str]] = {
        "#": [str(number).rjust(len(str(len(states)))) for number in range(1, len(states) + 1)],
        "kind": [state.kind for state in states],
        "Re E": _on_the_point([fitted(state.re, state.error) for state in states]),
        "Im E": _on_the_point([fitted(state.im, state.error) for state in states]),
        "error": [f"{state.error:.0e}" for state in states],
        "width": [fitted(state.width, max(2 * state.error, 1e-3 * abs(state.width))) for state in states],
        "lifetime": [_lifetime(state) for state in states],
        "cvt": [f"{state.cvt:.0e}" for state in states],
        "theta": [f"{state.theta:.4g}" for state in states],
    }
    widths = [max(len(name), *map(len, cells)) for name, cells in columns.items()]
    rows = [tuple(columns), *zip(*columns.values(), strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def labelled(facts: dict[str, str]) -> str:
    """Lines of a name and its text, with the texts in one column."""
    indent = max(map(len, facts)) + 2
    return "\n".join(
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=name.ljust(indent),
            subsequent_indent=" " * indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for name, text in facts.items()
    )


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
    if share > 1 - _ROUNDING:
        return f"all of {windows}" + (disc and f", but not {disc}")
    percent = min(max(round(100 * share), 1), 99)
    return f"{percent}% of {windows}: not behind the continuum" + (disc and f", nor {disc}")


def report(result: Result) -> str:
    """How the job was solved, then a row for each state."""
    unit = result.job.units.energy
    engine = _ENGINES.get(result.engine, result.engine)
    facts = {
        "engine": f"{engine} on {result.ranks} rank{'s' * (result.ranks != 1)}",
        "method": f"{result.method}: {result.method_reason}" if result.method_reason else result.method,
        "angles": ", ".join(f"{theta:.4g}" for theta in result.thetas),
        "threshold": f"{round(result.threshold, 14) + 0.0:.8g} {unit}",
    }
    if len(result.center) > 1:
        place = ", ".join(f"{round(x, 10) + 0.0:.6g}" for x in result.center)
        facts["center"] = f"({place}) {result.job.units.length}"
    if result.searched:
        facts["searched"] = _searched(result)
    facts["units"] = f"energies in {unit}, lifetimes in atomic time units, angles in radians"
    lines = [labelled(facts), "", *(_table(result.states) if result.states else ["No state was found."])]
    if not result.complete:
        lines += ["", "Incomplete: the windows may hold more states. The warnings say why."]
    return "\n".join(lines)
