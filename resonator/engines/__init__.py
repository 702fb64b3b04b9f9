"""Eigenpairs near a shift. The only place that imports PETSc or ARPACK."""

from resonator.engines.interface import Engine, Pencil, ShiftedProblem, SingularShift
from resonator.engines.selection import diagnose, open_engine, team_for, world

__all__ = [
    "Engine",
    "Pencil",
    "ShiftedProblem",
    "SingularShift",
    "diagnose",
    "open_engine",
    "team_for",
    "world",
]
