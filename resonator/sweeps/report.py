"""A sweep as text to read: a row for each state at each point, and what went wrong where."""

import json
from typing import Any

from resonator.results.report import aligned, fitted, width_text
from resonator.scattering.report import report as curves_report
from resonator.sweeps.model import SweepResult

_MOST_REMARKS = 10  # lines of warnings, so that they do not bury the table


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value)


def report(result: SweepResult) -> str:
    """A row for each state at each point, and the totals."""
    names = [key.removeprefix("potential.").removeprefix("parameters.") for key in result.keys]
    solved = [point.result for point in result.points if point.result]
    if solved and not any(one.job.windows for one in solved):
        return _curves(result, names)
    rows = [["point", *names, "track", "kind", "Re E", "width", "error"]]
    for number, point in enumerate(result.points):
        start = [str(number), *map(_shown, point.parameters.values())]
        for state in point.states:
            energy = [fitted(state.re, state.error), width_text(state), f"{state.error:.0e}"]
            rows.append([*start, str(state.track), state.kind, *energy])
        if not point.states:
            rows.append([*start, "-", "no state" if point.result else "failed", "", "", ""])
    units = dict.fromkeys(point.result.job.units.energy for point in result.points if point.result)
    totals = f"points: {len(result.points)}, tracks: {len(result.tracks)}"
    return "\n".join([*aligned(rows), "", f"{totals}, energies in {' or '.join(units)}" if units else totals])


def _curves(result: SweepResult, names: list[str]) -> str:
    """Of a sweep without windows: the table of each point."""
    parts = []
    for number, point in enumerate(result.points):
        pairs = zip(names, point.parameters.values(), strict=True)
        where = ", ".join(f"{name} = {_shown(value)}" for name, value in pairs)
        parts.append(f"point {number}: {where}\n{curves_report(point.curves) if point.curves else 'failed'}")
    return "\n\n".join(parts)


def remarks(result: SweepResult) -> list[str]:
    """The points' failures, then their warnings. Points that say the same share a line."""
    failures: dict[str, list[int]] = {}
    warnings: dict[str, list[int]] = {}
    for number, point in enumerate(result.points):
        if point.result is None:
            failures.setdefault(f"failed: {point.error}", []).append(number)
        else:
            for warning in point.result.warnings:
                warnings.setdefault(f"says: {warning}", []).append(number)
    lines = []
    for text, (first, *others) in (failures | warnings).items():
        where = ", ".join(
            f"{key} = {_shown(value)}" for key, value in result.points[first].parameters.items()
        )
        lines.append(f"point {first} ({where}){f', like {len(others)} more,' if others else ''} {text}")
    if len(lines) > _MOST_REMARKS:
        lines[_MOST_REMARKS:] = [f"{len(lines) - _MOST_REMARKS} more messages are in result.json"]
    if failures:
        count = sum(map(len, failures.values()))
        lines.append(f"{count} of {len(result.points)} points failed; --retry tries them again")
    return lines
