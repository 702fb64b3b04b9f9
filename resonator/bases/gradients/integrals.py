"""The integrals (ψ_i| ∂V/∂p |ψ_j) along a path, in any basis.

Past a bend ∂V/∂p may explode, as a Gaussian does. It is then cut off where the integrand is least, and takes
its value far out on the real axis, so that a threshold that moves is still felt.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from resonator.formulas.derivatives import Derivatives, Dual, differentiated
from resonator.formulas.parser import parse
from resonator.job import Job
from resonator.job.stretch import axis_units, stretched
from resonator.parallel.communicator import Communicator

Place = tuple[int, int]  # in the matrix of channels
Pairs = tuple[np.ndarray, np.ndarray]  # the columns of the left and the right vector of each integral

Fields = Mapping[
    str, Callable[[np.ndarray], Any]
]  # functions of points [axis, point], by no parameter's name


@dataclass(frozen=True, eq=False)
class Sources:
    """The formulas of a job that hold parameters."""

    job: Job
    counted_from: float | None = None  # a place on a line, whose derivatives are taken off all others

    @cached_property
    def entries(self) -> dict[str, list[Place]]:
        """Those of the potential, each with its places."""
        potential = self.job.potential
        rows = potential.matrix if isinstance(potential.matrix, tuple) else ((potential.formula,),)
        places = defaultdict(list)
        for i, row in enumerate(rows if potential.file is None else ()):
            for j, text in enumerate(row):
                places[text].append((i, j))
        return {text: own for text, own in places.items() if self.names_in(text)}

    @cached_property
    def mass(self) -> str | None:
        mass = self.job.particle.mass
        return mass if isinstance(mass, str) and self.names_in(mass) else None

    def names_in(self, text: Any) -> set[str]:
        """The parameters that a formula holds."""
        steps = parse(text) if isinstance(text, str) else ()
        return {step for step in steps if isinstance(step, str) and step in self.job.potential.parameters}

    @property
    def unit(self) -> float:
        """Of a formula of the potential, in hartree."""
        return self.job.potential.factor * self.job.units.hartree

    def at(self, text: str, points: np.ndarray, moving: bool = False) -> Derivatives:
        """At points [axis, point] in bohr, in the formula's own units. If `moving`, also by "x" on a line."""
        job = self.job
        units = axis_units(stretched(job), len(points))
        slopes = {"x": 1 / units[0]} if moving else {}
        named = {name: Dual(p / unit, slopes) for name, p, unit in zip("xyz", points, units, strict=False)}
        if job.particle.angular_momentum is not None:
            named["r"] = named["x"]
        elif "r" in parse(text):
            radii = np.sqrt(sum(own.value**2 for own in named.values()))
            named["r"] = Dual(radii, {"x": np.sign(points[0].real) / units[0]} if moving else {}, False)
        found = differentiated(text, job.potential.parameters, named)
        if self.counted_from is not None:
            far = Sources(job).at(text, np.array([[self.counted_from]])).slopes
            found.slopes = {name: slope - far[name] for name, slope in found.slopes.items()}
        return found


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Some points of a path. Those past a bend come in layers, numbered outwards from 1, or from −1."""

    z: np.ndarray  # [axis, point]
    layers: np.ndarray
    far: np.ndarray  # [axis, point past a bend]: the real place to which each leads
    products: Callable[[Sequence[Place]], np.ndarray]  # ψ_i ψ_j dz [point, pair], summed over some places


@dataclass(frozen=True, eq=False)
class Integral:
    """For each pair."""

    value: np.ndarray
    doubt: np.ndarray
    size: np.ndarray  # of the integrand's modulus

    def __add__(self, other: "Integral") -> "Integral":
        return Integral(self.value + other.value, self.doubt + other.doubt, self.size + other.size)

    @classmethod
    def of(cls, weights: np.ndarray, products: np.ndarray) -> "Integral":
        return cls(weights @ products, np.zeros(products.shape[1]), np.abs(weights) @ np.abs(products))


Integrals = dict[str, Integral]  # by parameter
ALONE = (np.zeros(1, int), np.zeros(1, int))  # the pair of a single vector
UNKNOWN = Integral(np.zeros(1), np.full(1, np.inf), np.zeros(1))


def given(products: np.ndarray, places: Sequence[Place]) -> np.ndarray:
    """The products of a single channel."""
    return products


def add(total: Integrals, name: str, part: Integral) -> None:
    total[name] = total[name] + part if name in total else part


def integrals(
    sources: Sources,
    parts: Iterable[Quadrature],
    mpi: Communicator,
    extra: Fields,
    *,
    steps: bool = False,
    continued: bool = True,
) -> Integrals:
    """Collective. Those of ∂V/∂p, in hartree, and of some `extra` fields.

    `steps` says that the caller adds what a step gives by moving. Unless V is `continued` past the bends as
    its formula is, all that changes there is in doubt.
    """
    sums: dict[str, dict[int, np.ndarray]] = defaultdict(dict)  # by name and layer
    unknown: set[str] = set()
    for part in parts:
        count = len(part.layers)
        past = np.flatnonzero(part.layers)
        order = np.argsort(part.layers[past], kind="stable")
        layers, starts = np.unique(part.layers[past][order], return_index=True)
        points = np.hstack([part.z, part.far[:, order]])
        past = past[order]
        turned = bool(points.imag.any())
        points = points if turned else points.real
        fields = [({name: own(points) for name, own in extra.items()}, [(0, 0)])] if extra else []
        for text, places in sources.entries.items():
            found = sources.at(text, points)
            unknown.update(found.hidden if turned else ())
            unknown.update(name for step in found.steps for name in step.slopes if not steps)
            fields.append(({name: slope * sources.unit for name, slope in found.slopes.items()}, places))
        for slopes, places in fields:
            products = part.products(places)
            sizes = np.abs(products)
            for name, slope in slopes.items():
                values = slope + np.zeros(points.shape[1])
                far = values[count:, None]
                changes = values[past, None] - far
                values[past] = values[count:]
                rows = {0: np.array([values[:count] @ products, np.abs(values[:count]) @ sizes])}
                if len(past):
                    outer = np.array([changes * products[past], np.abs(changes) * sizes[past]])
                    rows |= zip(
                        layers.tolist(), np.add.reduceat(outer, starts, 1).swapaxes(0, 1), strict=True
                    )
                _gather(sums[name], rows)
    total: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
    for theirs, doubtful in mpi.gather_all((sums, unknown)):
        unknown = unknown | doubtful
        for name, rows in theirs.items():
            _gather(total[name], rows)
    return {name: _cut_off(rows, continued) for name, rows in total.items()} | dict.fromkeys(unknown, UNKNOWN)


def _gather(total: dict[int, np.ndarray], rows: dict[int, np.ndarray]) -> None:
    for layer, row in rows.items():
        total[layer] = total[layer] + row if layer in total else row


def _cut_off(rows: dict[int, np.ndarray], continued: bool) -> Integral:
    """From the integral and its size in each layer."""
    value, size = rows[0]
    doubt = np.zeros(len(value))
    for sign in (-1, 1):
        if outer := [rows[layer] for layer in sorted(rows, key=abs) if layer * sign > 0]:
            values, sizes = np.swapaxes(outer, 0, 1)
            sizes = np.where(np.isnan(sizes), np.inf, sizes.real)
            kept = np.arange(len(outer))[:, None] <= sizes.argmin(axis=0)
            whole = np.where(kept, sizes, 0).sum(axis=0)
            value = value + np.where(kept, values, 0).sum(axis=0)
            size = size + whole
            doubt += sizes.min(axis=0) if continued else whole
    return Integral(value, doubt, size.real)
