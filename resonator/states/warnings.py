"""Warnings on a result: what is missing from it, and what only the user can supply."""

from collections.abc import Iterator, Sequence

from resonator.job import Job
from resonator.states.spectrum import Spectrum
from resonator.states.verdicts import Verdict
from resonator.tolerances import LINE_AIM, MINOR, SLIGHT

_REMEDIES = {
    "tail": "the potential beyond the grid is not known well enough. Give data that reach further out",
    "vacuum": "the images in the periodic cell limit it. Give a larger cell",
    "noise": "noise in the data limits it. Give more digits",
    "resampling": "the data are too sparse to interpolate. Give more points",
    "grid": "the potential is too sharp for its samples, as at a step or a cusp. Give more points",
    "continuation": "the samples cannot be continued well enough. Give more digits, or more points",
    "box": "it lies too near the threshold or the continuum",
    "solver": "the eigensolver's own error limits it",
}
_ROUGH_FORMULA = "the basis converges slowly on it, as at a singularity or a sharp edge"
_FORCED = 'Leave scaling.method to "auto"'
_OBJECTIONS = {
    "unconverged": "did not converge",
    "moves": "still moves with θ",
    "undetermined": "stands still but is not determined",
}


def warnings_on(spectrum: Spectrum, job: Job, unresolved: Sequence[Verdict]) -> Iterator[str]:
    """`unresolved` are the resonances whose width is below its error."""
    yield from _on_search(spectrum, job)
    problem = spectrum.problem
    hartree = job.units.hartree

    def place(group: Sequence[Verdict], example: Verdict) -> str:
        value = (example.energy + problem.asymptotics.origin) / hartree
        shown = f"{value.real:.6g}" + (f"{value.imag:+.3g}i" if value.imag else "")
        return f"at {shown}" + (f" (and {len(group) - 1} more)" if group[1:] else "")

    def remedy(verdict: Verdict) -> str:
        if verdict.cause == "grid" and problem.samples.closed_form:
            return _ROUGH_FORMULA
        if verdict.cause == "continuation" and job.scaling.method != "auto":
            return f"the samples cannot be continued well enough. {_FORCED}"
        return _REMEDIES[verdict.cause]

    def obstacle(verdict: Verdict) -> str:
        """To the tolerance. No basis is refined below the errors of the data, so those come first."""
        budget = verdict.budget
        data = max(budget.keys() - {"angle", "grid", "box"}, key=lambda cause: (budget[cause], cause))
        of_basis = budget[data] < MINOR * verdict.error
        if of_basis and verdict.stage.cramped:
            return "a finer basis needs more memory than there is"
        if MINOR * verdict.error < LINE_AIM * (verdict.size + abs(problem.asymptotics.origin)):
            return "double precision allows little better"
        if of_basis:
            return remedy(verdict)
        if problem.samples.closed_form and data in ("noise", "continuation"):
            return "the formula's samples cannot be continued well enough" + f". {_FORCED}" * (
                job.scaling.method != "auto"
            )
        return _REMEDIES[data]

    for target, held in spectrum.short.items():
        point = (target.point.real + problem.asymptotics.origin) / hartree
        yield f"only {held} of {target.count} eigenvalues lie nearer to {point:.6g} than the continuum does"
    for objection, finding in _OBJECTIONS.items():
        if group := [v for v in spectrum.unsettled if v.objection == objection]:
            best = min(group, key=lambda v: v.error / abs(v.energy))
            advice = "" if objection == "unconverged" else f". If it is one: {remedy(best)}"
            yield f"the eigenvalue {place(group, best)} {finding}, so a state may be missing{advice}"
    for cause in dict.fromkeys(v.cause for v in spectrum.uncertain):
        group = [v for v in spectrum.uncertain if v.cause == cause]
        worst = max(group, key=lambda v: v.error / abs(v.energy))
        yield f"the state {place(group, worst)} is uncertain by {worst.error / hartree:.1g}: {remedy(worst)}"
    tolerance = problem.effort.tolerance
    if group := [v for v in spectrum.states if 0 < tolerance < v.error and v not in spectrum.uncertain]:
        worst = max(group, key=lambda v: v.error)
        yield (
            f"the state {place(group, worst)} has an error of {worst.error / hartree:.2g}, above "
            f"numerics.tolerance: {obstacle(worst)}"
        )
    if unresolved:
        shown = place(unresolved, unresolved[0])
        yield f"the resonance {shown} has a width below its error, so its lifetime is not resolved"


def _on_search(spectrum: Spectrum, job: Job) -> Iterator[str]:
    search = spectrum.search
    problem = spectrum.problem
    hartree = job.units.hartree
    given = job.potential.threshold
    edge = problem.asymptotics.edge
    scale = min((stage.scale for stage in search.stages), default=float("inf"))
    if given is not None and abs(given * hartree - edge) > SLIGHT * scale:
        yield f"potential.threshold is {given:g}, but the potential ends at {edge / hartree:g}"
    for stage in search.stages:
        kind = stage.region.kind
        if not stage.fits:
            yield f"the {kind} in the windows need more memory than there is, and are missing"
        elif not stage.counted:
            yield f"the number of {kind} in the windows could not be confirmed, and some may be missing"
    if search.rydberg is not None:
        yield (
            "the Coulomb tail binds an endless Rydberg series. It was followed down to a binding energy of "
            f"{search.rydberg / hartree:.3g}"
        )
    if search.masked is not None:
        corner = (search.masked + problem.asymptotics.origin) / hartree
        remedy = "" if problem.samples.closed_form else ". Give more digits, and data that reach further out"
        yield (
            f"from about {corner.real:.3g}{corner.imag:+.2g}i down, echoes of what is not known of the "
            f"potential mask broad resonances, and such states may be missing{remedy}"
        )
    if poor := spectrum.plan.method.poor:
        scaled = poor[min(poor)]
        missing = ", and states may be missing" * spectrum.poorly_scaled
        cause = f"the samples cannot be continued to θ = {scaled.theta:g}: V_θ is {scaled.defect:.0%} off"
        if scaled.method == "analytic":
            cause = f"the formula has a pole, a kink or a step in the sector swept by θ = {scaled.theta:g}"
        yield f"{cause}. That counts in `error`{missing}" + f". {_FORCED}" * (job.scaling.method != "auto")
