"""The potential of a 1D or radial job, put together from its parts.

`Domain` is the line with its mass, and each `Component` one function on it. `Channels` places those in a
matrix, whose limits at the ends are `Eigenchannels`, and whose eigenvalues are `AdiabaticCurves`.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property, reduce
from itertools import product

import numpy as np

from resonator.job import Job
from resonator.messages.errors import InputError
from resonator.potentials.functions import window_energies
from resonator.potentials.line.channels import FEW_CHANNELS, Channels, StarkChannels, adiabatic
from resonator.potentials.line.component import NEGLIGIBLE, SIGNS, Component, Domain, level_blur
from resonator.potentials.line.curves import AdiabaticCurves, barrier_top, extent_of
from resonator.potentials.line.ends import FormulaEnd
from resonator.potentials.line.slope import SAME_LEVEL
from resonator.potentials.line.thresholds import asymptotics_of, eigenchannels, join_levels
from resonator.potentials.samples import Samples
from resonator.tolerances import HALF_PRECISION, LINE_AIM, SLIGHT

__all__ = ["SIGNS", "Profile"]


class Profile:
    """Energies are counted from `origin`, except within the `ends`. A static field acts on every channel.

    `given` are the job's own channels. `channels` are those of the basis: the same, except that a radial
    potential in a field has partial waves.
    """

    def __init__(self, job: Job, samples: Samples) -> None:
        parts = [(e.job, e.samples, e.places) for e in samples.entries] or [(job, samples, ((0, 0),))]
        factors = [1] * len(parts) + [1j] * len(samples.imaginary)
        parts += [(e.job, e.samples, e.places) for e in samples.imaginary]
        self.samples = samples
        self.table = samples.table
        self.domain = domain = Domain.of(*parts[0][:2])
        degrees = np.array(job.particle.degrees(job.channels or 1))
        weights = [np.array(e.weights) for e in samples.entries] or [np.ones(1)]
        weights += [np.array(e.weights) for e in samples.imaginary]
        self.given = Channels(degrees, [np.array(places).T for *_, places in parts], factors, weights)
        self.channels = self.given
        field = sum(job.potential.field) * job.units.hartree / job.units.bohr
        if domain.radial and field:
            if samples.entries:
                raise InputError(
                    "potential.field cannot be combined with potential.matrix in a radial job, where it "
                    "couples the partial waves itself. Write its matrix elements into potential.matrix"
                )
            self.channels = StarkChannels(degrees, [], factors, [], field).with_count(2)
            field = -abs(field)
        self.coupled = bool(samples.entries) or self.channels is not self.given
        self.components = components = [
            Component(own_job, own, domain, field, factor == 1 and places[0][0] == places[0][1])
            for (own_job, own, places), factor in zip(parts, factors, strict=True)
        ]
        self.field = components[0].field
        self.size = max((own.size for own in components if np.ptp(own.values)), default=components[0].size)
        self.breaks = np.unique(np.concatenate([own.breaks for own in components]))
        self.center = self._center(job)
        for own, (rows, _) in zip(components, self.given.places, strict=True):
            # A fit lets the path turn earlier, which broad resonances need, but is dear for many entries.
            own.find_ends(self.center, -1.0 if own.diagonal or self._few_entries else LINE_AIM * self.size)
            if own.diagonal:
                own.refuse_collapse(degrees[rows].min())
        self.ends = [eigenchannels(components, self.given, side, self.size) for side in range(2)]
        join_levels(self.ends, self.size)
        self.asymptotics = asymptotics_of(job, components, self.ends, self.size)
        self.origin = self.asymptotics.origin
        for own in components:
            own.origin = self.origin * own.diagonal
            own.plateau = own.plateau if self.asymptotics.plateaus else self.origin
        self.imaginary = components[len(components) - len(samples.imaginary) :]
        if self.imaginary:
            self._require_real_thresholds(job)
            x = self.curves.x
            sizes = np.linalg.eigvalsh(self.given.matrix((own(x) for own in components), x + 0j).imag)
            self.asymptotics = self.asymptotics.with_imaginary(sizes.min(), sizes.max())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The lowest curve at real points."""
        return self.curves_at(x).values[:, 0]

    def matrix(self, x: np.ndarray) -> np.ndarray:
        """V_ab at real points, without the centrifugal part."""
        return self.given.matrix(self._values(x), x)

    @cached_property
    def stack(self) -> tuple[list[int], Component] | None:
        """The numbers of the couplings that are evaluated at once, if they are many, and what does so."""
        plain = {
            number: own
            for number, own in enumerate(self.components)
            if not own.diagonal
            and all(isinstance(own.ends[side], FormulaEnd) for side in self.domain.sides)
            and all(np.isfinite(own.ends[side].plateau) for side in self.domain.sides)
        }
        if self.samples.together is None or len(plain) <= FEW_CHANNELS:
            return None
        numbers = list(plain)
        return numbers, plain[numbers[0]].stacked(list(plain.values()), self.samples.together(numbers))

    def _values(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """Those of each function."""
        known = dict(zip(self.stack[0], self.stack[1](x), strict=True)) if self.stack else {}
        return (known[number] if number in known else own(x) for number, own in enumerate(self.components))

    def like(self, x: np.ndarray) -> np.ndarray:
        """Real points in the type of the potential's values."""
        return x + 0j if self.imaginary else x

    def curves_at(self, x: np.ndarray) -> AdiabaticCurves:
        """The adiabatic curves at real points."""
        values = [
            adiabatic(self.matrix(part), self.given.barriers(part, self.domain.mass(part)), self.size)
            for part in self.given.batches(x)
        ]
        return AdiabaticCurves(x, np.concatenate(values), self.domain.mass(x), self.center)

    @cached_property
    def curves(self) -> AdiabaticCurves:
        """The same at the probes, and on each side of every break."""
        beside = np.add.outer(self.breaks, np.array(SIGNS) * LINE_AIM * np.ptp(self.domain.rows))
        return self.curves_at(np.union1d(self.domain.probes, beside))

    def levels(self, side: int) -> np.ndarray:
        """The level of each curve at one end."""
        return np.sort(self.ends[side].levels) - self.origin

    def noise(self, x: np.ndarray) -> np.ndarray:
        """The largest standard deviation of an entry."""
        return reduce(np.maximum, (own.noise(x) for own in self.components))

    @cached_property
    def wells(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the main part of each curve ends, and the tops of its outermost barriers: [curve, side].

        On a side with no barrier, the second is the first.
        """
        extents, tops = np.zeros((2, self.given.count, 2))
        for side, (sign, end) in enumerate(zip(SIGNS, self.ends, strict=True)):
            x = self.curves.x[::-sign]
            noise = NEGLIGIBLE * self.size + SAME_LEVEL * self.noise(x)
            doubts = end.uncertainties[np.argsort(end.levels, kind="stable")]
            for i, level in enumerate(self.levels(side)):
                values = self.curves.values[::-sign, i]
                extent = (
                    self.domain.limits[side] if level == np.inf else extent_of(x, values, level, self.size)
                )
                others = (extent_of(x, own(x), 0.0, self.size) for own in self.imaginary if level < np.inf)
                ends = [own for own in (extent, *others) if own is not None]
                extents[i, side] = max(ends, key=lambda own: sign * own, default=self.center)
                top = barrier_top(x, values, noise, level, doubts[i], self.size)
                tops[i, side] = extents[i, side] if top is None else top
        return extents, tops

    @property
    def bottom(self) -> float:
        """The lowest value, which is sought between the probes round each of their minima."""
        x = self.curves.x
        values = self.curves.values[:, 0]
        around = np.pad(values, 1, "edge")
        rises = np.array([around[:-2], around[2:]]) - values
        minima = np.flatnonzero(
            (rises.min(axis=0) >= 0) & (values - rises.max(axis=0) / SLIGHT < values.min())
        )
        x = np.concatenate([[(max(self.domain.start, 2 * x[0] - x[1]) + x[0]) / 2], x, x[-1:]])
        points = np.linspace(x[minima], x[minima + 2], round(1 / SLIGHT)).ravel()
        return float(self(np.append(points, x[0])).min(initial=values.min()))

    def last_change(self, side: int) -> float:
        """The distance beyond which there is no break, and the mass is constant."""
        outward = self.curves.outward(side)
        varying = np.flatnonzero(np.abs(outward.masses / outward.masses[-1] - 1) > LINE_AIM)
        return float(max([0, *(SIGNS[side] * (self.breaks - self.center)), *outward.x[varying[-1:]]]))

    def holding(self, energy: float, action: float = 0.0) -> "Profile":
        """With the partial waves that the well holds at an energy, and that tunnel through an action."""
        if not isinstance(self.channels, StarkChannels):
            return self
        own = self.components[0]
        x = self.curves.x
        # With no barrier left, the well reaches as far as it is stronger than the field.
        strong = x[np.abs(own.data(x) + self.origin - own.plateau) > abs(self.field) * x]
        reach = max(self.wells[1][0, 1], strong.max(initial=0) if np.isinf(self.ends[1].level) else 0)
        reach = reach if self.domain.sides else np.inf
        degrees = x * self.curves.wavenumbers(energy - own(x))
        other = copy(self)
        other.channels = self.channels.holding(degrees[x <= reach].max(initial=0), action)
        return other

    def is_embedded(self, weights: np.ndarray, low: float) -> bool:
        """Whether nothing couples a state with these weights to a channel that is open at the level `low`."""
        if not self.samples.entries:
            return False
        leaking = np.hstack([end.frame[:, end.levels - self.origin <= low] for end in self.ends]).any(axis=1)
        for _ in weights:
            leaking |= self._links @ leaking > 0
        return bool(np.abs(weights[leaking]).sum() < HALF_PRECISION)

    @property
    def varying_mass(self) -> bool:
        """Whether the mass depends on the place."""
        return bool(np.ptp(self.curves.masses) > 0)

    @property
    def irregularity(self) -> str | None:
        """What speaks against continuing the potential on the grid to complex coordinates."""
        # Of coupled channels only a table can gain from S_θ, and each entry has to go through it.
        if self.samples.entries and (self.samples.closed_form or not self._few_entries):
            return "the channels are coupled"
        if self.field:
            return "the potential lies in a static field"
        if len(self.breaks):
            return "the potential has steps or kinks"
        if len(self.samples.survey.narrow):
            return "the potential has features that its grid does not show"
        for side in self.domain.sides if self.samples.closed_form else ():
            last = self.samples.axes[0][-side]
            outside = self.domain.probes[SIGNS[side] * (self.domain.probes - last) > 0]
            if np.isfinite(level := self.levels(side)[0]):
                x = np.append(outside, last)
                excess = np.abs(self.components[0](x) - level) + sum(np.abs(own(x)) for own in self.imaginary)
                if excess.max() > excess[-1] + NEGLIGIBLE * self.size:
                    return "the potential goes on beyond the grid"
        return None

    @cached_property
    def _few_entries(self) -> bool:
        return 2 * sum(map(len, self.given.multiples)) <= FEW_CHANNELS * (FEW_CHANNELS + 1)

    @cached_property
    def _links(self) -> np.ndarray:
        """[channel, channel]: 1 where the matrix is not zero everywhere."""
        there = (np.array([own.values.any() or own(self.domain.probes).any()]) for own in self.components)
        return np.abs(self.given.placed(there, np.zeros(1, complex))[0])

    def _require_real_thresholds(self, job: Job) -> None:
        for side, own in product(self.domain.sides, self.imaginary):
            end = own.ends[side]
            if self.ends[side].level < np.inf and abs(end.level) > level_blur(end.uncertainty, self.size):
                limit = f"tends to {end.level / job.units.hartree:.3g}" if np.isfinite(end.level) else "grows"
                place = "far out" if self.domain.radial else f"on the {('left', 'right')[side]}"
                raise InputError(
                    f"the imaginary part of the potential {limit} {place}. It must vanish wherever the "
                    "real part does not confine"
                )

    def _center(self, job: Job) -> float:
        """The point from which distances are counted: a single wall, or where the potential changes."""
        domain = self.domain
        if domain.radial or domain.sides == [1]:
            return 0.0 if domain.radial else domain.start
        ceiling = max(window_energies(job).max(), 0) + self.size
        changes = reduce(np.add, (own.changes(ceiling) for own in self.components))
        middles = (domain.rows[1:] + domain.rows[:-1]) / 2
        return float(np.average(middles, weights=changes) if changes.any() else middles.mean())
