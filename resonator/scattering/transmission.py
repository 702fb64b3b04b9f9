"""The transmission from one lead to the other, from the resolvent of the complex-scaled Hamiltonian.

A source g(x) φ_n in one lead sends out the wave of channel n, with the amplitude ĝ(k_n) / v_n. A detector of
the same form in the other lead picks out channel m. So (Fisher and Lee, 1981)

    |t_mn|² = v_m v_n |⟨g φ_m| G(E) |g φ_n⟩|² / ĝ(k_m)² ĝ(k_n)²,

and the conductance is their sum. With a Gaussian g, ĝ is known and the basis holds the source. For a sheet of
crystal the channels are the beams. Energies are absolute and ascending, and all is collective.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from resonator.bases.interface import Report, part_of
from resonator.bases.wavelets.extended.errors import Doubt
from resonator.bases.wavelets.extended.hamiltonian import ExtendedHamiltonian
from resonator.bases.wavelets.extended.layout import WIDEST
from resonator.bases.wavelets.extended.problem import ExtendedProblem
from resonator.bases.wavelets.extended.thresholds import Channel
from resonator.eigen.engines import Engine
from resonator.eigen.reduced import ReducedResolvent, in_parts, room_for
from resonator.messages.errors import InputError
from resonator.parallel.slabs import on_axis
from resonator.potentials.extended.limits import SIGNS
from resonator.potentials.extended.potential import real_line
from resonator.tolerances import (
    CERTAIN,
    MINOR,
    MOST_ITERATIONS,
    MOST_ROUNDS,
    ROUGH,
    ROUNDING,
    SAFETY,
    SLIGHT,
    decay,
)

_WIDTH = 1.6  # steps: of a source, whose spectrum then has no more than 3e-6 at the band's edge


class Port(NamedTuple):
    """The sources in one lead, or its detectors."""

    packets: np.ndarray  # g φ as columns, with ∫ g dx = 1
    factors: np.ndarray  # √v / ĝ(k) [energy, channel], or 0 where no wave runs
    strengths: np.ndarray  # about |g| ĝ(k), the size of a residual that would send out as much as the source
    blocked: np.ndarray  # at each energy, the open channels that a tail still closes at the port

    def at(self, chosen: np.ndarray) -> "Port":
        """Give it at some of its energies."""
        return Port(self.packets, self.factors[chosen], self.strengths[chosen], self.blocked[chosen])


class Transmission:
    """A basis for some energies, to an `aim`, whose even part reaches into the leads at the ends of an axis.

    Its `steps` are chosen, unless they are given.
    """

    def __init__(
        self,
        problem: ExtendedProblem,
        engine: Engine,
        axis: int,
        energies: np.ndarray,
        aim: float,
        steps: np.ndarray | None = None,
    ) -> None:
        self._problem = problem
        self._engine = engine
        self._axis = axis
        self._energies = energies
        self._aim = aim
        origin = problem.asymptotics.origin
        levels = np.add(problem.asymptotics.thresholds, origin)
        opened = levels[levels < energies[-1]]
        # The ends must absorb the fastest wave, and the slowest on either side of each threshold.
        clearance = np.abs(np.subtract.outer(energies, levels)).min()
        waves = np.hstack([energies[-1], opened + clearance, np.minimum(levels - clearance, energies[-1])])
        designer = problem.designer(opened[-1] - origin, WIDEST)
        if steps is None:
            steps = np.minimum(designer.steps(waves, MINOR**2 * aim), problem.threshold_steps)
        # g falls to the aim within this, and so does the overlap of two that are √2 times as far apart.
        reach = np.sqrt(4 * decay(aim)) * _WIDTH * steps[axis]
        speeds = np.sqrt(2 * np.abs(np.subtract.outer(energies, levels)).min(axis=1) / problem.potential.mass)
        ends, rests = zip(*(self._absorbing(sign, speeds.min()) for sign in SIGNS), strict=True)
        self._losses = SAFETY * 2 * sum(rests) / speeds  # the share of a flux that is absorbed past the ports
        places = [
            sign * (max(sign * self._mouth(side), ends[side]) + reach / np.sqrt(2))
            for side, sign in enumerate(SIGNS)
        ]
        mpi = problem.samples.slabs.mpi
        layout = mpi.broadcast(
            designer.lay(steps, waves, aim, least={axis: (places[0] - reach, places[1] + reach)})
        )
        self.h = ExtendedHamiltonian(problem.potential, problem.filters, layout, origin, mpi, (WIDEST, 1.0))
        self._source, detector = map(self._port, SIGNS, places)
        self._detector = detector._replace(packets=detector.packets.conj())

    def conductance(self, report: Report, doubt: Doubt | None = None) -> np.ndarray:
        """Give it, and in a second row the error by a `doubt` and by tails. It is NaN where unsolved."""
        count = len(self._energies)
        values, errors = found = np.full((2, count), np.nan)

        def solve(chosen: np.ndarray) -> np.ndarray | None:
            own = part_of(report, chosen[0] // len(chosen), -(-count // len(chosen)))
            return self._at_once(chosen, own, doubt)

        for chosen, part in in_parts(solve, np.arange(count)):
            if part is not None:
                found[:, chosen] = part
        errors = errors + self._source.blocked + self._detector.blocked + self._losses * values
        return self.h.mpi.broadcast(np.array([values, errors]))

    def _at_once(self, chosen: np.ndarray, report: Report, doubt: Doubt | None) -> np.ndarray | None:
        h = self.h
        energies = self._energies[chosen] - h.origin
        source = self._source.at(chosen)
        detector = self._detector.at(chosen)
        space, amplitudes = self._solved(h, source, detector, energies, report)
        if amplitudes is None:
            return None
        found = np.array([np.sum(np.abs(amplitudes) ** 2, axis=(1, 2)), np.zeros(len(energies))])
        if doubt is None:
            return found
        # δt_mn = −∫ y_m δV x_n, where x_n is the wave of a source, and y_m that of a detector under Hᵀ.
        waves = _waves(space, source, energies)
        del space
        space, reverse = self._solved(h.transposed, detector, source, energies, lambda *_: None)
        if reverse is None:
            return None
        duals = _waves(space, detector, energies)
        for index, matrix in enumerate(amplitudes):
            density = 2 * np.sum(duals(index) @ matrix.conj() * waves(index), axis=1)
            found[1, index] = doubt(density.reshape(h.product.shape))
        return found

    def _solved(
        self, h: ExtendedHamiltonian, source: Port, detector: Port, energies: np.ndarray, report: Report
    ) -> tuple[ReducedResolvent, np.ndarray | None]:
        """A subspace, and t [energy, m, n] if it had room. The less is transmitted, the finer the solve."""
        space = ReducedResolvent(self._engine, h, source.packets, room_for(h, source.packets))
        passes = (source.factors > 0) & detector.factors.any(axis=1, keepdims=True)
        allowed = np.where(passes, CERTAIN * self._aim * source.strengths, np.inf)
        shares = np.ones((len(energies), 1))
        for attempt in range(MOST_ROUNDS):
            size = space.size
            done = space.converge(
                energies, allowed * shares, lambda share: report(share, "between the leads")
            )
            elements = h.mpi.broadcast(space.elements(detector.packets, energies))
            amplitudes = detector.factors[:, :, None] * elements * source.factors[:, None]
            if not done or (attempt and space.size == size):
                break
            sizes = np.linalg.norm(amplitudes, axis=(1, 2))[:, None]
            shares = np.clip(sizes / SLIGHT, ROUNDING / (SLIGHT * self._aim), 1)
        return space, amplitudes if done or (attempt and len(energies) == 1) else None

    def _mouth(self, side: int) -> float:
        """Where V has reached the profile of a lead, or WKB holds in its tail. That errs by V″ / k⁴."""
        potential = self._problem.potential
        x, excess = potential.excess(self._axis, side, False)
        core = potential.core(self._axis, side)
        distances = SIGNS[side] * (x - core)
        slopes = np.abs(np.gradient(np.log(excess + ROUNDING * potential.scale), x)) * potential.length
        felt = excess * np.minimum(CERTAIN * slopes**2, 1) > self._aim * potential.scale
        return float(core + SIGNS[side] * np.max(distances[felt], initial=0))

    def _absorbing(self, sign: int, speed: float) -> tuple[float, float]:
        """The sign × x past which a wave loses less than the aim, if that is near, and its ∫ |Im V| dx."""
        potential = self._problem.potential
        if potential.remainder is None:
            return -np.inf, 0.0
        lines = list(potential.samples.axes)
        x = np.sort(sign * lines[self._axis])
        farthest = x[-1] + np.ptp(x) * potential.samples.closed_form
        x = np.append(x, x[-1] + np.ptp(x) * np.geomspace(SLIGHT, 1 / SLIGHT, MOST_ITERATIONS))
        lines[self._axis] = sign * x
        sizes = np.abs(np.nan_to_num(potential.remainder([real_line(line) for line in lines])))
        sizes = np.moveaxis(sizes, self._axis, 0).reshape(len(x), -1).max(axis=1)
        rests = np.cumsum((sizes * np.gradient(x))[::-1])[::-1]
        end = np.count_nonzero((2 * rests > self._aim * speed) & (x < farthest))
        if rests[end] > ROUGH * rests[0] and 2 * rests[end] > self._aim * speed:
            raise InputError(
                "scatter needs an imaginary part that dies out along the leads, and this one has a long tail"
            )
        return float(x[end]), float(rests[end])

    def _port(self, sign: int, place: float) -> Port:
        """For the channels of one lead that are open at some energy, and at the least for its lowest."""
        product = self.h.product
        axis = self._axis
        lead = tuple(sign * (other == axis) for other in range(len(product.axes)))
        channels = [channel for channel in self._problem.channels if channel.place == lead]
        channels = [channel for channel in channels if channel.energy.real < self._energies[-1]] or channels[
            :1
        ]
        lines = [points.s for points in product.points]
        width = _WIDTH * product.axes[axis].step
        weights = [np.abs(root) for root in product.roots]
        weights[axis] *= np.exp(-(((lines[axis] - place) / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)
        packet = product.outer(np.multiply, weights)
        rows = product.rows if axis else slice(None)
        packets = np.array([(packet * channel.on(lines)[rows]).ravel() for channel in channels]).T
        opened = np.greater.outer(self._energies, [channel.energy.real for channel in channels])
        kinetic = np.subtract.outer(self._energies, [self._level(channel, place) for channel in channels])
        k = np.sqrt(2 * product.mass * np.maximum(kinetic, 0)) * opened
        spectrum = np.exp(-((k * width) ** 2) / 2)
        return Port(
            packets,
            np.sqrt(k / product.mass) / spectrum,
            spectrum / np.sqrt(width),
            np.sum(opened & (k == 0), axis=1),
        )

    def _level(self, channel: Channel, place: float) -> float:
        """Of a channel at a place along its lead, to first order in the tail of V."""
        product = self.h.product
        potential = self._problem.potential
        lines = [points.s for points in product.points]
        profiles = []
        for x in np.inf * channel.place[self._axis], place:
            lines[self._axis] = np.array([x])
            values = potential.source([real_line(line) for line in lines])
            profiles.append(np.minimum(values, potential.setting.ceiling))
        density = np.abs(channel.on(lines)) ** 2
        for axis, root in enumerate(product.roots):
            if axis != self._axis:
                density = density * on_axis(np.abs(root) ** 2, axis, density.ndim)
        return float(channel.energy.real + np.sum(density * (profiles[1] - profiles[0])))


def _waves(space: ReducedResolvent, port: Port, energies: np.ndarray) -> Callable[[int], np.ndarray]:
    """By the index of an energy: the waves of unit flux that a port sends out, as columns."""
    ritz = space.pairs(np.arange(space.size))
    weights = space.weights
    return lambda i: ritz.vectors @ (weights * port.factors[i] / (ritz.energies - energies[i])[:, None])
