"""From a job's samples to its potential everywhere: between them, and beyond them."""

from typing import TYPE_CHECKING

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.functions import mass_at, mass_varies
from resonator.potentials.samples import Samples, looks_extended
from resonator.tolerances import COARSEST_AIM, decay

if TYPE_CHECKING:
    from resonator.potentials.extended.potential import ExtendedPotential
    from resonator.potentials.line.profile import Profile
    from resonator.potentials.volume.field import VolumePotential

_MOST_POINTS = 1e6  # of a basis round smoothed point charges
_ONE_CENTRE = "needs a potential round one centre, and this is a wire, a surface, a crystal or a saddle"


def as_extended(job: Job, samples: Samples, on_elements: bool = False) -> "ExtendedPotential | None":
    """Collective. Give a wire, a surface, a crystal or a saddle as such, and None for any other potential.

    What needs one centre, as terms `on_elements` do, takes a given grid as the whole of space. That holds
    below the levels of its faces.
    """
    survey = samples.survey
    if samples.share:
        from resonator.potentials.mixed import dies_away
        from resonator.potentials.volume.slope import without_slope

        extended = (
            samples.crystal or survey.extended or any(job.potential.field) or looks_extended(job, samples)
        )
        if not extended and dies_away(samples) and not without_slope(samples)[1].any():
            return None
        return as_complex(job, samples, on_elements)
    if survey.refusal or not (samples.crystal or survey.extended or looks_extended(job, samples)):
        return None
    if obstacle := _obstacle(job, on_elements):
        if _needs_axes(job, samples):
            raise InputError(f"{obstacle} {_ONE_CENTRE}")
        return None
    if mass_varies(job):
        raise InputError(f"a formula for particle.mass {_ONE_CENTRE}")
    from resonator.potentials.extended.limits import Setting
    from resonator.potentials.extended.potential import ExtendedPotential
    from resonator.potentials.volume.field import open_face

    setting = Setting.of(job, samples.crystal, len(samples.axes))
    potential = ExtendedPotential(setting, samples)
    # Faces that show no profile have no thresholds. Below their levels the grid is the whole of space.
    if not (potential.source.settled or samples.crystal or open_face(job, samples, setting.mass)):
        return None
    if setting.threshold is None or potential.has_level(setting.threshold):
        return potential
    if _needs_axes(job, samples) or open_face(job, samples, setting.mass):
        raise InputError(
            f"potential.threshold = {job.potential.threshold:g} is no level to which V tends anywhere. "
            "Leave it out: the thresholds of a wire, a surface or a crystal are found from its profiles"
        )
    return None


def as_complex(job: Job, samples: Samples, on_elements: bool) -> "ExtendedPotential":
    """Collective. Give any complex potential as one with an axis of its own kind for each direction."""
    from resonator.potentials.mixed import mixed_job

    if obstacle := _obstacle(job, on_elements):
        raise InputError(f"{obstacle} cannot be combined with this complex potential")
    return on_axes(mixed_job(job, samples.share), samples)


def as_shaped(job: Job, samples: Samples, on_elements: bool) -> "ExtendedPotential | None":
    """Collective. Give a 2D or 3D potential as one whose steps or mass are integrated over wavelets.

    It is None if there are neither, or if the job rules that out and can do without.
    """
    varying = mass_varies(job)
    if not (varying or samples.survey.broken and job.potential.formula):
        return None
    if obstacle := _obstacle(job, on_elements):
        if varying:
            raise InputError(f"{obstacle} needs a mass that is constant, or central like every step")
        return None
    try:
        potential = on_axes(job, samples)
    except InputError:
        if varying:
            raise
        return None
    return potential if varying or potential.integrated or any(potential.planes) else None


def on_axes(job: Job, samples: Samples) -> "ExtendedPotential":
    """Collective. It raises if the job's threshold is none of the potential's levels."""
    from resonator.potentials.extended.limits import Setting
    from resonator.potentials.extended.potential import ExtendedPotential

    setting = Setting.of(job, samples.crystal, len(samples.axes))
    potential = ExtendedPotential(setting, samples)
    if setting.threshold is not None and not potential.has_level(setting.threshold):
        raise InputError(f"potential.threshold = {job.potential.threshold:g} is no level to which V tends")
    return potential


def _obstacle(job: Job, on_elements: bool) -> str | None:
    """What rules out an axis of its own kind for each direction."""
    obstacles = {
        "a term that is written for elements": on_elements,
        'numerics.basis = "elements"': job.numerics.basis == "elements",
        f'scaling.method = "{job.scaling.method}"': job.scaling.method in ("similarity", "analytic"),
        "scaling.center": job.scaling.center is not None,
    }
    return next((name for name, holds in obstacles.items() if holds), None)


def _needs_axes(job: Job, samples: Samples) -> bool:
    return samples.crystal is not None or samples.survey.extended and job.grid is None


def analysed(job: Job, samples: Samples, smoothing: bool = False) -> "Profile | VolumePotential":
    """Collective. Fit the tails and find the thresholds. With `smoothing`, point charges may be smoothed."""
    if _needs_axes(job, samples):
        raise InputError(f"scaling the whole grid {_ONE_CENTRE}")
    if len(samples.axes) == 1:
        from resonator.potentials.line.profile import Profile

        return Profile(job, samples)
    from resonator.potentials.volume.field import VolumePotential
    from resonator.potentials.volume.slope import without_slope

    if job.potential.wall is not None:
        raise InputError(f"potential.wall is for 1D jobs, and this potential is {len(samples.axes)}D")
    mass = mass_at(job)
    if (
        smoothing
        and len(samples.axes) == 3
        and samples.closed_form
        and not (samples.share or mass_varies(job))
    ):
        samples = _with_smooth_charges(job, samples, mass)
    # A job lies in a static field by its own word, or by its data.
    samples, slopes = without_slope(samples)
    if job.potential.field:
        slopes = slopes + np.array(job.potential.field) * job.units.hartree / job.units.bohr
    return VolumePotential(job, samples, mass, slopes)


def _with_smooth_charges(job: Job, samples: Samples, mass: float) -> Samples:
    """For wavelets, unless one charge alone suits partial waves, or they are too sharp for even axes."""
    from resonator.potentials.volume.cusps import cusps_of, smoothed

    if job.numerics.basis == "elements" or job.scaling.method in ("similarity", "analytic"):
        return samples
    cusps = cusps_of(samples, mass)
    if len(cusps) < (1 if job.numerics.basis == "wavelets" else 2):
        return samples
    # Their states decay by about an e-fold in each reach.
    span = np.ptp([cusp.place for cusp in cusps], axis=0) + decay(COARSEST_AIM) * max(c.reach for c in cusps)
    if np.prod(span * max(cusp.wavenumber for cusp in cusps) / np.pi) > _MOST_POINTS:
        return samples
    return smoothed(samples, cusps)
