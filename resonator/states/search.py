"""Every state in the windows, under one method of scaling.

Rotation does nothing for a bound state but make it ill-conditioned. So bound states are found at θ = 0
and followed to the smallest of the job's angles. Resonances are found at the widest, which uncovers most.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from resonator.eigen.engines import Engine
from resonator.regions.windows import Box
from resonator.scaling.scheme import Scheme, poorly_continued
from resonator.regions.sectors import Sector, bound_sectors, resonance_sectors
from resonator.potentials.volume.field import Data, Turned, turned
from resonator.geometry.volume.probe import ProbedSphere, probe
from resonator.geometry.volume.resolution import COARSE, Energies, bend_radius, make_plan
from resonator.states.stage import Stage, outer_angle

Report = Callable[[float, str], None]

_BOUND_DISC, _RESONANCE_DISC = 1e-6, 1e-4  # of the windows' scale: what is left out round the threshold
_WIDEST_DISC = 0.02  # however unsure the threshold is
_RYDBERG_SHELLS = {2: 10, 3: 6}  # followed by a window that reaches the threshold
_MOST_SHELLS = {2: 40, 3: 12}  # and by one that ends below it
_NEAR = 3e-3  # of the scale: a window that comes this near to the threshold is searched in a finer basis
# Of the scale: how closely the far field must follow the data where it takes over.
_ECHO = 1.0  # an error of the data, times the growth of a wave, over its energy: four times too small to make poles
_TABLE_MISMATCH, _FORMULA_MISMATCH = 3e-6, 1e-9


@dataclass
class Search:
    """Creating it and `run` are collective. Energies are measured from the threshold."""

    engine: Engine
    data: Data
    scheme: Scheme | None  # None for exterior scaling
    thetas: tuple[float, ...]
    stages: list[Stage] = field(default_factory=list)
    angles: dict[float, Turned] = field(default_factory=dict)
    theta: float = 0.0  # at which resonances were searched for
    radius: float = 0.0  # of the disc round the threshold that was left out
    rydberg: bool = False  # whether a Coulomb tail set it
    masked: float | None = None  # (Im k)²/2m beyond which the data hide resonances in the windows
    _spheres: list[ProbedSphere] = field(default_factory=list)

    def at(self, theta: float) -> Turned:
        if theta not in self.angles:
            self.angles[theta] = turned(self.data, self.scheme, theta)
        return self.angles[theta]

    def run(self, boxes: Sequence[Box], report: Report) -> None:
        data, self.stages, self.radius, self.rydberg = self.data, [], 0.0, False
        self.masked = None
        scale = energy_scale(boxes, data.depth)
        # The widest angle uncovers the most, so it is the widest that can be trusted.
        self.theta = self.thetas[-1]
        if self.scheme is not None and resonance_sectors(boxes, self.theta, _BOUND_DISC * scale):
            sound = (
                t for t in self.thetas[::-1] if not poorly_continued(self.scheme.method, self.at(t).defect)
            )
            self.theta = next(sound, self.theta)
        unsure = min(3 * data.far.doubt, _WIDEST_DISC * scale)
        near = max(_BOUND_DISC * scale, unsure)
        below = self._rydberg_limit(boxes, near)
        above = max(_RESONANCE_DISC * min(max(box.high.real for box in boxes), scale), near)
        # The formula may dip lower between the samples.
        bound = bound_sectors(boxes, np.inf, below)
        turning = resonance_sectors(boxes, self.theta, above)
        if bound or turning:
            least = min(self._scale(sectors) for sectors in (bound, turning) if sectors)
            self._spheres = probe(
                data.samples.slabs.team, self.at(0.0).potential, data.detail, data.mass, COARSE * least
            )
            depth = max(data.depth, *(-s.values.min() for s in self._spheres))
            bound = bound_sectors(boxes, 1.05 * depth, below)
        share = 1.0 if not turning else 0.4 * bool(bound)
        if bound:
            self._bound_states(bound, boxes, lambda done, text: report(share * done, text))
        if turning:
            self._resonances(turning, boxes, lambda done, text: report(share + (1 - share) * done, text))
        nearest = min(float(box.distance(0j)) for box in boxes)
        asked = [
            (below, any(box.low.real < 0 for box in boxes)),
            (above, any(box.high.real > 0 for box in boxes)),
        ]
        self.radius = max((radius for radius, side in asked if side and nearest < radius), default=0.0)

    def _rydberg_limit(self, boxes: Sequence[Box], radius: float) -> float:
        """The binding energy down to which a Coulomb tail's endless series is followed."""
        charge, dimension = -self.data.far.charge, len(self.data.samples.axes)
        if charge <= 0:
            return radius

        def between(shells: int) -> float:
            return self.data.mass * charge**2 / (2 * (shells + (dimension - 2) / 2) ** 2)

        weakest = min((max(-box.high.real, 0.0) for box in boxes if box.low.real < 0), default=np.inf)
        if weakest >= between(_MOST_SHELLS[dimension]):
            return radius
        limit = between((_MOST_SHELLS if weakest > radius else _RYDBERG_SHELLS)[dimension])
        self.rydberg = limit > radius
        return max(radius, limit)

    def _scale(self, sectors: Sequence[Sector]) -> float:
        """The range of the energies, but no less than a share of the well that the states feel."""
        depth, sign = max(self.data.depth, 0.0), sectors[0].sign
        farthest, nearest = np.exp(sectors[-1].stop), np.exp(sectors[0].start)
        if sign < 0 and nearest < depth:
            farthest = min(farthest, depth, depth - nearest + 0.01 * depth)
        return float(max(farthest, min(0.1 * depth, 5 * farthest)))

    def _bend(self, energies: Energies) -> float:
        data, spheres = self.data, self._spheres
        radii = np.array([s.radius for s in spheres])
        allowed = energies.scale * (_FORMULA_MISMATCH if data.samples.closed_form else _TABLE_MISMATCH)
        allowed = np.maximum(
            allowed / energies.gain(radii), 4 * np.interp(radii, data.detail.radii, data.detail.noise)
        )
        least = data.far.radius if data.far.terms or data.far.multipoles else 0.0
        growth = energies.growth * (self.scheme is None)
        return bend_radius(spheres, least, data.frame.farthest_corner, allowed, growth)

    def _fastest_growth(self, bend: float, energy: float) -> float:
        """The |Im k| at which what is unknown of the data reflects a wave well enough to make poles."""
        spheres, detail = self._spheres, self.data.detail
        joint = max(s.mismatch for s in spheres if s.radius >= bend)
        inside = (detail.radii > 0) & (detail.radii <= bend)
        step = max(self.data.samples.spacings) * np.sqrt(2 * self.data.mass * energy)
        radii, unknown = np.array(
            [
                *zip(detail.radii[inside], detail.noise[inside] * min(step, 1), strict=True),
                *((s.radius, s.joint) for s in spheres if s.radius <= bend),
                (bend, max(joint, 1e-13 * energy)),
            ]
        ).T
        return float(np.min(np.log(np.maximum(_ECHO * energy / (unknown + 1e-300), 2)) / (2 * radii)))

    def _stage(
        self, sectors: Sequence[Sector], energies: Energies, boxes: Sequence[Box], theta: float
    ) -> Stage | None:
        data, spheres, bend = self.data, self._spheres, self._bend(energies)
        plan = make_plan(
            spheres,
            energies,
            data.mass,
            bend,
            data.far.charge,
            theta * (self.scheme is not None),
            max(data.samples.spacings) * (not data.samples.closed_form),
        )
        if plan is None:
            return None
        self.stages.append(
            Stage(self.engine, data, plan, sectors, energies.scale, partial(self.distance, boxes))
        )
        return self.stages[-1]

    def distance(self, boxes: Sequence[Box], energies: np.ndarray) -> np.ndarray:
        """To the nearest part of a window that the angle uncovers."""
        behind = np.maximum(-np.angle(energies) - 2 * self.theta, 0) * (np.abs(np.angle(-energies)) > 0.05)
        return np.min([box.distance(energies) for box in boxes], axis=0) + behind * np.abs(energies)

    def _bound_states(self, sectors: Sequence[Sector], boxes: Sequence[Box], report: Report) -> None:
        weakest, scale = float(np.exp(sectors[0].ends[0])), self._scale(sectors)
        stage = self._stage(sectors, Energies(-weakest, weakest, scale), boxes, 0.0)
        if stage is not None:
            stage.search(self.at(0.0), int(weakest < _NEAR * scale), report)
            if stage.solutions:
                report(0.7, f"following the bound states to θ = {self.thetas[0]:g}")
                stage.follow(self.at(self.thetas[0]), stage.solutions[0].pairs.settled)

    def _energies(self, sectors: Sequence[Sector]) -> Energies:
        outline = np.concatenate([sector.energy(sector.outline(*sector.ends, 100)) for sector in sectors])
        waves, sizes = np.sqrt(2 * self.data.mass * outline), np.abs(outline)
        margin = outer_angle(self.theta) + float(np.angle(waves).min())
        return Energies(sizes.max(), sizes.min(), self._scale(sectors), -waves.imag.min(), margin)

    def _resonances(self, sectors: Sequence[Sector], boxes: Sequence[Box], report: Report) -> None:
        energies = self._energies(sectors)
        growth = self._fastest_growth(self._bend(energies), energies.top)
        if self.scheme is None and growth < energies.growth:
            masked = growth**2 / (2 * self.data.mass)
            sectors = [replace(sector, masked=masked) for sector in sectors]
            if self._energies(sectors).growth < energies.growth:
                self.masked, energies = masked, self._energies(sectors)
        scale = energies.scale
        stage = self._stage(sectors, energies, boxes, self.theta)
        assert stage is not None
        stage.search(self.at(self.theta), int(energies.nearest < _NEAR * scale), report)
        for theta in self.thetas if stage.solutions else ():
            if theta != self.theta:
                report(0.7, f"following the resonances to θ = {theta:g}")
                pairs = stage.solutions[0].pairs
                stage.follow(self.at(theta), pairs.settled & (np.angle(pairs.energies) > -2 * theta))


def energy_scale(boxes: Sequence[Box], depth: float) -> float:
    """The windows' scale of energy, as far as a state can lie in them. In a deep trap it counts from the bottom."""
    lefts = [complex(min(max(box.low.real, -depth), box.high.real), min(box.low.imag, 0)) for box in boxes]
    points = np.array([*lefts, *(complex(box.high.real, min(box.low.imag, 0)) for box in boxes)])
    return float(min(np.abs(points).max(), np.abs(points + depth).max())) or 1.0
