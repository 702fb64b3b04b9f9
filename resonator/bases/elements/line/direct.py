"""The eigenpairs of a line: located by static condensation, and converged by direct solves."""

from collections.abc import Sequence

import numpy as np

from resonator.bases.elements.hamiltonian import CROWD, Hamiltonian
from resonator.bases.elements.line.condensed import Condensed, log_product
from resonator.eigen.engines import Engine, SingularShift
from resonator.eigen.following import followed_zeros
from resonator.eigen.pairs import INDEPENDENT, Converged, Eigenpairs, levels_of, middle_of, ritz_pairs
from resonator.eigen.poles import Cell, MatrixFunction, Poles, find_poles, singular_points
from resonator.parallel.communicator import Communicator
from resonator.potentials.line.continuation import ROUNDED
from resonator.regions.sectors import Sector
from resonator.tolerances import LINE_AIM, ROUGH, ROUNDING, SINGLE_PRECISION, SLIGHT

# Of the gap to other eigenvalues: a shift so near to one is regular, and reaches the aim in two solves.
OFFSET = np.sqrt(LINE_AIM)
_COUNTS = 240  # energies at which one channel's nodes are counted at once; that costs little more than one
_TREND = 10  # terms of the polynomial that follows log det round a contour
_CLUSTER = 3e-4  # of the distance to the threshold, or of the range of energies: what shares one shift
_SETTLED = 1e-4  # the error of a vector, below which it is an eigenvector


def locate(h: Hamiltonian, sectors: Sequence[Sector]) -> tuple[Eigenpairs, bool]:
    """Rough eigenvalues in the sectors, with random vectors, and whether their number is confirmed."""
    condensed = h.condensed

    def in_cell(cell: Cell) -> Poles:
        return singular_points(_EdgeMatrix(condensed, cell), cell, Communicator())

    if h.matrices[0].is_real:
        ranges = (np.sort(sector.energy(np.array(sector.ends))) for sector in sectors)
        energies = np.concatenate([_levels_between(condensed, low, high, h.scale) for low, high in ranges])
        counted = True
    else:
        found = [find_poles(in_cell, sector) for sector in sectors]
        energies = np.concatenate([poles.energies for poles in found])
        counted = all(poles.counted for poles in found)
    return Eigenpairs(np.sort(energies + 0j), h.basis.random(len(energies), 0)), counted


def follow(h: Hamiltonian, sectors: Sequence[Sector], guesses: np.ndarray) -> Eigenpairs | None:
    """The same from guesses at them all, or None unless the count confirms those."""
    energies = np.zeros(0, complex)
    for sector in sectors:
        edges = _EdgeMatrix(h.condensed, Cell(sector, *sector.ends))
        if (zeros := followed_zeros(edges.logarithms, sector, guesses)) is None:
            return None
        energies = np.append(energies, zeros)
    return Eigenpairs(np.sort(energies), h.basis.random(len(energies), 0))


def _levels_between(condensed: Condensed, low: float, high: float, scale: float) -> np.ndarray:
    """The eigenvalues of a real matrix between two negative energies, by multisection of Sturm's count."""
    together = _COUNTS // condensed.components
    ladder = np.geomspace(low, high, together + 2)
    counts = np.maximum.accumulate(condensed.count(ladder))
    numbers = np.arange(counts[0], counts[-1])
    places = np.searchsorted(counts, numbers, "right")
    lows = ladder[places - 1]
    highs = ladder[places]
    while True:
        middles = (lows + highs) / 2
        allowed = OFFSET * np.minimum(-highs, scale)
        if len(numbers) > CROWD and condensed.components == 1:  # Each must be told from its neighbours.
            steps = np.diff(middles, prepend=-np.inf, append=np.inf)
            allowed = np.minimum(allowed, ROUGH * np.minimum(steps[1:], steps[:-1]))
        wide = np.flatnonzero(highs - lows > np.maximum(allowed, ROUNDED * -lows))
        if not len(wide):
            return middles
        points = np.linspace(lows[wide], highs[wide], max(together // len(wide), 3), axis=1)
        counts = condensed.count(points[:, 1:-1].ravel()).reshape(len(wide), -1)
        places = np.count_nonzero(counts <= numbers[wide, None], axis=1)
        lows[wide], highs[wide] = (points[np.arange(len(wide)), places + i] for i in (0, 1))


class _EdgeMatrix(MatrixFunction):
    """S(E) near one cell. Its inverse is the Green's function on the edges."""

    noise = 1e-10
    probes = 16
    cheap = True

    def __init__(self, condensed: Condensed, cell: Cell) -> None:
        self.size = condensed.size
        self._condensed = condensed
        self._cell = cell
        self._near = condensed.levels[cell.nears(condensed.levels)]
        self._fit: tuple[complex, float, np.ndarray] | None = None

    def logarithms(self, energies: np.ndarray) -> np.ndarray:
        """log det S, without the poles that it has at the elements' own levels."""
        values = self._condensed.logarithms(energies) + log_product(np.subtract.outer(self._near, energies))
        return values if self._condensed.components == 1 else values - self._trend(energies, values.real)

    def integrate(self, nodes: np.ndarray, weights: np.ndarray, probe: np.ndarray) -> np.ndarray:
        """Σ weights S⁻¹ probe, with each row scaled: a broad pole's growth would drown a narrow one."""
        solved = self._condensed.solve(nodes, probe)
        sizes = np.abs(solved).max(axis=(1, 2))
        return np.moveaxis(weights @ solved, 1, 0) / np.where(sizes, sizes, 1)[:, None]

    def _trend(self, energies: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """A polynomial whose real part follows log |det| round the first contour that is asked for.

        The continua of many channels turn the phase too fast to be followed. They are outside, and so their
        share of log det is analytic: its real part tells its phase. To take that out changes no count.
        """
        u = self._cell.sector.variable(energies)
        if self._fit is None:
            radius = np.abs(u - u.mean()).max()
            powers = np.vander((u - u.mean()) / radius, min(_TREND, len(u) // 4), True)
            weights = np.linalg.lstsq(np.hstack([powers.real, -powers.imag]), sizes, SINGLE_PRECISION)[0]
            self._fit = (u.mean(), radius, np.array([1, 1j]) @ weights.reshape(2, -1))
        center, radius, weights = self._fit
        return np.polynomial.polynomial.polyval((u - center) / radius, weights)


def gap_of(energies: np.ndarray, level: np.ndarray, scale: float) -> float:
    """The distance of some of the energies from the others, or the range `scale` if that is less."""
    return float(np.abs(np.subtract.outer(np.delete(energies, level), energies[level])).min(initial=scale))


def converge(engine: Engine, h: Hamiltonian, starts: Eigenpairs, tolerance: float) -> Converged:
    """Each eigenpair keeps its place. The energies must be good; the vectors may be random."""
    count = len(starts.energies)
    result = Converged(starts.energies + 0j, starts.vectors + 0j, np.zeros(count), np.zeros(count, bool))
    bunches = h.bunches(starts.energies)
    for bunch in bunches:
        if (found := _converge_bunch(engine, h, starts, bunch, tolerance)) is not None:
            result.energies[bunch] = found.energies
            result.vectors[:, bunch] = found.vectors
            result.errors[bunch] = found.errors
            result.settled[bunch] = found.settled
            # One that was lost where the spacing changes fast gets a shift of its own.
            bunches += list(bunch[~found.settled, None]) if len(bunch) > 1 else []
    levels = [(level, _CLUSTER) for level in levels_of(starts.energies, h.scale, _CLUSTER)]
    levels = [(level, within) for level, within in levels if not result.settled[level].all()]
    for level, within in levels:
        own = starts.subset(level)
        gap = min(gap_of(starts.energies, level, h.scale), np.abs(own.energies).min())
        pairs = ritz_pairs(h, _eigenspace(engine, h, own, gap, tolerance), own.energies)[0]
        # The engine's word is not taken: a user's options may have made its solves inexact.
        residuals = h.apply(pairs.vectors) - pairs.vectors * pairs.energies
        # So near to the level, the resolvent gives the vectors' errors but for a slight share.
        corrections = h.resolvent(complex(pairs.energies.mean()) + SLIGHT * 1j * gap)(residuals)
        corrections = corrections - pairs.vectors @ h.basis.overlaps(pairs.vectors, corrections)
        settled = h.basis.norms(corrections) < _SETTLED * h.basis.norms(pairs.vectors)
        settled &= np.abs(pairs.energies - own.energies) < gap / 2
        if settled.all():  # The correction takes out the short waves that rounding has put in.
            pairs = ritz_pairs(h, pairs.vectors - corrections, own.energies)[0]
        elif len(parts := levels_of(own.energies, h.scale, SLIGHT * within)) > 1:
            # A long chain of close levels, as of a Rydberg series, is too wide for one shift.
            levels += [(level[part], SLIGHT * within) for part in parts]
        result.energies[level] = np.where(settled, pairs.energies, own.energies)
        result.vectors[:, level] = pairs.vectors
        result.settled[level] = settled
        result.errors[level] = SLIGHT * np.abs(h.basis.dots(residuals, corrections))
    return result


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _converge_bunch(
    engine: Engine, h: Hamiltonian, starts: Eigenpairs, bunch: np.ndarray, tolerance: float
) -> Converged | None:
    """Neighbours in a crowd, from one shift. Those that cannot be told from another are not settled.

    Inverse iteration on the condensed matrix gives a start that holds little but these states, so that the
    engine needs no restart. The same factors then measure the errors of what it returns.
    """
    basis = h.basis
    rough = starts.energies[bunch]
    distances = np.abs(np.subtract.outer(rough, starts.energies))
    gaps = np.minimum(np.partition(distances, 1, axis=1)[:, 1], np.minimum(np.abs(rough), h.scale))
    if np.any(gaps < ROUNDING * np.abs(rough)):
        return None
    offsets = 1j * np.maximum(OFFSET * gaps, ROUNDED * np.abs(rough))
    random = starts.vectors.take(bunch, axis=1)
    vectors = h.condensed.inverse(rough + offsets)(random)
    energies = rough + offsets + basis.dots(vectors, random) / basis.dots(vectors, vectors)
    resolvent = h.condensed.inverse(energies + offsets)
    vectors = resolvent(resolvent(vectors))
    start = vectors @ (1 / basis.norms(vectors))
    if not np.isfinite(start).all():
        return None
    try:
        shift = middle_of(rough) + 1j * gaps.mean() * (1 if len(bunch) > 1 else SLIGHT)
        found, vectors = engine.nearest(h.matrices[0], shift, len(bunch), tolerance, start, spanned=True)
    except SingularShift:
        return None
    vectors = vectors if len(found) else random
    found = found if len(found) else rough
    vectors = vectors.take(np.abs(np.subtract.outer(rough, found)).argmin(axis=1), axis=1)
    vectors *= 1 / np.sqrt(basis.dots(vectors, vectors))
    residuals = h.apply(vectors)
    energies = basis.dots(vectors, residuals)
    residuals -= vectors * energies
    corrections = resolvent(residuals)
    corrections -= vectors * basis.dots(vectors, corrections)
    settled = basis.norms(corrections) < _SETTLED * basis.norms(vectors)
    settled &= np.abs(energies - rough) < gaps / 2
    shifts = basis.dots(residuals, corrections)
    vectors -= corrections
    vectors *= 1 / np.sqrt(basis.dots(vectors, vectors))
    return Converged(energies - shifts, vectors, SLIGHT * np.abs(shifts), settled)


def _eigenspace(
    engine: Engine, h: Hamiltonian, level: Eigenpairs, gap: float, tolerance: float
) -> np.ndarray:
    """A Krylov space holds one copy of a degenerate level, so starts are tried until all are there."""
    count = len(level.energies)
    middle = middle_of(level.energies)
    width = np.abs(level.energies - middle).max()
    shift = middle + 1j * max(OFFSET * gap, width / 2)
    found = np.zeros((len(level.vectors), 0), complex)
    for start in level.vectors.T:
        try:
            energies, vectors = engine.nearest(h.matrices[0], shift, count, tolerance, start)
        except SingularShift:
            break
        vectors = vectors[:, np.abs(energies - middle) < width + gap / 2]
        found = np.hstack([found, vectors / np.linalg.norm(vectors, axis=0)])
        if found.shape[1] == count == 1:
            return found
        if found.shape[1] >= count:
            span, sizes, _ = np.linalg.svd(found, full_matrices=False)
            if sizes[count - 1] > INDEPENDENT:
                return span[:, :count]
    return level.vectors
