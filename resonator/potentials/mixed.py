"""A complex potential in 2D or 3D, or in a crystal, as the real potential Re V + c Im V and a remainder.

That sum has the features, the steps and the limits of both parts, and so one survey and one design of the
axes serve for both. The sign of c is the one with which the parts do not cancel.
"""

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
        if not mpi.max(part.values.any()) and vanishes(imaginary):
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
