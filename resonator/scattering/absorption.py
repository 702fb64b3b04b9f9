"""The imaginary part of a 2D or 3D potential, which the sphere must hold: the tails outside it are real.

Absorption is of first order in it, σ = −(2/v) ∫ Im V |ψ|², and so is the bound on what is left out.
"""

from collections.abc import Sequence

import numpy as np

from resonator.bases.elements.volume.probe import ProbedSphere
from resonator.messages.errors import InputError
from resonator.potentials.volume.field import VolumePotential
from resonator.regions.path import Path
from resonator.tolerances import COARSEST_AIM, SAFETY, SLIGHT


class Absorption:
    """Im V on the probed spheres. Creating it is collective."""

    def __init__(self, field: VolumePotential, spheres: Sequence[ProbedSphere]) -> None:
        mpi = field.samples.slabs.mpi
        corner = field.frame.farthest_corner
        function = field.samples.imaginary[0].samples.function
        self._field = field
        self._dimension = len(field.frame.center)
        self._radii = radii = np.array([sphere.radius for sphere in spheres])
        mine = range(mpi.rank, len(spheres), mpi.size)
        shells = [(spheres[i].points.directions, radii[i : i + 1]) for i in mine]
        found = np.zeros((3, len(spheres)))
        fitted = field.whole.on(Path((0.0, corner)), shells)
        with mpi.agreeing(), np.errstate(all="ignore"):
            for i, rays in zip(mine, fitted, strict=True):
                values = rays.values.imag[:, 0]
                weights = spheres[i].points.weights / spheres[i].points.weights.sum()
                if function is not None:
                    points = field.frame.points(radii[i : i + 1], spheres[i].points.directions)[..., 0]
                    values = np.nan_to_num(function(list(points)).real, posinf=0, neginf=0)
                elif (
                    radii[i] > corner
                ):  # Multipoles that stand in for a faster decay run wild beyond the data.
                    values = np.full(len(values), weights @ values)
                found[:, i] = (
                    weights @ np.abs(values),
                    weights @ (values - weights @ values) ** 2,
                    values.max(),
                )
        sizes, squares, highest = mpi.sum(found)
        self._factor = abs(1j - field.samples.share)  # of Im V, in what the samples lack
        self.anisotropy = self._factor * np.sqrt(squares)
        self.gains = bool(highest.max() > SLIGHT * sizes.max())
        parts = sizes * self._surface(radii) * radii
        steps = (parts[1:] + parts[:-1]) / 2 * np.diff(np.log(radii))
        self._rest = np.append(np.cumsum(steps[::-1])[::-1], 0)  # ∫ |Im V| beyond each radius
        self.reach = min(float(radii[np.argmax(self._rest <= COARSEST_AIM * self._rest[0])]), corner)
        if np.interp(self.reach, radii, self._rest) > SLIGHT * self._rest[0]:
            raise InputError(
                "in 2D and 3D scatter needs an imaginary part that dies out within the grid, and this one "
                "has a tail beyond it. For a central potential, set particle.angular_momentum"
            )

    def beyond(self, radius: float, wavenumbers: np.ndarray, elastic: np.ndarray) -> np.ndarray:
        """About the most that is absorbed beyond a radius, as a cross section.

        The density there is that of the incident and the scattered wave, and a charge may focus them.
        """
        mass = self._field.mass
        focus = np.sqrt(1 + 2 * mass * max(-self._field.far.charge, 0) / (radius * wavenumbers**2))
        density = focus * (1 + np.sqrt(elastic / self._surface(radius))) ** 2
        rest = self._factor * np.interp(radius, self._radii, self._rest)
        return SAFETY * 2 * mass / wavenumbers * density * rest

    def _surface(self, radii: np.ndarray | float) -> np.ndarray:
        return 2 * np.pi * (2 * np.asarray(radii)) ** (self._dimension - 2) * radii
