"""A sweep as text to read: a row for each state at each point, and what went wrong where."""

import json
from collections.abc import Sequence
from typing import Any

from resonator.results.report import MOST_NAMES, aligned, fitted, width_text
from resonator.solving.kinds import kind_of
from resonator.sweeps.model import Point, SweepResult


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, list) and all(isinstance(item, float) for item in value):
        return f"[{', '.join(map(_shown, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def _settings(names: Sequence[str], point: Point) -> str:
    pairs = zip(names, point.parameters.values(), strict=True)
    return ", ".join(f"{name} = {_shown(value)}" for name, value in pairs)


def _curves(point: Point) -> str:
    return "\n\n".join(kind_of(own).report(own) for own in point.all_curves) or "failed"


def report(result: SweepResult) -> str:
    """Write a row for each state at each point, and the totals. Without windows, each point's curves."""
    names = [key.removeprefix("potential.").removeprefix("parameters.") for key in result.keys]
    jobs = [point.result.job for point in result.points if point.result]
    if jobs and not any(job.windows for job in jobs):
        return "\n\n".join(
            f"point {n}: {_settings(names, point)}\n{_curves(point)}" for n, point in enumerate(result.points)
        )
    rows = [["point", *names, "track", "kind", "Re E", "width", "error"]]
    for number, point in enumerate(result.points):
        start = [str(number), *map(_shown, point.parameters.values())]
        for state in point.states:
            energy = [fitted(state.re, state.error), width_text(state), f"{state.error:.0e}"]
            rows.append([*start, str(state.track), state.kind, *energy])
        if not point.states:
            rows.append([*start, "-", "no state" if point.result else "failed", "", "", ""])
    units = " or ".join(dict.fromkeys(job.units.energy for job in jobs))
    totals = f"points: {len(result.points)}, tracks: {len(result.tracks)}"
    return f"{aligned(rows)}\n\n{totals}" + (units and f", energies in {units}")


def remarks(result: SweepResult) -> list[str]:
    """List the points' failures, then their warnings. Points that say the same share a line."""
    numbers: dict[str, list[int]] = {}
    for number, point in sorted(enumerate(result.points), key=lambda pair: pair[1].result is not None):
        for text in point.result.warnings if point.result else [point.error]:
            numbers.setdefault(f"{'says' if point.result else 'failed'}: {text}", []).append(number)
    lines = []
    for text, (first, *others) in numbers.items():
        more = f", like {len(others)} more," if others else ""
        lines.append(f"point {first} ({_settings(result.keys, result.points[first])}){more} {text}")
    if len(lines) > MOST_NAMES:
        lines[MOST_NAMES:] = [f"{len(lines) - MOST_NAMES} more messages are in result.json"]
    if failed := sum(point.result is None for point in result.points):
        lines.append(f"{failed} of {len(result.points)} points failed; --retry tries them again")
    return lines
