"""A plan, and the regions into which it cuts the windows.

Rotation does nothing for a bound state but make it ill-conditioned. So bound states are found at θ = 0
and followed to the job's angles. Resonances are found at the widest, which uncovers most.

Energies are counted from the origin of the problem's asymptotics.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from resonator.bases.interface import Basis, Problem, Stage, Sweep
from resonator.regions.region import Region, bound_regions, open_regions
from resonator.regions.windows import Box, Target, Window
from resonator.scaling.method import KEPT_ANGLES, Method, ScaledPotential
from resonator.tolerances import SAFETY, SIGNIFICANT, SLIGHT

_BELOW = 1.05  # times the depth of the potential: as far down as bound states are sought
_DEEPEST = 100.0  # times a window's real energies: a depth beyond that stands for no limit, and sets no scale
_STRIP_ANGLE = 0.55  # the widest with several thresholds: a contour between two cannot reach deeper


class RememberedScaling:
    """A method of scaling that keeps its last few potentials, and notes where it has done badly."""

    def __init__(self, method: Method) -> None:
        poor: dict[float, ScaledPotential] = {}

        # A bound method would make a cycle, which keeps every array alive until the garbage is collected.
        @lru_cache(KEPT_ANGLES)
        def at(theta: float) -> ScaledPotential:
            scaled = method.at(theta)
            if scaled.poor:
                poor[theta] = ScaledPotential(scaled.method, theta, defect=scaled.defect)
            return scaled

        self.name = method.name
        self.at = at  # collective
        self.poor = poor  # by angle, without their values


@dataclass(frozen=True, eq=False)
class Plan:
    """All that is chosen before a search."""

    basis: Basis
    basis_reason: str
    method: RememberedScaling
    method_reason: str
    thetas: tuple[float, ...]
    windows: Sequence[Window]
    reaches: dict[Target, float]  # the radius of the disc round each target
    given: bool  # whether the job sets the angles
    continued: bool  # whether it follows the search of a similar job
    tentative: bool  # whether it is given up unsolved if part of a window is masked

    @property
    def problem(self) -> Problem:
        return self.basis.problem

    @property
    def boxes(self) -> list[Box]:
        return [w if isinstance(w, Box) else Box.around(w.point, self.reaches[w]) for w in self.windows]


@dataclass(frozen=True, eq=False)
class Search:
    """The regions of a plan, each as a stage that the basis fills with solutions."""

    plan: Plan
    sweep: Sweep
    stages: list[Stage]
    theta: float  # that uncovers the regions
    radius: float  # of the disc round each threshold that they leave out
    rydberg: float | None  # the binding energy at which an endless series is left
    masked: complex | None  # the shallowest energy at which the errors of the data hide resonances


def lay_out(plan: Plan) -> Search:
    """Collective. Cut the windows at the thresholds, and have the basis size itself for each region."""
    problem = plan.problem
    boxes = plan.boxes
    at = plan.method.at
    points = problem.asymptotics.branch_points
    loss = problem.asymptotics.loss
    gain = problem.asymptotics.gain
    scale = energy_scale(boxes, problem.depth)
    top = max(box.high.real for box in boxes)

    # The discs that are left out round a threshold, below and above it.
    near = max(problem.effort.bound_disc * scale, min(problem.asymptotics.blur, SLIGHT * scale))
    rydberg = _rydberg_limit(problem, boxes, near)
    below = rydberg or near
    above = max(problem.effort.resonance_disc * min(top, scale), below if len(points) > 1 else near)
    met = [(below, any(box.low.real < 0 for box in boxes)), (above, top > 0)]
    nearest = clearance(problem, boxes)
    radius = max((disc for disc, side in met if side and nearest < disc), default=0.0)

    widest = plan.thetas[-1]
    if open_regions(boxes, points, widest, above, gain):
        widest = next((theta for theta in plan.thetas[::-1] if not at(theta).poor), widest)
    several = sum(point < 2 * top for point in points) > 1
    theta = min(widest, _STRIP_ANGLE) if several else widest
    sweep = Sweep(boxes, plan.thetas, widest, plan.given, at, plan.continued)

    regions = open_regions(boxes, points, theta, above, gain)
    opened = [piece for region in regions for piece in problem.effort.pieces(region)]
    bound = [] if problem.asymptotics.falls else bound_regions(boxes, np.inf, below, loss, gain)
    if bound or opened:
        # A formula may dip lower between the samples.
        depth = plan.basis.examine(min(region.scale(problem.depth) for region in bound + opened), at(0.0))
        bound = bound and bound_regions(boxes, _BELOW * depth, below, loss, gain)
    staged = [_stage(plan.basis, region, at(sweep.first_angle(region))) for region in bound + opened]
    stages = [stage for stage, _ in staged if stage is not None]
    corners = [corner for _, corner in staged if corner is not None]
    masked = max(corners, key=lambda corner: corner.imag, default=None)
    return Search(plan, sweep, stages, theta, radius, rydberg, masked)


def _stage(basis: Basis, region: Region, scaled: ScaledPotential) -> tuple[Stage | None, complex | None]:
    """The stage of a region, if it can hold a state, and the energy from which on it is masked, if it is.

    A resonance grows as e^{|Im k| r}, and so does what the errors of the data reflect of it.
    """
    scale = region.scale(basis.problem.depth)
    # However narrow a window, the count must see a pole that its coarse basis has put outside.
    margin = SAFETY * SIGNIFICANT * basis.problem.effort.located * scale
    region = replace(region, sectors=[sector.clear_by(margin) for sector in region.sectors])
    sized = basis.plan(region, scale, scaled)
    corner = None
    if sized is not None and sized.growth > sized.growth_limit:
        masked = sized.growth_limit**2 / (2 * basis.problem.mass)
        corner = region.low + masked / np.sin(region.theta) ** 2 * np.exp(-2j * region.theta)
        region = replace(region, sectors=[replace(sector, masked=masked) for sector in region.sectors])
        sized = basis.plan(region, scale, scaled)
    return None if sized is None else Stage(region, scale, sized), corner


def _rydberg_limit(problem: Problem, boxes: Sequence[Box], radius: float) -> float | None:
    """The binding energy m c² / 2n² at which the series of a tail c/r is left, if the windows reach it."""
    asymptotics = problem.asymptotics
    shells, most = problem.effort.shells
    unit = problem.mass * min(asymptotics.charge, 0) ** 2 / 2
    bindings = (
        max(t - box.high.real, 0) for box in boxes for t in asymptotics.thresholds if box.low.real < t
    )
    weakest = min(bindings, default=np.inf)
    limit = unit / (most if weakest > radius else shells) ** 2
    return limit if weakest < unit / most**2 and limit > radius else None


def clearance(problem: Problem, boxes: Sequence[Box]) -> float:
    """The distance from the windows to the nearest threshold."""
    points = np.array(problem.asymptotics.branch_points, complex)
    return min(float(box.distance(points).min()) for box in boxes)


def energy_scale(boxes: Sequence[Box], depth: float) -> float:
    """The windows' scale of energy, as far as a state can lie in them; in a trap, from its bottom."""
    corners = []
    for box in boxes:
        sides = min(max(box.low.real, -depth), box.high.real), box.high.real
        deepest = _DEEPEST * max(*map(abs, sides), depth) or np.inf
        corners += [complex(side, np.clip(box.low.imag, -deepest, 0)) for side in sides]
    points = np.array(corners)
    return float(min(np.abs(points).max(), np.abs(points + depth).max())) or 1.0
