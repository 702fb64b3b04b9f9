"""The thresholds of a line: at each end, the eigenvalues and eigenchannels of its potential at infinity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from resonator.job import Job
from resonator.potentials.asymptotics import Asymptotics
from resonator.potentials.functions import window_energies
from resonator.potentials.grid import origin_below, trap_span
from resonator.potentials.line.channels import Channels, eigenvalue_rounding
from resonator.potentials.line.component import Component, level_blur
from resonator.tolerances import HALF_PRECISION, LINE_AIM, MINOR, MOST_ITERATIONS, ROUGH, SIGNIFICANT


@dataclass(frozen=True, eq=False)
class Eigenchannels:
    """Those of one end: the job's own channels, or if they are `mixed` there, by rising level."""

    levels: np.ndarray  # absolute; ∞ at a wall, and −∞ where the potential falls for ever
    uncertainties: np.ndarray
    charges: np.ndarray  # the c of each tail c/r; the lowest, among channels of one level
    frame: np.ndarray  # [channel, eigenchannel]
    mixed: bool = False

    @property
    def level(self) -> float:
        """The lowest."""
        return float(self.levels.min())


def eigenchannels(
    components: Sequence[Component], channels: Channels, side: int, size: float
) -> Eigenchannels:
    """Diagonalise a potential of some `size` at one end."""
    domain = components[0].domain
    frame = np.eye(channels.count)
    if side not in domain.sides:
        zeros = np.zeros(channels.count)
        return Eigenchannels(zeros + np.inf, zeros, zeros, frame)
    ends = [component.ends[side] for component in components]
    numbers = (np.array([end.level, end.uncertainty, end.charge]) for end in ends)
    limit, doubts, charges = channels.placed(numbers, np.zeros(3))
    levels = np.diag(limit).copy()
    couplings = np.where(frame, 0, limit)
    finite = np.isfinite(levels)
    block = np.ix_(finite, finite)
    mixed = bool(np.any(np.abs(couplings[block]) > LINE_AIM * size))
    spread = 0.0
    if not np.isfinite(couplings).all():
        # Even the couplings have no limit, so the outermost probe must stand for infinity.
        x = components[0].center + (domain.probes[-side] - components[0].center) * np.array([0.5, 1])
        (near, far), (_, frame) = np.linalg.eigh(channels.matrix((own(x) for own in components), x))
        grows = np.abs(far) > (1 + MINOR) * np.abs(near) + size + eigenvalue_rounding(far)
        levels = np.where(grows, np.copysign(np.inf, far), far)
        spread = np.max((np.abs(far - near) + eigenvalue_rounding(far)) * ~grows)
        mixed = True
    elif mixed:
        levels[finite], frame[block] = np.linalg.eigh(limit[block])
    order = np.argsort(levels, kind="stable") if mixed else np.arange(channels.count)
    levels = levels[order]
    frame = frame[:, order]
    # The first of the largest entries of each eigenchannel is positive.
    leading = np.argmax(np.abs(frame) > np.abs(frame).max(axis=0) - HALF_PRECISION, axis=0)
    frame *= np.sign(frame[leading, np.arange(channels.count)])
    doubts = np.sum(np.abs(frame) * (doubts @ np.abs(frame)), axis=0)
    doubts += spread + mixed * eigenvalue_rounding(levels)
    charges = frame.T @ charges @ frame
    alike = [
        np.isclose(levels, level, 0, level_blur(doubt, size))
        for level, doubt in zip(levels, doubts, strict=True)
    ]
    lowest = np.array([np.linalg.eigvalsh(charges[np.ix_(own, own)])[0] for own in alike])
    lowest[np.abs(lowest) <= HALF_PRECISION * np.abs(charges).max()] = 0
    return Eigenchannels(levels, doubts, lowest, frame, mixed)


def join_levels(ends: Sequence[Eigenchannels], size: float) -> None:
    """Move each level onto a surer one, at either end, from which it cannot be told."""
    finite = [(end, i) for end in ends for i in np.flatnonzero(np.isfinite(end.levels))]
    kept: list[tuple[float, float]] = []
    for end, i in sorted(finite, key=lambda pair: pair[0].uncertainties[pair[1]]):
        for level, uncertainty in kept:
            if abs(level - end.levels[i]) <= level_blur(uncertainty + end.uncertainties[i], size):
                end.uncertainties[i] += abs(level - end.levels[i])
                end.levels[i] = level
                break
        else:
            kept.append((end.levels[i], end.uncertainties[i]))


def asymptotics_of(
    job: Job, components: Sequence[Component], ends: Sequence[Eigenchannels], size: float
) -> Asymptotics:
    """The thresholds of both ends, and the origin from which energies are counted."""
    potentials = [component for component in components if component.diagonal]
    domain = potentials[0].domain
    levels, doubts, charges = np.hstack([[end.levels, end.uncertainties, end.charges] for end in ends])
    finite = np.isfinite(levels)
    falls = bool(np.any(levels == -np.inf))
    lowest = levels[finite].min(initial=np.inf)
    energies = window_energies(job)
    span = np.ptp(energies) or size
    if falls:
        origin = origin_below(job, min(energies.min(), lowest) - span)
    else:
        values = np.min([own.values + own.field * domain.rows for own in potentials], axis=0)
        height = min(energies.max() - values.min(), trap_span(job, values, np.gradient(domain.rows)))
        room = max(height, span) / 2
        room = room if domain.sides else _short_of_crowding(potentials, energies.max(), room)
        origin = energies.max() + room
        if ROUGH * (lowest - origin) < room:  # Counting from a threshold far higher up would cost digits.
            origin = lowest
    near = finite & ((levels == lowest) | (levels - SIGNIFICANT * doubts < energies.max()))
    edge = min(own.edge for own in potentials)
    if job.potential.threshold is None and np.isfinite(lowest) and len(components) > 1:
        edge = lowest
    if not np.isfinite(edge):
        edge = min(own.values[-side] for own in potentials for side in domain.sides or range(2))
    in_parts = job.potential.matrix is not None or potentials[0].field or len(components) > 1
    return Asymptotics(
        origin=float(origin),
        thresholds=tuple((np.unique(levels[finite]) - origin).tolist()),
        uncertainty=float(doubts[near].max(initial=0)),
        charge=float(min(charges[finite & (charges != 0)], default=0)),
        tail=next(filter(None, (component.tail for component in components)), None),
        falls=falls,
        edge=float(edge),
        plateaus=tuple(component.plateau for component in components) if in_parts else (),
    )


def _short_of_crowding(potentials: Sequence[Component], top: float, room: float) -> float:
    """A search reaches a part of the `room` above the windows, where a wide box may have countless levels."""
    domain = potentials[0].domain
    x = domain.probes
    values = np.min([own(x) for own in potentials], axis=0)
    weights = np.sqrt(2 * domain.mass(x)) * np.gradient(x) / np.pi

    def levels(energy: float) -> float:
        return float(weights @ np.sqrt(np.maximum(energy - values, 0)))

    room = max(room, 1 / weights.sum() ** 2)  # Even an empty box has no level below this.
    rooms = (room / 2**halvings for halvings in range(MOST_ITERATIONS))
    return next((own for own in rooms if MINOR * (levels(top + MINOR * own) - 2 * levels(top)) < 1), room)
