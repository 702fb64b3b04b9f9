"""Warnings: what limits a result, and what would do better. Numbers are shown in the job's units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from resonator.scaling.scheme import Scheme, poorly_continued
from resonator.spectrum.census import is_clear
from resonator.spectrum.findings import Findings
from resonator.spectrum.selection import Trajectory
from resonator.spectrum.windows import Box, Window
from resonator.units import Units

_POOR = 1e-3  # an error, relative to the distance from the threshold, that earns advice
_GOAL = 1e-6  # and what the advice aims for
_UNRESOLVED = 2.0  # radians of phase a grid step

_REMEDIES = {
    "box": "it is too near the continuum for the absorbing margin. Use a larger angle or a narrower window",
    "tail": "the box is too small: the potential has not settled at its edge. Extend the grid or the data",
    "continuation": 'the samples cannot be continued well enough. Try scaling.method = "exterior"',
    "noise": "noise in the data limits it. Give more digits, or a larger box if the potential is cut off",
    "resampling": "the data are too sparse to interpolate. Give more points",
    "solver": "rounding errors limit it. Try another angle or method",
}


@dataclass(frozen=True)
class Adviser:
    scheme: Scheme
    findings: Sequence[Findings]  # by angle
    windows: Sequence[Window]
    mass: float
    threshold: float
    units: Units

    def _show(self, energy: complex) -> str:
        real = energy.real + self.threshold
        value = complex(real * (abs(real) > 1e-9 * abs(energy)), energy.imag) / self.units.hartree
        return f"{value.real + 0.0:.6g}" + (f"{value.imag:+.3g}i" if value.imag else "")

    def on_continuation(self) -> Iterator[str]:
        poor = [found for found in self.findings if poorly_continued(self.scheme.method, found.defect)]
        if not poor:
            return
        angles = ", ".join(f"{found.theta:g}" for found in poor)
        if self.scheme.method == "similarity":
            cause = (
                f"the samples cannot be continued to θ = {angles}: V_θ is off by {poor[0].defect:.0%} or more"
            )
        else:
            cause = f"the formula has a pole, a kink or a step in the sector swept by θ = {angles}"
        yield f'{cause}. That counts in `error`, and states may be missing. Try scaling.method = "exterior"'

    def on_resolution(self) -> Iterator[str]:
        """Windows so high that a state there could be missed altogether."""
        spacing = max(axis.spacing for axis in self.scheme.axes)
        for number, window in enumerate(self.windows, 1):
            top = window.high.real if isinstance(window, Box) else window.point.real
            momentum = np.sqrt(2 * self.mass * max(top, 0))
            if momentum * spacing > _UNRESOLVED:
                yield (
                    f"the grid is too coarse for the top of window {number}, and states there may be "
                    f"missing; grid.spacing = {0.7 / momentum / self.units.bohr:.2g} would resolve it"
                )

    def on_windows(self) -> Iterator[str]:
        """In 2D and 3D, the strip beside the continuum."""
        continuum = self.findings[-1].continuum
        for number, window in enumerate(self.windows if len(self.scheme.axes) > 1 else (), 1):
            if isinstance(window, Box):
                corner, top = complex(max(window.low.real, 0), min(window.low.imag, 0)), window.high.real
            else:
                corner, top = window.point, window.point.real
            if top > 0 and not continuum.hides(corner) and not is_clear(continuum, np.array(corner)):
                yield (
                    f"near {self._show(corner)}, window {number} is too close to the continuum for this box "
                    "to hold a resonance; a larger angle or grid.length would clear it"
                )

    def on_masking(self) -> Iterator[str]:
        """Eigenvalues far off the ray that still move are reflections, and hide what lies below them."""
        boxes = [window for window in self.windows if isinstance(window, Box)]
        shallowest = []
        for found in self.findings:
            energies, continuum = np.array([energy for energy, _ in found.others], complex), found.continuum
            stray = (continuum.phase(energies).imag > 6) & (np.angle(energies) > -continuum.angle)
            stray &= (energies.real > 0) & np.any([box.distance(energies) == 0 for box in boxes], axis=0)
            if not stray.any():
                return
            shallowest.append(max(energies[stray], key=lambda energy: energy.imag))
        yield (
            f"from about {self._show(min(shallowest, key=lambda energy: energy.imag))} down, faint "
            "reflections may mask resonances, and states may be missing. Try another method or a finer grid"
        )

    def on_weak_binding(self, unturned: Sequence[Findings], windows: Sequence[Box]) -> Iterator[str]:
        """A state too large for the box is pushed above the threshold, but not to the empty box's level."""
        for found in unturned:
            level = found.continuum.lowest_level
            asked = any(box.high.real > -level for box in windows)
            if asked and any(0 < energy.real < 0.9 * level for energy, _ in found.others):
                yield (
                    f"the box is too small to tell whether a state is bound above {self._show(-level)}, "
                    "and one may be missing. Use a larger grid.length"
                )

    def on_states(self, states: Sequence[Trajectory]) -> Iterator[str]:
        causes: dict[str, list[Trajectory]] = {}
        for state in states:
            if state.error > _POOR * abs(state.energy):
                causes.setdefault(_cause(state), []).append(state)
        for group in causes.values():
            worst = max(group, key=lambda state: state.error / abs(state.energy))
            error = worst.error / self.units.hartree
            yield f"the state {self._place(group, worst)} is uncertain by {error:.1g}: {self._remedy(worst)}"
        narrow = [state for state in states if not state.bound and abs(state.energy.imag) < state.error]
        if narrow:
            place = self._place(narrow, narrow[0])
            yield f"the resonance {place} has a width below its error, so its lifetime is not resolved"

    def on_doubtful(self, doubtful: Sequence[Trajectory]) -> Iterator[str]:
        """Eigenvalues that are neither states nor plainly continuum."""
        verdicts = {"moves": "still moves with θ", "undetermined": "stands still but is not determined"}
        for objection, verdict in verdicts.items():
            group = [t for t in doubtful if t.objection == objection and _nearly_still(t)]
            if group:
                best = min(group, key=lambda t: t.error / abs(t.energy))
                yield (
                    f"the eigenvalue {self._place(group, best)} {verdict}, and is not reported. "
                    f"If it is a state: {self._remedy(best)}"
                )

    def _place(self, group: Sequence[Trajectory], example: Trajectory) -> str:
        return f"at {self._show(example.energy)}" + (f" (and {len(group) - 1} more)" if group[1:] else "")

    def _remedy(self, state: Trajectory) -> str:
        cause, axes, bohr = _cause(state), self.scheme.axes, self.units.bohr
        excess = max(state.budget[cause] / (_GOAL * abs(state.energy)), 10.0)
        if cause == "grid":
            spacing = max(axis.spacing for axis in axes) * max(excess ** (-1 / 10), 0.25) / bohr
            return f"the grid is too coarse for it. grid.spacing = {spacing:.2g} would do if V is smooth"
        if cause == "box" and self.scheme.method != "exterior":
            decay = max(float(state.continuum.phase(state.energy).imag), 0.5)
            length = min(np.ptp(axis.path(0).points.real) for axis in axes) / bohr
            length *= 1 + np.log(excess) / (2 * decay)
            wider = "" if state.bound else ", or less with a larger angle"
            return f"the box is too small for it. grid.length = {length:.3g} would do{wider}"
        return _REMEDIES[cause]


def _nearly_still(trajectory: Trajectory) -> bool:
    best, continuum = trajectory.best, trajectory.continuum
    uncovered = not continuum.hides(trajectory.energy)
    return trajectory.objection != "moves" or bool(uncovered and continuum.ratio(best.energy, best.cvt) < 0.3)


def _cause(state: Trajectory) -> str:
    """Dependence on θ is a symptom; the cause is the largest of the other terms."""
    return max((cause for cause in state.budget if cause != "angle"), key=lambda cause: state.budget[cause])
