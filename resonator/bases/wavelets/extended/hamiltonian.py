"""The Hamiltonian of an extended problem. In a crystal it is not symmetric: its transpose is that at −k."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np

from resonator.bases.wavelets.axes.even import Axis, Points
from resonator.bases.wavelets.axes.periodic import PeriodicAxis
from resonator.bases.wavelets.extended.background import Background, separable_part, unequal_axis
from resonator.bases.wavelets.extended.layout import ExtendedLayout
from resonator.bases.wavelets.extended.sparse import SparseModel
from resonator.bases.wavelets.volume.product import Map, Product
from resonator.bases.wavelets.volume.projectors import ProductProjectors
from resonator.parallel.columns import Columns
from resonator.parallel.communicator import Communicator
from resonator.parallel.slabs import random_rows
from resonator.potentials.extended.formula import ExtendedFormula, Line
from resonator.potentials.extended.limits import SIGNS
from resonator.potentials.extended.potential import ExtendedPotential
from resonator.tolerances import COARSEST_AIM, MINOR, ROUGH, SIGNIFICANT
from resonator.wavelets.filters import Filters

_WALL = 8.0  # in units of 1/(m h²): a wall that no wave gets a step into, and at which V is cut
_SOFT_WALL = 0.5  # the same where V is integrated: a wave dies over a step, and the points can follow it
_DAMPED = 4.0  # times the scale of energy: the kinetic energy of the waves that a large ΔV is held against


class ExtendedHamiltonian:
    """H − `origin` on a layout, whose ends have a `turn`: their angle, and its rate of change with θ.

    It holds for energies up to the windows' top, or up to a higher `ceiling`.
    Vectors are this rank's rows of columns. Creating it and its methods are collective.
    """

    couples = True
    faithful = False

    def __init__(
        self,
        potential: ExtendedPotential,
        filters: Filters,
        layout: ExtendedLayout,
        origin: float,
        mpi: Communicator,
        turn: tuple[float, float] = (0.0, 1.0),
        ceiling: float = -np.inf,
    ) -> None:
        self.potential = potential
        self.layout = layout
        self.origin = origin
        self.mpi = mpi
        self.basis = Columns(mpi)
        self.scale = potential.scale
        self.angle = turn[0]
        # A profile at infinity has no imaginary part.
        self.remainder = potential.remainder if all(np.isfinite(a.first) for a in layout.axes) else None
        self.product = Product(filters, layout.turned(*turn), potential.mass, mpi, real=not self.remainder)
        self.working = self.product.working
        self.shortest = min(
            (np.abs(own.f).min() for own in self.product.points if len(own.s) > 1), default=1.0
        )
        # V is cut at a height above a base. An integrated wall overshoots, and that must bind nothing.
        self._base = 0.0
        self._wall = _WALL / (potential.heaviest * self.shortest**2) + self.scale / MINOR
        if potential.integrated:
            longest = max((axis.step for axis in self.product.axes if len(axis) > 1), default=1.0)
            self._base = max(max(potential.top, ceiling) - self.scale, potential.bottom) - origin
            self._wall = _SOFT_WALL / (potential.heaviest * longest**2) + SIGNIFICANT * self.scale
            self.values, self.lacking, self.quadrature = self._integrated()
        else:
            self.values = self.potential_at(self.product.points)
        self._leaves = not potential.falls and self._base + self._wall > 0  # whether a threshold lies at 0
        self.mass_term = None
        if potential.varying:
            from resonator.bases.wavelets.extended.mass import MassTerm

            self.mass_term = MassTerm(self.product, potential.varying)
        self._separable = separable_part(potential, layout.leads, self.product, self.values)
        self._set_up(self.product.axes)
        self._rest = self.values - self.kinetic.potential

    def _set_up(self, axes: Sequence[Axis]) -> None:
        """Make all that depends on the Bloch vector."""
        potential = self.potential
        directions = potential.setting.crystal.directions
        self.product = Product(self.product.filters, axes, potential.mass, self.mpi, real=not self.remainder)
        self._metric = np.linalg.inv(directions @ directions.T)
        self.kinetic = Background(self.product, self._separable, self._metric)
        for name in ("_sparse", "_levels", "_sides"):
            vars(self).pop(name, None)
        self.mass_term = self.mass_term and self.mass_term.on(self.product)
        self.projectors = None
        if potential.cores and all(np.isfinite(axis.first) for axis in axes):
            self.projectors = ProductProjectors(self.product, potential.cores, directions)

    @property
    def transposed(self) -> Self:
        """Itself, unless a Bloch phase is complex."""
        complex_phases = any(2 * axis.k % 1 for axis in self.product.axes if isinstance(axis, PeriodicAxis))
        return self._reversed if complex_phases else self

    @cached_property
    def _reversed(self) -> Self:
        other = copy(self)
        other._set_up([replace(a, k=-a.k) if isinstance(a, PeriodicAxis) else a for a in self.product.axes])
        return other

    def changed_by(self, field: np.ndarray) -> Self:
        """Give the same with a further local potential, which is known on the slab."""
        other = copy(self)
        vars(other).pop("_reversed", None)
        other.values = self.values + field
        other._rest = self._rest + field
        return other

    def lines(self, points: Sequence[Points], nudge: float = 0.0, whole: bool = False) -> list[Line]:
        """Give where V is taken for some points, or this rank's part of them, with θ larger by a `nudge`."""
        lines = []
        for number, (own, axis, flags) in enumerate(
            zip(points, self.product.axes, self.layout.continued, strict=True)
        ):
            z = np.where(np.isinf(own.s), 0, own.s)
            if any(flags):
                z = np.where(np.where(own.s < axis.faces.mean(), *flags), own.z + nudge * own.motion, z)
            rows = self.product.rows if number == 0 and not whole else slice(None)
            lines.append((own.s[rows], z[rows]))
        return lines

    def potential_at(self, points: Sequence[Points], nudge: float = 0.0) -> np.ndarray:
        """Give V − origin there."""
        with self.mpi.agreeing():
            lines = self.lines(points, nudge)
            values = self.potential.source(lines)
            return self._cut(values + self.remainder(lines) if self.remainder else values)

    def _cut(self, values: np.ndarray) -> np.ndarray:
        """V − origin. Far up a wall it is cut, since more would only slow the solvers."""
        highest = self._wall
        values = values - (self.origin + self._base)
        if not np.abs(values).max(initial=0) <= highest:
            values = np.nan_to_num(values, nan=highest, posinf=highest, neginf=-highest)
            limits = np.where(values.real > 0, highest, highest / ROUGH)
            values = values / np.maximum(np.abs(values) / limits, 1)
        return np.ascontiguousarray(values + self._base)

    def _integrated(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """V − origin, the field that makes up for its cut, and how far the quadrature may have missed.

        A wave gets 1/κ into a wall. That lowers its energy by twice what it has there, and 1/κ ∝ V^(−1/2).
        """
        from resonator.bases.wavelets.extended.cells import integrated

        source = cast(ExtendedFormula, self.potential.source)
        level = self.origin + self._base

        def fields(points: Sequence[np.ndarray]) -> np.ndarray:
            values = np.broadcast_to(source.function(points), np.broadcast(*points).shape)
            if self.remainder and self.remainder.function:
                values = values + self.remainder.factor * self.remainder.function(points)
            cut = self._cut(values)
            heights = np.fmax(np.abs(values - level) * (values.real > level), self._wall)
            return np.array([cut, 2 * (cut - self._base) * (1 - np.sqrt(self._wall / heights))])

        def is_cut(lows: Sequence[np.ndarray], highs: Sequence[np.ndarray]) -> np.ndarray:
            bounds = source.bounds(lows, highs)
            return (bounds.hidden > COARSEST_AIM * self.scale) & (bounds.low - level < self._wall)

        paths = source.places(self.lines(self.product.halves, whole=True))
        (values, lacking), doubts = integrated(self.product, paths, fields, is_cut)
        return values, lacking, doubts.sum(axis=0)

    def times(self, u: np.ndarray) -> np.ndarray:
        """Give H u, of a slab."""
        image = self.kinetic.apply(u)
        image += self._rest * u
        if self.mass_term:
            image += self.mass_term.apply(u)
        if self.projectors:
            self.projectors.add(u, image)
        return image

    def derivative_times(self, u: np.ndarray) -> np.ndarray:
        """Give (∂H/∂θ) u, of a slab."""
        image = self.kinetic.derivative(u + 0j) + self._turning * u
        return image + self.mass_term.derivative(u + 0j) if self.mass_term else image

    @cached_property
    def _turning(self) -> np.ndarray:
        """∂V/∂θ."""
        after, before = (self.potential_at(self.product.points, sign * COARSEST_AIM) for sign in (1, -1))
        return (after - before) / (2 * COARSEST_AIM)

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Give H times columns."""
        return self.product.each(
            self.times, vectors if self.product.real else vectors.astype(complex, copy=False)
        )

    def couple_each(self, vectors: np.ndarray) -> np.ndarray:
        """Give H − H₀ times columns."""
        return self.apply(vectors) - self.product.each(self.kinetic.apply, vectors)

    def resolvent(self, energy: complex) -> Map:
        """Give that of the background, whose lowest threshold is moved onto the true one.

        Between unequal leads each side has its own. Where that is far from V, a sparse model serves in 2D.
        """
        if self._sparse is not None:
            return partial(self.product.each, self._sparse.resolvent(energy))
        if not self._sides:
            return self._filter(self.kinetic, 1 / (self._levels - energy))
        parts = [(share, self._filter(own, 1 / (levels - energy))) for share, own, levels in self._sides]
        return lambda vectors: np.add(*(share * solve(vectors) for share, solve in parts))

    def preconditioner(self, energy: float) -> Map:
        """Give a positive one, below the thresholds. The background's own bound states do not count."""
        if self._sparse is not None:
            return partial(self.product.each, self._sparse.positive(energy))
        levels = self._levels.real
        distances = np.abs(levels - energy) + MINOR * self.scale * (levels < self._floor)
        return self._filter(self.kinetic, 1 / distances)

    def is_deep(self, energy: float) -> bool:
        """The preconditioner is never exactly a resolvent."""
        return True

    def noise(self, seed: int) -> np.ndarray:
        """Give a random column where states can lie, of unit variance on the waves that they hold."""
        shape = self.product.slabs.shape
        noise = random_rows(self.mpi, shape, 2 * seed)
        if not self.product.real:
            noise = (noise + 1j * random_rows(self.mpi, shape, 2 * seed + 1)) / np.sqrt(2)
        noise = noise * self._envelope
        for number, axis in enumerate(self.product.axes):
            widest = 2 * axis.step / self.potential.length
            matrix = axis.matrix(lambda phases, widest=widest: np.exp(-((phases / widest) ** 2)))  # type: ignore[misc]
            noise = self.product.along(matrix, noise, number)
        return noise.reshape(-1, 1)

    probe = noise

    @cached_property
    def _envelope(self) -> np.ndarray:
        even = [np.pad(np.ones(axis.count), axis.margins) for axis in self.product.axes]
        return self.product.outer(np.multiply, even) * self.potential.weight(self.values + self.origin)

    @cached_property
    def _edge(self) -> float:
        return self.kinetic.edge(self.layout.leads)

    @property
    def _floor(self) -> float:
        return 0.0 if np.isfinite(self._edge) and self._leaves else self._edge

    @cached_property
    def _levels(self) -> np.ndarray:
        return self.kinetic.modes[0] + (self._floor - self._edge if np.isfinite(self._edge) else 0)

    @cached_property
    def _sides(self) -> list[tuple[np.ndarray, Background, np.ndarray]]:
        """For each of two unequal leads: its share of each point, its background, and the levels of that."""
        product = self.product
        axis = None if self.potential.falls else unequal_axis(self.potential)
        if axis is None or len(product.axes[axis]) == 1:
            return []
        sides = []
        edge = np.inf
        rise = np.tanh((product.points[axis].s - product.axes[axis].faces.mean()) / self.potential.length / 2)
        for sign in SIGNS:
            leads = [(sign < 0, sign > 0) if a == axis else own for a, own in enumerate(self.layout.leads)]
            own = Background(
                product, separable_part(self.potential, leads, product, self.values), self._metric
            )
            edge = min(edge, own.edge([ends if a == axis else () for a, ends in enumerate(leads)]))
            share = np.broadcast_to(product.spread((1 + sign * rise) / 2, axis), product.shape)
            sides.append((share.reshape(-1, 1), own))
        shift = self._floor - edge if any(self.layout.leads[axis]) else 0.0
        return [(share, own, own.modes[0] + shift) for share, own in sides]

    @cached_property
    def _damping(self) -> np.ndarray | None:
        """√(H₀ / H) for a typical wave, or None if ΔV is nowhere as large as H₀."""
        separable = self.values - self._rest + self.origin - self.potential.bottom
        # Where the points crowd, the waves are short.
        crowded = [
            np.maximum(np.abs(p.f) ** -2 - a.step**-2, 0)
            for a, p in zip(self.product.axes, self.product.points, strict=True)
        ]
        own = _DAMPED * self.scale * np.exp(-2j * self.angle) + separable
        own = own + MINOR * self.product.outer(np.add, crowded) / self.product.mass
        if self.mpi.max(np.abs(self._rest / own).max(initial=0)) < 1 / 2:
            return None
        ratios = (own + self._rest) / own
        return ratios**-0.5 if self.angle else np.maximum(np.abs(ratios), MINOR) ** -0.5

    @cached_property
    def _sparse(self) -> SparseModel | None:
        if len(self.product.axes) != 2 or self._damping is None:
            return None
        ends = [
            (axis, side)
            for axis, own in enumerate(self.layout.leads)
            for side, lead in enumerate(own)
            if lead
        ]
        return SparseModel(
            self.product,
            self.values,
            ends if self._leaves else [],
            MINOR * self.potential.setting.span,
        )

    def _filter(self, background: Background, factors: np.ndarray) -> Map:
        """Multiply each mode of a background by a factor."""
        _, forward, backward = background.modes
        slabs = self.product.slabs
        damping = self._damping

        def solve(u: np.ndarray) -> np.ndarray:
            modes = slabs.expand(forward, u if damping is None else damping * u) * factors
            image = slabs.contract(backward, modes)
            return image if damping is None else damping * image

        return lambda vectors: self.product.each(solve, vectors)
