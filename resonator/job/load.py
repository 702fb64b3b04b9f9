"""From a path, a mapping or a typed job to a validated `Job`."""

import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from resonator.job.atoms import read_atoms
from resonator.job.consistency import check_job, check_parameters
from resonator.job.keys import SOURCES, section, split_key, with_key
from resonator.job.limits import check_bulk, check_limits
from resonator.job.mapping import unpack
from resonator.job.model import Job
from resonator.job.potential import read_grid, read_layers, read_potential
from resonator.job.search import read_numerics, read_particle, read_scaling, read_scattering, read_windows
from resonator.job.sweep import read_sweep
from resonator.job.units import Units, energy_unit, length_unit, mass_unit
from resonator.job.values import table
from resonator.messages.errors import InputError
from resonator.messages.text import decode, shown

MAX_JOB_BYTES = 2**24  # a larger file is a potential that was named as the job by mistake
_NO_WINDOW = "the job needs a [[window]] with real and imag, or with target and count"


def as_job(
    job: str | PathLike[str] | Mapping[str, Any] | Job,
    overrides: Mapping[str, Any] | None = None,
    *,
    need_windows: bool = True,
) -> Job:
    """Validate a job, after changing some of its keys.

    A relative `potential.file` starts from the job file's folder, or from the working directory for a
    mapping. The `Job` remembers that folder, so later overrides start there too.

    Parameters
    ----------
    job : str, path, mapping or Job
        A job file, a mapping of the same shape, or a typed job.
    overrides : mapping, optional
        Values by dotted key, as the option ``--set`` takes them.
    need_windows : bool
        Whether a job without a window is refused.

    Returns
    -------
    Job
        With its defaults filled in and its units in their standard spelling.

    Raises
    ------
    InputError
        With a message that names the key at fault.

    Examples
    --------
    >>> from resonator import as_job
    >>> well = {"potential": {"formula": "-exp(-x**2)"}, "window": [{"target": -0.5, "count": 1}]}
    >>> job = as_job(well, {"particle.mass": 2})
    >>> job.particle.mass, job.dimension
    (2.0, 1)
    """
    if isinstance(job, str | PathLike):
        mapping, directory = _read_file(Path(job)), Path(job).absolute().parent
    elif isinstance(job, Job):
        mapping, directory = unpack(job), Path(job.directory or ".").absolute()
        values, matrix = (getattr(job.potential, name, None) for name in ("values", "matrix"))
        if overrides and (values is not None or hasattr(matrix, "shape")):
            mapping = _without_derived_length(mapping, overrides)
    elif isinstance(job, Mapping):
        mapping, directory = unpack(job), Path.cwd()
    else:
        raise InputError(f"a job must be a path, a mapping or a Job, not {shown(job)}")
    overrides = overrides or {}
    check_bulk(mapping)
    check_bulk(overrides)
    changed = mapping
    for key, value in overrides.items():
        changed = with_key(changed, key, value)
    result = validated(changed, directory)
    check_limits(result)
    if need_windows and not result.windows:
        raise InputError(_NO_WINDOW)
    check_parameters(result, [*overrides, *result.sweep])
    return result


def asking(job: Job) -> Job:
    """The job, if it asks for states or for scattering curves, as each point of a sweep must."""
    if not job.windows and not job.scattering.energies:
        raise InputError(f"{_NO_WINDOW}, or scattering.energies")
    return job


def _read_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_JOB_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"the job file {path} does not exist") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the job file {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_JOB_BYTES:
        raise InputError(f"{path} is over {MAX_JOB_BYTES >> 20} MB, too large for a job file")
    text = decode(data).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is not a valid TOML job file: it is nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = "; use straight quotes" if re.search("[“”‘’]", line) else ""
        hint = "; put a path with backslashes in single quotes" if "\\" in line else hint
        quoted = f": {shown(line)}" if line else ""
        raise InputError(f"{path} is not a valid TOML job file: {error}{quoted}{hint}") from None


def _without_derived_length(mapping: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """An array ties grid.length to grid.spacing, so that setting one of them frees the other."""
    touched = {".".join(split_key(key)[:2]) for key in overrides}
    if "grid.length" in touched and "grid.spacing" not in touched:
        return with_key(mapping, "grid.spacing", None)
    if touched & {"grid.spacing", "potential.values", "potential.matrix"}:
        return with_key(mapping, "grid.length", None)
    return mapping


def validated(mapping: Mapping[str, Any], directory: Path) -> Job:
    """The job of a plain mapping, with every check but the limits on its sizes."""
    parts = section(mapping, "")
    sweep = read_sweep(parts.get("sweep"))
    units = section(parts.get("units"), "units")
    particle = read_particle(parts.get("particle"))
    radial = particle.angular_momentum is not None
    layers = read_layers(parts.get("layer"))
    potential = read_potential(_with_swept(parts.get("potential"), sweep), directory, radial, bool(layers))
    job = Job(
        potential,
        read_windows(parts.get("window")),
        read_grid(parts.get("grid"), potential, radial),
        read_scaling(parts.get("scaling")),
        particle,
        Units(
            energy_unit(units.get("energy", Units.energy)),
            length_unit(units.get("length", Units.length)),
            mass_unit(units.get("mass", Units.mass)),
        ),
        read_numerics(parts.get("numerics")),
        sweep,
        directory,
        layers,
        read_atoms(parts.get("atom")),
        read_scattering(parts.get("scattering")),
    )
    check_job(job)
    for key, values in sweep.items():
        with_key(parts, key, values[0])
    return job


def _with_swept(potential: Any, sweep: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
    """A file, formula or parameter that only [sweep] gives takes the first of its values."""
    entries = section(potential, "potential")
    for key, values in sweep.items():
        name = key.removeprefix("potential.")
        if name in SOURCES and not entries.keys() & SOURCES:
            entries[name] = values[0]
        elif name.startswith("parameters."):
            given = table(entries.get("parameters", {}), "potential.parameters")
            entries["parameters"] = {name.removeprefix("parameters."): values[0]} | given
    return entries
