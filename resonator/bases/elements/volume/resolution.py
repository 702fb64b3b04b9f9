"""Choosing a basis of partial waves for a range of energies, and finer ones to hold it against.

A state needs the degrees ℓ ≤ k r that its own momentum allows, and those that the potential's
anisotropy mixes into it. Each ℓ is kept over the radii where either holds, and until it has decayed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from sys import float_info

import numpy as np

from resonator.bases.elements.functions.elements import Elements
from resonator.bases.elements.functions.waves import cut_of
from resonator.bases.elements.volume.probe import ProbedSphere, spheres_within
from resonator.matrices.harmonics import multiplicity
from resonator.tolerances import COARSEST_AIM, MINOR, MOST_GROWTH, ROUGH, SIGNIFICANT, SLIGHT, decay

ORDER = 8  # of the first basis' polynomials, and the radians of a wave that such an element holds
POINTS = 400  # along a ray, on which its elements are laid out
_DETAIL_PHASE = 11.0  # radians that an element holds of the potential's finest detail
_FIRST_ADMIXED = 4  # the ℓ of V that a first basis takes where all are dear, as they are at a step
_WHOLE = 10_000  # functions, up to which a count with all of V's harmonics takes only seconds


@dataclass(frozen=True)
class Demands:
    """What a search asks of a basis. Energies are measured from the threshold."""

    top: float  # the highest: negative for bound states, the largest |E| for resonances
    scale: float
    growth: float = 0.0  # the largest |Im k|
    turn: float = 0.0  # the angle by which the data are rotated

    def gain(self, radii: np.ndarray | float) -> np.ndarray:
        """How much a resonance's density may have grown."""
        return np.exp(2 * np.minimum(self.growth * np.asarray(radii), MOST_GROWTH))

    @property
    def widening(self) -> float:
        """How much wider a rotated Gaussian is, in space and in momentum; at most twice."""
        return float(1 / np.sqrt(max(np.cos(2 * self.turn), 0.25)))


@dataclass(frozen=True, eq=False)
class Resolution:
    """One basis."""

    elements: Elements
    spans: tuple[tuple[int, int], ...]  # for each ℓ, its first and last element; each within those before
    order: int  # the largest |m|
    sampled: np.ndarray  # the largest ℓ and |m| of the potential: [2, element]

    @property
    def size(self) -> int:
        nodes = [self.elements.inside(*span) for span in self.spans]
        return sum(
            (part.stop - part.start) * multiplicity(self.elements.dimension, ell, self.order)
            for ell, part in enumerate(nodes)
        )

    @property
    def kept(self) -> np.ndarray:
        """The largest ℓ and |m| of the waves: [2, element]."""
        return cut_of(self.spans, self.order)


@dataclass(frozen=True, eq=False)
class Resolutions:
    """A family of ever finer bases on the same elements. Arrays have an entry for each probed sphere."""

    dimension: int
    edges: np.ndarray
    radii: np.ndarray
    barrier: np.ndarray  # 2m (min V − top)
    own: np.ndarray  # the largest ℓ, and then |m|, that a state's momentum allows: [2, sphere]
    mixing: np.ndarray  # those of the potential that change a state
    admixed: np.ndarray  # as many of those as the first basis takes
    sampled: np.ndarray  # those of the potential that change an energy
    least: np.ndarray  # in every basis, of the waves and of the potential: [2, 2, sphere]
    opens: bool  # whether waves can escape
    driven: np.ndarray | int = 0  # the ℓ that a static field mixes in

    def whole_if_cheap(self, level: int) -> "Resolutions":
        """With all the harmonics that change a state, unless one level's basis would be dear to count in.

        A count that lacks some may miss a state, and then has none by which to measure what it lacks.
        """
        whole = replace(self, admixed=np.maximum(self.admixed, self.mixing))
        return whole if np.any(self.mixing > self.admixed) and whole.at(level).size < _WHOLE else self

    def widened(self, waves: np.ndarray, harmonics: np.ndarray) -> "Resolutions":
        """With at least these ℓ and |m|, [2, element], of the waves and of the potential."""
        least = self.least.copy()
        for e, near in enumerate(spheres_within(self.radii, self.edges)):
            least[..., near] = np.maximum(least[..., near], np.array([waves, harmonics])[..., e, None])
        return replace(self, least=least)

    def at(self, level: int) -> Resolution:
        """Each refinement adds 2 to the order and to the degrees, and with each of those a minor share."""
        elements = Elements(self.dimension, self.edges, ORDER + 2 * level)

        def grown(degrees: np.ndarray) -> np.ndarray:
            return np.ceil(degrees * (1 + 2 * MINOR * level) - MINOR * bool(level)).astype(int) + 2 * level

        own = self.own
        admixed = np.array([np.maximum(self.admixed[0], self.driven), self.admixed[1]])
        needed = np.maximum(grown(np.hypot(own, admixed)), np.minimum(admixed, 2) + own)
        needed = np.where(admixed > 0, needed, own + level)
        needed, sampled = np.maximum([needed, grown(self.sampled + 2)], self.least)
        folds = np.full(needed[0].max() + 1, decay(COARSEST_AIM * ROUGH**level))
        folds[own[0].max() + 1 :] = decay(SLIGHT * MINOR**level)  # An admixed ℓ is small to begin with.
        firsts, lasts = np.transpose([self._span(elements, *both, needed[0]) for both in enumerate(folds)])
        nested = np.array([np.minimum.accumulate(firsts[::-1]), np.maximum.accumulate(lasts[::-1])])
        spans = tuple((int(first), int(last)) for first, last in nested.T[::-1])
        cuts = [(sampled[0, near].max(), sampled[1].max()) for near in spheres_within(self.radii, self.edges)]
        return Resolution(elements, spans, int(needed[1].max()), np.transpose(cuts))

    def _span(self, elements: Elements, ell: int, folds: float, needed: np.ndarray) -> tuple[int, int]:
        """The first and last element of one ℓ: some e-folds from where it is needed."""
        where = np.flatnonzero(needed >= ell)
        squares = self.barrier + (ell / self.radii) ** 2
        rates = np.sqrt(np.maximum(squares, 0))
        action = np.concatenate([[0], np.cumsum(np.diff(self.radii) * np.minimum(rates[1:], rates[:-1]))])
        inner = self.radii[action <= action[where[0]] - folds].max(initial=0)
        outer = self.radii[action >= action[where[-1]] + folds].min(initial=np.inf)
        first, last = np.minimum(elements.element_of(np.array([inner, outer])), len(elements) - 1)
        # A wall where the wave is free would make states of its own.
        free = self.opens and np.interp(self.edges[last + 1], self.radii, squares) <= 0
        return first, len(elements) - 1 if free else last


def level_of(elements: Elements) -> int:
    """The number of a family's basis."""
    return (elements.order - ORDER) // 2


def bend_radius(
    spheres: Sequence[ProbedSphere], least: float, most: float, allowed: np.ndarray, growth: float
) -> float:
    """The radius beyond which the far field explains the data to what is `allowed` on each sphere.

    It is less if a resonance with |Im k| = `growth` grows faster than the mismatch falls.
    """
    radii, mismatch, joint = np.array([(s.radius, s.mismatch, s.joint) for s in spheres]).T
    bend = radii[max(np.flatnonzero(mismatch > allowed), default=2) + 1]
    within = (least <= radii) & (radii <= bend)
    if growth * bend > MOST_GROWTH and within.any():
        # Where a ray leaves the grid there is an echo whatever the bend.
        beyond = np.maximum(np.maximum.accumulate(mismatch[::-1])[::-1], joint)
        bend = radii[within][np.argmin((np.log(beyond + float_info.min) + 2 * growth * radii)[within])]
    return float(np.clip(bend, least, most))


def inner_edges(
    spheres: Sequence[ProbedSphere], demands: Demands, mass: float, end: float, steps: Sequence[float] = ()
) -> list[float]:
    """The edges of at least two elements from 0 to `end`, which follow the waves and the potential.

    There is one on each of the `steps`. `mass` is that far away.
    """
    radii, lowest, detail, masses = np.array([(s.radius, s.lowest, s.wavenumber, s.mass) for s in spheres]).T
    detail *= demands.widening
    kinetic = 2 * np.maximum(masses, mass) * (demands.top - lowest)
    waves = np.maximum(np.sqrt(np.maximum(kinetic, 0)), np.minimum(np.sqrt(np.abs(kinetic) / 2), 2 * detail))
    density = np.maximum(demands.widening * waves / ORDER, detail / _DETAIL_PHASE)  # elements a length
    # The error of an element reflects, and the echo must stay well below a wave that has grown.
    excess = 2 * demands.growth * np.minimum(radii, end) * (not demands.turn) + np.log(SIGNIFICANT * ROUGH)
    density *= np.exp(np.maximum(excess, 0) / (2 * ORDER))
    s = np.linspace(0, end, POINTS)
    lengths = 1 / np.maximum(np.interp(s, radii, density), 1.5 / end)
    # An element must suit its most demanding part, which may be half its length from its middle.
    density = 1 / np.min(lengths + np.abs(np.subtract.outer(s, s)) / 2, axis=1)
    count = np.concatenate([[0], np.cumsum(np.diff(s) * (density[1:] + density[:-1]) / 2)])
    edges = [0.0]
    for stop in [*(own for own in steps if own < end and np.interp(own, s, count) > ROUGH), end]:
        first, last = np.interp([edges[-1], stop], s, count)
        edges += [*np.interp(np.linspace(first, last, _rounded_up(last - first) + 1)[1:-1], count, s), stop]
    return edges


def choose_resolutions(
    spheres: Sequence[ProbedSphere],
    demands: Demands,
    mass: float,
    charge: float,
    reach: float,
    edges: np.ndarray,
) -> Resolutions:
    """The partial waves on some elements. A far field with a `charge` takes over from the data at `reach`."""
    radii, lowest, masses = np.array([(s.radius, s.lowest, s.mass) for s in spheres]).T
    own, mixing, admixed, sampled = np.zeros((4, 2, len(spheres)), int)
    for i, s in enumerate(spheres[: np.count_nonzero(radii <= edges[-1])]):
        if s.radius <= reach or demands.top < 0:
            own[:, i] = _own_degrees(s, demands, mass, charge)
        if s.radius <= reach:
            scale = demands.scale / np.sqrt(demands.gain(s.radius))
        else:  # Far out, what counts is the centrifugal energy.
            scale = min(demands.scale, 1 / (2 * mass * s.radius**2 * MINOR))
        mixing[:, i], sampled[:, i] = np.ceil(demands.widening * s.harmonics(ROUGH * scale))
        admixed[:, i] = mixing[:, i]
        if mixing[:, i].max() > _FIRST_ADMIXED:  # A count that stops within a gap gives no sign of the rest.
            most = max(_FIRST_ADMIXED, s.beyond_gaps(_FIRST_ADMIXED, mixing[:, i]))
            admixed[:, i] = np.minimum(mixing[:, i], most)
        admixed[:, i] = np.maximum(admixed[:, i], np.ceil(demands.widening * s.projected))
    barrier = 2 * masses * (lowest - demands.top)
    least = np.zeros((2, *own.shape), int)
    dimension = len(spheres[0].points.directions)
    return Resolutions(
        dimension, edges, radii, barrier, own, mixing, admixed, sampled, least, demands.top > 0
    )


def _own_degrees(s: ProbedSphere, demands: Demands, mass: float, charge: float) -> list[int]:
    """The largest classical angular momentum on a sphere, and its part along the polar axis.

    A wave above the threshold counts only where V, less its Coulomb tail, is more than slight beside it.
    So does a change from the `mass` far away. A step reflects every wave, and also those that creep round it.
    """
    energy: float | np.ndarray = demands.top
    if demands.top > 0:
        strength = (np.abs(s.values - charge / s.radius) + demands.top * abs(s.mass / mass - 1)) / SLIGHT
        gain = demands.gain(s.radius)
        # Growth magnifies only what is reflected, and that is at most V⁽⁶⁾ / (2k)⁶.
        reflected = np.minimum(strength * gain, (gain * s.sixth / SLIGHT / (8 * mass) ** 3) ** 0.25)
        energy = np.minimum(demands.top, np.maximum(strength, reflected))
    squares = 2 * s.mass * s.radius**2 * np.maximum(energy - s.values, 0)
    if demands.top > 0 and s.on_step:
        free = 2 * s.mass * s.radius**2 * np.maximum(demands.top - s.values, 0)
        squares = (np.sqrt(free) + free ** (1 / 6)) ** 2
    across = 1 - s.points.directions[-1] ** 2 if s.points.polar else 1.0
    # No bound state has more than the classical, but a broad resonance may.
    whole = round if demands.top < 0 else _rounded_up
    return [whole(np.sqrt(part.max())) for part in (squares, squares * across)]


def _rounded_up(count: float) -> int:
    return int(np.ceil(count - MINOR))
