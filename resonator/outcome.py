"""What the searches of one problem amount to: its states, and what may be claimed of the windows."""

from dataclasses import dataclass, replace

from resonator.problem import Problem
from resonator.regions.windows import Box
from resonator.search import Searches
from resonator.spectrum.completeness import Claim, claim
from resonator.spectrum.findings import Findings
from resonator.spectrum.selection import Trajectory, select

_POOR = 1e-3  # an error, relative to the distance from the threshold, that calls for a remedy


@dataclass(frozen=True, eq=False)
class Outcome:
    problem: Problem
    bound: list[Findings]  # θ = 0 first; empty if no window lies below the threshold
    rotated: list[Findings]  # by angle, without what `bound` covers
    trajectories: list[Trajectory]  # all that were met
    states: list[Trajectory]  # in the windows, by energy
    claim: Claim

    @property
    def uncertain(self) -> list[Trajectory]:
        return [state for state in self.states if state.error > _POOR * abs(state.energy)]


def evaluate(problem: Problem, searches: Searches) -> Outcome:
    """Collective on the ranks that share the grid."""
    team = problem.scheme.slabs.team
    rotated = [_without_bound(problem, found) for found in searches.rotated]
    trajectories = select(searches.bound, team) + select(rotated, team)
    inside = sorted((t for t in trajectories if _in_windows(problem, t)), key=lambda t: t.energy.real)
    states = [t for t in inside if t.objection is None]
    claimed = claim(problem, searches.bound, rotated, inside)
    return Outcome(problem, searches.bound, rotated, trajectories, states, claimed)


def _without_bound(problem: Problem, found: Findings) -> Findings:
    """Leave out what the search for bound states has covered."""

    def covered(energy: complex) -> bool:
        below = (box.low.real <= energy.real <= box.high.real for box in problem.bound_windows)
        return found.continuum.is_bound(energy) and any(below)

    others = [(energy, cvt) for energy, cvt in found.others if not covered(energy)]
    return replace(found, candidates=[c for c in found.candidates if not covered(c.energy)], others=others)


def _in_windows(problem: Problem, trajectory: Trajectory) -> bool:
    boxes = [window for window in problem.windows if isinstance(window, Box)]
    wanted = any(seen.wanted for seen in trajectory.sightings)
    return wanted or any(box.distance(trajectory.energy) == 0 for box in boxes)
