"""Warnings on a 2D or 3D result: what is missing from it, and what only the user can supply."""

from collections.abc import Iterator, Sequence

import numpy as np

from resonator.job import Job
from resonator.states.spectrum import Spectrum
from resonator.states.verdicts import Verdict

_POOR = 1e-3  # an error, relative to the distance from the threshold, that earns a warning
_FINE = 1e-4  # unless it is below this share of the state's kinetic energy

_REMEDIES = {
    "tail": "the potential beyond the grid is not known well enough. Give data that reach further out",
    "noise": "noise in the data limits it. Give more digits",
    "resampling": "the data are too sparse to interpolate. Give more points",
    "grid": "the potential is too sharp for its samples, as at a step or a cusp. Give more points",
    "continuation": 'the samples cannot be continued well enough. Leave scaling.method to "auto"',
    "box": "it lies too near the threshold or the continuum",
    "solver": "the eigensolver's own error limits it",
}
_ROUGH_FORMULA = "partial waves converge slowly on it, as at a step or a cusp off the centre"
_OBJECTIONS = {
    "unconverged": "did not converge",
    "moves": "still moves with θ",
    "undetermined": "stands still but is not determined",
}


def warnings_on(spectrum: Spectrum, job: Job) -> Iterator[str]:
    search, hartree = spectrum.search, job.units.hartree
    far, closed_form = search.data.far, search.data.samples.closed_form

    def place(group: Sequence[Verdict], example: Verdict) -> str:
        value = (example.energy + far.level) / hartree
        shown = f"{value.real:.6g}" + (f"{value.imag:+.3g}i" if value.imag else "")
        return f"at {shown}" + (f" (and {len(group) - 1} more)" if group[1:] else "")

    def remedy(verdict: Verdict) -> str:
        cause = _cause(verdict)
        return _ROUGH_FORMULA if cause == "grid" and closed_form else _REMEDIES[cause]

    scale = min((stage.scale for stage in search.stages), default=float("inf"))
    if job.potential.threshold is not None and far.doubt > 0.01 * scale:
        edge = max(far.alternatives, key=lambda other: abs(other.level - far.level)).level
        yield f"potential.threshold is {job.potential.threshold:g}, but the potential ends at {edge / hartree:g}"
    for stage in search.stages:
        kind = "resonances" if stage.plan.opens else "bound states"
        if not stage.fits:
            yield f"the windows reach so high that their {kind} need more memory than there is. Use more nodes"
        elif not stage.counted:
            yield f"the number of {kind} in the windows could not be confirmed, and some may be missing"
    if search.masked is not None:
        top = max(float(np.exp(stage.sectors[-1].stop)) for stage in search.stages if stage.plan.opens)
        width = 4 * np.sqrt(search.masked * (top + search.masked)) / hartree
        yield (
            f"the errors of the data mask resonances that are wider than {width:.2g} at the windows' top, "
            "and such states may be missing. Give more digits, and data that reach further out"
        )
    if spectrum.poor_angle:
        defect = search.at(search.theta).defect
        cause = f"the samples cannot be continued to θ = {search.theta:g}: V_θ is off by {defect:.0%} or more"
        if spectrum.method == "analytic":
            cause = f"the formula has a pole, a kink or a step in the sector swept by θ = {search.theta:g}"
        yield f'{cause}. That counts in `error`, and states may be missing. Leave scaling.method to "auto"'
    for objection, finding in _OBJECTIONS.items():
        if group := [v for v in spectrum.doubtful if v.objection == objection]:
            best = min(group, key=lambda v: v.error / abs(v.energy))
            advice = "" if objection == "unconverged" else f". If it is a state: {remedy(best)}"
            yield f"the eigenvalue {place(group, best)} {finding}, and is not reported{advice}"
    poor = [v for v in spectrum.states if v.error > max(_POOR * abs(v.energy), _FINE * v.size)]
    for cause in dict.fromkeys(map(_cause, poor)):
        group = [v for v in poor if _cause(v) == cause]
        worst = max(group, key=lambda v: v.error / abs(v.energy))
        yield f"the state {place(group, worst)} is uncertain by {worst.error / hartree:.1g}: {remedy(worst)}"
    if narrow := [v for v in spectrum.states if not v.bound and abs(v.energy.imag) < v.error]:
        yield f"the resonance {place(narrow, narrow[0])} has a width below its error, so its lifetime is not resolved"


def _cause(verdict: Verdict) -> str:
    """Dependence on θ is a symptom; the cause is the largest of the other terms."""
    return max((cause for cause in verdict.budget if cause != "angle"), key=lambda c: verdict.budget[c])
