"""The conductance between two leads, from the resolvent of the complex-scaled Hamiltonian.

A source g(x) φ_n in one lead sends out the wave of channel n, with the amplitude ĝ(k_n) / v_n. A detector of
the same form in the other lead picks out channel m. So (Fisher and Lee, 1981)

    |t_mn|² = v_m v_n |⟨g φ_m| G(E) |g φ_n⟩|² / ĝ(k_m)² ĝ(k_n)²,

and the conductance is their sum. With a Gaussian g, ĝ is known and the basis holds the source. For a sheet of
crystal the channels are the beams. All is collective.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from resonator.bases.interface import Report, part_of
from resonator.bases.wavelets.extended.hamiltonian import ExtendedHamiltonian
from resonator.bases.wavelets.extended.layout import WIDEST
from resonator.bases.wavelets.extended.problem import ExtendedProblem
from resonator.bases.wavelets.extended.thresholds import Channel
from resonator.eigen.engines import Engine
from resonator.eigen.reduced import ReducedResolvent
from resonator.messages.errors import InputError
from resonator.parallel.memory import room_a_rank
from resonator.potentials.extended.limits import SIGNS
from resonator.potentials.extended.potential import real_line
from resonator.potentials.extended.table import ExtendedTable
from resonator.scattering.estimates import Estimate, Values
from resonator.tolerances import CERTAIN, COARSEST_AIM, MINOR, SAFETY, decay

_AIMS = {2: MINOR**2 * COARSEST_AIM, 3: COARSEST_AIM}  # by dimension: of the finer of two bases
_WIDTH = 1.6  # steps: of a source, whose spectrum then has no more than 3e-6 at the band's edge
_MOST_VECTORS = 250  # of a reduced resolvent, beyond which the energies are halved


def scatter_between_leads(
    problem: ExtendedProblem, engine: Engine, energies: np.ndarray, report: Report
) -> Estimate:
    """Give the conductance for one spin, at absolute energies.

    Its error is the change from a coarser, shorter basis, and the changes with each doubt about a table.
    """
    axis = _direction(problem, energies.max())
    aim = _AIMS[len(problem.center)]
    fine = _Leads.laid(problem, engine, axis, energies, aim)
    estimate = Estimate(fine.conductance(energies, part_of(report, 0, 2)))
    coarse = _Leads.laid(
        problem, engine, axis, energies, aim / MINOR**2, fine.h.layout.steps / (1 - 2 * MINOR)
    )
    reference = coarse.conductance(energies, part_of(report, 1, 2))
    estimate.add(estimate.values, [reference])
    for field in coarse.doubts():
        changed = replace(coarse, h=coarse.h.changed_by(field))
        estimate.add(reference, [changed.conductance(energies, lambda *_: None)])
    errors = estimate.errors["conductance"]
    errors += aim * estimate.values["conductance"]
    # Beside a threshold a channel may be open or closed.
    unsure = problem.asymptotics.distance(energies - problem.asymptotics.origin) < fine.nearest
    errors[unsure] += 1
    return estimate


def _direction(problem: ExtendedProblem, top: float) -> int:
    """The one axis that has a lead at both ends."""
    potential = problem.potential
    opened = [channel.place for channel in problem.channels if channel.energy.real < top]
    guided = {place for place in opened if np.count_nonzero(place) == 1}
    axes = {int(np.flatnonzero(place)[0]) for place in guided}
    spread = [place for place in opened if np.count_nonzero(place) > 1]
    if potential.falls or len(axes) != 1 or len(guided) != 2:
        finding = "waves leave it in all directions" if spread else f"it has {len(guided)} at these energies"
        raise InputError(
            "scatter needs a potential that levels off all round, or one with two opposite leads that are "
            f"open, but {'this one falls for ever' if potential.falls else finding}; use solve"
        )
    return axes.pop()


@dataclass(frozen=True, eq=False)
class _Leads:
    """A Hamiltonian whose even part reaches into both leads, with a source at each of two `places`."""

    problem: ExtendedProblem
    engine: Engine
    axis: int
    h: ExtendedHamiltonian
    places: Sequence[float]
    aim: float
    nearest: float  # to a threshold: the slowest wave that the ends absorb

    @classmethod
    def laid(
        cls,
        problem: ExtendedProblem,
        engine: Engine,
        axis: int,
        energies: np.ndarray,
        aim: float,
        steps: np.ndarray | None = None,
    ) -> "_Leads":
        """The sources lie where V has reached its profile, or where its tail is too gentle to reflect."""
        potential = problem.potential
        asymptotics = problem.asymptotics
        mpi = problem.samples.slabs.mpi
        nearest = max(asymptotics.blur, COARSEST_AIM * potential.setting.span)
        clearance = max(asymptotics.distance(energies - asymptotics.origin).min(), nearest)
        levels = np.array(asymptotics.thresholds) + asymptotics.origin
        opened = levels[levels < energies.max()]
        waves = np.concatenate(
            [[energies.max()], opened + clearance, np.minimum(levels - clearance, energies.max())]
        )
        designer = problem.designer(opened[-1] - asymptotics.origin, WIDEST)
        if steps is None:
            steps = np.minimum(designer.steps(waves, MINOR**2 * aim), problem.threshold_steps)
        margin = np.sqrt(4 * decay(aim)) * _WIDTH * steps[axis]
        places = []
        for side, sign in enumerate(SIGNS):
            x, excess = potential.excess(axis, side, False)
            core = potential.core(axis, side)
            felt = np.max(sign * (x[excess > aim * potential.scale] - core), initial=0)
            places.append(core + sign * (min(felt, potential.length * aim ** (-1 / 3)) + margin / 2))
        layout = mpi.broadcast(
            designer.lay(steps, waves, aim, least={axis: (places[0] - margin, places[1] + margin)})
        )
        h = ExtendedHamiltonian(potential, problem.filters, layout, asymptotics.origin, mpi, (WIDEST, 1.0))
        return cls(problem, engine, axis, h, places, aim, nearest)

    def conductance(self, energies: np.ndarray, report: Report) -> Values:
        """One subspace serves all the energies that it has room for."""
        h = self.h
        left, right = (self._channels(sign, energies.max()) for sign in SIGNS)
        sources = self._packets(left, self.places[0])
        factors = [
            self._factors(own, place, energies) for own, place in zip((left, right), self.places, strict=True)
        ]
        room = h.mpi.broadcast(int(room_a_rank(h.mpi) * h.mpi.size / (CERTAIN * 16 * h.layout.size)))
        space = ReducedResolvent(self.engine, h, sources, min(_MOST_VECTORS + 2 * len(left), room))
        allowed = np.where(factors[0] > 0, self.aim * CERTAIN * np.sqrt(h.layout.steps[self.axis]), np.inf)
        done = space.converge(
            energies - h.origin, allowed, lambda share: report(share, "solving between the leads")
        )
        if not done and len(energies) > 1:
            del space
            halves = np.array_split(np.argsort(energies), 2)
            values = np.zeros(len(energies))
            for number, half in enumerate(halves):
                values[half] = self.conductance(energies[half], part_of(report, number, 2))["conductance"]
            return {"conductance": values}
        elements = space.elements(self._packets(right, self.places[1]).conj(), energies - h.origin)
        values = np.einsum("em,emn,en->e", factors[1], np.abs(elements) ** 2, factors[0])
        return {"conductance": values if done else values * np.nan}

    def doubts(self) -> Iterator[np.ndarray]:
        """Fields by which a table may be off. Its noise is drawn once."""
        h = self.h
        source = h.potential.source
        lines = h.lines(h.product.points)
        yield from (field for _, field in source.doubts(lines))
        if isinstance(source, ExtendedTable):
            yield SAFETY * source.deviations(lines) * h.noise(0).real.reshape(h.product.shape)

    def _channels(self, sign: int, top: float) -> list[Channel]:
        """Those of one lead that are open at some energy, and at the least its lowest."""
        place = tuple(sign * (axis == self.axis) for axis in range(len(self.problem.center)))
        own = [channel for channel in self.problem.channels if channel.place == place]
        return [channel for channel in own if channel.energy.real < top] or own[:1]

    def _packets(self, channels: Sequence[Channel], place: float) -> np.ndarray:
        """g φ as columns, with ∫ g dx = 1."""
        product = self.h.product
        lines = [points.s for points in product.points]
        width = _WIDTH * product.axes[self.axis].step
        weights = [np.abs(root) for root in product.roots]
        weights[self.axis] *= np.exp(-(((lines[self.axis] - place) / width) ** 2) / 2) / (
            np.sqrt(2 * np.pi) * width
        )
        packet = product.outer(np.multiply, weights)
        rows = product.rows if self.axis else slice(None)
        return np.array([(packet * channel.on(lines)[rows]).ravel() for channel in channels]).T

    def _factors(self, channels: Sequence[Channel], place: float, energies: np.ndarray) -> np.ndarray:
        """v / ĝ(k)² [energy, channel], with the k that a tail leaves at the source; 0 if it is closed."""
        product = self.h.product
        mass = product.mass
        lines = [np.array([place]) if a == self.axis else own.s for a, own in enumerate(product.points)]
        far = [
            np.array([np.inf * channels[0].place[a]]) if a == self.axis else x for a, x in enumerate(lines)
        ]
        here, there = (
            np.minimum(self.h.potential.source(list(map(real_line, own))), self.h.potential.setting.ceiling)
            for own in (lines, far)
        )
        measure = np.ones(here.shape)
        for a, root in enumerate(product.roots):
            measure = measure * (
                1
                if a == self.axis
                else np.abs(root.reshape([-1 if b == a else 1 for b in range(here.ndim)])) ** 2
            )
        levels = [
            c.energy.real + np.sum(measure * np.abs(c.on(lines)) ** 2 * (here - there)) for c in channels
        ]
        opened = np.subtract.outer(energies, [c.energy.real for c in channels]) > 0
        waves = np.sqrt(2 * mass * np.maximum(np.subtract.outer(energies, levels), 0))
        return opened * waves / mass * np.exp((waves * _WIDTH * product.axes[self.axis].step) ** 2)
