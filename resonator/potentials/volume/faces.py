"""Refusing samples that run on through a face of their grid, as a wire or a surface does."""

from math import prod

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.asymptotics import weyl_density
from resonator.potentials.functions import window_energies
from resonator.potentials.samples import Samples

_INWARD = 0.15  # of an axis: the plane with which a face is compared
_SAME = 0.05  # of the depth of a face's well: a change from that plane that is none
_FELT = 0.1  # of the windows' scale: the least such depth
_OPEN = 0.5  # states on a face, by Weyl's law: as many as lie below an oscillator's lowest level


def require_isolated(job: Job, samples: Samples, mass: float) -> None:
    """Collective. Windows below a face's continuum pass. A periodic cell is judged by its vacuum."""
    if samples.isolated or samples.cell is not None:
        return
    slabs, energies = samples.slabs, window_energies(job)
    top, across = energies.max(), len(samples.axes) - 1
    density = weyl_density(np.maximum(top - samples.values, 0), mass, across)
    for axis, name in enumerate("xyz"[: len(samples.axes)]):
        lowest = -slabs.profile(-samples.values, axis, np.maximum)
        highest = slabs.profile(samples.values, axis, np.maximum)
        states = slabs.profile(density, axis) * prod(samples.spacings) / samples.spacings[axis]
        scale = max(np.ptp(energies), top - lowest.min())
        inward = int(_INWARD * len(lowest))
        for face, inner, sign in ((0, inward, "−"), (-1, -1 - inward, "+")):
            depth = min(highest[face], top + scale) - lowest[face]
            runs_on = depth > _FELT * scale and abs(lowest[face] - lowest[inner]) < _SAME * depth
            if (runs_on or samples.isolated is False) and states[face] > _OPEN:
                low, high = np.array([lowest[face], highest[face]]) / job.units.hartree
                raise InputError(
                    f"the potential runs on through the {sign}{name} face of its grid, where it is "
                    f"between {low:.4g} and {high:.4g}. Wires, slabs and surfaces are not supported; a "
                    "potential must level off, or confine, in all directions"
                )
