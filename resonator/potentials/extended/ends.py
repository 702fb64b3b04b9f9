"""One end of an axis of an extended table: the tail beyond its face, and what that leaves unknown.

Arrays of planes run outwards along their first index, so the last is the face.
"""

from dataclasses import dataclass

import numpy as np

from resonator.potentials.extended.faces import INWARD, SLOWEST
from resonator.potentials.extended.formula import Line
from resonator.potentials.line.tails import Tail, fit_tail
from resonator.tables.noise import curve_noise
from resonator.tolerances import CERTAIN, MINOR, ROUGH, ROUNDING, SAFETY, SLIGHT


@dataclass(frozen=True, eq=False)
class Face:
    """A face at which V levels off, with its tail along the distance from a centre."""

    axis: int
    sign: int
    center: float
    tail: Tail
    flat: bool  # whether V tends to one number there, and to no profile

    def beyond(self, tail: Tail, line: Line, held: np.ndarray) -> np.ndarray:
        """What a tail adds at the points of a line to the data, which are taken at the places `held`."""
        s, z = line
        change = np.zeros(len(s), complex)
        outer = (self.sign * (held - self.center) >= tail.radius) & (z != held)
        ends = np.where(np.isinf(s), held, z)[outer]
        far = np.where(np.isinf(s[outer]), tail.level, tail(self.sign * (ends - self.center)))
        change[outer] = np.nan_to_num(far - tail(self.sign * (held[outer] - self.center)))
        return change


@dataclass(frozen=True, eq=False)
class End:
    """The planes of a table towards one face, with their places and their noise."""

    axis: int
    sign: int
    x: np.ndarray
    planes: np.ndarray
    noise: np.ndarray
    scale: float  # of energy

    @property
    def _low(self) -> np.ndarray:
        """The points of the face at which states are likeliest."""
        return self.planes[-1] < self.planes[-1].min() + MINOR * self.scale

    @property
    def _stride(self) -> int:
        """The planes between those from which a decay is judged."""
        return max(int(INWARD * len(self.x) / 4), 1)

    @property
    def _inward(self) -> int:
        return max(int(INWARD * len(self.x)), 1)

    @property
    def rise(self) -> float:
        """By how much the least value of a plane rises towards the face."""
        return float(self.planes[-1].min() - self.planes[-1 - self._inward].min())

    def unsettled(self) -> float:
        """By how much V changes before the face, if it does so as no tail does; and else 0."""
        felt = self.planes[-1] < self.planes[-1].min() + self.scale / 2
        lines = self.planes[-1 - 2 * self._inward :, felt]
        inner = np.ptp(lines[: self._inward + 1], axis=0)
        outer = np.ptp(lines[self._inward :], axis=0)
        turns_back = np.abs(lines[-1] - lines[0]) < SLOWEST * (inner + outer)
        lasts = outer > np.where(turns_back, 1 / 2, SLOWEST) * inner
        lasts &= np.ptp(lines[-1 - self._stride :], axis=0) > MINOR * outer
        least = max(ROUGH * self.scale, 2 * CERTAIN * self.noise[-1][felt].max(), outer.max() / 2)
        return float(outer[lasts & (outer > least)].max(initial=0))

    def face(self, threshold: float | None, in_cell: bool) -> Face:
        """Fit the tail where the face is low. A `threshold` near a flat face is taken as its level."""
        low = self._low
        line = self.planes[:, low].mean(axis=1)
        weights = (np.abs(np.diff(line)) + ROUNDING * self.scale) ** 2
        center = float(np.average((self.x[1:] + self.x[:-1]) / 2, weights=weights))
        r = self.sign * (self.x - center)
        noise = curve_noise(r, line, self.noise[:, low].mean(axis=1))
        flat = self._is_flat()
        if threshold is not None and not (flat and abs(threshold - line[-1]) < MINOR * self.scale):
            threshold = None
        outer = r >= min(r[-2], 0) + ROUNDING
        tail = fit_tail(r[outer], line[outer], noise[outer], threshold)
        extrapolates = tail.terms and tail.misfit < ROUGH * abs(tail.level - line[-1])
        if threshold is None and (not extrapolates if in_cell else self.unsettled()):
            tail = self._plateau(line, r[-1])
        elif threshold is None and tail.radius < r[-1] / 2:  # So few rows fit any series.
            tail = self._plateau(line, r[-1], Tail(tail.level, r[-1]))
        return Face(self.axis, self.sign, center, tail, flat)

    def unknown(self, face: Face | None) -> np.ndarray:
        """What V may still change by beyond each point of the face, apart from the tail's own doubt."""
        low = self._low
        planes = self.planes[-1 - 2 * self._stride :: self._stride]
        if face is not None and face.flat:
            return planes[-1] - planes[-1].mean()
        if face is not None:
            planes = (planes.T - planes[:, low].mean(axis=1)).T
        changes = np.diff(planes, axis=0)
        before, last = np.abs(changes[:, low]).max(axis=1)
        if last <= CERTAIN * self.noise[-1][low].max():
            return changes[-1]
        # What a geometric decay has still to go.
        return changes[-1] * max(last / max(before - last, MINOR * last), MINOR)

    def _is_flat(self) -> bool:
        """Whether the face varies little, and in a way that does not last along the axis."""
        pattern = self.planes[-1] - self.planes[-1].mean()
        change = np.ptp(self.planes[-1 - self._inward] - self.planes[-1])
        size = np.ptp(pattern)
        is_profile = size > CERTAIN**2 * self.noise[-1].max() and change < MINOR * size
        return bool(size < SLIGHT * self.scale and not is_profile)

    def _plateau(self, line: np.ndarray, radius: float, *others: Tail) -> Tail:
        """The level at the face, where no series holds, as midway between a slab and its image."""
        first, *_, last = line[-3 * self._stride :].reshape(3, -1).mean(axis=1)
        doubt = SAFETY * abs(last - first) + np.std(line[-3 * self._stride :])
        return Tail(float(last), radius, alternatives=(Tail(float(last + doubt), radius), *others))
