"""What is asked: a job from a file, a mapping or typed parts, validated in one place."""

from resonator.job.keys import parse_override
from resonator.job.load import as_job
from resonator.job.mapping import to_mapping
from resonator.job.model import (
    FileUnits,
    Grid,
    Job,
    Layer,
    Method,
    Nearest,
    Numerics,
    Particle,
    Potential,
    Rectangle,
    Scaling,
)
from resonator.job.units import Units

__all__ = [
    "FileUnits",
    "Grid",
    "Job",
    "Layer",
    "Method",
    "Nearest",
    "Numerics",
    "Particle",
    "Potential",
    "Rectangle",
    "Scaling",
    "Units",
    "as_job",
    "parse_override",
    "to_mapping",
]
