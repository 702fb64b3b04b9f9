"""Checks that involve more than one table of a job."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from resonator.job.keys import split_key
from resonator.job.matrix import check_symmetry, formulas_of
from resonator.job.model import Job
from resonator.job.potential import spread
from resonator.messages.errors import InputError
from resonator.messages.text import shown, suggestion

if TYPE_CHECKING:
    from resonator.formulas.formula import Formula


def check_job(job: Job) -> None:
    """Raise `InputError` if the parts of the job contradict each other. The potential's file is not read."""
    potential = job.potential
    is_tabulated = potential.file or potential.values is not None or hasattr(potential.matrix, "shape")
    if job.layers:
        _check_layers(job)
    elif job.scaling.method == "analytic" and is_tabulated:
        raise InputError("scaling.method 'analytic' needs a formula; use 'auto' for tabulated values")
    _check_channels(job)
    if potential.file is None:
        _check_coordinates(job)
    if potential.wall is not None:
        _check_wall(job, potential.wall)
    if isinstance(job.particle.mass, str):
        _check_mass(job, job.particle.mass)
    if job.dimension is not None:
        check_dimension(job, job.dimension)


def check_dimension(job: Job, axes: int) -> None:
    """Of the keys that depend on the number of axes, which a file tells only once it is read."""
    field, kind = job.potential.field, "radial" if _is_radial(job) else f"{axes}D"
    if field and len(field) != axes:
        wanted = "one number" if axes == 1 else f"a list of {axes} numbers, one for each axis"
        raise InputError(f"potential.field must be {wanted} in a {kind} job, but has {len(field)}")
    for key, given in (
        ("potential.pseudopotentials", job.potential.pseudopotentials),
        ("[[atom]]", job.atoms),
    ):
        if given and axes != 3:
            raise InputError(f"{key} needs a 3D potential, but this one is {kind}")
    if job.potential.pseudopotentials and job.potential.file is None and not job.atoms:
        raise InputError(
            "potential.pseudopotentials needs atoms: give each as an [[atom]] with element and position"
        )


def _check_channels(job: Job) -> None:
    potential, degrees, count = job.potential, job.particle.angular_momentum, job.channels
    if isinstance(degrees, tuple) and count is None:
        raise InputError(
            "particle.angular_momentum is a list, which needs a potential.matrix; give one number"
        )
    if isinstance(degrees, tuple) and len(degrees) != count:
        raise InputError(
            f"particle.angular_momentum is a list of length {len(degrees)}, but potential.matrix has {count} "
            "channels; give one number for each, or a single number for all"
        )
    if count is None:
        return
    if job.grid is not None and len(job.grid.length) > 1:
        raise InputError(
            f"potential.matrix is for 1D and radial jobs, but the grid is {len(job.grid.length)}D"
        )
    allowed = {"r"} if _is_radial(job) else {"x", "r"}
    for text, key in ({} if potential.file else formulas_of(potential.matrix)).items():
        if extra := _formula(text, potential.parameters, key).variables - allowed:
            has = "a radial problem has only r" if _is_radial(job) else "coupled channels have only x"
            raise InputError(f"{key} uses {min(extra)}, but {has}")
    check_symmetry(potential.matrix, potential.file is not None, potential.parameters, _is_radial(job))


def _formula(text: str, parameters: Mapping[str, float], key: str = "potential.formula") -> "Formula":
    """A parsed formula, whose errors name `key`."""
    from resonator.formulas.formula import Formula

    try:
        return Formula(text, parameters)
    except InputError as error:
        raise InputError(str(error).replace("potential.formula", key)) from None


def _is_radial(job: Job) -> bool:
    return job.particle.angular_momentum is not None


def _check_layers(job: Job) -> None:
    if _is_radial(job):
        raise InputError("[[layer]] makes a 1D stack, which cannot have particle.angular_momentum")
    if job.grid is not None and len(job.grid.length) > 1:
        raise InputError(f"[[layer]] makes a 1D stack, but the grid is {len(job.grid.length)}D")
    if job.scaling.method == "analytic":
        raise InputError("scaling.method 'analytic' needs a formula; use 'auto' for layers")
    if job.potential.threshold is not None:
        raise InputError(
            "potential.threshold does not go with [[layer]]: the outer layers are the thresholds"
        )


def _check_coordinates(job: Job) -> None:
    axes = job.dimension
    if axes not in (1, 2, 3):
        raise InputError(
            f"potential.function has {axes} required positional parameters; without a [grid] it needs "
            "one for each coordinate, from one to three"
        )
    if job.scaling.center is not None:
        spread(job.scaling.center, axes, "scaling.center", "the grid" if job.grid else "the potential")
    if job.potential.formula is None:
        return
    allowed = {"r"} if _is_radial(job) else {"r", *"xyz"[:axes]}
    extra = _formula(job.potential.formula, job.potential.parameters).variables - allowed
    if extra and _is_radial(job):
        raise InputError(f"potential.formula uses {min(extra)}, but a radial problem has only r")
    if extra:
        raise InputError(
            f"potential.formula uses {max(extra)}, but the grid is {axes}D; "
            "give grid.length a number for each axis"
        )


def _check_wall(job: Job, wall: float) -> None:
    if job.dimension not in (1, None):
        raise InputError(
            f"potential.wall is for 1D and radial jobs, but this one is {job.dimension}D; "
            "for a central potential, set particle.angular_momentum"
        )
    if _is_radial(job) and wall < 0:
        raise InputError(f"potential.wall is {wall:g}, but a radius cannot be negative")
    # The grid of a Cartesian file lies where the file puts it.
    if job.grid is None or job.potential.file is not None and not _is_radial(job):
        return
    length = job.grid.length[0]
    start, end = (0.0, length) if _is_radial(job) else (-length / 2, length / 2)
    if not start <= wall < end:
        raise InputError(
            f"potential.wall, {wall:g}, is beyond the grid, which runs from {start:g} to {end:g}; "
            "move the wall, or raise grid.length"
        )


def _check_mass(job: Job, text: str) -> None:
    formula = _formula(text, job.potential.parameters, "particle.mass")
    if _is_radial(job) or job.dimension not in (1, None):
        kind = "radial" if _is_radial(job) else f"{job.dimension}D"
        raise InputError(
            f"particle.mass may be a formula only in a 1D job; this one is {kind}: give a number"
        )
    if extra := formula.variables - {"x"}:
        raise InputError(f"particle.mass uses {min(extra)}, but it may depend only on x")
    if not formula.variables and not 0 < (mass := formula()) < float("inf"):
        raise InputError(f"particle.mass must be positive and finite, but {shown(text)} is {mass:g}")


def check_parameters(job: Job, keys: Iterable[str]) -> None:
    """Refuse dotted `keys` that set a parameter which no formula uses, since they would change nothing."""
    names = [
        parts[2] for parts in map(split_key, keys) if parts[:2] == ["potential", "parameters"] and parts[2:]
    ]
    swept_formulas = any(
        key.startswith(("potential.formula", "potential.matrix")) for key in job.sweep
    ) or any(isinstance(mass, str) for mass in job.sweep.get("particle.mass", ()))
    if not names or job.potential.function is not None or callable(job.potential.matrix) or swept_formulas:
        return
    texts = [text for text in (job.potential.formula, job.particle.mass) if isinstance(text, str)]
    texts += [] if job.potential.file else formulas_of(job.potential.matrix)
    if not texts:
        source = "layers" if job.layers else "tabulated values"
        raise InputError(f"potential.parameters.{names[0]} has no effect on {source}")
    used = {name for text in texts for name in _formula(text, job.potential.parameters).parameters}
    for name in names:
        if name not in used:
            hint = suggestion(name, sorted(used)) if used else "it has no parameters"
            raise InputError(f"potential.parameters.{name} is not in the formula; {hint}")
