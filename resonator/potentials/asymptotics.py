"""Where the continuum lies: all that the search needs to know of a potential far away."""

from dataclasses import dataclass, replace
from math import gamma

import numpy as np

from resonator.tolerances import SAFETY, SIGNIFICANT


@dataclass(frozen=True)
class Asymptotics:
    """Inside the solver, energies are counted from `origin`.

    That is the lowest threshold. Where the potential rises for ever on all sides, or nearly, it is an
    energy above the windows, and where it falls for ever on one, an energy below them.
    """

    origin: float
    thresholds: tuple[float, ...] = (0.0,)  # ascending; the levels that the potential tends to
    uncertainty: float = 0.0  # of those that the windows come near to
    charge: float = 0.0  # the c of the most attractive tail c/r, or else of a repulsive one
    tail: str | None = None  # what the potential does at the edge of the grid, unless it has levelled off
    falls: bool = False  # whether it falls for ever, so that no state is bound
    edge: float = 0.0  # the level at which the data end, whatever the job says its threshold is
    vacuum: bool = False  # whether the vacuum level of a periodic cell is known, from a fit to its data
    # In a field or with coupled channels: the level that each entry's data tend to, which S_θ leaves out.
    plateaus: tuple[float, ...] = ()
    above_vacuum: float = 0.0  # by how much `origin` lies above that level, as a crystal's first beam does
    # A resonance of a profile starts a continuum below the real axis. Searches are cut just before each.
    cuts: tuple[float, ...] = ()
    # Bounds on −Im V and on Im V, and so on the imaginary part of a normalisable state's energy.
    loss: float = 0.0
    gain: float = 0.0

    @property
    def is_real(self) -> bool:
        """Whether the potential is."""
        return not (self.loss or self.gain)

    def with_imaginary(self, least: float, most: float) -> "Asymptotics":
        """Given the range of Im V on some points, between which it may reach further."""
        return replace(self, loss=SAFETY * max(-float(least), 0.0), gain=SAFETY * max(float(most), 0.0))

    @property
    def branch_points(self) -> tuple[float, ...]:
        """The energies that a search must keep clear of."""
        return tuple(sorted({0.0, *self.thresholds, *self.cuts}))

    @property
    def blur(self) -> float:
        """The distance within which an energy cannot be told from a threshold.

        An anion's Coulomb barrier keeps its states compact, and well defined, wherever the vacuum lies.
        """
        return 0.0 if self.vacuum and self.charge > 0 else SIGNIFICANT * self.uncertainty

    def distance(self, energies: np.ndarray | complex) -> np.ndarray:
        """From each energy to the nearest branch point."""
        return np.min([np.abs(energies - point) for point in self.branch_points], axis=0)


def weyl_density(kinetic: np.ndarray, mass: float, dimension: int) -> np.ndarray:
    """The states in a unit volume up to a kinetic energy, by Weyl's law."""
    return np.asarray((kinetic * mass / (2 * np.pi)) ** (dimension / 2) / gamma(dimension / 2 + 1))


def power_tail(power: int) -> str:
    """Why data with such a tail cannot be scaled on their grid alone."""
    return f"the potential has a 1/r{f'^{power}' * (power > 1)} tail at the edge of the grid"
