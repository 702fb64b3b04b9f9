"""The [sweep] table: dotted keys, each with a list or a range of values.

Only the keys are checked here. A bad value fails its own point, and the others go on.
"""

from collections.abc import Iterator, Mapping
from math import prod
from os import PathLike, fspath
from typing import Any

from resonator.job.keys import KEYS, RANGE, split_key
from resonator.job.limits import MAX_SWEEP_POINTS, require_at_most
from resonator.job.values import integer, listed, number, plain, table
from resonator.messages.errors import InputError
from resonator.messages.text import shown, suggestion

_MAX_DEPTH = 4  # of one value: a list of windows, the deepest that a job has, needs three


def read_sweep(value: Any) -> dict[str, tuple[Any, ...]]:
    """The values by dotted key, with ranges written out."""
    sweep = {}
    for key, values in _flattened(table({} if value is None else value, "sweep"), ""):
        try:
            parts = split_key(key)
        except InputError as error:
            raise InputError(f"in [sweep]: {error}") from None
        key = ".".join(parts)
        if parts[0] == "sweep" or key in ("potential.values", "potential.function"):
            raise InputError(f"{key} cannot be swept")
        if key in sweep:
            raise InputError(f"{key} is in [sweep] twice")
        sweep[key] = values
    points = prod(count_of(values, f'sweep."{key}"') for key, values in sweep.items())
    require_at_most(MAX_SWEEP_POINTS, points, "[sweep] has {} points", " points")
    return {
        key: expanded(values, f'sweep."{key}"') if isinstance(values, Mapping) else _list(values, key)
        for key, values in sweep.items()
    }


def _flattened(entries: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    for name, value in entries.items():
        key = f"{prefix}{name}"
        is_table = (
            key in KEYS
            or key in ("potential.parameters", "potential.pseudopotentials")
            or prefix in ("window.", "layer.", "atom.")
            and name.isdecimal()
        )
        if isinstance(value, Mapping) and is_table:
            yield from _flattened(table(value, key), f"{key}.")
        else:
            yield key, value


def count_of(entries: Any, label: str) -> int:
    """The number of values in a list or a range, found without making them."""
    if not isinstance(entries, Mapping):
        if not (count := len(entries if isinstance(entries, range) else listed(entries))):
            raise InputError(f"{label} is an empty list")
        return count
    for name in entries:
        if name not in RANGE:
            raise InputError(f"unknown key {shown(name)} in {label}; {suggestion(str(name), RANGE)}")
    if len(entries) < len(RANGE):
        raise InputError(f"{label} needs start, stop and count")
    return integer(entries["count"], f"{label}.count", 1)


def expanded(entries: Mapping[str, Any], label: str) -> tuple[float, ...]:
    """The values of a range."""
    start, stop = (number(entries[name], f"{label}.{name}") for name in RANGE[:2])
    count = count_of(entries, label)
    if count == 1:
        return (start,)
    # Fifteen digits give 0.3 where the arithmetic gives 0.30000000000000004.
    inner = (float(f"{(start * (count - 1 - i) + stop * i) / (count - 1):.15g}") for i in range(1, count - 1))
    return (start, *inner, stop)


def _list(values: Any, key: str) -> tuple[Any, ...]:
    return tuple(_value(item, f'each value of sweep."{key}"') for item in listed(values))


def _value(value: Any, key: str, depth: int = 0) -> Any:
    """A value that JSON can hold."""
    value = plain(value)
    if isinstance(value, str | PathLike):
        return fspath(value)
    if isinstance(value, complex):
        return [number(value.real, key), number(value.imag, key)]
    if isinstance(value, list) and depth < _MAX_DEPTH:
        return [_value(item, key, depth + 1) for item in value]
    if isinstance(value, Mapping) and depth < _MAX_DEPTH:
        return {name: _value(item, key, depth + 1) for name, item in table(value, key).items()}
    return value if isinstance(value, int) else number(value, key)
