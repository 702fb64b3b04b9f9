"""The types of a job's keys. A reader checks a value and makes it plain; its errors name the dotted `key`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, field
from itertools import pairwise
from math import isfinite, pi, radians
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from resonator.job.elements import atomic_number, symbol_of
from resonator.job.limits import MOST_PARTS, MOST_POINTS, require_at_most
from resonator.messages.errors import InputError
from resonator.messages.text import closest, shown, suggestion

_ORDERS = range(6, 25, 2)  # the lengths of Daubechies filter that the basis supports
_LEAST_ARRAY = 8  # entries on each axis, from which masses are samples on a grid
_RANGE = ("start", "stop", "count")

Reader = Callable[[Any, str], Any]


def declared(read: Reader | list[type] | None, default: Any = MISSING, **about: Any) -> Any:
    """A field of a dataclass that is a key of the job.

    `read` is its reader, or the classes of its table, or None if reading it takes other keys. `about` may
    hold its `name` in the file, its `unit`, its `largest` value, and the `most` entries, with their name.
    """
    defaults = {"default_factory": dict} if default == {} else {"default": default}
    return field(**defaults, metadata={"read": read, **about})


def plain(value: Any) -> Any:
    """NumPy values, tuples and ranges as Python numbers and lists."""
    if hasattr(value, "tolist") and not isinstance(value, type):
        return value.tolist()
    return list(value) if isinstance(value, tuple | range) else value


def listed(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    value = plain(value)
    return value if isinstance(value, list) else [value]


def table(value: Any, key: str) -> dict[str, Any]:
    """A mapping without its `None` entries, which stand for keys that are not set."""
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table of keys and values, not {shown(value)}")
    return {str(name): item for name, item in value.items() if item is not None}


def of_type(kind: Any, described: str) -> Reader:
    """The reader of a value that is taken as it is."""

    def read(value: Any, key: str) -> Any:
        if not isinstance(value := plain(value), kind):
            raise InputError(f"{key} must be {described}, not {shown(value)}")
        return value

    return read


def one_of(choices: Sequence[str]) -> Reader:
    """The reader of one of some words."""

    def read(value: Any, key: str) -> str:
        if (value := plain(value)) not in choices:
            raise InputError(f"unknown {key} {shown(value)}; {suggestion(str(value), choices)}")
        return value

    return read


def several(item: Reader, counts: Sequence[int], described: str) -> Reader:
    """The reader of a list that has one of some lengths. A single value is a list of one."""

    def read(value: Any, key: str) -> tuple[Any, ...]:
        if len(items := listed(value)) not in counts:
            raise InputError(f"{key} must be {described}, not {shown(value)}")
        return tuple(item(each, key) for each in items)

    return read


def per_axis(item: Reader) -> Reader:
    """The reader of one value, or of one for each axis."""
    return several(item, (1, 2, 3), "a number or a list of two or three")


def spread(values: tuple[float, ...], axes: int, key: str, what: str) -> tuple[float, ...]:
    """One number an axis, from that many or from one for all."""
    if len(values) not in (1, axes):
        raise InputError(f"{key} has {len(values)} numbers, but {what} is {axes}D")
    return values * (axes // len(values))


def _is_quoted_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return isinstance(value, str)


def number(value: Any, key: str) -> float:
    """A finite real number."""
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        hint = ", without quotes" if _is_quoted_number(value) else ""
        raise InputError(f"{key} must be a number{hint}, not {shown(value)}")
    try:
        result = float(value)
    except OverflowError:
        raise InputError(f"{key} is too large") from None
    if not isfinite(result):
        raise InputError(f"{key} must be finite, not {'NaN' if result != result else result}")
    return result


def positive(value: Any, key: str) -> float:
    """A number above 0."""
    if (result := number(value, key)) <= 0:
        raise InputError(f"{key} must be positive, not {result:g}")
    return result


def integer(value: Any, key: str, least: int = 1) -> int:
    """A whole number, from `least` on."""
    if not (result := number(value, key)).is_integer() or result < least:
        raise InputError(f"{key} must be a whole number, {least} or more, not {result:g}")
    return int(result)


def selector(value: Any, key: str) -> int | str:
    """A name, or a position counted from 1."""
    return value if isinstance(value, str) else integer(value, key)


def numbers_by_name(value: Any, key: str) -> dict[str, float]:
    """A table of numbers."""
    return {name: number(item, f"{key}.{name}") for name, item in table(value, key).items()}


def _is_nested(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(plain(value[0]), list)


def masses(value: Any, key: str) -> Any:
    """A number above 0, one for each axis, rows of a place and a mass, or text that is not just a number.

    A file or an array is left as a table of keys, since reading it takes other keys.
    """
    if isinstance(value, Mapping) or isinstance(value, str) and not _is_quoted_number(value):
        return value
    shape = getattr(value, "shape", None)
    if shape is None:
        shape = (len(value), *map(len, value[:1])) if _is_nested(value) else (len(listed(value)),)
    if len(shape) > 2 or shape and min(shape) >= _LEAST_ARRAY:
        return {"values": value}
    if not any(isinstance(plain(row), list) for row in listed(value)):
        numbers = several(positive, (1, 2, 3), "a number, one for each axis, or rows [x, mass]")(value, key)
        return numbers if len(numbers) > 1 else numbers[0]
    rows = [several(number, (2,), "made of rows [x, mass]")(row, key) for row in listed(value)]
    require_at_most(len(rows), MOST_PARTS, f"{key} has {{}} rows")
    for (before, _), (x, _) in pairwise(rows):
        if x < before:
            raise InputError(f"the rows of {key} must ascend, but {x:g} follows {before:g}")
    return tuple((x, positive(mass, key)) for x, mass in rows)


def interval(value: Any, key: str) -> tuple[float, float]:
    """Two ascending numbers."""
    low, high = several(number, (2,), "two numbers, [from, to]")(value, key)
    if low >= high:
        raise InputError(f"{key} = [{low:g}, {high:g}] is empty: the first number must be below the second")
    return low, high


def walls(value: Any, key: str) -> float | tuple[float, float]:
    """One number, or two that ascend."""
    return interval(value, key) if isinstance(plain(value), list) else number(value, key)


def lattice_vectors(value: Any, key: str) -> tuple[tuple[float, ...], ...]:
    """One or two vectors of one dimension. A flat list is one vector."""
    rows = listed(value)
    rows = rows if any(isinstance(plain(row), list) for row in rows) else [rows]
    vector = several(number, (1, 2, 3), "made of vectors with one, two or three numbers")
    vectors = several(vector, (1, 2), "one or two vectors")(rows, key)
    if len(vectors[0]) != len(vectors[-1]):
        raise InputError(f"{key} has vectors with {len(vectors[0])} and with {len(vectors[-1])} numbers")
    return vectors


def cell_axes(value: Any, key: str) -> tuple[str, ...]:
    """One or two of a cell's vectors, as a list of letters or as one word."""
    names = tuple(c for item in listed(value) for c in str(item).lower() if c not in ", ")
    if not set(names) <= set("abc") or not 1 <= len(names) == len(set(names)) <= 2:
        raise InputError(f'{key} must be one or two of "a", "b" and "c", each once, not {shown(value)}')
    return names


def as_array(value: Any) -> Any:
    """An array, in which complex numbers may be the text that `to_mapping` makes of them."""
    import numpy as np

    values = np.asarray(value)
    return values.astype(complex) if values.dtype.kind == "U" and "j" in "".join(values.flat) else values


def complex_number(value: Any, key: str) -> complex:
    """A number, or its two parts."""
    if isinstance(value := plain(value), complex | float | int) and not isinstance(value, bool):
        value = [value.real, value.imag]
    return complex(*several(number, (2,), "two numbers, [real, imaginary]")(value, key))


def real_or_complex(value: Any, key: str) -> float | complex:
    """A number that is complex only if it has an imaginary part."""
    if not isinstance(plain(value), complex | list):
        return number(value, key)
    whole = complex_number(value, key)
    return whole if whole.imag else whole.real


def columns(value: Any, key: str) -> int | str | tuple[int | str, ...]:
    """One column, or those of a real and an imaginary part."""
    if not isinstance(plain(value), list):
        return selector(value, key)
    return tuple(several(selector, (2,), "one column, or two: [real, imaginary]")(value, key))


def angles(value: Any, key: str) -> tuple[float, ...]:
    """Distinct ascending angles between 0 and π/2."""
    thetas = sorted({number(item, key) for item in listed(value)})
    if not thetas:
        raise InputError(f"{key} is empty: give an angle, or leave the key out to have them chosen")
    for theta in thetas:
        if not 0 < theta < pi / 2:
            hint = f" ({theta:g}° is {radians(theta):.3f})" if 2 <= theta < 90 else ""
            raise InputError(f"{key}: the angle {theta:g} is not between 0 and π/2 radians{hint}")
    return tuple(thetas)


def angular_momenta(value: Any, key: str) -> int | tuple[int, ...]:
    """One ℓ, or a list of them."""
    if not (degrees := tuple(integer(item, key, 0) for item in listed(value))):
        raise InputError(f"{key} is an empty list")
    return degrees if isinstance(plain(value), list) else degrees[0]


def filter_length(value: Any, key: str) -> int:
    """The length of a Daubechies filter."""
    if (order := number(value, key)) not in _ORDERS:
        raise InputError(f"{key} must be even and from {_ORDERS[0]} to {_ORDERS[-1]}, not {order:g}")
    return int(order)


def element(value: Any, key: str) -> str:
    """A chemical symbol, in its standard spelling."""
    if (symbol := symbol_of(atomic_number(str(value).strip()))) == "X":
        raise InputError(f'{key}: {shown(value)} is not a chemical symbol, such as "N" or "Si"')
    return symbol


def count_of(value: Any, key: str) -> int:
    """The number of values in a list or in a range { start, stop, count }, found without making them."""
    if not isinstance(value, Mapping):
        if not (count := len(value if isinstance(value, range) else listed(value))):
            raise InputError(f"{key} is an empty list")
        return count
    for name in value.keys() - _RANGE:
        raise InputError(f"unknown key {shown(name)} in {key}; {suggestion(str(name), _RANGE)}")
    if len(value) < len(_RANGE):
        raise InputError(f"{key} needs start, stop and count")
    return integer(value["count"], f"{key}.count")


def series(value: Any, key: str, item: Reader = number) -> tuple[Any, ...]:
    """The values of a list, or of a range with both its ends. Those may be vectors if an `item` may."""
    count = count_of(value, key)
    require_at_most(count, MOST_POINTS, f"{key} has {{}} values")
    if not isinstance(value, Mapping):
        return tuple(item(each, key) for each in listed(value))
    ends = {f"{key}.{name}": plain(value[name]) for name in _RANGE[:2]}
    if item is number or not any(isinstance(end, list) for end in ends.values()):
        start, stop = (number(end, name) for name, end in ends.items())
        return _evenly(start, stop, count)
    starts, stops = (per_axis(number)(end, name) for name, end in ends.items())
    if len(starts) != len(stops):
        raise InputError(
            f"{key}: start and stop must have as many numbers, not {len(starts)} and {len(stops)}"
        )
    columns = (_evenly(start, stop, count) for start, stop in zip(starts, stops, strict=True))
    return tuple(map(list, zip(*columns, strict=True)))


def scattering_angles(value: Any, key: str) -> tuple[float, ...]:
    """A series in degrees."""
    found = series(value, key)
    for angle in (angle for angle in found if not 0 <= angle <= 180):
        raise InputError(f"{key} must lie between 0 and 180 degrees, not {angle:g}")
    return found


def initial_states(value: Any, key: str) -> tuple[int, ...] | str:
    """Distinct ascending numbers from 0 on, or "all"."""
    if isinstance(value, str) and not _is_quoted_number(value):
        return one_of(["all"])(value, key)
    count_of(listed(value), key)
    numbers = sorted(integer(item, key, 0) for item in listed(value))
    for twice in (first for first, second in pairwise(numbers) if first == second):
        raise InputError(f"{key} lists state {twice} twice, but each holds one particle")
    require_at_most(numbers[-1], MOST_PARTS, f"{key} is {{}}")
    return tuple(numbers)


def photon_energies(value: Any, key: str) -> tuple[float, ...]:
    """A series that does not go below 0."""
    if (least := min(found := series(value, key))) < 0:
        raise InputError(f"{key} are those of a photon, and cannot be {least:g}")
    return found


def direction(value: Any, key: str) -> tuple[float, ...]:
    """A vector of any length but 0."""
    if not any(vector := per_axis(number)(value, key)):
        raise InputError(f"{key} has no direction: all its numbers are 0")
    return vector


def places(value: Any, key: str) -> tuple[tuple[float, ...], ...] | str:
    """A series of points that have one dimension, or "grid"."""
    if isinstance(value, str) and not _is_quoted_number(value):
        return one_of(["grid"])(value, key)
    point = several(number, (1, 2, 3), "made of points with one, two or three numbers")
    points = tuple(point(own, key) for own in series(value, key, point))
    if len(sizes := sorted(set(map(len, points)))) > 1:
        raise InputError(f"{key} has points with {sizes[0]} and with {sizes[1]} numbers")
    return points


def _evenly(start: float, stop: float, count: int) -> tuple[float, ...]:
    # Fifteen digits give 0.3 where the arithmetic gives 0.30000000000000004.
    inner = (float(f"{(start * (count - 1 - i) + stop * i) / (count - 1):.15g}") for i in range(1, count - 1))
    return (start, *inner, stop)[:count]


def existing_file(name: Any, key: str, directory: Path) -> Path:
    """The path of a plain file, which may be given from `directory` on."""
    if not isinstance(name, str | PathLike):
        raise InputError(f"{key} must be a path in quotes, not {shown(name)}")
    try:
        path = directory / Path(name).expanduser()
        if path.is_file():
            return path
        if path.exists():
            raise InputError(f"{key}: {path} is {'a folder' if path.is_dir() else 'not a plain file'}")
        others = path.parent.iterdir() if path.parent.is_dir() else ()
        near = closest(path.name, (other.name for other in others if other.suffix != ".toml"))
    except (OSError, RuntimeError) as error:
        raise InputError(f"{key}: cannot open {shown(name)}: {error}") from None
    raise InputError(f"{key}: {path} does not exist" + (f"; did you mean {near!r}?" if near else ""))
