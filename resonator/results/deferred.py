"""Fields of a frozen dataclass that are computed when they are first read."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar
from weakref import ref

Kind = TypeVar("Kind", bound=type)
Thing = TypeVar("Thing")

_MOST_HELD = 1 << 26  # bytes that the searches behind all unread fields may take


class Later:
    """The value of a function, computed once. The function, and all that it holds, is then let go."""

    __slots__ = ("__weakref__", "_call", "_value")

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call: tuple[Callable[..., Any], tuple[Any, ...]] | None = function, arguments
        self._value: Any = None

    def __call__(self) -> Any:
        if (call := self._call) is not None:
            self._value = call[0](*call[1])
            self._call = None
        return self._value


class _Field:
    """Reads through a `Later`."""

    def __init__(self, name: str, default: Any) -> None:
        self._name = name
        self._default = default  # for the class, and for a pickle that is older than the field

    def __get__(self, thing: Any, kind: type | None = None) -> Any:
        value = self._default if thing is None else vars(thing).get(self._name, self._default)
        if type(value) is Later:
            value = vars(thing)[self._name] = value()
        return value

    def __set__(self, thing: Any, value: Any) -> None:
        vars(thing)[self._name] = value


def deferring(*names: str) -> Callable[[Kind], Kind]:
    """Let these fields of a dataclass be given as a `Later`. A pickle or a copy holds their values."""

    def decorated(kind: Any) -> Any:
        for name in names:
            setattr(kind, name, _Field(name, getattr(kind, name, None)))
        kind.__getstate__ = lambda thing: {name: getattr(thing, name) for name in list(vars(thing))}
        return kind

    return decorated


def derived(function: Callable[[Any], Any], source: Any) -> Any:
    """A function of a value, which is a `Later` if that is one."""
    return Later(lambda: function(source())) if type(source) is Later else function(source)


def amended(thing: Thing, **changes: Any) -> Thing:
    """`dataclasses.replace`, but it reads no field."""
    other = object.__new__(type(thing))
    vars(other).update(vars(thing), **changes)
    return other


class Backlog:
    """Bounds the memory behind unread fields, by computing the oldest of those that someone still keeps."""

    def __init__(self) -> None:
        self._entries: deque[tuple[int, list[ref[Later]]]] = deque()
        self._held = 0

    def opened(self, size: int) -> list[ref[Later]]:
        """A list for values that hold so many bytes until all are computed. The one before is spared."""
        while len(self._entries) > 1 and self._held + size > _MOST_HELD:
            freed, oldest = self._entries.popleft()
            self._held -= freed
            for value in filter(None, (own() for own in oldest)):
                with suppress(Exception):  # It is raised again for whoever reads the field.
                    value()
        self._entries.append((size, []))
        self._held += size
        return self._entries[-1][1]
