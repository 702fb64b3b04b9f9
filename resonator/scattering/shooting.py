"""Shooting from both ends of a line, at and below its lowest threshold, by Gauss collocation.

The equation is ψ′ = 2m P / w and P′ = w (V − E + ℓ(ℓ + 1)/2mr²) ψ, with w = r² in a radial job and else 1.
Where an end asks for a free solution g that fades inwards, only the departure from g is carried. Its source
is the tail, so that it keeps its digits however small that is. Energies count from the threshold.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from resonator.bases.elements.line.mesh import MOST_ELEMENTS
from resonator.potentials.line.continuation import ROUNDED
from resonator.potentials.line.profile import Profile
from resonator.scattering.decay import Decay
from resonator.tolerances import (
    EPSILON,
    HALF_PRECISION,
    MINOR,
    MOST_ITERATIONS,
    MOST_ROUNDS,
    ROUGH,
    ROUNDING,
    decay,
)

_NODES = 16  # in an element
_PHASE = 3.0  # radians or e-folds in an element, which then errs by far less than rounding


@cache
def _gauss() -> tuple[np.ndarray, ...]:
    """On (0, 1): the nodes, the weights, ∫ from 0 to each node, and from values to Legendre coefficients."""
    t, weights = legendre.leggauss(_NODES)
    analysis = (legendre.legvander(t, _NODES - 1) * weights[:, None] * (np.arange(_NODES) + 0.5)).T
    return (t + 1) / 2, weights / 2, legendre.legval(t, legendre.legint(analysis, lbnd=-1)).T / 2, analysis


@dataclass(frozen=True, eq=False)
class Start:
    """What an end asks for: the pair [2, energy] there, or a free solution [2, energy, *point] of x."""

    pair: np.ndarray | None = None
    free: Callable[[np.ndarray], np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class Shot:
    """The solutions that start from the left and from the right, each on the whole line."""

    pairs: np.ndarray  # [side, 2, energy, edge]
    waves: np.ndarray  # ψ [side, energy, element, node]
    wronskian: np.ndarray
    rounding: np.ndarray  # a bound on what that does to the Wronskian


def ends_of(profile: Profile) -> tuple[dict[int, Decay], list[int]]:
    """The tails of the ends that level off, by side, and the sides whose level is the lowest threshold."""
    levels = [end.level for end in profile.ends]
    decays = {side: Decay(profile, side) for side in profile.domain.sides if np.isfinite(levels[side])}
    return decays, [side for side in decays if levels[side] == min(levels)]


class Shooting:
    """Elements for energies down to −`depth`. `cuts` are the distances at which the open sides end."""

    def __init__(
        self, profile: Profile, decays: dict[int, Decay], cuts: dict[int, float], depth: float
    ) -> None:
        self.profile = profile
        self.decays = decays
        self.threshold = min(own.level for own in decays.values())
        self._open = list(cuts)
        self._depth = depth
        edges = self._first_edges(cuts)
        self._sample(edges)
        self._meeting = self._meeting_point()
        for halvings in range(MOST_ITERATIONS):
            self._sample(edges := self._trimmed())
            # What halving has not mended may be the rounding of a formula whose terms cancel.
            noise = ROUNDED * (profile.size + 1 / (self._inertia * np.diff(edges)[:, None] ** 2))
            noise = self._known + noise * (halvings >= MOST_ROUNDS // 2)
            rough = self._unresolved > ROUNDING * self._sizes + noise.max(axis=1)
            long = self._wavenumbers.max(axis=1) * np.diff(edges) > _PHASE
            split = (rough | long) & (np.diff(edges) > ROUNDING * (np.abs(edges[1:]) + self._shortest))
            if not split.any() or len(edges) + split.sum() > MOST_ELEMENTS:
                break
            self._sample(np.union1d(edges, (edges[1:] + edges[:-1])[split] / 2))
        self.resolved = not (split & long).any()
        self.match = int(np.abs(self.edges - self._meeting).argmin())
        # By how much V may be off at each node.
        self.doubts = self._known + self._unresolved[:, None] + ROUNDED * np.abs(self._values)
        if (table := profile.table) is not None:
            inner = (self.edges[0] < table.steps) & (table.steps <= self.edges[-1])
            for element, size in zip(
                np.searchsorted(self.edges, table.steps[inner]) - 1, table.step_errors[inner], strict=True
            ):
                self.doubts[element, -1] += size / self.weights[element, -1]
        self.doubts *= self.weights * self._w

    def closed(self, side: int, energies: np.ndarray) -> Start:
        """The solution that vanishes at a wall, is regular at the origin, or dies under a higher level."""
        ones = np.ones(len(energies))
        if (own := self.decays.get(side)) is not None:
            rates = np.sqrt((own.level - self.threshold - energies) / (2 * own.mass))
            return Start(np.array([ones, -own.sign * rates]))
        if side or self.profile.domain.start or not self.profile.domain.radial:
            return Start(np.array([0 * ones, ones]))
        r = self.edges[:1]
        inertia = 2 * self.profile.domain.mass(r)
        square = self._barrier + 0.25 + inertia * r**2 * self.profile.components[0](r)
        return Start(np.array([ones, ones * r * (np.sqrt(np.maximum(square, 0)) - 0.5) / inertia]))

    def shoot(self, energies: np.ndarray, starts: Sequence[Start]) -> Shot:
        """Carry both solutions through the line, and join them in the well."""
        _, weights, integral, _ = _gauss()
        h = np.diff(self.edges)[:, None]
        a = h * self._inertia / self._w
        b = h * self._w * (self._effective - energies[:, None, None])
        first = integral * a[:, None]
        given = np.stack([np.ones(a.shape), first.sum(axis=2)], -1)
        # The solutions that begin each element as (1, 0) and as (0, 1): [energy, element, node, which].
        psi = np.linalg.solve(np.eye(_NODES) - (first @ integral) * b[:, :, None], given[None])
        flux = np.array([0, 1]) + integral @ (b[..., None] * psi)
        gains = [weights @ (a[..., None] * flux), weights @ (b[..., None] * psi)]
        forward = np.eye(2) + np.stack(gains, 2)
        backward = forward[..., ::-1, ::-1].swapaxes(2, 3) * np.array([[1, -1], [-1, 1]])
        count = len(h)
        pairs, carried = np.zeros((2, 2, count + 1, len(energies), 2), b.dtype)
        for side, start in enumerate(starts):
            outer = slice(self.match, None) if side else slice(self.match)
            free = np.zeros(pairs.shape[1:], b.dtype)
            sources = np.zeros(pairs.shape[1:], b.dtype)
            if start.free is not None:
                own = slice(self.match, None) if side else slice(self.match + 1)
                free[own] = start.free(self.edges[own]).T
                of_psi, of_flux = self._sources(side, outer, start.free(self.nodes[outer]))[..., None]
                sums = np.sum(flux[:, outer] * of_psi - psi[:, outer] * of_flux, axis=2)
                sources[:-1][outer] = (sums[..., ::-1] * [1, -1]).swapaxes(0, 1)
            y = np.zeros(free.shape[1:]) if start.pair is None else start.pair.T
            for edge in range(count, -1, -1) if side else range(count + 1):
                carried[side, edge] = y
                pairs[side, edge] = y + free[edge]
                y = pairs[side, edge] if edge == self.match else y
                if side and edge:
                    y = (backward[:, edge - 1] @ y[..., None])[..., 0] - sources[edge - 1]
                elif not side and edge < count:
                    y = (forward[:, edge] @ (y + sources[edge])[..., None])[..., 0]
        waves = np.einsum("keni,seki->sken", psi, pairs[:, :-1])
        left, right = pairs[:, self.match]
        sizes, own_sizes = (
            np.abs(one[..., 0]) + np.abs(one[..., 1]) / self.scales for one in (pairs, carried)
        )
        beyond = np.arange(count + 1)[:, None] > self.match
        losses = self.scales * np.where(beyond, own_sizes[1] * sizes[0], own_sizes[0] * sizes[1])
        rounding = ROUNDED * losses.sum(axis=0) + ROUNDING * (self.scales * sizes.prod(axis=0))[self.match]
        wronskian = left[:, 0] * right[:, 1] - left[:, 1] * right[:, 0]
        return Shot(pairs.transpose(0, 3, 2, 1), waves, wronskian, rounding)

    def between(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Interpolate values [element, node]. Beyond the elements they stay level."""
        elements = np.clip(np.searchsorted(self.edges, x) - 1, 0, len(values) - 1)
        t = np.clip(2 * (x - self.edges[elements]) / np.diff(self.edges)[elements] - 1, -1, 1)
        return np.sum(legendre.legvander(t, _NODES - 1) * (values @ _gauss()[3].T)[elements], axis=1)

    def _sources(self, side: int, elements: slice, free: np.ndarray) -> np.ndarray:
        """What the free solution leaves over in the two equations, times the weights of the nodes."""
        inertia = 2 * self.decays[side].mass
        own = self._inertia[elements]
        w = self._w[elements]
        tail = w * self._values[elements] + self._barrier * (1 / own - 1 / inertia)
        return self.weights[elements] * np.array([(own - inertia) / w * free[1], tail * free[0]])

    def _first_edges(self, cuts: dict[int, float]) -> np.ndarray:
        profile = self.profile
        domain = profile.domain
        rows = domain.rows
        limits = [domain.probes[0] if 0 in domain.sides else domain.start, domain.probes[-1]]
        edges = [rows[:: _NODES // 2], profile.breaks, domain.probes[domain.probes < rows[0]]]
        edges.append(domain.probes[domain.probes >= rows[-1]])
        self._shortest = HALF_PRECISION * np.ptp(rows) * ROUGH
        for side, own in self.decays.items():
            limits[side] = float(own.place(cuts[side] if side in cuts else own.cut(0, 0)[0]))
            edges.append(own.place(own.r[own.r > own.sign * (domain.probes[-side] - profile.center)]))
        if domain.radial and not domain.start:
            limits[0] = ROUGH * HALF_PRECISION * min(rows[-1], limits[1])
            edges.append(np.geomspace(limits[0], rows[-1], MOST_ITERATIONS // 2))
        limits[1] = max(limits[1], limits[0] + self._shortest)
        inner = np.concatenate(edges)
        return np.union1d(inner[(limits[0] < inner) & (inner < limits[1])], limits)

    def _sample(self, edges: np.ndarray) -> None:
        profile = self.profile
        (own,) = profile.components
        t, weights, _, analysis = _gauss()
        h = np.diff(edges)[:, None]
        self.edges = edges
        self.nodes = x = edges[:-1, None] + h * t
        self.weights = h * weights
        self._w = x**2 if profile.domain.radial else np.ones(x.shape)
        self._barrier = float(profile.given.degrees[0] * (profile.given.degrees[0] + 1))
        self._values = own(x.ravel()).reshape(x.shape) - self.threshold
        self._inertia = 2 * profile.domain.mass(x)
        self._effective = self._values + self._barrier / (self._inertia * self._w)
        self._wavenumbers = np.sqrt(self._inertia * (np.abs(self._effective) + self._depth))
        self._known = own.doubt(x.ravel()).reshape(x.shape)
        for one in self.decays.values():
            self._known += one.noise * (one.sign * (x - profile.center) > 0)
        # A change of the mass counts as one of V, by the kinetic energy.
        kinetic = np.abs(self._values).max(axis=1) + profile.size
        masses = (self._inertia / self._inertia[:, :1] - 1) * kinetic[:, None]
        self._sizes = np.abs(self._values).max(axis=1) + kinetic * masses.any(axis=1)
        self._unresolved = np.abs(np.array([self._values, masses]) @ analysis[-2:].T).sum(axis=(0, 2))
        # What ψ is multiplied by to be comparable with P, at each edge.
        lengths = np.abs(x) if profile.domain.radial else np.ptp(edges)
        scales = (self._w / self._inertia * (self._wavenumbers + 1 / lengths)).mean(axis=1)
        self.scales = np.append(scales, scales[-1])[:, None]

    def _meeting_point(self) -> float:
        """In the well, or else where a repulsion ends."""
        profile = self.profile
        x = self.nodes.ravel()
        values = self._values.ravel()
        walled = np.isfinite(profile.domain.start)
        strengths = values * (self._inertia.ravel() * (x - profile.domain.start) ** 2 if walled else 1)
        if (wells := values < -ROUGH * profile.size).any():
            return float(x[wells][strengths[wells].argmin()])
        return (
            float(x[strengths >= min(1, MINOR * strengths.max())].max(initial=x[0]))
            if walled
            else profile.center
        )

    def _trimmed(self) -> np.ndarray:
        """The edges, but for those at a closed end that lie too deep under a barrier to matter."""
        squares = (self._inertia * self._effective).min(axis=1)
        actions = np.append(
            0, np.cumsum(np.sqrt(np.clip(squares * np.diff(self.edges) ** 2, 0, MOST_ELEMENTS)))
        )
        held = np.append(np.flatnonzero(squares < 0), np.searchsorted(self.edges[1:-1], self._meeting))
        deep = decay(MINOR * EPSILON)
        first = 0 if 0 in self._open else np.searchsorted(actions, actions[held.min()] - deep) - 1
        last = len(actions) if 1 in self._open else np.searchsorted(actions, actions[held.max() + 1] + deep)
        return self.edges[max(first, 0) : last + 1]
