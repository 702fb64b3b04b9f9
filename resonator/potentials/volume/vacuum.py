"""The vacuum level of a periodic cell, and the molecule's own potential on that level.

The level is the one that the molecule sees: the fitted constant, plus the images' potential at its nuclei.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from resonator.potentials.samples import Samples
from resonator.potentials.volume.lattice import distances, image_potential
from resonator.potentials.volume.vacuum_fit import QUARTILE, Fit, Zone

_SKETCH, _POINTS, _FEWEST = 28, 2000, 400  # points an axis that are looked at, that are fitted, and at least
_MARGIN = 1.5  # steps of the grid within a face, where a skewed cell's resampling is poor
_START, _START_SHARE = 4.2, 0.7  # of the vacuum: bohr from the nuclei, and at most this share of the room
_SPREAD, _SITES = 0.24, 32  # how far the sites lie from the nuclei, over that start, and their number
_SITE_CHARGE = 0.15  # elementary charges: what a site in a real molecule may carry, however flat the vacuum
_STRONG, _APART, _MOST_PEAKS = 0.3, 0.12, 24  # with no atoms: peaks of this share, so much of the cell apart
_SHELLS = 12  # of equal volume, in each of which the noise is measured
_ROUGH = np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / 12870**0.5  # passes only white noise
_RIPPLED = np.array([1, 0, -4, 0, 6, 0, -4, 0, 1]) / 70**0.5  # passes ripples of a few steps too
_ABOVE_NOISE = 1.5  # times the white noise: scatter that is not yet ripples
# A floor over its scatter. Orbitals' ripples are squared and summed; the cube root of white noise has 3.3.
_FLOORS = 5.0, 3.3
_FLAT, _FLAT_NOISE = 1e-7, 3.0  # of the potential's range, and times its noise: a variation that is none
# Readings that must lower the misfit to these shares: a potential without the images' charges; a repulsive
# charge, which a slower tail can make up for; and a charge that is no whole number.
_CORRECTED, _REPULSIVE, _FRACTIONAL = 0.7, 0.5, 0.2
_LEAST_FRACTION = 0.1  # of an elementary charge: a tail can stand in for less
_TRIAL_POINTS = 700  # on which the readings are compared
_UNEXPLAINED = 0.25  # of the variation in the vacuum: a misfit, beyond noise, at which the fit is given up
_KNEE = 2.0  # times the floor: as high as a tail must rise somewhere
_INNER, _OUTER = 0.15, 0.8  # quantiles of the distance, at which other fits begin and end
_OTHER_POWER = -1.2  # the β of one more: an anion's tail is bent so by the jellium
_BODY = 0.4  # of the vacuum's start: how far an occupied state spreads from the nuclei
_TAIL_DOUBT, _FLOOR_DOUBT = 0.25, 0.15  # the shares of the weakest tail and of the floor that are not sure


@dataclass(frozen=True, eq=False)
class Molecule:
    """The potential of the isolated molecule outside itself, from its level. Points and sites are rows."""

    sites: np.ndarray
    charges: np.ndarray  # the c of each site's c/r
    amplitudes: np.ndarray  # of each site's tail, at the distance `length`
    length: float
    decay: tuple[float, float]  # κ times that length, and β

    def tail(self, apart: np.ndarray) -> np.ndarray:
        """By which exchange and correlation lower it, at real or complex distances [..., site]."""
        x, (rate, power) = apart / self.length, self.decay
        return np.asarray(np.exp(power * np.log(x) - rate * (x - 1)) @ self.amplitudes)

    def __call__(self, apart: np.ndarray) -> np.ndarray:
        return np.asarray((1 / apart) @ self.charges - self.tail(apart))


@dataclass(frozen=True, eq=False)
class Vacuum:
    """What the vacuum of a cell tells, in hartree and bohr."""

    level: float
    uncertainty: float
    molecule: Molecule
    alternatives: tuple[Molecule, ...]  # other readings of the data
    charge: float  # the c of its c/r
    nuclei: np.ndarray  # rows
    periodic: bool  # False if the code has itself taken the images' charges out
    misfit: float
    tail_misfit: float  # relative
    noise: float  # everywhere
    scatter: float  # of the floor
    floor: float
    clear: float  # the distance from the nuclei up to which the tail stands above the floor


def inside_cell(samples: Samples, points: np.ndarray, margin: float = _MARGIN) -> np.ndarray:
    """How far points, as rows, lie within the grid, and within the cell less a margin of so many steps."""
    assert samples.cell is not None
    low, high = np.array([axis[[0, -1]] for axis in samples.axes]).T
    offsets, inverse = points - (low + high) / 2, np.linalg.inv(samples.cell)
    in_cell = (0.5 - np.abs(offsets @ inverse)) / np.linalg.norm(inverse, axis=0)
    return np.asarray(
        np.minimum(in_cell - margin * max(samples.spacings), (high - low) / 2 - np.abs(offsets)).min(axis=1)
    )


def fit_vacuum(samples: Samples) -> Vacuum | None:
    """Collective. None unless the data are those of a periodic 3D cell.

    None also if they are flat between the images, or not those of charges and a decaying tail there.
    """
    slabs = samples.slabs
    if samples.cell is None or len(samples.axes) != 3 or min(slabs.shape) < 2 * len(_ROUGH):
        return None
    # Each point comes with its neighbours along the last axis, which tell its noise.
    thin = [np.unique(np.linspace(0, n - 1, _SKETCH).round().astype(int)) for n in slabs.shape]
    reach = len(_ROUGH) // 2
    runs = np.clip(thin[2], reach, slabs.shape[2] - 1 - reach)[:, None] + np.arange(-reach, reach + 1)
    arrays = [samples.values, samples.values * 0 if samples.noise is None else samples.noise]
    planes = []
    for array, last in zip(arrays, (runs.ravel(), thin[2]), strict=True):
        planes.append(np.asarray(slabs.gather(slabs.take(array, [*thin[:2], last]), everywhere=True)))
    lines, rounding = np.reshape(planes[0], (-1, len(_ROUGH))), np.ravel(planes[1])
    own = np.tile(thin[2] - runs[:, 0], len(thin[0]) * len(thin[1]))
    points = np.array(list(product(*(axis[i] for axis, i in zip(samples.axes, thin, strict=True)))))
    with slabs.mpi.agreeing():
        sketch = _Sketch(points, lines[np.arange(len(lines)), own], lines, rounding)
        found = _fitted(samples, sketch) if slabs.mpi.rank == 0 else None
    return slabs.mpi.broadcast(found)


@dataclass(frozen=True, eq=False)
class _Sketch:
    points: np.ndarray  # rows
    values: np.ndarray
    lines: np.ndarray  # [point, neighbour]
    rounding: np.ndarray

    def noises(self, outwards: np.ndarray) -> np.ndarray:
        """The noise everywhere, the floor's scatter and the floor, from the points with these indices."""
        shells = np.array_split(self.lines[outwards], _SHELLS)
        noise = min(float(np.median(np.abs(shell @ _ROUGH))) for shell in shells) / QUARTILE
        noise = max(noise, float(np.median(self.rounding[outwards])))
        white, ripples = (np.median(np.abs(shells[-1] @ taps)) / QUARTILE for taps in (_ROUGH, _RIPPLED))
        scatter = max(ripples**2 - (_ABOVE_NOISE * noise) ** 2, 0.0) ** 0.5
        return np.array([noise, scatter, scatter * np.interp(white, [0, ripples], _FLOORS)])

    def peaks(self, apart: float) -> np.ndarray:
        """The points at which the potential is strongest, as rows: they stand in for nuclei."""
        sizes, found = np.abs(self.values - np.median(self.values)), list[np.ndarray]()
        least = _STRONG * sizes.max()
        while sizes.max() > least and len(found) < _MOST_PEAKS:
            found.append(self.points[sizes.argmax()])
            sizes = sizes * (np.linalg.norm(self.points - found[-1], axis=1) > apart)
        return np.reshape(found, (-1, 3))


def _fitted(samples: Samples, sketch: _Sketch) -> Vacuum | None:
    cell = samples.cell
    assert cell is not None
    atoms = np.reshape([atom.position for atom in samples.atoms], (-1, 3))
    nuclei = atoms if len(atoms) else sketch.peaks(_APART * np.cbrt(abs(np.linalg.det(cell))))
    if not len(nuclei) or (room := float(inside_cell(samples, nuclei).min())) <= 0:
        return None
    length = min(_START_SHARE * room, _START if len(atoms) else np.inf)
    away = distances(sketch.points, nuclei).min(axis=1)
    chosen = np.flatnonzero((away > length) & (inside_cell(samples, sketch.points) >= 0))
    if len(chosen) < _FEWEST:
        return None
    outwards = chosen[np.argsort(away[chosen], kind="stable")]
    noises = sketch.noises(outwards)
    outer = outwards[len(outwards) // 2 :]
    digits = max(_FLAT_NOISE * float(np.median(sketch.rounding[outer])), _FLAT * float(np.ptp(sketch.values)))
    if np.std(sketch.values[outer]) <= digits or np.std(sketch.values[chosen]) <= _FLAT_NOISE * noises[0]:
        return None

    chosen = np.random.default_rng(0).permutation(chosen)[:_POINTS]
    base, unit, away = np.median(sketch.values[chosen]), float(np.std(sketch.values[chosen])), away[chosen]
    sites, values = _sites(nuclei, _SPREAD * length), (sketch.values[chosen] - base) / unit
    middle = nuclei.mean(axis=0)
    scaled = cell / length, (sites - middle) / length
    zone = Zone.at(*scaled, (sketch.points[chosen] - middle) / length, values, *noises / unit)
    zone = replace(zone, site_charge=max(_SITE_CHARGE * bool(len(atoms)) / (unit * length), 1.0))
    bare = replace(zone, images=0 * zone.images)
    few = np.arange(len(chosen)) < _TRIAL_POINTS
    usual, other = (_with_charge(one.part(few), 1 / (unit * length)) for one in (zone, bare))
    periodic = other.cost >= _CORRECTED * usual.cost
    zone, (trial, charge, _) = (zone, usual) if periodic else (bare, other)
    best = zone.refit(charge, trial.parameters)
    if best.tails.max() < _KNEE * best.floor:  # With no tail there is no exchange, and so no floor.
        zone = zone.without_floor()
        best = zone.fit(charge)
    if best.misfit > _UNEXPLAINED + _FLAT_NOISE * np.hypot(zone.noise, zone.scatter):
        return None
    others = [
        zone.part(away > np.quantile(away, _INNER)).refit(charge, best.parameters),
        zone.part(away < np.quantile(away, _OUTER)).refit(charge, best.parameters),
        zone.refit(charge, best.parameters, _OTHER_POWER),
    ]

    at_nuclei = periodic * image_potential(*scaled, (nuclei - middle) / length)
    level, *levels = (fit.constant + float(np.mean(at_nuclei @ fit.charges)) for fit in (best, *others))
    doubt = max(abs(other - level) for other in levels) + np.std(at_nuclei @ best.charges)
    doubt += periodic * 2 * np.pi / 3 * abs(charge / np.linalg.det(scaled[0])) * _BODY**2  # the jellium's
    doubt += _TAIL_DOUBT * best.tails.min() + _FLOOR_DOUBT * best.floor + best.misfit / np.sqrt(_FEWEST)
    molecule, *alternatives = (
        Molecule(sites, fit.charges * unit * length, fit.amplitudes * unit, length, fit.decay)
        for fit in (best, *others)
    )
    clear = best.tails > best.floor
    return Vacuum(
        level=float(base + unit * level),
        uncertainty=float(unit * doubt),
        molecule=molecule,
        alternatives=tuple(alternatives),
        charge=charge * unit * length,
        nuclei=nuclei,
        periodic=periodic,
        misfit=unit * best.misfit,
        tail_misfit=min(float(np.median(np.abs(best.residuals / best.tails)[away < np.median(away)])), 1.0),
        noise=unit * zone.noise,
        scatter=unit * zone.scatter,
        floor=unit * best.floor,
        clear=float(np.quantile(away, clear.mean())) if clear.any() else np.inf,
    )


class _Reading(NamedTuple):
    fit: Fit
    charge: float
    cost: float  # the misfit, with a price on what is unusual


def _with_charge(zone: Zone, elementary: float) -> _Reading:
    """The best total charge."""
    free = zone.fit(None)
    found = float(free.charges.sum())
    nearest, readings = round(found / elementary), []
    if abs(found / elementary - nearest) > _LEAST_FRACTION:
        readings.append(_Reading(free, found, free.misfit / _FRACTIONAL))
    for whole in sorted({0, nearest}):
        charge = whole * elementary
        fit = min(zone.fit(charge), zone.refit(charge, free.parameters), key=lambda fit: fit.misfit)
        readings.append(_Reading(fit, charge, fit.misfit / (_REPULSIVE if whole > 0 else 1)))
    return min(readings, key=lambda reading: reading.cost)


def _sites(nuclei: np.ndarray, spread: float) -> np.ndarray:
    """The nuclei, and points round them, each as far as can be from those before."""
    directions = np.array([step for step in product((-1.0, 0.0, 1.0), repeat=3) if any(step)])
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    candidates, sites = (nuclei[:, None] + spread * directions).reshape(-1, 3), list(nuclei)
    for _ in range(min(_SITES, len(candidates))):
        sites.append(candidates[distances(candidates, np.array(sites)).min(axis=1).round(6).argmax()])
    return np.array(sites)
