"""Answers as JSON: what `--json` prints, `serve` answers and a saved document starts with."""

import math
import sys
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from resonator.formats.provenance import Reading
from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.results.model import Result, State

FORMAT = 1  # of all that is saved. It rises when a field changes its meaning or goes away.


def require_format(number: int, what: object) -> None:
    """Refuse what a later version has saved."""
    if number > FORMAT:
        raise InputError(f"{what} has format {number}, which needs a newer resonator")


def _plain(value: Any) -> Any:
    """Turn numbers into floats. JSON has no Infinity or NaN, so those become the largest of their sign."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(part) for part in value]
    return float(value) if math.isfinite(value) else -sys.float_info.max if value < 0 else sys.float_info.max


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def entries(thing: Any, *names: str) -> dict[str, Any]:
    """Give these attributes, which hold text and real numbers, in types that `json` writes."""
    return {name: _plain(getattr(thing, name)) for name in names}


def rebuilt(kind: Any, document: Mapping[str, Any], **given: Any) -> Any:
    """Make a dataclass from the entries named like its fields. Older files may lack those with a default."""
    for field in fields(kind):
        required = field.default is MISSING and field.default_factory is MISSING
        if field.name not in given and (required or field.name in document):
            given[field.name] = _frozen(document[field.name])
    return kind(**given)


def state_to_dict(state: State) -> dict[str, Any]:
    """Give a state without its trajectory, in types that `json` writes."""
    return {
        **entries(state, "kind", "re", "im", "width", "lifetime", "error", "cvt", "theta", "budget"),
        **entries(state, "width_error", "lifetime_seconds"),
        "nodes": None if state.nodes is None else int(state.nodes),
        **entries(state, "partial_widths", "channel_weights", "re_from_vacuum", "error_from_vacuum"),
        "gradient": {
            name: z if z is None else _plain([z.real, z.imag]) for name, z in state.gradient.items()
        },
        **({} if state.track is None else {"track": int(state.track)}),
    }


def states_from(document: Mapping[str, Any]) -> tuple[State, ...]:
    """Give the states that a document lists."""
    return tuple(map(_state_from, document["states"]))


def _state_from(document: Mapping[str, Any]) -> State:
    gradient = {name: z and complex(*z) for name, z in document.get("gradient", {}).items()}
    state: State = rebuilt(State, document, energy=complex(document["re"], document["im"]), gradient=gradient)
    return state


def to_dict(result: Result) -> dict[str, Any]:
    """Give a result without its arrays, in types that `json` writes."""
    return {
        "format": FORMAT,
        "engine": result.engine,
        "ranks": int(result.ranks),
        **entries(result, "method", "method_reason", "thetas"),
        "units": entries(result.job.units, "energy", "length"),
        **entries(result, "threshold"),
        "complete": bool(result.complete),
        "searched": [[[float(z.real), float(z.imag)] for z in polygon] for polygon in result.searched],
        **entries(result, "threshold_radius", "center", "warnings"),
        "states": [state_to_dict(state) for state in result.states],
        **entries(result, "thresholds"),
        "file_units": None if result.file_units is None else result.file_units.as_dict(),
        **entries(result, "vacuum_level", "vacuum_level_error", "basis", "basis_reason"),
        **entries(result, "directions", "periods", "k"),
    }


def from_dict(document: Mapping[str, Any], job: Job) -> Result:
    """Invert `to_dict`, which gives a result without arrays, eigenvalues and trajectories."""
    searched = tuple(tuple(complex(*z) for z in polygon) for polygon in document.get("searched", ()))
    reading = Reading.from_dict(document["file_units"]) if document.get("file_units") else None
    states = states_from(document)
    return rebuilt(Result, document, job=job, states=states, searched=searched, file_units=reading)
