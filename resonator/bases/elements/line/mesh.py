"""Choosing the edges of the elements on a line, from the WKB wavenumbers of the waves that it must hold.

An element holds a fixed phase of the fastest wave that is still alive there. A wave dies in a barrier and
along a turned path, so elements grow geometrically, and a halo costs only the logarithm of its size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from resonator.bases.elements.functions.elements import Elements
from resonator.bases.elements.line.along import PathPotential
from resonator.bases.elements.line.echoes import past_the_last_step
from resonator.potentials.line.component import SIGNS
from resonator.potentials.line.continuation import ROUNDED
from resonator.potentials.line.curves import growth_of
from resonator.tolerances import (
    CERTAIN,
    EPSILON,
    HALF_PRECISION,
    LINE_AIM,
    MINOR,
    MOST_ITERATIONS,
    ROUGH,
    ROUNDING,
    SLIGHT,
    UNDERFLOW,
    decay,
)

ORDER = 10  # of the first basis' polynomials
PHASE = 7.5  # radians that such an element holds
PHASE_ERROR = 2e-8  # and the relative error that it then has
_LAG = 2.5  # e-folds that a wave may lose or gain before the elements adapt: those of half an element
DEAD = 20.0  # e-folds that a wave loses before the line ends
MOST_ELEMENTS = 20_000  # beyond which a search would take hours
_RUNG = 0.25  # e-folds of distance between the points that follow a wave to infinity
NOWHERE = (np.inf, -np.inf)  # limits with nothing between them


@dataclass(frozen=True, eq=False)
class Mesh:
    """The edges of the elements, and the e-folds that the liveliest wave has lost at each."""

    edges: np.ndarray
    decays: np.ndarray


@dataclass(frozen=True)
class Fineness:
    """How well a mesh is to hold its waves, with polynomials of an order."""

    aim: float = LINE_AIM
    order: int = ORDER

    @property
    def phase(self) -> float:
        """The radians that an element holds. Its error goes as (phase / order) to twice the order."""
        if self.aim <= LINE_AIM:
            return PHASE
        return max(
            self.order * (self.aim / PHASE_ERROR * (PHASE / ORDER) ** (2 * ORDER)) ** (0.5 / self.order),
            PHASE,
        )

    @property
    def followed(self) -> float:
        """The aim to which polynomials of `ORDER` are to follow V. Higher ones do far better."""
        return max(self.aim * (ROUGH if self.order > ORDER else ROUGH**2), LINE_AIM)

    @property
    def dead(self) -> float:
        """The e-folds that a wave loses before the line ends."""
        return DEAD if self.aim <= LINE_AIM else decay(self.aim) + _LAG


FINEST = Fineness()


def ladder(probes: np.ndarray, marks: Sequence[float], low: float, high: float) -> np.ndarray:
    """Values of s between two limits, dense enough to follow every wave: more so beside the `marks`."""
    length = probes[-1] - probes[0]
    near = length * np.exp(-np.arange(0, -np.log(LINE_AIM), 2 * _RUNG))
    far = length * np.expm1(np.arange(0, -np.log(ROUNDED), _RUNG))
    beside = np.add.outer(marks, np.concatenate([-near, [0], near])).ravel()
    points = np.concatenate([probes[0] - far, probes, probes[-1] + far, beside, [low, high]])
    return np.unique(points[(low <= points) & (points <= high) & np.isfinite(points)])


def choose_mesh(
    along: PathPotential,
    energies: np.ndarray,
    limits: Sequence[float],
    fed: Sequence[float] = (),
    undamped: Sequence[float] = NOWHERE,
    closed: float = np.inf,
    resolves: bool = True,
    fineness: Fineness = FINEST,
    sources: Sequence[float] | None = None,
) -> Mesh | None:
    """Elements between two `limits` for waves of some energies. None if it would take too many.

    Waves are alive at the `fed` points, and between the bends wherever they are classically allowed and
    below the level `closed` of an end that they do not leave by. On their way to the fed points they are
    resolved however faint they are, between the `undamped` limits. If the mesh `resolves` the potential,
    elements are then halved until their polynomials follow it. `sources` take the place of the bends.
    """
    s = ladder(along.profile.domain.probes, along.breaks, *limits)
    middles = (s[1:] + s[:-1]) / 2
    values, curves = along.with_curves(middles)
    energies = _thinned(energies, along.profile.asymptotics.thresholds)
    lengths, faintness, inner = _demands(along, s, curves, energies, fed, undamped, closed, sources, fineness)
    kept = np.flatnonzero(faintness < fineness.dead)
    first = kept[0]
    last = kept[-1] + 1
    if s[first] - s[0] <= SLIGHT * (s[inner + 1] - s[0]):
        # At the origin of a radius the wave is a power of r, whatever its wavenumber may be.
        first = 0
        regular = np.argmin(lengths > 2 * (middles - s[0]))
        lengths[:regular] = max(lengths[regular], 2 * (s[regular] - s[0]))
    s = s[first : last + 1]
    edges = _edges(s, np.minimum(lengths[first:last], np.ptp(s) / 2), along.breaks)
    if edges is None:
        return None
    if resolves:
        edges = _resolving(along, edges, s, values[first:last], faintness[first:last], fineness.followed)
    return Mesh(edges, np.interp(edges, middles[first:last], faintness[first:last]))


def _thinned(energies: np.ndarray, thresholds: Sequence[float]) -> np.ndarray:
    """Of a crowd of energies, as of a miniband, the lowest and the highest of those whose waves are alike."""
    if len(energies) <= MOST_ITERATIONS // 2:
        return energies
    energies = np.sort(energies)
    logarithms = np.log(np.subtract.outer(energies, [0, *thresholds]) + 1e-300j)
    cells = np.round(logarithms.view(float) / (2 * MINOR)) + 0.0
    first, last = (np.unique(own, return_index=True, axis=0)[1] for own in (cells, cells[::-1]))
    deepest = energies.imag.argmin()
    return energies[np.unique([*first, *(len(energies) - 1 - last), deepest])]


def _demands(
    along: PathPotential,
    s: np.ndarray,
    curves: np.ndarray,
    energies: np.ndarray,
    fed: Sequence[float],
    undamped: Sequence[float],
    closed: float,
    bends: Sequence[float] | None,
    fineness: Fineness,
) -> tuple[np.ndarray, np.ndarray, int]:
    """For each step of s the longest element, and the least e-folds lost; and the first step with a wave."""
    middles = (s[1:] + s[:-1]) / 2
    steps = np.diff(s)
    masses = along.mass(middles)
    slopes = along.path.slope(middles)[:, None]
    bends = bends or along.path.bends
    within = (bends[0] <= middles) & (middles <= bends[1])
    domain = along.profile.domain
    walls = [*along.profile.breaks, *filter(np.isfinite, domain.limits if domain.walled else ())]
    feeds, jumps = (np.clip(np.searchsorted(s, x) - 1, 0, len(steps) - 1) for x in (fed, walls))
    rightwards = feeds > np.argmax(within)
    phases = np.where(within, PHASE, fineness.phase)  # Where V shapes a wave, that has shorter parts too.
    densities = np.zeros(len(steps))  # of the elements
    faintness = np.full(len(steps), np.inf)
    inner = len(steps)
    for number, curve in enumerate(curves.T):
        waves = np.sqrt(2 * masses[:, None] * (energies - curve[:, None]) + 0j)
        tops = np.minimum(energies.real, closed - np.abs(energies.imag) / 2)
        alive = within[:, None] & (curve.real[:, None] <= tops)
        if along.profile.imaginary:  # Where that makes up for Im E, it holds a wave as a well does.
            held = (np.abs(energies.imag) > 0) & (np.abs(energies.imag) < 2 * np.abs(curve.imag[:, None]))
            alive |= within[:, None] & (curve.real[:, None] <= energies.real) & held
        if number == 0:
            alive[np.flatnonzero(within)[curve.real[within].argmin()]] = True
            alive[feeds] = True
        else:
            # A higher curve leaves at an end where it is open, and a step excites it however closed it is.
            alive[feeds[curve.real[np.where(rightwards, -1, 0)] <= energies.real.max()]] = True
            alive[jumps[faintness[jumps] < DEAD / 2]] = True
        sources = np.flatnonzero(alive.any(axis=1))
        if not len(sources):
            continue
        decays = _decays(np.minimum(np.abs((waves * slopes).imag) * steps[:, None], 2 * DEAD), alive)
        low = undamped[0] if not rightwards.all() else max(undamped[0], middles[sources[0]])
        high = undamped[1] if rightwards.any() else min(undamped[1], middles[sources[-1]])
        decays[((low <= middles) & (middles <= high))[:, None] & ((number == 0) | (decays < UNDERFLOW))] = 0
        growths = _growths(waves, slopes, steps * within) if energies.imag.any() and len(fed) else 0 * decays
        for side, sign in enumerate(SIGNS if growths.any() else ()):
            r = sign * (middles - along.profile.center)
            rows = np.flatnonzero(r > 0)[::sign]
            growths[rows] = past_the_last_step(along.profile, side, energies, r[rows], growths[rows])
        growths = np.minimum(growths, DEAD)
        # An element's error falls as its length to the power `order`, and counts as much as the wave there.
        weights = np.exp((np.maximum(growths - _LAG, 0) - np.maximum(decays - _LAG, 0)) / fineness.order)
        densities = np.maximum(densities, (np.abs(waves) * weights).max(axis=1) / phases)
        faintness = np.minimum(faintness, (decays - growths).min(axis=1))
        inner = min(inner, sources[0])
    return 1 / np.maximum(densities, 1 / np.ptp(s)), faintness, inner


def _decays(losses: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """The e-folds [step, wave] lost on reaching each step, from where a wave last was alive."""

    def one_way(losses: np.ndarray, alive: np.ndarray) -> np.ndarray:
        total = np.cumsum(losses * ~alive, axis=0)
        sources = np.where(alive, total, -np.inf)
        total -= losses
        total -= np.maximum.accumulate(sources, axis=0, out=sources)
        return total

    both = np.minimum(one_way(losses, alive), one_way(losses[::-1], alive[::-1])[::-1])
    return np.clip(both, 0, 2 * UNDERFLOW)


def _growths(waves: np.ndarray, slopes: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The e-folds [step, wave] by which outgoing waves have grown, from the middle of the steps or a wall."""
    if slopes[steps > 0].imag.any():
        rates = np.maximum(-(waves * slopes).imag, 0) * (waves.real >= np.abs(waves.imag))
    else:
        rates = growth_of(waves)
    gains = np.cumsum(rates * steps[:, None], axis=0)
    return np.abs(gains - gains[-1] / 2 * (steps[0] == 0))


def _edges(s: np.ndarray, lengths: np.ndarray, breaks: Sequence[float]) -> np.ndarray | None:
    """Edges with about the `lengths` that each step of s asks for, and one on each break."""
    # An element must suit its most demanding part, so each is at most twice as long as its neighbour.
    rise = np.log(2) * (s[1:] + s[:-1]) / 2
    rightwards = np.minimum.accumulate(lengths - rise) + rise
    leftwards = np.minimum.accumulate((lengths + rise)[::-1])[::-1] - rise
    least = CERTAIN * EPSILON * np.maximum(np.abs(s[1:]), np.abs(s[:-1]))
    counts = np.append(0, np.cumsum(np.diff(s) / np.maximum(np.minimum(rightwards, leftwards), least)))
    if counts[-1] > MOST_ELEMENTS:
        return None
    marks = [s[0], s[-1]]
    blur = ROUNDING * np.abs(breaks).max(initial=0)
    for place in breaks:  # Of two that differ by rounding, the first is kept.
        if s[0] < place < s[-1] and np.abs(np.array(marks) - place).min() > blur:
            marks.append(place)
    edges = [np.array(marks)]
    for begin, end in pairwise(np.interp(sorted(marks), s, counts)):
        count = int(np.ceil(end - begin - HALF_PRECISION))
        edges.append(np.interp(np.linspace(begin, end, count + 1)[1:-1], counts, s))
    return np.sort(np.concatenate(edges))


def _resolving(
    along: PathPotential,
    edges: np.ndarray,
    s: np.ndarray,
    values: np.ndarray,
    faintness: np.ndarray,
    aim: float,
) -> np.ndarray:
    """Halve the elements whose polynomials miss V or m, between their nodes or in the middles of s.

    A miss shifts a wave's phase by about ∫ (m δV / k + k δm / m) dx. Its square is held below the aim.
    """
    middles = (s[1:] + s[:-1]) / 2
    probed = np.column_stack([values, along.mass(middles)])
    densities = np.exp(-2 * np.maximum(faintness, -2 * _LAG))
    for _ in range(MOST_ITERATIONS):
        elements = Elements(1, edges, ORDER)
        lengths = np.diff(edges)
        nodes = elements.inner_points
        between = (nodes[:, 1:] + nodes[:, :-1]).ravel() / 2
        wanted = np.append(nodes, between)
        sampled = np.column_stack([along(wanted), along.mass(wanted)])
        known = sampled[: nodes.size].reshape(*nodes.shape, 2)
        points = np.append(middles, between)
        exact = np.concatenate([probed, sampled[nodes.size :]])
        owners = elements.element_of(points)
        masses = exact[:, 1].real
        if edges[0] == 0:  # There r V is smooth, with or without a Coulomb singularity.
            known[0, :, 0] *= nodes[0] / lengths[0]
            exact[:, 0] *= np.where(owners == 0, points / lengths[0], 1)
        in_potential, in_mass = (
            np.abs(elements.interpolate(known, points) - exact) - ROUNDED * np.abs(exact)
        ).T
        rates = masses * np.maximum(in_potential - CERTAIN * along.noise(points), 0) * lengths[owners]
        rates += np.maximum(in_mass, 0) / masses * PHASE / lengths[owners]
        spans = np.append(np.minimum(np.diff(s), lengths[owners[: len(middles)]]), np.diff(nodes))
        phases = np.bincount(owners, rates * spans * np.interp(points, middles, densities), len(lengths)) / 2
        halves = edges[:-1] + lengths / 2
        poor = (phases > np.sqrt(aim)) & (lengths > along.shortest(halves))
        if not poor.any() or len(edges) > MOST_ELEMENTS:
            break
        edges = np.union1d(edges, halves[poor])
    return edges
