"""Which basis a job gets: wavelets, except where elements are measurably better."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from resonator.bases.elements import geometry_of
from resonator.bases.elements.basis import ElementBasis
from resonator.bases.interface import Basis, Report
from resonator.bases.wavelets import MOST_LEVELS
from resonator.hamiltonian.local import with_local_terms
from resonator.hamiltonian.term import TermMaker
from resonator.job import Job
from resonator.job.stretch import StretchedJob
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.analysis import analysed, as_complex, as_extended, as_shaped
from resonator.potentials.functions import window_energies
from resonator.potentials.samples import Samples, sample
from resonator.wavelets.filters import daubechies, for_dense_factors

if TYPE_CHECKING:
    from resonator.bases.elements.line.geometry import LineProblem
    from resonator.bases.elements.volume.geometry import VolumeProblem
    from resonator.bases.wavelets.volume.checkpoint import Checkpoints
    from resonator.potentials.extended.potential import ExtendedPotential

_SET = "set in the job"
_CONCENTRIC = "the steps are concentric spheres, on which elements end"
_SHARP = 3e-3  # of the potential's size: the part at the grid's own scale that shows a cusp or a step
_WALLED = 0.3  # of it: a difference from the threshold on the faces of the grid that no tail has
_RYDBERG = 3.5  # the principal quantum number up to which wavelets follow a series round many centres


class Posed(NamedTuple):
    """A job's potential, sampled and fitted for the job's windows."""

    job: Job
    samples: Samples
    potential: Any  # a `Profile`, a `VolumePotential` or an `ExtendedPotential`
    terms: Sequence[TermMaker]  # that could not join the samples
    extended: bool


def pose(job: Job, mpi: Communicator, terms: Sequence[TermMaker], report: Report) -> Posed:
    """Collective. Sample a job's potential, and find what it does far away."""
    if terms and isinstance(job, StretchedJob):
        raise InputError("added terms need one mass for all axes")
    report(0.0, "sampling the potential")
    samples, others = with_local_terms(sample(job, mpi), terms)
    report(0.5, "fitting the potential's far field")
    if job.virtual and len(samples.axes) > 1:
        raise InputError(f"window.virtual is for 1D and radial jobs, and this one is {len(samples.axes)}D")
    if extended := as_extended(job, samples, on_elements=bool(others)):
        return Posed(job, samples, extended, others, True)
    return Posed(job, samples, analysed(job, samples, smoothing=not others), others, False)


class _Drawback(NamedTuple):
    """Why elements do better than wavelets."""

    reason: str
    doubtful: bool = False  # whether wavelets are still worth a try, if the elements leave a doubt


class _Fallback:
    """A basis that is made only when something but its name is asked of it. That is collective."""

    def __init__(self, name: str, make: Callable[[], Basis]) -> None:
        self.name = name
        self._made = cache(make)

    def __getattr__(self, attribute: str) -> Any:
        return getattr(self._made(), attribute)


def bases_for(posed: Posed, checkpoints: "Checkpoints | None" = None) -> list[tuple[Basis, str]]:
    """Collective. List the bases to be tried in turn, each with its reason."""
    job, samples, potential, terms, extended = posed
    if extended:
        return bases_by_direction(job, potential, checkpoints)
    asked = job.numerics.basis
    on_line = len(samples.axes) == 1
    problem: Any = geometry_of(job, potential, terms)
    if not on_line:
        central = potential.concentric and asked != "wavelets"
        if central and (asked == "elements" or potential.varying_mass or not is_widespread(job, problem)):
            reason = "the mass is central" if potential.varying_mass else _CONCENTRIC
            return [(ElementBasis(problem), reason if asked == "auto" else _SET)]
        if samples.share:
            return _of_complex(job, problem, checkpoints)
        if shaped := as_shaped(job, samples, bool(terms)):
            ((basis, reason),) = bases_by_direction(job, shaped, checkpoints)
            return [(basis, reason if asked == "auto" else _SET)]
    if problem.samples.cusps:
        reason = "the point charges have smooth potentials that scatter as they do"
        bases = [(_wavelets(job, problem, checkpoints), reason if asked == "auto" else _SET)]
        if problem.in_field and asked == "auto":  # Axes that are long and fine at once may have no room.
            exact = _Fallback("elements", lambda: ElementBasis(geometry_of(job, analysed(job, samples))))
            bases.append((exact, ""))
        return bases
    elements = ElementBasis(problem)
    if asked == "elements":
        return [(elements, _SET)]
    obstacle = _line_obstacle(job, problem) if on_line else _volume_obstacle(job, problem)
    if terms:
        obstacle = "the added terms are written for elements"
    if asked == "wavelets":
        if obstacle:
            raise InputError(
                f'numerics.basis = "wavelets" cannot solve this job: {obstacle}. Leave the basis out'
            )
        return [(_wavelets(job, problem, checkpoints), _SET)]
    if obstacle:
        return [(elements, obstacle)]
    widespread = not on_line and is_widespread(job, problem)
    drawback = _line_drawback(job, problem) if on_line else _volume_drawback(job, problem, widespread)
    if drawback is None:
        bases = [(_wavelets(job, problem, checkpoints), "the potential is smooth")]
        return bases if widespread else [*bases, (elements, "")]
    fallback = _Fallback("wavelets", lambda: _wavelets(job, problem, checkpoints))
    return [(elements, drawback.reason), *[(fallback, "")] * drawback.doubtful]


def _of_complex(
    job: Job, volume: "VolumeProblem", checkpoints: "Checkpoints | None"
) -> list[tuple[Basis, str]]:
    """Wavelets count by a reduced resolvent, which is slow far below the axis beside a continuum."""
    asked = job.numerics.basis
    field = volume.field
    elements = ElementBasis(volume)
    if asked == "elements" or asked == "auto" and (volume.terms or job.scaling.center):
        return [(elements, _SET if asked == "elements" else "the job has added terms, or a centre")]
    shaped = field.samples.survey.broken and job.potential.formula or field.varying_mass
    if asked == "auto" and not shaped and not is_widespread(job, volume):
        if drawback := _volume_drawback(job, volume, widespread=False):
            return [(elements, drawback.reason)]
        if window_energies(job).max() > field.far.level:
            return [(elements, "the potential is complex, and few partial waves hold its resonances")]
    ((basis, reason),) = bases_by_direction(
        job, as_complex(job, field.samples, bool(volume.terms)), checkpoints
    )
    return [(basis, reason if asked == "auto" else _SET)]


def bases_by_direction(
    job: Job, potential: "ExtendedPotential", checkpoints: "Checkpoints | None" = None
) -> list[tuple[Basis, str]]:
    """Collective. List the one basis of a wire, a surface, a crystal, a saddle or a dot of any shape."""
    from resonator.bases.wavelets.extended.basis import WaveletExtended
    from resonator.bases.wavelets.extended.problem import ExtendedProblem

    problem = ExtendedProblem(potential, for_dense_factors(job.numerics.order))
    return [(WaveletExtended(problem, checkpoints), potential.description)]


def scatters_in_wavelets(job: Job, volume: "VolumeProblem") -> bool:
    """Collective. Choose for scattering. Partial waves serve while few, and alone hold a Coulomb tail."""
    if volume.field.far.charge or volume.field.varying_mass or job.numerics.basis == "elements":
        return False
    asked = job.numerics.basis == "wavelets"
    return asked or is_widespread(job, volume) and _volume_drawback(job, volume, widespread=True) is None


def is_widespread(job: Job, volume: "VolumeProblem") -> bool:
    """Collective. Whether partial waves would need too high a degree at the energies of the windows."""
    return volume.field.is_widespread(np.abs(window_energies(job) - volume.field.far.level).max() or 1.0)


def _wavelets(job: Job, problem: Any, checkpoints: "Checkpoints | None") -> Basis:
    """Those of a line or of a volume. Only the one is imported."""
    if len(problem.samples.axes) == 1:
        from resonator.bases.wavelets.line.basis import WaveletLine

        return WaveletLine(problem, daubechies(job.numerics.order))
    from resonator.bases.wavelets.volume.basis import WaveletVolume

    return WaveletVolume(problem, for_dense_factors(job.numerics.order), checkpoints)


def _line_obstacle(job: Job, line: "LineProblem") -> str | None:
    """What wavelets cannot represent."""
    reasons = {
        "the channels are coupled": bool(line.samples.entries),
        "the problem is radial": line.samples.radial is not None,
        "the potential has a hard wall": job.potential.wall is not None,
        "the mass varies": line.profile.varying_mass,
        "the potential has features that its grid does not show": bool(len(line.samples.survey.narrow)),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _line_drawback(job: Job, line: "LineProblem") -> _Drawback | None:
    profile = line.profile
    x = line.samples.axes[0]
    kinetic = np.maximum(window_energies(job).max() - profile.origin - profile(x), 0)
    levels = np.sqrt(2 * line.mass * kinetic).sum() * line.samples.spacings[0] / np.pi
    reasons = {
        "the job is a stack of layers": bool(job.layers),
        "the potential has steps or kinks": bool(len(profile.breaks)),
        "the potential has a Coulomb tail": bool(line.asymptotics.charge),
        f"the grid holds some {levels:.0f} levels up to the windows' top": levels > MOST_LEVELS,
    }
    return next((_Drawback(reason) for reason, holds in reasons.items() if holds), None)


def _volume_obstacle(job: Job, volume: "VolumeProblem") -> str | None:
    if not (volume.irregularity and job.scaling.method in ("similarity", "analytic")):
        return None
    return f"the {'field is' if volume.in_field else 'projectors or charges are'} to be turned with the grid"


def _volume_drawback(job: Job, volume: "VolumeProblem", widespread: bool) -> _Drawback | None:
    field = volume.field
    slabs = field.samples.slabs
    energies = window_energies(job)
    if volume.cores:
        one = len(field.samples.atoms) == 1 and field.is_central
        return _Drawback("the potential is that of one atom") if one else None
    if volume.in_field and not widespread:
        return _Drawback("few partial waves serve in the static field, and give even a tiny rate")
    size = slabs.largest(field.tamed)
    rough = field.roughness is not None and slabs.largest(field.roughness.parts) > _SHARP * size
    if rough and not (field.samples.closed_form and widespread):  # Such a formula's grid may just be coarse.
        return _Drawback("the potential has a cusp or a step")
    faces = [slabs.profile(np.abs(field.tamed), a, np.maximum)[[0, -1]] for a in range(len(slabs.shape))]
    if np.max(faces) > _WALLED * size:  # Partial waves may miss the splittings of a nearly round trap.
        trap = _Drawback("the potential rises to walls, and does not level off", doubtful=True)
        return trap if field.is_round(energies.max()) else None
    many = volume.mass * field.far.charge**2 > 2 * (field.far.level - energies.max()) * _RYDBERG**2
    if field.far.charge < 0 and not volume.in_field and (many or field.is_central):
        return _Drawback("a Coulomb tail binds a Rydberg series")
    scale = min(np.abs(energies - field.far.level).max(), slabs.largest(field.unscaled))
    if volume.tail(scale) and field.is_central:
        return _Drawback("the potential is nearly central, and has a long tail")
    return None
