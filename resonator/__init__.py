"""Bound states and resonances of numerical potentials, by complex scaling in a wavelet basis."""

import importlib
import typing

__version__ = "0.1.0"

# Loaded on first use, so that `resonator --help` imports neither NumPy nor MPI.
_HOMES = {
    "messages.errors": ("EngineError", "InputError", "ResonatorError", "SolverError"),
    "job": (
        "Absorption",
        "Atom",
        "FileUnits",
        "Grid",
        "Job",
        "Lattice",
        "Layer",
        "Ldos",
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
    ),
    "plots": ("plot",),
    "plots.curves": ("plot_curves",),
    "results": ("Result", "State", "save"),
    "scattering.model": ("Curves",),
    "solving.calls": ("absorb", "assemble", "ldos", "scatter", "solve"),
    "solving.kinds": ("load_curves", "save_curves"),
    "solving.matrices": ("Matrices",),
    "solving.scaled": ("complex_scale",),
    "solving.solver": ("Solver",),
    "spectra.model": ("AbsorptionSpectrum", "LocalDensity"),
    "sweeps": ("SweepResult", "SweepStopped", "load", "sweep"),
}

if typing.TYPE_CHECKING:
    from resonator import wavelets as wavelets
    from resonator.job import Absorption as Absorption
    from resonator.job import Atom as Atom
    from resonator.job import FileUnits as FileUnits
    from resonator.job import Grid as Grid
    from resonator.job import Job as Job
    from resonator.job import Lattice as Lattice
    from resonator.job import Layer as Layer
    from resonator.job import Ldos as Ldos
    from resonator.job import Nearest as Nearest
    from resonator.job import Numerics as Numerics
    from resonator.job import Particle as Particle
    from resonator.job import Potential as Potential
    from resonator.job import PseudopotentialFile as PseudopotentialFile
    from resonator.job import Rectangle as Rectangle
    from resonator.job import Scaling as Scaling
    from resonator.job import Scattering as Scattering
    from resonator.job import Units as Units
    from resonator.job import as_job as as_job
    from resonator.messages.errors import EngineError as EngineError
    from resonator.messages.errors import InputError as InputError
    from resonator.messages.errors import ResonatorError as ResonatorError
    from resonator.messages.errors import SolverError as SolverError
    from resonator.plots import plot as plot
    from resonator.plots.curves import plot_curves as plot_curves
    from resonator.results import Result as Result
    from resonator.results import State as State
    from resonator.results import save as save
    from resonator.scattering.model import Curves as Curves
    from resonator.solving.calls import absorb as absorb
    from resonator.solving.calls import assemble as assemble
    from resonator.solving.calls import ldos as ldos
    from resonator.solving.calls import scatter as scatter
    from resonator.solving.calls import solve as solve
    from resonator.solving.kinds import load_curves as load_curves
    from resonator.solving.kinds import save_curves as save_curves
    from resonator.solving.matrices import Matrices as Matrices
    from resonator.solving.scaled import complex_scale as complex_scale
    from resonator.solving.solver import Solver as Solver
    from resonator.spectra.model import AbsorptionSpectrum as AbsorptionSpectrum
    from resonator.spectra.model import LocalDensity as LocalDensity
    from resonator.sweeps import SweepResult as SweepResult
    from resonator.sweeps import SweepStopped as SweepStopped
    from resonator.sweeps import load as load
    from resonator.sweeps import sweep as sweep
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    __all__ = sorted(["wavelets", *(name for names in _HOMES.values() for name in names)])

    def __getattr__(name: str) -> object:
        if name == "wavelets":
            return importlib.import_module("resonator.wavelets")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"resonator.{home}"), name)
        raise AttributeError(f"module 'resonator' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
