"""The scaled potential on its own, of a job or of a plain array."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from warnings import warn

import numpy as np

from resonator.bases.elements import geometry_of
from resonator.job import Grid, Job, Numerics, Potential, Scaling
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.parallel.slabs import Slabs
from resonator.potentials.analysis import analysed
from resonator.potentials.line.interpolant import Interpolant
from resonator.potentials.samples import Samples, fixed_point, require_points
from resonator.scaling.parts import uniform_scaling
from resonator.tables.noise import scatter
from resonator.wavelets.filters import daubechies


@dataclass(frozen=True, eq=False)
class ScaledField:
    """V(r e^{iθ}) on a job's grid, in the job's units.

    Attributes
    ----------
    values : numpy.ndarray or None
        In 2D and 3D, on rank 0 only. With coupled channels it is [channel, channel, point]. A static
        field is not in it.
    axes : tuple of numpy.ndarray
    method : str
    error : float
        An estimate of the largest error in `values`.
    warnings : tuple of str
    """

    values: np.ndarray | None
    axes: tuple[np.ndarray, ...]
    method: str
    error: float
    warnings: tuple[str, ...]


def scaled_field(job: Job, samples: Samples, theta: float) -> ScaledField:
    """Collective. Where no method suits the data, S_θ is applied all the same."""
    geometry = geometry_of(job, analysed(job, samples))
    slabs = samples.slabs
    asymptotics = geometry.asymptotics
    center = fixed_point(samples, job.scaling.center, job.units.bohr)
    if not asymptotics.thresholds:
        asymptotics = replace(asymptotics, origin=asymptotics.edge)
    if samples.share:
        asymptotics = replace(asymptotics, plateaus=(asymptotics.origin, 0.0))
    level = asymptotics.origin * (np.eye(len(samples.values))[..., None] if samples.entries else 1.0)
    size = slabs.largest(samples.whole - level)
    uniform = uniform_scaling(job, geometry.samples, asymptotics, center)
    scaled = (uniform.choose(theta, size, geometry.tail(size))[0] or uniform.wavelets()).at(theta)
    values = samples.whole + 0j if scaled.values is None else scaled.values + level
    warnings = samples.warnings
    if scaled.poor:
        warnings += (
            f"the potential cannot be continued to θ = {theta:g}: expect errors of {scaled.defect:.0%}",
        )
    hartree = job.units.hartree
    axes = tuple(axis / job.units.bohr for axis in samples.axes)
    return ScaledField(
        slabs.gather(values / hartree), axes, scaled.method, scaled.defect * size / hartree, warnings
    )


def complex_scale(
    values: np.ndarray,
    spacing: float | Sequence[float],
    theta: float,
    center: float | Sequence[float] | None = None,
    *,
    order: int = 16,
) -> np.ndarray:
    """Continue real samples of a potential to complex coordinates, with the operator S_θ.

    This turns V(r) into V(r₀ + (r − r₀) e^{iθ}) from the samples alone (Cerioni et al., 2013).
    The potential must level off towards the edges of the grid.

    Parameters
    ----------
    values : numpy.ndarray
        Real samples on a 1D, 2D or 3D grid that is centred on 0.
    spacing : float or sequence of float
        Of the grid: one number, or one for each axis.
    theta : float
        The angle, in radians.
    center : float or sequence of float, optional
        The fixed point r₀. By default 0.
    order : int, optional
        The length of the Daubechies filter.

    Returns
    -------
    numpy.ndarray
        Complex, of the shape of `values`.

    Warns
    -----
    RuntimeWarning
        If errors above a tenth of the potential are to be expected.

    Examples
    --------
    >>> import numpy as np, resonator
    >>> x = np.linspace(-12, 12, 161)
    >>> scaled = resonator.complex_scale(np.exp(-x**2), 0.15, 0.3)
    >>> bool(np.allclose(scaled, np.exp(-(x * np.exp(0.3j))**2), atol=1e-6))
    True
    """
    values = np.asarray(values)
    if values.dtype.kind not in "fiu" or not 1 <= values.ndim <= 3:
        raise InputError(
            f"values must be a real array of 1 to 3 dimensions, not {values.ndim}D of {values.dtype}"
        )
    if not np.isfinite(values).all():
        place = tuple(map(int, np.argwhere(~np.isfinite(values))[0]))
        raise InputError(f"values holds NaN or infinity at index {place}")
    steps = np.atleast_1d(np.asarray(spacing, float))
    if steps.shape not in ((1,), (values.ndim,)) or not np.all((steps > 0) & np.isfinite(steps)):
        raise InputError(
            f"spacing must be one positive number, or one for each of {values.ndim} axes, not {spacing}"
        )
    if not abs(theta) < np.pi / 2:
        raise InputError(f"theta must lie between −π/2 and π/2 radians, not {theta}")
    require_points(values.shape, 2 * daubechies(order).order - 1, "for the wavelet filters")
    steps = np.broadcast_to(steps, values.ndim)
    values = values.astype(float, order="C")
    axes = tuple((np.arange(n) - (n - 1) / 2) * h for n, h in zip(values.shape, steps, strict=True))
    table = None if axes[1:] else Interpolant(axes[0], values, 0 * values + scatter(values), radial=False)
    scaling = Scaling(method="similarity", center=None if center is None else tuple(np.atleast_1d(center)))
    job = Job(Potential(values=values), (), Grid((), tuple(steps)), scaling, numerics=Numerics(order))
    field = scaled_field(job, Samples(axes, Slabs(Communicator(), values.shape), values, table=table), theta)
    for text in field.warnings:
        warn(text, RuntimeWarning, stacklevel=2)
    assert field.values is not None
    return field.values
