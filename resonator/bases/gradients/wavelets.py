"""The integrals of the Hellmann-Feynman theorem in wavelets: on their points, and half a step further."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np

from resonator.bases.gradients.integrals import (
    Fields,
    Integrals,
    Pairs,
    Quadrature,
    Sources,
    given,
    integrals,
)
from resonator.bases.wavelets.axes.even import Points
from resonator.matrices.stencils import interpolated
from resonator.parallel.communicator import Communicator
from resonator.tolerances import BATCH, ROUGH

_LAYER = 2  # points of an axis


def on_line(sources: Sources, waves: Any, pairs: Pairs, extra: Fields, continued: bool) -> list[Integrals]:
    """Of `LineWaves`."""
    halves = waves.halves
    between = interpolated(waves.vectors.T, np.arange(len(waves.vectors)) + 0.5).T
    found = []
    for points, u in (halves[::2], waves.vectors), (halves[1::2], between):
        layers = _layers(points)
        far = np.where(layers[layers != 0] < 0, points.s[0], points.s[-1])[None]
        z = points.z if continued else np.where(layers, points.s, points.z)
        part = Quadrature(z[None], layers, far, partial(given, u[:, pairs[0]] * u[:, pairs[1]]))
        found.append(integrals(sources, [part], Communicator(), extra, continued=continued))
    return found


def on_product(sources: Sources, waves: Any, pairs: Pairs, extra: Fields) -> list[Integrals] | None:
    """Collective. Of `ProductWaves`; None if their left vectors are not known.

    In a crystal those are the states at −k, which with a real potential on real axes are the conjugates.
    """
    product = waves.product
    crystal = waves.samples.crystal
    right = list(waves.vectors.T)
    left = right
    if crystal is not None and waves.lefts:
        left = list(waves.lefts)
    elif crystal is not None and not (waves.samples.imaginary or any(p.f.imag.any() for p in product.points)):
        left = [u.conj() for u in right]
    elif crystal is not None and any(2 * k % 1 for k in crystal.k):
        return None
    matrices = [
        axis.interpolation(own, own.s[1::2]) for axis, own in zip(product.axes, product.halves, strict=True)
    ]
    directions = np.eye(len(matrices)) if crystal is None else crystal.directions

    mpi = product.mpi

    def shifted(vectors: list[np.ndarray], factors: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [product.multiplied(factors, u.reshape(product.shape) + 0j).ravel() for u in vectors]

    def parts(
        lines: Sequence[Points], left: list[np.ndarray], right: list[np.ndarray]
    ) -> Iterator[Quadrature]:
        depths = [_layers(points) for points in lines]
        ends = [np.where(own, p.s[-1 * (own > 0)], p.s) for own, p in zip(depths, lines, strict=True)]
        size = prod(product.shape)
        step = BATCH // len(pairs[0]) + 1
        for start in range(0, size, step):
            rows = slice(start, min(start + step, size))
            first, *others = np.unravel_index(np.arange(rows.start, rows.stop), product.shape)
            index = [first + product.rows.start, *others]
            layers = reduce(np.maximum, (np.abs(own)[i] for own, i in zip(depths, index, strict=True)))
            z = np.array([points.z[i] for points, i in zip(lines, index, strict=True)])
            far = np.array([own[i[layers > 0]] for own, i in zip(ends, index, strict=True)])
            products = np.transpose([left[i][rows] * right[j][rows] for i, j in zip(*pairs, strict=True)])
            yield Quadrature(directions.T @ z, layers, directions.T @ far, partial(given, products))

    found = [integrals(sources, parts(product.points, left, right), mpi, extra)]
    between = shifted(right, matrices)
    left = between if left is right else shifted(left, [matrix.conj() for matrix in matrices])
    lines = [own[1::2] for own in product.halves]
    return [*found, integrals(sources, parts(lines, left, between), mpi, extra)]


def _layers(points: Points) -> np.ndarray:
    """Counted from where each end has begun to turn."""
    bent = (points.bent > ROUGH) & (points.f.imag != 0)
    middle = np.arange(len(bent)) > np.argmin(points.bent)
    depths = np.cumsum(bent & middle) + np.cumsum((bent & ~middle)[::-1])[::-1]
    return np.where(middle, 1, -1) * ((depths + _LAYER - 1) // _LAYER)
