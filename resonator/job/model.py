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
    """The units of a potential file: ``potential.file_units``.

    Attributes
    ----------
    energy : str or None
        Named as in `Units`. Default: the file's own, or else the job's.
    length : str or None
        Likewise.
    """

    energy: str | None = None
    length: str | None = None


@dataclass(frozen=True, eq=False)
class Potential:
    """The ``[potential]`` table.

    Exactly one of `formula`, `file`, `values` and `function` is set, or none in a job with layers.

    Attributes
    ----------
    formula : str or None
        Arithmetic in x, y, z and r.
    file : pathlib.Path or None
        A file of samples.
    values : array_like or None
        Real samples in 1D, 2D or 3D. The job's grid gives their spacing.
    function : callable or None
        Takes one broadcastable array for each axis, or r in a radial job.
    parameters : mapping of str to float
        The named numbers of `formula`, and of a formula for the mass.
    factor : float
        Multiplies the potential.
    threshold : float or None
        The potential at infinity. Default: found from the potential.
    file_units : FileUnits
        The units of `file`.
    column : int, str or None
        The column of a table that holds the potential, by number from 1 or by heading.
    coordinates : tuple of int or str
        The columns of a table that hold x, y and z.
    dataset : int, str or None
        One of several fields in a file, by number from 1 or by name.
    periodic : bool or None
        Whether 2D or 3D data fill a periodic cell. Default: judged from the data.
    wall : float or None
        In a 1D or radial job, the coordinate below which the potential is infinite.

    Examples
    --------
    >>> from resonator import Potential
    >>> hard_core = Potential(formula="-c6 / r**6", parameters={"c6": 1400.0}, wall=14.0)
    """

    formula: str | None = None
    file: Path | None = None
    values: Any = None
    function: Callable[..., Any] | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    factor: float = 1.0
    threshold: float | None = None
    file_units: FileUnits = FileUnits()
    column: int | str | None = None
    coordinates: tuple[int | str, ...] = ()
    dataset: int | str | None = None
    periodic: bool | None = None
    wall: float | None = None


@dataclass(frozen=True)
class Layer:
    """One ``[[layer]]`` of a 1D stack, which runs from left to right and is centred on 0.

    Attributes
    ----------
    potential : float
        The potential throughout the layer.
    thickness : float or None
        None for the first and the last layer, which go on for ever.
    mass : float or None
        The effective mass in the layer. Default: the particle's.

    Examples
    --------
    >>> from resonator import Layer
    >>> barrier = (Layer(0.0), Layer(262.0, thickness=3.0, mass=0.092), Layer(0.0))
    """

    potential: float
    thickness: float | None = None
    mass: float | None = None


@dataclass(frozen=True)
class Particle:
    """The ``[particle]`` table.

    Attributes
    ----------
    mass : float or str
        In the job's unit of mass. In 1D it may be a formula in x, for the kinetic energy
        −d/dx (1/2m) d/dx.
    angular_momentum : int or None
        ℓ, which makes the problem radial.

    Examples
    --------
    >>> from resonator import Particle
    >>> d_wave = Particle(mass=6400.0, angular_momentum=2)
    >>> electron_in_a_well = Particle(mass="0.092 - 0.025 * (abs(x) < 3)")
    """

    mass: float | str = 1.0
    angular_momentum: int | None = None


@dataclass(frozen=True)
class Grid:
    """The ``[grid]`` table: evenly spaced points, centred on 0.

    Attributes
    ----------
    length : tuple of float
        One number for each axis. Beside the file of a Cartesian job, one number serves every axis, and
        with none the grid spans the file's.
    spacing : tuple of float
        One number for each axis; beside a file, one may serve all.

    Examples
    --------
    >>> from resonator import Grid
    >>> Grid(length=(20.0, 10.0), spacing=(0.1, 0.1)).shape
    (201, 101)
    """

    length: tuple[float, ...]
    spacing: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points along each axis."""
        pairs = zip(self.length, self.spacing, strict=bool(self.length))
        return tuple(round(length / step) + 1 for length, step in pairs)


@dataclass(frozen=True)
class Scaling:
    """The ``[scaling]`` table: how the coordinates are rotated, r → r₀ + (r − r₀) exp(iθ).

    Attributes
    ----------
    thetas : tuple of float
        The angles θ in radians, ascending and between 0 and π/2. Default: chosen to uncover the windows.
    method : {"auto", "similarity", "analytic", "exterior"}
        How the potential is taken to complex coordinates.
    center : tuple of float, or None
        The fixed point r₀: one number for each axis, or one for all. Default: chosen by the solver.
    """

    thetas: tuple[float, ...] = ()
    method: Method = "auto"
    center: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Rectangle:
    """A ``[[window]]`` that asks for every state in a rectangle of the complex energy plane.

    Attributes
    ----------
    real : tuple of float
        The lower and the upper bound of the real part.
    imag : tuple of float
        Those of the imaginary part. Resonances have negative imaginary parts.

    Examples
    --------
    >>> from resonator import Rectangle
    >>> narrow_resonances = Rectangle(real=(0.0, 2.0), imag=(-0.05, 0.0))
    """

    real: tuple[float, float]
    imag: tuple[float, float]


@dataclass(frozen=True)
class Nearest:
    """A ``[[window]]`` that asks for the states among the eigenvalues nearest to a point.

    Attributes
    ----------
    target : complex
        The energy round which to look.
    count : int
        How many eigenvalues.
    """

    target: complex
    count: int


@dataclass(frozen=True)
class Numerics:
    """The ``[numerics]`` table.

    Attributes
    ----------
    order : int
        The length of the Daubechies filter: even, from 6 to 24. It steers S_θ only.
    groups : int or None
        The number of groups of ranks, each of which factorises a 1D job's matrix together. By default
        each rank works alone, unless PETSc options are given.
    """

    order: int = 16
    groups: int | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """What is to be solved. Its parts are the tables of a job file, and `as_job` validates it.

    Attributes
    ----------
    potential : Potential
        Where the potential comes from.
    windows : tuple of Rectangle or Nearest
        Where in the complex energy plane to look.
    grid : Grid or None
        Default: the file's, or for a formula, a function or layers one that the solver chooses.
    scaling : Scaling
        The angles and the method of complex scaling.
    particle : Particle
        The mass and the angular momentum.
    units : Units
        The units of every number in the job and in its result.
    numerics : Numerics
        The wavelet basis, and how ranks share a 1D job.
    sweep : mapping of str to tuple
        The values that `resonator.sweep` gives to each dotted key.
    directory : pathlib.Path or None
        Where a relative `potential.file` starts. Default: the working directory.
    layers : tuple of Layer
        A 1D stack from left to right, in place of a source in `potential`.

    Examples
    --------
    >>> from resonator import Job, Potential, Rectangle, as_job
    >>> job = Job(Potential(formula="-exp(-x**2 - y**2)"), (Rectangle((-1.0, 0.0), (-0.1, 0.1)),))
    >>> as_job(job).dimension
    2
    """

    potential: Potential
    windows: tuple[Rectangle | Nearest, ...]
    grid: Grid | None = None
    scaling: Scaling = Scaling()
    particle: Particle = Particle()
    units: Units = Units()
    numerics: Numerics = Numerics()
    sweep: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    directory: Path | None = None
    layers: tuple[Layer, ...] = ()

    @property
    def dimension(self) -> int | None:
        """The number of coordinates. It is 1 in a radial job, and None if only the potential's file tells."""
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
