"""The diagonal of P = Im G at many points, from few solves. All is collective.

Where the path is real, P is a sum over the open channels, so it is positive and of low rank. Its images
Y = P Ω of some random columns then give all of it, as Y (Ω† Y)⁺ Y† (Nyström's method; Halko, Martinsson and
Tropp, 2011). Further columns measure the trace of what is left, and are drawn until that is negligible.
"""

from collections.abc import Callable
from functools import reduce
from itertools import count

import numpy as np

from resonator.bases.interface import Report
from resonator.eigen.engines import Engine
from resonator.eigen.reduced import ReducedResolvent
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.parallel.memory import has_room
from resonator.spectra.resolvent import subspaces
from resonator.spectra.space import Space
from resonator.tolerances import BATCH, CERTAIN, MINOR, ROUNDING, SAFETY

TOGETHER = 8  # sources that share a subspace
_GROWTH = 4  # the columns so far over this: how many more are drawn at once

# From a seed to random columns, and their images [energy, row, column].
Draw = Callable[[int], tuple[np.ndarray, np.ndarray]]


def at_points(
    engine: Engine, space: Space, energies: np.ndarray, aim: float, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """Give P [energy, point] at the points of the space's needs, and its error."""
    points = space.needs.points
    batches = np.array_split(
        points, min(len(points) * space.size * space.channels // (16 * BATCH) + 1, len(points))
    )
    places = np.cumsum([len(own) * space.channels for own in batches])

    def seen(reduced: ReducedResolvent, own: np.ndarray, dual: bool) -> np.ndarray:
        detectors = (space.sources(batch) for batch in batches)
        return np.hstack([reduced.elements(one.conj() if dual else one, own) for one in detectors])

    def draw(seed: int) -> tuple[np.ndarray, np.ndarray]:
        weights = np.random.default_rng(seed).standard_normal((places[-1], TOGETHER))
        pairs = zip(batches, np.split(weights, places[:-1]), strict=True)
        sources = reduce(np.add, (space.sources(batch).conj() @ own for batch, own in pairs))
        return weights, space.h.mpi.broadcast(_images(engine, space, sources, energies, aim, seen))

    factors, left = _factors(draw, Communicator(), aim, places[-1], report)
    values = np.sum(np.abs(factors) ** 2, axis=2).reshape(len(energies), len(points), -1).sum(axis=2)
    return values, _errors(values, left, aim)


def on_grid(
    engine: Engine, space: Space, energy: float, aim: float, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """Give P on the whole of a 2D or 3D job's grid, flattened, and its error."""
    slabs = space.needs.problem.samples.slabs

    def seen(reduced: ReducedResolvent, own: np.ndarray, dual: bool) -> np.ndarray:
        return reduced.solutions(np.repeat(own, TOGETHER), np.arange(TOGETHER))[None]

    def draw(seed: int) -> tuple[np.ndarray, np.ndarray]:
        noise = space.noise(TOGETHER, seed)
        return noise.astype(np.float32), _images(
            engine, space, noise.astype(np.float32), np.array([energy]), aim, seen
        )

    (factors,), left = _factors(draw, slabs.mpi, aim, space.size, report)
    total = np.zeros(slabs.local_shape)
    for start in range(0, factors.shape[1], TOGETHER):
        total += np.sum(np.abs(space.on_grid(factors[:, start : start + TOGETHER])) ** 2, axis=0)
    values = np.asarray(slabs.gather(total, everywhere=True)).ravel()
    return values, _errors(values[None], left, aim)[0]


def _images(
    engine: Engine,
    space: Space,
    sources: np.ndarray,
    energies: np.ndarray,
    aim: float,
    seen: Callable[[ReducedResolvent, np.ndarray, bool], np.ndarray],
) -> np.ndarray:
    """What is `seen` of (G − G†) / 2i times some sources. They err in first order."""

    def wanted(reduced: ReducedResolvent, own: np.ndarray) -> np.ndarray:
        return MINOR * aim * reduced.lengths(own) / reduced.gains(own)

    def waves(dual: bool) -> np.ndarray:
        h, own = (space.transposed, sources.conj()) if dual else (space.h, sources)
        runs = subspaces(engine, h, own + 0j, energies, wanted, lambda *_: None)
        return np.concatenate([seen(reduced, energies[chosen], dual) for chosen, reduced in runs])

    return waves(False).imag if space.transposed is space.h else (waves(False) - waves(True).conj()) / 2j


def _factors(
    draw: Draw, mpi: Communicator, aim: float, rows: int, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """F [energy, row, column] with P = F F†, and at each energy the share of the trace that it may lack."""
    seeds = count()
    columns, images = draw(next(seeds))
    while True:
        known = columns.shape[1]
        if not has_room(CERTAIN * images.size * 16, mpi):
            raise InputError(
                f"these points and energies take over {known} waves, for which there is no memory"
            )
        drawn = [draw(next(seeds)) for _ in range(known // (_GROWTH * TOGETHER) + 1)]
        columns = np.hstack([columns, *(own for own, _ in drawn)])
        images = np.concatenate([images, *(own for _, own in drawn)], axis=2)
        core = mpi.broadcast(mpi.sum(columns.T @ images))
        diagonal = np.diagonal(core, axis1=1, axis2=2).real
        traces = np.abs(diagonal).mean(axis=1) + np.finfo(float).tiny
        noise = np.abs(core - core.conj().swapaxes(1, 2)).max(axis=(1, 2)) + ROUNDING * traces
        held = core[:, known:, :known] @ _inverse_root(core[:, :known, :known], noise)
        left = np.abs(np.mean(diagonal[:, known:] - np.sum(np.abs(held) ** 2, axis=2), axis=1))
        excess = np.max(left / (MINOR * aim * traces + CERTAIN**2 * noise))
        report(
            float(np.clip(1 + np.log(max(excess, 1)) / np.log(MINOR * aim), 0, 1)),
            "summing the scattering states",
        )
        if excess < 1 or known > rows:
            return images @ _inverse_root(core, noise), (left + noise) / traces


def _inverse_root(core: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """U with U U† = C⁺ at each energy, without the eigenvalues that the noise of the entries could make."""
    values, vectors = np.linalg.eigh((core + core.conj().swapaxes(1, 2)) / 2)
    kept = values > SAFETY * np.sqrt(core.shape[1]) * noise[:, None]
    roots = vectors * (kept / np.sqrt(np.where(kept, values, 1)))[:, None]
    return roots[..., kept.any(axis=0) | (np.arange(core.shape[1]) == 0)]


def _errors(values: np.ndarray, left: np.ndarray, aim: float) -> np.ndarray:
    """Of values [energy, point]. What is left may lie on few of the points, and a solve errs in amplitude."""
    largest = values.max(axis=1, keepdims=True)
    return CERTAIN * left[:, None] * largest + MINOR * aim * np.sqrt(values * largest)
