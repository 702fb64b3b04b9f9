"""The separable part of pseudopotentials, Σ λ |p⟩⟨p| (Kleinman and Bylander, 1982), on a product of axes.

A projector is sharper than the states. So ⟨p|ψ⟩ is a sum over a finer grid round the atom, onto which ψ is
interpolated. Each p then becomes an array on a box of the basis, and no energy depends on where the atom
lies among the points.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from resonator.bases.wavelets.axes.even import Axis, Points
from resonator.bases.wavelets.axes.periodic import PeriodicAxis
from resonator.bases.wavelets.errors import GridError
from resonator.bases.wavelets.volume.product import Product
from resonator.matrices.factors import along, is_single, single
from resonator.matrices.harmonics import harmonics_at
from resonator.parallel.columns import dot
from resonator.potentials.volume.cores import Core
from resonator.tolerances import ROUGH, VOLUME_AIM

_WIDTH = 4.0  # points: of the Gaussian that ends the interpolating sinc


class _Atom:
    """The projectors of one atom, one for each m, on a finer grid and on a box of this rank's slab."""

    def __init__(
        self, product: Product, place: np.ndarray, grid: Sequence[np.ndarray], samples: np.ndarray
    ) -> None:
        self.samples = samples.reshape(len(samples), -1)  # p dV [projector, finer grid]
        self.sincs = []  # for each axis, from u to ψ on the finer grid
        box = []
        for axis, (x, offsets) in enumerate(zip(place, grid, strict=True)):
            rows = product.rows if axis == 0 else slice(None)
            sinc, window = (
                own[:, rows] for own in _sinc(product.axes[axis], product.halves[axis], x + offsets)
            )
            self.sincs.append(np.ascontiguousarray(sinc))
            near = np.flatnonzero(window.max(axis=0) > ROUGH)
            box.append(slice(near[0], near[-1] + 1) if len(near) else slice(0, 0))
            samples = along((self.sincs[-1] * window)[:, box[-1]].T.copy(), samples, axis + 1)
        self.box = tuple(box)
        self.rows = samples.reshape(len(samples), samples[0].size)  # p [projector, point of the box]


def _sinc(axis: Axis, halves: Points, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from u to ψ at some places, and a window that ends it. A periodic axis brings its phases."""
    if isinstance(axis, PeriodicAxis):
        return axis.interpolation(halves, s) / np.sqrt(axis.step), np.ones((len(s), len(axis)))
    index = halves.index(s)
    apart = np.subtract.outer(np.clip(index, 0, len(halves.s)) / 2, np.arange(len(axis)))
    roots = np.exp(np.interp(index, np.arange(len(halves.s)), np.log(np.abs(halves.f))) / 2)
    return np.sinc(apart) / roots[:, None], np.exp(-((apart / _WIDTH) ** 2))


class ProductProjectors:
    """A `ProductTerm`. The atoms must lie where the axes are real. Those have some `directions`, as rows."""

    def __init__(self, product: Product, cores: Sequence[Core], directions: np.ndarray | None = None) -> None:
        self._product = product
        directions = np.eye(3) if directions is None else directions
        steps = [axis.step for axis in product.axes]
        self._cutoff = np.pi / max(steps)
        kinds = {core.projectors: core for core in cores}
        grids = {
            kind: _sampled(core, np.pi / min(steps), product.mass, directions) for kind, core in kinds.items()
        }
        inverse = np.linalg.inv(directions)
        self._atoms = [_Atom(product, core.place @ inverse, *grids[core.projectors]) for core in cores]
        self._each = [p for core in cores for p in core.projectors for _ in range(2 * p.degree + 1)]
        self._ends = np.cumsum([len(atom.rows) for atom in self._atoms])[:-1]
        self._single = [single(atom.rows) for atom in self._atoms]
        self.strengths = np.array([p.strength for p in self._each])

    def add(self, u: np.ndarray, image: np.ndarray) -> None:
        rows = self._single if is_single(u) else [atom.rows for atom in self._atoms]
        weights = np.split((self.strengths * self._overlaps(u, rows)).astype(u.dtype), self._ends)
        for atom, own, weight in zip(self._atoms, rows, weights, strict=True):
            box = image[atom.box]
            if np.iscomplexobj(own):
                box += (weight.conj() @ own).conj().reshape(box.shape)
            else:
                box += (own.T @ _parts(weight)).view(u.dtype).reshape(box.shape)

    def slope(self, u: np.ndarray, moved: np.ndarray) -> complex:
        """If they turn with the grid they have uᵀ (∂P/∂θ) u = uᵀ [G, P] u = −2 uᵀ P G u, and drop out."""
        if self._product.axes[0].turns:
            return 0
        image = np.zeros_like(u)
        self.add(u, image)
        return 2 * dot(image, moved)

    def grid_error(self, u: np.ndarray, left: np.ndarray | None = None) -> GridError:
        """The first order is that of the endless sinc, and the second that of p beyond the basis' band."""
        right = self._both_overlaps(u)
        own, exact = right * (right if left is None else self._both_overlaps(left.conj()).conj())
        missed = [p.beyond(self._cutoff) for p in self._each]
        second = 2 * self._product.mass * self.strengths**2 * np.abs(exact) @ missed
        shift = complex(self.strengths @ (exact - own))
        return GridError(shift, abs(shift), float(second))

    def _both_overlaps(self, u: np.ndarray) -> np.ndarray:
        """With the windows, and without."""
        exact = []
        for atom in self._atoms:
            fine = u
            for axis in reversed(range(u.ndim)):
                fine = along(atom.sincs[axis], fine, axis)
            exact.append(atom.samples @ fine.ravel())
        own = self._overlaps(u, [atom.rows for atom in self._atoms])
        return np.array([own, self._product.mpi.sum(np.concatenate(exact))])

    def arrays(self) -> Iterator[np.ndarray]:
        """Give each p on the slab."""
        for atom in self._atoms:
            for row in atom.rows:
                array = np.zeros(self._product.shape)
                array[atom.box] = row.reshape(array[atom.box].shape)
                yield array

    def _overlaps(self, u: np.ndarray, rows: Sequence[np.ndarray]) -> np.ndarray:
        pairs = zip(self._atoms, rows, strict=True)
        if np.iscomplexobj(rows[0]):
            return self._product.mpi.sum(np.concatenate([own @ u[atom.box].ravel() for atom, own in pairs]))
        parts = [own @ _parts(u[atom.box].ravel()) for atom, own in pairs]
        overlaps = self._product.mpi.sum(np.concatenate(parts))
        return overlaps @ [1, 1j] if np.iscomplexobj(u) else overlaps[:, 0]


def _parts(vector: np.ndarray) -> np.ndarray:
    """[entry, real and imaginary part], or one column if it is real."""
    return vector.view(vector.real.dtype).reshape(len(vector), 1 + np.iscomplexobj(vector))


def _sampled(
    core: Core, cutoff: float, mass: float, directions: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """The offsets of a grid that integrates p times any wave of the basis, and each p dV on it.

    In an oblique cell, u holds the root of the cell's share of dV.
    """
    step = 2 * np.pi / (cutoff + max(cutoff, *(p.bandwidth(mass, VOLUME_AIM) for p in core.projectors)))
    halves = (core.reach * np.linalg.norm(np.linalg.inv(directions), axis=0) / step).astype(int) + 1
    grid = [step * (np.arange(-half, half) + 0.5) for half in halves]
    points = directions.T @ np.array(np.meshgrid(*grid, indexing="ij")).reshape(3, -1)
    radii = np.linalg.norm(points, axis=0)
    degree = max(p.degree for p in core.projectors)
    harmonics = list(harmonics_at(points / radii, degree, degree))
    samples = np.concatenate([p(radii) * harmonics[p.degree] for p in core.projectors]) * step**3
    return grid, np.sqrt(abs(np.linalg.det(directions))) * samples.reshape(-1, *(2 * halves))
