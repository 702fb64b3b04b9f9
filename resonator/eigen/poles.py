"""All eigenvalues of the separable model within a contour, counted by the argument principle.

The modes P of H₀ near the contour are kept apart, so that

    T(E) = [[λ_P − E, W_P], [W_Pᵀ, −1 − Wᵀ G₀ W]],    G₀ without the modes P,

is analytic inside. Moments of T⁻¹ round the contour give its singular points (Beyn, 2012). With those
divided out of det T, the phase of the rest must return to itself, or one was missed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from resonator.parallel.team import Team
from resonator.regions.sectors import Sector
from resonator.eigen.separable import SeparableModel

_CELL = 3.6  # the longest range of log |E| that one contour takes
_NODES = (32, 64, 128)  # on a contour: each is tried until the count agrees
_NEAR = 0.25  # in u: modes of H₀ this near to a contour are kept apart
_RANK_LIMIT, _WEAKEST = 1e-6, 1e-3  # of the moments' singular values, and of a pole's residue
_UNTOUCHED = (
    3e-3  # a shift of a mode, over the distance from the contour to the window, that is as good as none
)
_SPARE_PROBES = 24
_PHASE_STEP = 2.0  # radians between nodes, beyond which the phase cannot be followed


@dataclass(frozen=True, eq=False)
class Poles:
    energies: np.ndarray
    vectors: np.ndarray  # as columns, in the eigenbasis of H₀
    counted: bool  # whether the argument principle confirms their number


def find_poles(model: SeparableModel, sector: Sector, team: Team) -> Poles:
    """Collective. A long sector is cut into cells, where there is a gap between eigenvalues."""
    (start, stop), cells = sector.ends, []
    while start < stop:
        remaining = int(np.ceil((stop - start) / _CELL - 0.05))
        end = stop if remaining <= 1 else start + (stop - start) / remaining + 0.15
        cell = _cell(model, sector, start, end, team)
        t = sector.variable(cell.energies).real
        if end < stop:
            marks = np.sort(np.concatenate([t[t > end - 0.3], [end - 0.3, end]]))
            end = float(marks[(gap := np.argmax(np.diff(marks))) : gap + 2].mean())
        cells.append(Poles(cell.energies[t < end], cell.vectors[:, t < end], cell.counted))
        start = end
    return Poles(
        np.concatenate([cell.energies for cell in cells]),
        np.hstack([cell.vectors for cell in cells]),
        all(cell.counted for cell in cells),
    )


def _cell(model: SeparableModel, sector: Sector, start: float, stop: float, team: Team) -> Poles:
    apart = sector.holds(
        sector.variable(model.levels), start, stop, _NEAR * sector.pad / 0.06 * bool(model.rank)
    )
    # A mode that W hardly touches is an eigenvector as it stands.
    lone = apart & (
        np.sum(np.abs(model.factors) ** 2, axis=0) <= _UNTOUCHED * sector.pad * np.abs(model.levels)
    )
    rows, levels, border, mine = _gathered(model, apart & ~lone, team)
    energies, null, counted = np.zeros(0, complex), np.zeros((len(levels), 0)), True
    if model.rank:
        u, null, counted = _singular_points(model, sector, start, stop, apart, levels, border, team)
        energies = sector.energy(u)
    gaps = np.where(apart[:, None], 1, np.subtract.outer(model.levels, energies))
    vectors = -(model.factors.T @ null[len(levels) :]) / gaps
    vectors[rows] = null[mine]
    rows, levels, _, mine = _gathered(
        model, lone & sector.holds(sector.variable(model.levels), start, stop), team
    )
    modes = np.zeros((len(vectors), len(levels)), complex)
    modes[rows, mine] = 1
    return Poles(np.append(energies, levels), np.hstack([vectors, modes]), counted)


def _gathered(model: SeparableModel, chosen: np.ndarray, team: Team) -> tuple[np.ndarray, ...]:
    """Some modes of H₀: this rank's rows, the levels and factors of all ranks, and its place among those."""
    rows = np.flatnonzero(chosen)
    parts = team.gather_all((model.levels[rows], model.factors[:, rows]))
    mine = sum(len(part[0]) for part in parts[: team.rank]) + np.arange(len(rows))
    return rows, np.concatenate([p[0] for p in parts]), np.hstack([p[1] for p in parts]), mine


def _singular_points(
    model: SeparableModel,
    sector: Sector,
    start: float,
    stop: float,
    apart: np.ndarray,
    levels: np.ndarray,
    border: np.ndarray,
    team: Team,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The u within the contour at which T is singular, its null vectors there, and whether that is all."""
    unit, count = np.exp((start + stop) / 2), len(levels)
    size = count + model.rank
    probes = min(size, count + _SPARE_PROBES)
    for nodes in _NODES:
        outline = sector.outline(start, stop, 16 * nodes)
        center = outline.mean()
        radius = np.abs(outline - center).max()
        points = _leja((outline - center) / radius, nodes)
        energies = sector.energy(center + radius * points)
        kernels = model.kernels(energies, without=apart)
        # With these weights the sum over the nodes is a contour integral, exact for polynomials.
        gaps = np.subtract.outer(points, points) + np.eye(nodes)
        weights = np.exp(np.sum(np.log(np.abs(points))) - np.log(gaps).sum(axis=1)) * radius
        probe = np.random.default_rng(nodes).standard_normal((size, probes)) / np.sqrt(probes)
        probe = np.eye(size) if probes == size else probe
        moments, phases = np.zeros((4, size, probes), complex), np.zeros(nodes)
        matrix = np.zeros((size, size), complex)
        matrix[count:, :count], matrix[:count, count:] = border / np.sqrt(unit), border.T / np.sqrt(unit)
        for j in range(team.rank, nodes, team.size):
            matrix[count:, count:] = -np.eye(model.rank) - kernels[j]
            matrix[np.arange(count), np.arange(count)] = (levels - energies[j]) / unit
            factors, pivots = lu_factor(matrix, check_finite=False)
            phases[j] = np.angle(np.diag(factors)).sum() + np.pi * np.sum(pivots != np.arange(size))
            solved = lu_solve((factors, pivots), probe, check_finite=False)
            moments += (weights[j] * points[j] ** np.arange(4))[:, None, None] * solved
        moments, phases = team.sum(moments), team.sum(phases)
        found, null = team.broadcast(_from_moments(moments) if team.rank == 0 else None)
        # A zero outside changes no count, but is divided out too, or the phase could not be followed.
        u = center + radius * found
        zeros = sector.energy(u[(np.abs(u.imag) < np.pi) & (np.abs(found) < 2)])
        counted = _returns(phases - np.angle(np.subtract.outer(energies, zeros)).sum(axis=1))
        if counted:
            break
        probes = min(size, 2 * probes)
    inside = sector.holds(u, start, stop)
    null[:count] /= np.sqrt(unit)
    return u[inside], null[:, inside], counted


def _returns(phases: np.ndarray) -> bool:
    """Whether a phase can be followed round the contour, and comes back to itself."""
    steps = np.angle(np.exp(1j * np.diff(phases, append=phases[0])))
    return bool(np.abs(steps).max() < _PHASE_STEP and abs(steps.sum()) < np.pi)


def _from_moments(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The poles of a matrix function, and a column of each residue, from block Hankel matrices."""
    lower, upper = (np.block([[moments[i + j + k] for j in (0, 1)] for i in (0, 1)]) for k in (0, 1))
    left, sizes, right = np.linalg.svd(lower, full_matrices=False)
    rank = int(np.sum(sizes > _RANK_LIMIT * max(sizes[0], 1)))
    left, sizes, right = left[:, :rank], sizes[:rank], right[:rank]
    poles, vectors = np.linalg.eig(left.conj().T @ upper @ right.conj().T / sizes)
    strengths = np.linalg.norm(np.linalg.solve(vectors, np.diag(sizes)), axis=1)
    sound = strengths > _WEAKEST
    return poles[sound], left[: moments.shape[1]] @ vectors[:, sound]


def _leja(outline: np.ndarray, count: int) -> np.ndarray:
    """Points of a curve, in its order, each chosen as far as can be from those before."""
    chosen, distance = [int(np.argmax(np.abs(outline)))], np.ones(len(outline))
    while len(chosen) < count:
        distance *= np.abs(outline - outline[chosen[-1]])
        chosen.append(int(np.argmax(distance)))
    return outline[np.sort(chosen)]
