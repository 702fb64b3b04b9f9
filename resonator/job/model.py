"""What is asked. Every number is in the job's own `units`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import Any, Literal

from resonator.job.units import Units

Method = Literal["auto", "similarity", "analytic", "exterior"]


@dataclass(frozen=True)
class FileUnits:
    """The units of a potential file. One that is not set is the format's own, or else the job's."""

    energy: str | None = None
    length: str | None = None


@dataclass(frozen=True, eq=False)
class Potential:
    """Exactly one of `formula`, `file`, `values` and `function` is set."""

    formula: str | None = None
    file: Path | None = None
    values: Any = None  # a real array; the job's grid gives its spacing
    function: Callable[..., Any] | None = None  # of one broadcastable array an axis, or of r
    parameters: Mapping[str, float] = field(default_factory=dict)
    factor: float = 1.0
    threshold: float | None = None
    file_units: FileUnits = FileUnits()
    column: int | str | None = None  # of a table: the potential, by number (from 1) or by heading
    coordinates: tuple[int | str, ...] = ()  # of a table: the columns of x, y and z
    dataset: int | str | None = None  # of a file with several fields: by number (from 1) or by name
    periodic: bool | None = None  # whether 2D or 3D data fill a periodic cell; default: judged from the data
    wall: float | None = None  # 1D and radial: V is infinite below this coordinate


@dataclass(frozen=True)
class Layer:
    potential: float
    thickness: float | None = None  # none for the first and the last layer
    mass: float | None = None  # default: the particle's


@dataclass(frozen=True)
class Particle:
    mass: float | str = 1.0  # in `units.mass`; in 1D, it may be a formula in x
    angular_momentum: int | None = None  # makes the problem radial


@dataclass(frozen=True)
class Grid:
    """Centred on 0, with one length and one spacing an axis.

    Beside the file of a Cartesian job, one number serves every axis, and `length` may be empty: the
    grid then spans the file's.
    """

    length: tuple[float, ...]
    spacing: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        pairs = zip(self.length, self.spacing, strict=bool(self.length))
        return tuple(round(length / step) + 1 for length, step in pairs)


@dataclass(frozen=True)
class Scaling:
    thetas: tuple[float, ...] = ()  # ascending, in (0, π/2); empty: chosen to uncover the windows
    method: Method = "auto"
    center: tuple[float, ...] | None = None  # one number an axis, or one for all


@dataclass(frozen=True)
class Rectangle:
    real: tuple[float, float]
    imag: tuple[float, float]


@dataclass(frozen=True)
class Nearest:
    target: complex
    count: int


@dataclass(frozen=True)
class Numerics:
    order: int = 16  # length of the Daubechies filter: even, from 6 to 24
    groups: int | None = None  # groups of ranks that share the angles of a 1D job; default: by size


@dataclass(frozen=True, eq=False)
class Job:
    potential: Potential
    windows: tuple[Rectangle | Nearest, ...]
    grid: Grid | None = None
    scaling: Scaling = Scaling()
    particle: Particle = Particle()
    units: Units = Units()
    numerics: Numerics = Numerics()
    sweep: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # values by dotted key
    directory: Path | None = None  # where a relative `potential.file` starts; default: the working directory
    layers: tuple[Layer, ...] = ()  # from left to right, in place of a source in `potential`

    @property
    def dimension(self) -> int | None:
        """The number of coordinates: 1 for a radial job, and None where only the potential's file tells."""
        potential = self.potential
        if self.layers or self.particle.angular_momentum is not None:
            return 1
        if potential.values is not None:
            return int(potential.values.ndim)
        if potential.file is not None:
            # Beside a file, a single length serves every axis.
            return len(self.grid.length) if self.grid and len(self.grid.length) > 1 else None
        if self.grid is not None:
            return len(self.grid.length)
        if potential.function is not None:
            return _required_arguments(potential.function)
        from resonator.formulas.formula import Formula

        used = Formula(potential.formula or "0", potential.parameters).variables
        return 3 if "z" in used else 2 if "y" in used else 1 if used == {"x"} else 3


def _required_arguments(function: Callable[..., Any]) -> int:
    """The number of positional parameters without a default, or 0 if the signature is hidden."""
    if isinstance(inputs := getattr(function, "nin", None), int):  # a NumPy ufunc
        return inputs
    try:
        parameters = signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(
        p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) and p.default is p.empty for p in parameters
    )
