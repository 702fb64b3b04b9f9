"""Checks that involve more than one table of a job."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from resonator.job.keys import split_key
from resonator.job.lattice import check_lattice
from resonator.job.matrix import check_symmetry, entry_name
from resonator.job.model import Job
from resonator.job.stretch import axis_masses
from resonator.job.values import listed, spread
from resonator.messages.errors import InputError
from resonator.messages.text import shown, suggestion
from resonator.tolerances import SLIGHT

if TYPE_CHECKING:
    from resonator.formulas.formula import Formula


def check_job(job: Job) -> None:
    """Raise `InputError` if the parts of the job contradict each other. The potential's file is not read."""
    potential = job.potential
    is_tabulated = potential.file or potential.values is not None or hasattr(potential.matrix, "shape")
    if job.scaling.method == "analytic" and (job.layers or is_tabulated):
        source = "layers" if job.layers else "tabulated values"
        raise InputError(f"scaling.method 'analytic' needs a formula; use 'auto' for {source}")
    if job.layers:
        _check_layers(job)
    _check_channels(job)
    if job.scattering.angles and (job.particle.angular_momentum != 0 or job.channels):
        raise InputError(
            "scattering.angles sums the partial waves of one central potential from ℓ = 0, so it needs "
            "particle.angular_momentum = 0 and no potential.matrix"
        )
    axes = job.dimension
    if potential.file is None:
        if axes not in (1, 2, 3):
            raise InputError(
                f"potential.function has {axes} required positional parameters; without a [grid] it needs "
                "one for each coordinate, from one to three"
            )
        if job.scaling.center is not None:
            spread(job.scaling.center, axes, "scaling.center", "the grid" if job.grid else "the potential")
    for key, formula in _formulas(job).items():
        if key == "particle.mass" and formula.is_complex:
            raise InputError("particle.mass must be real")
        if key != "particle.mass" or _is_radial(job):
            _check_coordinates(job, formula, key)
        if key == "particle.mass" and not formula.variables and not 0 < (mass := formula()) < float("inf"):
            raise InputError(f"{key} must be positive and finite, but {shown(formula.text)} is {mass:g}")
    if isinstance(potential.matrix, tuple) and potential.file is None:
        check_symmetry(potential.matrix, potential.parameters, _is_radial(job))
    if potential.wall is not None:
        _check_wall(job, potential.wall)
    if axes is not None:
        check_dimension(job, axes)


def check_dimension(job: Job, axes: int) -> None:
    """Check the keys that depend on the number of axes, which a file tells only once it is read."""
    potential = job.potential
    kind = "radial" if _is_radial(job) else f"{axes}D"
    if (count := len(potential.field)) not in (0, axes):
        wanted = "one number" if axes == 1 else f"a list of {axes} numbers, one for each axis"
        raise InputError(f"potential.field must be {wanted} in a {kind} job, but has {count}")
    if job.lattice is not None:
        check_lattice(job, job.lattice, axes)
    _check_spectra(job, axes, kind)
    mass = job.particle.mass
    if isinstance(mass, tuple) and not axis_masses(job):
        if axes > 1:
            raise InputError(f"a table for particle.mass is for 1D and radial jobs, but this one is {kind}")
        if _is_radial(job) and mass[0][0] < 0:
            raise InputError(f"particle.mass starts at r = {mass[0][0]:g}, but a radius cannot be negative")
    elif isinstance(mass, tuple) and len(mass) != axes:
        raise InputError(f"particle.mass has {len(mass)} numbers, one for each axis, but the job is {kind}")
    if isinstance(mass, str) and not _is_radial(job):
        _check_mass(_formulas(job)["particle.mass"], axes)
    if potential.pseudopotentials and not isinstance(mass, float):
        raise InputError("potential.pseudopotentials need one number for particle.mass")
    if axes != 3 and (potential.pseudopotentials or job.atoms):
        key = "potential.pseudopotentials" if potential.pseudopotentials else "[[atom]]"
        raise InputError(f"{key} needs a 3D potential, but this one is {kind}")
    if potential.pseudopotentials and potential.file is None and not job.atoms:
        raise InputError(
            "potential.pseudopotentials needs atoms: give each as an [[atom]] with element and position"
        )


def _check_spectra(job: Job, axes: int, kind: str) -> None:
    if job.absorption and (vector := job.absorption.polarisation) and not _is_radial(job):
        if len(vector) < axes:
            raise InputError(f"absorption.polarisation has {len(vector)} numbers, but the job is {kind}")
        if not any(vector[:axes]):
            raise InputError(f"absorption.polarisation is at right angles to every axis of this {kind} job")
    if job.ldos and isinstance(points := job.ldos.points, tuple):
        if (count := len(points[0])) != axes:
            example = "0.0" if axes == 1 else [0.0] * axes
            raise InputError(
                f"ldos.points has points with {count} number{'s' * (count > 1)}, but the job is {kind}; "
                f"one point is written [{example}]"
            )
        if _is_radial(job) and min(points)[0] < 0:
            raise InputError(f"ldos.points has r = {min(points)[0]:g}, but a radius cannot be negative")


def _is_radial(job: Job) -> bool:
    return job.particle.angular_momentum is not None


def _formulas(job: Job) -> dict[str, "Formula"]:
    """The job's formulas, by key. Of equal entries of a matrix, the first stands for all."""
    potential = job.potential
    places: dict[str, str] = {}
    rows = potential.matrix if isinstance(potential.matrix, tuple) and not potential.file else ()
    for i, row in enumerate(rows):
        for j, entry in enumerate(row):
            places[entry] = places.get(entry) or entry_name(i, j)
    texts = {"potential.formula": potential.formula, "particle.mass": job.particle.mass}
    formulas = {}
    for key, text in (texts | {key: entry for entry, key in places.items()}).items():
        if isinstance(text, str):
            from resonator.formulas.formula import Formula

            try:
                formulas[key] = Formula(text, potential.parameters)
            except InputError as error:
                raise InputError(str(error).replace("potential.formula", key)) from None
    return formulas


def _check_coordinates(job: Job, formula: "Formula", key: str) -> None:
    if extra := formula.variables - {"r", *("" if _is_radial(job) else "xyz"[: job.dimension])}:
        if _is_radial(job):
            raise InputError(f"{key} uses {min(extra)}, but a radial problem has only r")
        if job.channels:
            raise InputError(f"{key} uses {min(extra)}, but coupled channels have only x")
        if job.lattice is not None:
            raise InputError(
                f"{key} uses {max(extra)}, but lattice.vectors are {job.dimension}D; "
                "give each vector a number for each axis"
            )
        advice = "give grid.length a number for each axis"
        raise InputError(f"{key} uses {max(extra)}, but the grid is {job.dimension}D; {advice}")


def _check_mass(formula: "Formula", axes: int) -> None:
    allowed = ["x"] if axes == 1 else [*"xyz"[:axes], "r"]
    if extra := formula.variables - set(allowed):
        raise InputError(
            f"particle.mass uses {min(extra)}, but the potential is {axes}D, "
            f"so it may depend only on {', '.join(allowed)}"
        )


def _check_channels(job: Job) -> None:
    degrees = job.particle.angular_momentum
    if isinstance(degrees, tuple) and job.channels is None:
        raise InputError(
            "particle.angular_momentum is a list, which needs a potential.matrix; give one number"
        )
    if isinstance(degrees, tuple) and len(degrees) != job.channels:
        raise InputError(
            f"particle.angular_momentum is a list of length {len(degrees)}, but potential.matrix has "
            f"{job.channels} channels; give one number for each, or a single number for all"
        )
    if job.channels and job.grid is not None and (axes := len(job.grid.length)) > 1:
        raise InputError(f"potential.matrix is for 1D and radial jobs, but the grid is {axes}D")


def _check_layers(job: Job) -> None:
    if len(job.layers) == 1:
        raise InputError("a stack needs at least two [[layer]]: the first and the last go on for ever")
    for i, layer in enumerate(job.layers):
        is_outer = i in (0, len(job.layers) - 1)
        if is_outer and layer.thickness:
            raise InputError(
                f"layer.{i} has a thickness, but the first and the last layer go on for ever; "
                "leave it out, or add a layer outside this one"
            )
        if not is_outer and not layer.thickness:
            raise InputError(f"layer.{i}.thickness is missing: only the first and the last layer have none")
    if _is_radial(job):
        raise InputError("[[layer]] makes a 1D stack, which cannot have particle.angular_momentum")
    if job.grid is not None and len(job.grid.length) > 1:
        raise InputError(f"[[layer]] makes a 1D stack, but the grid is {len(job.grid.length)}D")
    if job.potential.threshold is not None:
        raise InputError("[[layer]] takes no potential.threshold: the outer layers are the thresholds")


def _check_wall(job: Job, wall: float | tuple[float, float]) -> None:
    if job.dimension not in (1, None):
        raise InputError(
            f"potential.wall is for 1D and radial jobs, but this one is {job.dimension}D; "
            "for a central potential, set particle.angular_momentum"
        )
    first, *second = listed(wall)
    text = f"[{first:g}, {second[0]:g}]" if second else f"{first:g}"
    if _is_radial(job) and first < 0:
        raise InputError(f"potential.wall is {text}, but a radius cannot be negative")
    if second and job.potential.threshold is not None:
        raise InputError("two walls take no potential.threshold: there is no continuum between them")
    # The grid of a Cartesian file lies where the file puts it.
    if job.grid is None or job.potential.file is not None and not _is_radial(job):
        return
    length = job.grid.length[0]
    start = 0.0 if _is_radial(job) else -length / 2
    end = start + length
    step = job.grid.spacing[0] * (1 + SLIGHT)  # Points between two walls need not include those.
    if not (start - step <= first and second[0] <= end + step if second else start <= first < end):
        raise InputError(
            f"potential.wall, {text}, is beyond the grid, which runs from {start:g} to {end:g}; "
            "move the wall, or raise grid.length"
        )


def check_parameters(job: Job, keys: Iterable[str]) -> None:
    """Refuse dotted `keys` that set a parameter which no formula uses, since they would change nothing."""
    names = [p[2] for p in map(split_key, keys) if p[:2] == ["potential", "parameters"] and p[2:]]
    swept = any(key.startswith(("potential.formula", "potential.matrix")) for key in job.sweep)
    swept |= any(isinstance(mass, str) for mass in job.sweep.get("particle.mass", ()))
    if not names or swept or job.potential.function is not None or callable(job.potential.matrix):
        return
    if not (formulas := _formulas(job)):
        source = "layers" if job.layers else "tabulated values"
        raise InputError(f"potential.parameters.{names[0]} has no effect on {source}")
    used = {name for formula in formulas.values() for name in formula.parameters}
    for name in names:
        if name not in used:
            hint = suggestion(name, sorted(used)) if used else "it has no parameters"
            raise InputError(f"potential.parameters.{name} is not in the formula; {hint}")
