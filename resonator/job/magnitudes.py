"""The number to blame when a job is beyond what double precision can do.

No number is refused for its size alone: a window that reaches to −1e300, or a field of 1e-300, has an answer.
"""

import re
from collections.abc import Iterator, Mapping
from math import isfinite, log10
from typing import Any, NamedTuple

from resonator.job.mapping import unpack
from resonator.job.model import Job

_LITERAL = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?")


class Extreme(NamedTuple):
    decades: float  # from 1, in atomic units
    key: str
    value: float

    @property
    def may_overflow(self) -> bool:
        """Whether it can be why the arithmetic failed."""
        return self.decades >= 10

    @property
    def is_absurd(self) -> bool:
        """Whether no physics has such a number. A nanokelvin is 3e-15 hartree."""
        return self.decades > 20

    def __str__(self) -> str:
        return f"The number {self.value:g} in {self.key} is extreme: check it and its unit"


def extreme_number(job: Job) -> Extreme:
    """The number that is farthest from 1 in atomic units, be it in a list, an array or a formula."""
    units = job.units
    sizes = {
        **dict.fromkeys(("potential", "values", "matrix", "threshold"), units.hartree),
        **dict.fromkeys(("real", "imag", "target", "energies"), units.hartree),
        **dict.fromkeys(("wall", "thickness", "length", "spacing", "center", "position"), units.bohr),
        "mass": units.electron_masses,
        "field": units.hartree / units.bohr,
    }
    numbers = (
        Extreme(abs(log10(abs(value)) + log10(sizes.get(key.rpartition(".")[2], 1.0))), key, value)
        for name, part in unpack(job).items()
        if name != "sweep"
        for key, value in _numbers(part, name)
        if value and isfinite(value)
    )
    return max(numbers, default=Extreme(0.0, "", 1.0))


def _numbers(part: Any, key: str) -> Iterator[tuple[str, float]]:
    if isinstance(part, Mapping):
        for name, item in part.items():
            yield from _numbers(item, f"{key}.{name}")
    elif isinstance(part, list | tuple):
        for index, item in enumerate(part):
            yield from _numbers(item, f"{key}.{index}" if isinstance(item, Mapping) else key)
    elif isinstance(part, float | complex):
        yield from ((key, part.real), (key, part.imag))
    elif isinstance(part, str) and key.endswith(("formula", "matrix", "mass")):
        yield from ((key, float(text.lower().replace("d", "e"))) for text in _LITERAL.findall(part))
    elif hasattr(part, "shape"):
        yield from ((key, float(part.min())), (key, float(part.max())))
