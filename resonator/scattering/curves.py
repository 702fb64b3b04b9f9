"""From a job and its energies to its curves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from resonator.bases.choice import scatters_in_wavelets
from resonator.bases.elements.line.geometry import LineProblem
from resonator.bases.interface import Report
from resonator.eigen.engines import Engine
from resonator.hamiltonian.local import with_local_terms
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job, MassTable
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.analysis import analysed, as_extended
from resonator.potentials.asymptotics import Asymptotics
from resonator.potentials.functions import mass_varies
from resonator.potentials.samples import sample
from resonator.potentials.volume.slope import without_slope
from resonator.scattering.ball import Ball
from resonator.scattering.energies import NO_THRESHOLD
from resonator.scattering.estimates import Findings
from resonator.scattering.lengths import low_energy_fields
from resonator.scattering.line import scatter_on_line
from resonator.scattering.model import Curves
from resonator.scattering.scale import require_level, with_window
from resonator.scattering.volume import scatter_in_volume
from resonator.wavelets.filters import for_dense_factors

if TYPE_CHECKING:
    from resonator.potentials.extended.potential import ExtendedPotential

_IN_FIELD = "scatter needs free flight far away, and {} leaves none; use solve"
_COULOMB = (
    "the potential has a Coulomb tail: phases are relative to the Coulomb phase, and the other "
    "curves follow from those"
)
_POOR = 0.05  # radians: an error of the phase that earns a warning


def require_free_flight(job: Job) -> None:
    """Refuse a job in a static field."""
    if any(job.potential.field):
        raise InputError(_IN_FIELD.format("potential.field"))


def find_curves(
    job: Job,
    energies: np.ndarray,
    engine: Engine,
    mpi: Communicator,
    terms: Sequence[TermMaker],
    report: Report,
) -> Curves:
    """Compute the curves at `energies`, in the job's units. The engine is not named yet. Collective."""
    hartree = job.units.hartree
    with mpi.agreeing():
        asked = with_window(job, energies)
    report(0.0, "sampling the potential")
    samples, terms = with_local_terms(sample(asked, mpi), terms)
    if len(samples.axes) > 1 and (mass_varies(job) or isinstance(job.particle.mass, tuple)):
        raise InputError(
            "in 2D and 3D scatter needs one number for particle.mass. "
            "For a central mass and potential, set particle.angular_momentum"
        )
    if extended := as_extended(asked, samples, on_elements=bool(terms)):
        return _conductance(job, extended, energies, engine, report)
    if samples.share and job.numerics.basis == "wavelets":
        raise InputError(
            'in 2D and 3D scatter takes a complex potential only with numerics.basis = "elements"'
        )
    if samples.slope or (len(samples.axes) > 1 and without_slope(samples)[1].any()):
        raise InputError(_IN_FIELD.format("the potential's uniform slope"))
    with mpi.agreeing():
        require_level(asked)
    potential = analysed(asked, samples)
    kind = LineProblem if len(samples.axes) == 1 else Ball
    geometry = kind(asked, cast(Any, potential), terms)
    thresholds = _thresholds(geometry.asymptotics, energies, job)
    low_energy = {}
    if job.scattering.angles:
        from resonator.scattering.angular import scatter_by_angle

        findings = scatter_by_angle(asked, cast(LineProblem, geometry), energies * hartree, mpi, report)
    elif isinstance(geometry, LineProblem):
        with mpi.agreeing():
            low_energy = low_energy_fields(geometry.profile, job.units.bohr, bool(terms))
        findings = scatter_on_line(geometry, energies * hartree, mpi, report)
    elif not (terms or samples.share) and scatters_in_wavelets(asked, geometry):
        from resonator.scattering.centres import scatter_from_centres

        filters = for_dense_factors(job.numerics.order)
        findings = scatter_from_centres(geometry, filters, energies * hartree, report)
    else:
        findings = scatter_in_volume(geometry, energies * hartree, mpi, report)
    dimension = 3 if geometry.samples.radial else len(geometry.samples.axes)
    area = job.units.bohr ** (dimension - 1)
    units = {name: area for name in findings.estimate.values if name.endswith("cross_section")}
    values = {name: curve / units.get(name, 1.0) for name, curve in findings.estimate.values.items()}
    errors = {name: curve / units.get(name, 1.0) for name, curve in findings.estimate.errors.items()}
    channels = tuple(replace(one, threshold=one.threshold / hartree) for one in findings.channels)
    return replace(
        Curves(job, "", mpi.size, dimension, energies, values, errors, thresholds),
        channels=channels if "s_matrix" in values else (),
        coulomb=findings.charged,
        warnings=(*geometry.samples.warnings, *samples.survey.doubts, *_warnings(findings, energies, job)),
        basis=findings.basis,
        angles=job.scattering.angles,
        **low_energy,
    )


def _conductance(
    job: Job, potential: "ExtendedPotential", energies: np.ndarray, engine: Engine, report: Report
) -> Curves:
    from resonator.bases.wavelets.extended.problem import ExtendedProblem
    from resonator.scattering.leads import require_two_ends, scatter_between_leads

    require_two_ends(potential)
    samples = potential.samples
    problem = ExtendedProblem(potential, for_dense_factors(job.numerics.order))
    # Below its first threshold a wire is pinched off, and conducts nothing.
    thresholds = _thresholds(problem.asymptotics, energies.max(keepdims=True), job)
    findings = scatter_between_leads(problem, engine, energies * job.units.hartree, report)
    estimate = findings.estimate
    sizes = samples.slabs.mpi.size, len(samples.axes)
    curves = Curves(job, "", *sizes, energies, estimate.values, estimate.errors, thresholds)
    warnings = (*samples.warnings, *samples.survey.doubts, *findings.warnings)
    return replace(curves, warnings=warnings, basis=findings.basis)


def _thresholds(asymptotics: Asymptotics, energies: np.ndarray, job: Job) -> tuple[float, ...]:
    """In the job's units. Each energy must lie above the lowest."""
    levels = [level + asymptotics.origin for level in asymptotics.thresholds]
    if not levels:
        raise InputError(NO_THRESHOLD)
    if energies.min() * job.units.hartree <= levels[0]:
        raise InputError(
            f"scattering.energies: {energies.min():g} is not above any threshold, so no channel is open "
            f"there; the lowest is {levels[0] / job.units.hartree:.8g} {job.units.energy}"
        )
    return tuple(level / job.units.hartree for level in levels)


def _warnings(findings: Findings, energies: np.ndarray, job: Job) -> list[str]:
    warnings = [_COULOMB, *findings.warnings] if findings.charged else list(findings.warnings)
    if isinstance(job.particle.mass, MassTable):
        warnings.append("the errors of the curves take the interpolated table of particle.mass as exact")
    error = findings.estimate.errors.get("phase_shift", np.zeros(len(energies)))
    if (poor := np.isfinite(error) & (error > _POOR)).any():
        worst = np.argmax(np.where(poor, error, 0))
        warnings.append(
            f"the phase is uncertain by more than {_POOR:g} radians at {poor.sum()} of the energies, "
            f"and by {error[worst]:.1g} at {energies[worst]:g} {job.units.energy}"
        )
    return warnings
