"""Which candidates are states: following each over the angles, and judging it where it is best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from resonator.parallel.team import Team
from resonator.spectrum.continuum import Continuum
from resonator.spectrum.findings import Candidate, Findings
from resonator.spectrum.levels import clusters

_STATIONARY = 0.1  # of the continuum's virial residual


@dataclass(frozen=True, eq=False)
class Trajectory:
    sightings: tuple[Candidate, ...]  # by angle
    best: Candidate
    continuum: Continuum  # at the best angle
    budget: dict[str, float]
    bound: bool
    objection: str | None  # why it is no state: "moves" or "undetermined"

    @property
    def error(self) -> float:
        return sum(self.budget.values())

    @property
    def cause(self) -> str:
        """Of the error. Dependence on θ is a symptom; the cause is the largest of the other terms."""
        return max((cause for cause in self.budget if cause != "angle"), key=lambda cause: self.budget[cause])

    @property
    def energy(self) -> complex:
        """A bound state lies on the real axis, and a resonance below it."""
        energy = self.best.energy
        return complex(energy.real, 0.0 if self.bound else -abs(energy.imag))


def select(findings: Sequence[Findings], team: Team) -> list[Trajectory]:
    """Collective on the team that shares the candidates' vectors.

    Findings at θ = 0, if there are any, have the last word on which states exist.
    """
    chains: list[list[Candidate]] = []
    continua = {found.theta: found.continuum for found in findings}
    for found in sorted(findings, key=lambda found: (found.theta > 0, -found.theta)):
        _extend(chains, found.candidates, team)
    if 0 in continua:
        chains = [chain for chain in chains if chain[0].theta == 0]

    def rank(c: Candidate) -> tuple[bool, float]:
        """θ = 0 is reported only where it is clearly better than the job's own angles."""
        return _objection(
            c, continua[c.theta]
        ) is not None, c.error if c.theta else 10 * c.error + 1e-9 * abs(c.energy)

    best = [min(chain, key=rank) for chain in chains]
    # Copies of a level are c-orthogonal only if they come from one angle.
    for level in clusters(
        np.array([c.energy for c in best]), np.array([min(c.error, 1e-3 * abs(c.energy)) for c in best])
    ):
        theta = max((best[i] for i in level), key=lambda c: c.error).theta
        for i in level:
            best[i] = next(
                (c for c in chains[i] if c.theta == theta and c.error < 3 * best[i].error), best[i]
            )
    return [_judge(chain, choice, continua) for chain, choice in zip(chains, best, strict=True)]


def _extend(chains: list[list[Candidate]], candidates: list[Candidate], team: Team) -> None:
    """Give each candidate to the chain it continues, by overlap and energy, or to a new one."""
    free = set(range(len(candidates)))
    if chains and candidates:
        ends = [min(chain, key=lambda c: c.error) for chain in chains]
        old, new = (
            np.array([c.signature.ravel() for c in group])
            for group in ([chain[-1] for chain in chains], candidates)
        )
        lengths = [np.sqrt(team.sum(np.sum(np.abs(block) ** 2, axis=1))) for block in (old, new)]
        overlap = np.abs(team.sum(old.conj() @ new.T)) / np.outer(*lengths)
        apart = np.abs(np.subtract.outer([c.energy for c in ends], [c.energy for c in candidates]))
        bars = np.add.outer([c.error for c in ends], [c.error for c in candidates])
        size = np.abs([c.energy for c in candidates])
        # The shape of a highly excited state changes fast with θ, so agreeing energies suffice.
        linked = (apart < 5 * bars + 1e-9 * size) | ((overlap > 0.8) & (apart < 0.2 * size))
        sharp = np.minimum.outer([c.error for c in ends], [c.error for c in candidates]) + 1e-9 * size
        cost = np.log1p(apart / sharp) - 2 * overlap
        open_chains = set(range(len(chains)))
        for i, j in sorted(np.argwhere(linked), key=lambda pair: cost[tuple(pair)]):
            if i in open_chains and j in free:
                chains[i].append(candidates[j])
                open_chains.remove(i)
                free.remove(j)
    chains += [[candidates[j]] for j in sorted(free)]


def _is_bound(candidate: Candidate, continuum: Continuum) -> bool:
    """Below the threshold and on the near side of the ray, an eigenvalue can only be real."""
    energy = candidate.energy
    return energy.real < 0 and (energy.imag >= 0 or bool(continuum.hides(energy)))


def _objection(candidate: Candidate, continuum: Continuum) -> str | None:
    energy, error = candidate.energy, candidate.error
    if _is_bound(candidate, continuum):
        if not continuum.is_bound(energy):
            return "moves"
        return "undetermined" if error > abs(energy) else None
    if continuum.ratio(energy, candidate.cvt) > _STATIONARY or continuum.hides(energy + 1j * error):
        return "moves"
    # Noise, the end of the data and a rough absorber all reflect a little, and so have poles of their
    # own. These are broad, and are told by moving a sixth of their spacing when their cause is doubled.
    spacing, outer = continuum.spacing(energy), error - candidate.budget["grid"]
    if not continuum.absorbing:  # Under uniform scaling, dependence on θ is mostly the grid's doing too.
        outer -= candidate.budget["angle"]
    if error > 0.3 * abs(energy) or (outer > 0.04 * spacing and abs(energy.imag) > 0.4 * spacing):
        return "undetermined"
    return None


def _judge(chain: list[Candidate], best: Candidate, continua: dict[float, Continuum]) -> Trajectory:
    continuum = continua[best.theta]
    sound = [c for c in chain if c is best or _objection(c, continua[c.theta]) is None]
    bound = _is_bound(best, continuum)
    # What the error bars leave unexplained, between the angles or in the sign of the width, is added.
    drift = max(abs(other.energy - best.energy) - 2 * other.error for other in sound)
    forbidden = abs(best.energy.imag) if bound else max(best.energy.imag, 0)
    budget = dict(best.budget)
    budget["angle"] += max(drift - best.error, forbidden - best.error, 0)
    objection = _objection(replace(best, budget=budget), continuum)
    return Trajectory(tuple(sorted(chain, key=lambda c: c.theta)), best, continuum, budget, bound, objection)
