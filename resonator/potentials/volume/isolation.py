"""From the potential of a periodic cell to that of one molecule in an endless vacuum.

Round the molecule the data are kept as they are, with the field of the images, so that its occupied levels
stay those of the periodic calculation. Before the nearest face, or before the tail sinks into the floor,
they fade into the fitted potential of the molecule alone.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import betainc, logsumexp

from resonator.potentials.samples import Samples
from resonator.potentials.volume.far_field import FarField, Term
from resonator.potentials.volume.frame import Frame
from resonator.potentials.volume.lattice import distances, image_potential
from resonator.potentials.volume.vacuum import Molecule, Vacuum, inside_cell

_FADE = 0.3  # the width of the fading, over the distance from the nuclei at which it ends
_SMOOTH = 4  # the order of the first derivative of its weight that jumps
_ROUNDED = 5.0  # over the fit's length: how sharply the distance from the nuclei follows the nearest one
_COARSE, _STENCIL = 0.1, 8  # the step, over that length, and the points an axis of the model's interpolation
_CORE = 0.3  # of that length: nearer to a site than this the model is of no use, and is held constant
_SKETCH, _IMAGE_SKETCH = 32, 11  # points an axis of the maps of what is faded, and of the images' field
_FACE_POINTS = 60  # an axis, among which the nearest one outside the cell is sought
_BATCH = 1 << 12  # points whose distances to all sites fit in the cache


@dataclass(frozen=True, eq=False)
class MolecularField(FarField):
    """The far field of a fitted molecule. Its one term repeats the total charge."""

    molecule: Molecule | None = None  # with its sites in the frame
    inner: float = 0.0  # the radius within which the data are kept in all directions

    @property
    def leading_power(self) -> int | None:
        return 1 if self.charge else None

    def __call__(self, radii: np.ndarray, directions: np.ndarray) -> np.ndarray:
        assert self.molecule is not None
        radii = np.broadcast_to(np.atleast_2d(radii), (directions.shape[1], np.shape(radii)[-1]))
        radii = radii if np.any(np.imag(radii)) else radii.real
        total, sites = np.zeros(radii.shape, radii.dtype), self.molecule.sites
        along, squares = directions.T @ sites.T, np.sum(sites**2, axis=1)
        rays, nodes = np.nonzero(np.abs(radii) > self.inner)
        for start in range(0, len(rays), _BATCH):
            part = rays[start : start + _BATCH], nodes[start : start + _BATCH]
            r = radii[part][:, None]
            # With r taken out, the root has no cut beyond the sites.
            apart = r * np.sqrt(1 + (squares / r - 2 * along[part[0]]) / r)
            least = _CORE * self.molecule.length
            total[part] = self.molecule(np.where(np.abs(apart) > least, apart, least))
        return total


class Doubts(NamedTuple):
    """Potentials on a shell, [direction, distance], whose expectations make up a state's error."""

    outside: np.ndarray  # the weight of the fitted potential
    kept: np.ndarray  # the images' field, less its value at the molecule, where it is left in place
    faded: np.ndarray  # the data less what has replaced them
    tail: np.ndarray  # the misfit of the fitted tail
    alternatives: list[np.ndarray]  # what other fits would change


class _Map(NamedTuple):
    """A smooth function from its values on a coarse grid. It is 0 outside."""

    low: np.ndarray
    high: np.ndarray
    values: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        indices = (points - self.low) / (self.high - self.low) * (np.array(self.values.shape) - 1)
        return np.asarray(map_coordinates(self.values, indices.T, order=1))


class Isolation:
    """Creating it is collective. `level` is the fitted one, unless the job gives its own."""

    def __init__(self, samples: Samples, frame: Frame, vacuum: Vacuum, level: float | None) -> None:
        self.vacuum, self._frame = vacuum, frame
        self.level = vacuum.level if level is None else level
        self.uncertainty = vacuum.uncertainty if level is None else 0.0
        box = _grid(frame.low, frame.high, _FACE_POINTS)
        step = float(np.max(frame.high - frame.low)) / (_FACE_POINTS - 1)
        depths = inside_cell(samples, box)
        near = np.abs(depths) < step
        faces = float(np.min(self._distance(box[near]) + depths[near]))
        self._end = min(faces, max(vacuum.clear, vacuum.molecule.length / (1 - _FADE)))

        self.samples, self._faded = self._isolated(samples)
        self._images = self._image_field(samples)
        # The distance is rounded off towards the inside, so the data reach a little further.
        reached = frame.polar(box[self._distance(box) < self._end].T)[0].max() + step
        inner = frame.polar(box[self._distance(box) > (1 - _FADE) * self._end].T)[0].min() - step
        self.far, *self._others = (
            MolecularField(
                self.level,
                reached,
                (Term(1),),
                (vacuum.charge / reached,),
                molecule=replace(molecule, sites=(molecule.sites - frame.center) @ frame.rotation),
                inner=max(inner, 0.0),
            )
            for molecule in (vacuum.molecule, *vacuum.alternatives)
        )

    def _distance(self, points: np.ndarray) -> np.ndarray:
        """From the nearest nucleus, but with no ridge where two are equally near. Points are rows."""
        sharpness = _ROUNDED / self.vacuum.molecule.length
        return np.asarray(-logsumexp(-sharpness * distances(points, self.vacuum.nuclei), axis=1) / sharpness)

    def _outside(self, distance: np.ndarray) -> np.ndarray:
        """The weight of the fitted potential."""
        x = (distance / self._end - 1) / _FADE + 1
        weight, fading = (x >= 1) * 1.0, (x > 0) & (x < 1)
        weight[fading] = betainc(_SMOOTH, _SMOOTH, x[fading])
        return weight

    def _isolated(self, samples: Samples) -> tuple[Samples, _Map]:
        """The new samples, and a map of what they have lost."""
        slabs, vacuum, molecule = samples.slabs, self.vacuum, self.vacuum.molecule
        coarse, matrices = zip(*(_coarser(a, _COARSE * molecule.length) for a in samples.axes), strict=True)
        coarse = (coarse[0][slabs.mpi.share(len(coarse[0]))], *coarse[1:])
        smooth = np.zeros((3, *map(len, coarse)))
        plane = np.array(list(product([0.0], *coarse[1:])))
        for i, plane[:, 0] in enumerate(coarse[0]):
            apart = np.maximum(distances(plane, molecule.sites), _CORE * molecule.length)
            found = self._distance(plane), molecule(apart), molecule.tail(apart)
            smooth[:, i] = np.reshape(found, smooth[:, i].shape)
        outside = self._outside(slabs.expand(matrices, smooth[0]))
        faded = outside * (samples.values - self.level - slabs.expand(matrices, smooth[1]))
        # The floor's ripples fade as the tail rises above it.
        ripples = vacuum.scatter / (1 + (slabs.expand(matrices, smooth[2]) / vacuum.floor) ** 2)
        noise = np.maximum(np.hypot(vacuum.noise, ripples), 0 if samples.noise is None else samples.noise)
        new = replace(
            samples,
            values=samples.values - faded,
            noise=noise * (1 - outside),
            bias=None if samples.bias is None else samples.bias * (1 - outside),
        )
        thin = [np.linspace(0, n - 1, _SKETCH).round().astype(int) for n in slabs.shape]
        sketch = np.asarray(slabs.gather(slabs.take(faded, thin), everywhere=True))
        in_cell = inside_cell(samples, _grid(self._frame.low, self._frame.high, _SKETCH))
        sketch = sketch * (in_cell > -2 * max(samples.spacings)).reshape(sketch.shape)
        return new, _Map(self._frame.low, self._frame.high, sketch)

    def _image_field(self, samples: Samples) -> _Map:
        assert samples.cell is not None
        vacuum, molecule = self.vacuum, self.vacuum.molecule
        low, high = vacuum.nuclei.min(axis=0) - self._end, vacuum.nuclei.max(axis=0) + self._end
        points = _grid(low, high, _IMAGE_SKETCH)
        values, near = np.zeros(len(points)), self._distance(points) < (1 + _FADE) * self._end
        if vacuum.periodic:
            images = image_potential(samples.cell, molecule.sites, np.vstack([points[near], vacuum.nuclei]))
            field, own = np.split(images @ molecule.charges, [near.sum()])
            values[near] = field - own.mean()
        return _Map(low, high, values.reshape([_IMAGE_SKETCH] * 3))

    def doubts(self, directions: np.ndarray, radii: np.ndarray) -> Doubts:
        """On a shell, with radii that may be complex."""
        points = self._frame.points(np.abs(radii), directions)
        shape, points = points.shape[1:], points.reshape(3, -1).T
        outside = self._outside(self._distance(points)).reshape(shape)
        kept = (1 - outside) * self._images(points).reshape(shape)
        if not outside.any():
            return Doubts(outside, kept, outside, outside, [outside] * len(self._others))
        molecule = self.far.molecule
        assert molecule is not None
        tail = replace(self.far, molecule=replace(molecule, charges=0 * molecule.charges))(radii, directions)
        far, *others = (field(radii, directions) for field in (self.far, *self._others))
        faded, misfit = self._faded(points).reshape(shape), self.vacuum.tail_misfit * tail
        return Doubts(outside, kept, faded, outside * misfit, [outside * (other - far) for other in others])


def _grid(low: np.ndarray, high: np.ndarray, count: int) -> np.ndarray:
    """Even points in a box, as rows."""
    return np.stack(np.meshgrid(*np.linspace(low, high, count).T, indexing="ij"), axis=-1).reshape(-1, 3)


def _coarser(axis: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Points with this step that reach past an axis, and the matrix of Lagrange's interpolation onto it."""
    places = (axis - axis[0]) / step + (_STENCIL // 2 - 1)
    firsts = places.astype(int) - (_STENCIL // 2 - 1)
    matrix, stencil = np.zeros((len(axis), firsts[-1] + _STENCIL)), np.arange(_STENCIL)
    for j in stencil:
        others = np.delete(stencil, j)
        weights = np.prod(((places - firsts)[:, None] - others) / (j - others), axis=1)
        matrix[np.arange(len(axis)), firsts + j] = weights
    return axis[0] + step * (np.arange(matrix.shape[1]) - (_STENCIL // 2 - 1)), matrix
