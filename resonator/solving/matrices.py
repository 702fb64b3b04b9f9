"""The matrices of a search, handed to a user's own solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from resonator.eigen.engines import Action, Engine
from resonator.job import Job
from resonator.job.stretch import axis_masses
from resonator.matrices.banded import Banded
from resonator.matrices.blocked import Blocked
from resonator.messages.errors import InputError
from resonator.states.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class Matrices:
    """The problem ``matrix c = E metric c`` at one angle, in atomic units.

    The matrices are complex symmetric, but for a crystal's, whose transpose is the matrix at −k. They are
    ``PETSc.Mat`` objects, which the caller destroys, or SciPy's under that engine. In 1D they are assembled.
    In 2D and 3D, and for a crystal, they only multiply.

    Attributes
    ----------
    matrix : PETSc.Mat
        The scaled Hamiltonian.
    metric : PETSc.Mat or None
        None stands for the identity.
    derivative : PETSc.Mat
        That of `matrix` by θ. The virial residual is ``abs(c @ derivative @ c / (c @ metric @ c)) / 2``.
        In a crystal the c on the left is the left eigenvector.
    metric_derivative : PETSc.Mat or None
        That of `metric`, which turns only under exterior scaling in 1D. E times it is then taken off
        `derivative`.
    basis : {"wavelets", "elements"}
    method : str
        How the potential was scaled.
    axes : tuple of numpy.ndarray
        Where the functions lie on each axis, measured along the path. Wavelets are numbered with the last
        axis running fastest. Elements have one axis, which in 2D and 3D is the radius: with a mass for each
        axis, in the coordinates that are stretched to make it one.
    """

    matrix: Any
    metric: Any
    derivative: Any
    metric_derivative: Any
    basis: str
    method: str
    axes: tuple[np.ndarray, ...]


def matrices_of(spectrum: Spectrum, engine: Engine, theta: float, job: Job) -> Matrices:
    """Collective. Those of the highest part of the windows."""
    search = spectrum.search
    if not all(stage.fits for stage in search.stages):
        raise InputError("the basis for these windows needs more memory than there is")
    if not search.stages:
        raise InputError("no state can lie in the windows, so there is no basis to assemble")
    stage = max(reversed(search.stages), key=lambda stage: bool(stage.solutions))
    pencil = spectrum.plan.basis.pencil(stage, search.sweep, theta)
    origin = spectrum.problem.asymptotics.origin
    absolute = _raised(pencil.matrix, origin, pencil.metric)
    slope = pencil.derivative
    if pencil.metric_derivative is not None:
        slope = _raised(slope, origin, pencil.metric_derivative)
    parts = absolute, pencil.metric, slope, pencil.metric_derivative
    matrix, metric, derivative, turning = (None if part is None else engine.exported(part) for part in parts)
    plan = spectrum.plan
    axes = pencil.axes
    if axis_masses(job) and plan.basis.name == "wavelets":
        units = spectrum.problem.samples.unstretched(job)[0]
        axes = tuple(axis * job.units.bohr / unit for axis, unit in zip(axes, units, strict=True))
    return Matrices(matrix, metric, derivative, turning, plan.basis.name, plan.method.name, axes)


def _raised(matrix: Banded | Action, energy: float, metric: Banded | None) -> Banded | Action:
    """matrix + energy × metric. The solver counts energies from the threshold, and the job does not."""
    if isinstance(matrix, Action):
        return Action(lambda vectors: matrix.apply(vectors) + energy * vectors, matrix.rows)
    identity = np.eye(matrix.band.shape[1])[matrix.reach]
    band = matrix.band + energy * (identity if metric is None else metric.band)
    return Blocked(band, matrix.blocks) if isinstance(matrix, Blocked) else Banded(band)
