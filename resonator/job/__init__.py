"""What is asked: a job from a file, a mapping or typed parts, validated in one place."""

from resonator.job.keys import parse_override
from resonator.job.load import as_job
from resonator.job.mapping import to_mapping
from resonator.job.model import (
    Absorption,
    Atom,
    FileUnits,
    Grid,
    Job,
    Lattice,
    Layer,
    Ldos,
    MassTable,
    Method,
    Nearest,
    Numerics,
    Particle,
    Potential,
    PseudopotentialFile,
    Rectangle,
    Scaling,
    Scattering,
)
from resonator.job.units import Units

__all__ = [
    "Absorption",
    "Atom",
    "FileUnits",
    "Grid",
    "Job",
    "Lattice",
    "Layer",
    "Ldos",
    "MassTable",
    "Method",
    "Nearest",
    "Numerics",
    "Particle",
    "Potential",
    "PseudopotentialFile",
    "Rectangle",
    "Scaling",
    "Scattering",
    "Units",
    "as_job",
    "parse_override",
    "to_mapping",
]
