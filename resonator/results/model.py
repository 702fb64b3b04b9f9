"""What a solve returns. Energies and lengths are in the job's units."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from resonator.formats.provenance import Reading
from resonator.job import Job
from resonator.results.deferred import deferring

_NOT_GIVEN = (math.nan,)


@deferring("wavefunction")
@dataclass(frozen=True, eq=False)
class TrajectoryPoint:
    """A state at one scaling angle: a point of its θ-trajectory.

    Attributes
    ----------
    theta : float
        The angle, in radians.
    energy : complex
        The eigenvalue at that angle.
    error : float
        Its estimated distance from the true pole.
    cvt : float
        The residual of the complex virial theorem.
    wavefunction : numpy.ndarray or None
        Complex-scaled and c-normalised, on `Result.axes`. With coupled channels it is [channel, point].
    """

    theta: float
    energy: complex
    error: float
    cvt: float
    wavefunction: np.ndarray | None = field(default=None, repr=False)


@deferring("nodes", "partial_widths", "channel_weights", "gradient")
@dataclass(frozen=True, eq=False)
class State:
    """A bound state or a resonance, at the angle where its error is least, or a virtual state.

    Attributes
    ----------
    kind : {"bound", "resonance", "virtual"}
        Whether the state lies below every threshold, decays, or is a real pole on the second sheet. A
        virtual state is found without scaling: its `theta` and `cvt` are 0, and its wavefunction grows.
    energy : complex
        E − iΓ/2, with the position E and the width Γ.
    error : float
        The estimated distance of `energy` from the true pole, from all causes.
    cvt : float
        The residual of the complex virial theorem, ``|dE/dθ| / 2``.
    theta : float
        The angle at which the state is reported, in radians. It may be 0 for a bound state.
    lifetime : float or None
        ħ / Γ in atomic units of time; None where the width is zero.
    budget : dict of str to float
        `error` by cause.
    trajectory : tuple of TrajectoryPoint
        The state at each angle at which it was found.
    track : int or None
        In a sweep, the number that follows the state from point to point.
    width_error : float or None
        The estimated error of the width alone, which can be far below `error`.
    nodes : int or None
        In 1D and radial jobs, the number of nodes inside the well: the vibrational quantum number.
    partial_widths : dict of str to float, or None
        In 1D, the parts of the width that are due to decay to the "left" and to the "right". With
        coupled channels, to each open one: "1", "2" and so on, or in 1D "1 left", "1 right" and so on.
    channel_weights : tuple of float, or None
        With coupled channels, the share of the state in each.
    re_from_vacuum : float or None
        The position counted from `Result.vacuum_level`, where there is one.
    error_from_vacuum : float or None
        Its error: `error` plus that of the level.
    gradient : dict of str to complex or None
        dE/dp for each of `potential.parameters`, so that dΓ/dp is −2 times its imaginary part. It is None
        where it cannot be had to three digits.

    Examples
    --------
    >>> from resonator import State
    >>> state = State("resonance", 1.3 - 0.01j, error=1e-9, cvt=1e-10, theta=0.3, lifetime=50.0)
    >>> state.width
    0.02
    >>> print(f"{state.lifetime_seconds:.3g}")
    1.21e-15
    """

    kind: Literal["bound", "resonance", "virtual"]
    energy: complex
    error: float
    cvt: float
    theta: float
    lifetime: float | None
    budget: dict[str, float] = field(default_factory=dict, repr=False)
    trajectory: tuple[TrajectoryPoint, ...] = field(default=(), repr=False)
    track: int | None = None
    width_error: float | None = None
    nodes: int | None = None
    partial_widths: dict[str, float] | None = None
    channel_weights: tuple[float, ...] | None = None
    re_from_vacuum: float | None = None
    error_from_vacuum: float | None = None
    gradient: dict[str, complex | None] = field(default_factory=dict, repr=False)

    @property
    def re(self) -> float:
        """The real part of the energy."""
        return self.energy.real

    @property
    def im(self) -> float:
        """The imaginary part of the energy."""
        return self.energy.imag

    @property
    def width(self) -> float:
        """Γ = −2 Im E."""
        return 0.0 - 2 * self.energy.imag

    @property
    def lifetime_seconds(self) -> float | None:
        """ħ / Γ in seconds; None where the width is zero."""
        if self.lifetime is None:
            return None
        from scipy.constants import value

        return self.lifetime * float(value("atomic unit of time"))

    @property
    def wavefunction(self) -> np.ndarray | None:
        """Complex-scaled and c-normalised, at `theta` and on `Result.axes`; None without arrays."""
        return next((point.wavefunction for point in self.trajectory if point.theta == self.theta), None)


def error_of_width(state: State) -> float:
    """The state's `width_error`, or without one the bound that its `error` implies."""
    return 2 * state.error if state.width_error is None else state.width_error


@dataclass(frozen=True)
class Eigenvalue:
    """An eigenvalue of the scaled Hamiltonian that the search found, whether or not it is a state.

    Attributes
    ----------
    theta : float
        The scaling angle, in radians.
    energy : complex
        The eigenvalue.
    cvt : float
        The residual of the complex virial theorem, which is large on the rotated continuum.
    accepted : bool
        Whether it belongs to one of `Result.states`.
    """

    theta: float
    energy: complex
    cvt: float
    accepted: bool


@deferring("eigenvalues", "potential", "scaled_potentials", "searched")
@dataclass(frozen=True, eq=False)
class Result:
    """The states of a job, and how they were found. Energies and lengths are in the job's units.

    The arrays are there if the solve was asked for them; in 2D and 3D, on rank 0 only. In 1D and radial
    jobs they, `eigenvalues` and the details of the states are computed when they are first read.

    Attributes
    ----------
    job : Job
        The validated job.
    engine : {"petsc", "scipy"}
        What solved it.
    ranks : int
        On how many MPI ranks.
    method : str
        How the potential was scaled.
    method_reason : str
        Why that way.
    thetas : tuple of float
        The scaling angles, in radians.
    threshold : float
        The lowest threshold: the potential at infinity.
    complete : bool
        Whether every state in `searched` was found. An incomplete search raises nothing.
    warnings : tuple of str
        What to beware of.
    states : tuple of State
        By real part. A degenerate level appears once for each copy.
    eigenvalues : tuple of Eigenvalue
        Every eigenvalue that the search found, at every angle.
    axes : tuple of numpy.ndarray
        The coordinates along each axis; evenly spaced unless the job is radial.
    potential : numpy.ndarray or None
        The real potential on `axes`, without a centrifugal term. With coupled channels it is
        [channel, channel, point], as the scaled ones are.
    scaled_potentials : dict of float to numpy.ndarray
        The scaled potential, by angle.
    searched : tuple of tuple of complex
        For each window, the vertices of the polygon that `complete` covers.
    threshold_radius : float
        The radius of the disc round each threshold that `searched` leaves out.
    center : tuple of float
        The fixed point of the scaling.
    thresholds : tuple of float
        Every threshold, ascending; empty if the potential confines or falls for ever.
        Default: `threshold` alone.
    file_units : Reading or None
        How the potential's file was read: its format, shape, step and units, and whether each unit was
        stated, detected or assumed. None without a file.
    vacuum_level : float or None
        For a periodic cell, the level that the potential of its molecule alone would tend to.
    vacuum_level_error : float or None
        The estimated error of that level.
    basis : {"wavelets", "elements"} or None
        In which the Hamiltonian was written. None in a saved result that does not say.
    basis_reason : str
        Why in that one.
    directions : tuple of tuple of float
        For a crystal, the Cartesian unit vector of each of `axes`: the point with the coordinates s lies
        at ``s @ directions``. Otherwise empty.
    periods : tuple of float
        For a crystal, the period along each of `axes`, which is 0 along an open one.
    k : tuple of float
        For a crystal, the Bloch vector along each of `axes`: ψ gains the phase 2πk over a period.

    Examples
    --------
    >>> import resonator
    >>> job = {
    ...     "potential": {"formula": "-1 / cosh(x)**2"},
    ...     "grid": {"length": 40, "spacing": 0.2},
    ...     "window": [{"real": [-1, -0.1], "imag": [-0.1, 0.1]}],
    ... }
    >>> result = resonator.solve(job, engine="scipy")
    >>> print(result.complete, [f"{state.re:.6f}" for state in result.states])
    True ['-0.500000']
    """

    job: Job
    engine: str
    ranks: int
    method: str
    method_reason: str
    thetas: tuple[float, ...]
    threshold: float
    complete: bool
    warnings: tuple[str, ...]
    states: tuple[State, ...]
    eigenvalues: tuple[Eigenvalue, ...] = field(default=(), repr=False)
    axes: tuple[np.ndarray, ...] = field(default=(), repr=False)
    potential: np.ndarray | None = field(default=None, repr=False)
    scaled_potentials: dict[float, np.ndarray] = field(default_factory=dict, repr=False)
    searched: tuple[tuple[complex, ...], ...] = field(default=(), repr=False)
    threshold_radius: float = 0.0
    center: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = _NOT_GIVEN
    file_units: Reading | None = None
    vacuum_level: float | None = None
    vacuum_level_error: float | None = None
    basis: str | None = None
    basis_reason: str = ""
    directions: tuple[tuple[float, ...], ...] = ()
    periods: tuple[float, ...] = ()
    k: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.thresholds is _NOT_GIVEN:
            object.__setattr__(self, "thresholds", (self.threshold,))

    @property
    def rejected(self) -> tuple[Eigenvalue, ...]:
        """The eigenvalues that are no states, such as the rotated continuum of a 1D job."""
        return tuple(value for value in self.eigenvalues if not value.accepted)
