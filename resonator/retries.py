"""Solving a 1D or radial job again where the first outcome falls short, with what the job leaves open."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from resonator.messages.errors import InputError, SolverError
from resonator.outcome import Outcome
from resonator.parallel.team import Team
from resonator.scaling.choice import Adjustments
from resonator.spectrum.advice import finer_spacing, resolving_spacing

_MOST_RETRIES = 3  # each costs about as much as the first try
_WIDER = 0.15  # radians: the room that the first choice of angles leaves, once more
_LONGER = 10.0  # times the margin: states a hundred times nearer to the threshold fit
_FINEST = 8.0  # times finer than the data's own grid; beyond that it is the data that limit
_WORTHWHILE = 0.5  # a retry that settles nothing must shrink the worst error by this factor


def best_outcome(first: Outcome, retry: Callable[[Adjustments], Outcome], team: Team) -> Outcome:
    """Collective. The first outcome, or the best of a few more if it has gaps or uncertain states."""
    best, tried = first, {first.problem.adjustments}
    for _ in range(_MOST_RETRIES):
        change = team.broadcast(next((change for change in _remedies(best) if change not in tried), None))
        if change is None:
            break
        tried.add(change)
        try:
            outcome = retry(change)
        except (InputError, SolverError):  # The job did not ask for this setting, so it is no error of its.
            continue
        if team.broadcast(_is_better(outcome, best)):
            best = outcome
    return best


def _remedies(outcome: Outcome) -> Iterator[Adjustments]:
    """Changes that address the shortcomings, the likeliest first."""
    problem, claim = outcome.problem, outcome.claim
    job, now, exterior = problem.job, problem.adjustments, problem.scheme.method == "exterior"
    free_method = job.scaling.method == "auto"
    kinds = {gap.kind for gap in claim.gaps}
    doubtful = [gap.eigenvalue for gap in claim.gaps if gap.eigenvalue]
    troubled = [*outcome.uncertain, *doubtful]
    resonances = [t for t in troubled if not t.bound]
    causes = {t.cause for t in troubled}
    hidden = "masking" in kinds or any(not t.bound for t in doubtful)
    # The disc excuses a weakly bound state only once a larger box has been tried. A Coulomb series never ends.
    pushed_out = any(gap.kind == "weak binding" for gap in claim.excused) and now.margin == 1
    cramped = pushed_out or bool(kinds & {"weak binding", "Coulomb"}) or "box" in causes

    if job.grid is None:
        spacing = problem.scheme.axes[0].spacing
        spacings = [finer_spacing(problem, t) for t in troubled if t.cause == "grid"]
        spacings += [
            resolving_spacing(problem, gap.energy.real) for gap in claim.gaps if gap.kind == "resolution"
        ]
        if spacings and now.refinement < _FINEST:
            yield replace(now, refinement=min(now.refinement * spacing / min(spacings), _FINEST))
    if exterior:
        if cramped:
            yield replace(now, margin=now.margin * _LONGER)
        if hidden and problem.has_tail:
            yield replace(now, blended=True)
        elif free_method and (hidden or any(t.cause in ("tail", "noise") for t in resonances)):
            if not problem.has_tail and len(problem.thresholds) == 1:
                yield replace(now, method="similarity")
    elif free_method and (cramped or hidden or "continuation" in kinds | causes):
        yield replace(now, method="exterior")
    near_the_ray = any(t.cause == "box" or t.objection == "moves" for t in resonances)
    if not job.scaling.thetas and (near_the_ray or "masking" in kinds):
        yield replace(now, widening=now.widening + _WIDER)


def _is_better(new: Outcome, old: Outcome) -> bool:
    """It loses no state, and has fewer gaps, or else more states, or else much smaller errors."""
    unmatched = list(new.states)
    for state in sorted(old.states, key=lambda state: state.error):
        twin = min(unmatched, key=lambda other: abs(other.energy - state.energy), default=None)
        if twin is not None and abs(twin.energy - state.energy) <= 3 * (twin.error + state.error):
            unmatched.remove(twin)
        elif new.claim.gaps or state not in old.uncertain:
            return False

    def standing(outcome: Outcome) -> tuple[bool, int]:
        return not outcome.claim.gaps, len(outcome.states)

    def worst(outcome: Outcome) -> float:
        return max((state.error / abs(state.energy) for state in outcome.uncertain), default=0.0)

    if standing(new) != standing(old):
        return standing(new) > standing(old)
    return worst(new) < _WORTHWHILE * worst(old) or (
        worst(new) <= worst(old) and new.claim.radius < _WORTHWHILE * old.claim.radius
    )
