"""What a spectrum asks of a basis. Energies are counted from the problem's origin, and all is collective."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from resonator.bases.interface import Problem
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import SLIGHT

_STEP = 0.5  # in the logarithm of the distance from a threshold: between energies that stand for the rest
_LEAST_ANGLE = 0.18  # θ. The ends then turn by π/4, where bound and outgoing waves die equally fast.


@dataclass(frozen=True, eq=False)
class Known:
    """A state that a search has found."""

    energy: complex  # absolute
    error: float
    bound: bool
    # It gives the axes of a coarse grid and ψ on that, from which the state is converged in another basis.
    sampled: Callable[[], tuple[list[np.ndarray], np.ndarray]]


@dataclass(frozen=True, eq=False)
class Needs:
    """The waves that a basis must hold."""

    problem: Problem
    leaving: np.ndarray  # their energies, if they are outgoing
    bound: np.ndarray
    points: np.ndarray  # [point, axis]: where the path must be real

    @classmethod
    def of(
        cls, problem: Problem, energies: np.ndarray, bound: Sequence[float], points: np.ndarray | None = None
    ) -> Self:
        """From absolute energies. Of the outgoing ones, a few stand for all."""
        asymptotics = problem.asymptotics
        leaving = energies - asymptotics.origin + 0j
        kept = [np.flatnonzero(leaving.imag)]
        for point in asymptotics.branch_points if len(leaving) else ():
            order = np.argsort(np.abs(leaving - point))
            rungs = np.log(np.abs(leaving - point) + np.finfo(float).tiny) // _STEP + 0.5 * (
                leaving.real > point
            )
            kept += [order[np.unique(rungs[order], return_index=True)[1]], order[-1:]]
        points = np.zeros((0, len(problem.center))) if points is None else points
        return cls(
            problem, leaving[np.unique(np.hstack(kept))], np.subtract(bound, asymptotics.origin), points
        )

    @property
    def energies(self) -> np.ndarray:
        return np.append(self.leaving, self.bound)

    @property
    def scale(self) -> float:
        """Of the energies: from the threshold, or in a trap from its bottom."""
        sizes = [np.abs(self.energies + shift).max() for shift in (0, self.problem.depth)]
        return float(min(sizes))

    @property
    def low(self) -> float:
        """The highest branch point below an outgoing wave."""
        top = self.leaving.real.max(initial=0)
        return max(point for point in self.problem.asymptotics.branch_points if point <= top)

    @property
    def theta(self) -> float:
        """The angle that uncovers them, or 0 if none leaves."""
        if not len(self.leaving):
            return 0.0
        poles = self.leaving[self.leaving.imag < 0]
        return float(np.max(-np.angle(poles - self.low) / 2 + SLIGHT, initial=_LEAST_ANGLE))

    @cached_property
    def scaled(self) -> ScaledPotential:
        """The potential at that angle."""
        return ScaledPotential("exterior", self.theta)


class Space(ABC):
    """The scaled Hamiltonian in one of ever finer bases. Vectors are this rank's rows of columns."""

    name: str
    needs: Needs
    h: Any  # `Operators`
    size: int  # on all ranks
    floor: float  # a relative error that the next basis would not show
    channels = 1  # sources for each point

    @property
    def transposed(self) -> Any:
        """Hᵀ."""
        return self.h

    @abstractmethod
    def refined(self, probes: Eigenpairs, allowed: float) -> tuple[Self, np.ndarray]:
        """Give the next, and for some unit vectors the errors of xᵀ H x from what even that lacks of V.

        It is chosen so that those are below what is `allowed`.
        """

    @abstractmethod
    def doubts(self, probes: Eigenpairs) -> np.ndarray:
        """Give the errors of xᵀ H x that no finer basis would show: those of the data."""

    @abstractmethod
    def starts(self, states: Sequence[Known]) -> np.ndarray:
        """Give rough vectors of some states."""

    @abstractmethod
    def carried(self, coarser: Self, vectors: np.ndarray) -> np.ndarray:
        """Give vectors of the basis before."""

    @abstractmethod
    def converge(self, engine: Engine, starts: Eigenpairs, tolerance: float) -> Converged:
        """Give the eigenpairs nearest to some starts, with vectors right to a tolerance."""

    @abstractmethod
    def dipole(self, direction: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Multiply by the coordinate along a direction, counted from the centre."""

    @abstractmethod
    def lightness(self, vectors: np.ndarray) -> np.ndarray:
        """Multiply by the problem's mass over the local one."""

    @abstractmethod
    def nonlocal_part(self, vectors: np.ndarray) -> np.ndarray:
        """Apply the terms other than the kinetic energy that do not commute with a coordinate."""

    @abstractmethod
    def sources(self, points: np.ndarray) -> np.ndarray:
        """Give the columns p with pᵀ c = ψ at some points, with a point's `channels` side by side."""

    def noise(self, count: int, seed: int) -> np.ndarray:
        """In 2D and 3D, give real random columns that fill the box round the needs' points."""
        raise NotImplementedError

    def on_grid(self, vectors: np.ndarray) -> np.ndarray:
        """In 2D and 3D, give ψ [column, *shape] on this rank's part of the job's grid."""
        raise NotImplementedError


def parted(edges: np.ndarray, point: float, bend: float) -> np.ndarray:
    """With an edge between a point and a bend, if there is none. The functions at the point are then real."""
    between = (edges - point) * (edges - bend) < 0
    return edges if between.any() else np.union1d(edges, [(point + bend) / 2])
