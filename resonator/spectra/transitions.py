"""The cross section and the lines of some initial states, each in bases of its own. All is collective.

Transitions into other initial states are left out. Energies are absolute, and in hartree.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import numpy as np

from resonator.bases.interface import Report
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import levels_of
from resonator.matrices.levels import clusters
from resonator.spectra.choice import Spaces
from resonator.spectra.dipoles import Dipoles, Followed, Start
from resonator.spectra.edges import Opened
from resonator.spectra.model import LIGHT, Line
from resonator.spectra.resolvent import SHIFTS, refined
from resonator.spectra.searches import known
from resonator.spectra.space import Known, Needs
from resonator.states.spectrum import Spectrum
from resonator.tolerances import COARSEST_AIM, SAFETY, SIGNIFICANT


class Initial:
    """The states that were asked for, with those that lie so near that they must be converged with them.

    A member of a degenerate level stands for the mean over that.
    """

    def __init__(self, spectrum: Spectrum, asked: tuple[int, ...] | str) -> None:
        self.every = [known(spectrum, state) for state in spectrum.states]
        self.numbers = list(range(len(self.every)) if isinstance(asked, str) else asked)
        energies = np.array([state.energy for state in spectrum.states])
        near = levels_of(energies, spectrum.search.stages[0].scale)
        held = sorted(number for own in near if np.isin(own, self.numbers).any() for number in own)
        self.states = [self.every[number] for number in held]
        self.energies = np.array([state.energy.real for state in self.states])
        self.places = [held.index(number) for number in self.numbers]
        self.means = _means(self.states)[self.places]  # [asked, held]
        self.weights = self.means.sum(axis=0)


@dataclass(eq=False)
class Transitions:
    """`directions` and `degree` are as in `Dipoles`."""

    engine: Engine
    spaces: Spaces
    thresholds: np.ndarray
    initial: Initial
    directions: np.ndarray
    degree: int | None
    _used: list[Dipoles] = field(default_factory=list)

    @property
    def sum_rules(self) -> list[float]:
        """Of each of the initial `states`: in the basis of the cross section, if that has had one."""
        if not self._used:
            needs = Needs.of(self.spaces.problem, np.zeros(0), self.initial.energies.tolist())
            self._dipoles().sources(self.spaces.first(needs), COARSEST_AIM)
        return self._used[0].sum_rules

    def cross_section(self, photons: np.ndarray, report: Report) -> tuple[np.ndarray, np.ndarray]:
        """Give the sum over the initial states, and its error."""
        problem = self.spaces.problem
        initial = self.initial
        gaps = self._gaps(initial.states, initial.every, np.inf)
        starts = []
        for state, weight, gap in zip(initial.states, initial.weights, gaps, strict=True):
            levels = self.thresholds if weight else np.zeros(0)
            opened = Opened.of(problem, levels, state.energy.real + photons, SAFETY * state.error)
            starts.append(Start(weight, opened, gap))
        energies = [start.opened.energies for start in starts]
        if not any(map(len, energies)):
            return np.zeros(len(photons)), np.zeros(len(photons))
        space = self.spaces.first(Needs.of(problem, np.concatenate(energies), initial.energies.tolist()))
        solves = len(self.directions) * sum(min(len(own), SHIFTS) for own in energies)
        alphas, errors = refined(space, partial(self._dipoles().polarisabilities, starts), solves, report)
        factors = 4 * np.pi * photons / LIGHT
        return factors * np.maximum(alphas.imag, 0), factors * errors

    def lines(self, finals: Sequence[Known], degree: int | None, report: Report) -> Iterator[Line]:
        """Give those to some states of one ℓ. The states between the same thresholds share a basis."""
        initial = self.initial
        errors = np.array([state.error for state in initial.states])
        for _, grouped in groupby(finals, lambda state: np.sum(self.thresholds < state.energy.real)):
            group = list(grouped)
            for final, strengths, doubts in zip(
                group, *self._strengths(group, finals, degree, report), strict=True
            ):
                same = np.abs(initial.energies - final.energy) <= SIGNIFICANT * (final.error + errors)
                if degree is None and np.any(initial.weights * same):
                    continue
                for number, place in zip(initial.numbers, initial.places, strict=True):
                    yield Line(
                        number,
                        "bound" if final.bound else "resonance",
                        float(final.energy.real - initial.energies[place]),
                        float(0.0 - 2 * final.energy.imag),
                        float(final.error + errors[place]),
                        complex(strengths[place].real if final.bound else strengths[place]),
                        float(doubts[place]),
                        degree,
                    )

    def _strengths(
        self, finals: Sequence[Known], neighbours: Sequence[Known], degree: int | None, report: Report
    ) -> tuple[np.ndarray, np.ndarray]:
        """f [final, initial] and its error. A doubt about V mixes a state with its neighbours."""
        initial = self.initial
        energies = np.array([state.energy for state in finals])
        leaves = energies.real > self.thresholds.min(initial=np.inf)
        needs = Needs.of(self.spaces.problem, energies[leaves], [*initial.energies, *energies.real[~leaves]])
        means = _means(initial.states), _means(finals)
        measure = partial(self._dipoles().strengths, Followed(finals), degree, means)
        strengths, errors = refined(self.spaces.first(needs), measure, SHIFTS * len(needs.energies), report)
        first, second = (
            np.array([state.error for state in own]) / self._gaps(own, others, needs.scale)
            for own, others in ((initial.states, initial.every), (finals, neighbours))
        )
        mixing = np.add.outer(first, second)
        return strengths.T, (errors + mixing * (2 * np.sqrt(np.abs(strengths)) + mixing)).T

    def _dipoles(self) -> Dipoles:
        self._used.append(Dipoles(self.engine, Followed(self.initial.states), self.directions, self.degree))
        return self._used[-1]

    def _gaps(self, states: Sequence[Known], others: Sequence[Known], most: float) -> np.ndarray:
        """From each state to the nearest other level or threshold."""
        energies = np.array([state.energy for state in states])[:, None]
        errors = np.array([state.error for state in states])[:, None]
        apart = np.abs(energies - np.array([other.energy for other in others]))
        apart = np.where(apart > SIGNIFICANT * errors, apart, np.inf)
        return np.hstack([apart, np.abs(energies - self.thresholds)]).min(axis=1, initial=most)


def _means(states: Sequence[Known]) -> np.ndarray:
    """The matrix that averages over each level whose members their errors cannot tell apart."""
    means = np.zeros((len(states),) * 2)
    errors = np.array([state.error for state in states])
    for level in clusters(np.array([state.energy for state in states]), SIGNIFICANT * errors):
        means[np.ix_(level, level)] = 1 / len(level)
    return means
