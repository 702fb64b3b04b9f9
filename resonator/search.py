"""Which windows are searched at which angles, and by which ranks.

Rotation does nothing for a bound state but make it ill-conditioned, and a deep well can lose
states that way. So bound states are found at θ = 0 and followed to the job's angles. Resonances
are searched for at those angles.
"""

from collections.abc import Callable
from dataclasses import dataclass

from resonator.engines import Engine
from resonator.hamiltonian.banded import BandedHamiltonian
from resonator.parallel.team import Team
from resonator.problem import Problem
from resonator.spectrum.continuum import Continuum
from resonator.spectrum.findings import Findings
from resonator.spectrum.line_search import LineSearch

Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Searches:
    bound: list[Findings]  # θ = 0 first; empty if no window lies below the threshold
    rotated: list[Findings]  # one for each of the job's angles


def search_line(problem: Problem, engine: Engine, team: Team, groups: int, report: Progress) -> Searches:
    """Collective. The team's groups take the angles in turn; `engine` is that of this rank's group."""
    particle, thetas = problem.job.particle, problem.thetas

    def at(theta: float) -> LineSearch:
        scaled, radial = problem.scheme.at(theta), particle.angular_momentum is not None
        hamiltonian = BandedHamiltonian(scaled, problem.filters, particle.mass, particle.angular_momentum)
        return LineSearch(
            engine, hamiltonian, Continuum.of(scaled, particle.mass, problem.thresholds, radial)
        )

    mine, first, levels = {}, [], []
    with team.agreeing():
        if problem.bound_windows:
            report(0.0, "searching for bound states")
            unturned = at(0.0)
            first, levels = [unturned.search(problem.bound_windows)], unturned.levels
        for done in range(team.group_of(groups), len(thetas), groups):
            report((done + 0.5) / (len(thetas) + 0.5), f"searching at θ = {thetas[done]:g}")
            turned = at(thetas[done])
            mine[done] = (turned.follow(levels), turned.search(problem.rotated_windows))
    shared = {done: pair for part in team.gather_all(mine) for done, pair in part.items()}
    followed, rotated = zip(*(shared[done] for done in range(len(thetas))), strict=True)
    return Searches(first and [*team.broadcast(first), *followed], list(rotated))
