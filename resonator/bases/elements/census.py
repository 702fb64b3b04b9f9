"""Counting the poles of a region in coarse elements, and locating them roughly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from resonator.bases.elements.geometry import Family, Geometry
from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.bases.elements.line import direct
from resonator.bases.elements.line.plan import LinePlan
from resonator.bases.elements.line.trail import trail_of
from resonator.bases.interface import Report, Stage, Sweep
from resonator.eigen.pairs import Eigenpairs, levels_of
from resonator.parallel.memory import has_room
from resonator.regions.sectors import Sector
from resonator.tolerances import MINOR, ROUGH

_MOST_RELOCATIONS = 2  # counts in finer bases, where the first proves too coarse
_LOCATING = 600  # vectors that a count holds


@dataclass(frozen=True, eq=False)
class Census:
    """The poles that lie in the windows, or may move into them in a better basis."""

    level: int
    hamiltonian: Hamiltonian
    pairs: Eigenpairs
    # What moves further than this in a better basis could as well have moved in from outside the contour.
    slack: np.ndarray
    followed: bool = False  # whether they are those of the search before, and none has joined them


def fits(geometry: Geometry, size: int, vectors: int) -> bool:
    """Collective. Whether so many complex vectors of a size fit in memory."""
    mpi = geometry.samples.slabs.mpi
    return has_room(16.0 * size * vectors / mpi.size, mpi)


def censuses(geometry: Geometry, stage: Stage, sweep: Sweep, report: Report) -> Iterator[Census]:
    """Collective. Ever finer counts, for as long as they are drawn. Each sets the stage's `counted`."""
    family = cast(Family, stage.plan)
    region = stage.region
    margin = min(sector.pad for sector in region.sectors) / 2
    last = family.first_level + _MOST_RELOCATIONS
    for level in range(family.first_level, last + 1):
        if not fits(geometry, family.size(level), _LOCATING):
            stage.fits = level > family.first_level
            stage.counted = False
            return
        report(0.0, f"counting the {region.kind}")
        h = family.hamiltonian(level, sweep.at(sweep.first_angle(region)))
        followed = _followed(family, h, region.sectors) if level == family.first_level else None
        pairs, stage.counted = (followed, True) if followed else family.locate(h, region.sectors)
        if not stage.counted and level < last and fits(geometry, family.size(level + 1), _LOCATING):
            continue
        if isinstance(family, LinePlan):
            trail_of(family.profile.domain).poles.append(pairs.energies)
        slack = margin * geometry.asymptotics.distance(pairs.energies)
        near = sweep.distance(pairs.energies) + region.distance(pairs.energies) <= slack
        for group in levels_of(pairs.energies, stage.scale):
            near[group] = near[group].any()
        yield Census(level, h, pairs.subset(near), slack[near] + MINOR * ROUGH * stage.scale, bool(followed))


def _followed(family: Family, h: Hamiltonian, sectors: Sequence[Sector]) -> Eigenpairs | None:
    """The poles of one channel from those of the search before, if the count finds no others."""
    before = trail_of(family.profile.domain).before if isinstance(family, LinePlan) else None
    if before is None or not before.poles or h.basis.components > 1 or h.matrices[0].is_real:
        return None
    return direct.follow(h, sectors, np.concatenate(before.poles))
