"""Every eigenvalue in the windows, under one method of scaling.

Rotation does nothing for a bound state but make it ill-conditioned. So bound states are found at θ = 0
and followed to the job's angles. Resonances are found at the widest, which uncovers most.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from resonator.bases.interface import Basis, Problem, Report, Stage, Sweep
from resonator.eigen.engines import Engine
from resonator.regions.region import Region, bound_regions, open_regions
from resonator.regions.windows import Box
from resonator.scaling.method import KEPT_ANGLES, Method, ScaledPotential

WIDEST_DISC = 0.02  # of the windows' scale: the most that is left out round a threshold, however unsure
_BELOW = 1.05  # times the depth of the potential: as far down as bound states are sought
_DEEPEST = 100.0  # times a window's real energies: a depth beyond that stands for no limit, and sets no scale
_STRIP_ANGLE = 0.55  # the widest with several thresholds: a contour between two cannot reach deeper


@dataclass
class Search:
    """`run` is collective. Energies are counted from the origin of the problem's asymptotics."""

    engine: Engine
    basis: Basis
    method: Method
    thetas: tuple[float, ...]
    given: bool  # whether the job sets the angles
    continued: bool = False  # whether it follows the search of a similar job
    sweep: Sweep = field(init=False)
    stages: list[Stage] = field(default_factory=list)
    theta: float = 0.0  # that uncovers what was searched
    radius: float = 0.0  # of the disc round each threshold that was left out
    rydberg: float | None = None  # the binding energy at which an endless series was left
    masked: complex | None = None  # the shallowest energy at which the errors of the data hide resonances
    at: Callable[[float], ScaledPotential] = field(init=False)  # collective
    _poor: dict[float, ScaledPotential] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A bound method would make a cycle, which keeps every array alive until the garbage is collected.
        self.at = _remembering(self.method, self._poor)

    @property
    def problem(self) -> Problem:
        return self.basis.problem

    @property
    def poor_angles(self) -> list[ScaledPotential]:
        """Those at which the potential was scaled, and badly. They have no values."""
        return [scaled for _, scaled in sorted(self._poor.items())]

    def run(self, boxes: Sequence[Box], report: Report, if_whole: bool = False) -> None:
        """With `if_whole`, nothing is solved once it is clear that part of a window is masked."""
        problem, asymptotics, effort = self.problem, self.problem.asymptotics, self.problem.effort
        self.stages, self.rydberg, self.masked = [], None, None
        scale, points = energy_scale(boxes, problem.depth), asymptotics.branch_points
        near = max(effort.bound_disc * scale, min(asymptotics.blur, WIDEST_DISC * scale))
        below = self._rydberg_limit(boxes, near)
        top = max(box.high.real for box in boxes)
        above = max(effort.resonance_disc * min(top, scale), below if len(points) > 1 else near)
        widest = self.thetas[-1]
        if open_regions(boxes, points, widest, above):
            # The widest angle uncovers the most, so it is the widest that can be trusted.
            widest = next((theta for theta in self.thetas[::-1] if not self.at(theta).poor), widest)
        several = sum(point < 2 * top for point in points) > 1
        self.theta = min(widest, _STRIP_ANGLE) if several else widest
        regions = open_regions(boxes, points, self.theta, above)
        opened = [piece for region in regions for piece in effort.pieces(region)]
        # A formula may dip lower between the samples.
        bound = [] if asymptotics.falls else bound_regions(boxes, np.inf, below)
        if bound or opened:
            depth = self.basis.examine(
                min(region.scale(problem.depth) for region in bound + opened), self.at(0.0)
            )
            bound = bound and bound_regions(boxes, _BELOW * depth, below)
        self.sweep = Sweep(boxes, self.thetas, widest, self.given, self.at, self.continued)
        for region in bound + opened:
            self._add_stage(region)
        if if_whole and self.masked is not None:
            return
        self.basis.solve(self.engine, self.stages, self.sweep, report)
        nearest = min(float(box.distance(np.array(points) + 0j).min()) for box in boxes)
        asked = [(below, any(box.low.real < 0 for box in boxes)), (above, top > 0)]
        self.radius = max((radius for radius, side in asked if side and nearest < radius), default=0.0)

    def _rydberg_limit(self, boxes: Sequence[Box], radius: float) -> float:
        """The binding energy down to which a Coulomb tail's endless series is followed."""
        asymptotics, (shells, most) = self.problem.asymptotics, self.problem.effort.shells
        unit = self.problem.mass * min(asymptotics.charge, 0) ** 2 / 2
        under = [
            t - min(box.high.real, t) for box in boxes for t in asymptotics.thresholds if box.low.real < t
        ]
        weakest = min(under, default=np.inf)
        limit = unit / (most if weakest > radius else shells) ** 2
        if weakest >= unit / most**2 or limit <= radius:
            return radius
        self.rydberg = limit
        return limit

    def _add_stage(self, region: Region) -> None:
        problem = self.problem
        scaled = self.at(self.sweep.first_angle(region))
        scale = region.scale(problem.depth)
        plan = self.basis.plan(region, scale, scaled)
        if plan is not None and plan.growth > plan.growth_limit:
            masked = plan.growth_limit**2 / (2 * problem.mass)
            corner = region.low + masked / np.sin(region.theta) ** 2 * np.exp(-2j * region.theta)
            self.masked = min(self.masked or corner, corner, key=lambda energy: -energy.imag)
            region = replace(region, sectors=[replace(sector, masked=masked) for sector in region.sectors])
            plan = self.basis.plan(region, scale, scaled)
        if plan is not None:
            self.stages.append(Stage(region, scale, plan))


def _remembering(method: Method, poor: dict[float, ScaledPotential]) -> Callable[[float], ScaledPotential]:
    """The method with a memory of the last few angles. It notes in `poor` where it has done badly."""

    @lru_cache(KEPT_ANGLES)
    def at(theta: float) -> ScaledPotential:
        scaled = method.at(theta)
        if scaled.poor:
            poor[theta] = ScaledPotential(scaled.method, theta, defect=scaled.defect)
        return scaled

    return at


def energy_scale(boxes: Sequence[Box], depth: float) -> float:
    """The windows' scale of energy, as far as a state can lie in them; in a trap, from its bottom."""
    corners = []
    for box in boxes:
        sides = min(max(box.low.real, -depth), box.high.real), box.high.real
        deepest = _DEEPEST * max(*map(abs, sides), depth) or np.inf
        corners += [complex(side, np.clip(box.low.imag, -deepest, 0)) for side in sides]
    points = np.array(corners)
    return float(min(np.abs(points).max(), np.abs(points + depth).max())) or 1.0
