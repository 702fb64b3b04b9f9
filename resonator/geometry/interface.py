"""What the search asks of a geometry. Energies are counted from the origin of its asymptotics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.hamiltonian.hamiltonian import Hamiltonian
from resonator.potentials.asymptotics import Asymptotics
from resonator.potentials.samples import Samples
from resonator.regions.region import Region
from resonator.regions.sectors import Sector
from resonator.regions.windows import Box
from resonator.scaling.method import ScaledPotential

_EXTRA_TURN, _STEEPEST, _LEAST_TURN = 0.6, 1.45, 0.15  # radians


def outer_angle(theta: float) -> float:
    """That of the path beyond the potential. It turns further than θ, to keep the continuum away."""
    return min(theta + _EXTRA_TURN, max(_STEEPEST, theta + _LEAST_TURN))


@dataclass(frozen=True)
class Effort:
    """How far the search goes. Accuracy is cheap on a line, and dear in a volume."""

    # Of the windows' scale of energy: the radii round a threshold that are left out, below and above it.
    bound_disc: float
    resonance_disc: float
    # Shells of a Rydberg series that a window follows if it reaches the threshold, and if it ends below.
    shells: tuple[float, float]
    corner_angles: tuple[float, ...]  # tried in turn for a window that has a threshold at its edge
    angle_shares: tuple[float, ...]  # the job's angles, over the widest
    # The aim for the basis' error, over a state's kinetic energy: up to `cheap` functions, and at most.
    finest_aim: float
    coarsest_aim: float
    cheap: int
    continued: float  # of that energy: an error of S_θ above which exterior scaling is tried too
    refines_each_angle: bool  # or only the first, whose basis then serves the others
    # A region of resonances as pieces, each of which has a plan of its own.
    pieces: Callable[[Region], Sequence[Region]] = lambda region: [region]


@dataclass(frozen=True)
class Details:
    """What only some geometries can say of a state."""

    nodes: int | None = None
    width: tuple[float, float] | None = None  # and its error, from the outgoing flux
    shares: dict[str, float] | None = None  # of the width, by the way out
    weights: tuple[float, ...] | None = None  # of the state, by channel


class Plan(Protocol):
    """A family of ever finer bases for one region, numbered from 0. Methods are collective."""

    first_level: int  # the coarsest in which the region's eigenvalues can be counted
    growth: float  # the largest |Im k| in the region
    growth_limit: float  # the |Im k| at which the errors of the data reflect enough to make poles

    @property
    def reach(self) -> float:
        """The distance that a wave travels before the path turns."""
        ...

    @property
    def cut_ends(self) -> list[int]:
        """The ends of the path, 0 and −1, at which it stops though the problem has no wall there."""
        ...

    def size(self, level: int) -> int: ...

    def hamiltonian(self, level: int, scaled: ScaledPotential) -> Hamiltonian: ...

    def fitted_to(self, h: Hamiltonian, pairs: Eigenpairs) -> "Plan":
        """The family that suffices for the states that were located."""
        ...

    def starts(self, h: Hamiltonian, source: Hamiltonian, vectors: np.ndarray) -> np.ndarray:
        """Vectors from which to converge, given eigenvectors of another basis or angle."""
        ...

    def locate(self, h: Hamiltonian, sectors: Sequence[Sector]) -> tuple[Eigenpairs, bool]:
        """Rough eigenpairs, and whether their number is confirmed."""
        ...

    def converge(self, engine: Engine, h: Hamiltonian, starts: Eigenpairs, tolerance: float) -> Converged: ...

    def data_errors(
        self, h: Hamiltonian, scaled: ScaledPotential, pairs: Eigenpairs
    ) -> dict[str, np.ndarray]:
        """The errors that no basis would lower, by cause."""
        ...

    def sampling_errors(self, h: Hamiltonian, pairs: Eigenpairs) -> np.ndarray:
        """What the samples miss between their points, as at a step or a cusp."""
        ...


@runtime_checkable
class Embedding(Protocol):
    """A plan whose continuum can have bound states in it."""

    def embedded(self, h: Hamiltonian, vector: np.ndarray, low: float) -> bool:
        """Whether an eigenvector cannot reach the channels that are open, up to the level `low`."""
        ...


@dataclass(frozen=True, eq=False)
class Found:
    """A state as the search left it."""

    energy: complex
    error: float
    plan: Plan
    scaled: ScaledPotential
    vectors: Sequence[tuple[Hamiltonian, np.ndarray]]  # as a column, in its basis and in the next


class Geometry(Protocol):
    """A job's potential, ready to be searched. Methods are collective."""

    samples: Samples
    asymptotics: Asymptotics
    effort: Effort
    center: tuple[float, ...]  # the fixed point of uniform scaling
    mass: float  # far away
    depth: float  # of the lowest sample below the origin
    noise: float  # the largest standard deviation of the samples
    replicated: bool  # whether every rank holds whole vectors, and only the engine shares the work
    exterior_only: str | None  # why the whole grid cannot be turned, if it cannot
    irregularity: str | None  # why it is not worth trying to, though the job may ask for it

    def tail(self, scale: float) -> str | None:
        """What the potential does at the edge of the grid, unless it has levelled off."""
        ...

    def examine(self, scale: float, scaled: ScaledPotential) -> float:
        """Look at the real potential finely enough for energies of a scale, and give its true depth."""
        ...

    def plan(self, region: Region, scale: float, scaled: ScaledPotential) -> Plan | None:
        """None if the potential is nowhere low enough for a state."""
        ...

    def on_grid(self, h: Hamiltonian, vectors: np.ndarray) -> np.ndarray:
        """ψ [column, *shape] on this rank's part of the grid."""
        ...

    def details(self, region: Region, states: Sequence[Found], scale: float) -> list[Details]:
        """Of the states of a region, which are in order of energy."""
        ...

    def continuum(self, scaled: ScaledPotential, boxes: Sequence[Box]) -> tuple[np.ndarray, np.ndarray]:
        """Some eigenvalues of the rotated continuum, to be drawn, with their virial residuals."""
        ...
