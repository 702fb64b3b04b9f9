"""What a line can tell of a state beyond its energy: its nodes, and its width from the outgoing flux.

For a solution with outgoing waves, the continuity equation gives Γ ∫|ψ|² = j at the ends of any stretch
of the real axis. The flux j keeps its digits where Γ is far below the rounding of E (Gamow, 1928).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from resonator.eigen.condensed import Condensed
from resonator.geometry.interface import Details
from resonator.geometry.line.mesh import ladder
from resonator.geometry.line.plan import LinePlan, closed_plan, open_plan
from resonator.hamiltonian.hamiltonian import Hamiltonian
from resonator.hamiltonian.term import TermMaker
from resonator.potentials.line.profile import SIGNS, Profile
from resonator.regions.region import Region
from resonator.scaling.method import ScaledPotential

_SIDES = ("left", "right")
_RESOLVED = 1e-4  # the relative error of a width that needs no flux
_NARROW = 1e-3  # Γ times the time that a particle needs across the well: the most for which the flux serves
_LOCATED = 1e-6  # of the range of energies: how far a level may move in the basis that counts its nodes
_PAST = 1.1  # times the distance of the outer turning point: as far as the path stays real
_UNDERFLOW = 330.0  # e-folds in a barrier, beyond which a width is 0 in double precision
_ITERATIONS = 3  # of inverse iteration; each gains the digits of the energy
_TURNING = 0.05  # of the barrier's height: the least that its wavenumber is taken from
_SAFETY = 2.0


@dataclass(frozen=True, eq=False)
class Describer:
    profile: Profile
    terms: Sequence[TermMaker]
    region: Region
    scale: float

    def __call__(self, energies: np.ndarray, errors: np.ndarray) -> list[Details]:
        nodes = self._nodes(energies.real, errors)
        if self.region.bound:
            return [Details(count) for count in nodes]
        origin = self.profile.asymptotics.origin
        opens = np.array([end.level - origin <= self.region.low for end in self.profile.ends])
        narrow = [self._narrow(*state) for state in zip(energies, errors, strict=True)]
        broad = energies[[found is None for found in narrow]]
        others = iter(self._shares(broad) if opens.all() else [1.0 * opens] * len(broad))
        details = []
        for count, found in zip(nodes, narrow, strict=True):
            shares = next(others) if found is None else found[0]
            named = None if shares is None or self.profile.radial else dict(zip(_SIDES, shares.tolist(), strict=True))
            details.append(Details(count, found and found[1], named))
        return details

    def _nodes(self, energies: np.ndarray, errors: np.ndarray) -> list[int | None]:
        """Those of the solution at each energy, within the barriers: by Sturm's theorem, the levels below."""
        left, right = (-np.inf, np.inf) if self.region.bound else self.profile.well
        if left >= right:
            return [0] * len(energies)
        plan = closed_plan(self.profile, self.terms, energies + 0j, self.scale, (left, right))
        if plan.mesh is None:
            return [None] * len(energies)
        blur = 2 * errors + _LOCATED * np.minimum(np.abs(energies), self.scale)
        counts = Condensed(plan.hamiltonian(1, ScaledPotential("exterior", 0.0)).matrices[0]).count(energies - blur)
        for i in range(1, len(counts)):  # Levels that lie too close to be told apart are numbered in turn.
            if energies[i] - energies[i - 1] < 2 * blur[i]:
                counts[i] = counts[i - 1] + 1
        return counts.tolist()

    def _plan(self, energies: np.ndarray, past: tuple[float, float] | None = None) -> LinePlan:
        return open_plan(self.profile, self.terms, energies, self.scale, self._exterior, self.region.low, past)

    @property
    def _exterior(self) -> ScaledPotential:
        return ScaledPotential("exterior", self.region.theta)

    def _shares(self, energies: np.ndarray) -> list[np.ndarray | None]:
        """Of the flux through the tops of the two barriers. None for a pole too broad for the real axis."""
        plan = self._plan(energies) if len(energies) else None
        if plan is None or plan.mesh is None:
            return [None] * len(energies)
        if plan.growth > plan.growth_limit:
            shallow = energies.imag > energies.imag.min()
            found = iter(self._shares(energies[shallow]))
            return [next(found) if there else None for there in shallow]
        h = plan.hamiltonian(1, self._exterior)
        fluxes = [np.maximum(_fluxes(h, energy, self.profile.well, (-np.inf, np.inf)), 0) for energy in energies]
        return [flux / flux.sum() if flux.any() else None for flux in fluxes]

    def _narrow(self, energy: complex, error: float) -> tuple[np.ndarray, tuple[float, float]] | None:
        """The shares of the two ends, and the width with its error, if the flux gives it better."""
        profile, width, (left, right) = self.profile, -2 * energy.imag, self.profile.well
        if 2 * error < _RESOLVED * width or left >= right:
            return None
        s = ladder(profile.probes, profile.breaks, profile.start, np.inf)
        x, steps = (s[1:] + s[:-1]) / 2, np.diff(s)
        heights, masses = profile(x) + profile.centrifugal(x) - energy.real, profile.mass(x)
        trapped = (heights < 0) & (left < x) & (x < right)
        if not trapped.any():
            return None
        # Each barrier reaches from the well to the last forbidden point beyond it.
        past, barriers = [x[trapped][0], x[trapped][-1]], np.zeros(len(x), bool)
        for side, (sign, end) in enumerate(zip(SIGNS, profile.ends, strict=True)):
            if end.level - profile.asymptotics.origin <= self.region.low:
                forbidden = (heights > 0) & (sign * (x - past[side]) > 0)
                if not forbidden.any():
                    return None
                barriers |= forbidden
                past[side] += _PAST * (x[forbidden][-side] - past[side]) + sign * steps[forbidden][-side]
        floor = _TURNING * np.where(barriers, np.minimum(heights[barriers].max(), profile.asymptotics.distance(energy)), -heights.min())
        delays = np.sqrt(masses / (2 * np.maximum(np.abs(heights), floor))) * steps  # m dx / |k|
        crossing = float(delays[trapped].sum())
        if (width - 2 * error) * crossing > _NARROW:
            return None
        actions = np.sqrt(2 * masses * np.maximum(heights, 0)) * steps * barriers
        thinnest = min(own.sum() for own in (actions[x < left + (right - left) / 2], actions[x > left]) if own.any())
        plan = self._plan(np.array([energy.real + 0j]), (past[0], past[1])) if thinnest < _UNDERFLOW else None
        if plan is None or plan.mesh is None:
            return None
        source = x[trapped][0], x[trapped][-1]
        coarse, fine = (
            np.maximum(_fluxes(plan.hamiltonian(level, self._exterior), energy.real, plan.bends, source), 0)
            * plan.opens
            for level in (0, 1)
        )
        if not (total := float(fine.sum())) > 0:
            return None
        # By WKB, raising a barrier by δV lowers log Γ by 2 ∫ m δV / κ dx.
        shift = 2 * delays[barriers] @ (error + self._unknown(x[barriers])) + self._steps(energy.real)
        relative = _SAFETY * (abs(coarse.sum() / total - 1) + (total + error) * crossing) + np.expm1(min(shift, _UNDERFLOW))
        return (fine / total, (total, relative * total)) if relative * total < 2 * error else None

    def _unknown(self, x: np.ndarray) -> np.ndarray:
        """By how much the potential may be off, at real points."""
        profile, table = self.profile, self.profile.table
        unknown = 0 * x if table is None else table.noise(x) + table.uncertainty(x)
        for sign, end in zip(SIGNS, profile.ends, strict=True):
            r = sign * (x - profile.center)
            if (far := end.far()) is not None and (beyond := r > far.reach).any():
                spread = [np.abs(other(r[beyond]) - far.function(r[beyond])) for other in far.alternatives]
                unknown[beyond] = np.max(spread, axis=0) + far.mismatch
        return unknown

    def _steps(self, energy: float) -> float:
        """What the unknown places of a table's steps do to log Γ."""
        if (table := self.profile.table) is None:
            return 0.0
        spacings = table.spacing(table.steps)
        beside = table.steps + np.outer([-0.5, 0.5], spacings)
        rates = np.sqrt(2 * self.profile.mass(beside) * np.maximum(self.profile(beside.ravel()).reshape(beside.shape) - energy, 0))
        return float(np.abs(rates[1] - rates[0]) @ spacings)


def _fluxes(h: Hamiltonian, energy: complex, cuts: tuple[float, float], source: tuple[float, float]) -> np.ndarray:
    """j / ∫|ψ|² to the left and the right through two cuts, of the outgoing solution that is fed in `source`."""
    (matrix,), elements, (left, right) = h.matrices, h.basis.elements, h.basis.axis.path.bends
    s = elements.nodes[h.basis.waves[0].nodes]
    solve, vector = matrix.inverse(complex(energy), 1), h.basis.random(1, 0)
    for _ in range(_ITERATIONS):
        vector = solve(vector * ((source[0] <= s) & (s <= source[1]))[:, None])
        vector /= np.abs(vector).max()
    inside = (max(cuts[0], left) < s) & (s < min(cuts[1], right))
    if not inside.any():
        inside[np.abs(s - cuts[0]).argmin()] = True
    first, own = np.argmax(inside), vector[inside, 0]
    outward = [(matrix @ (vector * (~inside & side)[:, None]))[inside, 0] for side in (s < s[first], s > s[first])]
    return -2 * np.array([np.vdot(own, part).imag for part in outward]) / np.vdot(own, own).real
