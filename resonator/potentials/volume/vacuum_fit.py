"""The potential in the vacuum of a periodic cell, as that of one molecule and its images:

    V = constant + Σ q_s G(r − r_s) − (T^n + floor^n)^(1/n),    T^p = Σ_images t^p,
    t = Σ a_s d_s^β exp(−κ d_s),

with G the lattice's Coulomb potential and d_s the distance to a site r_s. The sites lie in the molecule, so
their charges hold its multipoles, and the series converges beside a long molecule too. t is the tail of
exchange and correlation, which goes as the cube root of the density: p = 3 if the images' densities add,
and 3/2 if their orbitals do. A negative t is no density's, and is simply added. Plane waves leave ripples in
the density, and those do not average out of its cube root: they lower the whole vacuum by a floor, which is
told by their scatter.

Lengths and energies are in units in which the vacuum's distances and its variation are of order 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from resonator.potentials.volume.lattice import distances, image_potential, lattice_points

QUARTILE, _GEOMETRIC = 0.6745, 0.53  # the median and the geometric mean of |a standard normal variable|

_IMAGES = 8  # whose tails count at a point: as many as meet in a cell's corner
_TAIL_MISFIT, _OVERLAP_MISFIT = 0.1, 0.15  # to be expected: of one molecule's tail, and of what images add
_FINEST = 1e-5  # a misfit that is as good as none
_OUTLIER = 2.5  # typical misfits, from which on a point loses weight: gradient corrections have spikes
_KNEE = 3.3  # n: exchange goes as the density to the power 1/3, and correlation to a slightly lower one
_AMPLITUDES = 5.0  # the size to be expected on one site
# κ, β and p: their expected values, their spreads and their bounds. A density falls as exp(−3κd) / d^1.5.
_SHAPE, _SHAPE_SPREAD = np.array([2.5, -0.5, 2.2]), np.array([2.0, 0.1, 0.3])
_SHAPE_BOUNDS = np.array([1.0, -3.0, 1.2]), np.array([30.0, 2.0, 4.0])
_FLOOR_SPREAD = 0.1  # relative
_CORRELATED = 30.0  # points that share one misfit: by so many times these expectations are weighted up
# The tail's size and κ, and the misfit, to start from: with exchange, and for an electrostatic potential.
_STARTS = (1.0, 2.5, 0.1), (0.3, 7.0, 0.01)
_STEPS, _HALVINGS, _GAIN = 25, 5, 2e-3  # of Gauss and Newton's method, which ends at this relative gain
_EVEN_STEPS = 3  # at first the tails are not known well enough to weigh the points by
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Fit:
    parameters: np.ndarray  # the constant, the charges, the amplitudes, κ, β, p and the floor
    residuals: np.ndarray
    tails: np.ndarray  # T

    @property
    def constant(self) -> float:
        return float(self.parameters[0])

    @property
    def charges(self) -> np.ndarray:
        return np.split(self.parameters[1:-4], 2)[0]

    @property
    def amplitudes(self) -> np.ndarray:
        return np.split(self.parameters[1:-4], 2)[1]

    @property
    def decay(self) -> tuple[float, float]:
        """κ and β."""
        return float(self.parameters[-4]), float(self.parameters[-3])

    @property
    def floor(self) -> float:
        return float(self.parameters[-1])

    @property
    def misfit(self) -> float:
        """The typical one: a geometric mean, which spikes hardly move, as a standard deviation."""
        return float(np.exp(np.mean(np.log(np.abs(self.residuals) + _FINEST)))) / _GEOMETRIC


@dataclass(frozen=True, eq=False)
class Zone:
    """Samples of the vacuum."""

    values: np.ndarray
    own: np.ndarray  # [point, site]: the potential of a unit charge
    images: np.ndarray  # and that of its images
    apart: np.ndarray  # [point, image, site]: the distances to the nearest images, the molecule included
    noise: float  # that is added to the potential everywhere
    scatter: float  # that the density's ripples cause where the density has died out
    floor: float  # that those imply
    site_charge: float = 1.0  # the size to be expected

    @classmethod
    def at(
        cls, cell: np.ndarray, sites: np.ndarray, points: np.ndarray, values: np.ndarray, *noises: float
    ) -> "Zone":
        """`cell`, `sites` and `points` are rows, and the points lie in the molecule's cell."""
        shifts = lattice_points(cell, float(np.linalg.norm(cell, axis=1).sum()))
        order = np.argsort(distances(points - sites.mean(axis=0), shifts), axis=1, kind="stable")
        moved = (points[:, None] - shifts[order[:, :_IMAGES]]).reshape(-1, 3)
        apart = distances(moved, sites).reshape(len(points), _IMAGES, -1).astype(np.float32)
        return cls(values, 1 / distances(points, sites), image_potential(cell, sites, points), apart, *noises)

    def part(self, kept: np.ndarray) -> "Zone":
        arrays = {name: getattr(self, name)[kept] for name in ("values", "own", "images", "apart")}
        return replace(self, **arrays)

    def without_floor(self) -> "Zone":
        """With the ripples taken as noise that is added to the potential."""
        return replace(self, noise=float(np.hypot(self.noise, self.scatter)), scatter=0.0, floor=0.0)

    def fit(self, charge: float | None) -> Fit:
        """With a given total charge, or any."""
        count, fits = self.own.shape[1], []
        for size, rate, misfit in _STARTS:
            shape = [rate, *_SHAPE[1:], self.floor + _TINY]
            x = np.concatenate([[np.median(self.values)], np.repeat([0, size / count], count), shape])
            fits.append(self.refit(charge, x, even=misfit))
        return min(fits, key=lambda fit: fit.misfit)

    def refit(
        self, charge: float | None, start: np.ndarray, power: float = _SHAPE[1], even: float = 0
    ) -> Fit:
        """From given parameters. `power` is the β that is expected; `even` a first misfit for all points."""
        count, floor = self.own.shape[1], self.floor + _TINY
        expected = np.concatenate([np.zeros(1 + 2 * count), _SHAPE, [floor]])
        spreads = [
            np.array([np.inf]),
            np.repeat([self.site_charge, _AMPLITUDES], count),
            _SHAPE_SPREAD,
            np.array([_FLOOR_SPREAD * floor]),
        ]
        expected[-3], charges = power, slice(1, 1 + count)
        prior, free = np.diag(_CORRELATED / np.concatenate(spreads) ** 2), np.eye(len(expected))
        prior[charges, charges] -= prior[1, 1] / count  # Nothing is expected of their sum.
        x, logs = start.copy(), np.log(self.apart)
        x[-1] = min(x[-1], 2 * floor)
        if charge is not None:
            x[charges] += (charge - x[charges].sum()) / count
            free[1, charges] = -1
            free = np.delete(free, 1, axis=1)
        for step in range(_STEPS):
            residuals, tails, slopes, spread = self._linearised(x, logs)
            early = even > 0 and step < _EVEN_STEPS
            weights = np.full(len(spread), 1 / even) if early else _robust_weights(residuals, spread)
            slopes *= weights[:, None]
            normal = free.T @ (slopes.T @ slopes + prior) @ free
            pull = free.T @ (slopes.T @ (residuals * weights) - prior @ (x - expected))
            change = free @ np.linalg.solve(normal + _TINY * np.diag(np.diag(normal)), pull)
            before = after = np.sum((residuals * weights) ** 2) + (x - expected) @ prior @ (x - expected)
            for halving in range(_HALVINGS):
                tried = x + change / 2**halving
                tried[-4:] = *np.clip(tried[-4:-1], *_SHAPE_BOUNDS), max(tried[-1], x[-1] / 2)
                left, others = self._linearised(tried, logs, slopes=False)
                cost = np.sum((left * weights) ** 2) + (tried - expected) @ prior @ (tried - expected)
                if cost < before:
                    x, residuals, tails, after = tried, left, others, cost
                    break
            if not early and after > (1 - _GAIN) * before:
                break
        return Fit(x, residuals, tails)

    def _linearised(self, x: np.ndarray, logs: np.ndarray, slopes: bool = True) -> tuple[np.ndarray, ...]:
        """The residuals and T; and then the model's derivatives, and the misfits to be expected."""
        (charges, amplitudes), (rate, power, norm, floor) = np.split(x[1:-4], 2), map(float, x[-4:])
        amplitudes, coulomb = amplitudes.astype(np.float32), self.own + self.images
        decays = np.exp(power * logs - rate * (self.apart - 1))
        each = (decays @ amplitudes).astype(float)
        sizes = np.maximum(each, 0) + _TINY
        tails = np.sum(sizes**norm, axis=1) ** (1 / norm)
        lowered = (tails**_KNEE + floor**_KNEE) ** (1 / _KNEE)
        residuals = self.values - x[0] - coulomb @ charges + lowered + np.minimum(each, 0).sum(axis=1)
        if not slopes:
            return residuals, tails
        by_tail, by_floor = (-((part / lowered) ** (_KNEE - 1)) for part in (tails, floor))
        shares = sizes / tails[:, None]
        by_each = np.where(each > 0, by_tail[:, None] * shares ** (norm - 1), -1).astype(np.float32)[:, None]
        by_rate, by_power = (by_each @ (decays * factor) @ amplitudes for factor in (1 - self.apart, logs))
        by_norm = by_tail * tails / norm * np.sum(shares**norm * np.log(shares), axis=1)
        columns = [
            np.ones(len(tails)),
            coulomb,
            (by_each @ decays)[:, 0],
            by_rate,
            by_power,
            by_norm,
            by_floor,
        ]
        overlap = np.sum(sizes**1.5, axis=1) ** (1 / 1.5) - sizes.max(axis=1)
        misfit = by_tail * np.hypot(_TAIL_MISFIT * tails, _OVERLAP_MISFIT * overlap)
        spread = np.sqrt(misfit**2 + (self.scatter * by_floor) ** 2 + self.noise**2 + _FINEST**2)
        return residuals, tails, np.column_stack(columns), spread


def _robust_weights(residuals: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Cauchy's, with the expected misfits scaled to those that are found."""
    typical = spread * np.median(np.abs(residuals / spread)) / QUARTILE + _FINEST
    return np.asarray(1 / np.hypot(typical, residuals / _OUTLIER))
