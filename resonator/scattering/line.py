"""Scattering in a 1D or radial job: real elements, matched to Jost solutions in the outer regions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from sys import float_info

import numpy as np

from resonator.bases.elements.line.details import SIDES
from resonator.bases.elements.line.geometry import LineProblem
from resonator.bases.elements.line.mesh import NOWHERE, choose_mesh
from resonator.bases.elements.line.plan import REAL, LinePlan
from resonator.bases.interface import Report
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.line.channels import FEW_CHANNELS
from resonator.potentials.line.continuation import ROUNDED
from resonator.potentials.line.profile import SIGNS, Profile
from resonator.scattering.estimates import Channel, Estimate, Findings, Values
from resonator.scattering.exits import CHARGE_DISTANCES, Change, OuterRegion
from resonator.scattering.interior import InnerRegion
from resonator.scattering.jost import COARSE, FINE, Collocation, Exit, Outgoing, outgoing
from resonator.scattering.matching import Inside, Matching
from resonator.tolerances import MINOR, ROUNDING

Radii = dict[OuterRegion, float]

_LEVELS = 1, 3  # of the two bases: so far apart that their difference bounds even a slow convergence
_BAND = 4.0  # the ratio of the wavenumbers, and so of the radii, that one basis serves


def scatter_on_line(
    line: LineProblem, energies: np.ndarray, mpi: Communicator, report: Report, with_matrix: bool = False
) -> Findings:
    """Collective. The ranks share the energies, which are absolute. Even one real channel may give S."""
    profile = line.profile
    radial = profile.domain.radial
    parts = []
    done = 0
    with mpi.agreeing():
        outers = [OuterRegion(profile, side) for side, end in enumerate(profile.ends) if end.level < np.inf]
        for band, radii in _bands(outers, energies):
            report(done / len(energies), "scattering")
            plan = _plan(line, radii, energies[band])
            done += len(band)
            if len(mine := band[mpi.rank :: mpi.size]):
                parts.append((mine, _estimate(plan, radii, energies[mine], energies[band].max())))
    channels = tuple(
        Channel(i + 1, None if radial else SIDES[outer.side], level, degree if radial else None)
        for outer in outers
        for i, (level, degree) in enumerate(zip(outer.levels.tolist(), outer.degrees.tolist(), strict=True))
        if np.isfinite(level)
    )
    estimate = Estimate.joined([part for own in mpi.gather_all(parts) for part in own])
    if not (with_matrix or profile.coupled or profile.imaginary):
        del estimate.values["s_matrix"], estimate.errors["s_matrix"]
    exits = (exit for outer, radius in radii.items() for exit in outer.exits(radius))
    return Findings(estimate, channels, any(exit.charge and exit.level < energies.max() for exit in exits))


def _bands(outers: Sequence[OuterRegion], energies: np.ndarray) -> Iterator[tuple[np.ndarray, Radii]]:
    """Places of energies that share their radii. Slow waves can follow a coupling further."""
    order = np.argsort(-energies, kind="stable")
    levels = np.concatenate([outer.levels for outer in outers])
    speeds = np.sqrt(energies[order] - levels[np.isfinite(levels)].min(initial=np.inf))
    classes = np.floor(np.log(speeds[0] / speeds) / np.log(_BAND))
    band = order[:0]
    radii = dict.fromkeys(outers, 0.0)
    for own in (order[classes == number] for number in np.unique(classes)):
        wanted = {outer: outer.radius(energies[own]) for outer in outers}
        if len(band) and any(wanted[outer] > _BAND / 2 * radii[outer] for outer in outers):
            yield band, radii
            band = order[:0]
        radii = {outer: max(wanted[outer], radii[outer] if len(band) else 0) for outer in outers}
        band = np.append(band, own)
    yield band, radii


def _plan(line: LineProblem, radii: Radii, energies: np.ndarray) -> LinePlan:
    """Real elements that end at the radii, and at an end without one where every wave has died."""
    profile = line.profile
    limits = list(profile.domain.limits)
    for outer, radius in radii.items():
        limits[outer.side] = profile.center + SIGNS[outer.side] * radius
    fed = [limits[outer.side] for outer in radii]
    samples = np.linspace(energies.min(), energies.max(), round(1 / MINOR)) - profile.origin + 0j
    plan = replace(LinePlan.real(profile, line.terms, np.abs(samples).max()), bends=(limits[0], limits[1]))
    # What tunnels from end to end is resolved however faint it is, unless it is far below any number.
    for undamped in ((min(fed), max(fed)), NOWHERE):
        plan.mesh = choose_mesh(plan.along(REAL), samples, limits, fed, undamped)
        if plan.mesh is not None:
            return plan
    raise InputError("scattering.energies: at the highest, the potential is too many wavelengths long")


def _estimate(plan: LinePlan, radii: Radii, energies: np.ndarray, top: float) -> Estimate:
    """The curves at some energies of a band that reaches up to `top`, with errors from their variants."""
    profile = plan.profile
    levels = _LEVELS if profile.given.count <= FEW_CHANNELS else range(2)
    coarse, fine = (InnerRegion(plan, list(radii), level) for level in levels)
    levelled = np.isfinite([outer.levels for outer in radii])

    def solutions(exits: Sequence[Exit], collocation: Collocation) -> Outgoing:
        return Outgoing.joined([outgoing(exit, energies, collocation) for exit in exits], 1)

    def curves(inside: Inside, outside: dict[OuterRegion, Outgoing]) -> Values:
        return _curves(profile, Matching(inside, Outgoing.joined(list(outside.values()), 1)), levelled)

    def with_tail(outer: OuterRegion, change: Change) -> Values:
        other = {outer: solutions(outer.exits(radii[outer], change), COARSE)}
        return curves(coarse.at(energies, outer.matrix(change, coarse.nodes)), outside | other)

    exits = {outer: outer.exits(radius) for outer, radius in radii.items()}
    outside = {outer: solutions(own, FINE) for outer, own in exits.items()}
    inside = fine.at(energies)
    estimate = Estimate(best := curves(inside, outside))
    estimate.add(best, [reference := curves(coarse.at(energies), outside)])
    estimate.add(best, [curves(fine.at(energies, fine.rounding), outside)])
    estimate.add(best, [curves(inside, {outer: _blurred(own) for outer, own in outside.items()})])
    for name, error in estimate.errors.items():
        error += ROUNDED * np.abs(best[name])
    charged = any(exit.charge for own in exits.values() for exit in own)
    rougher = (
        {outer: solutions(outer.exits(radius, None, far), COARSE) for outer, radius in radii.items()}
        for far in (CHARGE_DISTANCES[1:] if charged else CHARGE_DISTANCES[:1])
    )
    estimate.add(best, (curves(inside, own) for own in rougher))
    for changes, safety in coarse.changes():
        estimate.add(reference, (curves(coarse.at(energies, one), outside) for one in changes), safety)
    for outer, radius in radii.items():
        for tails in outer.changes():
            estimate.add(reference, (with_tail(outer, change) for change in tails))
        if (uncoupling := outer.uncoupling(radius, top, coarse.nodes)).any():
            estimate.add(reference, [curves(coarse.at(energies, uncoupling), outside)])
    return estimate


def _curves(profile: Profile, matching: Matching, levelled: np.ndarray) -> Values:
    """`levelled` says which channels have a threshold: [outer region, eigenchannel]."""
    through = len(levelled) == 2
    turns = through * levelled.sum(axis=1).min()
    levelled = levelled.ravel()
    wavenumbers = matching.outside.wavenumbers
    opens = wavenumbers > 0
    # Between two outer regions S is 1 for free passage, which is no shift.
    s_matrix = matching.s_matrix[:, levelled][..., levelled] * (-1 if through else 1)
    known = np.all(levelled | ~opens.any(axis=0))  # A wave that falls for ever has no phase.
    curves: Values = {}
    if profile.imaginary:
        if known and not through and not profile.coupled:
            phase = np.log(s_matrix[:, 0, 0] + float_info.min) / 2j
            curves = {"phase_shift": phase.real, "phase_shift_imag": phase.imag}
    elif known:
        curves = {"phase_shift": matching.phase - np.pi / 2 * turns, "time_delay": matching.delay}
    else:
        slopes = matching.s_slopes[:, levelled][..., levelled] * (-1 if through else 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            delay = (s_matrix.conj() * slopes).imag.sum(axis=(1, 2))
            curves = {"time_delay": delay / np.sum(np.abs(s_matrix) ** 2, axis=(1, 2))}
    curves["s_matrix"] = s_matrix
    if profile.coupled:
        return curves
    if profile.domain.radial:
        phase = curves["phase_shift"]
        with np.errstate(divide="ignore", invalid="ignore"):
            area = np.pi * (2 * profile.given.degrees[0] + 1) / wavenumbers[:, 0] ** 2
            if not profile.imaginary:
                return {"phase_shift": phase, "cross_section": 4 * area * np.sin(phase) ** 2} | curves
            sections = {
                "cross_section": np.abs(1 - s_matrix) ** 2,
                "reaction_cross_section": 1 - np.abs(s_matrix) ** 2,
            }
            return curves | {name: area * shares[:, 0, 0] for name, shares in sections.items()}
    rows = np.arange(len(opens))
    way_in = np.argmax(opens & levelled, axis=1)
    shares = np.abs(matching.s_matrix[rows, way_in]) ** 2
    passed = np.sum(shares * (np.arange(len(levelled)) != way_in[:, None]), axis=1)
    if profile.imaginary:
        curves = {"absorption": 1 - shares.sum(axis=1)} | curves
    elif known:
        curves["time_delay"] = curves["time_delay"] / np.maximum(opens.sum(axis=1), 1)
    return {"transmission": passed, "reflection": shares[rows, way_in]} | curves


def _blurred(outside: Outgoing) -> Outgoing:
    """With the rounding of its phases."""
    blur = (1 + 1j) * (ROUNDING + ROUNDED * np.abs(outside.logarithms))
    slopes = outside.logarithm_slopes * (1 + ROUNDING)
    return replace(outside, logarithms=outside.logarithms + blur, logarithm_slopes=slopes)
