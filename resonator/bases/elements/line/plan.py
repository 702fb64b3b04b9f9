"""The path and the elements on which a line's states of some energies are sought."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from resonator.bases.elements.errors import kinetic_energies
from resonator.bases.elements.functions.axis import ElementAxis
from resonator.bases.elements.functions.elements import Elements
from resonator.bases.elements.functions.waves import PartialWaveBasis
from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.bases.elements.line import direct
from resonator.bases.elements.line.along import Beyond, PathPotential
from resonator.bases.elements.line.bends import LEAST_TURN, continued, outgoing_waves, past_the_grid
from resonator.bases.elements.line.errors import element_errors, step_errors, values_at
from resonator.bases.elements.line.mass import mass_errors
from resonator.bases.elements.line.mesh import (
    DEAD,
    FINEST,
    MOST_ELEMENTS,
    NOWHERE,
    ORDER,
    PHASE_ERROR,
    Fineness,
    Mesh,
)
from resonator.bases.elements.line.trail import mesh_for
from resonator.bases.elements.terms.centrifugal import Centrifugal
from resonator.bases.elements.terms.kinetic import Kinetic
from resonator.bases.elements.terms.local import LocalPotential, MatrixPotential
from resonator.bases.interface import Sweep, outer_angle
from resonator.eigen.pairs import Eigenpairs
from resonator.hamiltonian.term import Term, TermMaker
from resonator.parallel.communicator import Communicator
from resonator.potentials.line.channels import adiabatic
from resonator.potentials.line.profile import SIGNS, Profile
from resonator.regions.path import Path
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import CERTAIN, EPSILON, LINE_AIM, MINOR, SAFETY, decay

REAL = ScaledPotential("exterior", 0.0)
_ORDER_STEP = 4  # that each refinement adds
_FILL = 250  # entries in a row of an element's factors that are as large as the vectors of a search


@dataclass(eq=False)
class LinePlan:
    """A `Family` of ever finer bases on one mesh. Pairs are for the left and the right end."""

    profile: Profile
    terms: Sequence[TermMaker]
    scale: float
    bends: tuple[float, float]
    opens: tuple[bool, ...]  # whether waves leave
    beyond: Sequence[Beyond]
    mesh: Mesh | None = None  # None if it would take too many elements
    outer: Callable[[float], float] = outer_angle  # from θ to the angle of the path where waves leave
    growth: float = 0.0
    growth_limit: float = np.inf
    tail_error: float = 0.0  # about the relative error that the continuation of the potential leaves
    first_level: int = 0
    solving_level: int = 1
    swollen: bool = False  # whether `swells` holds at the first angle. Only a job with a tolerance asks.
    _along: PathPotential | None = field(default=None, init=False)  # the last, which every level asks for

    locate = staticmethod(direct.locate)
    converge = staticmethod(direct.converge)

    @classmethod
    def real(cls, profile: Profile, terms: Sequence[TermMaker], scale: float) -> "LinePlan":
        """On the whole real axis, and with no mesh yet."""
        beyond = [[own.ends[side].far for own in profile.components] for side in range(2)]
        return cls(profile, terms, scale, profile.domain.limits, (False, False), beyond)

    @property
    def reach(self) -> float:
        """The distance that a wave travels before the path turns."""
        return float(np.abs(np.compress(self.opens, self.bends) - self.profile.center).max())

    @property
    def cut_ends(self) -> list[int]:
        """The ends of the path at which it stops though the problem has no wall there."""
        limits = self.profile.domain.limits
        return [end for end in (0, -1) if self.mesh is not None and self.mesh.edges[end] != limits[end]]

    def size(self, level: int) -> int:
        """The number of functions, and for a full matrix of channels as many as its factors weigh."""
        elements = MOST_ELEMENTS**3 if self.mesh is None else len(self.mesh.edges) - 1
        each = (ORDER + _ORDER_STEP * level) * self.profile.channels.count
        return elements * each * (1 + (each // _FILL if self.profile.samples.entries else 0))

    def along(self, scaled: ScaledPotential) -> PathPotential:
        """The potential on the path of one angle."""
        if self._along is None or self._along.scaled is not scaled:
            inner = scaled.theta * scaled.uniform
            left, right = (
                _turn(self.profile, side, self.outer(scaled.theta)) if opens else inner
                for side, opens in enumerate(self.opens)
            )
            if not any(self.opens):
                left = right = scaled.theta
            center = scaled.center[0] if scaled.center else 0.0
            path = Path(self.bends, (left, inner, right), (left > 0, inner > 0, right > 0), center)
            # Uniform scaling takes a closed end as it is on the grid alone.
            nothing = [None] * len(self.profile.components)
            pairs = zip(self.beyond, self.opens, strict=True)
            beyond = [own if opens or not inner else nothing for own, opens in pairs]
            self._along = PathPotential(self.profile, scaled, path, beyond)
        return self._along

    def meshed(
        self, energies: np.ndarray, scaled: ScaledPotential, undamped: Sequence[float] = NOWHERE
    ) -> "LinePlan":
        """Choose its mesh, for waves that are resolved between two points however faint they are."""
        fed = np.compress(self.opens, self.bends).tolist()
        closed = min(
            (self.profile.levels(side)[0] for side in range(2) if not self.opens[side]), default=np.inf
        )
        self.mesh = mesh_for(self.along(scaled), energies, self.profile.domain.limits, fed, undamped, closed)
        return self

    def swells(self, scaled: ScaledPotential) -> bool:
        """Whether turning the whole grid makes V far larger somewhere, and so H ill-conditioned."""
        if self.mesh is None or not scaled.uniform:
            return False
        s = Elements(1, self.mesh.edges, ORDER).inner_points.ravel()
        s = s[(self.bends[0] < s) & (s < self.bends[1])]
        real = LinePlan.real(self.profile, self.terms, self.scale).along(REAL)
        return bool(np.any(np.abs(self.along(scaled)(s)) > CERTAIN * (np.abs(real(s)) + self.scale)))

    def hamiltonian(self, level: int, scaled: ScaledPotential) -> Hamiltonian:
        """In the basis of one level, at one angle."""
        assert self.mesh is not None
        along = self.along(scaled)
        channels = self.profile.channels.refined(level)
        elements = Elements(1, self.mesh.edges, ORDER + _ORDER_STEP * level)
        axis = ElementAxis(elements, along.path)
        basis = PartialWaveBasis(axis, Communicator(), [(0, len(elements) - 1)], components=channels.count)
        masses = along.mass(elements.inner_points)
        values = along.at_nodes(elements)
        others: list[Term] = [Kinetic(basis, masses, self.profile.domain.radial)]
        others += [make(basis) for make in self.terms]
        mass = 1 / axis.averaged(1 / masses) if np.ptp(masses) else masses[0, 0]
        if not self.profile.coupled:
            if degree := int(channels.degrees[0]):
                others.append(Centrifugal(basis, mass, 3, degree))
            potential = np.tensordot(channels.factors, list(values), 1)
            return Hamiltonian(basis, LocalPotential(basis, potential), others, self.scale)
        if channels.degrees.any():
            barriers = channels.barriers(axis.z, mass)
            others.append(MatrixPotential(basis, barriers[..., None] * np.eye(channels.count)))
        matrix = channels.matrix(map(axis.averaged, values), axis.z)
        return Hamiltonian(basis, MatrixPotential(basis, matrix), others, self.scale)

    def fitted_to(
        self, h: Hamiltonian, pairs: Eigenpairs, aim: float = 0.0, sweep: Sweep | None = None
    ) -> "LinePlan":
        """Without the outer elements that only waves nearer to a threshold would need."""
        assert self.mesh is not None
        profile = self.profile
        aim = 10.0 ** np.floor(np.log10(aim or LINE_AIM))  # In whole digits, a sweep can keep its meshes.
        level = int(aim < PHASE_ERROR)
        fineness = Fineness(aim, ORDER + _ORDER_STEP * level) if aim > LINE_AIM * SAFETY else FINEST
        if not any(self.opens):
            fitted = closed_plan(profile, self.terms, pairs.energies, self.scale, fineness)
            return self if fitted.mesh is None else replace(fitted, solving_level=level)
        if fineness is not FINEST and sweep and (mesh := self._turned_mesh(pairs.energies, fineness, sweep)):
            return replace(self, mesh=mesh, solving_level=level)
        axis = h.basis.axis
        middles = axis.elements.indices[:, axis.elements.order // 2]
        s = axis.elements.nodes[middles]
        masses = profile.domain.mass(s)
        blocks = h.potential.blocks()
        matrix = h.potential.diagonal(h.basis.waves[0])[:, None, None] if blocks is None else blocks
        barriers = profile.channels.with_count(h.basis.components).barriers(axis.z[middles], masses)
        curves = adiabatic(matrix[middles] + 0j, barriers, profile.size)
        waves = np.sqrt(2 * masses[:, None] * (pairs.energies - curves[..., None]).reshape(len(s), -1))
        # At the other angles a state decays more slowly, but never by less than the path's extra turn.
        rates = np.minimum(np.abs((waves * axis.slopes).imag), np.abs(waves) * np.sin(LEAST_TURN))
        kept = np.ones(len(s) + 1, bool)
        for sign, bend in zip(SIGNS, self.bends, strict=True):
            losses = (rates * (np.diff(self.mesh.edges) * (sign * (s - bend) > 0))[:, None])[::sign]
            kept[::sign][1:] &= (np.cumsum(losses, axis=0) - losses).min(axis=1) < fineness.dead
        return replace(self, mesh=Mesh(self.mesh.edges[kept], self.mesh.decays[kept]), solving_level=level)

    def _turned_mesh(self, poles: np.ndarray, fineness: Fineness, sweep: Sweep) -> Mesh | None:
        """Under uniform scaling, one that ends where the poles have died on their way out of V, if any."""
        profile = self.profile
        along = self.along(sweep.at(sweep.widest))
        if not along.scaled.uniform or profile.coupled or profile.asymptotics.falls or self.terms:
            return None
        assert self.mesh is not None
        s = Elements(1, self.mesh.edges, ORDER).inner_points.ravel()
        values = along.with_curves(s)[1][:, 0]
        sources = list(self.bends)
        waves = [poles]
        for side in np.flatnonzero(self.opens).tolist():
            level = profile.levels(side)[0]
            # A turning point, real or complex, may lie wherever V is not small against the kinetic energy.
            felt = s[SAFETY * np.abs(values - level) > np.abs(poles - level).min()]
            if not len(felt):
                return None
            sources[side] = np.clip(felt[-side], *self.bends)
            # A narrower angle does to a wave what a broader energy would.
            slower = np.outer(np.exp(2j * np.subtract(sweep.thetas, sweep.widest)), poles - level).ravel()
            waves.append(level + slower[np.angle(slower) > -2 * sweep.widest])
        if sources[1] - sources[0] < np.diff(self.mesh.edges).min():
            return None
        fed = np.compress(self.opens, sources).tolist()
        mesh = mesh_for(
            along, np.concatenate(waves), profile.domain.limits, fed, fineness=fineness, sources=sources
        )
        if mesh is None:
            return None
        inside = [bend for bend in self.bends if mesh.edges[0] < bend < mesh.edges[-1]]
        return mesh if len(mesh.edges) <= len(self.mesh.edges) and np.isin(inside, mesh.edges).all() else None

    def widened(
        self, h: Hamiltonian, pairs: Eigenpairs, allowed: np.ndarray, affords: Callable[[int], bool]
    ) -> tuple["LinePlan", np.ndarray]:
        """The mesh was already halved until its polynomials followed the potential."""
        return self, np.zeros(len(allowed))

    def starts(self, h: Hamiltonian, source: PartialWaveBasis, vectors: np.ndarray) -> np.ndarray:
        """A direct solve needs no good start."""
        return h.basis.random(vectors.shape[1], 0)

    def data_errors(
        self, h: Hamiltonian, scaled: ScaledPotential, pairs: Eigenpairs
    ) -> dict[str, np.ndarray]:
        """The errors that no basis would lower, by cause."""
        errors = element_errors(self.along(scaled), h.basis, pairs.vectors)
        if self.profile.domain.mass_doubt is not np.zeros_like:
            errors["resampling"] = errors.get("resampling", 0) + mass_errors(
                self.profile, h.basis, pairs.vectors
            )
        start, stop = self.profile.domain.limits
        if (distance := max(start, -stop)) > 0:  # A wall is placed to rounding, and feels a force below 2Tk.
            sizes = kinetic_energies(h, pairs)
            wavenumbers = np.sqrt(2 * self.profile.curves.masses.max() * sizes)
            errors["solver"] = EPSILON * distance * 2 * sizes * wavenumbers
        return errors

    def sampling_errors(self, h: Hamiltonian, pairs: Eigenpairs) -> np.ndarray:
        """Those from the unknown places of a table's steps, or from a wall that attracts as 1/d²."""
        if any(own.wall_attraction > MINOR for own in self.profile.components):
            return kinetic_energies(h, pairs)  # Only the finer basis bounds them.
        channels = self.profile.channels.with_count(h.basis.components)
        total = np.zeros(len(pairs.energies))
        for entry, own in enumerate(self.profile.components):
            if own.table is not None and len(own.table.steps):
                sizes = np.abs(values_at(h.basis, pairs.vectors, own.table.steps))
                total += step_errors(own.table, list(channels.products(sizes))[entry])
        return total

    def embedded(self, basis: PartialWaveBasis, vector: np.ndarray, low: float) -> bool:
        """Whether an eigenvector cannot reach the channels that are open, up to the level `low`."""
        weights = np.sum(np.abs(vector.reshape(-1, basis.components)) ** 2, axis=0)
        return self.profile.is_embedded(weights / weights.sum(), low)


def _turn(profile: Profile, side: int, wanted: float) -> float:
    """The angle of the path at an end where waves leave."""
    return min(wanted, *(own.ends[side].steepest for own in profile.components))


def closed_plan(
    profile: Profile,
    terms: Sequence[TermMaker],
    energies: np.ndarray,
    scale: float,
    fineness: Fineness = FINEST,
) -> LinePlan:
    """For bound states. Its path turns where they no longer notice."""
    plan = LinePlan.real(profile, terms, scale)
    closed = min(profile.levels(side)[0] for side in range(2)) if energies.imag.any() else np.inf
    mesh = mesh_for(plan.along(REAL), energies, plan.bends, closed=closed, fineness=fineness)
    if mesh is None:
        return plan
    alive = mesh.decays < decay(fineness.aim)
    first = max(int(np.argmax(alive)) - 1, 0)
    last = max(int(np.argmax(alive[::-1])) - 1, 0)
    return replace(plan, mesh=mesh, bends=(mesh.edges[first], mesh.edges[-1 - last]))


def open_path(
    profile: Profile,
    terms: Sequence[TermMaker],
    energies: np.ndarray,
    scale: float,
    scaled: ScaledPotential,
    low: float,
    past: Sequence[float] = NOWHERE,
    outer: Callable[[float], float] = outer_angle,
) -> LinePlan:
    """With no mesh yet, for waves that leave at each end whose level is at most `low`.

    The path stays real between the points `past`.
    """
    plan = LinePlan.real(profile, terms, scale)
    opens = tuple(bool(profile.levels(side)[0] <= low) for side in range(2))
    bends = list(plan.bends)
    beyond = list(plan.beyond)
    for side in np.flatnonzero(opens).tolist():
        if scaled.uniform:
            beyond[side] = [past_the_grid(own, side, scaled) for own in profile.components]
            bends[side] = profile.samples.axes[0][-side]
            continue
        waves = outgoing_waves(profile, side, energies, scale, _turn(profile, side, outer(scaled.theta)), low)
        beyond[side] = tails = continued(profile, side, waves, energies, low)
        reach = max(tails[0].bend, SIGNS[side] * (past[side] - profile.center))
        bends[side] = profile.center + SIGNS[side] * reach
        rate = np.abs(waves.wavenumbers.imag).max()
        plan.growth = max(plan.growth, rate)
        plan.tail_error = max(plan.tail_error, error := tails[0].error)
        if error > 1 and (gain := waves.gains(reach).max()) > 1:
            # The error grows with the gain, whose logarithm is in proportion to the rate.
            plan.growth_limit = min(plan.growth_limit, rate * max(1 - np.log(error) / np.log(gain), 1 / DEAD))
    return replace(plan, bends=(bends[0], bends[1]), opens=opens, beyond=beyond, outer=outer)
