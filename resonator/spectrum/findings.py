"""What the search at one angle gives to the selection."""

from dataclasses import dataclass, field

import numpy as np

from resonator.regions.windows import Target
from resonator.spectrum.continuum import Continuum


@dataclass(frozen=True, eq=False)
class Candidate:
    """An eigenpair that moves much less with θ than the continuum does."""

    theta: float
    energy: complex
    cvt: float
    budget: dict[str, float]
    signature: np.ndarray  # this rank's part of the vector, in a basis shared by all angles
    values: np.ndarray | None  # this rank's part on the grid, c-normalised, if it is to be kept
    wanted: bool = False  # among the eigenvalues nearest to a target

    @property
    def error(self) -> float:
        return sum(self.budget.values())


@dataclass
class Findings:
    theta: float
    continuum: Continuum
    defect: float  # of the scaled potential
    candidates: list[Candidate] = field(default_factory=list)
    others: list[tuple[complex, float]] = field(default_factory=list)  # energy and cvt of the rest
    gaps: list[str] = field(default_factory=list)  # why the search may have missed something
    potential: np.ndarray | None = None  # this rank's part of V_θ, if it is to be kept
    reaches: list[tuple[Target, float]] = field(default_factory=list)  # the radius searched round each
