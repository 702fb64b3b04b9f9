"""All singular points of an analytic matrix T(E) within a contour, counted by the argument principle.

Moments of T⁻¹ round the contour give the points (Beyn, 2012). With those divided out of det T, the phase
of the rest must return to itself, or one was missed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from resonator.parallel.communicator import Communicator
from resonator.regions.sectors import Sector
from resonator.tolerances import HALF_PRECISION, MOST_ROUNDS, ROUGH

_CELL = 3.6  # the longest range of Re u that one contour takes
_OVERLAP = 0.3  # the stretch at the end of a cell in which the gap is looked for where the next begins
_NODES = (32, 64, 128)  # on a contour, tried in turn until the count agrees
_OUTLINE = 8  # points of the outline for each node, from which the nodes are chosen
_TREND_NODES = 3  # points for each term of the polynomial that is taken out of a phase
_OFF = 0.3  # of the pad: how far off a zero may be
_FULL = 1.5  # zeros for each probe, beyond which there are likely to be more than the moments can hold
_NEARER = 4.0  # the ratio of the two distances from a zero at which det T is compared


@dataclass(frozen=True, eq=False)
class Poles:
    energies: np.ndarray
    vectors: np.ndarray  # as columns
    counted: bool  # whether the argument principle confirms their number


@dataclass(frozen=True)
class Cell:
    """The contour of a sector between two values of Re u."""

    sector: Sector
    start: float
    stop: float

    @property
    def unit(self) -> float:
        """Its scale of energy."""
        return self.sector.unit((self.start + self.stop) / 2)

    def holds(self, energies: np.ndarray) -> np.ndarray:
        return self.sector.holds(self.sector.variable(energies), self.start, self.stop)

    def nears(self, energies: np.ndarray) -> np.ndarray:
        """Whether energies lie inside, or so near that T must have no pole there."""
        return self.sector.holds(self.sector.variable(energies), self.start, self.stop, self.sector.ceiling)


class MatrixFunction(Protocol):
    """A T(E) that is singular at the eigenvalues of a Hamiltonian within a cell."""

    size: int
    probes: int  # the number of random columns to begin with
    cheap: bool  # whether its phase can be had at many more points than the nodes
    noise: float  # the relative error of T⁻¹

    def integrate(self, nodes: np.ndarray, weights: np.ndarray, probe: np.ndarray) -> np.ndarray:
        """Collective. Σ weights[k, j] T⁻¹(nodes[j]) probe."""
        ...

    def logarithms(self, energies: np.ndarray) -> np.ndarray:
        """Collective. log det T, on any branch."""
        ...

    def confirms(self, energies: np.ndarray, vectors: np.ndarray, share: float) -> np.ndarray:
        """Collective. Which may be singular points within a share of |E|, and no error of the integral."""
        return np.ones(len(energies), bool)


def find_poles(in_cell: Callable[[Cell], Poles], sector: Sector) -> Poles:
    """Cut a sector into cells, where there is a gap between eigenvalues, and join what is found in each."""
    start, stop = sector.ends
    cells = []
    while start < stop:
        remaining = int(np.ceil((stop - start - _OVERLAP / 2) / _CELL))
        end = stop if remaining <= 1 else start + (stop - start) / remaining + _OVERLAP / 2
        cell = in_cell(Cell(sector, start, end))
        t = sector.variable(cell.energies).real
        if end < stop:
            marks = np.sort(np.concatenate([t[t > end - _OVERLAP], [end - _OVERLAP, end]]))
            end = float(marks[(gap := np.argmax(np.diff(marks))) : gap + 2].mean())
        cells.append(Poles(cell.energies[t < end], cell.vectors[:, t < end], cell.counted))
        start = end
    return Poles(
        np.concatenate([cell.energies for cell in cells]),
        np.hstack([cell.vectors for cell in cells]),
        all(cell.counted for cell in cells),
    )


def singular_points(function: MatrixFunction, cell: Cell, mpi: Communicator, confirm: bool = True) -> Poles:
    """Collective. The energies within a cell at which T is singular, with its null vectors.

    Without `confirm` they are not counted.
    """
    sector = cell.sector
    size = function.size
    probes = function.probes
    off = _OFF * sector.pad
    turns = list(range(len(_NODES))) if confirm else [1]
    while turns:
        turn = turns.pop(0)
        count = _NODES[turn]
        margin = turn * off  # A pole may lie right on the contour, so each turn moves that out.
        outline = sector.outline(cell.start, cell.stop, _OUTLINE * count, margin)
        center = outline.mean()
        probes = min(probes, size)
        radius = np.abs(outline - center).max()
        points = (outline[np.sort(leja_order(outline - center, count))] - center) / radius
        # With these weights the sum over the nodes is a contour integral, exact for polynomials.
        gaps = np.subtract.outer(points, points) + np.eye(count)
        weights = np.exp(np.sum(np.log(np.abs(points))) - np.log(gaps).sum(axis=1)) * radius
        probe = np.random.default_rng(count).standard_normal((size, probes)) / np.sqrt(probes)
        nodes = center + radius * points
        moments = function.integrate(
            sector.energy(nodes),
            weights * points ** np.arange(4)[:, None],
            np.eye(size) if probes == size else probe,
        )
        own: Any = _from_moments(moments, function.noise) if mpi.rank == 0 else None
        found, null = mpi.broadcast(own)
        # A zero just outside changes no count, but is divided out too, or the phase could not be followed.
        u = center + radius * found
        near = np.flatnonzero((np.abs(u.imag) < np.pi) & (np.abs(found) < 2))
        near = near[function.confirms(sector.energy(u[near]), null[:, near], off)]
        u = u[near]
        null = null[:, near]
        zeros = sector.energy(u)
        rest = partial(_deflated, function, sector, zeros, mpi)
        enclosed = u[sector.holds(u, cell.start, cell.stop, margin)]
        # Four moments hold two zeros for each probe. A crowd needs more probes, and no other contour.
        crowded = function.cheap and probes < size and len(enclosed) >= probes
        hopeless = crowded and len(enclosed) > _FULL * probes
        returns = confirm and not hopeless and _returns(rest, outline if function.cheap else nodes, mpi)
        if counted := returns and _vanishes(rest, enclosed, 2 * off * np.exp(1j * count)):
            break
        turns = [turn] * crowded + turns
        probes *= 4 if hopeless and probes < _NODES[-1] else 2
    inside = sector.holds(u, cell.start, cell.stop)
    return Poles(sector.energy(u[inside]), null[:, inside], counted)


def _deflated(
    function: MatrixFunction, sector: Sector, zeros: np.ndarray, mpi: Communicator, u: np.ndarray
) -> np.ndarray:
    """log det T, with some zeros divided out."""
    energies = sector.energy(u)
    return mpi.broadcast(
        function.logarithms(energies) - np.log(np.subtract.outer(energies, zeros)).sum(axis=1)
    )


def _vanishes(rest: Callable[[np.ndarray], np.ndarray], zeros: np.ndarray, step: complex) -> bool:
    """Whether det T truly vanishes at each zero, or a false one could stand in for one that was missed.

    What is left after dividing by a false zero has a pole there, and stands out above its neighbours.
    """
    if not len(zeros):
        return True
    near, *around = rest((zeros + step * np.array([[1j / _NEARER], [1], [-1]])).ravel()).real.reshape(3, -1)
    return bool(np.all(near - np.mean(around, axis=0) < np.log(_NEARER) / 2))


def _returns(rest: Callable[[np.ndarray], np.ndarray], ring: np.ndarray, mpi: Communicator) -> bool:
    """Whether a logarithm's phase can be followed round a ring, and comes back to itself.

    A step of over a quarter turn is halved, unless most steps are such.
    """
    logarithms = rest(ring)
    trend = _trend(ring, logarithms)
    phases = mpi.broadcast((logarithms - trend(ring)).imag)
    for _ in range(MOST_ROUNDS):
        steps = np.angle(np.exp(1j * np.diff(phases, append=phases[0])))
        steep = np.abs(steps) > np.pi / 2
        if not steep.any() or steep.mean() > 1 / 2:
            return bool(not steep.any() and abs(steps.sum()) < np.pi)
        # Beside a steep step, one that looks gentle may have gone all the way round.
        after = np.flatnonzero(steep | np.roll(steep, 1) | np.roll(steep, -1))
        middles = (ring[after] + np.roll(ring, -1)[after]) / 2
        phases = np.insert(phases, after + 1, mpi.broadcast((rest(middles) - trend(middles)).imag))
        ring = np.insert(ring, after + 1, middles)
    return False


def _trend(ring: np.ndarray, logarithms: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A polynomial that takes the steepness out of a logarithm's phase; 0 if there is none.

    It is fitted to the real part, which has no branches. Being analytic, it changes no count.
    """
    if np.abs(np.angle(np.exp(1j * np.diff(logarithms.imag)))).max() <= np.pi / 2:
        return np.zeros_like
    # Chebyshev's polynomials between the foci of an ellipse like the ring are all of a size on it.
    center = ring.mean()
    focus = np.sqrt(2 * np.mean((ring - center) ** 2))
    degree = min(len(ring), _NODES[-1]) // _TREND_NODES - 1
    sizes = np.abs(chebvander((ring - center) / focus, degree)).max(axis=0)

    def powers(u: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(chebvander((u - center) / focus, degree) / sizes)

    sound = np.isfinite(logarithms)
    weights = np.linalg.lstsq(powers(ring[sound]).view(float), logarithms.real[sound], rcond=HALF_PRECISION)[
        0
    ]
    return lambda u: powers(u) @ weights.view(complex).conj()


def _from_moments(moments: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The poles of a matrix function, and a column of each residue, from Hankel matrices of four moments."""
    rows = np.concatenate([moments[:-1], moments[1:]], axis=2)
    lower, upper = (rows[k : k + 2].reshape(-1, rows.shape[2]) for k in (0, 1))
    left, sizes, right = np.linalg.svd(lower, full_matrices=False)
    rank = int(np.sum(sizes > noise * max(sizes[0], 1)))
    left = left[:, :rank]
    sizes = sizes[:rank]
    right = right[:rank]
    poles, vectors = np.linalg.eig(left.conj().T @ upper @ right.conj().T / sizes)
    sound = np.linalg.norm(np.linalg.solve(vectors, np.diag(sizes)), axis=1) > noise / ROUGH
    return poles[sound], left[: moments.shape[1]] @ vectors[:, sound]


def leja_order(outline: np.ndarray, count: int) -> list[int]:
    """The indices of points of a curve round 0, each chosen as far as can be from those before."""
    chosen = [int(np.argmax(np.abs(outline)))]
    distance = np.ones(len(outline))
    outline = outline / abs(outline[chosen[0]])
    while len(chosen) < count:
        distance *= np.abs(outline - outline[chosen[-1]])
        chosen.append(int(distance.argmax()))
    return chosen
