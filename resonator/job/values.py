"""Single values of a job, checked and made plain. `key` is the dotted name that an error shows."""

from collections.abc import Mapping
from math import isfinite
from numbers import Real
from typing import Any

from resonator.messages.errors import InputError
from resonator.messages.text import shown


def plain(value: Any) -> Any:
    """NumPy values, tuples and ranges as Python numbers and lists."""
    if hasattr(value, "tolist") and not isinstance(value, type):
        return value.tolist()
    return list(value) if isinstance(value, tuple | range) else value


def is_quoted_number(value: Any) -> bool:
    """Whether `value` is text that would be a number without its quotes."""
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return isinstance(value, str)


def number(value: Any, key: str) -> float:
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        hint = ", without quotes" if is_quoted_number(value) else ""
        raise InputError(f"{key} must be a number{hint}, not {shown(value)}")
    try:
        result = float(value)
    except OverflowError:
        raise InputError(f"{key} is too large") from None
    if not isfinite(result):
        raise InputError(f"{key} must be finite, not {'NaN' if result != result else result}")
    return result


def positive(value: Any, key: str) -> float:
    result = number(value, key)
    if result <= 0:
        raise InputError(f"{key} must be positive, not {result:g}")
    return result


def integer(value: Any, key: str, least: int) -> int:
    result = number(value, key)
    if not result.is_integer() or result < least:
        raise InputError(f"{key} must be a whole number, {least} or more, not {result:g}")
    return int(result)


def listed(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    value = plain(value)
    return value if isinstance(value, list) else [value]


def per_axis(value: Any, key: str) -> tuple[float, ...]:
    """One number, or a list of up to three."""
    items = listed(value)
    if not 1 <= len(items) <= 3:
        raise InputError(f"{key} must be a number or a list of two or three, not a list of {len(items)}")
    return tuple(number(item, key) for item in items)


def pair(value: Any, key: str, meaning: str) -> tuple[float, float]:
    items = listed(value)
    if len(items) != 2:
        raise InputError(f"{key} must be two numbers, {meaning}, not {shown(value)}")
    return number(items[0], key), number(items[1], key)


def selector(value: Any, key: str) -> int | str:
    """A name, or a position counted from 1."""
    return value if isinstance(value, str) else integer(value, key, 1)


def table(value: Any, key: str) -> dict[str, Any]:
    """A mapping without its `None` entries, which stand for keys that are not set."""
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table of keys and values, not {shown(value)}")
    return {str(name): item for name, item in value.items() if item is not None}
