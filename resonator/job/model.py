"""What is asked. Every number is in the job's own `units`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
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


@dataclass(frozen=True)
class Particle:
    mass: float = 1.0  # in electron masses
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
