"""Potential files, a module a format. Each reader returns a `Field`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from resonator.formats.summary import describe
    from resonator.formats.writing import SUFFIXES, write_field

# Loaded on first use, so that reading a file imports nothing that only writing needs.
_HOMES = {"describe": "summary", "write_field": "writing", "SUFFIXES": "writing"}
__all__ = ["SUFFIXES", "describe", "write_field"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
