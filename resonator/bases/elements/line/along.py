"""The potential of a line along a complex path: the data, or their scaled form, and beyond them the tails."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from resonator.bases.elements.functions.elements import Elements
from resonator.matrices.harmonics import gauss
from resonator.matrices.stencils import interpolated
from resonator.potentials.line.channels import FEW_CHANNELS, HELD, adiabatic
from resonator.potentials.line.component import SIGNS, Component
from resonator.potentials.line.continuation import RAY, ROUNDED, Continuation, Curve, before_cut
from resonator.potentials.line.ends import FormulaEnd
from resonator.potentials.line.profile import Profile
from resonator.regions.path import Path
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import MINOR

Beyond = Sequence[Continuation | None]  # what stands in for each function at one end; None for nothing

_POINTS_A_ROW = 4  # of Gauss's rule, which then integrates a table's spline exactly
_RUN = 8  # steps across which the eigenvalues of a large matrix may be interpolated
_SHORTEST = 1e-9  # of the grid's length: the shortest element, whose kinetic energy still leaves digits


@dataclass(frozen=True, eq=False)
class PathPotential:
    """Its arguments are distances s along the path."""

    profile: Profile
    scaled: ScaledPotential
    path: Path
    beyond: Sequence[Beyond]  # at the left, and at the right
    curve: Curve | None = None  # z(s), if it rounds the corners of the path

    @cached_property
    def parts(self) -> list["PathComponent"]:
        """One for each function in the potential."""
        components = self.profile.components
        rows = zip(
            components, self.scaled.parts or [self.scaled] * len(components), *self.beyond, strict=True
        )
        keeps = _POINTS_A_ROW * len(components) * len(self.profile.domain.rows) < HELD / 2
        z = self.curve or self.path
        return [PathComponent(own, scaled, self.path, z, beyond, keeps) for own, scaled, *beyond in rows]

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """V. Of coupled channels it is a sum with random weights, which has the detail of them all."""
        return np.concatenate([self._weights @ self._values(part) for part in self.profile.given.batches(s)])

    def with_curves(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same at ascending points, and about the eigenvalues [point, curve], with the barriers."""
        channels = self.profile.channels
        is_large = self.profile.given.count > FEW_CHANNELS
        sums = []
        curves = []
        for part in channels.batches(s):
            z = self.path(part)
            values = self._values(part)
            masses = self.mass(part)
            kept = (
                _bearing(part, np.vstack([values, z, masses, np.where(z, z, 1) ** -2]))
                if is_large
                else slice(None)
            )
            matrix = channels.matrix(values[:, kept], z[kept])
            own = adiabatic(matrix, channels.barriers(z[kept], masses[kept]), self.profile.size)
            sums.append(self._weights @ values)
            curves.append(
                np.transpose([np.interp(part, part[kept], one) for one in own.T]) if is_large else own
            )
        return np.concatenate(sums), np.concatenate(curves)

    def at_nodes(self, elements: Elements) -> np.ndarray:
        """[function, element, node of it]."""
        return self._each(lambda part: part.at_nodes(elements))

    def noise(self, s: np.ndarray) -> np.ndarray:
        """The standard deviation of V."""
        if self.profile.samples.closed_form and self.scaled.values is None:
            return np.zeros(len(s))
        return np.sqrt(
            sum((abs(w) * part.noise(s)) ** 2 for w, part in zip(self._weights, self.parts, strict=True))
        )

    def mass(self, s: np.ndarray) -> np.ndarray:
        """Beyond the bends it keeps the value that it has just past them."""
        left, right = self.path.bends
        return self.profile.domain.mass(
            np.minimum(np.maximum(s, left - self._shortest), right + self._shortest)
        )

    def shortest(self, s: np.ndarray) -> np.ndarray | float:
        """The length of an element that is not worth halving, since a half would hold no row."""
        rows = self.parts[0].rows
        return 2 * np.interp(s, rows, np.gradient(rows)) if len(rows) else self._shortest

    @property
    def breaks(self) -> list[float]:
        """Where an element must end: at steps and kinks, where tails take over, and at the bends."""
        center = self.profile.center
        pairs = zip(SIGNS, self.beyond, strict=True)
        reaches = {center + sign * far.reach for sign, beyond in pairs for far in beyond if far}
        return [*self.profile.breaks, *sorted(reaches), *filter(np.isfinite, self.path.bends)]

    def _values(self, s: np.ndarray) -> np.ndarray:
        return self._each(lambda part: part(s))

    def _each(self, evaluate: Callable[["PathComponent"], np.ndarray]) -> np.ndarray:
        """Values for all the functions, along a first axis."""
        known = dict(zip(self._stack[0], evaluate(self._stack[1]), strict=True)) if self._stack else {}
        return np.array([known[i] if i in known else evaluate(part) for i, part in enumerate(self.parts)])

    @cached_property
    def _stack(self) -> tuple[list[int], "PathComponent"] | None:
        """The profile's, if each of its couplings is its own continuation, from one place on."""
        if self.profile.stack is None or self.scaled.values is not None:
            return None
        numbers, stack = self.profile.stack
        beyond: list[Continuation | None] = []
        for side, tails in enumerate(self.beyond):
            first = tails[numbers[0]]
            for number in numbers:
                own = getattr(self.profile.components[number].ends[side], "function", None)
                far = tails[number]
                if (far and (far.reach, far.function)) != (first and (first.reach, own)):
                    return None
            beyond.append(first and Continuation(first.reach, cast(FormulaEnd, stack.ends[side]).function))
        return numbers, PathComponent(stack, self.scaled, self.path, self.curve or self.path, beyond, False)

    @cached_property
    def _weights(self) -> np.ndarray:
        count = len(self.parts)
        if not self.profile.samples.entries:
            return np.array(self.profile.given.factors)
        rng = np.random.default_rng(0)
        multiples = self.profile.given.multiples
        sizes = np.sqrt([own @ own for own in multiples]) / sum(map(len, multiples)) ** 0.25
        return rng.uniform(1, 2, count) * rng.choice([-1, 1], count) * sizes

    @cached_property
    def _shortest(self) -> float:
        return _SHORTEST * np.ptp(self.profile.samples.axes[0])


def _bearing(s: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which points are needed: all but those within runs on which `values` [function, point] are straight."""
    kept = np.ones(len(s), bool)
    runs = np.arange(0, len(s) - _RUN, _RUN)[:, None] + np.arange(_RUN + 1)
    own = values[:, runs]
    shares = (s[runs] - s[runs[:, :1]]) / np.ptp(s[runs], axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        changes = own[..., -1:] - own[..., :1]
        allowed = MINOR * np.abs(changes) + ROUNDED * np.abs(own[..., :1])
        straight = np.all(np.abs(own - own[..., :1] - shares * changes) <= allowed, axis=(0, 2))
    kept[runs[straight, 1:-1]] = False
    return kept


class PathComponent:
    """One function of the potential, on a path whose points are z(s)."""

    def __init__(
        self, component: Component, scaled: ScaledPotential, path: Path, z: Curve, beyond: Beyond, keeps: bool
    ) -> None:
        self.component = component
        self.scaled = scaled
        self.beyond = beyond  # at the left, and at the right
        self._path = path
        self._z = z
        self._keeps = keeps  # whether there is room for a quadrature over the rows, from basis to basis
        self._quadratures: dict[bytes, tuple[np.ndarray, ...]] = {}
        self._cuts: dict[tuple[int, Curve], np.ndarray] = {}

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """Its values, with the field."""
        values = np.zeros((*self.component.shape, len(s)), complex)
        inside = np.ones(len(s), bool)
        for side, continuation in enumerate(self.beyond):
            if continuation is not None and (outside := self.outside(s, side)).any():
                values[..., outside] = self.continued(continuation.function, s[outside], side)
                inside[outside] = False
        values[..., inside] = self._inner(s[inside])
        return values + self.component.field * self._z(s) if self.component.field else values

    def at_nodes(self, elements: Elements) -> np.ndarray:
        """[element, node of it]. Samples are projected on each element's polynomials, so that all count.

        Picking them at the nodes would mistake their noise, and the ripple that S_θ leaves, for features.
        """
        values = self(elements.inner_points.ravel()).reshape(*self.component.shape, len(elements), -1)
        if not len(self.rows):
            return values
        key = elements.edges.tobytes()
        quadrature = self._quadratures.get(key) or self._quadrature(elements.edges)
        self._quadratures = {key: quadrature} if self._keeps else {}
        return elements.fitted(values, *quadrature)

    @property
    def rows(self) -> np.ndarray:
        """The points at which it is known, unless it is known everywhere."""
        samples = self.component.samples
        if self.scaled.values is None:
            return np.zeros(0) if samples.table is None else samples.table.x
        return samples.axes[0][:: self.scaled.stride] if self.scaled.method == "similarity" else np.zeros(0)

    @property
    def is_doubtful(self) -> bool:
        """Whether it may be off by more than rounding: as a table, by its scaling, or by a tail."""
        fitted = any(far and (far.alternatives or far.mismatch) for far in self.beyond)
        return fitted or self.scaled.errors is not None or self.component.table is not None

    def noise(self, s: np.ndarray) -> np.ndarray | float:
        """The standard deviation of its values."""
        if self.scaled.values is None:
            return self.component.noise(s) * ~(self.outside(s, 0) | self.outside(s, 1))
        return self.scaled.defect * self.component.size if self.scaled.method == "similarity" else 0.0

    def outside(self, s: np.ndarray, side: int) -> np.ndarray:
        """Which points lie beyond the data at one end."""
        far = self.beyond[side]
        return SIGNS[side] * (s - self.component.center) > (np.inf if far is None else far.reach)

    def continued(self, tail: Curve, s: np.ndarray, side: int, level: float | None = None) -> np.ndarray:
        """A tail at one end, cut off where it explodes. It tends to a `level`: by default the end's."""
        sign = SIGNS[side]
        center = self.component.center
        bend = self._path.bends[side]
        level = self.component.ends[side].plateau if level is None else level
        if not (self._path.angles[2 * side] and np.isfinite(level).all()):
            return tail(sign * (self._z(s) - center)) + 0j - self.component.origin
        if (side, tail) not in self._cuts:
            lengths = abs(bend - center) * RAY
            kept = before_cut(tail(sign * (self._path(bend + sign * lengths) - center)) - level)
            self._cuts[side, tail] = np.where(kept, np.inf, lengths).min(axis=-1, keepdims=True)
        cuts = self._cuts[side, tail]
        lengths = sign * (s - bend)
        near = lengths < cuts.max()
        values = np.zeros((*self.component.shape, len(s)), complex)
        values[..., near] = tail(sign * (self._z(s[near]) - center))
        return np.where((lengths < cuts) & np.isfinite(values), values, level) - self.component.origin

    def _inner(self, s: np.ndarray) -> np.ndarray:
        """The data, or what uniform scaling makes of them."""
        component = self.component
        samples = component.samples
        if self.scaled.values is None:
            return component.data(s)
        if self.scaled.method == "analytic":
            assert samples.function is not None
            return np.nan_to_num(samples.function([self._z(s)])) - component.origin
        x = samples.axes[0]
        index = (
            samples.radial.index(np.maximum(s, x[0])) if samples.radial else (s - x[0]) / samples.spacings[0]
        )
        inside = (component.domain.radial | (s >= x[0])) & (s <= x[-1])
        return interpolated(self.scaled.values, index) * inside + (component.plateau - component.origin)

    def _quadrature(self, edges: np.ndarray) -> tuple[np.ndarray, ...]:
        """Points, weights and values between the rows. It leaves out an origin, which may be singular."""
        rows = self.rows
        low = max(rows[0], edges[int(self.component.domain.radial and edges[0] == 0)])
        cells = np.union1d(edges, rows)
        cells = cells[(low <= cells) & (cells <= min(rows[-1], edges[-1]))]
        nodes, weights = gauss(_POINTS_A_ROW)
        halves = np.diff(cells)[:, None] / 2
        points = (cells[:-1, None] + halves * (nodes + 1)).ravel()
        return points, (halves * weights).ravel(), self(points)
