"""A job's potential as real samples on a grid, in hartree and bohr, split over the ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from resonator.formulas.formula import Formula
from resonator.job import Job, Rectangle
from resonator.messages.errors import InputError
from resonator.parallel.memory import require_room
from resonator.parallel.slabs import Slabs
from resonator.parallel.team import Team
from resonator.potentials.radial import Interpolant, RadialGrid
from resonator.potentials.tails import Tail, line_tails, one_tail
from resonator.tables.noise import correlated
from resonator.potentials.volume.far_field import FarField
from resonator.potentials.volume.frame import Frame
from resonator.potentials.volume.outline import outline

Function = Callable[[Sequence[np.ndarray]], np.ndarray]  # of one broadcastable coordinate an axis


@dataclass(frozen=True, eq=False)
class Samples:
    axes: tuple[np.ndarray, ...]
    slabs: Slabs
    values: np.ndarray  # this rank's part, as are the next two
    noise: np.ndarray | None = None  # standard deviation of the random error of each value
    bias: np.ndarray | None = None  # estimate of the systematic error of each value
    function: Function | None = None  # the potential at any real point, where it is known
    closed_form: bool = False  # `function` may take complex points too
    radial: RadialGrid | None = None
    tails: tuple[Tail, ...] = ()  # left and right in 1D, else one
    warnings: tuple[str, ...] = ()
    outline: tuple[Frame, FarField] | None = None  # in 2D and 3D

    @property
    def spacings(self) -> tuple[float, ...]:
        if self.radial:
            return (self.radial.spacing,)
        return tuple(float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in self.axes)

    @property
    def charge(self) -> float:
        """Z of the strongest attractive tail −Z/r, or 0."""
        return max(max(-tail.terms.get(1, 0.0), 0.0) for tail in self.tails)

    @property
    def threshold(self) -> float:
        return min(tail.level for tail in self.tails)


def sample(job: Job, team: Team) -> Samples:
    """Collective."""
    if job.potential.formula is not None or job.potential.function is not None:
        samples = _from_function(job, team)
    elif job.particle.angular_momentum is None:
        samples = _from_table(job, team)
    else:
        samples = _from_curve(job, team)
    given = job.potential.threshold
    center = job.scaling.center and fixed_point(samples, job.scaling.center, job.units.bohr)
    return with_tails(samples, None if given is None else given * job.units.hartree, center)


def with_tails(samples: Samples, level: float | None, center: Sequence[float] | None = None) -> Samples:
    """Collective."""
    values, slabs = samples.values, samples.slabs
    rounding = np.zeros_like(values) if samples.noise is None else samples.noise
    tails: tuple[Tail, ...]
    if samples.radial:
        tails = (one_tail(samples.axes[0], values, rounding, level, 0.0),)
    elif values.ndim == 1:
        tails = line_tails(samples.axes[0], values, rounding, level)
    else:
        frame, far, measured = outline(slabs, samples.axes, values, samples.noise, level, center)
        power, origin = far.leading_power, tuple(map(float, frame.center))
        terms = {} if power is None else {power: far.charge if power == 1 else 0.0}
        tails = (Tail(far.level, terms, origin, scatter=measured),)
        samples = replace(samples, outline=(frame, far))
    # One side may be a wall, whose scatter says nothing of the rest.
    scatters = [tail.scatter for tail in tails]
    noisy = min(max(scatters), 4 * min(scatters))
    if not samples.closed_form and noisy > 1e-15 * slabs.largest(values):
        rounding = np.maximum(rounding, noisy)
    return replace(samples, tails=tails, noise=rounding if slabs.largest(rounding) else None)


def fixed_point(samples: Samples, center: tuple[float, ...] | None, unit: float = 1.0) -> tuple[float, ...]:
    """The centre of the rotation on each axis, from one given in units of `unit` bohr."""
    if samples.radial:
        if center is not None and any(center):
            raise InputError("scaling.center must be 0 in a radial problem")
        return (0.0,)
    if center is None:
        return tuple(float(axis[0] + axis[-1]) / 2 for axis in samples.axes)
    if len(center) not in (1, len(samples.axes)):
        raise InputError(f"scaling.center has {len(center)} numbers, and the grid {len(samples.axes)} axes")
    fixed = tuple(float(x) * unit for x in np.broadcast_to(center, len(samples.axes)))
    for x, axis in zip(fixed, samples.axes, strict=True):
        if not axis[0] < x < axis[-1]:
            raise InputError(
                f"scaling.center = {x / unit:g} lies outside the grid, "
                f"{axis[0] / unit:g} to {axis[-1] / unit:g}"
            )
    return fixed


def require_points(
    shape: tuple[int, ...], order: int, remedy: str = "Set a smaller grid.spacing or a larger grid.length"
) -> None:
    if min(shape) < 2 * order - 1:
        raise InputError(
            f"the grid has {' × '.join(map(str, shape))} points, too few for the wavelet filters, which need "
            f"{2 * order - 1} an axis. {remedy}"
        )


def _from_function(job: Job, team: Team) -> Samples:
    assert job.grid is not None
    shape, spacings = job.grid.shape, [step * job.units.bohr for step in job.grid.spacing]
    require_points(shape, job.numerics.order)
    require_room(shape, team)
    radial = None
    if job.particle.angular_momentum is None:
        axes = tuple((np.arange(n) - (n - 1) / 2) * step for n, step in zip(shape, spacings, strict=True))
    else:
        radial = RadialGrid.reaching(
            job.grid.length[0] * job.units.bohr, spacings[0], job.particle.angular_momentum
        )
        axes = (radial.points,)
    slabs = Slabs.over(team, [len(axis) for axis in axes])
    with team.agreeing():
        function = _function(job)
        points = slabs.spread(axes)
        values = function(points)
        bad = ~np.isfinite(values) | (np.imag(values) != 0)
        if bad.any():
            index = tuple(np.argwhere(bad)[0])
            place = ", ".join(f"{np.broadcast_to(p, bad.shape)[index] / job.units.bohr:g}" for p in points)
            key = "potential.formula" if job.potential.formula else "potential.function"
            at_origin = not radial and not any(np.broadcast_to(p, bad.shape)[index] for p in points)
            hint = ". A singularity at the origin needs particle.angular_momentum" if at_origin else ""
            raise InputError(f"{key} gives {values[index]} at ({place}); it must be real and finite{hint}")
    return Samples(
        axes, slabs, np.ascontiguousarray(values.real), function=function, closed_form=True, radial=radial
    )


def _function(job: Job) -> Function:
    potential, units, radial = job.potential, job.units, job.particle.angular_momentum is not None
    formula = None if potential.formula is None else Formula(potential.formula, potential.parameters)

    def evaluate(points: Sequence[np.ndarray]) -> np.ndarray:
        points = [p / units.bohr for p in points]
        if formula is None:
            values = _call(potential.function, points)
        else:
            named = dict(zip("xyz", points, strict=False))
            if "r" in formula.variables:
                named["r"] = points[0] if radial else np.sqrt(reduce(np.add, [p * p for p in points]))
            values = formula(**{name: named[name] for name in formula.variables})
        shape = np.broadcast_shapes(*(p.shape for p in points))
        with np.errstate(all="ignore"):
            return np.broadcast_to(values, shape) * (potential.factor * units.hartree)

    return evaluate


def _call(function: Callable[..., np.ndarray] | None, points: list[np.ndarray]) -> np.ndarray:
    assert function is not None
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(*points)) * 1.0
        return np.broadcast_to(values, np.broadcast_shapes(*(p.shape for p in points)))
    except Exception as error:  # Whatever the user's code raises, the other ranks must hear of it.
        raise InputError(
            f"potential.function failed on {len(points)} coordinate arrays: {error!r}"
        ) from error


def _from_table(job: Job, team: Team) -> Samples:
    from resonator.tables.tabulated import load_tabulated

    table = load_tabulated(job, team)
    steps = [float(axis[1] - axis[0]) / job.units.bohr for axis in table.axes if len(axis) > 1]
    sparse = f"The potential is sampled only every {max(steps, default=0):.2g} {job.units.length}: "
    require_points(
        table.shape, job.numerics.order, sparse + "give finer data, or set grid.spacing to resample it"
    )
    require_room(table.shape, team)
    slabs = Slabs.over(team, table.shape)
    is_rounded = isinstance(table.rounding, np.ndarray) or table.rounding > 0
    noise = correlated(table.rounding, table.values) if is_rounded else None
    return Samples(table.axes, slabs, table.values, noise, table.bias, warnings=table.warnings)


def _from_curve(job: Job, team: Team) -> Samples:
    from resonator.tables.tabulated import load_curve

    assert job.particle.angular_momentum is not None
    with team.agreeing():
        curve = load_curve(job)
    table, units, warnings = (
        Interpolant(curve.r, curve.values, curve.rounding),
        job.units,
        list(curve.warnings),
    )
    if job.grid is not None and job.potential.values is None:
        length, spacing = job.grid.length[0] * units.bohr, job.grid.spacing[0] * units.bohr
        if length > curve.r[-1] + spacing:
            warnings.append(
                "grid.length reaches past the table's last row; the potential is taken as level there"
            )
    else:
        tops = [w.real[1] if isinstance(w, Rectangle) else w.target.real for w in job.windows]
        top = max(tops) * units.hartree if tops else float(curve.values[-1])
        length, spacing = float(curve.r[-1]), table.spacing(job.particle.mass, top)
    if not table.reaches_origin and curve.values[0] <= max(curve.values[1], curve.values[-1]):
        warnings.append(
            f"the table starts at r = {curve.r[0] / units.bohr:g} with no wall above its last value; "
            "it is continued to the origin along its tangent, and that counts in `error`"
        )
    radial = RadialGrid.reaching(length, spacing, job.particle.angular_momentum)
    require_points((radial.count - radial.lead,), job.numerics.order)
    require_room((radial.count,), team)
    r = radial.points
    return Samples(
        (r,),
        Slabs.over(team, r.shape),
        table(r),
        table.noise(r),
        table.bias(r),
        function=lambda points: table(points[0]),
        radial=radial,
        warnings=tuple(warnings),
    )
