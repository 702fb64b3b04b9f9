"""What the search of a line leaves for that of a similar job: its meshes, and the poles that it counted.

Neither is taken on trust. A mesh is held against the new potential, and the poles are counted again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from resonator.bases.elements.functions.elements import Elements
from resonator.bases.elements.line.along import PathPotential
from resonator.bases.elements.line.mesh import ORDER, Mesh, choose_mesh, ladder
from resonator.potentials.line.component import Domain
from resonator.potentials.line.continuation import ROUNDED
from resonator.regions.path import Path
from resonator.tolerances import CERTAIN, LINE_AIM, MINOR, SAFETY, SLIGHT

DRIFT = 0.15  # of a kinetic energy: a change that leaves an element's error within 15 times what it was
_LIVELY = 2.5  # e-folds lost, up to which a wave's phase in an element may also change by as many rad²


@dataclass(eq=False)
class Trail:
    """Of one line. It holds no potential, so the jobs of a sweep make no chain."""

    poles: list[np.ndarray] = field(default_factory=list)  # of each count
    meshes: list["_Choice"] = field(default_factory=list)
    before: "Trail | None" = None
    # Whether the search is over. Later meshes are kept apart, since not every rank need ask for them.
    searched: bool = False


_TRAILS: WeakKeyDictionary[Domain, Trail] = WeakKeyDictionary()


def trail_of(domain: Domain) -> Trail:
    """It lasts as long as the domain does."""
    return _TRAILS.setdefault(domain, Trail())


def resume(domain: Domain, before: Domain) -> None:
    """Let the search of a line start from that of another."""
    trail_of(domain).before = replace(trail_of(before), before=None)


def mesh_for(
    along: PathPotential, energies: np.ndarray, limits: Sequence[float], *rest: Any, **named: Any
) -> Mesh | None:
    """`choose_mesh`, unless one that the search before has chosen in the same way still suits."""
    profile = along.profile
    trail = trail_of(profile.domain)
    if trail.before is None or profile.coupled:
        return choose_mesh(along, energies, limits, *rest, **named)
    # Where waves are fed in are bends, which may move as those do.
    bends = along.path.bends
    fed = [bends.index(x) if x in bends else x for x in (rest[0] if rest else ())]
    kind = trail.searched, along.scaled.method, along.path.turns, profile.channels.degrees.tolist()
    way = repr((kind, limits, fed, rest[1:], named))
    for choice in trail.before.meshes:
        if choice.way == way and (mesh := choice.adapted(along, energies)):
            trail.meshes.append(choice)
            return mesh
    if mesh := choose_mesh(along, energies, limits, *rest, **named):
        trail.meshes.append(_Choice(way, mesh, along, energies, limits))
    return mesh


class _Choice:
    """A mesh, and the potential for which it was chosen, at the points that showed that."""

    def __init__(
        self, way: str, mesh: Mesh, along: PathPotential, energies: np.ndarray, limits: Sequence[float]
    ) -> None:
        self.way = way
        self._mesh = mesh
        self._energies = energies
        self._path: Path = along.path
        self._breaks = np.array(along.breaks)
        self._probes = along.profile.domain.probes
        s = ladder(self._probes, along.breaks, *limits)
        self._s = s = (s[1:] + s[:-1]) / 2
        self._masses = along.mass(s)
        values, curves = along.with_curves(s)
        self._curve = curves[:, 0]
        self._decays = np.interp(s, mesh.edges, mesh.decays, np.inf, np.inf)
        lengths = np.concatenate([[np.inf], np.diff(mesh.edges), [np.inf]])[np.searchsorted(mesh.edges, s)]
        kinetic = np.abs(np.subtract.outer(energies, self._curve)).min(axis=0)
        # Where the waves are faint no new well may open, since the elements would be too long for it.
        phases = np.where(self._decays < _LIVELY, _LIVELY, MINOR)
        self._allowed = DRIFT * kinetic + phases / (2 * self._masses * lengths**2)
        self._tests: tuple[np.ndarray, ...] = (np.zeros(0),)  # some edges, and `_tests_of` them
        self._misses = np.maximum(SAFETY * self._missed(along, mesh.edges, values), np.sqrt(LINE_AIM))

    def adapted(self, along: PathPotential, energies: np.ndarray) -> Mesh | None:
        """With its edges on the breaks of another potential, if the waves there are much the same."""
        profile = along.profile
        breaks = np.array(along.breaks)
        if not (
            are_near(energies, self._energies, profile.asymptotics.distance(energies))
            and breaks.shape == self._breaks.shape
            and np.abs(np.subtract(along.path.angles, self._path.angles)).max() < SLIGHT
            and np.array_equal(profile.domain.probes, self._probes)
        ):
            return None
        old = self._mesh.edges
        edges = old.copy()
        for place, moved in zip(self._breaks, breaks, strict=True):
            edges[1:-1][old[1:-1] == place] = moved
        inside = breaks[(old[0] < breaks) & (breaks < old[-1])]
        if not (are_near(np.diff(edges), np.diff(old), np.diff(old) / 2) and np.isin(inside, edges).all()):
            return None
        values, curves = along.with_curves(self._s)
        ratios = along.mass(self._s) / self._masses
        suits = (
            np.all(np.abs(curves[:, 0] - self._curve) <= self._allowed)
            and np.ptp(ratios) < ROUNDED
            and abs(ratios[0] - 1) < SLIGHT
            and np.all(self._missed(along, edges, values) <= self._misses)
        )
        return replace(self._mesh, edges=edges) if suits else None

    def _missed(self, along: PathPotential, edges: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each element, the phase by which a wave errs since its polynomial misses V."""
        within = np.isfinite(self._decays)
        if not np.array_equal(edges, self._tests[0]):
            self._tests = edges, *self._tests_of(edges, within)
        _, wanted, s, owners, polynomials, weights = self._tests
        known, between = np.split(along(wanted), [(len(edges) - 1) * (ORDER + 1)])
        exact = np.append(values[within], between)
        fitted = np.einsum("ij,ij->i", known.reshape(-1, ORDER + 1)[owners], polynomials)
        misses = np.abs(fitted - exact) - ROUNDED * np.abs(exact) - CERTAIN * along.noise(s)
        return np.bincount(owners, np.maximum(misses, 0) * weights, len(edges) - 1)

    def _tests_of(self, edges: np.ndarray, within: np.ndarray) -> tuple[np.ndarray, ...]:
        """The nodes and the points between them; and the points of the test, with what they count for."""
        elements = Elements(1, edges, ORDER)
        nodes = elements.inner_points
        between = (nodes[:, 1:] + nodes[:, :-1]).ravel() / 2
        own = self._s[within]
        s = np.append(own, between)
        owners = elements.element_of(s)
        lengths = np.diff(edges)[owners]
        spans = np.minimum(np.append(np.gradient(self._s)[within], np.diff(nodes)), lengths)
        densities = np.exp(-2 * np.interp(s, own, np.maximum(self._decays[within], -2 * _LIVELY)))
        weights = self._masses.max() * lengths * spans * densities / 2
        return np.append(nodes, between), s, owners, elements.polynomials(s, owners), weights


def are_near(new: np.ndarray, old: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether there are as many, and none has drifted far for its size."""
    return new.shape == old.shape and bool(np.all(np.abs(new - old) <= DRIFT * sizes))
