"""A potential given as arithmetic in x, y, z and r, evaluated on real or complex arrays, or on intervals."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from resonator.formulas import enclosures
from resonator.formulas.enclosures import Enclosure
from resonator.formulas.functions import CONSTANTS, FUNCTIONS, Operation, power, with_real_infinities
from resonator.formulas.parser import may_switch, parse
from resonator.formulas.parts import real_and_imaginary
from resonator.messages.errors import InputError
from resonator.messages.text import closest, shown

COORDINATES = ("x", "y", "z", "r")
_BUFFER = np.getbufsize()  # entries, beyond which it pays to write a result over its operand


class Formula:
    """`variables` and `parameters` are the coordinates and the parameters that the text uses."""

    def __init__(self, text: str, parameters: Mapping[str, float] | None = None) -> None:
        parameters = parameters or {}
        for name in sorted(parameters.keys() & COORDINATES):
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
        self.is_complex = any(isinstance(step, complex) for step in self._steps)
        self.variables = frozenset(names.intersection(COORDINATES))
        self.parameters = frozenset(names.intersection(parameters))
        self._constants: dict[str, Any] = {name: np.float64(known[name]) for name in names - self.variables}

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self._constants)

    def __call__(self, **coordinates: Any) -> Any:
        """The values, in a new array of the shape that the coordinates in use broadcast to.

        r, if it is not given, is the distance from 0. Where the formula has no value the result is NaN
        or infinite, without a warning.
        """
        given = {name: _as_floats(value) for name, value in coordinates.items()}
        with np.errstate(all="ignore"):
            if "r" in self.variables and "r" not in given and given:
                given["r"] = np.asarray(np.sqrt(sum(value * value for value in given.values())))
            if missing := self.variables - given.keys():
                raise InputError(f"potential.formula uses {min(missing)}, which this grid does not have")
            used = {name: given[name].view() for name in self.variables}
            for value in used.values():
                value.flags.writeable = False
            result = np.asarray(self._run(used, _in_place))
            result = result if result.flags.writeable else result.copy()
            # A step may have overflowed, as in 1/cosh(x)**2.
            if used and (lost := ~np.isfinite(result)).any():
                for name, value in used.items():
                    wide = np.result_type(value, np.longdouble)
                    used[name] = np.broadcast_to(value, result.shape)[lost].astype(wide)
                result[lost] = self._run(used, _saturated)
        return result[()]

    def opened(self, places: Iterable[int]) -> "Formula":
        """With the numbers at some places among its steps as variables, which are named by those places."""
        names = {place: str(place) for place in places}
        other = Formula(self.text, self._constants)
        other._steps = tuple(names.get(place, step) for place, step in enumerate(self._steps))
        other.variables = self.variables.union(names.values())
        return other

    def branches(self, x: np.ndarray, r: np.ndarray, **others: np.ndarray) -> np.ndarray:
        """Which way each comparison and piecewise function goes at real points: [switch, point].

        Wherever a row changes, the formula may have a step or a kink.
        """
        if not may_switch(self._steps):
            return np.zeros((0, len(x)), bool)
        taken: list[np.ndarray] = []

        def recorded(operation: Operation, operands: list[Any]) -> Any:
            taken.extend(operation.switches(*operands) if operation.switches else ())
            return operation.evaluate(*operands)

        with np.errstate(all="ignore"):
            self._run({"x": x, "r": r, **others}, recorded)
        return np.array([np.broadcast_to(row, x.shape) for row in taken], bool).reshape(len(taken), len(x))

    def enclosure(self, sides: Mapping[str, Enclosure]) -> Enclosure:
        """Bounds on the formula over boxes, given their sides along x, y and z, or some of those.

        Of a complex formula they are those of its real part.
        """
        if self.is_complex:
            return Formula(real_and_imaginary(self.text)[0], self._constants).enclosure(sides)
        with np.errstate(all="ignore"):
            if "r" in self.variables:
                sides = {**sides, "r": enclosures.distance(list(sides.values()))}
            bounds = _as_range(self._run(sides, _enclosed))
            if any(isinstance(step, tuple) and step[0].name == "atan2" for step in self._steps):
                # Its cut is no step of the formula, if that is periodic in the angle.
                bounds = enclosures.either(bounds, _as_range(self._run(sides, _enclosed_below)))
            return bounds

    def _run(self, coordinates: Mapping[str, Any], apply: Callable[[Operation, list[Any]], Any]) -> Any:
        """The stack machine, in the arithmetic that `apply` defines."""
        stack: list[Any] = []
        for step in self._steps:
            if isinstance(step, tuple):
                operation, count = step
                stack[-count:] = [apply(operation, stack[-count:])]
            elif isinstance(step, str):
                stack.append(coordinates[step] if step in self.variables else self._constants[step])
            else:
                stack.append(np.float64(step) if isinstance(step, float) else np.complex128(step))
        return stack.pop()


def _as_floats(value: Any) -> np.ndarray:
    array = np.asarray(value)
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _in_place(operation: Operation, operands: list[Any]) -> Any:
    """Writes over an operand that fits the result. Only temporaries are writeable."""
    function = operation.evaluate
    for value in operands:
        if value.size > _BUFFER and (isinstance(function, np.ufunc) or function is power):
            fits = value.flags.writeable and value.shape == np.broadcast(*operands).shape
            if fits and value.dtype == np.result_type(*operands):
                return function(*operands, out=value)
    return function(*operands)


def _saturated(operation: Operation, operands: list[Any]) -> Any:
    return with_real_infinities(operation.evaluate(*operands))


def _enclosed(operation: Operation, operands: list[Any]) -> Any:
    """Interval arithmetic, in which a constant stays a number."""
    if any(isinstance(operand, Enclosure) for operand in operands):
        return operation.enclose(*map(_as_range, operands))
    return operation.evaluate(*operands)


def _enclosed_below(operation: Operation, operands: list[Any]) -> Any:
    """The same, on the other side of the cut of atan2."""
    if operation.name == "atan2":
        operation = operation._replace(enclose=partial(enclosures.bearing, below=True))
    return _enclosed(operation, operands)


def _as_range(value: Any) -> Enclosure:
    return value if isinstance(value, Enclosure) else Enclosure.between(value, value)
