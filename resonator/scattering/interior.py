"""The inner region of a line: real finite elements, whose functions need not vanish at its ends."""

from collections.abc import Iterator, Sequence

import numpy as np

from resonator.bases.elements.line.condensed import Condensed
from resonator.bases.elements.line.plan import REAL, LinePlan
from resonator.matrices.blocked import Blocked
from resonator.potentials.line.component import SIGNS
from resonator.potentials.line.ends import WALL
from resonator.scattering.estimates import NOISE_DRAWS
from resonator.scattering.exits import OuterRegion
from resonator.scattering.matching import Inside
from resonator.tolerances import EPSILON, MINOR, SAFETY


class InnerRegion:
    """A change of the potential is [node, channel, channel]."""

    def __init__(self, plan: LinePlan, outers: Sequence[OuterRegion], level: int) -> None:
        h = plan.hamiltonian(level, REAL)
        self._profile = plan.profile
        self._axis = h.basis.axis
        self.nodes = h.basis.elements.nodes
        count = h.basis.components
        self._band = np.asarray(sum(term.band() for term in h.terms)).real
        kept = np.asarray if plan.profile.imaginary else np.real
        diagonal = np.sum([kept(term.diagonal(h.basis.waves[0])) for term in h.terms], axis=0)
        self._blocks = np.eye(count) * diagonal[:, None, None]
        self._blocks = self._blocks + sum(kept(own) for term in h.terms if (own := term.blocks()) is not None)
        # A higher wall in one channel would drown the others in its rounding.
        each = np.arange(count)
        kinetic = self._band[:, h.basis.elements.order, None]
        self._blocks[:, each, each] = np.minimum(self._blocks[:, each, each], WALL * kinetic)
        self.rounding = SAFETY * EPSILON * np.abs(self._blocks + np.eye(count) * kinetic[..., None])
        # From ψ in each eigenchannel of the outer regions to the coefficients at the two ends.
        surface = np.zeros((2, count, len(outers), count))
        for i, outer in enumerate(outers):
            surface[outer.side, :, i] = self._axis.roots[-outer.side].real * outer.frame
        self._surface = surface.reshape(2 * count, -1)

    def at(self, energies: np.ndarray, change: np.ndarray | float = 0.0) -> Inside:
        """Between the eigenchannels of the outer regions, from left to right. Energies are absolute."""
        condensed = Condensed(Blocked(self._band, self._blocks + change), with_ends=True)
        surface = self._surface
        if self._profile.imaginary:  # It has no levels to count, and no delay is asked of it.
            response = surface.T @ condensed.ends(energies - self._profile.origin + 0j) @ surface
            return Inside(response, np.nan * response, np.nan * energies)
        response, slopes, levels = condensed.response(energies - self._profile.origin)
        return Inside(surface.T @ response @ surface, surface.T @ slopes @ surface, levels)

    def changes(self) -> Iterator[tuple[Iterator[np.ndarray], float]]:
        """For each error within a table, some changes that stand for it, and their factor of safety."""
        tables = [own.table for own in self._profile.components if own.table is not None]
        if not tables:
            return
        elements = self._axis.elements
        s = np.append(elements.inner_points[0, 0], self.nodes[1:])  # off a singular origin
        weights = self._axis.weights.real
        rng = np.random.default_rng(0)

        def placed(values: np.ndarray) -> np.ndarray:
            return self._profile.given.placed(values, self._profile.like(s))

        noise = np.array([t.noise(s) * np.sqrt(t.spacing(s) / weights) for t in tables])
        noise *= (tables[0].x[0] <= s) & (s <= tables[0].x[-1])
        yield (placed(noise * rng.standard_normal(noise.shape)) for _ in range(NOISE_DRAWS)), SAFETY
        bounds = np.array([t.uncertainty(s) for t in tables])
        for side in self._profile.domain.sides:  # There the tails take over.
            bounds *= SIGNS[side] * (s - tables[0].x[-side]) <= 0
        if bounds.any():
            signs = rng.choice([-1, 1], (NOISE_DRAWS // 2, *bounds.shape))[..., elements.element_of(s)]
            yield map(placed, [bounds, *signs * bounds]), 1.0
        # A step lies anywhere between its two rows.
        steps = [
            (k, np.abs(s - place).argmin(), size)
            for k, table in enumerate(tables)
            for place, size in zip(table.steps, table.step_errors, strict=True)
            if s[0] < place < s[-1]
        ]
        for first in range(min(len(steps), NOISE_DRAWS)):
            moved = np.zeros(noise.shape)
            for k, node, size in steps[first::NOISE_DRAWS]:
                moved[k, node] = size / weights[node]
            yield map(placed, [moved, -moved]), 1 + MINOR
