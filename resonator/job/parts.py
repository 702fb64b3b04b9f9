"""One part of a complex potential, as a potential of its own."""

from dataclasses import fields
from typing import Any

from resonator.job.model import Potential


class _RealPart(Potential):
    @property
    def part(self) -> str:
        return "real"


class _ImaginaryPart(Potential):
    @property
    def part(self) -> str:
        return "imaginary"


def as_part(potential: Potential, imaginary: bool, **changes: Any) -> Potential:
    """The same with some changes. Its file, if it has one, is read for that part alone."""
    keys = {field.name: getattr(potential, field.name) for field in fields(Potential)}
    return (_ImaginaryPart if imaginary else _RealPart)(**keys | changes)
