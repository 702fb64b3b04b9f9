"""Choosing the method and the angles from the data, where the job leaves them open."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.samples import Samples, fixed_point
from resonator.scaling.analytic import Analytic
from resonator.scaling.demand import Demand
from resonator.scaling.exterior import Exterior
from resonator.scaling.scheme import Scheme
from resonator.scaling.similarity import Similarity
from resonator.wavelets.filters import daubechies

# The error of V_θ, relative to the potential, up to which S_θ beats the alternative. Energies are
# far better than V_θ, and exterior scaling loses accuracy and gains cost with each dimension.
_SUPPORTED = {1: 1e-4, 2: 3e-2, 3: 5e-2}
_SUPPORTED_FORMULA = 1e-5


@dataclass(frozen=True)
class Adjustments:
    """Departures from the first choice, for another try. Each is of a value that the job leaves open."""

    method: Literal["similarity", "exterior"] | None = None
    widening: float = 0.0  # radians added to the widest angle
    refinement: float = 1.0  # how many times finer the grid is than the data's own
    margin: float = 1.0  # how many times slower a wave the absorbing margin is built for
    blended: bool = False  # the data fade into the fitted tail, instead of ending on it

    def __str__(self) -> str:
        changes = {
            "wider angles": self.widening > 0,
            f"a grid {self.refinement:.2g} times finer": self.refinement > 1,
            "a longer margin": self.margin > 1,
            "the data faded into their tail": self.blended,
        }
        return " and ".join(change for change, made in changes.items() if made)


@dataclass(frozen=True)
class Choice:
    scheme: Scheme
    thetas: tuple[float, ...]
    reason: str


def choose(job: Job, samples: Samples, demand: Demand, adjustments: Adjustments) -> Choice:
    """Collective."""
    if adjustments.method is None:
        choice = _scheme_and_angles(job, samples, demand, adjustments)
    else:
        forced = replace(job, scaling=replace(job.scaling, method=adjustments.method))
        choice = _scheme_and_angles(forced, samples, demand, adjustments)
        choice = replace(choice, reason="it did better than the method that was tried first")
    return (
        replace(choice, reason=f"{choice.reason}; solved again with {adjustments}")
        if str(adjustments)
        else choice
    )


def _scheme_and_angles(job: Job, samples: Samples, demand: Demand, adjustments: Adjustments) -> Choice:
    method, dimensions = job.scaling.method, len(samples.axes)
    thetas = job.scaling.thetas or _angles(demand.angle(), dimensions, False, adjustments.widening)
    reason = "set in the job"
    half = min(float(np.ptp(axis)) for axis in samples.axes) / (1 if samples.radial else 2)
    if (
        method == "auto"
        and samples.charge
        and demand.angle() is None
        and demand.margin(0, 10, half, samples.charge) > half
    ):
        reason = "the potential has a 1/r tail, which binds states in the windows beyond the grid"
    elif method != "exterior":
        scheme, reason = choose_uniform(job, samples, thetas[-1], demand.energy)
        if scheme is not None:
            return Choice(scheme, thetas, reason)
    thetas = job.scaling.thetas or _angles(demand.angle(), dimensions, True, adjustments.widening)
    demand = replace(demand, slowest=demand.slowest / adjustments.margin)
    scheme = Exterior(samples, demand, thetas[0] if dimensions == 1 else thetas[-1], adjustments.blended)
    return Choice(scheme, thetas, reason)


def choose_uniform(job: Job, samples: Samples, theta: float, energy: float) -> tuple[Scheme | None, str]:
    """The method that turns all of space by `theta`, and why; or None, and why neither will do."""
    center = fixed_point(samples, job.scaling.center, job.units.bohr)
    filters = daubechies(job.numerics.order)
    if job.scaling.method == "similarity":
        return Similarity(samples, center, filters), "set in the job"
    if job.scaling.method == "analytic":
        return Analytic(samples, center), "set in the job"

    trouble, similarity, defect = _edge_trouble(samples), None, np.inf
    if trouble is None:
        similarity = Similarity(samples, center, filters)
        defect = similarity.at(theta).defect
        trouble = f"the samples continue to θ = {theta:g} only within {defect:.0e} of their size"
    supported = (
        similarity,
        f"the samples level off, and continue to θ = {theta:g} within {defect:.0e} of their size",
    )
    if samples.closed_form and (defect > _SUPPORTED_FORMULA or samples.radial):
        if _is_analytic(analytic := Analytic(samples, center), samples, theta, energy):
            why = "the problem is radial" if samples.radial else trouble
            return analytic, f"{why}, and the formula is analytic up to θ = {theta:g}"
        trouble += ", and the formula is not analytic and level that far"
    return supported if defect <= _SUPPORTED[len(samples.axes)] else (None, trouble)


def _edge_trouble(samples: Samples) -> str | None:
    if any(tail.terms for tail in samples.tails):
        power = min(min(tail.terms) for tail in samples.tails if tail.terms)
        return f"the potential has a 1/r{f'^{power}' if power > 1 else ''} tail at the edge of the grid"
    if len({tail.level for tail in samples.tails}) > 1:
        return "the potential ends on different levels left and right"
    return None


def _is_analytic(analytic: Analytic, samples: Samples, theta: float, energy: float) -> bool:
    try:
        scaled = analytic.at(theta)
    except InputError:
        return False
    if scaled.defect:
        return False
    slabs, ends = samples.slabs, [-1] if samples.radial else [0, -1]
    if (
        samples.radial
        and abs(samples.values[0]) * samples.axes[0][0] ** 2.5
        > abs(samples.values[8]) * samples.axes[0][8] ** 2.5
    ):
        return False  # A core steeper than 1/r² turns attractive when it is rotated.
    # The rotation must leave the edge much as it found it.
    moved = np.abs(scaled.values - analytic.unscaled)
    allowed = 1e-3 * energy + 2 * max(
        abs(tail(np.array(half)) - tail.level)
        for tail in samples.tails
        for half in [float(min(np.ptp(axis) for axis in samples.axes)) / 2]
    )
    return all(slabs.profile(moved, a, np.maximum)[ends].max() <= allowed for a in range(len(samples.axes)))


def _angles(needed: float | None, dimensions: int, exterior: bool, widening: float) -> tuple[float, ...]:
    """A few angles, the widest of which uncovers the windows with room to spare."""
    if needed is None:
        return (0.3, 0.4) if exterior else (0.1, 0.2)
    widest = min((max(needed + 0.3, 0.6) if exterior else max(needed + 0.15, 0.35)) + widening, 1.3)
    return tuple(round(widest * share, 3) for share in ((0.6, 0.8, 1.0) if dimensions == 1 else (0.85, 1.0)))
