"""WKB waves along rays from the centre, which set the elements beyond the data and where the path ends.

Energies are counted from the potential's level at the centre. In a static field there is a ray at every angle
to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resonator.bases.elements.volume.probe import ProbedSphere
from resonator.bases.elements.volume.resolution import ORDER, POINTS
from resonator.matrices.harmonics import SMOOTH
from resonator.tolerances import COARSEST_AIM, MINOR, SLIGHT, UNDERFLOW, VOLUME_AIM, decay

_OBLIQUE = 0.6  # of a wavenumber: the most that points across a ray, for a wave that is on its way out
_ECHO_DEGREES = 1.5  # for each radian that a wave runs uphill


@dataclass(frozen=True, eq=False)
class OuterWaves:
    """What some waves need at the points `s` of a path, which turns at `bend`."""

    s: np.ndarray
    bend: float
    end: float  # where all have died
    lengths: np.ndarray  # of an element
    degrees: np.ndarray  # the ℓ that a field's torque has given them

    def continued(self, inner: Sequence[float]) -> np.ndarray:
        """Some edges, and more to the end. None lies more than twice as far out as the last."""
        edges = list(inner)
        while (last := edges[-1]) < self.end:
            step = min(float(np.interp(last, self.s, self.lengths)), last)
            step = min(float(np.interp(last + step, self.s, self.lengths)), step)
            left = self.bend - last
            edges.append(
                self.bend if 0 < left <= step else last + (min(step, left / 2) if left > 0 else step)
            )
        return np.array(edges)


@dataclass(frozen=True, eq=False)
class RadialWKB:
    """The lowest V of each probed sphere, in a field of some `strength`."""

    spheres: Sequence[ProbedSphere]
    mass: float
    strength: float

    @property
    def airy(self) -> float:
        """The wavenumber at a turning point, (2mF)^⅓."""
        return float((2 * self.mass * self.strength) ** (1 / 3))

    @cached_property
    def _table(self) -> np.ndarray:
        return np.array([(sphere.radius, sphere.radius * sphere.lowest) for sphere in self.spheres]).T

    def mass_at(self, s: np.ndarray | float) -> np.ndarray:
        """The mass at some distances, where `mass` is that far away."""
        return np.interp(s, self._table[0], [sphere.mass for sphere in self.spheres])

    def along(self, z: np.ndarray, cosine: np.ndarray | float) -> np.ndarray:
        """V + F z cos ϑ. Off the real axis V is turned as a Coulomb tail would be."""
        radii, products = self._table
        inside = np.abs(z) < radii[0]
        return (
            np.interp(np.abs(z), radii, products) / np.where(inside, radii[0], z) + self.strength * cosine * z
        )

    def lowest(self, reach: float) -> float:
        """A bound on the energy of any state that lies within a distance."""
        return min(sphere.lowest for sphere in self.spheres) - self.strength * reach

    def uphill(self, energy: float) -> float:
        """The farthest that a particle gets against the field."""
        s = np.geomspace(self.spheres[0].radius, self.spheres[-1].radius, SMOOTH * POINTS)
        return float(s[self.along(s, 1) < energy].max(initial=0))

    def runs_sideways(self, energy: float) -> bool:
        """Whether an energy is so near to the level that too few partial waves make poles of their own."""
        return energy > -(self.airy**2) / self.mass

    def echo_degrees(self, energy: float) -> float:
        """The ℓ that the field needs to turn such waves back. They run on for two radians past the level."""
        phase = np.sqrt(2 * self.mass * max(energy, 0)) * self.uphill(energy)
        return _ECHO_DEGREES * (phase + 2) * self.runs_sideways(energy)

    def barrier(self, energy: float, inner: float) -> tuple[float, float, float]:
        """Downhill: where the last barrier ends, its ∫ κ dr, and its ∫ m dr / κ. Zeros if there is none."""
        far = 2 * (inner + max(-energy, 0) / self.strength)
        s = np.union1d(np.linspace(0, far, 4 * POINTS), np.linspace(0, 2 * inner, POINTS))
        rates = np.sqrt(2 * self.mass_at(s) * np.maximum(self.along(s, -1) - energy, 0))
        if not rates.any():
            return 0.0, 0.0, 0.0
        last = np.flatnonzero(rates)[-1] + 1
        own = slice(np.flatnonzero(rates[:last] == 0).max(initial=0), last)
        steps = np.gradient(s)[own]
        delay = np.sum(self.mass_at(s[own]) * steps / np.maximum(rates[own], self.airy / 2))
        return float(s[last - 1]), float(rates[own] @ steps), float(delay)

    def waves(
        self,
        energies: np.ndarray,
        bend: float,
        angle: float,
        rise: np.ndarray | float = 0.0,
        aim: float = COARSEST_AIM,
    ) -> OuterWaves:
        """On a path that turns by an angle at the bend, where they have grown by `rise` e-folds.

        Bound states have the angle 0. An element's error is that of a wave's amplitude times (k L)^order.
        """
        fastest = np.sqrt(2 * self.mass * np.abs(energies).max())
        beyond = np.geomspace(SLIGHT * min(bend, 1 / fastest), self._table[0, -1], POINTS)
        s = np.concatenate([np.linspace(0, bend, POINTS), bend + beyond])
        # Arrays are [point, ray, energy].
        z = (np.minimum(s, bend) + np.maximum(s - bend, 0) * np.exp(1j * angle))[:, None, None]
        steps = np.diff(z, axis=0, prepend=0)
        rays = np.linspace(0, np.pi, 1 + SMOOTH * bool(self.strength))[:, None]
        masses = self.mass_at(s)[:, None, None]
        squares = 2 * masses * (energies - self.along(z, np.cos(rays)))
        # No single ray shows that a wave in a field also leaks sideways.
        losses = np.maximum(np.abs((np.sqrt(squares) * steps).imag), _OBLIQUE * self.airy * np.abs(steps))
        if (
            angle
        ):  # On the real axis a wave is resolved however faint, so its loss counts from the liveliest ray.
            losses[:POINTS] = (np.sqrt(np.maximum(-squares.real, 0)) * steps.real)[:POINTS]
            decays = np.cumsum(losses, axis=0)
            decays -= decays.min(axis=1, keepdims=True)[np.minimum(np.arange(len(s)), POINTS - 1)] + rise
        else:  # A bound state's counts from its last turning point.
            forbidden = squares.real < np.abs(squares.imag) / 2
            decays = np.cumsum(losses * np.logical_and.accumulate(forbidden[::-1])[::-1], axis=0)
        dead = decays.min(axis=(1, 2)) > decay(MINOR * (aim if angle else min(aim, VOLUME_AIM)))
        free = 0 if self.strength else 2 * self.mass * np.abs(energies)
        sizes = np.sqrt(np.maximum(np.abs(squares), free) + self.airy**2)
        lengths = ORDER * np.exp(np.minimum(decays / ORDER, UNDERFLOW)) / sizes
        # The torque F r sin ϑ, over the time m dr / k.
        gains = np.cumsum(self.strength * np.sin(rays) * masses * np.abs(z * steps) / sizes, axis=0)
        degrees = np.minimum(gains, _OBLIQUE * sizes * np.abs(z)) * (decays < decay(COARSEST_AIM))
        end = s[dead].min(initial=s[-1])
        return OuterWaves(
            s, bend, end, lengths.min(axis=(1, 2)), np.maximum.accumulate(degrees.max(axis=(1, 2)))
        )
