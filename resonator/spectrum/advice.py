"""Warnings: what limits a result, and what only the user can supply. Numbers are in the job's units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from resonator.problem import Problem
from resonator.scaling.scheme import poorly_continued
from resonator.spectrum.completeness import Gap
from resonator.spectrum.findings import Findings
from resonator.spectrum.selection import Trajectory

_GOAL = 1e-6  # the error that a remedy aims for, relative to the distance from the threshold
_RESOLVED = 0.7  # radians of phase a grid step, at which the kinetic energy is right to about 1e-7

_BETTER_DATA = {
    "tail": "the box is too small: the potential has not settled at its edge. Extend the grid or the data",
    "noise": "noise in the data limits it. Give more digits, or a larger box if the potential is cut off",
    "resampling": "the data are too sparse to interpolate. Give more points",
    "solver": "rounding errors limit it",
}


def finer_spacing(problem: Problem, state: Trajectory) -> float:
    """The spacing at which the grid would no longer limit a state, if the potential is smooth."""
    return max(axis.spacing for axis in problem.scheme.axes) * max(_excess(state) ** (-1 / 10), 0.25)


def resolving_spacing(problem: Problem, energy: float) -> float:
    return _RESOLVED / float(np.sqrt(2 * problem.job.particle.mass * energy))


def _excess(state: Trajectory) -> float:
    return max(state.budget[state.cause] / (_GOAL * abs(state.energy)), 10.0)


@dataclass(frozen=True)
class Adviser:
    problem: Problem

    def on_gaps(self, gaps: Sequence[Gap]) -> Iterator[str]:
        """Why the result is incomplete. For a gap in the continuation, see `on_continuation`."""
        for gap in gaps:
            place = self._show(gap.energy)
            if gap.kind == "solver":
                yield gap.text
            elif gap.kind == "resolution":
                remedy = self._finer(resolving_spacing(self.problem, gap.energy.real))
                yield f"the grid is too coarse for the windows' top, {place}, and states may be missing. {remedy}"
            elif gap.kind == "masking":
                yield (
                    f"from about {place} down, faint reflections may mask resonances, and states may be "
                    f"missing. Give smoother or finer data, or end the window above that{self._or_open()}"
                )
            elif gap.kind == "weak binding":
                yield (
                    f"the box is too small to tell whether a state is bound above {place}, and one may be "
                    f"missing. {self._larger()}"
                )
            elif gap.kind == "Coulomb":
                yield (
                    "the Coulomb tail binds ever larger states towards the threshold. Those above about "
                    f"{place} do not fit the box, and may be missing. {self._larger()}"
                )
        verdicts = {"moves": "still moves with θ", "undetermined": "stands still but is not determined"}
        for objection, verdict in verdicts.items():
            group = [
                gap.eigenvalue for gap in gaps if gap.eigenvalue and gap.eigenvalue.objection == objection
            ]
            if group:
                best = min(group, key=lambda t: t.error / abs(t.energy))
                yield (
                    f"the eigenvalue {self._place(group, best)} {verdict}, and is not reported, so a state "
                    f"may be missing. If it is one: {self._remedy(best)}"
                )

    def on_continuation(self, rotated: Sequence[Findings], gaps: Sequence[Gap]) -> Iterator[str]:
        method = self.problem.scheme.method
        poor = [found for found in rotated if poorly_continued(method, found.defect)]
        if not poor:
            return
        angles = ", ".join(f"{found.theta:g}" for found in poor)
        if method == "similarity":
            cause = (
                f"the samples cannot be continued to θ = {angles}: V_θ is off by {poor[0].defect:.0%} or more"
            )
        else:
            cause = f"the formula has a pole, a kink or a step in the sector swept by θ = {angles}"
        missing = ", and states may be missing" * any(gap.kind == "continuation" for gap in gaps)
        yield f"{cause}. That counts in `error`{missing}. {self._smoother()}"

    def on_states(self, states: Sequence[Trajectory], uncertain: Sequence[Trajectory]) -> Iterator[str]:
        for cause in dict.fromkeys(state.cause for state in uncertain):
            group = [state for state in uncertain if state.cause == cause]
            worst = max(group, key=lambda state: state.error / abs(state.energy))
            error = worst.error / self.problem.job.units.hartree
            yield f"the state {self._place(group, worst)} is uncertain by {error:.1g}: {self._remedy(worst)}"
        narrow = [state for state in states if not state.bound and abs(state.energy.imag) < state.error]
        if narrow:
            place = self._place(narrow, narrow[0])
            yield f"the resonance {place} has a width below its error, so its lifetime is not resolved"

    def _show(self, energy: complex) -> str:
        real = energy.real + self.problem.threshold
        value = complex(real * (abs(real) > 1e-9 * abs(energy)), energy.imag) / self.problem.job.units.hartree
        return f"{value.real + 0.0:.6g}" + (f"{value.imag:+.3g}i" if value.imag else "")

    def _place(self, group: Sequence[Trajectory], example: Trajectory) -> str:
        return f"at {self._show(example.energy)}" + (f" (and {len(group) - 1} more)" if group[1:] else "")

    def _remedy(self, state: Trajectory) -> str:
        job, scheme = self.problem.job, self.problem.scheme
        if state.cause == "grid":
            return f"the grid is too coarse for it. {self._finer(finer_spacing(self.problem, state))}"
        if state.cause == "continuation":
            return f"the samples cannot be continued well enough. {self._smoother()}"
        if state.cause != "box":
            return _BETTER_DATA[state.cause]
        wider = ", or use larger scaling.thetas" * bool(job.scaling.thetas and not state.bound)
        if scheme.method == "exterior":
            return f"it is too near the continuum for the absorbing margin. Narrow the window round it{wider}"
        decay = max(float(state.continuum.phase(state.energy).imag), 0.5)
        length = min(np.ptp(axis.path(0).points.real) for axis in scheme.axes) / job.units.bohr
        length *= 1 + np.log(_excess(state)) / (2 * decay)
        longer = "Set grid.length =" if job.grid else "Give data over a length of"
        return f"the box is too small for it. {longer} {length:.3g}{wider}{self._or_open()}"

    def _finer(self, spacing: float) -> str:
        job = self.problem.job
        shown = f"{spacing / job.units.bohr:.2g}"
        if job.grid is None:
            return f"Data with a spacing of {shown} would do if V is smooth"
        return f"grid.spacing = {shown} would do if V is smooth"

    def _larger(self) -> str:
        if self.problem.scheme.method == "exterior":
            return "Give that part a window of its own"
        longer = "Use a larger grid.length" if self.problem.job.grid else "Give data that reach further"
        return longer + self._or_open()

    def _smoother(self) -> str:
        if self.problem.job.scaling.method == "auto":
            return "Give smoother data, or more digits"
        return 'Try scaling.method = "exterior"'

    def _or_open(self) -> str:
        return ", or leave scaling.method out" * (self.problem.job.scaling.method != "auto")
