"""What a line can tell of a state beyond its energy: its nodes, its channels, and the flux by each way out.

A resonance is found again, by inverse iteration, on a path that stays real as far as its flux is read. For a
narrow one that path holds the whole barrier, and the flux gives the width.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from resonator.bases.elements.flux import Boundary, needs_flux, width_with_error
from resonator.bases.elements.functions.waves import PartialWaveBasis
from resonator.bases.elements.hamiltonian import CROWD, Hamiltonian
from resonator.bases.elements.line.barrier import SPARE_DIGITS, Barrier, coupling_range, flux_radius
from resonator.bases.elements.line.bends import LEAST_TURN, clear_of_closed
from resonator.bases.elements.line.direct import OFFSET, gap_of
from resonator.bases.elements.line.mesh import NOWHERE, ladder
from resonator.bases.elements.line.plan import REAL, LinePlan, closed_plan, open_path
from resonator.bases.elements.terms.local import MatrixPotential
from resonator.bases.interface import Details, outer_angle
from resonator.eigen.pairs import ritz_pairs
from resonator.hamiltonian.term import TermMaker
from resonator.matrices.levels import clusters
from resonator.potentials.line.continuation import ROUNDED
from resonator.potentials.line.curves import AdiabaticCurves
from resonator.potentials.line.profile import SIGNS, Profile
from resonator.regions.region import Region
from resonator.scaling.method import ScaledPotential
from resonator.tolerances import (
    COARSEST_AIM,
    HALF_PRECISION,
    MINOR,
    MOST_ITERATIONS,
    ROUGH,
    SIGNIFICANT,
    SINGLE_PRECISION,
    UNDERFLOW,
)

Width = tuple[float, float] | None  # Γ and its error
_Bases = tuple[LinePlan, Callable[[int], Hamiltonian]]  # with the Hamiltonian of each level

SIDES = ("left", "right")


@dataclass(frozen=True, eq=False)
class _Level:
    """States so close that they share their vectors."""

    numbers: np.ndarray
    energies: np.ndarray
    error: float
    gap: float  # to the other states, or to a threshold

    @property
    def energy(self) -> complex:
        """Their mean."""
        return complex(self.energies.mean())


@dataclass(frozen=True, eq=False)
class _Flow:
    """An eigenpair, and what flows out of it."""

    energy: complex
    vector: np.ndarray  # [node, channel]
    weights: np.ndarray  # Re (ψ_a|ψ_a) of each channel
    width: float  # j / ∫|ψ|²
    fluxes: dict[str, float]  # by the way out


@dataclass(frozen=True, eq=False)
class LineDetails:
    """Of the states of one region."""

    profile: Profile
    terms: Sequence[TermMaker]
    region: Region
    scale: float

    def __call__(self, energies: np.ndarray, errors: np.ndarray) -> list[Details]:
        """For states in order of energy."""
        profile = self.profile
        if self.region.bound and not profile.coupled:
            return self._sturm_numbers(energies.real, errors)
        found: dict[int, Details] = {}
        alike: dict[Sequence[float], list[_Level]] = defaultdict(list)
        # A crowd of narrow states shares the bases in which their fluxes are read.
        crowd = np.array([e for e, error in zip(energies, errors, strict=True) if needs_flux(e, error)])
        shared = cache(lambda past: self._bases(crowd, past))
        shares = len(crowd) > 1 / MINOR and len(profile.breaks) > CROWD and not profile.coupled
        for numbers in clusters(energies, HALF_PRECISION * self.scale):
            gap = min(
                gap_of(energies, numbers, self.scale), profile.asymptotics.distance(energies[numbers]).min()
            )
            level = _Level(numbers, energies[numbers], errors[numbers].max(), gap)
            narrow = not self.region.bound and needs_flux(level.energy, level.error)
            barrier = (
                Barrier.of(profile, self._curves, level.energy.real, self.region.low) if narrow else None
            )
            if barrier and barrier.action > UNDERFLOW:
                alike[NOWHERE].append(level)
            elif narrow and (own := self._narrow(level, barrier, shared if shares else None)):
                found |= own
            else:
                alike[self._real_part(level.energy) if profile.coupled else NOWHERE].append(level)
        for past, levels in alike.items():
            found |= self._broad(levels, past)
        return [found.get(number, Details()) for number in range(len(energies))]

    def real_waves(
        self, energy: complex, gap: float
    ) -> tuple[LinePlan, list[tuple[PartialWaveBasis, np.ndarray]]]:
        """A narrow resonance in two bases, the finer first, with all the digits of its imaginary part.

        H is real across the barrier, and so is the start, so that no large imaginary part is ever rounded.
        """
        barrier = Barrier.of(self.profile, self._curves, energy.real, self.region.low)
        past = self._real_part(energy.real)
        plan = self._plan(np.array([energy]), past, barrier.action if barrier else 0.0, real=True)
        low, high = barrier.well if barrier and not self.profile.samples.entries else plan.bends
        found = []
        for level in () if plan.mesh is None else (2, 1):
            h = plan.hamiltonian(level, self._exterior)
            s = np.repeat(h.basis.elements.nodes[h.basis.waves[0].nodes], h.basis.components)
            solve = h.matrices[0].inverse(energy + OFFSET * gap, 1)
            vector = h.basis.random(1, 0).real * ((low <= s) & (s <= high))[:, None] + 0j
            before = np.inf
            for _ in range(MOST_ITERATIONS):
                vector = solve(vector)
                vector /= np.sqrt(np.sum(vector**2))
                mark = np.abs(np.imag(vector**2)).sum()
                if abs(mark - before) <= SINGLE_PRECISION * mark:
                    if abs(np.sum(vector * h.apply(vector)) - energy) < gap / 2:
                        found.append((h.basis, vector))
                    break
                before = mark
        return plan, found

    def _sturm_numbers(self, energies: np.ndarray, errors: np.ndarray) -> list[Details]:
        """A bound state has as many nodes as there are levels below it."""
        plan = closed_plan(self.profile, self.terms, energies + 0j, self.scale)
        if plan.mesh is None:
            return [Details()] * len(energies)
        blur = 2 * errors + COARSEST_AIM * np.minimum(np.abs(energies), self.scale)
        counts = plan.hamiltonian(0, REAL).condensed.count(energies - blur)
        for i in range(1, len(counts)):  # Levels that lie too close to be told apart are numbered in turn.
            if energies[i] - energies[i - 1] < 2 * blur[i]:
                counts[i] = counts[i - 1] + 1
        return [Details(count) for count in counts.tolist()]

    def _broad(self, levels: list[_Level], past: Sequence[float]) -> dict[int, Details]:
        """Of levels that share one basis, and need no width from the flux."""
        profile = self.profile
        plan = self._plan(np.concatenate([level.energies for level in levels]), past) if levels else None
        if plan is None or plan.mesh is None:
            return {}
        cuts = plan.bends
        if not profile.coupled:
            if plan.growth > plan.growth_limit:  # The broadest outgrows the data on the real axis.
                deepest = min(level.energy.imag for level in levels)
                return self._broad([level for level in levels if level.energy.imag > deepest], past)
            # The flux grows outwards, so it is read as soon as the potential has ended.
            left, right = np.transpose(profile.wells)[:, 0]
            low, high = np.clip([left.min(), right.max()], *plan.bends)
            cuts = (low, high) if low < high else cuts
        h = plan.hamiltonian(1, self._exterior)
        boundary = Boundary(h.basis.axis, *cuts)
        flows = dict(self._crowd(plan, h, [level for level in levels if len(level.numbers) == 1], boundary))
        for level in levels:
            if level.numbers[0] not in flows:
                own = self._flows(plan, h, level, boundary, steady=profile.coupled)
                flows.update(zip(level.numbers, own, strict=False))
        return {number: self._described(plan, h, flow, None) for number, flow in flows.items()}

    def _crowd(
        self, plan: LinePlan, h: Hamiltonian, levels: list[_Level], boundary: Boundary
    ) -> Iterator[tuple[int, _Flow]]:
        """The `_flows` of many single states with their numbers, a bunch at a time."""
        shifts = np.array([level.energy + 1j * OFFSET * level.gap for level in levels])
        start = h.basis.random(1, 0)
        for bunch in h.bunches(shifts):
            solve = h.condensed.inverse(shifts[bunch])
            vectors = solve(solve(solve(np.tile(start, len(bunch)))))
            vectors *= 1 / np.sqrt(h.basis.dots(vectors, vectors))
            energies = h.basis.dots(vectors, h.apply(vectors))
            for i, energy, vector in zip(bunch, energies, vectors.T.copy(), strict=True):
                if abs(energy - levels[i].energy) < ROUGH * levels[i].gap:
                    yield levels[i].numbers[0], self._flow(plan, h, boundary, energy, vector[:, None])

    def _bases(self, energies: np.ndarray, past: Sequence[float], action: float = 0.0) -> _Bases:
        plan = self._plan(energies, past, action, real=True)
        return plan, cache(lambda level: plan.hamiltonian(level, self._exterior))

    def _narrow(
        self, level: _Level, barrier: Barrier | None, shared: Callable[[Sequence[float]], _Bases] | None
    ) -> dict[int, Details]:
        """With the widths from the flux, where those are better. Empty if there is none to be read."""
        profile = self.profile
        least = -2 * (level.energy.imag + level.error)
        if not profile.coupled and (barrier is None or least * barrier.crossing > ROUGH):
            return {}
        past = self._real_part(level.energy.real)
        action = barrier.action if barrier else 0.0
        plan, hamiltonian = shared(past) if shared else self._bases(level.energies, past, action)
        if plan.mesh is None:
            return {}
        well = barrier.well if barrier and not profile.samples.entries else profile.domain.limits

        def flows(h: Hamiltonian) -> list[_Flow]:
            return self._flows(plan, h, level, Boundary(h.basis.axis, *plan.bends), well)

        h = hamiltonian(1)
        coarse = flows(h)
        widths: list[Width] = [None] * len(coarse)
        if not all(profile.is_embedded(flow.weights, self.region.low) for flow in coarse):
            variants = [flows(one) for one in self._perturbed(plan, h)] if profile.coupled else []
            fine = flows(hamiltonian(2))
            for i, own in enumerate(zip(level.energies, coarse, fine, *variants, strict=False)):
                widths[i] = self._width(level.error, barrier, *own)
        rows = zip(level.numbers, coarse, widths, strict=False)
        return {number: self._described(plan, h, flow, width) for number, flow, width in rows}

    def _width(
        self,
        error: float,
        barrier: Barrier | None,
        energy: complex,
        coarse: _Flow,
        fine: _Flow,
        *variants: _Flow,
    ) -> Width:
        """Γ from the flux, if it betters and fits the energy. With no variants, errors act by WKB."""
        relative = HALF_PRECISION
        action = 0.0
        if variants:
            relative += max(abs(own.width - coarse.width) for own in variants) / (fine.width or 1)
        elif barrier:
            doubt = error + abs(fine.energy - energy)
            relative += (fine.width + doubt) * (barrier.crossing + barrier.delays.sum())
            action = barrier.action_error(self.profile, doubt)
        width = width_with_error(coarse.width, fine.width, error, relative, action)
        return (
            width if width and abs(width[0] + 2 * energy.imag) < width[1] + 2 * SIGNIFICANT * error else None
        )

    def _described(self, plan: LinePlan, h: Hamiltonian, flow: _Flow, width: Width) -> Details:
        """With the shares of the flux, and the weights of coupled channels or the nodes of a single one."""
        profile = self.profile
        total = sum(flow.fluxes.values())
        followed = total > 0 and plan.growth <= plan.growth_limit
        shares = {way: flux / total for way, flux in flow.fluxes.items()} if followed else None
        if profile.coupled:
            weights = tuple(flow.weights.tolist())
            if profile.is_embedded(flow.weights, self.region.low):
                return Details(weights=weights)
            return Details(width=width, shares=shares, weights=weights)
        # The nodes are the changes of sign between the tops of the outermost barriers.
        s = h.basis.elements.nodes[h.basis.waves[0].nodes]
        left, right = np.clip(profile.wells[1][0], *plan.bends)
        inner = flow.vector[(left < s) & (s < right), 0]
        real = (inner * np.exp(-0.5j * np.angle(inner @ inner))).real
        signs = real[real**2 > ROUNDED * np.max(real**2, initial=0)] > 0
        return Details(int(np.count_nonzero(np.diff(signs))), width, shares)

    @cached_property
    def _exterior(self) -> ScaledPotential:
        return ScaledPotential("exterior", self.region.theta)

    @cached_property
    def _curves(self) -> AdiabaticCurves:
        """Those of a single function reach to infinity, since a slow wave's barrier may end far out."""
        profile = self.profile
        if profile.samples.entries:
            return profile.curves
        s = ladder(profile.domain.probes, profile.breaks.tolist(), *profile.domain.limits)
        return profile.curves_at((s[1:] + s[:-1]) / 2)

    @cached_property
    def _ranges(self) -> dict[int, float]:
        """For each side where waves leave, the distance out to which channels are coupled."""
        opens = [side for side in range(2) if self.profile.levels(side)[0] <= self.region.low]
        return (
            {}
            if self.region.bound
            else {side: coupling_range(self.profile, side, self.scale) for side in opens}
        )

    def _real_part(self, energy: complex) -> tuple[float, ...]:
        """The points between which the path stays real."""
        points = [-np.inf, np.inf]
        for side, least in self._ranges.items():
            radius = flux_radius(self.profile, self._curves, side, energy, self.region.low, least)
            points[side] = self.profile.center + SIGNS[side] * radius
        return tuple(points)

    def _plan(
        self, energies: np.ndarray, past: Sequence[float], action: float = 0.0, real: bool = False
    ) -> LinePlan:
        """Its path turns no further than these energies need, since less can then go wrong on it."""
        profile = self.profile.holding(energies.real.max(), action)
        low = self.region.low
        if self.region.bound:
            return closed_plan(profile, self.terms, energies + 0j, self.scale)
        angle = min(outer_angle(self.region.theta), clear_of_closed(profile, energies, low))
        if not (profile.coupled and profile.asymptotics.falls):
            angle = min(angle, LEAST_TURN - np.angle(energies - low).min() / 2)
        energies = energies.real + 0j if real else energies
        plan = open_path(
            profile, self.terms, energies, self.scale, self._exterior, low, past, lambda _: angle
        )
        return plan.meshed(energies, self._exterior, past)

    def _flows(
        self,
        plan: LinePlan,
        h: Hamiltonian,
        level: _Level,
        boundary: Boundary,
        well: Sequence[float] | np.ndarray = (-np.inf, np.inf),
        steady: bool = True,
    ) -> list[_Flow]:
        """By inverse iteration, if `steady` until the faintest flux is the state's own. Empty if that fails.

        A start that lies within the `well` has no tail but what tunnels out of it.
        """
        count = h.basis.components
        s = np.repeat(h.basis.elements.nodes[h.basis.waves[0].nodes], count)
        solve = h.matrices[0].inverse(level.energy + 1j * OFFSET * level.gap, 1)
        vectors = h.basis.random(len(level.numbers), 0) * ((well[0] <= s) & (s <= well[1]))[:, None]
        for _ in range(0 if self.profile.coupled else 2):  # One channel's solves cost less than a test.
            vectors = solve(vectors)
        before = np.inf
        for _ in range(MOST_ITERATIONS):
            vectors = solve(vectors)
            if not (np.isfinite(vectors).all() and vectors.any()):
                return []
            # Not by a QR factorisation, whose rounding would drown a faint tail.
            pairs = ritz_pairs(h, vectors, level.energies)[0]
            vectors = pairs.vectors
            rows = zip(pairs.energies, vectors.T.reshape(len(level.numbers), -1, count), strict=True)
            flows = [self._flow(plan, h, boundary, energy, vector) for energy, vector in rows]
            marks = np.sum([[flow.width, flow.weights @ np.arange(1, count + 1)] for flow in flows], axis=0)
            if not steady or np.all(np.abs(marks - before) <= HALF_PRECISION * np.abs(marks)):
                break
            before = marks
        allowed = SIGNIFICANT * level.error + min(ROUGH * self.scale, level.gap / 2)
        return flows if np.all(np.abs(pairs.energies - level.energies) < allowed) else []

    def _flow(
        self, plan: LinePlan, h: Hamiltonian, boundary: Boundary, energy: complex, vector: np.ndarray
    ) -> _Flow:
        """The currents of an eigenvector [node, channel], in the eigenchannels of each end."""
        profile = self.profile
        nodes = h.basis.waves[0].nodes
        norm = boundary.norm(vector, nodes) or 1.0
        fluxes = dict.fromkeys(() if profile.coupled or profile.domain.radial else SIDES, 0.0)
        ways = []
        width = 0.0
        for side in np.flatnonzero(plan.opens).tolist():
            end = profile.ends[side]
            mass = profile.domain.mass(boundary.points)[side]
            if not profile.samples.entries:
                width += (flux := boundary.currents(vector, nodes, side).imag.sum() / (mass * norm))
                if fluxes:
                    fluxes[SIDES[side]] = abs(float(flux))
                continue
            currents = boundary.currents(vector @ end.frame, nodes, side) / (mass * norm)
            opens = end.levels - profile.origin <= self.region.low
            own = currents.imag[opens].sum()
            # The closed channels' share is left out where it would be mere rounding.
            width += currents.imag.sum() if own > SPARE_DIGITS * np.abs(currents[~opens]).sum() else own
            distance = abs(boundary.points[side] - profile.center)
            for channel in np.flatnonzero(opens):
                # The residue of S is |k| |A|², for a wave A exp(i k r).
                kinetic = energy + profile.origin - end.levels[channel]
                k = np.sqrt(2 * mass * kinetic) if np.isfinite(kinetic) else 1 + 0j
                residue = currents[channel].imag * np.exp(2 * k.imag * distance) * abs(k) / k.real
                ways.append(
                    (channel + 1, "" if profile.domain.radial else SIDES[side], max(float(residue), 0.0))
                )
        fluxes |= {f"{number} {side}".strip(): residue for number, side, residue in sorted(ways)}
        return _Flow(energy, vector, np.sum(vector**2, axis=0).real, float(max(width, 0.0)), fluxes)

    def _perturbed(self, plan: LinePlan, h: Hamiltonian) -> Iterator[Hamiltonian]:
        """With errors like those of the data added: of one sign in each entry, and then twice at random."""
        profile = self.profile
        channels = profile.channels.with_count(h.basis.components)
        s = h.basis.elements.nodes
        real = (plan.bends[0] <= s) & (s <= plan.bends[1]) & (s > profile.domain.start)
        doubts = np.zeros((len(profile.components), len(s)))
        for doubt, own in zip(doubts, profile.components, strict=True):
            doubt[real] = own.doubt(s[real])
            if own.table is not None:
                nearest = np.clip(np.searchsorted(s, own.table.steps), 0, len(s) - 1)
                doubt[nearest] += own.table.step_errors / np.abs(h.basis.axis.weights[nearest])
        values = h.potential.blocks()
        assert values is not None
        rng = np.random.default_rng(0)
        for signs in (1, len(s), len(s)) if doubts.any() else (1,):
            errors = channels.placed(doubts * rng.choice([-1, 1], (len(doubts), signs)), s)
            rounding = ROUNDED * rng.standard_normal(values.shape) * np.abs(values) * real[:, None, None]
            potential = MatrixPotential(h.basis, values + errors + rounding + rounding.swapaxes(1, 2))
            yield Hamiltonian(h.basis, potential, h.terms[1:], h.scale)
