"""Scattering in a 1D or radial job: the elements of `geometry.line` between the radii of its exits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from resonator.geometry.line.geometry import Line
from resonator.geometry.line.mesh import choose_mesh, ladder
from resonator.geometry.line.plan import LinePlan
from resonator.hamiltonian.hamiltonian import Hamiltonian
from resonator.messages.errors import InputError
from resonator.parallel.communicator import Communicator
from resonator.potentials.line.profile import SIGNS
from resonator.scaling.method import ScaledPotential
from resonator.scattering.chain import Chain
from resonator.scattering.estimates import NOISE_DRAWS, NOISE_SAFETY, Channel, Estimate, Findings, Values
from resonator.scattering.exits import Port, ports_of
from resonator.scattering.jost import COARSE, FINE, Exit, March, Outgoing, outgoing
from resonator.scattering.matching import Inside, Matching

_REAL = ScaledPotential("exterior", 0.0)
_LEVELS = 1, 3  # of the two bases: so far apart that their difference bounds even a slow convergence
_SAMPLES = 7  # energies that stand for all in the choice of the elements
_STEP_SAFETY = 1.1  # for the second order in the place of a step
_MOST_STEPS = 12  # of a table, that are moved one at a time; more are moved in as many groups
_ROUNDING = np.finfo(float).eps
_PHASE_FLOOR, _PHASE_ROUNDING = 1e-13, 20 * _ROUNDING  # of a Jost solution: in radians, and of its phase
_SIDES = ("left", "right")


def scatter_on_line(line: Line, energies: np.ndarray, mpi: Communicator) -> Findings:
    """Collective. The ranks share the energies, which are absolute."""
    ports, profile = ports_of(line.profile, energies), line.profile
    plan, parts = _plan(line, ports, energies), []
    mine = np.arange(len(energies))[mpi.rank :: mpi.size]
    with mpi.agreeing():
        if len(mine):
            parts.append((mine, _Problem(plan, ports, energies[mine]).estimate()))
    channels = tuple(
        Channel(
            port.channel + 1,
            None if profile.radial else _SIDES[port.side],
            port.exit.level,
            int(port.exit.degree) if profile.radial else None,
        )
        for port in ports
    )
    estimate = Estimate.joined([part for own in mpi.gather_all(parts) for part in own])
    return Findings(estimate, channels, any(port.exit.charge for port in ports))


def _plan(line: Line, ports: Sequence[Port], energies: np.ndarray) -> LinePlan:
    """Real elements that end at the exits, and at an end without one where every wave has died."""
    profile, beyond = line.profile, tuple(end.far() for end in line.profile.ends)
    limits = [profile.start, np.inf]
    for port in ports:
        limits[port.side] = profile.center + SIGNS[port.side] * port.exit.radius
    fed = [limits[side] for side in {port.side for port in ports}]
    reaches = [profile.center + sign * far.reach for sign, far in zip(SIGNS, beyond, strict=True) if far]
    breaks = [place for place in (*profile.breaks, *reaches, *limits) if np.isfinite(place)]
    s = ladder(profile.probes, breaks, *limits)
    samples = np.linspace(energies.min(), energies.max(), _SAMPLES) - profile.asymptotics.origin + 0j
    plan = LinePlan(profile, line.terms, np.abs(samples).max(), None, (s[0], s[-1]), (False, False), beyond)
    # What tunnels from end to end is resolved however faint it is, unless it is far below any number.
    for undamped in ((min(fed), max(fed)), (np.inf, -np.inf)):
        mesh = choose_mesh(plan.along(_REAL).medium, s, samples, breaks, plan.bends, fed, undamped)
        if mesh is not None:
            return replace(plan, mesh=mesh)
    raise InputError("scattering.energies: at the highest, the potential is too many wavelengths long")


@dataclass(frozen=True, eq=False)
class _Interior:
    """A Hamiltonian whose functions need not vanish at the ends that have `ports`."""

    h: Hamiltonian
    ports: Sequence[Port]

    def at(self, energies: np.ndarray, change: np.ndarray | float = 0.0) -> Inside:
        """With a `change` of the potential [element, node of it]."""
        basis, order = self.h.basis, self.h.basis.elements.order
        band, local = self.band(), np.arange(order + 1)
        band[:, order] += basis.axis.averaged(change + 0 * basis.axis.measure).real
        band[order:-1:order, order] /= 2
        blocks = band[basis.elements.indices[..., None], order + local - local[:, None]]
        roots = np.zeros((2, 1))
        for port in self.ports:
            roots[port.side, port.channel] = basis.axis.roots[-port.side].real
        return Chain(blocks, 1, roots).at(energies)

    def band(self) -> np.ndarray:
        h, order = self.h, self.h.basis.elements.order
        band = np.zeros((len(h.basis.axis.z), 2 * order + 1)) + sum(term.band() for term in h.terms)
        band[:, order] += sum(term.diagonal(h.basis.waves[0]) for term in h.terms)
        return band.real.copy()

    @property
    def rounding(self) -> np.ndarray:
        elements = self.h.basis.elements
        return _ROUNDING * np.abs(self.band()[elements.indices, elements.order])


class _Problem:
    """The curves at some energies, and those of its variants."""

    def __init__(self, plan: LinePlan, ports: Sequence[Port], energies: np.ndarray) -> None:
        self._profile, self._ports, self._energies = plan.profile, ports, energies
        self._inner = energies - plan.profile.asymptotics.origin
        self._coarse, self._fine = (_Interior(plan.hamiltonian(level, _REAL), ports) for level in _LEVELS)

    def estimate(self) -> Estimate:
        exits, curves = [port.exit for port in self._ports], self._curves
        inside, outside = self._fine.at(self._inner), self._outgoing(exits, FINE)
        best = curves(inside, Outgoing.joined(outside, 1))
        estimate, joined = Estimate(best), Outgoing.joined(outside, 1)
        reference = curves(self._coarse.at(self._inner), joined)
        estimate.add(best, [reference])
        estimate.add(best, [curves(inside, Outgoing.joined(self._outgoing(exits, COARSE), 1))])
        estimate.add(best, [curves(self._fine.at(self._inner, self._fine.rounding), joined)])
        blur = (1 + 1j) * (_PHASE_FLOOR + _PHASE_ROUNDING * np.abs(joined.logarithms))
        slopes = joined.logarithm_slopes * (1 + _PHASE_FLOOR)
        blurred = replace(joined, logarithms=joined.logarithms + blur, logarithm_slopes=slopes)
        estimate.add(best, [curves(inside, blurred)])
        for name, error in estimate.errors.items():
            error += _PHASE_ROUNDING * np.abs(best[name])
        for changes, safety in self._changes():
            estimate.add(
                reference, (curves(self._coarse.at(self._inner, c), joined) for c in changes), safety
            )
        for i, port in enumerate(self._ports):
            for variants in port.variants:
                others = self._outgoing(variants, COARSE)
                parts = (list(chain(outside[:i], [other], outside[i + 1 :])) for other in others)
                estimate.add(best, (curves(inside, Outgoing.joined(own, 1)) for own in parts))
        return estimate

    def _outgoing(self, exits: Sequence[Exit], march: March) -> list[Outgoing]:
        return [outgoing(exit, self._energies, march) for exit in exits]

    def _changes(self) -> Iterator[tuple[list[np.ndarray], float]]:
        """For each error of a table, some changes of the potential that stand for it, and their safety."""
        table, axis = self._profile.table, self._coarse.h.basis.axis
        if table is None:
            return
        s, weights, rng = axis.elements.inner_points, axis.measure.real, np.random.default_rng(0)
        noise = table.noise(s) * np.sqrt(table.spacing(s) / weights)
        yield [noise * rng.standard_normal(s.shape) for _ in range(NOISE_DRAWS)], NOISE_SAFETY
        if (bound := table.uncertainty(s.ravel()).reshape(s.shape)).any():
            signs = [1.0, *rng.choice([-1.0, 1.0], (NOISE_DRAWS // 2, len(s), 1))]
            yield [bound * sign for sign in signs], 1.0
        # A step lies anywhere between its two rows.
        within = (s.min() < table.steps) & (table.steps < s.max())
        nearest = [np.abs(s - step).argmin() for step in table.steps[within]]
        for first in range(min(len(nearest), _MOST_STEPS)):
            change = np.zeros(s.shape)
            change.flat[nearest[first::_MOST_STEPS]] = table.step_errors[within][first::_MOST_STEPS]
            yield [change / weights, -change / weights], _STEP_SAFETY

    def _curves(self, inside: Inside, outside: Outgoing) -> Values:
        matching, opens = Matching(inside, outside), outside.wavenumbers > 0
        s_matrix, phase = matching.s_matrix, matching.phase
        if self._profile.radial:
            k, degree = outside.wavenumbers[:, 0], self._ports[0].exit.degree
            with np.errstate(divide="ignore", invalid="ignore"):
                section = 4 * np.pi * (2 * degree + 1) * (np.sin(phase) / k) ** 2
            return {"phase_shift": phase, "cross_section": section, "time_delay": matching.delay}
        levelled = np.array([np.isfinite(port.exit.level) for port in self._ports])
        rows, way_in = np.arange(len(phase)), np.argmax(opens & levelled, axis=1)
        shares = np.abs(s_matrix[rows, way_in]) ** 2
        other = np.arange(len(levelled)) != way_in[:, None]
        curves = {"transmission": (shares * other).sum(axis=1), "reflection": shares[rows, way_in]}
        if not levelled.all():
            with np.errstate(divide="ignore", invalid="ignore"):
                delay = (matching.s_slopes[rows, way_in, way_in] / s_matrix[rows, way_in, way_in]).imag
            return curves | {"time_delay": delay}
        # A free wave passes from one end to the other, and that is no shift.
        count = np.maximum(opens.sum(axis=1), 1)
        return curves | {
            "phase_shift": phase - np.pi / 2 * (count == 2),
            "time_delay": matching.delay / count,
        }
