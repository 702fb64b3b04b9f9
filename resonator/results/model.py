"""What a solve returns. Energies and lengths are in the job's units."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from resonator.job import Job


@dataclass(frozen=True, eq=False)
class Sighting:
    """A state as it appears at one angle."""

    theta: float
    energy: complex
    error: float
    cvt: float
    wavefunction: np.ndarray | None = field(default=None, repr=False)  # c-normalised, on `Result.axes`


@dataclass(frozen=True, eq=False)
class State:
    """A bound state or a resonance, at the angle where its error is least."""

    kind: Literal["bound", "resonance"]
    energy: complex
    error: float
    cvt: float
    theta: float
    lifetime: float | None  # ħ / width in atomic time units; None where the width is zero
    budget: dict[str, float] = field(default_factory=dict, repr=False)  # `error` by cause
    trajectory: tuple[Sighting, ...] = field(default=(), repr=False)  # by angle
    track: int | None = None  # in a sweep
    width_error: float | None = None
    nodes: int | None = None
    partial_widths: dict[str, float] | None = None

    @property
    def re(self) -> float:
        return self.energy.real

    @property
    def im(self) -> float:
        return self.energy.imag

    @property
    def width(self) -> float:
        return 0.0 - 2 * self.energy.imag

    @property
    def lifetime_seconds(self) -> float | None:
        """ħ / width in seconds, or None where the width is zero."""
        from scipy.constants import value

        return None if self.lifetime is None else self.lifetime * float(value("atomic unit of time"))

    @property
    def wavefunction(self) -> np.ndarray | None:
        return next((seen.wavefunction for seen in self.trajectory if seen.theta == self.theta), None)


@dataclass(frozen=True)
class Eigenvalue:
    """An eigenvalue of H_θ that the search met, whether or not it is a state."""

    theta: float
    energy: complex
    cvt: float
    accepted: bool


@dataclass(frozen=True, eq=False)
class Result:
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
    # The arrays are there if the solve was asked for them; in 2D and 3D, on rank 0 only.
    axes: tuple[np.ndarray, ...] = field(default=(), repr=False)  # evenly spaced unless radial
    potential: np.ndarray | None = field(default=None, repr=False)  # real, on `axes`
    scaled_potentials: dict[float, np.ndarray] = field(default_factory=dict, repr=False)  # by angle
    # For each window, the polygon that `complete` covers. Empty in a result saved without it.
    searched: tuple[tuple[complex, ...], ...] = field(default=(), repr=False)
    threshold_radius: float = 0.0  # of the disc round each threshold that `searched` leaves out
    center: tuple[float, ...] = ()  # the fixed point of the scaling
    thresholds: tuple[float, ...] = ()  # ascending; empty if the potential confines or falls for ever

    @property
    def rejected(self) -> tuple[Eigenvalue, ...]:
        return tuple(value for value in self.eigenvalues if not value.accepted)
