"""Many formulas at once. Those that differ only in their numbers are one, in which the numbers are arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from resonator.formulas.formula import Formula
from resonator.formulas.parser import parse
from resonator.tolerances import BATCH


class Families:
    """Real formulas of one coordinate. What the members of a family have in common is computed once."""

    def __init__(self, texts: Sequence[str], parameters: Mapping[str, float]) -> None:
        self._count = len(texts)
        members: dict[Any, list[int]] = {}
        for row, text in enumerate(texts):
            members.setdefault(_pattern(text), []).append(row)
        self._families = []
        for rows in members.values():
            numbers = {
                place: np.array(steps)
                for place, steps in enumerate(zip(*(parse(texts[row]) for row in rows), strict=True))
                if isinstance(steps[0], float) and len(set(steps)) > 1
            }
            formula = Formula(texts[rows[0]], parameters).opened(numbers)
            self._families.append((rows, formula, numbers))

    def __call__(self, x: np.ndarray, r: np.ndarray) -> np.ndarray:
        """[formula, point]."""
        values = np.empty((self._count, len(x)), x.dtype)
        size = BATCH // max(len(x), 1) + 1
        for rows, formula, numbers in self._families:
            for part in (slice(first, first + size) for first in range(0, len(rows), size)):
                own = {str(place): column[part, None] for place, column in numbers.items()}
                values[rows[part]] = formula(x=x, r=r, **own)
        return values


def _pattern(text: str) -> tuple[Any, ...]:
    """The steps without their numbers, but for whole exponents, which are multiplied out."""
    steps = [(step[0].name, step[1]) if isinstance(step, tuple) else step for step in parse(text)]
    pattern: list[Any] = []
    after = None
    for step in reversed(steps):
        is_free = isinstance(step, float) and not (after in (("**", 2), ("pow", 2)) and step.is_integer())
        pattern.append(None if is_free else step)
        after = after if step == ("negative", 1) else step
    return tuple(pattern)
