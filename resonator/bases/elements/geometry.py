"""What the elements need of a line or a volume."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from resonator.bases.elements.functions.waves import PartialWaveBasis
from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.bases.interface import Details, Found, Problem, RegionPlan, Sweep
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.regions.region import Region
from resonator.regions.sectors import Sector
from resonator.regions.windows import Box
from resonator.scaling.method import ScaledPotential


class Family(RegionPlan, Protocol):
    """Ever finer bases of elements for one region, numbered from 0. Methods are collective."""

    first_level: int  # the coarsest in which the region's eigenvalues can be counted

    @property
    def cut_ends(self) -> list[int]:
        """The ends of the path, 0 and −1, at which it stops though the problem has no wall there."""

    def size(self, level: int) -> int:
        """The number of functions in one basis."""

    def hamiltonian(self, level: int, scaled: ScaledPotential) -> Hamiltonian:
        """H in one basis, at one angle."""

    def fitted_to(
        self, h: Hamiltonian, pairs: Eigenpairs, aim: float = 0.0, sweep: Sweep | None = None
    ) -> "Family":
        """The family that suffices for the states that were located, to an aim and over a sweep."""

    @property
    def solving_level(self) -> int:
        """The coarsest in which it is worth converging them."""

    def widened(
        self, h: Hamiltonian, pairs: Eigenpairs, allowed: np.ndarray, affords: Callable[[int], bool]
    ) -> tuple["Family", np.ndarray]:
        """The family whose next basis holds what these states feel of V, and the errors from the rest.

        The energies may be off by what is `allowed`. `affords` says whether a basis may have a size.
        """

    def starts(self, h: Hamiltonian, source: PartialWaveBasis, vectors: np.ndarray) -> np.ndarray:
        """Vectors from which to converge, given eigenvectors of another basis or angle."""

    def locate(self, h: Hamiltonian, sectors: Sequence[Sector]) -> tuple[Eigenpairs, bool]:
        """Rough eigenpairs, and whether their number is confirmed."""

    def converge(self, engine: Engine, h: Hamiltonian, starts: Eigenpairs, tolerance: float) -> Converged:
        """The eigenpairs nearest to some starts."""

    def data_errors(
        self, h: Hamiltonian, scaled: ScaledPotential, pairs: Eigenpairs
    ) -> dict[str, np.ndarray]:
        """The errors that no basis would lower, by cause."""

    def sampling_errors(self, h: Hamiltonian, pairs: Eigenpairs) -> np.ndarray:
        """What the samples miss between their points, as at a step or a cusp."""

    def embedded(self, basis: PartialWaveBasis, vector: np.ndarray, low: float) -> bool:
        """Whether an eigenvector cannot reach the channels that are open, up to the level `low`."""


class Geometry(Problem, Protocol):
    """A problem on elements. Methods are collective."""

    def examine(self, scale: float, scaled: ScaledPotential) -> float:
        """Look at the real potential finely enough for energies of a scale, and give its true depth."""

    def plan(self, region: Region, scale: float, scaled: ScaledPotential) -> Family | None:
        """None if the potential is nowhere low enough for a state."""

    def on_grid(self, basis: PartialWaveBasis, vectors: np.ndarray) -> np.ndarray:
        """ψ [column, *shape] on this rank's part of the grid."""

    def details(self, region: Region, states: Sequence[Found], scale: float) -> list[Details]:
        """Of the states of a region, which are in order of energy."""

    def continuum(self, scaled: ScaledPotential, boxes: Sequence[Box]) -> tuple[np.ndarray, np.ndarray]:
        """Some eigenvalues of the rotated continuum, to be drawn, with their virial residuals."""


@dataclass(frozen=True, eq=False)
class ElementWaves:
    """The eigenvectors of a solution, in their basis and in the next. No matrix is kept."""

    geometry: Geometry
    family: Family
    level: int
    basis: PartialWaveBasis
    vectors: np.ndarray
    finer_basis: PartialWaveBasis
    refined: np.ndarray  # the vectors there, which are more accurate between the nodes
    shifts: np.ndarray  # by which those have corrected the energies

    def on_grid(self, columns: Sequence[int]) -> np.ndarray:
        return self.geometry.on_grid(self.finer_basis, self.refined[:, list(columns)])

    def embedded(self, column: int, low: float) -> bool:
        return self.family.embedded(self.basis, self.vectors[:, column], low)
