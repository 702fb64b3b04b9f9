"""The thresholds of an extended problem: the levels of its profiles at infinity.

Take some axes at one of their ends. What is left is a Hamiltonian on the others, and each of its bound states
starts a continuum, as each of its resonances does below the real axis. Its own thresholds come from taking
further axes to infinity, down to a corner, where V is a number and the levels are a crystal's beams.

Energies are absolute, and every rank finds them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import cast

import numpy as np

from resonator.bases.interface import Solution
from resonator.bases.wavelets.extended.hamiltonian import ExtendedHamiltonian
from resonator.bases.wavelets.extended.layout import ExtendedDesigner, Place, Ray, best_angle, pieces_of
from resonator.bases.wavelets.extended.states import ExtendedWaves, measured
from resonator.bases.wavelets.volume.discretisation import MOST_TRIES
from resonator.eigen.engines.scipy_engine import ScipyEngine
from resonator.eigen.lobpcg import all_below
from resonator.eigen.pairs import Eigenpairs
from resonator.eigen.reduced import poles_within
from resonator.eigen.twosided import Biorthogonal, converge
from resonator.parallel.communicator import Communicator
from resonator.potentials.extended.limits import SIGNS
from resonator.potentials.extended.potential import ExtendedPotential
from resonator.regions.region import Region, open_regions
from resonator.regions.windows import Box
from resonator.tolerances import MINOR, MOST_ITERATIONS, ROUGH, ROUNDING, SIGNIFICANT, SLIGHT
from resonator.wavelets.filters import Filters

_ASIDE = 0.3  # of the depth of a threshold below the real axis: how far a contour keeps to the left of it
_UNCOVERED = 0.45  # the θ down to which such thresholds are sought: a little more than windows get
_MOST_VECTORS = 300  # of that search
_DENSE = 700  # points up to which a profile is diagonalised whole


@dataclass(frozen=True, eq=False)
class Channel:
    """One level of one profile."""

    energy: complex
    error: float  # of that, or of what axes with the steps of its `waves` make of it
    place: Place
    waves: ExtendedWaves
    column: int

    def on(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        """Give its function on a product of real points. Along the axes of its place it has one entry."""
        lines = [x[:1] if sign else x for sign, x in zip(self.place, lines, strict=True)]
        product = self.waves.product
        return product.slabs.expand(product.interpolators(lines), self.waves.slab(self.column))


def cut_before(channel: Channel) -> float:
    """Give the real energy at which a contour must end, to keep clear of a threshold below the axis."""
    return channel.energy.real + _ASIDE * channel.energy.imag - SIGNIFICANT * channel.error


def find_channels(
    potential: ExtendedPotential, filters: Filters, aim: float, nearest: float
) -> tuple[list[Channel], list[Channel]]:
    """Find the levels up to the first above the windows, and the resonances whose continua may cross those.

    `aim` is that of their error over the scale of energy. Nothing is sought within `nearest` of a threshold.
    """
    choices = [
        [0, *(sign for sign, limit in zip(SIGNS, ends, strict=False) if limit.kind == "levels")]
        for ends in potential.limits
    ]
    channels: list[Channel] = []
    leaky: list[Channel] = []
    known: dict[tuple[tuple[bool, ...], bytes], list[list[Channel]]] = {}  # Most profiles have twins.
    for place in sorted(product(*choices), key=lambda place: -np.count_nonzero(place))[:-1]:
        kept = [axis for axis, ends in enumerate(potential.limits) if ends and not place[axis]]
        if any(len(choices[axis]) > 1 and potential.is_uniform(axis, place) for axis in kept):
            continue
        key = tuple(map(bool, place)), potential.at(place).tobytes()
        if key not in known:
            beyond = [c for c in channels if all(a == b for a, b in zip(place, c.place, strict=True) if a)]
            profile = _Profile(potential, filters, place, beyond, aim, nearest)
            known[key] = [[] if profile.falls else profile.levels(), profile.resonances()]
        for found, own in zip((channels, leaky), known[key], strict=True):
            found += [replace(channel, place=place) for channel in own]
    return sorted(channels, key=lambda channel: channel.energy.real), leaky


class _Profile:
    """The Hamiltonian at one place, with the channels that lie `beyond` it."""

    def __init__(
        self,
        potential: ExtendedPotential,
        filters: Filters,
        place: Place,
        beyond: list[Channel],
        aim: float,
        nearest: float,
    ) -> None:
        self._potential = potential
        self._filters = filters
        self._place = place
        self._beyond = beyond
        self._aim = aim
        self._nearest = max(nearest, SIGNIFICANT * max((channel.error for channel in beyond), default=0.0))
        self._continuum = min((channel.energy.real for channel in beyond), default=np.inf)
        pairs = zip(place, potential.limits, strict=True)
        self.falls = any(limit.kind == "falls" for sign, ends in pairs if not sign for limit in ends)

    def levels(self) -> list[Channel]:
        """The search rises until it has passed a level above the windows, or meets the continuum."""
        potential = self._potential
        designer = ExtendedDesigner(potential, self._filters, self._rays(-np.inf), place=self._place)
        last = self._continuum - self._nearest
        for doublings in range(MOST_ITERATIONS):
            ceiling = min(potential.top + MINOR * potential.scale * 2**doublings, last)
            steps = designer.steps(np.array([max(ceiling, potential.top)]), self._aim)
            solution = self._below(designer, steps, ceiling, self._aim)
            if (
                ceiling == last
                or solution
                and (solution.energies.real.max() > potential.top or all(self._place))
            ):
                break
        if solution:  # On finer axes a level may rise.
            ceiling = min(max(ceiling, np.max(solution.energies.real + SIGNIFICANT * solution.errors)), last)
        accuracy = self._aim
        for _ in range(MOST_TRIES):
            if solution is None:
                break
            own = solution.truncation + solution.budget["box"]
            # The eigenvalue itself must be right, and not only once it is corrected.
            allowed = self._aim * potential.scale + solution.errors - own
            if np.all(own < SIGNIFICANT * allowed):
                break
            accuracy /= max(np.max(solution.budget["box"] / allowed), 1)
            steps = cast(ExtendedWaves, solution.waves).finer_steps(solution.sizes, MINOR * allowed)
            solution = self._below(designer, steps, ceiling, accuracy)
        return self._channels(solution)

    def resonances(self) -> list[Channel]:
        """Those from its continuum up to the windows' top, and somewhat deeper than the windows."""
        potential = self._potential
        setting = potential.setting
        points = sorted({channel.energy.real for channel in self._beyond})
        if self.falls:
            points.insert(0, min([potential.bottom, *points]) - potential.scale)
        if not points or points[0] > potential.top:
            return []
        points = [
            x for x, before in zip(points, [-np.inf, *points], strict=False) if x - before > self._nearest
        ]
        depth = (1 + _ASIDE) * setting.depth + SLIGHT * setting.span
        box = Box(complex(points[0], -depth), complex(potential.top + _ASIDE * depth))
        found = []
        for region in open_regions([box], points, _UNCOVERED, max(self._nearest, ROUGH * setting.span)):
            found += [channel for piece in pieces_of(region) for channel in self._within(piece)]
        return found

    def _rays(self, low: float) -> list[Ray]:
        return [Ray(c.energy, c.place, c.energy.real <= low + self._nearest) for c in self._beyond]

    def _channels(self, solution: Solution | None) -> list[Channel]:
        if solution is None:
            return []
        waves = cast(ExtendedWaves, solution.waves)
        rows = enumerate(zip(solution.energies, solution.errors + np.abs(waves.shifts), strict=True))
        return [Channel(complex(level), float(error), self._place, waves, i) for i, (level, error) in rows]

    def _distance(self, energies: np.ndarray) -> np.ndarray:
        """From its own thresholds."""
        gaps = np.subtract.outer(energies, [channel.energy for channel in self._beyond])
        return np.abs(gaps).min(axis=1, initial=self._potential.scale)

    def _below(
        self, designer: ExtendedDesigner, steps: np.ndarray, ceiling: float, accuracy: float
    ) -> Solution | None:
        """The levels below a ceiling, as far as the first above the windows, and its copies."""
        potential = self._potential
        layout = designer.lay(steps, np.array([ceiling]), MINOR * accuracy)
        origin = self._continuum if np.isfinite(self._continuum) else ceiling
        h = ExtendedHamiltonian(potential, self._filters, layout, origin, Communicator(), ceiling=ceiling)
        if layout.size <= _DENSE:
            energies, vectors = np.linalg.eigh(h.apply(np.eye(layout.size)))
            errors = np.zeros(layout.size)
        else:
            tolerance = MINOR**2 * np.sqrt(self._aim)
            pairs = all_below(h, h.noise(0).T, ceiling - origin, tolerance, lambda share: None)
            energies = pairs.energies.real
            vectors = pairs.vectors
            errors = pairs.errors
        above = np.min(energies, where=energies + origin > potential.top, initial=np.inf)
        kept = energies < min(ceiling - origin, above + min(np.sqrt(self._aim), SLIGHT) * potential.scale)
        vectors = vectors[:, kept]
        return self._measured(
            h, Biorthogonal(energies[kept] + 0j, vectors, errors[kept], kept[kept], vectors.conj())
        )

    def _within(self, region: Region) -> list[Channel]:
        """The resonances of a region."""
        potential = self._potential
        energies = region.samples(1.0)
        rays = self._rays(region.low)
        angle = best_angle(potential, rays, energies)
        designer = ExtendedDesigner(potential, self._filters, rays, angle, self._place)
        layout = designer.lay(designer.steps(energies, self._aim), energies, ROUGH)
        h = ExtendedHamiltonian(potential, self._filters, layout, 0.0, Communicator(), (angle, 1.0))
        engine = ScipyEngine()
        found = []
        for sector in region.sectors:
            poles = poles_within(engine, h, sector, h.noise, _MOST_VECTORS, lambda share: None)
            starts = Eigenpairs(poles.energies, poles.vectors)
            starts = starts.subset(region.distance(starts.energies) == 0)
            if len(starts.energies):
                allowed = self._aim * potential.scale
                pairs = converge(
                    engine, h, starts, self._distance(starts.energies), allowed, lambda share: None
                )
                found += self._channels(self._measured(h, pairs))
        return found

    def _measured(self, h: ExtendedHamiltonian, pairs: Biorthogonal) -> Solution | None:
        if not len(pairs.energies):
            return None
        solution = measured(h, pairs, 0.0, lambda energies: self._distance(energies + h.origin))
        solution.energies[:] += h.origin
        solution.budget["solver"][:] += ROUNDING * abs(h.origin)
        return solution
