"""The conductance between two opposite leads, with its error. Energies are absolute. All is collective."""

from typing import NoReturn

import numpy as np

from resonator.bases.interface import Report, part_of
from resonator.bases.wavelets.extended.errors import doubt_of
from resonator.bases.wavelets.extended.problem import ExtendedProblem
from resonator.eigen.engines import Engine
from resonator.messages.errors import InputError
from resonator.potentials.extended.limits import SIGNS
from resonator.potentials.extended.potential import ExtendedPotential
from resonator.scattering.energies import beside
from resonator.scattering.estimates import Estimate, Findings
from resonator.scattering.transmission import Transmission
from resonator.tolerances import COARSEST_AIM, MINOR, MOST_ROUNDS, ROUNDING, SAFETY, SLIGHT

_AIMS = {2: MINOR**2 * COARSEST_AIM, 3: COARSEST_AIM}  # by dimension: of the finer of two bases
_FINER = 0.8  # its steps, over those of the other


def require_two_ends(potential: ExtendedPotential) -> None:
    """Refuse what can have no leads, before its thresholds are sought."""
    if potential.falls:
        _refuse("this one falls for ever")
    if not any(ends and all(limit.kind == "levels" for limit in ends) for ends in potential.limits):
        _refuse("no axis of this one is open at both ends")


def scatter_between_leads(
    problem: ExtendedProblem, engine: Engine, energies: np.ndarray, report: Report
) -> Findings:
    """Give the conductance for one spin.

    Within a threshold's error, or so near that no end would absorb the wave, it is that just beside it. The
    change across the threshold then joins the error.
    """
    axis = _direction(problem, energies.max())
    asymptotics = problem.asymptotics
    nearest = max(asymptotics.blur, MINOR * COARSEST_AIM * problem.potential.scale)
    below, above = beside(np.add(asymptotics.thresholds, asymptotics.origin), energies, nearest)
    points, indices = np.unique([below, above], return_inverse=True)
    values, errors = _conductance(problem, engine, axis, points, report)[:, indices.reshape(2, -1)]
    nearer = np.where(above - energies < (1 - SLIGHT) * (energies - below), values[1], values[0])
    estimate = Estimate({"conductance": nearer})
    estimate.errors["conductance"] += errors.max(axis=0) + np.abs(values[1] - values[0])
    units = problem.potential.setting.job.units
    warnings = []
    loose = [channel.energy.real for channel in problem.channels if np.count_nonzero(channel.place) > 1]
    if (escape := min(loose, default=np.inf)) < energies.max():
        warnings.append(
            f"above {escape / units.hartree:.6g} {units.energy} waves also leave sideways. The conductance "
            "counts only what stays in the channels of the leads"
        )
    if unsolved := np.isnan(nearer).sum():
        warnings.append(
            f"the waves did not converge at {unsolved} of the energies, which have no conductance"
        )
    return Findings(estimate, warnings=tuple(warnings), basis="wavelets")


def _refuse(finding: str) -> NoReturn:
    raise InputError(
        "scatter needs a potential that levels off all round, or two opposite leads, "
        f"but {finding}; use solve"
    )


def _direction(problem: ExtendedProblem, top: float) -> int:
    """The axis with a lead at each end. No other lead may be open."""
    leads: dict[tuple[int, int], float] = {}  # the first threshold, by axis and sign
    for channel in problem.channels:
        if np.count_nonzero(channel.place) == 1:
            leads.setdefault((int(np.abs(channel.place).argmax()), sum(channel.place)), channel.energy.real)
    if not leads:
        _refuse("this one guides no wave, as a surface or a slab lets them spread")
    axis = next(iter(leads))[0]
    opened = [lead for lead, level in leads.items() if level < top]
    if any((axis, sign) not in leads for sign in SIGNS) or any(other != axis for other, _ in opened):
        names = ", ".join("−+"[sign > 0] + "xyz"[other] for other, sign in sorted(opened or leads))
        _refuse(
            f"this one has leads towards {names}" if "," in names else f"its one lead runs towards {names}"
        )
    return axis


def _conductance(
    problem: ExtendedProblem, engine: Engine, axis: int, energies: np.ndarray, report: Report
) -> np.ndarray:
    """The values at ascending energies, and their errors. While a lead is closed, both are 0.

    The error is the change from a coarser, shorter basis, and what both share: that of the data and of steps.
    """
    alone = [channel for channel in problem.channels if np.count_nonzero(channel.place) == 1]
    first = max(min(own.energy.real for own in alone if own.place[axis] == sign) for sign in SIGNS)
    found = np.zeros((2, len(energies)))
    chosen = np.flatnonzero(energies > first)
    if not len(chosen):
        return found
    aim = _AIMS[len(problem.center)]
    exact = problem.samples.closed_form and not problem.potential.broken
    steps = None
    for _ in range(MOST_ROUNDS):
        basis = Transmission(problem, engine, axis, energies[chosen], aim, steps)
        values, blocked = basis.conductance(part_of(report, 0, 2))
        steps = basis.h.layout.steps
        basis = Transmission(problem, engine, axis, energies[chosen], aim / MINOR**2, steps / _FINER)
        coarse, shared = basis.conductance(part_of(report, 1, 2), None if exact else doubt_of(basis.h))
        change = SAFETY * np.abs(values - coarse)
        # The change may pass through 0 by chance. An amplitude is known no better than rounding allows.
        rest = shared + blocked + aim / MINOR * values + ROUNDING * (np.sqrt(values) + ROUNDING)
        found[:, chosen] = values, np.nan_to_num(change + rest, nan=np.inf)
        # Deep under a barrier a wave dies faster than any runs, and the steps were not made for that.
        chosen = chosen[(values < MINOR * aim) & (change > np.maximum(SLIGHT * values, rest / MINOR))]
        if not len(chosen):
            break
        steps[axis] *= _FINER**2
    return found
