"""From a path, a mapping or a typed job to a validated `Job`."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import prod
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from resonator.job import keys
from resonator.job import values as read
from resonator.job.consistency import check_job, check_parameters
from resonator.job.keys import KEYS, SOURCES, split_key, with_key
from resonator.job.lattice import completed_lattice
from resonator.job.limits import MOST_POINTS, MOST_SEARCHES, require_at_most
from resonator.job.mapping import unpack
from resonator.job.model import Job, MassTable, Rectangle
from resonator.job.potential import completed_grid, completed_particle, completed_potential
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
    overrides = overrides or {}
    if isinstance(job, str | PathLike):
        mapping = unpack(_read_file(Path(job)))
        directory = Path(job).parent
    elif isinstance(job, Job):
        mapping = _without_derived_size(unpack(job), overrides)
        directory = Path(job.directory or ".")
    elif isinstance(job, Mapping):
        mapping = unpack(job)
        directory = Path()
    else:
        raise InputError(f"a job must be a path, a mapping or a Job, not {shown(job)}")
    for key, value in overrides.items():
        mapping = with_key(mapping, key, unpack(value, key, 1))
    result = validated(mapping, directory.absolute())
    _check_limits(result)
    _check_virtual(result)
    if need_windows and not result.windows:
        raise InputError(_NO_WINDOW)
    check_parameters(result, [*overrides, *result.sweep])
    return result


def asking(job: Job) -> Job:
    """The job, if it asks for states or for curves, as each point of a sweep must."""
    spectra = {name: own for name in ("absorption", "ldos") if (own := getattr(job, name))}
    if not (job.windows or job.scattering.energies or spectra):
        raise InputError(f"{_NO_WINDOW}, or scattering.energies, absorption.energies or ldos.energies")
    for name in (name for name, own in spectra.items() if not own.energies and not job.windows):
        raise InputError(f"the job needs {name}.energies, or a [[window]] for them to cover")
    return job


def _check_virtual(job: Job) -> None:
    for i, window in enumerate(job.windows):
        if isinstance(window, Rectangle) and window.virtual:
            if (job.dimension or 1) > 1:
                raise InputError(
                    f"window.{i}.virtual is for 1D and radial jobs, and this one is {job.dimension}D"
                )
            if isinstance(job.particle.mass, MassTable):
                raise InputError(
                    f"window.{i}.virtual needs particle.mass as a formula or as rows: a virtual state grows "
                    "outwards, and so depends on the mass beyond the last of its samples"
                )
            if not window.imag[0] <= 0 <= window.imag[1]:
                raise InputError(f"window.{i}.virtual asks for real poles, so window.{i}.imag must include 0")


def _read_file(path: Path) -> dict[str, Any]:
    """The tables of a job file. An error in its TOML quotes the line."""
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


def _without_derived_size(mapping: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """An array ties grid.length to grid.spacing, so that setting one of them frees the other."""
    potential = table(mapping.get("potential", {}), "potential")
    if "values" not in potential and not hasattr(potential.get("matrix"), "shape"):
        return mapping
    touched = {".".join(split_key(key)[:2]) for key in overrides}
    if "grid.length" in touched and "grid.spacing" not in touched:
        return with_key(mapping, "grid.spacing", None)
    if touched & {"grid.spacing", "potential.values", "potential.matrix"}:
        return with_key(mapping, "grid.length", None)
    return mapping


def validated(mapping: Mapping[str, Any], directory: Path) -> Job:
    """The job of a plain mapping, with every check but the limits on its sizes."""
    parts: dict[str, Any] = {"potential": {}, "window": [], "sweep": {}}
    parts |= table(mapping, "a job")
    sweep = _read_sweep(parts["sweep"])
    potential = table(parts["potential"], "potential")
    # A source, a parameter or points that only [sweep] gives take the first of its values.
    for key, values in sweep.items():
        name = key.removeprefix("potential.")
        if name in SOURCES and not potential.keys() & SOURCES:
            potential[name] = values[0]
        elif name.startswith("parameters."):
            given = table(potential.get("parameters", {}), "potential.parameters")
            potential["parameters"] = {name.removeprefix("parameters."): values[0]} | given
        elif key == "ldos.points":
            parts["ldos"] = {"points": values[0]} | table(parts.get("ldos", {}), "ldos")
    found = keys.read_keys([Job], parts | {"potential": potential, "sweep": sweep}, "")
    job = Job(**found, directory=directory)
    job = replace(job, potential=completed_potential(job, directory))
    job = replace(job, lattice=completed_lattice(job), grid=completed_grid(job))
    job = replace(job, particle=completed_particle(job, directory))
    check_job(job)
    for key, values in sweep.items():
        with_key(parts, key, values[0])
    return job


def _check_limits(job: Job) -> None:
    require_at_most(job.channels or 1, MOST_SEARCHES, "potential.matrix has {} channels")
    for key, declaration, value in keys.walk(job):
        if "largest" in declaration:
            advice = ". For more states, give the window as real and imag" * key.endswith("count")
            require_at_most(max(read.listed(value)), declaration["largest"], f"{key} is {{}}", advice)
        elif "most" in declaration:
            limit, entries = declaration["most"]
            require_at_most(len(value), limit, f"{'the job' if key in KEYS else key} has {{}} {entries}")


def _read_sweep(value: Any) -> dict[str, tuple[Any, ...]]:
    """The values by dotted key. Only the keys are checked here: a bad value fails its own point."""
    sweep = {}
    for key, values in _flattened(table(value, "sweep"), ""):
        try:
            key = ".".join(split_key(key))
        except InputError as error:
            raise InputError(f"in [sweep]: {error}") from None
        if (
            key.partition(".")[0] == "sweep"
            or key.endswith((".values", ".function"))
            and "parameters" not in key
        ):
            raise InputError(f"{key} cannot be swept")
        if key in sweep:
            raise InputError(f"{key} is in [sweep] twice")
        sweep[key] = values
    points = prod(read.count_of(values, f'sweep."{key}"') for key, values in sweep.items())
    require_at_most(points, MOST_POINTS, "[sweep] has {} points", " points")
    return {key: read.series(values, f'sweep."{key}"', _swept_value) for key, values in sweep.items()}


def _flattened(entries: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    for name, value in entries.items():
        key = f"{prefix}{name}"
        is_listed = prefix.removesuffix(".") in keys.LISTS_OF_TABLES and name.isdecimal()
        if isinstance(value, Mapping) and key == "particle.mass":
            is_listed = bool(value.keys() & keys.keys_of(MassTable).keys())
        if isinstance(value, Mapping) and (is_listed or key in KEYS or key in keys.NAMED_BY_USER):
            yield from _flattened(table(value, key), f"{key}.")
        else:
            yield key, value


def _swept_value(value: Any, key: str) -> Any:
    """A value that JSON can hold."""
    value = read.plain(value)
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list):
        return [_swept_value(item, key) for item in value]
    if isinstance(value, Mapping):
        return {name: _swept_value(item, key) for name, item in table(value, key).items()}
    if isinstance(value, str | PathLike):
        return fspath(value)
    return value if isinstance(value, int) else read.number(value, f"each value of {key}")
