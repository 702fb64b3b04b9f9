"""An open axis whose points crowd geometrically towards the steps of V, as finite elements end on them.

Its coordinate z follows from the ζ of an ordinary open axis, with the spacing h, by

    ζ = z + c h Σ asinh((z − z_j) / c h_j).

So its points lie h_j apart at z_j, and c of them make an e-fold of the distance from there. The term q of the
kinetic energy is −1/4 of the Schwarzian derivative of z(t), which has a chain rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from resonator.bases.wavelets.axes.even import Points
from resonator.bases.wavelets.axes.open import OpenAxis
from resonator.tolerances import COARSEST_AIM, MINOR, MOST_ITERATIONS, MOST_ROUNDS

_PER_FOLD = 2.5  # c: the map's singularities then lie four points off the axis


@dataclass(frozen=True)
class GradedAxis(OpenAxis):
    """`first` and `step` are those of ζ."""

    places: tuple[float, ...] = ()
    spacings: tuple[float, ...] = ()

    @property
    def faces(self) -> np.ndarray:
        return self._inverse(super().faces)

    @classmethod
    def over(cls, faces: np.ndarray, step: float, places: Sequence[float], spacings: np.ndarray) -> Self:
        """Make an even part between two faces, with each of some ascending places midway between points.

        Sampling then errs only with the square of a spacing. Those are changed a little to achieve it.
        """
        axis = cls(0.0, step, 1, places=tuple(places), spacings=tuple(spacings))
        counts = np.round(np.diff(axis.mapped(np.array(places))) / step)
        neighbours = (np.eye(len(places)) + np.eye(len(places), k=1))[:-1]
        for _ in range(MOST_ITERATIONS * bool(len(counts))):
            excess = np.diff(axis.mapped(np.array(places))) / step - counts
            spacings = spacings * np.exp(np.linalg.pinv(neighbours) @ excess / _PER_FOLD)
            axis = replace(axis, spacings=tuple(spacings))
        anchor = axis.mapped(np.array(places[0])) + step / 2
        low, high = (axis.mapped(faces) - anchor) / step
        first = np.floor(low + MINOR)
        return replace(axis, first=anchor + step * first, count=int(np.ceil(high - MINOR) - first) + 1)

    @property
    def cuts(self) -> np.ndarray:
        """For each place, the number of the first point beyond it."""
        return (
            np.ceil((self.mapped(np.array(self.places)) - self.first) / self.step).astype(int)
            + self.margins[0]
        )

    def mapped(self, z: np.ndarray) -> np.ndarray:
        """Give ζ."""
        scaled = np.subtract.outer(z, self.places) / (_PER_FOLD * np.array(self.spacings))
        return z + _PER_FOLD * self.step * np.arcsinh(scaled).sum(axis=-1)

    def halves(self) -> Points:
        plain = super().halves()
        s = self._inverse(plain.s)
        z = s + np.where(plain.bent > COARSEST_AIM**3, plain.z - plain.s, 0) / self._slopes(s)[0]
        for _ in range(MOST_ROUNDS * bool(plain.z.imag.any())):  # Newton's method
            z = z - (self.mapped(z) - plain.z) / self._slopes(z)[0]
        first, second, schwarzian = self._slopes(z)
        motion = plain.motion / first
        after, before = (self._slopes(z + sign * COARSEST_AIM * motion)[2] for sign in (1, -1))
        turning = (after - before) / (2 * COARSEST_AIM) + 2 * plain.turn * schwarzian
        return Points(
            s=s,
            z=z,
            f=plain.f / first,
            q=plain.q - plain.f**2 * schwarzian / 4,
            bent=plain.bent,
            motion=motion,
            turn=plain.turn - second / first * motion,
            q_turn=plain.q_turn - plain.f**2 * turning / 4,
        )

    def _slopes(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """dζ/dz, d²ζ/dz², and the Schwarzian derivative of z by ζ."""
        x = np.subtract.outer(z, self.places)
        roots = np.sqrt(x**2 + (_PER_FOLD * np.array(self.spacings)) ** 2)
        parts = 1 / roots, -x / roots**3, (3 * x**2 - roots**2) / roots**5
        first, second, third = (_PER_FOLD * self.step * part.sum(axis=-1) for part in parts)
        first = first + 1
        return first, second, (1.5 * (second / first) ** 2 - third / first) / first**2

    def _inverse(self, mapped: np.ndarray) -> np.ndarray:
        """The real z, by bisection."""
        middle = np.mean(self.places)
        reach = np.abs(mapped - self.mapped(np.array(middle)))
        low = middle - reach
        high = middle + reach
        for _ in range(MOST_ITERATIONS):
            z = (low + high) / 2
            above = self.mapped(z) > mapped
            low = np.where(above, low, z)
            high = np.where(above, z, high)
        return (low + high) / 2
