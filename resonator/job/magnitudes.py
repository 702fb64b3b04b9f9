"""The number to blame when a job is beyond what double precision can do.

No number is refused for its size alone: a window that reaches to −1e300, or a field of 1e-300, has an answer.
"""

import re
from collections.abc import Iterator, Mapping
from math import isfinite, log10
from typing import Any, NamedTuple

from resonator.job.keys import walk
from resonator.job.model import Job

_ABSURD = 20  # decades from 1, beyond which no physics lies: a nanokelvin is 3e-15 hartree
_LITERAL = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?")


class Extreme(NamedTuple):
    """A number of a job."""

    decades: float  # from 1, in atomic units
    key: str
    value: float

    @property
    def may_overflow(self) -> bool:
        """Whether it can be why the arithmetic failed: its square is absurd."""
        return 2 * self.decades >= _ABSURD

    @property
    def is_absurd(self) -> bool:
        """Whether no physics has such a number."""
        return self.decades > _ABSURD

    def __str__(self) -> str:
        return f"The number {self.value:g} in {self.key} is extreme: check it and its unit"


def extreme_number(job: Job) -> Extreme:
    """The number that is farthest from 1 in atomic units, be it in a list, an array or a formula."""
    units = job.units
    sizes = {"energy": units.hartree, "length": units.bohr, "mass": units.electron_masses}
    sizes["field"] = units.hartree / units.bohr
    numbers = (
        Extreme(abs(log10(abs(value)) + log10(sizes.get(declaration.get("unit", ""), 1.0))), name, value)
        for key, declaration, part in walk(job)
        if key != "sweep"
        for name, value in _numbers(part, key)
        if value and isfinite(value)
    )
    return max(numbers, default=Extreme(0.0, "", 1.0))


def _numbers(part: Any, key: str) -> Iterator[tuple[str, float]]:
    if isinstance(part, Mapping):
        for name, item in part.items():
            yield from _numbers(item, f"{key}.{name}")
    elif isinstance(part, tuple):
        for item in part:
            yield from _numbers(item, key)
    elif isinstance(part, float | complex):
        yield from ((key, part.real), (key, part.imag))
    elif isinstance(part, str) and key.endswith(("formula", "matrix", "mass")):
        yield from ((key, float(text.lower().replace("d", "e"))) for text in _LITERAL.findall(part))
    elif hasattr(part, "min"):
        yield from ((key, float(part.real.min())), (key, float(part.real.max())))
