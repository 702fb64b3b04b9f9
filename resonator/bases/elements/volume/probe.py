"""The real potential on a set of spheres about its centre: what the choice of a basis rests on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from sys import float_info

import numpy as np

from resonator.matrices.harmonics import SMOOTH, Sphere, sphere, transform
from resonator.parallel.communicator import Communicator
from resonator.potentials.volume.concentric import Concentric
from resonator.potentials.volume.cores import Core
from resonator.potentials.volume.frame import Detail
from resonator.potentials.volume.rays import RayPotential
from resonator.regions.path import Path
from resonator.tolerances import HALF_PRECISION, MINOR

_DEGREES = 4  # a sphere resolves a multiple of so many, and at least two such
_MARGIN = 1.5  # on the k r of that detail, for the degree that it resolves
_MOST_PEAK = 30.0  # by which a state is taken to be concentrated on one part of a sphere


@dataclass(frozen=True, eq=False)
class ProbedSphere:
    """V on one sphere, measured from the threshold."""

    radius: float
    wavenumber: float  # of the finest detail near this radius
    sixth: float  # the size of the sixth derivative there
    points: Sphere
    values: np.ndarray
    mismatch: float  # the most that the data differ from the far field
    joint: float  # and the most by which they did so on rays that have left the grid
    remainders: np.ndarray  # the mean square of the harmonics of V from each ℓ on, and from each |m|: [2, ℓ]
    mass: float  # on it
    on_step: bool  # whether it lies right beside a step or a kink
    projected: np.ndarray | int = 0  # the largest ℓ and |m| of the projectors that it cuts
    attraction: float = 0.0  # the most by which those lower an energy

    @property
    def lowest(self) -> float:
        """The least V on it, with the projectors."""
        return float(self.values.min()) - self.attraction

    def harmonics(self, allowed: float) -> np.ndarray:
        """The largest ℓ and |m| that could shift a state more than `allowed`: in second order, in first.

        A state may lie where V peaks, and so feel more than the mean square.
        """
        degrees = np.arange(self.remainders.shape[1])
        kinetic = np.maximum(degrees, 1) ** 2 / (2 * self.mass * self.radius**2)
        peak = min(np.ptp(self.values) ** 2 / (self.remainders[0, 0] + float_info.min), _MOST_PEAK)
        matters = np.array([peak * self.remainders / kinetic > allowed, self.remainders > allowed**2])
        return np.max(matters * degrees, axis=2)

    def lowering(self, cut: np.ndarray) -> float:
        """How far the harmonics beyond one ℓ and |m| lower V, in second order: 2mr² Σ |V_ℓ|² / ℓ²."""
        beyond = np.arange(self.remainders.shape[1]) > cut[:, None]
        return 2 * self.mass * self.radius**2 * np.max(self._second_order * beyond)

    def beyond_gaps(self, first: int, cut: np.ndarray) -> int:
        """The ℓ or |m| of a cut, if an octave between the `first` and it adds little in second order; or 0.

        A ring of n scatterers has such a gap below n.
        """
        sums = self._second_order
        starts = np.arange(first, sums.shape[1] // 2 + 1)
        gaps = (sums[:, 2 * starts - 1] > (1 - MINOR) * sums[:, starts]) & (2 * starts - 1 <= cut[:, None])
        return int(np.max(cut * gaps.any(axis=1)))

    @property
    def _second_order(self) -> np.ndarray:
        """Σ |V_ℓ|² / ℓ² from each ℓ on, and from each |m|."""
        terms = -np.diff(self.remainders, append=0) / np.maximum(np.arange(self.remainders.shape[1]), 1) ** 2
        return np.cumsum(terms[:, ::-1], axis=1)[:, ::-1]


def spheres_within(radii: np.ndarray, edges: np.ndarray) -> list[slice]:
    """The probed spheres of each element. Those on either side of it count too."""
    return [slice(max(first - 1, 0), last + 1) for first, last in pairwise(np.searchsorted(radii, edges))]


def probe(
    mpi: Communicator,
    potential: RayPotential,
    detail: Detail,
    cores: Sequence[Core],
    mass: float,
    tolerance: float,
    steps: Concentric | None = None,
) -> list[ProbedSphere]:
    """Collective. The spheres lie a radian apart, of any detail that could shift an energy by `tolerance`."""
    corner = potential.frame.farthest_corner
    bandwidth = detail.bandwidth(mass, tolerance)
    sharpness = {core: max(p.bandwidth(mass, tolerance) for p in core.projectors) for core in cores}

    def cut(radius: float) -> list[Core]:
        return [core for core in cores if abs(radius - core.distance) < core.radius]

    def wavenumber(radius: float) -> float:
        local = float(np.interp(radius, detail.radii, bandwidth, right=0.0))
        return max([local, *(sharpness[core] for core in cut(radius))])

    radii = [0.5 / max(wavenumber(0.0), SMOOTH / corner)]
    while radii[-1] < corner:
        radii.append(radii[-1] + 1 / max(wavenumber(radii[-1]), SMOOTH / corner))
    while HALF_PRECISION * radii[-1] < corner:  # Beyond the grid there are two an octave.
        radii.append(radii[-1] * np.sqrt(2))
    sides = [] if steps is None else steps.sides.ravel().tolist()
    central = steps and steps.mass
    if central and central.reach:  # A few more show the mass, which the grid need not.
        radii += (central.reach * (np.arange(SMOOTH) + 0.5) / SMOOTH).tolist()
    radii = sorted({*radii, *sides})
    runs: dict[int, list[float]] = {}
    for radius in radii[mpi.rank :: mpi.size]:
        degree = _DEGREES * max(2, int(np.ceil(_MARGIN * wavenumber(radius) * radius / _DEGREES)))
        runs.setdefault(degree, []).append(radius)
    grids = [sphere(len(potential.frame.center), 2 * degree, 2 * degree) for degree in runs]
    shells = [(grid.directions, np.array(run)) for grid, run in zip(grids, runs.values(), strict=True)]
    found = []
    for (degree, run), grid, rays in zip(
        runs.items(), grids, potential.on(Path((0.0, corner)), shells), strict=True
    ):
        values = np.ascontiguousarray(rays.values.real)
        mismatch = np.abs((values - potential.far(np.array(run), grid.directions)) * ~rays.beyond).max(axis=0)
        joint = np.abs(rays.mismatch * rays.beyond).max(axis=0)
        sixths = np.interp(run, detail.radii, detail.derivatives.max(axis=0), right=0.0)
        masses = np.nan_to_num(central.at(np.array(run)), nan=mass) if central else [mass] * len(run)
        columns = values.T, mismatch, joint, _remainders(grid, degree, values), masses, np.isin(run, sides)
        rows = zip(run, sixths, *columns, strict=True)
        found += [ProbedSphere(r, wavenumber(r), sixth, grid, *rest) for r, sixth, *rest in rows]
    spheres = sorted((own for part in mpi.gather_all(found) for own in part), key=lambda own: own.radius)
    for i, own in enumerate(spheres):
        if near := cut(own.radius):
            degrees = np.max([_degrees(core, sharpness[core], own.radius) for core in near], axis=0)
            spheres[i] = replace(own, projected=degrees, attraction=max(core.attraction for core in near))
    return spheres


def _remainders(grid: Sphere, degree: int, values: np.ndarray) -> np.ndarray:
    power = transform(grid, degree, degree).analyse(values) ** 2 / grid.weights.sum()
    power[0, 0] = 0
    by_degree = power.sum(axis=0)
    by_order = np.add.reduceat(power.sum(axis=1), [0, *range(1, len(power), 2)]) if grid.polar else by_degree
    return np.cumsum(np.stack([by_degree.T, by_order.T], axis=1)[..., ::-1], axis=2)[..., ::-1]


def _degrees(core: Core, wavenumber: float, radius: float) -> np.ndarray:
    """The largest ℓ and |m| of a core's waves on a sphere: their own, and k times their lever."""
    levers = min(radius, core.distance) * np.array([1, np.linalg.norm(core.direction[:2])])
    return core.degree + np.round(wavenumber * levers)
