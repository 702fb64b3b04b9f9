"""The thresholds of an extended problem: the levels of its profiles at infinity.

Take some axes at one of their ends. What is left is a Hamiltonian on the others, and each of its bound states
starts a continuum. Its own thresholds come from taking further axes to infinity, down to a corner, where V
is a number and the levels are a crystal's beams. Energies are absolute, and every rank finds them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import cast

import numpy as np

from resonator.bases.interface import Solution
from resonator.bases.wavelets.extended.hamiltonian import ExtendedHamiltonian
from resonator.bases.wavelets.extended.layout import ExtendedDesigner, Place
from resonator.bases.wavelets.extended.states import ExtendedWaves, measured
from resonator.bases.wavelets.volume.discretisation import MOST_TRIES
from resonator.eigen.lobpcg import all_below
from resonator.eigen.twosided import Biorthogonal
from resonator.parallel.communicator import Communicator
from resonator.potentials.extended.limits import SIGNS
from resonator.potentials.extended.potential import ExtendedPotential
from resonator.tolerances import MINOR, MOST_ITERATIONS, ROUNDING, SIGNIFICANT
from resonator.wavelets.filters import Filters

_DENSE = 700  # points up to which a profile is diagonalised whole


@dataclass(frozen=True, eq=False)
class Channel:
    """One level of one profile."""

    energy: float
    error: float  # of that, or of what axes with the steps of its `waves` make of it
    place: Place
    waves: ExtendedWaves
    column: int

    def on(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        """Give its function on a product of real points. Along the axes of its place it has one entry."""
        lines = [x[:1] if sign else x for sign, x in zip(self.place, lines, strict=True)]
        product = self.waves.product
        return product.slabs.expand(product.interpolators(lines), self.waves.slab(self.column))


def find_channels(
    potential: ExtendedPotential, filters: Filters, aim: float, nearest: float
) -> list[Channel]:
    """Find those up to the first above the windows, by rising energy.

    `aim` is that of their error over the scale of energy. A level that is bound by less than `nearest` is
    left to the threshold above it.
    """
    choices = [
        [0, *(sign for sign, limit in zip(SIGNS, ends, strict=False) if limit.kind == "levels")]
        for ends in potential.limits
    ]
    channels: list[Channel] = []
    for place in sorted(product(*choices), key=lambda place: -np.count_nonzero(place))[:-1]:
        kept = [axis for axis, ends in enumerate(potential.limits) if ends and not place[axis]]
        falls = any(limit.kind == "falls" for axis in kept for limit in potential.limits[axis])
        if falls or any(len(choices[axis]) > 1 and potential.is_uniform(axis, place) for axis in kept):
            continue
        beyond = [c for c in channels if all(a == b for a, b in zip(place, c.place, strict=True) if a)]
        channels += _Profile(potential, filters, place, beyond, aim).levels(nearest)
    return sorted(channels, key=lambda channel: channel.energy)


class _Profile:
    """The Hamiltonian at one place, with the channels that lie `beyond` it."""

    def __init__(
        self, potential: ExtendedPotential, filters: Filters, place: Place, beyond: list[Channel], aim: float
    ) -> None:
        self._potential = potential
        self._place = place
        self._aim = aim
        self._continuum = min((channel.energy for channel in beyond), default=np.inf)
        thresholds = [(channel.energy, channel.place) for channel in beyond]
        self._designer = ExtendedDesigner(potential, filters, thresholds, -np.inf, place=place)

    def levels(self, nearest: float) -> list[Channel]:
        """The search rises until it has passed a level above the windows, or meets the continuum."""
        potential = self._potential
        last = self._continuum - nearest
        whole = all(sign or not period for sign, period in zip(self._place, potential.periods, strict=True))
        for doublings in range(MOST_ITERATIONS):
            ceiling = min(potential.top + MINOR * potential.scale * 2**doublings, last)
            steps = self._designer.steps(np.array([max(ceiling, potential.top)]), self._aim)
            solution = self._solve(steps, ceiling, self._aim)
            highest = -np.inf if solution is None else solution.energies.real.max()
            if ceiling == last or highest > potential.top or solution and whole and all(self._place):
                break
        accuracy = self._aim
        for _ in range(MOST_TRIES):
            if solution is None:
                return []
            waves = cast(ExtendedWaves, solution.waves)
            # The eigenvalue itself must be right, and not only once it is corrected.
            allowed = (
                self._aim * potential.scale + solution.errors - solution.truncation - solution.budget["box"]
            )
            grid, box = (
                np.max(own / allowed) for own in (solution.truncation / MINOR, solution.budget["box"])
            )
            if grid + box < SIGNIFICANT:
                break
            steps = waves.finer_steps(solution.sizes, MINOR * allowed)
            accuracy /= max(box, 1)
            solution = self._solve(steps, ceiling, accuracy)
        if solution is None:
            return []
        waves = cast(ExtendedWaves, solution.waves)
        rows = enumerate(zip(solution.energies.real, solution.errors + np.abs(waves.shifts), strict=True))
        return [Channel(float(level), float(error), self._place, waves, i) for i, (level, error) in rows]

    def _solve(self, steps: np.ndarray, ceiling: float, accuracy: float) -> Solution | None:
        """The levels below a ceiling, as far as the first above the windows, and its copies."""
        potential = self._potential
        designer = self._designer
        layout = designer.lay(steps, np.array([ceiling]), MINOR * accuracy)
        origin = self._continuum if np.isfinite(self._continuum) else ceiling
        h = ExtendedHamiltonian(potential, designer.filters, layout, origin, Communicator())
        if layout.size <= _DENSE:
            energies, vectors = np.linalg.eigh(h.apply(np.eye(layout.size)))
            errors = np.zeros(layout.size)
        else:
            pairs = all_below(
                h, h.noise(0).T, ceiling - origin, MINOR**2 * np.sqrt(self._aim), lambda share: None
            )
            energies = pairs.energies.real
            vectors = pairs.vectors
            errors = pairs.errors
        above = np.min(energies, where=energies + origin > potential.top, initial=np.inf)
        kept = energies < min(ceiling - origin, above + np.sqrt(self._aim) * potential.scale)
        if not kept.any():
            return None
        vectors = vectors[:, kept]
        found = Biorthogonal(energies[kept] + 0j, vectors, errors[kept], kept[kept], vectors.conj())
        solution = measured(h, found, 0.0, lambda own: np.abs(own + origin - self._continuum))
        solution.energies[:] += origin
        solution.budget["solver"][:] += ROUNDING * abs(origin)
        return solution
