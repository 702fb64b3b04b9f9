"""A potential given as arithmetic in x, y, z and r, evaluated on real or complex arrays."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from resonator.formulas.enclosures import Enclosure, enclosed
from resonator.formulas.functions import CONSTANTS, FUNCTIONS, branches, power
from resonator.formulas.parser import Call, parse
from resonator.messages.errors import InputError
from resonator.messages.text import closest, shown

COORDINATES = ("x", "y", "z", "r")


class Formula:
    """`variables` and `parameters` are the coordinates and the parameters that the text uses."""

    def __init__(self, text: str, parameters: Mapping[str, float] | None = None) -> None:
        parameters = parameters or {}
        for name in COORDINATES:
            if name in parameters:
                raise InputError(f"potential.parameters.{name} has the name of a coordinate; rename it")
        known = {**CONSTANTS, **parameters}
        self.text = text
        self._steps = parse(text)
        names = {step for step in self._steps if isinstance(step, str)}
        for name in sorted(names - known.keys() - set(COORDINATES)):
            near = closest(name, [*known, *COORDINATES])
            hint = f"did you mean {near!r}?" if near else "give its value in potential.parameters"
            hint = f"a function needs brackets, as in {name}(x)" if name in FUNCTIONS else hint
            raise InputError(f"potential.formula uses the unknown name {shown(name)}; {hint}")
        self.variables = frozenset(names.intersection(COORDINATES))
        self.parameters = frozenset(names.intersection(parameters))
        self._constants = {name: np.float64(known[name]) for name in names - self.variables}

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, {name: float(value) for name, value in self._constants.items()})

    def __call__(self, **coordinates: Any) -> Any:
        """The values, in a new array of the shape that the coordinates in use broadcast to.

        r, if it is not given, is the distance from 0. Where the formula has no value the result is NaN
        or infinite, without a warning.
        """
        given = {
            name: np.asarray(v, complex if np.iscomplexobj(v) else float) for name, v in coordinates.items()
        }
        with np.errstate(all="ignore"):
            if "r" in self.variables and "r" not in given and given:
                given["r"] = np.sqrt(sum(value * value for value in given.values()))
            if missing := self.variables - given.keys():
                raise InputError(f"potential.formula uses {min(missing)}, which this grid does not have")
            used = {name: given[name] for name in self.variables}
            result = self._evaluate(used)
            if used and not np.isfinite(result.sum()):
                self._repair(result, used)
        return result[()]

    def branches(self, x: np.ndarray, r: np.ndarray) -> np.ndarray:
        """Which way each comparison and piecewise function goes at real points: [switch, point].

        Wherever a row changes, the formula may have a step or a kink.
        """
        taken: list[np.ndarray] = []
        with np.errstate(all="ignore"):
            self._evaluate({"x": x, "r": r}, taken=taken)
        return np.array([np.broadcast_to(row, x.shape) for row in taken], bool).reshape(len(taken), len(x))

    def enclosure(self, sides: Mapping[str, Enclosure]) -> Enclosure:
        """Bounds on the formula over boxes, given their sides along x, y and z, or some of those."""
        names = {name: Enclosure.between(value, value) for name, value in self._constants.items()} | dict(
            sides
        )
        stack: list[Enclosure] = []
        with np.errstate(all="ignore"):
            if "r" in self.variables:
                squares = (enclosed("**", [side, Enclosure.between(2.0, 2.0)]) for side in sides.values())
                names["r"] = enclosed("sqrt", [reduce(lambda a, b: enclosed("+", [a, b]), squares)])
            for step in self._steps:
                if not isinstance(step, Call):
                    stack.append(names[step] if isinstance(step, str) else Enclosure.between(step, step))
                elif any(operand.low.ndim for operand in stack[-step.arity :]):
                    stack[-step.arity :] = [enclosed(step.name, stack[-step.arity :])]
                else:
                    value = step.function(*(operand.low[()] for operand in stack[-step.arity :]))
                    stack[-step.arity :] = [Enclosure.between(value, value)]
        return stack.pop()

    def _evaluate(
        self,
        coordinates: Mapping[str, np.ndarray],
        saturate: bool = False,
        taken: list[np.ndarray] | None = None,
    ) -> np.ndarray:
        names = {**self._constants, **coordinates}
        stack: list[
            tuple[Any, bool]
        ] = []  # each value, and whether it is a temporary that may be overwritten
        for step in self._steps:
            if isinstance(step, Call):
                if taken is not None:
                    taken += branches(step.function, [value for value, _ in stack[-step.arity :]])
                value = _call(step, stack[-step.arity :])
                stack[-step.arity :] = [(_saturated(value) if saturate else value, True)]
            else:
                stack.append((names[step] if isinstance(step, str) else np.float64(step), False))
        value, temporary = stack.pop()
        return np.asarray(value) if temporary else np.array(value)

    def _repair(self, result: np.ndarray, coordinates: Mapping[str, np.ndarray]) -> None:
        """Redo, with a wider range of exponents, the points where a step overflowed, as in 1/cosh(x)**2."""
        lost = ~np.isfinite(result)
        wide = {
            name: np.broadcast_to(value, result.shape)[lost].astype(np.result_type(value, np.longdouble))
            for name, value in coordinates.items()
        }
        result[lost] = self._evaluate(wide, saturate=True)


def _call(step: Call, operands: list[tuple[Any, bool]]) -> Any:
    """Apply a function, writing over a temporary operand where one has the right shape and type."""
    values = [value for value, _ in operands]
    if isinstance(step.function, np.ufunc) or step.function is power:
        for value, temporary in operands:
            if temporary and value.size > 4096:
                shape = np.broadcast_shapes(*(v.shape for v in values))
                if value.shape == shape and value.dtype == np.result_type(*values):
                    return step.function(*values, out=value)
    return step.function(*values)


def _saturated(value: Any) -> Any:
    """Complex overflow leaves inf + NaN i, which spoils all that follows. A real infinity does not."""
    if not np.iscomplexobj(value):
        return value
    return np.where(np.isinf(value), np.where(value.real < 0, -np.inf, np.inf), value)
