"""A complex potential as two real ones. Each is sampled, fitted and continued as any other is."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from resonator.job import Job
from resonator.job.parts import as_part
from resonator.messages.errors import InputError
from resonator.potentials.functions import line_limits, potential_function
from resonator.potentials.grid import AXIS_POINTS, rays


def everywhere(job: Job) -> list[np.ndarray]:
    """Points on rays through all the space of a job, in bohr."""
    directions, distances = rays(job.dimension or 1)
    points = (directions[..., None] * distances).reshape(len(directions), -1)
    start, stop = line_limits(job)
    if len(points) > 1:
        return list(points)
    x = np.append(points, np.linspace(start, stop, AXIS_POINTS[1][1]) if stop < np.inf else ())
    return [x[(start < x) & (x < stop)]]


def is_complex(job: Job) -> bool:
    """Whether the job shows that its potential is. A file may show it only when it is read."""
    potential = job.potential
    if potential.part is not None:
        return False
    if potential.function is None and potential.formula is None:
        values = [layer.potential for layer in job.layers] if job.layers else potential.values
        return isinstance(potential.column, tuple) or bool(np.iscomplexobj(values) and np.imag(values).any())
    if potential.formula is not None:
        from resonator.formulas.parser import parse

        return any(isinstance(step, complex) for step in parse(potential.formula))
    return not vanishes(job, np.imag)


def vanishes(job: Job, taken: Callable[[np.ndarray], np.ndarray] = np.real) -> bool:
    """Whether a function, or what is `taken` of it, is 0 on all rays, as far as it has values there."""
    function = potential_function(job)
    try:
        return function is None or not np.nan_to_num(taken(function(everywhere(job)))).any()
    except InputError:  # It need not be defined so far out.
        return True


def parts_of(job: Job) -> tuple[Job, Job]:
    """The jobs whose potentials are the real and the imaginary part."""
    return _part(job, imaginary=False), _part(job, imaginary=True)


def _part(job: Job, imaginary: bool) -> Job:
    potential = job.potential
    taken = np.imag if imaginary else np.real
    keys: dict[str, Any] = {}
    if potential.formula is not None:
        from resonator.formulas.formula import Formula
        from resonator.formulas.parts import real_and_imaginary

        text = real_and_imaginary(potential.formula)[imaginary]
        whole, own = (Formula(one, potential.parameters).variables for one in (potential.formula, text))
        keys["formula"] = text + "".join(f" + 0*{name}" for name in sorted(whole - own))  # for the dimension
    elif potential.function is not None:
        keys["function"] = _reflected(potential.function, imaginary)
    elif potential.values is not None:
        keys["values"] = np.ascontiguousarray(taken(potential.values))
    if imaginary:
        keys |= {"threshold": None, "field": (), "pseudopotentials": {}}
    layers = tuple(replace(layer, potential=float(taken(layer.potential))) for layer in job.layers)
    return replace(job, potential=as_part(potential, imaginary, **keys), layers=layers)


def _reflected(function: Callable[..., Any], imaginary: bool) -> Callable[..., Any]:
    """One part of an analytic function, continued to complex points by Schwarz's reflection."""

    @wraps(function)
    def part(*points: np.ndarray) -> np.ndarray:
        values = np.asarray(function(*points))
        if not any(map(np.iscomplexobj, points)):
            return values.imag if imaginary else values.real
        mirrored = np.conj(function(*map(np.conj, points)))
        return (values - mirrored) / 2j if imaginary else (values + mirrored) / 2

    return part
