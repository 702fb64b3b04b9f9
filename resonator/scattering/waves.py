"""The R-matrix of all the partial waves of a 2D or 3D job, in one basis and for one band of energies.

The lowest waves are coupled by the anisotropy. Higher ones feel only the mean of the potential over each
sphere, and the highest, which pass outside the basis, its tail to first order.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter1d

from resonator.bases.elements.hamiltonian import Hamiltonian
from resonator.eigen.pairs import Eigenpairs
from resonator.matrices.harmonics import SMOOTH
from resonator.scattering.ball import REAL, Ball
from resonator.scattering.born import count_of, grazing_sums, order_of
from resonator.scattering.estimates import Values
from resonator.scattering.far_fields import SPLINE, Mean
from resonator.scattering.jost import COARSE, FINE, Exit, Outgoing, outgoing
from resonator.scattering.matching import Matching
from resonator.scattering.reduced import SAMPLES, ReducedBasis, Surface
from resonator.tolerances import BATCH, EPSILON, MINOR, ROUGH, ROUNDING, SAFETY, decay

_TAIL_DEGREES = 10  # more at each level, where a power of 1/r lies beyond the sphere


class RMatrix:
    """Energies are counted from the threshold. Creating it and `weigh` are collective."""

    def __init__(
        self, ball: Ball, low: float, top: float, level: int, most: int, least: np.ndarray | None
    ) -> None:
        """The reduced basis has at `most` so many functions, and `least` is that of the `Resolutions`."""
        self._ball = ball
        self._level = level
        self.low = low
        self.top = top
        self._march = FINE if level % 2 else COARSE  # so that its error shows between any two levels
        self._plan, self.coupled = ball.ball_plan(top, level, least)
        self.radius = self._plan.bend
        self._h = self._plan.hamiltonian(level, REAL)
        tolerance = ROUGH / SAFETY * MINOR**level  # radians
        mean = ball.readings[0]
        imaginary = self._h.potential.diagonal(self._h.basis.waves[0]).imag if ball.samples.share else None
        surface = Surface(self._h, ball.mass, float(mean(np.array([self.radius]))[0]), imaginary)
        # Past the last classical ν = k r, a wave on the surface falls off as Airy's function does.
        self._order = self.radius * np.sqrt(2 * ball.mass * (top - min(surface.potential, 0)))
        last = int(self._order + np.cbrt(self._order * decay(tolerance) ** 2)) + 2
        powers = any(not term.rate and term.power > 1 for term in mean.far.terms)
        self.last = max(last + _TAIL_DEGREES * powers * (level + 1), self.coupled + 1)
        alone = [surface.alone(degree) for degree in range(self.coupled + 1, self.last + 1)]
        self._blocks = [levels for levels, _ in alone]
        # For each block, from the numbers of some levels to their columns of coefficients.
        self._states: list[Callable[..., np.ndarray]] = [
            partial(_as_s_waves, self._h, own) for _, own in alone
        ]
        self.functions = 0  # of the reduced basis
        self.residual = 0.0  # and the error that it leaves in the phases
        if self.coupled >= 0:
            reduced = ReducedBasis(surface, self.coupled, top, tolerance, most)
            samples = np.linspace(np.sqrt(low), np.sqrt(top), SAMPLES) ** 2
            outside = outgoing(self._exit(mean), samples, self._march, self.coupled + 1)
            self.residual = reduced.converge(
                samples, outside, 1 / ball.slowness(np.sqrt(2 * ball.mass * samples))
            )
            self.functions = len(reduced)
            self._blocks.insert(0, reduced.levels)
            self._states.insert(0, reduced.states)

    def residual_slopes(self, energies: np.ndarray) -> np.ndarray:
        """How fast the reduced basis' error may change with the energy: most at the top of its range.

        It is held at a few samples, so it is bounded as a polynomial through them, by the inequalities of
        Bernstein and Markov.
        """
        degree = SAMPLES - 1
        inside = np.sqrt(energies * np.maximum(self.top - energies, 0))
        return self.residual * degree / np.maximum(2 * inside, self.top / degree)

    def outside(self, energies: np.ndarray, mean: Mean) -> Outgoing:
        """For each ℓ. Many energies are served from a few, since a Jost solution is smooth in log k.

        It changes fastest where a wave turns on the surface, over a range ν^(−2/3).
        """
        x = np.log(energies) / 2
        step = min(MINOR, self._order ** (-2 / 3) / np.pi) / (1 + self._level / 4)
        knots = np.linspace(x.min(), x.max(), int(np.ptp(x) / step) + SPLINE + 1)
        if len(knots) >= len(np.unique(x)) or np.ptp(x) < ROUGH * step:
            return outgoing(self._exit(mean), energies, self._march, self.last + 1)
        known = outgoing(self._exit(mean), np.exp(2 * knots), self._march, self.last + 1)
        found = known.map(lambda values: make_interp_spline(knots, values, SPLINE)(x))
        k = np.sqrt(2 * self._ball.mass * energies)[:, None]
        return replace(found, wavenumbers=np.broadcast_to(k, found.shifts.shape))

    def curves(
        self,
        energies: np.ndarray,
        mean: Mean,
        outside: Outgoing,
        shifts: list[np.ndarray] | None = None,
        counted: bool = False,
    ) -> Values:
        """With the levels moved by some `shifts`. Only if they are `counted` has the phase all its turns.

        A complex potential has no phase, and its `time_delay` is only the size of dS/dE.
        """
        k = outside.wavenumbers[:, 0]
        sums = self._grazing(mean, k)  # Σ δ, Σ sin²δ and the delay
        if absorbs := bool(self._ball.samples.share):
            sums[[0, 2]] = 0  # The first is then Σ (1 − |S|²) / 4.
        for i, block in enumerate(self._blocks):
            block = block.moved(shifts[i]) if shifts else block
            copies = (
                1 if block.degrees[0] <= self.coupled else count_of(block.degrees, self._ball.dimension)[0]
            )
            step = max(BATCH // block.widths.size, 1)
            for rows in (slice(start, start + step) for start in range(0, len(k), step)):
                own = outside.map(lambda values: values[rows, block.degrees])  # noqa: B023
                matching = Matching(block.at(energies[rows]), own)
                if absorbs:
                    first = (len(block.degrees) - np.sum(np.abs(matching.s_matrix) ** 2, axis=(1, 2))) / 4
                    delay = np.linalg.norm(matching.s_slopes, axis=(1, 2))
                else:
                    first = matching.phase if counted else matching.reduced_phase
                    delay = matching.delay
                squares = np.sum(np.abs(matching.s_matrix - np.eye(len(block.degrees))) ** 2, axis=(1, 2)) / 4
                sums[:, rows] += copies * np.array([first, squares, delay])
        curves = {"cross_section": sums[1] * self.area(k), "time_delay": sums[2]}
        if absorbs:
            return curves | {"reaction_cross_section": sums[0] * self.area(k)}
        return {"phase_shift": sums[0]} | curves

    def area(self, wavenumbers: np.ndarray) -> np.ndarray:
        """The cross section of a wave whose sin²δ is 1."""
        return 4 * np.pi / wavenumbers**2 if self._ball.dimension == 3 else 4 / wavenumbers

    def weigh(self, aim: float, affords: Callable[[int], bool]) -> tuple[list[np.ndarray], np.ndarray]:
        """How far each level of each block may be off, and the `least` harmonics that the next basis needs.

        The shifts are from the errors of the data, as `solve` would say, and from what the next basis still
        leaves out of the potential. That should change no phase by more than the `aim`.
        """
        ball = self._ball
        basis = self._h.basis
        r = basis.elements.nodes
        distances = [np.abs(block.levels) for block in self._blocks]
        near = [np.flatnonzero(own <= max(2 * self.top, own.min())) for own in distances]
        strength = np.abs(self._h.potential.diagonal(basis.waves[0]))
        strength += np.interp(r, ball.anisotropy.radii, ball.anisotropy.sizes)
        profiles = [basis.profiles(states(own)) for states, own in zip(self._states, near, strict=True)]
        shares = strength @ np.hstack(profiles)
        # An error is smooth in a level's share in V. Most that are weighed lie deep, as resonances do.
        ranks = np.unique(np.geomspace(1, len(shares), SMOOTH).round().astype(int))
        chosen = basis.mpi.broadcast(np.argsort(shares, kind="stable")[-ranks[::-1]])
        places = np.array([(block, level) for block, own in enumerate(near) for level in own])[chosen]
        # Past twice the data's volume, a doubt about their level is the threshold's, and moves no phase.
        within = r**3 < 2 * ball.data_reach**3
        errors, least = self._level_errors(places, within, aim, affords)
        errors = maximum_filter1d(errors, 3)  # so that a level between two has the larger
        best, *others = ball.readings
        spread = np.max([np.abs(other(r) - best(r)) for other in others], axis=0) * ~within
        rest = ball.is_round * ball.anisotropy.sizes.max() / (shares.max() or 1.0)
        shifts = []
        for block, own, profile in zip(self._blocks, near, profiles, strict=True):
            found = np.interp(strength @ profile, shares[chosen], errors) + spread @ profile
            shifts.append(np.full(len(block.levels), found.mean()))
            shifts[-1][own] = found
            shifts[-1] += rest * np.mean(strength @ profile)
        return shifts, least

    def _level_errors(
        self, places: np.ndarray, within: np.ndarray, aim: float, affords: Callable[[int], bool]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of some levels, by block and number, from the nodes `within`; and the `least` harmonics."""
        ball = self._ball
        h = self._h
        plan = self._plan
        vectors = np.hstack([self._states[block](np.array([level])) for block, level in places]) + 0j
        vectors *= h.basis.spread(lambda _: within)
        weights = h.basis.norms(vectors) ** 2 + EPSILON**2
        energies = np.array([self._blocks[block].levels[level] for block, level in places], complex)
        pairs = Eigenpairs(energies, vectors / np.sqrt(weights))
        errors = np.sum(list(plan.data_errors(h, REAL, pairs).values()), axis=0)
        errors += ball.graded(plan.family.edges)[1] if ball.is_radial else plan.sampling_errors(h, pairs)
        if self.functions:  # A level that moves by δE turns a free wave's phase by m R δE / k.
            allowed = aim * np.sqrt(2 * self.top / ball.mass) / self.radius / weights
            plan, left_out = plan.widened(h, pairs, errors + allowed, affords)
            errors += left_out
        return errors * weights, plan.family.least

    def _exit(self, mean: Mean) -> Exit:
        degree = float(order_of(-0.5, self._ball.dimension))
        return Exit(self.radius, self._ball.mass, 0.0, mean, mean.far.charge, degree)

    def _grazing(self, mean: Mean, wavenumbers: np.ndarray) -> np.ndarray:
        """What the highest waves add to the three sums. A power whose sum diverges adds nothing."""
        ball = self._ball
        tail = partial(mean, slowest=ball.dimension)
        nearest = self.radius * self.last / (self._order + 1)
        if ball.mass * nearest**2 * abs(tail(np.array([nearest]))[0]) < ROUNDING:
            return np.zeros((3, len(wavenumbers)))
        step = ROUNDING ** (1 / 3)  # of k, for a central difference
        (below, _), (phases, squares), (above, _) = (
            grazing_sums(tail, mean.far.charge, ball.mass, ball.dimension, self.last, wavenumbers * factor)
            for factor in (1 - step, 1, 1 + step)
        )
        return np.array([phases, squares, (above - below) * ball.mass / (step * wavenumbers**2)])


def _as_s_waves(h: Hamiltonian, modes: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """An ℓ that is not coupled stands as an s wave, with its mean density."""
    return h.basis.own(np.pad(modes[:, chosen], ((0, h.basis.total_size - len(modes)), (0, 0))))
