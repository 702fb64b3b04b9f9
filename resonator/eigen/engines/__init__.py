"""Eigenpairs near a shift. The only place that imports PETSc or ARPACK."""

from resonator.eigen.engines.interface import Engine, Operator, ShiftedProblem, SingularShift
from resonator.eigen.engines.selection import diagnose, open_engine, team_for, world

__all__ = [
    "Engine",
    "Operator",
    "ShiftedProblem",
    "SingularShift",
    "diagnose",
    "open_engine",
    "team_for",
    "world",
]
