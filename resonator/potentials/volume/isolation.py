"""From the potential of a periodic cell to that of one molecule in an endless vacuum.

Round the molecule the data are kept as they are, with the field of the images, so that its occupied levels
stay those of the periodic calculation. Before the tail sinks into the floor, and before each face, they
fade into the fitted potential of the molecule alone. Points are rows, unless a `Frame` is given.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import betainc, logsumexp

from resonator.matrices.stencils import uneven_interpolation
from resonator.potentials.fitting import FarTerm
from resonator.potentials.samples import Samples
from resonator.potentials.volume.far_field import FITTED_POINTS, FarField
from resonator.potentials.volume.frame import Frame, Sketch, grid_points
from resonator.potentials.volume.spline import ORDER
from resonator.potentials.volume.vacuum import FADE, SPREAD, START, Molecule, Vacuum, inside_cell
from resonator.potentials.volume.vacuum_fit import distances, image_potential
from resonator.tolerances import BATCH, MINOR, SLIGHT

_FAR_STEP = 0.17  # of the fit's length: the step at which it may be interpolated beyond the data


@dataclass(frozen=True, eq=False, kw_only=True)
class MolecularField(FarField):
    """The far field of a fitted molecule. Its one term repeats the total charge."""

    molecule: Molecule  # with its sites in the frame
    inner: float  # the radius within which the data are kept in all directions

    @property
    def leading_power(self) -> int | None:
        """Only a charge counts."""
        return 1 if self.charge else None

    def at(self, frame: Frame, points: np.ndarray) -> np.ndarray:
        """Also where the data are kept, so that it is smooth."""
        return FarField.at(replace(self, inner=0.0), frame, points)

    def __call__(self, radii: np.ndarray, directions: np.ndarray) -> np.ndarray:
        radii = np.broadcast_to(np.atleast_2d(radii), (directions.shape[1], np.shape(radii)[-1]))
        total = np.zeros(radii.shape, complex if np.any(radii.imag) else float)
        for part, apart in self.distances(radii, directions, np.abs(radii) > self.inner):
            total[part] = self.molecule(apart)
        return total

    def distances(
        self, radii: np.ndarray, directions: np.ndarray, asked: np.ndarray
    ) -> Iterator[tuple[tuple[np.ndarray, np.ndarray], np.ndarray]]:
        """In batches: indices into radii [direction, radius], and those points' distances to the sites."""
        sites = self.molecule.sites
        least = SPREAD * self.molecule.length  # Nearer to a site the fit is of no use, and is held constant.
        along = directions.T @ sites.T
        rays, nodes = np.nonzero(asked)
        count = BATCH // (2 * len(sites))
        for start in range(0, len(rays), count):
            part = rays[start : start + count], nodes[start : start + count]
            r = radii[part][:, None]
            r = r if np.any(r.imag) else r.real
            # With r taken out, the root has no cut beyond the sites.
            apart = r * np.sqrt(1 + (np.sum(sites**2, axis=1) / r - 2 * along[part[0]]) / r)
            yield part, np.where(np.abs(apart) > least, apart, least)


class Isolation:
    """The samples and the far field of the molecule alone. Creating it is collective.

    `level` is the fitted one, unless the job gives its own.
    """

    alone = False  # whether the waves are those of the molecule alone, however little of them is outside

    def __init__(self, samples: Samples, frame: Frame, vacuum: Vacuum, level: float | None) -> None:
        self.vacuum = vacuum
        self.level = vacuum.level if level is None else level
        self.uncertainty = vacuum.uncertainty if level is None else 0.0
        self._inside = partial(inside_cell, samples)
        molecule = vacuum.molecule
        count = round(np.cbrt(BATCH))
        box = grid_points(list(np.linspace(frame.low, frame.high, count).T))
        step = float(np.max(frame.high - frame.low)) / (count - 1)
        distance = self._distance(box)
        depths = self._inside(box)
        faces = float(np.min((distance + depths)[np.abs(depths) < step]))  # the distance of the nearest
        self._end = max(vacuum.clear, molecule.length / (1 - FADE))
        # A face that cuts into the occupied states cuts the data short on its own side only.
        self._end = min(self._end, max(faces, START / (1 - FADE) * bool(samples.atoms)))
        self._margin = FADE * faces * (faces < self._end)

        self.samples, faded = self._isolated(samples)
        sketch = Sketch(samples.slabs, samples.axes)
        faded = sketch(faded)
        faded *= (self._inside(sketch.points.T) > -2 * max(samples.spacings)).reshape(faded.shape)
        self._faded = partial(_interpolated, frame.low, frame.high, faded)
        self._images = partial(_interpolated, *self._image_field(samples))

        radii = frame.polar(box.T)[0]
        outside = self._outside(box, distance)
        reached = radii[outside < 1].max() + step
        self.far = MolecularField(
            self.level,
            reached,
            (FarTerm(1),),
            (vacuum.charge / reached,),
            smooth_over=_FAR_STEP * molecule.length,
            molecule=replace(molecule, sites=(molecule.sites - frame.center) @ frame.rotation),
            inner=max(radii[outside > 0].min() - step, 0.0),
        )

    def _distance(self, points: np.ndarray) -> np.ndarray:
        """From the nearest nucleus, but with no ridge where two are equally near."""
        blur = SPREAD * self.vacuum.molecule.length
        return np.asarray(-blur * logsumexp(-distances(points, self.vacuum.nuclei) / blur, axis=1))

    def _outside(self, points: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """The weight of the fitted potential."""
        kept = _step((1 - distance / self._end) / FADE)
        if self._margin:
            kept[kept > 0] *= _step(self._inside(points[kept > 0]) / self._margin)
        return 1 - kept

    def _isolated(self, samples: Samples) -> tuple[Samples, np.ndarray]:
        """The new samples, and what they have lost. The fit is evaluated on a coarse grid, plane by plane."""
        slabs = samples.slabs
        vacuum = self.vacuum
        molecule = vacuum.molecule
        step = MINOR * molecule.length
        half = ORDER // 2
        coarse = [x[0] + step * np.arange(1 - half, np.ptp(x) // step + half + 1) for x in samples.axes]
        matrices = [uneven_interpolation(*pair, ORDER) for pair in zip(coarse, samples.axes, strict=True)]
        coarse[0] = coarse[0][slabs.mpi.share(len(coarse[0]))]
        smooth = np.zeros((3, *map(len, coarse)))
        for i, x in enumerate(coarse[0]):
            plane = grid_points([x, *coarse[1:]])
            apart = np.maximum(distances(plane, molecule.sites), SPREAD * molecule.length)
            distance = self._distance(plane)
            # The floor's ripples fade as the tail rises above it. Within the molecule the fit says nothing.
            ripples = vacuum.scatter * _step(2 * distance / molecule.length - 1)
            ripples /= 1 + (molecule.tail(apart) / (vacuum.floor or 1.0)) ** 2
            smooth[:, i] = np.reshape([distance, molecule(apart), ripples], smooth[:, i].shape)
        outside = slabs.expand(matrices, smooth[0])
        first, *rest = (x[part] for x, part in zip(samples.axes, slabs.mine, strict=True))
        for row, x in zip(outside, first, strict=True):
            row[...] = self._outside(grid_points([x, *rest]), row.ravel()).reshape(row.shape)
        faded = outside * (samples.values - self.level - slabs.expand(matrices, smooth[1]))
        noise = np.hypot(vacuum.noise, slabs.expand(matrices, smooth[2]))
        noise = noise if samples.noise is None else np.maximum(noise, samples.noise)
        bias = None if samples.bias is None else samples.bias * (1 - outside)
        return replace(samples, values=samples.values - faded, noise=noise * (1 - outside), bias=bias), faded

    def _image_field(self, samples: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Two corners round the kept data, and there the images' potential less its mean at the nuclei."""
        assert samples.cell is not None
        nuclei = self.vacuum.nuclei
        molecule = self.vacuum.molecule
        low = nuclei.min(axis=0) - self._end
        high = nuclei.max(axis=0) + self._end
        count = round(np.cbrt(FITTED_POINTS))
        points = grid_points(list(np.linspace(low, high, count).T))
        values = np.zeros(len(points))
        if self.vacuum.periodic:
            near = self._distance(points) < (1 + FADE) * self._end
            field = image_potential(samples.cell, molecule.sites, np.vstack([nuclei, points[near]]))
            own, values[near] = np.split(field @ molecule.charges, [len(nuclei)])
            values[near] -= own.mean()
        return low, high, values.reshape([count] * 3)

    def doubts(self, directions: np.ndarray, radii: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
        """Potentials [direction, radius] whose expectations make up a state's error.

        The radii may be complex, and `points` are the real places that they stand for. The potentials are:
        the weight of the fitted potential; the images' field, less its value at the molecule, where it is
        left in place; the data less what has replaced them; the distance beyond the faces, and its square;
        the misfit of the fitted tail; and what each other fit would change.
        """
        vacuum = self.vacuum
        shape = directions.shape[1], radii.shape[-1]
        outside, faded, beyond = np.zeros((3, *shape))
        far = np.zeros((1 + len(vacuum.alternatives), *shape), complex)
        if np.abs(radii).max() > self.far.inner:
            outside = self._outside(points, self._distance(points)).reshape(shape)
            faded = self._faded(points).reshape(shape)
            beyond = np.maximum(-self._inside(points, 0.0), 0).reshape(shape)
        for part, apart in self.far.distances(np.broadcast_to(radii, shape), directions, outside > 0):
            apart = apart.astype(np.complex64 if np.iscomplexobj(apart) else np.float32)  # enough for a doubt
            tail = vacuum.molecule.tail(apart)
            inverse = 1 / apart
            far[0][part] = vacuum.tail_misfit * tail
            for row, other in zip(far[1:], vacuum.alternatives, strict=True):
                row[part] = inverse @ (other.charges - vacuum.molecule.charges) + tail - other.tail(apart)
        kept = self._images(points).reshape(shape) * (1 - outside)
        return [outside, kept, faded, beyond, beyond**2, *outside * (far if far.imag.any() else far.real)]

    def error(self, expectations: np.ndarray, mass: float) -> np.ndarray:
        """What a periodic cell leaves in doubt, from the moduli of the expectations of the `doubts`.

        A deep state is a level of the periodic calculation, so its errors are what was faded out of that, and
        its hopping to the images. One that reaches more than slightly into the vacuum is a level of the
        molecule alone, so they are the fit's doubts, and the images' field that was kept.
        """
        outside, kept, faded, first, second, tail, *others = expectations
        free = 1.0 if self.alone else outside**2 / (outside**2 + SLIGHT**2)
        # The surface integral (1/m) ∮ |ψ ∂ψ/∂n|, of a density that falls off exponentially beyond the faces.
        hopping = first * (2 * first / (second + np.finfo(float).tiny)) ** 3 / (2 * mass)
        fitted = self.uncertainty * outside + tail + np.max(others, axis=0)
        return np.asarray(free * (fitted + kept) + (1 - free) * (faded + hopping))


def _step(x: np.ndarray) -> np.ndarray:
    """From 0 below x = 0 to 1 above x = 1, by a polynomial of the splines' degree."""
    values = (x >= 1) * 1.0
    rising = (x > 0) & (x < 1)
    values[rising] = betainc(ORDER // 2, ORDER // 2, x[rising])
    return values


def _interpolated(low: np.ndarray, high: np.ndarray, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Linearly, from values on a coarse grid between two corners. It is 0 outside."""
    indices = (points - low) / (high - low) * (np.array(values.shape) - 1)
    return np.asarray(map_coordinates(values, indices.T, order=1))
