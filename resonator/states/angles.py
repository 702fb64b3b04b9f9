"""The angles that uncover the windows, and the methods of scaling that are worth trying at them."""

from collections.abc import Iterator, Sequence

import numpy as np

from resonator.bases.interface import Problem
from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.regions.windows import Box
from resonator.scaling.choice import UniformScaling
from resonator.scaling.method import Exterior, Method
from resonator.tolerances import SLIGHT

_LEAST_ANGLE = 0.3  # of a sweep's widest: below it the continuum lies too near to the resonances
_BOUND_ANGLES = {True: (0.1, 0.2), False: (0.3, 0.4)}  # for bound states alone, by whether the grid turns

Choice = tuple[Method, tuple[float, ...], str]  # a method, its angles, and the reason for it


def widest_angles(job: Job, problem: Problem, boxes: Sequence[Box]) -> list[float | None]:
    """Those to be tried in turn; [None] if the job sets the angles, or asks for bound states alone.

    An energy E is uncovered from θ = −arg(E − threshold) / 2 on. No angle below π/4 uncovers the corner of
    a window that lies straight below a threshold, so there the widest is taken that the data support.
    """
    asymptotics = problem.asymptotics
    cornered = []
    clear = []
    for box in boxes:
        for point in asymptotics.branch_points:
            if box.high.real <= point + asymptotics.blur or box.low.imag > 0:
                continue
            if box.low.real <= point:
                cornered.append(np.arctan2(-box.low.imag, box.high.real - point) / 2 + SLIGHT)
            else:
                clear.append(np.arctan2(-box.low.imag, box.low.real - point) / 2 + SLIGHT)
    if job.scaling.thetas or not cornered + clear:
        return [None]
    first, *others = problem.effort.corner_angles if cornered else (0.0,)
    tries = (max([_LEAST_ANGLE, least, *clear]) for least in (max([first, *cornered]), *others))
    return list(dict.fromkeys(map(float, tries)))


def methods(
    job: Job, problem: Problem, uniform: UniformScaling, widest: float | None, scale: float
) -> Iterator[Choice]:
    """Collective. Those worth trying at an angle, best first. `scale` is that of the windows' energies."""

    def angles(turns_grid: bool) -> tuple[float, ...]:
        if job.scaling.thetas or widest is None:
            return job.scaling.thetas or _BOUND_ANGLES[turns_grid]
        return tuple(round(share * widest, 3) for share in problem.effort.angles)

    asked = job.scaling.method
    if problem.exterior_only and asked not in ("auto", "exterior"):
        raise InputError(
            f'scaling.method = "{asked}" turns the whole grid, but {problem.exterior_only}. '
            "Leave the method out"
        )
    tail = problem.tail(scale)
    reason = problem.exterior_only or (problem.irregularity if asked == "auto" else None)
    may_turn = reason is None and asked != "exterior"
    method = None
    if may_turn:
        method, reason = uniform.choose(angles(True)[-1], scale, tail)
    if method is not None:
        yield method, angles(True), reason or ""
    if asked in ("auto", "exterior"):
        yield Exterior(), angles(False), reason if asked == "auto" and reason else "set in the job"
    # Noise may spoil V_θ, and yet harm a broad resonance less than it does on the real axis.
    if may_turn and method is None and uniform.is_usable(angles(True)[-1], tail):
        yield uniform.wavelets(), angles(True), ""
