"""What `absorb` and `ldos` return, in the job's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from resonator.job import Job
from resonator.results.model import State

LIGHT = 137.035999177  # its speed, in atomic units (CODATA 2022)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What both results have. A curve and its error are read by name, as ``spectrum["ldos"]``.

    Attributes
    ----------
    job : Job
    engine : str
    ranks : int
    dimension : int
        That of the space, which is 3 in a radial job.
    energies : numpy.ndarray
    values, errors : mapping of str to numpy.ndarray
        Each curve, and its absolute error.
    thresholds : tuple of float
    states : tuple of State
        The poles in the job's windows, if they were looked for.
    warnings : tuple of str
    basis, basis_reason : str
        "wavelets" or "elements", and why.
    """

    job: Job
    engine: str
    ranks: int
    dimension: int
    energies: np.ndarray
    values: Mapping[str, np.ndarray]
    errors: Mapping[str, np.ndarray]
    thresholds: tuple[float, ...] = ()
    states: tuple[State, ...] = ()
    warnings: tuple[str, ...] = ()
    basis: str = ""
    basis_reason: str = ""

    def __getitem__(self, name: str) -> np.ndarray:
        return (self.errors if name.endswith("_error") else self.values)[name.removesuffix("_error")]


@dataclass(frozen=True)
class InitialState:
    """A bound state that absorbs.

    Attributes
    ----------
    number : int
        Counted from the lowest, which is 0.
    energy, error : float
    edge : float or None
        The photon energy from which on it is ionised; None in a trap.
    sum_rule : float
        The oscillator strengths of all its transitions in the basis, over what they must add up to.
    """

    number: int
    energy: float
    error: float
    edge: float | None
    sum_rule: float


@dataclass(frozen=True)
class Line:
    """A transition from an initial state to a bound state or a resonance.

    Attributes
    ----------
    initial : int
        The number of the initial state.
    kind : {"bound", "resonance"}
        Of the final state.
    energy : float
        Of the photon. It is negative for a final state that lies lower.
    width : float
    error : float
        Of ``energy - 1j * width / 2``.
    strength : complex
        The oscillator strength f = 2m ω (ψ|z|ψ₀)², in the c-product and with that complex ω.
    strength_error : float
    angular_momentum : int or None
        Of the final state, in a radial job.
    """

    initial: int
    kind: Literal["bound", "resonance"]
    energy: float
    width: float
    error: float
    strength: complex
    strength_error: float
    angular_momentum: int | None = None

    @property
    def fano_q(self) -> float | None:
        """The q with which a resonance's share is (q + ε)² / (1 + ε²) − 1, times a positive number."""
        amplitude = np.sqrt(self.strength / complex(self.energy, -self.width / 2))
        if self.kind == "bound" or abs(self.strength) <= self.strength_error or not amplitude.imag:
            return None
        return float(-amplitude.real / amplitude.imag)


@dataclass(frozen=True, eq=False)
class AbsorptionSpectrum(Spectrum):
    """What `absorb` returns. Its one curve is ``cross_section``, and its `energies` are the photon's.

    Attributes
    ----------
    initial : tuple of InitialState
    lines : tuple of Line
        By initial state, and then by energy.
    mass : float
        The m of the oscillator strengths, in electron masses.
    """

    initial: tuple[InitialState, ...] = ()
    lines: tuple[Line, ...] = ()
    mass: float = 1.0

    @property
    def shares(self) -> np.ndarray:
        """What each line adds to the cross section: [line, energy]. That of a bound state has no width."""
        units = self.job.units
        edges = {state.number: np.inf if state.edge is None else state.edge for state in self.initial}
        factor = 2 * np.pi * self.energies / (self.mass * LIGHT * units.hartree * units.bohr**2)
        shares = np.zeros((len(self.lines), len(self.energies)))
        for share, line in zip(shares, self.lines, strict=True):
            if line.width:
                pole = complex(line.energy, -line.width / 2)
                opened = self.energies > edges[line.initial]
                share[:] = opened * factor * (line.strength / pole / (pole - self.energies)).imag
        return shares

    @property
    def background(self) -> np.ndarray:
        """The cross section less the `shares`."""
        return self["cross_section"] - self.shares.sum(axis=0)


@dataclass(frozen=True, eq=False)
class LocalDensity(Spectrum):
    """What `ldos` returns. Its one curve is ``ldos``, which is [point, energy], and empty for maps.

    Attributes
    ----------
    points : numpy.ndarray
        [point, axis].
    axes : tuple of numpy.ndarray
        Those of the maps, as in `Result`.
    directions : tuple of tuple of float
        Of those axes, in a crystal.
    maps, map_errors : numpy.ndarray or None
        [energy, *grid], on rank 0.
    """

    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))
    axes: tuple[np.ndarray, ...] = ()
    directions: tuple[tuple[float, ...], ...] = ()
    maps: np.ndarray | None = field(default=None, repr=False)
    map_errors: np.ndarray | None = field(default=None, repr=False)
