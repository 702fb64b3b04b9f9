"""A complex potential in 2D or 3D, or in a crystal, as the real potential Re V + c Im V and a remainder.

That sum has the features, the steps and the limits of both parts, and so one survey and one design of the
axes serve for both. The sign of c is the one with which the parts do not cancel.
"""

from contextlib import suppress
from dataclasses import replace
from functools import wraps
from typing import Any, cast

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.functions import Function, along_axes, potential_function
from resonator.potentials.imaginary import parts_of, vanishes
from resonator.potentials.samples import MatrixEntry, Samples, from_function, sample
from resonator.potentials.survey import horizon_points
from resonator.tolerances import COARSEST_AIM, ROUGH

_SHARE = 5**0.5 - 1  # |c|: no ratio that the strengths of two parts are likely to have


def sample_mixed(job: Job, mpi: Communicator) -> Samples:
    """Collective."""
    real, imaginary = parts_of(job)
    if (function := potential_function(imaginary)) is None:
        return _from_tables(real, imaginary, mpi)
    for share in (_SHARE, -_SHARE):
        samples = sample(mixed_job(job, share), mpi)
        own = function if samples.crystal is None else along_axes(function, samples.crystal.directions)
        part = replace(
            from_function(imaginary, cast(Function, own), samples.axes, mpi), crystal=samples.crystal
        )
        if not part.slabs.largest(part.values) and vanishes(imaginary):
            return samples
        if share < 0 or _is_alike(samples.values - share * part.values, part):
            break
    return replace(samples, imaginary=(MatrixEntry(imaginary, part, ((0, 0),)),), share=share)


def mixed_job(job: Job, share: float) -> Job:
    """The real job whose formula or function is the real part plus a share of the imaginary one."""
    real, imaginary = parts_of(job)
    keys: dict[str, Any] = {}
    if real.potential.formula is not None:
        keys["formula"] = f"{real.potential.formula} + {share!r}*({imaginary.potential.formula})"
    elif (first := real.potential.function) is not None and (second := imaginary.potential.function):
        keys["function"] = wraps(first)(lambda *points: first(*points) + share * second(*points))
    return replace(real, potential=replace(real.potential, **keys))


def imaginary_range(samples: Samples) -> tuple[float, float]:
    """Collective. The least and the greatest of Im V and 0."""
    values = samples.imaginary[0].samples.values
    return -samples.slabs.mpi.max(-values.min(initial=0)), samples.slabs.mpi.max(values.max(initial=0))


def dies_away(samples: Samples) -> bool:
    """Collective. Whether Im V does all round: a function at the horizon, and a table towards its faces."""
    part = samples.imaginary[0].samples
    slabs = part.slabs
    size = slabs.largest(part.values)
    if part.function is None:
        faces = [
            slabs.profile(np.abs(part.values), axis, np.maximum)[[0, -1]] for axis in range(len(part.axes))
        ]
        return bool(np.max(faces) < ROUGH * size)
    with slabs.mpi.agreeing(), suppress(InputError):
        return not np.any(np.abs(part.function(list(horizon_points(len(part.axes))))) > COARSEST_AIM * size)
    return False


def _is_alike(real: np.ndarray, imaginary: Samples) -> bool:
    """Collective. Whether the parts have one sign, on the whole, where the imaginary one is not 0."""
    mpi = imaginary.slabs.mpi
    level = mpi.sum(real.sum()) / np.prod(imaginary.slabs.shape)
    return bool(mpi.sum(np.sum((real - level) * imaginary.values)) >= 0)


def _from_tables(real: Job, imaginary: Job, mpi: Communicator) -> Samples:
    if real.potential.periodic or real.lattice is not None:
        raise InputError("a complex table cannot be periodic: each part would have its cell cut elsewhere")
    samples = sample(real, mpi)
    part = sample(imaginary, mpi)
    share = _SHARE if _is_alike(samples.values, part) else -_SHARE
    noise = [own * factor for own, factor in ((samples.noise, 1), (part.noise, _SHARE)) if own is not None]
    return replace(
        samples,
        values=samples.values + share * part.values,
        noise=np.linalg.norm(noise, axis=0) if noise else None,
        imaginary=(MatrixEntry(imaginary, part, ((0, 0),)),),
        share=share,
    )
