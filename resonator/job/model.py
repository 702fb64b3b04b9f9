"""What is asked. Each key is declared here once, and every number is in the job's own `units`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from inspect import signature
from pathlib import Path
from typing import Any, Literal, get_args

from resonator.job import values as read
from resonator.job.limits import MOST_PARTS, MOST_POINTS, MOST_SEARCHES
from resonator.job.units import Units, energy_unit, length_unit
from resonator.job.values import declared
from resonator.messages.errors import InputError

Method = Literal["auto", "similarity", "analytic", "exterior"]
BasisName = Literal["auto", "wavelets", "elements"]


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

    energy: str | None = declared(energy_unit, None)
    length: str | None = declared(length_unit, None)


@dataclass(frozen=True)
class PseudopotentialFile:
    """One entry of ``potential.pseudopotentials``.

    Attributes
    ----------
    file : pathlib.Path
        A UPF, GTH, psppar or psp8 file.
    name : str or None
        The entry of a library in CP2K's layout, such as "GTH-PBE-q5".
    """

    file: Path = declared(None)
    name: str | None = declared(read.of_type(str, "text in quotes"), None)


@dataclass(frozen=True, eq=False)
class Potential:
    """The ``[potential]`` table.

    Exactly one of `formula`, `file`, `values`, `function` and `matrix` is set, or none in a job with
    layers. A `matrix` may also stand beside a `file`, whose columns it then names.

    Attributes
    ----------
    formula : str or None
        Arithmetic in x, y, z and r.
    file : pathlib.Path or None
        A file of samples.
    values : array_like or None
        Samples in 1D, 2D or 3D, real or complex. The job's grid gives their spacing.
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
    column : int, str, tuple of those, or None
        The column of a table that holds the potential, by number from 1 or by heading, or the two that
        hold its real and its imaginary part.
    coordinates : tuple of int or str
        The columns of a table that hold x, y and z.
    dataset : int, str or None
        One of several fields in a file, by number from 1 or by name.
    periodic : bool or None
        Whether 2D or 3D data fill a periodic cell. Default: judged from the data.
    wall : float, tuple of float, or None
        In a 1D or radial job, the coordinate below which the potential is infinite, or two outside which
        it is.
    matrix : sequence, array_like, callable or None
        The symmetric N × N potential of coupled channels in a 1D or radial job: rows of formulas, or
        beside `file` of columns, where 0 means no coupling. In Python it may be an array [point, N, N] on
        the job's grid, or a callable of x or r that gives N rows of N.
    pseudopotentials : mapping of str to PseudopotentialFile or path
        By element. Each atom adds its non-local part; the local part is the potential itself.
    field : tuple of float
        A static field F, in energy per length, which adds F·r and is not multiplied by `factor`. One
        number in a 1D or radial job, and else one for each axis.

    Examples
    --------
    >>> from resonator import Potential
    >>> hard_core = Potential(formula="-c6 / r**6", parameters={"c6": 1400.0}, wall=14.0)
    >>> box = Potential(formula="0", wall=(0.0, 1.0))
    """

    formula: str | None = declared(read.of_type(str, "text in quotes"), None)
    file: Path | None = declared(None, None)
    values: Any = declared(None, None, unit="energy")
    function: Callable[..., Any] | None = declared(read.of_type(Callable, "a Python callable"), None)
    parameters: Mapping[str, float] = declared(read.numbers_by_name, {})
    factor: float = declared(read.number, 1.0)
    threshold: float | None = declared(read.number, None, unit="energy")
    file_units: FileUnits = declared([FileUnits], FileUnits())
    column: int | str | tuple[int | str, ...] | None = declared(read.columns, None)
    coordinates: tuple[int | str, ...] = declared(
        read.several(read.selector, range(4), "up to 3 columns"), ()
    )
    dataset: int | str | None = declared(read.selector, None)
    periodic: bool | None = declared(read.of_type(bool, "true or false"), None)
    wall: float | tuple[float, float] | None = declared(read.walls, None, unit="length")
    matrix: Any = declared(None, None, unit="energy")
    pseudopotentials: Mapping[str, Any] = declared(None, {})
    field: tuple[float, ...] = declared(read.per_axis(read.number), (), unit="field")

    @property
    def part(self) -> str | None:
        """Which part of a complex potential it is, where the solver has taken one apart; else None."""
        return None

    @property
    def inner_point(self) -> float:
        """A coordinate at which a callable can be tried: midway between two walls, or else 1."""
        return sum(self.wall) / 2 if isinstance(self.wall, tuple) else 1.0


@dataclass(frozen=True)
class Atom:
    """One ``[[atom]]`` of a 3D job.

    Attributes
    ----------
    element : str
        Its chemical symbol.
    position : tuple of float
        In the job's unit of length. Beside a file, in the file's own coordinates.

    Examples
    --------
    >>> from resonator.job import Atom
    >>> nitrogen = (Atom("N", (0.0, 0.0, -1.04)), Atom("N", (0.0, 0.0, 1.04)))
    """

    element: str = declared(read.element)
    position: tuple[float, ...] = declared(read.several(read.number, (3,), "three numbers"), unit="length")


@dataclass(frozen=True)
class Scattering:
    """The ``[scattering]`` table.

    Attributes
    ----------
    energies : tuple of float
        Where the curves are wanted. Default: at points that resolve the resonances in the windows.
    angles : tuple of float
        In degrees. With them a radial job sums its partial waves into a differential cross section.
    """

    energies: tuple[float, ...] = declared(read.series, (), unit="energy")
    angles: tuple[float, ...] = declared(read.scattering_angles, ())


@dataclass(frozen=True)
class Absorption:
    """The ``[absorption]`` table.

    Attributes
    ----------
    initial : tuple of int, or "all"
        The bound states that absorb, counted from the lowest, which is 0.
    energies : tuple of float
        Those of the photon. Default: points that resolve the lines in the windows.
    polarisation : tuple of float
        The direction of the electric field. Default: the average over directions.
    """

    initial: tuple[int, ...] | str = declared(read.initial_states, (0,))
    energies: tuple[float, ...] = declared(read.photon_energies, (), unit="energy")
    polarisation: tuple[float, ...] = declared(read.direction, ())


@dataclass(frozen=True)
class Ldos:
    """The ``[ldos]`` table.

    Attributes
    ----------
    points : tuple of tuple of float, or "grid"
        Where the local density of states is wanted. "grid" asks for maps.
    energies : tuple of float
        Default: points that resolve the resonances in the windows.
    """

    points: tuple[tuple[float, ...], ...] | str = declared(read.places, unit="length")
    energies: tuple[float, ...] = declared(read.series, (), unit="energy")


@dataclass(frozen=True)
class Layer:
    """One ``[[layer]]`` of a 1D stack, which runs from left to right and is centred on 0.

    Attributes
    ----------
    potential : float or complex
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

    potential: float | complex = declared(read.real_or_complex, unit="energy")
    thickness: float | None = declared(read.positive, None, unit="length")
    mass: float | None = declared(read.positive, None, unit="mass")


@dataclass(frozen=True, eq=False)
class MassTable:
    """A sampled ``particle.mass``, in the job's unit of mass. It has either `file` or `values`.

    Attributes
    ----------
    file : pathlib.Path or None
        In any format of a potential. It may be the potential's own.
    values : array_like or None
        Samples on the job's grid.
    column, dataset : int, str or None
        As in `Potential`.
    coordinates : tuple of int or str
        Likewise. Default in the potential's own file: the potential's.
    file_units : FileUnits
        Only its length, with the same default.
    """

    file: Path | None = declared(None, None)
    values: Any = declared(None, None)
    column: int | str | None = declared(read.selector, None)
    dataset: int | str | None = declared(read.selector, None)
    coordinates: tuple[int | str, ...] = declared(
        read.several(read.selector, range(4), "up to 3 columns"), ()
    )
    file_units: FileUnits = declared([FileUnits], FileUnits())


@dataclass(frozen=True)
class Particle:
    """The ``[particle]`` table.

    Attributes
    ----------
    mass : float, str, tuple, MassTable or array_like
        In the job's unit of mass. It may be a formula in the coordinates, for the kinetic energy
        −∇·(1/2m)∇, a file, an array on the grid, or one number for each axis. In 1D and radial jobs it may
        be rows (x, mass).
    angular_momentum : int, tuple of int, or None
        ℓ, which makes the problem radial. With coupled channels, one for each, or one for all.

    Examples
    --------
    >>> from resonator import Particle
    >>> d_wave = Particle(mass=6400.0, angular_momentum=2)
    >>> electron_in_a_well = Particle(mass="0.092 - 0.025 * (abs(x) < 3)")
    """

    mass: float | str | tuple[Any, ...] | MassTable = declared(read.masses, 1.0, unit="mass")
    angular_momentum: int | tuple[int, ...] | None = declared(read.angular_momenta, None, largest=MOST_PARTS)

    def degrees(self, count: int) -> tuple[int, ...]:
        """Give the angular momentum of each channel.

        Parameters
        ----------
        count : int
            The number of channels.

        Returns
        -------
        tuple of int
            Zeros if the problem is not radial.
        """
        given = self.angular_momentum
        return given if isinstance(given, tuple) else (given or 0,) * count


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

    length: tuple[float, ...] = declared(read.per_axis(read.positive), unit="length")
    spacing: tuple[float, ...] = declared(read.per_axis(read.positive), unit="length")

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points along each axis."""
        pairs = zip(self.length, self.spacing, strict=bool(self.length))
        return tuple(round(length / step) + 1 for length, step in pairs)


@dataclass(frozen=True)
class Lattice:
    """The ``[lattice]`` table: the directions in which the system is a crystal. The others stay open.

    Attributes
    ----------
    vectors : tuple of tuple of float
        One or two lattice vectors, for a formula, a function or a table. Each has a number for each axis.
    axes : tuple of str
        In their place, one or two of "a", "b" and "c": vectors of the file's own cell.
    k : tuple of float
        The Bloch vector, in fractions of the reciprocal vectors: a number for each vector. Default: 0.

    Examples
    --------
    >>> from resonator import Lattice
    >>> chain = Lattice(vectors=((4.0, 0.0),), k=(0.25,))
    >>> sheet_at_k = Lattice(axes=("a", "b"), k=(1 / 3, 1 / 3))
    """

    vectors: tuple[tuple[float, ...], ...] = declared(read.lattice_vectors, (), unit="length")
    axes: tuple[str, ...] = declared(read.cell_axes, ())
    k: tuple[float, ...] = declared(read.several(read.number, (1, 2), "a number for each vector"), ())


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

    thetas: tuple[float, ...] = declared(read.angles, (), most=(MOST_SEARCHES, "angles"))
    method: Method = declared(read.one_of(get_args(Method)), "auto")
    center: tuple[float, ...] | None = declared(read.per_axis(read.number), None, unit="length")


@dataclass(frozen=True)
class Rectangle:
    """A ``[[window]]`` that asks for every state in a rectangle of the complex energy plane.

    Attributes
    ----------
    real : tuple of float
        The lower and the upper bound of the real part.
    imag : tuple of float
        Those of the imaginary part. Resonances have negative imaginary parts.
    virtual : bool
        In a 1D or radial job, whether the real poles below the threshold, on the second sheet, count too.

    Examples
    --------
    >>> from resonator import Rectangle
    >>> narrow_resonances = Rectangle(real=(0.0, 2.0), imag=(-0.05, 0.0))
    """

    real: tuple[float, float] = declared(read.interval, unit="energy")
    imag: tuple[float, float] = declared(read.interval, unit="energy")
    virtual: bool = declared(read.of_type(bool, "true or false"), False)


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

    target: complex = declared(read.complex_number, unit="energy")
    count: int = declared(read.integer, largest=MOST_SEARCHES)


@dataclass(frozen=True)
class Numerics:
    """The ``[numerics]`` table.

    Attributes
    ----------
    order : int
        The length of the Daubechies filter: even, from 6 to 24. It is that of S_θ and of the wavelet basis.
    groups : int or None
        The number of groups of ranks, each of which factorises a 1D job's matrix together. By default all
        ranks share a matrix of wavelets. On elements each works alone, unless PETSc options are given.
    basis : {"auto", "wavelets", "elements"}
        "auto" takes wavelets, except where elements are measurably better.
    tolerance : float or None
        The absolute error of an energy that is good enough, in the job's unit. It sizes the basis.
        Default: as small as is cheap.
    """

    order: int = declared(read.filter_length, 16)
    groups: int | None = declared(read.integer, None)
    basis: BasisName = declared(read.one_of(get_args(BasisName)), "auto")
    tolerance: float | None = declared(read.positive, None, unit="energy")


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
    atoms : tuple of Atom
        Where the pseudopotentials lie. Default: the atoms of the potential's file.
    scattering : Scattering
        The energies of the scattering curves.
    lattice : Lattice or None
        The periodic directions of a crystal, and its Bloch vector.
    absorption : Absorption or None
        The initial states and the photons of the photoabsorption.
    ldos : Ldos or None
        The points and the energies of the local density of states.

    Examples
    --------
    >>> from resonator import Job, Potential, Rectangle, as_job
    >>> job = Job(Potential(formula="-exp(-x**2 - y**2)"), (Rectangle((-1.0, 0.0), (-0.1, 0.1)),))
    >>> as_job(job).dimension
    2
    """

    potential: Potential = declared([Potential])
    windows: tuple[Rectangle | Nearest, ...] = declared(
        [Rectangle, Nearest], name="window", most=(MOST_SEARCHES, "windows")
    )
    grid: Grid | None = declared([Grid], None)
    scaling: Scaling = declared([Scaling], Scaling())
    particle: Particle = declared([Particle], Particle())
    units: Units = declared([Units], Units())
    numerics: Numerics = declared([Numerics], Numerics())
    # With two values each, so many keys already make the most points.
    sweep: Mapping[str, tuple[Any, ...]] = declared(None, {}, most=(MOST_POINTS.bit_length(), "keys"))
    directory: Path | None = None
    layers: tuple[Layer, ...] = declared([Layer], (), name="layer", most=(MOST_PARTS, "layers"))
    atoms: tuple[Atom, ...] = declared([Atom], (), name="atom", most=(MOST_PARTS, "atoms"))
    scattering: Scattering = declared([Scattering], Scattering())
    lattice: Lattice | None = declared([Lattice], None)
    absorption: Absorption | None = declared([Absorption], None)
    ldos: Ldos | None = declared([Ldos], None)

    @cached_property
    def channels(self) -> int | None:
        """The number of coupled channels, or None without `Potential.matrix`."""
        if (matrix := self.potential.matrix) is None:
            return None
        return _rows_of(matrix, self.potential.inner_point) if callable(matrix) else len(matrix[0])

    @property
    def virtual(self) -> bool:
        """Whether any window asks for virtual states."""
        return any(isinstance(window, Rectangle) and window.virtual for window in self.windows)

    @property
    def dimension(self) -> int | None:
        """The number of coordinates. It is 1 in a radial job, and None if only the potential's file tells."""
        potential = self.potential
        if self.layers or self.particle.angular_momentum is not None or potential.matrix is not None:
            return 1
        if potential.values is not None:
            return int(potential.values.ndim)
        if potential.file is not None:
            # Beside a file, a single length serves every axis.
            return len(self.grid.length) if self.grid and len(self.grid.length) > 1 else None
        if self.lattice is not None and self.lattice.vectors:
            return len(self.lattice.vectors[0])
        if self.grid is not None:
            return len(self.grid.length)
        if potential.function is not None:
            return _required_arguments(potential.function)
        from resonator.formulas.formula import Formula

        used = Formula(potential.formula or "0", potential.parameters).variables
        if not used and potential.wall is not None:
            return 1
        return 3 if "z" in used else 2 if "y" in used else 1 if used == {"x"} else 3


def _rows_of(function: Callable[..., Any], point: float) -> int:
    """The size of the matrix that a callable gives, with its axis of points first or last."""
    import numpy as np

    try:
        with np.errstate(all="ignore"):
            rows = function(np.array([point]))
        points_first = isinstance(rows, np.ndarray) and rows.ndim == 3 and len(rows) == 1
        sizes = [len(row) for row in (rows[0] if points_first else rows)]
    except Exception as error:  # whatever the user's code raises
        raise InputError(
            f"potential.matrix must take an array of points and give N rows of N, but failed: {error!r}"
        ) from error
    if set(sizes) != {len(sizes)}:
        raise InputError(f"potential.matrix is not square: the lengths of its rows are {sizes}")
    return len(sizes)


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
