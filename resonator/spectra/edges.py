"""Energies at which waves leave, and those so near to a threshold that no path would absorb them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from resonator.bases.interface import Problem
from resonator.scattering.energies import beside
from resonator.tolerances import MINOR, ROUNDING, SAFETY


@dataclass(frozen=True, eq=False)
class Opened:
    """The ascending `energies` that are solved in place of those that were asked for. All are absolute.

    At a threshold the value is that just above it. The change over a few times that distance joins the error,
    and so does the change across the threshold, if the energy could lie on either side.
    """

    energies: np.ndarray
    indices: np.ndarray  # [3, asked]: of the value, of one further out and of one across; −1 below all

    @classmethod
    def of(cls, problem: Problem, thresholds: np.ndarray, asked: np.ndarray, doubt: float = 0.0) -> Self:
        """The asked energies are uncertain by a `doubt`."""
        scale = np.abs(np.subtract.outer(asked, thresholds[:1])).max(initial=0) or problem.depth
        nearest = MINOR**2 * problem.effort.resonance_disc * scale
        doubt += problem.asymptotics.uncertainty + ROUNDING * np.abs(asked).max(initial=0)
        offsets = np.subtract.outer(asked, thresholds)
        clear = np.all(np.abs(offsets) > doubt, axis=1)
        is_below = np.any((-nearest < offsets) & (offsets < 0), axis=1) & clear
        near, far = (np.where(is_below, *beside(thresholds, asked, own * nearest)) for own in (1, SAFETY**2))
        exact = doubt < MINOR * nearest  # An energy on a threshold then means the edge itself.
        sides = beside(thresholds, asked, SAFETY * doubt + nearest)
        across = np.where(
            clear | exact, near, np.where(np.any((offsets >= 0) & (offsets <= doubt), axis=1), *sides)
        )
        points = np.array([near, np.where(near == asked, near, far), across])
        opens = points > (-np.inf if problem.asymptotics.falls else thresholds.min(initial=np.inf))
        energies = np.unique(points[opens])
        return cls(energies, np.where(opens, np.searchsorted(energies, points), -1))

    def __call__(self, values: np.ndarray, row: int = 0) -> np.ndarray:
        """From an array whose first axis runs over the `energies` to one for the asked ones."""
        return np.concatenate([values, np.zeros((1, *values.shape[1:]))])[self.indices[row]]

    def errors(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The same for the errors of some values, with what the thresholds add."""
        own, further, across = (self(values, row) for row in range(3))
        return self(errors) + SAFETY * np.abs(further - own) + np.abs(across - own)
