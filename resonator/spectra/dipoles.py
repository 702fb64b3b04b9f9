"""Dipole transitions out of bound states, in one basis after another. All is collective.

With b = z ψ₀ on the complex path, the polarisability at the photon energy ω is α = bᵀ (H − E₀ − ω)⁻¹ b,
and the cross section is 4π ω Im α / c (Rescigno and McKoy, 1975). The residue of α at a pole is (ψ|b)².
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple, cast

import numpy as np

from resonator.bases.interface import Report, part_of
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.spectra.edges import Opened
from resonator.spectra.line import LineSpace
from resonator.spectra.resolvent import Measured, diagonal, unit_probes
from resonator.spectra.space import Known, Space
from resonator.tolerances import COARSEST_AIM, MINOR, ROUGH, ROUNDING, SAFETY, SLIGHT, VOLUME_AIM


class Start(NamedTuple):
    """What an initial state adds to the cross section."""

    weight: float
    opened: Opened  # its final energies
    gap: float  # to the next level or threshold


@dataclass(eq=False)
class Followed:
    """Some states, which are converged in each basis from those of the last."""

    states: Sequence[Known]
    _last: tuple[Space, Converged] | None = None

    def within(self, engine: Engine, space: Space, aim: float) -> Converged:
        if self._last is None:
            energies = np.array([state.energy for state in self.states])
            starts = Eigenpairs(energies - space.needs.problem.asymptotics.origin, space.starts(self.states))
        else:
            starts = Eigenpairs(self._last[1].energies, space.carried(self._last[0], self._last[1].vectors))
        pairs = space.converge(engine, starts, _tolerance(space, aim))
        self._last = space, pairs
        return pairs


@dataclass(eq=False)
class Dipoles:
    """`directions` are rows, whose squares carry their weights. `degree` is the initial ℓ of a radial job."""

    engine: Engine
    initial: Followed
    directions: np.ndarray
    degree: int | None
    sum_rules: list[float] = field(default_factory=list)  # by initial state, in the last basis

    @property
    def exits(self) -> dict[int | None, float]:
        """The final ℓ, each with the mean of cos²ϑ that leads there."""
        if (ell := self.degree) is None:
            return {None: 1.0}
        return {own: max(own, ell) / (3 * (2 * ell + 1)) for own in (ell - 1, ell + 1) if own >= 0}

    def polarisabilities(self, starts: Sequence[Start], space: Space, aim: float, report: Report) -> Measured:
        """α at each photon energy, summed over the initial states.

        A doubt about V also moves each E₀, and changes ψ₀ by about as much over the gap to the next state.
        """
        states, sources = self.sources(space, aim)
        asymptotics = space.needs.problem.asymptotics
        probes = unit_probes(space, states.energies, states.vectors)
        parts = []
        for done, ((number, start), degree) in enumerate(product(enumerate(starts), self.exits)):
            part = part_of(report, done, len(starts) * len(self.exits))
            own = np.sqrt(start.weight * self.exits[degree]) * sources[..., number]
            # E₀ is known better in this basis, but must take no energy across a threshold.
            energies = start.opened.energies - asymptotics.origin
            shift = (states.energies[number] + asymptotics.origin - self.initial.states[number].energy).real
            energies = energies + shift * (asymptotics.distance(energies) > SAFETY * abs(shift))
            found = diagonal(self.engine, _in_wave(space, degree), own, energies, aim, part, summed=True)
            parts.append((number, found, len(probes.energies) + np.arange(len(found.probes.energies))))
            probes = probes.joined(found.probes)
        values = np.zeros(starts[0].opened.indices.shape[1], complex)
        errors = np.zeros(len(values))
        for number, found, _ in parts:
            alpha = found.values.sum(axis=1)
            missed = abs(self.sum_rules[number] - 1) + space.floor if states.settled[number] else 1.0
            own = missed * np.abs(alpha.imag) + _tolerance(space, aim) * np.sqrt(np.abs(alpha * alpha.imag))
            own += found.errors.sum(axis=1) + ROUNDING * np.abs(alpha)
            values += starts[number].opened(alpha)
            errors += starts[number].opened.errors(alpha.imag, own)

        def spread(shifts: np.ndarray) -> np.ndarray:
            total = np.zeros(len(values))
            for number, found, places in parts:
                own = found.spread(shifts[places] + shifts[number])
                own += np.abs(found.values) * shifts[number] / starts[number].gap
                total += starts[number].opened(own.sum(axis=1))
            return total

        def changes(others: np.ndarray) -> np.ndarray:
            """That of the imaginary part alone may pass through 0."""
            return np.abs((values - others).imag) + np.abs((values - others) * np.sin(np.angle(values)))

        return Measured(values, errors, probes, spread, np.abs(values.imag) + ROUGH * np.abs(values), changes)

    def strengths(
        self,
        finals: Followed,
        degree: int | None,
        means: Sequence[np.ndarray],
        space: Space,
        aim: float,
        report: Report,
    ) -> Measured:
        """f [initial, final], of which two matrices take the `means` over each degenerate level."""
        report(0.0, "weighing the lines")
        states, sources = self.sources(space, aim)
        ends = finals.within(self.engine, _in_wave(space, degree), aim)
        mass = space.needs.problem.mass
        squares = sum(space.h.basis.overlaps(own, ends.vectors) ** 2 for own in np.moveaxis(sources, 1, 0))
        photons = ends.energies - states.energies[:, None]
        values = means[0] @ (2 * mass * self.exits[degree] * photons * squares) @ means[1]
        sizes = np.sqrt(np.abs(values)) + ROUGH
        missed = np.abs(np.array(self.sum_rules) - 1)[:, None]
        errors = missed * np.abs(values) + (space.floor + _tolerance(space, aim)) * sizes
        errors[~np.outer(states.settled, ends.settled)] = np.inf
        probes = unit_probes(space, states.energies, states.vectors)
        return Measured(
            values, errors, probes, lambda _: 0 * sizes, sizes, lambda others: np.abs(values - others)
        )

    def sources(self, space: Space, aim: float) -> tuple[Converged, np.ndarray]:
        """Give the initial states, and b [row, direction, state]. This also takes the sum rule.

        All strengths in the basis add up to 2m bᵀ (H − E₀) b. By Thomas, Reiche and Kuhn that is the mean of
        m [z, [H, z]], which is 1 for a local potential and one mass.
        """
        own = _in_wave(space, self.degree)
        states = self.initial.within(self.engine, own, aim)
        vectors = np.ascontiguousarray(states.vectors)
        dots = own.h.basis.dots
        mass = space.needs.problem.mass
        sums, expected = np.zeros((2, len(states.energies)), complex)
        sources = []
        for direction in self.directions:
            moved = own.dipole(direction, vectors)
            expected += direction @ direction * dots(vectors, own.lightness(vectors))
            expected += 2 * mass * dots(moved, own.nonlocal_part(moved))
            expected -= 2 * mass * dots(own.dipole(direction, moved), own.nonlocal_part(vectors))
            if self.degree is None:
                moved = moved - vectors * dots(vectors, moved)
            for degree, weight in self.exits.items():
                image = _in_wave(space, degree).h.apply(moved) - moved * states.energies
                sums += 2 * mass * weight * dots(moved, image)
            sources.append(moved)
        ratios = own.h.mpi.broadcast(sums / expected)
        self.sum_rules = (1 + np.copysign(np.abs(ratios - 1), ratios.real - 1)).tolist()
        return states, np.stack(sources, axis=1)


def _tolerance(space: Space, aim: float) -> float:
    """That of an eigenvector, which counts in first order. Only a direct solve gets it to rounding."""
    return (
        float(np.clip(SLIGHT * aim, MINOR**2 * COARSEST_AIM, COARSEST_AIM)) if space.h.couples else VOLUME_AIM
    )


def _in_wave(space: Space, degree: int | None) -> Space:
    return space if degree is None else cast(LineSpace, space).with_degree(degree)
