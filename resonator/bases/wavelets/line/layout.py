"""The axis on which a line's states are sought: the job's grid, and ends in which those states die."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from resonator.bases.elements.line.plan import LinePlan
from resonator.bases.elements.line.trail import are_near
from resonator.bases.wavelets.axes.even import Points
from resonator.bases.wavelets.axes.open import SPENT, AxisEnd, OpenAxis, lead, quiet_width, wkb_losses
from resonator.bases.wavelets.line.hamiltonian import BandedHamiltonian
from resonator.potentials.line.profile import SIGNS
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import (
    COARSEST_AIM,
    LINE_AIM,
    MOST_GROWTH,
    ROUGH,
    ROUNDING,
    SAFETY,
    SIGNIFICANT,
    decay,
)
from resonator.wavelets.filters import Filters


class _Frame(NamedTuple):
    way: tuple[object, ...]
    axis: OpenAxis
    halves: Points


@dataclass(eq=False)
class Frames:
    """The axes that were laid for some poles, by angle. Those of a similar job may do with the same."""

    poles: np.ndarray
    first_step: float  # before any was halved
    halvings: int = 0
    axes: dict[float, _Frame] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class LineLayout:
    """`plan` says where the path may turn, and what stands in for the data from there on."""

    filters: Filters
    plan: LinePlan
    mass: float
    step: float
    poles: np.ndarray  # that the ends must hold
    frames: Frames
    fineness: float = 1.0  # by which the ends change more gently
    aim: float = LINE_AIM

    @property
    def _dead(self) -> float:
        """The e-folds of a wave at the end of the axis."""
        return decay(ROUNDING * (self.aim / LINE_AIM))

    def halved(self) -> "LineLayout":
        """Halve the step. On another lattice than the samples', the ripples of interpolation would alias."""
        frames = replace(self.frames, halvings=self.frames.halvings + 1, axes={})
        return replace(self, step=self.step / 2, frames=frames, fineness=self.fineness * np.cbrt(2))

    def resumed(self, earlier: Sequence[Frames]) -> "LineLayout":
        """With the step and the axes that served nearly the same poles, if any did."""
        sizes = SIGNIFICANT * self.plan.profile.asymptotics.distance(self.poles)
        for frames in earlier:
            if frames.first_step == self.step and are_near(self.poles, frames.poles, sizes):
                layout = self
                for _ in range(frames.halvings):
                    layout = layout.halved()
                return replace(layout, frames=replace(frames, axes=dict(frames.axes)))
        return self

    def hamiltonian(self, scaled: ScaledPotential) -> BandedHamiltonian:
        """On the axis that is kept for this angle and this path, or else on a new one."""
        frame = self.frames.axes.get(scaled.theta)
        if frame and frame.way == self._way(scaled):
            return self._sampled(frame.axis, frame.halves, scaled)
        return self._laid(scaled)

    def keep(self, h: BandedHamiltonian) -> None:
        """Note an axis that has served."""
        scaled = h.along.scaled
        self.frames.axes[scaled.theta] = _Frame(self._way(scaled), cast(OpenAxis, h.axis), h.halves[0])

    def _way(self, scaled: ScaledPotential) -> tuple[object, ...]:
        """What fixes the path. The bends of a closed end are the elements' alone."""
        plan = self.plan
        path = plan.along(scaled).path
        places = [*plan.profile.samples.axes[0][[0, -1]], *np.compress(plan.opens, path.bends)]
        return self.filters, scaled.method, plan.opens, path.angles, path.center, places

    def _laid(self, scaled: ScaledPotential) -> BandedHamiltonian:
        """Sample the potential on an axis that is too long, and keep what the poles need of that."""
        axis = self._longest(scaled)
        h = self._sampled(axis, axis.halves(), scaled)
        losses = np.array([self._losses(h, side) for side in range(2)])
        if scaled.theta and not (scaled.uniform or any(self.plan.opens)):
            # Bound states under exterior scaling: the ends turn where those are spent.
            pairs = zip(axis.ends, axis.margins - _outside(losses > SPENT * self._dead), strict=True)
            ends = (replace(e, angle=scaled.theta, turns=True, turns_at=e.turns_at + n) for e, n in pairs)
            axis = replace(axis, ends=tuple(ends))
            h = self._sampled(axis, axis.halves(), scaled)
            losses = np.array([self._losses(h, side) for side in range(2)])
        dropped = np.minimum(_outside(losses > self._dead), self._dispensable(axis, h.points.s))
        spare = max(2 * len(self.filters.kinetic) - (len(axis) - dropped.sum()), 0)  # for two whole bands
        before, after = np.maximum(dropped - spare, 0).tolist()
        kept = slice(2 * before, 2 * (len(axis) - after))
        axis = axis.trimmed(before, after)
        return replace(h, axes=[axis], halves=[h.halves[0][kept]], values=h.values[kept])

    def _longest(self, scaled: ScaledPotential) -> OpenAxis:
        """On the lattice of the job's grid, with ends that are longer than any state needs."""
        plan = self.plan
        x = plan.profile.samples.axes[0]
        path = plan.along(scaled).path
        edges = (np.where(plan.opens, plan.bends, x[[0, -1]]) - x[0]) / self.step
        first = int(np.floor(edges[0] + ROUGH))
        count = max(int(np.ceil(edges[1] - ROUGH)) - first + 1, 2)
        inner = path.angles[1]
        # The broadest wave of the region grows before the path turns.
        growth = 0.0 if scaled.uniform or not any(plan.opens) else plan.growth * plan.reach
        ends = []
        for side, opens in enumerate(plan.opens):
            angle = path.angles[2 * side] if opens else inner
            # A right angle takes twice the width, and the turn begins where it leaves the data on their path.
            width = self.fineness * quiet_width(self.aim) * (1 + (angle - inner) / (np.pi / 2))
            middle = lead(self.aim) * width
            points = 4 * (count + self.filters.order)
            end = AxisEnd(points, width, 0.0, middle, angle - inner, middle, opens and not scaled.uniform)
            if np.isfinite(level := self._level(side)):
                waves = np.sqrt(self.poles[(self.poles.real > level) == opens] - level + 0j)
                continuum = np.abs(np.sin(angle - scaled.theta)) or 1.0
                sine = np.abs(np.sin(np.angle(waves) + angle)).min(initial=continuum)
                end = end.widened(sine, self.fineness * self._dead + growth)
            ends.append(end)
        turns = scaled.uniform or not scaled.theta  # At θ = 0 the virial theorem is that of uniform scaling.
        return OpenAxis(x[0] + first * self.step, self.step, count, path.center, inner, turns, tuple(ends))

    def _level(self, side: int) -> float:
        return self.plan.profile.ends[side].level - self.plan.profile.origin

    def _sampled(self, axis: OpenAxis, halves: Points, scaled: ScaledPotential) -> BandedHamiltonian:
        along = replace(self.plan.along(scaled), curve=lambda s: np.interp(s, halves.s, halves.z))
        with np.errstate(all="ignore"):
            return BandedHamiltonian(self.filters, [axis], [halves], along, along(halves.s), self.mass)

    @np.errstate(all="ignore")
    def _losses(self, h: BandedHamiltonian, side: int) -> np.ndarray:
        """The e-folds that the slowest pole has lost at each point, by WKB, from one end inwards."""
        level = self._level(side)
        points = h.points[:: SIGNS[side]]
        values = h.potential[:: SIGNS[side], None]
        below = self.poles.real < level
        credit = -MOST_GROWTH * below  # A bound state grows when it is turned, and its tail is shown.
        if np.isfinite(level):
            share = (values - level) / (self.poles - level)
            unsure = SAFETY * np.abs(share) > 1  # A turning point may lie there.
            waves = np.sqrt((self.poles - level) * np.where(below, -1, 1) + 0j) * np.where(below, 1, -1j)
            decays = waves * np.sqrt(1 - share)
            # The flux of a resonance is its width, as far as the count gives that, so a narrow one has
            # little to lose.
            fluxes = np.clip(-2 * self.poles.imag / np.abs(self.poles - level), COARSEST_AIM, 1)
            credit = np.where(below, credit, -np.log(fluxes) / 2 * (not self.plan.profile.imaginary))
        else:
            excess = np.sign(level) * (values - self.poles)
            unsure = excess.real < 0
            decays = np.sqrt(excess) * (1 if level > 0 else -1j)
        rates = np.nan_to_num((np.sqrt(2 * self.mass) * decays * points.f[:, None]).real)
        unsure[np.argmin(np.abs(points.s - self.plan.profile.center))] = True
        beyond = np.cumsum(unsure[::-1], axis=0)[::-1] == 0
        return (wkb_losses(rates * beyond) + credit).min(axis=1, initial=np.inf)[::-1]

    def _dispensable(self, axis: OpenAxis, s: np.ndarray) -> list[int]:
        """The most points that each end may lose. Where waves leave, the even part stays whole."""
        counts = []
        for sign, end, opens in zip(SIGNS, axis.ends, self.plan.opens, strict=True):
            counts.append(end.points if any(self.plan.opens) else len(axis))
            if end.turns and opens:  # An end that alone turns the continuum is as long as the even part.
                inward = s[::-sign]
                lengths = np.abs(inward[: end.points] - inward[end.points])
                enough = (lengths > axis.step * (axis.count + 2 * end.turns_at)) | (not end.widening)
                counts[-1] = _outside(enough[None])[0]
        return counts


def _outside(holds: np.ndarray) -> np.ndarray:
    """For each row, the number of entries that hold from its start on, less one."""
    return np.maximum(np.cumprod(holds, axis=1).sum(axis=1) - 1, 0)
