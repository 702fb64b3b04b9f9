"""A 1D or radial problem on elements, whose path is real across the sources."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from resonator.bases.elements.errors import rounding_errors
from resonator.bases.elements.line.geometry import LineProblem
from resonator.bases.elements.line.mesh import DEAD, NOWHERE, Mesh
from resonator.bases.elements.line.plan import LinePlan, closed_plan, open_path
from resonator.eigen.engines import Engine
from resonator.eigen.pairs import Converged, Eigenpairs
from resonator.messages.errors import InputError
from resonator.potentials.line.component import SIGNS
from resonator.spectra.elements import ElementSpace
from resonator.spectra.space import Known, Needs, parted
from resonator.tolerances import HALF_PRECISION, LINE_AIM, ROUNDING


@dataclass(eq=False)
class LineSpace(ElementSpace):
    needs: Needs
    plan: LinePlan
    level: int = 1

    floor = ROUNDING + np.exp(-2 * DEAD)

    @classmethod
    def first(cls, needs: Needs) -> Self:
        problem = cast(LineProblem, needs.problem)
        plan = (
            _open_plan(problem, needs)
            if needs.theta
            else closed_plan(problem.profile, problem.terms, needs.bound, needs.scale)
        )
        if plan.mesh is None:
            raise InputError("these energies and distances would take too many elements")
        return cls(needs, plan)

    def with_degree(self, degree: int) -> Self:
        """The same functions in another partial wave, which must be no lower than the problem's."""
        profile = copy(self.plan.profile)
        profile.given = profile.channels = replace(profile.channels, degrees=np.array([degree]))
        return replace(self, plan=replace(self.plan, profile=profile))

    @property
    def channels(self) -> int:  # type: ignore[override]
        return self.plan.profile.channels.count

    def refined(self, probes: Eigenpairs, allowed: float) -> tuple[Self, np.ndarray]:
        return replace(self, level=self.level + 1), np.zeros(len(probes.energies))

    def doubts(self, probes: Eigenpairs) -> np.ndarray:
        errors = np.zeros(len(probes.energies)) + sum(
            self.plan.data_errors(self.h, self.needs.scaled, probes).values()
        )
        errors += rounding_errors(self.h, probes, np.full(len(probes.energies), self.needs.scale))
        if not self.needs.problem.samples.closed_form:
            errors += self.plan.sampling_errors(self.h, probes)
        return errors

    def starts(self, states: Sequence[Known]) -> np.ndarray:
        return self.h.basis.random(len(states), 0)

    def carried(self, coarser: Self, vectors: np.ndarray) -> np.ndarray:
        return self.h.basis.random(vectors.shape[1], 0)

    def converge(self, engine: Engine, starts: Eigenpairs, tolerance: float) -> Converged:
        return self.plan.converge(engine, self.h, starts, LINE_AIM)

    def dipole(self, direction: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        basis = self.h.basis
        return direction[0] * basis.spread(lambda _: basis.axis.z - self.plan.profile.center) * vectors

    def lightness(self, vectors: np.ndarray) -> np.ndarray:
        basis = self.h.basis
        masses = self.plan.along(self.needs.scaled).mass(basis.elements.inner_points)
        return basis.spread(lambda _: basis.axis.averaged(self.needs.problem.mass / masses)) * vectors

    def sources(self, points: np.ndarray) -> np.ndarray:
        """In a radial job ψ is the root of the partial wave's density, summed over m."""
        basis = self.h.basis
        elements = basis.elements
        s = points[:, 0]
        inside = (elements.edges[0] <= s) & (s <= elements.edges[-1])
        s = np.clip(s, *elements.edges[[0, -1]])
        owners = elements.element_of(s)
        values = elements.polynomials(s, owners)
        weights = np.ones(self.channels)
        if self.plan.profile.domain.radial:
            central = s <= HALF_PRECISION * elements.edges[1]
            values = np.where(central[:, None], elements.derivatives[0, 0], values / (s + central)[:, None])
            weights = np.sqrt((2 * self.plan.profile.channels.degrees + 1) / (4 * np.pi))
        table = np.zeros((len(basis.axis.z), len(s)))
        table[elements.indices[owners], np.arange(len(s))[:, None]] = values * inside[:, None]
        return np.kron((table / np.abs(basis.axis.roots)[:, None])[basis.waves[0].nodes], np.diag(weights))


def _open_plan(problem: LineProblem, needs: Needs) -> LinePlan:
    """The path turns beyond the points, and beyond where the bound states are classically allowed."""
    profile = problem.profile
    x = profile.curves.x
    allowed = x[profile.curves.values[:, 0] < needs.bound.max(initial=-np.inf)]
    places = np.clip(np.append(needs.points, allowed), *profile.domain.limits)
    spare = 1 / np.sqrt(2 * problem.mass * needs.scale)
    past = (places.min() - spare, places.max() + spare) if len(places) else NOWHERE
    scaled = needs.scaled
    fastest = needs.leaving[needs.leaving.real >= min(needs.low, needs.leaving.real.max())]
    plan = open_path(profile, problem.terms, fastest, needs.scale, scaled, needs.low, past)
    mesh = plan.meshed(needs.energies, scaled, past).mesh
    if mesh is not None and len(needs.points):
        edges = mesh.edges
        for side in np.flatnonzero(plan.opens):
            edges = parted(edges, SIGNS[side] * np.max(SIGNS[side] * needs.points), plan.bends[side])
        plan.mesh = Mesh(edges, np.interp(edges, mesh.edges, mesh.decays))
    return plan
