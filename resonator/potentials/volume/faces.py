"""Refusing samples that run on through a face of their grid, as a wire or a surface does."""

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.functions import window_energies
from resonator.potentials.samples import Samples

_INWARD = 0.15  # of an axis: the plane with which a face is compared
_SAME = 0.05  # of the depth of a face's well: a change from that plane that is none
_FELT = 0.1  # of the windows' scale: the least such depth


def require_isolated(job: Job, samples: Samples) -> None:
    """Collective. A formula is judged at its horizon instead, and a periodic cell by its vacuum."""
    if job.potential.formula is not None or samples.cell is not None:
        return
    slabs, energies = samples.slabs, window_energies(job)
    for axis, name in enumerate("xyz"[: len(samples.axes)]):
        lowest = -slabs.profile(-samples.values, axis, np.maximum)
        highest = slabs.profile(samples.values, axis, np.maximum)
        scale = max(np.ptp(energies), energies.max() - lowest.min())
        inward = int(_INWARD * len(lowest))
        for face, inner, sign in ((0, inward, "−"), (-1, -1 - inward, "+")):
            depth = min(highest[face], energies.max() + scale) - lowest[face]
            runs_on = depth > _FELT * scale and abs(lowest[face] - lowest[inner]) < _SAME * depth
            if runs_on and lowest[face] < energies.max():
                raise InputError(
                    f"the potential runs on unchanged through the {sign}{name} face of its grid, where it is "
                    f"between {lowest[face] / job.units.hartree:.4g} and {highest[face] / job.units.hartree:.4g}. "
                    "Wires, slabs and surfaces are not supported; a potential must level off, or confine, in all "
                    "directions"
                )
